"""`ntrailer calibrate`."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ntrailer_ros.cli.log_options import (
    PATH,
    echo_findings,
    echo_table,
    mapping_options,
    progress_display,
    truth_options,
    with_truth,
)
from ntrailer_ros.cli.options import VEHICLE_HELP
from ntrailer_ros.common.errors import NtrailerError
from ntrailer_ros.common.output import write_file

if TYPE_CHECKING:
    from ntrailer_ros.estimation.calibration import Estimate
    from ntrailer_ros.logs.signals.mapping import Mapping


@click.command("calibrate")
@click.argument("logs", nargs=-1, required=True, type=PATH, metavar="LOG...")
@click.option("--vehicle", required=True, help=VEHICLE_HELP)
@click.option("--out", required=True, type=PATH, metavar="FILE", help="The vehicle file to write.")
@click.option(
    "--fit",
    default="speed_scale,steering_gain,steering_offset",
    show_default=True,
    metavar="NAME,...",
    help="What to fit: these, or positions such as UNIT.AXLE.x and UNIT.rear_hitch.x.",
)
@mapping_options
@truth_options
def command(
    logs: Sequence[Path],
    vehicle: str,
    out: Path,
    fit: str,
    mapping: Mapping,
    truth: Sequence[str],
    truth_point: tuple[float, float],
) -> None:
    """Fit a vehicle to logs with ground truth, and write it as a new vehicle file.

    A quantity that the logs cannot determine is reported and keeps its value.
    """
    from ntrailer_ros.estimation.calibration import calibrate, open_loop
    from ntrailer_ros.estimation.truth import compare
    from ntrailer_ros.logs.reading import read_log
    from ntrailer_ros.model.model import derive
    from ntrailer_ros.report.replay.figures import error_lines
    from ntrailer_ros.vehicle.reading import dump_vehicle, load_vehicle, vehicle_path

    nominal = load_vehicle(vehicle)
    truths, mapping = with_truth(logs, truth, truth_point, mapping)
    with progress_display() as progress:
        pairs = zip(logs, truths, strict=True)
        read = [read_log(path, nominal, mapping, true, progress) for path, true in pairs]
        recordings = [open_loop(log.drive, log.truth) for log in read]
        for log, (_, found) in zip(read, recordings, strict=True):
            if not found:
                raise NtrailerError(
                    f"{log.name} has no ground truth. Give --truth, or a measured signal such as "
                    f"--signal truth.yaw_rate=SOURCE. {log.findings.unused_truth}".rstrip()
                )
        trials = itertools.count(1)  # how many a fit needs is not known beforehand
        names = [name.strip() for name in fit.split(",")]
        result = calibrate(
            nominal,
            recordings,
            names,
            lambda: progress("Fitting", 1 - 0.98 ** next(trials)),
            truth_point,
        )
    models = derive(nominal), derive(result.vehicle)
    for log, recording in zip(read, recordings, strict=True):
        echo_findings(log.findings)
        before, after = (
            dict(error_lines(compare(m, *recording, truth_point).figures())) for m in models
        )
        click.echo()
        errors = [(label, text, after.get(label, "")) for label, text in before.items()]
        echo_table([(log.name, "before", "after"), *errors])
        click.echo()
    echo_table([("Quantity", "before", "after"), *map(_estimate_line, result.estimates)])
    if all(estimate.problem for estimate in result.estimates):
        raise NtrailerError("None of these quantities is determined, so no file is written.")
    inputs = [vehicle_path(vehicle), *(path for log in read for path in log.paths)]
    write_file(out, dump_vehicle(result.vehicle), inputs)
    click.echo(f"\nWrote {out}. Use it as --vehicle, or as a node's parameter file.")


def _estimate_line(estimate: Estimate) -> tuple[str, str, str]:
    after = f"not determined: {estimate.problem}"
    if estimate.standard_error is not None:
        after = f"{estimate.after:.5g} ± {estimate.standard_error:.2g}"
    return estimate.name, f"{estimate.before:.5g}", after
