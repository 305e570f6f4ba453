"""A robot with one laser, a rough localiser and no hitch sensor, over DDS in lockstep."""

import time

import pytest

from harness.stand_in.warehouse import HALLS, WarehouseRobot
from support.ros import LATCHED, stamp_of

# isort: split
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import OccupancyGrid

from harness.laser_robot import LaserDriver, write_files
from ntrailer_ros.geometry.grid import Grid
from ntrailer_ros.msg import HitchEstimate, PlanStatus
from ntrailer_ros.nodes.map_node import grid_message
from ntrailer_ros.ros.conversions import set_pose

HALL = HALLS["before the bay"]


class Warehouse:
    """Our two nodes beside the stand-in, whose localiser runs and has no pose yet."""

    def __init__(self, graph, folder):
        write_files(HALL, folder)
        common = {"vehicle_file": folder / "tug.yaml", "base_frame": "base_link"}
        graph.start("robot_node", use_sim_time=True, **common)
        graph.start("planner_node", use_sim_time=True, command="twist", time_limit=100.0, **common)
        self.graph, self.plant = graph, WarehouseRobot(HALL, "legs", "rough")
        self.driver = LaserDriver(graph.node, self.plant)
        self.driver.obey("kill localiser")
        self.statuses = graph.listen(PlanStatus, "plan_status", LATCHED)
        self.estimates = graph.listen(HitchEstimate, "hitch_estimate")
        self._goals = graph.publisher(PoseStamped, "goal_pose")
        maps = graph.publisher(OccupancyGrid, "map", LATCHED)
        maps.publish(grid_message(Grid(HALL.cells(), HALL.cell)))
        graph.wait(lambda: self.estimates and self.statuses, each=self.driver.step)
        self.run(until=lambda: list(self.estimates[-1].sources) == ["laser"])

    def send_goal(self):
        goal, count = PoseStamped(), len(self.statuses)
        goal.header.frame_id = "map"
        set_pose(goal.pose, HALL.goal)
        self._goals.publish(goal)
        self.graph.wait(lambda: len(self.statuses) > count)

    def finish(self):
        self.run(until=lambda: self.statuses[-1].status not in ("planning", "driving"))
        return self.statuses[-1]

    def run(self, until):
        while not until():
            assert self.plant.time < 600, self.statuses[-1].message
            self._step()

    def _step(self):
        """One tick, and then its command, for as long as that can be expected."""
        driver, answers, began = self.driver, len(self.driver.commands), time.monotonic()
        driver.step(0.1)
        self.graph.wait(lambda: stamp_of(self.estimates[-1]) >= driver.stamp)

        def is_answered():
            limit = 5.0 if self.statuses[-1].status == "driving" else 0.1
            return len(driver.commands) > answers or time.monotonic() > began + limit

        self.graph.wait(is_answered)


def test_it_needs_a_pose_stops_when_the_laser_dies_and_docks_by_the_walls(graph, tmp_path):
    site = Warehouse(graph, tmp_path)
    plant, driver = site.plant, site.driver
    site.send_goal()
    refusal = site.finish()
    assert (refusal.status, driver.commands) == ("lost", [])
    assert "The localiser has no pose yet" in refusal.message

    driver.obey("no kill localiser")
    localised = plant.time
    site.run(until=lambda: plant.time > localised + 1)
    site.send_goal()
    site.run(until=lambda: plant.speed < -0.25)
    driver.obey("kill laser")
    killed = plant.time
    site.run(until=lambda: not driver.commands[-1].linear.x)
    assert plant.time - killed == pytest.approx(0.6, abs=0.21)
    graph.wait(lambda: "The laser is stale" in site.statuses[-1].message)

    driver.obey("no kill laser")
    assert site.finish().status == "arrived"
    metres, degrees = plant.errors
    assert metres < 0.05
    assert degrees < 2
    assert plant.gap > 0.03
