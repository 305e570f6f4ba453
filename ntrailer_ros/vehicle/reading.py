"""Finding, reading and writing vehicle files, which are ROS 2 parameter files, and URDFs."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree as xml

import yaml

from ntrailer_ros.common.errors import NtrailerError, quoted, suggestion
from ntrailer_ros.common.resources import share
from ntrailer_ros.common.text import open_text
from ntrailer_ros.common.yaml_tree import read_yaml
from ntrailer_ros.vehicle.building import vehicle_from_dict
from ntrailer_ros.vehicle.from_urdf.description import UrdfReader
from ntrailer_ros.vehicle.from_urdf.hints import Hints
from ntrailer_ros.vehicle.from_urdf.source import read_xml
from ntrailer_ros.vehicle.schema import flatten, unflatten
from ntrailer_ros.vehicle.types import UrdfLink, Vehicle


def load_vehicle(path_or_preset_name: str | os.PathLike[str]) -> Vehicle:
    """Read and validate a vehicle file, a URDF or xacro file, or a preset.

    Args:
        path_or_preset_name: A path, or a preset's name such as "semi". A URDF's path may end in
            the flags of `ntrailer check`, as in `robot.urdf?tractor=tug&drive=steered`.

    Returns:
        The vehicle, in SI units. Its `assumptions` say what had to be inferred from a URDF.

    Raises:
        NtrailerError: There is no such file or preset, or it describes no valid vehicle.
    """
    path, query = _locate(path_or_preset_name)
    name = "".join(letter for letter in path.stem if letter.isprintable()) or "vehicle"
    if is_urdf(path):
        return _load_urdf(path, query, name)
    parameters = read_parameters(path)
    try:
        if query:
            raise NtrailerError(f"{quoted(query)} is for a URDF. Edit this file's keys instead.")
        if "vehicle" not in parameters:
            keys = list(parameters or read_yaml(path) or ())
            found = f"found {quoted(keys)}" if keys else "the file is empty"
            raise NtrailerError(
                f"there is no 'vehicle' key; {found}. Put 'chain' and 'units' under 'vehicle:'."
            )
        return vehicle_from_dict(parameters["vehicle"], name)
    except NtrailerError as error:
        raise NtrailerError(f"{path}: {error}") from error


def _load_urdf(path: Path, query: str, name: str) -> Vehicle:
    notes: list[str] = []
    try:
        reader = UrdfReader(path, Hints.parse(query))
        notes = reader.notes
        return reader.vehicle(name)
    except NtrailerError as error:
        raise NtrailerError("\n  ".join([f"{path}: {error}", *notes])) from error


def link_on_tractor(vehicle_file: str | os.PathLike[str], name: str) -> UrdfLink | None:
    """Any link of a URDF's tractor, from its reference point. None if the file is no URDF."""
    path, query = _locate(vehicle_file)
    if not is_urdf(path):
        return None
    origin = load_vehicle(vehicle_file).units[0].reference_in_file
    link = UrdfLink(**UrdfReader(path, Hints.parse(query)).tractor_link(name))
    return link._replace(x=link.x - origin.x, y=link.y - origin.y)


def is_urdf(path: Path) -> bool:
    """By its ending, else by its first character. A pipe is left unread."""
    if path.suffix.lower() in (".urdf", ".xacro") or not path.is_file():
        return path.suffix.lower() in (".urdf", ".xacro")
    with open_text(path) as stream:
        return re.match(r"\s*<[?!\w]", stream.read(4096)) is not None


def urdf_text(name: str | os.PathLike[str]) -> str:
    """A URDF as robot_state_publisher takes it, with xacro expanded."""
    path, query = _locate(name)
    return xml.tostring(read_xml(path, Hints.parse(query).arg), encoding="unicode")


def preset_names() -> list[str]:
    return sorted(path.stem for path in share("config").glob("*.yaml"))


def vehicle_path(path_or_preset_name: str | os.PathLike[str]) -> Path:
    """The file that a user means. A file of that name wins over a preset."""
    return _locate(path_or_preset_name)[0]


def absolute_name(path_or_preset_name: str | os.PathLike[str], more: str = "") -> str:
    """What gives the same vehicle from any working folder. `more` is added to its query."""
    path, query = _locate(path_or_preset_name)
    query = "&".join(filter(None, (query, more)))
    return str(path.resolve()) + (query and f"?{query}")


def _locate(path_or_preset_name: str | os.PathLike[str]) -> tuple[Path, str]:
    """The file, and what follows a `?` after its name."""
    whole = os.fspath(path_or_preset_name)
    for text, query in ((whole, ""), whole.rpartition("?")[::2]):
        path = os.path.expanduser(text)
        if os.path.exists(path) and not os.path.isdir(path):
            return Path(path), query
        if (preset := text.lower().replace("-", "_")) in preset_names():
            return share("config") / f"{preset}.yaml", query
    text = whole.partition("?")[0] or whole
    preset = text.lower().replace("-", "_")
    raise NtrailerError(
        f"'{text}' is neither a vehicle file nor a preset. {suggestion(preset, preset_names())}"
    )


def read_parameters(path: Path, node: str = "kinematics_node") -> dict[str, Any]:
    """The file's parameters as a tree of text, with or without the `ros__parameters` wrapper.

    Sections for other nodes than `node` count only for the vehicle that they may hold.
    """
    tree = None if is_urdf(path) else read_yaml(path)
    if tree is None:
        return {}
    if not isinstance(tree, dict):
        raise NtrailerError(f"{path} holds no keys. Start from a preset: see 'ntrailer check'.")
    try:
        parameters: dict[str, Any] = {}
        for owner, section in sorted(_sections(tree, "**"), key=lambda item: item[0] == node):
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
    """Each group of parameters with its node's name. One file may mix wrapped and bare keys."""
    bare, wrapped = {}, []
    for key, value in tree.items():
        if key.lower() == "ros_parameters":
            raise NtrailerError("write 'ros__parameters' with two underscores.")
        if key.lower() == "ros__parameters" and isinstance(value, dict):
            wrapped.append((owner, value))
        elif isinstance(value, dict) and _is_node_or_namespace(key, value):
            wrapped += _sections(value, key.rpartition("/")[2])
        else:
            bare[key] = value
    yield from [(owner, bare), *wrapped]


def _is_node_or_namespace(key: str, tree: dict[str, Any]) -> bool:
    has_wrapper = any(re.search(r"(?i)\bros__?parameters\b", name) for name, _ in flatten(tree))
    return key.endswith(("_node", "*")) or (has_wrapper and "units" not in tree)


def dump_vehicle(vehicle: Vehicle) -> str:
    """The text of a parameter file that reads back as `vehicle`."""
    leaves = {key: value for key, value in flatten(vehicle.to_dict()) if value != {}}
    tree = {"/**": {"ros__parameters": {"vehicle": unflatten(leaves)}}}
    text = yaml.dump(tree, Dumper=_RosDumper, sort_keys=False, default_flow_style=None, width=200)
    return "".join(f"# {assumption}\n" for assumption in vehicle.assumptions) + text


class _RosDumper(yaml.SafeDumper):
    """Quotes the words that ROS's parser, unlike PyYAML, would take for a boolean or a number."""

    def represent_list(self, data: Any) -> yaml.SequenceNode:
        names = [self.represent_scalar("tag:yaml.org,2002:str", name, style="'") for name in data]
        return yaml.SequenceNode("tag:yaml.org,2002:seq", names, flow_style=True)


_RosDumper.add_representer(list, _RosDumper.represent_list)
