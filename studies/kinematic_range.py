"""Where the kinematic model holds: its limit at walking pace, and how far from there."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from scipy.stats import spearmanr

from ntrailer_ros.analysis.stability.rwa import KINEMATIC_LATERAL_ACCELERATION, KINEMATIC_SPEED
from ntrailer_ros.report.drawing import unit_colour
from studies.comparison import GOOD, Comparison, compare
from studies.dynamics.rig import ONE_AXLE, TRIDEM, Rig
from studies.dynamics.simulation import Trial, run_trials
from studies.findings import Claim, Findings, panels
from studies.measures import spikes

WALKING_SPEEDS = (0.5, 1.0, 1.5, 2.0, 3.0, 4.0)
WAVELENGTH, WALKING_STEER = 30.0, 0.3
SPEEDS = (1, 2, 2.5, 3, 3.5, 4, 4.5, 5, 6, 7, 8, 10, 15, 20, 25)
ACCELERATIONS = (0.1, 0.5, 1.0, 1.5, 2.0, 2.5, 3.0)
PERIOD, LOCK = 10.0, 0.7
OTHER_PERIODS = (5.0, 20.0)
SLOW = 8  # m/s; the other conditions are swept up to here
CORRELATED = 0.7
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


def sweep(period: float, cells: list[Cell], rig: Rig = ONE_AXLE) -> dict[Cell, Comparison]:
    """Two waves of sine steer in each cell that the steering lock can reach."""
    steer = {(v, a): math.atan(a * rig.wheelbase / v**2) for v, a in cells}
    trials = {c: Trial(c[0], angle, period, rig=rig) for c, angle in steer.items() if angle <= LOCK}
    records = run_trials(list(trials.values()), Trial.steer_from + 2 * period)
    return dict(zip(trials, map(compare, records), strict=True))


def kinematic_range() -> Findings:
    cells: list[Cell] = [(v, a) for v in SPEEDS for a in ACCELERATIONS]
    slow = [cell for cell in cells if cell[0] <= SLOW]
    runs = sweep(PERIOD, cells)
    speed, acceleration = found = largest_range(_errors(runs))
    others = {
        "Error of the peak, which forgives a delay": {c: r.peak_error for c, r in runs.items()},
        **{f"Steering period of {p:g} s": _errors(sweep(p, slow)) for p in OTHER_PERIODS},
        "Three fixed trailer axles": _errors(sweep(PERIOD, slow, TRIDEM)),
    }
    highway = compare(run_trials([HIGHWAY], HIGHWAY.steer_from + 4 * HIGHWAY.period)[0])
    monitor = (KINEMATIC_SPEED, KINEMATIC_LATERAL_ACCELERATION)

    findings = Findings()
    findings.say(
        f"**The kinematic yaw rates hold to {GOOD:.0%} up to {speed:g} m/s "
        f"({3.6 * speed:.0f} km/h) and {acceleration:g} m/s² of lateral acceleration**, with one "
        f"trailer axle and a steering period of {PERIOD:g} s. "
        + (
            "These are the defaults beyond which `ackermann_node` warns."
            if monitor == found
            else "By default `ackermann_node` warns beyond {:g} m/s or {:g} m/s².".format(*monitor)
        )
    )
    figure = _map(_errors(runs), found)
    findings.show("range", "Yaw-rate error by speed and lateral acceleration", figure)
    findings.say("Change one condition, and the range changes:")
    findings.table(
        ["Condition", f"Range within {GOOD:.0%}", "Error at the corner of the range above"],
        (
            [name, _range_text(largest_range(errors)), f"{errors.get(found, math.nan):.1%}"]
            for name, errors in others.items()
        ),
    )
    findings.say(
        f"At {3.6 * HIGHWAY.speed:g} km/h, under {HIGHWAY.steer} rad of sine steer at "
        f"{1 / HIGHWAY.period:g} Hz, the yaw-rate error is {highway.error:.0%}. The ratio of peaks "
        f"is {highway.kinematic_rwa:.2f} by the kinematics and {highway.dynamic_rwa:.2f} on the "
        "rig."
    )
    findings.claims(_rollover([run for run in runs.values() if run.error <= 2 * GOOD]))
    return findings


def _errors(runs: Mapping[Cell, Comparison]) -> dict[Cell, float]:
    return {cell: run.error for cell, run in runs.items()}


def _range_text(cell: Cell) -> str:
    return "{:g} m/s and {:g} m/s²".format(*cell) if any(cell) else "none"


def _rollover(runs: list[Comparison]) -> Claim:
    """A wheel that has shed its whole load is about to lift."""
    shed = [1 - run.record.lightest_wheel.min() for run in runs]
    by_ratio, by_spike, by_acceleration = (
        spearmanr(values, shed)[0]
        for values in (
            [run.kinematic_rwa for run in runs],
            [spikes(run.yaw_rates)[1, 1] for run in runs],
            [run.lateral_acceleration for run in runs],
        )
    )
    return Claim(
        "At low slip, kinematic RWA indicates the risk of rollover.",
        [by_ratio > CORRELATED, by_spike > CORRELATED],
        f"Over the {len(runs)} cells within {2 * GOOD:.0%}, a rank correlation above {CORRELATED} "
        "with the load that a wheel sheds",
        f"Ratio of peaks: {by_ratio:.2f}; spike: {by_spike:.2f}. The kinematic lateral "
        f"acceleration reaches {by_acceleration:.2f}.",
    )


def _map(errors: Mapping[Cell, float], found: Cell) -> Figure:
    figure, ((axes,),) = panels(1, 1, 3.8)
    for (speed, acceleration), error in errors.items():
        x, y = SPEEDS.index(speed), ACCELERATIONS.index(acceleration)
        colour = "#cfe6f5" if error <= GOOD else "#fbe9c6" if error <= 2 * GOOD else "#f0b993"
        axes.add_patch(Rectangle((x - 0.5, y - 0.5), 1, 1, facecolor=colour, edgecolor="white"))
        digits = 2 if abs(error - GOOD) < 5e-4 else 1
        axes.text(x, y, f"{100 * error:.{digits}f}", ha="center", va="center", fontsize=9)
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
