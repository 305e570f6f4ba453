"""A run's envelope: the area that its bodies cover, from as few states as a tolerance allows."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.geometry.se2 import interpolate
from ntrailer_ros.geometry.swept_area import sweep_by_hulls, union_without_slivers
from ntrailer_ros.model.model import Model
from ntrailer_ros.model.outlines import body_corners

FINEST = 5e-5  # the tolerance, as a share of the vehicle's length: 1 mm in 20 m
MAX_FILLED = 1_000_000  # placements of a body, which bound the time and memory


def key_states(
    model: Model, states: Array, max_bodies: int, finest: float | None = None
) -> tuple[Array, float]:
    """States between which every body corner moves straight, and to within how many metres.

    Dense runs are thinned and sparse ones filled in. The tolerance grows from `finest` on a run
    with so many bends that it would need more than `max_bodies` placements of a body.
    """
    return next(key_states_within(model, states, [max_bodies], finest))


def key_states_within(
    model: Model, states: Array, limits: Iterable[int], finest: float | None = None
) -> Iterator[tuple[Array, float]]:
    """`key_states` for each of several values of `max_bodies`, in the time of one."""
    states, least = _fill_in(model, states, finest or FINEST * model.vehicle.length)
    errors = _errors_if_dropped(body_corners(model, states).reshape(len(states), -1), least)
    for budget in (limit // len(model.vehicle.units) for limit in limits):
        needed = np.partition(errors, -budget)[-budget] if len(states) > budget else 0.0
        tolerance = max(least, float(needed))
        yield states[errors > tolerance], tolerance


def envelope_of(model: Model, states: Array, tolerance: float) -> Any:
    """The union of every body's sweep through `key_states`: a Polygon or a MultiPolygon."""
    poses, units, area = model.poses(states), model.vehicle.units, None
    for index in range(-1, len(units) - 1):  # the last unit and the first cover most of the rest
        area = sweep_by_hulls(units[index].body.rectangle, poses[:, index], area)
    return union_without_slivers([area], tolerance)


def _fill_in(model: Model, states: Array, tolerance: float) -> tuple[Array, float]:
    """Add states on the arc from each tractor pose to the next, where the chord is too far off."""
    steps = np.diff(states, axis=0)
    turn = np.abs(steps[:, model.yaws]).max(axis=1)
    travel = np.hypot(steps[:, 0], steps[:, 1]) + turn * model.vehicle.length
    needed = np.sqrt(travel * turn / (8 * tolerance))
    excess = max(1.0, needed.sum() * len(model.vehicle.units) / MAX_FILLED)
    parts = np.maximum(np.ceil(needed / excess - 0.2), 1).astype(int)
    row = np.repeat(np.arange(len(steps)), parts)
    fraction = (np.arange(len(row)) - (np.cumsum(parts) - parts)[row]) / parts[row]
    filled = states[row] + fraction[:, None] * steps[row]
    filled[:, :3] = interpolate(states[row, :3], states[row + 1, :3], fraction)
    return np.vstack([filled, states[-1:]]), tolerance * excess**2


def _errors_if_dropped(corners: Array, tolerance: float) -> Array:
    """Douglas-Peucker with cuts at the middle: each row gets the error that made it a cut."""
    errors = np.zeros(len(corners))
    errors[[0, -1]] = np.inf
    first, last = np.array([0]), np.array([len(corners) - 1])
    while (inner := last - first > 1).any():
        first, last = first[inner], last[inner]
        counts = last - first
        starts = np.cumsum(counts) - counts
        piece = np.repeat(np.arange(len(first)), counts)
        offset = corners[np.arange(len(piece)) + (first - starts)[piece]] - corners[first][piece]
        chord = corners[last] - corners[first]
        squared = np.maximum(np.einsum("pc,pc->p", chord, chord), 1e-30)
        chord = chord[piece]
        along = np.clip(np.einsum("pc,pc->p", offset, chord) / squared[piece], 0, 1)
        offset -= along[:, None] * chord
        squares = offset[:, 0::2] ** 2 + offset[:, 1::2] ** 2
        worst = np.sqrt(np.maximum.reduceat(squares.ravel(), starts * squares.shape[1]))
        too_far = worst > tolerance
        first, last = first[too_far], last[too_far]
        middle = (first + last) // 2
        errors[middle] = np.minimum(worst[too_far], np.minimum(errors[first], errors[last]))
        first, last = np.concatenate([first, middle]), np.concatenate([middle, last])
    return errors
