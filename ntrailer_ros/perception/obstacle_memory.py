"""What one laser has seen that is on no map, in the odometry's frame."""

from __future__ import annotations

import cmath
import math

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.perception.localisation_config import CONFIG
from ntrailer_ros.perception.scan import Indices, Mask, Points, Returns, Scan

_RECORD = np.dtype([("point", complex), ("weight", float), ("odometer", float)])


class Sweep:
    """A scan in the odometry's frame, with each beam placed by the tractor's pose at its time.

    Args:
        scan: The ranges, with NaN for the vehicle's own returns.
        returns: Its valid beams.
        tractor_T_laser: The mounting (4, 4).
        poses: The tractor's by the odometry (2, 3), at the first beam and after the last.
    """

    def __init__(self, scan: Scan, returns: Returns, tractor_T_laser: Array, poses: Array) -> None:
        self.scan, self.returns, self._mounting, self._poses = scan, returns, tractor_T_laser, poses
        self.points = self._placed(returns.points, returns.beams)
        self.laser = complex(self._placed(complex(*tractor_T_laser[:2, 3]), len(scan.ranges) / 2))

    def passes_through(self, points: Points, margin: float) -> Mask:
        """Whether the three beams nearest to each point all end over `margin` metres beyond it."""
        scan, (x, y, _, origin) = self.scan, self._mounting[0] + 1j * self._mounting[1]
        count, beams = len(scan.ranges), np.full(len(points), len(scan.ranges) / 2)
        increment = scan.angle_increment * math.copysign(1, (y / x).imag)  # it may be upside down
        first = x * cmath.exp(1j * scan.angle_min * increment / scan.angle_increment)
        for _ in range(2):  # the beam gives the laser's pose, and that pose gives the beam
            laser = self._placed(origin, beams)
            bearings = np.angle((points - laser) / (self._placed(origin + first, beams) - laser))
            beams = bearings / increment % (math.tau / abs(increment))
        around = np.rint(beams).astype(int) + np.array([[-1], [0], [1]])
        is_circle = abs(increment) * (count + 1) >= math.tau
        in_view = ((around >= 0) & (around < count)).all(axis=0) | is_circle
        free = np.minimum(scan.ranges[around % count], scan.range_max).min(axis=0)
        passed: Mask = in_view & (free > np.abs(points - laser) + margin)
        return passed

    def _placed(self, points: Points | complex, beams: Array | Indices | float) -> Points:
        (x, y, yaw), (dx, dy, turn) = self._poses[0], self._poses[1] - self._poses[0]
        share = beams / len(self.scan.ranges)
        turns = np.exp(1j * (yaw + turn * share))
        placed: Points = complex(x, y) + complex(dx, dy) * share + points * turns
        return placed


class ObstacleMemory:
    """Keeps the latest return in each cell until a beam passes through it."""

    def __init__(self, length: float, width: float) -> None:
        self._length, self.cell = length, max(CONFIG.min_cell, CONFIG.cell * width)  # m
        self._records = np.empty(0, _RECORD)
        self._odometer, self._laser = 0.0, complex(math.nan)

    @property
    def points(self) -> Points:
        """Every remembered return."""
        return self._records["point"]

    @property
    def obstacles(self) -> Points:
        """Those that are sure to be something."""
        return self.points[self._records["weight"] >= CONFIG.solid]

    def keep(self, chosen: Mask) -> None:
        """Forget all but the chosen `points`."""
        self._records = self._records[chosen]

    def update(self, sweep: Sweep, unexplained: Mask) -> None:
        """Forget what the sweep has passed through, and remember those of its returns."""
        self._odometer += np.nan_to_num(abs(sweep.laser - self._laser))
        self._laser, returns, old = sweep.laser, sweep.returns, self._records
        is_near = sweep.scan.ranges[returns.beams] < CONFIG.obstacle_range * self._length
        chosen = unexplained & is_near & ~returns.mixed
        if not (len(old) or chosen.any()):
            return
        old["weight"] -= CONFIG.fading * (old["weight"] < CONFIG.solid)
        is_recent = self._odometer - old["odometer"] < CONFIG.memory * self._length
        old = old[is_recent & (old["weight"] > 0) & ~sweep.passes_through(old["point"], self.cell)]
        new = np.empty(chosen.sum(), _RECORD)
        new["point"], new["odometer"] = sweep.points[chosen], self._odometer
        neighbours = np.bincount(returns.surfaces[chosen])[returns.surfaces[chosen]]
        new["weight"] = np.where(neighbours >= CONFIG.solid, CONFIG.solid, 1.0)
        both = np.concatenate([new, old])
        cells = np.rint(both["point"] / self.cell)
        _, first, cell = np.unique(cells.real * 2**26 + cells.imag, True, True)
        self._records = both[first]
        self._records["weight"] = np.minimum(np.bincount(cell, both["weight"]), CONFIG.solid)
