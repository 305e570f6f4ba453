"""Hybrid A* from both ends.

Kinematics run backwards in time as well as forwards. So the tree that grows from the goal drives
*out* of a bay, which is stable, to find the way to reverse into it. The trees never meet exactly:
a route has a small gap where they come close, and `optimiser.py` closes it.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.planning.path_model import PathModel
from ntrailer_ros.planning.route import Route
from ntrailer_ros.planning.search.tree import SearchSpace, SearchTree


class BidirectionalSearch:
    """Grows a tree from each end, and joins them into rough routes. `poll` may raise to stop it."""

    def __init__(self, space: SearchSpace, poll: Callable[[], None]) -> None:
        self._problem, self._poll = space.problem, poll
        self._trees = SearchTree(space, 0), SearchTree(space, 1)
        self._config, self._penetration = space.problem.config.search, space.penetration
        self._compared = 0, 0  # the trees' sizes at the last join
        self._forward, self._is_approach_mapped = space.forward, False
        self.exhausted = self.is_goal_shut_in = False  # the second: no forward way leads there

    @property
    def work(self) -> int:
        """How many motion primitives have been tried."""
        return sum(tree.tried for tree in self._trees)

    def expand(self) -> Iterator[tuple[float, Route]]:
        """Grow the trees, and give the new rough routes with their costs, the cheapest first.

        Of those with the same sequence of directions, only the best is given.
        """
        factor, least = self._config.join_interval
        until = factor * self.work + least
        from_start, from_goal = self._trees
        while self.work < until and not self.exhausted:
            self._poll()
            if not self._forward:
                self.exhausted = not min(self._trees, key=lambda tree: tree.tried).grow()
            elif self._grow_forward():
                break
        meetings = self._meetings()
        self._compared = from_start.size, from_goal.size
        return ((cost, self._joined(ours, theirs)) for cost, ours, theirs in meetings)

    def _joined(self, ours: int, theirs: int) -> Route:
        tail = [leg.backwards() for leg in reversed(self._trees[1].legs(theirs))]
        return Route.joined(self._trees[0].legs(ours), tail, self._problem.path_model.units)

    def _grow_forward(self) -> bool:
        """Grow mostly the start's tree. True when that first comes to the end of its corridor."""
        (from_start, from_goal), path_model = self._trees, self._problem.path_model
        least, share = self._problem.config.corridor.goal_work
        is_open = from_goal.pulling(self._config.long_pull * path_model.model.vehicle.length).any()
        is_due = from_goal.tried < least + (share if is_open else 1 / share) * from_start.tried
        if is_due and not self._is_approach_mapped:
            self._is_approach_mapped = not from_goal.grow()
            self.exhausted = self.is_goal_shut_in = self._is_approach_mapped and not is_open
            return False
        before = from_start.to_go
        self.exhausted = not from_start.grow()
        return from_start.to_go < path_model.width <= before

    def _meetings(self) -> list[tuple[float, int, int]]:
        """The cost, and the node of each tree, of the best new places to join them."""
        problem, trees, config = self._problem, self._trees, self._config
        coarse = [tree.nodes["level"][: tree.size] < 2 for tree in trees]
        coarse[0] &= trees[0].nodes["passed"][: trees[0].size] == len(problem.via)
        found = list(self._close_pairs(coarse, 1.0))
        if problem.path_model.units > 1:
            # Trailers fall in behind the tractor, so before a long pull they need hardly meet.
            pull = config.long_pull * problem.path_model.model.vehicle.length
            pulling = [coarse[0] & trees[0].pulling(0.0), coarse[1] & trees[1].pulling(pull)]
            found += self._close_pairs(pulling, config.towed_gap)
        if not found:
            return []
        ours, theirs, gaps = map(np.concatenate, zip(*found, strict=True))
        first, second = trees[0].nodes[ours], trees[1].nodes[theirs]
        cusp = first["direction"] * second["direction"] > 0
        # A gap is closed by bending the route, which takes some length and some clearance.
        clearance = np.maximum(
            np.minimum(first["clearance"], second["clearance"]), problem.clearance
        )
        clearance += 0.5 * self._penetration
        costs = first["cost"] + second["cost"] + cusp * problem.cusp_cost
        costs += problem.config.costs.gap * gaps * (1 + 0.5 * gaps / clearance)
        lengths = first["travelled"] + second["travelled"]
        order = np.flatnonzero(gaps < np.minimum(config.max_gap_share * lengths, 2.5 * clearance))
        order = order[(first["reversed"] + second["reversed"])[order] <= problem.max_reverse]
        order = order[np.argsort(costs[order])]
        opens_forward = first["direction"] * (-1.0) ** first["cusps"] > 0
        kind = 2 * (first["cusps"] + second["cusps"] + cusp) + opens_forward
        best = order[np.sort(np.unique(kind[order], return_index=True)[1])]
        return list(zip(costs[best].tolist(), ours[best], theirs[best], strict=True))

    def _close_pairs(self, chosen: list[Any], towed: float) -> Iterator[tuple[Any, Any, Array]]:
        """Pairs of a chosen node from each tree, one of them new, with the gaps between them."""
        path_model, trees = self._problem.path_model, self._trees
        nodes = [np.flatnonzero(each) for each in chosen]
        if not all(map(len, nodes)):
            return
        points = [landmarks(path_model, trees[i].configurations[nodes[i]], towed) for i in (0, 1)]
        old = [int(np.searchsorted(nodes[i], self._compared[i])) for i in (0, 1)]
        reach = self._config.max_gap * path_model.width
        # Each pair once: the start's new nodes with all, then the goal's new ones with the old.
        for side, others in ((0, points[1]), (1, points[0][: old[0]])):
            if not len(others):
                continue
            index = cKDTree(others, balanced_tree=False, compact_nodes=False)
            for first in range(old[side], len(nodes[side]), 4096):
                self._poll()
                gaps, nearest = index.query(points[side][first : first + 4096], 2, 0, 2, reach)
                rows, ranks = np.nonzero(np.isfinite(gaps))
                pairs = nodes[side][rows + first], nodes[1 - side][nearest[rows, ranks]]
                yield pairs[side], pairs[1 - side], gaps[rows, ranks]


def landmarks(path_model: PathModel, configurations: Array, towed: float = 1.0) -> Array:
    """Points on the vehicle, scaled so that the distance between two rows is their RMS gap.

    The points on towed units count `towed` times as much as the tractor's.
    """
    poses = path_model.model.poses(path_model.states(configurations))
    points = poses[..., 0] + 1j * poses[..., 1]
    ends = points[:, [0, -1]] + np.exp(1j * poses[:, [0, -1], 2]) * [1.5, -1.5] * path_model.width
    points = np.hstack([ends[:, :1], points, ends[:, 1:]])
    weights = np.array([1.0, 1.0, *[towed] * path_model.units])
    points *= weights / np.linalg.norm(weights)
    return np.hstack([points.real, points.imag])
