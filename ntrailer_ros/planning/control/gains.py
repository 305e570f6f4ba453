"""Feedback gains along a route: a linear-quadratic regulator over distance.

The error is taken from the route's posture abreast of the tractor. Its dynamics come from the
model's Jacobians at each posture, and the Riccati recursion runs from the goal back through every
change of direction, so one leg already prepares for the next.
"""

from __future__ import annotations

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.model.outlines import body_corners
from ntrailer_ros.planning.path_model import PathModel
from ntrailer_ros.planning.route import Leg

_STRAY = 0.25  # vehicle widths of RMS corner error that cost as much as full lock
_ARRIVAL = 6.0  # the error at the goal counts as if it lasted this many vehicle widths


def feedback_gains(path_model: PathModel, legs: list[Leg]) -> list[Array]:
    """For each leg, the steering angle to take off per error in x, y and each yaw: (rows, n)."""
    identity = np.eye(path_model.units + 2)
    effort = 1 / path_model.max_angle**2
    cost = _ARRIVAL * path_model.width * _error_weights(path_model, legs[-1].postures[-1:])[0]
    gains = []
    for leg in reversed(legs):
        steps = np.diff(leg.along)
        middles = (leg.postures[:-1] + leg.postures[1:]) / 2
        jacobians = path_model.jacobian(middles) * (leg.direction * steps)[:, None, None]
        drift = jacobians[..., :-1]
        series = identity + drift / 2 + drift @ drift / 6
        # An error along the route is no error: it only moves the posture that is abreast.
        rates = path_model.rates(leg.postures[1:])
        abreast = np.tile(identity, (len(steps), 1, 1))
        abreast[..., :2] -= rates[:, :, None] * rates[:, None, :2]
        transitions = abreast @ (identity + series @ drift)
        inputs = (abreast @ series @ jacobians[..., -1:])[..., 0]
        weights = _error_weights(path_model, middles) * steps[:, None, None]
        rows = np.empty((len(steps), len(identity)))
        for k in reversed(range(len(steps))):
            a, b, price = transitions[k], inputs[k], effort * steps[k]
            rows[k] = (b @ cost @ a) / (price + b @ cost @ b)
            closed = a - np.outer(b, rows[k])
            cost = weights[k] + price * np.outer(rows[k], rows[k]) + closed.T @ cost @ closed
        gains.append(np.vstack([rows, rows[-1]]))
    return gains[::-1]


def _error_weights(path_model: PathModel, postures: Array) -> Array:
    """The quadratic form that gives the corners' mean squared displacement, over `_STRAY`."""
    nudge, size = 1e-4, path_model.units + 2
    nudged = postures[:, None] + nudge * np.eye(size + 1, size + 1, -1)
    corners = body_corners(path_model.model, path_model.states(nudged)).reshape(
        len(postures), size + 1, -1
    )
    slopes = (corners[:, 1:] - corners[:, :1]) / (nudge * _STRAY * path_model.width)
    weights: Array = slopes @ slopes.transpose(0, 2, 1) / (4 * path_model.units)
    return weights
