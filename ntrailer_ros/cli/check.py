"""`ntrailer check`."""

from __future__ import annotations

import click

from ntrailer_ros.vehicle.reading import dump_vehicle, load_vehicle, preset_names


@click.command("check")
@click.argument("vehicle", required=False)
@click.option("--yaml", "as_yaml", is_flag=True, help="Print it as a clean ROS parameter file.")
def command(vehicle: str | None, as_yaml: bool) -> None:
    """Describe a vehicle file or preset as it was understood.

    Without VEHICLE, list the presets.
    """
    from ntrailer_ros.model.model import derive
    from ntrailer_ros.report.vehicle_text import describe_vehicle

    if vehicle is None:
        for name in preset_names():
            preset = load_vehicle(name)
            click.echo(f"{name:20} {preset.length:5.1f} m  {', '.join(preset.unit_names)}")
        click.echo("\nStart your own with: ntrailer check semi --yaml > my_vehicle.yaml")
    elif as_yaml:
        click.echo(dump_vehicle(load_vehicle(vehicle)), nl=False)
    else:
        click.echo("\n".join(describe_vehicle(derive(load_vehicle(vehicle)))))
