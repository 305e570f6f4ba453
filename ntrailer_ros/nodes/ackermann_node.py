"""The generalized Ackermann angles, and a monitor of amplification, sway and articulation."""

import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import Point

from ntrailer_ros.analysis.options import LOW_DAMPING
from ntrailer_ros.analysis.stability.monitor import StabilityReading
from ntrailer_ros.analysis.stability.rwa import (
    KINEMATIC_LATERAL_ACCELERATION,
    KINEMATIC_SPEED,
    PeakWindow,
    lateral_acceleration,
)
from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError, suggestion
from ntrailer_ros.common.options import Option
from ntrailer_ros.model.ackermann import angles_at
from ntrailer_ros.model.model import STRAIGHT
from ntrailer_ros.msg import RearwardAmplification, SteeringAngles
from ntrailer_ros.ros.diagnostics import ERROR, OK, STALE, WARN, Diagnostic, Diagnostics
from ntrailer_ros.ros.node import VehicleNode, has_readers
from ntrailer_ros.ros.session import run_node
from ntrailer_ros.ros.topics.stability_output import StabilityOutput, with_validity
from ntrailer_ros.ros.topics.state_input import StateInput, StateSample
from ntrailer_ros.vehicle.limits import AMBER, RED, articulation_limits

_STATE_TIMEOUT = 2.0  # s of wall time without a state, after which nothing is vouched for
_limit = partial(Option, low=0, live=True)


class AckermannNode(VehicleNode):
    SETTINGS = (
        Option("rwa_reference", "", "The unit that RWA is relative to. Empty means the tractor."),
        _limit("rwa_window", 0.0, "Metres over which peaks are kept; 0 is 3 vehicle lengths."),
        _limit("rwa_warn", 1.5, "The ratio of peaks that raises a warning."),
        _limit("rwa_error", 2.0, "The ratio of peaks that raises an error."),
        _limit("articulation_warn", AMBER, "The fraction of its limit that warns.", high=1),
        _limit("articulation_error", RED, "The fraction of its limit that is an error.", high=1),
        _limit(
            "damping_warn", LOW_DAMPING, "The damping ratio below which there is a warning.", high=1
        ),
        _limit("lateral_acceleration_warn", 2.5, "m/s² of any unit that raise a warning."),
        _limit("lateral_acceleration_error", 3.5, "m/s² of any unit that raise an error."),
        _limit("kinematic_speed", KINEMATIC_SPEED, "m/s above which `rwa` is unreliable."),
        _limit(
            "kinematic_lateral_acceleration",
            KINEMATIC_LATERAL_ACCELERATION,
            "m/s² above which `rwa` is unreliable.",
        ),
    )

    def __init__(self, **options: Any) -> None:
        super().__init__("ackermann_node", **options)
        name, names = self.settings.rwa_reference, self.vehicle.unit_names
        if name and name not in names:
            raise NtrailerError(f"There is no unit '{name}'. {suggestion(name, names)}")
        self._angles_out = self.create_publisher(SteeringAngles, "steering_angles", 10)
        self._rwa_out = self.create_publisher(RearwardAmplification, "rwa", 10)
        self._stability = StabilityOutput(self)
        self.on_coupling()
        outputs = self._angles_out, self._rwa_out, self._stability.publisher
        StateInput(self, self._on_state, depth=10, prompt=lambda: has_readers(*outputs))
        Diagnostics(self, self._statuses)

    def on_coupling(self) -> None:
        """While the reference unit is unhitched, the tractor stands in for it."""
        vehicle, name = self.vehicle, self.settings.rwa_reference
        self._reference = vehicle.unit_names.index(name) if name in vehicle.unit_names else 0
        hitches = {
            f"{unit.name}.{end}": (index, hitch)
            for index, unit in enumerate(vehicle.units)
            for end, hitch in (("front_hitch", unit.front_hitch), ("rear_hitch", unit.rear_hitch))
            if hitch
        }
        self._hitch_units = [unit for unit, _ in hitches.values()]
        self._hitch_points = np.reshape([point for _, point in hitches.values()], (-1, 2))
        self._angles = SteeringAngles(
            names=[point.name for point in vehicle.axle_points],
            steering=[point.axle.steering for point in vehicle.axle_points],
            hitch_names=list(hitches),
            unit_names=vehicle.unit_names,
        )
        self._rwa = RearwardAmplification(
            reference_unit=vehicle.unit_names[self._reference], unit_names=vehicle.unit_names
        )
        self._limits = np.array(articulation_limits(vehicle))
        self._last: tuple[StateSample, float] | None = None
        self._reset_peaks()

    def on_settings(self) -> None:
        if self.settings.rwa_window != self._window:
            self._reset_peaks()

    def _reset_peaks(self) -> None:
        self._window = self.settings.rwa_window
        length = self._window or 3 * self.vehicle.length
        self._peaks = PeakWindow(length, self._reference)
        self._stability.start(self._reference, length)

    def _on_state(self, sample: StateSample) -> None:
        if sample.is_new_run:
            self._reset_peaks()
        self._last = sample, time.monotonic()
        self._ratios = self._peaks.update(sample.distance, sample.twists[:, 2])
        if has_readers(self._angles_out):
            self._publish_angles(sample)
        if has_readers(self._rwa_out):
            self._publish_rwa(sample)
        self._stability.update(sample)

    def _publish_angles(self, sample: StateSample) -> None:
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

    def _publish_rwa(self, sample: StateSample) -> None:
        message = self._rwa
        message.header = sample.header
        now = self.model.rwa(sample.state, sample.control, message.reference_unit)
        message.instantaneous, defined = with_validity(now)
        message.peak, peaks_defined = with_validity(self._ratios)
        message.instantaneous_valid, message.peak_valid = all(defined), all(peaks_defined)
        message.lateral_acceleration, message.in_kinematic_range = self._kinematic_range(sample)
        self._rwa_out.publish(message)

    def _kinematic_range(self, sample: StateSample) -> tuple[float, bool]:
        """The kinematic lateral acceleration, and whether the kinematics hold."""
        lateral = float(lateral_acceleration(sample.twists))
        slow = abs(float(sample.control[0])) <= self.settings.kinematic_speed
        return lateral, slow and lateral <= self.settings.kinematic_lateral_acceleration

    def _statuses(self) -> Iterator[Diagnostic]:
        of_tyres = ("damping", "lateral acceleration") if self._stability.has_tyres else ()
        if self._last is None or time.monotonic() - self._last[1] > _STATE_TIMEOUT:
            text = "No vehicle_state is coming. Is kinematics_node running?"
            for name in ("rwa", "articulation", "kinematic range", *of_tyres):
                yield Diagnostic(name, STALE, text)
            return
        sample = self._last[0]
        lateral, in_range = self._kinematic_range(sample)
        reading = None if in_range else self._stability.reading
        yield self._amplification(reading, in_range)
        yield self._articulation(sample.state)
        motion = f"{abs(sample.control[0]):.1f} m/s and {lateral:.1f} m/s²"
        if in_range:
            yield Diagnostic("kinematic range", OK, f"{motion}.")
            yield from (Diagnostic(name, OK, "Within the kinematic range.") for name in of_tyres)
        elif reading:
            yield Diagnostic("kinematic range", OK, f"At {motion} the tyre model judges instead.")
            yield from self._sway(reading)
        else:
            text = f"At {motion} the no-slip model is unreliable."
            yield Diagnostic("kinematic range", WARN, text)
            yield from (Diagnostic(name, STALE, "None yet.") for name in of_tyres)

    def _articulation(self, state: Array) -> Diagnostic:
        fractions = np.round(np.abs(self.model.articulations(state)) / self._limits, 3).tolist()
        used = dict(zip(self.vehicle.unit_names[1:], fractions, strict=True))
        if self.vehicle.is_articulated:  # full lock is no jack-knife
            del used[self.vehicle.unit_names[1]]
        limits = self.settings.articulation_warn, self.settings.articulation_error
        level, unit = _worst(used, *limits)
        text = f"'{unit}' is at {used[unit]:.0%} of its limit." if unit else "No hitch."
        return Diagnostic("articulation", level, text, used)

    def _amplification(self, reading: StabilityReading | None, in_range: bool) -> Diagnostic:
        ratios = reading.rwa if reading else self._ratios
        peaks = self._by_unit(np.nan_to_num(ratios), self._reference)
        level, unit = _worst(peaks, self.settings.rwa_warn, self.settings.rwa_error)
        text = "None."
        if unit and np.isfinite(ratios).all():
            source = ", by the tyre model" if reading else ""
            text = f"Peak RWA {peaks[unit]:.2f} on '{unit}'{source}."
        if not (in_range or reading):
            level = max(level, WARN)
            text += " Tyres slip here, so the real one may be higher."
            text += "" if self._stability.has_tyres else " Give each unit a mass to find it."
        latest = self._stability.reading
        if measured := latest and self._by_unit(latest.measured_rwa, self._reference):
            unit = max(measured, key=measured.__getitem__)
            text += f" The gyros give {measured[unit]:.2f} on '{unit}'."
            peaks |= {f"{name}.measured": ratio for name, ratio in measured.items()}
        return Diagnostic("rwa", level, text, peaks)

    def _sway(self, reading: StabilityReading) -> Iterator[Diagnostic]:
        damping, settings = reading.least_damping, self.settings
        if reading.speed < 0:
            yield Diagnostic("damping", OK, "Not judged in reverse.")
        else:
            level = ERROR if damping <= 0 else WARN if damping < settings.damping_warn else OK
            text = f"The least damping ratio at {reading.speed:.1f} m/s is {damping:.2f}."
            yield Diagnostic("damping", level, text if level == OK else f"{text} Slow down.")
        peaks = self._by_unit(reading.peak_lateral_accelerations)
        limits = settings.lateral_acceleration_warn, settings.lateral_acceleration_error
        level, unit = _worst(peaks, *limits)
        yield Diagnostic(
            "lateral acceleration", level, f"Peak {peaks[unit]:.1f} m/s² on '{unit}'.", peaks
        )

    def _by_unit(self, values: Array, skip: int | None = None) -> dict[str, float]:
        """Without NaN, and without the unit at `skip`."""
        named = enumerate(zip(self.vehicle.unit_names, np.round(values, 3).tolist(), strict=True))
        return {name: x for index, (name, x) in named if index != skip and np.isfinite(x)}


def _worst(values: dict[str, float], warn: float, error: float) -> tuple[Any, str]:
    if not values:
        return OK, ""
    name = max(values, key=values.__getitem__)
    return ERROR if values[name] >= error else WARN if values[name] >= warn else OK, name


NODE = AckermannNode
main = partial(run_node, NODE)

if __name__ == "__main__":
    main()
