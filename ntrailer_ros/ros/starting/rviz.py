"""config/rviz/ntrailer.rviz, cut and scaled to one run."""

import math
from collections.abc import Sequence
from copy import deepcopy
from typing import Any

import yaml

from ntrailer_ros.common.resources import share
from ntrailer_ros.geometry.grid import Grid
from ntrailer_ros.planning.maps.map_file import read_map
from ntrailer_ros.ros.parameters import base_frame_name
from ntrailer_ros.ros.starting.graph import NodeSpec, is_driven
from ntrailer_ros.vehicle.reading import load_vehicle
from ntrailer_ros.viewer import framing

_TOPICS = {  # of the displays and tools that each node makes work
    "shape_node": ("markers", "robot_description"),
    "path_check_node": ("plan", "path_check_markers"),
    "planner_node": ("map", "planned_path", "plan_markers", "goal_pose"),
    "robot_node": ("scan_markers",),
    "laser_node": ("scan_markers",),
    "scenario_node": ("road_markers",),
    "amcl": ("initialpose",),
}


def fitted_config(common: dict[str, Any], nodes: Sequence[NodeSpec]) -> str:
    """The text of an RViz config for these nodes."""
    vehicle, prefix = load_vehicle(common["vehicle_file"]), common.get("frame_prefix", "")
    grid = _map_of(nodes)
    topics = {topic for node in nodes for topic in _TOPICS.get(node.executable, ())}
    topics |= {"initialpose"} if is_driven(nodes) else set()
    given = common.get("base_frame", "")
    base_frame = base_frame_name(vehicle, prefix, given, beside_robot=bool(given))

    config = yaml.safe_load((share("config") / "rviz" / "ntrailer.rviz").read_text())
    manager = config["Visualization Manager"]
    # In any other frame, RViz drops a map that was stamped before the localiser's first transform.
    manager["Global Options"]["Fixed Frame"] = "map" if "map" in topics else f"{prefix}odom"
    displays = {display["Name"]: display for display in manager["Displays"]}
    displays["Grid"].update({"Cell Size": framing.grid_cell(vehicle), "Plane Cell Count": 400})
    displays["TF"]["Marker Scale"] = 6 * vehicle.wheel_radius
    displays["URDF"]["TF Prefix"] = prefix.rstrip("/")
    if grid:
        displays["Grid"]["Enabled"] = displays["Grid"]["Value"] = False
    for part in ("Displays", "Tools"):
        manager[part] = [each for each in manager[part] if _topic(each) in (None, *topics)]

    views = [_orbit("Vehicle", base_frame, (0, 0, 0), framing.following_distance(vehicle))]
    if grid:
        whole = _orbit("Map", "map", framing.map_centre(grid).tolist(), framing.map_distance(grid))
        views.insert(0 if framing.is_visible_on(grid, vehicle) else 1, whole)
    manager["Views"] = {"Current": deepcopy(views[0]), "Saved": views}  # a copy needs no alias
    return yaml.safe_dump(config, sort_keys=False)


def fit_text_height(common: dict[str, Any], nodes: Sequence[NodeSpec]) -> None:
    """Enlarge shape_node's text, if the camera shows the whole map."""
    grid = _map_of(nodes)
    if grid and framing.is_visible_on(grid, load_vehicle(common["vehicle_file"])):
        [shape] = (node for node in nodes if node.executable == "shape_node")
        shape.parameters["text_height"] = framing.text_height(framing.map_distance(grid))


def _map_of(nodes: Sequence[NodeSpec]) -> Grid | None:
    keys = {"map_node": "map_file", "map_server": "yaml_filename"}
    maps = [node.parameters[keys[node.executable]] for node in nodes if node.executable in keys]
    return read_map(maps[0]).grid if maps else None


def _topic(item: dict[str, Any]) -> Any:
    return (item.get("Topic") or item.get("Description Topic") or {}).get("Value")


def _orbit(name: str, frame: str, centre: Any, distance: float) -> dict[str, Any]:
    x, y, yaw = centre
    return {
        "Class": "rviz_default_plugins/Orbit",
        "Name": name,
        "Target Frame": frame.lstrip("/"),
        "Near Clip Distance": distance / 50,
        "Distance": distance,
        "Focal Point": {"X": x, "Y": y, "Z": 0},
        "Pitch": framing.PITCH,
        "Yaw": (yaw - math.pi / 2) % math.tau,
    }
