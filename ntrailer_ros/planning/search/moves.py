"""The short moves that the search strings together.

Each aims at a steady turn. Forward, the wheel just goes to that turn's angle. In reverse the
chain would fold, so a linear-quadratic regulator about the turn does the steering.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.linalg import expm, solve_discrete_are

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.planning.path_model import RESERVE, PathModel, articulations

_TURNS = (-1.0, -0.5, -0.15, 0.0, 0.15, 0.5, 1.0)  # of the sharpest
_MARGIN = 0.95 * RESERVE  # of each limit; closing the gap between the trees takes some more


class Moves:
    """Move i goes in `directions[i]` for `steps` steps of `path_model.step`."""

    def __init__(self, path_model: PathModel, length: float) -> None:
        self._path_model = path_model
        self.steps = min(max(round(length / path_model.step), 2), 16)
        self.length = self.steps * path_model.step
        self._lock = _MARGIN * path_model.max_angle
        angles = np.linspace(-self._lock, self._lock, 81)
        turns, steady = _steady_turns(path_model, angles)
        straight = np.argmin(abs(path_model.rates(turns)[:, 2]))
        forward = _spread(straight, np.arange(len(angles)))
        reverse = _spread(straight, np.append(np.flatnonzero(steady), straight))
        self.directions = np.repeat([1.0, -1.0], [len(forward), len(reverse)])
        self._aims = _shape(turns[np.concatenate([forward, reverse])])
        self._gains = np.zeros_like(self._aims)
        self._gains[:, -1] = 1.0
        if path_model.units > 1:
            self._gains[len(forward) :] = [
                _reversing_gain(path_model, turn) for turn in turns[reverse]
            ]
        self._limits = _MARGIN * path_model.jackknife_angles(self.directions)

    def run(self, postures: Array, moves: Any, at_rest: Any) -> Array:
        """The postures along each move: (steps + 1, count, size). At rest, steering is free."""
        path_model = self._path_model
        aims, gains, distances = self._aims[moves], self._gains[moves], self.directions[moves]
        slew = path_model.max_slew * path_model.step
        path = np.empty((self.steps + 1, *postures.shape))
        path[0] = postures
        for step in range(self.steps):
            here = path[step]
            change = np.einsum("ij,ij->i", gains, aims - _shape(here))
            if step == 0:
                here[at_rest, -1] = np.clip(here[:, -1] + change, -self._lock, self._lock)[at_rest]
                change[at_rest] = 0.0
            angle = np.clip(here[:, -1] + np.clip(change, -slew, slew), -self._lock, self._lock)
            path[step + 1] = path_model.move(here, distances * path_model.step, angle)
        return path

    def keep_limits(self, path: Array, moves: Any) -> Any:
        """Whether each move keeps every articulation within its limit, or else reduces it."""
        bends = abs(articulations(path))
        within = (bends[1:] <= np.maximum(self._limits[moves], bends[0])).all(axis=(0, 2))
        return within & np.isfinite(path[-1]).all(axis=1)


def _shape(postures: Array) -> Array:
    """The articulations, then the steering angle."""
    return np.concatenate([articulations(postures), postures[..., -1:]], axis=-1)


def _spread(straight: Any, usable: Any) -> Any:
    ends = (usable.min(), straight, usable.max())
    return np.unique(np.rint(np.interp(_TURNS, (-1, 0, 1), ends)).astype(int))


def _steady_turns(path_model: PathModel, angles: Array) -> tuple[Array, Any]:
    """Where the chain settles at each steering angle, and whether that is fit to reverse in."""
    postures = np.zeros((len(angles), path_model.units + 3))
    postures[:, -1] = angles
    steps = min(math.ceil(5 * path_model.model.vehicle.length / path_model.step), 2000)
    controls = np.repeat(path_model.controls(path_model.step, angles, 0.0)[:, None], steps, axis=1)
    ends = path_model.model.rollout(
        path_model.states(postures), controls, 1.0, threads=1, on_singular="nan"
    )
    settled = np.isfinite(ends[:, -1]).all(axis=1)
    postures[settled, :-1] = ends[settled, -1, : path_model.units + 2]
    within = abs(articulations(postures)) < 0.8 * _MARGIN * path_model.jackknife_angles(-1)
    # With trailers, some lock must be left to come out of the turn again.
    spare = abs(angles) <= angles[-1] * (0.8 if path_model.units > 1 else 1.0)
    return postures, settled & within.all(axis=1) & spare


def _reversing_gain(path_model: PathModel, turn: Array) -> Array:
    """The change of steering angle in one step, per error in `_shape`."""
    size = path_model.units
    jacobian = path_model.jacobian(turn)
    bending = jacobian[2:-1] - jacobian[3:]
    system = np.zeros((size + 1, size + 1))  # the shape, then the change of angle
    # More articulation at one hitch is less yaw for every unit behind it.
    system[: size - 1, : size - 1] = -np.cumsum(bending[:, -2:2:-1], axis=1)[:, ::-1]
    system[: size - 1, size - 1] = bending[:, -1]
    system *= -path_model.step
    system[size - 1, size] = 1.0
    both = expm(system)
    a, b = both[:size, :size], both[:size, size:]
    weights = np.diag([*[1.0] * (size - 2), 8.0, 0.5])
    try:
        cost = solve_discrete_are(a, b, weights, np.eye(1))
    except (np.linalg.LinAlgError, ValueError):  # a hitch that the steering cannot reach
        return np.append(np.zeros(size - 1), 1.0)
    gain: Array = (b.T @ cost @ a)[0] / (1.0 + (b.T @ cost @ b)[0, 0])
    return gain
