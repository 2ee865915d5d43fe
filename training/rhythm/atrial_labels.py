"""What the references say of atrial fibrillation, and how the kinds of example are mixed."""

from collections.abc import Collection, Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from ...models.rhythm import atrial
from ...stream.events import Samples
from . import augmentation
from .augmentation import Random, Times
from .datasets import Record

# Labels, with one bit for each class that an example may have. Zero is no label.
NO_AF, AF = 1 << atrial.NO_FIBRILLATION, 1 << atrial.FIBRILLATION
UNREADABLE = 1 << atrial.UNREADABLE
_LABELS = {"af": AF, "normal": NO_AF, "other": NO_AF, "noisy": UNREADABLE}
_SINUS_STEP = 0.07  # In sinus rhythm, most intervals differ from the last by less than this share.
INTERVALS_ONLY = ("afdb", "nsrdb")  # Only the times of their beats are used.
# Each pool's weight in a batch. The first four are cinc2017's classes. The last two have no
# waveform, and must stay last.
_POOLS = {
    "af": 22,
    "other": 30,
    "normal": 12,
    "noisy": 6,
    "clinical_af": 5,
    "clinical": 18,
    "running": 3,
    "noise": 1,
    "intervals_af": 6,
    "intervals": 6,
}


def labels_at(record: Record, times_s: Times) -> NDArray[np.int64]:
    """The label at each time. Flutter, noise and ventricular rhythms have none."""
    if record.database == "cinc2017":
        return np.full(len(times_s), _LABELS[record.labels["rhythm"]])
    if record.database == "ludb":
        label = AF if "Rhythm: Atrial fibrillation" in record.header else NO_AF
        return np.full(len(times_s), 0 if "Rhythm: Atrial flutter" in record.header else label)
    if record.database == "svdb":
        return NO_AF * ~_may_fibrillate(record, times_s)
    rhythms = rhythm_at(record, times_s)
    if record.database == "vfdb":  # its `N` stands for any rhythm that is not ventricular
        return np.where(rhythms == "AFIB", AF, NO_AF * np.isin(rhythms, ["BI", "NSR", "SVTA"]))
    return np.where(rhythms == "AFIB", AF, NO_AF * (rhythms != "AFL"))


def _may_fibrillate(record: Record, times_s: Times) -> NDArray[np.bool_]:
    """Where the beats marked normal are irregular. Svdb holds some fibrillation, but marks none."""
    beats_s, symbols = record.beats
    is_normal = np.convolve(symbols == "N", np.ones(3), "valid") == 3
    steps = np.abs(np.diff(np.log(np.diff(beats_s) + 1e-3)))[is_normal]
    if not len(steps):
        return np.ones(len(times_s), dtype=bool)
    return np.interp(times_s, beats_s[2:][is_normal], median_filter(steps, 31)) > _SINUS_STEP


def pool_of(record: Record, label: int) -> str:
    """The pool for an example with this label from this record."""
    if record.database == "cinc2017":
        return record.labels["rhythm"]
    kind = "intervals" if record.database in INTERVALS_ONLY else "clinical"
    return f"{kind}_af" if label == AF else kind


def pool_counts(pools: Collection[str], size: int, random: Random) -> dict[str, int]:
    """How many examples each pool gives to a batch, in the order of `_POOLS`."""
    names = [name for name in _POOLS if name in pools]
    shares = np.array([_POOLS[name] for name in names])
    return dict(zip(names, random.multinomial(size, shares / shares.sum()).tolist(), strict=True))


def rhythm_at(record: Record, times_s: Times) -> NDArray[np.str_]:
    """The reference's rhythm label at each time, which is empty before the first."""
    starts_s = [start_s for start_s, *_ in record.rhythms]
    labels = np.array(["", *(label for *_, label in record.rhythms)])
    return labels[np.searchsorted(starts_s, times_s, side="right")]


def running_copies(record: Record, noise: Samples, random: Random) -> Iterator[Samples]:
    """Stretches of a record as they would be in a runner, unless it has any AF or flutter."""
    if not any(label in ("AFIB", "AFL") for *_, label in record.rhythms):
        yield from augmentation.running([record], noise, random)
