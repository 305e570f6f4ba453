"""Runs a list of nodes in this process, with a status line, where there is no `ros2` command."""

from __future__ import annotations

import math
import shutil
import sys
import time
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from rclpy.node import Node
from rclpy.parameter import Parameter

from ntrailer_ros.msg import HitchEstimate, RearwardAmplification, VehicleState
from ntrailer_ros.ros.node import wall_timer
from ntrailer_ros.ros.session import Session, ros_session
from ntrailer_ros.ros.starting.graph import NodeSpec
from ntrailer_ros.ros.topics.inbox import BEST_EFFORT, Inbox, Inlet


def add_nodes(session: Session, specs: Sequence[NodeSpec], namespace: str = "") -> None:
    for spec in specs:
        make = import_module(f"ntrailer_ros.nodes.{spec.executable}").NODE
        overrides = [Parameter(name, value=value) for name, value in spec.parameters.items()]
        session.add(make(namespace=namespace, parameter_overrides=overrides))


def run_in_process(
    specs: Sequence[NodeSpec], namespace: str, duration: float | None, ros_arguments: Sequence[str]
) -> None:
    """Until Ctrl-C, or for `duration` seconds of wall time."""
    with ros_session(["ntrailer", *ros_arguments]) as session:
        add_nodes(session, specs, namespace)
        status = session.add(_StatusLine(namespace, session.nodes[0].beside_robot))
        end = time.monotonic() + (duration or math.inf)
        session.spin(lambda: time.monotonic() >= end)
        status.show(last=True)


class _StatusLine(Node):  # type: ignore[misc]
    """Reads the real topics, so it shows what any other subscriber would get."""

    def __init__(self, namespace: str, beside_robot: bool) -> None:
        super().__init__("status_line", namespace=namespace, start_parameter_services=False)
        self._seen: dict[Any, Any] = {}
        self._start = time.monotonic()
        self._in_place = sys.stdout.isatty()
        self._awaited = "the robot's odometry" if beside_robot else "vehicle_state"
        second = (
            (HitchEstimate, "hitch_estimate") if beside_robot else (RearwardAmplification, "rwa")
        )
        # They are read when the line is shown, so that no message wakes the process for it.
        self._inbox = Inbox(self)
        for kind, topic in ((VehicleState, "vehicle_state"), second):
            Inlet(self._inbox, kind, topic, self._keep, 1, BEST_EFFORT).prompt = False
        wall_timer(self, 0.2 if self._in_place else 1.0, self.show)

    def _keep(self, message: Any, _: int) -> None:
        self._seen[type(message)] = message

    def show(self, last: bool = False) -> None:
        self._inbox.read()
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
            deviation, source = max(
                zip(estimate.standard_deviations, estimate.sources, strict=True)
            )
            text += f" ±{math.degrees(deviation):.1f}° ({source})"
            return text + " LOST" * any(estimate.lost)
        return text + (f"  RWA {rwa.peak[-1]:.2f}" if rwa and rwa.peak_valid else "  RWA -")
