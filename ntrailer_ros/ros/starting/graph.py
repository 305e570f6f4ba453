"""Which nodes make up a run. The launch files and the one-process commands both start these.

This module imports no ROS, so arguments can be checked before anything starts.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

from ntrailer_ros.common.errors import NtrailerError, quoted, require
from ntrailer_ros.common.options import Option
from ntrailer_ros.ros.parameters import YARD
from ntrailer_ros.simulation.scenarios import SCENARIOS, find_scenario, is_none
from ntrailer_ros.vehicle.reading import absolute_name, load_vehicle
from ntrailer_ros.viewer.address import free_port

OUR_PACKAGE = "ntrailer_ros"
SCENARIO = Option("scenario", "intersection", f"One of: {', '.join(SCENARIOS)}, none.", live=True)
LASER = Option("laser", False, "Simulate a laser on the tractor, to measure the hitch angles with.")


@dataclass(frozen=True)
class NodeSpec:
    """A node to start. In our package, `executable` is a module of nodes/ with a `NODE` class."""

    executable: str
    parameters: dict[str, Any]
    package: str = OUR_PACKAGE
    name: str | None = None  # None keeps the executable's own
    remappings: tuple[tuple[str, str], ...] = ()  # before the user's; only in its own process


def common_parameters(
    vehicle: str, namespace: str = "", use_sim_time: bool = False
) -> dict[str, Any]:
    """The parameters that every node of a run gets. A namespace is also the frame prefix."""
    load_vehicle(vehicle)  # one clear error here, instead of one from each node
    namespace = namespace.strip("/")
    if namespace and not re.fullmatch(r"[A-Za-z_]\w*(/[A-Za-z_]\w*)*", namespace, re.ASCII):
        raise NtrailerError(
            f"{quoted(namespace)} is no ROS namespace. Use letters, digits and underscores, "
            "starting with a letter."
        )
    parameters = {"vehicle_file": absolute_name(vehicle), "use_sim_time": use_sim_time}
    return parameters | ({"frame_prefix": f"{namespace}/"} if namespace else {})


def vehicle_nodes(common: dict[str, Any], **kinematics: Any) -> list[NodeSpec]:
    """The vehicle itself. `kinematics` are further parameters for kinematics_node."""
    return _with_consumers(NodeSpec("kinematics_node", common | kinematics), common)


def playback_nodes(common: dict[str, Any], max_gap: float) -> list[NodeSpec]:
    """The vehicle for a log, which is what happened: no input is stale, beyond a limit or lost."""
    return vehicle_nodes(
        common, command_timeout=max_gap, enforce_limits=False, reliable_inputs=True
    )


def sim_nodes(
    common: dict[str, Any],
    scenario: str,
    tyres: bool = False,
    steer_trailers: bool = False,
    viewed: bool = False,
    laser: bool = False,
) -> list[NodeSpec]:
    """A simulation. If `viewed`, scenario_node always runs, so that the page can start a drive."""
    # A flag that is not given does not override the vehicle file.
    nodes = vehicle_nodes(common, **({"tyres": True} if tyres else {}))
    nodes += _assistants(common, steer_trailers)
    if laser:
        nodes.append(NodeSpec("laser_node", common))
    if not is_none(scenario):
        find_scenario(scenario)
    if viewed or not is_none(scenario):
        nodes.append(NodeSpec("scenario_node", common | {"scenario": scenario}))
    return nodes


def map_node(common: dict[str, Any], map_name: str, **more: Any) -> NodeSpec:
    from ntrailer_ros.planning.maps.map_file import read_map

    file = read_map(map_name).paths[0]  # one clear error before anything starts
    return NodeSpec("map_node", common | {"map_file": str(file.resolve()), **more})


def view_node(
    common: dict[str, Any], others: Sequence[NodeSpec], port: int, address: str, **more: Any
) -> NodeSpec:
    """The page for the `others`. It gets controls only if they simulate: see `is_driven`."""
    if not find_spec("viser"):  # importing it takes a second
        require("viser", "The live page")
    free_port(address, port)
    own: dict[str, Any] = {"port": port, "address": address, "commands": is_driven(others)}
    has_map = any(node.executable == "map_node" for node in others)
    for node in others:
        if node.executable == "scenario_node":
            yard = [YARD] if more.get("presets") and not has_map else []
            offered = [node.parameters["scenario"], *yard, *SCENARIOS, "none"]
            own["scenarios"] = list(dict.fromkeys(offered))
        if "tractor_goal" in node.parameters:
            own["tractor_goal"] = node.parameters["tractor_goal"]
    return NodeSpec("view_node", common | own | _display(others) | more)


def is_driven(nodes: Sequence[NodeSpec]) -> bool:
    """Whether the vehicle is simulated and free to be commanded: no robot, and no recording."""
    return any(
        node.executable == "kinematics_node" and node.parameters.get("enforce_limits", True)
        for node in nodes
    )


def beside_robot(common: dict[str, Any], base_frame: str) -> dict[str, Any]:
    """`common` for a run beside a robot. A frame's name without a slash gets the prefix."""
    if not re.fullmatch(r"\S*[^\s/]", base_frame):
        raise NtrailerError(f"{quoted(base_frame)} is no frame. Name the robot's base frame.")
    prefix = "" if "/" in base_frame else common.get("frame_prefix", "")
    return common | {"base_frame": prefix + base_frame}


def robot_nodes(
    common: dict[str, Any],
    map_name: str,
    command: str,
    steer_trailers: bool = False,
    scan_topics: str = "",
) -> list[NodeSpec]:
    """A run beside a robot. Only a map adds the planner, which competes for the robot's goals."""
    topics = [""] if is_none(scan_topics or "scan") else scan_topics.split()
    scans = {"scan_topics": topics} if topics else {}  # if none are named, the files decide
    nodes = _with_consumers(NodeSpec("robot_node", common | scans), common)
    nodes += _assistants(common, steer_trailers)
    word = map_name.strip().lower()
    if word not in ("", "none", "topic"):
        nodes.append(map_node(common, map_name, publish_map_tf=False))
    if word not in ("", "none"):
        nodes.append(NodeSpec("planner_node", common | scans | {"command": command}))
    return nodes


def _with_consumers(source: NodeSpec, common: dict[str, Any]) -> list[NodeSpec]:
    """The node that publishes `vehicle_state`, and those that read it in every run."""
    shape = NodeSpec("shape_node", common | _display([source]))
    return [source, NodeSpec("ackermann_node", common), shape]


def _display(nodes: Sequence[NodeSpec]) -> dict[str, Any]:
    """A simulated trailer is exactly where the model has it, so no uncertainty is drawn."""
    return {"show_uncertainty": False} if is_driven(nodes) else {}


def _assistants(common: dict[str, Any], steer_trailers: bool) -> list[NodeSpec]:
    steering = [NodeSpec("trailer_steering_node", common)] if steer_trailers else []
    return [NodeSpec("path_check_node", common), *steering]
