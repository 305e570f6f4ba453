"""Which nodes make up a run. The launch files and the one-process commands both start these.

This module imports no ROS, so arguments can be checked before anything starts.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

from ntrailer_ros.common.errors import NtrailerError, quoted
from ntrailer_ros.ros.parameters import Setting
from ntrailer_ros.simulation.scenarios import find_scenario
from ntrailer_ros.vehicle.reading import absolute_name, load_vehicle

DEFAULT_VEHICLE = "semi"
DEFAULT_SCENARIO = "intersection"
COMMANDS = ("twist", "twist_stamped", "ackermann")
HELP = {
    "base_frame": "The robot's frame that its odometry is of, fixed to the tractor.",
    "map": "To plan and drive: a map's YAML file, or 'topic' for the robot's own map.",
    "command": "What the planner sends: twist or twist_stamped on cmd_vel, or ackermann.",
    "tyres": "Move by the tyre model, which needs masses.",
    "steer_trailers": "Steer the commanded trailer axles along the tractor's path.",
}


@dataclass(frozen=True)
class NodeSpec:
    """`executable` is also the node's name, and a module of this package with a `NODE` class."""

    executable: str
    parameters: dict[str, Any]


def common_parameters(
    vehicle: str, namespace: str = "", use_sim_time: bool = False
) -> dict[str, Any]:
    """What every node of a run gets. A namespace is also the frame prefix."""
    load_vehicle(vehicle)  # one clear error here, instead of one from each node
    namespace = namespace.strip("/")
    if namespace and not re.fullmatch(r"[A-Za-z_]\w*(/[A-Za-z_]\w*)*", namespace, re.ASCII):
        raise NtrailerError(
            f"{quoted(namespace)} is no ROS namespace. Use letters, digits and underscores, "
            "starting with a letter."
        )
    parameters = {
        "vehicle_file": absolute_name(vehicle),
        "use_sim_time": use_sim_time,
    }
    return parameters | ({"frame_prefix": f"{namespace}/"} if namespace else {})


def vehicle_nodes(common: dict[str, Any], **kinematics: Any) -> list[NodeSpec]:
    """The vehicle itself. `kinematics` are further parameters for kinematics_node."""
    return [NodeSpec("kinematics_node", common | kinematics), *_followers(common)]


def sim_nodes(
    common: dict[str, Any], scenario: str, tyres: bool = False, steer_trailers: bool = False
) -> list[NodeSpec]:
    # A flag that is not given does not override the vehicle file.
    nodes = vehicle_nodes(common, **({"tyres": True} if tyres else {}))
    nodes += [NodeSpec("path_check_node", common), *_steering(common, steer_trailers)]
    if scenario.strip().lower() != "none":
        find_scenario(scenario)
        nodes.append(NodeSpec("scenario_node", common | {"scenario": scenario}))
    return nodes


def beside_robot(common: dict[str, Any], base_frame: str) -> dict[str, Any]:
    """`common` for a run beside a robot. A frame's name without a slash gets the prefix."""
    if not re.fullmatch(r"\S*[^\s/]", base_frame):
        raise NtrailerError(f"{quoted(base_frame)} is no frame. Name the robot's base frame.")
    prefix = "" if "/" in base_frame else common.get("frame_prefix", "")
    return common | {"base_frame": prefix + base_frame}


def robot_nodes(
    common: dict[str, Any], map_name: str, command: str, steer_trailers: bool = False
) -> list[NodeSpec]:
    """Without a map there is no planner, which would compete with a robot's own for its goals."""
    Setting("command", "", "", choices=COMMANDS).convert(command)
    nodes = [NodeSpec("robot_node", common), *_followers(common)]
    nodes += [NodeSpec("path_check_node", common), *_steering(common, steer_trailers)]
    word = map_name.strip().lower()
    if word not in ("", "none", "topic"):
        from ntrailer_ros.planning.maps.map_file import read_map

        file = read_map(map_name).paths[0]  # one clear error before anything starts
        own = {"map_file": str(file.resolve()), "publish_map_tf": False}
        nodes.append(NodeSpec("map_node", common | own))
    if word not in ("", "none"):
        nodes.append(NodeSpec("planner_node", common | {"command": command}))
    return nodes


def _followers(common: dict[str, Any]) -> list[NodeSpec]:
    return [NodeSpec("ackermann_node", common), NodeSpec("shape_node", common)]


def _steering(common: dict[str, Any], wanted: bool) -> list[NodeSpec]:
    return [NodeSpec("trailer_steering_node", common)] if wanted else []
