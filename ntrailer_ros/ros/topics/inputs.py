"""kinematics_node's input topics, each turned into a `Command`."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from ackermann_msgs.msg import AckermannDriveStamped
from geometry_msgs.msg import Twist, TwistStamped
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64

from ntrailer_ros.common.errors import NtrailerError
from ntrailer_ros.msg import Drive
from ntrailer_ros.ros.conversions import nanoseconds
from ntrailer_ros.ros.node import VehicleNode
from ntrailer_ros.ros.topics.inbox import BEST_EFFORT, Inlet
from ntrailer_ros.simulation.live import Command
from ntrailer_ros.vehicle.types import joint_name

_DEPTH = 5000  # five seconds at 1 kHz


class Inputs:
    """Subscribes, and hands `deliver` each command with its stamp (or 0) and its arrival."""

    def __init__(self, node: VehicleNode, deliver: Callable[[Command, int, int], None]) -> None:
        self._node, self._deliver = node, deliver
        self.rejected = 0
        self.last_rejection = ""
        self._hitches = {
            name: f"{unit.name}.articulation"
            for unit in node.vehicle.units[1:]
            for name in (unit.name, joint_name(unit.hitch_frame))
        }
        steering = "yaw_rate" if node.vehicle.is_differential else "steering_angle"
        self._inlets = [
            *(
                self._subscribe(Float64, signal, partial(_from_float, signal))
                for signal in ("speed", "steering_rate", steering)
            ),
            self._subscribe(Drive, "drive", _from_drive),
            self._subscribe(AckermannDriveStamped, "ackermann_cmd", _from_ackermann),
            self._subscribe(JointState, "hitch_angles", self._from_joints),
        ]
        self._cmd_vel = self._subscribe(Twist, "cmd_vel", _from_twist)
        self.mismatch = ""  # why a publisher on one of the topics is not heard
        node.every_tick(self._check_publishers)

    def _check_publishers(self) -> None:
        self._match_cmd_vel_type()
        self.mismatch = ""
        for inlet in (*self._inlets, self._cmd_vel):
            topic, wanted = inlet.topic, inlet.kind.__name__
            for info in inlet.publishers:
                lossy = info.qos_profile.reliability == BEST_EFFORT
                if info.topic_type.rpartition("/")[2] != wanted:
                    self.mismatch = (
                        f"A {info.topic_type} publisher on '{topic}' is not heard, because "
                        f"{wanted} is read there. Send that type, or convert it with mapping_node."
                    )
                elif lossy and self._node.settings.reliable_inputs:
                    self.mismatch = (
                        f"A best-effort publisher on '{topic}' is not heard. Make it reliable, or "
                        "turn reliable_inputs off."
                    )
        if self.mismatch:
            self._node.warn_sparingly("mismatch", self.mismatch)

    def _match_cmd_vel_type(self) -> None:
        """Follow the publishers' type: DDS lets a process use only one type on a topic."""
        current = self._cmd_vel.kind
        other = TwistStamped if current is Twist else Twist
        types = {info.topic_type.rpartition("/")[2] for info in self._cmd_vel.publishers}
        if other.__name__ in types and current.__name__ not in types:
            self._cmd_vel.close()
            self._cmd_vel = self._subscribe(other, "cmd_vel", _from_twist)

    def _subscribe(self, kind: Any, topic: str, convert: Callable[[Any], Command]) -> Inlet:
        stamped = hasattr(kind, "header")

        def receive(message: Any, arrival: int) -> None:
            try:
                stamp = nanoseconds(message.header.stamp) if stamped else 0
                self._deliver(convert(message), stamp, arrival)
            except NtrailerError as error:
                self.rejected += 1
                self.last_rejection = f"Dropped a message on '{topic}': {error}"
                self._node.warn_sparingly(topic, self.last_rejection)

        inlet = self._node.subscribe(kind, topic, receive, _DEPTH, timed=True)
        inlet.reliable_only = self._node.settings.reliable_inputs
        return inlet

    def _from_joints(self, message: Any) -> Command:
        angles = _named(message.name, message.position)
        values = {self._hitches[name]: angles[name] for name in angles if name in self._hitches}
        if not values:
            raise NtrailerError(f"It names no hitch. Use any of: {', '.join(self._hitches)}.")
        return Command(values)


def _named(names: list[str], values: Any) -> dict[str, float]:
    if len(names) != len(values) or len(set(names)) != len(names):
        raise NtrailerError("Give each name once, and one value for each name.")
    return dict(zip(names, values, strict=True))


def _from_float(signal: str, message: Any) -> Command:
    return Command({signal: message.data})


def _from_drive(message: Any) -> Command:
    return Command(_named(["speed", *message.names], [message.speed, *message.values]))


def _from_ackermann(message: Any) -> Command:
    drive = message.drive
    values = {"speed": drive.speed, "steering_angle": drive.steering_angle}
    return Command(values, slew=abs(drive.steering_angle_velocity) or math.inf)


def _from_twist(message: Any) -> Command:
    twist = getattr(message, "twist", message)
    return Command({"speed": twist.linear.x, "yaw_rate": twist.angular.z}, calibrate=False)
