"""Beats and alerts as the annotations of a recording."""

from collections.abc import Iterable, Iterator

from ...recordings import Recording
from ...recordings.stored.segments import Annotation
from ...stream.events import Event
from ...stream.messages import Message

_BEAT = "beat"
_ALERT_STATES = (" raised", " acknowledged", " cleared")


def annotations_of(messages: Iterable[Message]) -> Iterator[Annotation]:
    for message in messages:
        if message.subject == "beats":
            yield Annotation(message.payload["offset_s"], _BEAT)
        elif message.subject == "alerts":
            text = "{kind} {state}".format_map(message.payload)
            yield Annotation(message.payload["offset_s"], text)


def annotations_for(recording: Recording, events: Iterable[Event]) -> list[Annotation]:
    """A recording's own annotations and, if no beat or alert is among them, an analysis's."""
    own = list(recording.annotations())
    if any(text == _BEAT or text.endswith(_ALERT_STATES) for _, text in own):
        return own
    from ..analysis.offline import analyse

    return [*own, *annotations_of(analyse(events))]
