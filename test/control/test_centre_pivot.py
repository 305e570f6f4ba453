"""A base that bends at a centre pivot, on a twist."""

import numpy as np
import pytest

from harness.closed_loop import RobotLoop
from harness.stand_in.centre_pivot import CentrePivotPlant
from harness.yards import goal_errors, state_faults
from ntrailer_ros.control.route_follower import RouteFollower
from ntrailer_ros.control.settings import DrivingSettings
from ntrailer_ros.control.velocity_profile import MotionLimits
from ntrailer_ros.planning.path_model import PathModel
from ntrailer_ros.planning.planner import Planner, PlannerSettings
from ntrailer_ros.planning.route import Route
from ntrailer_ros.planning.status import Status
from support import scenes
from support.vehicles import model_of

LOADER = model_of("wheel_loader")
BEHIND = scenes.open_field(LOADER, -14, 4, -0.5)


def loop_for(reading, told):
    faults = {"lag": 0.15, "speed_gain": 1.1, "steering_gain": 0.9, "hitch_noise": 0.01}
    plant = CentrePivotPlant(reading, BEHIND.start[:3].tolist(), **faults)
    planner = Planner(LOADER, PlannerSettings(time_limit=200.0))
    return RobotLoop(planner, BEHIND, plant, DrivingSettings("twist", twist_yaw_rate=told))


@pytest.mark.parametrize("reading", ["steady", "instant"])
def test_either_kind_of_base_backs_round_a_bend_in_one_go(reading):
    loop = loop_for(reading, reading)
    states = loop.run()
    assert loop.statuses == [Status.PLANNING, Status.DRIVING, Status.ARRIVED]
    assert min(command.speed for command in loop.commands) < -0.5
    assert state_faults(LOADER, BEHIND, states[::5]) == []
    assert goal_errors(LOADER, BEHIND, states[-1])[0] < 0.05


@pytest.mark.parametrize(("reading", "told"), [("instant", "steady"), ("steady", "instant")])
def test_the_wrong_reading_is_named(reading, told):
    loop = loop_for(reading, told)
    loop.run(until=lambda: len(loop.reasons) > 2)
    assert "twist_yaw_rate" in loop.reasons[2]


def test_a_route_that_ends_by_bending_on_the_spot_is_not_over_until_the_pivot_is_there():
    model, configurations = PathModel(LOADER), [PathModel(LOADER).straight_at((0, 0, 0), 0)]
    steps = [(0.5, 0.1), (0.5, 0.2), (0.001, 0.0)]
    for distance, angle in steps:
        configurations.append(model.move(configurations[-1], distance, np.array(angle)))
    route = Route(np.array(configurations), np.array(steps)[:, 0])
    follower = RouteFollower(model, route, MotionLimits(2.0, 1.0, np.inf, 0.2, False))
    bent = model.move(configurations[-2], 0.01, np.array(0.2))
    command = follower.command(bent, 0.04, 0.0, np.inf)
    assert (follower.finished, command.angles[-1]) == (False, 0.0)
    assert 0 < command.speed < 0.05
    follower.command(configurations[-1], 0.04, 0.0, np.inf)
    assert follower.finished
