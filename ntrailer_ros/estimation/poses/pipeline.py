"""From a log's poses, and its speed and steering if it has them, to the tractor's trajectory."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError
from ntrailer_ros.estimation.poses.config import GEARS, MOUNTING, OUTLIERS, SMOOTHER, SPARSE
from ntrailer_ros.estimation.poses.fixes import Fixes
from ntrailer_ros.estimation.poses.gears import chords_of, without_wander
from ntrailer_ros.estimation.poses.mounting import logged_misalignment, step_ends
from ntrailer_ros.estimation.poses.outliers import reject_outliers
from ntrailer_ros.estimation.poses.process_model import constant_velocity_model, odometry_model
from ntrailer_ros.estimation.poses.smoother import PoseSmoother, SmoothedPoses
from ntrailer_ros.estimation.poses.steps import rolls_straight
from ntrailer_ros.estimation.poses.trajectory import TractorTrajectory
from ntrailer_ros.geometry.polyline import segment_lengths
from ntrailer_ros.geometry.se2 import compose, invert, log_between
from ntrailer_ros.model.model import Model
from ntrailer_ros.model.steering import main_position
from ntrailer_ros.signals.drive import Drive, Series
from ntrailer_ros.signals.mounting import Point
from ntrailer_ros.signals.table import signals_of
from ntrailer_ros.simulation.offline import OfflineSimulator
from ntrailer_ros.simulation.sampling import sampled
from ntrailer_ros.vehicle.types import Vehicle


class _Report(NamedTuple):
    """What the steps have to tell the user. `figures` go into summary.json."""

    figures: dict[str, Any]
    notes: list[str]
    warnings: list[str]


def has_odometry(vehicle: Vehicle, drive: Drive) -> bool:
    """Whether the drive's speed and steering would move the tractor without any poses."""
    main, table = main_position(vehicle), signals_of(vehicle)
    steering = [table[name] for name in drive.signals if name in table and table[name].steers]
    turns = any(signal.kind == "yaw_rate" or signal.position == main for signal in steering)
    return turns and "speed" in drive.signals and len(drive.t) > 1


def estimate_trajectory(
    model: Model,
    drive: Drive,
    poses: dict[str, Series],
    point: Point | None,
    notes: list[str],
    warnings: list[str],
) -> TractorTrajectory:
    """Reject outliers, find jumps, and smooth the poses between them.

    Args:
        model: The vehicle's kinematics.
        drive: The log's other signals. Its speed and steering are fused in, if it has both.
        poses: Measured x and y (m), and maybe yaw (rad).
        point: Where on the tractor they are measured (m). None has it estimated.
        notes, warnings: What the user should know is appended to these.

    Returns:
        The trajectory of the tractor's reference point.

    Raises:
        NtrailerError: Fewer than two poses lie within the drive, or they jump too often.
    """
    fused, fixes = has_odometry(model.vehicle, drive), Fixes.of(poses)
    if fused:
        fixes = fixes.rows(slice(*np.searchsorted(fixes.t, (drive.t[0], drive.t[-1] + 1e-6))))
    if len(fixes.t) < 2:
        cause = "overlap the drive in time. Use one clock" if fused else "have two times. Add more"
        raise NtrailerError(f"The poses do not {cause}.")
    if (even := fixes.dejittered()) is not fixes:
        notes.append("The poses' times are uneven where their steps are not, so they are evened.")
    distinct = even.without_repeats()
    fixes, jumps = reject_outliers(model, distinct.without_held_yaws())
    fixes, jumps, trips = _in_trips(fixes, jumps, drive.t if fused else fixes.t)
    breaks = np.union1d(jumps, trips)
    if point is None and not fixes.has_yaw:
        notes.append(
            "Without a yaw the poses' place on the tractor cannot be checked. They are taken to be "
            "its reference point's, unless --poses-point says otherwise."
        )
    point = _checked_point(model, fixes, breaks, point, warnings)
    noise, length = fixes.noise(), model.numeric.characteristic_length
    figures: dict[str, Any] = {
        "used": len(fixes.t),
        "dropped": len(distinct.t) - len(fixes.t),
        "jumps": len(jumps),
        "trips": len(trips) + 1,
        "longest_gap": float(np.diff(fixes.t).max()),
        "noise": float(noise[1]),
        "wander": 0.0,
        "fused": fused,
    }
    report = _Report(figures, notes, warnings)
    is_clean = max(noise[1] / length, noise[2]) < SMOOTHER.clean_noise and fixes.has_yaw
    if is_clean and not fused and chords_of(fixes.binned(), model).gears.all():
        t, deviations = fixes.t, None
        found = compose(fixes.values, invert((*point, 0.0))) if any(point) else fixes.values
        steps = Fixes(t, found).steps()
    else:
        segments = [fixes.rows(slice(*ends)) for ends in pairwise([0, *breaks, None])]
        spans = _spans(segments, np.isin(breaks, trips), drive.t if fused else None)
        t, (found, deviations, gears) = _smoothed(model, drive, segments, spans, point, report)
        steps = Fixes(t, found).steps()
        if not (figures["fused"] or fixes.has_yaw):
            deviations[:, 1] = np.hypot(deviations[:, 1], _yaw_wander(t, steps, length, figures))
        steps[gears[1:] * steps[:, 0] <= 0, 0] = 0.0  # what the smoother's soft constraint leaves
    after, jumped, starts = (np.searchsorted(t, fixes.t[k] - 1e-6) for k in (breaks, jumps, trips))
    steps[starts - 1] = 0.0
    _bridge_jumps(t, steps, jumped)
    if not (fused or fixes.has_yaw or "speed" in drive.signals):
        notes.append("The poses have no yaw, so most of the way is taken to be driven forward.")
    _tell(fixes, t[jumped], trips, report)
    spans = np.column_stack([t[[0, *starts]], t[[*(starts - 1), -1]]])
    return TractorTrajectory(t, found, steps, t[after], spans, deviations, figures)


def _in_trips(fixes: Fixes, jumps: Any, drive: Array) -> tuple[Fixes, Any, Any]:
    """Split where both the fixes and the `drive`'s times have a long gap.

    Gives the fixes without lone ones, the rows after jumps, and the first rows of later trips.
    """
    silences = np.flatnonzero(np.diff(drive) > OUTLIERS.trip_gap)
    middles = (drive[silences] + drive[silences + 1]) / 2
    trip, jumped = np.searchsorted(middles, fixes.t), np.isin(np.arange(len(fixes.t)), jumps)
    segment = trip + np.cumsum(jumped)
    if not (kept := np.bincount(segment)[segment] > 1).any():
        raise NtrailerError(
            f"The poses are all jumps or over {OUTLIERS.trip_gap:g} s apart, so the way between "
            "them is unknown. Check the time's unit."
        )
    starts = np.flatnonzero(np.diff(trip[kept])) + 1
    jumps = np.setdiff1d(np.flatnonzero(jumped[kept]), [0, *starts])
    return fixes if kept.all() else fixes.rows(kept), jumps, starts


def _spans(segments: list[Fixes], ends_trip: Any = (), odometry: Array | None = None) -> Array:
    """Each segment's first and last time. With the times of `odometry`, it runs on to the next."""
    spans = np.array([segment.t[[0, -1]] for segment in segments])
    if odometry is not None:
        spans[:-1, 1] = np.maximum(spans[:-1, 1], np.where(ends_trip, -np.inf, spans[1:, 0] - 1e-3))
        spans[0, 0], spans[-1, 1] = odometry[[0, -1]]
    return spans


def _tell(fixes: Fixes, jumps: Array, trips: Any, report: _Report) -> None:
    """Tell the user of trips, outliers, jumps and the longest outage."""
    figures, notes, warnings = report
    fused, gaps = figures["fused"], np.diff(fixes.t)
    if len(trips):
        notes.append(
            f"The log holds {len(trips) + 1} trips, the second from t = {fixes.t[trips[0]]:.1f} s. "
            "Nothing is driven or swept between them."
        )
        gaps[trips - 1] = 0.0
    if fixes.rounding_noise > GEARS.poor_noise:
        warnings.append(
            f"The positions are rounded to {fixes.rounding:.1f} m, which hides shunts and tight "
            "corners. Log them with more decimals."
        )
    if figures["wander"]:
        notes.append(
            f"Where the positions wander by up to {figures['wander']:.2f} m, the tractor is taken "
            "to stand. A short, slow shunt looks the same."
        )
    if figures["dropped"]:
        many = figures["dropped"] > SMOOTHER.many_outliers * figures["used"]
        (warnings if many else notes).append(f"{figures['dropped']} outlying poses are left out.")
    if len(jumps):
        warnings.append(
            f"The pose jumps {len(jumps)} times, first at t = {jumps[0]:.1f} s. The chain moves "
            "with it, and does not bend."
        )
    if gaps.max() > max(SMOOTHER.max_bridge, OUTLIERS.outage_periods * np.median(gaps)):
        bridge = "Speed and steering bridge it" if fused else "The path there is a guess"
        (notes if fused else warnings).append(
            f"There is no pose for {gaps.max():.1f} s after t = {fixes.t[gaps.argmax()]:.1f} s. "
            f"{bridge}."
        )


def _checked_point(
    model: Model, fixes: Fixes, jumps: Any, stated: Point | None, warnings: list[str]
) -> Point:
    """The measured point: as stated, else as its sideways motion shows. Warns of a mismatch."""
    point, tractor = stated or (0.0, 0.0), model.vehicle.units[0]
    if not fixes.has_yaw or not tractor.fixed_axles or tractor.linkages:
        return point
    rows = step_ends(fixes.t)
    poses = compose(fixes.values[rows], invert((*point, -tractor.fixed_angle)))
    whole = np.diff(np.searchsorted(jumps, rows, "right")) == 0
    steps, durations = log_between(poses[:-1], poses[1:])[whole], np.diff(fixes.t[rows])[whole]
    yaw, ahead, is_sure = logged_misalignment(steps, durations, model.numeric.characteristic_length)
    if not is_sure:
        warnings.append(
            "The poses slide sideways, and no mounting explains it well. They fit best at x = "
            f"{point[0] + ahead:.2f} m on the tractor, but are taken to be at {point[0]:g} m. "
            "Check their yaw, and --poses-point."
        )
        return point
    if yaw:
        warnings.append(
            f"The poses' path runs {np.degrees(yaw):.0f}° to the left of their yaw. If the "
            f"tractor does not, give --signal pose.yaw,offset={yaw:.3f}."
        )
    if ahead and stated:
        warnings.append(
            f"The poses seem to be those of a point at x = {point[0] + ahead:.2f} m on the "
            f"tractor, not {point[0]:g} m. Check --poses-point."
        )
    elif ahead:
        warnings.append(
            f"The poses slide sideways in turns as a point at x = {ahead:.2f} m on the tractor "
            "does, and are taken to be that point's. To state it, give --poses-point."
        )
        return ahead, 0.0
    return point


def _bridge_jumps(t: Array, steps: Array, after: Any) -> None:
    """Replace the step across each jump, in place, by one at the previous step's velocity."""
    for row in (after - 1).tolist():
        before = row - 1 if row else min(1, len(steps) - 1)
        duration = min(t[row + 1] - t[row], SMOOTHER.max_bridge)
        steps[row] = steps[before] * duration / (t[before + 1] - t[before])


def _smoothed(
    model: Model, drive: Drive, segments: list[Fixes], spans: Array, point: Point, report: _Report
) -> tuple[Array, list[Array]]:
    """Times, and their poses, deviations and gears. The longest segment gives the noise of all."""
    figures, _, warnings = report
    if figures["jumps"] > SMOOTHER.max_segments:
        raise NtrailerError(
            f"The poses jump {figures['jumps']} times. Check that they are all of one frame and "
            "one vehicle, in metres."
        )
    length, fused = model.numeric.characteristic_length, figures["fused"]
    bins = [segment.binned() for segment in segments]
    smoothers = _smoothers(model, drive, bins, spans, point, warnings)
    noise = max(smoothers, key=lambda smoother: len(smoother.fixes.t)).estimate_noise()
    results = [smoother.solve(noise) for smoother in smoothers]
    slide, swing = _slide(model, results) if fused and not segments[0].has_yaw else (0.0, 0.0)
    slides = slide > MOUNTING.min_yaw
    is_poor = fused and noise.process_scale > SMOOTHER.poor_process_scale
    if slides or is_poor or swing > MOUNTING.min_distance * length:
        warnings.append(
            "Speed and steering fit the poses badly, so the poses count "
            f"{'alone' if slides else 'most'}. Check their signs and units, "
            "--poses-point and the clocks, or run ntrailer calibrate."
        )
        if slides:
            figures["fused"] = False
            drive, spans = Drive(drive.t, {"speed": drive.signals["speed"]}), _spans(segments)
            return _smoothed(model, drive, segments, spans, point, report)
    for segment, fixes, smoother, result in zip(segments, bins, smoothers, results, strict=True):
        dropped = round(result.outliers * len(segment.t) / len(fixes.t))
        figures["dropped"] += dropped
        figures["used"] -= dropped
        wander = np.hypot(*(smoother.fixes.values - fixes.values)[:, :2].T)
        figures["wander"] = max(figures["wander"], float(wander.max()))
        position_sd = result.deviations[:, 0]
        np.hypot(position_sd, np.interp(smoother.t, fixes.t, wander), out=position_sd)
    if noise.position > max(SMOOTHER.poor_noise_ratio * figures["noise"], length):
        warnings.append(
            f"No vehicle's motion fits the poses, so the track is some {noise.position:.0f} m from "
            "them. Check that they are of one vehicle, and on one clock."
        )
    elif noise.position > max(SMOOTHER.coarse_noise, length):
        warnings.append(
            f"The poses are too rough for their bends, so the track is some {noise.position:.0f} m "
            "from them, cuts corners and is too short. Log them more often."
        )
    step = max((segment_lengths(each.values).max() for each in bins if each.is_sparse), default=0)
    if not fused and step > SPARSE.max_step * length:
        warnings.append(
            f"The poses are sparse, up to {step:.1f} m apart. The track between them is a "
            "smooth guess, so corners and their hitch angles may be far off, and a shunt is missed."
        )
    figures["noise"] = max(figures["noise"], float(noise.position))
    t = np.concatenate([smoother.t for smoother in smoothers])
    poses, *rest = map(np.concatenate, zip(*(result[:3] for result in results), strict=True))
    poses[:, 2] = np.unwrap(poses[:, 2]) if len(results) > 1 else poses[:, 2]
    return t, [poses, *rest]


def _yaw_wander(t: Array, steps: Array, length: float, figures: dict[str, Any]) -> Array:
    """The yaw's deviation from a receiver's wander, which the smoother takes for motion."""
    wander = max(figures["wander"], SMOOTHER.least_wander * figures["noise"])
    speeds = np.abs(steps[:, 0]) / np.diff(t)
    way = SMOOTHER.wander_way * length + SMOOTHER.wander_time * np.append(speeds, speeds[-1])
    return np.asarray(np.arctan(wander / way))


def _slide(model: Model, results: list[SmoothedPoses]) -> tuple[float, float]:
    """The track's sideways motion per metre, and per radian, which a misplaced antenna causes."""
    steps = np.vstack([log_between(result.poses[:-1], result.poses[1:]) for result in results])
    forward, sideways, turn = np.abs(steps).sum(axis=0)
    sideways *= rolls_straight(model)
    return float(np.arctan2(sideways, forward)), float(sideways / max(turn, 1.0))


def _smoothers(
    model: Model, drive: Drive, bins: list[Fixes], spans: Array, point: Point, warnings: list[str]
) -> list[PoseSmoother]:
    """One for each segment's binned fixes, on odometry if the drive has it."""
    length, fused = model.numeric.characteristic_length, has_odometry(model.vehicle, drive)
    knots = [_knots(fixes.t, *span) for fixes, span in zip(bins, spans, strict=True)]
    if fused:
        odometry = sampled(OfflineSimulator(model), drive, np.concatenate(knots)).states[:, :3]
        parts = np.split(odometry, np.cumsum([len(t) for t in knots])[:-1])
        given_parts, by_rate = zip(knots, parts, bins, strict=True), "yaw_rate" in drive.signals
        models = [odometry_model(*each, point, length, by_rate) for each in given_parts]
    else:
        given = drive.signals.get("speed")
        speed = None if given is None else Series(*(v[~np.isnan(given)] for v in (drive.t, given)))
        can_spin = model.vehicle.is_differential
        chords = [chords_of(fixes, model, speed) for fixes in bins]
        kinks = [t for each in chords for t in each.kinks(length)]
        if not (bins[0].has_yaw or any(each.gears.any() for each in chords)):
            warnings.append("The poses only wander, so the tractor's yaw is unknown, and set to 0.")
        if kinks and not (can_spin or bins[0].has_yaw):
            warnings.append(
                f"The poses turn more tightly than the tractor can at t = {kinks[0]:.1f} s, so its "
                "direction and the hitch angles there are a guess. A yaw or a signed speed helps."
            )
        bins = [without_wander(*each) for each in zip(bins, chords, strict=True)]
        triples = zip(knots, bins, chords, strict=True)
        models = [constant_velocity_model(*each, length, can_spin) for each in triples]
    return [PoseSmoother(*each, point, length) for each in zip(knots, models, bins, strict=True)]


def _knots(fixes: Array, start: float, end: float) -> Array:
    """The fixes' times and both ends, with more between those that are far apart."""
    t = np.unique(np.concatenate([[start], fixes, [end]]))
    parts = np.ceil(np.diff(t) / (SMOOTHER.max_knot_spacing * SMOOTHER.period)).astype(int)
    parts = parts.clip(1, SMOOTHER.max_gap_knots)
    places = np.concatenate([[0], np.cumsum(parts)])
    return np.asarray(np.interp(np.arange(places[-1] + 1), places, t))
