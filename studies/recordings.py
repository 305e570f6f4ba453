"""The paper's first strategy: recorded inputs, against what the real vehicle did."""

from __future__ import annotations

import numpy as np

from ntrailer_ros import Model, Vehicle, derive, load_vehicle
from ntrailer_ros.estimation.calibration import calibrate
from ntrailer_ros.estimation.truth import (
    WINDOW,
    Comparison,
    MeasuredAndModelled,
    paired,
    true_start,
)
from ntrailer_ros.logs.matching.mapping import SignalMapping, parse_requests
from ntrailer_ros.logs.reading import Log, read_log
from ntrailer_ros.report.palette import unit_colour
from ntrailer_ros.simulation.offline import simulate
from ntrailer_ros.simulation.sampling import states_at
from studies.findings import Findings, panels
from studies.measures import rms
from studies.places import recording

ENCODER = "trailer.articulation=/angle_encoder/angle_meas,scale=-1"


def drive() -> Findings:
    nominal = load_vehicle("car_three_trailers")
    fitting, log = _car_log("rfs_path1", nominal), _car_log("rfs_path2", nominal)
    fitted = calibrate(nominal, [(fitting.drive, fitting.truth)]).vehicle
    models = {"as recorded": derive(nominal), "calibrated": derive(fitted)}
    runs = {name: _compare(model, log) for name, model in models.items()}
    errors = {name: run.figures() for name, run in runs.items()}
    driven = simulate(models["calibrated"], log.drive)

    figure, ((plan, rates),) = panels(1, 2, 3.8)
    plan.plot(log.truth["x"].values, log.truth["y"].values, color="0.7", lw=4, label="GNSS")
    measured = runs["calibrated"].signals["yaw_rate"]
    rates.plot(measured.t, measured.measured, color="0.7", lw=4)
    for index, (name, run) in enumerate(runs.items()):
        assert run.poses is not None
        plan.plot(*run.poses.modelled[:, :2].T, color=unit_colour(index), lw=1, label=name)
        rates.plot(measured.t, run.signals["yaw_rate"].modelled, color=unit_colour(index), lw=1)
    plan.set_aspect("equal", adjustable="datalim")
    plan.set(xlabel="x (m)", ylabel="y (m)")
    plan.legend()
    rates.set(xlabel="time (s)", ylabel="the car's yaw rate (rad/s)")

    findings, calibration = Findings(), fitted.calibration
    speeds = driven.controls[:, 0]
    distance = speeds[:-1] @ np.diff(driven.t)
    findings.say(
        f"The drive takes {np.ptp(log.drive.t):.0f} s and {distance:.0f} m, at up to "
        f"{speeds.max():.1f} m/s. Calibrating on the other drive gives a steering gain of "
        f"{calibration.steering_gain:.3f}, a steering offset of "
        f"{1000 * calibration.steering_offset:.1f} mrad and a speed scale of "
        f"{calibration.speed_scale:.3f}."
    )
    findings.show("drive", "The real car's path and yaw rate, and the model's", figure)
    findings.table(
        [
            "Inputs",
            f"Median drift in {WINDOW:g} s (m)",
            "Error at the end (m)",
            "RMS yaw-rate error (rad/s)",
        ],
        (
            [
                name,
                f"{e['drift']['median']:.2f}",
                f"{e['position']['final']:.1f}",
                f"{e['yaw_rate']['rms']:.4f}",
            ]
            for name, e in errors.items()
        ),
    )
    return findings


def robot() -> Findings:
    pairs = {
        "Forwards": _hitch_angle("forward.bag"),
        "In reverse": _hitch_angle("reverse.bag"),
    }
    figure, (grid,) = panels(1, len(pairs), 3.0)
    for axes, (name, pair) in zip(grid, pairs.items(), strict=True):
        t = pair.t - pair.t[0]
        axes.plot(t, np.degrees(pair.measured), color="0.7", lw=3, label="encoder")
        axes.plot(t, np.degrees(pair.modelled), color=unit_colour(0), lw=1, label="model")
        axes.set(title=name, xlabel="time (s)", ylabel="articulation (°)")
    grid[0].legend()

    findings = Findings()
    findings.show("robot", "The robot's hitch angle, by its encoder and by the model", figure)
    findings.table(
        ["Hitch angle while moving", "RMS of the encoder", "RMS error", "Largest error"],
        (
            [
                name,
                f"{np.degrees(rms(pair.measured[pair.moving])):.1f}°",
                f"{np.degrees(rms(pair.errors)):.2f}°",
                f"{np.degrees(np.abs(pair.errors).max()):.1f}°",
            ]
            for name, pair in pairs.items()
        ),
    )
    return findings


def _compare(model: Model, log: Log) -> Comparison:
    """The model alone, with no sensor to correct it, beside the log's ground truth."""
    drive, start = log.drive, true_start(model, log.drive, log.truth)
    return paired(model, drive, log.truth, (0.0, 0.0), lambda t: states_at(model, drive, t, start))


def _car_log(name: str, vehicle: Vehicle) -> Log:
    inputs, truth = (recording(f"genesis/{name}_{part}.csv") for part in ("drive", "truth"))
    return read_log(inputs, vehicle, truth=truth)


def _hitch_angle(bag: str) -> MeasuredAndModelled:
    vehicle = load_vehicle("trailer_robot")
    mapping = SignalMapping(parse_requests(["speed=/odom", f"truth.{ENCODER}"]))
    log = read_log(recording(f"trailer_robot/{bag}"), vehicle, mapping)
    return _compare(derive(vehicle), log).signals["trailer.articulation"]
