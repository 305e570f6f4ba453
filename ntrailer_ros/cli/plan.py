"""`ntrailer plan`."""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ntrailer_ros.cli.options import NUMBER, VEHICLE_HELP, Number
from ntrailer_ros.ros.starting.graph import DEFAULT_VEHICLE

if TYPE_CHECKING:
    from ntrailer_ros.simulation.drive import Drive

_Pose = tuple[float, float, float]


@click.command("plan")
@click.option("--vehicle", default=DEFAULT_VEHICLE, show_default=True, help=VEHICLE_HELP)
@click.option(
    "--map", "map_file", default="yard", show_default=True, help="A map's YAML file, or 'yard'."
)
@click.option(
    "--start",
    type=NUMBER,
    nargs=3,
    default=(0.0, 0.0, 0.0),
    metavar="X Y YAW",
    help="The tractor's pose in metres and radians, with the chain straight.  [default: 0 0 0]",
)
@click.option(
    "--goal",
    type=NUMBER,
    nargs=3,
    required=True,
    metavar="X Y YAW",
    help="The last unit's pose, with the chain straight.",
)
@click.option("--tractor-goal", is_flag=True, help="The goal is the tractor's pose instead.")
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    required=True,
    help="The folder for drive.csv, plan.csv and plan.png.",
)
@click.option("--animate", is_flag=True, help="Write plan.gif too.")
@click.option(
    "--time-limit",
    type=Number(0.1, 3600),
    default=10.0,
    show_default=True,
    help="Seconds for the search.",
)
@click.option(
    "--clearance",
    type=Number(0.001, 100),
    help="Metres kept around each body.  [default: 4% of the vehicle's width]",
)
@click.option(
    "--speed",
    type=Number(0.01, 30),
    help="Top speed forward, in m/s.  [default: 0.8 widths per second]",
)
@click.option("--allow-unknown", is_flag=True, help="Take the map's unknown cells as free.")
def command(
    vehicle: str,
    map_file: str,
    start: _Pose,
    goal: _Pose,
    tractor_goal: bool,
    out: Path,
    animate: bool,
    time_limit: float,
    clearance: float | None,
    speed: float | None,
    allow_unknown: bool,
) -> None:
    """Plan a manoeuvre on a map, forward and in reverse.

    If there is no plan, it says why, writes nothing and exits with status 2.
    """
    from ntrailer_ros.common.errors import NtrailerError
    from ntrailer_ros.common.output import staged_folder
    from ntrailer_ros.logs.tables.csv_writer import format_rows
    from ntrailer_ros.model.model import derive
    from ntrailer_ros.planning.control.rehearsal import survives_rounding
    from ntrailer_ros.planning.maps.collision import Obstacles
    from ntrailer_ros.planning.maps.map_file import read_map
    from ntrailer_ros.planning.planner import Planner, Settings
    from ntrailer_ros.planning.status import Stop
    from ntrailer_ros.simulation.columns import state_columns
    from ntrailer_ros.simulation.offline import default_start
    from ntrailer_ros.vehicle.reading import load_vehicle, vehicle_path

    model = derive(load_vehicle(vehicle))
    grid, files = read_map(map_file)
    for name, pose in (("start", start), ("goal", goal)):
        if abs(pose[2]) > 1.01 * math.tau:
            click.echo(f"Warning: the {name}'s yaw of {pose[2]:g} is read as radians.", err=True)
    planner = Planner(model, Settings(tractor_goal, time_limit, clearance, speed))
    with staged_folder(out, (vehicle_path(vehicle), *files)) as stage:
        try:
            plan = planner.plan(Obstacles(grid, allow_unknown), default_start(model, *start), goal)
        except Stop as stop:
            raise NtrailerError(f"{stop.status.value}: {stop}") from stop
        from ntrailer_ros.report.plan_picture import save_animation, save_picture

        (stage / "drive.csv").write_text(_drive_csv(plan.drive))
        columns = state_columns(model, plan.run)
        header = ",".join(columns) + "\n"
        (stage / "plan.csv").write_bytes(header.encode() + format_rows(columns.values()))
        save_picture(plan, grid, stage / "plan.png")
        if animate:
            save_animation(plan, grid, stage / "plan.gif")
        written = ", ".join(sorted(file.name for file in stage.iterdir()))
    distance, angle = planner.errors(plan.run.states[-1], plan.goal)
    click.echo(
        f"Planned {plan.describe()}.\nIt takes {plan.run.t[-1]:.0f} s, and ends {distance:.3f} m "
        f"and {math.degrees(angle):.2f} degrees from the goal.\nWrote {written} to {out}."
    )
    if not survives_rounding(plan.path_model, plan.drive, plan.run):
        click.echo(
            "Warning: this plan reverses so far that rounding alone can fold the chain in a "
            "replay of drive.csv. Follow plan.csv with feedback, or plan in shorter parts.",
            err=True,
        )


def _drive_csv(drive: Drive) -> str:
    """With every digit: reversing would blow up any rounding."""
    rows = zip(drive.t.tolist(), *(each.tolist() for each in drive.signals.values()), strict=True)
    lines = [("t", *drive.signals), *(map(repr, row) for row in rows)]
    return "".join(",".join(line) + "\n" for line in lines)
