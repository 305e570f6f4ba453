"""Writes a run as a rosbag2 (MCAP) with the topics that kinematics_node would have published."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.estimation.offline import OfflineEstimator
from ntrailer_ros.logs.bags.message_types import known_types, rosbags
from ntrailer_ros.logs.matching.findings import Progress
from ntrailer_ros.logs.matching.timing import ros_time, ros_time_offset
from ntrailer_ros.model.frames import FramePair, FrameTree, Placement
from ntrailer_ros.model.model import Model
from ntrailer_ros.signals.drive import Drive, hold
from ntrailer_ros.signals.table import signals_of
from ntrailer_ros.simulation.live import OUTPUT_RATE, POSE_VARIANCE, TWIST_VARIANCE
from ntrailer_ros.simulation.offline import Run
from ntrailer_ros.simulation.sampling import rows_at, with_times
from ntrailer_ros.vehicle.urdf import to_urdf

_POSE_COVARIANCE = POSE_VARIANCE * np.eye(6).ravel()
_TWIST_COVARIANCE = TWIST_VARIANCE * np.eye(6).ravel()
_LATCHED = ("/tf_static", "/robot_description")
_VERSION = 8  # of the metadata; the last whose QoS profiles Humble parses


def write_bag(path: Path, estimator: OfflineEstimator, progress: Progress) -> None:
    library, model, drive = rosbags("rosbag2"), estimator.model, estimator.drive
    scale = signals_of(model.vehicle)["speed"].gain
    steps = np.abs(scale * hold(drive.signals["speed"], 0.0)[:-1]) * np.diff(drive.t)
    distance, simulator = np.concatenate([[0.0], np.cumsum(steps)]), estimator.simulator()
    with library.Writer(path, version=_VERSION, storage_plugin=library.StoragePlugin.MCAP) as bag:
        writer = _Writer(bag, model, ros_time_offset(drive))
        for piece, times in _in_steps(drive, estimator.trips, 1 / OUTPUT_RATE):
            run = rows_at(simulator.run(with_times(piece, times)), times)
            placements = np.searchsorted(estimator.jumps, times, "right").tolist()
            writer.write(run, np.interp(times, drive.t, distance).tolist(), placements)
            progress("Writing the bag", (times[-1] - drive.t[0]) / (drive.t[-1] - drive.t[0]))


def _in_steps(drive: Drive, trips: Array, step: float) -> Iterator[tuple[Drive, Array]]:
    """Evenly spaced times within each trip, a few at a time, with the rows up to them."""
    row = 0
    for start, end in trips:
        count = int(np.ceil((end - start) / step - 1e-3)) + 1
        for first in range(0, count, 500):
            times = start + step * np.arange(first, min(first + 500, count))
            if first + 500 >= count:
                times[-1] = end
            part = slice(row, int(np.searchsorted(drive.t, times[-1], "right")))
            yield Drive(drive.t[part], {name: v[part] for name, v in drive.signals.items()}), times
            row = part.stop


class _Writer:
    def __init__(self, bag: Any, model: Model, time_offset: float) -> None:
        self._bag, self._model, self._time_offset = bag, model, time_offset
        self._store, self._tree = known_types(), FrameTree(model)
        self._connections: dict[str, Any] = {}
        self._time = 0

    def write(self, run: Run, distances: Sequence[float], placements: Sequence[int]) -> None:
        """Add a message on every topic for each row."""
        model, units = self._model, self._model.vehicle.unit_names
        poses, twists = model.poses(run.states), model.twists(run.states, run.controls)
        for row, (state, control) in enumerate(zip(run.states, run.controls, strict=True)):
            self._time = ros_time(float(run.t[row]) + self._time_offset)
            if not self._connections:
                static = self._tree.static
                self._put("/tf_static", self._tf(list(static), list(static.values())))
                urdf = to_urdf(model.vehicle)
                self._put("/robot_description", self._new("std_msgs/String", urdf))
            motion = self._tree.motion(state.tolist(), control.tolist())
            header = self._header("odom")
            self._put("/tf", self._tf(self._tree.moving, motion.placements))
            placed = [self._pose(*pose) for pose in poses[row].tolist()]
            for unit, pose in zip(units, placed, strict=True):
                self._put(f"/{unit}/pose", self._new("geometry_msgs/PoseStamped", header, pose))
            self._put("/unit_poses", self._new("geometry_msgs/PoseArray", header, placed))
            self._put("/odom", self._odometry(placed[0], *twists[row, 0].tolist()))
            angles, none = np.array(motion.joint_positions, float), np.empty(0)
            joints = self._header(""), self._tree.joint_names, angles, none, none
            self._put("/joint_states", self._new("sensor_msgs/JointState", *joints))
            own = self._store.types["ntrailer_ros/msg/VehicleState"](
                header=header,
                state_names=list(model.kinematics.state_names),
                state=np.ascontiguousarray(state[: model.angles.stop]),
                control_names=list(model.control_names),
                control=np.ascontiguousarray(control),
                unit_names=list(units),
                yaw_rates=np.ascontiguousarray(twists[row, :, 2]),
                articulations=angles[: len(units) - 1],
                distance=distances[row],
                placement=placements[row],
            )
            self._put("/vehicle_state", own)

    def _new(self, kind: str, *fields: Any) -> Any:
        return self._store.types[kind.replace("/", "/msg/")](*fields)

    def _header(self, frame: str) -> Any:
        stamp = self._new("builtin_interfaces/Time", *divmod(self._time, 10**9))
        return self._new("std_msgs/Header", stamp, frame)

    def _rotation(self, yaw: float) -> Any:
        return self._new("geometry_msgs/Quaternion", 0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2))

    def _vector(self, x: float, y: float, z: float) -> Any:
        return self._new("geometry_msgs/Vector3", x, y, z)

    def _pose(self, x: float, y: float, yaw: float) -> Any:
        point = self._new("geometry_msgs/Point", x, y, 0.0)
        return self._new("geometry_msgs/Pose", point, self._rotation(yaw))

    def _tf(self, links: Sequence[FramePair], placements: Sequence[Placement]) -> Any:
        transforms = [
            self._new(
                "geometry_msgs/TransformStamped",
                self._header(link.parent),
                link.child,
                self._new("geometry_msgs/Transform", self._vector(x, y, z), self._rotation(yaw)),
            )
            for link, (x, y, z, yaw) in zip(links, placements, strict=True)
        ]
        return self._new("tf2_msgs/TFMessage", transforms)

    def _odometry(self, pose: Any, forward: float, left: float, yaw_rate: float) -> Any:
        parts = self._vector(forward, left, 0.0), self._vector(0.0, 0.0, yaw_rate)
        twist = self._new("geometry_msgs/Twist", *parts)
        return self._new(
            "nav_msgs/Odometry",
            self._header("odom"),
            "base_link",
            self._new("geometry_msgs/PoseWithCovariance", pose, _POSE_COVARIANCE),
            self._new("geometry_msgs/TwistWithCovariance", twist, _TWIST_COVARIANCE),
        )

    def _put(self, topic: str, message: Any) -> None:
        kind = message.__msgtype__
        if topic not in self._connections:
            self._connections[topic] = self._bag.add_connection(
                topic, kind, typestore=self._store, offered_qos_profiles=[_qos(topic)]
            )
        data = self._store.serialize_cdr(message, kind)
        self._bag.write(self._connections[topic], self._time, data)


def _qos(topic: str) -> Any:
    """A player offers these again, so that a viewer which joins late still gets what is latched."""
    kinds, latched = rosbags("interfaces"), topic in _LATCHED
    unlimited = kinds.QosTime(0, 0)
    return kinds.Qos(
        history=kinds.QosHistory.KEEP_LAST,
        depth=1 if latched else 100,
        reliability=kinds.QosReliability.RELIABLE,
        durability=kinds.QosDurability.TRANSIENT_LOCAL if latched else kinds.QosDurability.VOLATILE,
        deadline=unlimited,
        lifespan=unlimited,
        liveliness=kinds.QosLiveliness.AUTOMATIC,
        liveliness_lease_duration=unlimited,
        avoid_ros_namespace_conventions=False,
    )
