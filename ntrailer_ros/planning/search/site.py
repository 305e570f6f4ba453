"""What the search derives from a map alone. It is kept between goals."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import dijkstra

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.geometry.distance_field import DistanceField
from ntrailer_ros.geometry.grid import pooled
from ntrailer_ros.geometry.se2 import invert, transform_points
from ntrailer_ros.planning.config import CorridorConfig
from ntrailer_ros.planning.maps.collision import CollisionChecker
from ntrailer_ros.planning.path_model import PathModel
from ntrailer_ros.planning.search.clearance import ClearanceChecker, clearance_checker

_MAX_FIELD_CELLS = 4_000_000
_AROUND = [(up, right) for up in (-1, 0, 1) for right in (-1, 0, 1) if up or right]


class Site:
    """One map's distance fields for one vehicle, and a coarse graph of its free space.

    The graph is for a disc that fits in the last unit's body, so an infinite distance on it means
    that there is no way. Places are in the grid's frame. The fields of an `earlier` site are
    updated where its map differs, as by a live obstacle.
    """

    def __init__(
        self,
        path_model: PathModel,
        obstacles: CollisionChecker,
        config: CorridorConfig,
        earlier: Site | None,
    ) -> None:
        self._path_model, self._config = path_model, config
        self._blocked, self._resolution = obstacles.blocked, obstacles.grid.resolution
        self._checkers: dict[bool, ClearanceChecker] = {}
        # The last field of each cell size, with the cells that it was made from.
        self._fields: dict[float, tuple[Any, DistanceField]] = {}
        if earlier and earlier._resolution == self._resolution:
            self._fields = earlier._fields if earlier._blocked.shape == self._blocked.shape else {}
        body = path_model.model.vehicle.units[-1].body
        self._radius = min(body.width, body.front - body.rear) / 2

    def is_of(self, obstacles: CollisionChecker) -> bool:
        same_size = obstacles.grid.resolution == self._resolution
        return same_size and np.array_equal(obstacles.blocked, self._blocked)

    def checker(self, fine: bool = False) -> ClearanceChecker:
        if fine not in self._checkers:
            blocked, cell = self._resampled(fine)
            before, field = self._fields.get(cell, (None, None))
            field = field.updated(before, blocked) if field else DistanceField.of(blocked, cell)
            self._fields[cell] = blocked, field
            self._checkers[fine] = clearance_checker(self._path_model, field, fine)
        return self._checkers[fine]

    def cells(self, points: Array) -> Any:
        """The graph's cell of each point (k, 2)."""
        field, pool = self.checker(), self._pool
        columns, rows = ((points / field.cell + 0.5) / pool).astype(int).T
        shape = [-(-count // pool) for count in field.distances.shape]
        return np.ravel_multi_index((rows, columns), shape, mode="clip")

    def joins(self, points: Array) -> bool:
        """Whether the disc can move between those of the points (k, 2) at which it fits."""
        places = np.rint(points[:, ::-1] / self.checker().cell).astype(int).T
        regions = self._regions.take(np.ravel_multi_index(places, self._regions.shape, "clip"))
        return len(set(regions.tolist()) - {0}) <= 1

    def distances_to(self, points: Array) -> Array:
        """The metres from every cell to each of the points: (k, cells)."""
        tables: Array = dijkstra(self._graph, indices=self.cells(points))
        return tables

    def corridor_to(self, pose: Array, turning_radius: float | None) -> Array:
        """The cost from every cell to a pose. With a radius, the vehicle arrives forward.

        A barrier just ahead of the pose sends the way round to its back, and the turning circle
        on each side of it is slow ground. So a search in the plane takes account of the heading.
        """
        config, graph = self._config, self._roomy_graph
        if turning_radius is not None:
            cell = self._pool * self.checker().cell
            ahead, left = transform_points(invert(pose), self._centres[0]).T
            in_circle = np.hypot(ahead, abs(left) - turning_radius) < turning_radius - cell
            in_barrier = (abs(ahead - 2 * cell) < cell) & (abs(left) < 2 * turning_radius + cell)
            factors = 1 + config.turning_circle * in_circle + config.barrier * in_barrier
            edges = graph.data * factors[graph.indices], graph.indices, graph.indptr
            graph = sparse.csr_matrix(edges, graph.shape)
        table: Array = dijkstra(graph, indices=self.cells(pose[None, :2]))[0]
        return table

    def _resampled(self, fine: bool) -> tuple[Any, float]:
        """The blocked cells and their side: 12 to 24 to a vehicle width, or 24 to 150 if `fine`.

        The map's cells are split or merged to suit. Merging makes obstacles a little larger.
        """
        blocked, cell, width = self._blocked, self._resolution, self._path_model.width
        crowding = math.sqrt(blocked.size / _MAX_FIELD_CELLS)
        merge = max(math.ceil(crowding), int(width / (150 if fine else 24) / cell))
        if merge > 1:
            beyond = [(0, -count % merge) for count in blocked.shape]
            return pooled(np.pad(blocked, beyond, constant_values=True), merge), cell * merge
        split = min(math.ceil(cell / width * (24 if fine else 12)), int(1 / crowding))
        return blocked.repeat(split, axis=0).repeat(split, axis=1), cell / split

    @cached_property
    def _pool(self) -> int:
        """How many of the distance field's cells make the side of one of the graph's."""
        field = self.checker()
        crowding = math.ceil(math.sqrt(field.distances.size / self._config.max_cells))
        return max(crowding, int(0.8 * self._radius / field.cell))

    @cached_property
    def _centres(self) -> tuple[Array, Array]:
        """The middle of each cell (cells, 2), and its distance from the obstacles."""
        field, pool = self.checker(), self._pool
        rows, columns = (
            np.minimum(np.arange(0, count, pool) + pool // 2, count - 1)
            for count in field.distances.shape
        )
        points = np.stack(np.meshgrid(columns, rows), axis=-1).reshape(-1, 2) * field.cell
        return points, field.distances[np.ix_(rows, columns)].ravel()

    @cached_property
    def _regions(self) -> Any:
        """Numbers each connected area of the field in which the disc may fit. The rest is 0."""
        field = self.checker()
        return ndimage.label(field.distances >= self._radius - 2 * field.cell, np.ones((3, 3)))[0]

    @cached_property
    def _graph(self) -> Any:
        """Joins each cell to the passable ones of the eight around it."""
        passable, field = pooled(self._regions > 0, self._pool), self.checker()
        rows, columns = passable.shape
        ring = np.pad(passable, 1)
        parts = [ring[1 + up :, 1 + right :][:rows, :columns] for up, right in _AROUND]
        joined = np.stack(parts, axis=-1).reshape(-1, len(_AROUND))
        sources, ways = np.nonzero(joined)
        up, right = np.array(_AROUND).T
        lengths = np.hypot(up, right) * self._pool * field.cell
        firsts = np.append(0, np.cumsum(joined.sum(axis=1)))
        edges = lengths[ways], sources + (up * columns + right)[ways], firsts
        return sparse.csr_matrix(edges, shape=(passable.size,) * 2)

    @cached_property
    def _roomy_graph(self) -> Any:
        """The same, with a price on nearness to obstacles, and on edges that may cross a wall."""
        config, graph, distances = self._config, self._graph.copy(), self._centres[1]
        width = self._path_model.width
        roomy = max(config.room[0] * width, config.room[1] * self._path_model.model.vehicle.length)
        nearness = np.clip(1 - distances / roomy, 0.0, None)
        too_narrow = distances < (width - self._pool * self.checker().cell) / 2
        factors = 1 + config.proximity * nearness + config.narrow * too_narrow
        free = distances.repeat(np.diff(graph.indptr)) + distances[graph.indices]
        graph.data *= factors[graph.indices] + config.barrier * (free < graph.data)
        return graph
