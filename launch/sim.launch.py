"""A simulated vehicle, driven through a scenario or by your own commands."""

from typing import Any

from ntrailer_ros.ros.starting.graph import DEFAULT_SCENARIO, HELP, sim_nodes
from ntrailer_ros.ros.starting.launching import flag, launch_description, view_port
from ntrailer_ros.simulation.scenarios import SCENARIOS


def generate_launch_description() -> Any:
    arguments = {
        "scenario": (DEFAULT_SCENARIO, f"One of: {', '.join(SCENARIOS)}, none."),
        "tyres": ("false", HELP["tyres"]),
        "steer_trailers": ("false", HELP["steer_trailers"]),
    }
    return launch_description(
        arguments,
        lambda common, values: sim_nodes(
            common,
            values["scenario"],
            flag(values, "tyres"),
            flag(values, "steer_trailers"),
            viewed=bool(view_port(values)),
        ),
    )
