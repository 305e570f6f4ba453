"""`ntrailer replay`."""

from __future__ import annotations

import signal
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ntrailer_ros.cli.options import LOGS, flags, out_folder
from ntrailer_ros.cli.printing import echo_findings, echo_table, echo_warnings, progress_display
from ntrailer_ros.common.errors import NtrailerError
from ntrailer_ros.common.options import Option
from ntrailer_ros.common.output import write_file
from ntrailer_ros.jobs import options

if TYPE_CHECKING:
    from ntrailer_ros.jobs.batch import Job


@click.command("replay")
@LOGS
@flags(
    *options.REPLAY,
    out_folder("The folder for the results.", required=True),
    Option("jobs", None, "How many logs to replay at once.", 1, kind=int, unset="one per core"),
    Option("scheduler", None, "Run on the Dask cluster at this address.", metavar="ADDRESS"),
)
def command(
    logs: Sequence[Path],
    vehicle: str,
    out: Path,
    jobs: int | None,
    scheduler: str | None,
    **given: Any,
) -> None:
    """Replay a log to states.csv, summary.json and report.html.

    A log is a bag, or a CSV, MATLAB, MDF, .xlsx or GPX file. Files that each hold some of the
    signals are one log. Several whole logs each get a folder in DIR, and a line in DIR/summary.csv.
    """
    from ntrailer_ros.jobs.batch import Job, ending_cleanly, folder_names
    from ntrailer_ros.jobs.log_inputs import recordings
    from ntrailer_ros.jobs.replay import ReplaySettings
    from ntrailer_ros.vehicle.reading import load_vehicle, vehicle_path

    loaded = load_vehicle(vehicle)
    settings = ReplaySettings(*(given.pop(field.name) for field in fields(ReplaySettings)))
    found = recordings(logs, loaded, **given)
    inputs = [vehicle_path(vehicle), *(path for each in found for path in each.paths)]
    protect = tuple(path.absolute() for path in inputs)
    work = [
        Job(each, loaded, settings, out / name if len(found) > 1 else out, protect)
        for each, name in zip(found, folder_names([each.paths[0] for each in found]), strict=True)
    ]
    with ending_cleanly(signal.SIGINT, signal.SIGTERM):
        if len(work) > 1:
            _replay_many(work, out, jobs, scheduler)
        else:
            _replay_one(work[0], scheduler)


def _replay_one(job: Job, scheduler: str | None) -> None:
    from ntrailer_ros.jobs.batch import run_on_cluster
    from ntrailer_ros.report.replay.figures import error_lines, run_lines

    if scheduler:
        [(_, summary)] = run_on_cluster([job], scheduler)
        if "error" in summary:
            raise NtrailerError(summary["error"])
    else:
        with progress_display() as progress:
            summary = job.run(progress)
    echo_findings(summary)
    click.echo()
    echo_table(run_lines(summary) + error_lines(summary["errors"]))
    click.echo(f"\nWrote {', '.join(summary['files'])} in {job.out}")


def _replay_many(work: list[Job], out: Path, jobs: int | None, scheduler: str | None) -> None:
    from ntrailer_ros.jobs import batch
    from ntrailer_ros.model.numerics.native import available_cores

    workers = jobs or available_cores()
    running = batch.run_on_cluster(work, scheduler) if scheduler else batch.run_here(work, workers)
    results = {}
    for place, result in running:
        results[place], name = result, work[place].out.name
        click.echo(f"[{len(results)}/{len(work)}] {name}: {result.get('error', 'done')}", err=True)
        echo_warnings(f"{name}: {text}" for text in result.get("warnings", ()))
    rows = [batch.table_row(job.out.name, results[place]) for place, job in enumerate(work)]
    echo_table(batch.table_lines(rows))
    write_file(out / batch.TABLE, batch.table_file(rows), work[0].protect)
    click.echo(f"\nWrote {batch.TABLE} and a folder for each good log in {out}")
    if failed := sum("error" in result for result in results.values()):
        raise NtrailerError(f"{failed} of {len(work)} logs failed, for the reasons above.")
