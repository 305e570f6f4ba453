"""A vehicle file that also holds nodes' parameters."""

import pytest

from ntrailer_ros import NtrailerError, load_vehicle
from ntrailer_ros.vehicle.reading import read_parameters

BARE = "vehicle: {drive: differential, chain: [a_node], units: {a_node: {axles: {a: {x: 0}}}}}\n"
WRAPPED = f"/**:\n  ros__parameters:\n    {BARE}"


@pytest.mark.parametrize("vehicle", [BARE, WRAPPED])
@pytest.mark.parametrize(
    "section",
    [
        "planner_node: {ros__parameters: {speed: 0.5}}",
        "/**/planner_node: {ros__parameters: {speed: 0.5}}",
        "tug1: {planner_node: {ros__parameters: {speed: 0.5}}}",
        "planner_node: {speed: 0.5}",
        "planner_node: {ros__parameters: {}, speed: 0.5}",
    ],
)
def test_a_nodes_section_may_stand_before_or_after_the_vehicle(tmp_path, vehicle, section):
    file = tmp_path / "tug.yaml"
    for text in (f"{vehicle}{section}\nspeed: 2\n", f"speed: 2\n{section}\n{vehicle}"):
        file.write_text(text)
        assert load_vehicle(file).unit_names == ("a_node",)
        assert read_parameters(file, "planner_node")["speed"] == "0.5"
        assert read_parameters(file, "robot_node")["speed"] == "2"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("planner_node: {ros__parameters: {speed: 0.5}}", "no 'vehicle' key; found .*planner_node"),
        (f"{BARE}planner_node: {{ros_parameters: {{speed: 0.5}}}}", "two underscores"),
        ("", "the file is empty"),
    ],
)
def test_a_refusal_says_what_the_file_holds(tmp_path, text, words):
    (tmp_path / "tug.yaml").write_text(text)
    with pytest.raises(NtrailerError, match=words):
        load_vehicle(tmp_path / "tug.yaml")
