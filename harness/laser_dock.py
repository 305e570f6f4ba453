"""The warehouse robot with the code of robot_node and planner_node, joined without ROS."""

import math
import time
from contextlib import suppress
from functools import cache

import numpy as np

from harness.closed_loop import Loop
from harness.stand_in.warehouse import HALLS, WarehouseRobot
from harness.yards import Problem
from ntrailer_ros import derive
from ntrailer_ros.common.errors import NtrailerError
from ntrailer_ros.control.input_monitor import InputHealth
from ntrailer_ros.control.settings import DrivingSettings
from ntrailer_ros.estimation.online import OnlineEstimator
from ntrailer_ros.geometry.grid import Grid
from ntrailer_ros.perception.laser import Laser
from ntrailer_ros.perception.scan import Scan
from ntrailer_ros.planning.planner import Planner, PlannerSettings
from ntrailer_ros.vehicle.building import vehicle_from_dict

PERIOD = 0.05  # s between states; every second one has a scan


@cache
def planner_for(hall):
    model = derive(vehicle_from_dict(HALLS[hall].vehicle()))
    return Planner(model, PlannerSettings(time_limit=200.0))


class LaserLoop(Loop):
    """It stands for two seconds, and then waits for `send_goal`. `spoil` may change the ranges."""

    def __init__(self, hall, kind="legs", localiser="exact", seed=0, **settings):
        planner, self.hall = planner_for(hall), HALLS[hall]
        self.plant = WarehouseRobot(self.hall, kind, localiser, seed)
        start = planner.model.initial_state(*self.plant.implied.poses[0])
        problem = Problem("dock", Grid(self.hall.cells(), self.hall.cell), start, None)
        super().__init__(planner, problem, DrivingSettings("twist", **settings))
        self.estimator, self._laser = OnlineEstimator(planner.model, self.hall.rig.base), Laser()
        self.spoil, self.scan_times = lambda ranges: ranges, []
        self.run_for(2.0)

    def send_goal(self, goal=None):
        self.navigator.set_goal(np.array(goal or self.hall.goal))
        return self

    def run_for(self, seconds):
        for _ in range(round(seconds / PERIOD)):
            self.step()
            self._await_plan()

    def step(self):
        plant, estimator, hitches = self.plant, self.estimator, self.estimator.hitches
        plant.step(PERIOD)
        while self.commands:
            speed, _, yaw_rate = self.commands.pop(0).twist
            plant.command_twist(speed, yaw_rate)
        estimator.move(plant.time, plant.odom_T_base)
        sources = hitches.sources(0.5)
        self.health = InputHealth(
            costmap_age=0.0,
            hitch_age=0.0,
            hitch_deviations=hitches.deviations,
            hitches_measured=[source != "model" for source in sources],
            position_deviation=plant.stated[0],
            yaw_deviation=plant.stated[1],
            lengths=hitches.lengths,
            length_deviations=hitches.length_deviations,
            is_laser_measured=sources == ["laser"],
            map_T_odom=plant.map_T_odom,
        )
        self.navigator.steer(np.array(estimator.state), plant.time, self.health)
        if plant.time - plant.swept > 1.5 * PERIOD:
            with suppress(NtrailerError):  # the nodes drop such a scan
                self._scan()

    def _scan(self):
        scan, mounting = Scan(self.plant.swept, **self.plant.scan()), self.hall.scanner.matrix
        scan = scan._replace(ranges=self.spoil(scan.ranges))
        start = time.thread_time()
        seen = self._laser.read(scan, mounting, True, self.estimator)
        self.estimator.measure(seen.time, seen.signals)
        scan.ranges[seen.own] = math.nan
        self.navigator.observer.add_scan("scan", scan, mounting)
        self.scan_times.append(time.thread_time() - start)
