"""Whole runs: `ntrailer sim`, the launch files, two vehicles, and restarts."""

import json
import shutil
import signal
import sys
from dataclasses import astuple
from itertools import count

import pytest

from support.ros import LATCHED, clock_at, stamp_of

# isort: split
from diagnostic_msgs.msg import DiagnosticStatus
from nav_msgs.msg import OccupancyGrid, Odometry
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Float64
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from ntrailer_ros.msg import RearwardAmplification, VehicleState
from ntrailer_ros.ros.starting.graph import common_parameters, sim_nodes


def test_sim_ends_by_itself_with_a_status_line(graph):
    process = graph.ntrailer("sim", "--duration", 2, "--ros-args", "-p", "start_pose:=[0,70,0]")
    assert process.finish() == 0
    assert "y   70.0" in process.output.splitlines()[-1]


def test_the_road_lies_where_its_scenario_began_until_the_vehicle_is_placed_anew(graph):
    graph.ntrailer("sim", "--ros-args", "-p", "start_pose:=[100.0,70.0,1.5708]")
    roads = graph.listen(MarkerArray, "road_markers", LATCHED)
    surface = graph.wait(lambda: roads and roads[-1].markers[1:], "the road")[0]
    assert [point.x for point in surface.points[:2]] == pytest.approx([104.5] * 2, abs=0.01)
    assert surface.points[1].y == pytest.approx(70, abs=1)
    assert graph.set_parameter("scenario_node", "scenario", "none").successful
    graph.spin(0.5)
    assert roads[-1].markers[1:]
    graph.call(Trigger, "reset")
    graph.wait(lambda: not roads[-1].markers[1:], "the road to go")


def test_two_vehicles_share_a_graph(graph):
    left = graph.ntrailer("sim", "--namespace", "left", "--vehicle", "tugger_train")
    graph.ntrailer("sim", "--namespace", "right", "--scenario", "none")
    tf = graph.listen(TFMessage, "/tf")
    turning = graph.listen(VehicleState, "left/vehicle_state")
    parked = graph.listen(VehicleState, "right/vehicle_state")
    rwa = graph.listen(RearwardAmplification, "left/rwa")
    graph.wait(lambda: parked and turning and rwa and turning[-1].state[2] > 0.05)
    graph.wait(lambda: any(message.peak_valid for message in rwa))
    assert parked[-1].distance == 0
    parents = set()

    def has_both():
        parents.update((t.child_frame_id, t.header.frame_id) for m in tf for t in m.transforms)
        tf.clear()
        return {("left/base_link", "left/odom"), ("right/trailer", "right/base_link")} <= parents

    graph.wait(has_both, "both vehicles' frames")
    assert len(parents) == len(dict(parents))
    assert left.interrupt() == 0 and "Traceback" not in left.output


def test_either_node_can_be_killed_and_restarted(graph):
    nodes = {n: graph.start(n, vehicle_file="semi") for n in ("kinematics_node", "ackermann_node")}
    rwa = graph.listen(RearwardAmplification, "rwa")
    speed, angle = graph.publisher(Float64, "speed"), graph.publisher(Float64, "steering_angle")

    def send():
        speed.publish(Float64(data=2.0))
        angle.publish(Float64(data=0.2))

    def turning():
        return rwa and rwa[-1].peak_valid and rwa[-1].lateral_acceleration > 0

    for name, process in nodes.items():
        graph.wait(turning, f"a turn before {name} is killed", each=send)
        process.popen.kill()
        graph.spin(0.5)
        rwa.clear()
        graph.start(name, vehicle_file="semi")
    graph.wait(turning, "a turn after both restarts", each=send)
    assert rwa[-1].unit_names == ["tractor", "trailer"]


def test_a_standing_vehicle_rests_until_someone_reads_what_follows_from_it(graph):
    for name in ("kinematics_node", "ackermann_node"):
        graph.start(name, vehicle_file="semi", use_sim_time=True)
    clock, times = graph.publisher(Clock, "/clock"), count(100, 0.02)
    graph.diagnostic("rwa", DiagnosticStatus.OK, each=lambda: clock.publish(clock_at(next(times))))
    graph.wait(lambda: graph.node.count_publishers("/vehicle_state/_unhurried"), "the rest")
    rwa = graph.listen(RearwardAmplification, "rwa")
    graph.wait(
        lambda: len(rwa) > 5 and stamp_of(rwa[-1]) - stamp_of(rwa[-6]) < 0.11e9,
        "the full rate",
        each=lambda: clock.publish(clock_at(next(times))),
    )
    graph.wait(lambda: not graph.node.count_publishers("/vehicle_state/_unhurried"), "its end")


def test_a_node_that_hangs_as_it_ends_is_ended_and_says_where(graph):
    code = """
import time, rclpy.node
from ntrailer_ros.ros import session
class Stuck(rclpy.node.Node):
    def destroy_node(self):
        time.sleep(1000)
session.EXIT_LIMIT = 3
with session.ros_session([]) as running:
    running.add(Stuck("stuck"))
    print("up", flush=True)
    running.spin()
"""
    process = graph.run(sys.executable, "-c", code)
    graph.wait(lambda: "up" in process.output)
    assert process.interrupt() == -signal.SIGALRM and "session.py" in process.output


def test_a_stuck_or_crashed_node_does_not_stop_those_in_its_process(graph, tmp_path):
    code = f"""
import pathlib, time
from ntrailer_ros.nodes import path_check_node, shape_node
from ntrailer_ros.ros.starting import loading
def stick(node):
    print("stuck", flush=True)
    while not pathlib.Path({str(tmp_path / "released")!r}).exists():
        time.sleep(0.1)
path_check_node.NODE._tick, shape_node.NODE._tick = stick, lambda node: 1 / 0
loading.main()
"""
    specs = [astuple(spec) for spec in sim_nodes(common_parameters("semi"), "intersection")]
    process = graph.run(sys.executable, "-c", code, json.dumps(specs))
    graph.wait(lambda: "stuck" in process.output and "ZeroDivisionError" in process.output)
    rwa = graph.listen(RearwardAmplification, "rwa")
    graph.wait(lambda: len(rwa) > 10 and "shape_node" not in graph.node.get_node_names())
    (tmp_path / "released").touch()
    assert process.interrupt() == 1 and "shape_node crashed" in process.output


def test_a_bad_parameter_ends_a_container_with_its_message(graph):
    specs = [astuple(spec) for spec in sim_nodes(common_parameters("semi"), "none")]
    container = sys.executable, "-m", "ntrailer_ros.ros.starting.loading", json.dumps(specs)
    process = graph.run(*container, "--ros-args", "-p", "path_check_node:allow_unknown:=perhaps")
    assert process.finish() == 2
    assert "allow_unknown" in process.output and "Traceback" not in process.output


def launch(graph, name, *arguments):
    pytest.importorskip("launch_ros", reason="launch_ros is not installed")
    command = "ros2", "launch", "ntrailer_ros", f"{name}.launch.py"
    if not shutil.which("ros2") or graph.run(*command, "-s").popen.wait():
        pytest.skip("ros2 launch cannot find the package; build it with colcon")
    return graph.run(*command, *arguments)


def test_the_sim_launch_file(graph):
    arguments = "vehicle:=bus", "namespace:=bus", "scenario:=slip_lane", "rviz:=false"
    process = launch(graph, "sim", *arguments)
    states = graph.listen(VehicleState, "bus/vehicle_state")
    rwa = graph.listen(RearwardAmplification, "bus/rwa")
    graph.wait(lambda: rwa and states and states[-1].distance > 1)
    names = {f"{name}_node" for name in ("kinematics", "ackermann", "shape", "path_check")}
    assert {(name, "/bus") for name in names} <= set(graph.node.get_node_names_and_namespaces())
    assert states[-1].header.frame_id == "bus/odom" and rwa[-1].unit_names == ["front", "rear"]
    assert process.interrupt() == 0 and "Traceback" not in process.output


def test_the_plan_launch_file(graph):
    process = launch(graph, "plan", "start:=1 2 0.5", "tractor_goal:=true", "rviz:=false")
    maps = graph.listen(OccupancyGrid, "map", LATCHED)
    states = graph.listen(VehicleState, "vehicle_state")
    graph.wait(lambda: maps and states and graph.node.count_publishers("/plan_status"))
    assert states[-1].state[:3] == pytest.approx([1, 2, 0.5])
    assert process.interrupt() == 0 and "Traceback" not in process.output


def test_the_robot_launch_file(graph):
    process = launch(graph, "robot", "vehicle:=trailer_robot", "remap:=odom:=wheels", "rviz:=false")
    states, wheels = (
        graph.listen(VehicleState, "vehicle_state"),
        graph.publisher(Odometry, "wheels"),
    )
    odometry = Odometry()
    odometry.pose.pose.position.y = 3.0
    graph.wait(lambda: states, "a state", each=lambda: wheels.publish(odometry))
    assert states[-1].state[1] == pytest.approx(3)
    assert process.interrupt() == 0 and "Traceback" not in process.output


@pytest.mark.parametrize(
    ("arguments", "words"),
    [((), "vehicle"), (("vehicle:=semi", "command:=morse"), "Use one of: twist")],
)
def test_a_launch_refuses_a_missing_or_bad_argument(graph, arguments, words):
    process = launch(graph, "robot", *arguments)
    assert process.finish() != 0 and words in process.output
