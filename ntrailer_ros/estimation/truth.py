"""Ground truth, and how far the model is from it."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError
from ntrailer_ros.estimation.options import DRIFT_WINDOW
from ntrailer_ros.estimation.poses.mounting import fit_misalignment, step_ends
from ntrailer_ros.estimation.poses.steps import MOVING
from ntrailer_ros.geometry.polyline import arc_lengths
from ntrailer_ros.geometry.se2 import between, compose, invert, log, wrap
from ntrailer_ros.model.model import Model
from ntrailer_ros.signals.drive import Drive, Series
from ntrailer_ros.signals.mounting import Point
from ntrailer_ros.simulation.offline import Run, default_start
from ntrailer_ros.simulation.sampling import states_at

WINDOW: float = DRIFT_WINDOW.default  # s
WINDOW_TOLERANCE = 0.05  # the fraction by which the samples at its ends may miss a window
MAX_SAMPLES = 200_000  # per signal; denser truth is thinned evenly
_DIFFERENCE = 0.1  # s to each side, over which yaw gives a yaw rate
_FIRST_SAMPLE = 1.0  # s after the start within which a true hitch angle counts as the first
_CHORD = 2.0  # m to each side, over which positions give a heading
_RIDGE = 1e-3  # m² and rad²; keeps a misalignment near zero on a drive that hardly turns
_OF_UNITS = ("articulation", "hitch_sensor", "gyro")  # calibration compares the last two as well


# Any of the tractor's x, y, yaw and yaw_rate, and UNIT.articulation.
Truth = dict[str, Series]


class MeasuredAndModelled(NamedTuple):
    """A quantity as measured and as modelled, and where the vehicle moves."""

    t: Array
    measured: Array
    modelled: Array
    moving: Any

    @property
    def errors(self) -> Array:
        """Model minus truth, while moving."""
        errors: Array = (self.modelled - self.measured)[self.moving]
        return errors


@dataclass(frozen=True)
class Comparison:
    """A run beside its ground truth: `poses` (rows, 3), and `signals` such as yaw_rate."""

    poses: MeasuredAndModelled | None
    signals: dict[str, MeasuredAndModelled]

    def window_errors(self, window: float, starts: int = 100) -> tuple[Array, Array]:
        """The relative pose error: the drift of the model over sliding windows of `window` s.

        Gives each window's start time, and the error (windows, 3) in x, y and yaw at its end, in
        the frame of its start. `starts` windows begin within each window's length, and one in
        which the vehicle only stands is left out.
        """
        if self.poses is None:
            return np.empty(0), np.empty((0, 3))
        t, measured, modelled, moving = self.poses
        slots = np.floor((t - t[0]) / window * starts + 1e-6)
        first = np.unique(slots, return_index=True)[1]
        last = np.minimum(np.searchsorted(t, t[first] + 0.999 * window), len(t) - 1)
        moved = np.cumsum(moving)
        keep = np.abs(t[last] - t[first] - window) <= WINDOW_TOLERANCE * window
        keep &= (moved[last] > moved[first]) & (t[first] + 0.999 * window <= t[-1])
        first, last = first[keep], last[keep]
        true, found = (between(p[first], p[last]) for p in (measured, modelled))
        return t[first], found - true

    def misalignment(self) -> tuple[float, float]:
        """The angle that the true yaw lacks, and the metres by which the truth is too far ahead.

        They are fitted to the sideways motion that the truth has beyond the model's.
        """
        if self.poses is None:
            return 0.0, 0.0
        t, measured, modelled, _ = self.poses
        rows = step_ends(t)
        steps = (between(p[rows[:-1]], p[rows[1:]]) for p in (measured, modelled))
        # A long gap in the truth may hold a whole turn, at which the logarithm has a pole.
        true, found = (log(np.column_stack([p[:, :2], wrap(p[:, 2])])) for p in steps)
        slip = np.column_stack([found[:, 0], true[:, 1] - found[:, 1], true[:, 2]])
        yaw, ahead = fit_misalignment(slip.T @ slip, np.full(2, _RIDGE))[0].tolist()
        return yaw, ahead

    def figures(self, window: float = WINDOW) -> dict[str, Any]:
        """For summary.json, in SI units."""
        figures: dict[str, Any] = {}
        if self.poses is not None:
            distances = np.hypot(*(self.poses.modelled - self.poses.measured)[:, :2].T)
            figures["position"] = {**_rms_and_max(distances), "final": float(distances[-1])}
            drift = np.hypot(*self.window_errors(window)[1][:, :2].T)
            if len(drift):
                median, high, most = np.percentile(drift, [50, 95, 100]).tolist()
                figures["drift"] = {"window": window, "windows": len(drift)}
                figures["drift"] |= {"median": median, "p95": high, "max": most}
        for name, pair in self.signals.items():
            if len(pair.errors):
                figures[name] = {**_rms_and_max(pair.errors), "mean": float(pair.errors.mean())}
        return figures


def _rms_and_max(errors: Array) -> dict[str, float]:
    return {"rms": float(np.sqrt(np.mean(errors**2))), "max": float(np.abs(errors).max())}


def paired(
    model: Model,
    drive: Drive,
    truth: Truth,
    point: Point,
    run_at: Callable[[Array], Run],
    ends: Any = None,
) -> Comparison:
    """The truth beside a run of the drive, which `run_at` gives at any of its times.

    Positions without a yaw get one from the `ends` of their chords, by default short ones.
    """
    truth = {name: within(series, drive) for name, series in truth.items()}
    times = np.unique(np.concatenate([np.empty(0), *(series.t for series in truth.values())]))
    run = run_at(times)
    yaw_rates = model.twists(run.states, run.controls)[..., 2]
    # Errors at a standstill are left out, or parking would flatter them.
    moving = np.maximum(np.abs(run.controls[:, 0]), np.abs(yaw_rates[:, 0])) > MOVING
    rows = {name: np.searchsorted(times, series.t) for name, series in truth.items()}

    def pair(name: str, modelled: Array) -> MeasuredAndModelled:
        return MeasuredAndModelled(*truth[name], modelled[rows[name]], moving[rows[name]])

    signals = {}
    if "yaw_rate" in truth:
        signals["yaw_rate"] = pair("yaw_rate", yaw_rates[:, 0])
    elif "yaw" in truth:
        signals["yaw_rate"] = _differenced(pair("yaw", run.states[:, 2]))
    for (index, unit), kind in product(enumerate(model.vehicle.unit_names), _OF_UNITS):
        if (name := f"{unit}.{kind}") not in truth:
            continue
        if kind == "gyro":
            signals[name] = pair(name, yaw_rates[:, index])
        else:
            found = pair(name, model.articulations(run.states)[:, index - 1])
            measured = wrap(found.measured)
            near = measured + wrap(found.modelled - measured)
            signals[name] = found._replace(measured=measured, modelled=near)
    poses = None
    if "x" in truth:
        found = pair("x", run.states[:, :3])
        poses = found._replace(measured=_true_poses(truth, found.modelled, point, ends))
    return Comparison(poses, signals)


def true_start(model: Model, drive: Drive, truth: Truth, point: Point = (0.0, 0.0)) -> Array:
    """The start that puts the tractor on the first true pose, with the first known hitch angles."""
    start = default_start(model)
    for hitch, angle in enumerate(known_hitches(model, drive, truth)):
        if angle is not None:
            start[3 + hitch : model.yaws.stop] -= angle - model.articulations(start)[hitch]
    if "x" in truth:
        poses: Truth = {
            name: within(truth[name], drive) for name in ("x", "y", "yaw") if name in truth
        }
        modelled = states_at(model, drive, poses["x"].t[: _rows_for_heading(poses)], start).states
        poses["x"] = Series(*(part[: len(modelled)] for part in poses["x"]))
        origin = compose(_true_poses(poses, modelled[:, :3], point)[0], invert(modelled[0, :3]))
        start[:2] = origin[:2]
        start[model.yaws] += origin[2]
    return start


def known_hitches(model: Model, drive: Drive, truth: Truth) -> list[float | None]:
    """Each hitch's true angle at the drive's start, where there is one."""
    found = (truth.get(f"{unit}.articulation") for unit in model.vehicle.unit_names[1:])
    return [
        wrap(float(np.interp(drive.t[0], *series)))
        if series is not None and series.t[0] <= drive.t[0] + _FIRST_SAMPLE
        else None
        for series in found
    ]


def _rows_for_heading(poses: Truth) -> int:
    """How many true poses it takes to know the first heading."""
    if "yaw" in poses:
        return 1
    t, x = poses["x"]
    y = np.interp(t, *poses["y"])
    away = np.flatnonzero(np.hypot(x - x[0], y - y[0]) > 10 * _CHORD)
    return int(away[0]) + 1 if len(away) else len(t)


def within(series: Series, drive: Drive) -> Series:
    """The samples during the drive, thinned if they are many."""
    first = np.searchsorted(series.t, drive.t[0])
    end = np.searchsorted(series.t, drive.t[-1], "right")
    if end - first < 2:
        raise NtrailerError("The ground truth and the drive do not overlap in time. Use one clock.")
    part = slice(first, end, 1 + (end - first - 1) // MAX_SAMPLES)
    return Series(series.t[part], series.values[part])


def _differenced(yaw: MeasuredAndModelled) -> MeasuredAndModelled:
    """Yaw rates from yaws. The model's are found the same way, so smoothing is no error."""
    t, place = yaw.t, np.arange(len(yaw.t))
    before = np.minimum(np.searchsorted(t, t - 1.01 * _DIFFERENCE), np.maximum(place - 1, 0))
    after = np.searchsorted(t, t + 1.01 * _DIFFERENCE, "right") - 1
    after = np.maximum(after, np.minimum(place + 1, len(t) - 1))
    measured, modelled = (
        (angle[after] - angle[before]) / (t[after] - t[before])
        for angle in (np.unwrap(yaw.measured), yaw.modelled)
    )
    return MeasuredAndModelled(t, measured, modelled, yaw.moving)


def _true_poses(truth: Truth, modelled: Array, point: Point, ends: Any = None) -> Array:
    """The true poses of the tractor's reference point, from measurements at `point`."""
    base_T_point = np.array([*point, 0.0])
    measured = _measured_poses(truth, compose(modelled, base_T_point), ends)
    return compose(measured, invert(base_T_point))


def _measured_poses(truth: Truth, modelled: Array, ends: Any) -> Array:
    """At the times of x. Without a true yaw, the model's is turned until both paths run parallel.

    Unlike the direction of travel, that is right in reverse, at rest and in a bend.
    """
    t, x = truth["x"]
    y = np.interp(t, *truth["y"])
    if "yaw" in truth:
        return np.column_stack([x, y, np.interp(t, truth["yaw"].t, np.unwrap(truth["yaw"].values))])
    path, true_path = modelled[:, 0] + 1j * modelled[:, 1], x + 1j * y
    ends = chord_ends(modelled) if ends is None else ends
    # Measured from the middle, so that a chord which doubles back still has a direction.
    true, own = (p[ends] - (p[ends].mean(0) if len(ends) > 2 else p) for p in (true_path, path))
    turn = (true * np.conj(own)).sum(axis=0)
    return np.column_stack([x, y, modelled[:, 2] + np.unwrap(np.angle(turn))])


def chord_ends(path: Array, reach: float = 0.0) -> Any:
    """The rows (ends, points) of the chords about each point that give it a heading.

    They span `reach` m to each side. A long reach gets nested chords, which average out noise.
    """
    travelled = arc_lengths(path)
    fractions = np.linspace(1, 0, 6 if reach > _CHORD else 1, endpoint=False)[:, None]
    reaches = fractions * min(max(reach, _CHORD), travelled[-1] / 20)
    before, after = (np.searchsorted(travelled, travelled + side * reaches) for side in (-1, 1))
    return np.vstack([before - 1, after]).clip(0, len(path) - 1)
