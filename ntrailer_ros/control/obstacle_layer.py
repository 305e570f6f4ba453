"""The map, and what the lasers and a live costmap show that the map does not."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.control.config import CONFIG
from ntrailer_ros.geometry.grid import OCCUPIED, Grid
from ntrailer_ros.geometry.polygons import Rectangle
from ntrailer_ros.geometry.se2 import compose, invert, transform_points
from ntrailer_ros.model.model import Model
from ntrailer_ros.perception.obstacle_memory import ObstacleMemory, Sweep
from ntrailer_ros.perception.scan_matcher import ScanMatcher, pairs, placed
from ntrailer_ros.planning.maps.collision import CollisionChecker

_STATES_AT_ONCE = 32  # that share one search for the points near them


class ObstacleLayer:
    """Holds the static map, and the live obstacles as discs in the odometry's frame.

    States are in the map's frame, except that of `add_own_state`.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.map: CollisionChecker | None = None
        self._seen_map: Grid | None = None  # without keep-out zones, which no laser sees
        self._walls: ScanMatcher | None = None
        self._map_T_odom = np.zeros(3)
        self._memories: dict[str, ObstacleMemory] = {}  # by laser, since their heights may differ
        self._cells, self._trace = np.empty((2, 0, 2))  # a costmap's obstacles, and the vehicle's
        self._in_window = 0  # how many of those obstacles, from the first, the last costmap showed
        self._costmap_cell = 0.0  # m
        self._points, self._radius = np.empty((0, 2)), 0.0  # m, of all the live obstacles
        self._has_changed = False
        self._own_states: deque[tuple[float, Array]] = deque(maxlen=200)  # with their times

    @property
    def has_live(self) -> bool:
        return bool(len(self._points))

    @property
    def walls(self) -> ScanMatcher | None:
        """The map as a laser sees it, which is only built for one."""
        if self._seen_map and not (self._walls and self._walls.grid is self._seen_map):
            self._walls = ScanMatcher(self._seen_map)
        return self._walls

    def set_map(self, obstacles: CollisionChecker, seen: Grid | None) -> None:
        self.map, self._seen_map = obstacles, seen or obstacles.grid

    def take_change(self) -> bool:
        """Whether live obstacles have come or gone since the last call."""
        changed, self._has_changed = self._has_changed, False
        return changed

    def add_own_state(self, state: Array, now: float, map_T_odom: Array) -> None:
        """Record where the vehicle is by the odometry, so that it is not taken for an obstacle."""
        self._map_T_odom = map_T_odom
        self._own_states.append((now, state))
        while not 0 <= now - self._own_states[0][0] <= CONFIG.self_filter_time:
            self._own_states.popleft()

    def add_sweep(self, laser: str, sweep: Sweep, map_T_odom: Array) -> None:
        """Take a laser's scan. What the map has, by that transform, is left to the map."""
        vehicle, walls = self.model.vehicle, self.walls
        if laser not in self._memories:
            width = max(unit.body.width for unit in vehicle.units)
            self._memories[laser] = ObstacleMemory(vehicle.length, width)
        if not walls:
            return
        self._memories[laser].update(sweep, ~walls.explains(placed(sweep.points, map_T_odom)))
        self._gather()

    def prune(self, map_T_odom: Array) -> None:
        """Forget the returns under the vehicle, and those that a better transform puts on walls."""
        for memory in self._memories.values():
            if self.walls and len(memory.points):
                distances = self._distances(self._own_states[-1][1][None], pairs(memory.points))
                is_wall = self.walls.explains(placed(memory.points, map_T_odom))
                memory.keep((distances > 0).all(axis=(0, 1)) & ~is_wall)

    def add_costmap(self, costmap: Grid, remember: bool) -> None:
        """Take a costmap in the map's frame. What has left its window is kept if `remember`."""
        # Nav2 marks an obstacle with 100. Less is its inflation, for a vehicle of one body.
        rows, columns = np.nonzero(costmap.cells >= OCCUPIED)
        cell = self._costmap_cell = costmap.resolution
        points = transform_points(costmap.origin, (np.column_stack([columns, rows]) + 0.5) * cell)
        if self.map:  # drop what the map already has
            known = np.zeros(len(points), bool)
            for which, cells in _cells_near(self.map.grid, points, CONFIG.map_match * cell):
                known[which] |= self.map.blocked[cells]
            points = points[~known]
        points = transform_points(invert(self._map_T_odom), points)
        # A costmap cannot clear what the cart hides, so a cell that the vehicle marked stays its.
        is_own = cKDTree(self._trace).query(points)[0] < cell / 2
        if self._own_states and len(points):  # by some ten of its last states
            states = np.array([state for _, state in self._own_states])
            is_own |= self._is_on_vehicle(states[:: -1 - len(states) // 10], points, cell)
        old = transform_points(compose(invert(costmap.origin), self._map_T_odom), self._cells)
        unseen = ((old < 0) | (old > costmap.extent)).any(axis=1) & remember
        self._trace, self._in_window = points[is_own], int((~is_own).sum())
        self._cells = np.vstack([points[~is_own], self._cells[unseen]])
        self._gather()

    def forget(self) -> None:
        """Drop what the lasers have seen, and what has left the costmap's window."""
        self._cells = self._cells[: self._in_window]
        self._memories.clear()
        self._gather()

    def for_planning(self, start: Array) -> CollisionChecker | None:
        """The map with the live obstacles on it. Their padding leaves the start's bodies free."""
        if self.map is None or not self.has_live:
            return self.map
        grid, points = self.map.grid, transform_points(self._map_T_odom, self._points)
        cells = self.map.blocked.astype(np.int8) * np.int8(OCCUPIED)
        padding = CONFIG.planning_padding * grid.resolution
        near = np.hstack([near for _, near in _cells_near(grid, points, self._radius + padding)])
        centres = transform_points(grid.origin, (near[::-1].T + 0.5) * grid.resolution)
        is_clear = self._distances(start[None], centres).min(axis=(0, 1)) > padding
        cells[tuple(near[:, is_clear])] = OCCUPIED
        return CollisionChecker(replace(grid, cells=cells))

    def gaps(self, states: Array, reach: float) -> Array:
        """The metres from each body to any obstacle, up to `reach`: (rows, units)."""
        gaps = self.live_gaps(states, reach)
        return np.minimum(gaps, self.map.gaps(self.model, states, reach)) if self.map else gaps

    def live_gaps(self, states: Array, reach: float) -> Array:
        """The same as `gaps`, for the live obstacles alone."""
        gaps = np.full((len(states), len(self.model.vehicle.units)), reach)
        if not self.has_live:
            return gaps
        points = transform_points(self._map_T_odom, self._points)
        # No body reaches this far from the tractor's reference point, however the chain is bent.
        span = 1.5 * self.model.vehicle.length + reach + self._radius
        for first in range(0, len(states), _STATES_AT_ONCE):
            rows = slice(first, first + _STATES_AT_ONCE)
            low, high = states[rows, :2].min(axis=0) - span, states[rows, :2].max(axis=0) + span
            near = points[((points > low) & (points < high)).all(axis=1)]
            nearest = self._distances(states[rows], near).min(axis=2, initial=math.inf)
            gaps[rows] = np.minimum(nearest - self._radius, reach)
        return gaps

    def _gather(self) -> None:
        memories, had_live = self._memories.values(), self.has_live
        self._points = np.vstack([self._cells, *(pairs(each.obstacles) for each in memories)])
        self._radius = max([self._costmap_cell, *(each.cell for each in memories)]) / math.sqrt(2)
        self._has_changed |= had_live or self.has_live

    def _is_on_vehicle(self, states: Array, points: Array, margin: float) -> Any:
        """Whether each point is within `margin` of a body or a drawbar, in any of the states."""
        is_near = self._distances(states, points).min(axis=(0, 1)) <= margin
        local = transform_points(invert(self.model.poses(states)), points)
        for k, unit in enumerate(self.model.vehicle.units):
            for x, y in filter(None, (unit.front_hitch, unit.rear_hitch)):
                bar = Rectangle(min(x, 0.0), max(x, 0.0), y, y)
                is_near |= bar.distance(local[:, k]).min(axis=0) <= margin + CONFIG.drawbar
        return is_near

    def _distances(self, states: Array, points: Array) -> Array:
        """From each body to each point, and zero inside: (rows, units, points)."""
        local = transform_points(invert(self.model.poses(states)), points)
        bodies = [unit.body.rectangle for unit in self.model.vehicle.units]
        return np.stack([body.distance(local[:, k]) for k, body in enumerate(bodies)], axis=1)


def _cells_near(grid: Grid, points: Array, radius: float) -> Iterator[tuple[Any, Any]]:
    """Indices of points, and a cell for each: its own, or one whose centre is within `radius`."""
    local = transform_points(invert(grid.origin), points) / grid.resolution
    own, reach = np.floor(local).astype(int), radius / grid.resolution
    shifts = range(-math.ceil(reach), math.ceil(reach) + 1)
    for shift in ((x, y) for x in shifts for y in shifts):
        cells = own + shift
        near = (np.hypot(*(cells + 0.5 - local).T) <= reach) | (shift == (0, 0))
        which = np.flatnonzero(near & ((cells >= 0) & (cells < grid.cells.shape[::-1])).all(axis=1))
        yield which, (cells[which, 1], cells[which, 0])
