"""Rough routes that need no search. Each has a gap for `optimiser.py` to close."""

import math
from collections.abc import Iterator
from itertools import combinations

import numpy as np
from scipy.spatial.distance import cdist

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.geometry.se2 import wrap
from ntrailer_ros.planning.path_model import PathModel
from ntrailer_ros.planning.route import Leg, Route
from ntrailer_ros.planning.search.hybrid_astar import landmarks
from ntrailer_ros.planning.search.problem import PlanningProblem


def straight_run(path_model: PathModel, start: Array, goal: Array) -> Route | None:
    """A rough route to a goal that lies straight ahead or behind, however near, or else None."""
    shift = goal - start
    yaws = slice(2, path_model.pose.stop)
    shift[yaws] = wrap(shift[yaws])
    heading = path_model.rates(goal)[:2]
    ahead = float(shift[:2] @ heading)
    aside = (
        np.linalg.norm(shift[:2] - ahead * heading) + abs(shift[yaws]).max() * path_model.wheelbase
    )
    if aside >= 0.05 * abs(ahead):
        return None
    steps = max(math.ceil(abs(ahead) / path_model.step), 2)
    return Route(np.linspace(start, start + shift, steps + 1), np.full(steps, ahead / steps))


def shortcuts(problem: PlanningProblem, route: Route) -> Iterator[Route]:
    """The route without some of its shuffling to and fro, the most promising first.

    The search shuffles where its few primitives do not fit a tight place, although the vehicle
    would. A shortcut goes from one leg to a later one where they pass closest.
    """
    path_model, legs, config = problem.path_model, route.legs(), problem.config.search
    # The start and the goal are legs of no length, which suit either direction.
    ends = [Leg(0.0, np.zeros(1), route.configurations[[row]]) for row in (0, -1)]
    legs = [ends[0], *legs, ends[1]]
    points = [landmarks(path_model, leg.configurations) for leg in legs]
    found = []
    for a, b in combinations(range(len(legs)), 2):
        if b == a + 1:
            continue
        gaps = cdist(points[a], points[b])
        leave, join = np.unravel_index(gaps.argmin(), gaps.shape)
        head = Leg(
            legs[a].direction, legs[a].along[: leave + 1], legs[a].configurations[: leave + 1]
        )
        along = legs[b].along[join:]
        tail = Leg(legs[b].direction, along - along[0], legs[b].configurations[join:])
        turns = np.rint((head.configurations[-1, 2] - tail.configurations[0, 2]) / math.tau)
        kept = [leg for leg in (*legs[:a], head, tail, *legs[b + 1 :]) if leg.length]
        if turns or not kept or gaps.min() > config.max_shortcut_gap * path_model.width:
            continue
        shortcut = Route.of(kept)
        saved = len(legs) - 2 - len(shortcut.legs())
        if saved and gaps.min() < config.max_gap_share * shortcut.length:
            found.append((problem.cost(shortcut) + problem.config.costs.gap * gaps.min(), shortcut))
    return (shortcut for _, shortcut in sorted(found, key=lambda each: each[0]))
