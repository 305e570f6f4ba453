"""Beside a real robot: its trailers follow its own odometry, and with a map it can be driven."""

from typing import Any

from ntrailer_ros.ros.starting.graph import COMMANDS, HELP, robot_nodes
from ntrailer_ros.ros.starting.launching import flag, launch_description


def generate_launch_description() -> Any:
    arguments = {
        "vehicle": (None, "The robot's URDF or xacro, a vehicle file, or a preset's name."),
        "base_frame": ("base_link", HELP["base_frame"]),
        "map": ("none", HELP["map"]),
        "command": (COMMANDS[0], HELP["command"]),
        "steer_trailers": ("false", HELP["steer_trailers"]),
    }
    return launch_description(
        arguments,
        lambda common, values: robot_nodes(
            common, values["map"], values["command"], flag(values, "steer_trailers")
        ),
    )
