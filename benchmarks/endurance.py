"""Each node's memory over ten simulated hours of weaving, with a viewer of the trails."""

from __future__ import annotations

import math
from collections import deque
from functools import partial

from benchmarks.live import Graph, clock_at, resident_mb, stamp_of, stamped
from benchmarks.timing import print_table

# isort: split
from rosgraph_msgs.msg import Clock
from visualization_msgs.msg import MarkerArray

from ntrailer_ros.msg import Drive, RearwardAmplification

NODES = ("kinematics_node", "ackermann_node", "shape_node")
HOURS, STEP = (1, 2, 5, 10), 0.4  # STEP is the simulated seconds per cycle


def main() -> None:
    with Graph(show_output=False) as graph:
        pids = [graph.start(n, vehicle_file="triple", use_sim_time=True).popen.pid for n in NODES]
        latest: deque[RearwardAmplification] = deque(maxlen=1)
        graph.node.create_subscription(RearwardAmplification, "rwa", latest.append, 1)
        drawn: deque[bytes] = deque(maxlen=1)
        graph.node.create_subscription(MarkerArray, "markers", drawn.append, 1, raw=True)
        clock = graph.publisher(Clock, "/clock", subscribers=len(NODES))
        drive, rows, cycle = graph.publisher(Drive, "drive"), [], 0

        def has_reached(t: float) -> bool:
            return bool(latest) and stamp_of(latest[0]) >= round(t * 1e9)

        def nudge(t: float) -> None:  # the first messages may come before a node listens
            clock.publish(clock_at(t + (0 if latest else STEP)))

        for hours in HOURS:
            drawn.clear()
            while (t := (cycle := cycle + 1) * STEP) < hours * 3600:
                angle = 0.25 * math.sin(t / 15)
                message = Drive(speed=3.0, names=["steering_angle"], values=[angle])
                drive.publish(stamped(message, round(t * 1e9)))
                graph.wait(partial(has_reached, t), each=partial(nudge, t))
            cycle -= 1
            if not (drawn and latest[0].peak_valid):
                raise RuntimeError("The vehicle is not moving, or nothing is drawn.")
            rows.append((hours, f"{cycle:,}", *(f"{resident_mb(pid):.1f}" for pid in pids)))
    print_table(["Simulated hours", "Cycles", *(f"`{name}` (MB)" for name in NODES)], rows)


if __name__ == "__main__":
    main()
