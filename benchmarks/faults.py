"""What the live nodes do under load, and when their inputs, their clock or their peers fail."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from benchmarks.live import LATCHED, Graph, clock_at, cpu_seconds, stamp_of, stamped
from benchmarks.streams import SECONDS, VEHICLE, Schedule, deliver, slalom
from benchmarks.timing import print_table
from benchmarks.two_hosts import across_two_hosts

# isort: split
from diagnostic_msgs.msg import DiagnosticStatus
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Float64, String
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from ntrailer_ros.msg import Drive, RearwardAmplification, VehicleState

_TALKER = """
import time, rclpy, std_msgs.msg as m
rclpy.init()
speed = rclpy.create_node("talker").create_publisher(m.Float64, "speed", 10)
while True:
    speed.publish(m.Float64(data=2.0))
    time.sleep(0.01)
"""


def stream(graph: Graph, rate: float, schedule: Schedule = lambda t: t, plain: bool = False) -> str:
    pid = graph.start("kinematics_node", vehicle_file=VEHICLE).popen.pid
    graph.wait(lambda: graph.node.count_publishers("/vehicle_state"))
    cpu, began = cpu_seconds(pid), time.monotonic()
    result = deliver(graph, rate, schedule, plain=plain)
    return f"{result}; {(cpu_seconds(pid) - cpu) / (time.monotonic() - began):.0%} of a core"


def two_vehicles(graph: Graph) -> str:
    for name in "ab":
        graph.ntrailer("sim", "--namespace", name, "--vehicle", VEHICLE, "--scenario", "none")
    tf = graph.listen(TFMessage, "/tf")
    result = deliver(graph, 100, namespaces=("/a", "/b"))
    links = {(t.child_frame_id, t.header.frame_id) for message in tf for t in message.transforms}
    return f"{result}; {len(links) - len(dict(links))} of {len(links)} frames with two parents"


def looping_clock(graph: Graph) -> str:
    """Three laps of a recording, each with a pause in the middle while commands keep coming."""
    graph.start("kinematics_node", vehicle_file=VEHICLE, use_sim_time=True)
    states = graph.listen(VehicleState, "vehicle_state")
    clock, drive = graph.publisher(Clock, "/clock"), graph.publisher(Drive, "drive")
    recording, ends, in_pauses = slalom(50), [], 0

    def send(t: float, speed: float, rate: float) -> None:
        clock.publish(clock_at(100 + t))
        message = Drive(speed=speed, names=["steering_rate"], values=[rate])
        drive.publish(stamped(message, round((100 + t) * 1e9)))

    for _ in range(3):
        graph.spin(0.3, each=lambda: clock.publish(clock_at(100)))
        for row in np.column_stack([recording.t, *recording.signals.values()]).tolist():
            send(*row)
            graph.spin(0.005)
            if row[0] == SECONDS / 2:
                graph.spin(0.3)
                count = len(states)
                graph.spin(1.0, each=partial(send, *row))
                in_pauses += len(states) - count
        graph.spin(0.5, each=lambda: clock.publish(clock_at(101 + SECONDS)))
        ends.append(states[-1].state[:2])
    spread = np.ptp(ends, axis=0).max()
    return (
        f"{in_pauses} outputs during the pauses; three laps of {states[-1].distance:.0f} m end "
        f"within {spread * 1e3:.3f} mm of each other"
    )


def dying_publisher(graph: Graph) -> str:
    graph.start("kinematics_node", vehicle_file=VEHICLE)
    talker, states = (
        graph.run(sys.executable, "-c", _TALKER),
        graph.listen(VehicleState, "vehicle_state"),
    )
    graph.wait(lambda: states and states[-1].distance > 1)
    talker.popen.kill()
    killed = time.time_ns()
    graph.diagnostic("inputs", DiagnosticStatus.WARN)
    warned = time.time_ns()
    stopped = graph.wait(lambda: [s for s in states if stamp_of(s) > killed and not s.control[0]])
    stop, warning = ((at - killed) / 1e9 for at in (stamp_of(stopped[0]), warned))
    return f"The vehicle stops after {stop:.2f} s, and diagnostics say so after {warning:.2f} s"


def restart(graph: Graph, name: str) -> str:
    nodes = {n: graph.start(n, vehicle_file=VEHICLE) for n in ("kinematics_node", "ackermann_node")}
    rwa, speed = graph.listen(RearwardAmplification, "rwa"), graph.publisher(Float64, "speed")
    send = partial(speed.publish, Float64(data=2.0))
    graph.wait(lambda: rwa, each=send)
    nodes[name].popen.kill()
    graph.spin(0.5, each=send)
    rwa.clear()
    began = time.monotonic()
    graph.start(name, vehicle_file=VEHICLE)
    graph.wait(lambda: rwa, each=send)
    return f"`rwa` flows again {time.monotonic() - began:.1f} s after the start"


def late_subscriber(graph: Graph) -> str:
    graph.ntrailer("sim", "--vehicle", VEHICLE)
    states = graph.listen(VehicleState, "vehicle_state")
    graph.wait(lambda: states and states[-1].distance > 25)
    began = time.monotonic()
    static = graph.listen(TFMessage, "/tf_static", LATCHED)
    urdf = graph.listen(String, "robot_description", LATCHED)
    arrays = graph.listen(MarkerArray, "markers")

    def has_first_piece() -> bool:
        return any((m.ns, m.id) == ("swept_area", 0) for array in arrays for m in array.markers)

    graph.wait(lambda: static and urdf and has_first_piece())
    return f"Has `/tf_static`, the URDF and the trail's start in {time.monotonic() - began:.2f} s"


def _jittered(t: Any) -> Any:
    return t + np.random.default_rng(0).uniform(0, 0.2, len(t))


CASES: dict[str, Callable[[Graph], str]] = {
    "Stamped inputs at 100 Hz": partial(stream, rate=100),
    "Stamped inputs at 1 kHz": partial(stream, rate=1000),
    "`speed` and `steering_rate` at 1 kHz each": partial(stream, rate=1000, plain=True),
    "1 kHz, in bursts of 400": partial(
        stream, rate=1000, schedule=lambda t: np.ceil(t / 0.4) * 0.4
    ),
    "100 Hz, each 0.3 s late": partial(stream, rate=100, schedule=lambda t: t + 0.3),
    "100 Hz, shuffled by up to 0.2 s": partial(stream, rate=100, schedule=_jittered),
    "A clock that pauses and loops": looping_clock,
    "The publisher is killed": dying_publisher,
    "`kinematics_node` is killed and restarted": partial(restart, name="kinematics_node"),
    "`ackermann_node` is killed and restarted": partial(restart, name="ackermann_node"),
    "A subscriber comes late": late_subscriber,
    "Two vehicles in one graph": two_vehicles,
}


def _run(case: Callable[[Graph], str]) -> str:
    with Graph(show_output=False) as graph:
        return case(graph)


def main() -> None:
    rows = [(name, _run(case)) for name, case in CASES.items()]
    print_table(["Six units", "Result"], [*rows, ("Two network namespaces", across_two_hosts())])


if __name__ == "__main__":
    main()
