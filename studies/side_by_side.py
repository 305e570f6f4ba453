"""The kinematics and the tyre model against the rig, from walking pace to the highway."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from ntrailer_ros.report.palette import unit_colour
from studies.comparison import Comparison, compare, tyre_model
from studies.dynamics.rig import DOUBLE, LOW_DOUBLE, ONE_AXLE, TRIDEM, WHEELBASE, Rig
from studies.dynamics.simulation import STEER_FROM, Trial, run_trials
from studies.findings import Findings, panels

RIGS = {"Semi, one axle": ONE_AXLE, "Semi, three axles": TRIDEM, "Double": DOUBLE}
# Speeds in m/s, each with its steering period in s.
GENTLE = ((1, 20.0), (3, 10.0), (5, 10.0), (25, 10.0))
BRISK = ((25, 2.5),)
LOCK = 0.55  # rad; at 3 m/s that gives the kinematic range's 1.5 m/s^2
ACCELERATION = 1.8  # m/s^2, which the tyre model's most swaying unit is steered to
_SETTLING = 5.0  # s, once the vehicle has run on by its own length

Pair = tuple[Comparison, Comparison]  # of the kinematics, and of the tyre model


def run_case(speed: float, period: float, rigs: Sequence[Rig]) -> list[Pair]:
    trials = [Trial(rig, speed, _amplitude(rig, speed, period), period) for rig in rigs]
    passing = max(tyre_model(rig).vehicle.length for rig in rigs) / speed
    records = run_trials(trials, STEER_FROM + period + passing + _SETTLING)
    models = map(tyre_model, rigs)
    return [(compare(m.kinematics, r), compare(m, r)) for m, r in zip(models, records, strict=True)]


def _amplitude(rig: Rig, speed: float, period: float) -> float:
    model, dt = tyre_model(rig), 0.02
    t = np.arange(0, period + _SETTLING, dt)
    centres = [inertia.centre for inertia in model.tyres.inertias]
    amplitude = min(math.atan(WHEELBASE / speed**2), LOCK)
    for _ in range(3):
        rates = np.diff(amplitude * np.sin(math.tau * np.minimum(t / period, 1))) / dt
        controls = np.column_stack([np.full_like(rates, speed), rates])
        twists = model.twists(model.rollout(model.initial_state(), controls, dt)[1:], controls)
        leftward = np.gradient(twists[..., 1] + centres * twists[..., 2], dt, axis=0)
        peak = np.abs(leftward + twists[..., 0] * twists[..., 2]).max()
        amplitude = min(amplitude * ACCELERATION / peak, LOCK)
    return float(amplitude)


def cells(pair: Pair) -> list[str]:
    kinematic, tyres = pair
    peak = np.abs(tyres.record.lateral_accelerations).max()
    ratios = (f"{rwa:.2f}" for rwa in (tyres.true_rwa, kinematic.rwa, tyres.rwa))
    return [f"{peak:.1f}", f"{kinematic.error:.1%}", f"{tyres.error:.1%}", *ratios]


def gentle() -> Findings:
    return _study(GENTLE, RIGS)[0]


def brisk() -> Findings:
    findings, runs = _study(BRISK, RIGS | {"Double, low load": LOW_DOUBLE})
    title = f"Yaw rates of the last unit at {BRISK[-1][0]} m/s"
    findings.show("brisk", title, _picture({name: runs[name][-1] for name in list(runs)[1:]}))
    return findings


def _study(
    cases: Sequence[tuple[float, float]], rigs: dict[str, Rig]
) -> tuple[Findings, dict[str, list[Pair]]]:
    by_case = [run_case(*case, list(rigs.values())) for case in cases]
    runs = {name: [pairs[index] for pairs in by_case] for index, name in enumerate(rigs)}
    header = ["Vehicle", "Speed (m/s)", "Peak (m/s²)", "Error: kinematics", "Error: tyres"]
    findings = Findings()
    findings.table(
        [*header, "RWA: rig", "RWA: kinematics", "RWA: tyres"],
        (
            [name, f"{speed:g}", *cells(pair)]
            for name, pairs in runs.items()
            for (speed, _), pair in zip(cases, pairs, strict=True)
        ),
    )
    return findings, runs


def _picture(pairs: dict[str, Pair]) -> Figure:
    figure, (grid,) = panels(1, len(pairs), 3.2, sharey=True)
    for axes, (name, (kinematic, tyres)) in zip(grid, pairs.items(), strict=True):
        t = tyres.record.t
        axes.plot(t, tyres.record.yaw_rates[:, -1], color="0.75", lw=4, label="rig")
        axes.plot(t, kinematic.yaw_rates[:, -1], "--", color=unit_colour(1), label="kinematics")
        axes.plot(t, tyres.yaw_rates[:, -1], color=unit_colour(0), label="tyre model")
        axes.set(title=name, xlabel="time (s)")
    grid[0].set_ylabel("the last unit's yaw rate (rad/s)")
    grid[0].legend()
    return figure
