"""The generalized Ackermann angles, and a monitor of rearward amplification and articulation."""

from __future__ import annotations

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from geometry_msgs.msg import Point

from ntrailer_ros.analysis.stability.rwa import (
    KINEMATIC_LATERAL_ACCELERATION,
    KINEMATIC_SPEED,
    PeakWindow,
    lateral_acceleration,
)
from ntrailer_ros.common.arrays import Array
from ntrailer_ros.model.ackermann import angles_at
from ntrailer_ros.model.model import STRAIGHT
from ntrailer_ros.msg import RearwardAmplification, SteeringAngles
from ntrailer_ros.ros.diagnostics import ERROR, OK, STALE, WARN, Diagnostics, Status
from ntrailer_ros.ros.node import VehicleNode
from ntrailer_ros.ros.parameters import Setting
from ntrailer_ros.ros.session import run_node
from ntrailer_ros.ros.topics.state_input import Sample, subscribe_to_state

_SILENCE = 2.0  # s of wall time without a state, after which nothing is vouched for


class AckermannNode(VehicleNode):
    SETTINGS = (
        Setting("rwa_reference", "", "The unit that RWA is relative to. Empty means the tractor."),
        Setting("rwa_window", 0.0, "Metres over which peaks are kept; 0 is 3 vehicle lengths.", 0),
        Setting("rwa_warn", 1.5, "The ratio of peaks that raises a warning.", 0),
        Setting("rwa_error", 2.0, "The ratio of peaks that raises an error.", 0),
        Setting("articulation_warn", 0.8, "The fraction of its limit that raises a warning.", 0, 1),
        Setting(
            "articulation_error", 0.98, "The fraction of its limit that raises an error.", 0, 1
        ),
        Setting("kinematic_speed", KINEMATIC_SPEED, "m/s above which RWA is unreliable.", 0),
        Setting(
            "kinematic_lateral_acceleration",
            KINEMATIC_LATERAL_ACCELERATION,
            "m/s² above which RWA is unreliable.",
            0,
        ),
    )

    def __init__(self, **options: Any) -> None:
        super().__init__("ackermann_node", **options)
        vehicle = self.vehicle
        reference = self.settings.rwa_reference or vehicle.unit_names[0]
        self._reference = self.model.unit_index(reference)
        hitches = {
            f"{unit.name}.{end}": (index, hitch)
            for index, unit in enumerate(vehicle.units)
            for end, hitch in (("front_hitch", unit.front_hitch), ("rear_hitch", unit.rear_hitch))
            if hitch
        }
        self._hitch_units = [unit for unit, _ in hitches.values()]
        self._hitch_points = np.reshape([point for _, point in hitches.values()], (-1, 2))
        self._angles = SteeringAngles(
            names=self.model.point_names,
            steering=[point.axle.steering for point in vehicle.axle_points],
            hitch_names=list(hitches),
            unit_names=vehicle.unit_names,
        )
        self._rwa = RearwardAmplification(reference_unit=reference, unit_names=vehicle.unit_names)
        self._angles_out = self.create_publisher(SteeringAngles, "steering_angles", 10)
        self._rwa_out = self.create_publisher(RearwardAmplification, "rwa", 10)
        self._last: tuple[Sample, float] | None = None
        subscribe_to_state(self, self._on_state, depth=10)
        Diagnostics(self, self._statuses)

    def _on_state(self, sample: Sample) -> None:
        if sample.is_new_run:
            length = self.settings.rwa_window or 3 * self.vehicle.length
            self._peaks = PeakWindow(length, self._reference)
        self._last = sample, time.monotonic()
        self._publish_angles(sample)
        self._publish_rwa(sample)

    def _publish_angles(self, sample: Sample) -> None:
        model, message, state, control = self.model, self._angles, sample.state, sample.control
        message.header = sample.header
        message.angles = model.ackermann_angles(state, control).tolist()
        message.speeds = model.wheel_speeds(state, control).tolist()
        path = model.path_twists(state, control)
        message.hitch_angles = angles_at(path, self._hitch_units, self._hitch_points).tolist()
        valid = np.abs(path[:, 2]) >= STRAIGHT
        centres = np.where(valid[:, None], model.centres_of_rotation(state, control), 0.0)
        message.centres = [Point(x=x, y=y) for x, y in centres.tolist()]
        message.centres_valid = valid.tolist()
        self._angles_out.publish(message)

    def _publish_rwa(self, sample: Sample) -> None:
        message = self._rwa
        message.header = sample.header
        now = self.model.rwa(sample.state, sample.control, message.reference_unit)
        message.instantaneous, message.instantaneous_valid = _flagged(now)
        peaks = self._peaks.update(sample.distance, sample.twists[:, 2])
        message.peak, message.peak_valid = _flagged(peaks)
        message.lateral_acceleration = float(lateral_acceleration(sample.twists))
        message.in_kinematic_range = bool(
            abs(sample.control[0]) <= self.settings.kinematic_speed
            and message.lateral_acceleration <= self.settings.kinematic_lateral_acceleration
        )
        self._rwa_out.publish(message)

    def _statuses(self) -> Iterator[Status]:
        if self._last is None or time.monotonic() - self._last[1] > _SILENCE:
            for name in ("rwa", "articulation", "kinematic range"):
                yield Status(name, STALE, "No vehicle_state is coming. Is kinematics_node running?")
            return
        sample, rwa, settings = self._last[0], self._rwa, self.settings
        peaks = dict(zip(rwa.unit_names, np.round(rwa.peak, 3).tolist(), strict=True))
        del peaks[rwa.reference_unit]
        level, unit = _worst(peaks, settings.rwa_warn, settings.rwa_error)
        text = f"Peak RWA {peaks[unit]:.2f} on '{unit}'." if unit and rwa.peak_valid else "None."
        if not rwa.in_kinematic_range:
            level, text = (
                max(level, WARN),
                f"{text} Tyres slip here, so the real one may be higher.",
            )
        yield Status("rwa", level, text, peaks)

        angles = zip(self.vehicle.units[1:], self.model.articulations(sample.state), strict=True)
        used = {u.name: round(float(abs(angle)) / u.articulation_limit, 3) for u, angle in angles}
        level, unit = _worst(used, settings.articulation_warn, settings.articulation_error)
        text = f"'{unit}' is at {used[unit]:.0%} of its limit." if unit else "No hitch."
        yield Status("articulation", level, text, used)

        motion = f"{abs(sample.control[0]):.1f} m/s and {rwa.lateral_acceleration:.1f} m/s²"
        if rwa.in_kinematic_range:
            yield Status("kinematic range", OK, f"{motion}.")
        else:
            yield Status("kinematic range", WARN, f"At {motion} the no-slip model is unreliable.")


def _flagged(ratios: Array) -> tuple[list[float], bool]:
    return np.nan_to_num(ratios).tolist(), bool(np.isfinite(ratios).all())


def _worst(values: dict[str, float], warn: float, error: float) -> tuple[Any, str]:
    if not values:
        return OK, ""
    name = max(values, key=values.__getitem__)
    return ERROR if values[name] >= error else WARN if values[name] >= warn else OK, name


NODE = AckermannNode


def main() -> None:
    run_node(NODE)


if __name__ == "__main__":
    main()
