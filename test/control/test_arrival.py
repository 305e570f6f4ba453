"""What is claimed at the goal, for an estimated yaw error and its uncertainty in degrees."""

import math

import pytest

from ntrailer_ros.control.arrival import GoalError, max_widening, verdict
from ntrailer_ros.control.input_monitor import InputHealth
from ntrailer_ros.control.uncertainty import ErrorBound
from ntrailer_ros.planning.status import NavigationError

LASER = InputHealth(hitches_measured=[True], is_laser_measured=True)
ENCODER = InputHealth(hitches_measured=[True])


def judged(health, error, bound, may_retry=False):
    place = GoalError("goal_distance", 0.01, ErrorBound(0.01, ""), 0.05, 0.1)
    error, bound, tolerance, widest = map(math.radians, (error, bound, 2, 2 * max_widening(health)))
    yaw = GoalError("goal_angle", error, ErrorBound(bound, "Advice."), tolerance, widest)
    return verdict(place, [yaw], True, may_retry)


@pytest.mark.parametrize(
    ("health", "error", "bound", "claim"),
    [
        (LASER, 1.0, 0.9, "2.00 degrees."),
        (ENCODER, 0.3, 1.5, "2.00 degrees."),
        (LASER, 1.0, 1.8, "2.80 degrees. The default goal_angle cannot be confirmed. Advice."),
        (ENCODER, 1.5, 2.0, "3.50 degrees. The default goal_angle cannot be confirmed. Advice."),
    ],
)
def test_the_default_is_claimed_unless_the_sensors_cannot_confirm_it(health, error, bound, claim):
    is_sure, text = judged(health, error, bound)
    assert is_sure
    assert text.endswith(f"So it is truly within 0.050 m and {claim}")


@pytest.mark.parametrize(("health", "bound"), [(LASER, 0.6), (ENCODER, 0.6), (LASER, 1.8)])
def test_it_tries_again_where_a_closer_approach_could_be_confirmed(health, bound):
    with pytest.raises(NavigationError, match="It may be beyond goal_angle"):
        judged(health, 1.5, bound)


def test_it_tries_again_before_it_widens_a_tolerance_for_its_own_error():
    assert judged(ENCODER, 0.9, 2.0, may_retry=True)[0]
    with pytest.raises(NavigationError, match="It may be beyond goal_angle"):
        judged(ENCODER, 1.5, 2.0, may_retry=True)


def test_a_laser_that_leaves_four_degrees_open_gives_no_arrival():
    assert not judged(LASER, 0.5, 3.0)[0]
