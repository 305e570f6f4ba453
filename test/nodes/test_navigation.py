"""Nav2's clients and a robot that shares no code with us, over DDS."""

import math
import os
import signal
from dataclasses import replace

import numpy as np
import pytest

from support.ros import LATCHED, Graph

pytest.importorskip("nav2_msgs")

from action_msgs.msg import GoalStatus
from geometry_msgs.msg import PoseWithCovarianceStamped
from lifecycle_msgs.srv import GetState
from nav2_msgs.action import ComputePathToPose, FollowPath
from nav2_msgs.srv import ClearEntireCostmap
from nav_msgs.msg import OccupancyGrid, Path
from std_srvs.srv import Trigger

from harness.docks import dock
from harness.stand_in.plant import TUG, then
from harness.yards import goal_errors, state_faults
from ntrailer_ros.geometry.grid import OCCUPIED, Grid
from ntrailer_ros.geometry.se2 import compose, invert
from ntrailer_ros.msg import VehicleState
from ntrailer_ros.nodes.map_node import grid_message
from support.nav2 import Site, pose_stamped
from support.vehicles import model_of

SUCCEEDED, CANCELED, ABORTED = (
    GoalStatus.STATUS_SUCCEEDED,
    GoalStatus.STATUS_CANCELED,
    GoalStatus.STATUS_ABORTED,
)


def path_of(poses, frame="map"):
    path = Path(poses=[pose_stamped(pose, frame) for pose in poses])
    path.header.frame_id = frame
    return path


def assert_aborted(call, kind, code, words):
    assert call.status == ABORTED
    if os.environ.get("ROS_DISTRO") != "humble":  # whose results have neither field
        assert call.result.error_code == getattr(kind.Result, code)
        assert words in call.result.error_msg


def reversing(site):
    """A new goal, once the cart is on its way into the bay."""
    call = site.navigate()
    site.run(until=lambda: site.plant.speed < -0.05 or call.done())
    site.run_for(0.5)
    assert site.plant.speed < -0.02
    return call


def stands_clear(site):
    site.run_for(1.5)
    untouched = state_faults(site.model, site.problem, np.array(site.states)) == ["goal"]
    return abs(site.plant.speed) < 1e-3 and untouched


@pytest.mark.parametrize(
    ("vehicle", "command", "metres"), [("trailer_robot", "twist", 0.05), ("semi", "ackermann", 0.2)]
)
def test_an_action_client_docks_the_robot(vehicle, command, metres):
    with Graph() as graph:
        site = Site(graph, vehicle, command)
        assert not site.driver.commands
        call = site.finish(site.navigate())
    assert call.status == SUCCEEDED
    assert state_faults(site.model, site.problem, np.array(site.states)) == []  # within 2 degrees
    assert goal_errors(site.model, site.problem, site.states[-1])[0] < metres
    left = [each.distance_remaining for each in call.feedback]
    assert left[-1] < 0.05 * max(left)
    place = call.feedback[-1].current_pose.pose.position
    assert math.dist((place.x, place.y), site.problem.goal[:2]) < 2 * metres
    assert call.feedback[-1].navigation_time.sec > 5
    assert max(each.estimated_time_remaining.sec for each in call.feedback) > 5


def test_without_a_tree_a_path_is_driven_for_a_client_that_sends_it_and_exits():
    with Graph() as graph:
        site = Site(graph, "trailer_robot", "twist")
        x, y, _ = site.problem.start[:3]
        path = path_of([(x + ahead, y, 0.0) for ahead in np.linspace(0, 0.5, 11)])
        site.clients[FollowPath].send_goal_async(FollowPath.Goal(path=path))
        site.run(until=lambda: site.plant.speed > 0.03)
        site.clients.pop(FollowPath).destroy()
        graph.spin(2.5)
        site.run(until=lambda: site.status != "driving")
        assert site.status == "arrived"


def test_an_uncalibrated_robot_arrives_after_a_straight_first_drive():
    with Graph() as graph:
        site = Site(graph, "trailer_robot", "twist", robot={"vehicle_file": "trailer_robot"})
        x, y, _ = site.problem.start[:3]
        assert site.finish(site.navigate((x + 0.4, y, 0.0))).status == SUCCEEDED


def test_losing_an_input_or_the_planner_in_reverse_stops_the_robot():
    """This robot would go on for ever with its last command."""
    with Graph() as graph:
        site = Site(graph, "trailer_robot", "twist", {"timeout": math.inf}, input_patience=0.5)
        for sensors, words in (
            ({"odom", "tf"}, "odometry is stale"),
            ({"hitch"}, "'trailer' is stale"),
            ({"map"}, "localisation is stale"),
        ):
            call = reversing(site)
            site.driver.sensors -= sensors
            assert_aborted(site.finish(call), FollowPath, "TF_ERROR", words)
            assert stands_clear(site)
            assert site.status == "lost"
            assert words in site.statuses[-1].message
            site.driver.sensors |= sensors
            site.run_for(1.0)

        call = reversing(site)
        site.delay(0.5)
        assert_aborted(site.finish(call), FollowPath, "TF_ERROR", "s late")
        assert stands_clear(site)
        site.delay(0.0)
        site.run_for(1.0)

        call = reversing(site)
        site.planner.popen.send_signal(signal.SIGTERM)
        assert site.planner.finish() == 0
        graph.wait(call.done)
        assert_aborted(call, FollowPath, "NONE", "The planner is exiting.")
        assert stands_clear(site)


def test_paths_are_computed_followed_replaced_and_cancelled_for_an_offset_base():
    rig = replace(TUG, base=(0.06, 0.0, 0.0))
    with Graph() as graph:
        site = Site(graph, "trailer_robot", "twist", {"rig": rig}, {"base_pose": list(rig.base)})

        def base():
            return then(site.plant.true.poses[0], rig.base)

        def compute(goal, frame="map", **start):
            call = site.send(ComputePathToPose, goal=pose_stamped(goal, frame), **start)
            graph.wait(call.done)
            return call

        def from_(pose):
            return {"start": pose_stamped(pose), "use_start": True}

        for call, code, words in (
            (compute((1, 0.3, 0)), "GOAL_OCCUPIED", "overlaps an obstacle"),
            (compute((9, 2, 0)), "GOAL_OUTSIDE_MAP", "not wholly on the map"),
            (compute((1, 2, 0), **from_((1, 0.3, 0))), "START_OCCUPIED", "overlaps an obstacle"),
            (compute((1, 2, 0), **from_((-3, 2, 0))), "START_OUTSIDE_MAP", "not wholly"),
            (compute((1, 2, 0), "moon"), "TF_ERROR", "TF does not connect"),
            (compute((math.nan, 2, 0)), "UNKNOWN", "NaN"),
        ):
            assert_aborted(call, ComputePathToPose, code, words)
        ahead = compose(base(), [(x, 0, 0) for x in np.linspace(0, 2, 41)])
        elsewhere = compute((1.5, 2.5, 0), **from_((1.5, 2.5, 0))).result.path
        for path, code, words in (
            (elsewhere, "INVALID_PATH", "no closer to the tractor"),
            (path_of(ahead), "INVALID_PATH", "'robot' leaves the map"),
            (path_of([]), "INVALID_PATH", "0 poses"),
            (path_of(ahead, "moon"), "TF_ERROR", "TF does not connect"),
        ):
            assert_aborted(site.finish(site.send(FollowPath, path=path)), FollowPath, code, words)
        assert not site.driver.commands

        # Anyone's path, in reverse and in the odometry's frame.
        back = compose(base(), [(x, 0, 0) for x in np.linspace(0, -0.4, 9)])
        path = path_of(compose(invert(site.plant.map_T_odom), back), "odom")
        call = site.finish(site.send(FollowPath, path=path))
        assert call.status == SUCCEEDED
        assert math.dist(base()[:2], back[-1, :2]) < 0.02
        assert max(each.speed for each in call.feedback) > 0.05

        # As a behaviour tree does it: compute again while driving, and replace the path.
        goal = (2.4, 1.45, 0.0)
        path = compute(goal).result.path
        first = path.poses[0].pose.position
        assert math.dist((first.x, first.y), base()[:2]) < 0.01
        old = site.send(FollowPath, path=path)
        site.run(until=lambda: site.plant.speed > 0.1)
        site.statuses.clear()
        new = site.finish(site.send(FollowPath, path=compute(goal).result.path))
        assert (old.status, new.status) == (ABORTED, SUCCEEDED)
        assert {each.status for each in site.statuses} - {"arrived"} == {"driving"}
        assert math.dist(site.plant.true.poses[1][:2], goal[:2]) < 0.02

        old = site.navigate((1.0, 1.45, 0))
        site.run(until=lambda: site.plant.speed < -0.05)
        new = site.navigate((3.2, 1.45, 0))
        site.run(until=lambda: site.plant.speed > 0.05)
        new.handle.cancel_goal_async()
        site.finish(new)
        assert (old.status, new.status) == (ABORTED, CANCELED)
        assert stands_clear(site)
        assert site.status == "cancelled"


def test_it_waits_for_an_obstacle_follows_hitching_and_may_be_killed_outright():
    updates = pytest.importorskip("map_msgs.msg")
    with Graph() as graph:
        site = Site(graph, "trailer_robot", "twist_stamped", obstacle_patience=100.0)
        window = compose(invert(site.plant.map_T_odom), (3.3, 1.25, 0.0))
        costmap = grid_message(Grid(np.full((4, 4), OCCUPIED, np.int8), 0.05, tuple(window)))
        costmap.header.frame_id = "odom"
        graph.publisher(OccupancyGrid, "local_costmap/costmap", LATCHED, 2).publish(costmap)
        updater = graph.publisher(updates.OccupancyGridUpdate, "local_costmap/costmap_updates")
        call = site.navigate((3.2, 1.35, 0))
        site.run(until=lambda: site.statuses[-1].message.startswith("Waiting. An obstacle"))
        assert site.plant.true.poses[0][0] + 0.15 < 3.1
        updater.publish(updates.OccupancyGridUpdate(width=4, height=4, data=[0] * 16))
        site.run(until=lambda: site.plant.speed > 0.1)

        assert graph.couple(1).success
        assert_aborted(site.finish(call), FollowPath, "NONE", "hitched or unhitched")
        site.run_for(1.0)
        assert site.finish(site.navigate((3.2, 1.35, 0))).status == SUCCEEDED
        assert math.dist(site.plant.true.poses[0][:2], (3.2, 1.35)) < 0.02  # the tractor's goal now

        assert graph.couple(2).success
        site.run_for(1.0)
        reversing(site)
        site.planner.popen.kill()
        assert stands_clear(site)  # by the robot's own time-out
    assert site.driver.commands[-1].header.frame_id == "base_link"


def test_it_offers_what_clients_wait_for_and_makes_way_for_nav2():
    model = model_of("trailer_robot")
    state = VehicleState(state_names=model.state_names, state=[2.5, 1, 0, 0], control=[0.0, 0.0])
    with Graph() as graph:
        graph.start("planner_node", vehicle_file="trailer_robot")
        poses = graph.listen(PoseWithCovarianceStamped, "amcl_pose", LATCHED)

        def is_active(node):
            return graph.call(GetState, f"{node}/get_state").current_state.label == "active"

        assert not is_active("bt_navigator")
        graph.publisher(OccupancyGrid, "map", LATCHED).publish(grid_message(dock(model).grid))
        states = graph.publisher(VehicleState, "vehicle_state")
        graph.wait(lambda: states.publish(state) or is_active("bt_navigator"))
        assert is_active("amcl")
        assert graph.wait(lambda: poses)[0].pose.pose.position.x == 2.5
        assert graph.call(Trigger, "lifecycle_manager_navigation/is_active").success
        for part in ("global", "local"):
            graph.call(ClearEntireCostmap, f"{part}_costmap/clear_entirely_{part}_costmap")

        def serves(action):
            return graph.node.count_publishers(f"{action}/_action/status")

        graph.wait(lambda: serves("navigate_to_pose") and serves("follow_path"))
        real = type(graph.node)("bt_navigator", context=graph.node.context)
        graph.wait(lambda: not serves("navigate_to_pose"))
        assert serves("follow_path")
        real.destroy_node()
        graph.wait(lambda: serves("navigate_to_pose"))
