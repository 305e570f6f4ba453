"""The keys of a vehicle file for a URDF, and what had to be assumed to get them."""

import math
import shlex
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any
from xml.etree import ElementTree as xml

from ntrailer_ros.common.errors import NtrailerError, quoted, suggestion
from ntrailer_ros.vehicle.building import RESERVED_FRAMES, vehicle_from_dict
from ntrailer_ros.vehicle.from_urdf.axles import WheelRow, row_of, rows_of
from ntrailer_ros.vehicle.from_urdf.chain import BASE, ChainSplitter
from ntrailer_ros.vehicle.from_urdf.geometry import UnitFrame, direction, rolling_line, rounded
from ntrailer_ros.vehicle.from_urdf.hints import Hints, listed, says, words
from ntrailer_ros.vehicle.from_urdf.links import Link, ParsedUrdf
from ntrailer_ros.vehicle.from_urdf.parts import KINDS, Hitch, Part
from ntrailer_ros.vehicle.from_urdf.source import read_xml
from ntrailer_ros.vehicle.from_urdf.steering import SteeringClassifier
from ntrailer_ros.vehicle.from_urdf.wheels import stand_up
from ntrailer_ros.vehicle.schema import InvalidKey, unflatten
from ntrailer_ros.vehicle.types import Vehicle
from ntrailer_ros.vehicle.urdf import EXTENSION

Tree = dict[str, Any]
_FORWARD = {"x": (0, 1), "-x": (0, -1), "y": (1, 1), "-y": (1, -1)}


class UrdfReader:
    """Reads a file into units and their frames. `notes` has a sentence for each assumption."""

    def __init__(self, path: Path, hints: Hints) -> None:
        self.element = read_xml(path, hints.arg)
        self.stated = stated = self.element.find(EXTENSION)
        if stated is not None:
            tractor = next((unit.get("link", "") for unit in stated), "")
            hitches = tuple(filter(None, (unit.get("joint") for unit in stated)))
            drive = hints.drive or stated.get("drive", "steered")
            hints = replace(hints, tractor=tractor, hitch=hitches, drive=drive)
        self.robot, self.hints = ParsedUrdf(self.element, path, hints), hints
        self.notes: list[str] = []
        self.links, wheels, self.ground = stand_up(self.robot, hints, self.notes)
        splitter = ChainSplitter(self.links, wheels, hints, self.notes, self.robot.has_diff_drive)
        self.parts, self.hitches = splitter.chain(guess_idlers=stated is None)
        self.frames = self._inferred_frames() if stated is None else self._stated_frames(stated)

    def vehicle(self, default_name: str) -> Vehicle:
        tree = self._inferred() if self.stated is None else self._as_stated(self.stated)
        name = "".join(filter(str.isprintable, self.element.get("name", "")))[:200]
        tree = {"name": name, "root_link": self._root().name, "chain": list(tree["units"])} | tree
        try:
            vehicle = vehicle_from_dict(unflatten(tree), default_name)
        except InvalidKey as error:
            if self.stated is not None:  # the keys are the file's own, and its user knows them
                raise
            raise NtrailerError(self._in_urdf_terms(error, tree)) from error
        return replace(vehicle, assumptions=tuple(self.notes))

    def _in_urdf_terms(self, error: InvalidKey, tree: Tree) -> str:
        """A vehicle file's error, with links and joints for its keys, and flags for its fix."""
        if error.key == "vehicle.drive":
            return "it has no hitch to steer with. Name one with --hitch JOINT, or drop --drive."
        _, _, unit, *_, leaf = error.key.split(".")
        index, drive, cause = tree["chain"].index(unit), tree["drive"], error.cause
        part, where = self.parts[index], f"link {quoted(self.parts[index].chassis.name)}"
        hitch = self.hitches[max(index - 1, 0)].pivot.joint if self.hitches else ""
        pivots = dict.fromkeys(p.joint for wheel in part.steered if (p := part.wheels[wheel].pivot))
        if leaf == "axles" and pivots and drive != "steered" and index <= (drive == "articulated"):
            locks = shlex.join(word for joint in pivots for word in ("--lock", joint))
            other = f"--lock {shlex.quote(hitch)}" if hitch else "--drive steered"
            return (
                f"all the wheels of {where} steer, which the {drive} drive does not allow. Hold "
                f"them straight with {locks}, or steer with them: {other}."
            )
        if leaf == "front_hitch":
            return (
                f"joint {quoted(hitch)} stands over the axle of {where}, so nothing determines "
                "that link's yaw. Give --steer or --lock for the joint, or --tractor for the link."
            )
        if leaf in ("x", "y", "z", "track", "front", "rear", "width"):
            return f"{where}: {cause}. Write a URDF's lengths in metres, and scale its meshes."
        if leaf == "axles" and not any(link.mimic for link in part.links):
            cause = "no steered wheel stands apart from its others"
        return (
            f"{where}, on the wheels {listed([wheel.link.name for wheel in part.wheels])}, makes "
            f"no valid unit: {cause}. Check its joints, or say what they are with --drive, "
            "--steer, --caster or --lock."
        )

    def tractor_link(self, name: str) -> Tree:
        """The `link` keys for any link that is rigid with the tractor."""
        rigid = {link.name: link for link in self.parts[0].frame_links}
        if name not in rigid:
            raise NtrailerError(
                f"{quoted(name)} is no link that is rigid with the tractor. "
                f"{suggestion(name, rigid)}"
            )
        frame, link = self.frames[0], rigid[name]
        return frame.point(link.origin) | UnitFrame(link, frame.yaw).link_keys(self.ground)

    def _inferred(self) -> Tree:
        rows = [rows_of(part, frame) for part, frame in zip(self.parts, self.frames, strict=True)]
        names, drive = _unit_names(self.parts), self._drive(rows[0])
        steering, units = SteeringClassifier(self.links, self.hints, self.notes), {}
        for index, name in enumerate(names):
            if all(row.kind == "caster" for row in rows[index]):
                wheels = listed([wheel.link.name for wheel in self.parts[index].wheels])
                raise NtrailerError(
                    f"all the wheels of {name} seem to be casters ({wheels}), so nothing holds it "
                    "on a course. Use --lock or --steer on those that do."
                )
            hitch = (self.hitches[index - 1].pivot, self._turns_leader(index)) if index else None
            steering.assign(name, rows[index], drive == "steered" and not index, hitch)
            units[name] = self._unit(index, rows[index])
            units[name] |= self.frames[index].mass_keys(self.parts[index])
            if "width" not in units[name].get("body", {}):
                self.notes.append(f"The body of {name} is estimated: it has no shapes to go by.")
        if drive == "articulated" and self.hitches and 0 < self.hitches[0].pivot.velocity < 10:
            units[names[1]]["max_articulation_rate"] = self.hitches[0].pivot.velocity
        self.notes += [
            f"Joint {quoted(hitch.pivot.joint)} is commanded, but is taken to swing freely. --lock "
            "holds it, and --drive articulated steers with the first hitch."
            for hitch in self.hitches[drive == "articulated" :]
            if hitch.pivot.is_commanded
        ]
        if unread := [mesh for link in self.links for mesh in link.unread_meshes]:
            fix = self.robot.mesh_library_fault or "Source their package, or check the bodies."
            self.notes.append(f"These meshes were not read: {listed(unread)}. {fix}")
        return {"drive": drive, "units": units}

    def _stated_frames(self, stated: xml.Element) -> list[UnitFrame]:
        """The units' frames in a URDF from `to_urdf`, whose extension must fit its joints."""
        links = {link.name: link for link in self.links}
        listing = [[axle.get("wheels", "").split() for axle in unit] for unit in stated]
        found = [sorted(wheel.link.name for wheel in part.wheels) for part in self.parts]
        fits = [sorted(chain.from_iterable(axles)) for axles in listing] == found
        if not (fits and all(map(all, listing)) and all(u.get("link") in links for u in stated)):
            raise NtrailerError(
                f"its <{EXTENSION}> element lists other units or wheels than the joints have. "
                "Correct it, or remove it to have the vehicle worked out from the joints."
            )
        own = [links[unit.attrib["link"]] for unit in stated]
        return [UnitFrame(link, direction(link.pose[:, 0])) for link in own]

    def _as_stated(self, stated: xml.Element) -> Tree:
        """The geometry is still that of the joints. The extension has the other keys."""
        units = {}
        for index, (unit, part) in enumerate(zip(stated, self.parts, strict=True)):
            rows = []
            for axle in unit:
                wheels = [w for w in part.wheels if w.link.name in axle.attrib["wheels"].split()]
                row = row_of(part, self.frames[index], wheels)
                rows.append(replace(row, name=axle.get("name", ""), keys=row.keys | _keys(axle)))
            units[unit.get("name", "")] = self._unit(index, rows) | _keys(unit)
        return _keys(stated) | {"drive": self.hints.drive, "units": units}

    def _root(self) -> Link:
        """The URDF's root link, unless that is a world in which the vehicle moves."""
        part = next(part for part in self.parts if part.top is self.links[0])
        return part.frame_links[0]

    def _link(self, index: int) -> Link:
        rigid = self.parts[index].frame_links
        bases = [link for link in rigid if says(r"(^|_)base_link$", link.name) and not index]
        return next(iter(bases), rigid[0] if self._root() in rigid else self.parts[index].chassis)

    def _inferred_frames(self) -> list[UnitFrame]:
        """A towed unit heads for its hitch. The tractor heads the way that most signs point."""
        frames = []
        for index, part in enumerate(self.parts):
            link = self._link(index)
            frame = UnitFrame(link, rolling_line(part))
            if index:
                pin = self.hitches[index - 1].pivot.origin
                if frame.place(pin)[0] < frame.place(part.middle)[0]:
                    frame = UnitFrame(link, frame.yaw + math.pi)
            frames.append(frame)
        tractor = frames[0]
        if self.hints.forward:
            column, sign = _FORWARD[self.hints.forward]
            frames[0] = UnitFrame(tractor.link, direction(sign * tractor.link.pose[:2, column]))
            return frames
        votes = tractor.forward_votes(self.parts[0])
        votes += sum(2 * math.cos(towed.yaw - tractor.yaw) for towed in frames[1:2])
        frames[0] = tractor = UnitFrame(tractor.link, tractor.yaw + (math.pi if votes < 0 else 0))
        ahead = tractor.place(tractor.link.origin + tractor.link.pose[:3, :3].T)[:, 0]
        if ahead[0] < 0.9:
            axis = int(abs(ahead).argmax())
            self.notes.append(
                f"Forward is taken to be {'-' if ahead[axis] < 0 else ''}{'xyz'[axis]} of "
                f"{quoted(tractor.link.name)}. --forward names another axis."
            )
        return frames

    def _drive(self, rows: list[WheelRow]) -> str:
        fixed, steered, casters = ([row for row in rows if row.kind == kind] for kind in KINDS)
        if self.hints.drive == "steered" and not steered and (others := casters or fixed[:-1]):
            others[0].kind = "steered"  # its steering has no joints, or looked like casters
            others[0].keys.pop("angle", None)
        if self.hints.drive:
            return self.hints.drive
        if steered and len(steered + fixed) > 1:
            return "steered"
        drive, reason = "differential", "no wheel of the tractor is steered"
        has_casters = any(part.casters for part in self.parts[:2])
        if self.hitches:
            pivot, halves = self.hitches[0].pivot, [part.chassis.name for part in self.parts[:2]]
            is_named = says("front", halves[0]) and says("rear|back|behind", halves[1])
            is_named |= says("steer|articulat|waist", pivot.joint)
            if pivot.is_commanded:  # a plugin may just spin its wheels, but a tug's hook moves too
                steers = is_named or not has_casters
            else:
                steers = is_named and not has_casters and not self.robot.has_diff_drive
            if steers:
                drive, reason = "articulated", f"joint {quoted(pivot.joint)} seems to steer"
        self.notes.append(f"The drive is taken to be {drive}, as {reason}. --drive sets another.")
        return drive

    def _turns_leader(self, index: int) -> float:
        """1 if the child of the joint at a unit's front hitch is the unit ahead, else -1."""
        return -1.0 if self.parts[index].top is self.hitches[index - 1].pivot else 1.0

    def _unit(self, index: int, rows: list[WheelRow]) -> Tree:
        frame = self.frames[index]
        unit: Tree = {"axles": {row.name: row.keys for row in rows}}
        pins = {
            end: self.hitches[at].pivot.origin
            for end, at in (("front_hitch", index - 1), ("rear_hitch", index))
            if 0 <= at < len(self.hitches)
        }
        unit |= {end: frame.point(pin) for end, pin in pins.items()}
        if body := frame.body_keys(self.parts[index], list(pins.values()), self.stated is None):
            unit["body"] = body
        unit["link"] = frame.link_keys(self.ground)
        if index:
            offset = math.remainder(self.frames[index - 1].yaw - frame.yaw, math.tau)
            unit |= _hitch_keys(self.hitches[index - 1], self._turns_leader(index), offset)
        return unit


def _hitch_keys(hitch: Hitch, turns_leader: float, offset: float) -> Tree:
    pivot = hitch.pivot
    sign = turns_leader * math.copysign(1.0, pivot.axis[2])
    joint = {"name": pivot.joint, "sign": int(sign), "offset": rounded(offset)}
    others = {"others": [link.joint for link in hitch.others]} if hitch.others else {}
    keys: Tree = {"joint": joint | others}
    if pivot.kind == "revolute" and pivot.limits:
        low, high = sorted(sign * limit + offset for limit in pivot.limits)
        if 0 < min(-low, high) <= 3.142:
            keys["max_articulation"] = rounded(min(-low, high), 6)
    return keys


def _keys(element: xml.Element) -> Tree:
    return {k: v for k, v in element.attrib.items() if k not in ("name", "link", "joint", "wheels")}


def _unit_names(parts: list[Part]) -> list[str]:
    """Each chassis link's name, made fit for a topic."""
    names: list[str] = []
    for index, part in enumerate(parts):
        kept = [word for word in words(part.chassis.name.rpartition("/")[2]) if word != "link"]
        name = "_".join(kept)[:40].strip("_")
        plain = ("base", "chassis", "body", "base_chassis", *RESERVED_FRAMES)
        if not name[:1].isalpha() or name in plain or says(BASE, name):
            name = "trailer" if index else "tractor"
        names.append(name if name not in names else f"{name}_unit{index + 1}")
    return names
