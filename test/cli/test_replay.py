import csv
import json
import math
import os
import re
import signal
import subprocess
import sys
import time
from functools import partial

import numpy as np
import pytest
import yaml

from harness.files import REFERENCE, read_columns
from ntrailer_ros import load_vehicle
from ntrailer_ros.geometry.se2 import compose, wrap
from ntrailer_ros.logs.bags.bag import open_bag
from ntrailer_ros.logs.bags.message_fields import getter, stamp_of
from ntrailer_ros.logs.matching.findings import Findings
from support.bags import winding, write_csv
from support.files import recording, reference_drive

CAR = ("--vehicle", "car_one_trailer")
QUICK = (*CAR, "--no-report")
ENCODER = "trailer.articulation=/angle_encoder/angle_meas,scale=-1"


@pytest.fixture
def log(tmp_path):
    t, speed, steering = winding()
    return write_csv(tmp_path / "log.csv", t=t, speed=speed, steering_angle=steering)


@pytest.fixture
def replay(ntrailer, tmp_path):
    """Gives the summary."""

    def run(*arguments):
        ntrailer("replay", *arguments, "--out", tmp_path / "out", "--no-report")
        return json.loads((tmp_path / "out" / "summary.json").read_text())

    return run


@pytest.mark.parametrize("case", ["semi", "a_double", "exotic", "car_three_trailers"])
def test_states_match_the_reference(replay, tmp_path, case):
    replay(reference_drive(case), "--vehicle", REFERENCE / case / "vehicle.yaml")
    found, expected = (
        read_columns(p) for p in (tmp_path / "out/states.csv", REFERENCE / case / "expected.csv")
    )
    np.testing.assert_array_equal(found["t"], read_columns(reference_drive(case))["t"])
    rows = np.searchsorted(found["t"], expected["t"] - 1e-7)
    for name, values in expected.items():
        known = ~np.isnan(values)
        tolerance = 1e-5 if name.endswith((".x", ".y", ".rwa")) else 1e-6
        np.testing.assert_allclose(
            found[name][rows][known], values[known], 0, tolerance, err_msg=name
        )


def test_peaks_between_sparse_rows_count_and_limits_only_warn(replay, tmp_path):
    (tmp_path / "a.csv").write_text("t,speed,steering_rate\n0,1,0.1\n7,1,-0.1\n14,1,0\n60,0,0\n")
    summary = replay(tmp_path / "a.csv", *CAR)
    states = read_columns(tmp_path / "out/states.csv")
    assert states["car.front.steering_angle"][1] == pytest.approx(0.7)
    assert summary["units"]["first"]["max_articulation"] > states["first.articulation"].max() + 0.05
    assert "0.700 rad, beyond its max_angle of 0.6" in summary["warnings"][0]


def test_a_failure_leaves_nothing_and_an_input_is_never_replaced(ntrailer, log, tmp_path):
    (tmp_path / "bad.csv").write_text("t,speed,steering_rate\n0,1,1\n1,1,1\n2,1,1\n")
    output = ntrailer("replay", tmp_path / "bad.csv", *QUICK, "--out", tmp_path / "out", status=2)
    assert "singular" in output
    assert {path.name for path in tmp_path.iterdir()} == {"bad.csv", "log.csv"}
    text, log = log.read_text(), log.rename(tmp_path / "states.csv")
    assert "overwrite the input" in ntrailer("replay", log, *QUICK, "--out", tmp_path, status=2)
    assert log.read_text() == text


def test_someone_elses_bag_is_not_replaced(ntrailer, log, tmp_path):
    (tmp_path / "out/bag").mkdir(parents=True)
    (tmp_path / "out/bag/bag_0.db3").touch()
    output = ntrailer("replay", log, *QUICK, "--bag", "--out", tmp_path / "out", status=2)
    assert "would be lost" in output and (tmp_path / "out/bag/bag_0.db3").exists()


def test_the_bag_holds_the_states_as_tf_and_can_be_replayed(ntrailer, replay, log, tmp_path):
    pytest.importorskip("rosbags")
    ntrailer("replay", log, *QUICK, "--bag", "--out", tmp_path / "first")
    path, states = tmp_path / "first/bag", read_columns(tmp_path / "first/states.csv")
    with open_bag(path, Findings()) as bag:
        trees = [message.transforms for message in bag.topics["/tf"].messages()]
        (static,) = bag.topics["/tf_static"].messages()
    parts = [getter(f"transform.{p}") for p in ("translation.x", "translation.y", "rotation.yaw")]
    poses = [[[get(link) for get in parts] for link in tree[:2]] for tree in trees]
    trailer = compose(*np.swapaxes(poses, 0, 1))
    np.testing.assert_allclose([stamp_of(tree[0]) for tree in trees], states["t"], atol=1e-8)
    np.testing.assert_allclose(trailer[:, 1], states["first.y"], atol=1e-6)
    np.testing.assert_allclose(wrap(trailer[:, 2] - states["first.yaw"]), 0, atol=1e-6)
    frames = {link.child_frame_id for link in [*trees[0], *static.transforms]}
    assert frames >= {wheel.frame for wheel in load_vehicle("car_one_trailer").wheels}

    listed = yaml.safe_load((path / "metadata.yaml").read_text())["rosbag2_bagfile_information"]
    topics = [topic["topic_metadata"] for topic in listed["topics_with_message_count"]]
    durability = {
        t["name"]: yaml.safe_load(t["offered_qos_profiles"])[0]["durability"] for t in topics
    }
    assert (durability["/tf_static"], durability["/tf"]) == (1, 2)  # transient local, volatile
    again = replay(path, *CAR, "--signal", "speed=/vehicle_state", "--truth", "/odom")
    assert again["errors"]["position"]["max"] < 1e-6
    assert "inside" in ntrailer(
        "replay", path, *QUICK, "--signal=speed=/odom", "--out", path / "x", status=2
    )


def many_logs(log):
    folder = log.parent
    (folder / "other").mkdir()
    names = ["other/log.csv", "=cmd.csv", "broken.csv"]
    for name in names:
        (folder / name).write_text("t,speed\n0,1\n" if name == "broken.csv" else log.read_text())
    return [log, *(folder / name for name in names)]


def check_many(output, out):
    rows = list(csv.DictReader((out / "summary.csv").read_text().splitlines()))
    assert [row["log"] for row in rows[1:]] == ["other_log", "'=cmd", "broken"]
    assert [row["status"] for row in rows] == ["ok", "ok", "ok", "failed"]
    assert float(rows[2]["duration"]) == 10 and "steering_angle" in rows[3]["message"]
    assert len(list(out.glob("*/states.csv"))) == 3 and not (out / "broken").exists()
    assert "1 of 4 logs failed" in output


@pytest.mark.parametrize("jobs", [1, 2])
def test_many_logs_give_one_table_and_a_bad_one_fails_alone(ntrailer, log, tmp_path, jobs):
    out = tmp_path / "out"
    check_many(
        ntrailer("replay", *many_logs(log), *QUICK, "--out", out, "--jobs", jobs, status=2), out
    )


@pytest.mark.parametrize(("count", "number"), [(1, signal.SIGTERM), (5, signal.SIGINT)])
def test_an_impatient_interruption_leaves_nothing(tmp_path, count, number):
    pytest.importorskip("rosbags")
    (tmp_path / "a.csv").write_text("t,speed,steering_angle\n0,0,0\n80000,0,0\n")  # a huge bag
    # Like a hand-written launcher, this has no check of __name__ that a worker could rely on.
    (tmp_path / "run.py").write_text("from ntrailer_ros.cli.main import main\nmain()\n")
    command = [sys.executable, tmp_path / "run.py", "replay"]
    command += [*[tmp_path / "a.csv"] * count, *QUICK, "--bag", "--jobs=2", "--out", tmp_path / "a"]
    heeding = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a background job ignores it
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, start_new_session=True, preexec_fn=heeding
    ) as process:
        try:
            while process.poll() is None and not list(tmp_path.glob(".*/*/bag")):
                time.sleep(0.05)
            os.kill(process.pid, number)
            os.killpg(process.pid, number)
            output = process.communicate(timeout=60)[1].decode()
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
    assert "Aborted" in output and "Traceback" not in output
    assert {path.name for path in tmp_path.iterdir()} == {"a.csv", "run.py"}


def test_the_same_call_runs_on_a_dask_cluster(ntrailer, log, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 2}
    with distributed.LocalCluster(n_workers=1, **settings) as cluster:
        monkeypatch.chdir(tmp_path)  # which the worker's is not
        logs = [path.relative_to(tmp_path) for path in many_logs(log)]
        arguments = ("--out", "out", "--scheduler", cluster.scheduler_address)
        check_many(ntrailer("replay", *logs, *QUICK, *arguments, status=2), tmp_path / "out")
        assert cluster.scheduler.n_tasks == 4


def genesis(name):
    return recording(f"genesis/{name}_drive.csv"), "--truth", recording(f"genesis/{name}_truth.csv")


@pytest.mark.parametrize(
    ("name", "calibration", "drift", "yaw_rate"),
    [
        ("rfs_path2", {}, 4.1, 0.015),
        ("rfs_path2", {"steering_gain": 1.105, "steering_offset": -0.00195}, 1.05, 0.0051),
        ("cpg_slow_lap", {}, 1.9, 0.0064),
    ],
)
def test_a_real_cars_errors(replay, tmp_path, name, calibration, drift, yaw_rate):
    vehicle = load_vehicle("car_one_trailer").to_dict() | {
        "calibration": {"speed_scale": 1} | calibration
    }
    (tmp_path / "car.yaml").write_text(yaml.safe_dump({"vehicle": vehicle}))
    errors = replay(*genesis(name), "--vehicle", tmp_path / "car.yaml")["errors"]
    assert (errors["drift"]["median"], errors["yaw_rate"]["rms"]) == pytest.approx(
        (drift, yaw_rate), 0.03
    )


def test_calibrating_on_one_real_drive_improves_another(ntrailer, replay, tmp_path):
    output = ntrailer("calibrate", *genesis("rfs_path1"), *CAR, "--out", tmp_path / "car.yaml")
    assert "before" in output and "Drift in 10 s" in output
    errors = replay(*genesis("rfs_path2"), "--vehicle", tmp_path / "car.yaml")["errors"]
    assert errors["drift"]["median"] <= 1.2


def test_a_straight_real_road_gives_an_offset_but_no_gain(ntrailer, tmp_path):
    logs = recording("comma2k19/drive.csv"), "--truth", recording("comma2k19/truth.csv")
    output = ntrailer(
        "calibrate", *logs, *CAR, "--steering-ratio=16.88", "--out", tmp_path / "a.yaml"
    )
    calibration = load_vehicle(tmp_path / "a.yaml").calibration
    assert "not determined" in output and calibration.steering_gain == 1
    assert 0 < calibration.steering_offset < 1e-3 and abs(calibration.speed_scale - 1) < 0.02


def test_calibrate_needs_truth_and_spares_its_inputs(ntrailer, log, tmp_path):
    assert "no ground truth" in ntrailer("calibrate", log, *CAR, "--out", tmp_path / "a", status=2)
    ntrailer("replay", log, *QUICK, "--out", tmp_path)
    arguments = ("calibrate", log, *CAR, "--truth", tmp_path / "states.csv", "--out")
    assert "overwrite the input" in ntrailer(*arguments, log, status=2)
    assert "no file is written" in ntrailer(
        *arguments, tmp_path / "a", "--fit=car.front.x", "--signal=steering_angle,scale=0", status=2
    )


@pytest.mark.parametrize(
    ("name", "corrected", "low", "high"),
    [("forward", False, 2.2, 2.3), ("reverse", False, 45, 180), ("reverse", True, 0, 1)],
)
def test_a_real_trailers_hitch_angle(replay, name, corrected, low, high):
    pytest.importorskip("rosbags")
    signals = ["speed=/odom", f"truth.{ENCODER}", *[ENCODER] * corrected]
    path = recording(f"trailer_robot/{name}.bag")
    # The truth here is the encoder as it reads, so its offset must not be learnt.
    summary = replay(
        path, "--vehicle=trailer_robot", "--no-learn", *(f"--signal={s}" for s in signals)
    )
    assert low < math.degrees(summary["errors"]["trailer.articulation"]["rms"]) < high
    assert "7,435" in summary["warnings"][0]
    assert any("diverges" in text for text in summary["warnings"]) == (low > 10)


def test_a_real_trailer_that_jams_in_reverse_teaches_no_wrong_length(replay, tmp_path):
    """`calibrate` finds the encoder's offset on the forward drive to be 0.034 rad."""
    pytest.importorskip("rosbags")
    signals = ["speed=/odom", f"truth.{ENCODER},offset=0.034", ENCODER]
    path = recording("trailer_robot/reverse.bag")
    summary = replay(path, "--vehicle=trailer_robot", *(f"--signal={s}" for s in signals))
    hitch, states = summary["hitches"]["trailer"], read_columns(tmp_path / "out/states.csv")
    assert summary["errors"]["trailer.articulation"]["rms"] < 0.034
    assert abs(hitch["length"] - 0.3) < 2 * hitch["length_sd"]
    assert hitch["lost_at"] - states["t"][0] > 16  # it first meets its stop at 17 s


def test_truth_from_an_antenna_is_noticed_and_can_be_moved(ntrailer, replay, log, tmp_path):
    replay(log, *CAR)
    states = read_columns(tmp_path / "out/states.csv")
    poses = np.column_stack([states[f"car.{axis}"] for axis in ("x", "y", "yaw")])
    x, y, yaw = compose(poses, (3.0, 0.5, 0.0)).T
    truth = "--truth", write_csv(tmp_path / "truth.csv", t=states["t"], x=x, y=y, yaw=yaw)
    (warning,) = replay(log, *CAR, *truth)["warnings"]
    assert float(re.search(r"x = (\S+) m", warning)[1]) == pytest.approx(3, abs=0.1)
    moved = (*CAR, *truth, "--truth-point", 3, 0.5)
    for without in ([], ["--signal=truth.yaw=none"]):
        summary = replay(log, *moved, *without)
        assert summary["errors"]["position"]["max"] < 1e-5 and not summary["warnings"]
    assert "true yaw" in replay(log, *moved, "--signal=truth.yaw,offset=1.57")["warnings"][0]
    ntrailer("calibrate", log, *moved, "--out", tmp_path / "car.yaml")
    calibration = load_vehicle(tmp_path / "car.yaml").calibration
    assert (calibration.speed_scale, calibration.steering_gain) == pytest.approx((1, 1), abs=1e-4)


def test_a_start_pose_cannot_contradict_the_truth(ntrailer, log, tmp_path):
    truth = write_csv(tmp_path / "truth.csv", t=[0, 1, 2], x=[0, 1, 2], y=[0, 0, 0])
    arguments = log, *QUICK, "--truth", truth, "--start", 1, 2, 0, "--out", tmp_path / "out"
    assert "Leave out --start" in ntrailer("replay", *arguments, status=2)
