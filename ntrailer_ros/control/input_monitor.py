"""Whether a robot's inputs can be trusted enough to drive on."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.control.config import CONFIG
from ntrailer_ros.control.settings import DrivingSettings
from ntrailer_ros.geometry.se2 import wrap
from ntrailer_ros.perception.localisation_config import CONFIG as LOCALISATION
from ntrailer_ros.planning.path_model import PathModel
from ntrailer_ros.planning.status import NavigationError, Status


class InputHealth(NamedTuple):
    """A state's localisation, and its inputs' ages and deviations. By default none has come."""

    localisation_age: float = 0.0  # s; 0 too for a robot that has no localiser
    position_deviation: float = 0.0  # m; 0 too if the localiser states none
    costmap_age: float = math.inf  # s
    hitch_age: float = math.inf  # s
    hitch_deviations: Sequence[float] = ()  # rad, for each hitch
    hitches_measured: Sequence[bool] = ()  # by a sensor, and not by the model alone
    lateness: float = 0.0  # s, of the state itself
    yaw_deviation: float = 0.0  # rad, of the localisation; 0 too if it states none
    lengths: Sequence[float] = ()  # m, learnt for each towed unit; empty if none is stated
    length_deviations: Sequence[float] = ()  # m
    is_laser_measured: bool = False  # every hitch
    map_T_odom: Sequence[float] | None = (0.0, 0.0, 0.0)  # None while the localiser has no pose
    # The navigator adds these itself.
    scan_age: float = 0.0  # s, of the laser that has been silent longest; 0 without one
    weak_axis: Sequence[float] = (0.0, 0.0)  # m: a further deviation, as along a corridor
    correction_left: Sequence[float] = (0.0, 0.0)  # m and rad that are not yet blended in
    is_contradicted: bool = False  # the laser sees through the map's walls

    @property
    def misplacement(self) -> str:
        """Why the robot's place on the map is not known at all, or ""."""
        advice = "Give it the robot's pose, as with RViz's 2D Pose Estimate."
        if self.map_T_odom is None:
            return f"The localiser has no pose yet. {advice}"
        if self.is_contradicted:
            return f"The laser sees through the map's walls, so the localiser is wrong. {advice}"
        return ""


NO_INPUTS = InputHealth()


class LatencyEstimator:
    """Measures a state's delay against the least delay so far, so that clock offsets cancel."""

    def __init__(self) -> None:
        self._least, self._stamp = math.inf, -math.inf

    def update(self, stamp: float, now: float) -> float:
        """The seconds by which a state with this stamp is late."""
        elapsed, self._stamp, delay = stamp - self._stamp, stamp, max(now - stamp, 0.0)
        drifted = self._least + CONFIG.clock_drift * elapsed
        self._least = min(drifted, delay) if elapsed >= 0 else delay
        return delay - self._least


class InputMonitor:
    """Finds the inputs that are missing, stale, too uncertain or jumping."""

    def __init__(self, path_model: PathModel, speed: float) -> None:
        self._path_model, self._speed = path_model, speed
        self._towed = path_model.model.vehicle.unit_names[1:]
        self._ever_measured: set[int] = set()  # hitches

    def reset(self) -> None:
        """Forget which hitches had a sensor."""
        self._ever_measured.clear()

    def hold_reason(self, health: InputHealth, reversing: bool, settings: DrivingSettings) -> str:
        """Why the vehicle must wait, or "". Going forward, the chain falls into line by itself."""
        if reason := self.malformed(health) or self._stale(health, settings) or health.misplacement:
            return reason
        self._ever_measured |= {hitch for hitch, on in enumerate(health.hitches_measured) if on}
        return self._too_uncertain_to_reverse(health, settings) if reversing else ""

    def check_jump(
        self, before: Array, after: Array, period: float, settings: DrivingSettings
    ) -> None:
        """Raise `NavigationError` if two states differ by more than driving explains."""
        path_model, travel = self._path_model, CONFIG.jump_speed_ratio * self._speed * period
        default_jump = max(CONFIG.jump_distance * path_model.width, CONFIG.min_jump_distance)
        max_turn = CONFIG.jump_angle + travel * max(
            CONFIG.jump_turn_per_wheelbase / path_model.wheelbase,
            CONFIG.jump_turn_per_step / path_model.step,
        )
        distance, turn = math.dist(before[:2], after[:2]), abs(wrap(float(after[2] - before[2])))
        if distance > travel + (settings.max_jump or default_jump) or turn > max_turn:
            raise NavigationError(
                Status.LOST,
                f"The robot's pose jumped by {distance:.2f} m and {math.degrees(turn):.0f} "
                "degrees. Check its odometry, and send the goal again.",
            )
        turns = abs(wrap(path_model.articulations(after - before)))
        for name, turn in zip(self._towed, turns, strict=True):
            if turn > max_turn:
                raise NavigationError(
                    Status.LOST,
                    f"The hitch angle of '{name}' jumped by {math.degrees(turn):.0f} degrees. "
                    "Check its sensor, and send the goal again.",
                )

    def check_correction(self, health: InputHealth, settings: DrivingSettings) -> None:
        """Raise `NavigationError` if a correction of the pose is too large to blend in."""
        (distance, turn), (max_distance, max_turn) = health.correction_left, LOCALISATION.jump
        max_distance = max(max_distance, CONFIG.jump_distance * self._path_model.width)
        if distance > (settings.max_jump or max_distance) or turn > max_turn:
            raise NavigationError(
                Status.OFF_COURSE,
                f"The localisation jumped by {distance:.2f} m and {math.degrees(turn):.0f} "
                "degrees.",
            )

    def malformed(self, health: InputHealth) -> str:
        """What makes the stated uncertainties unusable, or ""."""
        if not math.isfinite(health.position_deviation + health.yaw_deviation):
            return "The localisation holds NaN in 'amcl_pose'. Give it the robot's pose."
        if not self._towed:
            return ""
        if not math.isfinite(health.hitch_age):
            return "Nothing has arrived on 'hitch_estimate'. Start its publisher."
        if not len(self._towed) == len(health.hitch_deviations) == len(health.hitches_measured):
            return "The hitch estimate is incomplete or of another vehicle. Use one vehicle file."
        if not all(deviation >= 0 for deviation in health.hitch_deviations):
            return "The hitch estimate holds NaN or a negative deviation. Check its publisher."
        return ""

    def _stale(self, health: InputHealth, settings: DrivingSettings) -> str:
        """A time-out of 0 is off. The comparisons are so written that NaN counts as stale."""
        if settings.scan_timeout and health.scan_age > settings.scan_timeout:
            return _stale_laser(settings.scan_timeout)
        for name, age, timeout in (
            ("localisation", health.localisation_age, settings.localisation_timeout),
            ("hitch estimate", health.hitch_age if self._towed else 0.0, settings.state_timeout),
            ("costmap", health.costmap_age, settings.costmap_timeout),
        ):
            if timeout and not age <= timeout:
                return f"The {name} is stale: none for {timeout:g} s. Check its publisher."
        if settings.state_timeout and not health.lateness <= settings.state_timeout:
            return (
                f"The odometry is stale: it comes {health.lateness:.1f} s late. Check the load "
                "on the computer and the network, and use_sim_time."
            )
        return ""

    def _too_uncertain_to_reverse(self, health: InputHealth, settings: DrivingSettings) -> str:
        for hitch, name in enumerate(self._towed):
            if hitch in self._ever_measured and not health.hitches_measured[hitch]:
                if 0 < settings.scan_timeout < 2 * health.scan_age:  # the estimator saw it first
                    return _stale_laser(health.scan_age)
                return (
                    f"The hitch angle of '{name}' is stale: nothing measures it any more. Check "
                    "its sensor."
                )
            if (deviation := health.hitch_deviations[hitch]) > settings.max_hitch_deviation:
                return (
                    f"The hitch angle of '{name}' is too uncertain to reverse on: "
                    f"{math.degrees(deviation):.1f} degrees. Drive forward, or fit a sensor."
                )
        deviation = math.hypot(health.position_deviation, *health.weak_axis)
        if deviation > settings.max_position_deviation:
            return (
                "The localisation is too uncertain to reverse on: "
                f"{deviation:.2f} m. Give it the robot's pose."
            )
        return ""


def _stale_laser(silence: float) -> str:
    return (
        f"The laser is stale: no usable scan for {silence:.1f} s. Check its driver, and that "
        "nothing covers it."
    )
