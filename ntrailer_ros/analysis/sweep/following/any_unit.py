"""Keeps any unit's reference point close to a path, in reverse or going forward.

A trailer cannot follow a sudden bend exactly, and the tractor must swing out well
before it. So the whole run is found at once: the states and controls at evenly spaced places that
obey the model, and have the least squared distance from the path and the least steering.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ntrailer_ros.analysis.sweep.following.guide import GuidedRun, main_control
from ntrailer_ros.common.arrays import Array
from ntrailer_ros.geometry.arc_path import ArcPath, Segment, check_steps
from ntrailer_ros.geometry.se2 import between, compose, invert
from ntrailer_ros.model.model import Model
from ntrailer_ros.vehicle.limits import (
    MAX_OPTIMISED_WHEEL_ANGLE,
    articulation_limits,
    steering_limit,
)

MAX_UNIT_STEPS = 20_000  # about 3.5 km for a semi-trailer
_STEP = 0.1  # of the model's characteristic length
_PATH_TOLERANCE = 0.02  # of the width: costs as much as a radian of steering per such length
_FORWARD_TOLERANCE = 0.004  # the same going forward, where an implement must keep to its row
_LIMIT_FRACTION, _PENALTY = 0.95, 300.0  # each radian beyond that fraction of a limit costs this
_ITERATIONS = 200
_DIFFERENCE_STEP = 1e-6


def follow_with_unit(
    model: Model,
    segments: Sequence[Segment],
    heading: float,
    start: complex,
    unit: int,
    reverse: bool,
) -> GuidedRun:
    """Start with the chain straight and the unit on the path, in reverse with its back to it."""
    arc_path, vehicle = ArcPath(segments, heading, start), model.vehicle
    distances = stations(model, segments)
    places, headings = arc_path.at(distances)
    poses = np.column_stack([places.real, places.imag, headings + (math.pi if reverse else 0.0)])
    steps = np.full(len(poses), -distances[1] if reverse else distances[1])
    axles = vehicle.independent_axles.values()
    locks = [min(steering_limit(axle), MAX_OPTIMISED_WHEEL_ANGLE) for axle in axles]
    limits = np.append(np.minimum(articulation_limits(vehicle), math.pi / 2), locks)
    return UnitGuidance(model, unit, poses, steps, limits).run()


def stations(model: Model, segments: Sequence[Segment]) -> Array:
    """The evenly spaced distances along a path at which `UnitGuidance` wants its poses."""
    length, step = sum(s.length for s in segments), _STEP * model.numeric.characteristic_length
    check_steps(segments, length / step, MAX_UNIT_STEPS / len(model.vehicle.units), step)
    return np.linspace(0.0, length, math.ceil(length / step) + 1)


@dataclass(frozen=True)
class UnitGuidance:
    """The run as multiple shooting, solved by sequential quadratic programming.

    A knot is a state, and then the distance and the steering of the step from it.
    """

    model: Model
    unit: int
    poses: Array  # where that unit should be: (knots, 3)
    steps: Array  # m along the path from each pose to the next; negative in reverse
    limits: Array  # rad: of each hitch, and then of each independent axle
    slack: Array | float = 0.0  # m more that it may stray at each pose, as while it joins the path

    def run(self, start: Array | None = None, poll: Callable[[], None] = lambda: None) -> GuidedRun:
        """From a state, or else straight at the first pose. `poll` may raise, to stop it."""
        model, directions = self.model, np.sign(self.steps)
        knots = self._solve(self._initial_guess(start), poll)
        states, (travel, turn) = knots[:, :-2], knots[:, -2:].T
        errors = directions * between(self.poses, model.poses(states)[:, self.unit])[:, 1]
        # Where no run was found that obeys the model, the vehicle counts as off the path.
        infeasible = np.cumsum(np.abs(self._defects(knots)).max(axis=1) > 1e-4) > 0
        errors[1:][infeasible] = model.vehicle.length
        curvatures = turn * directions / np.maximum(travel * directions, 1e-9)
        distances = np.append(0.0, np.cumsum(abs(self.steps[:-1])))
        return GuidedRun(states, distances, curvatures, self.poses[:, :2], errors)

    def _initial_guess(self, start: Array | None) -> Array:
        """The first guess, which does not obey the model: the chain is straight after the start."""
        model, straight = self.model, self.model.initial_state()
        tractor = compose(self.poses, invert(model.poses(straight)[self.unit]))
        states = np.tile(straight if start is None else start, (len(tractor), 1))
        states[:, :2], states[:, model.yaws] = tractor[:, :2], tractor[:, 2:]
        if start is not None:
            states[0] = start
            states[:, model.yaws] = np.unwrap(states[:, model.yaws], axis=0)
        return np.column_stack([states, self.steps, np.zeros(len(states))])

    def _solve(self, knots: Array, poll: Callable[[], None]) -> Array:
        """Gauss-Newton steps, with a backtracking line search on an L1 merit function."""
        for _ in range(_ITERATIONS):
            poll()
            change, weights = self._newton_step(knots)
            if not np.isfinite(change).all():
                break
            size = min(1.0, 0.5 / np.abs(change[:, 2:-2]).max(initial=1e-9))
            before = self._merit(knots, weights)
            while size > 1e-4 and not self._merit(knots + size * change, weights) <= before:
                size /= 2
            knots = knots + size * change
            if np.abs(change).max() < 1e-4 or size <= 1e-4:
                break
        return knots

    def _newton_step(self, knots: Array) -> tuple[Array, Array]:
        """Solve the KKT system, for the knots' change and the defects' weights in the merit."""
        count, size = len(knots), knots.shape[1] - 2
        residuals, jacobian = _linearised(self._residuals, knots)
        defects, dynamics = self._defects(knots), _linearised(self._propagated, knots)[1][:-size]
        next_states = sparse.kron(sparse.eye(count - 1, count, 1), sparse.eye(size, size + 2))
        constraints = sparse.vstack([sparse.eye(size, knots.size), dynamics - next_states])
        hessian = jacobian.T @ jacobian + 1e-6 * sparse.eye(knots.size)
        system = sparse.bmat([[hessian, constraints.T], [constraints, None]], "csc")
        errors = np.concatenate([jacobian.T @ residuals.ravel(), np.zeros(size), defects.ravel()])
        change, multipliers = np.split(spsolve(system, -errors), [knots.size])
        weights = 1.5 * np.abs(multipliers[size:]).reshape(defects.shape) + 1e-3
        return change.reshape(knots.shape), weights

    def _defects(self, knots: Array) -> Array:
        return self._propagated(knots[:-1]) - knots[1:, :-2]

    def _merit(self, knots: Array, merit_weights: Array) -> float:
        cost = np.sum(self._residuals(knots) ** 2) / 2
        return float(cost + np.sum(merit_weights * np.abs(self._defects(knots))))

    def _propagated(self, knots: Array) -> Array:
        model = self.model
        controls = np.zeros((len(knots), 1, len(model.control_names)))
        controls[:, 0, [0, main_control(model.vehicle)]] = knots[:, -2:]
        return model.rollout(
            knots[:, :-2], controls, 1.0, substeps=2, threads=1, on_singular="nan"
        )[:, 1]

    def _residuals(self, knots: Array) -> Array:
        model, states = self.model, knots[:, :-2]
        shares = np.where(self.steps < 0, _PATH_TOLERANCE, _FORWARD_TOLERANCE)
        tolerances = shares * model.vehicle.units[self.unit].body.width + self.slack
        offsets = model.poses(states)[:, self.unit, :2] - self.poses[:, :2]
        angles = np.hstack([model.articulations(states), states[:, model.angles]])
        limit_penalties = _PENALTY * np.maximum(np.abs(angles) - _LIMIT_FRACTION * self.limits, 0.0)
        travel, steering = knots[:, -2] / self.steps, knots[:, -1] / _STEP
        wrong_way = _PENALTY * np.maximum(0.1 - travel, 0.0)
        return np.column_stack(
            [
                offsets / tolerances[:, None],
                limit_penalties,
                steering,
                0.3 * (travel - 1),
                wrong_way,
            ]
        )


def _linearised(function: Any, knots: Array) -> tuple[Array, Any]:
    """A function of each knot by itself, and its derivative as a block-diagonal matrix."""
    values = function(knots)
    differences = [
        function(knots + offset) - values for offset in _DIFFERENCE_STEP * np.eye(knots.shape[1])
    ]
    rows = np.arange(len(knots) + 1)
    return values, sparse.bsr_matrix(
        (np.stack(differences, -1) / _DIFFERENCE_STEP, rows[:-1], rows)
    ).tocsr()
