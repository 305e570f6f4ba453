"""The generalized Ackermann law: a wheel does not slip if it points along its own velocity."""

from __future__ import annotations

import numpy as np
import sympy as sp

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.model.kernel import Kernel
from ntrailer_ros.model.se2 import Vector, point_velocity


def ackermann_tangent(kernel: Kernel, unit: int, point: Vector) -> sp.Expr:
    """tan(angle) of a wheel at `point` on a unit, in the kernel's intermediates."""
    forward, sideways = point_velocity(kernel.twists[unit], point)
    return sideways / forward


def no_slip_angle(forward: Array, sideways: Array) -> Array:
    """The wheel angle, within a right angle of ahead, for a velocity. Zero if there is none."""
    angle: Array = np.arctan2(np.where(forward < 0, -sideways, sideways), np.abs(forward))
    return angle + 0.0  # no negative zero


def rolling_speed(forward: Array, sideways: Array) -> Array:
    """The speed of a wheel at its no-slip angle, negative where it rolls backwards."""
    return np.where(forward < 0, -1.0, 1.0) * np.hypot(forward, sideways)
