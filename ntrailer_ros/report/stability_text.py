"""A stability summary in words, for the terminal and for report.html."""

import base64
import textwrap
from html import escape
from typing import Any

from ntrailer_ros.analysis.options import TOP_SPEED
from ntrailer_ros.analysis.stability.responses import LANE_WIDTH

LIMITS = (
    "These figures are of a planar, linear model. It has no roll and no load transfer, so it does "
    "not say when a unit tips over. They are no test result and no approval."
)
_STYLE = (
    "body{font:16px/1.5 system-ui,sans-serif;max-width:64rem;margin:2rem auto;padding:0 1rem}"
    "img{max-width:100%}th{text-align:left;font-weight:500;padding-right:2rem}"
)


def describe(summary: dict[str, Any]) -> str:
    rows = _rows(summary)
    width = max(len(label) for label, _ in rows)
    notes = (textwrap.fill(note, 100) for note in (*summary["warnings"], LIMITS))
    return "\n".join([_title(summary), *(f"  {a:<{width}}  {b}" for a, b in rows), "", *notes])


def page(summary: dict[str, Any], picture: bytes) -> str:
    """One file that needs no network."""

    def table(rows: list[tuple[str, str]]) -> str:
        cells = (f"<tr><th>{escape(a)}</th><td>{escape(b)}</td></tr>" for a, b in rows)
        return f"<table>{''.join(cells)}</table>"

    stiffness = summary["cornering_stiffness"]
    axles = [
        (
            name,
            f"{load:,.0f} N; "
            + (f"{stiffness[name]:,.0f} N/rad" if name in stiffness else "it swivels"),
        )
        for name, load in summary["axle_loads"].items()
    ]
    title = escape(_title(summary))
    parts = [
        f'<!DOCTYPE html><html lang="en"><meta charset="utf-8"><title>{title}</title>',
        f"<style>{_STYLE}</style><h1>{title}</h1>",
        table(_rows(summary)),
        *(f"<p>{escape(note)}</p>" for note in (*summary["warnings"], LIMITS)),
        '<img alt="Amplification over frequency, damping over speed, and the lane change" '
        f'src="data:image/png;base64,{base64.b64encode(picture).decode()}">',
        "<h2>Static loads and cornering stiffness</h2>",
        table(axles),
    ]
    return "\n".join([*parts, "</html>\n"])


def _title(summary: dict[str, Any]) -> str:
    return f"{summary['vehicle']} at {_speed(summary['speed'])}, {summary['frequency']:g} Hz"


def _speed(speed: float) -> str:
    return f"{speed:.1f} m/s ({3.6 * speed:.0f} km/h)"


def _rows(summary: dict[str, Any]) -> list[tuple[str, str]]:
    rows = []
    for key in ("single_sine", "continuous_sine", "lane_change"):
        yaw, lateral = summary[f"{key}_rwa"], summary[f"{key}_lateral_rwa"]
        if yaw is not None:
            text = f"{yaw:.2f} in yaw rate, {lateral:.2f} in lateral acceleration"
            rows.append((f"RWA, {key.replace('_', ' ')}", text))
    if (overshoot := summary["lane_change_overshoot"]) is not None:
        peak = summary["lane_change_lateral_acceleration"]
        text = f"the last axle overshoots by {max(overshoot, 0.0):.2f} m; up to {peak:.1f} m/s²"
        rows.append((f"{LANE_WIDTH:g} m lane change", text))
    if (off := summary["steady_offtracking"]) is not None:
        side = "outwards" if off > 0 else "inwards"
        text = f"{abs(off):.2f} m {side}, on a radius of {summary['steady_radius']:.0f} m"
        rows.append(("Steady offtracking", text))
    for key, label in (("yaw_damping", "Yaw damping"), ("openpbs_yaw_damping", "As in OpenPBS")):
        if summary[key] is not None:
            rows.append((label, f"{summary[key]:.2f}"))
    critical = summary["critical_speed"]
    return [
        *rows,
        ("Least damping", f"{summary['least_damping']:.2f}"),
        (
            "Critical speed",
            f"none up to {TOP_SPEED:g} m/s" if critical is None else _speed(critical),
        ),
    ]
