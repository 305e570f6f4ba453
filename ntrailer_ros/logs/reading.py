"""A recording, be it a CSV or a bag, as a drive and its ground truth."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from ntrailer_ros.common.errors import NtrailerError, quoted
from ntrailer_ros.estimation.truth import Point, Series, Truth, local_positions
from ntrailer_ros.logs.bags.bag import bag_root, is_bag, open_bag
from ntrailer_ros.logs.bags.bag_signals import read_topics
from ntrailer_ros.logs.bags.topic_signals import Chooser
from ntrailer_ros.logs.signals.findings import Findings, Progress, no_progress, printable
from ntrailer_ros.logs.signals.mapping import HAND_WHEEL, NONE, POSE, TRUTH, Mapping, Request
from ntrailer_ros.logs.signals.timing import merged, report_gaps, stopped_in_gaps
from ntrailer_ros.logs.tables.column_signals import (
    input_columns,
    read_columns,
    report_unused,
    truth_columns,
)
from ntrailer_ros.logs.tables.table import Table
from ntrailer_ros.simulation.drive import Drive, check_signal_names, signals_of
from ntrailer_ros.vehicle.types import Vehicle

# rad; no vehicle reaches these, so a log that keeps doing so is in degrees.
_IMPOSSIBLE = {"steering_angle": 1.6, "articulation": 6.3}
_UNLIKELY_SPEED = 45.0  # m/s
_GLOBE = ("latitude", "longitude")


@dataclass(frozen=True)
class Log:
    """`drive` is in SI units, uncalibrated, at strictly increasing times on the log's own clock."""

    name: str
    paths: tuple[Path, ...]
    drive: Drive
    truth: Truth
    truth_point: Point
    findings: Findings


def read_log(
    path: Path,
    vehicle: Vehicle,
    mapping: Mapping | None = None,
    truth: Path | None = None,
    progress: Progress = no_progress,
) -> Log:
    """Read a CSV or a bag. Ground truth comes from the log or from `truth`, on the same clock."""
    mapping, findings = mapping or Mapping(), Findings()
    mapping.check(vehicle)
    apart = truth is not None and truth.resolve() != path.resolve()
    reader = _Reader(vehicle, mapping, findings, progress)
    with _about(path):
        tracks = reader.tracks(path, inputs=True, truth=not apart, search=bool(truth))
        drive = _drive(tracks, vehicle, mapping, findings)
    with _about(truth or path):
        if truth and apart:
            tracks = reader.for_truth_file(truth).tracks(
                truth, inputs=False, truth=True, search=True
            )
        found = _truth(tracks, drive, required=bool(truth))
    _check_all_used(mapping, findings)
    if any(mapping.truth_point) and "x" not in found:
        raise NtrailerError("--truth-point applies to true positions. Give them with --truth.")
    paths = (bag_root(path), *([bag_root(truth)] if truth else []))
    return Log(
        printable(paths[0].resolve().name), paths, drive, found, mapping.truth_point, findings
    )


@contextmanager
def _about(path: Path) -> Iterator[None]:
    """Name the file in every error, once."""
    try:
        yield
    except NtrailerError as error:
        text = str(error) if str(error).startswith(str(path)) else f"{path}: {error}"
        raise NtrailerError(printable(text)) from error
    except OSError as error:
        raise NtrailerError(f"Cannot read {path}: {error.strerror or error}.") from error


@dataclass(frozen=True)
class _Reader:
    vehicle: Vehicle
    mapping: Mapping
    findings: Findings
    progress: Progress

    def for_truth_file(self, path: Path) -> _Reader:
        """The log's time column holds if this file has it too. Its offset moves only the log."""
        clock = self.mapping.request("t")
        shared = clock.source and not is_bag(path) and Table(path).find(clock.source) is not None
        requests = self.mapping.requests | {"t": clock._replace(offset=0) if shared else Request()}
        return replace(self, mapping=replace(self.mapping, requests=requests))

    def tracks(self, path: Path, inputs: bool, truth: bool, search: bool) -> list[Drive]:
        vehicle, mapping, findings = self.vehicle, self.mapping, self.findings
        progress = partial(self.progress, "Reading")
        if is_bag(path):
            with open_bag(path, findings) as bag:
                chooser = Chooser(list(bag.topics.values()), vehicle, mapping)
                try:
                    bindings = chooser.inputs() if inputs else []
                    bindings += chooser.truth(search) if truth else []
                except NtrailerError as error:  # damage explains why a topic is missing
                    raise NtrailerError("\n".join([str(error), *findings.warnings])) from error
                unused = [] if search or POSE in mapping.requests else chooser.with_poses()
                if truth and unused:
                    findings.unused_truth = (
                        f"--truth can take the poses on {', '.join(unused[:5])}."
                    )
                return read_topics(bag, bindings, mapping, findings, progress)
        table = Table(path, findings.warn)
        columns = {}
        if inputs:
            taken = truth_columns(table, vehicle, mapping, search=False) if truth else {}
            columns = input_columns(table, vehicle, mapping, taken)
        if truth:
            named = truth_columns(table, vehicle, mapping, search)
            columns |= {
                n: c for n, c in named.items() if n in mapping.requests or c not in columns.values()
            }
        if inputs:
            report_unused(table, columns, findings)
            if truth and not search:
                self._offer_truth(table, columns)
        return read_columns(table, columns, mapping, findings, progress) if columns else []

    def _offer_truth(self, table: Table, used: dict[str, int]) -> None:
        with suppress(NtrailerError):  # of several candidates, its user must choose anyway
            found = truth_columns(table, self.vehicle, self.mapping, search=True)
            if unused := [
                quoted(table.headings[c]) for c in found.values() if c not in used.values()
            ]:
                self.findings.unused_truth = (
                    f"With the log as --truth too, {', '.join(unused)} would be ground truth."
                )


def _drive(tracks: list[Drive], vehicle: Vehicle, mapping: Mapping, findings: Findings) -> Drive:
    inputs = []
    for track in tracks:
        signals = {name: v for name, v in track.signals.items() if not name.startswith(TRUTH)}
        if signals:
            inputs.append(Drive(track.t, signals))
    drive = merged(inputs)
    check_signal_names(vehicle, drive.signals)
    if len(drive.t) < 2:
        raise NtrailerError("it has fewer than two times. A drive needs a start and an end.")
    for name, values in drive.signals.items():
        if np.isnan(values).all():
            raise NtrailerError(f"{findings.sources[name]} has no values. Choose another {name}.")
        limit = _IMPOSSIBLE.get(signals_of(vehicle)[name].kind, np.inf)
        if ((values > limit) | (values < -limit)).sum() > 0.01 * (~np.isnan(values)).sum():
            raise NtrailerError(
                f"{name} reaches {np.nanmax(np.abs(values)):.4g} rad, which no vehicle does. If "
                f"{findings.sources[name]} is in degrees, give --signal {name},unit=deg; a hand "
                "wheel's angle is the signal steering_wheel_angle."
            )
    fastest = max(np.nanmax(drive.signals["speed"]), -np.nanmin(drive.signals["speed"]))
    if fastest > _UNLIKELY_SPEED:
        findings.warn(
            f"speed reaches {fastest:.4g} m/s. If it is in km/h, give --signal speed,unit=km/h."
        )
    report_gaps(drive, mapping.max_gap, findings)
    if mapping.max_gap:
        motion = ["speed", *["yaw_rate"] * vehicle.is_differential]
        motion += [name for name in drive.signals if name.endswith("steering_rate")]
        drive = stopped_in_gaps(drive, mapping.max_gap, motion)
    return drive


def _truth(tracks: list[Drive], drive: Drive, required: bool) -> Truth:
    truth = {}
    for track in tracks:
        if all(TRUTH + name in track.signals for name in _GLOBE):
            # A receiver without a fix often reports both as zero.
            angles = [track.signals[TRUTH + name] for name in _GLOBE]
            no_fix = (angles[0] == 0) & (angles[1] == 0)
            angles[0][no_fix] = angles[1][no_fix] = np.nan
        for name, values in track.signals.items():
            if name.startswith(TRUTH):
                if (np.abs(values) > 1e9).any():
                    raise NtrailerError(f"{name} has values beyond 1e9. Check its unit and scale.")
                present = ~np.isnan(values)
                keep = slice(None) if present.all() else present
                truth[name.removeprefix(TRUTH)] = Series(track.t[keep], values[keep])
    for pair in (("x", "y"), _GLOBE):
        if (pair[0] in truth) != (pair[1] in truth):
            raise NtrailerError(f"ground truth needs both truth.{pair[0]} and truth.{pair[1]}.")
    for name, series in truth.items():
        if ((series.t >= drive.t[0]) & (series.t <= drive.t[-1])).sum() < 2:
            span = f"from {series.t[0]:.1f} to {series.t[-1]:.1f} s" if len(series.t) else "nowhere"
            raise NtrailerError(
                f"truth.{name} has values {span}, but the drive runs from {drive.t[0]:.1f} to "
                f"{drive.t[-1]:.1f} s. They need one clock: see --stamps, or move the log with "
                "--signal t,offset=SECONDS."
            )
    if "latitude" in truth:
        globe = truth.pop("latitude"), truth.pop("longitude")
        if "x" not in truth:
            truth["x"], truth["y"] = local_positions(*globe)
    if required and not truth:
        raise NtrailerError(
            "it has no ground truth. Call its columns x, y, yaw, latitude, longitude, yaw_rate or "
            "UNIT.articulation, or name them, as in --signal truth.x=COLUMN,unit=m."
        )
    return truth


def _check_all_used(mapping: Mapping, findings: Findings) -> None:
    """A unit or a ratio that applies to nothing means that its user expects another source."""
    for name, request in mapping.requests.items():
        used = HAND_WHEEL.get(name, name) in findings.sources or name in ("t", POSE)
        if not used and request.source != NONE:
            raise NtrailerError(f"The log has no {name}. Name its source: --signal {name}=SOURCE.")
    if mapping.steering_ratio and not any("hand wheel" in s for s in findings.sources.values()):
        raise NtrailerError(
            "--steering-ratio applies to a hand wheel, but the steering found is at the road "
            "wheels. Name the hand wheel's: --signal steering_wheel_angle=SOURCE,unit=deg."
        )
