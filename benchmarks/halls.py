"""Tugger trains across seeded halls of racks, and to random goals on an empty floor.

The time is processor time from a grid and two poses to a checked plan, with the model compiled. A
plan counts if its drive, replayed open loop, passes the polygon checks of `yards.py`. Give a number
of halls for each train, and a first seed, to run others than the usual.
"""

from __future__ import annotations

import math
import sys
import time
import tracemalloc
from collections.abc import Iterator
from itertools import islice
from statistics import median
from typing import NamedTuple

import numpy as np

from benchmarks.timed_plan import LIMIT
from benchmarks.timing import print_table
from harness.halls import hall_problems, train
from harness.yards import Problem, blocked_area, state_faults
from ntrailer_ros.geometry.grid import Grid
from ntrailer_ros.planning.maps.collision import CollisionChecker
from ntrailer_ros.planning.planner import Plan, Planner, PlannerSettings
from ntrailer_ros.planning.status import NavigationError
from ntrailer_ros.simulation.offline import simulate

HALL, SMALL_HALL = (200.0, 120.0), (63.0, 38.0)  # m; a tenth of the area
FLOOR_GOALS = 20
SPACING = 0.5  # m between the states that are checked


class Outcome(NamedTuple):
    seconds: float = math.inf
    detour: float = math.nan  # its length over the plain route's


def attempt(
    planner: Planner, obstacles: CollisionChecker, problem: Problem, max_reverse: float
) -> Plan | None:
    late = time.process_time() + LIMIT
    ends = problem.start, problem.goal
    try:
        return planner.plan(
            obstacles, *ends, lambda: time.process_time() > late, max_reverse=max_reverse
        )
    except NavigationError:
        return None


def two_goals(
    planner: Planner, size: tuple[float, float], seed: int, max_reverse: float
) -> Iterator[Outcome]:
    """The first pays for all that depends on the map."""
    obstacles, area = None, None
    for problem, plain in islice(hall_problems(planner.model, size, seed), 2):
        began = time.process_time()
        obstacles = obstacles or CollisionChecker(problem.grid)
        if not (plan := attempt(planner, obstacles, problem, max_reverse)):
            yield Outcome()
            continue
        seconds, area = time.process_time() - began, area or blocked_area(problem.grid)
        stride = max(int(SPACING / (plan.drive.t[1] * planner.speed)), 1)
        states = simulate(planner.model, plan.drive, problem.start).states[::-stride][::-1]
        if faults := state_faults(planner.model, problem._replace(area=area), states):
            sys.exit(f"A plan in hall {seed} fails on {', '.join(faults)}.")
        yield Outcome(seconds, plan.route.length / plain)


def peak_memory(planner: Planner, size: tuple[float, float], seed: int) -> int:
    problem, _ = next(hall_problems(planner.model, size, seed))
    tracemalloc.start()
    attempt(planner, CollisionChecker(problem.grid), problem, math.inf)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def forward_on_a_floor(planner: Planner, seed: int, max_reverse: float) -> int:
    """How many goals within two vehicle lengths get a plan that never reverses."""
    length, start = planner.model.vehicle.length, planner.model.initial_state()
    grid = Grid(np.zeros((500, 500), np.int8), length / 50, (-5 * length, -5 * length, 0.0))
    floor, reach = CollisionChecker(grid), np.array([2 * length, 2 * length, math.pi])
    goals = np.random.default_rng(seed).uniform(-reach, reach, (FLOOR_GOALS, 3))
    plans = [attempt(planner, floor, Problem("floor", grid, start, g), max_reverse) for g in goals]
    return sum(plan.run.controls[:, 0].min() >= 0 for plan in plans if plan)


def main() -> None:
    count, first = map(int, [*sys.argv[1:], *("12", "2000")[len(sys.argv) - 1 :]])
    rows, scaling = [], ""
    for carts in range(1, 6):
        planner = Planner(train(carts), PlannerSettings(time_limit=math.inf))
        seeds = range(first + carts * count, first + (carts + 1) * count)
        # Every other hall is planned forward only.
        pairs = [list(two_goals(planner, HALL, s, math.inf if s % 2 else 0.0)) for s in seeds]
        times = [median(pair[goal].seconds for pair in pairs if pair[goal:]) for goal in (0, 1)]
        detours = [each.detour for pair in pairs for each in pair if each.seconds < math.inf]
        floors = [forward_on_a_floor(planner, first, limit) for limit in (0.0, math.inf)]
        figures = f"{median(detours):.2f}, {max(detours):.2f}", f"{floors[0]}, {floors[1]}"
        solved = f"{len(detours)} of {sum(map(len, pairs))}"
        rows.append((str(carts), solved, *(f"{each:.2f} s" for each in times), *figures))
        if carts == 3:
            small = median(
                each.seconds
                for seed in seeds
                for each in islice(two_goals(planner, SMALL_HALL, seed, math.inf), 1)
            )
            memory = [peak_memory(planner, size, first) for size in (HALL, SMALL_HALL)]
            scaling = (
                f"With 3 carts, ten times the area takes {times[0] / small:.1f} times the time and "
                f"{memory[0] / memory[1]:.1f} times the memory ({memory[0] / 1e6:.0f} MB). The "
                "target is 12 or less."
            )
    forward = f"Forward of {FLOOR_GOALS} on a floor: if told, if not"
    lengths = "Of the plain route: median, most"
    print_table(("Carts", "Solved", "First goal", "Second goal", lengths, forward), rows)
    print(scaling)


if __name__ == "__main__":
    main()
