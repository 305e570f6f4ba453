"""Hybrid A* from both ends, many nodes at a time.

Kinematics run backwards in time as well as forwards. So the tree that grows from the goal drives
*out* of a bay, which is stable, to find the way to reverse into it. The trees never meet exactly:
a route has a small gap where they come close, and `refine.py` closes it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.planning.path_model import PathModel, articulations
from ntrailer_ros.planning.route import Leg, Route
from ntrailer_ros.planning.search.clearance import Clearance, Guide
from ntrailer_ros.planning.search.moves import Moves

MAX_NODES = 200_000  # in each tree
_BATCH = 96
_GREED = 1.4  # the weight of the distance still to go
CUSP_COST = 0.8  # vehicle lengths that a change of direction is worth
_LONG_REVERSE = 1.75  # vehicle lengths in one go, beyond which reversing costs more still
GAP_COST = 25.0  # metres of driving that a metre of gap is worth
_FORGOTTEN = 0.15  # what is left of a trailer's gap after a long pull forward

_Check = Callable[[], None]


@dataclass(frozen=True)
class Space:
    """What both trees share. `fineness` scales the cells; `margin` is the room a disc needs."""

    path_model: PathModel
    clearance: Clearance
    guide: Guide
    moves: Moves
    fineness: float
    margin: float


def search(space: Space, start: Array, goal: Array, check: _Check) -> Iterator[Route]:
    """Rough routes, until both trees are exhausted. `check` is called often, and may raise."""
    trees = _Tree(space, start, goal, 1.0), _Tree(space, goal, start, -1.0)
    compared, met = (0, 0), False
    while True:
        check()
        grown = [tree.grow() for tree in trees]
        sizes = trees[0].size, trees[1].size
        if any(grown) and sum(sizes) < 1.3 * sum(compared):
            continue
        pair = _best_meeting(space, trees, compared, check)
        if pair and not met and any(grown):
            # The first meeting is seldom the best: look a little longer.
            met = True
            while trees[0].size + trees[1].size < min(2 * sum(sizes), sum(sizes) + 8000):
                check()
                if not trees[0].grow() | trees[1].grow():
                    break
            continue
        compared = sizes
        if pair:
            yield _joined(trees[0].legs(pair[0]), trees[1].legs(pair[1]))
        if not any(grown):
            return


class _Tree:
    """`sense` is -1 for the tree from the goal, whose moves are driven the other way round."""

    def __init__(self, space: Space, root: Array, target: Array, sense: float) -> None:
        self._space, self._sense = space, sense
        capacity = MAX_NODES + _BATCH * len(space.moves.directions)
        self.postures = np.zeros((capacity, len(root)))
        self.costs, self.directions, self.travelled = np.zeros((3, capacity))
        self._priorities, self._stretches = np.zeros((2, capacity))
        self._parents, self._moves = np.zeros((2, capacity), int)
        self.postures[0] = root
        self.size = 1
        self._to_go = space.guide.distances_to(target)
        self._visited: set[int] = set()
        # A root that is nearer to an obstacle than the margin must still be able to leave.
        room = space.clearance.around(root) - 0.01 * space.path_model.width
        self._margins = np.minimum(space.margin, room)
        self._mixer = np.random.default_rng(0).integers(1 << 62, size=len(root))

    def grow(self) -> bool:
        """Expand the most promising nodes. False if there is none left, or no room for more."""
        space, moves = self._space, self._space.moves
        waiting = self._priorities[: self.size]
        best = np.argpartition(waiting, min(_BATCH, self.size - 1))[:_BATCH]
        best = best[np.isfinite(waiting[best])]
        if not len(best) or self.size >= MAX_NODES:
            return False
        waiting[best] = np.inf
        parents = np.repeat(best, len(moves.directions))
        tried = np.tile(np.arange(len(moves.directions)), len(best))
        path = self._run(parents, tried)

        kept = np.flatnonzero(moves.keep_limits(path, tried))
        cells = self._cells(path[-1, kept], moves.directions[tried[kept]])
        fresh = np.array([cell not in self._visited for cell in cells.tolist()], bool)
        kept, cells = kept[fresh], cells[fresh]
        room = np.full(len(kept), np.inf)
        for steps in (slice(-1, None), slice(1, -1)):  # the end alone rules most of them out
            around = space.clearance.around(path[steps, kept]) - self._margins
            room = np.minimum(room, around.min(axis=(0, 2)))
            kept, cells, room = kept[room >= 0], cells[room >= 0], room[room >= 0]

        parents, tried, path = parents[kept], tried[kept], path[:, kept]
        costs = self.costs[parents] + self._move_costs(parents, tried, path, room)
        order = np.argsort(costs)
        new = order[np.unique(cells[order], return_index=True)[1]]
        self._visited.update(cells[new].tolist())
        self._add(parents[new], tried[new], path[-1, new], costs[new])
        return True

    def pulling(self, distance: float) -> Any:
        """The nodes whose last moves, for at least a distance, are driven forward."""
        forward = self.directions[: self.size] * self._sense > 0
        return np.flatnonzero(forward & (self._stretches[: self.size] >= distance))

    def legs(self, node: int) -> list[Leg]:
        """One leg for each move from the root to a node."""
        nodes = []
        while node:
            nodes.append(node)
            node = self._parents[node]
        nodes.reverse()
        path = self._run(self._parents[nodes], self._moves[nodes])
        along: Array = np.arange(len(path), dtype=float) * self._space.path_model.step
        return [Leg(self.directions[node], along, path[:, i]) for i, node in enumerate(nodes)]

    def _run(self, parents: Any, tried: Any) -> Array:
        moves = self._space.moves
        at_rest = self.directions[parents] != moves.directions[tried]
        return moves.run(self.postures[parents], tried, at_rest)

    def _cells(self, postures: Array, directions: Array) -> Any:
        """A hash of each posture's cell, which goes by the last unit and the articulations."""
        path_model, fineness = self._space.path_model, self._space.fineness
        last = path_model.model.poses(path_model.states(postures))[:, -1]
        parts = (
            last[:, :2] / (0.7 * path_model.width * fineness),
            last[:, 2:] % math.tau / (0.2 * fineness),
            articulations(postures) / (0.35 * fineness),
            directions[:, None],
        )
        return np.rint(np.hstack(parts)).astype(np.int64) @ self._mixer

    def _move_costs(self, parents: Any, tried: Any, path: Array, room: Array) -> Array:
        path_model, moves = self._space.path_model, self._space.moves
        directions = moves.directions[tried]
        tiring = self._stretches[parents] > _LONG_REVERSE * path_model.model.vehicle.length
        tiring &= self.directions[parents] == directions
        reversing = directions * self._sense < 0
        per_metre = 1.0 + reversing * (0.15 + 0.15 * path_model.units + 1.5 * tiring)
        per_metre += 0.2 * (path[-1, :, -1] / path_model.max_angle) ** 2
        per_metre += 0.5 * np.maximum(1 - room / (0.25 * path_model.width), 0)
        steering = abs(path[-1, :, -1] - path[0, :, -1]) * 0.3 * path_model.wheelbase
        cusps = (
            (self.directions[parents] * directions < 0)
            * CUSP_COST
            * path_model.model.vehicle.length
        )
        costs: Array = per_metre * moves.length + steering + cusps
        return costs

    def _add(self, parents: Any, tried: Any, postures: Array, costs: Array) -> None:
        space = self._space
        new = slice(self.size, self.size + len(parents))
        self.postures[new], self.costs[new] = postures, costs
        self._parents[new], self._moves[new] = parents, tried
        self.directions[new] = space.moves.directions[tried]
        self.travelled[new] = self.travelled[parents] + space.moves.length
        onward = self.directions[new] == self.directions[parents]
        self._stretches[new] = self._stretches[parents] * onward + space.moves.length
        self._priorities[new] = costs + _GREED * self._to_go[space.guide.places(postures)]
        self.size = new.stop


def landmarks(path_model: PathModel, postures: Array, towed: float = 1.0) -> Array:
    """Points on the vehicle, scaled so that the distance between two rows is their RMS gap.

    The points on towed units count `towed` times as much as the tractor's.
    """
    poses = path_model.model.poses(path_model.states(postures))
    points = poses[..., 0] + 1j * poses[..., 1]
    ends = points[:, [0, -1]] + np.exp(1j * poses[:, [0, -1], 2]) * [1.5, -1.5] * path_model.width
    points = np.hstack([ends[:, :1], points, ends[:, 1:]])
    weights = np.array([1.0, 1.0, *[towed] * path_model.units])
    points *= weights / np.linalg.norm(weights)
    return np.hstack([points.real, points.imag])


def _close_pairs(
    marks: list[Array], nodes: list[Any], compared: tuple[int, int], reach: float, check: _Check
) -> Iterator[tuple[Any, Any, Array]]:
    """Nodes of each tree and the gaps between them, where one is newer than `compared`."""
    for side in (0, 1):
        index = cKDTree(marks[1 - side], balanced_tree=False, compact_nodes=False)
        for first in range(np.searchsorted(nodes[side], compared[side]), len(nodes[side]), 4096):
            check()
            gaps, others = index.query(marks[side][first : first + 4096], 2, 0, 2, reach)
            rows, ranks = np.nonzero(np.isfinite(gaps))
            pairs = nodes[side][rows + first], nodes[1 - side][others[rows, ranks]]
            yield pairs[side], pairs[1 - side], gaps[rows, ranks]


def _best_meeting(
    space: Space, trees: tuple[_Tree, _Tree], compared: tuple[int, int], check: _Check
) -> tuple[int, int] | None:
    """The cheapest pair of close nodes, one of them newer than `compared`."""
    path_model = space.path_model
    kinds = [([np.arange(tree.size) for tree in trees], 1.0)]
    if path_model.units > 1:
        # Trailers fall in behind the tractor, so before a long pull forward they need hardly meet.
        pull = 0.75 * path_model.model.vehicle.length
        kinds.append(([trees[0].pulling(0.0), trees[1].pulling(pull)], _FORGOTTEN))
    found: list[tuple[Any, Any, Array]] = []
    for nodes, towed in kinds:
        if all(map(len, nodes)):
            marks = [landmarks(path_model, trees[i].postures[nodes[i]], towed) for i in (0, 1)]
            found += _close_pairs(
                marks, nodes, compared, 0.45 * path_model.width * space.fineness, check
            )
    if not found:
        return None
    ours, theirs, gaps = map(np.concatenate, zip(*found, strict=True))
    costs = trees[0].costs[ours] + trees[1].costs[theirs] + GAP_COST * gaps
    cusps = trees[0].directions[ours] * trees[1].directions[theirs] > 0
    costs += cusps * CUSP_COST * path_model.model.vehicle.length
    # A gap is closed by bending the route, and a short route bends little.
    travelled = trees[0].travelled[ours] + trees[1].travelled[theirs]
    usable = np.flatnonzero(gaps < 0.03 * travelled)
    if not len(usable):
        return None
    best = usable[np.argmin(costs[usable])]
    return int(ours[best]), int(theirs[best])


def _joined(outward: list[Leg], homeward: list[Leg]) -> Route:
    legs = [Leg(-leg.direction, leg.along, leg.postures[::-1]) for leg in reversed(homeward)]
    if outward and legs:
        turns = round((outward[-1].postures[-1, 2] - legs[0].postures[0, 2]) / math.tau)
        for leg in legs:
            leg.postures[:, 2:-1] += turns * math.tau
    return Route.of(outward + legs)
