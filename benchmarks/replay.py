"""Time and memory of `ntrailer replay` on one hour and on ten, at 100 Hz with six units."""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.timing import print_table
from ntrailer_ros import load_vehicle
from ntrailer_ros.logs.tables.csv_writer import format_rows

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
            steering = 8 / (40 + speed**2) * np.sin(t / 9) * np.sin(t / 31) ** 2
            steering += random.normal(0, 2e-4, len(t))
            file.write(format_rows([t, speed.round(6), steering.round(6)]))


class Cost(NamedTuple):
    """Of the whole command, start-up included."""

    seconds: float
    cpu_seconds: float
    megabytes: float


def replay(log: Path, *options: str) -> Cost:
    with tempfile.TemporaryDirectory() as out, tempfile.TemporaryFile("w+") as output:
        command = [sys.executable, "-c", "from ntrailer_ros.cli.main import main; main()", "replay"]
        command += [str(log), "--vehicle", VEHICLE, "--out", out, *options]
        start = time.perf_counter()
        with subprocess.Popen(command, stdout=output, stderr=output) as process:
            _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        if status:
            output.seek(0)
            sys.exit(f"The replay failed:\n{output.read()}")
        return Cost(seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6)


def verdicts(hour: Cost, longer: Cost, hours: int) -> Iterator[tuple[str, str, str, bool]]:
    """Each figure's name, value and target, and whether that is met."""
    pace = 3600 / hour.seconds
    slower, larger = longer.seconds / hour.seconds, longer.megabytes / hour.megabytes
    value = f"{pace:.0f} ({hour.seconds:.1f} s, {hour.cpu_seconds:.1f} s of CPU)"
    yield "1 h: times real time", value, "at least 300", pace >= 300
    yield "1 h: peak memory", f"{hour.megabytes:.0f} MB", "under 500 MB", hour.megabytes < 500
    value = f"{slower:.1f} ({longer.seconds:.1f} s, {longer.cpu_seconds:.1f} s of CPU)"
    yield f"{hours} h over 1 h: time", value, f"at most {1.2 * hours:g}", slower <= 1.2 * hours
    value = f"{larger:.2f} ({longer.megabytes:.0f} MB)"
    yield f"{hours} h over 1 h: memory", value, "at most 2", larger <= 2


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--hours", type=int, default=10, help="the longer log; 0.25 GB of disk each"
    )
    hours, rows = parser.parse_args().hours, []
    assert len(load_vehicle(VEHICLE).units) == 6
    with tempfile.TemporaryDirectory() as folder:
        logs = {seconds: Path(folder) / f"{seconds}.csv" for seconds in (60, 3600, 3600 * hours)}
        for seconds, log in logs.items():
            write_drive(log, seconds)
        replay(logs[60])  # compiles the model, which happens once per vehicle
        for label, options in (("`--no-report`", ["--no-report"]), ("with the report", [])):
            hour, longer = (replay(logs[3600 * length], *options) for length in (1, hours))
            for *cells, met in verdicts(hour, longer, hours):
                rows.append([label, *cells, "yes" if met else "no"])
    print_table(["Replay", "Figure", "Measured", "Target", "Met"], rows)


if __name__ == "__main__":
    main()
