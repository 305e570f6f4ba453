"""Which nodes make up a run. The launch files and the one-process commands both start these.

This module imports no ROS, so arguments can be checked before anything starts.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

from ntrailer_ros.common.errors import NtrailerError, quoted
from ntrailer_ros.simulation.scenarios import find_scenario
from ntrailer_ros.vehicle.reading import load_vehicle, vehicle_path

DEFAULT_VEHICLE = "semi"
DEFAULT_SCENARIO = "intersection"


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
        "vehicle_file": str(vehicle_path(vehicle).resolve()),
        "use_sim_time": use_sim_time,
    }
    return parameters | ({"frame_prefix": f"{namespace}/"} if namespace else {})


def vehicle_nodes(common: dict[str, Any], **kinematics: Any) -> list[NodeSpec]:
    """The vehicle itself. `kinematics` are further parameters for kinematics_node."""
    return [
        NodeSpec("kinematics_node", common | kinematics),
        NodeSpec("ackermann_node", common),
        NodeSpec("shape_node", common),
    ]


def sim_nodes(common: dict[str, Any], scenario: str) -> list[NodeSpec]:
    nodes = [*vehicle_nodes(common), NodeSpec("path_check_node", common)]
    if scenario.strip().lower() != "none":
        find_scenario(scenario)
        nodes.append(NodeSpec("scenario_node", common | {"scenario": scenario}))
    return nodes
