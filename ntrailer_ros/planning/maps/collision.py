"""The exact test of the bodies' rectangles against a map's square cells."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.model.model import Model
from ntrailer_ros.model.outlines import body_corners
from ntrailer_ros.model.se2 import compose, invert, rotate, transform_points
from ntrailer_ros.planning.maps.grid import Grid

_POSES_AT_ONCE = 48
_CELLS_AT_ONCE = 4096


class Contact(NamedTuple):
    row: int
    unit: int


class Obstacles:
    """A map's blocked cells. Everything outside the map is blocked too."""

    def __init__(self, grid: Grid, allow_unknown: bool = False) -> None:
        self.grid = grid
        self.blocked = grid.blocked(allow_unknown)
        self._grid_T_map = invert(grid.origin)
        # A body that meets an obstacle either meets a cell on its rim or lies wholly inside it.
        ring = np.pad(self.blocked, 1, constant_values=True)
        enclosed = ring[:-2, 1:-1] & ring[2:, 1:-1] & ring[1:-1, :-2] & ring[1:-1, 2:]
        self._rim = self.blocked & ~enclosed

    def gaps(self, model: Model, states: Array, reach: float) -> Array:
        """The room around each body, up to `reach`: (rows, units). Negative where it overlaps.

        This is the separation along the body's and the grid's axes: the true distance between
        an edge and a corner, and at least 0.7 of it between two corners.
        """
        poses = compose(self._grid_T_map, model.poses(states))
        gaps = np.empty(poses.shape[:2])
        for index, unit in enumerate(model.vehicle.units):
            body = unit.body
            half = ((body.front - body.rear) / 2, body.width / 2)
            centres = compose(poses[:, index], ((body.front + body.rear) / 2, body.y, 0.0))
            for first in range(0, len(centres), _POSES_AT_ONCE):
                rows = slice(first, first + _POSES_AT_ONCE)
                gaps[rows, index] = self._rectangle_gaps(centres[rows], half, reach)
        return gaps

    def first_contact(
        self, model: Model, states: Array, margin: float | Array = 0.0
    ) -> Contact | None:
        """The first of the states at which a body has less room than `margin`, one or (rows,)."""
        wanted = np.broadcast_to(margin, len(states))[:, None]
        for first in range(0, len(states), 16 * _POSES_AT_ONCE):
            rows = slice(first, first + 16 * _POSES_AT_ONCE)
            gaps = self.gaps(model, states[rows], float(wanted[rows].max()))
            for row, unit in np.argwhere(gaps < wanted[rows]).tolist():
                return Contact(first + row, unit)
        return None

    def holds(self, points: Array) -> bool:
        """Whether all points (k, 2) are on the map."""
        local = transform_points(self._grid_T_map, points)
        return bool(((local >= 0) & (local <= self.grid.extent)).all())

    def _rectangle_gaps(self, centres: Array, half: tuple[float, float], reach: float) -> Array:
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
        rows, columns = np.nonzero(self._rim[bottom : top + 1, left : right + 1])
        slanted = (abs(cosine) + abs(sine)) * cell / 2
        for first in range(0, len(rows), _CELLS_AT_ONCE):
            some = slice(first, first + _CELLS_AT_ONCE)
            dx = (columns[some] + left + 0.5) * cell - centres[:, :1]
            dy = (rows[some] + bottom + 0.5) * cell - centres[:, 1:2]
            along, across = rotate(cosine, -sine, (dx, dy))
            on_body = np.maximum(abs(along) - half[0], abs(across) - half[1]) - slanted
            on_grid = np.maximum(abs(dx) - spans[:, :1], abs(dy) - spans[:, 1:]) - cell / 2
            gaps = np.minimum(gaps, np.maximum(on_body, on_grid).min(axis=1))
        return gaps


def filled_in(model: Model, states: Array, spacing: float) -> tuple[Array, Array]:
    """States so close that no corner moves more than `spacing`, and their fractional rows."""
    moves = np.linalg.norm(np.diff(body_corners(model, states), axis=0), axis=-1).max(axis=(1, 2))
    counts = np.concatenate([[0.0], np.cumsum(np.maximum(np.ceil(moves / spacing), 1))])
    whole = np.arange(len(states), dtype=float)
    rows = np.interp(np.arange(math.floor(counts[-1]) + 1), counts, whole)
    return interpolate(rows, whole, states), rows


def interpolate(wanted: Array, known: Array, values: Array) -> Array:
    """`np.interp` for each column of `values`."""
    return np.stack([np.interp(wanted, known, column) for column in values.T], axis=-1)
