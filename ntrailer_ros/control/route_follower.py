"""Following a route in closed loop, forward and in reverse."""

import math
from typing import NamedTuple

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.control.config import CONFIG
from ntrailer_ros.control.regulator import feedback_gains, progress_gradient
from ntrailer_ros.control.velocity_profile import MotionLimits, VelocityProfile
from ntrailer_ros.geometry.se2 import wrap
from ntrailer_ros.model.outlines import body_corners
from ntrailer_ros.planning.path_model import PathModel
from ntrailer_ros.planning.route import Leg, Route
from ntrailer_ros.planning.status import NavigationError, Status

_PIVOT_TOLERANCE = 0.003  # rad that count as no angle


class TrackingCommand(NamedTuple):
    """The speed and steering that the follower asks for, before the base's limits."""

    speed: float  # m/s along the route, negative in reverse
    angles: Array  # rad: a configuration's steering columns


class _TrackedLeg(NamedTuple):
    """A leg with its feedback gains and speeds."""

    leg: Leg
    gains: Array  # for each of its configurations
    progress_gradients: Array  # likewise
    profile: VelocityProfile
    length_after: float  # m, of the legs that follow


class RouteFollower:
    """Tracks a route leg by leg, with feedforward steering, LQR feedback and a velocity profile."""

    def __init__(self, path_model: PathModel, route: Route, limits: MotionLimits) -> None:
        self._path_model, self._limits = path_model, limits
        legs = [_subdivided(path_model, leg) for leg in route.legs()]
        self._legs: list[_TrackedLeg] = []  # those not yet driven
        for k, (leg, gains) in enumerate(zip(legs, feedback_gains(path_model, legs), strict=True)):
            gradients = progress_gradient(path_model, path_model.rates(leg.configurations))
            profile = VelocityProfile(path_model, leg, limits)
            after = sum(later.length for later in legs[k + 1 :])
            self._legs.append(_TrackedLeg(leg, gains, gradients * leg.direction, profile, after))
        self._row, self.along_leg, self._feedforward_along = 0, 0.0, 0.0  # in the first of them
        self._is_at_leg_end = False
        self.end_shift = 0.0  # m ahead of the route's end at which the tractor is to stop
        self._filtered_error: Array | None = None
        self._side_integral = 0.0  # m, over this leg
        self.hitch_offset = 0.0  # rad that may be unlearnt, which limits that integral
        self.noise = np.zeros(path_model.units + 2)  # what the filter took off x, y and the yaws

    @property
    def finished(self) -> bool:
        return not self._legs

    @property
    def is_reversing(self) -> bool:
        return not self.finished and self._legs[0].leg.direction < 0

    @property
    def remaining(self) -> float:
        """The metres still to travel."""
        return self.left_in_leg + self._legs[0].length_after if self._legs else 0.0

    @property
    def left_in_leg(self) -> float:
        if self.finished:
            return 0.0
        leg, shift = self._legs[0].leg, self.end_shift if len(self._legs) == 1 else 0.0
        return max(leg.length + leg.direction * shift - self.along_leg, 0.0)

    def configurations_ahead(self) -> Array:
        parts = [each.leg.configurations for each in self._legs]
        return np.vstack([np.empty((0, self._path_model.size)), *parts])[self._row :]

    def remaining_ahead(self) -> Array:
        """What will be `remaining` at each of `configurations_ahead`."""
        parts = [each.length_after + each.leg.length - each.leg.along for each in self._legs]
        return np.concatenate([[], *parts])[self._row :]

    def seconds_left(self) -> float:
        return sum(leg.profile.duration(0 if k else self._row) for k, leg in enumerate(self._legs))

    def command(
        self, configuration: Array, period: float, speed: float, to_stop: float
    ) -> TrackingCommand:
        """What to do for the next `period` seconds, so as to rest within `to_stop` metres.

        `speed` is the one last sent. Raises `NavigationError` if it is not safe to go on.
        """
        wheels, width = configuration[self._path_model.steering], self._path_model.width
        if self.finished:
            return TrackingCommand(0.0, wheels)
        leg, gains, _, profile, _ = self._legs[0]
        row, part = self._locate(configuration)
        if self._is_at_leg_end or self.left_in_leg < CONFIG.position_tolerance * width:
            return self._end_leg(wheels)

        speed = max(speed * leg.direction, 0.0)
        wanted, gain = (x[row] + part * (x[row + 1] - x[row]) for x in (leg.configurations, gains))
        configuration, error = _tracking_error(self._path_model, configuration, wanted)
        stopping = max(speed, 1e-6) * (period + self._limits.lag + CONFIG.reaction_time)
        _check_jackknife(self._path_model, configuration, wanted, error, leg.direction * stopping)
        _check_corner_error(self._path_model, configuration, wanted, error)

        error = self._filtered(error, speed, period)
        error = error + self._integral_action(configuration, wanted, speed * period)
        angles = self._steering(gain @ error, speed * period)
        allowed = profile.speed(self.along_leg, min(self.left_in_leg, to_stop), period)
        allowed = self._slowed_for_steering(allowed, angles - wheels)
        speed = min(allowed, speed + profile.acceleration * period)
        return TrackingCommand(leg.direction * speed, angles)

    def _end_leg(self, wheels: Array) -> TrackingCommand:
        """Go on to the next leg. At the goal, a centre pivot must first reach its last angle."""
        leg = self._legs[0].leg
        angles = leg.configurations[-1, self._path_model.steering]
        is_pivot = self._path_model.model.vehicle.is_articulated and len(self._legs) == 1
        self._is_at_leg_end = is_pivot and abs(angles - wheels)[-1] > _PIVOT_TOLERANCE
        if self._is_at_leg_end:
            return TrackingCommand(leg.direction * self._steering_speed, angles)
        del self._legs[0]
        self._row, self.along_leg, self._feedforward_along = 0, 0.0, 0.0
        self._side_integral = 0.0
        return TrackingCommand(0.0, wheels)

    @property
    def _steering_speed(self) -> float:
        """The least speed at which the base steers."""
        limits = self._limits
        return 0.0 if limits.steers_at_rest else CONFIG.steering_creep_speed * limits.speed

    def _locate(self, configuration: Array) -> tuple[int, float]:
        """Project the tractor onto the leg, from where it last was: a step, and the part done."""
        leg, gradients = self._legs[0].leg, self._legs[0].progress_gradients

        def past(row: int) -> float:
            offset = configuration[:3] - leg.configurations[row, :3]
            offset[2] = wrap(offset[2])
            return float(offset @ gradients[row])

        while self._row > 0 and past(self._row) < 0:
            self._row -= 1
        while self._row < len(leg.along) - 2 and past(self._row + 1) > 0:
            self._row += 1
        row = self._row
        before, after = past(row), past(row + 1)
        if before < 0:  # before the leg's start
            part, along = 0.0, leg.along[row] + before
        elif after > 0:  # beyond its end
            part, along = 1.0, leg.along[row + 1] + after
        else:
            part = before / max(before - after, 1e-12)
            along = leg.along[row] + part * (leg.along[row + 1] - leg.along[row])
        self.along_leg = float(along)
        return row, part

    def _filtered(self, error: Array, speed: float, period: float) -> Array:
        """The error after a first-order low-pass filter."""
        travel_time = CONFIG.filter_steps * self._path_model.step / max(speed, 1e-9)
        memory = min(CONFIG.filter_lags * self._limits.lag, travel_time)
        if self._filtered_error is not None:
            self.noise = (error - self._filtered_error) * memory / (memory + period + 1e-12)
        self._filtered_error = filtered = error - self.noise
        return filtered

    def _integral_action(self, actual: Array, wanted: Array, travel: float) -> Array:
        """An error to add in reverse, where a hitch's offset would hold the last unit aside."""
        path_model, added = self._path_model, np.zeros(len(self.noise))
        length = sum(map(abs, path_model.model.vehicle.towed_lengths))
        if self.is_reversing and self.hitch_offset and length:
            states = path_model.states(np.stack([actual, wanted]))
            here, there = path_model.model.poses(states)[:, -1]
            left = np.array([-math.sin(there[2]), math.cos(there[2])])
            step = (here - there)[:2] @ left * travel / (CONFIG.integral_distance * length)
            most = CONFIG.max_integral * length * self.hitch_offset
            self._side_integral = min(max(self._side_integral + step, -most), most)
            added[:2] = self._side_integral * left
        return added

    def _steering(self, feedback: Array, preview: float) -> Array:
        """The route's steering angles `preview` metres on, with the feedback off the main one."""
        path_model, leg, along = self._path_model, self._legs[0].leg, self.along_leg + preview
        backlash = CONFIG.feedforward_backlash * path_model.width
        along = self._feedforward_along = min(max(self._feedforward_along, along), along + backlash)
        planned = leg.configurations[:, path_model.steering].T
        angles = np.array([np.interp(along, leg.along, column) for column in planned])
        angles[-1] -= feedback
        if not np.isfinite(angles).all():
            reason = "No steering can hold the vehicle on this route."
            raise NavigationError(Status.OFF_COURSE, reason)
        within_lock: Array = np.clip(angles, -path_model.max_angles, path_model.max_angles)
        return within_lock

    def _slowed_for_steering(self, speed: float, steering_errors: Array) -> float:
        """Slow down while the wheels are behind, so that their lag costs time and not accuracy."""
        path_model = self._path_model
        share = min(max(self._legs[0].leg.length / path_model.width, CONFIG.min_tolerance_share), 1)
        tolerances = CONFIG.steering_tolerance * share * path_model.max_angles
        behind = float((abs(steering_errors) / tolerances).max())
        return max(speed * (1 - behind**2), min(speed, self._steering_speed))


def _tracking_error(path_model: PathModel, actual: Array, wanted: Array) -> tuple[Array, Array]:
    """`actual` with an articulated drive's joint as in `wanted`, and its error in x, y and yaws."""
    if path_model.model.vehicle.is_articulated:
        actual = np.append(actual[:-1], wrap(path_model.articulations(actual)[0]))
        actual = path_model.move(actual, 0.0, wanted[-1])
    error = (actual - wanted)[path_model.pose]
    error[2:] = wrap(error[2:])
    return actual, error


def _check_jackknife(
    path_model: PathModel, actual: Array, wanted: Array, error: Array, travel: float
) -> None:
    """Raise if a hitch is past its limit, or will be after the signed `travel` to a stop."""
    planned = wrap(path_model.articulations(wanted))
    angles = planned + path_model.articulations(error)
    limits = CONFIG.jackknife_share * path_model.jackknife_angles(travel)
    if (abs(angles) <= CONFIG.jackknife_check_share * limits).all():
        return
    soon = angles + travel * path_model.articulations(path_model.rates(actual))
    # The present angle counts too: the model may straighten while the real chain folds further.
    largest = np.maximum(abs(angles), abs(soon))
    folding = largest > np.maximum(limits, abs(planned) + CONFIG.jackknife_margin)
    if folding.any():
        hitch = int(folding.argmax())
        raise NavigationError(
            Status.JACKKNIFE,
            f"Stopped before a jackknife: '{path_model.model.vehicle.unit_names[hitch + 1]}' is at "
            f"{math.degrees(abs(angles[hitch])):.0f} degrees.",
        )


def _check_corner_error(path_model: PathModel, actual: Array, wanted: Array, error: Array) -> None:
    """Raise if a body's corner is too far from its place on the route."""
    model, limit = path_model.model, CONFIG.max_corner_error * path_model.width
    upper_bound = math.hypot(*error[:2]) + abs(error[2:]).max() * 2 * model.vehicle.length
    if upper_bound > limit:
        corners = body_corners(model, path_model.states(np.stack([actual, wanted])))
        if (distance := np.linalg.norm(corners[0] - corners[1], axis=-1).max()) > limit:
            reason = f"Stopped {distance:.2f} m away from the plan."
            raise NavigationError(Status.OFF_COURSE, reason)


def _subdivided(path_model: PathModel, leg: Leg) -> Leg:
    """The leg with more configurations, which the model gives from both of their neighbours."""
    for _ in range(CONFIG.subdivisions):
        angles = (leg.configurations[:-1, -1] + leg.configurations[1:, -1]) / 2
        halves = np.diff(leg.along) / 2
        onward = path_model.move(leg.configurations[:-1], leg.direction * halves, angles)
        back = path_model.move(leg.configurations[1:], -leg.direction * halves, angles)
        places = np.arange(1, len(leg.along))
        configurations = np.insert(leg.configurations, places, (onward + back) / 2, 0)
        along = np.insert(leg.along, places, leg.along[:-1] + halves)
        leg = Leg(leg.direction, along, configurations)
    return leg
