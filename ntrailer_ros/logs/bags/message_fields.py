"""Reads numbers out of messages, which may be rosbags' or rclpy's."""

import math
import re
from collections.abc import Callable, Iterator
from functools import lru_cache
from numbers import Real
from operator import attrgetter
from typing import Any

import numpy as np

from ntrailer_ros.common.errors import NtrailerError, quoted

_STEP = re.compile(r"([A-Za-z]\w*)(?:\[([^\[\]]+)\])?(?:\.(?=.)|$)", re.ASCII)
_ALONG = re.compile(r"(.+)\.along\((-?\d+\.?\d*(?:,-?\d+\.?\d*){2}(?:(?:,-?\d+\.?\d*){3})?)\)")
_TWIST = [f"{part}.{axis}" for part in ("linear", "angular") for axis in "xyz"]
_FLAG = re.compile(r"(?:is_?)?(.*?)_?(?:is_?)?(?<!in)valid", re.IGNORECASE)
_STATUS_UNKNOWN = -2  # of a NavSatFix whose driver sets none, since Jazzy
_IMU_PARTS = ("angular_velocity", "orientation")
_LISTED = 8  # elements of an array that are offered as examples
Getter = Callable[[Any], float]


def getter(path: str) -> Getter:
    """For a path such as `twist.linear.x`, `data[2]`, `position[joint]` or `orientation.yaw`.

    `angular_velocity.along(0,-1,0)` is a vector's part in that direction, and six numbers do the
    same for a twist. The function gives NaN where an array lacks the element or the message marks
    the number as invalid, and raises AttributeError or TypeError if the message has no such number.
    """
    if along := _ALONG.fullmatch(path):
        direction = [float(share) for share in along[2].split(",")]
        shares = zip("xyz" if len(direction) == 3 else _TWIST, direction, strict=True)
        parts = [(getter(f"{along[1]}.{axis}"), share) for axis, share in shares if share]
        return lambda message: sum(share * part(message) for part, share in parts)
    steps = list(_STEP.finditer(path))
    if not steps or "".join(step[0] for step in steps) != path:
        raise NtrailerError(
            f"{quoted(path)} is no field path. Write it like twist.linear.x, data[2] or "
            "position[joint_name]."
        )
    if "[" not in path and steps[-1][1] in ("x", "y", "z"):  # the usual case, without inner flags
        plain, top = attrgetter(path), steps[0][1]
        return lambda message: _number(plain(message)) if is_valid(message, top) else math.nan

    def read(message: Any) -> float:
        value = message
        for step in steps:
            if value is not None:
                value = _element(value, step[1], step[2]) if step[2] else _field(value, step[1])
        return math.nan if value is None else _number(value)

    return read


def _number(value: Any) -> float:
    if isinstance(value, float):
        return value
    if not isinstance(value, Real):
        raise TypeError("not a number")
    return float(value)


def _field(parent: Any, name: str) -> Any:
    if name == "yaw" and hasattr(parent, "w"):
        x, y, z, w = parent.x, parent.y, parent.z, parent.w
        across, along = 2 * (w * z + x * y), w * w + x * x - y * y - z * z
        return math.atan2(across, along) if across or along else None
    return getattr(parent, name) if is_valid(parent, name) else None


def is_valid(message: Any, field: str) -> bool:
    """False for a receiver with no fix, a part that an IMU lacks (REP 145), or a false flag."""
    if field in ("latitude", "longitude") and hasattr(message, "status"):
        status = getattr(message.status, "status", 0)
        return bool(status >= 0 or status == _STATUS_UNKNOWN)
    if field in _IMU_PARTS:
        return bool(getattr(message, f"{field}_covariance", [0])[0] != -1)
    flags = _flags(message.__class__, field)
    return not flags or all(np.any(getattr(message, flag)) for flag in flags)


@lru_cache(1024)
def _flags(message_type: type, field: str) -> list[str]:
    """Such as `speed_valid` for `speed_kph`, or else `valid` or `is_valid` for every field."""
    stems = {n: flag[1] for n in _field_names(message_type) if (flag := _FLAG.fullmatch(n))}
    own = [name for name, stem in stems.items() if stem and field.startswith(stem)]
    return [] if field in stems else own or [name for name, stem in stems.items() if not stem]


def _field_names(message: Any) -> list[str]:
    names = getattr(message, "__dataclass_fields__", None)
    return list(names or getattr(message, "get_fields_and_field_types", dict)())


def frame_of(message: Any) -> str:
    return str(getattr(getattr(message, "header", None), "frame_id", "")).strip("/")


def _element(parent: Any, name: str, key: str) -> Any:
    values = getattr(parent, name)
    if key.isdecimal():
        place = int(key)
    else:
        labels = _labels(parent, name)
        place = labels.index(key) if key in labels else len(values)
    return values[place] if place < len(values) else None


def _labels(parent: Any, name: str) -> list[str]:
    """The names that a message gives to an array's elements, as JointState and ours do."""
    for sibling in (f"{name}_names", "names", "name"):
        labels = getattr(parent, sibling, None)
        if isinstance(labels, list):
            return labels
    return []


def stamp_of(message: Any) -> float:
    """The message's own time in seconds, or NaN if its type has none."""
    stamp: Any = getattr(getattr(message, "header", message), "stamp", None)
    return stamp.sec + stamp.nanosec * 1e-9 if hasattr(stamp, "nanosec") else math.nan


def number_paths(message: Any, prefix: str = "") -> Iterator[str]:
    """The paths of the numbers in a message, for a user to choose from."""
    for name in _field_names(message):
        if name == "header" or name[0] == "_" or name.isupper() or name.endswith("covariance"):
            continue
        value = getattr(message, name)
        if isinstance(value, Real):
            yield prefix + name
        elif isinstance(value, np.ndarray | list) or hasattr(value, "typecode"):
            labels = _labels(message, name)
            for place, item in enumerate(value[: len(labels) or _LISTED]):
                path = f"{prefix}{name}[{labels[place] if labels else place}]"
                yield from [path] if isinstance(item, Real) else number_paths(item, f"{path}.")
        else:
            yield from number_paths(value, f"{prefix}{name}.")
