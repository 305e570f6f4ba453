"""Checks that have a right answer: another solver, and published radii."""

from __future__ import annotations

import math

import numpy as np

from ntrailer_ros import Model, derive, load_vehicle
from ntrailer_ros.analysis.sweep.manoeuvres import arc_turn
from ntrailer_ros.logs.reading import read_log
from ntrailer_ros.simulation.columns import state_columns
from ntrailer_ros.simulation.offline import simulate
from studies.findings import Findings
from studies.places import REFERENCE, recording

FOOT = 0.3048
PUBLISHED = {"wb_40": (36.0, 19.3), "wb_62": (41.0, 7.4)}  # arc and inner radius, in feet

_KINDS = {
    "Position (m)": (".x", ".y"),
    "Yaw (rad)": (".yaw", ".articulation"),
    "Yaw rate (rad/s)": (".yaw_rate",),
    "Ackermann angle (rad)": (".ackermann",),
    "RWA": (".rwa",),
}


def reference() -> Findings:
    drives = {case: REFERENCE / case / "drive.csv" for case in ("semi", "a_double", "exotic")}
    drives["car_three_trailers"] = recording("genesis/rfs_path2_drive.csv")
    rows = []
    for case, path in drives.items():
        model = derive(load_vehicle(REFERENCE / case / "vehicle.yaml"))
        ours = state_columns(model, simulate(model, read_log(path, model.vehicle).drive))
        table = REFERENCE / case / "expected.csv"
        expected = np.genfromtxt(table, delimiter=",", names=True, deletechars="")
        at = np.searchsorted(ours["t"], expected["t"] - 1e-9)
        errors = {
            name: np.abs(ours[name][at] - expected[name])[~np.isnan(expected[name])].max()
            for name in expected.dtype.names or ()
        }
        worst = (np.max([e for n, e in errors.items() if n.endswith(k)]) for k in _KINDS.values())
        rows.append([f"`{case}`", *(f"{error:.1e}" for error in worst)])
    findings = Findings()
    findings.table(["Largest error", *_KINDS], rows)
    return findings


def turning() -> Findings:
    arcs = {n: arc_turn(_model(n), arc * FOOT, math.pi) for n, (arc, _) in PUBLISHED.items()}
    findings = Findings()
    findings.table(
        ["Vehicle", "Arc (ft)", "Published inner radius (ft)", "Computed (ft)"],
        (
            [f"`{n}`", f"{arc:g}", f"{inner:g}", f"{arcs[n].circle['inner_radius'] / FOOT:.2f}"]
            for n, (arc, inner) in PUBLISHED.items()
        ),
    )
    return findings


def _model(preset: str) -> Model:
    return derive(load_vehicle(preset))
