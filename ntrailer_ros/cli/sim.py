"""`ntrailer sim`."""

from __future__ import annotations

import click

from ntrailer_ros.cli.live_options import WithRosArguments, live_options, run_live
from ntrailer_ros.cli.options import VEHICLE_HELP
from ntrailer_ros.ros.starting.graph import (
    DEFAULT_SCENARIO,
    DEFAULT_VEHICLE,
    HELP,
    common_parameters,
    sim_nodes,
)
from ntrailer_ros.simulation.scenarios import SCENARIOS


@click.command("sim", cls=WithRosArguments)
@click.option("--vehicle", default=DEFAULT_VEHICLE, show_default=True, help=VEHICLE_HELP)
@click.option(
    "--scenario",
    default=DEFAULT_SCENARIO,
    show_default=True,
    help=f"One of: {', '.join(SCENARIOS)}, none.",
)
@click.option("--tyres", is_flag=True, help=HELP["tyres"])
@live_options
def command(
    vehicle: str,
    scenario: str,
    tyres: bool,
    steer_trailers: bool,
    duration: float | None,
    namespace: str,
    use_sim_time: bool,
) -> None:
    """Run the live nodes in one process.

    These are the nodes of sim.launch.py. Parameters and remappings follow --ros-args.
    """
    common = common_parameters(vehicle, namespace, use_sim_time)
    run_live(sim_nodes(common, scenario, tyres, steer_trailers), namespace, duration)
