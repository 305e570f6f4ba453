"""Gives a simulated vehicle a laser, and reads its scans as robot_node would."""

import array
import math
from functools import partial
from typing import Any

import numpy as np
from sensor_msgs.msg import LaserScan
from tf2_msgs.msg import TFMessage

from ntrailer_ros.estimation.online import OnlineEstimator
from ntrailer_ros.geometry.grid import Grid
from ntrailer_ros.geometry.se2 import compose
from ntrailer_ros.perception.laser import follow_state
from ntrailer_ros.ros.conversions import nanoseconds, transform_message
from ntrailer_ros.ros.diagnostics import Diagnostics
from ntrailer_ros.ros.node import LATCHED, VehicleNode
from ntrailer_ros.ros.session import run_node
from ntrailer_ros.ros.topics.map_input import subscribe_to_map
from ntrailer_ros.ros.topics.scans import ScanFilter
from ntrailer_ros.ros.topics.state_input import StateInput, StateSample
from ntrailer_ros.ros.topics.tf_listener import TfListener
from ntrailer_ros.simulation.command_queue import SECOND
from ntrailer_ros.simulation.laser import INCREMENT, SimulatedLaser

_PERIOD = 0.095  # s between scans at least, which gives 10 Hz at the usual rates of the states


class LaserNode(VehicleNode):
    """Its estimator is given only the tractor's motion, so it must find the angles in the scans."""

    def __init__(self, **options: Any) -> None:
        super().__init__("laser_node", **options)
        self._laser, self._tf = SimulatedLaser(self.vehicle), TfListener(self, static_only=True)
        self._grid: Grid | None = None
        self._map_frame, self._estimator = "map", OnlineEstimator(self.model)
        link = transform_message(self.base_frame, self.frame("laser"))
        tractor_T_laser = np.eye(4)
        link.transform.translation.x = tractor_T_laser[0, 3] = float(self._laser.x)
        self.create_publisher(TFMessage, "/tf_static", LATCHED).publish(
            TFMessage(transforms=[link])
        )
        self._scans = self.create_publisher(LaserScan, "scan", 10)
        self._filter = ScanFilter(self, "scan", lambda _: (tractor_T_laser, True))
        subscribe_to_map(self, self._on_map)
        StateInput(self, self._on_state, depth=1)
        Diagnostics(self, self._filter.statuses)

    def _on_map(self, grid: Grid, frame: str) -> None:
        self._grid, self._map_frame = grid, frame

    def _on_state(self, sample: StateSample) -> None:
        if sample.is_new_run:
            self._estimator = OnlineEstimator(self.model)
            self._filter.reset()
        stamp, last = nanoseconds(sample.header.stamp), self._estimator.time
        if last is not None and 0 <= stamp / SECOND - last < _PERIOD:
            return
        # Without localisation the two frames are taken to coincide, as the planner takes them.
        map_T_odom = self._tf.lookup(self._map_frame, sample.header.frame_id)
        poses = self.model.poses(sample.state)
        poses = poses if map_T_odom is None else compose(map_T_odom, poses)
        ranges = self._laser.ranges(poses, self._grid if self.is_published("map") else None)
        message = LaserScan(
            angle_min=-math.pi,
            angle_max=math.pi - INCREMENT,
            angle_increment=INCREMENT,
            range_max=self._laser.range_max,
            ranges=array.array("f", ranges.tolist()),
        )
        message.header.stamp, message.header.frame_id = sample.header.stamp, self.frame("laser")
        self._scans.publish(message)
        follow_state(self._estimator, stamp / SECOND, sample.state)
        self._filter.process(message, stamp, self._estimator)


NODE = LaserNode
main = partial(run_node, NODE)

if __name__ == "__main__":
    main()
