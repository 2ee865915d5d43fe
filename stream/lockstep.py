"""Running many patients' analyses in lockstep, so that each step is done for all at once.

A network costs several times less for each input in a batch. Even plain Python is faster when the
same code runs many times in a row, because it stays in the processor's caches.

So a stage may have a generator, `steps`, beside `push`. It yields a `Step` with an argument, and is
sent that step's result. `run_alone(stage.steps(item))` is the same as `stage.push(item)`.
"""

from collections import defaultdict
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Any, TypeVar

Key = TypeVar("Key")
Result = TypeVar("Result")


@dataclass(frozen=True, slots=True, eq=False)
class Step:
    """A point at which an analysis waits for the others.

    Attributes:
        order: Its place on the path of a sample. Earlier steps go first, so that later ones gather
            more analyses. The order changes no result.
        batch: Turns the waiting analyses' arguments into a result for each. It must have no side
            effect, as it is repeated for each argument alone if it raises.
    """

    order: float
    batch: Callable[[Sequence[Any]], Sequence[Any]] | None = None


Steps = Generator[tuple[Step, Any], Any, Result]


def meeting_point(order: float) -> tuple[Step, None]:
    """What to yield before a long stretch of code that has nothing to batch."""
    return Step(order), None


def run_alone(steps: Steps[Result]) -> Result:
    """Run one analysis to its end, and return its result."""
    result = None
    try:
        while True:
            step, argument = steps.send(result)
            result = step.batch and step.batch((argument,))[0]
    except StopIteration as end:
        return end.value


def run_together(analyses: Mapping[Key, Steps[Result]]) -> dict[Key, Result]:
    """Run analyses that share no state to their ends, and return their results.

    If a step fails for one analysis, the exception is raised inside that one alone.
    """
    ended: dict[Key, Result] = {}
    waiting: dict[Step, list[tuple[Key, Steps[Result], Any]]] = defaultdict(list)
    group = [(key, steps, None) for key, steps in analyses.items()]
    results: Sequence[Any] = [None] * len(group)
    while True:
        for (key, steps, _), result in zip(group, results, strict=True):
            try:
                has_failed = isinstance(result, Exception)
                step, argument = steps.throw(result) if has_failed else steps.send(result)
                waiting[step].append((key, steps, argument))
            except StopIteration as end:
                ended[key] = end.value
        if not waiting:
            return ended
        group = waiting.pop(step := min(waiting, key=attrgetter("order")))
        results = _results(step, [argument for _, _, argument in group])


def _results(step: Step, arguments: list[Any]) -> Sequence[Any]:
    try:
        return step.batch(arguments) if step.batch else arguments
    except Exception as error:
        if len(arguments) == 1:
            return [error]
        return [_results(step, [argument])[0] for argument in arguments]
