"""The navigator driving the live vehicle as the nodes would, without ROS and without waiting."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

import numpy as np

from harness.yards import Problem
from ntrailer_ros.common.arrays import Array
from ntrailer_ros.planning.maps.collision import Obstacles
from ntrailer_ros.planning.navigator import Navigator
from ntrailer_ros.planning.planner import Planner
from ntrailer_ros.planning.status import Status
from ntrailer_ros.simulation.live import Command, LiveSimulator, Settings

PERIOD = 0.04  # s between states, and from a state to its command


class ClosedLoop:
    """Plans from the problem's start, and then puts the vehicle `offset` metres to its left."""

    def __init__(
        self, planner: Planner, problem: Problem, lag: float = 0.0, offset: float = 0.0
    ) -> None:
        self.statuses: list[Status] = []
        self.navigator = Navigator(planner, lambda: self.statuses.append(self.navigator.status))
        self.navigator.set_map(Obstacles(problem.grid))
        self.navigator.steer(problem.start, 0.0)
        self.navigator.set_goal(problem.goal)
        self._await_plan()
        start = problem.start.copy()
        start[:2] += -offset * math.sin(start[2]), offset * math.cos(start[2])
        self.vehicle = LiveSimulator(planner.model, start, Settings(steering_lag=lag))
        self._states = [start]

    def run(self, until: Callable[[], bool] = lambda: False) -> Array:
        """Drive until the goal's status is final. Returns every state so far."""
        self._await_plan()
        while self.navigator.status is Status.DRIVING and not until():
            signals = self.navigator.steer(np.array(self.vehicle.state), self.vehicle.time)
            self.vehicle.advance(PERIOD)
            self.vehicle.apply(Command(signals or self.navigator.halt()))
            self._states.append(np.array(self.vehicle.state))
            self._await_plan()
        return np.array(self._states)

    def _await_plan(self) -> None:
        while self.navigator.status is Status.PLANNING:
            time.sleep(0.01)
            self.navigator.poll()
