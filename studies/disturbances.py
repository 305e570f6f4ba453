"""The paper's four experiments on the dynamic model: slip, noise, delay and hitch friction."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.report.drawing import unit_colour
from studies.comparison import GOOD, Comparison, compare
from studies.dynamics.rig import ONE_AXLE
from studies.dynamics.simulation import Trial, run_trials
from studies.findings import Claim, Findings, panels
from studies.measures import instantaneous_rwa, rms

DURATION = 42.0
LOW_SLIP = Trial(speed=2.0, steer=0.15, period=20.0, torque=1_700.0)
HIGH_SLIP = Trial(speed=10.0, steer=0.045, period=5.0, torque=5_500.0)
SPEED_NOISE, RATE_NOISE, SEEDS = 0.1, 0.02, 50  # standard deviations, in m/s and rad/s
TORQUE_DELAY, STEERING_DELAY = 5.0, 2.0
FRICTIONS = (0.0, 450.0, 2_000.0)
EMPTY = replace(ONE_AXLE, trailer_mass=5_000.0, trailer_centre=(5.6, 1.2))
NOTICEABLE = 0.01


def slip() -> Findings:
    trials = {"Low slip": LOW_SLIP, "High slip": HIGH_SLIP}
    runs = dict(zip(trials, _run(*trials.values()), strict=True))
    low, high = runs.values()
    findings = Findings()
    findings.table(
        [
            "Run",
            "Axle torque",
            "Sine steer",
            "Speed",
            "Largest slip angle",
            "Largest roll",
            "Ratio of peaks: kinematic, dynamic",
        ],
        (
            [
                name,
                f"{trials[name].torque:,.0f} N m",
                f"{trials[name].steer} rad, {trials[name].period:g} s",
                f"{run.record.speed[0]:.1f} to {run.record.speed[-1]:.1f} m/s",
                f"{np.degrees(run.record.slip_angle.max()):.1f}°",
                f"{np.degrees(np.abs(run.record.rolls).max()):.1f}°",
                f"{run.kinematic_rwa:.2f}, {run.dynamic_rwa:.2f}",
            ]
            for name, run in runs.items()
        ),
    )
    _show(findings, "slip", runs)
    findings.claims(
        Claim(
            "The yaw rates are right at low slip.",
            [low.error <= GOOD],
            f"Error within {GOOD:.0%}",
            f"{low.error:.1%}",
        ),
        Claim(
            "They go wrong at high slip.",
            [high.error > GOOD],
            f"Error beyond {GOOD:.0%}",
            f"{high.error:.1%}",
        ),
    )
    return findings


def noise() -> Findings:
    (clean,) = _run(LOW_SLIP)
    runs = []
    for seed in range(SEEDS):
        speed, rate = np.random.default_rng(seed).normal(size=(2, len(clean.record.t)))
        runs.append(compare(clean.record, SPEED_NOISE * speed, RATE_NOISE * rate))
    runs.sort(key=lambda run: run.error)
    typical = runs[SEEDS // 2]
    rate_jitter = _jitter(typical.yaw_rates[:, 1], clean.yaw_rates[:, 1])
    ratios = [instantaneous_rwa(run.yaw_rates)[:, 1] for run in (typical, clean)]
    ratio_jitter = _jitter(*ratios)
    peaks = np.median([abs(run.kinematic_rwa / clean.kinematic_rwa - 1) for run in runs])
    true = instantaneous_rwa(clean.yaw_rates)[:, 1]
    drift = np.median([rms(instantaneous_rwa(r.yaw_rates)[:, 1] - true) / rms(true) for r in runs])

    findings = Findings()
    findings.say(
        f"The low-slip run again, with white noise of {SPEED_NOISE} m/s on the speed and "
        f"{RATE_NOISE} rad/s on the steering rate, from {SEEDS} seeds. The yaw-rate error is "
        f"{typical.error:.1%} for the median seed, which the plot shows, and "
        f"{runs[-1].error:.1%} at worst."
    )
    _show(findings, "noise", {"Exact sensors": clean, "Noisy sensors": typical})
    findings.claims(
        Claim(
            "Noise roughens the yaw rates much more than RWA.",
            [ratio_jitter < rate_jitter / 2],
            "Under half the jitter from sample to sample",
            f"{ratio_jitter:.2%} of the instantaneous RWA; {rate_jitter:.2%} of the trailer's "
            "yaw rate",
        ),
        Claim(
            "RWA stays close to what exact sensors give.",
            [peaks <= GOOD, drift <= GOOD],
            f"Median change within {GOOD:.0%}",
            f"Ratio of peaks: {peaks:.1%}; instantaneous: {drift:.1%} RMS",
        ),
    )
    return findings


def delay() -> Findings:
    late = replace(
        LOW_SLIP, torque_from=TORQUE_DELAY, steer_from=LOW_SLIP.steer_from + STEERING_DELAY
    )
    prompt, delayed = _run(LOW_SLIP, late)
    unaware = Comparison(delayed.record, prompt.twists)
    findings = Findings()
    findings.say(
        f"The low-slip run again, with the torque {TORQUE_DELAY:g} s late and the steering "
        f"{STEERING_DELAY:g} s late. A kinematic model that is fed the motion as commanded, "
        f"not as measured, is off by {unaware.error:.0%}."
    )
    _show(
        findings,
        "delay",
        {"Delayed, from the sensors": delayed, "Delayed, from the commands": unaware},
    )
    findings.claims(
        Claim(
            "Actuator delays do no harm while the sensors are exact.",
            [delayed.error <= min(GOOD, prompt.error + NOTICEABLE)],
            f"Error within {GOOD:.0%}, and at most one point above the run without delay",
            f"{delayed.error:.1%}",
        )
    )
    return findings


def friction() -> Findings:
    cases = {
        "Low slip": LOW_SLIP,
        "High slip": HIGH_SLIP,
        "Low slip, empty trailer": replace(LOW_SLIP, rig=EMPTY, torque=600.0),
    }
    flat = _run(*(replace(c, hitch_friction=f) for c in cases.values() for f in FRICTIONS))
    runs = {name: flat[i * len(FRICTIONS) :][: len(FRICTIONS)] for i, name in enumerate(cases)}
    changes = [row[-1].dynamic_rwa / row[0].dynamic_rwa - 1 for row in runs.values()]
    added = [row[-1].error - row[0].error for row in runs.values()]

    findings = Findings()
    findings.table(
        ["Ratio of peaks", *(f"Dynamic, {f:,.0f} N m" for f in FRICTIONS), "Kinematic"],
        (
            [name, *(f"{r.dynamic_rwa:.3f}" for r in row), f"{row[0].kinematic_rwa:.3f}"]
            for name, row in runs.items()
        ),
    )
    findings.show("friction", "RWA and the trailer's yaw rate under hitch friction", _rubbing(runs))
    findings.claims(
        Claim(
            "High hitch friction damps the real RWA.",
            [change < -NOTICEABLE for change in changes],
            f"In each run, the ratio of peaks falls by over {NOTICEABLE:.0%} at "
            f"{FRICTIONS[-1]:,.0f} N m",
            ", ".join(f"{change:+.2%}" for change in changes),
        ),
        Claim(
            "Hitch friction makes the kinematic model worse.",
            [more > NOTICEABLE for more in added],
            "In each run, the yaw-rate error grows by over one point",
            ", ".join(f"{100 * more:+.1f}" for more in added),
        ),
    )
    return findings


def _rubbing(runs: dict[str, list[Comparison]]) -> Figure:
    """Each run's RWA at every friction, over the change that friction makes."""
    figure, grid = panels(2, len(runs), 4.8, sharex=True)
    for (ratios, changes), (name, row) in zip(grid.T, runs.items(), strict=True):
        free = row[0]
        t = free.record.t
        ratios.plot(t, instantaneous_rwa(free.yaw_rates)[:, 1], "0.7", lw=3, label="kinematic")
        for index, (torque, run) in enumerate(zip(FRICTIONS, row, strict=True)):
            style = {"color": unit_colour(index), "lw": 0.9, "label": f"{torque:,.0f} N m"}
            ratios.plot(t, instantaneous_rwa(run.record.yaw_rates)[:, 1], **style)
            changes.plot(t, 1000 * (run.record.yaw_rates - free.record.yaw_rates)[:, 1], **style)
        ratios.set_title(name)
        changes.set_xlabel("time (s)")
    grid[0, 0].set_ylabel("instantaneous RWA")
    grid[1, 0].set_ylabel("change in the trailer's\nyaw rate (mrad/s)")
    grid[0, 0].legend(fontsize=7, ncol=2, loc="lower left")
    return figure


def _run(*trials: Trial) -> list[Comparison]:
    return [compare(record) for record in run_trials(trials, DURATION)]


def _jitter(noisy: Array, clean: Array) -> float:
    """The part of the difference that changes from sample to sample, over the clean signal."""
    return float(rms(np.diff(noisy - clean)) / np.sqrt(2) / rms(clean))


def _show(findings: Findings, name: str, runs: dict[str, Comparison]) -> None:
    figure, grid = panels(2, len(runs), 4.8, sharex=True)
    for column, (title, run) in zip(grid.T, runs.items(), strict=True):
        run.draw(column[0], column[1], title)
    grid[0, 0].legend(fontsize=8)
    findings.show(name, f"Kinematic and dynamic yaw rates and RWA: {name}", figure)
