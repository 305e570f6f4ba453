"""What nav2.launch.py starts. None of this needs Nav2."""

from pathlib import Path
from xml.etree import ElementTree

import pytest

from ntrailer_ros import NtrailerError
from ntrailer_ros.ros.starting.graph import beside_robot, common_parameters
from ntrailer_ros.ros.starting.nav2 import nav2_robot_nodes, nav2_servers

# The ports in each release's source. A tree that names any other does not load.
ERROR_PORTS = {
    "humble": set(),
    "jazzy": {"error_code_id"},
    "kilted": {"error_code_id", "error_msg"},
}
ERROR_PORTS |= {"iron": ERROR_PORTS["jazzy"], "rolling": ERROR_PORTS["kilted"]}


def nodes(namespace="", vehicle="trailer_robot", map_name="yard", command="twist", **more):
    common = beside_robot(common_parameters(vehicle, namespace, True), "base_footprint")
    return {n.name or n.executable: n for n in nav2_robot_nodes(common, map_name, command, **more)}


def test_the_stock_servers_are_managed_and_the_planner_leaves_their_names_alone():
    run = nodes()
    servers = {name: node for name, node in run.items() if node.package != "ntrailer_ros"}
    assert {(node.package, node.executable) for node in servers.values()} == {
        ("nav2_map_server", "map_server"),
        ("nav2_amcl", "amcl"),
        ("nav2_bt_navigator", "bt_navigator"),
        ("nav2_waypoint_follower", "waypoint_follower"),
        ("nav2_lifecycle_manager", "lifecycle_manager"),
    }
    *managed, manager = servers
    assert run[manager].parameters["node_names"] == managed
    assert run["planner_node"].parameters["nav2_nodes"] == list(servers)
    assert all(node.parameters["use_sim_time"] for node in run.values())
    assert Path(run["map_server"].parameters["yaml_filename"]).is_file()
    assert "map_node" not in run
    assert "map_server" not in nodes(map_name="topic")
    assert run["bt_navigator"].parameters["wait_for_service_timeout"] >= 60_000


def test_amcl_gets_the_filtered_scan_the_robots_frames_and_no_pose_that_was_not_given():
    amcl = nodes()["amcl"].parameters
    assert amcl["scan_topic"] == "scan_filtered"
    assert (amcl["odom_frame_id"], amcl["base_frame_id"]) == ("odom", "base_footprint")
    assert "set_initial_pose" not in amcl

    amcl = nodes("tug1", scan_topics="front rear", start=[1.0, 2.0, 0.5])["amcl"].parameters
    assert amcl["scan_topic"] == "front_filtered"
    assert (amcl["odom_frame_id"], amcl["base_frame_id"]) == ("tug1/odom", "tug1/base_footprint")
    assert amcl["set_initial_pose"]
    assert amcl["initial_pose"] == {"x": 1.0, "y": 2.0, "yaw": 0.5}


def test_a_collision_monitor_stands_between_the_planner_and_the_base():
    run = nodes(collision_monitor=True, scan_topics="front rear", command="twist_stamped")
    monitor = run["collision_monitor"].parameters
    assert run["planner_node"].remappings == (("cmd_vel", monitor["cmd_vel_in_topic"]),)
    assert monitor["enable_stamped_cmd_vel"]
    topics = [monitor[name]["topic"] for name in monitor["observation_sources"]]
    assert topics == ["front_filtered", "rear_filtered"]
    assert monitor["footprint"]["footprint_topic"] == "footprint_stamped"


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"scan_topics": "none"}, "AMCL needs a laser"),
        ({"map_name": "nowhere.yaml"}, "nowhere.yaml"),
        ({"vehicle": "semi", "command": "ackermann", "collision_monitor": True}, "only twists"),
    ],
)
def test_what_cannot_work_is_refused_before_anything_starts(given, words):
    with pytest.raises(NtrailerError, match=words):
        nodes(**given)


@pytest.mark.parametrize("distro", ERROR_PORTS)
@pytest.mark.parametrize(
    ("kind", "planner", "port"),
    [
        ("to_pose", "ComputePathToPose", "goal"),
        ("through_poses", "ComputePathThroughPoses", "goals"),
    ],
)
def test_a_tree_reads_its_navigators_goal_and_only_plans_and_follows(
    monkeypatch, distro, kind, planner, port
):
    monkeypatch.setenv("ROS_DISTRO", distro)
    navigator, _ = nav2_servers({"bt_navigator": {}}, use_sim_time=False)
    tree = ElementTree.parse(navigator.parameters[f"default_nav_{kind}_bt_xml"])
    compute, follow = (node for node in tree.iter() if not len(node))
    assert (compute.tag, follow.tag) == (planner, "FollowPath")
    assert compute.get(port) == f"{{{port}}}"
    assert set(compute.keys()) == {port, "path", "planner_id", *ERROR_PORTS[distro]}
    assert set(follow.keys()) == {"path", "controller_id", *ERROR_PORTS[distro]}


def test_a_launch_names_each_missing_package():
    pytest.importorskip("launch_ros", reason="launch_ros is not installed")
    from launch import LaunchContext

    from ntrailer_ros.ros.starting.launching import launch_description

    context, servers = LaunchContext(), nav2_servers({"absent_server": {}}, use_sim_time=False)
    with pytest.raises(NtrailerError, match=r"needs nav2_absent.* ros-\$ROS_DISTRO-nav2-absent"):
        for action in launch_description((), lambda *_: servers).entities:
            action.visit(context)
