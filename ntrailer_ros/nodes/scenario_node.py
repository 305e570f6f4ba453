"""Drives one synthetic scenario and draws its road, then leaves the input topics to others."""

from functools import partial
from typing import Any

import numpy as np
from visualization_msgs.msg import Marker, MarkerArray

from ntrailer_ros.geometry.se2 import transform_points
from ntrailer_ros.msg import Drive
from ntrailer_ros.ros.conversions import drive_message, nanoseconds
from ntrailer_ros.ros.node import LATCHED, VehicleNode, has_readers
from ntrailer_ros.ros.session import run_node
from ntrailer_ros.ros.starting.graph import SCENARIO
from ntrailer_ros.ros.topics.markers import new_marker, points
from ntrailer_ros.ros.topics.state_input import StateInput, StateSample
from ntrailer_ros.simulation.scenarios import describe_scenario, is_none, scenario_drive
from ntrailer_ros.viewer.road import road_of

_ROAD_COLOURS = (0.66, 0.67, 0.69, 1.0), (1.0, 1.0, 1.0, 1.0)  # its surface and its markings


class ScenarioNode(VehicleNode):
    SETTINGS = (SCENARIO,)

    def __init__(self, **options: Any) -> None:
        super().__init__("scenario_node", **options)
        self._publisher = self.create_publisher(Drive, "drive", 100)
        self._timer = self.create_timer(0.02, self._cycle)
        self._last = 0
        self._road_out = self.create_publisher(MarkerArray, "road_markers", LATCHED)
        self._road_start: int | None = None  # of the drive whose road was drawn last
        StateInput(self, self._on_state, depth=10, prompt=lambda: False)
        self.on_settings()
        self.every_tick(self._restart_if_clock_went_back)

    def on_settings(self) -> None:
        """Start the scenario, from wherever the vehicle is."""
        name = self.settings.scenario
        self._drive = None if is_none(name) else scenario_drive(name, self.vehicle)
        self._start: int | None = None
        self._timer.reset()

    def _on_state(self, sample: StateSample) -> None:
        """Draw the road from a drive's first state. It stays until the vehicle is placed anew."""
        start, markers = self._start, [Marker(action=Marker.DELETEALL)]
        has_begun = start is not None and nanoseconds(sample.header.stamp) >= start
        if has_begun and start != self._road_start:
            self._road_start, frame = start, sample.header.frame_id
            for layer, corners in enumerate(road_of(self.settings.scenario, self.vehicle)):
                colour, z = _ROAD_COLOURS[layer], 0.025 * (1 + layer) * self.vehicle.wheel_radius
                marker = new_marker(frame, "road", layer, Marker.TRIANGLE_LIST, (1, 1, 1), colour)
                marker.points = points(transform_points(sample.state[:3], corners), z)
                markers += [marker] if marker.points else []
        elif not sample.is_new_run:
            return
        self._road_out.publish(MarkerArray(markers=markers))

    def _restart_if_clock_went_back(self) -> None:
        """The vehicle has gone back too."""
        before, self._last = self._last, self.now()
        if self._last < before:
            self._start = None
            self._timer.reset()

    def _cycle(self) -> None:
        self._restart_if_clock_went_back()
        now = self._last
        if self._drive is None:
            self._timer.cancel()
            return
        if self._start is None:
            # Both are checked, since a recorder may subscribe before kinematics_node is up.
            if not (has_readers(self._publisher) and self.is_published("vehicle_state")):
                return
            self._start = now
            description = describe_scenario(self.settings.scenario, self.vehicle)
            self.get_logger().info(f"Driving {description}.")
        times = self._drive.t
        row = int(np.searchsorted(times, (now - self._start) / 1e9, side="right")) - 1
        values = {name: float(samples[row]) for name, samples in self._drive.signals.items()}
        self._publisher.publish(drive_message(values, now))
        if row == len(times) - 1:
            self._timer.cancel()
            self.get_logger().info("The scenario is over. The vehicle now follows your commands.")


NODE = ScenarioNode
main = partial(run_node, NODE)

if __name__ == "__main__":
    main()
