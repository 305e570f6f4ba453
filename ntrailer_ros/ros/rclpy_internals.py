"""Every use of rclpy that its public interface does not promise.

test/ros/test_rclpy_internals.py checks each one against the rclpy that is installed.
"""

from collections.abc import Callable
from typing import Any

from rclpy.action import ActionServer
from rclpy.executors import SingleThreadedExecutor

# These are defined in rclpy.qos_event on Humble and in rclpy.event_handler since. The two modules
# below import them on every release.
from rclpy.publisher import PublisherEventCallbacks
from rclpy.subscription import SubscriptionEventCallbacks

UNKNOWN_NODE = "_NODE_NAME_UNKNOWN_"  # rmw's name for an endpoint's node until that is discovered


def take_messages(subscription: Any, limit: int) -> list[tuple[Any, int, int]]:
    """Up to `limit` waiting messages, each with its times of sending and reception.

    They are in ns of system time, or 0 if DDS does not record them. Humble's executor drops them.
    """
    messages: list[tuple[Any, int, int]] = []
    with subscription.handle:
        while len(messages) < limit:
            if (taken := subscription.handle.take_message(subscription.msg_type, False)) is None:
                break
            message, info = taken
            messages.append((message, info["source_timestamp"], info["received_timestamp"]))
    return messages


def delegate_taking(subscription: Any, read: Callable[[], None]) -> None:
    """Have a `DelegatingExecutor` call `read` when a message waits, and leave it in the queue."""
    subscription.ntrailer_read = read


class DelegatingExecutor(SingleThreadedExecutor):  # type: ignore[misc]
    """A single-threaded executor that honours `delegate_taking`."""

    def _take_subscription(self, sub: Any) -> Any:
        if read := getattr(sub, "ntrailer_read", None):
            read()
            return None  # every rclpy takes this to mean that there was no message
        return super()._take_subscription(sub)


class ObservedActionServer(ActionServer):  # type: ignore[misc]
    """An action server that calls `on_result_request` with the id of each goal asked about."""

    on_result_request: Callable[[bytes], None]

    async def _execute_get_result_request(self, header_and_request: Any) -> None:
        await super()._execute_get_result_request(header_and_request)
        self.on_result_request(bytes(header_and_request[1].goal_id.uuid))


def no_publisher_events() -> Any:
    """`event_callbacks` for a publisher, without rclpy's warnings of incompatible QoS."""
    return PublisherEventCallbacks(use_default_callbacks=False)


def no_subscription_events() -> Any:
    """The same for a subscription."""
    return SubscriptionEventCallbacks(use_default_callbacks=False)
