"""What is decided before a viewer starts: RViz's config, the page's address, and the flags."""

import math
import socket
import sys

import pytest
import yaml

from ntrailer_ros.common.errors import NtrailerError
from ntrailer_ros.ros.starting import graph
from ntrailer_ros.ros.starting.graph import NodeSpec
from ntrailer_ros.ros.starting.rviz import fitted_config
from ntrailer_ros.simulation.scenarios import describe_scenario, scenario_drive
from ntrailer_ros.vehicle.reading import load_vehicle
from ntrailer_ros.viewer import address


def fitted(common, nodes):
    manager = yaml.safe_load(fitted_config(common, nodes))["Visualization Manager"]
    displays = {display["Name"]: display for display in manager["Displays"]}
    tools = {tool["Class"].partition("/")[2] for tool in manager["Tools"]}
    return displays, tools, manager["Views"]["Current"], manager["Global Options"]["Fixed Frame"]


@pytest.mark.parametrize("name", ["trailer_robot", "semi", "triple"])
def test_without_a_map_rviz_follows_the_vehicle_at_its_scale(name):
    common = graph.common_parameters(name, "a")
    displays, tools, view, fixed = fitted(common, graph.sim_nodes(common, "none"))
    assert (fixed, view["Target Frame"]) == ("a/odom", "a/base_link")
    assert displays["URDF"]["TF Prefix"] == "a"
    length = load_vehicle(name).length
    assert 0.2 < length / (2 * view["Distance"] * math.tan(math.pi / 8)) < 0.4
    assert 1 < length / displays["Grid"]["Cell Size"] < 8
    assert not {"Map", "Plan", "Planned path"} & displays.keys()
    assert "SetInitialPose" in tools and "SetGoal" not in tools


def test_with_a_map_rviz_shows_all_of_it():
    common = graph.common_parameters("semi")
    nodes = [*graph.vehicle_nodes(common), NodeSpec("planner_node", common)]
    displays, tools, view, _ = fitted(common, [*nodes, graph.map_node(common, "yard")])
    assert "Map" in displays and "SetGoal" in tools and view["Target Frame"] == "map"
    assert (view["Focal Point"]["X"], view["Focal Point"]["Y"]) == pytest.approx((10, 0))
    for y in (-40, 40):
        depth = view["Distance"] + y * math.cos(view["Pitch"])
        assert abs(y) * math.sin(view["Pitch"]) < depth * math.tan(math.pi / 8) > 55 / 1.25
    assert fitted(common, nodes)[2]["Target Frame"] == "base_link"  # the map is another's


@pytest.mark.parametrize("source", ["yard", "topic"])
def test_a_localised_robot_is_shown_in_the_maps_frame(source):
    beside = graph.beside_robot(graph.common_parameters("semi", "a"), "chassis")
    assert fitted(beside, graph.robot_nodes(beside, source, "twist"))[3] == "map"
    assert fitted(beside, graph.robot_nodes(beside, "none", "twist"))[3] == "a/odom"


def test_a_robot_and_a_recording_cannot_be_placed_or_driven():
    common = graph.common_parameters("semi")
    beside = graph.beside_robot(common, "chassis")
    robot = graph.robot_nodes(beside, "none", "twist")
    replay = graph.vehicle_nodes(common, enforce_limits=False)
    assert fitted(beside, robot)[2]["Target Frame"] == "chassis"
    for parameters, nodes in ((beside, robot), (common, replay)):
        assert fitted(parameters, nodes)[1] == {"MoveCamera", "Measure"}
        assert not graph.is_driven(nodes)


def test_a_scaled_scenario_names_the_radius_that_it_drives():
    robot = load_vehicle("trailer_robot")
    signals = scenario_drive("intersection", robot).signals
    turning = signals["yaw_rate"] > 0
    radius = (signals["speed"][turning] / signals["yaw_rate"][turning]).min()
    assert f" {radius:.3g} m radius" in describe_scenario("intersection", robot)


def test_a_busy_port_gives_the_next():
    with socket.create_server(("127.0.0.1", 0)) as busy:
        port = busy.getsockname()[1]
        assert port < address.free_port("127.0.0.1", port) < port + 100


@pytest.mark.parametrize("text", ["", "my laptop", "127.0.0.1:8080"])
def test_what_is_no_address_is_refused(text):
    with pytest.raises(NtrailerError, match="Give an IP address"):
        address.free_port(text, 8080)


def test_only_loopback_needs_no_warning():
    assert address.exposure("127.0.0.1", True) == address.exposure("::1", True) == ""
    assert "no password" in address.exposure("0.0.0.0", False)
    assert address.exposure("0.0.0.0", True).endswith("and drive the simulation.")
    assert address.url("0.0.0.0", 81) == "http://127.0.0.1:81"


def test_the_flags(ntrailer, monkeypatch, tmp_path):
    assert "Add --view" in ntrailer("sim", "--view-address", "127.0.0.1", status=2)
    assert "65535" in ntrailer("sim", "--view", 70000, status=2)
    (log := tmp_path / "log.csv").touch()
    assert "Add --vehicle" in ntrailer("play", "--view", log, status=2)
    monkeypatch.setitem(sys.modules, "viser", None)
    assert "pip install 'viser'" in ntrailer("sim", "--view", status=2)
