"""`ntrailer robot`."""

import click

from ntrailer_ros.cli.live_options import LIVE, View, WithRosArguments, run_live, view_options
from ntrailer_ros.cli.options import flags
from ntrailer_ros.jobs.options import VEHICLE
from ntrailer_ros.ros.parameters import (
    ROBOT_BASE_FRAME,
    ROBOT_COMMAND,
    ROBOT_MAP,
    ROBOT_SCANS,
    ROBOT_TF,
)
from ntrailer_ros.ros.starting.environment import ensure_ros
from ntrailer_ros.ros.starting.graph import beside_robot, common_parameters, robot_nodes
from ntrailer_ros.ros.starting.robot_tf import fitted_to_robot


@click.command("robot", cls=WithRosArguments)
@flags(VEHICLE, ROBOT_BASE_FRAME, ROBOT_SCANS, ROBOT_TF, map_name=ROBOT_MAP, sent=ROBOT_COMMAND)
@flags(*LIVE)
@view_options
def command(
    vehicle: str,
    base_frame: str,
    scan_topics: str,
    tf: str,
    map_name: str,
    sent: str,
    steer_trailers: bool,
    duration: float | None,
    namespace: str,
    use_sim_time: bool,
    view: View | None,
) -> None:
    """Follow a real robot's odometry, and say where its trailers are.

    These are the nodes of robot.launch.py. Parameters and remappings follow
    --ros-args, such as: --ros-args -r odom:=/odometry/filtered
    """
    common = common_parameters(vehicle, namespace, use_sim_time)
    if namespace:
        ensure_ros()  # to listen to the robot
    common, rules = fitted_to_robot(common, tf, fallback="shared")
    for rule in rules:
        click.get_current_context().meta["ros_arguments"] += ["--ros-args", "-r", rule]
    common = beside_robot(common, base_frame)
    nodes = robot_nodes(common, map_name, sent, steer_trailers, scan_topics)
    run_live(nodes, namespace, duration, view.node(common, nodes) if view else None)
