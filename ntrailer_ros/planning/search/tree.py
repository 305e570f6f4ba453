"""One tree of a hybrid A* search, grown many nodes at a time and at many resolutions at once.

A node's *level* is the coarsest grid on which it was the first in its cell. Each level halves the
cells. Coarse nodes get most of the turns, so open ground is crossed quickly, while a tree that is
shut in goes on with ever finer ones.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.planning.route import Leg
from ntrailer_ros.planning.search.motion_primitives import (
    CLEARANCE,
    DIRECTIONS,
    DISTANCE,
    END,
    LENGTH,
    MIDDLE_X,
    NEARLY_STRAIGHT,
    MotionPrimitives,
    simulate_primitives,
)
from ntrailer_ros.planning.search.obstacle_heuristic import ObstacleHeuristic
from ntrailer_ros.planning.search.problem import PlanningProblem
from ntrailer_ros.planning.via import crossings

_HASH_BITS, _BATCH_BITS = 22, 17
_NODE = np.dtype(
    [
        ("parent", int),
        ("level", int),
        ("cusps", int),
        ("cost", float),
        ("direction", float),
        ("travelled", float),
        ("stretch", float),  # since the last change of direction
        ("clearance", float),
        ("reversed", float),  # m since the root
        ("passed", int),  # via poses
        ("passed_at", float),  # m from the root to the last of them
    ]
)


@dataclass(frozen=True)
class SearchSpace:
    """The problem, heuristic and motion primitives that both trees of a search share."""

    problem: PlanningProblem
    heuristic: ObstacleHeuristic
    primitives: MotionPrimitives
    penetration: float  # m by which a body may break the problem's clearance
    cell_scale: float  # shrinks with each restart
    random: np.random.Generator
    forward: bool  # whether it keeps to forward moves, along a corridor
    loops: bool  # whether it keeps to the problem's `loop_legs`


class SearchTree:
    """A hybrid A* tree from the start (`end` 0), or from the goal (1) backwards in time."""

    def __init__(self, space: SearchSpace, end: int) -> None:
        self._space, self._end, self._time_sign = space, end, 1.0 - 2.0 * end
        problem, path_model = space.problem, space.problem.path_model
        self._config = problem.config.search
        # The last batch may have its full count of coarse nodes, and of fine ones too.
        capacity = self._config.max_nodes + 2 * len(DIRECTIONS) * self._config.batch[1]
        self.configurations = np.empty((capacity, path_model.size))
        self.nodes = np.empty(capacity, _NODE)
        self._commands = np.empty((capacity, 6))
        self._priorities = np.empty(capacity)
        self.configurations[0], self.nodes[0], self._priorities[0] = problem.ends[end], 0, 0.0
        self.nodes["clearance"][0] = problem.end_clearances[end]
        self.size, self.tried, self._turn = 1, 0, 0
        self.to_go, self._size_at_progress = math.inf, 0  # the least estimate of any node
        self._is_led = end == 0 and (space.forward or problem.is_long)  # along a corridor
        self._stride = problem.config.corridor.stride if self._is_led else 1
        self._primitives = replace(space.primitives, steps=space.primitives.steps * self._stride)
        self._visits = np.zeros(1 << _BATCH_BITS, int)
        self._seen = np.zeros(1 << _HASH_BITS, bool)
        self._firsts = np.empty(1 << _BATCH_BITS, np.int32)
        self._mixer = space.random.integers(1 << 62, size=path_model.units + 4) * 2 + 1
        share = problem.config.margins.search_articulation
        articulations = share * problem.articulation_limits(np.array([self._time_sign, -1.0]))
        self._limits = np.hstack([articulations, np.tile(problem.locks, (2, 1))])

    def grow(self) -> bool:
        """Expand the most promising nodes. False if there is none left, or the tree is full."""
        best = self._next_nodes()
        if not len(best) or self.size >= self._config.max_nodes:
            return False
        parents, commands = self._commands_for(best)
        results = self._simulate(parents, commands, np.empty(0))
        self.tried += len(parents)
        moved = np.flatnonzero(results[:, LENGTH] > 0.01 * self._space.primitives.step)
        parents, commands, results = parents[moved], commands[moved], results[moved]
        nodes = self._successors(parents, np.sign(commands[:, DISTANCE]), results)
        nodes["level"] = self._levels(self.nodes["level"][parents], nodes, results)

        kept = np.flatnonzero(nodes["level"] < self._config.levels)
        new, results = slice(self.size, self.size + len(kept)), results[kept]
        self.nodes[new], self.configurations[new] = nodes[kept], results[:, END:]
        self._commands[new] = commands[kept]
        to_go = self._estimates(nodes["passed"][kept], results)
        self._priorities[new] = nodes["cost"][kept] + self._config.heuristic_weight * to_go
        if self._is_led:
            self._priorities[new] += self._crowding(nodes["passed"][kept], results[:, END:])
        self.size = new.stop
        if (least := to_go.min(initial=math.inf)) < self.to_go:
            self.to_go, self._size_at_progress = least, self.size
        return True

    def pulling(self, distance: float) -> Any:
        """Whether each node's last moves, for at least a distance, are driven forward."""
        nodes = self.nodes[: self.size]
        return (nodes["direction"] * self._time_sign > 0) & (nodes["stretch"] >= distance)

    def legs(self, node: int) -> list[Leg]:
        """One leg for each move from the root to a node."""
        nodes = []
        while node:
            nodes.append(node)
            node = self.nodes["parent"][node]
        nodes.reverse()
        parents = self.nodes["parent"][nodes]
        paths = np.empty((len(nodes), self._primitives.steps + 1, self.configurations.shape[1] + 1))
        self._simulate(parents, self._commands[nodes], paths)
        legs = []
        for node, parent, path in zip(nodes, parents, paths, strict=True):
            along, steps = np.unique(np.append(0.0, path[:, -1]), return_index=True)
            configurations = np.vstack([self.configurations[parent], path[:, :-1]])[steps]
            legs.append(Leg(float(self.nodes["direction"][node]), along, configurations))
        return legs

    def _estimates(self, passed: Any, results: Array) -> Array:
        heuristic, forward = self._space.heuristic, self._space.forward
        if self._end == 0:
            problem = self._space.problem
            loop = problem.config.corridor.via_detour * problem.path_model.model.vehicle.length
            way = heuristic.to_goal(forward, passed, results[:, END:], results[:, MIDDLE_X:END])
            return np.asarray(way + loop * (len(problem.via) - passed))
        # Trailers back up badly, so in a forward search this tree only maps the goal's approaches.
        return np.zeros(len(results)) if forward else heuristic.to_start(results[:, MIDDLE_X:END])

    def _crowding(self, passed: Any, configurations: Array) -> Array:
        """A setback for nodes where many have been, as at a corner that the tail cannot round."""
        path_model, config = self._space.problem.path_model, self._space.problem.config.corridor
        places = configurations[:, :2] // (config.crowd_cell * path_model.width)
        sectors = np.rint(configurations[:, 2] / math.tau * config.sectors) % config.sectors
        cells = np.column_stack([places, sectors, passed]).astype(np.int64)
        keys = cells @ self._mixer[:4] >> 64 - _BATCH_BITS
        np.add.at(self._visits, keys, 1)
        setbacks = np.interp(self._visits[keys], config.crowd, (0.0, config.crowd_setback))
        return np.asarray(setbacks * path_model.model.vehicle.length)

    def _next_nodes(self) -> Any:
        """Pop a batch: the best nodes of level 0, filled up from the finer levels in turn."""
        self._turn += 1
        waiting, levels = self._priorities[: self.size], self.nodes["level"][: self.size]
        # Along a corridor, the search only widens where it has stopped getting nearer.
        stuck = self.size - self._size_at_progress if self._is_led else self.size
        count = int(np.clip(stuck // 60, *self._config.batch))
        coarse = _least(waiting, np.flatnonzero((levels == 0) & (waiting < np.inf)), count)
        waiting[coarse] = np.inf
        reserved = count // 3 if stuck > self._config.fine_after else 0
        count = max(reserved, count - 4 * len(coarse))
        if count <= 0:
            return coarse
        # Level 1 has every other turn, level 2 every fourth, and so on.
        ranks = waiting + 1e6 * abs(levels - (self._turn & -self._turn).bit_length() - 0.25)
        fine = _least(ranks, np.flatnonzero(waiting < np.inf), count)
        waiting[fine] = np.inf
        return np.append(coarse, fine)

    def _commands_for(self, best: Any) -> tuple[Any, Array]:
        """The parent and the command of each primitive to try. Fine nodes try shorter ones."""
        space, nodes = self._space, self.nodes[best]
        is_run_in = space.forward and self._end == 1
        targets = space.primitives.choices(space.random, len(best), straight=is_run_in)
        directions = DIRECTIONS
        strides = np.where(NEARLY_STRAIGHT & (directions > 0), self._stride, 1.0)
        if space.forward:
            ahead = directions * self._time_sign > 0
            targets, directions, strides = targets[:, ahead], directions[ahead], strides[ahead]
        fine = nodes["level"][:, None] > 0
        shares = np.where(fine, space.random.uniform(0.2, 1.0, targets.shape), strides)
        lengths = shares * space.primitives.steps * space.primitives.step
        left = np.maximum(space.problem.max_reverse - nodes["reversed"][:, None], 0.0)
        lengths = np.where(directions * self._time_sign < 0, np.minimum(lengths, left), lengths)
        margins = space.problem.margins(self.configurations[best])[:, None]

        # Coarse nodes with a wide margin are checked less often.
        wide = margins >= space.problem.config.margins.clearance * space.problem.path_model.width
        columns = (
            targets,
            directions * lengths,
            fine | (directions != nodes["direction"][:, None]),
            margins - space.penetration,
            space.problem.check_steps(margins + space.penetration)
            * np.where(wide & ~fine, 3.0, 1.0),
            nodes["clearance"][:, None],
        )
        commands = np.stack(np.broadcast_arrays(*columns), axis=-1)
        return best.repeat(len(directions)), commands.reshape(-1, 6)

    def _simulate(self, parents: Any, commands: Array, paths: Array) -> Array:
        problem, starts = self._space.problem, self.configurations[parents]
        results = np.empty((len(commands), END + starts.shape[1]))
        parts = problem.path_model.kinematics, problem.checker, self._primitives
        simulate_primitives(*parts, self._limits, starts, commands, paths, results)
        return results

    def _successors(self, parents: Any, directions: Array, results: Array) -> Any:
        """The nodes at the ends of the primitives, with their costs from the root."""
        problem, before = self._space.problem, self.nodes[parents]
        path_model, lengths, ends = problem.path_model, results[:, LENGTH], results[:, END:]
        nodes = np.empty(len(before), _NODE)
        cusps = before["direction"] * directions < 0
        nodes["parent"], nodes["direction"] = parents, directions
        nodes["clearance"] = results[:, CLEARANCE]
        nodes["cusps"], nodes["travelled"] = before["cusps"] + cusps, before["travelled"] + lengths
        nodes["stretch"] = np.where(cusps, 0.0, before["stretch"]) + lengths
        nodes["reversed"] = before["reversed"] + lengths * (directions * self._time_sign < 0)
        nodes["passed"], nodes["passed_at"] = before["passed"], before["passed_at"]

        costs = problem.config.costs
        long = nodes["stretch"] > costs.long_reverse_after * path_model.model.vehicle.length
        reverse = problem.reverse_cost + costs.long_reverse * (long & (path_model.units > 1))
        per_metre = 1.0 + np.where(directions * self._time_sign < 0, reverse, 0.0)
        per_metre += costs.steering * (ends[:, -1] / path_model.max_angle) ** 2
        easy = costs.easy_clearance * path_model.width
        per_metre += costs.proximity * np.maximum(1 - nodes["clearance"] / easy, 0)
        uses = abs(path_model.articulations(ends)) / path_model.max_articulations
        per_metre += costs.articulation * (uses - costs.easy_articulation).max(axis=1, initial=0.0)
        nodes["cost"] = before["cost"] + per_metre * lengths + cusps * problem.cusp_cost
        steered = abs(ends[:, -1] - self.configurations[parents, -1])
        nodes["cost"] += steered * costs.steering_change * path_model.wheelbase
        if self._end == 0 and len(problem.via):
            self._pass_via_poses(nodes, ends, lengths)
        return nodes

    def _pass_via_poses(self, nodes: Any, ends: Array, lengths: Array) -> None:
        """Count the via poses that each move passes, and charge for how far it misses them."""
        problem, width = self._space.problem, self._space.problem.path_model.width
        rows = np.flatnonzero(nodes["direction"] > 0)
        while len(rows := rows[nodes["passed"][rows] < len(problem.via)]):
            starts, via = self.configurations[nodes["parent"][rows], :3], nodes["passed"][rows]
            shares, misses = crossings(starts, ends[rows, :3], problem.via[via], width)
            along = nodes["travelled"][rows] - (1 - shares) * lengths[rows]
            least = problem.loop_legs[via] if self._space.loops else 0.0
            near = (misses <= self._config.via_miss) & (along >= nodes["passed_at"][rows] + least)
            rows = rows[near]
            nodes["passed_at"][rows] = along[near]
            nodes["passed"][rows] += 1
            nodes["cost"][rows] += problem.config.costs.gap * width * misses[near]

    def _levels(self, inherited: Any, nodes: Any, results: Array) -> Any:
        """Each node's level: the coarsest on which it is the first in its hashed cell.

        Only short moves and narrow places use fine levels. A node that wins no cell gets `levels`.
        """
        path_model, ends = self._space.problem.path_model, results[:, END:]
        widths, yaw_cell, articulation_cell = np.multiply(self._config.cell, self._space.cell_scale)
        side = widths * path_model.width
        short = np.log2(2 * side / results[:, LENGTH])
        narrow = np.log2(1.5 * side / np.maximum(results[:, CLEARANCE], 1e-9))
        finest = np.maximum(
            np.maximum(short, np.minimum(narrow, np.maximum(inherited + 1, short + 3))), 0
        )
        order = np.argsort(-nodes["cost"])
        places, levels = np.nonzero(finest[order, None] >= np.arange(self._config.levels))
        places = order[places]
        parts = (
            results[:, MIDDLE_X:END] / side,
            ends[:, path_model.units + 1, None] % math.tau / yaw_cell,
            path_model.articulations(ends) / articulation_cell,
        )
        cells = np.rint(np.hstack(parts)[places] * (1 << levels)[:, None]).astype(np.int64)
        kinds = 2 * levels + (nodes["direction"][places] > 0)
        kinds += 2 * self._config.levels * nodes["passed"][places]
        keys = (cells @ self._mixer[: cells.shape[1]] + kinds * self._mixer[-1]) >> 64 - _HASH_BITS
        fresh = np.flatnonzero(~self._seen[keys])
        keys = keys[fresh]
        slots = keys % len(self._firsts)
        self._firsts[slots] = fresh  # the last one stays, which is the cheapest
        won = self._firsts[slots] == fresh
        self._seen[keys[won]] = True
        found = np.full(len(nodes), self._config.levels)
        fresh = fresh[won][::-1]
        found[places[fresh]] = levels[fresh]
        return found


def _least(values: Array, places: Any, count: int) -> Any:
    if len(places) <= count:
        return places
    return places[np.argpartition(values[places], count)[:count]]
