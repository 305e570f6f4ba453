"""Steady turns, and the articulation beyond which reversing cannot be recovered."""

from __future__ import annotations

import math

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError
from ntrailer_ros.model.model import Model
from ntrailer_ros.simulation.drive import main_position, steering_for_yaw_rate


def steady_state(model: Model, curvature: float) -> Array:
    """The state that forward driving settles in, with the tractor at the origin.

    `curvature` (1/m, positive to the left) is that of the tractor's reference point. Other axles
    than the main one keep their start angles, and no limits apply. Raises `NtrailerError` where
    a unit is too long ever to settle.
    """
    if not math.isfinite(curvature):
        raise NtrailerError("The curvature must be finite: 1 / radius, in 1/m.")
    vehicle, state = model.vehicle, model.initial_state()
    control = _ahead(model)
    if vehicle.is_differential:
        control[1] = curvature
    else:
        angle = steering_for_yaw_rate(
            vehicle, np.ones(()), np.array(curvature), state[model.angles]
        )
        state[model.angles.start + main_position(vehicle)] = angle
    for unit in range(1, len(vehicle.units)):
        articulation = _settled_articulation(model, state, control, unit)
        if articulation is None:
            raise NtrailerError(
                f"There is no steady turn of radius {1 / abs(curvature or math.nan):.3g} m: "
                f"'{vehicle.unit_names[unit]}' keeps folding. Choose a larger radius."
            )
        state[2 + unit : model.yaws.stop] = state[1 + unit] - articulation
    return state


def critical_reversing_angles(model: Model) -> tuple[float | None, float | None]:
    """The first hitch's articulations, at full right and full left lock, that just hold in reverse.

    Outside them no steering of the main axle recovers; only driving forwards does. An angle is
    None where every articulation can be recovered, and both are where there is no trailer or no
    `max_angle`.
    """
    vehicle = model.vehicle
    lock = vehicle.main_axle and vehicle.independent_axles[vehicle.main_axle].max_angle
    if not lock or len(vehicle.units) < 2:
        return None, None

    def at(angle: float) -> float | None:
        state = model.initial_state()
        state[model.angles.start + main_position(vehicle)] = angle
        return _settled_articulation(model, state, _ahead(model), 1)

    short_of_singular = min(lock, math.pi / 2 - 1e-3)
    return at(-short_of_singular), at(short_of_singular)


def _ahead(model: Model) -> Array:
    return np.eye(1, len(model.control_names)).ravel()


def _settled_articulation(model: Model, state: Array, control: Array, unit: int) -> float | None:
    """Where a unit turns as fast as the one ahead, and is drawn back there when disturbed.

    Its yaw rate is a cos(articulation) + b sin(articulation), so two trials give a and b.
    """
    trials = np.array([state, state])
    trials[:, 2 + unit] = state[1 + unit] - np.array([0.0, math.pi / 2])
    rates = model.rates(trials, control)
    (a, b), wanted = rates[:, 2 + unit], rates[0, 1 + unit]
    if abs(wanted) >= math.hypot(a, b):
        return None
    return math.remainder(math.asin(wanted / math.hypot(a, b)) - math.atan2(a, b), math.tau)
