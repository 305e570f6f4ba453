"""Subscriptions that match their publishers' reliability, delivered in order of reception.

An executor can run a callback long after its message came. That matters for an unstamped steering
rate: integrated over the wrong time once, it leaves the angle wrong for good. So we take the
messages from DDS ourselves, with their reception times.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, NamedTuple

from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Empty

from ntrailer_ros.ros.conversions import nanoseconds
from ntrailer_ros.ros.rclpy_internals import delegate_taking, no_subscription_events, take_messages

RELIABLE, BEST_EFFORT = ReliabilityPolicy.RELIABLE, ReliabilityPolicy.BEST_EFFORT
_DEPTH = 5000  # of the subscription to /clock
_MAX_PASSES = 4  # over the subscriptions in one read, so that a flood cannot hold the node
_RECHECK_PERIOD = 2.0  # s; a publisher may replace another without changing their number
# A subscription that is not `prompt` holds a silent publisher on this hidden subtopic, which tells
# the topic's publisher that it need not hurry.
_BATCHING_SUFFIX = "/_unhurried"


def is_awaited(node: Any, publisher: Any) -> bool:
    """Whether a publisher has a subscriber that wants each message at once."""
    readers = publisher.get_subscription_count()
    batching = node.count_publishers(publisher.topic_name + _BATCHING_SUFFIX) if readers else 0
    return bool(readers > batching)


class _Received(NamedTuple):
    received: int  # system time
    subscription: AdaptiveSubscription
    message: Any


class _PausableGroup(MutuallyExclusiveCallbackGroup):  # type: ignore[misc]
    """A callback group whose subscriptions wake the executor only while it `is_open`."""

    def __init__(self, reader: OrderedReader) -> None:
        super().__init__()
        self.is_open, self._reader = True, reader

    def can_execute(self, entity: Any) -> bool:
        return self.is_open and not self._reader.is_polled and bool(super().can_execute(entity))


class AdaptiveSubscription:
    """A subscription that follows its publishers' reliability. See `VehicleNode.subscribe`.

    It has one DDS endpoint for each reliability that its publishers offer, and the `expected` one
    until they are known. An expected reliable endpoint is never closed, so that not even a new
    publisher's first message is lost.
    """

    def __init__(
        self,
        reader: OrderedReader,
        kind: Any,
        topic: str,
        receive: Callable[[Any, int], None],
        depth: int,
        expected: Any = RELIABLE,
    ) -> None:
        self.kind, self.receive = kind, receive
        self.topic: str = reader.node.resolve_topic_name(topic)
        self.publishers: list[Any] = []  # rclpy's TopicEndpointInfo of each
        self.fixed_reliability = False  # it opens only the expected endpoint
        self.on_demand = False  # while not prompt, it is read by `read` alone
        self._reader, self._given_topic, self._depth = reader, topic, depth
        self._group = _PausableGroup(reader)
        self._batching_marker: Any = None
        self._endpoints: dict[Any, Any] = {}  # rclpy's subscriptions, by reliability
        self._unpaired: dict[int, Any] = {}  # source time -> the endpoint that had the first copy
        self.expected, self._check_due = expected, 0.0
        self._unneeded: set[Any] = set()
        self._open_endpoint(expected)
        reader.subscriptions.append(self)

    @property
    def prompt(self) -> bool:
        """Whether a message wakes the node. Otherwise it waits for the next tick."""
        return self._group.is_open

    @prompt.setter
    def prompt(self, value: bool) -> None:
        node, self._group.is_open = self._reader.node, value
        if value and self._batching_marker:
            node.destroy_publisher(self._batching_marker)
            self._batching_marker = None
        elif not (value or self._batching_marker):
            self._batching_marker = node.create_publisher(Empty, self.topic + _BATCHING_SUFFIX, 1)

    def read(self) -> None:
        """Deliver what waits on this topic."""
        self._reader.deliver([self])

    def close(self) -> None:
        self.prompt = True
        for reliability in list(self._endpoints):
            self._close_endpoint(reliability)
        with suppress(ValueError):
            self._reader.subscriptions.remove(self)

    def match_publishers(self) -> None:
        """Open and close endpoints to suit the publishers that there are now."""
        node, now = self._reader.node, time.monotonic()
        count = node.count_publishers(self.topic)
        overdue = now >= self._check_due
        if count == len(self.publishers) and not (overdue and (count or self._unneeded)):
            return
        self._check_due = now + _RECHECK_PERIOD
        self.publishers = node.get_publishers_info_by_topic(self._given_topic)
        offered = (each.qos_profile.reliability for each in self.publishers)
        wanted = {BEST_EFFORT if each == BEST_EFFORT else RELIABLE for each in offered}
        if self.fixed_reliability or not wanted:
            wanted = {self.expected}
        if self.expected == RELIABLE:
            wanted.add(RELIABLE)
        for reliability in wanted - self._endpoints.keys():
            self._open_endpoint(reliability)
        # An endpoint goes only after the one that replaces it has had time to be matched.
        unneeded = self._endpoints.keys() - wanted
        if overdue and (expired := unneeded & self._unneeded):
            self._reader.read()
            for reliability in expired:
                self._close_endpoint(reliability)
        self._unneeded = unneeded & self._endpoints.keys()

    def _open_endpoint(self, reliability: Any) -> None:
        node = self._reader.node
        endpoint = self._endpoints[reliability] = node.create_subscription(
            self.kind,
            self._given_topic,
            lambda message: self.receive(message, node.now()),  # under a foreign executor
            QoSProfile(depth=self._depth, reliability=reliability),
            callback_group=self._group,
            event_callbacks=no_subscription_events(),
        )
        delegate_taking(endpoint, lambda: self._reader.read(prompt_only=True))

    def _close_endpoint(self, reliability: Any) -> None:
        if endpoint := self._endpoints.pop(reliability, None):
            self._reader.node.destroy_subscription(endpoint)

    def take(self) -> list[_Received]:
        # Not every DDS records the time of reception.
        return [
            _Received(received or time.time_ns(), self, message)
            for reliability, endpoint in self._endpoints.items()
            for message, sent, received in take_messages(endpoint, self._depth)
            if not self._is_duplicate(sent, reliability)
        ]

    def _is_duplicate(self, sent: int, reliability: Any) -> bool:
        """A reliable publisher is heard on both endpoints."""
        if self._unpaired.pop(sent, reliability) != reliability:
            return True
        if sent and len(self._endpoints) > 1:
            self._unpaired[sent] = reliability
            if len(self._unpaired) > 2 * self._depth + 100:
                del self._unpaired[next(iter(self._unpaired))]
        return False


class OrderedReader:
    """Delivers the messages of one node's subscriptions, sorted by their time of reception."""

    def __init__(self, node: Any) -> None:
        self.node = node
        self.subscriptions: list[AdaptiveSubscription] = []
        self.simulated_time: int | None = None  # ns; the last delivered, if /clock is followed
        self.on_clock_back: list[Callable[[], None]] = []
        self.is_polled = False  # the node reads so often that no message needs to wake it
        self._delivering = False

    def follow_clock(self) -> None:
        """Read /clock in order with the inputs. rclpy keeps only the newest time."""
        if self.simulated_time is None and self.node.get_clock().ros_time_is_active:
            self.simulated_time = int(self.node.get_clock().now().nanoseconds)
            clock = AdaptiveSubscription(self, Clock, "/clock", self._on_clock, _DEPTH, BEST_EFFORT)
            clock.fixed_reliability = True

    def read(self, prompt_only: bool = False) -> None:
        """Deliver what waits."""
        self.deliver(s for s in self.subscriptions if s.prompt or not (prompt_only or s.on_demand))

    def tick(self) -> None:
        """Follow the publishers, and deliver the messages that did not wake the node."""
        for subscription in self.subscriptions[:]:
            if subscription in self.subscriptions:  # a callback may have closed it
                subscription.match_publishers()
        if not all(each.prompt or each.on_demand for each in self.subscriptions):
            self.read()

    def deliver(self, subscriptions: Iterable[AdaptiveSubscription]) -> None:
        # From within a callback, only what is outside the common order may be read.
        chosen = [each for each in subscriptions if each.on_demand or not self._delivering]
        batch: list[_Received] = []
        # After a pass that finds nothing, no earlier message is missing.
        for _ in range(_MAX_PASSES):
            if not (found := [message for each in chosen for message in each.take()]):
                break
            batch += found
        batch.sort(key=lambda each: each.received)
        before, self._delivering = self._delivering, True
        try:
            for received, subscription, message in batch:
                if subscription in self.subscriptions:
                    now = self.simulated_time
                    subscription.receive(message, received if now is None else now)
        finally:
            self._delivering = before

    def _on_clock(self, message: Any, before: int) -> None:
        self.simulated_time = nanoseconds(message.clock)
        if self.simulated_time < before:
            for callback in self.on_clock_back:
                callback()
