"""Programs and files of earlier releases keep working. `files/` was written by commit 731bab4."""

import re
import time
from pathlib import Path

import numpy as np
import pytest
import surface
from surface import FILES

import ntrailer_ros
from harness.files import ROOT, read_columns

PROMISED = Path(__file__).with_name("surface.txt").read_text().splitlines()
# The job works these out, from --tyres and from the vehicle's antenna, so click shows no default.
FIT = "speed_scale,steering_gain,steering_offset"
IMPLIED = {
    f"flag calibrate --fit = {FIT!r}": f"--fit={FIT}",
    "flag calibrate --truth-point = (0.0, 0.0)": "--truth-point 0 0",
    "flag replay --truth-point = (0.0, 0.0)": "--truth-point 0 0",
}
LAUNCH_ARGUMENTS = {
    "sim": "scenario",
    "plan": "map start tractor_goal",
    "replay": "bag signals steering_ratio stamps max_gap rate player",
}


def broken(found, *kinds):
    promised = {line for line in PROMISED if line.split()[0] in kinds}
    assert promised
    return sorted(promised - set(found))


def test_python_names():
    assert broken(surface.python_names(), "python") == []


def test_flags():
    assert broken(surface.flags(), "flag") == sorted(IMPLIED)


def test_a_default_that_now_depends_on_other_input_is_the_same_without_that(ntrailer, tmp_path):
    for line, flag in IMPLIED.items():
        command = [line.split()[1], FILES / "log.csv", f"--vehicle={FILES / 'vehicle.yaml'}"]
        command += [f"--truth={FILES / 'truth.csv'}", f"--out={tmp_path / line.split()[1]}"]
        command += ["--no-report"] * (command[0] == "replay")
        implied, stated = (
            re.sub(r".*real time.*", "", ntrailer(*command, *more)) for more in ([], flag.split())
        )
        assert implied == stated, line


def test_executables_files_and_message_fields():
    assert broken(surface.definitions(), "executable", "file", "message") == []


def test_output_files_columns_and_keys(tmp_path):
    pytest.importorskip("ezdxf")
    assert broken(surface.outputs(tmp_path), "output") == []


def test_parameters_and_topics(graph):
    assert broken(surface.parameters(graph), "parameter") == []
    end = time.monotonic() + 60
    while (missing := broken(surface.topics(graph), "topic")) and time.monotonic() < end:
        graph.spin(0.5)
    assert missing == []


@pytest.mark.parametrize("name", LAUNCH_ARGUMENTS)
def test_launch_arguments(name):
    pytest.importorskip("launch_ros", reason="it comes only with a ROS install")
    from launch.launch_description_sources import get_launch_description_from_python_launch_file

    found = get_launch_description_from_python_launch_file(
        str(ROOT / "launch" / f"{name}.launch.py")
    )
    promised = f"vehicle namespace use_sim_time rviz {LAUNCH_ARGUMENTS[name]}".split()
    assert set(promised) <= {argument.name for argument in found.get_launch_arguments()}


def test_a_vehicle_file_and_its_calibration_give_the_same_states():
    calibrated = ntrailer_ros.load_vehicle(FILES / "calibrated.yaml").to_dict()
    assert calibrated.pop("calibration")["speed_scale"] == pytest.approx(1.03, abs=1e-4)
    assert calibrated == ntrailer_ros.load_vehicle(FILES / "vehicle.yaml").to_dict()
    states = ntrailer_ros.replay(FILES / "log.csv", vehicle=FILES / "calibrated.yaml").states
    for column, values in read_columns(FILES / "last_state.csv").items():
        np.testing.assert_allclose(states[column][-1:], values, atol=1e-8, err_msg=column)


def test_a_bag_replays():
    pytest.importorskip("rosbags")
    states = ntrailer_ros.replay(FILES / "bag", vehicle=FILES / "vehicle.yaml").states
    pose = [states[f"tractor.{axis}"][-1] for axis in ("x", "y", "yaw")]
    assert pose == pytest.approx([0.399929319, 0.006511767, 0.03256171], abs=1e-6)


def test_every_message_of_a_bag_has_the_type_that_the_nodes_have_now(graph):
    from rclpy.serialization import deserialize_message

    from ntrailer_ros.msg import VehicleState

    with pytest.importorskip("rosbags.rosbag2").Reader(FILES / "bag") as bag:
        [recorded] = [link for link in bag.connections if link.topic == "/vehicle_state"]
        states = [
            deserialize_message(bytes(data), VehicleState) for *_, data in bag.messages([recorded])
        ]
    assert len(states) == recorded.msgcount and states[-1].state[0] == pytest.approx(0.399929319)
    graph.node.create_publisher(VehicleState, "vehicle_state", 1)
    [ours] = graph.wait(lambda: graph.node.get_publishers_info_by_topic("/vehicle_state"))
    if hasattr(ours, "topic_type_hash"):  # Humble has none
        assert str(ours.topic_type_hash) == recorded.digest
