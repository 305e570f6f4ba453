"""Taking a live vehicle to a goal: plan in the background, follow, and plan again if need be."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from threading import Event

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError
from ntrailer_ros.planning.control.route_follower import Command, RouteFollower
from ntrailer_ros.planning.maps.collision import Obstacles
from ntrailer_ros.planning.path_model import PathModel
from ntrailer_ros.planning.planner import Plan, Planner
from ntrailer_ros.planning.status import Status, Stop
from ntrailer_ros.simulation.drive import correction, signals_of

MAX_REPLANS = 3
_LOOK_AHEAD = 0.25  # s
_PATIENCE = 10.0  # s without headway, beyond the time from lock to lock


class Navigator:
    """States and goals are in the map's frame. Call `poll` often, and `steer` with each state.

    `report` is called whenever the status changes. All calls come from one thread.
    """

    def __init__(self, planner: Planner, report: Callable[[], None]) -> None:
        self._planner, self._report = planner, report
        self.status, self.reason = Status.IDLE, "Waiting for a goal."
        self.plan: Plan | None = None
        self._worker = ThreadPoolExecutor(1, "planner")
        self._search: Future[Plan] | None = None
        self._abandon = Event()
        self._follower: RouteFollower | None = None
        self._obstacles: Obstacles | None = None
        self._searched: Obstacles | None = None
        self._state: Array | None = None
        self.goal = np.zeros(3)
        self._asked = self._time = self._period = 0.0
        self._replans = 0
        self._headway: tuple[float, float] | None = None  # when, and the distance left then
        self._last = Command(0.0, 0.0)

    @property
    def remaining(self) -> float:
        return max(self._follower.remaining, 0.0) if self._follower else 0.0

    def set_map(self, obstacles: Obstacles) -> None:
        self._obstacles = obstacles
        self._check_route()

    def set_goal(self, goal: Array) -> None:
        """Replaces any earlier goal."""
        self.goal, self._replans = goal, 0
        self._replan("Planning.")

    def stop(self, status: Status, reason: str) -> None:
        """Give up the goal."""
        self._abandon.set()
        self._search = self._follower = None
        if status is not Status.ARRIVED:
            self.plan = None
        self._announce(status, reason)

    def close(self) -> None:
        self._abandon.set()
        self._worker.shutdown()

    def poll(self) -> None:
        """Start the search once there is a map and a state, and take its result."""
        if self.status is not Status.PLANNING:
            return
        if self._search is None:
            self._start_search()
        elif not self._search.done():
            # On a huge map, one step of the search can outlast the limit.
            if time.monotonic() > self._asked + 0.97 * self._planner.settings.time_limit:
                self.stop(Status.TIMED_OUT, str(self._planner.out_of_time()))
        else:
            try:
                self.plan = plan = self._search.result()
            except (Stop, NtrailerError) as error:
                self.stop(getattr(error, "status", Status.INVALID), str(error))
                return
            self._follower = RouteFollower(plan.path_model, plan.route, self._planner.speed)
            self._headway = None
            self._announce(Status.DRIVING, f"Driving {plan.describe()}.")
            if self._obstacles is not self._searched:
                self._check_route()

    def steer(self, state: Array, now: float) -> dict[str, float] | None:
        """The drive's signals for a state at a time in seconds, or None while it is not driving."""
        if 0 < now - self._time < 1.0:
            self._period = now - self._time
        self._state, self._time = state, now
        if not (self._follower and self.plan):
            return None
        path_model = self.plan.path_model
        try:
            self._last = self._follower.command(state, self._period)
            self._guard(path_model, state, self._last)
            if self._follower.finished:
                self._finish(self.plan, state)
        except Stop as stop:
            self._interrupt(stop)
        return self._signals(path_model, self._last) if self._follower else None

    def halt(self) -> dict[str, float]:
        """The signals that stop the vehicle, and leave its steering alone."""
        vehicle = self._planner.model.vehicle
        return self._as_read(
            {"speed": 0.0} | ({"yaw_rate": 0.0} if vehicle.is_differential else {})
        )

    def _signals(self, path_model: PathModel, command: Command) -> dict[str, float]:
        if path_model.model.vehicle.is_differential:
            yaw_rate = float(path_model.controls(*command, 0.0)[1])
            return self._as_read({"speed": command.speed, "yaw_rate": yaw_rate})
        return self._as_read({"speed": command.speed, "steering_angle": command.angle})

    def _as_read(self, wanted: dict[str, float]) -> dict[str, float]:
        """Undo the calibration, which the vehicle applies to a drive."""
        vehicle = self._planner.model.vehicle
        known = signals_of(vehicle)
        corrections = {name: correction(vehicle, known[name]) for name in wanted}
        return {
            name: (wanted[name] - offset) / gain for name, (gain, offset) in corrections.items()
        }

    def _start_search(self) -> None:
        if self._obstacles is not None and self._state is not None:
            self._abandon, self._searched = Event(), self._obstacles
            problem = self._obstacles, self._state, self.goal
            self._search = self._worker.submit(
                self._planner.plan, *problem, self._abandon.is_set, self._asked
            )
        elif time.monotonic() > self._asked + 0.9 * self._planner.settings.time_limit:
            missing = "map" if self._obstacles is None else "vehicle_state"
            self.stop(Status.INVALID, f"Nothing has arrived on '{missing}'. Start its publisher.")

    def _replan(self, reason: str) -> None:
        self._asked = time.monotonic()
        self.stop(Status.PLANNING, reason)

    def _interrupt(self, stop: Stop) -> None:
        if stop.status in (Status.OFF_COURSE, Status.OBSTACLE) and self._replans < MAX_REPLANS:
            self._replans += 1
            self._replan(f"{stop} Planning again.")
        else:
            self.stop(stop.status, str(stop))

    def _announce(self, status: Status, reason: str) -> None:
        self.status, self.reason = status, reason
        self._report()

    def _check_route(self) -> None:
        if self._follower and self.plan and self._obstacles:
            states = self.plan.path_model.states(self._follower.ahead())
            if self._obstacles.first_contact(self._planner.model, states):
                self._interrupt(Stop(Status.OBSTACLE, "The new map blocks the plan."))

    def _guard(self, path_model: PathModel, state: Array, command: Command) -> None:
        """Raise `Stop` if the vehicle is about to touch something, or does not get on."""
        if command.speed and self._obstacles:
            travel = command.speed * max(_LOOK_AHEAD, 2 * self._period)
            soon = path_model.move(path_model.postures(state), travel, np.array(command.angle))
            clearance = self._planner.clearance
            now, then = self._obstacles.gaps(
                path_model.model, np.stack([state, path_model.states(soon)]), clearance
            )
            for unit in np.flatnonzero(
                (then < 0.2 * clearance) & (then < now - 1e-3 * abs(travel))
            ):
                name = path_model.model.vehicle.unit_names[unit]
                raise Stop(Status.OBSTACLE, f"Stopped before '{name}' touches an obstacle.")
        if self._headway is None or self.remaining < self._headway[1] - 0.001 * path_model.width:
            self._headway = self._time, self.remaining
        elif (
            self._time - self._headway[0]
            > _PATIENCE + 2 * path_model.max_angle / path_model.max_rate
        ):
            raise Stop(
                Status.STALLED,
                "The vehicle does not move, or does not steer. Check that it reads 'drive', and "
                "that nothing else commands it.",
            )

    def _finish(self, plan: Plan, state: Array) -> None:
        distance, angle = self._planner.errors(state, plan.goal)
        errors = f"{distance:.3f} m and {math.degrees(angle):.2f} degrees from the goal."
        if not self._planner.has_arrived(state, plan.goal):
            raise Stop(Status.OFF_COURSE, f"Ended {errors}")
        self.stop(Status.ARRIVED, f"Arrived {errors}")
