"""`ntrailer sim`."""

import tempfile
from dataclasses import replace
from pathlib import Path

import click
import yaml

from ntrailer_ros.cli.live_options import LIVE, View, WithRosArguments, run_live, view_options
from ntrailer_ros.cli.options import flags, is_given
from ntrailer_ros.common.errors import NtrailerError, quoted
from ntrailer_ros.common.options import Option
from ntrailer_ros.common.resources import share
from ntrailer_ros.jobs import options
from ntrailer_ros.ros.parameters import YARD
from ntrailer_ros.ros.starting.graph import (
    LASER,
    SCENARIO,
    NodeSpec,
    common_parameters,
    map_node,
    sim_nodes,
)
from ntrailer_ros.simulation.scenarios import SCENARIOS, road_scale
from ntrailer_ros.vehicle.reading import load_vehicle, preset_names
from ntrailer_ros.vehicle.types import Vehicle


@click.command("sim", cls=WithRosArguments)
@flags(
    options.VEHICLE_WITH_DEFAULT,
    replace(SCENARIO, description=f"{SCENARIO.description} Or {YARD}, to drive to goals there."),
    options.TYRES,
    LASER,
    map_name=Option("map", None, f"Drive to goals, and no scenario. {options.MAP.description}"),
)
@flags(*LIVE)
@view_options
def command(
    vehicle: str,
    scenario: str,
    map_name: str | None,
    tyres: bool,
    laser: bool,
    steer_trailers: bool,
    duration: float | None,
    namespace: str,
    use_sim_time: bool,
    view: View | None,
) -> None:
    """Run the live nodes in one process.

    These are the nodes of sim.launch.py. Parameters and remappings follow --ros-args.
    """
    if map_name and not is_given("scenario"):
        scenario = "none"

    def nodes_for(preset: str, chosen: str) -> list[NodeSpec]:
        """The command line's nodes, with the preset and scenario that were picked on the page."""
        if preset and preset not in preset_names():
            raise NtrailerError(f"There is no preset {quoted(preset)}.")
        common = common_parameters(preset or vehicle, namespace, use_sim_time)
        drive = "none" if chosen == YARD else chosen
        nodes = sim_nodes(common, drive, tyres, steer_trailers, bool(view), laser)
        if map_name:
            nodes += [NodeSpec("planner_node", common), map_node(common, map_name)]
        elif chosen == YARD:
            yard = map_node(common, _yard_for(load_vehicle(preset or vehicle)))
            nodes += [NodeSpec("planner_node", common | {"nav2": False}), yard]
        return nodes

    nodes = nodes_for("", scenario)
    if view:
        common = common_parameters(vehicle, namespace, use_sim_time)
        page = view.node(common, nodes, presets=True)
        if scenario == YARD and not map_name:
            page.parameters["scenarios"] = [YARD, *SCENARIOS, "none"]
        run_live(nodes, namespace, duration, page, nodes_for)
    else:
        run_live(nodes, namespace, duration)


def _yard_for(vehicle: Vehicle) -> str:
    """A map file of the yard, which shrinks for an indoor vehicle as the scenarios do."""
    original, scale = share("config") / "maps" / f"{YARD}.yaml", road_scale(vehicle)
    keys = yaml.safe_load(original.read_text())
    x, y, yaw = keys["origin"]
    keys["image"] = str(original.with_name(keys["image"]))
    keys["resolution"], keys["origin"] = keys["resolution"] * scale, [x * scale, y * scale, yaw]
    folder = click.get_current_context().with_resource(tempfile.TemporaryDirectory())
    (file := Path(folder) / original.name).write_text(yaml.safe_dump(keys))
    return str(file)
