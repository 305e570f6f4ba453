"""A drive's states at times of one's choice, in memory that does not grow with the drive."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.model.model import Model
from ntrailer_ros.simulation.drive import Drive
from ntrailer_ros.simulation.offline import OfflineSimulator, Run

PIECE_ROWS = 4096


def pieces(drive: Drive, rows: int = PIECE_ROWS) -> Iterator[Drive]:
    for first in range(0, len(drive.t), rows):
        part = slice(first, first + rows)
        yield Drive(drive.t[part], {name: values[part] for name, values in drive.signals.items()})


def with_times(drive: Drive, times: Array) -> Drive:
    """The same drive with a row at each of `times` too. Its own times must not repeat."""
    t = np.union1d(drive.t, times)
    rows, signals = np.searchsorted(t, drive.t), {}
    for name, values in drive.signals.items():
        signals[name] = np.full(len(t), np.nan)
        signals[name][rows] = values
    return Drive(t, signals)


def rows_at(run: Run, times: Array) -> Run:
    """The run's rows at some of its own times."""
    rows = np.searchsorted(run.t, times, "right") - 1
    return Run(times, run.states[rows], run.controls[rows])


def states_at(model: Model, drive: Drive, times: Array, start: Array | None = None) -> Run:
    """The run at `times`, which increase and lie within the drive's. Nothing is interpolated."""
    simulator, done = OfflineSimulator(model, start), 0
    states = np.empty((len(times), len(model.state_names)))
    controls = np.empty((len(times), len(model.control_names)))
    for piece in pieces(drive):
        if done == len(times):
            break
        wanted = slice(done, int(np.searchsorted(times, piece.t[-1], "right")))
        run = rows_at(simulator.run(with_times(piece, times[wanted])), times[wanted])
        states[wanted], controls[wanted], done = run.states, run.controls, wanted.stop
    return Run(times, states, controls)
