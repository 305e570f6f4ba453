"""A simulated vehicle, driven through a scenario or by your own commands."""

from typing import Any

from ntrailer_ros.ros.starting.graph import DEFAULT_SCENARIO, sim_nodes
from ntrailer_ros.ros.starting.launching import launch_description
from ntrailer_ros.simulation.scenarios import SCENARIOS


def generate_launch_description() -> Any:
    return launch_description(
        {"scenario": (DEFAULT_SCENARIO, f"One of: {', '.join(SCENARIOS)}, none.")},
        lambda common, values: sim_nodes(common, values["scenario"]),
    )
