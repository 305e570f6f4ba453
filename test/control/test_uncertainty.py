"""What the navigator does about what it does not know: gaps, the verdict, lengths, reversing."""

import math
import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from harness.closed_loop import RobotLoop, sound_inputs
from harness.docks import dock, plant_for
from harness.stand_in.plant import TUG, Trailer
from harness.yards import blocked_area, bodies, state_faults
from ntrailer_ros import derive
from ntrailer_ros.control.input_monitor import InputHealth
from ntrailer_ros.control.settings import DrivingSettings
from ntrailer_ros.control.uncertainty import PoseUncertainty
from ntrailer_ros.planning.maps.collision import CollisionChecker
from ntrailer_ros.planning.planner import Planner, PlannerSettings
from ntrailer_ros.planning.status import Status
from ntrailer_ros.vehicle.building import with_lengths
from support import scenes
from support.vehicles import model_of

CART = model_of("trailer_robot")
SOUND = sound_inputs(CART)
BLIND = SOUND._replace(hitch_deviations=[0.015], hitches_measured=[False])


@cache
def planner(time_limit):
    return Planner(CART, PlannerSettings(time_limit=time_limit))


def loop_for(problem, health, rig=TUG, via=(), time_limit=200.0, **settings):
    plant = plant_for("trailer_robot", problem, rig, hitch_noise=0.002)
    settings = DrivingSettings("twist", **{"input_patience": 1.0} | settings)
    loop = RobotLoop(planner(time_limit), problem._replace(goal=None), plant, settings)
    loop.health = health
    loop.navigator.steer(problem.start, 0.0, health)
    loop.navigator.set_goal(problem.goal, via)
    return loop


def floor(ahead, walls=()):
    """A goal straight ahead or behind."""
    return scenes.scene(CART, walls, (6, 4), 0.02, (3, 2, 0), (2.6 + ahead, 2, 0))


def test_the_bounds_are_two_deviations_of_drawn_errors():
    model = model_of("tugger_train")
    health = InputHealth(
        position_deviation=0.02,
        yaw_deviation=0.01,
        hitch_deviations=[0.02, 0.01, 0.03],
        hitches_measured=[True] * 3,
    )
    state = np.array([1.0, 2.0, 0.3, 0.0, -0.4, -0.5, 0.0])
    errors = np.random.default_rng(0).normal(0, [0.02, 0.02, 0.01, 0.02, 0.01, 0.03, 0], (9000, 7))
    errors[:, 2:6] = errors[:, 2:6].cumsum(axis=1)
    poses = model.poses(state + errors)[:, -1]
    place, yaw = PoseUncertainty(model, health).of_unit(state, -1)
    widest = math.sqrt(np.linalg.eigvalsh(np.cov(poses[:, :2].T))[-1])
    assert (place.size, yaw.size) == pytest.approx((2 * widest, 2 * poses[:, 2].std()), rel=0.03)


def test_the_arrival_gives_the_uncertainty():
    loop = loop_for(floor(0.3), SOUND._replace(position_deviation=0.003, yaw_deviation=0.004))
    loop.run()
    assert loop.navigator.status is Status.ARRIVED
    assert loop.reasons[-1].endswith("So it is truly within 0.018 m and 2.00 degrees.")
    metres, degrees = re.search(r"take (\S+) m and (\S+) degrees\.", loop.reasons[-1]).groups()
    assert float(metres) == pytest.approx(2 * math.hypot(0.003, 0.4 * 0.004, 0.3 * 0.005), abs=5e-4)
    assert float(degrees) == pytest.approx(2 * math.degrees(math.hypot(0.004, 0.005)), abs=0.01)


@pytest.mark.parametrize(
    ("doubt", "words"),
    [
        ({"position_deviation": 0.05}, "goal_distance. That is mostly from the localisation's pos"),
        ({"yaw_deviation": 0.04}, "That is mostly from the localisation's yaw"),
        ({"hitch_deviations": [0.04]}, "hitch angle of 'trailer'. Drive forward, or calibrate"),
        ({"hitch_deviations": [0.3], "hitches_measured": [False]}, "or fit a sensor"),
        ({"lengths": [0.3], "length_deviations": [0.02]}, "the length of 'trailer'"),
    ],
)
def test_a_docking_that_cannot_be_confirmed_is_not_claimed(doubt, words):
    loop = loop_for(floor(0.3, [(3.56, 0, 6, 4)]), SOUND._replace(**doubt))
    loop.run()
    assert loop.navigator.status is Status.LOST
    assert loop.reasons[-1].startswith("Stopped 0.00")
    assert words in loop.reasons[-1]


@pytest.mark.parametrize(
    ("doubt", "settings", "status", "words"),
    [
        ({}, {}, Status.ARRIVED, "The default goal_distance cannot be confirmed."),
        ({"hitch_deviations": [0.04]}, {}, Status.ARRIVED, "goal_angle cannot be confirmed."),
        ({}, {"goal_distance": 0.04}, Status.LOST, "It may be beyond goal_distance."),
        ({"position_deviation": 0.08}, {}, Status.LOST, "the localisation's position"),
    ],
)
def test_on_open_floor_it_arrives_before_it_has_learnt_anything(doubt, settings, status, words):
    health = SOUND._replace(lengths=[0.3], length_deviations=[0.04], **doubt)
    loop = loop_for(floor(0.3), health, **settings)
    loop.run()
    assert loop.navigator.status is status
    assert words in loop.reasons[-1]


def test_a_tolerance_that_is_set_holds_for_the_truth():
    loop = loop_for(floor(0.3), BLIND, goal_angle=0.025)
    loop.run()
    assert loop.navigator.status is Status.LOST
    assert "It may be beyond goal_angle." in loop.reasons[-1]


@pytest.mark.parametrize("cure", ["localisation", "tolerance"])
def test_it_waits_at_the_goal_and_arrives_once_it_can_tell(cure):
    loop = loop_for(floor(0.3), SOUND._replace(position_deviation=0.05))
    loop.run(until=lambda: loop.navigator.is_waiting)
    if cure == "localisation":
        loop.health = SOUND
    else:
        loop.navigator.shaper.settings = replace(loop.navigator.settings, goal_distance=0.11)
    loop.run()
    assert loop.navigator.status is Status.ARRIVED
    assert ("states no uncertainty" in loop.reasons[-1]) == (cure == "localisation")


@pytest.mark.parametrize(
    ("doubt", "words"),
    [({"position_deviation": 0.05}, "position"), ({"yaw_deviation": 0.1}, "yaw")],
)
def test_it_stays_out_of_a_bay_that_is_narrower_than_what_is_unknown(doubt, words):
    problem = dock(CART)._replace(start=CART.initial_state(2, 1.7, math.pi / 2))
    loop = loop_for(problem, SOUND._replace(**doubt))
    states = loop.run()
    assert loop.navigator.status is Status.LOST
    assert "'trailer' would pass 0.0" in loop.reasons[-1]
    assert f"mostly from the localisation's {words}" in loop.reasons[-1]
    assert 0.8 < CART.poses(states[-1])[1, 1] < 1.2  # the mouth is at 0.7, and the tail 0.1 long


def test_a_doubt_along_a_wall_does_not_count_against_the_gap_to_it():
    walls = [(0, 0, 6, 1.84), (0, 2.16, 6, 4)]
    health = SOUND._replace(lengths=[0.3], length_deviations=[0.03])
    loop = loop_for(floor(-0.4, walls), health, goal_distance=0.1)
    loop.run()
    assert loop.navigator.status is Status.ARRIVED


def test_it_may_drive_forward_out_of_a_bay_however_little_it_knows():
    start, goal = CART.initial_state(2, 0.65, math.pi / 2), np.array([2, 1.2, math.pi / 2])
    health = BLIND._replace(hitch_deviations=[0.6], position_deviation=0.05)
    loop = loop_for(dock(CART)._replace(start=start, goal=goal), health)
    assert loop.run()[-1, 1] == pytest.approx(1.6, abs=0.02)


def test_a_plan_keeps_further_from_obstacles_by_what_is_unknown():
    problem = floor(2.2, [(4, 2.14, 4.1, 2.3)])
    loop = loop_for(problem, SOUND._replace(position_deviation=0.05), goal_distance=0.15)
    states, walls = loop.run(), blocked_area(problem.grid)
    assert loop.navigator.status is Status.ARRIVED
    assert min(walls.distance(body) for s in states[::4] for body in bodies(CART, s)) > 0.1


@pytest.mark.parametrize(("when", "plans"), [("before", 1), ("forward", 2), ("in reverse", 1)])
def test_it_docks_by_the_learnt_length(when, plans):
    problem = dock(CART)._replace(start=CART.initial_state(1.6, 1.35, 0))
    learnt = SOUND._replace(lengths=[0.33], length_deviations=[0.002])
    rig = replace(TUG, trailers=(Trailer("trailer", -0.1, 0.33),))
    loop = loop_for(problem, learnt if when == "before" else SOUND, rig)
    loop.run(
        until=lambda: loop.plant.speed < -0.05 if when == "in reverse" else loop.plant.time > 1
    )
    loop.health = learnt
    states = loop.run()
    assert loop.navigator.status is Status.ARRIVED
    assert loop.statuses.count(Status.PLANNING) == plans
    assert math.dist(loop.plant.true.poses[1][:2], problem.goal[:2]) < 0.005
    assert state_faults(derive(with_lengths(CART.vehicle, [0.33])), problem, states[::4]) == []


@pytest.mark.parametrize(
    ("health", "reversing", "behind", "reverses"),
    [
        (SOUND, "auto", 1.0, True),
        (BLIND, "auto", 1.0, False),
        (BLIND, "auto", 0.15, True),
        (BLIND._replace(hitch_deviations=[0.6]), "auto", 0.15, False),
        (BLIND, "allowed", 1.0, True),
        (SOUND, "never", 0.15, False),
    ],
)
def test_it_reverses_only_as_far_as_it_may(health, reversing, behind, reverses):
    loop = loop_for(floor(-behind), health, reversing=reversing)
    loop.run(until=lambda: True)
    assert (min(loop.navigator.reference.plan.legs) < 0) == reverses


def test_without_a_sensor_it_refuses_a_bay_before_it_moves():
    loop = loop_for(floor(-1.5, [(0, 0, 6, 1.8), (0, 2.2, 6, 4)]), BLIND, time_limit=1.0)
    loop.run()
    assert loop.navigator.status in (Status.NO_PATH, Status.TIMED_OUT)
    assert "reverse 0.2 m at most. To reverse further it needs a hitch sensor" in loop.reasons[-1]
    assert not loop.commands


def test_a_given_path_may_not_reverse_either():
    loop = loop_for(floor(0.3), SOUND, reversing="never")
    loop.navigator.follow_path(np.array([(x, 2, 0) for x in np.linspace(3, 2.5, 11)]))
    loop.run()
    assert loop.navigator.status is Status.INVALID
    assert "it reverses for 0.5 m. The parameter 'reversing'" in loop.reasons[-1]


def test_a_new_plan_leaves_out_the_via_poses_that_were_passed():
    via = [np.array([3.6, 2.1, 0.0]), np.array([4.8, 2.2, 0.0])]
    loop = loop_for(floor(2.6), SOUND, via=via)
    loop.run(until=lambda: loop.plant.true.poses[0][0] > 3.9)
    loop.navigator.set_map(CollisionChecker(floor(2.6, [(4.45, 2.26, 4.5, 2.4)]).grid))
    states = loop.run()
    assert loop.statuses.count(Status.PLANNING) == 2
    assert loop.navigator.status is Status.ARRIVED
    assert states[np.argmax(states[:, 0] > 3.9) :, 0].min() > 3.75
    assert np.hypot(*(states[:, :2] - via[1][:2]).T).min() < 0.06
