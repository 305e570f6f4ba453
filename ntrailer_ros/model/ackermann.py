"""The generalized Ackermann law: a wheel does not slip if it points along its own velocity."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.geometry.se2 import Vector, point_velocity


def no_slip_angle(forward: Any, sideways: Any, atan2: Callable[..., Any] = np.arctan2) -> Array:
    """The wheel angle, within a right angle of ahead, for a velocity. Zero if there is none.

    With `math.atan2` it works on floats, which is quicker for a single wheel.
    """
    direction = 1.0 - 2.0 * (forward < 0)
    angle: Array = atan2(direction * sideways, abs(forward))
    return angle + 0.0  # no negative zero


def angles_at(twists: Array, units: list[int], points: Array) -> Array:
    """The no-slip angles at `points` (k, 2) on `units` (k), from twists (..., all units, 3)."""
    return no_slip_angle(*_velocities(twists, units, points))


def speeds_at(twists: Array, units: list[int], points: Array) -> Array:
    """The speeds of wheels at those angles, negative where they roll backwards."""
    forward, sideways = _velocities(twists, units, points)
    speeds: Array = np.where(forward < 0, -1.0, 1.0) * np.hypot(forward, sideways)
    return speeds


def _velocities(twists: Array, units: list[int], points: Array) -> Vector:
    own = twists[..., units, :]
    return point_velocity((own[..., 0], own[..., 1], own[..., 2]), (points[:, 0], points[:, 1]))
