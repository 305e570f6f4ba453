"""kinematics_node with six units at 100 Hz, against a bare node that publishes the same messages.

A stamped command arrives at 100 Hz, and every output has a subscriber. Latency runs from a
command's stamp to the arrival of the TF that has it, so it includes the wait for the next cycle.
"""

from __future__ import annotations

import math
import pickle
import sys
import tempfile
import time
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

from benchmarks.live import Graph, cpu_seconds, stamp_of, stamped
from benchmarks.timing import print_table

# isort: split
from geometry_msgs.msg import PoseArray, PoseStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import JointState
from tf2_msgs.msg import TFMessage

from ntrailer_ros import load_vehicle
from ntrailer_ros.msg import Drive, VehicleState

SECONDS, ROUNDS = 10.0, 3
OUTPUTS = {
    "/tf": TFMessage,
    "vehicle_state": VehicleState,
    "odom": Odometry,
    "unit_poses": PoseArray,
    **{f"{unit}/pose": PoseStamped for unit in load_vehicle("triple").unit_names},
    "joint_states": JointState,
}


def start_ours(graph: Graph) -> Any:
    return graph.start("kinematics_node", vehicle_file="triple", rate=100)


def record(path: Path) -> None:
    with Graph(show_output=False) as graph:
        start_ours(graph)
        seen = {topic: graph.listen(kind, topic) for topic, kind in OUTPUTS.items()}
        graph.wait(lambda: all(seen.values()))
        path.write_bytes(pickle.dumps({topic: messages[-1] for topic, messages in seen.items()}))


def measure(recording: Path | None) -> dict[str, float]:
    """Of the bare node if a recording is given."""
    with Graph(show_output=False) as graph:
        arrivals: list[tuple[int, int]] = []
        graph.node.create_subscription(
            TFMessage,
            "/tf",
            lambda m: arrivals.append((stamp_of(m.transforms[0]), time.time_ns())),
            100,
        )
        # Nobody spins this second node: it makes the publishers work, at no cost here.
        with Graph() as sink:
            for topic, kind in list(OUTPUTS.items())[1:]:
                sink.listen(kind, topic, qos=1)
            began = time.time_ns()
            bare = (sys.executable, "-m", "benchmarks.bare_node", recording)
            process = graph.run(*bare) if recording else start_ours(graph)
            graph.wait(lambda: arrivals)
            first_tf = (arrivals[0][1] - began) / 1e9
            publisher, sent = graph.publisher(Drive, "drive"), set()

            def send() -> None:
                sent.add(now := time.time_ns())
                rate = 0.1 * math.cos(now / 1e9)
                publisher.publish(
                    stamped(Drive(speed=3.0, names=["steering_rate"], values=[rate]), now)
                )

            # Slightly above 100 Hz, so that commands meet every phase of the node's cycle.
            graph.node.create_timer(0.0099, send)
            graph.spin(1.0)
            arrivals.clear()
            before = cpu_seconds(process.popen.pid)
            graph.spin(SECONDS)
            cpu = cpu_seconds(process.popen.pid) - before
    first_arrival = dict(reversed(arrivals))
    latencies = [(at - stamp) / 1e6 for stamp, at in first_arrival.items() if stamp in sent]
    return {
        "Cycles per second": len(arrivals) / SECONDS,
        "CPU per cycle (ms)": cpu / len(arrivals) * 1e3,
        "Latency, p50 (ms)": float(np.percentile(latencies, 50)),
        "Latency, p99 (ms)": float(np.percentile(latencies, 99)),
        "Start to first TF (s)": first_tf,
    }


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        recording = Path(folder) / "messages"
        record(recording)
        rounds = [(measure(None), measure(recording)) for _ in range(ROUNDS)]
    rows = []
    for name in rounds[0][0]:
        ours, bare = (median(pair[side][name] for pair in rounds) for side in (0, 1))
        rows.append(
            (name, f"{ours:.2f}", f"{bare:.2f}", f"{ours / bare:.2f}", f"{ours - bare:+.2f}")
        )
    print_table(["Six units", "kinematics_node", "Bare node", "Ratio", "Difference"], rows)


if __name__ == "__main__":
    main()
