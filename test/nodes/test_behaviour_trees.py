"""The planner under a behaviour tree. The probe makes the calls that bt_navigator would."""

import math

import numpy as np
import pytest

from support.ros import LATCHED, Graph

pytest.importorskip("nav2_msgs")

from action_msgs.msg import GoalStatus, GoalStatusArray
from geometry_msgs.msg import PoseStamped
from nav2_msgs.action import ComputePathThroughPoses, ComputePathToPose, FollowPath
from nav_msgs.msg import OccupancyGrid
from rclpy.action import ActionClient
from std_msgs.msg import Header
from std_srvs.srv import Trigger

from ntrailer_ros.geometry.grid import OCCUPIED, Grid
from ntrailer_ros.nodes.map_node import grid_message
from ntrailer_ros.ros.topics.path_messages import path_message
from support.nav2 import Site, listed, pose_stamped

NEAR, FAR = (2.3, 1.35, 0.0), (3.2, 1.35, 0.0)


@pytest.fixture(scope="module")
def site():
    with Graph() as graph:
        site = Site(
            graph, "trailer_robot", "twist", nav2_nodes="[bt_navigator]", obstacle_patience=2.0
        )
        site.tree = graph.publisher(GoalStatusArray, "navigate_to_pose/_action/status", LATCHED)
        yield site


def compute(site, goal):
    call = site.send(ComputePathToPose, goal=pose_stamped(goal))
    site.graph.wait(call.done)
    return call.result.path


def set_tree(site, status):
    site.tree.publish(GoalStatusArray(status_list=[GoalStatus(status=status)]))
    site.graph.spin(0.2)


def following(site, goal):
    set_tree(site, GoalStatus.STATUS_EXECUTING)
    call = site.send(FollowPath, path=compute(site, goal))
    site.run(until=lambda: abs(site.plant.speed) > 0.03)
    return call


def assert_stops(site, words):
    site.graph.wait(lambda: site.status == "cancelled" and words in site.statuses[-1].message)
    site.run_for(2.0)
    assert abs(site.plant.speed) < 1e-3


def test_a_pose_that_was_never_filled_in_is_refused(site):
    set_tree(site, GoalStatus.STATUS_EXECUTING)
    through = listed(ComputePathThroughPoses, "goals", [(0, 0, 0), FAR], frame="")
    for kind, fields in (
        (ComputePathToPose, {}),
        (ComputePathToPose, {"goal": pose_stamped(FAR), "start": PoseStamped(), "use_start": True}),
        (ComputePathThroughPoses, through),
    ):
        site.statuses.clear()
        call = site.send(kind, **fields)
        site.graph.wait(lambda call=call: call.done() and site.status == "invalid")
        assert call.status == GoalStatus.STATUS_ABORTED
        assert "never filled in" in site.statuses[-1].message


def test_a_path_whose_client_timed_out_is_never_driven(site):
    path, before = compute(site, FAR), len(site.driver.commands)
    assert len(path.poses) < 60
    site.clients[FollowPath].send_goal_async(FollowPath.Goal(path=path))
    site.run_for(0.5)
    assert_stops(site, "never asked for the result")
    assert len(site.driver.commands) == before


def test_a_client_that_times_out_on_its_next_path_stops_the_last_one(site):
    call = following(site, FAR)
    site.clients[FollowPath].send_goal_async(FollowPath.Goal(path=compute(site, FAR)))
    assert_stops(site, "never asked for the result")
    assert call.status == GoalStatus.STATUS_ABORTED


def test_the_vehicle_stops_when_the_tree_ends_without_cancelling(site):
    call = following(site, FAR)
    set_tree(site, GoalStatus.STATUS_ABORTED)
    assert_stops(site, "tree that sent the path has ended")
    assert call.status == GoalStatus.STATUS_ABORTED


def test_a_tree_that_plans_every_second_waits_for_a_person_in_the_goal(site):
    costmaps = site.graph.publisher(OccupancyGrid, "local_costmap/costmap", LATCHED, 2)

    def show(cost):
        costmaps.publish(grid_message(Grid(np.full((3, 3), cost, np.int8), 0.05, (3.6, 1.28, 0))))
        site.graph.spin(0.3)

    show(OCCUPIED)
    following(site, FAR)
    site.run(until=lambda: site.statuses[-1].message.startswith("Waiting. An obstacle"))
    call = site.send(FollowPath, path=compute(site, FAR))
    site.run_for(1.0)
    assert not call.done()
    site.finish(call)  # the person stays for longer than `obstacle_patience`
    assert (call.status, site.status) == (GoalStatus.STATUS_ABORTED, "goal_blocked")
    assert getattr(call.result, "error_code", 104) == 104  # Humble's result has none

    call = site.send(FollowPath, path=compute(site, FAR))
    site.run(until=lambda: site.statuses[-1].message.startswith("Waiting. An obstacle"))
    show(0)
    assert site.finish(call).status == GoalStatus.STATUS_SUCCEEDED


def test_a_path_from_where_the_vehicle_no_longer_is_still_leads_to_its_goal(site):
    goal, between = (2.8, 1.35, 0.0), (3.0, 1.35, 0.0)
    path = compute(site, goal)
    assert site.finish(following(site, between)).status == GoalStatus.STATUS_SUCCEEDED
    assert site.finish(site.send(FollowPath, path=path)).status == GoalStatus.STATUS_SUCCEEDED
    assert math.dist(site.plant.true.poses[1][:2], goal[:2]) < 0.02


def test_the_rest_of_a_plan_does_not_revive_a_goal_that_was_stopped(site):
    following(site, NEAR)
    rest = compute(site, NEAR)
    assert site.graph.call(Trigger, "cancel_goal").success
    assert site.finish(site.send(FollowPath, path=rest)).status == GoalStatus.STATUS_ABORTED
    assert_stops(site, "cancelled")


def test_the_old_path_does_not_succeed_while_a_tree_plans_for_a_new_goal(site):
    old = following(site, NEAR)
    site.run(until=lambda: math.dist(site.plant.true.poses[1][:2], NEAR[:2]) < 0.01)
    laps = [(2.5, 2.0, math.pi), FAR] * 200  # so that the search outlasts the arrival
    new = site.send(ComputePathThroughPoses, **listed(ComputePathThroughPoses, "goals", laps))
    site.run(until=lambda: site.status == "arrived")
    site.graph.spin(1.0)
    assert (old.done(), new.done()) == (False, False)
    new.handle.cancel_goal_async()
    assert site.finish(old).status == GoalStatus.STATUS_SUCCEEDED  # no new path has come


def test_the_vehicle_stops_when_the_client_exits(site):
    following(site, FAR)
    site.graph.spin(0.5)
    site.clients.pop(FollowPath).destroy()
    assert_stops(site, "client has exited")
    site.clients[FollowPath] = ActionClient(site.graph.node, FollowPath, "follow_path")
    site.graph.wait(site.clients[FollowPath].server_is_ready)


def test_a_path_is_thinned_but_keeps_its_ends_its_cusp_and_a_turn_on_the_spot():
    xs = np.r_[np.linspace(0, 4.013, 3000), np.linspace(4.013, 1, 3000)[1:]]
    poses = [*((x, 0, 0) for x in xs), *((1, 0, yaw) for yaw in np.linspace(0, 1, 500))]
    path = path_message(Header(), np.array(poses))
    kept = [each.pose.position.x for each in path.poses]
    assert 145 < len(kept) < 160
    assert (kept[0], max(kept), kept[-1]) == (0, 4.013, 1)
    assert np.abs(np.diff(kept)).max() < 0.052
    assert kept.count(1) >= 10
