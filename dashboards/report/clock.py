"""Hours, days and times of day in a time zone. Every `at` is in seconds since 1970."""

import math
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from itertools import pairwise

HOUR_S, DAY_S = 3600, 86400
_QUARTER_HOUR_S = 900  # Every zone's offset from UTC is a multiple of this.
_TICK_STEPS_S = (
    *(1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800),
    *(hours * HOUR_S for hours in (1, 2, 3, 4, 6, 12)),
)
_MOST_TICKS = 6
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def day_span(day: date, zone: tzinfo) -> tuple[float, float]:
    """When a day begins and ends. With daylight saving it can have 23 or 25 hours."""
    start, end = (datetime.combine(day + timedelta(n), time(), zone).timestamp() for n in (0, 1))
    return start, end


class Clock:
    """Tells the times within a span. Without a zone, they are the time since its start."""

    def __init__(self, zone: tzinfo | None, start: float, end: float) -> None:
        self.is_dated = zone is not None
        self.start, self.end = start, end
        self._zone = zone or UTC
        self._is_one_day = self.moment(start).date() == self.moment(max(start, end - 1)).date()

    def moment(self, at: float) -> datetime:
        return (_EPOCH + timedelta(seconds=at)).astimezone(self._zone)

    def time(self, at: float, seconds: bool = True) -> str:
        """The time of day, with as much of the date and the zone as it takes to be unambiguous."""
        if not self.is_dated:
            minutes, second = divmod(math.floor(at - self.start + 1e-3), 60)
            text = f"{minutes // 60}:{minutes % 60:02}"
            return f"{text}:{second:02}" if seconds else text
        moment = self.moment(at)
        text = moment.strftime("%H:%M:%S" if seconds else "%H:%M")
        if not self._is_one_day:
            text = f"{moment.day} {moment:%b} {text}"
        if moment.replace(fold=0).utcoffset() != moment.replace(fold=1).utcoffset():
            text += f" {moment:%Z}"  # This hour comes twice as daylight saving ends.
        return text

    def day(self, at: float) -> str:
        moment = self.moment(at)
        return f"{moment:%a} {moment.day} {moment:%b}"

    def whole_span(self) -> str:
        start, end = (f"{self.moment(at):%Y-%m-%d %H:%M:%S %Z}" for at in (self.start, self.end))
        return f"{start} to {end}"

    def periods(self, step_s: int) -> list[tuple[float, float]]:
        """The span, cut wherever the clock shows a whole number of steps, of up to a day."""
        inner = [at for at in self._boundaries(step_s) if self.start < at < self.end]
        return list(pairwise([self.start, *inner, self.end]))

    def ticks(self) -> dict[float, str]:
        """A few round times, with short labels for an axis."""
        length_s = self.end - self.start
        step_s = next((s for s in _TICK_STEPS_S if length_s <= _MOST_TICKS * s), DAY_S)
        times = self._boundaries(step_s)
        labels = {}
        for at in times[:: math.ceil(len(times) / (_MOST_TICKS + 1)) or 1]:
            moment = self.moment(at)
            if not self.is_dated:
                labels[at] = self.time(at)
            elif step_s == DAY_S or moment.time() == time():
                labels[at] = f"{moment.day} {moment:%b}"
            else:
                labels[at] = moment.strftime("%H:%M:%S" if step_s < 60 else "%H:%M")
        return labels

    def _boundaries(self, step_s: int) -> list[float]:
        if step_s == DAY_S:
            first, last = self.moment(self.start).date(), self.moment(self.end).date()
            days = (first + timedelta(n) for n in range((last - first).days + 1))
            times = [day_span(day, self._zone)[0] for day in days]
            return [at for at in times if self.start <= at <= self.end]
        stride_s = min(step_s, _QUARTER_HOUR_S)
        times = range(math.ceil(self.start / stride_s) * stride_s, int(self.end) + 1, stride_s)
        offsets = (self.moment(at).utcoffset() or timedelta() for at in times)
        pairs = zip(times, offsets, strict=True)
        return [at for at, offset in pairs if (at + offset.total_seconds()) % step_s == 0]
