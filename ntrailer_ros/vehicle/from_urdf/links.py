"""A URDF's links, joints and shapes in one upright frame, with every joint at zero."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.etree import ElementTree as xml

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError, quoted, require, suggestion
from ntrailer_ros.vehicle.from_urdf.hints import Hints, listed
from ntrailer_ros.vehicle.from_urdf.source import find_mesh

MAX_LINKS = 10_000

# What is read, and its attributes. The library refuses a file for faults in the rest, or prints.
_SHAPE = {"origin": "xyz rpy", "geometry": "", "box": "size", "sphere": "radius"}
_SHAPE |= {"cylinder": "radius length", "mesh": "filename scale"}
_USED = _SHAPE | {"link": "name", "visual": "", "collision": "", "inertial": "", "mass": "value"}
_USED |= {"inertia": "ixx ixy ixz iyy iyz izz", "joint": "name type", "axis": "xyz"}
_USED |= {"parent": "link", "child": "link", "limit": "lower upper velocity"}
_USED |= {"mimic": "joint multiplier offset"}
_NEEDED = {"visual": "geometry/*", "collision": "geometry/*", "inertial": "mass"}
_CORNERS = np.array(list(itertools.product((-0.5, 0.5), repeat=3)))
_RIMS = np.array(
    [(math.cos(a), math.sin(a), z) for a in np.arange(32) * math.tau / 32 for z in (-0.5, 0.5)]
)


@dataclass(frozen=True, eq=False)
class Solid:
    """A collision or visual shape, placed in the upright frame."""

    kind: str  # box, cylinder, sphere or mesh
    points: Array  # (k, 3), whose hull it is
    axis: Array
    radius: float = 0.0
    length: float = 0.0

    @property
    def centre(self) -> Array:
        return np.asarray((self.points.min(axis=0) + self.points.max(axis=0)) / 2)


@dataclass(eq=False)
class Link:
    """A link, with the joint that carries it. That joint turns about `axis` through `origin`."""

    name: str
    pose: Array
    parent: Link | None = field(default=None, repr=False)
    joint: str = ""
    kind: str = "fixed"
    axis: Array = field(default_factory=lambda: np.array([0.0, 0.0, 1.0]))
    limits: tuple[float, float] | None = None
    velocity: float = 0.0
    mimic: tuple[str, float] | None = None  # a joint, and the multiplier
    is_commanded: bool = False
    children: list[Link] = field(default_factory=list, repr=False)
    shapes: list[Solid] = field(default_factory=list)
    unread_meshes: list[str] = field(default_factory=list)
    mass: tuple[float, Array, float] | None = None  # with its centre, and its yaw inertia

    @property
    def origin(self) -> Array:
        return self.pose[:3, 3]

    @property
    def names(self) -> tuple[str, str]:
        return self.name, self.joint

    @property
    def turns(self) -> bool:
        return self.kind in ("revolute", "continuous")

    def is_among(self, names: tuple[str, ...]) -> bool:
        return self.name in names or self.joint in names

    def subtree(self) -> list[Link]:
        """Itself and all that it carries, each parent ahead of its children."""
        links = [self]
        for link in links:
            links += link.children
        return links

    def ancestry(self) -> Iterator[Link]:
        """Itself, and on up to the root."""
        link: Link | None = self
        while link:
            yield link
            link = link.parent


class ParsedUrdf:
    """A URDF whose joints are known to form a tree. `links` gives its links, placed."""

    def __init__(self, element: xml.Element, path: Path, hints: Hints) -> None:
        self._path, self._hints = path, hints
        self.mesh_library_fault = ""
        self._meshes: dict[str, Array | None] = {}
        self._urdf = _parse(element)
        self._root = _root(self._urdf)
        known = [*self._urdf.link_map, *self._urdf.joint_map]
        for flag in ("tractor", "hitch", "steer", "caster", "lock", "wheel", "ignore"):
            given = getattr(hints, flag)
            for name in {given} - {""} if isinstance(given, str) else given:
                if name not in known:
                    fix = suggestion(name, known)
                    raise NtrailerError(f"--{flag}: it has no link or joint {quoted(name)}. {fix}")
        self._commanded = _commanded_joints(element)
        self.has_diff_drive = any(
            re.search(r"diff.?drive|skid.?steer", str(plugin.attrib), re.IGNORECASE)
            for plugin in element.iter("plugin")
        )

    def links(self, root_rpy: tuple[float, float, float] = (0.0, 0.0, 0.0)) -> list[Link]:
        """The root first, and each parent ahead of its children."""
        pose = np.eye(4)
        pose[:3, :3] = rotation_matrix(root_rpy)
        links = [Link(self._root, pose)]
        for link in links:
            self._add_shapes_and_mass(link)
            for joint, child in self._urdf.child_map.get(link.name, ()):
                if not {joint, child} & set(self._hints.ignore):
                    link.children.append(self._child(link, self._urdf.joint_map[joint]))
            links += link.children
        return links

    def _child(self, parent: Link, joint: Any) -> Link:
        link = Link(joint.child, parent.pose @ _matrix(joint.origin), parent, joint.name)
        if not link.is_among(self._hints.lock):
            link.kind = joint.type
        if link.turns:
            axis = link.pose[:3, :3] @ (joint.axis or (1.0, 0.0, 0.0))
            if not axis.any():
                raise NtrailerError(f"joint {quoted(joint.name)} has a zero axis. Give it one.")
            link.axis = axis / np.linalg.norm(axis)
        if limit := joint.limit:
            lower, upper = limit.lower or 0.0, limit.upper or 0.0
            link.limits, link.velocity = (lower, upper) if lower < upper else None, limit.velocity
        if mimic := joint.mimic:
            link.mimic = mimic.joint, 1.0 if mimic.multiplier is None else mimic.multiplier
        link.is_commanded = joint.name in self._commanded
        return link

    def _add_shapes_and_mass(self, link: Link) -> None:
        """Give it its mass, and its collision shapes or else its visual ones."""
        described = self._urdf.link_map[link.name]
        for parts in (described.collisions, described.visuals):
            if link.shapes:
                break
            for part in parts:
                if shape := self._shape(part.geometry, link.pose @ _matrix(part.origin)):
                    link.shapes.append(shape)
                else:
                    link.unread_meshes.append(part.geometry.filename.rpartition("/")[2])
        if (inertial := described.inertial) and float(inertial.mass) > 0:
            pose = link.pose @ _matrix(inertial.origin)
            tensor = inertial.inertia.to_matrix() if inertial.inertia else np.zeros((3, 3))
            link.mass = float(inertial.mass), pose[:3, 3], float(pose[2, :3] @ tensor @ pose[2, :3])

    def _shape(self, geometry: Any, pose: Array) -> Solid | None:
        kind = type(geometry).__name__.lower()
        radius = getattr(geometry, "radius", 0.0)
        length = getattr(geometry, "length", 2 * radius)
        if kind == "mesh":
            if (vertices := self._vertices(geometry.filename)) is None:
                return None
            points = vertices * (geometry.scale or 1.0)
        else:
            points = _CORNERS * geometry.size if kind == "box" else _RIMS * (radius, radius, length)
        return Solid(kind, points @ pose[:3, :3].T + pose[:3, 3], pose[:3, 2], radius, length)

    def _vertices(self, uri: str) -> Array | None:
        if uri not in self._meshes:
            self._meshes[uri] = None
            if path := find_mesh(uri, self._path):
                try:
                    trimesh = require("trimesh", "Reading meshes", "trimesh", "pycollada")
                except NtrailerError as error:
                    self.mesh_library_fault = str(error)
                else:
                    self._meshes[uri] = _read_mesh(trimesh, path)
        return self._meshes[uri]


def _read_mesh(trimesh: Any, path: Path) -> Array | None:
    try:
        vertices = np.array(trimesh.load(str(path), force="mesh", process=False).vertices, float)
        with path.open("rb") as file:  # COLLADA states its unit, and trimesh does not apply it
            unit = re.search(rb"<unit[^>]* meter=[\"']([^\"']+)", file.read(1 << 16))
        vertices *= float(unit[1]) if unit else 1.0
    except Exception:  # each format's reader has errors of its own
        return None
    return vertices if len(vertices) and np.isfinite(vertices).all() else None


def rotation_matrix(rpy: Sequence[float]) -> Array:
    """For a roll, pitch and yaw about fixed axes, as in a URDF's <origin>."""
    from scipy.spatial.transform import Rotation  # slow to load, and only URDFs need it

    return np.asarray(Rotation.from_euler("xyz", rpy).as_matrix())


def _matrix(origin: Any) -> Array:
    matrix = np.eye(4)
    if origin:
        matrix[:3, :3] = rotation_matrix(origin.rpy or (0, 0, 0))
        matrix[:3, 3] = origin.xyz or (0, 0, 0)
    return matrix


def _parse(element: xml.Element) -> Any:
    library = require("urdf_parser_py.urdf", "Reading a URDF", "urdfdom-py")
    urdf = library.Robot("robot")
    parts = [part for part in element if part.tag in ("link", "joint")]
    if not 0 < len(parts) < 2 * MAX_LINKS:
        raise NtrailerError(
            f"it has {len(parts):,} links and joints, where a robot has 1 to {MAX_LINKS:,} links. "
            "If it only defines macros, give the file that uses them."
        )
    for part in parts:
        where = f"{part.tag} {quoted(part.get('name'))}"
        if part.get("name") in getattr(urdf, f"{part.tag}_map"):
            raise NtrailerError(f"{where} is defined twice. Rename one.")
        try:
            text = xml.tostring(_pruned(part), encoding="unicode")
            urdf.add_aggregate(part.tag, getattr(library, part.tag.title()).from_xml_string(text))
        except Exception as error:  # the library raises plain Exception
            cause = " ".join(str(error).split())[-200:]
            raise NtrailerError(f"{where} is not valid URDF: {cause}. Correct it.") from error
    return urdf


def _pruned(element: xml.Element, depth: int = 0) -> xml.Element:
    kept = xml.Element(element.tag)
    for key in set(_USED[element.tag].split()) & element.attrib.keys():
        value = element.attrib[key]
        numbers = [] if key in ("name", "type", "link", "joint", "filename") else value.split()
        if not all(abs(float(number)) < 1e100 for number in numbers) and element.tag != "limit":
            raise ValueError(f"{key}={quoted(value)} is not finite")
        kept.set(key, value)
    if element.tag == "limit":
        kept.attrib = {"effort": "0", "velocity": "0"} | kept.attrib
    for child in (child for child in element if child.tag in _USED and depth < 3):
        inner = _pruned(child, depth + 1)
        is_repeat = child.tag not in ("visual", "collision") and kept.find(child.tag) is not None
        if not is_repeat and inner.find(_NEEDED.get(child.tag, ".")) is not None:
            kept.append(inner)
    return kept


def _root(urdf: Any) -> str:
    """The one link without a parent, once the joints are known to form a tree."""
    for joint in urdf.joints:
        if undefined := {joint.parent, joint.child} - urdf.link_map.keys():
            link = min(undefined)
            raise NtrailerError(
                f"joint {quoted(joint.name)} names the link {quoted(link)}, which is not defined. "
                f"{suggestion(link, urdf.link_map)}"
            )
        if urdf.parent_map[joint.child][0] != joint.name:
            raise NtrailerError(f"link {quoted(joint.child)} has two parents. Remove one joint.")
    roots = [name for name in urdf.link_map if name not in urdf.parent_map]
    reached = roots[:1]
    for name in reached:
        reached += [child for _, child in urdf.child_map.get(name, ())]
    if apart := sorted(urdf.link_map.keys() - set(reached)):
        raise NtrailerError(
            f"its links are not one tree: {listed(apart)} hang on no root, or on another. Join "
            "them with a joint, or remove them."
        )
    return str(roots[0])


def _commanded_joints(element: xml.Element) -> set[str]:
    """Those that ros2_control, a transmission or a simulator's plugin drives."""
    places = "ros2_control/joint[command_interface]", "transmission/joint"
    names = {joint.get("name", "") for place in places for joint in element.iterfind(place)}
    for plugin in element.iter("plugin"):
        if not re.search(r"state", str(plugin.attrib), re.IGNORECASE):
            names |= {(setting.text or "").strip() for setting in plugin}
    return names - {""}
