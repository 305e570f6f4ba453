"""Publishes a drive on the input topics, with /clock."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import Any

from rcl_interfaces.msg import Parameter as ParameterMessage
from rcl_interfaces.srv import GetParameters, ListParameters
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.parameter import Parameter
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Float64

from ntrailer_ros.logs.matching.timing import ros_time
from ntrailer_ros.logs.playback import Row, played_rows
from ntrailer_ros.msg import Drive as DriveMessage
from ntrailer_ros.msg import VehicleState
from ntrailer_ros.ros.conversions import drive_message, nanoseconds, set_stamp
from ntrailer_ros.ros.ordered_reader import BEST_EFFORT, AdaptiveSubscription, OrderedReader
from ntrailer_ros.ros.session import Session
from ntrailer_ros.signals.drive import Drive
from ntrailer_ros.vehicle.building import vehicle_from_dict
from ntrailer_ros.vehicle.schema import unflatten
from ntrailer_ros.vehicle.types import Vehicle

_LISTENER = "kinematics_node"
_DISCOVERY_TIME = 3.0  # s more for kinematics_node, once someone else is listening
_MATCH_TIME = 0.5  # s for a subscriber's side of a match, which can come later than ours
_MAX_CATCH_UP = 0.02  # s of delay that is made up for; a longer burst would overrun subscribers
_DEPTH = 5000
_MAX_LEAD = 0.6  # s of the log by which we may be ahead of the vehicle
_STALL_TIME = 0.3  # s of waiting for it, after which inputs may have been dropped
_VEHICLE_TIMEOUT = 10.0  # s for a vehicle that is behind
_MAX_REQUESTS = 10  # of a node that is there, but may still be starting


def row_message(row: Row) -> Any:
    return drive_message({"speed": row.speed, **row.others}, ros_time(row.t))


class Player(Node):  # type: ignore[misc]
    """The node of `ntrailer play`. `plain` sends unstamped Float64 topics in place of `drive`."""

    def __init__(self, session: Session, namespace: str, plain: bool) -> None:
        super().__init__("player", namespace=namespace, start_parameter_services=False)
        self._session, self._plain = session, plain
        self._clock_out = self.create_publisher(Clock, "/clock", 10)
        kinds = {"drive": DriveMessage}
        if plain:
            kinds = dict.fromkeys(("speed", "steering_rate", "steering_angle", "yaw_rate"), Float64)
        self._out = {
            topic: self.create_publisher(kind, topic, _DEPTH) for topic, kind in kinds.items()
        }
        self._main = next(iter(self._out.values()))
        self._due = 0.0
        self._vehicle_time = math.inf  # the vehicle's time; infinite if there is none to wait for
        self._states = AdaptiveSubscription(
            OrderedReader(self), VehicleState, "vehicle_state", self._on_state, 1, BEST_EFFORT
        )
        self._states.prompt = False

    def wait_for_subscribers(self, timeout: float) -> bool:
        """Whether anyone listens, within `timeout` seconds."""
        end = time.monotonic() + timeout
        self._spin(timeout, lambda: self._main.get_subscription_count() > 0)
        self._spin(min(_DISCOVERY_TIME, end - time.monotonic()), self._has_kinematics_node)
        return bool(self._main.get_subscription_count())

    def ask_for_vehicle(self) -> Vehicle | None:
        """The vehicle of the kinematics_node that listens, from its parameters."""
        if not self._has_kinematics_node():
            return None
        listed = self._call(ListParameters, "list_parameters", prefixes=["vehicle"])
        names = [n for n in listed.result.names if n.startswith("vehicle.")] if listed else []
        answer = self._call(GetParameters, "get_parameters", names=names) if names else None
        if not answer:
            return None
        messages = (ParameterMessage(value=value) for value in answer.values)
        values = (Parameter.from_parameter_msg(message).value for message in messages)
        return vehicle_from_dict(unflatten(dict(zip(names, values, strict=True)))["vehicle"])

    def play(
        self,
        drive: Drive,
        rate: float,
        start_angle: float | None,
        progress: Callable[[float], None],
        vehicle: Vehicle,
    ) -> bool:
        """Play `vehicle`'s drive at `rate` times real time. False if it was stopped early."""
        first = before = next(played_rows(drive, vehicle)).t
        self._hold_clock(first)
        if start_angle is not None:
            self._out["steering_angle"].publish(Float64(data=start_angle))
            self._hold_clock(first)
        self._due = time.monotonic()
        self._vehicle_time = first if self._has_kinematics_node() else math.inf
        for row in played_rows(drive, vehicle):
            self._wait_for_vehicle(before)
            # A plain message is sent midway between two ticks, so that it arrives on its own.
            pause = (row.t - before) / rate
            self._pause(pause / 2 if self._plain else pause)
            if self._session.stopped:
                self._send(row.at_rest(before))
                self._hold_clock(before)
                self._all_received()
                return False
            if self._plain:
                self._publish_clock(row.t)
                self._pause(pause / 2)
            self._send(row)
            if not self._plain:
                self._publish_clock(row.t)
            before = row.t
            progress(min((row.t - first) / (drive.t[-1] - drive.t[0]), 1.0))
        self._all_received()  # or it would be lost with its publisher
        # Timers need a little more time to publish the last state.
        for extra in (0.0, 0.05, 0.1):
            self._hold_clock(before + extra)
        return True

    def _on_state(self, state: Any, _: int) -> None:
        self._vehicle_time = nanoseconds(state.header.stamp) * 1e-9

    def _wait_for_vehicle(self, sent: float) -> None:
        """Flow control: wait while the vehicle is more than `_MAX_LEAD` behind the time `sent`.

        DDS drops what a stalled node does not take. Reliable inputs are sent again, but only
        seconds later, and ticks that overtook them would make the node predict without them.
        """
        began = checked = time.monotonic()
        while sent - self._vehicle_time > _MAX_LEAD and not self._session.stopped:
            self._states.read()
            if time.monotonic() > began + _VEHICLE_TIMEOUT:
                self._vehicle_time = math.inf
            elif time.monotonic() > checked + _STALL_TIME:
                if self._all_received():
                    self._publish_clock(sent)
                checked = time.monotonic()
            elif sent - self._vehicle_time > _MAX_LEAD:
                time.sleep(0.002)
        if checked > began:
            self._all_received()

    def _all_received(self) -> bool:
        """Whether all is acknowledged, within a little more than DDS takes to retransmit."""
        limit = Duration(seconds=_DISCOVERY_TIME + _MATCH_TIME)
        return all(publisher.wait_for_all_acked(limit) for publisher in self._out.values())

    def _send(self, row: Row) -> None:
        if not self._plain:
            self._main.publish(row_message(row))
            return
        for topic, value in {"speed": row.speed, **row.others}.items():
            self._out[topic].publish(Float64(data=value))

    def _publish_clock(self, seconds: float) -> None:
        message = Clock()
        set_stamp(message.clock, ros_time(seconds))
        self._clock_out.publish(message)

    def _hold_clock(self, seconds: float) -> None:
        """Repeat one time for a moment, since /clock is best effort."""
        for _ in range(10):
            self._publish_clock(seconds)
            time.sleep(_MATCH_TIME / 10)

    def _pause(self, seconds: float) -> None:
        """Sleep to the next due time. Plain messages get at least half of it, to keep order."""
        now = time.monotonic()
        self._due = max(self._due + seconds, now - _MAX_CATCH_UP)
        end = max(self._due, now + seconds / 2) if self._plain else self._due
        while not self._session.stopped and (left := end - time.monotonic()) > 0:
            time.sleep(min(left, 0.1))

    def _has_kinematics_node(self) -> bool:
        listeners = self.get_subscriptions_info_by_topic(self._main.topic_name)
        return any(listener.node_name == _LISTENER for listener in listeners)

    def _spin(self, seconds: float, until: Callable[[], bool]) -> None:
        end = time.monotonic() + seconds
        self._session.spin(lambda: until() or time.monotonic() >= end)

    def _call(self, kind: Any, service: str, **fields: Any) -> Any:
        """The answer, or None. The first request can be lost while DDS is still matching."""
        client = self.create_client(kind, f"{_LISTENER}/{service}")
        self._spin(_DISCOVERY_TIME, client.service_is_ready)
        for _ in range(_MAX_REQUESTS):
            future = client.call_async(kind.Request(**fields))
            self._spin(_DISCOVERY_TIME, future.done)
            if future.done():
                return future.result()
        return None
