"""The nodes of a run with Nav2's stock servers. This module imports no ROS."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import yaml

from ntrailer_ros.common.errors import NtrailerError
from ntrailer_ros.common.resources import share
from ntrailer_ros.planning.maps.map_file import read_map
from ntrailer_ros.ros.parameters import base_frame_name
from ntrailer_ros.ros.starting.graph import NodeSpec, robot_nodes
from ntrailer_ros.vehicle.reading import load_vehicle, read_parameters, vehicle_path

_MANAGER = "lifecycle_manager_navigation"  # the name that RViz's panel looks for


def nav2_robot_nodes(
    common: dict[str, Any],
    map_name: str,
    command: str,
    start: Sequence[float] = (),
    collision_monitor: bool = False,
    **more: Any,
) -> list[NodeSpec]:
    """The `robot_nodes`, to which `more` goes, with Nav2 around them.

    `start` is the base frame's x, y and yaw on the map. Without it AMCL waits for `initialpose`.
    """
    robot, *others, planner = robot_nodes(common, "topic", command, **more)
    file, prefix = common["vehicle_file"], common.get("frame_prefix", "")
    given = read_parameters(vehicle_path(file), robot.executable) | robot.parameters
    base = base_frame_name(load_vehicle(file), prefix, common["base_frame"], beside_robot=True)
    frames = {"base_frame_id": base, "odom_frame_id": given.get("odom_frame") or f"{prefix}odom"}
    if not (scans := [f"{each}_filtered" for each in given.get("scan_topics", ["scan"]) if each]):
        raise NtrailerError("AMCL needs a laser. Name one in scan_topics, or use robot.launch.py.")

    servers: dict[str, dict[str, Any]] = {}
    if map_name.strip().lower() != "topic":
        servers["map_server"] = {"yaml_filename": str(read_map(map_name).paths[0].resolve())}
    servers["amcl"] = frames | {"scan_topic": scans[0]}
    if start:
        pose = dict(zip(("x", "y", "yaw"), start, strict=True))
        servers["amcl"] |= {"set_initial_pose": True, "initial_pose": pose}
    if collision_monitor:
        if command == "ackermann":
            raise NtrailerError("The collision monitor takes only twists. Use 'command:=twist'.")
        sources = {f"scan{k}": {"type": "scan", "topic": topic} for k, topic in enumerate(scans)}
        stamped = {"enable_stamped_cmd_vel": command == "twist_stamped"}
        listed = {"observation_sources": list(sources)}
        servers["collision_monitor"] = frames | stamped | listed | sources
        planner = replace(planner, remappings=(("cmd_vel", "cmd_vel_nav"),))
    servers |= {"bt_navigator": {"robot_base_frame": base}, "waypoint_follower": {}}
    planner.parameters["nav2_nodes"] = [*servers, _MANAGER]
    return [robot, *others, planner, *nav2_servers(servers, common["use_sim_time"])]


def nav2_servers(servers: dict[str, dict[str, Any]], use_sim_time: bool) -> list[NodeSpec]:
    """Nav2's servers by name, with these parameters over ours, and their lifecycle manager."""
    folder = share("config") / "nav2"
    ours = yaml.safe_load((folder / "nav2.yaml").read_text())
    # A tree may only name the ports that its release has, and those for errors came one by one.
    distro = os.environ.get("ROS_DISTRO", "jazzy")
    trees = folder / (distro if distro == "humble" else "jazzy" if distro < "kilted" else "kilted")
    ours["bt_navigator"]["ros__parameters"] |= {
        f"default_nav_{kind}_bt_xml": str(trees / f"navigate_{kind}.xml")
        for kind in ("to_pose", "through_poses")
    }
    nodes = []
    for name, given in (servers | {_MANAGER: {"node_names": list(servers)}}).items():
        parameters = ours.get(name, {}).get("ros__parameters", {}) | given
        executable = "lifecycle_manager" if name == _MANAGER else name
        package = "nav2_" + (name if name == "map_server" else executable.removesuffix("_server"))
        nodes.append(
            NodeSpec(executable, parameters | {"use_sim_time": use_sim_time}, package, name)
        )
    return nodes
