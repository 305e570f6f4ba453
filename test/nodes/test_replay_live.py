"""The player and mapping_node, with kinematics_node, as processes over DDS."""

import shutil
import signal
from functools import partial

import numpy as np
import pytest
import yaml

import support.ros  # noqa: F401 (skips this file without ROS)
from harness.files import REFERENCE
from harness.playing import errors_from_reference
from ntrailer_ros import NtrailerError, derive, load_vehicle
from ntrailer_ros.logs.bags.message_fields import stamp_of
from ntrailer_ros.logs.bags.message_types import known_types
from ntrailer_ros.logs.reading import read_log
from ntrailer_ros.ros.starting.graph import common_parameters
from ntrailer_ros.ros.starting.replay_graph import RESUME, replay_plan
from ntrailer_ros.signals.drive import Drive
from ntrailer_ros.simulation.sampling import states_at
from support.bags import EPOCH, mapping, message, number_records, winding, write_bag, write_csv
from support.files import reference_drive
from support.late_logs import MIXED, late_log, replayed, with_delays

# isort: split
from diagnostic_msgs.msg import DiagnosticStatus
from rclpy.serialization import deserialize_message
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Float64
from std_srvs.srv import Empty

from ntrailer_ros.msg import Drive as DriveMessage
from ntrailer_ros.msg import VehicleState
from ntrailer_ros.nodes.mapping_node import interface_class

CAR = "car_one_trailer"
STEERING = "steering_wheel_angle=/joints:position[column],unit=deg"


def plan(path, vehicle=CAR, **values):
    common = common_parameters(str(vehicle), use_sim_time=True)
    return replay_plan(common, {"bag": str(path), **values})


def start(graph, nodes):
    for node in nodes:
        if node.executable in ("kinematics_node", "mapping_node"):
            graph.start(node.executable, **node.parameters)
    states = graph.listen(VehicleState, "vehicle_state")
    graph.wait(lambda: graph.node.count_publishers("vehicle_state"), "kinematics_node")
    return states


def assert_agrees(graph, states, vehicle, drive, tolerance=1e-3, offline=None):
    """At the end, and at most moments before: a state is a forecast while its input is late."""
    model = derive(load_vehicle(vehicle))
    graph.wait(lambda: states and stamp_of(states[-1]) >= drive.t[-1] - 1e-6, "the last state")
    live = {min(stamp_of(s), drive.t[-1]): s.state for s in states if stamp_of(s) >= drive.t[0]}
    times = np.array(sorted(live))
    replay = offline(times) if offline else states_at(model, drive, times).states
    errors = np.abs(model.poses([live[t] for t in times]) - model.poses(replay)).max(axis=(1, 2))
    assert len(errors) > 3 and errors[-1] < tolerance and np.median(errors) < tolerance
    return errors


def stamped_bag(path):
    """Two topics at different rates, the steering 60 ms late and past the vehicle's lock."""
    t, speed, steering = winding(4)
    records = []
    for row, time in enumerate((EPOCH + t).tolist()):
        moving = speed[row] * (row < len(t) - 1)
        records.append(
            ("/odom", time, message("nav_msgs/Odometry", time, twist__twist__linear__x=moving))
        )
        if row % 3 == 0 and row < len(t) - 5:
            angle = 16 * np.degrees(2.2 * steering[row])
            joints = message(
                "sensor_msgs/JointState", time + 0.007, name=["column"], position=[angle]
            )
            records.append(("/joints", time + 0.067, joints))
    write_bag(path, records)
    log = read_log(path, load_vehicle(CAR), mapping(STEERING, steering_ratio=16))
    return sorted(records, key=lambda record: record[1]), log.drive


def test_a_real_drive_gives_the_reference_poses_on_tf(graph):
    case = "car_three_trailers"
    errors = errors_from_reference(graph, reference_drive(case), REFERENCE / case, "--rate=4")
    assert len(errors) > 20 and errors.max() < 0.01


def test_a_player_waits_for_a_node_that_stalls(graph):
    path = REFERENCE / "semi" / "drive.csv"
    run = plan(path, "semi", rate="50")
    states, node = start(graph, run.nodes), graph.processes[0].popen
    graph.ntrailer(*run.command[1:])
    graph.wait(lambda: states and states[-1].distance > 10, "the vehicle to move")
    node.send_signal(signal.SIGSTOP)
    try:
        graph.spin(2)
    finally:
        node.send_signal(signal.SIGCONT)
    drive = read_log(path, load_vehicle("semi")).drive
    assert assert_agrees(graph, states, "semi", drive).max() < 0.01


def test_a_bag_through_the_player_agrees_with_the_offline_replay(graph, tmp_path):
    _, drive = stamped_bag(tmp_path / "a")
    run = plan(tmp_path / "a", signals=STEERING, steering_ratio="16", player="ntrailer", rate="2")
    states = start(graph, run.nodes)
    graph.ntrailer(*run.command[1:])
    assert_agrees(graph, states, CAR, drive)


@pytest.mark.parametrize("sign", [1, -1])
def test_calibrated_delays_count_as_in_the_offline_replay(graph, tmp_path, sign):
    delays = {name: sign * delay for name, delay in MIXED.items()}
    vehicle, drive, file = with_delays(**delays), late_log(5, **delays), tmp_path / "late.yaml"
    file.write_text(yaml.safe_dump({"vehicle": vehicle.to_dict()}, sort_keys=False))
    graph.start("kinematics_node", vehicle_file=file, use_sim_time=True)
    states = start(graph, [])
    path = write_csv(tmp_path / "a.csv", t=drive.t, **drive.signals)
    graph.ntrailer("play", path, "--rate=2", "--wait=60")
    assert_agrees(graph, states, file, drive, 0.005, partial(replayed, vehicle, drive))


def unstamped_bag(path):
    """A tricycle's wheel, which rolls at the bag's start and at its end."""
    t, _, steering = winding(2, 10)
    records = number_records("/front", t, 2 + 0 * t) + number_records(
        "/steering", t, 0.3 + steering
    )
    write_bag(path, records)
    log = read_log(path, load_vehicle(CAR), mapping("car.front.speed=/front"))
    return sorted(records, key=lambda record: record[1]), log.drive


BAGS = [
    (stamped_bag, {"signals": STEERING, "steering_ratio": "16"}),
    (unstamped_bag, {"signals": "car.front.speed=/front"}),
]


@pytest.mark.parametrize(("bag", "arguments"), BAGS)
def test_a_bags_own_messages_through_the_mapping_agree_with_the_offline_replay(
    graph, tmp_path, bag, arguments
):
    """The probe publishes what the `ros2 bag play` command line asks for, once it is resumed."""
    records, drive = bag(tmp_path / "a")
    run = plan(tmp_path / "a", player="ros2", **arguments)
    states, rows, resumed = start(graph, run.nodes), graph.listen(DriveMessage, "drive"), []
    remaps = dict(rule.split(":=") for rule in run.command[run.command.index("--remap") + 1 :])
    kinds = {topic: interface_class(item.__msgtype__) for topic, _, item in records}
    out = {topic: graph.publisher(kind, remaps[topic]) for topic, kind in kinds.items()}
    clock = graph.publisher(Clock, "/clock", subscribers=2)
    graph.node.create_service(Empty, RESUME, lambda _, response: resumed.append(1) or response)

    def tick(seconds):
        clock.publish(Clock(clock=Time(seconds=seconds).to_msg()))

    def keep_up(seconds):
        return rows and min(stamp_of(rows[-1]), stamp_of(states[-1])) > seconds - 0.4

    graph.wait(lambda: resumed and states, "the call to resume", each=lambda: tick(records[0][1]))
    for topic, time, item in records:
        tick(time)
        data = bytes(known_types().serialize_cdr(item, item.__msgtype__))
        out[topic].publish(deserialize_message(data, kinds[topic]))
        graph.spin(0.01)
        if time > records[0][1] + 0.5:
            graph.wait(partial(keep_up, time), "the nodes", each=partial(tick, time))
    tick(records[-1][1] + 0.1)  # its clock runs on until it has shut down
    graph.wait(lambda: states and stamp_of(states[-1]) > drive.t[-1] + 0.2, "a state after the end")
    del states[: max((i for i, s in enumerate(states) if not s.distance), default=0)]
    assert_agrees(graph, states, CAR, drive)


def test_play_asks_the_node_for_its_vehicle_and_repeats_sparse_rows(graph, tmp_path):
    description = load_vehicle(REFERENCE / "exotic" / "vehicle.yaml").to_dict()
    description["units"]["steered"]["front_hitch"]["calibrated"] = True  # a boolean parameter
    vehicle = tmp_path / "vehicle.yaml"
    vehicle.write_text(yaml.safe_dump({"vehicle": description}))
    signals = {"speed": [2.0, 1, 0], "carrier.front.steering_rate": [0.1, -0.05, 0]}
    signals = {name: np.array(values) for name, values in signals.items()}
    drive = Drive(
        np.array([0.0, 2, 4]), signals | {"steered.main.steering_angle": np.full(3, 0.05)}
    )
    graph.start("kinematics_node", vehicle_file=vehicle, use_sim_time=True)  # with its time-out
    states = start(graph, [])
    path = write_csv(tmp_path / "a.csv", t=drive.t, **drive.signals)
    player = graph.ntrailer("play", path, "--rate=2", "--wait=60")
    assert_agrees(graph, states, vehicle, drive)
    graph.wait(lambda: player.popen.poll() is not None, "the player's end")
    assert player.popen.returncode == 0 and "Played 4.0 s" in player.output


def test_plain_topics_and_a_stop_on_ctrl_c(graph, tmp_path):
    path = write_csv(tmp_path / "a.csv", t=[0, 100], speed=[2, 2], steering_angle=[0.1, 0.3])
    seen = [graph.listen(Float64, f"/a/{t}") for t in ("speed", "steering_rate", "steering_angle")]
    player = graph.ntrailer("play", path, "--plain", "--namespace=a", "--wait=60")
    graph.wait(lambda: all(seen) and len(seen[1]) > 10, "steering rates")
    assert [topic[0].data for topic in seen] == pytest.approx([2, 0.002, 0.1])
    player.popen.send_signal(signal.SIGINT)
    graph.wait(lambda: seen[0][-1].data == 0, "a zero speed")
    assert player.finish() == 0 and "Traceback" not in player.output


def test_a_hitch_sensor_holds_the_trailer_in_reverse_and_its_drop_out_is_reported(graph):
    signals = ["speed=v,unit=km/h", "steering_angle=s", "first.articulation=encoder,scale=-1"]
    graph.start("mapping_node", vehicle_file=CAR, signals=signals)
    graph.start("kinematics_node", vehicle_file=CAR)
    states, rows = graph.listen(VehicleState, "vehicle_state"), graph.listen(DriveMessage, "drive")
    out = {topic: graph.publisher(Float64, topic) for topic in ("v", "s", "encoder")}

    def send(**values):
        for topic, value in ({"v": -3.6, "s": 0.0} | values).items():
            out[topic].publish(Float64(data=value))

    graph.wait(lambda: rows and rows[-1].speed == -1, "a drive without the sensor", each=send)
    status = graph.diagnostic("mapping_node: signals", DiagnosticStatus.WARN, send)
    assert "Nothing heard on /encoder" in status.message
    graph.diagnostic("hitch sensor first", DiagnosticStatus.OK, lambda: send(encoder=-0.2))
    goal = states[-1].distance + 1.5  # over which the model alone would reach 0.3 rad

    def held():
        return states[-1].distance > goal and abs(states[-1].articulations[0] - 0.2) < 0.015

    graph.wait(held, "the measured angle", each=lambda: send(encoder=-0.2))
    assert (
        "carries on" in graph.diagnostic("hitch sensor first", DiagnosticStatus.WARN, send).message
    )
    graph.wait(lambda: states[-1].articulations[0] > 0.25, "the model to carry on", each=send)


def test_what_the_launch_file_would_start(tmp_path):
    stamped_bag(tmp_path / "a")
    command = plan(tmp_path / "a", player="ros2", rate="2").command
    assert command[:4] == ["ros2", "bag", "play", str(tmp_path / "a")]
    assert command[-3:] == ["--remap", "/odom:=/recorded/odom", "/joints:=/recorded/joints"]
    assert plan(REFERENCE / "semi" / "drive.csv").command[:2] == ["ntrailer", "play"]
    for values in ({"rate": "0"}, {"player": "vlc"}, {"signals": "speed=/no"}, {"signals": "'"}):
        with pytest.raises(NtrailerError):
            plan(tmp_path / "a", **values)


def test_the_launch_file_replays_a_drive(graph):
    pytest.importorskip("launch_ros", reason="launch_ros is not installed")
    if not shutil.which("ros2"):
        pytest.skip("there is no ros2 command")
    path, states = REFERENCE / "semi" / "drive.csv", graph.listen(VehicleState, "vehicle_state")
    arguments = f"bag:={path}", "vehicle:=semi", "rate:=5", "rviz:=false"
    graph.run("ros2", "launch", "ntrailer_ros", "replay.launch.py", *arguments)
    assert_agrees(graph, states, "semi", read_log(path, load_vehicle("semi")).drive)
