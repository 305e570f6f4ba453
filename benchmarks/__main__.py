"""Runs every benchmark, or those named, each in a process of its own."""

import platform
import subprocess
import sys
from pathlib import Path

from ntrailer_ros.model.numerics.native import available_cores

NAMES = (
    "commands",
    "rollouts",
    "long_run",
    "derivation",
    "node_cycle",
    "replay",
    "live_replay",
    "tyres",
    "estimation",
    "planning",
    "halls",
    "parking",
    "docking",
    "learning_dock",
    "laser_dock",
    "centre_pivot",
    "laser",
    "idle",
    "faults",
    "endurance",
)


def main() -> None:
    chosen = sys.argv[1:] or NAMES
    if not set(chosen) <= set(NAMES):
        sys.exit(f"Name any of: {', '.join(NAMES)}.")
    print(f"{platform.machine()}, {available_cores()} cores, Python {platform.python_version()}\n")
    failed = []
    for name in chosen:
        print(f"## {name}\n", flush=True)
        command = [sys.executable, "-m", f"benchmarks.{name}"]
        if subprocess.run(command, cwd=Path(__file__).resolve().parents[1]).returncode:
            failed.append(name)
    if failed:
        sys.exit(f"Failed: {', '.join(failed)}.")


main()
