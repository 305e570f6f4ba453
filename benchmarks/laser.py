"""Hitch angles from a stand-in laser: their errors, and what a scan costs.

Name `accuracy` or `cost` to run only that.
"""

from __future__ import annotations

import math
import tracemalloc

import numpy as np

from benchmarks.timing import print_table, run_parts
from harness.laser_runs import LaserRun, summary
from harness.laser_stand_in import Scanner

MOUNTINGS = {
    "on top": Scanner(0.05),
    "at the rear": Scanner(-0.25),
    "rear corner, upside down, 270°": Scanner(-0.3, 0.45, 2.3, True, math.radians(270)),
    "off centre, turned": Scanner(0.3, -0.2, 1.0),
    "facing back, 190°": Scanner(-1.85, 0.1, math.pi, view=math.radians(190)),
    "at the side, 220°": Scanner(0.1, 0.4, 2.8, view=math.radians(220)),
    "high, upside down": Scanner(-0.9, -0.3, -2.0, True),
    "beside the cab, 200°": Scanner(3.9, -0.9, 3.0, view=math.radians(200)),
    "on the nose, upside down": Scanner(0.12, 0.04, 0.5, True),
    "behind the cab": Scanner(3.6, 0.0, math.pi, view=math.radians(270)),
}
DEVELOPED_ON = (
    ("trailer_robot", "box", "on top"),
    ("trailer_robot", "legs", "on top"),
    ("tugger_train", "box and drawbar", "at the rear"),
    ("tugger_train", "legs", "at the rear"),
    ("tugger_train", "cage", "at the rear"),
    ("tugger_train", "overhanging load", "at the rear"),
    ("tugger_train", "askew load", "at the rear"),
    ("tugger_train", "box", "rear corner, upside down, 270°"),
    ("tugger_train", "legs", "rear corner, upside down, 270°"),
    ("tugger_train", "box and A-frame", "off centre, turned"),
    ("tugger_train", "round legs, set in", "off centre, turned"),
    ("tugger_train", "two drums", "off centre, turned"),
    ("forklift_cart", "chamfered box", "facing back, 190°"),
    ("forklift_cart", "six legs and drawbar", "facing back, 190°"),
    ("semi", "box", "behind the cab"),
    ("tugger_train", "box and two chains", "at the side, 220°"),
    ("forklift_cart", "box", "high, upside down"),
    ("semi", "box with a round nose", "beside the cab, 200°"),
    ("tugger_train", "pallet blocks", "at the side, 220°"),
    ("forklift_cart", "three legs", "high, upside down"),
    ("trailer_robot", "open-fronted cage", "on the nose, upside down"),
)
KEPT_BACK = (
    ("tugger_train", "round tank", "off centre, turned"),
    ("forklift_cart", "wedge nose", "high, upside down"),
    ("tugger_train", "L-shaped rack", "at the side, 220°"),
    ("trailer_robot", "two long rails", "on top"),
)
SEEDS = range(7000, 7004)


def accuracy() -> None:
    for title, cases in (("Developed on", DEVELOPED_ON), ("Kept back", KEPT_BACK)):
        rows, every = [], []
        for number, (vehicle, kind, mounting) in enumerate(cases):
            records = []
            for seed in (10 * number + each for each in SEEDS):
                first = [np.random.default_rng(seed).uniform(-0.8, 0.8)]
                run = LaserRun(vehicle, kind, MOUNTINGS[mounting], angles=first, seed=seed)
                records += run.exercise()
            every += records
            rows.append((f"`{vehicle}`, {kind}", mounting, *_figures(records)))
        heads = "Measured", "RMS", "In 2σ", "Estimate's RMS", "Worst", "In 2σ"  # noqa: RUF001
        print_table((title, "Laser", *heads), [*rows, ("All", "", *_figures(every))])


def _figures(records: list) -> list[str]:
    measured, rms, _, honest = summary(records)
    _, estimate_rms, worst, estimate_honest = summary(records, prefix="filter_")
    scans = f"{measured:.0%}", f"{rms:.2f}°", f"{honest:.1%}"
    return [*scans, f"{estimate_rms:.2f}°", f"{worst:.1f}°", f"{estimate_honest:.1%}"]


def cost() -> None:
    rows = []
    for kind in ("box and drawbar", "legs", "nothing"):
        scanners = [Scanner(-0.25, increment=math.tau / beams) for beams in (1440, 14400)]
        run = LaserRun("tugger_train", kind, *scanners)
        run.exercise()
        few, many = (np.mean([each.cpu for each in run.records[i::2]]) for i in (0, 1))
        rows.append((kind, f"{few * 1e3:.2f} ms", f"{many * 1e3:.2f} ms", f"{many / few:.1f}"))
    print_table(("Cart", "CPU for 1,440 beams", "14,400", "Ratio"), rows)

    run, held = LaserRun("tugger_train", "box", MOUNTINGS["at the rear"]), []
    tracemalloc.start()
    for _ in range(10):
        run.drive(17.5, lambda share: 0.9)
        run.records.clear()
        held.append(tracemalloc.get_traced_memory()[0] / 1e3)
    tracemalloc.stop()
    print(f"Memory held: {held[1]:.0f} kB after a minute, and {held[-1]:.0f} kB after five.\n")


if __name__ == "__main__":
    run_parts(accuracy, cost)
