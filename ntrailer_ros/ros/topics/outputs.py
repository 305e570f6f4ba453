"""kinematics_node's output topics. Messages are reused, which halves the cost of a cycle."""

from __future__ import annotations

from array import array

from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseArray, PoseStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import JointState
from tf2_msgs.msg import TFMessage

from ntrailer_ros.model.frames import FrameTree
from ntrailer_ros.msg import VehicleState
from ntrailer_ros.ros.conversions import set_pose, set_stamp, set_transform, transform_message
from ntrailer_ros.ros.node import LATCHED, VehicleNode
from ntrailer_ros.simulation.live import LiveSimulator


class Outputs:
    def __init__(self, node: VehicleNode) -> None:
        model, units = node.model, node.vehicle.unit_names
        self._model, self._tree = model, FrameTree(model)
        self._skipped = 0 if node.settings.publish_odom_tf else 1
        self._tf = TFMessage()
        self._tf.transforms = [
            transform_message(node.frame(link.parent), node.frame(link.child))
            for link in self._tree.moving[self._skipped :]
        ]
        self._poses = [PoseStamped() for _ in units]
        pose_array = PoseArray(poses=[message.pose for message in self._poses])
        self._odometry = Odometry(child_frame_id=node.frame("base_link"))
        self._odometry.pose.pose = self._poses[0].pose
        self._odometry.twist.covariance[::7] = node.settings.twist_variance
        self._odometry.pose.covariance[::7] = node.settings.pose_variance
        self._joints = JointState(name=self._tree.joint_names)
        self._state = VehicleState(
            state_names=model.state_names, control_names=model.control_names, unit_names=units
        )
        in_odom = {
            "vehicle_state": self._state,
            "odom": self._odometry,
            "unit_poses": pose_array,
            **{f"{unit}/pose": pose for unit, pose in zip(units, self._poses, strict=True)},
        }
        for message in in_odom.values():
            message.header.frame_id = node.frame("odom")
        self._stamp = Time()  # shared by every header, and so set once per cycle
        for message in (*in_odom.values(), self._joints, *self._tf.transforms):
            message.header.stamp = self._stamp
        self._channels = [
            (
                node.create_publisher(type(message), topic, 100 if topic == "/tf" else 10),
                message,
            )
            for topic, message in {"/tf": self._tf, **in_odom, "joint_states": self._joints}.items()
        ]
        self._publish_static(node)

    def publish(self, stamp: int, simulator: LiveSimulator, placement: int) -> None:
        state, control = simulator.state, simulator.control
        set_stamp(self._stamp, stamp)
        motion = self._tree.motion(state, control)
        placements = motion.placements[self._skipped :]
        for message, where in zip(self._tf.transforms, placements, strict=True):
            set_transform(message.transform, where)
        poses = self._model.numeric.poses.on_floats(state)
        for index, message in enumerate(self._poses):
            set_pose(message.pose, poses[3 * index : 3 * index + 3])
        twists = self._model.numeric.twists.on_floats(state, control)[: len(poses)]
        twist = self._odometry.twist.twist
        twist.linear.x, twist.linear.y, twist.angular.z = twists[:3]
        self._joints.position = array("d", motion.joint_positions)
        own = self._state
        own.state, own.control = array("d", state), array("d", control)
        own.yaw_rates = array("d", twists[2::3])
        own.articulations = array("d", motion.joint_positions[: len(self._poses) - 1])
        own.distance, own.placement = simulator.distance, placement
        for publisher, message in self._channels:
            publisher.publish(message)

    def _publish_static(self, node: VehicleNode) -> None:
        message = TFMessage()
        for link, placement in self._tree.static.items():
            transform = transform_message(node.frame(link.parent), node.frame(link.child))
            set_stamp(transform.header.stamp, node.now())
            set_transform(transform.transform, placement)
            message.transforms.append(transform)
        node.create_publisher(TFMessage, "/tf_static", LATCHED).publish(message)
