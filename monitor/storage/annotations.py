"""Beats and alerts as the annotations of a recording."""

from collections.abc import Iterable, Iterator

from ...recordings import Recording
from ...recordings.export.physionet import Mark
from ...recordings.stored.segments import Annotation
from ...stream.events import Event
from ...stream.messages import Message

_BEAT = "beat"
_WFDB_BEATS = {"N": "N", "S": "S", "V": "V", "P": "/"}
_WFDB_FIBRILLATION = "(VF"
_WFDB_RHYTHMS = {
    "regular": "(N",
    "ectopy": "(N",
    "paced": "(P",
    "bigeminy": "(B",
    "trigeminy": "(T",
    "atrial_fibrillation": "(AFIB",
    "irregular": "(IRREGULAR",
    "ventricular_tachycardia": "(VT",
    "ventricular_fibrillation": _WFDB_FIBRILLATION,
    "asystole": "(ASYS",
}
_WFDB_UNKNOWN = "(UNKNOWN"


def annotations_of(messages: Iterable[Message]) -> Iterator[Annotation]:
    for message in messages:
        if message.subject == "beats":
            yield Annotation(message.payload["offset_s"], _BEAT)
        elif message.subject == "alerts":
            text = "{kind} {state}".format_map(message.payload)
            yield Annotation(message.payload["offset_s"], text)


def wfdb_marks(events: Iterable[Event]) -> Iterator[Mark]:
    """Analyse a recording into WFDB's codes for beats and rhythms, with alerts as comments."""
    from ..analysis.offline import analyse

    rhythm = _WFDB_UNKNOWN
    for message in analyse(events):
        payload = message.payload
        if message.subject == "beats":
            yield Mark(payload["offset_s"], _WFDB_BEATS.get(payload.get("label", ""), "Q"))
        elif message.subject == "alerts":
            yield Mark(payload["offset_s"], '"', "{kind} {state}".format_map(payload))
        elif message.subject == "vitals":
            before, rhythm = rhythm, _WFDB_RHYTHMS.get(payload.get("rhythm", ""), _WFDB_UNKNOWN)
            if rhythm != before:
                yield Mark(payload["offset_s"], "+", rhythm)
                if _WFDB_FIBRILLATION in (before, rhythm):
                    yield Mark(payload["offset_s"], "]" if before == _WFDB_FIBRILLATION else "[")


def annotations_for(recording: Recording, events: Iterable[Event]) -> list[Annotation]:
    """A recording's own annotations and, unless Precordia wrote those, an analysis's."""
    own = list(recording.annotations())
    if own and recording.has_results:
        return own
    from ..analysis.offline import analyse

    return [*own, *annotations_of(analyse(events))]
