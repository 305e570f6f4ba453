"""Finds the signals among topics, in a bag or in a live graph."""

from __future__ import annotations

import math
import re
import shlex
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

from ntrailer_ros.common.errors import NtrailerError, quoted, suggestion
from ntrailer_ros.logs.bags.message_fields import getter, number_paths
from ntrailer_ros.logs.signals.mapping import (
    HAND_WHEEL,
    NONE,
    POSE,
    TRUTH,
    Binding,
    Mapping,
    input_names,
    steering_names,
    truth_names,
)
from ntrailer_ros.vehicle.types import Vehicle


def _twist(at: str) -> dict[str, str]:
    return {"speed": f"{at}linear.x", "yaw_rate": f"{at}angular.z"}


def _pose(at: str) -> dict[str, str]:
    return {"x": f"{at}position.x", "y": f"{at}position.y", "yaw": f"{at}orientation.yaw"}


# By type name without its package, which for Autoware has changed between releases.
_FIELDS = {
    "Twist": _twist(""),
    "TwistStamped": _twist("twist."),
    "TwistWithCovarianceStamped": _twist("twist.twist."),
    "Odometry": _twist("twist.twist.") | _pose("pose.pose."),
    "AckermannDrive": {"speed": "speed", "steering_angle": "steering_angle"},
    "AckermannDriveStamped": {"speed": "drive.speed", "steering_angle": "drive.steering_angle"},
    "VelocityReport": {"speed": "longitudinal_velocity", "yaw_rate": "heading_rate"},
    "SteeringReport": {"steering_angle": "steering_tire_angle"},
    "Imu": {"yaw_rate": "angular_velocity.z"},
    "PoseStamped": _pose("pose."),
    "PoseWithCovarianceStamped": _pose("pose.pose."),
    "NavSatFix": {"latitude": "latitude", "longitude": "longitude"},
}
DRIVE = "ntrailer_ros/msg/Drive"
_STATE = "ntrailer_ros/msg/VehicleState"
_JOINTS = "sensor_msgs/msg/JointState"
_NUMBERS = ("std_msgs/msg/Float32", "std_msgs/msg/Float64")
_TOPIC_WORDS = {
    "speed": r"(vehicle_)?(speed|velocity)",
    "steering_angle": r"steer(ing)?(_angle)?",
    "steering_wheel_angle": r"steering_wheel(_angle)?",
}
_POSE_NAMES = ("x", "y", "yaw", "latitude", "longitude")


@dataclass(frozen=True)
class Topic:
    """`messages` decodes it from the start. It is used only if the type says too little."""

    name: str
    type: str
    count: int
    messages: Callable[[], Iterable[Any]]


class _Offer(NamedTuple):
    name: str
    topic: str
    path: str


def is_recognised(message_type: str) -> bool:
    return message_type.rpartition("/")[2] in _FIELDS or message_type in (
        DRIVE,
        _STATE,
        _JOINTS,
        *_NUMBERS,
    )


class Chooser:
    """Takes the sources that were named, and otherwise the only plausible one."""

    def __init__(self, topics: Sequence[Topic], vehicle: Vehicle, mapping: Mapping) -> None:
        self._topics = {topic.name: topic for topic in topics}
        self._vehicle, self._mapping = vehicle, mapping
        self._offers: dict[str, list[_Offer]] = {}

    def inputs(self) -> list[Binding]:
        names, steering = input_names(self._vehicle), steering_names(self._vehicle)
        chosen = {n: self._named(n, source) for n, source in self._mapping.sources(names).items()}
        if "speed" not in chosen:
            offers = self._offered(["speed"])
            # Our own drive topic is the input that every other topic of ours was computed from.
            offers = [o for o in offers if self._topics[o.topic].type == DRIVE] or offers
            chosen["speed"] = self._only("speed", offers)
        beside = self._offers_of(chosen["speed"].topic)
        if not chosen.keys() & set(steering):
            offer = self._steering(steering, beside)
            chosen[offer.name] = offer
        numbers = [topic.name for topic in self._topics.values() if topic.type in _NUMBERS]
        for name in names:  # other axles and hitches: beside the speed, or on topics of their own
            if name not in chosen and name not in steering:
                near = [offer for offer in self._allowed(beside) if offer.name == name]
                if offers := near or self._offered([name], numbers):
                    chosen[name] = self._only(name, offers)
        return self._bound({name: chosen[name] for name in names if name in chosen})

    def truth(self, search: bool) -> list[Binding]:
        """The truth that was asked for. With `search`, the only topic with poses is truth too."""
        sources = self._mapping.sources([*truth_names(self._vehicle), POSE])
        pose = sources.pop(POSE, None)
        chosen = {name: self._named(name, source) for name, source in sources.items()}
        if search and not pose and not chosen:
            pose = self._only(POSE, self._offered(["x", "latitude"])).topic
        if pose:
            offers = [
                o for o in self._offers_of(self._topic(POSE, pose).name) if o.name in _POSE_NAMES
            ]
            if not offers:
                raise NtrailerError(
                    f"{pose} has no poses. Name an Odometry, PoseStamped or NavSatFix topic, or "
                    "map fields, as in --signal truth.x=/topic:field."
                )
            for offer in offers:
                if self._mapping.request(TRUTH + offer.name).source != NONE:
                    chosen.setdefault(TRUTH + offer.name, offer)
        return self._bound(chosen)

    def with_poses(self) -> list[str]:
        """The topics whose type alone says that they could be ground truth."""
        return [
            topic.name
            for topic in self._topics.values()
            if topic.count and _FIELDS.get(topic.type.rpartition("/")[2], {}).keys() & _POSE_NAMES
        ]

    def contents(self) -> str:
        """What there is, for a message."""
        topics = sorted(self._topics.values(), key=lambda t: (not is_recognised(t.type), t.name))
        lines = [f"  {topic.name}  {topic.type}  {topic.count:,} messages" for topic in topics]
        more = [f"  and {len(lines) - 60} more"] * (len(lines) > 60)
        return "\n".join(["It holds:", *lines[:60], *more]) if lines else "It holds no topics."

    def _steering(self, names: list[str], beside: list[_Offer]) -> _Offer:
        """An angle or a rate, else a yaw rate; of each kind, first from where the speed comes."""
        asked = [name for name in names if name in self._mapping.requests]
        for kind in (asked, names[:-1], names[-1:]):
            near = [offer for name in kind for offer in self._allowed(beside) if offer.name == name]
            if offers := near[:1] or self._offered(kind):
                return self._only(offers[0].name, offers)
        return self._only(names[0], [])

    def _bound(self, chosen: dict[str, _Offer]) -> list[Binding]:
        return [self._mapping.bind(name, offer.topic, offer.path) for name, offer in chosen.items()]

    def _only(self, name: str, offers: list[_Offer]) -> _Offer:
        if len(offers) == 1:
            return offers[0]
        if not offers:
            raise NtrailerError(
                f"no topic gives {name}. If a field does, name it with "
                f"--signal {name}=/topic:field.path. {self.contents()}"
            )
        lines = []
        for offer in offers[:40]:
            shared = sum(other.topic == offer.topic for other in offers) > 1
            source = f"{offer.topic}:{offer.path}" if shared else offer.topic
            signal = name if name.startswith(TRUTH) else offer.name
            lines.append(f"  --signal {shlex.quote(f'{signal}={source}')}")
        raise NtrailerError("\n".join([f"{name} has several sources. Choose one:", *lines]))

    def _allowed(self, offers: Iterable[_Offer]) -> list[_Offer]:
        return [offer for offer in offers if self._mapping.request(offer.name).source != NONE]

    def _offered(self, names: Sequence[str], topics: Sequence[str] | None = None) -> list[_Offer]:
        every = (
            o
            for topic in (self._topics if topics is None else topics)
            for o in self._offers_of(topic)
        )
        return self._allowed(offer for offer in every if offer.name in names)

    def _offers_of(self, name: str) -> list[_Offer]:
        if name not in self._offers:
            topic = self._topics[name]
            found = _fields_of(topic, self._vehicle) if topic.count else []
            self._offers[name] = [_Offer(signal, name, path) for signal, path in found]
        return self._offers[name]

    def _topic(self, name: str, written: str) -> Topic:
        topic = self._topics.get(written) or self._topics.get(f"/{written}")
        if topic is None:
            fix = suggestion(written, self._topics) if self._topics else ""
            fix = fix if fix.startswith("Did") else self.contents()
            raise NtrailerError(f"there is no topic {quoted(written)} for {name}. {fix}")
        if not topic.count:
            raise NtrailerError(f"{topic.name} has no messages. {self.contents()}")
        return topic

    def _named(self, name: str, source: str) -> _Offer:
        written, _, path = source.partition(":")
        topic = self._topic(name, written)
        if not path:
            short = name.removeprefix(TRUTH)
            offers = [
                o for o in self._offers_of(topic.name) if o.name == HAND_WHEEL.get(short, short)
            ]
            if offers:
                return self._only(name, offers)
            path = "data"
        read, first = getter(path), None
        try:
            for message in topic.messages():
                first = first or message
                if not math.isnan(read(message)):
                    return _Offer(name, topic.name, path)
        except (AttributeError, TypeError):
            pass
        paths = list(islice(number_paths(first), 200))
        raise NtrailerError(
            f"{topic.name} has no number at {quoted(path)} for {name}. Write "
            f"{topic.name}:FIELD. {suggestion(path, paths) if paths else 'It has no numbers.'}"
        )


def _fields_of(topic: Topic, vehicle: Vehicle) -> list[tuple[str, str]]:
    """The signals that a topic plausibly gives, each with its field path."""
    if topic.type in _NUMBERS:
        dotted = topic.name.replace("/", ".")
        word = dotted.rpartition(".")[2].lower()
        names = [name for name in input_names(vehicle) if f".{dotted}".endswith(f".{name}")]
        names += [name for name, words in _TOPIC_WORDS.items() if re.fullmatch(words, word)]
        return [(max(names, key=len), "data")] if names else []
    if topic.type == DRIVE:
        used = dict.fromkeys(name for message in topic.messages() for name in message.names)
        return [("speed", "speed"), *((name, f"values[{name}]") for name in used)]
    if topic.type == _STATE:
        inputs = [("speed", "control[speed]")]
        inputs += [("yaw_rate", "control[yaw_rate]")] * vehicle.is_differential
        angles = [f"{axle}.steering_angle" for axle in vehicle.independent_axles]
        poses = [(name, f"state[{place}]") for place, name in enumerate(_POSE_NAMES[:3])]
        return [*inputs, *((name, f"state[{name}]") for name in angles), *poses]
    if topic.type == _JOINTS:
        joints = dict.fromkeys(name for m in islice(topic.messages(), 100) for name in m.name)
        return [
            (
                "steering_wheel_angle" if "steering_wheel" in joint.lower() else "steering_angle",
                f"position[{joint}]",
            )
            for joint in joints
            if "steer" in joint.lower()
        ]
    return list(_FIELDS.get(topic.type.rpartition("/")[2], {}).items())
