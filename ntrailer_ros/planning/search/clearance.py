"""Fast, approximate room around a vehicle: discs in its bodies, looked up in a distance field.

Everything here is in the grid's own frame. `collision.py` has the last word on a plan.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import dijkstra

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.planning.maps.collision import Obstacles
from ntrailer_ros.planning.path_model import PathModel
from ntrailer_ros.vehicle.types import Body

SCALLOP = 0.0625  # of a body's width: no point of the body is further than this from its discs
_CELLS_PER_WIDTH = 12
_MAX_FIELD_CELLS = 2_500_000
_MAX_GUIDE_CELLS = 100_000
_MAX_DISCS_IN_LINE = 40


class Clearance:
    def __init__(
        self, path_model: PathModel, obstacles: Obstacles, check: Callable[[], None]
    ) -> None:
        self._path_model = path_model
        blocked, self.cell = _rescaled(obstacles, path_model.width / _CELLS_PER_WIDTH)
        check()
        self.field = _signed_distances(blocked) * self.cell
        check()
        bodies = [unit.body for unit in path_model.model.vehicle.units]
        discs = [(index, *disc) for index, body in enumerate(bodies) for disc in _discs(body)]
        units, self._x, self._y, self._radii = np.array(discs).T
        self._units = units.astype(int)
        self.discs = np.arange(len(discs))

    def around(self, postures: Array) -> Array:
        """The room around every disc: (..., discs)."""
        frames = [part[..., self._units] for part in self._frames(postures)]
        return self._room(frames, self.discs)

    def around_one(self, postures: Array, discs: Any) -> Array:
        """The room around one disc for each posture: (...)."""
        units = np.broadcast_to(self._units[discs], postures.shape[:-1])[..., None]
        frames = [np.take_along_axis(part, units, -1)[..., 0] for part in self._frames(postures)]
        return self._room(frames, discs)

    def _frames(self, postures: Array) -> list[Array]:
        x, y, yaw = np.moveaxis(
            self._path_model.model.poses(self._path_model.states(postures)), -1, 0
        )
        return [x, y, np.cos(yaw), np.sin(yaw)]

    def _room(self, frames: list[Array], discs: Any) -> Array:
        x, y, cosine, sine = frames
        ahead, left = self._x[discs], self._y[discs]
        points = np.stack([y + sine * ahead + cosine * left, x + cosine * ahead - sine * left])
        points /= self.cell
        distances = ndimage.map_coordinates(self.field, points, order=1, mode="nearest")
        room: Array = distances - self._radii[discs]
        return room


class Guide:
    """How far the middle of the last unit is from a place, around the obstacles.

    The unit is taken as a disc that fits in its body, so infinity means that there is no way.
    """

    def __init__(self, path_model: PathModel, clearance: Clearance) -> None:
        self._path_model = path_model
        body = path_model.model.vehicle.units[-1].body
        self._middle = complex((body.front + body.rear) / 2, body.y)
        radius = min(body.width, body.front - body.rear) / 2
        wide = clearance.field >= radius - clearance.cell
        fewest = math.ceil(math.sqrt(wide.size / _MAX_GUIDE_CELLS))
        self._pool = max(fewest, int(0.7 * radius / clearance.cell))
        self._cell = clearance.cell
        passable = pooled(wide, self._pool)
        self._shape = passable.shape
        self._graph = _neighbours(passable) * (self._cell * self._pool)

    def distances_to(self, posture: Array) -> Array:
        """A table to be indexed by `places`."""
        table: Array = dijkstra(self._graph, directed=False, indices=int(self.places(posture)))
        return table

    def places(self, postures: Array) -> Any:
        x, y, yaw = self._path_model.model.poses(self._path_model.states(postures))[..., -1, :].T
        middle = (x + 1j * y + self._middle * np.exp(1j * yaw)) / self._cell
        corner = np.rint([middle.imag, middle.real]).astype(int)
        return np.ravel_multi_index(tuple(corner // self._pool), self._shape, mode="clip")


def _discs(body: Body) -> list[tuple[float, float, float]]:
    """x, y and radius of discs inside a body: a row along its middle and one in each corner."""
    length = body.front - body.rear
    radius = min(length, body.width) / 2
    count = min(math.ceil(abs(length - body.width) / radius) + 1, _MAX_DISCS_IN_LINE)
    xs = np.linspace(body.rear + radius, body.front - radius, count)
    ys = body.y + np.linspace(-1, 1, count) * (body.width / 2 - radius)
    small = radius / 4
    corners = [
        (x, body.y + side * (body.width / 2 - small), small)
        for x in (body.rear + small, body.front - small)
        for side in (-1, 1)
    ]
    return [(x, y, radius) for x, y in zip(xs, ys, strict=True)] + corners


def _rescaled(obstacles: Obstacles, wanted: float) -> tuple[Any, float]:
    """The blocked cells at about the wanted size, as far as memory allows, and that size."""
    blocked, cell = obstacles.blocked, obstacles.grid.resolution
    crowding = math.sqrt(blocked.size / _MAX_FIELD_CELLS)
    merge = max(math.ceil(crowding), int(wanted / 2 / cell))
    if merge > 1:
        return pooled(blocked, merge), cell * merge
    split = max(min(math.ceil(cell / wanted), int(1 / crowding)), 1)
    return blocked.repeat(split, axis=0).repeat(split, axis=1), cell / split


def pooled(cells: Any, size: int) -> Any:
    """Whether any cell is set in each square of `size` cells."""
    merged = np.zeros([-(-count // size) for count in cells.shape], bool)
    for row, column in np.ndindex(size, size):
        part = cells[row::size, column::size]
        merged[: part.shape[0], : part.shape[1]] |= part
    return merged


def _signed_distances(blocked: Any) -> Array:
    """In cells, at the cells' corners, where the distance to a square is that to a corner."""
    ring = np.pad(blocked, 1, constant_values=True)
    touching = np.stack([ring[:-1, :-1], ring[:-1, 1:], ring[1:, :-1], ring[1:, 1:]])
    outside = ndimage.distance_transform_edt(~touching.any(axis=0))
    # Inside an obstacle only the way out matters, so a cheaper measure will do.
    distances: Array = outside - ndimage.distance_transform_cdt(touching.all(axis=0))
    return distances


def _neighbours(passable: Any) -> Any:
    """The graph that joins each passable cell to the eight around it."""
    index = np.pad(np.where(passable, np.arange(passable.size).reshape(passable.shape) + 1, 0), 1)
    here = index[1:-1, 1:-1]
    edges = []
    for up, right in ((0, 1), (1, -1), (1, 0), (1, 1)):
        there = np.roll(index, (-up, -right), (0, 1))[1:-1, 1:-1]
        both = (here > 0) & (there > 0)
        edges.append((np.full(both.sum(), math.hypot(up, right)), here[both] - 1, there[both] - 1))
    lengths, sources, targets = map(np.concatenate, zip(*edges, strict=True))
    return sparse.csr_matrix((lengths, (sources, targets)), shape=(passable.size,) * 2)
