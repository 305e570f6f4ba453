"""How far TF is from the reference solution when a real drive is played through the live nodes."""

from __future__ import annotations

import argparse

import numpy as np

from benchmarks.live import Graph
from benchmarks.timing import print_table
from harness.files import RECORDINGS, REFERENCE
from harness.playing import errors_from_reference

CASE = REFERENCE / "car_three_trailers"
DRIVE = RECORDINGS / "genesis" / "rfs_path2_drive.csv"
INPUTS = {"`drive` (stamped)": ([], "10 mm"), "`speed`, `steering_rate`": (["--plain"], "none")}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rate", type=float, default=1.0, help="times real time")
    rate = parser.parse_args().rate
    if not DRIVE.exists():
        print(f"Skipped: {DRIVE} is absent.\n")
        return
    rows = []
    for label, (options, target) in INPUTS.items():
        with Graph(show_output=False) as graph:
            errors = 1000 * errors_from_reference(graph, DRIVE, CASE, f"--rate={rate}", *options)
        figures = (f"{value:.2f} mm" for value in (np.median(errors), errors.max()))
        rows.append([label, len(errors), *figures, target])
    print_table(["Input", "Times compared", "Median error", "Largest error", "Target"], rows)


if __name__ == "__main__":
    main()
