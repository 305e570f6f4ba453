"""What the planner reads on a robot besides its state: scans, a costmap, and how sure it is."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid
from sensor_msgs.msg import LaserScan

from ntrailer_ros.common.errors import NtrailerError, quoted
from ntrailer_ros.control.input_monitor import InputHealth
from ntrailer_ros.control.state_observer import StateObserver
from ntrailer_ros.geometry.grid import Grid
from ntrailer_ros.geometry.se2 import compose
from ntrailer_ros.msg import HitchCalibration, HitchEstimate
from ntrailer_ros.perception.config import CONFIG as LASER
from ntrailer_ros.perception.scan import scan_of
from ntrailer_ros.ros.conversions import nanoseconds
from ntrailer_ros.ros.node import LATCHED, VehicleNode
from ntrailer_ros.ros.topics.map_input import MapInput, grid_of, subscribe_latched_or_not
from ntrailer_ros.ros.topics.scans import mounting

_LOCALISERS = {"amcl", "slam_toolbox", "cartographer_node", "rtabmap"}  # their nodes' usual names


class FilteredScanInput:
    """Keeps each laser's latest scan without the vehicle. Scans do not wake the node."""

    def __init__(self, node: VehicleNode, map_input: MapInput) -> None:
        self._node, self._tf = node, map_input.tf
        self._topics = list(dict.fromkeys(filter(None, node.settings.scan_topics)))
        self._latest: dict[tuple[str, str], Any] = {}  # by topic and frame
        self._used: set[str] = set()
        self._subscriptions = [
            node.subscribe(LaserScan, f"{topic}_filtered", partial(self._on_scan, topic), 2)
            for topic in self._topics
        ]
        for subscription in self._subscriptions:
            subscription.prompt, subscription.on_demand = False, True

    def pass_to(self, observer: StateObserver) -> None:
        for subscription in self._subscriptions:
            subscription.read()
        while self._latest:
            (topic, frame), message = self._latest.popitem()
            try:
                tractor_T_laser, _ = mounting(self._node, self._tf, frame)
                if abs(tractor_T_laser[2, 2]) < math.cos(LASER.max_tilt):
                    raise NtrailerError("The laser is not level, so it may see the floor.")
                scan = scan_of(message, nanoseconds(message.header.stamp) * 1e-9)
                observer.add_scan(f"{topic} {frame}", scan, tractor_T_laser)
                self._used.add(topic)
            except NtrailerError as error:
                self._node.warn_dropped(f"{topic}_filtered", error)

    def warn_of_unused(self) -> None:
        for topic in self._topics:
            if topic not in self._used and self._node.is_published(topic):
                text = f"No usable scan has come from '{topic}', so its obstacles are not seen."
                self._node.warn_throttled(topic, f"{text} See robot_node's diagnostics.")

    def _on_scan(self, topic: str, message: Any) -> None:
        self._latest[topic, message.header.frame_id.lstrip("/")] = message


class CostmapInput:
    """Keeps the latest costmap with its updates, and places it on the map when it is taken."""

    def __init__(self, node: VehicleNode, map_input: MapInput) -> None:
        self._node, self._map = node, map_input
        self._topic = node.settings.costmap_topic
        self._grid: Grid | None = None
        self._frame, self._is_new, self._arrival = "", False, 0
        self._placed_arrival = -math.inf  # ns, of the last costmap that TF could place
        if self._topic:
            subscribe_latched_or_not(node, OccupancyGrid, self._topic, self._on_grid)
            with suppress(ImportError):  # it comes with Nav2, which is what sends updates
                from map_msgs.msg import OccupancyGridUpdate

                node.subscribe(OccupancyGridUpdate, f"{self._topic}_updates", self._on_update)

    @property
    def age(self) -> float:
        """Seconds since the last usable costmap came, and infinite before the first."""
        return (self._node.now() - self._placed_arrival) * 1e-9

    def take(self, again: bool = False) -> Grid | None:
        """The costmap in the map's frame, if it has changed or is wanted `again`."""
        if not (self._grid and (self._is_new or again)):
            return None
        try:
            x, y, yaw = compose(self._map.map_T(self._frame), self._grid.origin).tolist()
            self._is_new, self._placed_arrival = False, self._arrival
            return replace(self._grid, origin=(x, y, yaw))
        except NtrailerError as error:
            self._node.warn_dropped(self._topic, error)
            return None

    def _on_grid(self, message: Any) -> None:
        try:
            self._keep(grid_of(message))
            self._frame = message.header.frame_id
        except NtrailerError as error:
            self._node.warn_dropped(self._topic, error)

    def _on_update(self, update: Any) -> None:
        if self._grid:
            cells, data = self._grid.cells.copy(), np.asarray(update.data, np.int8)
            part = cells[update.y : update.y + update.height, update.x : update.x + update.width]
            fits = part.shape == (update.height, update.width) and part.size == data.size
            if fits and min(update.x, update.y) >= 0:
                part[:] = data.reshape(part.shape)
                self._keep(replace(self._grid, cells=cells))
            else:
                self._node.warn_dropped(self._topic, "An update does not fit the costmap.")

    def _keep(self, grid: Grid) -> None:
        self._grid, self._is_new, self._arrival = grid, True, self._node.now()


class InputHealthReader:
    """Gathers an `InputHealth`. Its topics do not wake the node: they are read on demand."""

    def __init__(self, node: VehicleNode, map_input: MapInput, costmap: CostmapInput) -> None:
        self._node, self._map, self._costmap = node, map_input, costmap
        self._hitches, self._hitches_arrival = HitchEstimate(), -math.inf
        self._position_deviation = self._yaw_deviation = 0.0  # `amcl_pose` is optional
        self._calibration = HitchCalibration()
        self._has_localiser = not _LOCALISERS.isdisjoint(node.settings.nav2_nodes)
        node.create_subscription(HitchCalibration, "hitch_calibration", self._on_lengths, LATCHED)
        self._subscriptions = (
            node.subscribe(HitchEstimate, "hitch_estimate", self._on_hitches, 1),
            subscribe_latched_or_not(node, PoseWithCovarianceStamped, "amcl_pose", self._on_pose),
        )
        for subscription in self._subscriptions:
            subscription.prompt, subscription.on_demand = False, True

    def read(self, frame: str, lateness: float) -> InputHealth:
        """The health of a state in `frame` that came `lateness` seconds late.

        Raises `UnknownFrameError` if TF cannot place that frame.
        """
        for subscription in self._subscriptions:
            subscription.read()
        learnt = self._calibration
        is_ours = tuple(learnt.unit_names) == self._node.vehicle.unit_names[1:]
        return InputHealth(
            localisation_age=self._map.age_of(frame),
            position_deviation=self._position_deviation,
            costmap_age=self._costmap.age,
            hitch_age=(self._node.now() - self._hitches_arrival) * 1e-9,
            hitch_deviations=self._hitch_deviations(),
            hitches_measured=[source != HitchEstimate.MODEL for source in self._hitches.sources],
            lateness=lateness,
            yaw_deviation=self._yaw_deviation,
            lengths=list(learnt.lengths) if is_ours else (),
            length_deviations=list(map(abs, learnt.length_deviations)) if is_ours else (),
            is_laser_measured=set(self._hitches.sources) == {HitchEstimate.LASER},
            map_T_odom=self._map_T(frame),
        )

    def look_for_localiser(self, frame: str) -> None:
        """Without one, the map's frame is taken to be the odometry's, and the user is told so."""
        node = self._node
        if not self._map.grid or self._map.tf.lookup(self._map.frame, frame) is not None:
            return
        here = node.get_namespace()
        names = {name for name, space in node.get_node_names_and_namespaces() if space == here}
        publishers = {each.node_name for each in node.get_publishers_info_by_topic("amcl_pose")}
        self._has_localiser |= bool(names & _LOCALISERS or publishers - {node.get_name()})
        if not self._has_localiser:
            node.warn_throttled(
                "localisation",
                f"TF does not connect {quoted(frame)} to {quoted(self._map.frame)}, so the robot "
                "is taken to have started at the map's origin. If not, start its localisation.",
            )

    def _map_T(self, frame: str) -> list[float] | None:
        if self._has_localiser and self._map.tf.lookup(self._map.frame, frame) is None:
            return None
        return list(self._map.reported_map_T(frame).tolist())

    def _hitch_deviations(self) -> list[float]:
        """Empty for an estimate that is incomplete or of other units, and NaN for a NaN angle."""
        names, angles = self._node.vehicle.unit_names[1:], self._hitches.angles
        deviations = self._hitches.standard_deviations
        is_complete = len(angles) == len(deviations) == len(names)
        if not is_complete or tuple(self._hitches.unit_names) != names:
            return []
        pairs = zip(angles, deviations, strict=True)
        return [deviation if math.isfinite(angle) else math.nan for angle, deviation in pairs]

    def _on_hitches(self, message: Any) -> None:
        self._hitches, self._hitches_arrival = message, self._node.now()

    def _on_lengths(self, message: Any) -> None:
        lengths, deviations = message.lengths, message.length_deviations
        is_complete = len(lengths) == len(deviations) == len(message.unit_names)
        if is_complete and np.isfinite([lengths, deviations]).all():
            self._calibration = message
        else:
            reason = "It needs a finite length and deviation for each unit."
            self._node.warn_dropped("hitch_calibration", reason)

    def _on_pose(self, message: Any) -> None:
        xx, xy, yy, yaw = np.abs(message.pose.covariance)[[0, 1, 7, 35]].tolist()
        largest = (xx + yy) / 2 + math.hypot((xx - yy) / 2, xy)  # eigenvalue; NaN stays NaN
        self._position_deviation, self._yaw_deviation = math.sqrt(largest), math.sqrt(yaw)
