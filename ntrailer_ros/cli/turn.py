"""`ntrailer turn`."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import click

from ntrailer_ros.cli.log_options import PATH, echo_table
from ntrailer_ros.cli.options import NUMBER, VEHICLE_HELP, Number

_UNIT = click.Choice(["m", "mm", "ft", "us-ft", "deg"], case_sensitive=False)


@click.command("turn")
@click.option("--vehicle", required=True, help=VEHICLE_HELP)
@click.option(
    "--radius",
    type=Number(min=0.001, max=10_000),
    metavar="METRES",
    help="Of the arc at the leading axle's centre. With --path, it rounds the corners.",
)
@click.option(
    "--angle",
    type=Number(min=-3600, max=3600),
    metavar="DEGREES",
    help="Of the arc: positive to the left.  [default: 90]",
)
@click.option("--eu-circle", is_flag=True, help="Test against the 12.5 m and 5.3 m circles.")
@click.option(
    "--start",
    type=NUMBER,
    nargs=3,
    metavar="X Y YAW",
    help="Where the arc begins, in the obstacles' coordinates and radians.  [default: 0 0 0]",
)
@click.option("--path", type=PATH, metavar="FILE", help="Follow a line: CSV, GeoJSON or DXF.")
@click.option(
    "--path-unit", type=_UNIT, help="Of the path's coordinates, if its file does not say."
)
@click.option("--path-layer", metavar="NAME", help="The DXF layer of the path.")
@click.option("--obstacles", type=PATH, metavar="FILE", help="A map's YAML file, GeoJSON or DXF.")
@click.option("--obstacle-unit", type=_UNIT, help="Of their coordinates, if the file does not say.")
@click.option(
    "--obstacle-layer",
    multiple=True,
    metavar="NAME",
    help="A DXF layer with obstacles. Repeatable.  [default: all that are shown]",
)
@click.option("--allow-unknown", is_flag=True, help="Take the map's unknown cells as free.")
@click.option("--reverse", is_flag=True, help="Back the last unit along the path.")
@click.option(
    "--steer-trailers",
    is_flag=True,
    help="Steer commanded trailer axles, so that each tail follows the tractor.",
)
@click.option("--tyres", is_flag=True, help="Let the tyres slip. The vehicle needs masses.")
@click.option("--speed", type=Number(0.1, 50), metavar="M/S", help="For --tyres.  [default: 1.5]")
@click.option("--out", type=PATH, metavar="DIR", help="Write a drawing, SVG, GeoJSON and DXF here.")
@click.option("--json", "as_json", is_flag=True, help="Print the figures as JSON, in SI units.")
def command(out: Path | None, as_json: bool, **options: Any) -> None:
    """Find the swept path of an arc, the EU turning circle or your own path.

    The status is 1 if the vehicle cannot make the turn, or touches something.
    """
    from ntrailer_ros.jobs.turn import turn
    from ntrailer_ros.report.turn.sheet import figure_lines, verdict

    result = turn(**options)
    figures, written = result.summary, result.save(out) if out else []
    if as_json:
        click.echo(json.dumps(figures, indent=2, allow_nan=False))
    else:
        click.echo(verdict(figures))
        if figures["failure"] and options["path"] and not options["radius"]:
            click.echo("Corners are followed as drawn. To round them, give --radius.")
        click.echo()
        echo_table(figure_lines(figures))
        if written:
            click.echo(f"\nWrote {', '.join(path.name for path in written)} in {out}")
    if not figures["passed"]:
        raise SystemExit(1)
