"""A recording, whatever its format, as a drive, poses and ground truth."""

import re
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
_GEAR = re.compile(r"(?i)(^|[:/.])((current|selected).?)?(gear(.?position)?|direction|reverse)\b")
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
    with about(parts), open_log(parts, vehicle, findings) as sources:
        reader = _Reader(sources, vehicle, mapping, findings, progress)
        chosen = select(reader, "never" if needs_drive and role == "spare" else role, truth_role)
        chosen.units = {} if needs_drive else chosen.units
        tracks = reader.read(chosen.all)
        if role == "spare" and not chosen.poses:
            tracks = reader.with_poses_for_zero_speed(chosen, tracks, needs_drive)
        drive, wheels = drive_of(tracks, reader.bound, vehicle, mapping, findings)
        if needs_drive and not is_steered(drive, vehicle):
            raise NtrailerError("it has no speed and steering, which this needs.")
        reader.report_unused(chosen, truth_role)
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
                raise NtrailerError("its fixes cannot be compared with poses in their own frame.")
            on_plane(true, TRUTH, globe)
            mapping = replace(mapping, truth_point=mapping.truth_point or reader.point(TRUTH))
        others = reader.reference_signals(chosen)
        cross_check(drive, found, others, reader.bound, vehicle, findings, reader.axes(chosen))
        is_metric = f"{POSES}x" in reader.bound
        drive = with_unit_poses(drive, tracks, chosen, found, globe, is_metric, findings)
    if not chosen.replaced:
        reader.check_all_used()
    _check_point("truth", "true", mapping.truth_point, true)
    _check_point("poses", "measured", mapping.poses_point, found)
    paths = tuple(bag_root(part) for part in (*parts, truth, poses) if isinstance(part, Path))
    clock = sources[0].scan_clock if isinstance(sources[0], BagSource) else None
    with_truth, with_poses = (true, mapping.truth_point), (found, mapping.poses_point)
    return Log(
        name_of(parts), paths, drive, *with_truth, findings, *with_poses, wheels, globe, clock
    )


def _check_point(flag: str, kind: str, point: Point | None, poses: Truth) -> None:
    if any(point or ()) and "x" not in poses:
        raise NtrailerError(f"--{flag}-point applies to {kind} positions. Give them with --{flag}.")


def _among(part: Any, parts: Sequence[Any]) -> bool:
    paths = [each.resolve() for each in parts if isinstance(each, Path)]
    return part.resolve() in paths if isinstance(part, Path) else any(part is p for p in parts)


class _Reader(SignalChooser[RecordedSource]):
    """Reads the sources that it has chosen, and remembers how each signal was `bound`."""

    def __init__(
        self,
        sources: Sequence[RecordedSource],
        vehicle: Vehicle,
        mapping: SignalMapping,
        findings: Findings | None = None,
        progress: Progress = no_progress,
    ) -> None:
        super().__init__(sources, vehicle, mapping)
        self.findings, self.progress = findings or Findings(), progress
        self.bound: dict[str, Binding] = {}

    def read(self, chosen: Choice, limit: int | None = None) -> list[Drive]:
        bindings = self.bind(chosen)
        self.check(*self.findings.warnings)  # damage explains why a topic is missing
        self.bound |= {binding.signal: binding for binding in bindings}
        context = ReadContext(self.mapping, self.findings, partial(self.progress, "Reading"), limit)
        tracks = []
        for source in self.sources:
            if own := [binding for binding in bindings if source.holds(binding.source)]:
                tracks += source.read(own, context)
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
            shared: Any = None
            with suppress(NtrailerError):
                shared = isinstance(sources[0], ColumnSource) and sources[0].named(
                    "t", clock.source
                )
            mapping = self.mapping.with_request("t", clock if shared else Request())
            own = _Reader(sources, self.vehicle, mapping, self.findings, self.progress)
            tracks = own.read(own.truth(True, {}) if prefix == TRUTH else own.poses(None, True))
        self.bound |= own.bound
        return tracks

    def with_poses_for_zero_speed(
        self, chosen: Selection, tracks: list[Drive], needs_drive: bool
    ) -> list[Drive]:
        """Where the speed is always zero and the poses move, the tracks with those in its place."""
        speeds = [v for track in tracks for n, v in track.signals.items() if n.endswith("speed")]
        if not speeds or any((np.abs(values) > _STILL).any() for values in speeds):
            return tracks
        beside, poses = speed_group(chosen.inputs), {}
        trial = _Reader(self.sources, self.vehicle, self.mapping, progress=self.progress)
        with suppress(NtrailerError):
            choice = trial.poses(beside, asked=False)
            poses = series_of(trial.read(choice), POSES)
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
        return self.read(chosen.all)

    def reference_signals(self, chosen: Selection) -> tuple[list[Drive], dict[str, Binding]]:
        """Read apart and with the speed, so that they share its clock and cannot disturb it."""
        trial = _Reader(self.sources, self.vehicle, self.mapping)
        if speed_group(chosen.inputs) is not None and (extra := reference_signals(self, chosen)):
            try:
                return trial.read(chosen.inputs | extra, _CHECKED), trial.bound
            except NtrailerError as error:
                self.findings.note(f"The drive is not checked against unused signals: {error}")
        return [], {}

    def axes(self, chosen: Selection) -> Iterator[tuple[Request, Series]]:
        """Each other axis of the gyro, as a user would ask for it, and its rate."""
        for source in other_axes(chosen):
            request = Request(source, self.bound["yaw_rate"].stated_unit or "rad/s")
            trial = _Reader(
                self.sources, self.vehicle, self.mapping.with_request("yaw_rate", request)
            )
            with suppress(NtrailerError):
                if rate := series_of(trial.read(trial.inputs({}), _CHECKED), "yaw_rate").get(""):
                    yield request, rate

    def report_unused(self, chosen: Selection, truth: str) -> None:
        used, findings = {c.location for c in chosen.all.values()}, self.findings
        if chosen.lacking:
            findings.note(
                f"The log has no {chosen.lacking}, so the tractor follows the poses alone."
            )
        for source in self.sources if "speed" in "".join(chosen.inputs) else ():
            if isinstance(source, ColumnSource):
                source.report_unused({label for label, _ in used}, findings)
            if gears := [c.label for c in source.others() if _GEAR.search(c.label)]:
                findings.note(
                    f"{quoted(gears[0])} is not used. The vehicle reverses only where its speed is "
                    "negative."
                )
        known, leads = signals_of(self.vehicle), []
        for c in (c for c in self.candidates if c.location not in used):
            if f".{POSES}" in c.name:
                if not chosen.units:
                    findings.note(f"{c.name.partition(POSES)[0]}pose is not used here.")
            elif known.is_sensor(c.name) and c.name not in chosen.inputs:
                if not c.source.endswith(".yaw_rate"):
                    fix = f"If its sign is ours, give --signal {shlex.quote(f'{c.name}={c.label}')}"
                    findings.note(f"{quoted(c.source)} is not used. {fix}.")
            elif c.name.rpartition(".")[2] in ("x", "latitude") and not c.name.startswith(TRUTH):
                leads.append(c)
        if leads and truth == "named" and not chosen.poses and POSE not in self.mapping.requests:
            topics = ", ".join(list(dict.fromkeys(candidate.source for candidate in leads))[:5])
            findings.unused_truth = (
                f"--poses or --truth can take the poses on {topics}."
                if leads[0].path
                else f"With the log as --truth too, the poses in {quoted(leads[0].source)} and so "
                "on would be ground truth; with it as --poses, the tractor would follow them."
            )

    def check_all_used(self) -> None:
        """A unit or a ratio that applies to nothing means that its user expects another source."""
        mapping = self.mapping
        for name in mapping.given:
            is_optional = name in ("t", "pose", "pose.yaw") or ".pose" in name
            if not is_optional and HAND_WHEEL.get(name, name) not in self.findings.sources:
                fix = f"Name its source: --signal {name}=SOURCE."
                raise NtrailerError(f"The log has no {name}. {fix}")
        at_hand = any(binding.name in HAND_WHEEL for binding in self.bound.values())
        if mapping.steering_ratio and not at_hand and mapping.request("speed").source != NONE:
            raise NtrailerError(
                "--steering-ratio applies to a hand wheel, but the steering found is at the road "
                "wheels. Name the hand wheel's: --signal steering_wheel_angle=SOURCE,unit=deg."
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
