"""Whether a cart in MuJoCo docks with a wrong drawbar in its file and a wrong zero in its sensor.

Each seed draws a length up to 10% off and an offset up to 5 degrees. The same seeds are run
without learning, to show what it is worth.
"""

from __future__ import annotations

import sys

import numpy as np

from benchmarks.timing import print_table
from harness.learning_dock import WIDTH, docking, errors_of, planner_for_cart
from ntrailer_ros.control.config import CONFIG
from ntrailer_ros.planning.planner import GOAL_ANGLE, GOAL_DISTANCE
from ntrailer_ros.planning.status import Status

SEEDS = range(3000, 3040)


def main() -> None:
    planner, rows, touched = planner_for_cart(), [], False
    for learn, seeds in ((True, SEEDS), (False, SEEDS[:10])):
        runs = [docking(planner, *errors_of(seed), seed, learn) for seed in seeds]
        arrived = [run for run in runs if run.status is Status.ARRIVED]
        wrongly = [
            max(run.metres / GOAL_DISTANCE / WIDTH, np.radians(run.degrees) / GOAL_ANGLE)
            > CONFIG.sensor_tolerance
            for run in arrived
        ]
        touched |= learn and any(not run.gap for run in runs)
        rows.append(
            (
                "on" if learn else "off",
                str(len(runs)),
                str(sum(not run.gap for run in runs)),
                f"{min(run.gap for run in runs):.3f} m",
                str(sum(run.metres <= 0.05 for run in runs)),
                f"{np.median([run.metres for run in runs]):.3f} m",
                str(len(arrived)),
                str(sum(wrongly)),
            )
        )
    heads = "Learning", "Runs", "Touched", "Least gap", "Within 5 cm", "Median error", "Arrived"
    print_table((*heads, "Wrongly"), rows)
    if touched:
        sys.exit("A cart touched a wall.")


if __name__ == "__main__":
    main()
