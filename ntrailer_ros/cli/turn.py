"""`ntrailer turn`."""

from __future__ import annotations

import json
import logging
import math
from pathlib import Path

import click

from ntrailer_ros.cli.log_options import PATH, echo_table
from ntrailer_ros.cli.options import VEHICLE_HELP, Number


@click.command("turn")
@click.option("--vehicle", required=True, help=VEHICLE_HELP)
@click.option(
    "--radius",
    type=Number(min=0.001, max=10_000),
    metavar="METRES",
    help="Of the arc at the steer axle's centre. With --path, it rounds the corners.",
)
@click.option(
    "--angle",
    type=Number(min=-3600, max=3600),
    metavar="DEGREES",
    help="Of the arc: positive to the left.  [default: 90]",
)
@click.option("--eu-circle", is_flag=True, help="Test against the 12.5 m and 5.3 m circles.")
@click.option("--path", type=PATH, metavar="FILE", help="Follow a polyline: CSV or GeoJSON.")
@click.option(
    "--path-unit",
    type=click.Choice(["m", "mm", "ft", "us-ft", "deg"], case_sensitive=False),
    help="Of the polyline's coordinates, where its file does not say.",
)
@click.option("--out", type=PATH, metavar="DIR", help="Write a drawing, SVG, GeoJSON and DXF here.")
@click.option("--json", "as_json", is_flag=True, help="Print the figures as JSON, in SI units.")
def command(
    vehicle: str,
    radius: float | None,
    angle: float | None,
    eu_circle: bool,
    path: Path | None,
    path_unit: str | None,
    out: Path | None,
    as_json: bool,
) -> None:
    """Find the swept path of an arc, the EU turning circle or a polyline.

    The status is 1 if the vehicle cannot make the turn.
    """
    if eu_circle and (path or radius or angle is not None):
        raise click.UsageError("--eu-circle sets its own path. Drop --radius, --angle and --path.")
    if not (eu_circle or path or radius):
        raise click.UsageError("Give --radius and --angle, or --eu-circle, or --path.")
    if path and angle is not None:
        raise click.UsageError("--angle is for an arc. Drop it, or drop --path.")
    if path_unit and not path:
        raise click.UsageError("--path-unit is for --path. --radius is always in metres.")
    if angle == 0:
        raise click.UsageError("--angle 0 is no turn. Give degrees: positive to the left.")

    from ntrailer_ros.analysis.sweep import manoeuvres
    from ntrailer_ros.analysis.sweep.guided import polyline_segments
    from ntrailer_ros.logs.drawings.polyline import Frame, read_polyline
    from ntrailer_ros.model.model import derive
    from ntrailer_ros.report.turn.sheet import figure_lines, turn_figures, verdict, write_turn
    from ntrailer_ros.vehicle.reading import load_vehicle, vehicle_path

    model, frame = derive(load_vehicle(vehicle)), Frame()
    if path:
        line = read_polyline(path, path_unit)
        heading, segments, least = polyline_segments(line.points, radius or 0.0)
        if radius and least < 0.99 * radius:
            logging.warning(
                f"Some corners have no room for {radius:g} m, and get {least:.3g} m or more."
            )
        turn, frame = manoeuvres.path_turn(model, segments, heading), line.frame
    elif radius:
        turn = manoeuvres.arc_turn(model, radius, math.radians(angle or 90.0))
    else:
        turn = manoeuvres.eu_circle(model)

    figures = turn_figures(turn, frame)
    written = out and write_turn(turn, frame, out, filter(None, [vehicle_path(vehicle), path]))
    if as_json:
        click.echo(json.dumps(figures, indent=2, allow_nan=False))
    else:
        click.echo(verdict(figures))
        if turn.failure and path and not radius:
            click.echo("Corners are followed as drawn. To round them, give --radius.")
        click.echo()
        echo_table(figure_lines(figures))
        if written:
            click.echo(f"\nWrote {', '.join(written)} in {out}")
    if not turn.passed:
        raise SystemExit(1)
