"""Where the kinematic model holds: its limit at walking pace, and how far from there."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from ntrailer_ros.analysis.rwa import KINEMATIC_LATERAL_ACCELERATION, KINEMATIC_SPEED
from ntrailer_ros.report.drawing import unit_colour
from studies.comparison import GOOD, Comparison, compare
from studies.dynamics.rig import ONE_AXLE, TRIDEM
from studies.dynamics.simulation import Trial, run_trials
from studies.findings import Findings, panels

WALKING_SPEEDS = (0.5, 1.0, 1.5, 2.0, 3.0, 4.0)
WAVELENGTH, WALKING_STEER = 30.0, 0.3
SPEEDS = (1, 2, 2.5, 3, 3.5, 4, 4.5, 5, 6, 7, 8, 10, 15, 20, 25)
ACCELERATIONS = (0.1, 0.5, 1.0, 1.5, 2.0, 2.5, 3.0)
PERIOD, LOCK = 10.0, 0.7
OTHER_PERIODS = (5.0, 20.0)
HIGHWAY = Trial(speed=25.0, steer=0.015, period=2.5)

Cell = tuple[float, float]  # a speed and a lateral acceleration


def convergence() -> Findings:
    rigs = {"one trailer axle": ONE_AXLE, "three fixed trailer axles": TRIDEM}
    trials = [
        Trial(speed, WALKING_STEER, WAVELENGTH / speed, rig=rig)
        for rig in rigs.values()
        for speed in WALKING_SPEEDS
    ]
    records = run_trials(trials, trials[0].steer_from + trials[0].period)
    errors = np.reshape([compare(record).error for record in records], (len(rigs), -1))
    figure, ((axes,),) = panels(1, 1, 3.2)
    for index, name in enumerate(rigs):
        axes.loglog(WALKING_SPEEDS, 100 * errors[index], "o-", color=unit_colour(index), label=name)
    axes.set(xlabel="speed (m/s)", ylabel="yaw-rate error (%)")
    axes.minorticks_off()
    axes.set_xticks(WALKING_SPEEDS, [f"{speed:g}" for speed in WALKING_SPEEDS])
    axes.set_yticks([0.1, 0.3, 1, 3, 10], ["0.1", "0.3", "1", "3", "10"])
    axes.legend()

    findings = Findings()
    findings.say(
        f"The rig drives one slalom at each speed: {WALKING_STEER} rad of sine steer, with a "
        f"wavelength of {WAVELENGTH:g} m."
    )
    findings.table(
        ["Yaw-rate error", *(f"{speed:g} m/s" for speed in WALKING_SPEEDS)],
        ([name, *(f"{e:.2%}" for e in row)] for name, row in zip(rigs, errors, strict=True)),
    )
    findings.show("convergence", "Yaw-rate error against speed", figure)
    return findings


def largest_range(errors: Mapping[Cell, float]) -> Cell:
    """The cell with the largest product of the two, of those with no bad cell below it in both."""
    bad = [cell for cell, error in errors.items() if not error <= GOOD]
    clear = [(v, a) for v, a in errors if not any(b[0] <= v and b[1] <= a for b in bad)]
    return max(clear, key=math.prod, default=(0.0, 0.0))


def sweep(period: float, cells: list[Cell]) -> dict[Cell, Comparison]:
    """Two waves of sine steer in each cell that the steering lock can reach."""
    steer = {(v, a): math.atan(a * ONE_AXLE.wheelbase / v**2) for v, a in cells}
    trials = {cell: Trial(cell[0], angle, period) for cell, angle in steer.items() if angle <= LOCK}
    records = run_trials(list(trials.values()), Trial.steer_from + 2 * period)
    return dict(zip(trials, map(compare, records), strict=True))


def kinematic_range() -> Findings:
    cells: list[Cell] = [(v, a) for v in SPEEDS for a in ACCELERATIONS]
    runs = sweep(PERIOD, cells)
    errors = {cell: run.error for cell, run in runs.items()}
    speed, acceleration = found = largest_range(errors)
    rows = [
        (f"RMS error, {PERIOD:g} s period", found),
        (
            f"Error of the peak, {PERIOD:g} s period",
            largest_range({c: r.peak_error for c, r in runs.items()}),
        ),
    ]
    for period in OTHER_PERIODS:
        slow = sweep(period, [cell for cell in cells if cell[0] <= 8])
        rows.append(
            (
                f"RMS error, {period:g} s period",
                largest_range({c: r.error for c, r in slow.items()}),
            )
        )
    highway = compare(run_trials([HIGHWAY], HIGHWAY.steer_from + 4 * HIGHWAY.period)[0])
    monitor = (KINEMATIC_SPEED, KINEMATIC_LATERAL_ACCELERATION)

    findings = Findings()
    findings.say(
        f"**The kinematic yaw rates hold to {GOOD:.0%} up to {speed:g} m/s ({3.6 * speed:.0f} km/h) "
        f"and {acceleration:g} m/s² of lateral acceleration**, under a sine steer with a period of "
        f"{PERIOD:g} s. "
        + (
            "These are the defaults beyond which `ackermann_node` warns."
            if monitor == found
            else "By default `ackermann_node` warns beyond {:g} m/s or {:g} m/s².".format(*monitor)
        )
    )
    findings.show("range", "Yaw-rate error by speed and lateral acceleration", _map(errors, found))
    findings.say("The range depends on how fast the driver steers, and on what counts as error:")
    findings.table(
        [f"Within {GOOD:.0%}", "Speed (m/s)", "Lateral acceleration (m/s²)"],
        ([name, f"{v:g}", f"{a:g}"] for name, (v, a) in rows[1:]),
    )
    findings.say(
        f"At {3.6 * HIGHWAY.speed:g} km/h, under {HIGHWAY.steer} rad of sine steer at "
        f"{1 / HIGHWAY.period:g} Hz, the yaw-rate error is {highway.error:.0%}. The ratio of peaks is "
        f"{highway.kinematic_rwa:.2f} by the kinematics and {highway.dynamic_rwa:.2f} on the rig."
    )
    return findings


def _map(errors: Mapping[Cell, float], found: Cell) -> Figure:
    figure, ((axes,),) = panels(1, 1, 3.8)
    for (speed, acceleration), error in errors.items():
        x, y = SPEEDS.index(speed), ACCELERATIONS.index(acceleration)
        colour = "#cfe6f5" if error <= GOOD else "#fbe9c6" if error <= 2 * GOOD else "#f0b993"
        axes.add_patch(Rectangle((x - 0.5, y - 0.5), 1, 1, facecolor=colour, edgecolor="white"))
        axes.text(x, y, f"{100 * error:.1f}", ha="center", va="center", fontsize=9)
    if found in errors:
        size = SPEEDS.index(found[0]) + 1, ACCELERATIONS.index(found[1]) + 1
        axes.add_patch(Rectangle((-0.5, -0.5), *size, fill=False, lw=2, clip_on=False))
    axes.set_xticks(range(len(SPEEDS)), [f"{speed:g}" for speed in SPEEDS])
    axes.set_yticks(range(len(ACCELERATIONS)), [f"{a:g}" for a in ACCELERATIONS])
    axes.grid(False)
    axes.set(
        xlim=(-0.5, len(SPEEDS) - 0.5),
        ylim=(-0.5, len(ACCELERATIONS) - 0.5),
        xlabel="speed (m/s)",
        ylabel="lateral acceleration (m/s²)",
        title="Yaw-rate error (%). Empty cells are beyond the steering lock",
    )
    return figure
