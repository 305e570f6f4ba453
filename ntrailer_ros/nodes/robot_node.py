"""A real robot's odometry and sensors in; where its trailers are, and how surely, out."""

import time
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any
from xml.etree import ElementTree

from sensor_msgs.msg import LaserScan
from std_msgs.msg import String

from ntrailer_ros.common.options import Option
from ntrailer_ros.estimation.online import OnlineEstimator
from ntrailer_ros.ros.chain_node import CHAIN_SETTINGS, ChainNode
from ntrailer_ros.ros.diagnostics import ERROR, OK, WARN, Diagnostic, Diagnostics
from ntrailer_ros.ros.node import LATCHED
from ntrailer_ros.ros.session import run_node
from ntrailer_ros.ros.topics.inputs import CheckedInputs
from ntrailer_ros.ros.topics.measured_poses import MeasuredPoseInput
from ntrailer_ros.ros.topics.odometry import OdometryInput, Pose
from ntrailer_ros.ros.topics.scans import SCAN_TOPICS, ScanFilter, mounting
from ntrailer_ros.ros.topics.sensors import SensorInput
from ntrailer_ros.simulation.command_queue import SECOND

_SCAN_DEPTH = 5  # a node that falls behind must drop old scans, or it may never catch up
_FIRST_POSE_TIMEOUT = 5.0  # s of wall time before the log says that nothing comes


class RobotNode(ChainNode):
    SETTINGS = (
        Option("rate", 100.0, "The most Hz of the outputs, which follow the odometry.", 0.1, 1000),
        Option(
            "pose_source",
            "auto",
            "`tf`, `odom`, or `auto` for TF while it comes and else the topic.",
            choices=("auto", "tf", "odom"),
        ),
        Option("odom_timeout", 0.5, "The silence of a drop-out.", 0, 3600, live=True, unit="s"),
        Option(
            "trailer_frames",
            "auto",
            "Who publishes them: `tf` (this node), `urdf` (robot_state_publisher), or `auto`.",
            choices=("auto", "tf", "urdf"),
        ),
        *CHAIN_SETTINGS,
        SCAN_TOPICS,
    )

    def __init__(self, **options: Any) -> None:
        super().__init__("robot_node", **options)
        self._estimator = self._new_estimator()
        self._inputs = CheckedInputs(self)
        self._odometry = OdometryInput(self._inputs, self._on_pose)
        self._scans: list[ScanFilter] = []
        for topic in dict.fromkeys(filter(None, self.settings.scan_topics)):
            self._scans.append(ScanFilter(self, topic, partial(mounting, self, self._odometry.tf)))
            self._inputs.add(LaserScan, topic, partial(self._on_scan, self._scans[-1]), _SCAN_DEPTH)
        sent = self.outputs.sent_positions
        self._sensors = SensorInput(self._inputs, self._odometry.tf, self._on_readings, sent)
        self._poses = MeasuredPoseInput(self._inputs, self._odometry, self._on_readings)
        self._published: int | None = None
        self._described_joints: set[str] | None = None  # the joints of the robot's own description
        self._configured: tuple[Any, bool] | None = None
        self._started = time.monotonic()
        self.create_subscription(String, "robot_description", self._on_description, LATCHED)
        self.on_clock_back(self._on_clock_back)
        self.every_tick(self._on_tick)
        Diagnostics(self, self._statuses)
        x, y, yaw = self.base_T_tractor
        self.get_logger().info(
            f"Towing '{self.vehicle.name}' behind '{self.base_frame}', in which the tractor's "
            f"reference point is at x {x:.3f}, y {y:.3f}, yaw {yaw:.3f}."
        )

    @property
    def beside_robot(self) -> bool:
        return True

    def recouple(self, added: Sequence[float]) -> None:
        self._estimator = self._new_estimator(previous=self._estimator, added=added)

    def _new_estimator(self, **start: Any) -> OnlineEstimator:
        base = self.base.x, self.base.y, self.base.yaw
        return OnlineEstimator(self.model, base=base, config=self.config, **start)

    def _on_clock_back(self) -> None:
        """A bag has looped, and what was known of the hitches is of its end."""
        self._estimator, self._published = self._new_estimator(), None
        self.placement += 1
        for scans in self._scans:
            scans.reset()

    def _on_scan(self, scans: ScanFilter, message: Any, stamp: int, arrival: int) -> None:
        scans.process(message, self._odometry.time_of(stamp, arrival), self._estimator)

    def _on_readings(self, values: dict[str, float], stamp: int, arrival: int) -> None:
        self._estimator.measure(self._odometry.time_of(stamp, arrival) / SECOND, values)

    def _on_pose(self, stamp: int, pose: Pose) -> None:
        self._poses.add_base_pose(stamp, pose)
        jumps = self._estimator.jumps
        self._estimator.move(stamp / SECOND, pose)
        if self._estimator.jumps > jumps:
            self.placement += 1
            self.warn_throttled("jump", "The robot's pose jumped. The trailers were carried along.")
        last = self._published
        if last is None or not 0 <= stamp - last < 0.75 * SECOND / self.settings.rate:
            self._publish()

    def _publish(self) -> None:
        pose, outputs = self._odometry, self.outputs
        if self._configured != (shown := (self.model, self._owns_frames())):
            self._configured = shown
            outputs.configure(*shown)
            outputs.use_learnt(self._estimator.hitches)
        fresh = pose.arrival - self.settings.hitch_timeout * SECOND
        heard = self._sensors.joints_heard
        outputs.foreign_joints = {name for name, arrival in heard.items() if arrival >= fresh}
        outputs.header.frame_id, self._published = pose.frame, pose.stamp
        outputs.publish(pose.stamp, self._estimator, self.placement)

    def _on_tick(self) -> None:
        if self._estimator.time is not None and self._published != self._odometry.stamp:
            self._publish()  # the last of a burst
        if self._configured and self._configured[0] is self.model:
            self.outputs.use_learnt(self._estimator.hitches)
        if not self._odometry.source and time.monotonic() > self._started + _FIRST_POSE_TIMEOUT:
            self.warn_throttled("no pose", self._odometry_status().message)
        elif warning := self._base_frame_warning():
            self.warn_throttled("base frame", warning)

    def _on_description(self, message: Any) -> None:
        try:
            joints = ElementTree.fromstring(message.data).findall("joint")
        except (ElementTree.ParseError, ValueError) as error:
            self.warn_dropped("robot_description", error)
            joints = []
        self._described_joints = {joint.get("name", "") for joint in joints}

    def _owns_frames(self) -> bool:
        """No frame may have two publishers, so a URDF that has the hitch keeps it."""
        if self.settings.trailer_frames != "auto":
            return bool(self.settings.trailer_frames == "tf")
        if self.whole_vehicle.root_link:
            return False
        if self._described_joints is None:
            return not self.is_published("robot_description")
        return self._described_joints.isdisjoint(j.name for j in self.whole_vehicle.hitch_joints)

    def _statuses(self) -> Iterator[Diagnostic]:
        yield self._odometry_status()
        fault, values = self._inputs.fault, {"rejected": self._inputs.rejected}
        yield Diagnostic("inputs", WARN if fault else OK, fault or "OK", values)
        for scans in self._scans:
            yield from scans.statuses()
        if self._owns_frames():
            yield Diagnostic("frames", OK, f"Publishing the trailers behind '{self.base_frame}'.")
        elif self._described_joints is None and self.settings.trailer_frames == "auto":
            text = "Nothing puts the trailers on TF. Start robot_state_publisher with the URDF."
            yield Diagnostic("frames", WARN, text)
        else:
            yield Diagnostic("frames", OK, "Publishing the hitch joints for robot_state_publisher.")
        if self._estimator.time is not None:
            yield from self.hitch_statuses(self._estimator.hitches)

    def _odometry_status(self) -> Diagnostic:
        pose = self._odometry
        if not pose.source:
            text = (
                f"No pose has come on '{self.resolve_topic_name('odom')}', or on TF from "
                f"'{pose.frame}' to '{self.base_frame}'. Remap odom, or set base_frame."
            )
            return Diagnostic("odometry", ERROR, text)
        values = {"source": pose.source, "jumps": self._estimator.jumps}
        age = (self.now() - pose.arrival) / SECOND
        if age > self.settings.odom_timeout:
            return Diagnostic("odometry", ERROR, f"No pose for {age:.1f} s.", values)
        warning = self._base_frame_warning()
        return Diagnostic("odometry", WARN if warning else OK, warning or "OK", values)

    def _base_frame_warning(self) -> str:
        """Why the base frame may not be where it is taken to be."""
        if self._odometry.warning or not (extra := self._estimator.misplacement):
            return self._odometry.warning
        reference, base = self.vehicle.units[0].reference_in_file, self.base
        x, y = reference.x + base.x + extra, reference.y + base.y
        return (
            f"'{self.base_frame}' slides in turns as if it were {base.x + extra:.2f} m ahead of "
            f"the axle, not {base.x:.2f} m. Set base_pose to [{x:.2f}, {y:.2f}, {base.yaw:.2f}]."
        )


NODE = RobotNode
main = partial(run_node, NODE)

if __name__ == "__main__":
    main()
