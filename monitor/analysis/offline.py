"""Running the analyzer over a finished recording."""

from collections.abc import Callable, Iterable, Iterator

from ...stream.events import Event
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
