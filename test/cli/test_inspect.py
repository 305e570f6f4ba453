"""`ntrailer inspect`: its table, and that the command which it prints works."""

import json
import shlex

import numpy as np
import pytest

from ntrailer_ros import NtrailerError, inspect, load_vehicle
from support.bags import EPOCH, assert_circle, circle, message, odometry, write_bag, write_csv

T, SPEED, STEERING, YAW_RATE, X, Y, YAW = circle().values()


@pytest.fixture
def follow(ntrailer, tmp_path, monkeypatch):
    """Gives what inspect says, once its last line has replayed the circle."""

    def run(*arguments):
        monkeypatch.chdir(tmp_path)
        output = ntrailer("inspect", *arguments)
        ntrailer(*shlex.split(output.splitlines()[-1])[1:], "--no-report")
        assert_circle(json.loads((tmp_path / "result/summary.json").read_text()))
        return output

    return run


def test_rate_range_and_gaps_are_listed_and_drawn(follow, tmp_path):
    sparse = np.where((np.arange(len(T)) % 2 == 0) & ((T <= 5) | (T >= 12)), T, np.nan)
    columns = {"oil $x^$ [bar]": sparse, "spare": 0 * T, "none": np.nan * T}
    path = write_csv(tmp_path / "it's.csv", t=T, speed=SPEED, yaw_rate=YAW_RATE, **columns)
    output = follow(path, "--out", tmp_path / "look")
    (line,) = (line for line in output.splitlines() if line.startswith("oil"))
    assert line.split()[3:12] == ["5", "0", "to", "20", "bar", "1,", "up", "to", "7.0"]
    assert line.endswith("█") and " " * 8 in line[-30:]
    assert "as constant: spare" in output and "as empty: none" in output
    assert (tmp_path / "look/signals.png").read_bytes().startswith(b"\x89PNG")
    signals = json.loads((tmp_path / "look/signals.json").read_text())["signals"]
    assert [each["signal"] for each in signals] == ["speed", "yaw_rate", None]


def test_every_question_gets_an_answer_that_is_marked_as_a_guess(follow, tmp_path):
    columns = {"time": 1e3 * T, "velocity": SPEED, "swa": 16 * np.degrees(STEERING)}
    output = follow(write_csv(tmp_path / "a.csv", **columns))
    assert output.count("is a guess from its values") == 3 and "ratio of 16" in output


def test_an_impossible_unit_is_replaced(follow, tmp_path):
    follow(write_csv(tmp_path / "a.csv", t=T, speed=SPEED, yaw_rate=np.degrees(YAW_RATE)))


def test_a_bags_odometry_is_preferred_to_its_commands(follow, tmp_path):
    records = []
    for t in EPOCH + T:
        records += [("/cmd_vel", t, message("geometry_msgs/Twist", linear__x=9, angular__z=1))]
        records += [("/odom", t, odometry(t, 0, 0, 0, 2, 0.1))]
        records += [("/battery", t, message("std_msgs/Float64", data=t - EPOCH))]
    output = follow(write_bag(tmp_path / "bag", records), "--vehicle=semi")
    assert "/battery:data" in output and "--poses or --truth can take the poses on /odom" in output


def test_what_no_guess_can_give_is_left_for_the_user(ntrailer, tmp_path):
    output = ntrailer("inspect", write_csv(tmp_path / "a.csv", t=T, speed=SPEED, knob=T))
    assert "ntrailer replay" not in output and "knob" in output
    summary = inspect(tmp_path / "a.csv").summary
    assert summary["command"] is None and "--signal steering_angle=" in summary["warnings"][-1]


def test_a_twist_that_no_truck_could_drive_is_a_robots(tmp_path):
    records = [("/odom", EPOCH + t, odometry(EPOCH + t, 0, 0, 0, 0.2, 0.6)) for t in range(9)]
    command = inspect(write_bag(tmp_path / "bag", records)).summary["command"]
    assert command.endswith("--vehicle trailer_robot --out result")


@pytest.mark.parametrize(("ratio", "expected"), [(None, 16), (40, 40)])
def test_a_steering_angle_of_hundreds_is_a_hand_wheels(tmp_path, ratio, expected):
    path = write_csv(tmp_path / "a.csv", t=T, speed=SPEED, steerAngle=573 * np.sin(T / 3))
    summary = inspect(path, steering_ratio=ratio).summary
    flags = f"--signal steering_wheel_angle=steerAngle,unit=deg --steering-ratio {expected}"
    assert summary["command"].endswith(flags) and not summary["warnings"]
    assert ("only a guess" in str(summary["guesses"])) == (ratio is None)


def test_a_guessed_unit_is_not_called_stated(tmp_path):
    path = write_csv(tmp_path / "a.csv", t=T, speed=SPEED, gierrate=9000 * np.sin(T / 3))
    summary = inspect(path).summary
    assert "Check that unit" in str(summary["warnings"]) and "stated" not in str(summary)
    assert "The unit of yaw_rate is a guess from its values: deg/s." in summary["guesses"]


@pytest.mark.parametrize("turning", [{"steering_angle": -STEERING}, {"yaw_rate": -YAW_RATE}])
def test_a_sign_that_the_poses_contradict_is_in_the_command(follow, tmp_path, turning):
    output = follow(write_csv(tmp_path / "a.csv", t=T, speed=SPEED, x=X, y=Y, yaw=YAW, **turning))
    assert f"--signal {next(iter(turning))},scale=-1" in output.splitlines()[-1]
    assert "The sign of" in output and "other way" not in output


def test_a_gyros_axis_that_fits_is_in_the_command(follow, tmp_path):
    gyro = {"gyro_x [rad/s]": -YAW_RATE, "gyro_z [rad/s]": 1e-3 * np.sin(T)}
    output = follow(write_csv(tmp_path / "a.csv", t=T, speed=SPEED, x=X, y=Y, yaw=YAW, **gyro))
    assert "'yaw_rate=gyro_x [rad/s],unit=rad/s,scale=-1'" in output.splitlines()[-1]


def test_the_call_takes_columns_and_a_vehicle_and_checks_its_keywords():
    summary = inspect(circle(), load_vehicle("semi")).summary
    assert summary["command"] == "ntrailer replay LOG --vehicle VEHICLE --out result"
    with pytest.raises(NtrailerError, match="stamps"):
        inspect(circle(), stamps="wall")


def test_what_replay_would_refuse_gets_no_command():
    summary = inspect({"t [s]": 7200.0 * np.arange(9), "x": T[:9], "y": T[:9]}).summary
    assert summary["command"] is None and "Check the time's unit" in summary["warnings"][-1]
    summary = inspect({"t": T, "speed [m/s]": 300 + T, "steering_angle": 0 * T}).summary
    assert summary["command"] is None and "beyond the limit" in summary["warnings"][-1]
