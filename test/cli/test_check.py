import pytest

from harness.files import REFERENCE
from ntrailer_ros.cli.main import COMMANDS


def test_it_describes_the_vehicle_as_understood(ntrailer):
    text = ntrailer("check", REFERENCE / "a_double" / "vehicle.yaml")
    assert "a_double: 4 units" in text
    assert "reference point: the mean of drive, tag, at x -4.075 in the file" in text
    assert "axle steer: x 4.075, track 2.05, independent (main)" in text
    assert "(estimated)" in text


def test_it_lists_the_presets(ntrailer):
    assert "tugger_train" in ntrailer("check")


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(ntrailer, command):
    assert f"{command} [OPTIONS]" in ntrailer(command, "--help")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("check smei", "Did you mean 'semi'"),
        ("check .", "neither a vehicle file nor a preset"),
        ("sim --scenario roundabuot", "Did you mean 'roundabout'"),
        ("sim --duration nan", "finite"),
        ("sim --namespace 1-a", "no ROS namespace"),
        ("derive", "Give one vehicle"),
        ("derive --wheels 1,2", "two wheels or more"),
        ("derive --wheels a", "whole numbers"),
        ("derive --wheels 2,1 --curvature 1", "dimensions"),
        ("derive triple --expand", "up to 5 units"),
        ("derive semi --format c --prefix 1;", "C name"),
        ("derive semi --state 0,0", "5 values"),
        ("derive semi --curvature 1", "no steady turn"),
    ],
)
def test_bad_input_gives_a_message_and_status_2(ntrailer, arguments, words):
    assert words in ntrailer(*arguments.split(), status=2)


def test_derive_shows_each_part(ntrailer):
    text = ntrailer("derive", "--wheels", "3,2,2")
    for part in (
        "A_2_3 = a_1_2*cos(theta_1_2)",
        "f_psi_3 =",
        "tan(theta_3_2) =",
        "f_psi_3/f_psi_1",
    ):
        assert part in text
    assert "rank: 5 of 5" in ntrailer("derive", "--vehicle", "semi", "--controllability")
    assert "trailer: radius 18.465 m" in ntrailer("derive", "semi", "--curvature", 0.05)
