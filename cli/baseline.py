"""`precordia baseline`."""

from datetime import datetime
from typing import TYPE_CHECKING, Annotated

import typer

from ..stream.errors import PrecordiaError
from .common.options import DEFAULT_CONFIG, ConfigOption

if TYPE_CHECKING:
    from ..monitor.storage.baselines import BaselineStore


def baseline(
    config: ConfigOption = DEFAULT_CONFIG,
    reset: Annotated[
        str | None, typer.Option(metavar="PATIENT", help="Delete this patient's baseline.")
    ] = None,
) -> None:
    """Show each patient's usual time intervals and conduction, or have them learnt again."""
    from ..monitor.config import load_config
    from ..monitor.storage.baselines import BaselineStore

    settings = load_config(config)
    store = BaselineStore(settings.storage.dir / "baselines")
    stored = store.patients()
    patients = list(dict.fromkeys([*(patient.id for patient in settings.patients), *stored]))
    if reset is None:
        _show(store, patients)
    elif reset in stored:
        store.delete(reset)
        print(f"{reset}: baseline deleted; the monitor learns a new one from two minutes at rest")
    elif reset in patients:
        print(f"{reset}: there is no baseline to delete")
    else:
        raise PrecordiaError(f"--reset: {config} has no patient {reset!r}")


def _show(store: "BaselineStore", patients: list[str]) -> None:
    """List every patient, and only then raise the error of the first damaged file."""
    if not patients:
        print("There are no patients, and no stored baselines.")
    faults = []
    for patient in patients:
        try:
            line = _describe(store, patient)
        except PrecordiaError as fault:
            line = "unreadable"
            faults.append(fault)
        print(f"{patient}: {line}")
    if faults:
        raise faults[0]


def _describe(store: "BaselineStore", patient: str) -> str:
    from ..stream.intervals.change import UNKNOWN_POSTURE
    from ..stream.intervals.meter import REFERENCE_BPM

    found = store.load(patient)
    if found is None:
        return "none yet; it takes two minutes at rest, with ECG and accelerometer on one device"
    parts = [
        f"PEP {each.pep_corrected_ms:.0f} ms, LVET {each.lvet_corrected_ms:.0f} ms,"
        f" TST {each.tst_corrected_ms:.0f} ms (corrected from {each.heart_rate_bpm:.0f}"
        f" to {REFERENCE_BPM} bpm){'' if posture == UNKNOWN_POSTURE else f', {posture}'}"
        for posture, each in found.intervals.items()
    ]
    conduction_ms = {"PR": found.conduction.pr_ms, "QRS": found.conduction.qrs_ms}
    if known := [f"{name} {ms:.0f} ms" for name, ms in conduction_ms.items() if ms is not None]:
        parts.append(", ".join(known))
    saved_at = datetime.fromtimestamp(store.path(patient).stat().st_mtime)
    return "\n  ".join(parts) + f", saved {saved_at:%Y-%m-%d %H:%M}"
