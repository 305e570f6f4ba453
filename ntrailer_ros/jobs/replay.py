"""Replays one log: where every unit went."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ntrailer_ros import __version__
from ntrailer_ros.analysis.stability.rwa import KINEMATIC_LATERAL_ACCELERATION, KINEMATIC_SPEED
from ntrailer_ros.analysis.sweep.swept_path import SweptPath, swept_path
from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError
from ntrailer_ros.common.numbers import number, numbers
from ntrailer_ros.estimation.truth import WINDOW, Comparison, compare, true_start
from ntrailer_ros.jobs.log_inputs import Logs, Signals, recordings
from ntrailer_ros.jobs.result import Result, VehicleLike, model_of
from ntrailer_ros.logs.bags.bag_writer import RATE, bag_writer
from ntrailer_ros.logs.reading import Log
from ntrailer_ros.logs.signals.findings import Progress, no_progress
from ntrailer_ros.logs.signals.timing import ros_time_offset
from ntrailer_ros.logs.tables.csv_writer import format_rows
from ntrailer_ros.model.model import Model
from ntrailer_ros.report.replay.overview import Overview
from ntrailer_ros.simulation.columns import state_columns
from ntrailer_ros.simulation.drive import Drive, correction, hold, signals_of
from ntrailer_ros.simulation.offline import OfflineSimulator, Run
from ntrailer_ros.simulation.sampling import PIECE_ROWS, pieces, rows_at, states_at, with_times
from ntrailer_ros.vehicle.types import Body

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FRAMES = 2001  # evenly spaced in time, so that a drive with few rows is seen between them too
_CELLS_PER_PIECE = 400_000
_ASKEW = 0.1  # rad; more than tyres slip by


def replay(
    log: Logs,
    vehicle: VehicleLike,
    *,
    signal: Signals = (),
    steering_ratio: float | None = None,
    stamps: str = "auto",
    max_gap: float | None = None,
    poses: Logs | None = None,
    poses_point: Sequence[float] | None = None,
    truth: Logs | None = None,
    truth_point: Sequence[float] | None = None,
    start: Sequence[float] | None = None,
    window: float = WINDOW,
    bag: bool = False,
    no_report: bool = False,
) -> Replay:
    """Work out where each unit of a vehicle went on a recorded drive.

    `log` is a path, a mapping of columns or a data frame, or a list of them that each hold some of
    the signals. The keywords are the options of `ntrailer replay`.
    """
    model, files = model_of(vehicle)
    options = Options.checked(start, window, bag, no_report)
    found = recordings(
        log,
        model.vehicle,
        signal=signal,
        steering_ratio=steering_ratio,
        stamps=stamps,
        max_gap=max_gap,
        poses=poses,
        poses_point=poses_point,
        truth=truth,
        truth_point=truth_point,
    )
    if len(found) > 1:
        raise NtrailerError(f"These are {len(found)} separate logs. Replay one at a time.")
    return Replay(found[0].read(model.vehicle), model, options, files)


@dataclass(frozen=True)
class Options:
    start: tuple[float, ...] | None  # the tractor's first pose in the results
    window: float  # s, for the drift
    bag: bool
    report: bool

    @staticmethod
    def checked(
        start: Sequence[float] | None, window: float, bag: bool, no_report: bool
    ) -> Options:
        pose = (
            None
            if start is None
            else tuple(
                number(v, "start", -1e8, 1e8) for v in numbers(start, "start", 3, "x, y and yaw")
            )
        )
        return Options(pose, number(window, "window", 0.01, 86400), bag, not no_report)


class Replay(Result):
    """`summary` is as summary.json, and `states` has an array for each column of states.csv.

    The run is not kept, but made again for `states` and `save`, so a long one needs little memory.
    """

    def __init__(
        self,
        log: Log,
        model: Model,
        options: Options,
        protect: Sequence[Path] = (),
        progress: Progress = no_progress,
    ) -> None:
        self._log, self._model, self._options, self._progress = log, model, options, progress
        self._start = start = _start(log, model, options)
        self._overview, self._frames = overview, _ = self._survey()
        self._comparison = comparison = (
            compare(model, log.drive, log.truth, (log.truth_point or (0.0, 0.0)), start)
            if log.truth
            else None
        )
        _judge(log, overview)
        if comparison and "yaw" in log.truth:
            _judge_truth(log, comparison, model.vehicle.units[0].body)
        summary = {
            "version": __version__,
            "log": log.name,
            "vehicle": model.vehicle.name,
            "rows": len(log.drive.t),
            **overview.figures(),
            "errors": comparison.figures(options.window) if comparison else {},
            "sources": log.findings.sources,
            "notes": log.findings.notes,
            "warnings": log.findings.warnings,
        }
        self._swept = None
        if options.report:
            progress("Swept path", 0.0)
            self._swept, (first, last) = _sweep(log, overview, start)
            summary["swept_path"] = {"start_time": first, "end_time": last, **self._swept.figures()}
        super().__init__(json.loads(json.dumps(summary, allow_nan=False)), [*log.paths, *protect])

    @cached_property
    def states(self) -> dict[str, Array]:
        """Each column of states.csv by name, with NaN for an empty cell."""
        parts = list(self._columns())
        return {name: np.concatenate([part.pop(name) for part in parts]) for name in list(parts[0])}

    def figure(self) -> Figure:
        from ntrailer_ros.report.replay.picture import replay_figure  # matplotlib is slow to load

        return replay_figure(self._log, self._overview, self._frames, self._comparison, self._swept)

    def _write(self, stage: Path, folder: Path) -> None:
        log, progress = self._log, self._progress
        self.summary["warnings"] = log.findings.warnings + _earlier_results(folder, self._options)
        with (stage / "states.csv").open("wb") as file:
            for columns in self._columns():
                if not file.tell():
                    file.write(",".join(columns).encode() + b"\n")
                file.write(format_rows(columns.values()))
        if self._swept:
            from ntrailer_ros.report.replay.page import replay_page

            progress("Report", 0.0)
            parts = self._overview, self._frames, self._comparison, self._swept, self.summary
            (stage / "report.html").write_text(replay_page(log, *parts), encoding="utf-8")
        if self._options.bag:
            _write_bag(stage / "bag", log.drive, self._model, self._start, progress)
        (stage / "summary.json").write_text(json.dumps(self.summary, indent=2) + "\n")

    def _pieces(self, step: str) -> Iterator[Drive]:
        drive, done = self._log.drive, 0
        width = 6 * len(self._model.vehicle.units) + len(self._model.point_names)
        for piece in pieces(drive, min(PIECE_ROWS, 1 + _CELLS_PER_PIECE // width)):
            yield piece
            done += len(piece.t)
            self._progress(step, done / len(drive.t))

    def _survey(self) -> tuple[Overview, Run]:
        drive, simulator = self._log.drive, OfflineSimulator(self._model, self._start)
        overview = Overview(self._model, float(drive.t[0]), float(drive.t[-1]))
        grid, frames = np.linspace(drive.t[0], drive.t[-1], _FRAMES), []
        for piece in self._pieces("Replaying"):
            times, grid = np.split(grid, [np.searchsorted(grid, piece.t[-1], "right")])
            run = simulator.run(with_times(piece, times))
            overview.add(run)
            frames.append(rows_at(run, times))
        if count := simulator.rejected_hitch_samples:
            self._log.findings.warn(
                f"{count} hitch angles jump faster than a trailer can, and are ignored."
            )
        parts = zip(*((frame.t, frame.states, frame.controls) for frame in frames), strict=True)
        return overview, Run(*map(np.concatenate, parts))

    def _columns(self) -> Iterator[dict[str, Array]]:
        simulator = OfflineSimulator(self._model, self._start)
        for piece in self._pieces("Writing"):
            yield state_columns(self._model, simulator.run(piece))


def _start(log: Log, model: Model, options: Options) -> Array:
    if options.start and "x" in log.truth:
        raise NtrailerError("The ground truth already says where to start. Leave out --start.")
    start = true_start(model, log.drive, log.truth, (log.truth_point or (0.0, 0.0)))
    if options.start:
        start[:2] = options.start[:2]
        start[model.yaws] += options.start[2]
    if any(name == "x" or name.endswith(".articulation") for name in log.truth):
        log.findings.note("The vehicle starts as the ground truth has it.")
    return start


def _earlier_results(out: Path, options: Options) -> list[str]:
    """A warning for each file in the folder that this run would not replace."""
    if options.bag and (out / "bag").is_dir():  # replaced whole, so it must be one that we wrote
        for entry in (out / "bag").iterdir():
            if entry.name not in ("metadata.yaml", "bag.mcap"):
                raise NtrailerError(f"{entry} would be lost. Move it, or write elsewhere.")
    return [
        f"{name} in the folder is from an earlier run, not from this one."
        for name, written in (("report.html", options.report), ("bag/bag.mcap", options.bag))
        if not written and (out / name).exists()
    ]


def _judge(log: Log, overview: Overview) -> None:
    """Say where the result should not be taken at face value."""
    vehicle, findings = overview.model.vehicle, log.findings
    for text in overview.limits_exceeded():
        findings.warn(text)
    loose = [u for u in vehicle.units[1:] if f"{u.name}.articulation" not in log.drive.signals]
    drawbars = [abs(unit.front_hitch.x) for unit in loose if unit.front_hitch]
    if drawbars and overview.reversed > min(drawbars):
        findings.warn(
            f"The vehicle reverses for {overview.reversed:.1f} m, where a modelled trailer soon "
            "diverges from a real one. A measured hitch angle would correct it: "
            f"--signal {loose[0].name}.articulation=SOURCE."
        )
    if findings.unused_truth:
        findings.note(findings.unused_truth)
    if overview.slipping_time:
        findings.note(
            f"For {overview.slipping_time:.1f} s the vehicle is above {KINEMATIC_SPEED:g} m/s or "
            f"{KINEMATIC_LATERAL_ACCELERATION:g} m/s² sideways. Tyres slip there, which the model "
            "does not know."
        )


def _judge_truth(log: Log, comparison: Comparison, body: Body) -> None:
    askew, ahead = comparison.misalignment()
    if abs(askew) > _ASKEW:
        log.findings.warn(
            "The true path does not run along the true yaw, which inflates the errors. Check the "
            "signs of speed and truth.yaw, and the offset of truth.yaw: it counts from x towards y."
        )
    elif abs(ahead) > 0.4 * (body.front - body.rear):  # tyre slip alone can look like less
        log.findings.warn(
            "The true positions seem to be those of a point at x = "
            f"{(log.truth_point or (0.0, 0.0))[0] + ahead:.2f} m on the tractor. If so, give "
            "--truth-point."
        )


def _sweep(log: Log, overview: Overview, start: Array) -> tuple[SweptPath, list[float]]:
    """The swept path, and the first and last time that it covers."""
    model, times = overview.model, overview.sharpest_stretch()
    if times is None:
        return swept_path(model, overview.key_states), [overview.start, overview.end]
    log.findings.note(
        f"The drive is long, so the swept path covers {times[0] - overview.start:,.0f} to "
        f"{times[-1] - overview.start:,.0f} s, around its sharpest bend."
    )
    states = states_at(model, log.drive, times, start).states
    return swept_path(model, states), times[[0, -1]].tolist()


def _write_bag(path: Path, drive: Drive, model: Model, start: Array, progress: Progress) -> None:
    simulator = OfflineSimulator(model, start)
    scale = correction(model.vehicle, signals_of(model.vehicle)["speed"])[0]
    steps = np.abs(scale * hold(drive.signals["speed"], 0.0)[:-1]) * np.diff(drive.t)
    distance = np.concatenate([[0.0], np.cumsum(steps)])
    with bag_writer(path, model, ros_time_offset(drive)) as bag:
        for piece, times in _in_steps(drive, 1 / RATE):
            run = rows_at(simulator.run(with_times(piece, times)), times)
            bag.write(run, np.interp(times, drive.t, distance).tolist())
            progress("Writing the bag", (times[-1] - drive.t[0]) / (drive.t[-1] - drive.t[0]))


def _in_steps(drive: Drive, step: float) -> Iterator[tuple[Drive, Array]]:
    """Evenly spaced times up to the drive's last, a few at a time, with the rows up to them."""
    count, row = int(np.ceil((drive.t[-1] - drive.t[0]) / step - 1e-3)) + 1, 0
    for first in range(0, count, 500):
        times = drive.t[0] + step * np.arange(first, min(first + 500, count))
        if first + 500 >= count:
            times[-1] = drive.t[-1]
        part = slice(row, int(np.searchsorted(drive.t, times[-1], "right")))
        yield Drive(drive.t[part], {name: v[part] for name, v in drive.signals.items()}), times
        row = part.stop
