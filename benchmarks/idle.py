"""What the nodes of sim.launch.py cost while the vehicle stands and nobody listens.

This checkout's nodes and the first release's run side by side, each set in a domain of its own.
"""

from __future__ import annotations

import os
import sys
import time
from pathlib import Path

from benchmarks.live import cpu_seconds, resident_mb
from benchmarks.timing import print_table, released_checkout
from harness.loopback import PROFILE
from harness.ros import Process
from ntrailer_ros.ros.starting.graph import common_parameters, sim_nodes

SETTLE, SECONDS = 15.0, 30.0


def start(code: Path, domain: int) -> dict[str, Process]:
    environment = {name: value for name, value in os.environ.items() if name != PROFILE}
    environment["ROS_DOMAIN_ID"] = str(domain)
    environment["PYTHONPATH"] = os.pathsep.join([str(code), os.environ.get("PYTHONPATH", "")])
    return {
        spec.executable: Process(
            *(sys.executable, "-m", f"ntrailer_ros.nodes.{spec.executable}"),
            *("--ros-args", "-p", "vehicle_file:=semi"),
            env=environment,
            cwd=code,
        )
        for spec in sim_nodes(common_parameters("semi"), "none")
    }


def measure(release: Path) -> None:
    domain = int(os.environ["ROS_DOMAIN_ID"])
    sets = start(Path(__file__).resolve().parents[1], domain), start(release, domain % 100 + 1)
    try:
        while not all("Derived" in nodes["kinematics_node"].output for nodes in sets):
            assert all(node.popen.poll() is None for nodes in sets for node in nodes.values())
            time.sleep(0.5)
        time.sleep(SETTLE)
        pids = {name: [nodes[name].popen.pid for nodes in sets] for name in sets[0]}
        before = {pid: cpu_seconds(pid) for pair in pids.values() for pid in pair}
        time.sleep(SECONDS)
        rows = {
            f"`{name}`": [
                *((cpu_seconds(pid) - before[pid]) / SECONDS for pid in pair),
                *map(resident_mb, pair),
            ]
            for name, pair in pids.items()
        }
    finally:
        for nodes in sets:
            for node in nodes.values():
                node.interrupt()
    rows["All"] = [sum(column) for column in zip(*rows.values(), strict=True)]
    print_table(
        ["Idle", "Share of a core", "First release", "Ratio", "MB", "First release"],
        [
            (name, f"{ours:.1%}", f"{old:.1%}", f"{ours / old:.2f}", f"{mb:.0f}", f"{old_mb:.0f}")
            for name, (ours, old, mb, old_mb) in rows.items()
        ],
    )


def main() -> None:
    with released_checkout() as release:
        measure(release)


if __name__ == "__main__":
    main()
