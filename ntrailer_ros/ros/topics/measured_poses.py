"""Towed units' own poses or positions, as the signals `U.pose.x`, `.y` and `.yaw`."""

import math
from bisect import bisect
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

from geometry_msgs import msg as geometry
from nav_msgs.msg import Odometry
from numpy.typing import ArrayLike
from sensor_msgs.msg import NavSatFix

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError, quoted
from ntrailer_ros.geometry.geodesy import from_wgs84
from ntrailer_ros.geometry.se2 import compose, interpolate, wrap
from ntrailer_ros.ros.conversions import flattened, pose_matrix
from ntrailer_ros.ros.topics.inputs import CheckedInputs
from ntrailer_ros.ros.topics.odometry import OdometryInput, Pose
from ntrailer_ros.ros.topics.scans import is_towed

_POSES = geometry.PoseStamped, geometry.PoseWithCovarianceStamped, Odometry
_KINDS = *_POSES, geometry.PointStamped, NavSatFix
_HISTORY = 500  # poses of the tractor; more than a sensor is ever late by
_MAX_YAW_VARIANCE = 0.1  # rad^2; a driver that has no heading says so with a huge one
_MAX_TILT = 0.5  # rad; beyond it the axes are not a vehicle's, but a marker's or a camera's


class MeasuredPoseInput:
    """Calls `deliver` with each sample in the odometry's frame, its stamp and its arrival in ns."""

    def __init__(
        self,
        inputs: CheckedInputs,
        odometry: OdometryInput,
        deliver: Callable[[dict[str, float], int, int], None],
    ) -> None:
        node = self._node = inputs.node
        self._inputs, self._odometry, self._deliver = inputs, odometry, deliver
        self._history: deque[tuple[int, Pose]] = deque(maxlen=_HISTORY)
        for unit in node.whole_vehicle.units[1:]:
            inputs.add_any(
                _KINDS, f"{unit.name}/measured_pose", partial(self._on_message, unit.name)
            )

    def add_base_pose(self, stamp: int, pose: Pose) -> None:
        """Take each pose of the odometry."""
        if self._history and stamp <= self._history[-1][0]:
            self._history.clear()
        self._history.append((stamp, pose))

    def _on_message(self, unit: str, message: Any, stamp: int, arrival: int) -> None:
        if unit not in self._node.vehicle.unit_names or not self._history:
            return
        frame, position, orientation = self._parts(message)
        frame_T_unit = pose_matrix(position, orientation or geometry.Quaternion())
        parent, parent_T_frame = self._placement(frame, self._odometry.time_of(stamp, arrival))
        parent_T_unit = parent_T_frame @ frame_T_unit
        x, y, yaw = compose(parent, flattened(parent_T_unit)).tolist()
        values = {f"{unit}.pose.x": x, f"{unit}.pose.y": y}
        if orientation and parent_T_unit[2, 2] > math.cos(_MAX_TILT):
            values[f"{unit}.pose.yaw"] = yaw
        elif orientation:
            self._inputs.report(
                f"The z axis of '{unit}/measured_pose' does not point up, so only its position is "
                "used. Send the pose with x forward and z up."
            )
        self._deliver(values, stamp, arrival)

    def _parts(self, message: Any) -> tuple[str, Any, Any]:
        """The message's frame and position, and its orientation if it has measured one."""
        if isinstance(message, NavSatFix):
            return *self._fix_position(message), None
        frame = message.header.frame_id.lstrip("/") or self._odometry.frame
        if isinstance(message, geometry.PointStamped):
            return frame, message.point, None
        pose, has_yaw = message.pose, True
        if not isinstance(message, geometry.PoseStamped):
            pose, (x_variance, *_, yaw_variance) = pose.pose, pose.covariance
            has_yaw = 0 < yaw_variance < _MAX_YAW_VARIANCE or x_variance == yaw_variance == 0
        turn = pose.orientation
        return frame, pose.position, turn if has_yaw and (turn.x or turn.y or turn.z) else None

    def _fix_position(self, fix: Any) -> tuple[str, Any]:
        """A fix in the `earth` of REP 105, or in the `utm` of robot_localization."""
        if fix.status.status == -1 or not (abs(fix.latitude) <= 90 and abs(fix.longitude) <= 360):
            raise NtrailerError("It has no fix. Check the receiver and its view of the sky.")
        altitude = fix.altitude if math.isfinite(fix.altitude) else 0.0
        zone = int((fix.longitude + 180) // 6) % 60 + 1
        for frame, epsg in ("earth", 4978), ("utm", zone + (32700 if fix.latitude < 0 else 32600)):
            if self._odometry.tf.matrix(self._odometry.frame, frame) is not None:
                x, y, z = from_wgs84(epsg).transform(fix.longitude, fix.latitude, altitude)
                return frame, geometry.Point(x=x, y=y, z=z)
        raise NtrailerError(
            "A fix needs the frame 'utm' or 'earth' on TF. Have the tractor's "
            "navsat_transform_node broadcast its transform, or send the position in 'map'."
        )

    def _placement(self, frame: str, time: int) -> tuple[ArrayLike, Array]:
        """The pose at `time` of what a frame is fixed to, and the frame's matrix (4, 4) there."""
        tf, parent = self._odometry.tf, self._node.base_frame
        if is_towed(self._node, tf, frame):
            raise NtrailerError(
                f"It is in {quoted(frame)}, whose place is our own estimate. Send it in a frame "
                "of the tractor, or in a fixed one."
            )
        on_tractor = tf.hangs_from(frame, parent)
        parent = parent if on_tractor else self._odometry.frame
        if (matrix := tf.matrix(parent, frame)) is None:
            raise NtrailerError(
                f"It is in {quoted(frame)}, which TF does not connect to '{parent}'. Publish that "
                "transform."
            )
        # TF has only the latest pose, but a camera on the tractor has moved since its picture.
        return self._base_pose_at(time) if on_tractor else (0.0, 0.0, 0.0), matrix

    def _base_pose_at(self, time: int) -> Array:
        history = self._history
        after = min(max(bisect(history, (time,)), 1), len(history) - 1)
        (start, first), (end, (x, y, yaw)) = history[after - 1], history[after]
        second = x, y, first[2] + wrap(yaw - first[2])
        return interpolate(first, second, (time - start) / (end - start or 1))
