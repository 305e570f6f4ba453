"""The robot pages, done in a reader's order in one folder, beside the stand-in with a laser.

This needs neither `ros2` nor Nav2. The probe does what `ros2 topic`, `service` and `action` would,
and `ntrailer` runs a launch file's nodes. For Nav2's servers, it checks the list that would start.
"""

import re
import shlex
import subprocess
import sys
import time
from importlib import import_module

import pytest
import yaml

from harness.files import ROOT
from support.ros import LATCHED, Graph

pytest.importorskip("nav2_msgs")

from geometry_msgs.msg import PoseStamped, Twist, TwistStamped
from nav2_msgs.action import NavigateToPose
from nav_msgs.msg import Odometry
from rclpy.action import ActionClient
from rclpy.qos import qos_profile_sensor_data

from harness.laser_robot import LaserDriver, write_files
from harness.stand_in.warehouse import HALLS, WarehouseRobot
from ntrailer_ros import load_vehicle
from ntrailer_ros.msg import PlanStatus
from ntrailer_ros.ros.starting.graph import beside_robot, common_parameters
from ntrailer_ros.ros.starting.nav2 import nav2_robot_nodes
from support.nav2 import Call, pose_stamped

ORDER = "robot", "laser", "navigation", "docking"
PAGES = {name: (ROOT / f"docs/{name}.md").read_text() for name in ORDER}
NTRAILER = f'ntrailer() {{ {sys.executable} -m ntrailer_ros.cli.main "$@"; }}\n'


def filled(message, values):
    """As `ros2` reads YAML into a message. Each list in the pages is of poses or of numbers."""
    for name, value in values.items():
        field = getattr(message, name)
        if isinstance(value, dict):
            filled(field, value)
        elif isinstance(value, list):
            items = [filled(PoseStamped(), v) if isinstance(v, dict) else v for v in value]
            setattr(message, name, items)
        else:
            setattr(message, name, type(field)(value))
    return message


def interface(name):
    module, _, kind = name.rpartition("/")
    return getattr(import_module(module.replace("/", ".")), kind)


def flags_for(arguments):
    """Launch arguments as the flags of `ntrailer`."""
    rules = [word for rule in arguments.pop("remap", "").split() for word in ("-r", rule)]
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in arguments.items()]
    return [*flags, "--ros-args", "-p", "time_limit:=100.0", *rules]


class Reader:
    """Each method does one kind of command."""

    def __init__(self, graph):
        self.graph, self.process = graph, None
        self.statuses = graph.listen(PlanStatus, "plan_status", LATCHED)
        self.driver = LaserDriver(graph.node, WarehouseRobot(HALLS["tug"]))
        self.is_simulated, self._step_due = False, 0.0

    def do(self, words):
        match words:
            case ["ros2", "launch", "ntrailer_ros", file, *arguments]:
                self.launch(file, dict(each.split(":=", 1) for each in arguments))
            case ["ros2", "topic", "echo", topic]:
                self.echo(topic)
            case ["ros2", "topic", "pub", "--once", "goal_pose", kind, text]:
                goal = filled(interface(kind)(), yaml.safe_load(text))
                self.graph.publisher(type(goal), "goal_pose").publish(goal)
                self.wait_for_driving()
            case ["ros2", "service", "call", service, kind, text]:
                fields = yaml.safe_load(text)
                assert self.graph.call(interface(kind), service, self.step, **fields).success
            case ["ros2", "action", "send_goal", "follow_waypoints", _, text]:
                for pose in yaml.safe_load(text)["poses"]:  # as Nav2's waypoint follower does
                    self.send_goal("navigate_to_pose", NavigateToPose, {"pose": pose})
            case ["ros2", "action", "send_goal", action, kind, text]:
                self.send_goal(action, interface(kind), yaml.safe_load(text))
            case _:
                pytest.fail(f"Teach this test to run {words}.")

    def launch(self, file, arguments):
        if self.process:
            assert self.process.interrupt() == 0
        if file == "nav2.launch.py":
            common = beside_robot(common_parameters(arguments["vehicle"]), "base_link")
            start = [float(number) for number in arguments.pop("start").split()]
            assert start == pytest.approx([2.8, 4.2, 0.0])  # where the stand-in is
            nav2_robot_nodes(common, arguments["map"], "twist", start)
        self.is_simulated = file in ("plan.launch.py", "sim.launch.py")
        command = ["sim"] if self.is_simulated else ["robot", "--use-sim-time"]
        self.process = self.graph.ntrailer(*command, *flags_for(arguments))
        self.graph.wait(self.shows_a_state, "the status line", each=self.step)

    def shows_a_state(self):
        assert self.process.popen.poll() is None
        return ("m/s" if self.is_simulated else "(laser)") in self.process.output

    def step(self):
        """The robot's clock runs only while a command needs it, which saves most of the time."""
        if time.monotonic() > self._step_due and self.driver.scans.get_subscription_count():
            self._step_due = time.monotonic() + 0.2
            self.driver.step(0.1)

    def echo(self, topic):
        (kind,) = dict(self.graph.node.get_topic_names_and_types())[f"/{topic}"]
        heard = self.graph.listen(interface(kind), topic)
        self.graph.wait(lambda: heard, topic, each=self.step)

    def send_goal(self, action, kind, fields):
        client = ActionClient(self.graph.node, kind, action)
        self.graph.wait(client.server_is_ready)
        self.statuses.clear()
        call = Call(self.graph, client, filled(kind.Goal(), fields))
        self.wait_for_driving()
        call.handle.cancel_goal_async()
        self.graph.wait(call.done)

    def wait_for_driving(self):
        def outcome():
            return [s for s in self.statuses if s.status not in ("idle", "planning", "cancelled")]

        first = self.graph.wait(outcome, "a plan", each=self.step)[0]
        assert first.status == "driving", first.message


def test_every_file_and_command_works_in_order(graph, tmp_path, monkeypatch):
    write_files(HALLS["tug"], tmp_path)
    true_vehicle = load_vehicle(tmp_path / "tug.yaml")
    (tmp_path / "tug.yaml").unlink()
    (tmp_path / "map.yaml").rename(tmp_path / "hall.yaml")
    monkeypatch.chdir(tmp_path)
    reader = Reader(graph)
    for language, block in re.findall(r"(?ms)^```(\w*)\n(.*?)^```", "".join(PAGES.values())):
        assert language in ("bash", "console", "text")
        if language == "bash":
            subprocess.run(["bash", "-ec", NTRAILER + block], check=True)
        for command in re.findall(r"(?m)^ros2 .*(?:\n .*)*", block):
            reader.do(shlex.split(command.replace("\\\n", " ")))
    for shown, true in zip(load_vehicle("tug.yaml").units, true_vehicle.units, strict=True):
        for side in ("rear", "front", "width"):
            assert getattr(shown.body, side) == pytest.approx(getattr(true.body, side))


# From the source of ros2_controllers 2.54 (Humble), 4.42 (Jazzy) and 5.17 (Kilted), in the order of
# the page's rows: the command's type and topic, and the odometry's topic.
CONTROLLERS = [
    ("trailer_robot", TwistStamped, "cmd_vel", "odom"),
    ("semi", TwistStamped, "reference", "odometry"),
    ("semi", Twist, "reference_unstamped", "odometry"),
]


@pytest.mark.parametrize("row", range(len(CONTROLLERS)))
def test_each_row_for_ros2_control_reaches_its_controller(row):
    rows = re.findall(r"\| `(command:=.*)` \|", PAGES["navigation"])
    assert len(rows) == len(CONTROLLERS)
    (vehicle, kind, command, odometry), text = CONTROLLERS[row], rows[row].replace("NAME", "base")
    arguments = dict(each.split(":=", 1) for each in shlex.split(text))
    with Graph() as graph:
        graph.ntrailer("robot", f"--vehicle={vehicle}", "--map=yard", *flags_for(arguments))
        commands = graph.listen(kind, f"base/{command}", qos_profile_sensor_data)
        poses, pose = graph.publisher(Odometry, f"base/{odometry}"), Odometry()
        pose.header.frame_id, pose.child_frame_id = "odom", "base_link"

        def stand():
            pose.header.stamp = graph.node.get_clock().now().to_msg()
            poses.publish(pose)

        graph.wait(lambda: graph.node.count_subscribers("goal_pose"), each=stand)
        assert graph.couple(1).success
        graph.spin(1.0, each=stand)
        goals, statuses = (
            graph.publisher(PoseStamped, "goal_pose"),
            graph.listen(PlanStatus, "plan_status", LATCHED),
        )

        def is_driven():
            """A planner that learns of the unhitching only after the goal cancels it."""
            if statuses and statuses.pop(0).status in ("idle", "cancelled"):
                goals.publish(pose_stamped((4, 0, 0)))
            return any(getattr(c, "twist", c).linear.x > 0 for c in commands)

        graph.wait(is_driven, each=stand)
    if kind is TwistStamped:  # a controller drops a command whose stamp is old
        assert abs(commands[-1].header.stamp.sec - pose.header.stamp.sec) <= 1
