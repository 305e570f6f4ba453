"""The navigator with a laser and no hitch sensor, beside a localiser that is off and jumps."""

import math

import numpy as np
import pytest

from harness.laser_dock import LaserLoop
from ntrailer_ros.planning.status import Status


def assert_docked(loop):
    metres, degrees = loop.plant.errors
    assert loop.navigator.status is Status.ARRIVED
    assert metres < 0.05
    assert degrees < 2
    assert loop.plant.gap > 0.02


def before_bay(localiser="rough", **settings):
    return LaserLoop("before the bay", "legs", localiser, **settings)


def test_it_goes_round_a_crate_that_is_on_no_map_and_docks():
    loop = LaserLoop("tug", "box", "sure")
    loop.plant.place("crate")
    loop.run_for(0.5)
    loop.send_goal().run()
    assert_docked(loop)


def test_a_straight_first_drive_arrives_and_claims_no_more_than_is_true():
    loop, goal = LaserLoop("tug", "box", "rough"), (5.0, 4.2, 0.0)
    loop.send_goal(goal).run()
    assert loop.navigator.status is Status.ARRIVED
    claim = float(loop.navigator.reason.split("truly within ")[1].split()[0])
    assert math.dist(loop.plant.true.poses[1][:2], goal[:2]) < claim < 0.25


@pytest.mark.parametrize("covered", [0.0, 0.14, math.inf])
def test_covering_the_laser_in_reverse_stops_it(covered):
    loop = before_bay(input_patience=0.5)
    loop.send_goal().run(until=lambda: loop.plant.speed < -0.25)
    loop.spoil, y = lambda ranges: np.full_like(ranges, covered), loop.plant.true.poses[0][1]
    loop.run()
    assert loop.navigator.status is Status.LOST
    assert "The laser is stale" in loop.navigator.reason
    assert y - loop.plant.true.poses[0][1] < 0.25


def test_it_waits_for_a_person_in_the_bay_and_docks_when_they_leave():
    loop = before_bay(obstacle_patience=100.0)
    loop.plant.place("person")
    loop.run_for(0.5)
    loop.send_goal().run(until=lambda: loop.navigator.is_waiting)
    assert loop.navigator.reason == "Waiting. An obstacle is in the way."
    assert loop.plant.true.poses[1][1] > 1.3
    loop.plant.place("person", False)
    loop.run()
    assert_docked(loop)


def test_it_says_how_to_forget_a_person_who_may_have_left_behind_the_cart():
    loop = before_bay(obstacle_patience=0.5)
    loop.plant.place("person")
    loop.run_for(0.5)
    loop.send_goal().run()
    assert loop.navigator.status is Status.GOAL_BLOCKED
    assert "clear_entirely_local_costmap" in loop.navigator.reason


def test_a_relocalisation_stops_it_and_it_plans_again():
    loop = before_bay()
    loop.send_goal().run(until=lambda: loop.plant.speed < -0.25)
    loop.plant.true.carry((0.0, 0.7, 0.0))
    loop.run(until=lambda: loop.navigator.status is Status.PLANNING)
    assert loop.navigator.reason.startswith("The localisation jumped by 0.")
    assert loop.commands[-1].speed == 0
    loop.run()
    assert_docked(loop)


def test_it_does_not_drive_by_a_localiser_that_is_sure_of_the_wrong_place():
    loop = before_bay(localiser="sure")
    loop.plant.displacement = 3.0, 1.5, 0.8
    loop.run_for(2.0)
    loop.send_goal().run()
    assert loop.navigator.status is Status.LOST
    assert "sees through the map's walls" in loop.navigator.reason
    assert not any(command.speed for command in loop.commands)
