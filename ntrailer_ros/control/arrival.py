"""Whether a robot is truly at its goal, given its estimated error and what it does not know."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ntrailer_ros.control.config import CONFIG
from ntrailer_ros.control.input_monitor import InputHealth
from ntrailer_ros.control.uncertainty import ErrorBound
from ntrailer_ros.planning.status import NavigationError, Status


class GoalError(NamedTuple):
    """An estimated distance or angle from the goal, in m or rad, and what is allowed."""

    parameter: str
    offset: float
    bound: ErrorBound  # on the error of that estimate
    tolerance: float
    widest: float  # the tolerance for sensors that cannot confirm that one

    @property
    def worst(self) -> float:
        return self.offset + self.bound.size

    @property
    def is_worth_a_retry(self) -> bool:
        return self.worst > self.tolerance and self.offset > CONFIG.tracking_share * self.tolerance

    @property
    def allowed(self) -> float:
        is_supported = self.bound.size <= (1 - CONFIG.tracking_share) * self.tolerance
        return self.tolerance if is_supported else self.widest


def max_widening(health: InputHealth) -> float:
    """How many times the default tolerances a robot's sensors may need."""
    if not all(health.hitches_measured):
        return CONFIG.unmeasured_tolerance
    return CONFIG.laser_tolerance if health.is_laser_measured else CONFIG.sensor_tolerance


def verdict(
    place: GoalError, yaws: Sequence[GoalError], is_pose_checked: bool, may_retry: bool
) -> tuple[bool, str]:
    """Whether the arrival can be claimed, and a message with the claim or the reason against it.

    Raises `NavigationError` if it cannot, but could be after a closer approach. With `may_retry`
    it also does rather than widen a tolerance of which the estimate takes more than its share.
    """
    yaw = max(yaws, key=lambda each: each.worst)
    estimate = described(place.offset, max(each.offset for each in yaws))
    errors = (
        f"{estimate} from the goal, give or take {described(place.bound.size, yaw.bound.size)}."
    )
    beyond = [each for each in (place, *yaws) if each.worst > each.allowed]
    for each in beyond:
        if each.bound.size + CONFIG.tracking_share * each.tolerance > each.allowed:
            return False, f"Stopped {errors} It may be beyond {each.parameter}. {each.bound.advice}"
    if may_retry:
        beyond += [each for each in (place, *yaws) if each.is_worth_a_retry]
    if beyond:
        reason = f"Ended {errors} It may be beyond {beyond[0].parameter}."
        raise NavigationError(Status.OFF_COURSE, reason)
    claim = described(*(max(each.worst, each.tolerance) for each in (place, yaw)))
    so = "So" if is_pose_checked else "If the localisation, which states no uncertainty, is exact,"
    text = f"Arrived {errors} {so} it is truly within {claim}."
    for each in (place, yaw):
        if each.worst > each.tolerance:
            text += f" The default {each.parameter} cannot be confirmed. {each.bound.advice}"
    return True, text


def described(distance: float, angle: float) -> str:
    return f"{distance:.3f} m and {math.degrees(angle):.2f} degrees"
