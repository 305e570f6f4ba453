"""Beside a real robot: Nav2's map server, AMCL, navigator and waypoint follower, and our nodes."""

from typing import Any

from ntrailer_ros.common.options import Option
from ntrailer_ros.jobs.options import STEER_TRAILERS, VEHICLE
from ntrailer_ros.ros.parameters import ROBOT_BASE_FRAME, ROBOT_COMMAND, ROBOT_SCANS, ROBOT_TF
from ntrailer_ros.ros.starting.graph import NodeSpec
from ntrailer_ros.ros.starting.launching import launch_description
from ntrailer_ros.ros.starting.nav2 import nav2_robot_nodes


def generate_launch_description() -> Any:
    arguments = (
        VEHICLE.as_parameter(),
        Option("map", "", "A map's YAML file, or 'topic' for the robot's own map.", required=True),
        Option("start", "", "The base frame's pose as 'X Y YAW'.", unset="wait for initialpose"),
        Option("collision_monitor", False, "Send the commands through Nav2's collision monitor."),
        *(ROBOT_BASE_FRAME, ROBOT_COMMAND, STEER_TRAILERS, ROBOT_SCANS, ROBOT_TF),
    )
    return launch_description(arguments, _nodes, usual_tf="namespaced")


def _nodes(common: dict[str, Any], values: dict[str, Any]) -> list[NodeSpec]:
    start = values["start"].strip("[] ").replace(",", " ").split()
    names = "command", "collision_monitor", "steer_trailers", "scan_topics"
    return nav2_robot_nodes(
        common,
        values["map"],
        start=start and Option("start", [0.0] * 3, "X Y YAW.").convert(start),
        **{name: values[name] for name in names},
    )
