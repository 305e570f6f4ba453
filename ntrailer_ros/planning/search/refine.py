"""Turning a rough route into one that the vehicle can drive: smooth, short and clear of things.

This is multiple shooting, which the instability of reversing does not trouble. A *knot* is a
posture and the distance to the next one. Every residual depends on two neighbouring knots only,
so each Gauss-Newton step solves one banded system.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import solveh_banded

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.planning.path_model import RESERVE, PathModel, articulations
from ntrailer_ros.planning.route import Route
from ntrailer_ros.planning.search.clearance import Clearance

_PARTS = np.array([1, 3, 5]) / 6  # where in each step the discs are checked
_WATCHED = 6  # discs per step, those with the least room
_COMFORT = 0.3  # vehicle widths of room that are worth a detour
_ESCAPE = 0.01  # metres of room that a metre of travel wins
_EXACT = 3e3  # the weight that makes an equation of a residual
_ROUNDS = 8
_FIRM = 30.0  # the weight of a limit
_BROKEN = 4.0  # a limit's residual that no reserve makes up for
_PRICE = 60.0  # the least that a unit of defect costs in the merit
_NUDGE = 1e-6


def refine(
    path_model: PathModel,
    clearance: Clearance,
    rough: Route,
    ends: tuple[Array, Array],
    margin: float,
    check: Callable[[], None],
) -> Route | None:
    """A route between two postures that is near `rough`, or None if its gap does not close."""
    best, route = None, rough
    for _ in range(_ROUNDS):
        legs = route.legs(shortest=0.5 * path_model.step * (best is not None))
        spaced = Route.of(leg.resampled(path_model.step) for leg in legs)
        route, closed = _Problem(path_model, clearance, spaced, ends, margin).solve(check)
        if closed:
            best = route
            # A leg that has shrunk to nothing only costs a stop.
            if len(route.legs(shortest=0.5 * path_model.step)) in (0, len(legs)):
                break
        elif best or route.length < 1.1 * spaced.length:
            break  # only a route that is growing has any use for more knots
    return best


class _Problem:
    def __init__(
        self,
        path_model: PathModel,
        clearance: Clearance,
        route: Route,
        ends: tuple[Array, Array],
        margin: float,
    ) -> None:
        self._path_model, self._clearance = path_model, clearance
        self._directions = np.sign(route.distances)
        self._knots = np.column_stack([route.postures, np.append(route.distances, 0.0)])
        self._scale = np.array(
            [path_model.width] * 2 + [1.0] * (path_model.units + 1) + [path_model.width]
        )
        self._ends = np.zeros_like(self._knots)
        self._pinned = np.zeros(self._knots.shape, bool)
        for row, posture in zip((0, -1), ends, strict=True):
            self._ends[row, :-1], self._pinned[row, :-2] = posture, True
        self._ends[-1, 2:-2] += math.tau * round((route.postures[-1, 2] - ends[1][2]) / math.tau)
        self._pinned[np.append(self._directions == 0, True), -1] = True
        self._knots[self._pinned] = self._ends[self._pinned]
        self._bend_limits = RESERVE * path_model.jackknife_angles(self._directions)
        # A chain that starts beyond the reserve needs some way to come back within it.
        along = np.cumsum(abs(route.distances))[:, None]
        self._bend_limits = np.maximum(
            self._bend_limits, abs(articulations(ends[0])) - 0.02 * along / path_model.width
        )
        # Likewise, a vehicle beside a wall only gets away from it little by little.
        first, last = (clearance.around(posture).min() for posture in ends)
        tight = np.minimum(first + _ESCAPE * along, last + _ESCAPE * (along[-1] - along))
        self._margin = np.minimum(margin, tight)
        # The follower needs a calm last stretch to settle on.
        self._calm = 1 + 3 * np.exp((along - along[-1]) / (0.4 * path_model.model.vehicle.length))
        self._equations = path_model.units + 2
        self._smooth = self._equations + 3 + path_model.units - 1

    def solve(self, check: Callable[[], None]) -> tuple[Route, bool]:
        """The best route found, and whether it obeys the model."""
        knots, damping, price = self._knots, 0.3, _PRICE
        closed = outgrown = False
        for iteration in range(40):
            check()
            values, jacobian = self._linearised(knots, self._tightest(knots))
            if not np.isfinite(jacobian).all():
                break
            try:
                change, expected = self._step(values, jacobian, damping)
            except np.linalg.LinAlgError:  # next to a singular state
                break
            # The step only lowers the merit if a defect costs more than its Lagrange multiplier.
            multiplier = 2 * _EXACT * abs(expected[:, : self._equations]).max()
            price = max(_PRICE, 1.2 * multiplier, price / 2)
            merit = self._merit(values, price)
            for fraction in (1.0, 0.5, 0.2, 0.05):
                trial = knots + fraction * change
                found = self._residuals(trial[:-1], trial[1:], self._tightest(trial))
                if self._merit(found, price) < merit:
                    knots, values = trial, found
                    break
            damping = max(damping / 3, 0.01) if fraction == 1.0 else damping * 2 / fraction
            closed = abs(values[:, : self._equations]).max() < 2e-4 * _EXACT
            settled = merit - self._merit(values, price) < 0.004 * merit
            outgrown = not closed and abs(knots[:, -1]).mean() > 1.25 * self._path_model.step
            if (settled and closed) or outgrown or damping > 1e6:
                break
            if settled or iteration > 20:  # no more improving: only close the gaps
                damping = max(damping * 4, 3.0)
        lengths = np.maximum(knots[:-1, -1] * self._directions, 1e-6)
        # Pressed against its limits, a route keeps small defects, which the follower takes up.
        usable = closed or (
            not outgrown and abs(values[:, : self._equations]).max() < 1.5e-3 * _EXACT
        )
        usable = usable and values[:, self._smooth :].max() < _BROKEN
        return Route(knots[:, :-1], lengths * self._directions), bool(usable)

    def _tightest(self, knots: Array) -> tuple[Array, Any]:
        """For each step, the discs to watch and where in the step."""
        postures = knots[:, None, :-1]
        inside = postures[:-1] + _PARTS[:, None] * np.diff(postures, axis=0)
        room = self._clearance.around(np.nan_to_num(inside))
        tightest = np.argpartition(room.reshape(len(room), -1), _WATCHED, axis=1)[:, :_WATCHED]
        parts, discs = np.divmod(tightest, room.shape[-1])
        return _PARTS[parts][..., None], discs

    def _residuals(self, first: Array, second: Array, watched: tuple[Array, Any]) -> Array:
        """For each step: the model's equations, then costs, then limits (broken where positive)."""
        path_model = self._path_model
        here, there, distance = first[..., :-1], second[..., :-1], first[..., -1]
        defects = (path_model.move(here, distance, there[..., -1]) - there)[..., :-1] / self._scale[
            :-2
        ]
        moving = abs(self._directions)[:, None]
        length = (distance * self._directions / path_model.step)[..., None]
        turn = (there[..., -1:] - here[..., -1:]) * moving / (path_model.max_slew * path_model.step)
        angles = np.stack([here[..., -1], there[..., -1]], axis=-1) / path_model.max_angle
        bends = articulations(there)
        inside = here[..., None, :] + watched[0] * (there - here)[..., None, :]
        room = self._clearance.around_one(inside, watched[1]) / path_model.width
        parts = (
            _EXACT * defects,
            0.4 * (length + 0.5 * moving),
            1.0 * turn * self._calm,
            0.15 * angles.mean(axis=-1, keepdims=True) * self._calm,
            0.2 * bends,
            _FIRM * (abs(angles) - RESERVE),
            _FIRM * (abs(bends) - self._bend_limits),
            _FIRM * (0.03 - length) * moving,
            _FIRM * (length - 1.5),
            0.2 * _FIRM * (abs(turn) - 1.5 * length - 0.1),
            2.0 * (_COMFORT - room),
            _FIRM * (self._margin / path_model.width - room),
        )
        return np.concatenate(parts, axis=-1)

    def _linearised(self, knots: Array, watched: tuple[Array, Any]) -> tuple[Array, Array]:
        """The residuals (steps, k), and their derivatives by both knots (steps, k, 2 size)."""
        size = knots.shape[1]
        nudges = np.eye(2 * size + 1, 2 * size, -1)[:, None] * np.tile(self._scale, 2) * _NUDGE
        pairs = np.hstack([knots[:-1], knots[1:]]) + nudges
        values = self._residuals(pairs[..., :size], pairs[..., size:], watched)
        jacobian = np.moveaxis(values[1:] - values[0], 0, -1) / _NUDGE
        free = ~np.hstack([self._pinned[:-1], self._pinned[1:]])
        return values[0], np.ascontiguousarray(jacobian * free[:, None])

    def _merit(self, values: Array, price: float) -> float:
        """An exact penalty: the equations count by their size, not its square."""
        costs = (values[:, self._equations : self._smooth] ** 2).sum()
        limits = (np.maximum(values[:, self._smooth :], 0) ** 2).sum()
        defects = abs(values[:, : self._equations]).sum() / _EXACT
        return float(costs + limits + price * defects)

    def _step(self, values: Array, jacobian: Array, damping: float) -> tuple[Array, Array]:
        """The change of the knots, and the residuals that it should give.

        It minimises the linearised residuals, taking in each limit that it would break.
        """
        active = values > 0
        active[:, : self._smooth] = True
        for _ in range(4):
            change = _least_squares(jacobian * active[..., None], values, damping)
            pairs = np.hstack([change[:-1], change[1:]])
            expected = values + (jacobian @ pairs[..., None])[..., 0]
            broken = expected > 0.02
            if not (broken & ~active).any():
                break
            active |= broken
        return change * self._scale, expected


def _least_squares(jacobian: Array, values: Array, damping: float) -> Array:
    steps, size = len(jacobian), jacobian.shape[2] // 2
    transposed = jacobian.transpose(0, 2, 1)
    blocks, slopes = transposed @ jacobian, (transposed @ values[..., None])[..., 0]
    bands, gradient = np.zeros((2 * size, steps + 1, size)), np.zeros((steps + 1, size))
    for column in range(2 * size):
        knots = slice(column // size, column // size + steps)
        bands[: 2 * size - column, knots, column % size] += blocks[:, column:, column].T
        gradient[knots, column % size] += slopes[:, column]
    bands[0] += damping
    change: Array = solveh_banded(bands.reshape(2 * size, -1), -gradient.ravel(), lower=True)
    return change.reshape(steps + 1, size)
