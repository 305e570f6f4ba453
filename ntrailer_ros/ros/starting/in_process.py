"""Runs a list of nodes from this process, with a status line, where there is no `ros2` command."""

import math
import shutil
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rclpy.node import Node

from ntrailer_ros.common.errors import NtrailerError
from ntrailer_ros.msg import HitchEstimate, RearwardAmplification, VehicleState
from ntrailer_ros.ros.node import wall_timer
from ntrailer_ros.ros.ordered_reader import BEST_EFFORT, AdaptiveSubscription, OrderedReader
from ntrailer_ros.ros.session import Session, ros_session
from ntrailer_ros.ros.starting.child import ChildProcess
from ntrailer_ros.ros.starting.graph import NodeSpec
from ntrailer_ros.ros.starting.loading import add_nodes

Rebuild = Callable[[str, str], Sequence[NodeSpec]]  # from a preset (or "") and a scenario
_PROMPT = ("robot_node", "trailer_steering_node")  # they must not wait for a search or a path check


def run_in_process(
    specs: Sequence[NodeSpec],
    namespace: str,
    duration: float | None,
    ros_arguments: Sequence[str],
    page: NodeSpec | None = None,
    rebuild: Rebuild | None = None,
) -> None:
    """Run the nodes until Ctrl-C, or for `duration` seconds of wall time.

    The `page` gets a process of its own, so that drawing it never holds up the others. Beside a
    robot so does the planner, and so do the monitors. With `rebuild`, the page can replace the
    nodes by those of another vehicle or scenario.
    """
    groups = [[page]] if page else []
    if specs[0].executable == "robot_node":
        planners = [spec for spec in specs if spec.executable == "planner_node"]
        prompt = [spec for spec in specs if spec.executable in _PROMPT]
        groups += [[spec for spec in specs if spec not in planners + prompt], planners]
        specs = prompt
    with ros_session(["ntrailer", *ros_arguments]) as session, ExitStack() as stack:
        children = [
            stack.enter_context(ChildProcess(group, namespace, ros_arguments))
            for group in filter(None, groups)
        ]
        add_nodes(session, specs, namespace)
        status = session.add(_StatusLine(namespace, session.nodes[0].beside_robot))
        if rebuild:
            session.add(_VehicleSwitcher(session, specs, namespace, rebuild))
        for child in children:
            child.wait_until_up(lambda: session.stopped)
        end = time.monotonic() + (duration or math.inf)
        session.spin(lambda: time.monotonic() >= end)
        status.show(last=True)


class _VehicleSwitcher(Node):  # type: ignore[misc]
    """Replaces the vehicle's nodes whenever its parameters `vehicle` and `scenario` are set."""

    def __init__(
        self, session: Session, specs: Sequence[NodeSpec], namespace: str, rebuild: Rebuild
    ) -> None:
        super().__init__("simulation", namespace=namespace)
        self._session, self._specs, self._rebuild = session, specs, rebuild
        for name in ("vehicle", "scenario"):
            self.declare_parameter(name, "", ignore_override=True)
        self.add_on_set_parameters_callback(self._on_set)

    def _on_set(self, parameters: Sequence[Any]) -> Any:
        before = self.get_parameters(["vehicle", "scenario"])
        values = {each.name: each.value for each in (*before, *parameters)}
        try:
            self._replace(self._rebuild(str(values["vehicle"]), str(values["scenario"]) or "none"))
        except NtrailerError as error:
            self._replace(self._specs)
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    def _replace(self, specs: Sequence[NodeSpec]) -> None:
        self._session.remove_vehicle_nodes()
        add_nodes(self._session, specs, self.get_namespace())
        self._specs = specs


class _StatusLine(Node):  # type: ignore[misc]
    """Prints the state in one line. It reads the topics, as any other subscriber would."""

    def __init__(self, namespace: str, beside_robot: bool) -> None:
        super().__init__("status_line", namespace=namespace, start_parameter_services=False)
        self._seen: dict[Any, Any] = {}
        self._start = time.monotonic()
        self._in_place = sys.stdout.isatty()
        self._awaited = "the robot's odometry" if beside_robot else "vehicle_state"
        more = {"hitch_estimate": HitchEstimate} if beside_robot else {"rwa": RearwardAmplification}
        # They are read when the line is shown, so that no message wakes the process for it.
        self._reader = OrderedReader(self)
        for topic, kind in {"vehicle_state": VehicleState, **more}.items():
            latest = AdaptiveSubscription(self._reader, kind, topic, self._keep, 1, BEST_EFFORT)
            latest.prompt = False
        wall_timer(self, 0.2 if self._in_place else 1.0, self.show)

    def _keep(self, message: Any, _: int) -> None:
        self._seen[type(message)] = message

    def show(self, last: bool = False) -> None:
        self._reader.read()
        text = f"{time.monotonic() - self._start:5.1f} s  {self._describe()}"
        if self._in_place:
            text = "\x1b[K" + text[: shutil.get_terminal_size().columns - 1]
        print(text, end="\r" if self._in_place and not last else "\n", flush=True)

    def _describe(self) -> str:
        state, rwa = self._seen.get(VehicleState), self._seen.get(RearwardAmplification)
        if state is None:
            return f"waiting for {self._awaited} (with use_sim_time, for /clock)"
        x, y, yaw = state.state[:3]
        text = f"{state.control[0]:4.1f} m/s  x {x:6.1f}  y {y:6.1f}  yaw {math.degrees(yaw):4.0f}°"
        if not state.articulations:
            return text
        text += f"  hitch {math.degrees(max(state.articulations, key=abs)):4.0f}°"
        if (estimate := self._seen.get(HitchEstimate)) and estimate.sources:
            hitches = zip(estimate.standard_deviations, estimate.sources, strict=True)
            deviation, source = max(hitches)
            text += f" ±{math.degrees(deviation):.1f}° ({source})"
            return f"{text} LOST" if any(estimate.lost) else text
        return text + (f"  RWA {rwa.peak[-1]:.2f}" if rwa and rwa.peak_valid else "  RWA -")
