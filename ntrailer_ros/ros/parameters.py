"""The options that nodes, launch files and commands share. This module imports no ROS."""

from collections.abc import Iterable, Mapping
from typing import Any

from ntrailer_ros.common.options import Option
from ntrailer_ros.vehicle.types import Vehicle
from ntrailer_ros.viewer.address import LOOPBACK

YARD = "yard"  # the package's own map, and on the page a scenario that waits for goals on it

# Of every run.
NAMESPACE = Option("namespace", "", "For the nodes and topics, and the prefix of the frames.")
USE_SIM_TIME = Option("use_sim_time", False, "Follow /clock, as a bag's player sends it.")
VIEW_ADDRESS = Option(
    "view_address", LOOPBACK, "The page's IP address. Any but this machine's own lets others in."
)

# Of a run beside a robot.
ROBOT_BASE_FRAME = Option(
    "base_frame", "base_link", "The robot's frame that its odometry is of, fixed to the tractor."
)
ROBOT_TF = Option(
    "tf",
    "auto",
    "In a namespace: prefixed frames on the shared /tf, or plain ones on its own tf, as in Nav2.",
    choices=("auto", "shared", "namespaced"),
)
ROBOT_MAP = Option(
    "map", "none", "To plan and drive: a map's YAML file, or 'topic' for the robot's own map."
)
ROBOT_SCANS = Option(
    "scan_topics", "", "The lasers' topics, with spaces between, or none.", unset="scan"
)
ROBOT_COMMAND = Option(
    "command",
    "twist",
    "What the planner sends: twist or twist_stamped on cmd_vel, or ackermann.",
    choices=("twist", "twist_stamped", "ackermann"),
)

# Of every node.
VEHICLE_SETTINGS = (
    Option("vehicle_file", "", "A vehicle file or preset, in place of the `vehicle.*` parameters."),
    Option("frame_prefix", "", "Put before every frame's name, such as `truck1/`."),
    Option("odom_frame", "", "The fixed frame's whole name. Empty means the prefix and `odom`."),
    Option("base_frame", "", "Beside a robot, its base frame's whole name. Empty in simulation."),
    Option(
        "base_pose", [0.0, 0.0, 0.0], "That frame's x, y and yaw in the file's tractor coordinates."
    ),
)


def converted(options: Iterable[Option], given: Mapping[str, Any]) -> dict[str, Any]:
    """Each option's checked value, from ROS parameters or launch arguments, or else its default."""
    return {each.name: each.convert(given.get(each.name, each.default)) for each in options}


def base_frame_name(vehicle: Vehicle, prefix: str, given: str, beside_robot: bool) -> str:
    """The tractor's TF frame. Beside a robot, `base_link` stands for its link in the URDF."""
    link, default = vehicle.units[0].link, f"{prefix}base_link"
    if beside_robot and link and given in ("", default):
        return prefix + link.name
    return given.lstrip("/") or default
