"""The tracks that were read, as one drive that has been checked."""

from collections.abc import Iterable

import numpy as np

from ntrailer_ros.common.errors import NtrailerError
from ntrailer_ros.estimation.truth import Truth
from ntrailer_ros.logs.matching.cross_checks import Turning, against_poses, against_yaw_rate
from ntrailer_ros.logs.matching.findings import Findings
from ntrailer_ros.logs.matching.mapping import (
    POSES,
    Binding,
    Request,
    SignalMapping,
    plain_name,
    steering_names,
)
from ntrailer_ros.logs.matching.plausibility import check_units
from ntrailer_ros.logs.matching.timing import check_duration, merged, report_gaps, stopped_in_gaps
from ntrailer_ros.logs.poses import on_plane, series_of
from ntrailer_ros.model.model import derive
from ntrailer_ros.model.steering import steady_curvature
from ntrailer_ros.signals.drive import Drive, Series
from ntrailer_ros.signals.table import Signal, signals_of
from ntrailer_ros.simulation.wheel_speed import wheel_signals, with_speed
from ntrailer_ros.vehicle.types import Vehicle

_CHECKED_ROWS = 400_000


def drive_of(
    tracks: list[Drive],
    bound: dict[str, Binding],
    vehicle: Vehicle,
    mapping: SignalMapping,
    findings: Findings,
) -> tuple[Drive, Drive | None]:
    """The drive, and the wheels' speeds if its speed is worked out from them."""
    inputs = []
    for track in tracks:
        if own := {n: v for n, v in track.signals.items() if plain_name(n) == n}:
            inputs.append(Drive(track.t, own))
    _check_one_clock(inputs, bound)
    drive, known = merged(inputs), signals_of(vehicle)
    wheels = [name for name in drive.signals if name in wheel_signals(vehicle)]
    known.check_names(name for name in drive.signals if name not in wheels)
    if wheels and "speed" in drive.signals:
        raise NtrailerError(f"'speed' and '{wheels[0]}' both give the speed. Keep one.")
    if not drive.signals:
        return drive, None
    if len(drive.t) < 2:
        raise NtrailerError("it has fewer than two times. A drive needs a start and an end.")
    check_units(drive, bound, vehicle, findings)
    # Where the poses lead instead, their trips may be far apart.
    if wheels or is_steered(drive, vehicle):
        check_duration(drive.t)
    report_gaps(drive, known, mapping.max_gap, findings)
    if mapping.max_gap:
        motion = [*wheels, *(name for name, signal in known.items() if signal.is_motion)]
        if not vehicle.is_differential:  # there it sets a steering angle, which holds
            motion.remove("yaw_rate")
        drive = stopped_in_gaps(drive, mapping.max_gap, motion)
    if not wheels:
        return drive, None
    at_wheels = Drive(drive.t, {name: drive.signals.pop(name) for name in wheels})
    turns = is_steered(drive, vehicle)
    what = "The speed is" if turns else "The speed and the yaw rate are"
    findings.note(f"{what} worked out from {' and '.join(wheels)}.")
    if not turns and not vehicle.is_differential:
        findings.warn("There is no steering signal. A yaw rate from two wheels' speeds is rough.")
    return with_speed(derive(vehicle), drive, at_wheels), at_wheels


def is_steered(drive: Drive, vehicle: Vehicle) -> bool:
    """Whether it moves the tractor without the help of poses."""
    return bool(drive.signals.keys() & set(steering_names(vehicle)))


def _check_one_clock(tracks: list[Drive], bound: dict[str, Binding]) -> None:
    """Files that each count from their own start would be replayed one after the other."""
    timed = [t for t in tracks if len(t.t) > 1 and not bound[next(iter(t.signals))].field]
    first = min(timed, key=lambda track: track.t[-1], default=None)
    last = max(timed, key=lambda track: track.t[0], default=None)
    if first and last and first.t[-1] < last.t[0]:
        early, late = (next(iter(track.signals)) for track in (first, last))
        raise NtrailerError(
            f"{early} ends at {first.t[-1]:.1f} s, before {late} starts at {last.t[0]:.1f} s. The "
            "parts of a log need one clock."
        )


def cross_check(
    drive: Drive,
    poses: Truth,
    reference_signals: tuple[list[Drive], dict[str, Binding]],
    bound: dict[str, Binding],
    vehicle: Vehicle,
    findings: Findings,
    other_axes: Iterable[tuple[Request, Series]] = (),
) -> None:
    """Compare the speed and the steering with the poses and with a yaw rate that is not in use.

    `other_axes` are those of a gyro that steers, each with its rate.
    """
    if not is_steered(drive, vehicle):
        return
    (tracks, others), known = reference_signals, signals_of(vehicle)
    name = next(name for name in steering_names(vehicle) if name in drive.signals)
    speed, steering = (_calibrated(drive, known[each]) for each in ("speed", name))
    if min(len(speed.t), len(steering.t)) < 2:
        return
    flags = [bound[each].name if each in bound else each for each in ("speed", name)]
    turning = Turning(flags[1], steering, other_axes) if name == "yaw_rate" else None
    if known[name].kind == "steering_angle" and len(vehicle.units[0].independent_axles) < 2:
        turning = Turning(flags[1], _yaw_rate(speed, steering, vehicle))
    try:
        if not poses:
            poses = series_of(tracks, POSES)
            on_plane(poses, POSES)
    except NtrailerError as error:  # unused poses need not make sense
        findings.note(f"The drive is not checked against the log's poses: {error}")
        poses = {}
    poses = {key: series for key, series in poses.items() if len(series.t) > 1}
    if has_poses := {"x", "y"} <= poses.keys():
        against_poses(speed, flags[0], turning, poses, findings)
    if not turning and (has_poses or "yaw_rate" in others):
        findings.note(f"{flags[1]} gives no yaw rate alone, so its sign and size are not checked.")
    if not turning or name == "yaw_rate":
        return
    if (measured := series_of(tracks, "yaw_rate").get("")) and len(measured.t) > 1:
        against_yaw_rate(speed, turning, measured, repr(others["yaw_rate"].source), findings)


def _yaw_rate(speed: Series, steering: Series, vehicle: Vehicle) -> Series:
    t = np.union1d(speed.t, steering.t)
    angle = np.interp(t, *steering)
    rate = np.interp(t, *speed) * steady_curvature(vehicle, angle)
    if vehicle.is_articulated:  # bending the joint turns the front frame too
        ends = vehicle.units[0].rear_hitch, vehicle.units[1].front_hitch
        front, rear = (end.x if end else 0.0 for end in ends)
        rate += np.gradient(angle, t) * rear / (rear - front * np.cos(angle))
    return Series(t, rate)


def _calibrated(drive: Drive, signal: Signal) -> Series:
    values = drive.signals[signal.name][:_CHECKED_ROWS]
    present = ~np.isnan(values)
    return Series(drive.t[:_CHECKED_ROWS][present], signal.corrected(values[present]))
