"""What the hitch filter has found, in words: faulty sensors, and values to put in the file."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from ntrailer_ros.estimation.filtering import state as s
from ntrailer_ros.vehicle.types import Unit, Vehicle

_SENSORS = {
    s.ANGLE: ("articulation", "hitch sensor"),
    s.GYRO: ("gyro", "gyro"),
    s.LASER: ("laser", "laser's hitch angle"),
    s.POSITION: ("pose.x", "measured position"),
    s.YAW: ("pose.yaw", "measured yaw"),
}
_MIN_SATURATION = 0.1  # rad; no sensor's range ends closer to straight
_UNIT_RATIO = 10.0  # readings this many times too large, and over 1, are in another unit
_MIRRORED = -0.8  # the correlation with the model's values below which the sign is wrong


class Fault(NamedTuple):
    """What is wrong with a sensor, or was for a time."""

    signal: str
    unit: str
    kind: str  # one word, as in the table of docs/estimation.md
    message: str  # what is wrong, and the fix
    since: float  # s after the filter's start at which the sensor was first found faulty
    duration: float  # s for which it was left out, in all
    is_active: bool

    @property
    def excludes(self) -> bool:
        """Whether the sensor is left out. If not, the stated deviations allow for the fault."""
        return self.kind not in ("scale", "drift", "delay")

    def history(self, start: float) -> str:
        """The message for a log that starts at `start` s."""
        found = f"{self.message} That shows from t = {start + self.since:.1f} s."
        if not self.excludes:
            return f"{found} It is still used, and the stated deviations allow for the fault."
        end = "to the end" if self.is_active else "until it recovered"
        return f"{found} It is left out {end}, for {self.duration:.1f} s in all."


def faults(vehicle: Vehicle, kf: s.FilterState) -> Iterator[Fault]:
    """The last slow fault, and then each sensor's last exclusion."""

    def fault(sensor: s.Sensor, kind: str, text: str, *status: Any) -> Fault:
        unit, (signal, noun) = _unit_of(vehicle, sensor).name, _SENSORS[sensor.kind]
        return Fault(f"{unit}.{signal}", unit, kind, f"The {noun} of '{unit}' {text}", *status)

    if (slow := kf.slow_fault).sensor >= 0:
        sensor = kf.sensors[slow.sensor]
        yield fault(sensor, *_slow_diagnosis(slow), slow.found_at, 0, bool(slow.is_active))
    for sensor in kf.sensors:
        if sensor.last_fault:
            status = sensor.found_at, sensor.excluded_time, sensor.fault != s.SOUND
            yield fault(sensor, *_diagnosis(_unit_of(vehicle, sensor), sensor), *status)


def offset_advice(unit: Unit, offset: float, deviation: float) -> str:
    return (
        f"The hitch sensor of '{unit.name}' seems to have an offset of {math.degrees(offset):.1f}° "
        f"± {math.degrees(deviation):.1f}°. If the ground was level and the steering is "
        f"calibrated, put `offset: {offset:.4f}` under units.{unit.name}.hitch_sensor in the "
        "vehicle's file."
    )


def length_advice(unit: Unit, length: float, deviation: float) -> str:
    return (
        f"'{unit.name}' turns as if it were {length:.3g} ± {deviation:.2g} m from its hitch to its "
        f"axle. If the steering is calibrated, put `x: {unit.reference_in_file.x + length:.3f}` "
        f"and `calibrated: true` under units.{unit.name}.front_hitch in the vehicle's file."
    )


def _unit_of(vehicle: Vehicle, sensor: s.Sensor) -> Unit:
    return vehicle.units[sensor.position + (sensor.kind != s.GYRO)]


def _slow_diagnosis(fault: s.SlowFault) -> tuple[str, str]:
    if fault.kind == s.DELAY:
        return "delay", (
            f"seems {fault.size:.2f} s later than the vehicle's motion. Check its time stamps and "
            "its play, or calibrate its delay."
        )
    if fault.kind in (s.SCALE, s.GYRO_SCALE):
        return "scale", (
            f"reads about {1 + fault.size:.2g} times what the vehicle's motion implies. Check its "
            "scale, and calibrate the steering or the odometry."
        )
    unit = "°" if fault.kind == s.DRIFT else "°/s"
    return "drift", (
        f"has drifted by about {math.degrees(fault.size):.1f}{unit} against the vehicle's motion. "
        "Check its mounting, and whether the unit slides sideways."
    )


def _diagnosis(unit: Unit, sensor: s.Sensor) -> tuple[str, str]:
    kind, reading, predicted = sensor.kind, sensor.fault_reading, sensor.fault_predicted
    plausible = max(_UNIT_RATIO**2 * sensor.predicted_squares, sensor.excluded_time)
    if kind <= s.GYRO and sensor.value_squares > plausible:
        return "unit", "reads far too much. Give it in radians, with zero for straight ahead."
    if sensor.last_fault == s.ECHO:
        return "echo", "is this estimate's own output, come back. Stop whatever republishes it."
    if sensor.last_fault == s.UNDECIDED:
        return "undecided", (
            "stays still in reverse, where the model swings. The unit may be jammed, or the sensor "
            "stuck or at its end, and nothing tells which is right. Look, or drive forward."
        )
    if sensor.last_fault == s.STUCK:
        if kind == s.ANGLE and abs(reading) > _MIN_SATURATION and predicted / reading > 1:
            return "saturated", (
                f"is saturated or stuck at {math.degrees(reading):.0f}°. If its range ends there, "
                f"put `{'max' if reading > 0 else 'min'}: {reading - unit.hitch_offset:.3f}` under "
                f"units.{unit.name}.hitch_sensor in the vehicle's file."
            )
        return (
            "stuck",
            "is stuck, or the unit is jammed: it does not follow the tractor's turns. Check both.",
        )
    if kind > s.GYRO:
        place = (
            f"units.{unit.name}.antenna, and that it is in the frame of the tractor's poses. If "
            "both are right, the unit may slide far more than is assumed, and the estimate is wrong"
        )
        fix = "what the laser sees" if kind == s.LASER else place
        return "disagrees", f"disagrees with the vehicle's motion or another sensor. Check {fix}."
    if sensor.products < _MIRRORED * math.sqrt(sensor.value_squares * sensor.predicted_squares):
        rule = "the leading unit's yaw minus its own" if kind == s.ANGLE else "positive to the left"
        return "sign", f"has the wrong sign, unless the steering has. It must be {rule}."
    return "disagrees", (
        "disagrees with the vehicle's motion or another sensor. Check its mounting and scale, "
        "the steering, and that it is no echo of this estimate."
    )
