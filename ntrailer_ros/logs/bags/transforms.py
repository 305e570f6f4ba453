"""The poses of a frame, from the chain of transforms in a bag that leads to it."""

from __future__ import annotations

from array import array
from collections.abc import Collection, Sequence
from itertools import islice

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError, quoted, suggestion
from ntrailer_ros.logs.bags.bag import Bag
from ntrailer_ros.logs.bags.message_fields import stamp_of
from ntrailer_ros.logs.tables.sheet import MAX_ROWS, check_limit
from ntrailer_ros.vehicle.types import Vehicle

_BASES = ("base_link", "base_footprint")
_FIRST_ON_TF = 2000  # messages, in which a mounting that is sent again and again has come


def poses_on_tf(bag: Bag, topic: str, frames: str, limit: int | None) -> tuple[Array, str]:
    """Rows of bag times, stamps, x, y and yaw; and the frames, in words.

    `frames` is `CHILD`, `PARENT,CHILD` or empty. The times are those of the link that moves most,
    and each other link's last transform holds, as a localiser's correction does.
    """
    from scipy.spatial.transform import Rotation  # slow to load, and most logs do without

    check_limit(bag.topics[topic].count, MAX_ROWS, "messages", topic)
    parents, links = _links(bag, {topic, f"{topic}_static"} & bag.topics.keys(), limit)
    wanted, _, child = (name.strip("/") for name in frames.rpartition(","))
    child = child or _base(parents, topic)
    if child not in parents:
        raise NtrailerError(f"{topic} has no frame {quoted(child)}. {suggestion(child, parents)}")
    way = _way_up(child, parents, wanted)
    if len(way) < 2 or (wanted and way[-1] != wanted):
        raise NtrailerError(
            f"{topic} does not lead from {quoted(wanted)} to {child}. It leads there from: "
            f"{', '.join(way[1:])}."
        )
    chain = [links[frame] for frame in way[:-1]]
    lead = max(chain, key=lambda link: np.diff(link[:, 2:], axis=0).any(axis=1).sum())
    position, rotation = np.zeros((len(lead), 3)), Rotation.identity(len(lead))
    for link in chain:
        if link is not lead:
            link = link[np.argsort(link[:, 0], kind="stable")]
            link = link[np.maximum(np.searchsorted(link[:, 0], lead[:, 0], "right") - 1, 0)]
        turn = Rotation.from_quat(link[:, 5:])
        position, rotation = link[:, 2:5] + turn.apply(position), turn * rotation
    ahead = rotation.apply([1.0, 0.0, 0.0])
    rows = [*lead[:, :2].T, *position[:, :2].T, np.arctan2(ahead[:, 1], ahead[:, 0])]
    return np.array(rows), f"{child} in {way[-1]}"


def has_transforms(bag: Bag) -> bool:
    return any(topic.is_tf for topic in bag.topics.values())


def is_unit_frame(frame: str, vehicle: Vehicle) -> bool:
    links = [unit.link.name for unit in vehicle.units if unit.link]
    return frame.rpartition("/")[2] in (*_BASES, *vehicle.unit_names, *links)


def static_mounts(bag: Bag, vehicle: Vehicle, on_tf: bool = False) -> dict[str, tuple[Array, bool]]:
    """Each frame on tf_static: its pose (4, 4) on its unit, and whether that is the tractor.

    Frames that are fixed to no unit's frame are given in their topmost one, taken to be level.
    `on_tf` adds the links that keep still in the first messages on tf.
    """
    topics = [n for n, t in bag.topics.items() if t.is_tf and not t.is_moving_tf]
    link = vehicle.units[0].link
    if not (link or has_transforms(bag)):
        return {}
    from scipy.spatial.transform import Rotation

    def matrix(position: Sequence[float], rotation: Rotation) -> Array:
        return np.block([[rotation.as_matrix(), np.reshape(position, (3, 1))], [np.eye(4)[3:]]])

    parents, links = _links(bag, topics, None)
    if on_tf and (moving := [name for name, topic in bag.topics.items() if topic.is_moving_tf]):
        above, sent = _links(bag, moving, _FIRST_ON_TF)
        parents = {f: p for f, p in above.items() if not np.ptp(sent[f][:, 2:], 0).any()} | parents
        links = sent | links
    trees: dict[str, dict[str, Array]] = {}  # by root: root_T_frame
    for frame in dict.fromkeys([*parents, *parents.values(), *([link.name] if link else [])]):
        way, pose = _way_up(frame, parents), np.eye(4)
        for row in (links[child][-1] for child in way[:-1]):
            pose = matrix(row[2:5].tolist(), Rotation.from_quat(row[5:])) @ pose
        trees.setdefault(way[-1], {})[frame] = pose
    mounts: dict[str, tuple[Array, bool]] = {}
    for tree in trees.values():
        names = [link.name, *_BASES] if link else _BASES
        base = next((f for name in names for f in tree if f.rpartition("/")[2] == name), None)
        unit_T_root = np.linalg.inv(tree[base]) if base else np.eye(4)
        if link and base and base.endswith(link.name):
            unit_T_root = matrix(link[1:4], Rotation.from_euler("xyz", link[4:])) @ unit_T_root
        mounts |= {frame: (unit_T_root @ pose, bool(base)) for frame, pose in tree.items()}
    return mounts


def _way_up(frame: str, parents: dict[str, str], top: str = "") -> list[str]:
    """The frames from this one to `top`, or else to its root."""
    way = [frame]
    while way[-1] != top and way[-1] in parents and parents[way[-1]] not in way:
        way.append(parents[way[-1]])
    return way


def _links(
    bag: Bag, topics: Collection[str], limit: int | None
) -> tuple[dict[str, str], dict[str, Array]]:
    """By child: its first parent, and rows of bag time, stamp, translation and quaternion."""
    parents: dict[str, str] = {}
    numbers: dict[str, array[float]] = {}
    for _, time, message in islice(bag.messages(topics), limit):
        for link in message.transforms:
            child, parent = link.child_frame_id.strip("/"), link.header.frame_id.strip("/")
            p, q = link.transform.translation, link.transform.rotation
            row = [p.x, p.y, p.z, q.x, q.y, q.z, q.w]
            # Comparisons with NaN are false, so this leaves out all that is not finite.
            valid = abs(p.x + p.y + p.z) < 1e12 and 0.5 < q.x**2 + q.y**2 + q.z**2 + q.w**2 < 2
            if valid and parents.setdefault(child, parent) == parent:
                numbers.setdefault(child, array("d")).extend([time, stamp_of(link), *row])
    return parents, {child: np.frombuffer(rows).reshape(-1, 9) for child, rows in numbers.items()}


def _base(parents: dict[str, str], topic: str) -> str:
    for base in _BASES:
        found = [frame for frame in parents if frame.rpartition("/")[2] == base]
        if len(found) == 1:
            return found[0]
    if len(parents) == 1:
        return next(iter(parents))
    raise NtrailerError(
        f"{topic} has no single base_link. Name the tractor's frame, as in --poses {topic}:FRAME. "
        f"It has: {', '.join(list(parents)[:40])}."
    )
