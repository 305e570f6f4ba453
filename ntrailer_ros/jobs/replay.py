"""Replays one log: where every unit went."""

from __future__ import annotations

import json
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ntrailer_ros import __version__
from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError
from ntrailer_ros.common.options import checked
from ntrailer_ros.estimation.offline import OfflineEstimator
from ntrailer_ros.estimation.options import DRIFT_WINDOW
from ntrailer_ros.jobs import options
from ntrailer_ros.jobs.log_inputs import Logs, Recording, Signals, recordings
from ntrailer_ros.jobs.result import Result, VehicleLike, model_of, warnings_into
from ntrailer_ros.logs.bags.bag_writer import write_bag
from ntrailer_ros.logs.matching.findings import Progress, no_progress
from ntrailer_ros.logs.tables.csv_writer import format_rows
from ntrailer_ros.model.model import Model
from ntrailer_ros.model.tyres.model import with_tyres
from ntrailer_ros.report.replay.replay_pass import ReplayPass
from ntrailer_ros.report.replay.swept_area import SweptAreaBuilder, write_geojson
from ntrailer_ros.report.replay.warnings import judge_run, judge_truth
from ntrailer_ros.simulation.columns import state_columns
from ntrailer_ros.simulation.offline import Run

if TYPE_CHECKING:
    from matplotlib.figure import Figure

GEOJSON = "swept_path.geojson"
_MAPPED_STEP = 0.1  # s; between sparse fixes, so that a swept area's curves are round
_MAX_MAPPED_STEPS = 300  # between two fixes, so that the work follows their number


@checked(*options.REPLAY)
def replay(
    log: Logs,
    vehicle: VehicleLike,
    *,
    signal: Signals = (),
    steering_ratio: float | None = None,
    stamps: str = options.STAMPS.default,
    max_gap: float | None = None,
    poses: Logs | None = None,
    poses_point: Sequence[float] | None = None,
    truth: Logs | None = None,
    truth_point: Sequence[float] | None = None,
    start: Sequence[float] | None = None,
    start_articulation: Sequence[float] | None = None,
    tyres: bool = False,
    window: float = DRIFT_WINDOW.default,
    bag: bool = False,
    no_report: bool = False,
    no_learn: bool = False,
) -> Replay:
    """Work out where each unit of a vehicle went on a recorded drive.

    Args:
        log: A bag, or a CSV, MATLAB, MDF, .xlsx or GPX file; a mapping of columns or a data
            frame; or a list of them that each hold some of the signals.
        {options}

    Returns:
        A result whose `states` maps each column of states.csv, such as `t` or `trailer.x`, to an
        array. `summary` has the figures, the `errors` against the ground truth, and the
        `warnings`. Both are in SI units. `figure()` draws it, and `save(folder)` writes the files
        of `ntrailer replay`.

    Raises:
        NtrailerError: An argument or a file is bad, or a signal is missing or ambiguous. The text
            says what to give.
    """
    warnings: list[str] = []
    with warnings_into(warnings):
        model, files = model_of(vehicle)
    settings = ReplaySettings(start, start_articulation, tyres, window, bag, no_report, no_learn)
    reading = signal, steering_ratio, stamps, max_gap, poses, poses_point, truth, truth_point
    found = recordings(log, model.vehicle, *reading)
    if len(found) > 1:
        raise NtrailerError(f"These are {len(found)} separate logs. Replay one at a time.")
    return Replay(found[0], model, settings, files, warnings=warnings)


@dataclass(frozen=True)
class ReplaySettings:
    """The options of `replay` that are not about reading the log."""

    start: Sequence[float] | None
    start_articulation: Sequence[float] | None
    tyres: bool
    window: float
    bag: bool
    no_report: bool
    no_learn: bool


class Replay(Result):
    """A replayed log.

    `summary` is as summary.json, and `states` has an array for each column of states.csv.

    `states` is worked out on first use, and `save` does without it, so ten hours fit in memory.
    """

    def __init__(
        self,
        recording: Recording,
        model: Model,
        settings: ReplaySettings,
        protect: Sequence[Path] = (),
        progress: Progress = no_progress,
        warnings: Sequence[str] = (),
    ) -> None:
        self._settings, self._progress = settings, progress
        assumed, has_tyres = [], settings.tyres or model is not model.kinematics
        if has_tyres:
            model = tyred = with_tyres(model)
            assumed = tyred.tyres.assumed
        self._log = log = recording.read(model.vehicle, progress, needs_drive=False)
        findings, starts = log.findings, (settings.start, settings.start_articulation or None)
        self._estimator = estimator = OfflineEstimator(
            model,
            log.drive,
            log.poses,
            log.poses_point,
            log.truth,
            log.truth_point,
            *starts,
            not settings.no_learn,
        )
        if log.scan_clock is not None and has_tyres:
            findings.note("Laser scans do not correct the tyre model.")
        elif log.scan_clock is not None:
            from ntrailer_ros.jobs.scans import add_laser_angles  # scipy is slow to load

            add_laser_angles(estimator, recording, log, progress)
        replay_pass = ReplayPass(estimator, progress)
        if estimator.use_learnt_lengths():
            replay_pass = ReplayPass(estimator, progress)
        self._replay_pass = replay_pass
        run_summary, comparison = replay_pass.run_summary, replay_pass.comparison
        for text in (*estimator.notes, *assumed):
            findings.note(text)
        for text in (*warnings, *estimator.warnings):
            findings.warn(text)
        judge_run(log, run_summary, has_tyres)
        if comparison and "yaw" in log.truth:
            body = model.vehicle.units[0].body
            judge_truth(comparison, estimator.truth_point, body, findings)
        summary = {
            "version": __version__,
            "log": log.name,
            "vehicle": model.vehicle.name,
            "tyres": bool(has_tyres),
            "rows": len(estimator.drive.t),
            **run_summary.figures(),
            **estimator.summary,
            "errors": comparison.figures(settings.window) if comparison else {},
            "sources": findings.sources,
            "notes": findings.notes,
            "warnings": findings.warnings,
        }
        if log.globe:
            longitude, latitude = log.globe.degrees(replay_pass.frames.states[:1, :2])[0].tolist()
            summary["start_on_globe"] = {"latitude": latitude, "longitude": longitude}
        self._swept = None
        if not settings.no_report:
            progress("Swept path", 0.0)
            self._swept, first, last = replay_pass.sweep(findings)
            if log.globe and (first, last) != (run_summary.start, run_summary.end):
                findings.note(f"{GEOJSON} covers the whole drive.")
            summary["swept_path"] = {"start_time": first, "end_time": last, **self._swept.figures()}
        super().__init__(json.loads(json.dumps(summary, allow_nan=False)), [*log.paths, *protect])

    @cached_property
    def states(self) -> dict[str, Array]:
        """Each column of states.csv by name, with NaN for an empty cell."""
        parts = [columns for columns, _ in self._columns()]
        return {name: np.concatenate([part.pop(name) for part in parts]) for name in list(parts[0])}

    def figure(self) -> Figure:
        from ntrailer_ros.report.replay.picture import replay_figure  # matplotlib is slow to load

        return replay_figure(self._log, self._replay_pass, self._swept)

    def _write(self, stage: Path, folder: Path) -> None:
        log, progress = self._log, self._progress
        self.summary["warnings"] = log.findings.warnings + self._earlier_results(folder)
        written = self._states_written(stage / "states.csv")
        if log.globe:
            with (stage / GEOJSON).open("w", encoding="utf-8") as file:
                area = SweptAreaBuilder(self._estimator.model, self._estimator.jumps)
                write_geojson(file, area.stretches(written), log.globe, self.summary["vehicle"])
        deque(written, maxlen=0)  # writes whatever rows remain
        if self._swept:
            from ntrailer_ros.report.replay.page import replay_page

            progress("Report", 0.0)
            page = replay_page(log, self._replay_pass, self._swept, self.summary)
            (stage / "report.html").write_text(page, encoding="utf-8")
        if self._settings.bag:
            write_bag(stage / "bag", self._estimator, progress)
        (stage / "summary.json").write_text(json.dumps(self.summary, indent=2) + "\n")

    def _states_written(self, path: Path) -> Iterator[Run]:
        """Write states.csv, and yield each piece of the run, to spare the map a second pass."""
        with path.open("wb") as file:
            for columns, run in self._columns():
                if not file.tell():
                    file.write(",".join(columns).encode() + b"\n")
                file.write(format_rows(columns.values()))
                yield run

    def _columns(self) -> Iterator[tuple[dict[str, Array], Run]]:
        t, between = self._estimator.drive.t, np.empty(0)
        if self._log.globe:
            parts = np.round(np.diff(t) / _MAPPED_STEP).clip(1, _MAX_MAPPED_STEPS)
            places = np.append(0.0, np.cumsum(parts))
            between = np.interp(np.setdiff1d(np.arange(places[-1]), places, True), places, t)
        for own, run in self._replay_pass.runs(between):
            yield state_columns(self._estimator.model, own) | own.deviations, run

    def _earlier_results(self, out: Path) -> list[str]:
        """A warning for each file in the folder that this run would not replace."""
        if self._settings.bag and (out / "bag").is_dir():  # replaced whole, so it must be ours
            for entry in (out / "bag").iterdir():
                if entry.name not in ("metadata.yaml", "bag.mcap"):
                    raise NtrailerError(f"{entry} would be lost. Move it, or write elsewhere.")
        made = {
            "report.html": self._swept,
            "bag/bag.mcap": self._settings.bag,
            GEOJSON: self._log.globe,
        }
        return [
            f"{name} in the folder is from an earlier run, not from this one."
            for name, written in made.items()
            if not written and (out / name).exists()
        ]
