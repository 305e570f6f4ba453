"""Finds the signals among topics, in a bag or in a live graph."""

from __future__ import annotations

import math
import re
import shlex
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError, quoted, suggestion
from ntrailer_ros.logs.bags.message_fields import frame_of, getter, is_valid, number_paths
from ntrailer_ros.logs.matching.candidates import Problem, Rank, SignalCandidate
from ntrailer_ros.logs.matching.mapping import (
    HAND_WHEEL,
    PLACES,
    SignalMapping,
    SignalNames,
    plain_name,
)
from ntrailer_ros.logs.matching.names import Vocabulary, words_of
from ntrailer_ros.signals.mounting import (
    ESTIMATED,
    Mounting,
    hitch_joint_signals,
    steering_joint_signals,
)
from ntrailer_ros.vehicle.types import UrdfJoint, Vehicle


def _twist(at: str) -> dict[str, str]:
    return {"speed": f"{at}linear.x", "yaw_rate": f"{at}angular.z"}


def _pose(at: str, place: str = "position", turn: str = "orientation") -> dict[str, str]:
    return {"x": f"{at}{place}.x", "y": f"{at}{place}.y", "yaw": f"{at}{turn}.yaw"}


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
    "GPSFix": {"latitude": "latitude", "longitude": "longitude"},
    "Pose": _pose(""),
    "Pose2D": {"x": "x", "y": "y", "yaw": "theta"},
    "PointStamped": {"x": "point.x", "y": "point.y"},
    "TransformStamped": _pose("transform.", "translation", "rotation"),
}
# Our own inputs go before what we computed from them, and the usual poses before the others.
_RANKS = {"Drive": Rank.FIRST, "VehicleState": Rank.SECOND}
_UNUSUAL = ("GPSFix", "Pose", "Pose2D", "PointStamped", "TransformStamped")
_RANKS |= dict.fromkeys(_UNUSUAL, Rank.GUESS)
DRIVE = "ntrailer_ros/msg/Drive"
_STATE = "ntrailer_ros/msg/VehicleState"
_JOINTS = "sensor_msgs/msg/JointState"
_NUMBERS = ("std_msgs/msg/Float32", "std_msgs/msg/Float64")
_VEHICLE_WORDS = {"speed", "steer", "vehicle"}  # in a type's name
_NO_GYRO = "{} has no gyro: its angular_velocity_covariance starts with -1."
_BULKY = re.compile(r"(sensor|nav|tf2?|visualization|rosgraph|diagnostic)_msgs|rcl_interfaces")
_TOPIC_WORDS = {
    "speed": r"(vehicle_)?(speed|velocity)",
    "steering_angle": r"steer(ing)?(_angle)?",
    "steering_wheel_angle": r"steering_wheel(_angle)?",
}


@dataclass(frozen=True)
class Topic:
    """A topic. `messages` decodes it from the start, for types that do not name their signals."""

    name: str
    type: str
    count: int
    messages: Callable[[], Iterable[Any]]

    @cached_property
    def first(self) -> Any:
        return next(iter(self.messages()), None)

    @property
    def is_tf(self) -> bool:
        return self.type in ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage") and bool(self.count)

    @property
    def is_moving_tf(self) -> bool:
        return self.is_tf and not self.name.endswith("tf_static")

    @property
    def is_unknown(self) -> bool:
        """Whether its type is none of those that we know, with signals or without."""
        return not (is_recognised(self.type) or _BULKY.match(self.type))


def is_recognised(message_type: str) -> bool:
    is_special = message_type in (DRIVE, _STATE, _JOINTS, *_NUMBERS)
    return is_special or message_type.rpartition("/")[2] in _FIELDS


class TopicSource:
    """Topics as a `SignalSource`, for a live graph. `BagSource` adds what needs a recording."""

    def __init__(self, topics: Sequence[Topic], vehicle: Vehicle) -> None:
        self._topics = {topic.name: topic for topic in topics}
        self._vehicle, self._vocabulary = vehicle, Vocabulary(vehicle)
        self._candidates: dict[str, list[SignalCandidate]] = {}

    def candidates(self) -> list[SignalCandidate]:
        found = []
        for topic in self._topics.values():
            with suppress(NtrailerError):  # a topic that cannot be decoded offers nothing
                found += self._candidates_of(topic)
        return found

    def named(self, name: str, written: str) -> list[SignalCandidate]:
        source, _, path = written.partition(":")
        topic, short = self._topic(source, name), plain_name(name)
        candidates = [c for c in self._candidates_of(topic) if path in ("", c.path)]
        if path:
            candidates = [c for c in candidates if c.mounting != Mounting() or c.frame]
        if candidates or not path:
            meant = "yaw_rate" if short.endswith(".gyro") else HAND_WHEEL.get(short, short)
            meant = "speed" if meant.endswith(".speed") else meant
            for wanted in (short, meant):
                if found := [c for c in candidates if plain_name(c.name) == wanted]:
                    return [c._replace(name=name, rank=Rank.OWN, is_si=True) for c in found]
        if not path:
            path = {"yaw": "orientation.yaw", "yaw_rate": "angular_velocity.z"}.get(meant, "")
            path = path if path and topic.type.endswith("/Imu") else "data"
        read, first = getter(path), None
        with suppress(AttributeError, TypeError):
            for message in topic.messages():
                first = first or message
                if not math.isnan(read(message)):
                    plain = SignalCandidate(name, topic.name, path, topic.name)
                    return [_as_in_urdf(plain, self._vehicle)]
        if _lacks_gyro(topic) and path.startswith("angular_velocity"):
            raise NtrailerError(_NO_GYRO.format(topic.name))
        paths = list(islice(number_paths(first), 200))
        raise NtrailerError(
            f"{topic.name} has no number at {quoted(path)} for {name}. Write "
            f"{topic.name}:FIELD. {suggestion(path, paths) if paths else 'It has no numbers.'}"
        )

    def group(self, written: str) -> list[SignalCandidate]:
        return self._candidates_of(self._topic(written, "poses"))

    def holds(self, source: str) -> bool:
        return source in self._topics

    def samples(self, candidates: Sequence[SignalCandidate]) -> list[Array] | None:
        return None

    def problems(self, chosen: dict[str, SignalCandidate], mapping: SignalMapping) -> list[Problem]:
        return []

    def missing(self, name: str) -> str:
        if name in ("pose", "truth"):
            return f"no topic gives poses. Name fields, as in --signal {name}.x=/topic:field.path."
        imus = [] if name == "speed" else filter(_lacks_gyro, self._topics.values())
        why = "".join(f"{_NO_GYRO.format(topic.name)} " for topic in imus)
        return (
            f"no topic gives {name}. {why}If a field does, name it with "
            f"--signal {name}=/topic:field.path."
        )

    def ambiguous(self, name: str, candidates: Sequence[SignalCandidate]) -> str:
        lines, flag = [], {"pose": "--poses", "truth": "--truth"}.get(name)
        for candidate in candidates[:40]:
            source = candidate.label_among(candidates)
            text = source if flag else f"{candidate.flag_name(name)}={source}"
            lines.append(f"  {flag or '--signal'} {shlex.quote(text)}")
        return "\n".join([f"{name} has several sources. Choose one:", *lines])

    def contents(self) -> str:
        topics = sorted(self._topics.values(), key=lambda t: (not is_recognised(t.type), t.name))
        lines = [f"  {topic.name}  {topic.type}  {topic.count:,} messages" for topic in topics]
        more = [f"  and {len(lines) - 60} more"] if len(lines) > 60 else []
        return "\n".join(["It holds:", *lines[:60], *more]) if lines else "It holds no topics."

    def _candidates_of(self, topic: Topic) -> list[SignalCandidate]:
        if topic.count and topic.name not in self._candidates:
            known = self._by_type(topic)
            found = [*known, *self._guesses(topic, known)]
            self._candidates[topic.name] = [self._mounted(c, topic) for c in found]
        return self._candidates.get(topic.name, [])

    def _mounted(self, candidate: SignalCandidate, topic: Topic) -> SignalCandidate:
        """With what is known of where its sensor sits, and which way it counts."""
        return _as_in_urdf(candidate, self._vehicle)

    def _by_type(self, topic: Topic) -> list[SignalCandidate]:
        """What the message type holds. A goal's or a towed unit's pose is the last resort."""
        towed = self._vocabulary.towed_unit(topic.name)
        is_goal = re.search("goal|initial_?pose|clicked|target|setpoint", topic.name)
        *_, unit, leaf = f"/{topic.name}".split("/")
        is_ours = unit in self._vehicle.unit_names[1:]  # as the robot's own topics are named
        fields, found = _fields_of(topic, self._vehicle), []
        if topic.type == _JOINTS and not self._is_simulated(topic):
            fields += _measured_joints(topic, self._vehicle)
        for name, path in fields:
            rank = _RANKS.get(topic.type.rpartition("/")[2], Rank.OWN)
            if is_ours and leaf == "measured_pose":
                if name not in PLACES:
                    continue
                name = f"{unit}.pose.{name}"
            elif is_ours and leaf == "imu":
                name = f"{unit}.gyro"
            elif towed and topic.type.endswith("/Imu"):
                name, rank = f"{towed}.gyro", Rank.GUESS
            elif name in PLACES and (towed or is_goal):
                rank = Rank.COMMAND
            found.append(SignalCandidate(name, topic.name, path, topic.name, rank))
        return found

    def _is_simulated(self, topic: Topic) -> bool:
        """Whether these joints are our own output. Only beside a robot is that marked."""
        return (
            topic.name.endswith("joint_states")
            and any(each.type == _STATE for each in self._topics.values())
            and ESTIMATED not in map(frame_of, islice(topic.messages(), 100))
        )

    def _guesses(self, topic: Topic, known: list[SignalCandidate]) -> list[SignalCandidate]:
        """From the words in a number's topic, in a joint's name, or in a vendor's fields."""
        described, is_checked = {}, False
        if topic.type in _NUMBERS and not known:
            described = {"data": topic.name.rpartition("/")[2]}
        elif topic.type == _JOINTS:
            described = {
                f"position[{joint}]": f"{joint} joint angle"
                for joint in _joint_names(topic)
                if not re.search("wheel|steer", joint.lower())
                and f"position[{joint}]" not in (c.path for c in known)
            }
        elif topic.is_unknown and not topic.type.startswith("std_msgs"):
            described = {path: path for path in islice(number_paths(topic.first), 100)}
            # ROS's convention of SI units is trusted only where poses can show it to be wrong.
            types = (_FIELDS.get(t.type.rpartition("/")[2], {}) for t in self._topics.values())
            is_checked = any(fields.keys() & PLACES for fields in types)
        candidates = []
        for path, text in described.items():
            # A number that is not under our own name may be in any unit.
            found = self._vocabulary.meaning(text, topic.name, topic.type == _JOINTS)
            if found and found.name not in PLACES:
                name, rank, unit, is_si = found
                is_plain = not topic.is_unknown or words_of(topic.type) & _VEHICLE_WORDS
                rank = max(rank, Rank.GUESS if is_plain else Rank.WEAK)
                is_si |= is_checked and name not in HAND_WHEEL
                place = topic.name, path, topic.name
                candidates.append(SignalCandidate(name, *place, rank, unit, is_si))
        return candidates

    def _topic(self, written: str, purpose: str) -> Topic:
        topic = self._topics.get(written) or self._topics.get(f"/{written}")
        if topic is None:
            fix = suggestion(written, self._topics) if self._topics else ""
            fix = fix if fix.startswith("Did") else self.contents()
            raise NtrailerError(f"there is no topic {quoted(written)} for {purpose}. {fix}")
        if not topic.count:
            raise NtrailerError(f"{topic.name} has no messages. {self.contents()}")
        return topic


def _as_in_urdf(candidate: SignalCandidate, vehicle: Vehicle) -> SignalCandidate:
    """With its joint's sign and zero, if it is the angle of a URDF's hitch or steering."""
    axles = [axle for unit in vehicle.units for axle in unit.axles]
    joints = [UrdfJoint(name, -1.0) for axle in axles for name in axle.reversed_joints]
    is_angle = candidate.name.endswith(("steering_angle", ".articulation"))
    for joint in (*joints, *vehicle.hitch_joints):
        if is_angle and candidate.path == f"position[{joint.name}]":
            turned = Mounting("", joint.sign, joint.offset, joint.sign < 0)
            return candidate._replace(mounting=turned)
    return candidate


def _lacks_gyro(topic: Topic) -> bool:
    return (
        topic.type.endswith("/Imu")
        and not any(is_valid(message, "angular_velocity") for message in topic.messages())
        and bool(topic.first)
    )


def _measured_joints(topic: Topic, vehicle: Vehicle) -> list[tuple[str, str]]:
    """The joints that the robot would take as sensors, with their signals.

    The zeros that joint_state_publisher gives for a joint with no sensor are none.
    """
    signals = steering_joint_signals(vehicle) | hitch_joint_signals(vehicle)
    waiting, found = signals.keys() & set(_joint_names(topic)), []
    for message in topic.messages():
        if not waiting:
            break
        for name, position in zip(message.name, message.position, strict=False):
            is_real = position or not topic.name.endswith("joint_states")
            if name in waiting and is_real and frame_of(message) != ESTIMATED:
                waiting.remove(name)
                found.append((signals[name].name, f"position[{name}]"))
    return found


def _joint_names(topic: Topic) -> Iterable[str]:
    return dict.fromkeys(name for message in islice(topic.messages(), 100) for name in message.name)


def _fields_of(topic: Topic, vehicle: Vehicle) -> list[tuple[str, str]]:
    """The signals that a topic plausibly gives, each with its field path."""
    if topic.type in _NUMBERS:
        dotted = topic.name.replace("/", ".")
        word = dotted.rpartition(".")[2].lower()
        names = [name for name in SignalNames(vehicle).inputs if f".{dotted}".endswith(f".{name}")]
        names += [name for name, words in _TOPIC_WORDS.items() if re.fullmatch(words, word)]
        return [(max(names, key=len), "data")] if names else []
    if topic.type == DRIVE:
        used = dict.fromkeys(name for message in topic.messages() for name in message.names)
        return [("speed", "speed"), *((name, f"values[{name}]") for name in used)]
    if topic.type == _STATE:
        inputs = [("speed", "control[speed]")]
        if vehicle.is_differential:
            inputs.append(("yaw_rate", "control[yaw_rate]"))
        angles = [f"{axle}.steering_angle" for axle in vehicle.independent_axles]
        if vehicle.is_articulated:
            inputs.append(("steering_angle", "articulations[0]"))
        poses = [(name, f"state[{place}]") for place, name in enumerate(PLACES[:3])]
        return [*inputs, *((name, f"state[{name}]") for name in angles), *poses]
    if topic.type == _JOINTS:
        joints = [joint for joint in _joint_names(topic) if "steer" in joint.lower()]
        names = ["steering_wheel" if "steering_wheel" in j.lower() else "steering" for j in joints]
        return [(f"{n}_angle", f"position[{j}]") for n, j in zip(names, joints, strict=True)]
    if _lacks_gyro(topic):
        return []
    return list(_FIELDS.get(topic.type.rpartition("/")[2], {}).items())
