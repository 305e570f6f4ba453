"""`ntrailer stability`."""

from __future__ import annotations

import json
from pathlib import Path

import click

from ntrailer_ros.cli.options import NUMBER, VEHICLE_HELP


@click.command("stability")
@click.option("--vehicle", required=True, help=f"{VEHICLE_HELP} Its units need masses.")
@click.option("--speed", type=NUMBER, required=True, help="In m/s.")
@click.option(
    "--frequency", type=NUMBER, default=0.4, show_default=True, help="Of the steering, in Hz."
)
@click.option("--json", "as_json", is_flag=True, help="Print the figures as JSON.")
@click.option("--out", type=click.Path(path_type=Path), help="A folder for the report.")
def command(vehicle: str, speed: float, frequency: float, as_json: bool, out: Path | None) -> None:
    """Give amplification, offtracking and damping at road speed."""
    from ntrailer_ros.jobs.stability import stability
    from ntrailer_ros.report.stability_text import describe

    result = stability(vehicle, speed=speed, frequency=frequency)
    if out:
        result.save(out)
    click.echo(json.dumps(result.summary, indent=2) if as_json else describe(result.summary))
    if out:
        click.echo(f"Report: {out / 'report.html'}", err=as_json)
