"""Time and memory of `ntrailer replay` on one hour and on ten, at 100 Hz with six units."""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from ntrailer_ros import load_vehicle
from ntrailer_ros.logs.csv_writer import format_rows

VEHICLE = "triple"
RATE = 100  # Hz


def write_drive(path: Path, seconds: int) -> None:
    """A winding road with sensor noise, a minute at a time so that this process stays small."""
    random = np.random.default_rng(0)
    with path.open("wb") as file:
        file.write(b"t,speed,steering_angle\n")
        for start in range(0, seconds, 60):
            t = start + np.arange(60 * RATE) / RATE
            speed = 12 + 8 * np.sin(t / 47) + random.normal(0, 0.02, len(t))
            steering = 8 / speed**2 * np.sin(t / 9) * np.sin(t / 31) ** 2
            steering += random.normal(0, 2e-4, len(t))
            file.write(format_rows([t, speed.round(6), steering.round(6)]))


def replay(log: Path, *options: str) -> tuple[float, float]:
    """The whole command's seconds and peak megabytes, start-up included."""
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-c", "from ntrailer_ros.cli.main import main; main()", "replay"]
        command += [str(log), "--vehicle", VEHICLE, "--out", out, *options]
        start = time.perf_counter()
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
            _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit("The replay failed.")
        return time.perf_counter() - start, usage.ru_maxrss / 1000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=int, nargs="+", default=[1, 10])
    hours = parser.parse_args().hours
    assert len(load_vehicle(VEHICLE).units) == 6
    print("| Log | Outputs | Time | Times real time | Peak memory | Time, memory over the first |")
    print("|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        log, first = Path(folder) / "drive.csv", {}
        write_drive(log, 60)
        replay(log, "--no-report")  # compiles the model, which happens once per vehicle
        for length in hours:
            write_drive(log, 3600 * length)
            for label, options in (("`--no-report`", ["--no-report"]), ("with the report", [])):
                seconds, memory = replay(log, *options)
                base = first.setdefault(label, (seconds, memory))
                print(
                    f"| {length} h | {label} | {seconds:.1f} s | {3600 * length / seconds:.0f} | "
                    f"{memory:.0f} MB | {seconds / base[0]:.1f}, {memory / base[1]:.2f} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
