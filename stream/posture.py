"""The wearer's posture and activity, from a three-axis accelerometer on the chest.

The axes are the chest's: x runs across it, y along the body, and z out of it. Only the direction of
z matters, so a sensor may be worn either way up.
"""

import math
from collections import deque
from collections.abc import Mapping
from statistics import median
from typing import Literal

from .events import ACC
from .rhythm.motion_quality import Axis
from .stage import Stage

Posture = Literal["supine", "reclined", "upright", "side", "prone"]
Activity = Literal["resting", "light", "active"]

# This is what the accelerometer reads in each posture, in units of gravity, with x and y unsigned.
_DIRECTIONS: dict[Posture, tuple[float, float, float]] = {
    "supine": (0, 0.1, 0.995),
    "reclined": (0, 0.707, 0.707),
    "upright": (0, 0.995, 0.1),
    "side": (1, 0, 0),
    "prone": (0, 0, -1),
}
# Another posture must be this much nearer than the present one, for this many seconds.
_HYSTERESIS_DEGREES, _SETTLING_S = 8, 3
_SURELY_NEAREST_DEGREES = 23  # Within this, no other posture can be nearer by so much.
_GRAVITY_M_S2 = (7.0, 12.5)  # Outside this range the sensor is not calibrated.
# These are limits on the RMS of the acceleration about its mean. Slow walking exceeds the first,
# and brisk walking the second.
_LIGHT_M_S2, _ACTIVE_M_S2 = 0.3, 1.5
_ACTIVITY_S = 5


class PostureTracker(Stage[Mapping[str, Axis], None]):
    """Follows `posture` and `activity`, given the result of `measure_axes` each second.

    Without three calibrated axes, both are None.
    """

    def __init__(self) -> None:
        self.posture: Posture | None = None
        self.activity: Activity | None = None
        self._movements_m_s2: deque[float] = deque(maxlen=_ACTIVITY_S)
        self._unsettled_s = 0

    def push(self, axes: Mapping[str, Axis], /) -> None:
        found = [axes[name] for name in ACC if name in axes]
        means = [axis.mean for axis in found]
        gravity_m_s2 = math.hypot(*means)
        if len(found) < len(ACC) or not _GRAVITY_M_S2[0] < gravity_m_s2 < _GRAVITY_M_S2[1]:
            self.posture = self.activity = None
            self._movements_m_s2.clear()
            return
        self._movements_m_s2.append(math.hypot(*(axis.deviation for axis in found)))
        level = median(self._movements_m_s2)
        self.activity = (
            "resting" if level < _LIGHT_M_S2 else "light" if level < _ACTIVE_M_S2 else "active"
        )
        self._follow(*(mean / gravity_m_s2 for mean in means))

    def _follow(self, x: float, y: float, z: float) -> None:
        """Update the posture from the direction of gravity, which is a unit vector."""

        def degrees_from(posture: Posture) -> float:
            chord = math.dist((abs(x), abs(y), z), _DIRECTIONS[posture])
            return math.degrees(2 * math.asin(min(1, chord / 2)))

        if self.posture and degrees_from(self.posture) < _SURELY_NEAREST_DEGREES:
            self._unsettled_s = 0
            return
        nearest = min(_DIRECTIONS, key=degrees_from)
        if self.posture is None:
            self.posture = nearest
        stays = nearest == self.posture or (
            degrees_from(self.posture) - degrees_from(nearest) < _HYSTERESIS_DEGREES
        )
        self._unsettled_s = 0 if stays else self._unsettled_s + 1
        if self._unsettled_s >= _SETTLING_S:
            self.posture, self._unsettled_s = nearest, 0
