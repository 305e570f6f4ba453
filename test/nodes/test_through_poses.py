"""Nav2's actions through poses, and the planner's uncertain inputs, over DDS."""

import math
import os

import numpy as np
import pytest

from support.ros import LATCHED, Graph

pytest.importorskip("nav2_msgs")

from action_msgs.msg import GoalStatus
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav2_msgs.action import ComputePathThroughPoses, NavigateThroughPoses

from harness.yards import goal_errors, state_faults
from support import scenes
from support.nav2 import Site, listed
from support.vehicles import model_of

CART = model_of("trailer_robot")
ROUND = [(2.2, 0.8, 0), (3.1, 1.6, math.pi / 2), (2.2, 2.4, math.pi), (1.4, 2.4, math.pi)]
ROUND += [(0.5, 1.6, -math.pi / 2)]


def test_a_robot_with_no_hitch_sensor_drives_a_round_and_reaches_a_goal_behind_it():
    island = 1.3, 1.4, 2.3, 1.8
    problem = scenes.scene(CART, [island], (4, 3.2), 0.02, (1.9, 0.8, 0), (1.2, 0.7, 0))
    with Graph() as graph:
        site = Site(graph, "trailer_robot", "twist", problem=problem, hitch_sensor=False, speed=0.4)

        def compute(poses, frame="map"):
            kind = ComputePathThroughPoses
            call = site.send(kind, **listed(kind, "goals", poses, frame))
            graph.wait(call.done, timeout=120)
            return call

        for call, code in (
            (compute([]), 309),
            (compute(ROUND, "nowhere"), 302),
            (compute([(1.8, 1.6, 0), problem.goal]), 306),
        ):
            assert call.status == GoalStatus.STATUS_ABORTED
            assert os.environ.get("ROS_DISTRO") == "humble" or call.result.error_code == code
        path = compute([*ROUND, problem.goal]).result.path
        points = np.array([(each.pose.position.x, each.pose.position.y) for each in path.poses])

        poses = listed(NavigateThroughPoses, "poses", [*ROUND, problem.goal])
        call = site.finish(site.send(NavigateThroughPoses, **poses))
        assert call.status == GoalStatus.STATUS_SUCCEEDED, site.statuses[-1].message
        states = np.array(site.states)

        # The same goal again, with a localiser that is unsure of its yaw.
        unsure = PoseWithCovarianceStamped()
        unsure.pose.covariance[35] = 0.2**2
        graph.publisher(PoseWithCovarianceStamped, "amcl_pose", LATCHED).publish(unsure)
        site.run_for(0.5)
        assert site.finish(site.navigate()).status == GoalStatus.STATUS_ABORTED
        graph.wait(lambda: site.status == "lost")
        assert "mostly from the localisation's yaw" in site.statuses[-1].message

    for track in (points, states[:, :2]):
        misses = np.linalg.norm(track[:, None] - np.array(ROUND)[:, :2], axis=-1)
        assert misses.min(axis=0).max() < 0.1
        assert (np.diff(misses.argmin(axis=0)) > 0).all()
    assert min(command.linear.x for command in site.driver.commands) >= 0
    assert state_faults(CART, problem, states) == []
    assert goal_errors(CART, problem, states[-1])[0] < 0.02
    left = [each.number_of_poses_remaining for each in call.feedback]
    assert list(dict.fromkeys(left)) == [6, 5, 4, 3, 2, 1]
