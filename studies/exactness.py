"""Checks that have a right answer: another solver, published radii, and the paper's algebra."""

from __future__ import annotations

import math

import numpy as np
import sympy as sp

from ntrailer_ros import Model, derive, lie_bracket_rank, load_vehicle
from ntrailer_ros.analysis.sweep.manoeuvres import arc_turn, eu_circle
from ntrailer_ros.common.arrays import Array
from ntrailer_ros.logs.reading import read_log
from ntrailer_ros.model.constraints import pfaffian_matrix
from ntrailer_ros.model.se2 import transform_points
from ntrailer_ros.report.turn.sheet import draw_turn
from ntrailer_ros.simulation.columns import state_columns
from ntrailer_ros.simulation.offline import simulate
from ntrailer_ros.vehicle.building import vehicle_from_dict
from studies.findings import Claim, Findings, panels
from studies.places import REFERENCE, recording

FOOT = 0.3048
PUBLISHED = {"wb_40": (36.0, 19.3), "wb_62": (41.0, 7.4)}  # arc and inner radius, in feet
EU_VEHICLES = ("eu_semi", "eu_drawbar", "eu_bus")
SAMPLE = ("semi", "triple", "steered_trailer", "bus", "tugger_train")
UNIT_COUNTS = (20, 40)
NO_SLIP = 1e-7  # m per m travelled; above the error of the finite differences
NUDGE = 0.01  # rad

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
    circles = {name: eu_circle(_model(name)) for name in EU_VEHICLES}
    findings = Findings()
    findings.table(
        ["Vehicle", "Arc (ft)", "Published inner radius (ft)", "Computed (ft)"],
        (
            [f"`{n}`", f"{arc:g}", f"{inner:g}", f"{arcs[n].circle['inner_radius'] / FOOT:.2f}"]
            for n, (arc, inner) in PUBLISHED.items()
        ),
    )
    figure, (grid,) = panels(1, 3, 3.2)
    for axes, turn in zip(grid, [*arcs.values(), circles["eu_semi"]], strict=True):
        draw_turn(axes, turn)
        axes.set_title(turn.model.vehicle.name)
    findings.show("turning", "The two published turns, and the EU circle", figure)
    findings.table(
        ["Vehicle", "Inner radius on the EU circle (m)", "Within it"],
        (
            [f"`{name}`", f"{turn.circle['inner_body_radius']:.2f}", "yes" if turn.passed else "no"]
            for name, turn in circles.items()
        ),
    )
    return findings


def derivation() -> Findings:
    models = [_model(name) for name in SAMPLE]
    rng = np.random.default_rng(0)
    states = [rng.uniform(-0.3, 0.3, len(model.state_names)) for model in models]
    slips = [slip_and_nudged(*case) for case in zip(models, states, strict=True)]
    slip, nudged = max(pair[0] for pair in slips), min(pair[1] for pair in slips)
    ranks = [lie_bracket_rank(*case) for case in zip(models, states, strict=True)]
    full = [found.rank == found.dimension for found in ranks]
    sizes = np.array([_operations(count) for count in UNIT_COUNTS])
    powers = np.log(sizes[1] / sizes[0]) / math.log(UNIT_COUNTS[1] / UNIT_COUNTS[0])

    findings = Findings()
    names = ", ".join(f"`{name}`" for name in SAMPLE)
    findings.say(f"The first three tests take one random state of each of {names}.")
    findings.claims(
        Claim(
            "Under the generalized Ackermann law, no wheel slips.",
            [slip < NO_SLIP],
            f"By finite differences of the poses, slip below {NO_SLIP:.0e} m per metre",
            f"{slip:.0e}",
        ),
        Claim(
            "Only two wheels of the tractor and one of each trailer can be steered freely.",
            [nudged > 100 * NO_SLIP],
            f"With any other wheel {NUDGE} rad off the law, every motion slips",
            f"By {nudged:.3f} m per metre or more",
        ),
        Claim(
            "The multi-axle vehicle is controllable.",
            full,
            "The Lie brackets have full rank",
            f"For {sum(full)} of {len(full)}",
        ),
        Claim(
            "The constraints and the kernel each take quadratic work in the number of units.",
            list(powers.round(1) <= 2),
            f"From {UNIT_COUNTS[0]} to {UNIT_COUNTS[1]} units, the count of operations grows "
            "with a power of 2 or less",
            f"{powers[0]:.1f} for A; {powers[1]:.1f} for our kernel, which names each hitch's "
            "velocity",
        ),
    )
    return findings


def slip_and_nudged(model: Model, state: Array) -> tuple[float, float]:
    """The wheels' slip under the Ackermann law, and the least that any motion has off it.

    Both are root sums of squares, per metre that the tractor moves.
    """
    vehicle, size = model.vehicle, model.yaws.stop
    units = [point.unit for point in vehicle.axle_points]

    def places(at: Array) -> Array:
        poses = model.poses(at)
        return np.vstack(
            [transform_points(poses[p.unit], [(p.x, p.y)]) for p in vehicle.axle_points]
        )

    steps = 1e-5 * np.eye(len(state))[:size]
    moves = np.stack([places(state + step) - places(state - step) for step in steps], -1) / 2e-5

    def sideways(angles: Array) -> Array:
        heading = (state[model.yaws][units] + angles)[:, None]
        rows: Array = moves[:, 1] * np.cos(heading) - moves[:, 0] * np.sin(heading)
        return rows

    def least_slip(rows: Array) -> float:
        ahead = np.cos(state[2]) * rows[:, 0] + np.sin(state[2]) * rows[:, 1]
        aside = np.cos(state[2]) * rows[:, 1] - np.sin(state[2]) * rows[:, 0]
        free = np.column_stack([aside, rows[:, 2:]])
        return float(np.linalg.norm(free @ np.linalg.lstsq(free, ahead, rcond=None)[0] - ahead))

    angles = model.ackermann_angles(state)
    motion = model.rates(state, np.eye(len(model.control_names))[0])[:size]
    # An axle's centre stands for the free wheel, so both of its ends are others.
    others = [p.y != p.axle.y or p.axle.steering == "dependent" for p in vehicle.axle_points]
    nudges = NUDGE * np.eye(len(angles))[others]
    nudged = min(least_slip(sideways(angles + nudge)) for nudge in nudges)
    return float(np.linalg.norm(sideways(angles) @ motion)), nudged


def _operations(count: int) -> tuple[int, int]:
    """In the full matrix A, and in J u, for a train with off-axle hitches."""
    trailer = {"axles": {"axle": {"x": 0}}, "front_hitch": {"x": 4}, "rear_hitch": {"x": -0.5}}
    units = {"tractor": load_vehicle("semi").to_dict()["units"]["tractor"]}
    units |= {f"trailer{i}": trailer for i in range(1, count)}
    kernel = derive(vehicle_from_dict({"chain": list(units), "units": units})).kernel
    in_matrix = sum(int(sp.count_ops(entry)) for entry in pfaffian_matrix(kernel.chain))
    return in_matrix, kernel.program(kernel.rates).operations


def _model(preset: str) -> Model:
    return derive(load_vehicle(preset))
