"""Reads the chosen signals out of a bag."""

from __future__ import annotations

import math
from array import array
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from itertools import chain, islice

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError, quoted
from ntrailer_ros.logs.bags import transforms
from ntrailer_ros.logs.bags.bag import Bag
from ntrailer_ros.logs.bags.message_fields import Getter, frame_of, getter, number_paths, stamp_of
from ntrailer_ros.logs.bags.topic_signals import Topic, TopicSource
from ntrailer_ros.logs.matching.candidates import Rank, ReadContext, SignalCandidate
from ntrailer_ros.logs.matching.findings import Findings
from ntrailer_ros.logs.matching.mapping import PLACES, TRUTH, Binding, Request, plain_name
from ntrailer_ros.logs.matching.timing import CLOCK_TOLERANCE, in_order, on_one_clock
from ntrailer_ros.logs.tables.sheet import MAX_ROWS, check_limit
from ntrailer_ros.signals.drive import Drive, Series
from ntrailer_ros.signals.mounting import ESTIMATED, Mounting
from ntrailer_ros.vehicle.types import Vehicle

_TO_BASE = "auto"  # on TF, in place of frames: the usual base frame, from the root of its tree
_ANY_NUMBERS = ("/JointState", "/Float32", "/Float64")
_CLOCK = "rosgraph_msgs/msg/Clock"
_AXES = {"angular_velocity.z": 2, "angular.z": 2, "linear.x": 0}


class BagSource(TopicSource):
    """A bag's topics, and the poses on its TF."""

    def __init__(self, bag: Bag, vehicle: Vehicle) -> None:
        super().__init__(list(bag.topics.values()), vehicle)
        self._bag = bag
        self.scan_clock: Series | None = None  # if it has scans: the log's times over bag times

    def candidates(self) -> list[SignalCandidate]:
        on_tf = [topic.name for topic in self._topics.values() if topic.is_moving_tf]
        found = super().candidates()
        frames = {c.frame for c in found if c.frame and c.name.endswith(".pose.x")}
        frames -= {c.frame for c in found if c.name == "x"}
        for tf in on_tf:
            found += _tf_candidates(tf, _TO_BASE, Rank.WEAK)
            for frame in sorted(frames):  # a towed unit's pose needs the tractor's in its frame
                own = _tf_candidates(tf, f"{frame},", Rank.WEAK)
                found += [c._replace(frame=frame, group=f"{tf}:{frame}") for c in own]
        return found

    @cached_property
    def _mounts(self) -> dict[str, tuple[Array, bool]]:
        return transforms.static_mounts(self._bag, self._vehicle)

    @cached_property
    def _imu_mounts(self) -> dict[str, tuple[Array, bool]]:
        """A joint that is still at first would misplace a point, but hardly tips an IMU over."""
        return transforms.static_mounts(self._bag, self._vehicle, on_tf=True)

    def _check_placed(self, binding: Binding, findings: Findings) -> None:
        """Tell the user of an IMU that is taken to be upright, for want of a transform."""
        topic = self._topics[binding.source]
        is_plain = binding.field == "angular_velocity.z" and binding.gain > 0
        if not (is_plain and topic.type.endswith("/Imu") and (frame := frame_of(topic.first))):
            return
        is_mounted = self._mounts.get(frame, (None, False))[1]
        if is_mounted or transforms.is_unit_frame(frame, self._vehicle):
            return
        on_tractor = {name for name, (_, is_on) in self._imu_mounts.items() if is_on}
        placed = on_tractor if on_tractor and binding.signal == "yaw_rate" else self._imu_mounts
        if frame not in placed:
            (findings.warn if transforms.has_transforms(self._bag) else findings.note)(
                f"No fixed transform joins {quoted(frame)}, the frame of {topic.name}, to the "
                "vehicle, so that frame is taken to be upright. If it is upside down, every turn "
                f"is mirrored: give --signal {binding.name},scale=-1."
            )

    def _mounted(self, candidate: SignalCandidate, topic: Topic) -> SignalCandidate:
        name, field = plain_name(candidate.name), candidate.path.rpartition("twist.")[2]
        if field not in _AXES and name not in ("x", "yaw", "latitude"):
            return super()._mounted(candidate, topic)
        frame = frame_of(topic.first)
        candidate = candidate._replace(frame=frame if name == "x" else "")
        is_imu, is_twist = topic.type.endswith("/Imu"), "/Twist" in topic.type
        if topic.type.endswith(("/Odometry", "/TransformStamped")) and topic.first:
            frame = topic.first.child_frame_id.strip("/")
        elif not (is_imu or is_twist or topic.type.endswith("Fix")):
            return candidate  # its header need not name the sensor's frame
        pose, on_tractor = self._mounts.get(frame, (np.eye(4), False))
        if is_imu and not on_tractor:
            pose, on_tractor = self._imu_mounts.get(frame, (pose, False))
        tractor, place = self._vehicle.units[0], pose[:2, 3]
        is_own = transforms.is_unit_frame(frame, self._vehicle)
        if not (tractor.link or is_own):
            place = place - tractor.reference_in_file  # the base frame is the file's origin
        is_sensor = on_tractor and not is_own  # a command in the base frame is forward as it is
        if not (is_sensor if is_twist else on_tractor or _AXES.get(field) == 2):
            return candidate
        x, y = place.round(4).tolist()
        if name == "yaw":
            mounting = Mounting(offset=-round(math.atan2(pose[1, 0], pose[0, 0]), 4))
        elif field in _AXES:
            mounting = _turned(candidate.path, _AXES[field], pose[:3, :3], y)
        else:
            mounting = Mounting(point=(x, y) if x or y else None)
        return candidate._replace(mounting=mounting)

    def group(self, written: str) -> list[SignalCandidate]:
        source, _, frames = written.partition(":")
        topic = self._topic(source, "poses")
        if not topic.is_moving_tf:
            return super().group(written)
        return _tf_candidates(topic.name, frames or _TO_BASE, Rank.OWN)

    def others(self) -> list[SignalCandidate]:
        known, found = {candidate.location for candidate in self.candidates()}, []
        for topic in self._topics.values():
            if topic.is_unknown or topic.type.endswith(_ANY_NUMBERS):
                with suppress(NtrailerError):
                    paths = islice(number_paths(topic.first), 40)
                    found += [SignalCandidate("", topic.name, path) for path in paths]
        return [candidate for candidate in found if candidate.location not in known]

    def samples(self, candidates: Sequence[SignalCandidate]) -> list[Array]:
        """Each topic is read until its values change."""
        found = []
        for candidate in candidates:
            topic, values = self._topics[candidate.source], list[float]()
            if topic.is_moving_tf:
                values = [0.0, 1.0]
            else:
                with suppress(AttributeError, TypeError):
                    read = getter(candidate.path)
                    for value in filter(math.isfinite, map(read, topic.messages())):
                        values[1:] = [value]
                        if value != values[0]:
                            break
            found.append(np.array(values))
        return found

    def read(self, bindings: Sequence[Binding], context: ReadContext) -> list[Drive]:
        """One track per topic, on one clock."""
        mapping, findings = context.mapping, context.findings
        clock = mapping.request("t")
        if clock._replace(offset=0) != Request():
            raise NtrailerError("a bag's t takes only an offset. Choose its times with --stamps.")
        sources: dict[str, list[Binding]] = {}
        tables = {}
        for binding in bindings:
            self._check_placed(binding, findings)
            is_pose = self._topics[binding.source].is_moving_tf and "[" not in binding.field
            label = f"{binding.source}:{binding.field}" if is_pose else binding.source
            sources.setdefault(label, []).append(binding)
        for label, bound in sources.items():
            if label != (topic := bound[0].source):
                frames = "" if bound[0].field == _TO_BASE else bound[0].field
                found, way = transforms.poses_on_tf(self._bag, topic, frames, context.limit)
                places = [2 + PLACES.index(b.name.rpartition(".")[2]) for b in bound]
                tables[label] = found[[0, 1, *places]]
                findings.note(f"The poses on {topic} are those of {way}.")
        plain = {label: bound for label, bound in sources.items() if label not in tables}
        tables |= _numbers(self._bag, plain, context)
        both = {label: (table[0], table[1]) for label, table in tables.items()}
        if mapping.stamps != "bag" and self._clock is not None:
            both = {label: _simulated(self._clock, *times) for label, times in both.items()}
            findings.note("The bag has a simulator's clock, which stands for bag time.")
        times = on_one_clock(both, mapping.stamps, findings)
        has_scans = any(t.type.endswith("/LaserScan") and t.count for t in self._topics.values())
        if has_scans and self.scan_clock is None:
            lead = next(iter(tables))
            self.scan_clock = Series(tables[lead][0], times[lead] + clock.offset)
        return [
            _track(label, times[label] + clock.offset, table[2:], sources[label], findings)
            for label, table in tables.items()
        ]

    @cached_property
    def _clock(self) -> Array | None:
        """Rows of bag times and simulated times, if the bag has a clock that is not its own."""
        topics = sorted((n for n, t in self._topics.items() if t.type == _CLOCK), key=len)[:1]
        ticks = (
            (time, message.clock.sec + 1e-9 * message.clock.nanosec)
            for _, time, message in self._bag.messages(topics)
        )
        clock = np.fromiter(chain.from_iterable(ticks), float).reshape(-1, 2).T
        if clock.shape[1] < 2 or not np.ptp(clock, axis=1).all():
            return None
        return clock if np.abs(clock[0] - clock[1]).max() > CLOCK_TOLERANCE else None


def _turned(path: str, axis: int, rotation: Array, y: float) -> Mounting:
    """A speed (axis 0) or yaw rate (axis 2) from a frame that is turned, and `y` to the left."""
    direction, vector = rotation[axis], path.rpartition(".")[0]
    if y and not axis:  # on the inside of a turn it is slower than the reference point
        direction, vector = np.append(direction, y * rotation[2]), vector.rpartition(".")[0]
    elif direction[axis].round(4) == 1:
        return Mounting()
    shares = ",".join(f"{share:g}" for share in direction.round(4) + 0.0)
    return Mounting(f"{vector}.along({shares})", is_reversed=direction[axis] < -0.5)


def _simulated(clock: Array, bag: Array, stamps: Array) -> tuple[Array, Array]:
    """Bag times on the simulator's clock, and likewise the stamps of a node that ignored it."""

    def convert(t: Array) -> Array:
        pace = np.diff(clock[1]).clip(0).sum() / np.ptp(clock[0])
        return np.asarray(np.interp(t, *clock) + pace * (t - t.clip(clock[0, 0], clock[0, -1])))

    on_wall = np.mean(np.abs(bag - stamps) <= CLOCK_TOLERANCE) > 0.5
    return convert(bag), np.where(stamps > 0, convert(stamps), stamps) if on_wall else stamps


def _tf_candidates(topic: str, frames: str, rank: Rank) -> list[SignalCandidate]:
    return [SignalCandidate(name, topic, frames, topic, rank) for name in PLACES[:3]]


def _measured(binding: Binding) -> Getter:
    """A hitch sensor may share its topic with our own estimate, which is no measurement."""
    read = getter(binding.field)
    if not binding.signal.endswith(".articulation") or binding.signal.startswith(TRUTH):
        return read
    return lambda message: math.nan if frame_of(message) == ESTIMATED else read(message)


def _numbers(bag: Bag, sources: dict[str, list[Binding]], context: ReadContext) -> dict[str, Array]:
    """For each topic, a row of bag times, one of stamps, and one for each binding."""
    getters = {topic: [_measured(b) for b in bound] for topic, bound in sources.items()}
    total = sum(bag.topics[topic].count for topic in sources)
    check_limit(total, MAX_ROWS, "messages", "what it holds of these signals")
    rows = {topic: array("d") for topic in sources}
    for done, (topic, time, message) in enumerate(islice(bag.messages(sources), context.limit)):
        try:
            rows[topic].extend([time, stamp_of(message), *[get(message) for get in getters[topic]]])
        except (AttributeError, TypeError) as error:
            raise NtrailerError(
                f"{topic} lacks the usual fields of its type ({error}). Name the field, as in "
                f"--signal NAME={topic}:field.path."
            ) from error
        if done % 4096 == 0:
            context.progress(done / total)

    tables = {}
    for topic, numbers in rows.items():
        if not numbers:
            raise NtrailerError(f"no message of {topic} can be decoded. Choose another source.")
        tables[topic] = np.frombuffer(numbers).reshape(-1, 2 + len(sources[topic])).T
    return tables


def _track(label: str, t: Array, rows: Array, bindings: list[Binding], findings: Findings) -> Drive:
    signals = {}
    for binding, raw in zip(bindings, rows, strict=True):
        with np.errstate(all="ignore"):
            values = raw * binding.gain + binding.offset
        missing = ~np.isfinite(values)
        values[missing] = np.nan
        if missing.all() and binding.signal == "pose.latitude":
            raise NtrailerError(f"the status of every message on {label} says that it has no fix.")
        if missing.any() and "[" not in binding.field:  # arrays need not hold every element
            findings.warn(f"{label}: {missing.sum()} messages have no valid {binding.field}.")
        signals[binding.signal] = values
        findings.sources[binding.signal] = binding.description
    return in_order(Drive(t, signals), label, findings)
