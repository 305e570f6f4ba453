"""The replay report's plots over time. All share one time axis, so one cursor fits them."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.estimation.truth import Comparison
from ntrailer_ros.report.palette import HIGHLIGHT, TRUTH, unit_colour
from ntrailer_ros.report.replay.replay_pass import ReplayPass
from ntrailer_ros.signals.table import signals_of

FRAME = (64, 10, 560, 158)  # the axes' left, top, width and height, in plot.svg.j2's 640 by 210
_DEGREES = 180 / math.pi
_MAX_POINTS = 2000
_MAX_CURVES = 16
_RWA_RANGE = (-1.0, 3.0)  # the ratio has poles, which would flatten everything else


class Curve(NamedTuple):
    label: str
    colour: str
    t: Array  # s from the start
    values: Array
    dashed: bool = False


class Panel(NamedTuple):
    """A plot for plot.svg.j2, in the pixels of `FRAME`. matplotlib would double a short replay."""

    title: str
    unit: str
    curves: list[Curve]
    paths: list[str]  # of the curves
    time_ticks: list[tuple[float, str]]
    value_ticks: list[tuple[float, str]]


def panels(replay: ReplayPass, window: float) -> list[Panel]:
    duration, made = replay.run_summary.end - replay.run_summary.start, []
    for title, unit, curves in contents(replay, window):
        if len(curves) > _MAX_CURVES:
            title += f" (the first and last {_MAX_CURVES // 2})"
            curves = curves[: _MAX_CURVES // 2] + curves[-_MAX_CURVES // 2 :]
        if any(np.isfinite(curve.values).any() for curve in curves):
            made.append(_panel(title, unit, curves, duration))
    return made


def contents(replay: ReplayPass, window: float) -> Iterator[tuple[str, str, list[Curve]]]:
    """Each plot's title, unit and curves. `window` is the drift's, in seconds."""
    run_summary, frames, comparison = replay.run_summary, replay.frames, replay.comparison
    drive = replay.estimator.drive
    model, start = run_summary.model, run_summary.start
    vehicle, units, table = model.vehicle, model.vehicle.unit_names, signals_of(model.vehicle)

    def curves(quantity: str, labels: Sequence[str], first: int, scale: float) -> list[Curve]:
        t, values = run_summary.curves(quantity)
        return [
            Curve(label, unit_colour(first + place), t, scale * values[:, place])
            for place, label in enumerate(labels)
        ]

    def measured(name: str, label: str) -> list[Curve]:
        if comparison and name in comparison.signals:
            t, values = comparison.signals[name][:2]
        elif name in drive.signals and table.is_sensor(name):
            present = ~np.isnan(drive.signals[name])
            t, values = drive.t[present], table[name].corrected(drive.signals[name][present])
        else:
            return []
        return [thinned(f"{label}, measured", TRUTH, t - start, _DEGREES * values, True)]

    axles = list(vehicle.steering_inputs)
    yield "Speed", "m/s", curves("speed", units[:1], 0, 1.0)
    yield "Steering angle", "°", curves("steering_angle", axles, 0, _DEGREES)
    if run_summary.peaks("steering_rate").any():
        yield "Steering rate", "°/s", curves("steering_rate", axles, 0, _DEGREES)
    gyros = measured("yaw_rate", units[0]) + [c for u in units for c in measured(f"{u}.gyro", u)]
    yield "Yaw rate", "°/s", curves("yaw_rate", units, 0, _DEGREES) + gyros
    yield "Rearward amplification", "ratio", curves("rwa", units[1:], 1, 1.0)
    sensors = [curve for unit in units[1:] for curve in measured(f"{unit}.articulation", unit)]
    yield "Articulation", "°", curves("articulation", units[1:], 1, _DEGREES) + sensors
    names = {f"{unit}.articulation_sd": index for index, unit in enumerate(units)} | {"yaw_sd": 0}
    deviations = [
        curve
        for name, index in names.items()
        if name in run_summary.deviations
        for curve in curves(name, [units[index] if index else f"{units[0]} yaw"], index, _DEGREES)
    ]
    yield "Standard deviation of the angles", "°", deviations
    if "position_sd" in run_summary.deviations:
        yield "Standard deviation of the position", "m", curves("position_sd", units[:1], 0, 1.0)

    angles = _DEGREES * model.ackermann_angles(frames.states, frames.controls)
    steered = [
        (place, point.name)
        for place, point in enumerate(vehicle.axle_points)
        if point.is_wheel and point.axle.steering != "fixed"
    ]
    wheels = [
        Curve(name, unit_colour(number), frames.t - start, angles[:, place])
        for number, (place, name) in enumerate(steered)
    ]
    yield "Ackermann angle of each steered wheel", "°", wheels
    if comparison:
        yield from _errors(comparison, start, window)


def _errors(
    comparison: Comparison, start: float, window: float
) -> Iterator[tuple[str, str, list[Curve]]]:
    if poses := comparison.poses:
        apart = np.hypot(*(poses.modelled - poses.measured)[:, :2].T)
        yield "Position error", "m", [thinned("since the start", HIGHLIGHT, poses.t - start, apart)]
        t, errors = comparison.window_errors(window)
        drift = thinned("by the window's start", HIGHLIGHT, t - start, np.hypot(*errors[:, :2].T))
        yield f"Drift in {window:g} s", "m", [drift]
    for name, pair in comparison.signals.items():
        errors = _DEGREES * (pair.modelled - pair.measured)
        curve = thinned("model minus truth", HIGHLIGHT, pair.t - start, errors)
        if name == "yaw_rate":
            yield "Yaw-rate error", "°/s", [curve]
        else:
            yield f"Articulation error of {name.partition('.')[0]}", "°", [curve]


def thinned(label: str, colour: str, t: Array, values: Array, dashed: bool = False) -> Curve:
    """A curve decimated to the lowest and highest value of each block, so that no peak is lost."""
    if len(t) > _MAX_POINTS:
        size = -(-2 * len(t) // _MAX_POINTS)
        blocks = np.pad(values, (0, -len(t) % size), "edge").reshape(-1, size)
        picks = [
            pick(blocks, axis=1) + size * np.arange(len(blocks)) for pick in (np.argmin, np.argmax)
        ]
        rows = np.unique(picks)
        t, values = t[rows], values[rows]
    return Curve(label, colour, t, values, dashed)


def _panel(title: str, unit: str, curves: list[Curve], duration: float) -> Panel:
    values = np.concatenate([curve.values[np.isfinite(curve.values)] for curve in curves])
    low, high = values.min(), values.max()
    margin = max(0.05 * (high - low), 1e-3 * abs(high), 1e-4)
    low, high = low - margin, high + margin
    if unit == "ratio" and low < _RWA_RANGE[1] and high > _RWA_RANGE[0]:
        low, high = max(low, _RWA_RANGE[0]), min(high, _RWA_RANGE[1])
    width, height = FRAME[2:]
    paths = [
        _path(width * c.t / duration, height * (high - c.values) / (high - low)) for c in curves
    ]
    time_ticks = [(round(width * t / duration, 1), text) for t, text in _ticks(0.0, duration, 8)]
    ticks = [(round(height * (high - v) / (high - low), 1), s) for v, s in _ticks(low, high, 7)]
    return Panel(title, unit, curves, paths, time_ticks, ticks)


def _ticks(low: float, high: float, most: int) -> list[tuple[float, str]]:
    """Round values and their labels, in steps of 1, 2 or 5 times a power of ten."""
    least = (high - low) / most
    steps = (each * 10.0 ** math.floor(math.log10(least)) for each in (1, 2, 5, 10))
    step = next(each for each in steps if each >= least)
    multiples = range(math.ceil(low / step), math.floor(high / step) + 1)
    return [(n * step, f"{n * step:g}") for n in multiples]


def _path(x: Array, y: Array) -> str:
    """An SVG path through the points, with a gap where one is not finite."""
    known = np.isfinite(y)
    commands = np.where(np.append(False, known[:-1]), "L", "M")[known].tolist()
    points = zip(commands, x[known].tolist(), y[known].clip(-1e5, 1e5).tolist(), strict=True)
    return "".join(f"{command}{x:.1f} {y:.1f}" for command, x, y in points)
