"""Time and memory of `ntrailer replay` on one hour and on ten, at 100 Hz with six units.

The same drive is replayed from speed and steering, with a hitch sensor too, from poses, and from
speed and steering with fixes.
"""

from __future__ import annotations

import argparse
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks.timing import Cost, command_cost, print_table
from ntrailer_ros import derive, load_vehicle
from ntrailer_ros.geometry.geodesy import MapFrame
from ntrailer_ros.logs.tables.csv_writer import format_rows
from ntrailer_ros.signals.drive import Drive
from ntrailer_ros.simulation.offline import OfflineSimulator

VEHICLE = "triple"
RATE = 100  # Hz
GLOBE = MapFrame((11.0, 48.0), None)
SENSOR = f"{load_vehicle(VEHICLE).unit_names[1]}.articulation"
KINDS = {
    "plain": ("t", "speed", "steering_angle"),
    "hitch sensor": ("t", "speed", "steering_angle", SENSOR),
    "poses": ("t", "x", "y", "yaw"),
    "fused fixes": ("t", "speed", "steering_angle", "latitude", "longitude"),
}


def write_drive(path: Path, seconds: int, names: Sequence[str] = KINDS["plain"]) -> None:
    """A winding road with sensor noise, a minute at a time so that this process stays small."""
    random, simulator = np.random.default_rng(0), OfflineSimulator(derive(load_vehicle(VEHICLE)))
    with path.open("wb") as file:
        file.write(",".join(names).encode() + b"\n")
        for start in range(0, seconds, 60):
            t = start + np.arange(60 * RATE) / RATE
            speed = 12 + 8 * np.sin(t / 47) + random.normal(0, 0.02, len(t))
            steering = 8 / (40 + speed**2) * np.sin(t / 9) * np.sin(t / 31) ** 2
            steering += random.normal(0, 2e-4, len(t))
            inputs = {"speed": speed.round(6), "steering_angle": steering.round(6)}
            states = simulator.run(Drive(t, inputs)).states
            noise = np.random.default_rng([start, 1]).normal(0, 0.005, len(t))
            poses, angles = states[:, :3], states[:, 2] - states[:, 3] + noise
            poses += np.random.default_rng(start).normal(0, (0.01, 0.01, 0.001), poses.shape)
            columns = {
                "t": t,
                **inputs,
                SENSOR: angles.round(4),
                **dict(zip(("x", "y", "yaw"), poses.round(4).T, strict=True)),
            }
            if "latitude" in names:
                columns["longitude"], columns["latitude"] = GLOBE.to_file(poses[:, :2]).T
            file.write(format_rows(columns[name] for name in names))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--hours", type=int, default=10, help="the longer log; 0.25 GB of disk each"
    )
    parser.add_argument("--kind", choices=KINDS, action="append", help="by default, all")
    parser.add_argument("--no-report", action="store_true")
    arguments, rows = parser.parse_args(), []
    assert len(load_vehicle(VEHICLE).units) == 6
    kinds = arguments.kind or KINDS
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder) / "log.csv"

        def cost(kind: str, seconds: int) -> Cost:
            print(f"{kind}: {seconds} s", file=sys.stderr)
            write_drive(log, seconds, KINDS[kind])
            options = ["--no-report"] if arguments.no_report else []
            options += ["--poses", str(log)] if kind == "fused fixes" else []
            with tempfile.TemporaryDirectory() as out:
                return command_cost(
                    "replay", str(log), "--vehicle", VEHICLE, "--out", out, *options
                )

        cost("fused fixes", 60)  # compiles the model, which happens once per vehicle
        for kind in kinds:
            for hours in sorted({1, arguments.hours}):
                seconds, megabytes = cost(kind, 3600 * hours)
                pace = f"{3600 * hours / seconds:.0f}"
                rows.append([kind, hours, f"{seconds:.1f} s", pace, f"{megabytes:.0f} MB"])
    print_table(["Log", "Hours", "CPU time", "Times real time", "Peak memory"], rows)


if __name__ == "__main__":
    main()
