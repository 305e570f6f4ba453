"""Laser scans in; hitch angles for the filter, and each scan without the vehicle, out."""

from __future__ import annotations

import array
import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from sensor_msgs.msg import LaserScan
from transforms3d.euler import euler2mat
from visualization_msgs.msg import MarkerArray

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError
from ntrailer_ros.common.options import Option
from ntrailer_ros.perception.scan import scan_of
from ntrailer_ros.ros.diagnostics import ERROR, OK, WARN, Diagnostic
from ntrailer_ros.ros.node import VehicleNode, has_readers
from ntrailer_ros.ros.topics.markers import scan_markers
from ntrailer_ros.ros.topics.tf_listener import TfListener
from ntrailer_ros.simulation.command_queue import SECOND

if TYPE_CHECKING:
    from ntrailer_ros.estimation.online import OnlineEstimator
    from ntrailer_ros.perception.laser import Laser

SCAN_TOPICS = Option(
    "scan_topics", ["scan"], "The lasers' topics, or `['']` for none. Each gets a `_filtered` twin."
)
_TIMEOUT = 1.0  # s; five sweeps of the slowest common laser


class ScanFilter:
    """Measures the hitch angles in one topic's scans, and publishes them without the vehicle.

    `mounting_of` takes a scan's frame, and does as `mounting`.
    """

    def __init__(
        self, node: VehicleNode, topic: str, mounting_of: Callable[[str], tuple[Array, bool]]
    ) -> None:
        self._node, self._topic, self._mounting_of = node, topic, mounting_of
        self._filtered = node.create_publisher(LaserScan, f"{topic}_filtered", 10)
        self._markers = node.create_publisher(MarkerArray, "scan_markers", 10)
        self._lasers: dict[str, Laser] = {}  # by frame
        self._status: Diagnostic | None = None
        self._heard = 0  # the node's clock at the last scan

    def reset(self) -> None:
        """Forget the outlines that have been learnt."""
        self._lasers.clear()

    def statuses(self) -> Iterator[Diagnostic]:
        """One, once the laser has been heard."""
        if self._status and (age := (self._node.now() - self._heard) / SECOND) > _TIMEOUT:
            yield Diagnostic(self._status.name, ERROR, f"No scan for {age:.1f} s.")
        elif self._status:
            yield self._status

    def process(self, message: Any, time: int, estimator: OnlineEstimator) -> None:
        """Take a scan from `time` (ns) by the estimator's clock. Raises `NtrailerError` if bad."""
        from ntrailer_ros.perception.laser import Laser  # scipy is slow to load

        frame, scan = message.header.frame_id.lstrip("/"), scan_of(message, time / SECOND)
        name, self._heard = f"laser {self._topic}", self._node.now()
        try:
            tractor_T_laser, is_fixed = self._mounting_of(frame)
            laser = self._lasers.setdefault(frame, Laser())
            result = laser.read(scan, tractor_T_laser, is_fixed, estimator)
        except NtrailerError as error:
            self._status = Diagnostic(name, ERROR, str(error))
            raise
        if result.signals:
            estimator.measure(result.time, result.signals)
        # NaN is REP 117's invalid reading, which neither marks nor clears.
        ranges = np.where(result.own, math.nan, scan.ranges).astype(np.float32)
        message.ranges = array.array("f", ranges.tobytes())
        self._filtered.publish(message)
        if has_readers(self._markers):
            points, own = result.returns.points, result.own[result.returns.beams]
            markers = scan_markers(self._node, self._topic, points[~own], points[own])
            self._markers.publish(MarkerArray(markers=list(markers)))
        text = " ".join(f"'{unit}' {status}" for unit, status in result.statuses.items())
        is_first_measured = not result.statuses or next(iter(result.statuses)) in result.angles
        values = {signal: round(value, 4) for signal, value in result.signals.items()}
        self._status = Diagnostic(name, OK if is_first_measured else WARN, text or "OK", values)


def mounting(node: VehicleNode, tf: TfListener, frame: str) -> tuple[Array, bool]:
    """Look up tractor_T_laser (4, 4), and whether the laser is on the tractor.

    Raises `NtrailerError` if TF does not have it.
    """
    if (base_T_laser := tf.matrix(node.base_frame, frame)) is None:
        raise NtrailerError(
            f"TF does not connect its frame '{frame}' to '{node.base_frame}'. Publish the "
            "laser's mounting, from the URDF or with static_transform_publisher."
        )
    base, tractor_T_base = node.base, np.eye(4)
    tractor_T_base[:3, :3] = euler2mat(base.roll, base.pitch, base.yaw)
    tractor_T_base[:3, 3] = base.x, base.y, base.z
    return tractor_T_base @ base_T_laser, not is_towed(node, tf, frame)


def is_towed(node: VehicleNode, tf: TfListener, frame: str) -> bool:
    """Whether a sensor's frame moves with a towed unit. A URDF may hang the tractor from one."""
    towed = (node.frame((unit.link or unit).name) for unit in node.whole_vehicle.units[1:])
    carriers = [each for each in towed if tf.hangs_from(frame, each)]
    if tf.hangs_from(frame, node.base_frame):
        return not all(tf.hangs_from(node.base_frame, each) for each in carriers)
    return bool(carriers)
