"""How a logger's output is described in the config."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ...stream.events import MOTION
from ..settings import ANY_CASE, ONE_OR_MORE, Settings

TICKS_HZ = {"time_ms": 1e3, "time_us": 1e6}
_CHANNELS = ("ecg", *MOTION, "pcg")
_SKIP = "skip"

Number = Annotated[float, Field(ge=-1e9, le=1e9)]
PerChannel = dict[Annotated[str, ANY_CASE], Number]


class LoggerSettings(Settings):
    """The keys that describe a logger's output. A value is `(number - offset) * scale`."""

    columns: Annotated[tuple[Annotated[str, ANY_CASE], ...], ONE_OR_MORE, Field(max_length=64)]
    rate: float = Field(ge=25, le=16000)
    format: Annotated[Literal["lines", "pcm16"], ANY_CASE] = "lines"
    scale: Number | PerChannel = Field(default_factory=dict)
    offset: Number | PerChannel = Field(default_factory=dict)
    start_command: str = ""
    stop_command: str = ""

    @property
    def channels(self) -> tuple[str, ...]:
        return tuple(name for name in _CHANNELS if name in self.columns)

    def per_channel(self, given: float | dict[str, float], default: float) -> list[float]:
        """The `scale` or `offset` of each of the `channels`."""
        if not isinstance(given, dict):
            return [given] * len(self.channels)
        names = map(_names_of, self.channels)
        return [given.get(own, given.get(sensor, default)) for own, sensor in names]

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        known = (*_CHANNELS, *TICKS_HZ, _SKIP)
        for name in self.columns:
            if name not in known:
                raise ValueError(f"columns: {name!r} is not one of {', '.join(known)}")
            if name != _SKIP and self.columns.count(name) > 1:
                raise ValueError(f"columns: {name} is there twice")
        if not self.channels or TICKS_HZ.keys() <= set(self.columns):
            raise ValueError("columns must name a signal, and one time at most")
        if self.format == "pcm16" and len(self.columns) > 1:
            raise ValueError("columns must name one signal when the format is pcm16")
        if "ecg" in self.columns and not 100 <= self.rate <= 2000:
            raise ValueError("rate must be from 100 to 2000 for an ECG")
        for key, table in (("scale", self.scale), ("offset", self.offset)):
            for name in table if isinstance(table, dict) else ():
                if not any(name in _names_of(channel) for channel in self.channels):
                    raise ValueError(f"{key}: {name!r} is not among the columns")
        return self


def _names_of(channel: str) -> tuple[str, str]:
    """A channel's own name, then its sensor's: `acc` stands for all three axes."""
    return channel, channel.partition("_")[0]
