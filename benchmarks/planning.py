"""Planning in seeded yards: how many are solved, how fast, and whether the plans hold up.

The time is the wall time from a grid and two poses to a checked plan, with the model compiled. A
problem counts as solved if its drive, replayed open loop, passes the polygon checks of `yards.py`.
Each is then driven in closed loop, with a lagging steering and from a start that is off.
"""

from __future__ import annotations

import math
import sys
import time
from collections import Counter
from statistics import median
from typing import NamedTuple

from benchmarks.timing import print_table
from harness.closed_loop import ClosedLoop
from harness.yards import drive_faults, goal_errors, state_faults, yard_problem
from ntrailer_ros import derive, load_vehicle
from ntrailer_ros.planning.maps.collision import Obstacles
from ntrailer_ros.planning.planner import Planner
from ntrailer_ros.planning.status import Status, Stop

SEEDS = range(1000, 1040)
LAG, OFFSET = 0.25, 0.3  # s; m


class Outcome(NamedTuple):
    seconds: float  # infinite without a sound plan
    failure: str = ""
    unsound: bool = False  # a plan, or a drive that "arrived", failed a check
    arrival: tuple[float, float] | None = None  # the errors in closed loop: m, degrees


def attempt(planner: Planner, seed: int) -> Outcome:
    model = planner.model
    problem = yard_problem(model, seed)
    began = time.perf_counter()
    try:
        plan = planner.plan(Obstacles(problem.grid), problem.start, problem.goal)
    except Stop as stop:
        return Outcome(math.inf, stop.status.value)
    seconds = time.perf_counter() - began
    if faults := drive_faults(model, problem, plan.drive):
        return Outcome(math.inf, f"the plan fails on {', '.join(faults)}", True)
    # A start has 0.3 m of room or more, so the offset never puts a body into an obstacle.
    loop = ClosedLoop(planner, problem, LAG, OFFSET * (-1) ** seed)
    states = loop.run()
    arrived = loop.navigator.status is Status.ARRIVED
    if faults := [f for f in state_faults(model, problem, states) if arrived or f != "goal"]:
        return Outcome(seconds, f"the closed loop fails on {', '.join(faults)}", True)
    if not arrived:
        return Outcome(seconds, f"the closed loop stops with {loop.navigator.status.value}")
    return Outcome(seconds, arrival=goal_errors(model, problem, states[-1]))


def main() -> None:
    targets = {
        "semi": (
            "95% solved, median under 1 s",
            lambda times: _share(times, math.inf) >= 0.95 and median(times) < 1,
        ),
        "truck_dolly_semi": ("90% solved in under 5 s each", lambda times: _share(times, 5) >= 0.9),
    }
    planned, driven, failures, unsound = [], [], Counter[str](), False
    for name, (target, is_met) in targets.items():
        planner = Planner(derive(load_vehicle(name)))
        outcomes = [attempt(planner, seed) for seed in SEEDS]
        times = sorted(outcome.seconds for outcome in outcomes)
        solved = [seconds for seconds in times if seconds < math.inf]
        figures = median(times), times[math.ceil(0.9 * len(times)) - 1], max(solved, default=0)
        planned.append(
            (
                name,
                f"{len(solved)} of {len(times)}",
                *(f"{seconds:.2f} s" for seconds in figures),
                target,
                "met" if is_met(times) else "MISSED",
            )
        )
        arrivals = [outcome.arrival for outcome in outcomes if outcome.arrival]
        metres, degrees = (max((each[i] for each in arrivals), default=math.nan) for i in (0, 1))
        driven.append(
            (name, f"{len(arrivals)} of {len(solved)}", f"{metres:.3f} m", f"{degrees:.2f}°")
        )
        failures.update(f"{name}: {outcome.failure}" for outcome in outcomes if outcome.failure)
        unsound |= any(outcome.unsound for outcome in outcomes)
    print_table(
        ("Vehicle", "Solved", "Median", "90th percentile", "Slowest solved", "Target", "Result"),
        planned,
    )
    print(f"In closed loop, with a steering lag of {LAG} s and a start {OFFSET} m off:\n")
    print_table(("Vehicle", "Arrived", "Largest position error", "Largest yaw error"), driven)
    for failure, count in failures.items():
        print(f"- {failure} ({count})")
    if unsound:
        sys.exit("A plan or a drive failed its checks.")


def _share(times: list[float], limit: float) -> float:
    return sum(seconds < limit for seconds in times) / len(times)


if __name__ == "__main__":
    main()
