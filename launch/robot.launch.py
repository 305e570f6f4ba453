"""Beside a real robot: its trailers follow its own odometry, and with a map it can be driven."""

from typing import Any

from ntrailer_ros.jobs.options import STEER_TRAILERS, VEHICLE
from ntrailer_ros.ros.parameters import (
    ROBOT_BASE_FRAME,
    ROBOT_COMMAND,
    ROBOT_MAP,
    ROBOT_SCANS,
    ROBOT_TF,
)
from ntrailer_ros.ros.starting.graph import NodeSpec, robot_nodes
from ntrailer_ros.ros.starting.launching import launch_description


def generate_launch_description() -> Any:
    arguments = VEHICLE.as_parameter(), ROBOT_BASE_FRAME, ROBOT_MAP, ROBOT_COMMAND, STEER_TRAILERS
    return launch_description((*arguments, ROBOT_SCANS, ROBOT_TF), _nodes)


def _nodes(common: dict[str, Any], values: dict[str, Any]) -> list[NodeSpec]:
    names = "map", "command", "steer_trailers", "scan_topics"
    return robot_nodes(common, *(values[name] for name in names))
