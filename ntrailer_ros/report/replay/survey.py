"""One pass over a journey, for all that a summary and a report need of it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from shapely.ops import unary_union

from ntrailer_ros.analysis.sweep.swept_path import SweptPath, swept_path
from ntrailer_ros.common.arrays import Array
from ntrailer_ros.estimation.journey import Journey
from ntrailer_ros.logs.signals.findings import Findings, Progress
from ntrailer_ros.model.se2 import compose, invert
from ntrailer_ros.report.replay.ground import Ground, tolerance_of
from ntrailer_ros.report.replay.overview import Overview
from ntrailer_ros.simulation.drive import Drive
from ntrailer_ros.simulation.offline import Run
from ntrailer_ros.simulation.sampling import PIECE_ROWS, pieces, rows_at, with_times

_FRAMES = 2001  # evenly spaced in time, so that a drive with few rows is seen between them too
_CELLS_PER_PIECE = 400_000


def runs(
    journey: Journey, times: Array, step: str, progress: Progress
) -> Iterator[tuple[Drive, Array, Run]]:
    """Each piece of the drive, the `times` that fall to it, and the run with a row for both."""
    model, drive, simulator, done = journey.model, journey.drive, journey.simulator(), 0
    width = 6 * len(model.vehicle.units) + len(model.point_names)
    for piece in pieces(drive, min(PIECE_ROWS, 1 + _CELLS_PER_PIECE // width)):
        own, times = np.split(times, [np.searchsorted(times, piece.t[-1], "right")])
        yield piece, own, simulator.run(with_times(piece, own) if len(own) else piece)
        done += len(piece.t)
        progress(step, done / len(drive.t))


class Survey:
    """`frames` are evenly spaced in time. Their states, like the overview's, are the paper's."""

    def __init__(self, journey: Journey, progress: Progress) -> None:
        self.journey, t, size = journey, journey.drive.t, journey.model.angles.stop
        self.overview = Overview(journey.model, float(t[0]), float(t[-1]))
        frames = []
        for _, times, run in runs(
            journey, np.linspace(t[0], t[-1], _FRAMES), "Replaying", progress
        ):
            self.overview.add(run)
            frame = rows_at(run, times)
            frames.append((times, frame.states[:, :size], frame.controls))
        self.frames = Run(*map(np.concatenate, zip(*frames, strict=True)))
        self.comparison = journey.compare()

    def sweep(self, findings: Findings) -> tuple[SweptPath, float, float]:
        """The swept path, and the first and last time that it covers."""
        overview, model, jumps = self.overview, self.overview.model, self.journey.jumps
        times = overview.sharpest_stretch()
        if times is not None:
            findings.note(
                f"The drive is long, so the swept path covers {times[0] - overview.start:,.0f} to "
                f"{times[-1] - overview.start:,.0f} s, around its sharpest bend."
            )
        elif not len(jumps):
            return swept_path(model, overview.key_states), overview.start, overview.end
        else:
            times = overview.key_times
        jumps = jumps[(jumps > times[0]) & (jumps <= times[-1])]
        times = np.unique(np.concatenate([times, jumps, np.maximum(jumps - 1e-5, times[0])]))
        run = self.journey.states_at(times)
        states = run.states[:, : model.angles.stop].copy()
        # A jump of the pose moves the whole chain, and sweeps no ground.
        for row in np.searchsorted(times, jumps)[::-1]:
            back = compose(states[row - 1, :3], invert(states[row, :3]))
            states[row:, :2] = compose(back, states[row:, :3])[:, :2]
            states[row:, model.yaws] += back[2]
        swept = swept_path(model, states)
        if len(jumps):
            area = unary_union([stretch.area for stretch in Ground(model, jumps).stretches([run])])
            swept = replace(swept, envelope=area, tolerance=tolerance_of(model))
        return swept, float(times[0]), float(times[-1])
