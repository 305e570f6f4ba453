"""From a file's tree to a `Vehicle`: reference points, and the rules that span several keys."""

import json
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ntrailer_ros.common.errors import NtrailerError, suggestion
from ntrailer_ros.vehicle.linkages import resolve_linkages
from ntrailer_ros.vehicle.schema import InvalidKey, clean_description
from ntrailer_ros.vehicle.types import (
    Axle,
    Body,
    Point,
    SignalCalibration,
    Unit,
    UrdfJoint,
    UrdfLink,
    Vehicle,
)

MIN_DRAWBAR = 1e-3  # m
RESERVED_FRAMES = ("map", "odom", "base_link", "base_footprint")


def vehicle_from_dict(tree: Any, default_name: str = "vehicle") -> Vehicle:
    """The vehicle for what stands under `vehicle` in a file. A bad key raises `NtrailerError`."""
    description = clean_description(tree)
    description["name"] = description.get("name") or default_name
    chain = description["chain"] = _ordered_units(description["chain"], list(description["units"]))
    drive = description.get("drive", "steered")
    roles = ["articulated", "actuated"] if drive == "articulated" else [drive]
    if len(chain) < len(roles):
        cause = "an articulated drive steers at the first hitch, so it needs two units"
        fix = "Describe the halves ahead of and behind the joint as a unit each."
        raise InvalidKey("vehicle.drive", cause, fix)
    roles += ["towed"] * (len(chain) - len(roles))
    trees = resolve_linkages({name: description["units"][name] for name in chain})
    units = [
        _unit(name, trees[name], role, name == chain[-1])
        for name, role in zip(chain, roles, strict=True)
    ]
    calibration = dict(description.get("calibration", {}))
    if antenna := calibration.get("antenna"):
        calibration["antenna"] = Point(antenna["x"], antenna.get("y", 0.0))
    vehicle = Vehicle(
        name=description["name"],
        units=tuple(units),
        drive=drive,
        calibration=SignalCalibration(**calibration),
        source=description.get("source", ""),
        _description=json.dumps(description),
        **{key: description[key] for key in ("friction", "root_link") if key in description},
    )
    _check_pivots(vehicle)
    _check_frames(vehicle)
    return vehicle


def with_lengths(vehicle: Vehicle, lengths: Sequence[float]) -> Vehicle:
    """The vehicle with each towed unit's front hitch that many metres ahead of its reference point.

    Only the drawbar changes: a unit's body, axles and rear hitch keep their places on it.
    """
    description = vehicle.to_dict()
    for unit, length in zip(vehicle.units[1:], lengths, strict=True):
        description["units"][unit.name]["front_hitch"]["x"] = unit.reference_in_file.x + length
    return replace(vehicle_from_dict(description), assumptions=vehicle.assumptions)


def _ordered_units(chain: list[str], defined: list[str]) -> list[str]:
    ordered: list[str] = []
    for written in chain:
        alike = [name for name in defined if name.lower() == written.lower()]
        name = alike[0] if len(alike) == 1 else written
        if name not in defined:
            raise NtrailerError(
                f"vehicle.chain: '{name}' is not under vehicle.units. {suggestion(name, defined)}"
            )
        if name in ordered:
            raise NtrailerError(
                f"vehicle.chain: '{name}' appears twice. Give each unit its own name."
            )
        ordered.append(name)
    for name in defined:
        if name not in ordered:
            raise NtrailerError(
                f"vehicle.units.{name} is not in vehicle.chain. Add it there, or remove the unit."
            )
    return ordered


def _unit(name: str, tree: dict[str, Any], role: str, is_last: bool) -> Unit:
    key = f"vehicle.units.{name}"
    axles = [_axle(f"{key}.axles.{axle}", axle, values) for axle, values in tree["axles"].items()]
    fixed = [axle for axle in axles if axle.steering in ("fixed", "linked")]
    independent = [axle for axle in axles if axle.steering == "independent"]
    _check_axle_count(key, role, bool(fixed), [axle.name for axle in independent])
    _check_hitches(key, tree, role, is_last)

    group = fixed or [min(independent, key=lambda axle: axle.x)]
    origin = Point(
        math.fsum(axle.x for axle in group) / len(group),
        math.fsum(axle.y for axle in group) / len(group),
    )

    def point(name: str) -> Point | None:
        if name not in tree:
            return None
        return Point(tree[name]["x"] - origin.x, tree[name].get("y", 0.0) - origin.y)

    sensor = tree.get("hitch_sensor", {})
    link = joint = None
    if "link" in tree:
        link = UrdfLink(**tree["link"])
        link = link._replace(x=link.x - origin.x, y=link.y - origin.y)
    if "joint" in tree:
        joint = UrdfJoint(**tree["joint"] | {"others": tuple(tree["joint"].get("others", ()))})
    return Unit(
        name=name,
        axles=tuple(replace(axle, x=axle.x - origin.x, y=axle.y - origin.y) for axle in axles),
        front_hitch=point("front_hitch"),
        rear_hitch=point("rear_hitch"),
        body=_body(key, tree, axles, origin),
        max_articulation=tree.get("max_articulation"),
        reference_in_file=origin,
        mass=tree.get("mass"),
        yaw_inertia=tree.get("yaw_inertia"),
        centre_of_mass=tree["centre_of_mass"]["x"] - origin.x if "centre_of_mass" in tree else None,
        max_articulation_rate=tree.get("max_articulation_rate"),
        hitch_offset=sensor.get("offset", 0.0),
        hitch_delay=sensor.get("delay", 0.0),
        hitch_range=_sensor_range(f"{key}.hitch_sensor", sensor),
        offset_calibrated="offset" in sensor,
        length_calibrated=tree.get("front_hitch", {}).get("calibrated", False),
        antenna=point("antenna") or Point(0.0, 0.0),
        gyro_delay=tree.get("gyro", {}).get("delay", 0.0),
        link=link,
        joint=joint,
    )


def _sensor_range(key: str, sensor: dict[str, float]) -> tuple[float, float]:
    low, high = sensor.get("min", -math.inf), sensor.get("max", math.inf)
    if low >= high:
        raise NtrailerError(
            f"{key}: min ({low:g}) is not below max ({high:g}). Both are signed readings, as in "
            "{min: -0.7, max: 0.7}."
        )
    return low, high


def _axle(key: str, name: str, tree: dict[str, Any]) -> Axle:
    defaults = {"y": 0.0, "track": 0.0, "angle": 0.0, "steering": "fixed"}
    tree = tree | {"reversed_joints": tuple(tree.get("reversed_joints", ()))}
    axle = Axle(name=name, **{**defaults, "max_angle": None, "max_rate": None, **tree})
    if axle.max_angle is not None and abs(axle.angle) > axle.max_angle:
        raise NtrailerError(
            f"{key}.angle: {axle.angle:g} is beyond its max_angle of {axle.max_angle:g}. "
            "Lower the angle or raise the limit."
        )
    return axle


def _check_axle_count(key: str, role: str, has_fixed: bool, independent: list[str]) -> None:
    """The paper's proposition: more axles over-constrain a unit, and fewer leave it free."""
    found = [*(["the fixed group"] if has_fixed else []), *(f"'{name}'" for name in independent)]
    has = f"it has {len(found)}" + (f" ({', '.join(found)})" if found else "")
    kind, needed = ("a towed unit", 1) if role == "towed" else ("a steered tractor", 2)
    rule = (
        f"counting its fixed axles as one, {kind} needs exactly {needed} fixed or "
        f"independent axle{'s' if needed > 1 else ''}; {has}"
    )
    if role not in ("towed", "steered"):
        if has_fixed and not independent:
            return
        kind = "each half of an articulated drive"
        fix = "Make its axles fixed, or remove 'drive: articulated'."
        if role == "differential":
            kind = "a differential tractor"
            fix = (
                "Make the driven axle fixed and casters 'steering: dependent', or remove "
                "'drive: differential'."
            )
        rule = f"{kind} needs fixed axles and no independent one; {has}"
    elif len(found) > needed:
        fix = (
            "With too many independent axles some wheels must slip. Give the extra ones "
            "'steering: dependent', so that they follow the Ackermann law, or 'steering: linked'."
        )
    elif len(found) < needed:
        rule += ", which leaves its motion undetermined"
        fix = (
            "Make one axle 'steering: fixed' or 'steering: independent'."
            if role == "towed"
            else "Give the steered axle 'steering: independent' and add a fixed one, or set "
            "'vehicle.drive' to 'differential' or 'articulated'."
        )
    else:
        return
    raise InvalidKey(f"{key}.axles", rule, fix)


def _check_hitches(key: str, tree: dict[str, Any], role: str, is_last: bool) -> None:
    is_towed = role in ("towed", "actuated")
    if is_towed and "front_hitch" not in tree:
        raise NtrailerError(
            f"{key}.front_hitch is missing. Add {{x: ...}}, where the unit is towed."
        )
    if not is_last and "rear_hitch" not in tree:
        raise NtrailerError(
            f"{key}.rear_hitch is missing. Add {{x: ...}}, where the next unit hangs."
        )
    for towed_only in "front_hitch", "max_articulation", "joint", "hitch_sensor":
        if towed_only in tree and not is_towed:
            raise NtrailerError(
                f"{key}.{towed_only}: the first unit is not towed. Move this key to a towed unit, "
                "or check the order of vehicle.chain."
            )
    if "antenna" in tree and not is_towed:
        raise NtrailerError(
            f"{key}.antenna: the first unit is not towed. Give its antenna as "
            "vehicle.calibration.antenna, measured from its reference point."
        )
    if "max_articulation_rate" in tree and role != "actuated":
        raise NtrailerError(
            f"{key}.max_articulation_rate: only the second unit of an articulated drive has an "
            "actuated hitch. Move the key there and set 'vehicle.drive: articulated', or remove it."
        )


def _check_pivots(vehicle: Vehicle) -> None:
    for unit in vehicle.units:
        _check_pivot(f"vehicle.units.{unit.name}", unit)
    front, rear = vehicle.units[0], vehicle.units[vehicle.is_articulated]
    if front.rear_hitch and rear.front_hitch:
        if abs(rear.front_hitch.x - front.rear_hitch.x) < MIN_DRAWBAR:
            cause = "zero wheelbase. The axles of both halves are at one place"
            fix = "A joint behind the first unit's axle has a negative x there."
            raise InvalidKey(f"vehicle.units.{rear.name}.front_hitch", cause, fix)
    elif (main := vehicle.main_axle) and abs(front.linkages.get(main, 0.0) - 1) < 1e-3:
        cause = f"the linked axles stay parallel to {main}, so the vehicle could never turn"
        fix = "Give a negative ratio to steer them the other way."
        raise InvalidKey(f"vehicle.units.{front.name}.axles", cause, fix)


def _check_pivot(key: str, unit: Unit) -> None:
    """Refuse a unit whose row of the constraint matrix has no pivot at the start."""
    steered = unit.independent_axles
    if unit.front_hitch:
        arm, angle = unit.front_hitch, steered[0].angle if steered else unit.fixed_angle
        cause = (
            "zero drawbar. The hitch is on its axle's axis, so nothing determines the unit's yaw"
        )
        problem = InvalidKey(f"{key}.front_hitch", cause, "Move the hitch ahead of the axle.")
    elif steered:
        arm, angle = Point(steered[-1].x, steered[-1].y), steered[-1].angle
        cause = (
            "zero wheelbase. Its axis runs through the unit's reference point, so it cannot steer"
        )
        problem = InvalidKey(f"{key}.axles.{steered[-1].name}", cause, "Move the axles apart in x.")
    else:
        return
    if abs(arm.x * math.cos(angle) + arm.y * math.sin(angle)) < MIN_DRAWBAR:
        raise problem


def _body(key: str, tree: dict[str, Any], axles: list[Axle], origin: Point) -> Body:
    given = tree.get("body", {})
    middle = given.get("y", 0.0)
    along = [axle.x for axle in axles]
    reach = along + ([tree["front_hitch"]["x"]] if "front_hitch" in tree else [])
    span = max(reach) - min(reach)
    wheel_span = 2 * max(abs(axle.y - middle) + axle.track / 2 for axle in axles)
    width = 1.2 * wheel_span or min(0.5 * span, 2.5) or 0.5
    overhang = min(0.25 * max(span, width), 1.2)
    # A towed unit's body stops short of its hitch, as on a drawbar.
    front = given.get("front", max(max(along) + overhang, max(reach) - overhang))
    rear = given.get("rear", min(along) - overhang)
    if front <= rear:
        raise NtrailerError(
            f"{key}.body: front ({front:g}) is not ahead of rear ({rear:g}). Both are x positions, "
            "so an end behind the unit's origin is negative."
        )
    if not rear <= given.get("cab_rear", rear) <= front:
        raise NtrailerError(
            f"{key}.body.cab_rear: {given['cab_rear']:g} is outside the body. Give the x of the "
            f"cab's back wall, between {rear:g} and {front:g}."
        )
    return Body(
        front=front - origin.x,
        rear=rear - origin.x,
        width=given.get("width", width),
        y=middle - origin.y,
        estimated=not given.keys() >= {"front", "rear", "width"},
        cab_rear=given["cab_rear"] - origin.x if "cab_rear" in given else None,
    )


def _check_frames(vehicle: Vehicle) -> None:
    frames = [*RESERVED_FRAMES, *vehicle.unit_names[1:], *(w.frame for w in vehicle.wheels)]
    frames += [unit.hitch_frame for unit in vehicle.units[1:]]
    for frame, count in Counter(frames).items():
        if count > 1:
            raise NtrailerError(
                f"vehicle.units: two TF frames would be called '{frame}'. Rename the unit or axle "
                f"that gives this name ({', '.join(RESERVED_FRAMES)} are taken)."
            )
