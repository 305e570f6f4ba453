"""`ntrailer robot`."""

from __future__ import annotations

import click

from ntrailer_ros.cli.live_options import View, WithRosArguments, live_options, run_live
from ntrailer_ros.cli.options import VEHICLE_HELP
from ntrailer_ros.ros.starting.graph import (
    COMMANDS,
    HELP,
    beside_robot,
    common_parameters,
    robot_nodes,
)


@click.command("robot", cls=WithRosArguments)
@click.option("--vehicle", required=True, help=VEHICLE_HELP)
@click.option("--base-frame", default="base_link", show_default=True, help=HELP["base_frame"])
@click.option("--map", "map_name", default="none", help=HELP["map"])
@click.option(
    "--command", "sent", type=click.Choice(COMMANDS), default=COMMANDS[0], help=HELP["command"]
)
@live_options
def command(
    vehicle: str,
    base_frame: str,
    map_name: str,
    sent: str,
    steer_trailers: bool,
    duration: float | None,
    namespace: str,
    use_sim_time: bool,
    view: View | None,
) -> None:
    """Follow a real robot's odometry, and say where its trailers are.

    These are the nodes of robot.launch.py, in one process. Parameters and remappings follow
    --ros-args, such as: --ros-args -r odom:=/odometry/filtered
    """
    common = beside_robot(common_parameters(vehicle, namespace, use_sim_time), base_frame)
    nodes = robot_nodes(common, map_name, sent, steer_trailers)
    run_live(nodes, namespace, duration, view.node(common, nodes) if view else None)
