"""What our nodes share: parameters, the vehicle and QoS."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from difflib import get_close_matches
from functools import cached_property
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from ntrailer_ros.common.errors import NtrailerError
from ntrailer_ros.ros.parameters import VEHICLE_SETTINGS, Setting
from ntrailer_ros.vehicle.building import vehicle_from_dict
from ntrailer_ros.vehicle.reading import (
    flatten,
    load_vehicle,
    read_parameters,
    unflatten,
    vehicle_path,
)

try:
    from rclpy.event_handler import PublisherEventCallbacks, SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import PublisherEventCallbacks, SubscriptionEventCallbacks

if TYPE_CHECKING:
    from ntrailer_ros.model.model import Model

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def any_publisher(depth: int) -> QoSProfile:
    """A best-effort subscription matches reliable and best-effort publishers alike."""
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)


def wall_timer(node: Any, period: float, callback: Callable[[], None]) -> Any:
    return node.create_timer(period, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))


class VehicleNode(Node):  # type: ignore[misc]
    """A node with a vehicle, and with its `SETTINGS` as read-only parameters in `self.settings`.

    A ROS parameter wins over the same key in `vehicle_file`, which wins over the default.
    `options` go to rclpy's Node.
    """

    SETTINGS: Sequence[Setting] = ()

    def __init__(self, name: str, **options: Any) -> None:
        super().__init__(name, automatically_declare_parameters_from_overrides=True, **options)
        given = {key: each.value for key, each in self.get_parameters_by_prefix("").items()}
        described = unflatten({k: v for k, v in given.items() if k.startswith("vehicle.")})
        file = given.get("vehicle_file") or given.get("vehicle")
        if file and described:
            raise NtrailerError("Both 'vehicle_file' and 'vehicle.*' are set. Give one of them.")
        if file:
            self.vehicle = load_vehicle(str(file))
            given = {**read_parameters(vehicle_path(str(file)), name), **given}
        elif described:
            self.vehicle = vehicle_from_dict(described["vehicle"])
        else:
            raise NtrailerError(
                "No vehicle was given. Add '--ros-args --params-file FILE', or "
                "'--ros-args -p vehicle_file:=semi' for a preset."
            )
        settings = (*VEHICLE_SETTINGS, *self.SETTINGS)
        values = {s.name: s.convert(given.get(s.name, s.default)) for s in settings}
        self.settings = SimpleNamespace(**values)
        for setting in settings:
            self._declare(setting.name, values[setting.name], setting.description)
        for key, value in flatten(self.vehicle.to_dict(), "vehicle."):
            if value != {}:
                self._declare(key, value, "From the vehicle file.")
        for key in given.keys() - values.keys():
            for meant in get_close_matches(key, values, n=1, cutoff=0.85):
                self.get_logger().warning(f"Unknown parameter '{key}'. Did you mean '{meant}'?")
        self._warned: dict[str, float] = {}

    @cached_property
    def model(self) -> Model:
        from ntrailer_ros.model.model import derive

        return derive(self.vehicle)

    def frame(self, name: str) -> str:
        """A frame's name on the wire."""
        if name == "odom" and self.settings.odom_frame:
            return str(self.settings.odom_frame)
        return f"{self.settings.frame_prefix}{name}"

    def now(self) -> int:
        """The node's clock in nanoseconds."""
        return int(self.get_clock().now().nanoseconds)

    def create_wall_timer(self, period: float, callback: Callable[[], None]) -> Any:
        """A timer that also runs while simulated time stands still."""
        return wall_timer(self, period, callback)

    # rclpy polls two event handlers per topic before each callback, which would cost more than
    # the kinematics. They only warn of mismatches, as the other end does too.
    def create_lean_publisher(self, kind: Any, topic: str, qos: Any) -> Any:
        events = PublisherEventCallbacks(use_default_callbacks=False)
        return self.create_publisher(kind, topic, qos, event_callbacks=events)

    def create_lean_subscription(self, kind: Any, topic: str, callback: Any, qos: Any) -> Any:
        events = SubscriptionEventCallbacks(use_default_callbacks=False)
        return self.create_subscription(kind, topic, callback, qos, event_callbacks=events)

    def warn_sparingly(self, cause: str, text: str) -> None:
        """Log a warning at most once in five seconds for each `cause`, of which there are few."""
        if time.monotonic() >= self._warned.get(cause, 0.0):
            self._warned[cause] = time.monotonic() + 5.0
            self.get_logger().warning(text)

    def _declare(self, name: str, value: Any, description: str) -> None:
        if self.has_parameter(name):
            self.undeclare_parameter(name)
        # Dynamic typing lets a file say 3 where 3.0 is meant.
        descriptor = ParameterDescriptor(
            description=description, read_only=True, dynamic_typing=True
        )
        self.declare_parameter(name, value, descriptor, ignore_override=True)
