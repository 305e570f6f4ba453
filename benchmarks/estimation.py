"""The accuracy of the hitch estimator, the smoother and calibration, over many seeds."""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

import ntrailer_ros
from harness import faulty_sensors, noisy
from harness.files import RECORDINGS, read_columns
from ntrailer_ros.vehicle.building import vehicle_from_dict

SEEDS, FIRST_SEED = 40, 4000
SENSORS: dict[str, tuple[noisy.Legs, int, dict[str, Any]]] = {
    "none": (noisy.FORWARD, 1, {}),
    "none, along exact poses": (noisy.FORWARD, 1, {"poses": True}),
    "angle": (noisy.THERE_AND_BACK, 1, {"angles": [0]}),
    "angle, calibrated": (noisy.THERE_AND_BACK, 1, {"angles": [0]}),
    "gyro on the trailer": (noisy.THERE_AND_BACK, 1, {"gyros": [1]}),
    "gyros on both": (noisy.THERE_AND_BACK, 1, {"gyros": [0, 1]}),
    "3 trailers, angle in the middle": (noisy.FORWARD, 3, {"angles": [1]}),
    "3 trailers, gyros on all": (noisy.FORWARD, 3, {"gyros": [0, 1, 2, 3]}),
}


def hitches() -> None:
    for name, (legs, trailers, sensors) in SENSORS.items():
        trips = enumerate(noisy.trip(legs, seed, trailers) for seed in range(SEEDS))
        logs = ((true, noisy.logged(true, seed, **sensors)) for seed, true in trips)
        runs = [
            noisy.hitch_errors(true, log, calibrated="calibrated" in name) for true, log in logs
        ]
        errors, deviations = np.abs(np.moveaxis(np.array(runs), 1, 0))
        rms = np.degrees(np.sqrt(np.mean(errors**2)))
        print(f"{name}: {rms:.2f}° RMS, {np.mean(errors < 2 * deviations):.1%} within 2 sd")
    for slip, fault in (0.0, 0.002), (0.005, 0.005), (0.015, 0.01):
        for name, legs in ("after driving", noisy.THERE_AND_BACK), ("at once", [(20, -1)]):
            worst = []
            for seed in range(SEEDS):
                true = noisy.trip(legs, seed, slip=slip)
                log = noisy.logged(true, seed, gyros=[0, 1], noise=fault, bias=fault)
                worst.append(np.abs(noisy.hitch_errors(true, log)[0][true.speed < 0]).max())
            print(
                f"20 m in reverse {name}, slip {slip}, gyros {fault}: at most "
                f"{np.degrees(max(worst)):.1f}°, {(np.degrees(worst) < 2).sum()} of {SEEDS} in 2°"
            )


def _report(name: str, outcomes: Sequence[faulty_sensors.Outcome]) -> None:
    late = np.array([outcome.late for outcome in outcomes])
    errors = np.concatenate([outcome.errors for outcome in outcomes])
    deviations = np.concatenate([outcome.deviations for outcome in outcomes])
    print(
        f"{name}: {np.sum(late <= 2)} of {len(late)} in time, at most {late.max():.1f} lengths; "
        f"{np.degrees(np.sqrt(np.mean(errors**2))):.1f}° RMS, "
        f"{np.mean(abs(errors) < 2 * deviations):.1%} within 2 sd;",
        dict(Counter(outcome.kind or "no flag" for outcome in outcomes)),
    )


def faults() -> None:
    trips = {seed: faulty_sensors.drive(seed) for seed in range(FIRST_SEED, FIRST_SEED + 5 * SEEDS)}
    sensors: dict[str, dict[str, Any]] = {
        "u1.articulation": {"angles": [0]},
        "u1.gyro": {"gyros": [0, 1]},
        "both": {"angles": [0], "gyros": [0, 1]},
    }
    for signal, given in sensors.items():
        logs = [
            (true, faulty_sensors.logged(true, seed, poses=seed % 2 == 1, **given)[0], seed)
            for seed, true in trips.items()
        ]
        _report(
            f"{signal}, sound", [faulty_sensors.replayed(true, log)[0] for true, log, _ in logs]
        )
        for fault in faulty_sensors.FAULTS + faulty_sensors.SLOW_FAULTS if signal != "both" else ():
            outcomes = []
            for true, log, seed in logs[:SEEDS]:
                samples = faulty_sensors.broken(log[signal], fault, seed)
                outcomes.append(faulty_sensors.replayed(true, log, signal, samples)[0])
            _report(f"{signal}, {fault}", outcomes)
    short = [faulty_sensors.drive(FIRST_SEED + seed, 4) for seed in range(SEEDS // 2)]
    _report("echo", [faulty_sensors.echoed(true) for true in short])


def learning() -> None:
    for slip, poses in (0.005, True), (0.005, False), (0.015, True), (0.015, False):
        runs = [faulty_sensors.learning_errors(FIRST_SEED + s, slip, poses) for s in range(SEEDS)]
        errors, deviations = np.abs(np.moveaxis(np.array(runs), 1, 0))
        rms, stated = (np.sqrt(np.mean(each**2, axis=0)) for each in (errors, deviations))
        inside, covered = (errors < (0.5, 2)).sum(axis=0), (errors < 2 * deviations).sum(axis=0)
        print(f"slip {slip}, {'poses' if poses else 'steering'}:")
        for i, name in enumerate(["offset (°), within 0.5", "length (%), within 2"]):
            print(
                f"  {name}: {inside[i]} of {SEEDS}; {rms[i]:.2f} RMS, stated {stated[i]:.2f}, "
                f"{covered[i]} within 2 sd"
            )


def smoother() -> None:
    car = ntrailer_ros.derive(ntrailer_ros.load_vehicle("car_one_trailer"))
    for name, seeds in ("rfs_path2", SEEDS), ("rfs_path1", SEEDS), ("cpg_slow_lap", 5):
        drive, truth = _genesis(name)
        for columns, fused in ("txy", True), ([*"txy", "yaw"], True), ("txy", False):
            sizes, inside = [], []
            for seed in range(seeds):
                fixes = noisy.rough_fixes({column: truth[column] for column in columns}, seed)
                log, poses = (drive, fixes) if fused else (fixes, None)
                states = ntrailer_ros.replay(log, car, poses=poses, no_report=True).states
                errors = noisy.position_errors(states, "car", truth)
                sizes.append(np.sqrt(2 * np.mean(errors**2)))
                inside.append(np.mean(np.abs(errors.T) < 2 * states["position_sd"]))
            print(
                f"{name}, {' '.join(columns)}{'' if fused else ' alone'}: median "
                f"{np.median(sizes):.2f} m, at most {max(sizes):.2f}, {np.mean(inside):.0%} in 2 sd"
            )


def calibration() -> None:
    for rough in False, True:
        errors, spreads = noisy.calibration_errors(2 * SEEDS, rough=rough)
        for name, error, spread in zip(noisy.FAULTS, np.abs(errors.T), spreads.T, strict=True):
            print(
                f"{'rough' if rough else 'good'} {name}: {np.sqrt(np.nanmean(error**2)):.5f} RMS, "
                f"at most {np.nanmax(error):.4f}, covered in {(error < 1.96 * spread).sum()} of "
                f"{np.isfinite(error).sum()}"
            )


def tyres() -> None:
    drive, truth = _genesis("cpg_slow_lap")
    first = drive["t"] < 180
    halves = [{name: values[rows] for name, values in drive.items()} for rows in (first, ~first)]
    unit = {"mass": 2303, "yaw_inertia": 5520, "centre_of_mass": {"x": 1.5}}
    unit["axles"] = {"front": {"x": 3.02, "steering": "independent"}, "rear": {"x": 0}}
    car = vehicle_from_dict({"chain": ["car"], "units": {"car": unit}})
    fits: list[dict[str, Any]] = [
        {},
        {"fit": "speed_scale,steering_gain,steering_offset,steering_delay,antenna.x"},
        {"tyres": True},
        {"truth_point": (1.5, 0)},
        {"truth_point": (1.5, 0), "tyres": True},
    ]
    for options in None, *fits:
        for fitted_on, tried_on in halves, halves[::-1]:
            vehicle, found = car, {}
            if options is not None:
                fit = ntrailer_ros.calibrate(fitted_on, car, truth=truth, **options)
                vehicle, found = fit.vehicle, fit.summary["quantities"]
            same = {key: value for key, value in (options or {}).items() if key != "fit"}
            run = ntrailer_ros.replay(tried_on, vehicle, truth=truth, no_report=True, **same)
            print(
                f"{options}, tried from {tried_on['t'][0]:.0f} s: median drift",
                f"{run.summary['errors']['drift']['median']:.2f} m",
                {n: (q["after"], q["standard_error"]) for n, q in found.items() if "stiff" in n},
            )


def _genesis(name: str) -> list[noisy.Columns]:
    return [read_columns(RECORDINGS / f"genesis/{name}_{part}.csv") for part in ("drive", "truth")]


if __name__ == "__main__":
    for part in hitches, faults, learning, calibration, smoother, tyres:
        if part in (smoother, tyres) and not RECORDINGS.exists():
            print(f"{part.__name__}: skipped without {RECORDINGS}")
        elif part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
