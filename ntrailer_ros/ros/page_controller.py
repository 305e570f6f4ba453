"""Turns what a user does on the page into commands for a simulation."""

import math
import time
from collections import deque
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from rcl_interfaces.srv import SetParametersAtomically
from rclpy.parameter import Parameter
from std_srvs.srv import Trigger

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.resources import share
from ntrailer_ros.msg import Drive
from ntrailer_ros.ros.conversions import drive_message, set_pose
from ntrailer_ros.ros.node import VehicleNode
from ntrailer_ros.ros.parameters import YARD
from ntrailer_ros.ros.rclpy_internals import UNKNOWN_NODE
from ntrailer_ros.simulation.scenarios import road_scale
from ntrailer_ros.vehicle.reading import preset_names

_ANSWER_TIMEOUT = 60.0  # s for an answer; a new vehicle's planner may have to be compiled
_FIRST_BAY = (-12.0, -30.0)  # m; where the trailer's axle stands in a free bay of the yard
_FIRST_PAUSE = 2.0  # s before that docking, in which the browser draws and the planner gets its map


class PageController:
    """Carries out the page's requests: manual driving, goals, and another vehicle or scenario.

    `goal_at` turns a click into a frame and a pose. `replaced` gets the preset that now runs.
    """

    def __init__(
        self,
        node: VehicleNode,
        server: Any,
        goal_at: Callable[..., tuple[str, Array] | None],
        replaced: Callable[[str], None],
    ) -> None:
        from ntrailer_ros.viewer.page.controls import Controls

        self._node, self._goal_at, self._replaced = node, goal_at, replaced
        self._simulator = _SimulatorClient(node)
        file = Path(node.settings.vehicle_file)
        is_preset = file.parent == share("config").resolve()
        self._own_vehicle = file.stem if is_preset else file.name or "own"
        presets = preset_names() if node.settings.presets else []
        vehicles = list(dict.fromkeys([self._own_vehicle, *presets]))
        scenarios = node.settings.scenarios or ["none"]
        self.controls = Controls(server, vehicles, scenarios)
        self.controls.offer_goals(False)
        self._running = self._own_vehicle, scenarios[0]
        self._is_manual = self.is_replacing = False
        self._notice = ""
        # A page that opens on the yard shows a docking, unless the vehicle is too long for a bay.
        is_short = len(node.vehicle.units) == 2 and not node.settings.tractor_goal
        self._is_docking_due, self._first_watched = is_short and scenarios[0] == YARD, math.inf

    def process_requests(self) -> str:
        """Call this often while a browser watches. It returns a notice for the user, if any."""
        requests, simulator = self.controls.requests, self._simulator
        self._first_watched = min(self._first_watched, now := time.monotonic())
        is_ready = now > self._first_watched + _FIRST_PAUSE
        docks = self._is_docking_due and is_ready and simulator.has_planner
        self._is_docking_due &= not (docks or requests)
        if (docks or requests or self._is_manual) and (real := simulator.real_publisher()):
            self._notice = f"{real} publishes a real vehicle here, so the page commands nothing."
            self._is_manual = False
            self.release()
        elif docks:
            x, y = np.multiply(_FIRST_BAY, road_scale(self._node.vehicle))
            simulator.send_goal("map", np.array([x, y, math.pi / 2]))
        while requests and not simulator.busy:
            word, value = requests.popleft()
            self._notice = ""
            if word == "hand":
                self._begin_manual()
            elif word != "click":
                self._restart(**({word: value} if value else {}))
            elif goal := self._goal_at(*value):
                self._end_manual()
                simulator.set("scenario_node", scenario="none")
                simulator.send_goal(*goal)
        simulator.poll()
        self.is_replacing &= simulator.busy
        if self._is_manual:
            simulator.drive(self.controls.signals(self._node.vehicle))
        return self._notice

    def release(self) -> None:
        """Drop the waiting requests and stop manual driving, as when the last browser leaves."""
        self.controls.requests.clear()
        self._end_manual()
        self._simulator.poll()

    def _begin_manual(self) -> None:
        if not self._is_manual:
            self._is_manual = True
            self._simulator.set("scenario_node", scenario="none")
            self._simulator.trigger("cancel_goal")

    def _end_manual(self) -> None:
        self.controls.centre_sliders()
        if self._is_manual:
            self._is_manual = False
            self._simulator.drive(self.controls.signals(self._node.vehicle))

    def _restart(self, vehicle: str = "", scenario: str = "") -> None:
        self._end_manual()
        simulator, before = self._simulator, self._running
        wanted = vehicle, scenario = vehicle or before[0], scenario or before[1]
        if vehicle != before[0] or (scenario == YARD) != (before[1] == YARD):
            self._notice, self.is_replacing = f"Starting {vehicle}.", True
            preset = "" if vehicle == self._own_vehicle else vehicle
            answered = partial(self._on_replaced, wanted, preset)
            simulator.set("simulation", answered, vehicle=preset, scenario=scenario)
            return
        self._running = wanted
        simulator.set("scenario_node", scenario="none")
        simulator.trigger("cancel_goal")
        simulator.trigger("reset")
        simulator.set("scenario_node", scenario="none" if scenario == YARD else scenario)

    def _on_replaced(self, wanted: tuple[str, str], preset: str, result: Any) -> None:
        self._notice = result.reason
        if result.successful:
            self._running = wanted
            self._replaced(preset)
        self.controls.vehicle.value, self.controls.scenario.value = self._running


class _SimulatorClient:
    """Queues requests, and sends each once the last is answered. `poll` never blocks."""

    def __init__(self, node: VehicleNode) -> None:
        self._node = node
        self._drive_out = node.create_publisher(Drive, "drive", 10)
        self._goal_out = node.create_publisher(PoseStamped, "goal_pose", 1)
        # All are made now, because DDS loses the answer to a client that it has not yet matched.
        self._clients = {
            name: node.create_client(Trigger, name) for name in ("reset", "cancel_goal")
        }
        for name in ("scenario_node", "simulation"):
            service = f"{name}/set_parameters_atomically"
            self._clients[name] = node.create_client(SetParametersAtomically, service)
        self._steps: deque[Callable[[], Any]] = deque()
        self._future: Any = None
        self._due = 0.0

    @property
    def busy(self) -> bool:
        return bool(self._steps or self._future)

    @property
    def has_planner(self) -> bool:
        return bool(self._goal_out.get_subscription_count())

    def real_publisher(self) -> str:
        """A node that shows that the vehicle on these topics is not simulated, if there is one."""
        names = (
            publisher.node_name
            for topic in ("vehicle_state", "odom")
            for publisher in self._node.get_publishers_info_by_topic(topic)
        )
        return next((n for n in names if n not in ("kinematics_node", UNKNOWN_NODE)), "")

    def drive(self, signals: dict[str, float]) -> None:
        self._drive_out.publish(drive_message(signals))

    def send_goal(self, frame: str, pose: Array) -> None:
        message = PoseStamped()
        message.header.frame_id = frame
        set_pose(message.pose, pose.tolist())
        self._steps.append(lambda: self._goal_out.publish(message))

    def trigger(self, service: str) -> None:
        self._request(service, Trigger.Request())

    def set(self, node: str, answered: Callable[[Any], None] | None = None, **values: Any) -> None:
        """Set a node's parameters. `answered` gets `successful` and `reason`."""
        parameters = [Parameter(k, value=v).to_parameter_msg() for k, v in values.items()]
        self._request(node, SetParametersAtomically.Request(parameters=parameters), answered)

    def poll(self) -> None:
        while not self._future or self._future.done() or time.monotonic() > self._due:
            self._future, self._due = None, time.monotonic() + _ANSWER_TIMEOUT
            if not self._steps:
                return
            self._future = self._steps.popleft()()

    def _request(
        self, name: str, request: Any, answered: Callable[[Any], None] | None = None
    ) -> None:
        """A service that nobody offers is passed over: not every run has a planner."""

        def step() -> Any:
            if not self._clients[name].service_is_ready():
                return None
            future = self._clients[name].call_async(request)
            if answered:
                future.add_done_callback(lambda _: answered(future.result().result))
            return future

        self._steps.append(step)
