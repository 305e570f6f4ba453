"""The nodes in two network namespaces joined by a veth pair, as on two computers.

Neither namespace has any other interface, so DDS may discover as it does by default.
"""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

from benchmarks.live import Graph
from benchmarks.streams import VEHICLE, deliver
from ntrailer_ros.msg import RearwardAmplification


def across_two_hosts() -> str:
    if os.geteuid() or not shutil.which("ip"):
        return "Not run: it needs root and iproute2"
    here, there = (f"ntrailer-{os.getpid()}-{end}" for end in "ab")
    with ExitStack() as cleanup:
        for host in (here, there):
            _ip(f"netns add {host}")
            cleanup.callback(_ip, f"netns delete {host}")
        _ip(f"link add wire netns {here} type veth peer name wire netns {there}")
        for number, host in enumerate((here, there), 1):
            _ip(f"-n {host} address add 10.99.0.{number}/24 dev wire")
            _ip(f"-n {host} link set wire up")
            _ip(f"-n {host} link set lo up")
        command = ["ip", "netns", "exec", here, sys.executable, "-m", __name__, there]
        return subprocess.check_output(command, text=True).strip()


def _ip(arguments: str) -> None:
    subprocess.run(["ip", *arguments.split()], check=True)


def _from_this_host(other: str) -> None:
    """The commands, ackermann_node and the probe are here, and kinematics_node is on `other`."""
    if {path.name for path in Path("/sys/class/net").glob("*/")} != {"lo", "wire"}:
        sys.exit("This is not the benchmark's own network. Run: scripts/benchmark faults")
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "SUBNET"
    os.environ.pop("ROS_LOCALHOST_ONLY", None)
    with Graph(show_output=False) as graph:
        node = (sys.executable, "-m", "ntrailer_ros.nodes.kinematics_node")
        graph.run(
            "ip", "netns", "exec", other, *node, "--ros-args", "-p", f"vehicle_file:={VEHICLE}"
        )
        graph.start("ackermann_node", vehicle_file=VEHICLE)
        rwa = graph.listen(RearwardAmplification, "rwa", 1)
        graph.wait(lambda: rwa, "ackermann_node")
        result = deliver(graph, 100)
        graph.wait(lambda: rwa[-1].peak_valid, "the turn's RWA")
    received = int(Path("/sys/class/net/wire/statistics/rx_bytes").read_text())
    print(f"{result}; {received / 1e6:.1f} MB crossed the link")


if __name__ == "__main__":
    _from_this_host(sys.argv[1])
