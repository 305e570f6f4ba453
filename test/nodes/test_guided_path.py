"""The parameter `guide`, over DDS."""

from dataclasses import replace

import numpy as np
import pytest
import shapely

from support.ros import Graph

pytest.importorskip("nav2_msgs")

from action_msgs.msg import GoalStatus
from nav2_msgs.action import FollowPath
from nav_msgs.msg import Path

from harness.stand_in.plant import TUG
from support import scenes
from support.nav2 import Site, pose_stamped
from support.vehicles import model_of

CART = model_of("trailer_robot")


def test_the_cart_and_not_the_base_keeps_to_a_path():
    """With the robot on this arc, the cart would run 6 cm inside it."""
    rig, angles = replace(TUG, base=(0.06, 0.0, 0.0)), np.linspace(0, 2, 60)
    arc = np.column_stack([1.6 + 0.7 * np.sin(angles), 1.7 - 0.7 * np.cos(angles), angles])
    poses = np.vstack([np.linspace((0.8, 1, 0), arc[0], 30)[:-1], arc])
    problem = scenes.scene(CART, [], (4, 3.2), 0.02, (1.2, 1, 0), (0, 0, 0))
    with Graph() as graph:
        robot, options = {"base_pose": list(rig.base)}, {"problem": problem, "guide": "trailer"}
        site = Site(graph, "trailer_robot", "twist", {"rig": rig}, robot, **options)
        path = Path(poses=[pose_stamped(pose) for pose in poses.tolist()])
        call = site.finish(site.send(FollowPath, path=path))
        assert call.status == GoalStatus.STATUS_SUCCEEDED, site.statuses[-1].message
    cart = CART.poses(np.array(site.states))[:, 1, :2]
    assert shapely.distance(shapely.LineString(poses[:, :2]), shapely.points(cart)).max() < 0.015
    assert np.hypot(*(cart[-1] - poses[-1, :2])) < 0.02
