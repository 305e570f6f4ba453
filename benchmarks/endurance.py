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
HOURS, STEP = (1, 2, 5, 10), 0.8  # STEP is the simulated seconds per cycle


def main() -> None:
    with Graph(show_output=False) as graph:
        parameters = {"vehicle_file": "triple", "use_sim_time": True, "command_timeout": 2}
        pids = [graph.start(name, **parameters).popen.pid for name in NODES]
        latest: deque[RearwardAmplification] = deque(maxlen=1)
        graph.node.create_subscription(RearwardAmplification, "rwa", lambda m: latest.append(m), 1)
        drawn: deque[bytes] = deque(maxlen=1)
        graph.node.create_subscription(
            MarkerArray, "markers", lambda m: drawn.append(m), 1, raw=True
        )
        clock = graph.publisher(Clock, "/clock", subscribers=len(NODES))
        drive, rows, cycle, now = graph.publisher(Drive, "drive"), [], 0, 0.0

        def has_reached(t: float) -> bool:
            return bool(latest) and stamp_of(latest[0]) >= round(t * 1e9)

        def tick(step: float = 0.02) -> None:
            nonlocal now
            now += step
            clock.publish(clock_at(now))

        for hours in HOURS:
            drawn.clear()
            while now < hours * 3600:
                cycle += 1
                tick(STEP)
                message = Drive(
                    speed=3.0, names=["steering_angle"], values=[math.sin(now / 15) / 4]
                )
                drive.publish(stamped(message, round(now * 1e9)))
                graph.wait(partial(has_reached, now), each=tick)
            if not (drawn and latest[0].peak_valid):
                raise RuntimeError("The vehicle is not moving, or nothing is drawn.")
            rows.append((hours, f"{cycle:,}", *(f"{resident_mb(pid):.1f}" for pid in pids)))
    print_table(["Simulated hours", "Cycles", *(f"`{name}` (MB)" for name in NODES)], rows)


if __name__ == "__main__":
    main()
