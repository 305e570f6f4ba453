"""Serves the live page."""

import time
from functools import partial
from typing import Any

import numpy as np
from visualization_msgs.msg import MarkerArray

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import require
from ntrailer_ros.common.options import Option
from ntrailer_ros.geometry.grid import Grid
from ntrailer_ros.geometry.se2 import between
from ntrailer_ros.planning.options import TRACTOR_GOAL
from ntrailer_ros.ros.node import LATCHED, VehicleNode, wall_timer
from ntrailer_ros.ros.page_controller import PageController
from ntrailer_ros.ros.session import run_node
from ntrailer_ros.ros.topics.map_input import subscribe_to_map
from ntrailer_ros.ros.topics.markers import SCAN_LIFETIME, shapes_of
from ntrailer_ros.ros.topics.scene_input import SHOW_UNCERTAINTY, SceneInput
from ntrailer_ros.ros.topics.tf_listener import TfListener
from ntrailer_ros.vehicle.reading import load_vehicle
from ntrailer_ros.viewer import address, framing
from ntrailer_ros.viewer.parking import parked_at

_STATE_TIMEOUT = 2.0  # s without a state, after which the page says so
_READOUT_PERIOD = 0.25  # s
_LAYERS = ("plan_markers", "path_check_markers", "road_markers")


class ViewNode(VehicleNode):
    SETTINGS = (
        Option("port", address.PORT, "If it is busy, the next free one is taken.", 1, 65535),
        Option("address", address.LOOPBACK, "The IP address to listen on."),
        Option("open_browser", True, "Open the page, if there is a display."),
        Option("draw_rate", 15.0, "Hz of the page's updates.", 0.1, 60, live=True),
        SHOW_UNCERTAINTY,
        Option("commands", False, "Let the page drive a simulation. Never beside a robot."),
        Option("presets", False, "Offer the presets, which `ntrailer sim` can change to."),
        Option("scenarios", [], "Those to offer, starting with the one that runs."),
        TRACTOR_GOAL,
    )

    def __init__(self, **options: Any) -> None:
        super().__init__("view_node", **options)
        settings = self.settings
        require("viser", "The live page")
        from ntrailer_ros.viewer.page.readouts import Readouts
        from ntrailer_ros.viewer.page.server import Server
        from ntrailer_ros.viewer.page.stage import Stage

        self._server = Server(settings.address, settings.port)
        self._stage, self._readouts = Stage(self._server), Readouts(self._server.gui)
        self._follow: Any = self._server.gui.add_checkbox("Follow", True, order=1)
        self._follow.visible = False
        self._input = SceneInput(self)
        self._input.watch(True)  # so that a late browser gets the whole plots
        self._grid: Grid | None = None
        self._map_frame = ""
        self._tf: TfListener | None = None
        self._layers: list[Any] = []
        self._scans_shown: dict[str, float] = {}  # when each laser's was
        self._readouts_due = 0.0
        subscribe_to_map(self, self._on_map)
        # viser lets any site in the user's browser connect, so beside a robot nothing is offered.
        commands = settings.commands and not self.beside_robot
        self._first_vehicle = self.vehicle
        self._controller = None
        if commands:
            self._controller = PageController(self, self._server, self._goal_at, self._use_vehicle)
        self._timer = wall_timer(self, 1 / settings.draw_rate, self._cycle)
        self.every_tick(self._match_browsers)

        page = address.url(settings.address, self._server.get_port())
        if warning := address.exposure(settings.address, commands):
            self.get_logger().warning(warning)
        print(f"The live page is at {page}", flush=True)
        if settings.open_browser and address.has_display():
            address.open_browser(page)

    def on_settings(self) -> None:
        self._timer.timer_period_ns = round(1e9 / self.settings.draw_rate)

    def destroy_node(self) -> Any:
        if hasattr(self, "_server"):  # its start may have been refused
            self._server.stop()
        return super().destroy_node()

    def warn_throttled(self, cause: str, text: str) -> None:
        """States are bound to be of the wrong vehicle while it is being replaced."""
        if not (self._controller and self._controller.is_replacing):
            super().warn_throttled(cause, text)

    def _match_browsers(self) -> None:
        watched = bool(self._server.get_clients())
        if watched and not self._layers:
            for topic in _LAYERS:
                receive = partial(self._on_layer, topic)
                self._layers.append(self.create_subscription(MarkerArray, topic, receive, LATCHED))
            scans = self.create_subscription(MarkerArray, "scan_markers", self._on_scan, 2)
            self._layers.append(scans)
        for topic, shown in self._scans_shown.items():
            if time.monotonic() > shown + SCAN_LIFETIME:
                self._stage.show_layer(topic, {})
        while self._layers and not watched:
            self.destroy_subscription(self._layers.pop())
        if self._controller and self._grid and not self.is_published("map"):
            self._set_map(None)  # the user has left the yard
            self._stage.show_layer(_LAYERS[0], {})
        if watched and self._controller:
            self._controller.process_requests()  # however low the rate, or commands would time out
        if watched and self._timer.is_canceled():
            self._timer.reset()
        elif not watched:
            self._timer.cancel()
            if self._controller:
                self._controller.release()
            if scene := self._input.read():
                self._readouts.record(scene)

    def _cycle(self) -> None:
        scene = self._input.read()
        notice = self._controller.process_requests() if self._controller else ""
        more = {"Note": notice} if notice else {}
        if scene is None:
            self._readouts.show_rows({"Waiting": "for vehicle_state"} | more)
            return
        self._stage.show(scene, self._odom_T_map(), self._follow.value)
        self._readouts.record(scene)
        if (now := time.monotonic()) >= self._readouts_due:
            self._readouts_due = now + _READOUT_PERIOD
            if (silence := (self.now() - self._input.heard) / 1e9) > _STATE_TIMEOUT:
                more["Stale"] = f"no state for {silence:.0f} s"
            self._readouts.show(scene, more)

    def _on_map(self, grid: Grid, frame: str) -> None:
        self._map_frame = frame
        self._tf = self._tf or TfListener(self)
        if not (self._grid and grid.same_as(self._grid)):
            self._set_map(grid)

    def _set_map(self, grid: Grid | None) -> None:
        if grid and not self._grid:
            self._follow.value = not framing.is_visible_on(grid, self.vehicle)
        self._grid, self._follow.visible = grid, bool(grid)
        self._stage.show_map(grid)
        if self._controller:
            self._controller.controls.offer_goals(bool(grid))

    def _odom_T_map(self) -> Array:
        """Without localisation the two are taken to coincide, as the planner takes them."""
        known = self._tf.lookup(self._input.frame, self._map_frame) if self._tf else None
        return np.zeros(3) if known is None else known

    def _on_layer(self, topic: str, message: Any) -> None:
        self._stage.show_layer(topic, dict(shapes_of(message.markers)))

    def _on_scan(self, message: Any) -> None:
        if message.markers:
            topic = message.markers[0].ns
            self._scans_shown[topic] = time.monotonic()
            self._on_layer(topic, message)

    def _goal_at(self, origin: Any, ray: Any, heading: float | None) -> tuple[str, Array] | None:
        """For a click's ray: the map's frame, and the goal in it."""
        scene, click = self._input.scene, self._stage.on_map(origin, ray)
        if not (scene and self._grid) or click is None:
            return None
        present = between(self._odom_T_map(), scene.state[:3])
        poses = scene.model.poses(parked_at(scene.model, self._grid, click, present, heading))
        return self._map_frame, poses[0 if self.settings.tractor_goal else -1]

    def _use_vehicle(self, preset: str) -> None:
        self.whole_vehicle = self.vehicle = load_vehicle(preset) if preset else self._first_vehicle
        self._input.scene = None
        self._models.clear()


NODE = ViewNode
main = partial(run_node, NODE)

if __name__ == "__main__":
    main()
