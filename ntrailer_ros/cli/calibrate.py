"""`ntrailer calibrate`."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from ntrailer_ros.cli.log_options import PATH, echo_table, progress_display, reading_options
from ntrailer_ros.cli.options import VEHICLE_HELP


@click.command("calibrate")
@click.argument("logs", nargs=-1, required=True, type=PATH, metavar="LOG...")
@click.option("--vehicle", required=True, help=VEHICLE_HELP)
@click.option("--out", required=True, type=PATH, metavar="FILE", help="The vehicle file to write.")
@click.option(
    "--fit",
    metavar="NAME,...",
    help="What to fit: speed_scale, steering_gain and steering_offset (the default), delays, "
    "antenna, UNIT.hitch_sensor.offset, or positions such as UNIT.AXLE.x and UNIT.rear_hitch.x.",
)
@click.option(
    "--tyres",
    is_flag=True,
    help="Fit the tyre model, and by default each axle's cornering stiffness too. Needs masses.",
)
@reading_options
def command(
    logs: Sequence[Path], vehicle: str, out: Path, fit: str | None, tyres: bool, **reading: Any
) -> None:
    """Fit a vehicle to logs with ground truth, and write it as a new vehicle file.

    A quantity that the logs cannot determine is reported and keeps its value.
    """
    from ntrailer_ros.jobs.calibrate import Calibration
    from ntrailer_ros.jobs.log_inputs import recordings
    from ntrailer_ros.jobs.result import model_of
    from ntrailer_ros.report.replay.figures import error_lines

    model, files = model_of(vehicle)
    with progress_display() as progress:
        found = recordings(logs, model.vehicle, **reading)
        result = Calibration(found, model, fit, tyres, files, progress)
    for run in result.summary["logs"]:
        echo_table([(name, f"from {source}") for name, source in run["sources"].items()])
        _echo_remarks(run)
        after = dict(error_lines(run["after"]))
        errors = [(label, text, after.get(label, "")) for label, text in error_lines(run["before"])]
        click.echo()
        echo_table([(run["log"], "before", "after"), *errors])
        click.echo()
    lines = (_line(*each) for each in result.summary["quantities"].items())
    echo_table([("Quantity", "before", "after"), *lines])
    _echo_remarks(result.summary)
    result.save_vehicle(out)
    use = "as --vehicle with --tyres" if tyres else "as --vehicle"
    click.echo(f"\nWrote {out}. Use it {use}, or as a node's parameter file.")


def _echo_remarks(summary: dict[str, Any]) -> None:
    for text in summary["notes"]:
        click.echo(text)
    for text in summary["warnings"]:
        click.echo(f"Warning: {text}", err=True)


def _line(name: str, figures: dict[str, Any]) -> tuple[str, str, str]:
    after = f"not determined: {figures['problem']}"
    if figures["standard_error"] is not None:
        after = f"{figures['after']:.6g} ± {float(format(figures['standard_error'], '.2g')):g}"
    return name, f"{figures['before']:.6g}", after
