"""Whether a tug with one laser and no hitch sensor docks, and what a scan costs in all."""

from __future__ import annotations

import gc
import math
import re
import sys
import tracemalloc
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from benchmarks.timing import print_table, run_parts
from harness.laser_dock import LaserLoop
from harness.stand_in.warehouse import HALLS
from ntrailer_ros.planning.status import Status

FIRST_SEED = 500
# The hall, the localiser, whether a crate is on the way, and how many runs.
CASES = (
    ("tug", "exact", False, 20),
    ("tug", "rough", False, 20),
    ("tug", "sure", True, 10),
    ("small", "rough", False, 20),
)


class Docking(NamedTuple):
    arrived: bool
    metres: float
    degrees: float
    gap: float
    is_false: bool  # the truth is beyond what the arrival's message claims


def docking(hall: str, localiser: str, has_crate: bool, seed: int) -> Docking:
    loop = LaserLoop(hall, ("legs", "box")[seed % 2], localiser, seed)
    loop.plant.place("crate", has_crate)
    loop.send_goal().run()
    loop.navigator.close()
    errors, claim = loop.plant.errors, re.search(r"within (\S+) m and (\S+)", loop.reasons[-1])
    is_false = bool(claim) and bool((errors > np.array(claim.groups(), float)).any())
    return Docking(loop.navigator.status is Status.ARRIVED, *errors, loop.plant.gap, is_false)


def accuracy() -> None:
    rows, touched = [], False
    for *case, count in CASES:
        runs = [docking(*case, FIRST_SEED + seed) for seed in range(count)]
        arrived = [run for run in runs if run.arrived]
        touched |= any(not run.gap for run in runs)
        metres, degrees = np.max([run[1:3] for run in arrived], axis=0)
        good = sum(run.metres < 0.05 and run.degrees < 2 for run in arrived)
        wrong, gap = sum(run.is_false for run in runs), min(run.gap for run in runs)
        worst = f"{metres:.3f} m, {degrees:.1f}°"
        rows.append((*map(str, (*case, count, len(arrived), good, wrong)), worst, f"{gap:.3f} m"))
    heads = "Hall", "Localiser", "Crate", "Runs", "Arrived", "Within 5 cm and 2°", "False claims"
    print_table((*heads, "Largest error", "Least gap"), rows)
    if touched:
        sys.exit("A robot touched something.")


def cost() -> None:
    """Driving in circles beside a crate, with the mean CPU time of a scan that comes at 10 Hz."""
    rows, hall = [], HALLS["tug"]
    for beams in (1440, 14400):
        scanner = replace(hall.scanner, increment=math.tau / beams)
        HALLS["fine"] = hall._replace(scanner=scanner, start=(7.0, 3.2, 0.0))
        loop = LaserLoop("fine", "box", "rough")
        loop.plant.place("crate")
        _circle(loop, 10)
        rows.append((str(beams), f"{1e3 * np.mean(loop.scan_times[-100:]):.2f} ms"))
    print_table(("Beams", "CPU for a scan"), rows)

    HALLS["coarse"] = hall._replace(start=(7.0, 3.2, 0.0))
    loop, sizes = LaserLoop("coarse", "box", "rough"), []
    loop.plant.place("crate")
    tracemalloc.start()
    for _ in range(3):
        _circle(loop, 40)
        loop.scan_times.clear()
        gc.collect()
        sizes.append(tracemalloc.get_traced_memory()[0])
    print(f"Memory grows by {(sizes[2] - sizes[0]) / 1e3:.0f} kB between 40 s and 120 s.")


def _circle(loop: LaserLoop, seconds: float) -> None:
    for _ in range(round(seconds / 0.25)):
        loop.plant.command_twist(0.5, 0.4)
        loop.run_for(0.25)


if __name__ == "__main__":
    run_parts(accuracy, cost)
