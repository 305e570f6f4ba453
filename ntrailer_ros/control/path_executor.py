"""Driving one path, with the collision, progress and goal checks of Nav2's controller server."""

import bisect
import math
from collections import deque
from collections.abc import Sequence
from itertools import compress

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.control.arrival import GoalError, described, max_widening, verdict
from ntrailer_ros.control.command_shaper import CommandShaper
from ntrailer_ros.control.config import CONFIG
from ntrailer_ros.control.input_monitor import InputHealth
from ntrailer_ros.control.obstacle_layer import ObstacleLayer
from ntrailer_ros.control.planning_worker import ReferencePath
from ntrailer_ros.control.route_follower import RouteFollower, TrackingCommand
from ntrailer_ros.control.uncertainty import PoseUncertainty
from ntrailer_ros.estimation.filtering.config import FilterConfig
from ntrailer_ros.geometry.se2 import wrap
from ntrailer_ros.planning.maps.collision import CollisionChecker
from ntrailer_ros.planning.planner import GOAL_ANGLE, GOAL_DISTANCE
from ntrailer_ros.planning.status import NavigationError, Status


class DeadBandCompensator:
    """Keeps the speed above the base's dead band, found from the commands that were ignored."""

    def __init__(self, shaper: CommandShaper) -> None:
        self._shaper, self._min_speed = shaper, 0.0  # m/s
        self._trial_start = 0.0  # s
        self._remaining_at_start, self._sent_travel = math.inf, 0.0  # m

    def apply(self, command: TrackingCommand, remaining: float, now: float) -> TrackingCommand:
        speed, limits = abs(self._shaper.speed), self._shaper.limits
        if not speed or now - self._trial_start > CONFIG.dead_band_trial + limits.lag:
            if self._remaining_at_start - remaining < CONFIG.dead_band_response * self._sent_travel:
                faster = min(CONFIG.dead_band_growth * speed, CONFIG.max_dead_band * limits.speed)
                self._min_speed = max(self._min_speed, faster)
            self._trial_start, self._remaining_at_start, self._sent_travel = now, remaining, 0.0
        self._sent_travel += speed * self._shaper.period
        if 0 < abs(command.speed) < self._min_speed:
            return command._replace(speed=math.copysign(self._min_speed, command.speed))
        return command


class PathExecutor:
    """Drives one reference path: stops for obstacles, notices a stall, and judges the arrival."""

    def __init__(
        self, path: ReferencePath, shaper: CommandShaper, obstacles: ObstacleLayer
    ) -> None:
        planner = path.planner
        self.reference, self._path_model, self._planner = path, path.path_model, planner
        self._shaper, self._obstacles, self._width = shaper, obstacles, path.path_model.width
        self.follower = RouteFollower(path.path_model, path.route, shaper.limits)
        self.is_stopping = False  # its goal has ended, and the vehicle brakes along the path
        self._clearance = min(planner.clearance, path.plan.clearance if path.plan else math.inf)
        self._dead_band = DeadBandCompensator(shaper)
        self._progress_time, self._remaining_at_progress = 0.0, math.inf
        self._final_states: deque[Array] = deque(maxlen=CONFIG.arrival_samples)
        self._doubt, self._doubt_time = "", -math.inf
        self._smoothed: Array | None = None  # the last state that was driven on, less its noise
        self._remaining_at_obstacle, self._obstacle_time = -math.inf, -math.inf

    @property
    def is_blocked(self) -> bool:
        """Whether the vehicle stands in front of a live obstacle."""
        near = self._to_obstacle() < (CONFIG.standoff + CONFIG.standoff_tolerance) * self._width
        return near and abs(self._shaper.speed) < CONFIG.stopped_speed * self._planner.speed

    @property
    def via_left(self) -> Sequence[Array]:
        """The via poses that the tractor has not yet passed."""
        path = self.reference
        driven = path.route.length - self.follower.remaining
        return path.via[bisect.bisect(path.plan.via_distances, driven) :] if path.plan else ()

    def collides_with(self, obstacles: CollisionChecker) -> bool:
        """Whether the rest of the route meets an obstacle on a map."""
        states = self._path_model.states(self.follower.configurations_ahead())
        return obstacles.first_contact(self._planner.model, states) is not None

    def find_obstacle(self, now: float) -> None:
        """Find the first live obstacle on the route, as far ahead as it matters for stopping."""
        obstacles, follower, limits = self._obstacles, self.follower, self._shaper.limits
        if not obstacles.take_change() and 0 <= now - self._obstacle_time < CONFIG.obstacle_period:
            return
        self._remaining_at_obstacle, self._obstacle_time = -math.inf, now
        if not obstacles.has_live:
            return
        braking = limits.speed * (CONFIG.obstacle_period + limits.speed / limits.acceleration)
        remaining = follower.remaining_ahead()
        near = follower.remaining - remaining <= braking + 2 * CONFIG.standoff * self._width
        states = self._path_model.states(follower.configurations_ahead()[near])
        margin = CONFIG.obstacle_margin * self._planner.clearance
        gaps = obstacles.live_gaps(states, margin)
        # The vehicle may drive away from something that is already within the margin.
        least = np.minimum(margin, gaps[:1] - CONFIG.obstacle_approach * margin)
        at_contacts = remaining[near][(gaps < least).any(axis=1)]
        self._remaining_at_obstacle = float(at_contacts.max(initial=-math.inf))

    def reset_progress_check(self) -> None:
        """Call this while the vehicle stands for a reason, so that it is not taken for stalled."""
        self._remaining_at_progress = math.inf

    def command(self, state: Array, now: float) -> TrackingCommand:
        """The command for a state. Raises `NavigationError` if the vehicle must not go on."""
        shaper, predicted = self._shaper, self._shaper.predicted_configuration()
        self.find_obstacle(now)
        to_brake = max(self._to_obstacle() - CONFIG.emergency_standoff * self._width, 0.0)
        if shaper.speed**2 > 2 * shaper.limits.acceleration * to_brake:
            shaper.halt()  # something has stepped in too close for the usual braking
        to_stop = 0.0 if self.is_stopping else self._to_obstacle() - CONFIG.standoff * self._width
        command = self.follower.command(predicted, shaper.period, shaper.speed, to_stop)
        self._smoothed = state.copy()
        self._smoothed[self._path_model.pose] -= self.follower.noise
        if shaper.settings.on_robot:
            command = self._dead_band.apply(command, self.follower.remaining, now)
        if self.follower.finished:
            self._final_states.append(state)
        if command.speed:
            self._check_collision(state, predicted, command)
        self._check_progress(now)
        return command

    def allow_for(self, health: InputHealth) -> None:
        """Expect the hitch offset that is unlearnt, and stop further ahead for a longer chain."""
        lengths = health.lengths
        measured = compress(health.hitch_deviations, health.hitches_measured)
        unlearnt = max(measured, default=0.0) - FilterConfig.calibrated_offset_sd
        self.follower.hitch_offset = CONFIG.confidence * max(unlearnt, 0.0)
        if lengths and self.reference.plan and not self._planner.settings.tractor_goal:
            self.follower.end_shift = sum(lengths) - sum(self._planner.model.vehicle.towed_lengths)

    def doubt_ahead(self, state: Array, now: float, health: InputHealth) -> str:
        """Why the true bodies may touch the map within the distance to stop and a width, or "".

        Raises `NavigationError` if that is only so because the vehicle is off its plan.
        """
        follower, shaper, walls = self.follower, self._shaper, self._obstacles.map
        if follower.finished or not walls:
            return ""
        if 0 <= now - self._doubt_time < CONFIG.doubt_period:
            return self._doubt
        model, speed = self._path_model.model, abs(shaper.speed)
        braking = speed * (CONFIG.doubt_period + speed / (2 * shaper.limits.acceleration))
        horizon = min(braking + CONFIG.standoff * self._width, follower.left_in_leg)
        count = (follower.remaining - follower.remaining_ahead() <= horizon + 1e-9).sum()
        rows = np.linspace(0, max(count - 1, 0), CONFIG.doubt_samples).astype(int)
        states = self._path_model.states(follower.configurations_ahead()[rows])
        planned = states.copy()
        states[0], self._smoothed = state if self._smoothed is None else self._smoothed, None
        # Driving forward is the cure for an unknown hitch angle, and the way out of a tight place.
        max_hitch, accepted = math.inf, np.array(math.inf)
        if not follower.is_reversing:
            max_hitch = shaper.settings.max_hitch_deviation
            if follower.along_leg < CONFIG.departure * model.vehicle.length:
                at_start = walls.gaps(model, self.reference.states[:1], model.vehicle.length)
                max_hitch, accepted = 0.0, (1 - CONFIG.obstacle_approach) * at_start
        uncertainty = PoseUncertainty(model, health, max_hitch)
        self._doubt_time, self._doubt = now, uncertainty.doubtful_gap(walls, states, accepted)
        if (
            self._doubt
            and self.reference.plan
            and not uncertainty.doubtful_gap(walls, planned, accepted)
        ):
            raise NavigationError(Status.OFF_COURSE, self._doubt)
        return self._doubt

    def check_goal(self, health: InputHealth, may_retry: bool) -> tuple[bool, str]:
        """Whether the vehicle is truly at its goal, or may not be, and a message that says which.

        Raises `NavigationError` if it has to come closer, or `may_retry` and would gain by it.
        """
        settings, plan = self._shaper.settings, self.reference.plan
        offsets = np.array(self._final_states) - self._final_states[-1]
        offsets[:, 2:] = wrap(offsets[:, 2:])
        state = self._final_states[-1] + offsets.mean(axis=0)
        if plan:
            state[:2] -= self.follower.end_shift * np.array([np.cos(state[2]), np.sin(state[2])])
            health = health._replace(lengths=self._planner.model.vehicle.towed_lengths)
        elif not self.reference.guide:
            health = health._replace(hitch_deviations=(), length_deviations=())
        model, goal = self._planner.model, plan.goal if plan else self.reference.states[-1]
        errors = model.poses(state) - model.poses(goal)
        units = range(len(errors)) if plan else [self.reference.guide]  # whose yaws count
        unit = units[0 if self._planner.settings.tractor_goal else -1]
        distance, angles = math.hypot(*errors[unit, :2]), abs(wrap(errors[units, 2])).tolist()
        scale = 1.0 if plan else CONFIG.given_path_tolerance
        max_distance, max_angle = self._tolerances(scale)
        if distance > max_distance or max(angles) > max_angle:
            reason = f"Ended {described(distance, max(angles))} from the goal."
            raise NavigationError(Status.OFF_COURSE, reason)
        if not settings.on_robot:
            return True, f"Arrived {described(distance, max(angles))} from the goal."

        uncertainty, walls = PoseUncertainty(model, health), self._obstacles.map
        cell, room = walls.grid.resolution if walls else 0.0, CONFIG.open_floor * self._width
        if walls and walls.gaps(model, state[None], 2 * room).min() < room:
            widest = self._tolerances(max(scale, max_widening(health)), cell)
        else:  # sensors that are yet to be calibrated must not do worse here than none
            deviation = math.hypot(*compress(health.length_deviations, health.hitches_measured))
            widening = max(scale, CONFIG.unmeasured_tolerance)
            widest = self._tolerances(widening, cell, CONFIG.confidence * deviation)
        place = uncertainty.of_unit(state, unit)[0]
        yaws = [
            GoalError("goal_angle", angle, uncertainty.of_unit(state, k)[1], max_angle, widest[1])
            for k, angle in zip(units, angles, strict=True)
        ]
        position = GoalError("goal_distance", distance, place, max_distance, widest[0])
        may_retry = may_retry and all(health.hitches_measured)  # or it may be unable to reverse
        return verdict(position, yaws, health.position_deviation > 0, may_retry)

    def _tolerances(self, scale: float, least: float = 0, extra: float = 0) -> tuple[float, float]:
        """The goal's, in m and rad: the user's, or else the defaults times `scale`.

        A default distance is at least `least`, and then `extra` metres more.
        """
        settings = self._shaper.settings
        distance = settings.goal_distance or max(scale * GOAL_DISTANCE * self._width, least) + extra
        return distance, settings.goal_angle or scale * GOAL_ANGLE

    def _to_obstacle(self) -> float:
        return self.follower.remaining - self._remaining_at_obstacle

    def _check_collision(self, state: Array, predicted: Array, command: TrackingCommand) -> None:
        """Project the command ahead, and raise if a body is close to something and closing in."""
        path_model, speed = self._path_model, command.speed
        horizon = max(CONFIG.collision_horizon, 2 * self._shaper.period)
        travel = min(abs(speed) * horizon, self.follower.left_in_leg)
        ahead = path_model.move(predicted, math.copysign(travel, speed), command.angles[-1])
        states = np.stack([state, path_model.states(ahead)])
        states[:, path_model.pose] -= self.follower.noise
        now, soon = self._obstacles.gaps(states, self._clearance)
        closing = soon < now - CONFIG.min_closing_rate * travel
        touching = closing & (soon < CONFIG.collision_margin * self._clearance)
        if touching.any():
            name = path_model.model.vehicle.unit_names[touching.argmax()]
            raise NavigationError(Status.OBSTACLE, f"Stopped before '{name}' touches an obstacle.")

    def _check_progress(self, now: float) -> None:
        if self._shaper.unobserved_travel > CONFIG.max_unobserved_travel * self._width:
            raise NavigationError(
                Status.STALLED,
                "The odometry shows no motion. Check that it is not frozen, and that the robot "
                "takes these commands and is free to move.",
            )
        progress = self._remaining_at_progress - self.follower.remaining
        lock_to_lock = 2 * self._path_model.max_angle / self._path_model.max_rate
        if self.is_blocked or progress > CONFIG.position_tolerance * self._width:
            self._progress_time, self._remaining_at_progress = now, self.follower.remaining
        elif now - self._progress_time > CONFIG.progress_timeout + lock_to_lock:
            raise NavigationError(
                Status.STALLED,
                "The vehicle does not move, or does not steer. Check that it takes these commands, "
                "and that nothing else commands it.",
            )
