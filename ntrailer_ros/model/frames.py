"""The vehicle's TF tree and joints, as plain numbers."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ntrailer_ros.geometry.se2 import rotate
from ntrailer_ros.model.model import Model
from ntrailer_ros.model.outlines import wheel_angle
from ntrailer_ros.vehicle.types import joint_name

Placement = tuple[float, float, float, float]  # a child's x, y, z and yaw in its parent


class FramePair(NamedTuple):
    parent: str
    child: str


class FrameState(NamedTuple):
    """What changes with the state, in the orders of `FrameTree.moving` and `.joint_names`."""

    placements: list[Placement]
    joint_positions: list[float]


class FrameTree:
    """odom -> base_link -> each towed unit in turn, with the wheels and hitches on their units.

    Units stand on the ground, and wheel frames are at their hubs. Names carry no prefix.
    """

    def __init__(self, model: Model) -> None:
        self._model = model.kinematics
        vehicle = model.vehicle
        frames = vehicle.unit_frames
        self._height = vehicle.wheel_radius
        self._steered = [wheel for wheel in vehicle.wheels if wheel.axle.steering != "fixed"]
        self.moving = [
            *map(FramePair, ("odom", *frames), frames),
            *(FramePair(frames[wheel.unit], wheel.frame) for wheel in self._steered),
        ]
        self.static: dict[FramePair, Placement] = {
            FramePair(frames[w.unit], w.frame): (w.x, w.y, self._height, w.axle.angle)
            for w in vehicle.wheels
            if w.axle.steering == "fixed"
        }
        self.set_lengths(vehicle.towed_lengths)
        self.joint_names = [joint_name(unit.hitch_frame) for unit in vehicle.units[1:]]
        self.joint_names += [joint_name(wheel.frame) for wheel in self._steered]

    def set_lengths(self, lengths: Sequence[float]) -> None:
        """Place the towed units by these lengths in m, such as learnt ones, and not the model's."""
        self.lengths, self._extensions = list(lengths), []
        for unit, length in zip(self._model.vehicle.units[1:], lengths, strict=True):
            x, y = unit.front_hitch or (0.0, 0.0)
            self.static[FramePair(unit.name, unit.hitch_frame)] = length, y, 0.0, 0.0
            self._extensions.append(length - x)

    def poses(self, state: Sequence[float]) -> list[float]:
        """Each unit's x, y and yaw in turn."""
        poses, x, y = list(self._model.numeric.poses.on_floats(state)), 0.0, 0.0
        for at, extension in zip(range(3, len(poses), 3), self._extensions, strict=True):
            x, y = x + extension * math.cos(poses[at + 2]), y + extension * math.sin(poses[at + 2])
            poses[at] -= x
            poses[at + 1] -= y
        return poses

    def motion(self, state: Sequence[float], control: Sequence[float]) -> FrameState:
        """The moving frames at a regular state. It uses floats, as nodes call it in each cycle."""
        model, numeric = self._model, self._model.numeric
        state = state[: model.angles.stop]
        poses = self.poses(state)
        placements: list[Placement] = [(state[0], state[1], 0.0, state[2])]
        joints = []
        for at in range(3, len(poses), 3):
            x, y, yaw, towed_x, towed_y, towed_yaw = poses[at - 3 : at + 3]
            offset = rotate(math.cos(yaw), -math.sin(yaw), (towed_x - x, towed_y - y))
            placements.append((*offset, 0.0, towed_yaw - yaw))
            joints.append(yaw - towed_yaw)
        # Wheel angles depend on the path alone, which at rest is the one straight ahead.
        turns_at_rest = model.vehicle.is_differential or model.vehicle.is_articulated
        turning = turns_at_rest and control[1] != 0
        twists = numeric.twists.on_floats(state, control if turning else [1.0, *control[1:]])
        for wheel in self._steered:
            twist = twists[3 * wheel.unit : 3 * wheel.unit + 3]
            angle = float(wheel_angle(model, state, wheel, twist, math.atan2))
            placements.append((wheel.x, wheel.y, self._height, angle))
            joints.append(angle)
        return FrameState(placements, joints)
