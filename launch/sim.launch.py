"""A simulated vehicle, driven through a scenario or by your own commands."""

from typing import Any

from ntrailer_ros.jobs.options import STEER_TRAILERS, TYRES
from ntrailer_ros.ros.starting.graph import LASER, SCENARIO, NodeSpec, sim_nodes
from ntrailer_ros.ros.starting.launching import launch_description


def generate_launch_description() -> Any:
    return launch_description((SCENARIO, TYRES, STEER_TRAILERS, LASER), _nodes)


def _nodes(common: dict[str, Any], values: dict[str, Any]) -> list[NodeSpec]:
    given = values["scenario"], values["tyres"], values["steer_trailers"]
    return sim_nodes(common, *given, viewed=bool(values["view"]), laser=values["laser"])
