"""Running the analyzer over a finished recording."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from ...stream.events import Event
from ...stream.intervals.comparison import IntervalBootstrap, RecordingIntervals
from ...stream.messages import Message
from ...stream.tick import Tick
from .analyzer import Analyzer


def analyse(events: Iterable[Event], analyzer: Analyzer | None = None) -> Iterator[Message]:
    """Every message that a stream gives, to its end."""
    analyzer = analyzer or Analyzer()
    for event in events:
        yield from analyzer.push(event)
    yield from analyzer.flush()


def observe(events: Iterable[Event], on_tick: Callable[[Tick], object]) -> None:
    """Show `on_tick` each second exactly what a live model would be shown."""
    analyzer = Analyzer()
    analyzer.add_observer(on_tick)
    for _ in analyse(events, analyzer):
        pass


def measure_intervals(
    events: Iterable[Event], reference: RecordingIntervals | None = None
) -> RecordingIntervals:
    """A whole recording's time intervals, with the opening aligned to that of a reference."""
    template = reference and reference.ensemble.template
    analyzer, bootstrap = Analyzer(), IntervalBootstrap(template)
    analyzer.align_opening_to(template)
    analyzer.add_observer(bootstrap.push)
    for message in analyse(events, analyzer):
        if message.subject == "intervals":
            bootstrap.add_measurement(message.payload)
    # The two recordings of a comparison get different seeds, so their resamples are independent.
    return bootstrap.result(np.random.default_rng(0 if reference is None else 1))
