"""The latest transform between two frames.

Where tf2_ros is installed it answers, with all links taken at one time. Without it, or while it
has no such time, each link is taken at its latest.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.time import Time
from tf2_msgs.msg import TFMessage

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.ros.conversions import flattened, is_finite, nanoseconds, pose_matrix
from ntrailer_ros.ros.node import VehicleNode

try:
    import tf2_ros
except ImportError:
    tf2_ros = None

_MAX_LINKS = 500  # ends a walk through a tree that has a loop
_DEPTH = 300  # messages; enough for a slow localiser not to be crowded out between two look-ups


class TfListener:
    """Looks up transforms. It reads `/tf` only then, unless `heard` wants each link at once."""

    def __init__(
        self,
        node: VehicleNode,
        static_only: bool = False,
        heard: Callable[[Any, int], None] | None = None,
    ) -> None:
        self._node, self._heard = node, heard
        self._links: dict[str, Any] = {}  # by child
        self._dates: dict[str, int] = {}  # ns, of each moving link, by child
        self._buffer = tf2_ros.Buffer() if tf2_ros else None
        latched = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        node.create_subscription(TFMessage, "/tf_static", self._on_static, latched)
        self._subscription = None
        if not static_only:
            eager = heard is not None
            depth = 10 * _DEPTH if eager else _DEPTH
            self._subscription = node.subscribe(TFMessage, "/tf", self._on_moving, depth, eager)
            self._subscription.prompt, self._subscription.on_demand = eager, not eager
        if node.beside_robot and not static_only and node.get_namespace() != "/":
            node.every_tick(self._check_convention)

    def lookup(self, target: str, source: str) -> Array | None:
        """target_T_source as x, y and yaw, or None if the frames are not connected."""
        matrix = self.matrix(target, source)
        return None if matrix is None else np.array(flattened(matrix))

    def matrix(self, target: str, source: str) -> Array | None:
        """target_T_source in space (4, 4), or None."""
        if (path := self._path(target, source)) is None:
            return None
        if self._buffer:
            with suppress(tf2_ros.TransformException):
                link = self._buffer.lookup_transform(target.lstrip("/"), source.lstrip("/"), Time())
                return _matrix(link)
        up, down = path
        result = np.eye(4)
        for link in up:
            result = result @ np.linalg.inv(_matrix(link))
        for link in reversed(down):
            result = result @ _matrix(link)
        return result

    def age(self, target: str, source: str) -> float | None:
        """Seconds since the oldest moving link between the frames was stamped, or came if earlier.

        AMCL stamps a second ahead. 0 if all are static, and None if the frames are not connected.
        """
        if (path := self._path(target, source)) is None:
            return None
        now = self._node.now()
        dates = (self._dates.get(link.child_frame_id, now) for link in path[0] + path[1])
        return (now - min([now, *dates])) * 1e-9

    def hangs_from(self, frame: str, ancestor: str) -> bool:
        """Whether `frame` is `ancestor`, or below it in the tree."""
        return frame == ancestor or any(
            link.header.frame_id == ancestor for link in self._to_root(frame)
        )

    def _check_convention(self) -> None:
        """A robot that starts after us may turn out to follow the other convention."""
        node, own = self._node, f"{self._node.get_namespace()}/tf"
        if node.resolve_topic_name("/tf") != own and node.count_publishers(own):
            text = f"The robot publishes '{own}', but this node uses '/tf'. Give 'tf:=namespaced'."
            node.warn_throttled("tf", text)

    def _on_static(self, message: Any) -> None:
        for link in message.transforms:
            self._store(link, static=True)

    def _on_moving(self, message: Any, arrival: int = 0) -> None:
        stored = [link for link in message.transforms if self._store(link, static=False)]
        if self._heard:
            for link in stored:
                self._heard(link, arrival)

    def _store(self, link: Any, static: bool) -> bool:
        child = link.child_frame_id = link.child_frame_id.lstrip("/")
        parent = link.header.frame_id = link.header.frame_id.lstrip("/")
        turn = link.transform.rotation
        if not (child and parent != child and is_finite(link.transform.translation, turn)):
            return False
        before, self._links[child] = self._links.get(child), link
        if static:
            self._dates.pop(child, None)
        elif child not in self._dates or not before or before.header.stamp != link.header.stamp:
            self._dates[child] = min(nanoseconds(link.header.stamp), self._node.now())
        if self._buffer and parent:
            if not (turn.x or turn.y or turn.z):
                turn.w = 1.0  # it may have been left at zero
            if before and nanoseconds(before.header.stamp) > nanoseconds(link.header.stamp):
                self._buffer.clear()  # or it would go on answering from before a bag's loop
            put = self._buffer.set_transform_static if static else self._buffer.set_transform
            put(link, "ntrailer_ros")
        return True

    def _to_root(self, frame: str) -> list[Any]:
        links: list[Any] = []
        while (link := self._links.get(frame)) and len(links) < _MAX_LINKS:
            links.append(link)
            frame = link.header.frame_id
        return links

    def _path(self, target: str, source: str) -> tuple[list[Any], list[Any]] | None:
        """The links from each frame up to where the two meet."""
        if self._subscription and self._subscription.on_demand:
            self._subscription.read()
        frames = target.lstrip("/"), source.lstrip("/")
        up, down = chains = self._to_root(frames[0]), self._to_root(frames[1])
        roots = {c[-1].header.frame_id if c else f for c, f in zip(chains, frames, strict=True)}
        while up and down and up[-1] is down[-1]:
            del up[-1], down[-1]
        return (up, down) if len(roots) == 1 else None


def _matrix(link: Any) -> Array:
    return pose_matrix(link.transform.translation, link.transform.rotation)
