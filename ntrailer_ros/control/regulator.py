"""Feedback gains along a route: a time-varying linear-quadratic regulator, with distance for time.

The error is taken from the route's configuration abreast of the tractor. The Riccati recursion
runs from the goal back through every cusp, so that one leg already prepares for the next.
"""

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.control.config import CONFIG
from ntrailer_ros.model.outlines import body_corners
from ntrailer_ros.planning.lqr import lqr_gains
from ntrailer_ros.planning.path_model import PathModel
from ntrailer_ros.planning.route import Leg


def progress_gradient(path_model: PathModel, rates: Array) -> Array:
    """The derivative of the distance along a route by the tractor's x, y and yaw: (..., 3).

    The yaw counts only for a differential tractor, which makes progress by turning on the spot.
    """
    radius = path_model.wheelbase if path_model.model.vehicle.is_differential else 0.0
    weighted = rates[..., :3] * (1.0, 1.0, radius**2)
    gradient: Array = weighted / (weighted * rates[..., :3]).sum(axis=-1, keepdims=True)
    return gradient


def feedback_gains(path_model: PathModel, legs: list[Leg]) -> list[Array]:
    """For each leg, the main angle to take off per error in x, y and each yaw: (rows, n)."""
    if not legs:
        return []
    at_goal = _error_weights(path_model, legs[-1].configurations[-1:])[0]
    cost, gains = CONFIG.terminal_weight * path_model.width * at_goal, []
    for leg in reversed(legs):
        steps = np.diff(leg.along)[:, None, None]
        middles = (leg.configurations[:-1] + leg.configurations[1:]) / 2
        a, b = _linearised(path_model, leg, middles)
        q, r = _error_weights(path_model, middles) * steps, steps / path_model.max_angle**2
        rows, cost = lqr_gains(a, b[..., None], q, r, cost)
        gains.append(np.vstack([*rows, rows[-1]]))
    return gains[::-1]


def _linearised(path_model: PathModel, leg: Leg, middles: Array) -> tuple[Array, Array]:
    """a (steps, n, n) and b (steps, n) of each step's error' = a error + b angle."""
    size = path_model.units + 2
    identity, changes = np.eye(size), np.zeros((len(middles), 1 + len(path_model.max_angles)))
    changes[:, 0] = leg.direction * np.diff(leg.along)
    starts = np.hstack([leg.configurations[:-1, :size], middles[:, size:]])
    jacobians = path_model.step_jacobians(starts, changes)[:, :size]
    # Project out the error along the route, which only moves the configuration that is abreast.
    rates = path_model.rates(leg.configurations[1:])
    projection = np.tile(identity, (len(middles), 1, 1))
    projection[..., :3] -= rates[:, :, None] * progress_gradient(path_model, rates)[:, None]
    a = projection @ jacobians[..., :size]
    b = (projection @ jacobians[..., path_model.size - 1, None])[..., 0]
    if path_model.model.vehicle.is_articulated:
        # The joint swings the two halves from the angle that they have to the one commanded.
        swung = (a @ path_model.standstill_rates(middles)[..., None])[..., 0]
        b += swung
        a -= swung[..., None] * (identity[2] - identity[3])
    return a, b


def _error_weights(path_model: PathModel, configurations: Array) -> Array:
    """The quadratic form of an error that gives the body corners' mean squared displacement."""
    nudge, size = 1e-4, path_model.units + 2
    nudged = np.repeat(configurations[:, None], size + 1, axis=1)
    nudged[..., :size] += nudge * np.eye(size + 1, size, -1)
    if path_model.model.vehicle.is_articulated:
        nudged[..., -1] = path_model.articulations(nudged)[..., 0]
    corners = body_corners(path_model.model, path_model.states(nudged))
    shifts = (corners[:, 1:] - corners[:, :1]).reshape(len(configurations), size, -1)
    jacobian = shifts / (nudge * CONFIG.corner_error_scale * path_model.width)
    weights: Array = jacobian @ jacobian.transpose(0, 2, 1) / (4 * path_model.units)
    return weights
