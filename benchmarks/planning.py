"""Planning in seeded yards: how many are solved, and how fast.

The time is processor time from a grid and two poses to a checked plan, with the model compiled. A
problem counts as solved if its drive, replayed open loop, passes the polygon checks of `yards.py`.
Name vehicles to run only those.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator
from statistics import median

from benchmarks.timed_plan import LIMIT, timed_plan
from benchmarks.timing import print_table
from harness.yards import drive_faults, yard_problem
from ntrailer_ros import derive, load_vehicle
from ntrailer_ros.planning.maps.collision import CollisionChecker
from ntrailer_ros.planning.planner import Planner, PlannerSettings

SEEDS = range(1000, 1040)
VEHICLES = ("semi", "truck_dolly_semi", "triple")


def attempts(vehicle: str) -> Iterator[float]:
    model = derive(load_vehicle(vehicle))
    planner = Planner(model, PlannerSettings(time_limit=math.inf))
    for seed in SEEDS:
        problem = yard_problem(model, seed)
        plan, seconds = timed_plan(
            planner, CollisionChecker, problem.grid, problem.start, problem.goal
        )
        if plan and (faults := drive_faults(model, problem, plan.drive, spacing=0.1)):
            sys.exit(f"The plan for {vehicle} in yard {seed} fails on {', '.join(faults)}.")
        yield seconds


def main() -> None:
    rows = []
    for vehicle in sys.argv[1:] or VEHICLES:
        seconds = list(attempts(vehicle))
        solved = [each for each in seconds if each < math.inf]
        tail = sorted(seconds)[math.ceil(0.9 * len(seconds)) - 1]
        figures = (f"{each:.2f} s" for each in (median(seconds), tail, max(solved, default=0)))
        rows.append((vehicle, f"{len(solved)} of {len(seconds)}", *figures))
    print_table(("Vehicle", f"Solved in {LIMIT:g} s", "Median", "90th percentile", "Slowest"), rows)


if __name__ == "__main__":
    main()
