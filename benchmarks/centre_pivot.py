"""How many goals a wheel loader reaches on a twist, for each way in which a base may read that.

The stand-in has a lag of 0.15 s, gains that are 10% off, and 0.01 rad of noise at the pivot.
Give a number of seeded yards, and a first seed, to run others than the usual.
"""

from __future__ import annotations

import sys
from typing import NamedTuple

from benchmarks.timing import print_table
from harness.closed_loop import RobotLoop
from harness.stand_in.centre_pivot import CentrePivotPlant
from harness.yards import goal_errors, state_faults, yard_problem
from ntrailer_ros import derive, load_vehicle
from ntrailer_ros.control.settings import DrivingSettings
from ntrailer_ros.planning.planner import Planner, PlannerSettings
from ntrailer_ros.planning.status import Status


class Outcome(NamedTuple):
    arrived: bool
    replans: int
    metres: float
    degrees: float


def drive(planner: Planner, reading: str, seed: int) -> Outcome:
    model, problem = planner.model, yard_problem(planner.model, seed)
    gains = {"speed_gain": (0.9, 1.1)[seed % 2], "steering_gain": (0.9, 1.1)[seed // 2 % 2]}
    start = problem.start[:3].tolist()
    plant = CentrePivotPlant(reading, start, lag=0.15, hitch_noise=0.01, seed=seed, **gains)
    loop = RobotLoop(planner, problem, plant, DrivingSettings("twist", twist_yaw_rate=reading))
    states, navigator = loop.run(), loop.navigator
    if faults := set(state_faults(model, problem, states[::5])) - {"goal"}:
        sys.exit(f"The loader in yard {seed} fails on {', '.join(faults)}.")
    errors = goal_errors(model, problem, states[-1])
    return Outcome(navigator.status is Status.ARRIVED, navigator.task.replans, *errors)


def main() -> None:
    count, first = map(int, [*sys.argv[1:], *("20", "3000")[len(sys.argv) - 1 :]])
    planner = Planner(derive(load_vehicle("wheel_loader")), PlannerSettings(time_limit=100.0))
    rows = []
    for reading in ("steady", "instant"):
        runs = [drive(planner, reading, seed) for seed in range(first, first + count)]
        runs = [run for run in runs if run.arrived]
        in_one_go = str(sum(not run.replans for run in runs))
        errors = f"{max(r.metres for r in runs):.3f} m", f"{max(r.degrees for r in runs):.2f}°"
        rows.append((reading, f"{len(runs)} of {count}", in_one_go, *errors))
    print_table(("Yaw rate", "Arrived", "In one go", "Largest error", "In yaw"), rows)


if __name__ == "__main__":
    main()
