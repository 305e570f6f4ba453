"""The keys of a vehicle file and the values that each takes."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from ntrailer_ros.common.errors import NtrailerError, quoted, suggestion
from ntrailer_ros.common.yaml_tree import MAX_DEPTH, as_number

MAX_UNITS = 200
MAX_AXLES = 32  # per unit
MAX_LENGTH = 500.0  # m; a larger number is millimetres
MAX_NAME = 48

Check = Callable[[Any, str], Any]

# What a ROS topic name and a C identifier both accept.
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9]*(_[A-Za-z0-9]+)*")


def clean_description(tree: Any) -> dict[str, Any]:
    """Check every key under `vehicle`, and return the tree with its values converted."""
    cleaned: dict[str, Any] = _VEHICLE(tree, "vehicle")
    return cleaned


class InvalidKey(NtrailerError):
    """A value that makes no vehicle. The `cause` holds for a URDF too, but the fix does not."""

    def __init__(self, key: str, cause: str, fix: str) -> None:
        super().__init__(f"{key}: {cause}. {fix}")
        self.key, self.cause = key, cause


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


def _mapping(value: Any, key: str, example: str) -> Mapping[Any, Any]:
    if not isinstance(value, Mapping):
        found = "it is empty" if value is None else f"found {quoted(value)}"
        raise NtrailerError(
            f"{key}: expected keys and values, but {found}. Write them indented below it, or as "
            f"{{{example}}}."
        )
    return value


def _section(required: dict[str, Check], optional: dict[str, Check]) -> Check:
    checks = required | optional

    def check(value: Any, key: str) -> dict[str, Any]:
        cleaned: dict[str, Any] = {}
        for written, item in _mapping(value, key, f"{next(iter(checks))}: ...").items():
            name = str(written).strip().lower()
            if name not in checks:
                fix = suggestion(name, checks)
                if name[:1].isdigit():  # `{x: 3,5}` is the keys `x` and `5`
                    fix = "If a number has a decimal comma, write a point instead."
                elif ":" in name:
                    fix = "Put a space after the colon."
                raise NtrailerError(f"{key}: unknown key {quoted(written)}. {fix}")
            if name in cleaned:
                raise NtrailerError(f"{key}.{name} is given twice. Remove one.")
            cleaned[name] = checks[name](item, f"{key}.{name}")
        for name in required:
            if name not in cleaned:
                raise NtrailerError(f"{key}.{name} is missing. Add it.")
        return cleaned

    return check


def _named(item_check: Check, kind: str, limit: int) -> Check:
    def check(value: Any, key: str) -> dict[str, Any]:
        items = _mapping(value, key, f"some_{kind}: {{...}}")
        if not 1 <= len(items) <= limit:
            raise NtrailerError(f"{key}: {len(items)} {kind}s. Give between 1 and {limit}.")
        return {_name(name, key): item_check(item, f"{key}.{name}") for name, item in items.items()}

    return check


def _name(value: Any, key: str) -> str:
    if isinstance(value, str) and len(value) <= MAX_NAME and _NAME.fullmatch(value):
        return value
    words = "_".join(re.findall(r"[A-Za-z0-9]+", str(value)))[: MAX_NAME - 3].strip("_")
    example = words if _NAME.fullmatch(words) else f"my_{words}".strip("_")
    raise NtrailerError(
        f"{key}: {quoted(value)} cannot be a name, because names become ROS topics and frames. "
        f"Use up to {MAX_NAME} letters (A-Z), digits and single underscores, starting with a "
        f"letter, such as '{example}'."
    )


def _chain(value: Any, key: str) -> list[str]:
    if not isinstance(value, list | tuple) or not 1 <= len(value) <= MAX_UNITS:
        raise NtrailerError(
            f"{key}: expected a list of 1 to {MAX_UNITS} unit names, front to back, such as "
            "[tractor, trailer]."
        )
    return [_name(item, key) for item in value]


def _text(value: Any, key: str) -> str:
    if value is None:
        return ""
    text = " ".join(str(value).split())
    visible = re.sub("[\u200c\u200d]", "", text)  # joiners are part of Persian and of emoji
    if not isinstance(value, str | int | float) or len(text) > 500 or not visible.isprintable():
        raise NtrailerError(f"{key}: write up to 500 characters of printable text.")
    return text


def _label(value: Any, key: str) -> str:
    """The name of a link or joint in someone's URDF."""
    if not (text := _text(value, key)):
        raise NtrailerError(f"{key} is empty. Give the name that the URDF has.")
    return text


def _labels(value: Any, key: str) -> list[str]:
    if not isinstance(value, list | tuple) or not value:
        raise NtrailerError(f"{key}: expected a list of names, such as [pitch, roll].")
    return [_label(item, key) for item in value]


def _sign(value: Any, key: str) -> float:
    number = as_number(value, key)
    if abs(number) != 1:
        raise NtrailerError(f"{key}: {number:g} is no sign. Write 1 or -1.")
    return number


def _flag(value: Any, key: str) -> bool:
    return bool(_choice("true", "false")(value, key) == "true")


def _choice(*choices: str) -> Check:
    def check(value: Any, key: str) -> str:
        word = str(value).strip().lower()
        if word not in choices:
            raise NtrailerError(
                f"{key}: unknown value {quoted(value)}. {suggestion(word, choices)}"
            )
        return word

    return check


def _position(value: Any, key: str) -> float:
    number = as_number(value, key)
    if abs(number) > MAX_LENGTH:
        fix = f"Lengths are in metres; for {number:g} mm write {number / 1000:g}."
        raise InvalidKey(key, f"{number:g} is beyond the limit of {MAX_LENGTH:g} m", fix)
    return number


def _track(value: Any, key: str) -> float:
    number = _position(value, key)
    if number < 0:
        raise NtrailerError(f"{key}: {number:g} is negative. Use 0 for one wheel, else the width.")
    return number


def _radians(limit: float, unit: str = "rad") -> Check:
    def check(value: Any, key: str) -> float:
        number = as_number(value, key)
        if abs(number) > limit:
            raise NtrailerError(
                f"{key}: {number:g} is beyond {limit:.4g} {unit} and looks like degrees. Angles "
                f"are in radians; for {number:g} degrees write {math.radians(number):.4f}."
            )
        return number

    return check


def _positive(inner: Check) -> Check:
    def check(value: Any, key: str) -> float:
        number: float = inner(value, key)
        if number <= 0:
            raise InvalidKey(key, f"{number:g} is not above zero", "Give a positive value.")
        return number

    return check


def _amount(low: float, high: float, unit: str) -> Check:
    def check(value: Any, key: str) -> float:
        number = as_number(value, key)
        if not low <= number <= high:
            cause = f"{number:g} is not between {low:g} and {high:g}"
            raise InvalidKey(key, cause, f"Give it in {unit}.")
        return number

    return check


def _factor(value: Any, key: str) -> float:
    number = as_number(value, key)
    if not 0.01 <= abs(number) <= 100:
        raise NtrailerError(f"{key}: {number:g} is no plausible factor. 1 changes nothing.")
    return number


_STEERING_ANGLE = _radians(1.571)  # a right angle, as people round it
_ANGLE = _radians(3.142)
_RATE = _positive(_radians(10.0, "rad/s"))
_DELAY = _amount(-10, 10, "seconds")
_AXLE = _section(
    {"x": _position},
    {
        "y": _position,
        "track": _track,
        "angle": _STEERING_ANGLE,
        "max_angle": _positive(_STEERING_ANGLE),
        "max_rate": _RATE,
        "steering": _choice("fixed", "independent", "dependent", "linked"),
        "follows": _text,
        "reversed_joints": _labels,
        "ratio": _amount(-10, 10, "radians for each radian of what the axle follows"),
        "cornering_stiffness": _amount(1e-3, 1e9, "N/rad for the whole axle, as a positive number"),
    },
)
_POINT = _section({"x": _position}, {"y": _position})
_UNIT = _section(
    {"axles": _named(_AXLE, "axle", MAX_AXLES)},
    {
        "front_hitch": _section({"x": _position}, {"y": _position, "calibrated": _flag}),
        "rear_hitch": _POINT,
        "body": _section(
            {},
            dict.fromkeys(("front", "rear", "y", "cab_rear"), _position)
            | {"width": _positive(_position)},
        ),
        "max_articulation": _positive(_ANGLE),
        "max_articulation_rate": _RATE,
        "mass": _amount(1e-3, 1e7, "kg"),
        "yaw_inertia": _amount(1e-9, 1e11, "kg m^2, about the centre of mass"),
        "centre_of_mass": _section({"x": _position}, {}),
        "hitch_sensor": _section(
            {}, {"offset": _ANGLE, "delay": _DELAY, "min": _ANGLE, "max": _ANGLE}
        ),
        "antenna": _POINT,
        "gyro": _section({}, {"delay": _DELAY}),
        "link": _section(
            {"name": _label},
            dict.fromkeys("xyz", _position) | dict.fromkeys(("roll", "pitch", "yaw"), _ANGLE),
        ),
        "joint": _section({"name": _label}, {"sign": _sign, "offset": _ANGLE, "others": _labels}),
    },
)
_VEHICLE = _section(
    {"chain": _chain, "units": _named(_UNIT, "unit", MAX_UNITS)},
    {
        "name": _text,
        "source": _text,
        "drive": _choice("steered", "differential", "articulated"),
        "friction": _amount(0.05, 2, "multiples of the load: 0.8 is a dry road"),
        "root_link": _label,
        "calibration": _section(
            {},
            {"speed_scale": _factor, "steering_gain": _factor, "steering_offset": _STEERING_ANGLE}
            | {"speed_delay": _DELAY, "steering_delay": _DELAY, "antenna": _POINT},
        ),
    },
)
