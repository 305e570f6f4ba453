"""What a vehicle looks like from above."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.geometry.polygons import Rectangle
from ntrailer_ros.geometry.se2 import point_velocity, transform_points
from ntrailer_ros.model.ackermann import no_slip_angle
from ntrailer_ros.model.model import Model
from ntrailer_ros.vehicle.types import AxlePoint, Unit, Vehicle
from ntrailer_ros.vehicle.urdf import WHEEL_WIDTH


def body_corners(model: Model, states: ArrayLike) -> Array:
    """Each body's corners in the fixed frame: (..., units, 4, 2), in `Body.corners` order."""
    poses = model.poses(states)
    units = enumerate(model.vehicle.units)
    return np.stack([transform_points(poses[..., i, :], u.body.corners) for i, u in units], -3)


def drawbars(unit: Unit) -> Array:
    """A line from the reference point to each of the unit's hitches, in its frame: (k, 2, 2)."""
    hitches = [hitch for hitch in (unit.front_hitch, unit.rear_hitch) if hitch]
    return np.array([[(0.0, 0.0), hitch] for hitch in hitches], float).reshape(-1, 2, 2)


def wheel_angles(model: Model, state: ArrayLike, control: ArrayLike | None = None) -> Array:
    """The `wheel_angle` of each of `vehicle.wheels`: (..., wheels)."""
    twists = np.moveaxis(model.path_twists(state, control), (-2, -1), (0, 1))
    angles = np.empty((*twists.shape[2:], len(model.vehicle.wheels)))
    for index, wheel in enumerate(model.vehicle.wheels):
        angles[..., index] = wheel_angle(model, state, wheel, twists[wheel.unit])
    return angles


def wheel_angle(
    model: Model, state: ArrayLike, wheel: AxlePoint, twist: Any, atan2: Any = np.arctan2
) -> Array | float:
    """Where a wheel points, given its unit's twist: as mounted if fixed, else by Ackermann's law.

    A linked axle's centre has a slip angle, which is added to the angles of its wheels.
    """
    axle = wheel.axle
    if axle.steering == "fixed":
        return axle.angle
    angle = no_slip_angle(*point_velocity(twist, (wheel.x, wheel.y)), atan2)
    if axle.steering == "linked":
        centre = no_slip_angle(*point_velocity(twist, (axle.x, axle.y)), atan2)
        angle = angle + model.axle_angle(state, wheel.unit, axle) - centre
    return angle


def tyre_outline(vehicle: Vehicle) -> Array:
    """A tyre's corners (4, 2) from above, about its wheel's centre."""
    radius, half_width = vehicle.wheel_radius, WHEEL_WIDTH * vehicle.wheel_radius / 2
    return Rectangle(-radius, radius, -half_width, half_width).corners
