"""A simulated vehicle that Nav2's own planner and controller drive, with the path check."""

from dataclasses import replace
from typing import Any

from ntrailer_ros.common.errors import NtrailerError
from ntrailer_ros.common.options import Option
from ntrailer_ros.common.resources import share
from ntrailer_ros.ros.parameters import YARD
from ntrailer_ros.ros.starting.graph import NodeSpec, map_node, sim_nodes
from ntrailer_ros.ros.starting.launching import launch_description
from ntrailer_ros.ros.starting.nav2 import nav2_servers


def generate_launch_description() -> Any:
    semi = str(share("config") / "nav2" / "semi.yaml")
    arguments = (
        Option("map", YARD, "A map's YAML file, or 'yard'."),
        Option("params_file", semi, "Nav2's parameters for the vehicle."),
    )
    return launch_description(arguments, _nodes)


def _nodes(common: dict[str, Any], values: dict[str, Any]) -> list[NodeSpec]:
    if values["namespace"]:
        raise NtrailerError("Nav2's parameters here are for no namespace. Leave it out.")
    servers = {"planner_server": {}, "controller_server": {}, "bt_navigator": {}}
    bent = (("/local_costmap/footprint", "/footprint"),)
    nav2 = [
        replace(node, remappings=bent) for node in nav2_servers(servers, common["use_sim_time"])
    ]
    return [*sim_nodes(common, "none"), map_node(common, values["map"]), *nav2]
