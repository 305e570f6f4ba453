"""The tractor's estimated poses over a whole log."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.estimation.poses.steps import TWIST_WINDOW
from ntrailer_ros.geometry.polyline import interpolate
from ntrailer_ros.geometry.se2 import exp_from


@dataclass(frozen=True)
class TractorTrajectory:
    """The tractor's poses (knots, 3) at increasing times, and the arcs between them.

    Where the pose jumps, the arc is the tractor's likely motion, and does not end on the next pose.
    """

    t: Array
    poses: Array
    steps: Array  # (knots - 1, 3)
    jumps: Array  # the times of the first poses after them
    trips: Array  # (trips, 2): the first and last time of each. Nothing moves between them.
    deviations: Array | None  # (knots, 2): of the position and of the yaw, if they were smoothed
    figures: dict[str, Any]  # for summary.json

    def poses_at(self, times: Array) -> Array:
        knots = (np.searchsorted(self.t, times, "right") - 1).clip(0)
        arcs = knots.clip(max=len(self.steps) - 1)
        fractions = (times - self.t[knots]) / (self.t[arcs + 1] - self.t[arcs])
        fractions[(knots > arcs) | (fractions < 0)] = 0.0  # it stands before and after
        return exp_from(self.poses[knots], self.steps[arcs] * fractions[:, None])

    def travel_at(self, times: Array) -> Array:
        """The sum of the steps so far (times, 3), whose differences are steps again."""
        return self._interpolated(self._travel, times)

    def twists_at(self, times: Array) -> Array:
        trips = (np.searchsorted(self.trips[:, 0], times, "right") - 1).clip(0)
        start, end = self.trips[trips].T
        first, last = ((times + s * TWIST_WINDOW / 2).clip(start, end) for s in (-1, 1))
        travel = self.travel_at(last) - self.travel_at(first)
        twists: Array = travel / np.maximum(last - first, 1e-9)[:, None]
        twists[(times >= end) & (end < self.t[-1])] = 0.0  # a row's speed holds until the next
        return twists

    def deviations_at(self, times: Array) -> dict[str, Array]:
        if self.deviations is None:
            return {}
        position, yaw = self._interpolated(self.deviations, times).T
        return {"position_sd": position, "yaw_sd": yaw}

    def knots_within(self, after: float, until: float) -> Array:
        first, end = np.searchsorted(self.t, (after, until), "right")
        return self.t[first:end]

    @cached_property
    def _travel(self) -> Array:
        travel = np.zeros((len(self.t), 3))
        np.cumsum(self.steps, axis=0, out=travel[1:])
        return travel

    def _interpolated(self, values: Array, times: Array) -> Array:
        """Interpolated from the nearby knots only, or each piece would cost as much as the log."""
        first, end = np.searchsorted(self.t, (times[0], times[-1]))
        near = slice(max(first - 1, 0), end + 1)
        return interpolate(times, self.t[near], values[near])
