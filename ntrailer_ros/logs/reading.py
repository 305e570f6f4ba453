"""A recording, whatever its format, as a drive, poses and ground truth."""

import shlex
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ntrailer_ros.common.errors import NtrailerError, quoted
from ntrailer_ros.estimation.truth import Truth
from ntrailer_ros.logs.bags.bag import bag_root
from ntrailer_ros.logs.bags.bag_signals import BagSource
from ntrailer_ros.logs.drives import cross_check, drive_of, is_steered
from ntrailer_ros.logs.formats.opening import about, name_of, open_log
from ntrailer_ros.logs.matching.candidates import ReadContext, RecordedSource
from ntrailer_ros.logs.matching.choice import Choice, SignalChooser
from ntrailer_ros.logs.matching.findings import Findings, Progress, no_progress
from ntrailer_ros.logs.matching.mapping import (
    HAND_WHEEL,
    NONE,
    POSE,
    POSES,
    TRUTH,
    Binding,
    Request,
    SignalMapping,
)
from ntrailer_ros.logs.poses import Georeference, check_poses, on_plane, series_of
from ntrailer_ros.logs.selection import (
    Selection,
    asks_for_poses,
    other_axes,
    reference_signals,
    select,
    speed_group,
)
from ntrailer_ros.logs.tables.column_signals import ColumnSource
from ntrailer_ros.logs.unit_poses import with_unit_poses
from ntrailer_ros.signals.drive import Drive, Series
from ntrailer_ros.signals.mounting import Point, antenna_of
from ntrailer_ros.signals.table import signals_of
from ntrailer_ros.vehicle.types import Vehicle

_CHECKED = 100_000  # rows or messages in which unused signals are compared with the used ones
_STILL = 1e-4  # m/s; a simulator's zero may be a rounding error
_MOVED, _MOVED_ELSEWHERE = 0.2, 20.0  # m; a pose from elsewhere than the speed may wander at rest


@dataclass(frozen=True)
class Log:
    """A recording in SI units, uncalibrated, at strictly increasing times on its own clock.

    With `poses` alone, `drive` has no steering, and may have no rows. Its speed may
    have been worked out from `wheel_speeds`. `globe` ties the poses' frame to the Earth.
    """

    name: str
    paths: tuple[Path, ...]
    drive: Drive
    truth: Truth
    truth_point: Point | None
    findings: Findings
    poses: Truth = field(default_factory=dict)
    poses_point: Point | None = None
    wheel_speeds: Drive | None = None
    globe: Georeference | None = None
    scan_clock: Series | None = None  # of a bag with laser scans: the log's times over bag times


def read_log(
    log: Any,
    vehicle: Vehicle,
    mapping: SignalMapping | None = None,
    truth: Any = None,
    progress: Progress = no_progress,
    poses: Any = None,
    needs_drive: bool = True,
) -> Log:
    """Read a recording of any format, choose its signals and check them.

    Args:
        log: A path, a mapping of columns or a data frame, or a tuple of those on one clock.
        vehicle: The vehicle that was driven, which decides what signals there can be.
        mapping: The user's choices of sources, units and stamps.
        truth: Ground truth on the log's clock, in the same forms. It may be the log itself.
        progress: Takes the step's name and the fraction of it that is done.
        poses: Measured poses to follow, likewise.
        needs_drive: If false, the log's own poses may stand in for a speed and steering.

    Returns:
        The log in SI units, with notes and warnings in its `findings`.

    Raises:
        NtrailerError: It cannot be read, or a signal is missing, ambiguous or impossible.
    """
    mapping, findings = mapping or SignalMapping(), Findings()
    mapping.check(vehicle)
    parts = log if isinstance(log, tuple) else (log,)
    truth_role = "named" if truth is None else "search" if _among(truth, parts) else "apart"
    role = "own" if asks_for_poses(mapping) or _among(poses, parts) else "spare"
    role = "apart" if poses is not None and not _among(poses, parts) else role
    reader = _Reader(vehicle, mapping, findings, progress)
    with about(parts), open_log(parts, vehicle, findings) as sources:
        chooser = SignalChooser(sources, vehicle, mapping)
        chosen = select(chooser, "never" if needs_drive and role == "spare" else role, truth_role)
        chosen.units = {} if needs_drive else chosen.units
        tracks = reader.read(chooser, chosen.all)
        if role == "spare" and not chosen.poses:
            tracks = reader.with_poses_for_zero_speed(chooser, chosen, tracks, needs_drive)
        inputs = [
            Drive(t.t, {n: v for n, v in t.signals.items() if n not in chosen.units})
            for t in tracks
        ]
        drive, wheels = drive_of(inputs, reader.bound, vehicle, mapping, findings)
        if needs_drive and not is_steered(drive, vehicle):
            raise NtrailerError("it has no speed and steering, which this needs.")
        _report_unused(chooser, chosen, truth_role, findings)
        others = reader.reference_signals(chooser, chosen)
    with about([poses] if role == "apart" else parts):
        found = series_of(reader.apart(poses, POSES) if role == "apart" else tracks, POSES)
        globe = on_plane(found, POSES)
        mapping = replace(mapping, poses_point=mapping.poses_point or reader.point(POSES))
        if chosen.poses or role == "apart":
            check_poses(found, reader.bound, mapping, findings)
            if len(drive.t):
                _check_overlap({"x": found["x"]}, POSES, drive.t)
    with about([truth] if truth_role == "apart" else parts):
        true = series_of(reader.apart(truth, TRUTH) if truth_role == "apart" else tracks, TRUTH)
        _check_overlap(true, TRUTH, drive.t if is_steered(drive, vehicle) else found["x"].t)
        if found and not globe and "latitude" in true and "x" not in true:
            raise NtrailerError("its fixes cannot be compared with poses in a frame of their own.")
        on_plane(true, TRUTH, globe)
        mapping = replace(mapping, truth_point=mapping.truth_point or reader.point(TRUTH))
    cross_check(drive, found, others, reader.bound, vehicle, findings, reader.axes(parts, chosen))
    with about(parts):
        is_metric = f"{POSES}x" in reader.bound
        drive = with_unit_poses(drive, tracks, chosen, found, globe, is_metric, findings)
    if not chosen.replaced:
        _check_all_used(mapping, findings)
    _check_point("truth", "true", mapping.truth_point, true)
    _check_point("poses", "measured", mapping.poses_point, found)
    paths = tuple(bag_root(part) for part in (*parts, truth, poses) if isinstance(part, Path))
    return Log(
        name_of(parts),
        paths,
        drive,
        true,
        mapping.truth_point,
        findings,
        found,
        mapping.poses_point,
        wheels,
        globe,
        sources[0].scan_clock if isinstance(sources[0], BagSource) else None,
    )


def _check_point(flag: str, kind: str, point: Point | None, poses: Truth) -> None:
    if any(point or ()) and "x" not in poses:
        raise NtrailerError(f"--{flag}-point applies to {kind} positions. Give them with --{flag}.")


def _among(part: Any, parts: Sequence[Any]) -> bool:
    paths = [each.resolve() for each in parts if isinstance(each, Path)]
    return part.resolve() in paths if isinstance(part, Path) else any(part is p for p in parts)


@dataclass(frozen=True)
class _Reader:
    """Reads chosen sources, and remembers how each signal was bound."""

    vehicle: Vehicle
    mapping: SignalMapping
    findings: Findings
    progress: Progress
    bound: dict[str, Binding] = field(default_factory=dict)  # by signal

    def read(
        self, chooser: SignalChooser[RecordedSource], chosen: Choice, limit: int | None = None
    ) -> list[Drive]:
        bindings = chooser.bound(chosen)
        chooser.check(*self.findings.warnings)  # damage explains why a topic is missing
        self.bound.update({binding.signal: binding for binding in bindings})
        tracks = []
        for source in chooser.sources:
            if own := [binding for binding in bindings if source.holds(binding.source)]:
                progress = partial(self.progress, "Reading")
                tracks += source.read(
                    own, ReadContext(chooser.mapping, self.findings, progress, limit)
                )
        return tracks

    def point(self, prefix: str) -> Point | None:
        """Where TF has the poses or the truth measured, unless the vehicle's file says."""
        lead = self.bound.get(f"{prefix}x") or self.bound.get(f"{prefix}latitude")
        if not (lead and lead.point) or any(antenna_of(self.vehicle)):
            return None
        x, y = lead.point
        self.findings.note(f"By its frame, {lead.source} is measured at ({x:g}, {y:g}) m.")
        return lead.point

    def apart(self, part: Any, prefix: str) -> list[Drive]:
        """Read poses or truth from another file, by the log's time column if it has that too."""
        with open_log([part], self.vehicle, self.findings) as sources:
            clock = self.mapping.request("t")._replace(offset=0)
            try:
                shared = isinstance(sources[0], ColumnSource) and sources[0].named(
                    "t", clock.source
                )
            except NtrailerError:
                shared = False
            requests = self.mapping.requests | {"t": clock if shared else Request()}
            chooser = SignalChooser(sources, self.vehicle, replace(self.mapping, requests=requests))
            chosen = chooser.truth(True, {}) if prefix == TRUTH else chooser.poses(None, asked=True)
            return self.read(chooser, chosen)

    def with_poses_for_zero_speed(
        self,
        chooser: SignalChooser[RecordedSource],
        chosen: Selection,
        tracks: list[Drive],
        needs_drive: bool,
    ) -> list[Drive]:
        """Where the speed is always zero and the poses move, the tracks with those in its place."""
        speeds = [v for track in tracks for n, v in track.signals.items() if n.endswith("speed")]
        if not speeds or any((np.abs(values) > _STILL).any() for values in speeds):
            return tracks
        beside, poses = speed_group(chosen.inputs), {}
        trial = replace(self, findings=Findings(), bound={})
        with suppress(NtrailerError):
            quiet = SignalChooser(chooser.sources, self.vehicle, self.mapping)
            choice = quiet.poses(beside, asked=False)
            poses = series_of(trial.read(quiet, choice), POSES)
            on_plane(poses, POSES)
        if "x" not in poses or not len(poses["x"].t):
            return tracks
        is_odometry = f"{POSES}x" in choice and choice[f"{POSES}x"].group == beside
        moved = max(np.ptp(np.percentile(poses[axis].values, [1, 99])) for axis in "xy")
        if moved < (_MOVED if is_odometry else _MOVED_ELSEWHERE):
            return tracks
        label = next(c.source for name, c in chosen.inputs.items() if name.endswith("speed"))
        text = f"The speed from {quoted(label)} is always zero, but the poses move"
        if needs_drive:
            raise NtrailerError(f"{text}. This needs a speed: choose another source.")
        self.findings.warn(f"{text}, so the poses are used.")
        chosen.replaced = True
        known = signals_of(self.vehicle)
        chosen.inputs = {n: c for n, c in chosen.inputs.items() if known.is_sensor(n)}
        chosen.poses = choice
        self.findings.sources.clear()
        return self.read(chooser, chosen.all)

    def reference_signals(
        self, chooser: SignalChooser[RecordedSource], chosen: Selection
    ) -> tuple[list[Drive], dict[str, Binding]]:
        """Read apart and with the speed, so that they share its clock and cannot disturb it."""
        speed = {name: c for name, c in chosen.inputs.items() if name.endswith("speed")}
        extra = reference_signals(chooser, chosen) if speed else {}
        trial = replace(self, findings=Findings(), bound={}, progress=no_progress)
        with suppress(NtrailerError):
            quiet = SignalChooser(chooser.sources, self.vehicle, self.mapping)
            return trial.read(quiet, chosen.inputs | extra, _CHECKED) if extra else [], trial.bound
        return [], {}

    def axes(self, parts: Sequence[Any], chosen: Selection) -> Iterator[tuple[str, Series]]:
        """Each other axis of the gyro, as `--signal` takes it, and its rate. Opens the log anew."""
        for source in other_axes(chosen):
            request = Request(source=source, unit=self.bound["yaw_rate"].stated_unit or "rad/s")
            mapping = replace(self.mapping, requests=self.mapping.requests | {"yaw_rate": request})
            trial = _Reader(self.vehicle, mapping, Findings(), no_progress)
            with suppress(NtrailerError), open_log(parts, self.vehicle, trial.findings) as sources:
                chooser = SignalChooser(sources, self.vehicle, mapping)
                tracks = trial.read(chooser, chooser.inputs({}), _CHECKED)
                if rate := series_of(tracks, "yaw_rate").get(""):
                    yield f"{source},unit={request.unit}", rate


def _report_unused(
    chooser: SignalChooser[RecordedSource], chosen: Selection, truth: str, findings: Findings
) -> None:
    used = {c.location for c in chosen.all.values()}
    if chosen.lacking:
        findings.note(f"The log has no {chosen.lacking}, so the tractor follows the poses alone.")
    for source in chooser.sources:
        if isinstance(source, ColumnSource) and "speed" in "".join(chosen.inputs):
            source.report_unused({label for label, _ in used}, findings)
    spare = [c for c in chooser.candidates if c.location not in used]
    known = signals_of(chooser.vehicle)
    for c in spare:
        is_unused_sensor = known.is_sensor(c.name) and c.name not in chosen.inputs
        if POSES in c.name:
            if not chosen.units:
                findings.note(f"{c.name.partition(POSES)[0]}pose is not used here.")
        elif is_unused_sensor and not c.source.endswith(".yaw_rate"):
            flag = shlex.quote(f"{c.name}={c.label}")
            findings.note(
                f"{quoted(c.source)} is not used. If its sign is ours, give --signal {flag}."
            )
    leads = [c for c in spare if c.name.rpartition(".")[2] in ("x", "latitude")]
    leads = [c for c in leads if not c.name.startswith(TRUTH) and POSES not in c.name]
    if leads and truth == "named" and not chosen.poses and POSE not in chooser.mapping.requests:
        if leads[0].path:
            topics = ", ".join(list(dict.fromkeys(candidate.source for candidate in leads))[:5])
            findings.unused_truth = f"--poses or --truth can take the poses on {topics}."
        else:
            findings.unused_truth = (
                f"With the log as --truth too, the poses in {quoted(leads[0].source)} and so on "
                "would be ground truth; with it as --poses, the tractor would follow them."
            )


def _check_overlap(found: Truth, prefix: str, t: Any) -> None:
    for name, series in found.items():
        if ((series.t >= t[0]) & (series.t <= t[-1])).sum() < 2:
            span = f"from {series.t[0]:.1f} to {series.t[-1]:.1f} s" if len(series.t) else "nowhere"
            raise NtrailerError(
                f"{prefix}{name} has values {span}, but the drive runs from {t[0]:.1f} to "
                f"{t[-1]:.1f} s. They need one clock: see --stamps, or move the log with "
                "--signal t,offset=SECONDS."
            )


def _check_all_used(mapping: SignalMapping, findings: Findings) -> None:
    """A unit or a ratio that applies to nothing means that its user expects another source."""
    for name, request in mapping.requests.items():
        is_optional = name in ("t", "pose", "pose.yaw") or ".pose" in name
        used = is_optional or HAND_WHEEL.get(name, name) in findings.sources
        if not used and request.source != NONE:
            raise NtrailerError(f"The log has no {name}. Name its source: --signal {name}=SOURCE.")
    at_hand = any("hand wheel" in source for source in findings.sources.values())
    if mapping.steering_ratio and not at_hand and mapping.request("speed").source != NONE:
        raise NtrailerError(
            "--steering-ratio applies to a hand wheel, but the steering found is at the road "
            "wheels. Name the hand wheel's: --signal steering_wheel_angle=SOURCE,unit=deg."
        )
