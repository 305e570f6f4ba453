"""Which column or topic gives which signal, and how it becomes SI. Live and offline share this."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from ntrailer_ros.common.errors import NtrailerError, quoted, suggestion
from ntrailer_ros.common.yaml_tree import as_number
from ntrailer_ros.logs.matching.units import dimension_of, si_unit, to_si
from ntrailer_ros.signals.mounting import Mounting, Point
from ntrailer_ros.signals.table import kind_of, signals_of
from ntrailer_ros.simulation.wheel_speed import wheel_signals
from ntrailer_ros.vehicle.types import Vehicle

TRUTH = "truth."
POSE = "truth.pose"  # a topic that gives several truth signals at once
POSES = "pose."  # poses that are an input; `pose` alone is a topic that gives them
PLACES = ("x", "y", "yaw", "latitude", "longitude")
NONE = "none"  # as a source: do not use this signal
HAND_WHEEL = {"steering_wheel_angle": "steering_angle", "steering_wheel_rate": "steering_rate"}
STEERING = ("steering_angle", "steering_rate", *HAND_WHEEL, "yaw_rate")  # the best first

_DIMENSIONS = {"t": "time", "x": "length", "y": "length"}  # of what is in no drive; else an angle
_SETTING = re.compile(r"(.*),\s*([a-z]+)\s*=([^,=]*)", re.DOTALL)
_SYNTAX = "NAME=SOURCE[,unit=U][,scale=S][,offset=O]"


class Request(NamedTuple):
    """What a user said about one signal. An empty source leaves the choice to us."""

    source: str = ""
    unit: str | None = None
    scale: float = 1.0
    offset: float = 0.0

    def flag(self, name: str) -> str:
        """As `--signal` takes it."""
        given = zip(self._fields[1:], self[1:], Request()[1:], strict=True)
        settings = "".join(f",{key}={value}" for key, value, usual in given if value != usual)
        return f"{name}={self.source}{settings}" if self.source else name + settings


class Binding(NamedTuple):
    """A signal's chosen source: signal = number * gain + offset. `field` is a message's path."""

    name: str  # as its user calls it, which for a hand wheel is not `signal`
    signal: str
    source: str
    field: str
    gain: float
    offset: float
    description: str
    stated_unit: str | None  # by the log or its user
    point: Point | None = None  # where the log says that a position is measured


@dataclass(frozen=True)
class SignalMapping:
    """A user's choices on how to read a log. The default leaves all of them to us."""

    requests: dict[str, Request] = field(default_factory=dict)
    steering_ratio: float | None = None
    stamps: str = "auto"
    max_gap: float | None = None  # s without a speed sample, after which the vehicle stands
    truth_point: tuple[float, float] | None = None  # m from the tractor's reference point
    poses_point: tuple[float, float] | None = None

    def request(self, name: str) -> Request:
        return self.requests.get(name, Request())

    def with_request(self, name: str, request: Request) -> "SignalMapping":
        return replace(self, requests=self.requests | {name: request})

    @property
    def given(self) -> list[str]:
        """The signals that the user has said something of, other than to leave them out."""
        return [name for name, request in self.requests.items() if request.source != NONE]

    def sources(self, names: Collection[str]) -> dict[str, str]:
        """The sources that were given for any of these signals."""
        given = {name: request.source for name, request in self.requests.items() if name in names}
        return {name: source for name, source in given.items() if source not in ("", NONE)}

    def check(self, vehicle: Vehicle) -> None:
        names = SignalNames(vehicle)
        known = ["t", *names.inputs, *names.truth, POSE, "pose", *(POSES + n for n in PLACES)]
        known += [prefix.rstrip(".") for prefix in names.unit_poses]
        for name in self.requests:
            if name not in known:
                fix = suggestion(name, known)
                if vehicle.is_differential and name in STEERING:
                    fix = "Its tractor is differential: give 'yaw_rate'."
                raise NtrailerError(f"This vehicle has no signal {quoted(name)}. {fix}")

    def bind(
        self,
        name: str,
        source: str,
        path: str = "",
        unit: str | None = None,
        mounting: Mounting = Mounting(),  # noqa: B008
    ) -> Binding:
        """Apply the user's unit, scale and offset to a source that states `unit`, or else is SI.

        A user's negative scale replaces a reversed `mounting`, and their offset replaces its one.
        """
        request = self.request(name)
        if not (request.scale < 0 and mounting.is_reversed):
            path, scale = mounting.path or path, request.scale * mounting.sign
            request = request._replace(scale=scale, offset=request.offset or mounting.offset)
        stated = request.unit or unit
        unit = stated or ("deg" if name.endswith(PLACES[3:]) else si_unit(dimension(name)))
        gain = request.scale * to_si(unit, dimension(name), f"{name} from {quoted(source)}")
        notes = [unit]
        if request.scale != 1:
            notes.append(f"times {request.scale:g}")
        if request.offset:
            notes.append(f"plus {request.offset:g} {si_unit(dimension(name))}")
        ratio = 1.0
        if name in HAND_WHEEL:
            if self.steering_ratio is None:
                raise NtrailerError(
                    f"{quoted(source)} is at the hand wheel. Give --steering-ratio: the hand-wheel "
                    "angle over the road-wheel angle."
                )
            ratio = self.steering_ratio
            notes.append(f"hand wheel with ratio {ratio:g}")
        description = f"{source}{':' if path else ''}{path} ({', '.join(notes)})"
        conversion = gain / ratio, request.offset / ratio, description, stated, mounting.point
        return Binding(name, HAND_WHEEL.get(name, name), source, path, *conversion)


def parse_requests(texts: Iterable[str]) -> dict[str, Request]:
    """Each text is NAME=SOURCE[,unit=U][,scale=S][,offset=O], in which =SOURCE may be left out."""
    requests = {}
    for text in texts:
        rest, settings = text, {}
        while setting := _SETTING.fullmatch(rest):
            rest, settings[setting[2]] = setting[1], setting[3].strip()
        name, _, source = (part.strip() for part in rest.partition("="))
        if extra := settings.keys() - {"unit", "scale", "offset"}:
            raise NtrailerError(f"Signal {quoted(text)}: unknown '{min(extra)}'. Write {_SYNTAX}.")
        if not name or not (source or settings):
            raise NtrailerError(f"Signal {quoted(text)} is incomplete. Write {_SYNTAX}.")
        if name in requests:
            raise NtrailerError(f"Signal {quoted(name)} is given twice. Join the two as {_SYNTAX}.")
        scale = as_number(settings.get("scale", 1.0), f"The scale of {name}")
        offset = as_number(settings.get("offset", 0.0), f"The offset of {name}")
        requests[name] = Request(source, settings.get("unit"), scale, offset)
    return requests


class SignalNames:
    """What a log of this vehicle may hold, by purpose."""

    def __init__(self, vehicle: Vehicle) -> None:
        known, towed = signals_of(vehicle), vehicle.unit_names[1:]
        self.wheels = wheel_signals(vehicle)
        self.unit_poses = tuple(f"{unit}.{POSES}" for unit in towed)  # prefixes of their own poses
        fixes = (prefix + name for prefix in self.unit_poses for name in PLACES[3:])
        at_hand = [] if vehicle.is_differential else HAND_WHEEL
        self.inputs = [*known, *fixes, *at_hand, *self.wheels]
        hitches = (f"{unit}.articulation" for unit in towed)
        self.truth = [TRUTH + name for name in (*PLACES, "yaw_rate", *hitches)]


def steering_names(vehicle: Vehicle) -> list[str]:
    """The signals that turn the tractor, of which a drive has one. The best come first."""
    if vehicle.is_differential:
        return ["yaw_rate"]
    known = signals_of(vehicle)
    same = ([name, *(n for n in known if known[n] == known[name])] for name in STEERING[:2])
    return [*dict.fromkeys(name for names in same for name in names), *STEERING[2:]]


def plain_name(name: str) -> str:
    """Without the prefix of the truth, or of the tractor's or a towed unit's pose."""
    return re.sub(r"^truth\.|^(\w+\.)?pose\.", "", name)


def dimension(name: str) -> str:
    kind = kind_of(HAND_WHEEL.get(name, name))
    return dimension_of(kind.unit) if kind else _DIMENSIONS.get(name.rpartition(".")[2], "angle")
