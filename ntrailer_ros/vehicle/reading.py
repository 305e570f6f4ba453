"""Finding, reading and writing vehicle files, which are ROS 2 parameter files."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from ntrailer_ros.common.errors import NtrailerError, quoted, suggestion
from ntrailer_ros.common.resources import share
from ntrailer_ros.common.yaml_tree import MAX_DEPTH, read_yaml
from ntrailer_ros.vehicle.building import vehicle_from_dict
from ntrailer_ros.vehicle.types import Vehicle


def load_vehicle(path_or_preset_name: str | os.PathLike[str]) -> Vehicle:
    """Read and validate a vehicle file or a preset. Raises `NtrailerError` for a bad one."""
    path = vehicle_path(path_or_preset_name)
    parameters = read_parameters(path)
    try:
        if "vehicle" not in parameters:
            found = f"found {quoted(list(parameters))}" if parameters else "the file is empty"
            raise NtrailerError(
                f"there is no 'vehicle' key; {found}. Put 'chain' and 'units' under 'vehicle:'."
            )
        name = "".join(letter for letter in path.stem if letter.isprintable())
        return vehicle_from_dict(parameters["vehicle"], name or "vehicle")
    except NtrailerError as error:
        raise NtrailerError(f"{path}: {error}") from error


def preset_names() -> list[str]:
    return sorted(path.stem for path in share("config").glob("*.yaml"))


def vehicle_path(path_or_preset_name: str | os.PathLike[str]) -> Path:
    """The file that a user means. A file of that name wins over a preset."""
    text = os.fspath(path_or_preset_name)
    path = os.path.expanduser(text)
    if os.path.exists(path) and not os.path.isdir(path):
        return Path(path)
    preset = text.lower().replace("-", "_")
    if preset in preset_names():
        return share("config") / f"{preset}.yaml"
    raise NtrailerError(
        f"'{text}' is neither a vehicle file nor a preset. {suggestion(preset, preset_names())}"
    )


def read_parameters(path: Path, node: str = "kinematics_node") -> dict[str, Any]:
    """The file's parameters as a tree of text, with or without the `ros__parameters` wrapper.

    Sections for other nodes than `node` count only for the vehicle that they may hold.
    """
    tree = read_yaml(path)
    if tree is None:
        return {}
    if not isinstance(tree, dict):
        raise NtrailerError(f"{path} holds no keys. Start from a preset: see 'ntrailer check'.")
    try:
        parameters: dict[str, Any] = {}
        sections = list(_sections(tree, "**")) or [("**", tree)]
        for owner, section in sorted(sections, key=lambda item: item[0] == node):
            for key, value in unflatten(section).items():
                if key.lower() == "vehicle":
                    if parameters.setdefault("vehicle", value) != value:
                        raise NtrailerError("it describes two different vehicles. Keep one.")
                elif owner in ("**", "*", node):
                    parameters[key] = value
        return parameters
    except NtrailerError as error:
        raise NtrailerError(f"{path}: {error}") from error


def _sections(tree: dict[str, Any], owner: str) -> Iterator[tuple[str, dict[str, Any]]]:
    for key, value in tree.items():
        if isinstance(value, dict):
            if key.lower() == "ros__parameters":
                yield owner, value
            else:
                yield from _sections(value, key.rpartition("/")[2])
                if key.lower() == "ros_parameters":
                    raise NtrailerError("write 'ros__parameters' with two underscores.")


def unflatten(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Nest dotted keys, as ROS does: `{"a.b": 1}` is `{"a": {"b": 1}}`."""
    tree: dict[str, Any] = {}
    for dotted, value in flatten(parameters):
        *parents, leaf = dotted.split(".", MAX_DEPTH)
        branch: Any = tree
        for parent in parents:
            branch = branch.setdefault(parent, {}) if isinstance(branch, dict) else None
        if not isinstance(branch, dict) or leaf in branch:
            raise NtrailerError(f"{quoted(dotted)} is given twice. Remove one.")
        branch[leaf] = value
    return tree


def flatten(tree: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The tree's leaves under their dotted names, as ROS parameters have them."""
    for key, value in tree.items():
        if isinstance(value, Mapping) and value:
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def dump_vehicle(vehicle: Vehicle) -> str:
    """The text of a parameter file that reads back as `vehicle`."""
    leaves = {key: value for key, value in flatten(vehicle.to_dict()) if value != {}}
    tree = {"/**": {"ros__parameters": {"vehicle": unflatten(leaves)}}}
    return yaml.dump(tree, Dumper=_RosDumper, sort_keys=False, default_flow_style=None, width=200)


class _RosDumper(yaml.SafeDumper):
    """Quotes the words that ROS's parser, unlike PyYAML, would take for a boolean or a number."""

    def represent_list(self, data: Any) -> yaml.SequenceNode:
        names = [self.represent_scalar("tag:yaml.org,2002:str", name, style="'") for name in data]
        return yaml.SequenceNode("tag:yaml.org,2002:seq", names, flow_style=True)


_RosDumper.add_representer(list, _RosDumper.represent_list)
