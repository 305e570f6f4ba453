"""From the odometry, a localiser and the scans to the state on the map and the obstacles."""

import math
from collections import deque

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError
from ntrailer_ros.control.config import CONFIG
from ntrailer_ros.control.input_monitor import InputHealth
from ntrailer_ros.control.obstacle_layer import ObstacleLayer
from ntrailer_ros.geometry.se2 import invert, transform_states
from ntrailer_ros.perception.localisation import Localisation
from ntrailer_ros.perception.localisation_config import CONFIG as LOCALISATION
from ntrailer_ros.perception.obstacle_memory import Sweep
from ntrailer_ros.perception.scan import Returns, Scan
from ntrailer_ros.perception.scan_matcher import Cloud, placed


class StateObserver:
    """Places each state on the map, and gives each scan to the localisation and the obstacles.

    A state that `is_exact`, as our simulator's, is not matched to the walls.
    """

    def __init__(self, obstacles: ObstacleLayer, is_exact: bool) -> None:
        self._obstacles, self._is_exact, self.localisation = obstacles, is_exact, Localisation()
        self._history: deque[tuple[float, ...]] = deque(maxlen=200)  # time, x, y and yaw
        self._lasers: dict[str, tuple[float, int]] = {}  # the last good scan's time and returns

    def restart(self) -> None:
        """The odometry has jumped, so what was kept in its frame is no longer where it was."""
        self._history.clear()
        self._obstacles.forget()
        self.localisation.restart()

    def observe(
        self, state: Array, now: float, health: InputHealth, period: float
    ) -> tuple[Array, InputHealth]:
        """A state in the map's frame, and its health with what the lasers add.

        Corrections are blended in for `period` seconds, and at once if that is infinite.
        """
        localisation, obstacles, pose = self.localisation, self._obstacles, state[:3]
        if self._history and now < self._history[-1][0]:  # the clock was set back
            self._lasers = {name: (now, count) for name, (_, count) in self._lasers.items()}
            self.restart()
        self._history.append((now, *pose.tolist()))
        stated = health.position_deviation, health.yaw_deviation
        localisation.report(np.asarray(health.map_T_odom, float), stated, pose)
        localisation.blend(pose, now, period)
        obstacles.add_own_state(state, now, localisation.map_T_odom)
        health = health._replace(
            scan_age=max((now - time for time, _ in self._lasers.values()), default=0.0),
            is_contradicted=localisation.is_contradicted,
            correction_left=(math.hypot(*localisation.lag[:2]), abs(localisation.lag[2])),
        )
        if (covariance := localisation.covariance) is not None and math.isfinite(sum(stated)):
            (least, most), axes = np.linalg.eigh(covariance[:2, :2])
            health = health._replace(
                position_deviation=math.sqrt(least),
                weak_axis=tuple(axes[:, 1] * math.sqrt(most - least)),
                yaw_deviation=math.sqrt(covariance[2, 2]),
            )
        elif localisation.has_searched and not any(stated):
            place, yaw = LOCALISATION.unstated  # the laser sees things, and they are not the map
            health = health._replace(position_deviation=place, yaw_deviation=yaw)
        units = len(obstacles.model.vehicle.units)
        return transform_states(localisation.map_T_odom, state, units), health

    def add_scan(self, laser: str, scan: Scan, tractor_T_laser: Array) -> None:
        """Take a scan without the vehicle's own returns, after the state of about its time.

        Raises `NtrailerError` if it is of no use. A laser that sends only such counts as silent.
        """
        last_time, last_count = self._lasers.get(laser, (-math.inf, 0))
        if not self._history or self._history[-1][0] - last_time < CONFIG.scan_period:
            return
        returns, (now, *pose) = Returns.of(scan, tractor_T_laser), self._history[-1]
        count = int((scan.ranges[returns.beams] > LOCALISATION.cover_range).sum())
        if count < LOCALISATION.min_returns * last_count:
            raise NtrailerError("Nearly all of its returns have gone at once. Is it covered?")
        self._lasers[laser] = now, count
        sweep = Sweep(scan, returns, tractor_T_laser, self._poses_during(scan))
        localisation, odometry, walls = self.localisation, np.array(pose), self._obstacles.walls
        if walls and localisation.is_due(now):
            if not self._is_exact:
                localisation.correct(walls, _cloud(sweep, odometry), odometry, now)
            self._obstacles.prune(localisation.best_map_T_odom)
        self._obstacles.add_sweep(laser, sweep, localisation.best_map_T_odom)

    def _poses_during(self, scan: Scan) -> Array:
        """The tractor's at a scan's start and end. A scan by another clock is taken as new."""
        now, duration = self._history[-1][0], scan.time_increment * len(scan.ranges)
        is_on_time = -CONFIG.max_scan_lead < now - scan.time < CONFIG.max_scan_delay
        start = scan.time if is_on_time else now - duration
        rows = []
        for row in reversed(self._history):
            rows.append(row)
            if row[0] < min(start, now - CONFIG.twist_time):
                break
        history = np.array(rows[::-1])
        history[:, 3] = np.unwrap(history[:, 3])
        rates = (history[-1] - history[0]) / max(now - history[0, 0], CONFIG.twist_time)
        times, *columns = np.vstack([history, history[-1] + rates]).T  # a second on, at that twist
        return np.column_stack([np.interp([start, start + duration], times, c) for c in columns])


def _cloud(sweep: Sweep, odometry: Array) -> Cloud:
    """Some of a sweep's returns, as the tractor at `odometry` has them."""
    points = sweep.points[~sweep.returns.mixed]
    points = np.append(points[:: 1 + len(points) // LOCALISATION.max_points], sweep.laser)
    points = placed(points, invert(odometry))
    return Cloud(points[:-1], points[-1])
