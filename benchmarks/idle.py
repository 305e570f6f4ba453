"""What the nodes of sim.launch.py cost while the vehicle stands and nobody listens.

They run in one process, as the launch file starts them, and then each in its own.
"""

from __future__ import annotations

import json
import sys
import time
from collections.abc import Sequence
from dataclasses import astuple

from benchmarks.live import cpu_seconds, resident_mb
from benchmarks.timing import print_table
from harness.ros import Process
from ntrailer_ros.ros.starting.graph import NodeSpec, common_parameters, sim_nodes

SETTLE, SECONDS = 15.0, 30.0


def measure(groups: Sequence[Sequence[NodeSpec]]) -> tuple[str, str]:
    """The share of a core and the resident memory, with a process for each group."""
    container = sys.executable, "-m", "ntrailer_ros.ros.starting.loading"
    processes = [Process(*container, json.dumps(list(map(astuple, group)))) for group in groups]
    pids = [process.popen.pid for process in processes]
    try:
        while "Derived" not in processes[0].output:
            assert all(process.popen.poll() is None for process in processes)
            time.sleep(0.5)
        time.sleep(SETTLE)
        before = sum(map(cpu_seconds, pids))
        time.sleep(SECONDS)
        share = (sum(map(cpu_seconds, pids)) - before) / SECONDS
        return f"{share:.1%}", f"{sum(map(resident_mb, pids)):.0f} MB"
    finally:
        for process in processes:
            process.interrupt()


def main() -> None:
    nodes = sim_nodes(common_parameters("semi"), "none")
    measure([nodes])  # fills the cache, without which a process also holds sympy
    layouts = {"In one process": [nodes], "Each alone": [[node] for node in nodes]}
    rows = [(name, *measure(groups)) for name, groups in layouts.items()]
    print_table(["Idle", "Share of a core", "Memory"], rows)


if __name__ == "__main__":
    main()
