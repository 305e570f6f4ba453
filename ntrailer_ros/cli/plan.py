"""`ntrailer plan`."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import click

from ntrailer_ros.cli.options import NUMBER, VEHICLE_HELP, Number
from ntrailer_ros.ros.starting.graph import DEFAULT_VEHICLE


@click.command("plan")
@click.option("--vehicle", default=DEFAULT_VEHICLE, show_default=True, help=VEHICLE_HELP)
@click.option("--map", default="yard", show_default=True, help="A map's YAML file, or 'yard'.")
@click.option(
    "--start",
    type=NUMBER,
    nargs=3,
    default=(0.0, 0.0, 0.0),
    metavar="X Y YAW",
    help="The tractor's pose in metres and radians.  [default: 0 0 0]",
)
@click.option(
    "--start-articulation",
    type=NUMBER,
    multiple=True,
    metavar="ANGLE",
    help="In radians, once for each hitch from the front.  [default: the chain is straight]",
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
def command(out: Path, **options: Any) -> None:
    """Plan a manoeuvre on a map, forward and in reverse.

    If there is no plan, it says why, writes nothing and exits with status 2.
    """
    from ntrailer_ros.jobs.plan import plan

    result = plan(**options)
    summary, written = result.summary, ", ".join(path.name for path in result.save(out))
    click.echo(
        f"Planned {summary['description']}.\nIt takes {summary['duration']:.0f} s, and ends "
        f"{summary['position_error']:.3f} m and {math.degrees(summary['yaw_error']):.2f} degrees "
        f"from the goal.\nWrote {written} to {out}."
    )
    for warning in summary["warnings"]:
        click.echo(f"Warning: {warning}", err=True)
