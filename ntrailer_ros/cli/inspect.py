"""`ntrailer inspect`."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ntrailer_ros.cli.options import LOGS, flags, out_folder
from ntrailer_ros.cli.printing import echo_findings, echo_table
from ntrailer_ros.jobs import options

if TYPE_CHECKING:
    from ntrailer_ros.logs.summaries import SignalSummary

_WIDTH = 30  # characters of a sparkline
_NAMED = 12  # the most left-out sources to name for each reason


@click.command("inspect")
@LOGS
@flags(options.OPTIONAL_VEHICLE, *options.MAPPING)
@flags(out_folder("Also write signals.png and signals.json."))
def command(logs: Sequence[Path], vehicle: str | None, out: Path | None, **reading: Any) -> None:
    """List and draw a log's signals, and print the command that replays it."""
    from ntrailer_ros.jobs.inspect import inspect

    result = inspect(logs, vehicle, **reading)
    summary, found = result.summary, result.candidates
    if found:
        span = min(each.t[0] for each in found), max(each.t[-1] for each in found)
        click.echo(f"{summary['log']}: {span[1] - span[0]:,.1f} s from t = {span[0]:.3f} s\n")
        header = "Source", "Could be", "Hz", "Range", "Gaps", "Over time"
        echo_table([header, *((*_cells(each.figures), _sparkline(each, *span)) for each in found)])
    for reason in dict.fromkeys(summary["left_out"].values()):
        names = [name for name, why in summary["left_out"].items() if why == reason]
        more = f" and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
        click.echo(f"Left out as {reason}: {', '.join(names[:_NAMED])}{more}")
    click.echo()
    echo_findings(summary)
    if out:
        click.echo(f"Wrote {', '.join(path.name for path in result.save(out))} in {out}")
    last = ["To replay it:", summary["command"]]
    if not summary["command"]:
        last = ["No guess makes it replay. The last warning says what it needs."]
    click.echo("\n".join(["", *summary["guesses"], *last]))


def _cells(figures: dict[str, Any]) -> list[str]:
    gaps = f"{figures['gaps']}, up to {figures['longest_gap']:.1f} s" if figures["gaps"] else "none"
    digits = 8 if figures["signal"] in ("latitude", "longitude") else 4
    span = " to ".join(dict.fromkeys(f"{figures[end]:.{digits}g}" for end in ("min", "max")))
    rate = f"{figures['rate']:.3g}" if figures["rate"] else ""
    unit = figures["unit"] or ""
    return [figures["source"], figures["signal"] or "", rate, f"{span} {unit}", gaps]


def _sparkline(candidate: SignalSummary, start: float, end: float) -> str:
    """The mean of each stretch of time as a bar, and a space where there are no samples."""
    import numpy as np

    bars = "▁▂▃▄▅▆▇█" if "utf" in (sys.stdout.encoding or "").lower() else "_.-~=+*#"
    t, values, figures = candidate
    counts = np.histogram(t, _WIDTH, (start, end))[0]
    sums = np.histogram(t, _WIDTH, (start, end), weights=values - figures["min"])[0]
    levels = sums / np.maximum(counts, 1) / (figures["max"] - figures["min"] or 1) * len(bars)
    return "".join(
        bars[min(int(level), len(bars) - 1)] if count else " "
        for level, count in zip(np.nan_to_num(levels), counts, strict=True)
    )
