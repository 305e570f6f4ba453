"""The exact test of the bodies' rectangles against a map's square cells."""

import math
from typing import NamedTuple

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.geometry.grid import Grid
from ntrailer_ros.geometry.polyline import interpolate
from ntrailer_ros.geometry.se2 import compose, invert, rotate, transform_points
from ntrailer_ros.model.model import Model
from ntrailer_ros.model.outlines import body_corners

_POSES_AT_ONCE = 48
_CELLS_AT_ONCE = 4096


class Contact(NamedTuple):
    """The row of a run, and the index of the unit, that first comes too near an obstacle."""

    row: int
    unit: int


class CollisionChecker:
    """Measures exact gaps between a vehicle's bodies and a map's blocked cells or its edge."""

    def __init__(self, grid: Grid, allow_unknown: bool = False) -> None:
        self.grid = grid
        self.blocked = grid.blocked(allow_unknown)
        self._grid_T_map = invert(grid.origin)
        # A body that meets an obstacle either meets a cell on its rim or lies wholly inside it.
        ring = np.pad(self.blocked, 1, constant_values=True)
        enclosed = ring[:-2, 1:-1] & ring[2:, 1:-1] & ring[1:-1, :-2] & ring[1:-1, 2:]
        self._rim = self.blocked & ~enclosed

    def gaps(self, model: Model, states: Array, reach: float) -> Array:
        """Each body's gap in metres, up to `reach`: (rows, units). Negative where it overlaps."""
        poses = compose(self._grid_T_map, model.poses(states))
        gaps = np.empty(poses.shape[:2])
        for index, unit in enumerate(model.vehicle.units):
            body = unit.body
            half = ((body.front - body.rear) / 2, body.width / 2)
            centres = compose(poses[:, index], (*body.rectangle.centre, 0.0))
            for first in range(0, len(centres), _POSES_AT_ONCE):
                rows = slice(first, first + _POSES_AT_ONCE)
                gaps[rows, index] = self._rectangle_gaps(centres[rows], half, reach)
        return gaps

    def first_contact(
        self, model: Model, states: Array, margin: float | Array = 0.0
    ) -> Contact | None:
        """The first of the states at which a body has a gap below `margin`, one or (rows,)."""
        wanted = np.broadcast_to(margin, len(states))[:, None]
        for first in range(0, len(states), 16 * _POSES_AT_ONCE):
            rows = slice(first, first + 16 * _POSES_AT_ONCE)
            gaps = self.gaps(model, states[rows], float(wanted[rows].max()))
            for row, unit in np.argwhere(gaps < wanted[rows]).tolist():
                return Contact(first + row, unit)
        return None

    def least_gap(self, model: Model, states: Array, margins: Array, reach: float) -> float | None:
        """The least gap up to `reach` along a run, or None if that is anywhere below a margin.

        The run is bisected until the gaps at the ends of each piece prove that all of it is clear.
        """
        rows = np.arange(len(states), dtype=float)
        moves = np.linalg.norm(np.diff(body_corners(model, states), axis=0), axis=-1)
        swept = np.append(0.0, np.cumsum(moves.max(axis=(1, 2), initial=0.0) + 1e-12))
        stride = max(4 * reach, swept[-1] / 500)

        def sample(places: Array) -> Array:
            """The place, the gap and the margin."""
            between = interpolate(np.interp(places, swept, rows), rows, states)
            gaps = self.gaps(model, between, reach + stride).min(axis=1)
            return np.column_stack([places, gaps, np.interp(places, swept, margins)])

        samples = sample(np.linspace(0.0, swept[-1], math.ceil(swept[-1] / stride) + 1))
        while True:
            places, gaps, wanted = samples.T
            if (gaps < wanted).any():
                return None
            lengths, least = np.diff(places), np.minimum(wanted[:-1], wanted[1:])
            unsure = gaps[:-1] + gaps[1:] - lengths < 2 * least
            unsure &= lengths > np.maximum(least, 1e-4)
            if not unsure.any():
                return min(float(gaps.min()), reach)
            middles = sample((places[:-1] + lengths / 2)[unsure])
            samples = np.insert(samples, np.flatnonzero(unsure) + 1, middles, axis=0)

    def contains(self, points: Array) -> bool:
        """Whether all points (k, 2) are on the map."""
        local = transform_points(self._grid_T_map, points)
        return bool(((local >= 0) & (local <= self.grid.extent)).all())

    def _rectangle_gaps(self, centres: Array, half: tuple[float, float], reach: float) -> Array:
        """The gaps of one body, with half sides `half`, at poses of its centre on the grid."""
        cell = self.grid.resolution
        cosine, sine = np.cos(centres[:, 2:]), np.sin(centres[:, 2:])
        spans = np.hstack([abs(cosine), abs(sine)]) * half[0]
        spans += np.hstack([abs(sine), abs(cosine)]) * half[1]
        low, high = centres[:, :2] - spans, centres[:, :2] + spans
        gaps: Array = np.minimum(np.minimum(low, self.grid.extent - high).min(axis=1), reach)

        last = np.array(self.blocked.shape[::-1]) - 1
        column, row = np.clip(centres[:, :2] / cell, 0, last).astype(int).T
        gaps[self.blocked[row, column]] = -min(half)

        left, bottom = np.clip((low.min(axis=0) - reach) / cell - 1, 0, last).astype(int)
        right, top = np.clip((high.max(axis=0) + reach) / cell + 1, 0, last).astype(int)
        window = self._rim[bottom : top + 1, left : right + 1]
        rows, columns = np.divmod(np.flatnonzero(window), window.shape[1])
        slanted = (abs(cosine) + abs(sine)) * cell / 2
        for first in range(0, len(rows), _CELLS_AT_ONCE):
            some = slice(first, first + _CELLS_AT_ONCE)
            dx = (columns[some] + left + 0.5) * cell - centres[:, :1]
            dy = (rows[some] + bottom + 0.5) * cell - centres[:, 1:2]
            along, across = rotate(cosine, -sine, (dx, dy))
            on_body = np.maximum(abs(along) - half[0], abs(across) - half[1]) - slanted
            on_grid = np.maximum(abs(dx) - spans[:, :1], abs(dy) - spans[:, 1:]) - cell / 2
            apart = np.maximum(on_body, on_grid)
            # That is the separation along four axes, which between two corners is short of the
            # gap by up to a factor of sqrt(2). So any cell that may be the nearest is measured.
            near = np.nonzero(
                (apart > 0) & (apart < np.minimum(1.5 * apart.min(axis=1), gaps)[:, None])
            )
            turned = cosine[near[0]], sine[near[0]]
            apart[near] = _corner_distances(dx[near], dy[near], *turned, half, cell / 2)
            gaps = np.minimum(gaps, apart.min(axis=1))
        return gaps


def _corner_distances(
    dx: Array, dy: Array, cosine: Array, sine: Array, half: tuple[float, float], side: float
) -> Array:
    """From rectangles to squares at (dx, dy) that they do not meet: a corner of one is nearest.

    The general `rectangle_gaps` gives the same, but makes a collision check half as slow again.
    """
    ahead, left = np.array([[1, 1, -1, -1], [1, -1, 1, -1]])
    along, across = rotate(cosine, -sine, (dx[:, None] + side * ahead, dy[:, None] + side * left))
    x, y = rotate(cosine, sine, (half[0] * ahead, half[1] * left))
    beyond = (
        np.hstack([abs(along) - half[0], abs(x - dx[:, None]) - side]),
        np.hstack([abs(across) - half[1], abs(y - dy[:, None]) - side]),
    )
    distances: Array = np.hypot(*np.maximum(beyond, 0)).min(axis=1)
    return distances


def filled_in(model: Model, states: Array, spacing: float) -> tuple[Array, Array]:
    """States so close that no corner moves more than `spacing`, and their fractional rows."""
    moves = np.linalg.norm(np.diff(body_corners(model, states), axis=0), axis=-1).max(axis=(1, 2))
    counts = np.concatenate([[0.0], np.cumsum(np.maximum(np.ceil(moves / spacing), 1))])
    whole = np.arange(len(states), dtype=float)
    rows = np.interp(np.arange(math.floor(counts[-1]) + 1), counts, whole)
    return interpolate(rows, whole, states), rows
