"""Subscriptions for the inputs that move or measure the vehicle, with their faults."""

import time
from collections.abc import Callable, Sequence
from typing import Any

from ntrailer_ros.common.errors import NtrailerError
from ntrailer_ros.ros.conversions import nanoseconds
from ntrailer_ros.ros.node import VehicleNode
from ntrailer_ros.ros.ordered_reader import BEST_EFFORT, RELIABLE, AdaptiveSubscription

_DEPTH = 5000  # five seconds at 1 kHz
_FAULT_DURATION = 2.0  # s for which the diagnostics tell of a dropped message


class CheckedInputs:
    """Counts and drops bad messages, and reports publishers of the wrong type or reliability."""

    def __init__(self, node: VehicleNode, reliable_only: bool = False) -> None:
        self.node, self._reliable_only = node, reliable_only
        self.rejected = 0
        self._rejection, self._shown_until = "", 0.0
        self._mismatch = ""
        self._subscriptions: dict[str, AdaptiveSubscription] = {}
        node.every_tick(self._check_publishers)

    @property
    def fault(self) -> str:
        """What the diagnostics should say, if anything."""
        return self._rejection if time.monotonic() < self._shown_until else self._mismatch

    def add(
        self, kind: Any, topic: str, receive: Callable[[Any, int, int], None], depth: int = _DEPTH
    ) -> AdaptiveSubscription:
        """Subscribe, in place of any earlier input on that topic.

        `receive(message, stamp or 0, arrival)` gets times in ns, and may raise `NtrailerError`.
        """
        stamped = hasattr(kind, "header")

        def guarded(message: Any, arrival: int) -> None:
            try:
                receive(message, nanoseconds(message.header.stamp) if stamped else 0, arrival)
            except NtrailerError as error:
                self.rejected += 1
                self.report(self.node.warn_dropped(topic, error))

        if topic in self._subscriptions:
            self._subscriptions[topic].close()
        subscription = self.node.subscribe(kind, topic, guarded, depth, timed=True)
        self._subscriptions[topic] = subscription
        subscription.fixed_reliability = self._reliable_only and subscription.expected == RELIABLE
        return subscription

    def add_any(
        self, kinds: Sequence[Any], topic: str, receive: Callable[[Any, int, int], None]
    ) -> None:
        """As `add`, for whichever of `kinds` is published. DDS allows a process one on a topic."""
        self.add(kinds[0], topic, receive)

        def match_type() -> None:
            current = self._subscriptions[topic]
            types = set(map(type_name, current.publishers))
            offered = [kind for kind in kinds if kind.__name__ in types]
            if offered and current.kind not in offered:
                self.add(offered[0], topic, receive)

        self.node.every_tick(match_type)

    def report(self, text: str) -> None:
        """Make this the `fault` for a moment."""
        self._rejection, self._shown_until = text, time.monotonic() + _FAULT_DURATION

    def _check_publishers(self) -> None:
        before, self._mismatch = self._mismatch, ""
        for subscription in self._subscriptions.values():
            topic, wanted = subscription.topic, subscription.kind.__name__
            for info in subscription.publishers:
                if type_name(info) != wanted:
                    self._mismatch = (
                        f"A {info.topic_type} publisher on '{topic}' is not heard, because "
                        f"{wanted} is read there. Send that type, or convert it with mapping_node."
                    )
                elif subscription.fixed_reliability and info.qos_profile.reliability == BEST_EFFORT:
                    self._mismatch = (
                        f"A best-effort publisher on '{topic}' is not heard. Make it reliable, or "
                        "turn reliable_inputs off."
                    )
        if self._mismatch and self._mismatch == before:  # `add_any` needs a tick to change type
            self.node.warn_throttled("mismatch", self._mismatch)


def type_name(publisher: Any) -> str:
    """Its message type, without the package."""
    return str(publisher.topic_type.rpartition("/")[2])


def values_by_name(names: list[str], values: Any) -> dict[str, float]:
    if len(names) != len(values) or len(set(names)) != len(names):
        raise NtrailerError("Give each name once, and one value for each name.")
    return dict(zip(names, values, strict=True))
