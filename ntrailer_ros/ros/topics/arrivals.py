"""When a message reached DDS, by the node's clock.

A callback can run many milliseconds later. That matters for a rate without a stamp: held for the
wrong time once, it leaves the steering wrong for good.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.subscription import Subscription
from rosgraph_msgs.msg import Clock

from ntrailer_ros.ros.conversions import nanoseconds
from ntrailer_ros.ros.node import VehicleNode, any_publisher

AVAILABLE = hasattr(Subscription, "CallbackType")  # Humble's callbacks get only the message
_TICKS = 2000


class _NeverExecuted(ReentrantCallbackGroup):  # type: ignore[misc]
    def can_execute(self, entity: Any) -> bool:
        return False


def with_reception(receive: Callable[[Any, int | None], None]) -> Callable[..., None]:
    """A subscription's callback that hands on each message with the system time of its arrival."""
    if not AVAILABLE:
        return lambda message: receive(message, None)
    return lambda message, info: receive(message, info["received_timestamp"])


class Arrivals:
    def __init__(self, node: VehicleNode) -> None:
        self._node = node
        self._clock: Any = None
        self._ticks: deque[tuple[int, int]] = deque(maxlen=_TICKS)  # received at; simulated time

    def time_of(self, received: int | None) -> int:
        """The node's clock at the moment that `with_reception` gave."""
        if not received:  # not every DDS records it
            return self._node.now()
        if not self._node.get_clock().ros_time_is_active:
            return received
        self._read_ticks()
        earlier = (time for at, time in reversed(self._ticks) if at <= received)
        return next(earlier, self._node.now())

    def _read_ticks(self) -> None:
        """rclpy keeps only the newest tick, and its executor may be behind, so we take our own."""
        if self._clock is None:
            self._clock = self._node.create_subscription(
                Clock,
                "/clock",
                lambda _: None,
                any_publisher(_TICKS),
                callback_group=_NeverExecuted(),
            )
        with self._clock.handle:
            while tick := self._clock.handle.take_message(Clock, False):
                self._ticks.append((tick[1]["received_timestamp"], nanoseconds(tick[0].clock)))
