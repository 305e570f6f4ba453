"""How far to trust each sample of a measured hitch angle."""

from __future__ import annotations

import math
from typing import NamedTuple

TIME_CONSTANT = 0.05  # s; smooths noise, yet is far quicker than a trailer diverges in reverse
JUMP = 0.2  # rad; what a sample may differ from the last good one by, plus SWING per second
SWING = 1.0  # rad/s


class HitchSensor(NamedTuple):
    """The last sample that was believed."""

    time: float = -math.inf
    angle: float = 0.0

    def weigh(self, time: float, angle: float) -> tuple[float, HitchSensor]:
        """The fraction of the way from the estimate to this sample, and the sensor after it.

        A jump that no trailer can make gets no weight. The allowance grows with time, so an angle
        that persists is believed in the end. The first sample after a silence is taken whole.
        """
        elapsed = time - self.time
        if abs(math.remainder(angle - self.angle, math.tau)) > JUMP + SWING * elapsed:
            return 0.0, self
        return -math.expm1(-elapsed / TIME_CONSTANT), HitchSensor(time, angle)
