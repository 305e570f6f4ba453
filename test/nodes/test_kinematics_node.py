"""kinematics_node as a process of its own, over DDS."""

import math
import signal
import time
from functools import partial
from itertools import count

import numpy as np
import pytest

from harness.files import REFERENCE, read_columns
from support.ros import LATCHED, clock_at, frames_in, stamp_of, stamped
from support.vehicles import model_of

# isort: split
from ackermann_msgs.msg import AckermannDriveStamped
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseArray, PoseStamped, PoseWithCovarianceStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Float32, Float64
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage

from ntrailer_ros.msg import Drive, HitchEstimate, VehicleState

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR


def start(graph, *arguments, **parameters):
    """The node, and the list of its states."""
    if not arguments:
        parameters.setdefault("vehicle_file", "semi")
    process = graph.start("kinematics_node", *arguments, **parameters)
    states = graph.listen(VehicleState, "vehicle_state")
    if not parameters.get("use_sim_time"):
        graph.wait(lambda: states, "the first state")
    return process, states


def clock_of(graph, states):
    """A function that sets the simulated time, and returns the state that follows."""
    clock = graph.node.create_publisher(Clock, "/clock", qos_profile_sensor_data)

    def tick(seconds):
        graph.wait(
            lambda: states and 0 <= stamp_of(states[-1]) - round(seconds * 1e9) < 1e9,
            f"the state at {seconds} s",
            each=lambda: clock.publish(clock_at(seconds)),
        )
        return states[-1]

    return tick


def heard(graph, topic):
    """A publisher of a plain topic that has got through, so that its messages keep their times."""
    publisher = graph.publisher(Float64, topic)
    graph.diagnostic("inputs", WARN, each=lambda: publisher.publish(Float64(data=math.nan)))
    return publisher


def test_plain_topics_move_it_and_every_output_agrees(graph):
    process, states = start(graph, "--params-file", REFERENCE / "semi" / "vehicle.yaml")
    kinds = {
        "/tf": TFMessage,
        "odom": Odometry,
        "trailer/pose": PoseStamped,
        "unit_poses": PoseArray,
        "joint_states": JointState,
    }
    outputs = [graph.listen(kind, topic) for topic, kind in kinds.items()]
    static = graph.listen(TFMessage, "/tf_static", LATCHED)  # a late subscriber
    graph.wait(lambda: static and all(outputs), "every output")
    speed = graph.publisher(Float64, "speed")
    rate = graph.publisher(Float64, "steering_rate", qos_profile_sensor_data)

    def send():
        speed.publish(Float64(data=5.0))
        rate.publish(Float64(data=0.6))

    graph.wait(lambda: states[-1].state[-1] == 0.7, "the steering's end stop", each=send)
    assert "tractor.front" in graph.diagnostic("limits", WARN, each=send).message
    state = states[-1]

    def at_that_stamp(messages):
        def found():
            return [m for m in messages if stamp_of(getattr(m, "transforms", [m])[0]) == stamp]

        return graph.wait(found, "an output with the state's stamp")[0]

    stamp = stamp_of(state)
    tf, odom, trailer, units, joints = map(at_that_stamp, outputs)
    poses = model_of("semi").poses(state.state)
    assert poses[0, 1] > 0.1 and state.articulations[0] > 0.1
    assert [(t.header.frame_id, t.child_frame_id) for t in tf.transforms[:2]] == [
        ("odom", "base_link"),
        ("base_link", "trailer"),
    ]
    assert frames_in(tf)["trailer"] == pytest.approx(poses[1])
    assert (odom.pose.pose.position.x, odom.pose.pose.position.y) == pytest.approx(poses[0, :2])
    assert (odom.header.frame_id, odom.child_frame_id) == ("odom", "base_link")
    assert odom.twist.twist.angular.z == pytest.approx(state.control[0] * math.tan(0.7) / 3.8)
    assert trailer.pose.position.y == pytest.approx(poses[1, 1]) and units.poses[1] == trailer.pose
    assert joints.position[joints.name.index("trailer_hitch_joint")] == state.articulations[0]
    children = [t.child_frame_id for t in (*tf.transforms, *static[0].transforms)]
    assert len(static) == 1 and len(children) == len(set(children)) == 2 + 10 + 1

    # The publishers have gone silent.
    assert "stale" in graph.diagnostic("inputs", WARN).message
    graph.wait(lambda: states[-1].control[0] == 0, "the stop")
    assert process.interrupt() == 0 and "Traceback" not in process.output


def test_stamped_rates_of_named_axles_reproduce_a_reference_case(graph):
    case = REFERENCE / "exotic"
    _, states = start(graph, "--params-file", case / "vehicle.yaml", use_sim_time=True)
    clock_of(graph, states)(100)
    drive = graph.publisher(Drive, "drive")
    rows, expected = read_columns(case / "drive.csv"), read_columns(case / "expected.csv")
    end, names = 10.0, list(rows)[2:]
    for row in np.flatnonzero(rows["t"] <= end):
        values = [rows[name][row] for name in names]
        message = Drive(speed=rows["speed"][row], names=names, values=values)
        drive.publish(stamped(message, round((100 + rows["t"][row]) * 1e9)))
    graph.wait(lambda: stamp_of(states[-1]) == (100 + end) * 1e9, "the last row")
    model, row = model_of("ref:exotic"), list(expected["t"]).index(end)
    wanted = [expected[f"offset.{part}"][row] for part in ("x", "y", "yaw")]
    assert model.poses(states[-1].state)[-1] == pytest.approx(wanted, abs=1e-5)


def test_twists_of_both_types_and_ackermann_commands(graph):
    _, states = start(graph, command_timeout=0)
    twist = Twist()
    twist.linear.x, twist.angular.z = -1.0, 0.05
    cmd_vel = graph.publisher(Twist, "cmd_vel")
    angle = -math.atan(3.8 * 0.05)
    graph.wait(
        lambda: abs(states[-1].state[-1] - angle) < 1e-9, each=lambda: cmd_vel.publish(twist)
    )
    assert states[-1].yaw_rates[0] == pytest.approx(0.05)
    twist.linear.x, twist.angular.z = 0.0, 1.0
    graph.wait(lambda: states[-1].control[0] == 0, each=lambda: cmd_vel.publish(twist))
    assert states[-1].state[-1] == pytest.approx(angle)

    graph.node.destroy_publisher(cmd_vel)
    cmd_vel = graph.publisher(TwistStamped, "cmd_vel")
    twist.linear.x, twist.angular.z = 1.5, 0.0
    graph.wait(
        lambda: states[-1].control[0] == 1.5,
        each=lambda: cmd_vel.publish(stamped(TwistStamped(twist=twist), time.time_ns())),
    )

    command = AckermannDriveStamped()
    command.drive.speed, command.drive.steering_angle = 2.0, 0.5
    command.drive.steering_angle_velocity = 1 / 64
    ackermann = graph.publisher(AckermannDriveStamped, "ackermann_cmd")
    graph.wait(
        lambda: list(states[-1].control) == [2, 1 / 64], each=lambda: ackermann.publish(command)
    )


def test_nan_is_dropped_and_the_vehicle_can_be_placed(graph):
    process, states = start(
        graph, start_pose=[1, 2, 0], publish_odom_tf=False, frame_prefix="a/", rate=40
    )
    tf = graph.listen(TFMessage, "/tf")
    speed, drive = graph.publisher(Float64, "speed"), graph.publisher(Drive, "drive")
    status = graph.diagnostic("inputs", WARN, each=lambda: speed.publish(Float64(data=math.nan)))
    assert "nan" in status.message
    for bad in (
        Drive(speed=1.0, names=["steer"], values=[1.0]),
        Drive(speed=1.0, names=["yaw_rate"]),
    ):
        drive.publish(bad)
    graph.wait(lambda: tf and "on 'drive'" in process.output)
    assert "on 'speed'" in process.output and list(states[-1].state) == [1, 2, 0, 0, 0]
    assert tf[-1].transforms[0].header.frame_id == "a/base_link"
    assert states[-1].header.frame_id == "a/odom"

    pose = PoseWithCovarianceStamped()
    pose.header.frame_id, pose.pose.pose.position.x = "map", math.nan
    initial = graph.publisher(PoseWithCovarianceStamped, "initialpose")
    initial.publish(pose)
    pose.pose.pose.position.x, pose.pose.pose.orientation.z = 5.0, 1.0
    initial.publish(pose)
    graph.wait(lambda: states[-1].placement != states[0].placement)
    assert states[-1].state == pytest.approx([5, 0, math.pi / 2, math.pi / 2, 0])

    assert graph.call(Trigger, "reset").success
    graph.wait(lambda: list(states[-1].state) == [1, 2, 0, 0, 0])


def test_a_robots_own_odometry_and_a_publisher_that_cannot_be_heard_are_named(graph):
    start(graph, reliable_inputs=True)
    rival = graph.node.create_publisher(Odometry, "odom", 1)
    assert "robot.launch.py" in graph.diagnostic("inputs", WARN).message
    graph.node.destroy_publisher(rival)
    graph.diagnostic("inputs", OK)
    wrong_type = graph.node.create_publisher(Float32, "speed", 1)
    assert "Float32 publisher on '/speed'" in graph.diagnostic("inputs", WARN).message
    graph.node.destroy_publisher(wrong_type)
    graph.diagnostic("inputs", OK)
    graph.node.create_publisher(Drive, "drive", qos_profile_sensor_data)
    assert "best-effort publisher on '/drive'" in graph.diagnostic("inputs", WARN).message


def test_simulated_time_pauses_and_loops(graph):
    process, states = start(graph, use_sim_time=True, command_timeout=0)
    tick, speed = clock_of(graph, states), heard(graph, "speed")
    for _ in range(2):
        assert tick(1000).state[0] == 0
        speed.publish(Float64(data=2.0))  # the clock is paused
        assert tick(1003).state[0] == pytest.approx(6)
    assert states[-1].placement == states[0].placement + 1
    assert "clock went back" in process.output


def test_inputs_that_are_read_after_the_clock_has_stopped_still_show(graph):
    _, states = start(graph, use_sim_time=True)
    clock_of(graph, states)(100)
    drive = graph.publisher(Drive, "drive")
    for milliseconds, speed in ((0, 2.0), (400, 0.0)):
        drive.publish(stamped(Drive(speed=speed), (100_000 + milliseconds) * 10**6))
    graph.wait(lambda: states[-1].distance == pytest.approx(0.8), "the last input")


def test_plain_rates_keep_their_times_when_they_come_faster_than_it_reads(graph):
    _, states = start(graph, use_sim_time=True)
    clock, rate = graph.publisher(Clock, "/clock"), heard(graph, "steering_rate")

    def send(seconds, value):
        clock.publish(clock_at(seconds))
        rate.publish(Float64(data=value))

    graph.wait(lambda: states, "the first state", each=lambda: send(100, 0.0))
    for step, value in enumerate([0.5, 0.0, -0.2, 0.0, 0.4, 0.0]):
        send(100 + step / 10, value)
    graph.wait(lambda: stamp_of(states[-1]) == 101e9, each=lambda: send(101, 0.0))
    assert states[-1].state[-1] == pytest.approx((0.5 - 0.2 + 0.4) / 10)


def test_a_hitch_sensor_corrects_the_trailer_and_its_loss_is_reported(graph):
    _, states = start(graph)
    sensor = graph.publisher(JointState, "hitch_angles")
    measure = partial(sensor.publish, JointState(name=["trailer"], position=[0.3]))
    graph.diagnostic("hitch sensor trailer", OK, each=measure)
    graph.wait(lambda: states[-1].articulations[0] == pytest.approx(0.3), each=measure)
    assert "carries on" in graph.diagnostic("hitch sensor trailer", WARN).message


def test_a_stalled_node_loses_nothing_and_hears_each_message_once(graph):
    """A best-effort publisher beside a reliable one makes the reliable one heard on two lanes."""
    process, states = start(graph, use_sim_time=True)
    clock, drive = graph.publisher(Clock, "/clock"), graph.publisher(Drive, "drive", 5000)
    lossy = graph.publisher(Drive, "drive", qos_profile_sensor_data)
    graph.wait(lambda: drive.get_subscription_count() == 2, "the second lane")
    graph.wait(lambda: states, "the first state", each=lambda: clock.publish(clock_at(100)))
    process.popen.send_signal(signal.SIGSTOP)
    try:
        for step in range(1001):  # more than DDS can buffer for a reader that is not reliable
            message = Drive(speed=step % 1000 / 1000, names=["steering_rate"], values=[0.0])
            drive.publish(stamped(message, 100 * 10**9 + step * 10**6))
        drive.publish(Drive(speed=math.nan))
    finally:
        process.popen.send_signal(signal.SIGCONT)
    graph.wait(lambda: stamp_of(states[-1]) == 101e9 and "nan" in process.output, "the last input")
    times = count(100, 0.02)  # a state that has been published is not revised
    graph.wait(
        lambda: states[-1].distance == pytest.approx(0.4995, abs=1e-9),
        "every input",
        each=lambda: clock.publish(clock_at(next(times))),
    )
    assert graph.diagnostic("inputs", OK).values[0].value == "1"
    graph.diagnostic("inputs", WARN, each=lambda: lossy.publish(Drive(speed=math.nan)))
    graph.node.destroy_publisher(lossy)
    graph.wait(lambda: drive.get_subscription_count() == 1, "the second lane's end")


def test_time_outs_can_be_set_and_units_unhitched_while_it_runs(graph):
    _, states = start(graph, vehicle_file="double", tyres=True, use_sim_time=True)
    tick = clock_of(graph, states)
    tick(100)
    estimates, tf = graph.listen(HitchEstimate, "hitch_estimate"), graph.listen(TFMessage, "/tf")
    assert "0 to 3600" in graph.set_parameter("kinematics_node", "command_timeout", -1).reason
    assert not graph.set_parameter("kinematics_node", "rate", 10.0).successful
    assert graph.set_parameter("kinematics_node", "command_timeout", 0).successful
    command = Drive(speed=5.0, names=["steering_angle"], values=[0.2])
    graph.publisher(Drive, "drive").publish(stamped(command, 100.1e9))
    graph.wait(lambda: states[-1].control[0] == 5, "the command")
    before = tick(102)
    assert before.distance == pytest.approx(10, rel=0.02) and len(before.state) == 7
    assert graph.wait(lambda: estimates)[-1].lost == [False] * 3

    assert graph.couple(2).success
    after = tick(103)
    graph.wait(lambda: tf and len(frames_in(tf[-1])) == 4, "the shorter TF")
    assert len(after.unit_names) == 2 and after.control[0] == 5 and after.state[-1] == 0.2
    assert after.articulations[0] > before.articulations[0] > 0
    assert after.placement == before.placement + 1
    assert graph.couple(4, [0.0, 0.3]).success
    graph.wait(lambda: states[-1].placement == before.placement + 2, "the longer train")
    assert states[-1].articulations[1:] == pytest.approx([0, 0.3])


def test_a_tricycle_by_its_front_wheel_until_the_articulation_limit_stops_it(graph):
    _, states = start(graph, speed_at="[tractor.front]", command_timeout=0)
    drive = graph.publisher(Drive, "drive")
    drive.publish(Drive(speed=0.01, names=["steering_angle"], values=[0.5]))
    graph.wait(lambda: states[-1].state[-1] == 0.5, "the steering")
    assert states[-1].control[0] == pytest.approx(0.01 * math.cos(0.5))
    drive.publish(Drive(speed=-20.0))
    assert "trailer" in graph.diagnostic("limits", ERROR).message
    graph.wait(lambda: abs(states[-1].articulations[0]) == pytest.approx(1.4, abs=1e-5))


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({}, "No vehicle was given"),
        ({"vehicle_file": "semi", "rate": 0}, "'rate' is 0"),
        ({"vehicle.chain": "[a]", "vehicle.units.a.axels.b.x": 0}, "Did you mean 'axles'"),
    ],
)
def test_bad_parameters_end_it_with_a_message(graph, parameters, words):
    process = graph.start("kinematics_node", **parameters)
    assert process.finish() == 2
    assert words in process.output and "Traceback" not in process.output
