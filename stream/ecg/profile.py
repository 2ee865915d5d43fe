"""What is known of a patient's QRS complex."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any, Self


@dataclass(frozen=True, slots=True)
class QrsProfile:
    """The size and shape of a patient's usual QRS complex, whatever the sample rate.

    It lets an analysis that starts during a standstill tell P waves from heartbeats.
    """

    amplitude_mv: float  # from peak to peak, below 30 Hz
    size_mv: float  # the largest deflection between 10 and 30 Hz
    frequency_hz: float  # the mean frequency of its slopes, which is high for a narrow complex

    def to_dict(self) -> dict[str, float]:
        """The fields, ready for JSON."""
        return asdict(self)

    @classmethod
    def from_dict(cls, stored: Any) -> Self:
        """Undo `to_dict`. Raises ValueError for anything that it could not have returned."""
        names = [field.name for field in fields(cls)]
        if not isinstance(stored, Mapping) or set(stored) != set(names):
            raise ValueError(f"a QRS profile must hold exactly {', '.join(names)}")
        for name, value in stored.items():
            if type(value) not in (int, float) or not 0 < value < 1e15:
                raise ValueError(f"{name} of a QRS profile must be a positive number")
        return cls(**{name: float(value) for name, value in stored.items()})
