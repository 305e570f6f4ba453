"""The navigator on a robot that lags, errs and fails, without ROS."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from harness.closed_loop import PERIOD, RobotLoop, sound_inputs
from harness.docks import dock, plant_for
from harness.stand_in.plant import TUG
from harness.yards import goal_errors, state_faults
from ntrailer_ros import derive
from ntrailer_ros.control.input_monitor import InputHealth, LatencyEstimator
from ntrailer_ros.control.settings import DrivingSettings
from ntrailer_ros.geometry.grid import OCCUPIED, Grid
from ntrailer_ros.planning.planner import Planner, PlannerSettings
from ntrailer_ros.planning.status import Status
from support import scenes
from support.vehicles import model_of

CART = model_of("trailer_robot")
ONE_GO = [Status.PLANNING, Status.DRIVING, Status.ARRIVED]
MEASURED = sound_inputs(CART)


@cache
def planner_for(vehicle):
    return Planner(model_of(vehicle), PlannerSettings(time_limit=200.0))


def loop_for(problem, vehicle="trailer_robot", faults=None, **settings):
    plant = plant_for(vehicle, problem, **faults or {})
    settings = DrivingSettings(**{"command": "twist"} | settings)
    return RobotLoop(planner_for(vehicle), problem, plant, settings)


def corridor(ahead):
    """Room all round, and a goal straight ahead or behind."""
    return scenes.scene(CART, [], (6, 3), 0.02, (2, 1.5, 0), (1.6 + ahead, 1.5, 0))


def backing(**settings):
    """The cart at full speed in reverse."""
    loop = loop_for(corridor(-0.8), **settings)
    loop.run(until=lambda: loop.plant.speed < -0.11)
    return loop


def run_for(loop, seconds):
    end = loop.plant.time + seconds
    return loop.run(until=lambda: loop.plant.time > end)


def steepest(values):
    return abs(np.diff([0.0, *values, 0.0])).max() / PERIOD


def costmap(*boxes, corner=(0.0, 0.0), size=(6, 3)):
    """As Nav2's: lethal cells with their inflation round them, and unknown cells."""
    x, y = np.meshgrid(
        *(c + np.arange(0.0125, s, 0.025) for c, s in zip(corner, size, strict=True))
    )
    cells = np.where(x > corner[0] + size[0] - 0.2, -1, 0).astype(np.int8)
    for grown, value in ((0.3, 99), (0.0, OCCUPIED)):
        for left, bottom, right, top in boxes:
            inside = (x > left - grown) & (x < right + grown)
            cells[inside & (y > bottom - grown) & (y < top + grown)] = value
    return Grid(cells, 0.025, (*corner, 0.0))


@pytest.mark.parametrize(
    ("vehicle", "command", "gains", "tolerance"),
    [
        ("trailer_robot", "twist", (0.9, 1.1), 0.02),
        ("semi", "ackermann", (1.1, 0.9), 0.1),
        ("semi", "twist", (0.9, 1.1), 0.1),
    ],
)
def test_it_docks_within_its_limits_and_learns_the_gain(vehicle, command, gains, tolerance):
    model, problem = model_of(vehicle), dock(model_of(vehicle))
    acceleration = 0.3 * model.vehicle.units[0].body.width
    faults = {"speed_gain": gains[0], "steering_gain": gains[1]}
    loop = loop_for(
        problem, vehicle, faults, command=command, acceleration=acceleration, yaw_acceleration=0.8
    )
    states = loop.run()
    assert loop.statuses == ONE_GO
    assert state_faults(model, problem, states[::4]) == []
    assert goal_errors(model, problem, states[-1])[0] < tolerance
    assert steepest([command.speed for command in loop.commands]) <= acceleration * 1.001
    assert max(abs(command.speed) for command in loop.commands) <= loop.navigator.planner.speed
    if model.vehicle.is_differential:
        assert steepest([command.twist[2] for command in loop.commands]) <= 0.8 * 1.001
    true_gain = gains[1] / gains[0] if model.vehicle.is_differential else gains[1]
    assert loop.navigator.shaper.gain_estimator.gain == pytest.approx(true_gain, abs=0.04)


@pytest.mark.parametrize(
    ("vehicle", "command", "least", "tolerance"),
    [("trailer_robot", "twist", 0.03, 0.02), ("semi", "ackermann", 0.1, 0.1)],
)
def test_a_base_that_ignores_slow_commands_still_docks(vehicle, command, least, tolerance):
    model, problem = model_of(vehicle), dock(model_of(vehicle))
    loop = loop_for(problem, vehicle, command=command)
    obey = loop.plant.command
    loop.plant.command = lambda speed, steering: obey(speed * (abs(speed) > least), steering)
    states = loop.run()
    assert loop.statuses == ONE_GO
    assert goal_errors(model, problem, states[-1])[0] < tolerance


def test_a_cancelled_robot_brakes_within_its_limit_and_is_then_left_alone():
    loop = backing(acceleration=0.1)
    loop.navigator.stop(Status.CANCELLED, "", at_once=False)
    loop.run()
    speeds = [command.speed for command in loop.commands]
    assert steepest(speeds) <= 0.1001
    assert speeds[-5:] == [0.0] * 5
    for _ in range(5):
        loop.step()
    assert len(loop.commands) == len(speeds)


@pytest.mark.parametrize(
    ("health", "words"),
    [
        (None, "odometry is stale"),
        (MEASURED._replace(lateness=0.4), "comes 0.4 s late"),
        (MEASURED._replace(localisation_age=2.1), "localisation is stale"),
        (MEASURED._replace(hitch_age=0.4), "hitch estimate is stale"),
        (MEASURED._replace(costmap_age=1.1), "costmap is stale"),
        (MEASURED._replace(hitches_measured=[False]), "'trailer' is stale"),
        (MEASURED._replace(hitch_deviations=[0.06]), "too uncertain to reverse on: 3.4 degrees"),
        (MEASURED._replace(hitch_deviations=[math.inf]), "too uncertain to reverse on"),
        (MEASURED._replace(position_deviation=1.2), "localisation is too uncertain"),
    ],
)
def test_an_unhealthy_input_holds_the_robot_and_ends_the_goal_unless_it_recovers(health, words):
    loop = backing(costmap_timeout=1.0)

    def spoil():
        loop.health, loop.sense = health, lambda state: state if health else None

    spoil()
    x = loop.plant.true.poses[0][0]
    run_for(loop, 1.5)
    assert loop.navigator.status is Status.DRIVING
    assert words in loop.navigator.reason
    assert abs(loop.plant.speed) < 1e-3
    assert x - loop.plant.true.poses[0][0] < (0.03 if health else 0.07)

    loop.health, loop.sense = MEASURED, lambda state: state
    run_for(loop, 1.5)
    assert loop.plant.speed < -0.08
    spoil()
    loop.run()
    assert loop.navigator.status is Status.LOST
    assert words in loop.navigator.reason
    assert loop.commands[-1].speed == 0


@pytest.mark.parametrize("ahead", [-0.8, 0.5])
@pytest.mark.parametrize(
    ("health", "words"),
    [
        (InputHealth(), "Nothing has arrived on 'hitch_estimate'"),
        (MEASURED._replace(hitch_deviations=[]), "of another vehicle"),
        (MEASURED._replace(hitches_measured=[]), "of another vehicle"),
        (MEASURED._replace(hitch_deviations=[0.0, 0.0]), "of another vehicle"),
        (MEASURED._replace(hitch_deviations=[math.nan]), "hitch estimate holds NaN"),
        (MEASURED._replace(hitch_deviations=[-1.0]), "or a negative deviation"),
        (MEASURED._replace(position_deviation=math.nan), "localisation holds NaN"),
        (MEASURED._replace(localisation_age=math.nan), "localisation is stale"),
    ],
)
def test_an_input_that_is_missing_or_malformed_never_lets_the_robot_move(health, words, ahead):
    loop = loop_for(corridor(ahead), state_timeout=0.0, input_patience=0.5)
    loop.health = health
    loop.run()
    assert loop.navigator.status is Status.LOST
    assert words in loop.navigator.reason
    assert {command.twist for command in loop.commands} == {(0.0, 0.0, 0.0)}


def test_a_lone_tractor_reverses_without_a_hitch_estimate():
    model = derive(CART.vehicle.first_units(1))
    problem = scenes.scene(model, [], (6, 3), 0.02, (2, 1.5, 0), (1.7, 1.5, 0))
    plant = plant_for("trailer_robot", problem, replace(TUG, trailers=()))
    loop = RobotLoop(Planner(model), problem, plant, DrivingSettings("twist"))
    loop.health = InputHealth()
    loop.run()
    assert loop.statuses == ONE_GO
    assert min(command.speed for command in loop.commands) < -0.05


def test_lateness_is_a_backlog_and_not_a_clock_that_is_off_or_set_back():
    lateness = LatencyEstimator()
    assert [lateness.update(t, t + 5) for t in (100.0, 100.5)] == [0, 0]
    assert lateness.update(101.0, 106.8) == pytest.approx(0.8, abs=0.02)
    assert lateness.update(101.5, 106.5) == 0
    assert lateness.update(0.0, 107.0) == 0


def test_it_drives_forward_without_a_hitch_sensor():
    loop = loop_for(corridor(0.5))
    run_for(loop, 1.0)
    loop.health = MEASURED._replace(hitch_deviations=[0.3], hitches_measured=[False])
    assert run_for(loop, 1.0)[-1, 0] > 2.15
    loop.health = loop.health._replace(hitch_deviations=[0.02])  # it has fallen into line
    loop.run()
    assert loop.statuses == ONE_GO


@pytest.mark.parametrize(
    ("jump", "words"),
    [
        ((0, 0.2, 0, 0), "pose jumped by 0.20 m"),
        ((0, 0, 0.4, 0.4), "and 23 degrees"),
        ((0, 0, 0, 0.4), "'trailer' jumped"),
        ((0, math.nan, 0, 0), "state holds NaN"),
        ((0, 0, 0, math.nan), "state holds NaN"),
    ],
)
def test_a_jump_ends_the_goal_at_once(jump, words):
    loop = backing()
    loop.sense = lambda state: state + jump
    loop.step()
    assert loop.navigator.status is Status.LOST
    assert words in loop.navigator.reason
    assert loop.commands[-1].speed == 0


def test_small_corrections_and_a_yaw_that_wraps_are_no_jumps():
    loop = backing()
    loop.sense = lambda state: state + np.array([0.01, 0.02, math.tau, math.tau])
    loop.run()
    assert loop.statuses == ONE_GO


def test_odometry_that_freezes_stops_the_robot():
    loop = backing()
    frozen = loop.navigator.state
    loop.sense = lambda _: frozen
    states = loop.run()
    assert loop.navigator.status is Status.STALLED
    assert "shows no motion" in loop.navigator.reason
    assert frozen[0] - states[-1, 0] < 0.2


BOX = (3.2, 1.4, 3.4, 1.6)


def test_it_slows_and_waits_for_an_obstacle_and_drives_on_when_it_leaves():
    problem = corridor(1.8)
    loop = loop_for(problem)
    loop.navigator.set_costmap(costmap(BOX))
    loop.run(until=lambda: loop.navigator.is_waiting)
    states = run_for(loop, 3.0)
    assert loop.navigator.reason == "Waiting. An obstacle is in the way."
    assert 0.2 < BOX[0] - (states[-1, 0] + 0.15) < 0.32
    assert steepest([command.speed for command in loop.commands]) < 0.0961
    loop.navigator.set_costmap(costmap())
    assert state_faults(CART, problem, loop.run()[::4]) == []
    assert loop.statuses.count(Status.PLANNING) == 1


def test_it_plans_round_an_obstacle_that_stays_even_once_that_is_out_of_sight():
    problem = corridor(2.8)
    loop = loop_for(problem, obstacle_patience=1.0)
    loop.navigator.set_costmap(costmap(BOX))
    loop.run(until=lambda: loop.navigator.is_waiting)
    loop.navigator.set_costmap(costmap(size=(3, 3)))
    states = loop.run()
    assert "An obstacle stays in the way. Planning round it." in loop.reasons
    assert loop.navigator.status is Status.ARRIVED
    assert state_faults(CART, scenes.painted(problem, OCCUPIED, *BOX), states[::4]) == []


def test_clearing_the_costmap_forgets_an_obstacle_that_is_out_of_sight():
    loop = loop_for(corridor(1.8))
    loop.navigator.set_costmap(costmap(BOX))
    loop.run(until=lambda: loop.navigator.is_waiting)
    loop.navigator.set_costmap(costmap(size=(3, 3)))
    run_for(loop, 1.0)
    assert loop.navigator.is_waiting
    loop.navigator.forget_obstacles()
    run_for(loop, 1.0)
    assert loop.plant.speed > 0.05


@pytest.mark.parametrize("leaves", [True, False])
def test_it_drives_up_to_a_goal_on_which_something_stands(leaves):
    problem = corridor(1.6)
    loop = loop_for(problem._replace(goal=None), obstacle_patience=1.0)
    loop.navigator.set_costmap(costmap(BOX))
    loop.navigator.set_goal(problem.goal)
    loop.run(until=lambda: loop.navigator.is_waiting)
    assert loop.plant.true.poses[0][0] > 2.5
    if leaves:
        loop.navigator.set_costmap(costmap())
    loop.run()
    assert loop.navigator.status is (Status.ARRIVED if leaves else Status.GOAL_BLOCKED)


def test_it_brakes_hard_for_something_that_steps_in_close():
    loop = loop_for(corridor(2.0))
    states = loop.run(until=lambda: loop.plant.speed > 0.2)
    near = states[-1, 0] + 0.15 + 0.12
    loop.navigator.set_costmap(costmap((near, 1.4, near + 0.2, 1.6)))
    assert run_for(loop, 2.0)[-1, 0] + 0.15 < near - 0.03


def test_its_own_trailer_and_walls_that_are_seen_a_little_off_are_no_obstacles():
    problem = dock(CART)._replace(start=CART.initial_state(2, 1.1, math.pi / 2))
    problem = problem._replace(goal=np.array([2.0, 0.17, math.pi / 2]))  # 3 cm from the wall
    loop = loop_for(problem)

    def look():
        x, y, _ = loop.plant.true.poses[1]
        cart = x - 0.1, y + 0.15, x + 0.1, y + 0.19
        loop.navigator.set_costmap(costmap(cart, (0, 0, 4, 0.07), size=(4, 3)))

    loop.run(until=look)
    assert loop.statuses == ONE_GO


def test_the_trace_that_its_cart_has_left_in_a_costmap_does_not_block_the_way_back():
    loop, marks = loop_for(corridor(0.8)), []

    def mark():
        x, y, _ = loop.plant.true.poses[1]
        if not marks or x > marks[-1][0] - 0.11:
            marks.append((x + 0.15, y - 0.1, x + 0.19, y + 0.1))  # its front
            loop.navigator.set_costmap(costmap(*marks))

    loop.run(until=mark)
    loop.navigator.set_costmap(costmap(*marks))
    loop.navigator.set_goal(corridor(0.0).goal)
    loop.run()
    assert loop.statuses == ONE_GO * 2
    assert loop.reasons[-2] == "Driving 0.8 m in reverse."


def test_a_localisers_correction_is_blended_in():
    loop = loop_for(corridor(2.5))
    loop.run(until=lambda: loop.plant.speed > 0.15)
    loop.health, places = MEASURED._replace(map_T_odom=(0.2, 0.05, 0.0)), []
    loop.run(until=lambda: places.append(loop.navigator.state[0]))
    assert loop.statuses == ONE_GO
    assert np.diff(places).max() < 0.03
    assert loop.plant.true.poses[1][:2] == pytest.approx((3.9, 1.45), abs=0.01)


def test_a_goal_is_refused_while_the_localiser_has_no_pose():
    loop = loop_for(corridor(0.5)._replace(goal=None))
    loop.navigator.steer(CART.initial_state(), 0.1, MEASURED._replace(map_T_odom=None))
    loop.navigator.follow_path(np.array([(0.0, 0.0, 0.0), (1.0, 0.0, 0.0)]))
    loop.run()
    assert loop.navigator.status is Status.LOST
    assert "The localiser has no pose yet" in loop.navigator.reason
    assert not loop.commands
