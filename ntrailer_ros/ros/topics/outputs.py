"""Publishes the vehicle's state: TF, poses, odometry, joint states and the hitch estimate.

A message is filled only if someone reads it. Messages are reused, which halves the cost of a cycle.
"""

import math
from array import array
from collections import deque
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseArray, PoseStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import JointState
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage

from ntrailer_ros.estimation.hitches import HitchEstimator
from ntrailer_ros.estimation.online import OnlineEstimator
from ntrailer_ros.geometry.se2 import compose
from ntrailer_ros.model.frames import FramePair, FrameState, FrameTree, Placement
from ntrailer_ros.model.model import Model
from ntrailer_ros.msg import HitchCalibration, HitchEstimate, VehicleState
from ntrailer_ros.ros.conversions import set_pose, set_stamp, set_transform, transform_message
from ntrailer_ros.ros.node import LATCHED, VehicleNode
from ntrailer_ros.ros.ordered_reader import is_awaited
from ntrailer_ros.signals.mounting import ESTIMATED
from ntrailer_ros.simulation.live import LiveSimulator

StateSource = LiveSimulator | OnlineEstimator
_LENGTH_STEP = 0.002  # of a length; a smaller change is not worth new static transforms
_ECHO_MEMORY = 2000  # joint positions, which is several seconds of them
_LEARNT = "lengths", "length_deviations", "offsets", "offset_deviations"


class _Snapshot:
    """One state and control, with what follows from them computed on first use."""

    def __init__(self, model: Model, tree: FrameTree, source: StateSource) -> None:
        self._numeric, self._tree = model.numeric, tree
        self.state, self.control = list(source.state), list(source.control)
        self._filled: set[str] = set()
        yaws = self.state[model.yaws]
        self.articulations = [a - b for a, b in pairwise(yaws)]

    def is_new_to(self, output: str) -> bool:
        """True once for each output, so that a standing vehicle costs little."""
        is_new = output not in self._filled
        self._filled.add(output)
        return is_new

    @cached_property
    def poses(self) -> Sequence[float]:
        return self._tree.poses(self.state)

    @cached_property
    def twists(self) -> Sequence[float]:
        twists = self._numeric.twists.on_floats(self.state, self.control)
        return twists[: 3 * len(self.articulations) + 3]

    @cached_property
    def motion(self) -> FrameState:
        return self._tree.motion(self.state, self.control)


class StateOutput:
    """The state's publishers. A real robot keeps `odom`, and the tractor's frames and joints."""

    def __init__(self, node: VehicleNode) -> None:
        self._node, self._beside_robot = node, node.beside_robot
        self._snapshot: _Snapshot | None = None
        self._stamp = Time()  # shared by every header, and so set once per cycle
        self.header = Header(stamp=self._stamp, frame_id=node.frame("odom"))
        kinds = {
            "/tf": TFMessage,
            "hitch_estimate": HitchEstimate,
            "vehicle_state": VehicleState,
            **({} if self._beside_robot else {"odom": Odometry}),
            "unit_poses": PoseArray,
            **{f"{unit}/pose": PoseStamped for unit in node.whole_vehicle.unit_names},
            "joint_states": JointState,
        }
        self._publishers = {
            topic: node.create_publisher(kind, topic, 100) for topic, kind in kinds.items()
        }
        self._static = node.create_publisher(TFMessage, "/tf_static", LATCHED)
        self._has_static = False
        if self._beside_robot:
            self._learnt_out = node.create_publisher(HitchCalibration, "hitch_calibration", LATCHED)
        self.foreign_joints: set[str] = set()  # whose states the robot publishes itself
        self.sent_positions: deque[float] = deque(maxlen=_ECHO_MEMORY)

    def configure(self, model: Model, with_frames: bool = True) -> None:
        """Prepare for the units that `model` has. Call it before `publish`."""
        self._model, self._tree, self._snapshot = model, FrameTree(model), None
        self._learnt: dict[str, list[float]] = {}  # the fields of the last HitchCalibration
        node, vehicle, header = self._node, model.vehicle, self.header
        self._poses = [PoseStamped(header=header) for _ in vehicle.units]
        state = VehicleState(
            header=header,
            state_names=model.kinematics.state_names,
            control_names=model.control_names,
            unit_names=vehicle.unit_names,
        )
        estimate = HitchEstimate(header=header, unit_names=vehicle.unit_names[1:])
        poses = PoseArray(header=header, poses=[message.pose for message in self._poses])
        channels: dict[str, tuple[Any, Callable[[Any, _Snapshot], None]]] = {
            "/tf": (self._tf_message(with_frames), self._fill_tf),
            "hitch_estimate": (estimate, self._fill_estimate),
            "vehicle_state": (state, self._fill_state),
            "unit_poses": (poses, self._fill_poses),
        }
        for unit, pose in zip(vehicle.unit_names, self._poses, strict=True):
            channels[f"{unit}/pose"] = pose, self._fill_poses
        joints = JointState(header=Header(stamp=self._stamp))
        if self._beside_robot:
            joints.header.frame_id = ESTIMATED
            channels["joint_states"] = joints, self._fill_hitch_joints
        else:
            joints.name = self._tree.joint_names
            channels["joint_states"] = joints, self._fill_joints
            odometry = Odometry(header=header, child_frame_id=node.base_frame)
            odometry.twist.covariance[::7] = node.settings.twist_variance
            odometry.pose.covariance[::7] = node.settings.pose_variance
            channels["odom"] = odometry, self._fill_odometry
        if not self._moving:
            del channels["/tf"]
        self._channels = [(self._publishers[topic], *each) for topic, each in channels.items()]
        if with_frames:
            self._publish_static()
        elif self._has_static:  # a late subscriber must not get frames that are another's by now
            self._static.publish(TFMessage())
        self._has_static = with_frames

    def publish(self, stamp: int, source: StateSource, placement: int) -> None:
        set_stamp(self._stamp, stamp)
        self._source, self._placement = source, placement
        snapshot = self._snapshot
        if snapshot is None or (snapshot.state, snapshot.control) != (source.state, source.control):
            snapshot = self._snapshot = _Snapshot(self._model, self._tree, source)
        for publisher, message, fill in self._channels:
            if publisher.get_subscription_count():
                fill(message, snapshot)
                if not isinstance(message, JointState) or message.name or not self._beside_robot:
                    publisher.publish(message)

    def use_learnt(self, hitches: HitchEstimator) -> None:
        """Publish the learnt values if they have changed, and place the units by those lengths."""
        learnt = {name: [round(each, 4) for each in getattr(hitches, name)] for name in _LEARNT}
        if learnt == self._learnt:
            return
        self._learnt, units = learnt, self._model.vehicle.unit_names[1:]
        self._learnt_out.publish(HitchCalibration(header=self.header, unit_names=units, **learnt))
        pairs = zip(hitches.lengths, self._tree.lengths, strict=True)
        if not all(math.isclose(new, old, rel_tol=_LENGTH_STEP) for new, old in pairs):
            self._tree.set_lengths(hitches.lengths)
            self._snapshot = None
            if self._has_static:
                self._publish_static()

    def is_awaited(self) -> bool:
        return any(is_awaited(self._node, each) for each in self._publishers.values())

    def _tf_message(self, with_frames: bool) -> Any:
        owns_odom = not self._beside_robot and self._node.settings.publish_odom_tf
        self._moving = [
            index
            for index, link in enumerate(self._tree.moving)
            if with_frames and (self._is_ours(link) if index else owns_odom)
        ]
        links = [self._transform(self._tree.moving[index]) for index in self._moving]
        for link in links:
            link.header.stamp = self._stamp
        return TFMessage(transforms=links)

    def _is_ours(self, link: FramePair) -> bool:
        is_tractors = (
            link.parent == "base_link" and link.child not in self._model.vehicle.unit_names
        )
        return not (is_tractors and self._beside_robot)

    def _transform(self, link: FramePair) -> Any:
        node = self._node
        return transform_message(
            *(node.base_frame if name == "base_link" else node.frame(name) for name in link)
        )

    def _publish_static(self) -> None:
        message = TFMessage()
        for link, placement in self._tree.static.items():
            if self._is_ours(link):
                message.transforms.append(transform := self._transform(link))
                set_stamp(transform.header.stamp, self._node.now())
                set_transform(transform.transform, placement)
        self._static.publish(message)

    def _fill_tf(self, message: Any, snapshot: _Snapshot) -> None:
        if snapshot.is_new_to("/tf"):
            for link, index in zip(message.transforms, self._moving, strict=True):
                where = snapshot.motion.placements[index]
                in_base = self._beside_robot and index == 1
                set_transform(link.transform, self._in_base(where) if in_base else where)

    def _in_base(self, placement: Placement) -> Placement:
        """The first towed unit's placement on the ground, seen from the robot's base frame."""
        x, y, yaw = compose(self._node.base_T_tractor, (*placement[:2], placement[3])).tolist()
        return x, y, -self._node.base.z, yaw

    def _fill_poses(self, _: Any, snapshot: _Snapshot) -> None:
        if snapshot.is_new_to("poses"):
            for index, message in enumerate(self._poses):
                set_pose(message.pose, snapshot.poses[3 * index : 3 * index + 3])

    def _fill_odometry(self, message: Any, snapshot: _Snapshot) -> None:
        set_pose(message.pose.pose, snapshot.state)
        twist = message.twist.twist
        twist.linear.x, twist.linear.y, twist.angular.z = snapshot.twists[:3]

    def _fill_joints(self, message: Any, snapshot: _Snapshot) -> None:
        message.position = array("d", snapshot.motion.joint_positions)

    def _fill_hitch_joints(self, message: Any, snapshot: _Snapshot) -> None:
        positions: dict[str, float] = {}
        joints = self._model.vehicle.hitch_joints
        for joint, angle in zip(joints, snapshot.articulations, strict=True):
            positions |= {joint.name: joint.position(angle), **dict.fromkeys(joint.others, 0.0)}
        message.name = [name for name in positions if name not in self.foreign_joints]
        message.position = array("d", map(positions.__getitem__, message.name))
        self.sent_positions.extend(message.position)

    def _fill_state(self, message: Any, snapshot: _Snapshot) -> None:
        if snapshot.is_new_to("vehicle_state"):
            message.state = array("d", snapshot.state[: self._model.angles.stop])
            message.control = array("d", snapshot.control)
            message.yaw_rates = array("d", snapshot.twists[2::3])
            message.articulations = array("d", snapshot.articulations)
        message.distance, message.placement = self._source.distance, self._placement

    def _fill_estimate(self, message: Any, snapshot: _Snapshot) -> None:
        settings, hitches = self._node.settings, self._source.hitches
        message.angles = array("d", snapshot.articulations)
        message.standard_deviations = array("d", hitches.deviations)
        message.sources = list(hitches.sources(settings.hitch_timeout))
        message.lost = [each > settings.lost_deviation for each in message.standard_deviations]
