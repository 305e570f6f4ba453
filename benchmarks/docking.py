"""How close the stand-in robot docks, over its lag and its gain errors.

The navigator keeps its defaults, and gets the hitch sensor's raw readings.
"""

from __future__ import annotations

import sys
from itertools import product

from benchmarks.timing import print_table
from harness.closed_loop import RobotLoop
from harness.docks import dock, plant_for
from harness.yards import goal_errors, state_faults
from ntrailer_ros import derive, load_vehicle
from ntrailer_ros.planning.driving.settings import DrivingSettings
from ntrailer_ros.planning.planner import Planner, Settings
from ntrailer_ros.planning.status import Status

ROBOTS = (("trailer_robot", "twist"), ("semi", "ackermann"), ("semi", "twist"))
LAGS, GAINS = (0.15, 0.4), (0.9, 1.1)


def main() -> None:
    rows, touched = [], False
    for (vehicle, command), lag in product(ROBOTS, LAGS):
        model = derive(load_vehicle(vehicle))
        planner, problem = Planner(model, Settings(time_limit=100.0)), dock(model)
        errors, in_one_go = [], 0
        for seed, (speed, steering) in enumerate(product(GAINS, GAINS)):
            faults = {"lag": lag, "speed_gain": speed, "steering_gain": steering, "seed": seed}
            plant = plant_for(vehicle, problem, **faults)
            loop = RobotLoop(planner, problem, plant, DrivingSettings(command))
            states = loop.run()
            touched |= bool(set(state_faults(model, problem, states)) - {"goal"})
            in_one_go += loop.navigator.status is Status.ARRIVED and not loop.navigator.replans
            errors.append(goal_errors(model, problem, states[-1]))
        metres, degrees = map(max, zip(*errors, strict=True))
        share = f"{in_one_go} of {len(errors)}"
        rows.append((vehicle, command, f"{lag} s", share, f"{metres:.3f} m", f"{degrees:.2f}°"))
    print_table(("Vehicle", "Command", "Lag", "In one go", "Largest error", "In yaw"), rows)
    if touched:
        sys.exit("A robot touched a wall or folded.")


if __name__ == "__main__":
    main()
