"""Turning a rough route into one that the vehicle can drive: smooth, short and clear of obstacles.

This is direct multiple shooting, which the instability of reversing does not trouble, solved by
Levenberg-Marquardt with an L1 merit function. Every residual depends on two neighbouring knots
only, so the linear systems are banded.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy.linalg.lapack import dpbsv

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.geometry.polyline import interpolate
from ntrailer_ros.planning.route import Leg, Route
from ntrailer_ros.planning.search.problem import PlanningProblem
from ntrailer_ros.planning.search.residuals import Residuals, ResidualValues
from ntrailer_ros.planning.via import passing_rows

# The weight that makes a constraint of a defect: at first, and once all are below `_SMALL_DEFECT`.
# What is left of a defect is its Lagrange multiplier over twice the weight's square.
_DEFECT_WEIGHTS = (3e3, 3e4)
_SMALL_DEFECT = 2e-3
_DEFECT_TOLERANCE = 2e-5  # `simulate_tracking` removes this much
_MIN_MERIT_WEIGHT = 30.0
_LINE_SEARCH = np.append(np.geomspace(1e-3, 0.1, 10, endpoint=False), np.linspace(0.1, 1.0, 19))


class Solution(NamedTuple):
    """An optimised route and its cost in metres, which is infinite if it breaks a constraint."""

    route: Route
    cost: float


@dataclass(frozen=True)
class TrajectoryOptimiser:
    """Finds the best drivable route near a rough one. `poll` may raise, to stop it."""

    problem: PlanningProblem
    poll: Callable[[], None]

    def optimise(self, rough: Route, is_searched: bool = False) -> Solution | None:
        """Solve, and again with new knots while legs grow or vanish. None if that is infeasible.

        If a route `is_searched`, it keeps every constraint but for a gap where the trees meet.
        """
        config, best = self.problem.config.optimiser, self._middle(rough) if is_searched else None
        route = best.route if best else rough
        shortest = config.min_leg * self.problem.path_model.step
        for _ in range(config.rounds):
            legs = route.legs(shortest) or route.legs()
            spaced = _spaced(self.problem, legs)
            route, cost = self._solve(spaced)
            if cost < (best.cost if best else math.inf):
                best = Solution(route, cost)
                same_legs = len(route.legs(shortest)) in (0, len(legs))
                if same_legs and route.length > 0.8 * spaced.length:
                    break
            elif best or route.length < 1.1 * spaced.length:
                break  # only a route that is growing has any use for more knots
        return best

    def _middle(self, rough: Route) -> Solution | None:
        """Close the gap between the shuffles at the ends, which leave no room to do it in."""
        problem, legs = self.problem, rough.legs()
        shuffle = problem.config.optimiser.shuffle_leg * problem.path_model.width
        long = [i for i, leg in enumerate(legs) if leg.length > shuffle]
        first, last = (long[0], long[-1] + 1) if long else (0, len(legs))
        head, middle, tail = legs[:first], legs[first:last], legs[last:]
        if len(head) + len(tail) < 3:
            return None
        start = head[-1].configurations[-1] if head else problem.ends[0]
        goal = tail[0].configurations[0] if tail else problem.ends[1]
        inner = replace(self, problem=replace(problem, ends=np.stack([start, goal])))
        if not (found := inner.optimise(Route.of(middle))):
            return None
        route = Route.of([_standing(problem), *head, *found.route.legs(), *tail])
        residuals, knots = Residuals(problem, route, np.empty(0)), _knots(route)
        soft_cost = residuals.soft_cost(knots, residuals.at(knots))
        return Solution(route, problem.cost(route) + soft_cost)

    def _solve(self, route: Route) -> Solution:
        """Optimise a route's knots, with the ends and each step's direction fixed."""
        problem, directions = self.problem, np.sign(route.distances)
        width, reach = problem.path_model.width, 2 * problem.config.search.via_miss
        poses = route.configurations[:, :3]
        via_rows = passing_rows(poses, problem.via, width, reach, problem.loop_legs)
        if via_rows is None:
            via_rows = passing_rows(poses, problem.via, width, reach)
        if via_rows is None:
            return Solution(route, math.inf)
        pose, knots = problem.path_model.pose, _knots(route)
        residuals = Residuals(problem, route, via_rows)
        turns = round((knots[-1, 2] - problem.ends[1, 2]) / math.tau)
        knots[-1, pose] = problem.ends[1, pose]
        knots[-1, 2 : pose.stop] += math.tau * turns
        free = np.ones(knots.shape, bool)
        free[0] = free[-1, pose] = free[np.append(directions == 0, True), -1] = False

        knots, values = self._minimise(residuals, knots, free)
        route = Route(knots[:, :-1], np.maximum(knots[:-1, -1] * directions, 1e-6) * directions)
        # A route that is pressed against its limits keeps somewhat larger defects.
        closed = abs(values.defects).max() < 20 * _DEFECT_TOLERANCE
        if closed and residuals.worst_violation(values) < problem.config.optimiser.max_violation:
            return Solution(route, problem.cost(route) + residuals.soft_cost(knots, values))
        return Solution(route, math.inf)

    def _minimise(
        self, residuals: Residuals, knots: Array, free: Array
    ) -> tuple[Array, ResidualValues]:
        """Levenberg-Marquardt: lower the merit until it settles, then only close the defects."""
        config, values = self.problem.config.optimiser, residuals.at(knots)
        damping, damping_scale = 0.3, residuals.damping_scale(values)
        merit_weight, defect_weight, closing = _MIN_MERIT_WEIGHT, _DEFECT_WEIGHTS[0], False
        for iteration in range(config.iterations):
            self.poll()
            if abs(values.defects).max() < _SMALL_DEFECT:
                defect_weight = _DEFECT_WEIGHTS[1]
            jacobians = residuals.jacobians(knots, values)
            change, multiplier = _step(
                values, jacobians, free, damping * damping_scale, defect_weight
            )
            if not np.isfinite(change).all():  # next to a singular state
                break
            # The step only lowers the merit if a defect costs more than its Lagrange multiplier.
            merit_weight = max(_MIN_MERIT_WEIGHT, 1.2 * multiplier, merit_weight / 2)
            merit = _merit(values, merit_weight)
            for fraction in (1.0, 0.4, 0.1):
                trial = knots + fraction * change * residuals.scale
                if _merit(found := residuals.at(trial), merit_weight) < merit:
                    knots, values = trial, found
                    break
            damping = max(damping / 3, 0.01) if fraction == 1.0 else damping * 1.5 / fraction**0.6
            closed = abs(values.defects).max() < _DEFECT_TOLERANCE
            settled = merit - _merit(values, merit_weight) < config.min_improvement * merit
            closing |= settled or iteration > config.improving_iterations
            outgrown = not closed and abs(knots[:, -1]).mean() > 1.25 * self.problem.path_model.step
            if (closing and closed) or outgrown or damping > 1e7 or merit_weight > 1e5:
                break
            if closing:
                damping = max(damping * 10, 10.0)
        return knots, values


def _knots(route: Route) -> Array:
    return np.column_stack([route.configurations, np.append(route.distances, 0.0)])


def _standing(problem: PlanningProblem) -> Leg:
    """The start, from where the first leg may steer at a standstill."""
    return Leg(0.0, np.zeros(1), problem.ends[:1])


def _spaced(problem: PlanningProblem, legs: list[Leg]) -> Route:
    """The start, and then the legs with a knot for each step of travel or swing of the wheel.

    Knots stay where they are if they can, since a tight place forgives no interpolation.
    """
    path_model = problem.path_model
    spaced = [_standing(problem)]
    for leg in legs:
        swings = (
            abs(np.diff(leg.configurations[:, path_model.steering], axis=0)) / path_model.max_angles
        )
        efforts = np.hypot(np.diff(leg.along) / path_model.step, swings.max(axis=1))
        known = np.append(0.0, np.cumsum(efforts))
        wanted = np.linspace(0.0, known[-1], max(round(known[-1]), 2) + 1)
        nearest = known[np.rint(np.interp(wanted, known, np.arange(len(known)))).astype(int)]
        wanted = np.where(abs(nearest - wanted) < 0.35 * wanted[1], nearest, wanted)
        along = np.interp(wanted, known, leg.along)
        spaced.append(Leg(leg.direction, along, interpolate(wanted, known, leg.configurations)))
    return Route.of(spaced)


def _merit(values: ResidualValues, merit_weight: float) -> float:
    """An exact penalty: the defects count by their size, not its square."""
    penalties = np.maximum(values.penalties, 0).ravel()
    squares = (values.costs**2).sum() + penalties @ penalties
    return float(squares + merit_weight * abs(values.defects).sum())


def _step(
    values: ResidualValues,
    jacobians: tuple[Array, Array, Array, Array],
    free: Array,
    damping: Array,
    defect_weight: float,
) -> tuple[Array, float]:
    """The change of the knots that minimises the linearised residuals, and the largest multiplier.

    This is an active-set Newton method, since which penalties count depends on the change.
    """
    defect_jacobians, cost_jacobians, penalty_jacobians, penalties = jacobians
    movable = np.hstack([free[:-1], free[1:]])[:, None]
    rows = (
        np.hstack([defect_weight * defect_jacobians, cost_jacobians, penalty_jacobians]) * movable
    )
    given = np.hstack([defect_weight * values.defects, values.costs, penalties])
    first = given.shape[1] - penalties.shape[1]
    always = _normal_equations(rows[:, :first], given[:, :first])
    change, now, active = np.zeros(free.shape), given, penalties > 0
    for _ in range(10):
        blocks, some = always.copy(), active.any(axis=1)  # most steps of a long route have none
        blocks[some] += _normal_equations(
            rows[some, first:] * active[some, :, None], penalties[some]
        )
        newton = _banded_solution(blocks, damping)
        then = given + (rows @ np.hstack([newton[:-1], newton[1:]])[..., None])[..., 0]
        if not (np.where(active, -then[:, first:], then[:, first:]) > 0.05).any():
            change, now = newton, then
            break
        # The sum is convex along the way there, so a line search goes as far as it falls.
        way = then - now
        slope = (now[:, :first] * way[:, :first]).sum()
        slope += (damping * change * (newton - change)).sum()
        curve = (way[:, :first] ** 2).sum() + (damping * (newton - change) ** 2).sum()
        met = np.nonzero((now[:, first:] > 0) | (then[:, first:] > 0))
        start, rise = now[:, first:][met], way[:, first:][met]
        hinged = np.maximum(start + _LINE_SEARCH[:, None] * rise, 0) @ rise
        falling = slope + curve * _LINE_SEARCH + hinged < 0
        part = _LINE_SEARCH[min(falling.sum(), len(_LINE_SEARCH) - 1)]
        change, now = change + part * (newton - change), now + part * way
        active = now[:, first:] > 0
    return change, 2 * defect_weight * float(abs(now[:, : values.defects.shape[1]]).max())


def _normal_equations(jacobians: Array, values: Array) -> Array:
    """For each step, the Hessian with the gradient as one more column."""
    augmented = np.concatenate([jacobians, values[..., None]], axis=2)
    blocks: Array = jacobians.transpose(0, 2, 1) @ augmented
    return blocks


def _banded_solution(blocks: Array, damping: Array) -> Array:
    """Where the sum of the steps' quadratics is least. NaN if rounding leaves no such place."""
    steps, size = len(blocks), blocks.shape[1] // 2
    rows = np.zeros((steps + 1, size, 3 * size))  # of each knot, from its own columns on
    rows[:-1, :, : 2 * size] = blocks[:, :size, :-1]
    rows[1:, :, :size] += blocks[:, size:, size:-1]
    knot, row, column = rows.strides
    bands = as_strided(rows, (steps + 1, size, 2 * size), (knot, row + column, column)).copy()
    bands[..., 0] += damping
    gradient = np.zeros((steps + 1, size))
    gradient[:-1] = blocks[:, :size, -1]
    gradient[1:] += blocks[:, size:, -1]
    _, change, failed = dpbsv(bands.reshape(-1, 2 * size).T, -gradient.ravel(), 1, overwrite_ab=1)
    return np.full(gradient.shape, np.nan) if failed else change.reshape(gradient.shape)
