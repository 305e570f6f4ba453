"""`ntrailer derive`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import click

from ntrailer_ros.cli.options import NUMBER, VEHICLE_HELP
from ntrailer_ros.common.errors import NtrailerError, quoted
from ntrailer_ros.common.output import write_file
from ntrailer_ros.common.yaml_tree import as_number
from ntrailer_ros.vehicle.reading import load_vehicle, vehicle_path

if TYPE_CHECKING:
    from ntrailer_ros.model.exports.subject import Subject
    from ntrailer_ros.model.model import Model

_FORMATS = {
    ".txt": "text",
    ".tex": "latex",
    ".py": "numpy",
    ".h": "c",
    ".hpp": "c",
    ".casadi": "casadi",
}


@click.command("derive")
@click.argument("positional", metavar="[VEHICLE]", required=False)
@click.option("--vehicle", help=VEHICLE_HELP)
@click.option("--wheels", metavar="3,2,2", help="Wheels per unit, for a fully symbolic vehicle.")
@click.option(
    "--format",
    "form",
    type=click.Choice(list(dict.fromkeys(_FORMATS.values())), case_sensitive=False),
    help="By default, what the ending of --out says (.tex, .py, .h, .casadi), else text.",
)
@click.option(
    "--out", type=click.Path(path_type=Path), help="A file to write, instead of printing."
)
@click.option("--expand", is_flag=True, help="Text and LaTeX without intermediates.")
@click.option("--prefix", default="ntrailer", show_default=True, help="Of the names in a C header.")
@click.option("--tyres", is_flag=True, help="The yaw-plane model with tyre slip; needs masses.")
@click.option("--controllability", is_flag=True, help="Give the bracket rank and singular states.")
@click.option("--state", metavar="X,Y,...", help="The state for --controllability; else straight.")
@click.option("--curvature", type=NUMBER, help="Give the steady turn at this curvature, in 1/m.")
def command(
    positional: str | None,
    vehicle: str | None,
    wheels: str | None,
    form: str | None,
    out: Path | None,
    expand: bool,
    prefix: str,
    tyres: bool,
    controllability: bool,
    state: str | None,
    curvature: float | None,
) -> None:
    """Show or export the equations: A, J, the Ackermann laws and the RWA."""
    from ntrailer_ros.model.exports.subject import Subject
    from ntrailer_ros.model.model import derive
    from ntrailer_ros.model.tyres.model import with_tyres

    if sum(given is not None for given in (positional, vehicle, wheels)) != 1:
        raise NtrailerError("Give one vehicle file or preset, or wheel counts with --wheels 3,2,2.")
    source = positional or vehicle
    model = derive(load_vehicle(source)) if source else None
    properties = controllability or state or curvature is not None
    if tyres:
        if model is None or properties or expand:
            raise NtrailerError(
                "--tyres gives the equations of a vehicle with masses. Leave out --wheels, "
                "--expand, --controllability, --state and --curvature."
            )
        model = with_tyres(model)
    if properties:
        if model is None or form not in (None, "text"):
            raise NtrailerError("These properties need a vehicle's dimensions, and come as text.")
        text = _properties(model, controllability or bool(state), state, curvature)
    else:
        subject = (
            Subject.of_model(model) if model else Subject.of_wheel_counts(_counts(wheels or ""))
        )
        text = _export(
            subject, form or _FORMATS.get(out.suffix if out else "", "text"), expand, prefix
        )
    if out:
        write_file(out, text, [vehicle_path(source)] if source else [])
    else:
        click.echo(text, nl=False)


def _counts(wheels: str) -> list[int]:
    try:
        return [int(part) for part in wheels.split(",")]
    except ValueError:
        raise NtrailerError(
            f"--wheels {quoted(wheels)}: give whole numbers, such as 3,2,2."
        ) from None


def _export(subject: Subject, form: str, expand: bool, prefix: str) -> str:
    from ntrailer_ros.model.exports import c_header, casadi_function, equations, numpy_module

    if form == "c":
        return c_header.to_c(subject, prefix)
    if form == "numpy":
        return numpy_module.to_numpy(subject)
    if form == "casadi":
        return casadi_function.casadi_file(subject)
    return (equations.to_latex if form == "latex" else equations.to_text)(subject, expand)


def _properties(model: Model, rank: bool, state: str | None, curvature: float | None) -> str:
    import numpy as np

    from ntrailer_ros.report.vehicle_text import describe_controllability, describe_steady_turn

    lines = [] if curvature is None else list(describe_steady_turn(model, curvature))
    if rank:
        given = [as_number(part, "--state") for part in state.split(",")] if state else None
        lines += describe_controllability(model, np.array(given or model.initial_state()))
    return "\n".join(lines) + "\n"
