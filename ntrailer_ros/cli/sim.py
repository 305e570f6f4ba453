"""`ntrailer sim`."""

from __future__ import annotations

import click

from ntrailer_ros.cli.options import POSITIVE, VEHICLE_HELP
from ntrailer_ros.ros.starting.environment import ensure_ros
from ntrailer_ros.ros.starting.graph import (
    DEFAULT_SCENARIO,
    DEFAULT_VEHICLE,
    common_parameters,
    sim_nodes,
)
from ntrailer_ros.simulation.scenarios import SCENARIOS


class _WithRosArguments(click.Command):
    """Leaves everything from --ros-args on to ROS, as any node's command line does."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        split = args.index("--ros-args") if "--ros-args" in args else len(args)
        ctx.meta["ros_arguments"] = args[split:]
        return super().parse_args(ctx, args[:split])


@click.command("sim", cls=_WithRosArguments)
@click.option("--vehicle", default=DEFAULT_VEHICLE, show_default=True, help=VEHICLE_HELP)
@click.option(
    "--scenario",
    default=DEFAULT_SCENARIO,
    show_default=True,
    help=f"One of: {', '.join(SCENARIOS)}, none.",
)
@click.option("--duration", type=POSITIVE, help="Seconds to run for. By default, until Ctrl-C.")
@click.option("--namespace", default="", help="For the topics, and as the prefix of the frames.")
@click.option("--use-sim-time", is_flag=True, help="Follow /clock, as 'ntrailer play' sends it.")
def command(
    vehicle: str, scenario: str, duration: float | None, namespace: str, use_sim_time: bool
) -> None:
    """Run the live nodes in one process.

    These are the nodes of sim.launch.py. Parameters and remappings follow --ros-args.
    """
    nodes = sim_nodes(common_parameters(vehicle, namespace, use_sim_time), scenario)
    ensure_ros()
    from ntrailer_ros.ros.starting.in_process import run_in_process

    ros_arguments = click.get_current_context().meta["ros_arguments"]
    run_in_process(nodes, namespace.strip("/"), duration, ros_arguments)
