"""Replays one log to a folder of results."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ntrailer_ros import __version__
from ntrailer_ros.analysis.stability.rwa import KINEMATIC_LATERAL_ACCELERATION, KINEMATIC_SPEED
from ntrailer_ros.analysis.sweep.swept_path import SweptPath, swept_path
from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError
from ntrailer_ros.common.output import staged_folder
from ntrailer_ros.estimation.truth import WINDOW, Comparison, compare, true_start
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

_FRAMES = 2001  # evenly spaced in time, so that a drive with few rows is seen between them too
_CELLS_PER_PIECE = 400_000
_ASKEW = 0.1  # rad; more than tyres slip by


@dataclass(frozen=True)
class Outputs:
    report: bool = True
    bag: bool = False
    window: float = WINDOW  # s, for the drift
    start: tuple[float, float, float] | None = None  # the tractor's first pose in the results


def replay(
    log: Log,
    model: Model,
    out: Path,
    outputs: Outputs | None = None,
    progress: Progress = no_progress,
    protect: Sequence[Path] = (),
) -> dict[str, Any]:
    """Write states.csv, summary.json and what `outputs` asks for, all or none. Gives the summary.

    Neither the log nor anything in `protect` is ever replaced.
    """
    outputs, drive, findings = outputs or Outputs(), log.drive, log.findings
    with staged_folder(out, [*log.paths, *protect]) as stage:
        _check_earlier_results(out, outputs, log)
        if outputs.start and "x" in log.truth:
            raise NtrailerError("The ground truth already says where to start. Leave out --start.")
        start = true_start(model, drive, log.truth, log.truth_point)
        if outputs.start:
            start[:2] = outputs.start[:2]
            start[model.yaws] += outputs.start[2]
        if any(name == "x" or name.endswith(".articulation") for name in log.truth):
            findings.note("The vehicle starts as the ground truth has it.")
        overview, frames = _write_states(stage / "states.csv", log, model, start, progress)
        comparison = compare(model, drive, log.truth, log.truth_point, start) if log.truth else None
        _judge(log, overview)
        if comparison and "yaw" in log.truth:
            _judge_truth(log, comparison, model.vehicle.units[0].body)
        summary = {
            "version": __version__,
            "log": log.name,
            "vehicle": model.vehicle.name,
            "rows": len(drive.t),
            **overview.figures(),
            "errors": comparison.figures(outputs.window) if comparison else {},
            "sources": findings.sources,
            "notes": findings.notes,
            "warnings": findings.warnings,
        }
        if outputs.report:
            from ntrailer_ros.report.replay.page import replay_page  # matplotlib is slow to load

            progress("Swept path", 0.0)
            swept, span = _sweep(log, overview, start)
            summary["swept_path"] = {"start_time": span[0], "end_time": span[1], **swept.figures()}
            progress("Report", 0.0)
            page = replay_page(log, overview, frames, comparison, swept, summary)
            (stage / "report.html").write_text(page, encoding="utf-8")
        if outputs.bag:
            _write_bag(stage / "bag", drive, model, start, progress)
        (stage / "summary.json").write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n")
    return summary


def _check_earlier_results(out: Path, outputs: Outputs, log: Log) -> None:
    for name, written in (("report.html", outputs.report), ("bag/bag.mcap", outputs.bag)):
        if not written and (out / name).exists():
            log.findings.warn(f"{name} in the folder is from an earlier run, not from this one.")
    if outputs.bag and (out / "bag").is_dir():  # replaced whole, so it must be one that we wrote
        for entry in (out / "bag").iterdir():
            if entry.name not in ("metadata.yaml", "bag.mcap"):
                raise NtrailerError(f"{entry} would be lost. Move it, or write elsewhere.")


def _write_states(
    path: Path, log: Log, model: Model, start: Array, progress: Progress
) -> tuple[Overview, Run]:
    drive, simulator = log.drive, OfflineSimulator(model, start)
    overview = Overview(model, float(drive.t[0]), float(drive.t[-1]))
    grid, frames, done = np.linspace(drive.t[0], drive.t[-1], _FRAMES), [], 0
    width = 6 * len(model.vehicle.units) + len(model.point_names)
    with path.open("wb") as file:
        for piece in pieces(drive, min(PIECE_ROWS, 1 + _CELLS_PER_PIECE // width)):
            times, grid = np.split(grid, [np.searchsorted(grid, piece.t[-1], "right")])
            run = simulator.run(with_times(piece, times))
            overview.add(run)
            frames.append(rows_at(run, times))
            columns = state_columns(model, rows_at(run, piece.t))
            if not done:
                file.write(",".join(columns).encode() + b"\n")
            file.write(format_rows(columns.values()))
            done += len(piece.t)
            progress("Replaying", done / len(drive.t))
    if count := simulator.rejected_hitch_samples:
        log.findings.warn(f"{count} hitch angles jump faster than a trailer can, and are ignored.")
    parts = zip(*((frame.t, frame.states, frame.controls) for frame in frames), strict=True)
    return overview, Run(*map(np.concatenate, parts))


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
            f"{log.truth_point[0] + ahead:.2f} m on the tractor. If so, give --truth-point."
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
