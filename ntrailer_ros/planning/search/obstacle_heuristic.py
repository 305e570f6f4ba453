"""The search's estimate of the distance to go."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.model.outlines import body_corners
from ntrailer_ros.planning.search.problem import PlanningProblem
from ntrailer_ros.planning.search.site import Site

UNREACHED = 1e5  # m; in place of infinity, so that such a node is only the last to be tried


class ObstacleHeuristic:
    """Dijkstra's distances around the obstacles, each computed when it is first needed.

    In a forward search, and on a long route, they are the tractor's along a corridor. Otherwise
    they are the last body's, which leads in reverse.
    """

    def __init__(self, site: Site, problem: PlanningProblem, poll: Callable[[], None]) -> None:
        self._site, self._problem, self._poll = site, problem, poll
        self._corridors: dict[tuple[int, bool], Array] = {}
        self._beyond: dict[bool, Array] = {}

    def from_start(self, forward: bool) -> float:
        """The whole way's estimate in metres."""
        start = self._problem.ends[:1]
        return float(self.to_goal(forward, np.zeros(1, int), start, self._middles(start))[0])

    def is_connected(self) -> bool:
        """False if no opening between the ends and the via poses is wide enough."""
        problem = self._problem
        return self._site.joins(np.vstack([self._middles(problem.ends), problem.via[:, :2]]))

    def to_start(self, middles: Array) -> Array:
        """The last body's way back to the last via pose, or the start if there is none."""
        distances: Array = np.minimum(self._tables[0, self._site.cells(middles)], UNREACHED)
        return distances

    def to_goal(self, forward: bool, passed: Any, configurations: Array, middles: Array) -> Array:
        """The way to go for nodes that have `passed` so many via poses."""
        if forward not in self._beyond:
            via = self._problem.via
            legs = [self._leg(forward, i + 1, pose[None], pose[None]) for i, pose in enumerate(via)]
            self._beyond[forward] = np.cumsum(np.hstack([*legs, 0.0])[::-1])[::-1]
        distances: Array = self._beyond[forward][passed]
        for leg in np.unique(passed).tolist():
            rows = passed == leg
            distances[rows] += self._leg(forward, leg, configurations[rows], middles[rows])
        return distances

    @cached_property
    def _run_in(self) -> tuple[float, Array]:
        """How far the chain is pulled straight into the goal, and the tractor's pose before that.

        It is as long as trailers need to fall in line, if there is room behind the goal.
        """
        problem, path_model = self._problem, self._problem.path_model
        pull = problem.config.search.long_pull * path_model.model.vehicle.length
        lengths = np.linspace(0.0, pull, 16)
        line = np.tile(problem.ends[1], (len(lengths), 1))
        line[:, :2] -= lengths[:, None] * path_model.rates(problem.ends[1])[:2]
        last = int(np.cumprod(problem.checker.clearances(line[1:]) > 0).sum())
        return float(lengths[last]), line[last if path_model.units > 1 else 0, :3]

    @property
    def can_pull_in(self) -> bool:
        """Whether there is room behind the goal. A bay has none."""
        return self._run_in[0] > self._problem.path_model.width

    def _leg(self, forward: bool, leg: int, configurations: Array, middles: Array) -> Array:
        if forward or self._problem.is_long:
            table = self._corridor(leg, forward or leg < len(self._problem.via) or self.can_pull_in)
            distances = table[self._site.cells(configurations[:, :2])]
        else:
            distances = self._tables[1, self._site.cells(middles)]
        return np.asarray(np.minimum(distances, UNREACHED))

    def _corridor(self, leg: int, forward: bool) -> Array:
        if (leg, forward) not in self._corridors:
            self._poll()
            problem = self._problem
            pose = problem.via[leg] if leg < len(problem.via) else self._run_in[1]
            target = (pose, problem.turning_radius) if forward else (problem.ends[1, :3], None)
            self._corridors[leg, forward] = self._site.corridor_to(*target)
        return self._corridors[leg, forward]

    @cached_property
    def _tables(self) -> Array:
        points = self._middles(self._problem.ends)
        if len(self._problem.via):
            points[0] = self._problem.via[-1, :2]
        return self._site.distances_to(points)

    def _middles(self, configurations: Array) -> Array:
        path_model = self._problem.path_model
        corners = body_corners(path_model.model, path_model.states(configurations))
        return np.asarray(corners[:, -1].mean(axis=1))
