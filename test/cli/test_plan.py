from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image

from harness.files import read_columns

DOCK = (12, -30, 1.5708)


def replay_errors(ntrailer, folder, vehicle, start, units):
    """How far `ntrailer replay` of the drive, from the start pose, ever is from the plan."""
    out = folder / "replayed"
    options = "--vehicle", vehicle, "--start", *start, "--out", out, "--no-report"
    ntrailer("replay", folder / "drive.csv", *options)
    planned, replayed = read_columns(folder / "plan.csv"), read_columns(out / "states.csv")
    assert (planned["t"] == replayed["t"]).all()

    def poses(columns):
        return np.array([[columns[f"{u}.{axis}"] for axis in ("x", "y", "yaw")] for u in units]).T

    ours, theirs = (poses(each).transpose(0, 2, 1) for each in (planned, replayed))
    return abs(theirs - ours).max(), ours[-1, -1]


def test_a_semi_docks_and_its_drive_replays_to_the_plan(ntrailer, tmp_path):
    start = (-10, 5, -0.3)
    output = ntrailer(
        "plan", "--start", *start, "--goal", *DOCK, "--out", tmp_path, "--animate",
        "--time-limit", 200,
    )  # fmt: skip
    assert "m in reverse" in output
    assert "Warning" not in output
    assert list(read_columns(tmp_path / "drive.csv")) == ["t", "speed", "steering_rate"]
    error, end = replay_errors(ntrailer, tmp_path, "semi", start, ("tractor", "trailer"))
    assert error < 1e-6
    assert end == pytest.approx(DOCK, abs=0.03)
    with Image.open(tmp_path / "plan.png") as picture:
        assert len(picture.getcolors(1 << 20)) > 100
    with Image.open(tmp_path / "plan.gif") as animation:
        first = np.array(animation.convert("RGB"))
        animation.seek(animation.n_frames - 1)
        assert animation.n_frames > 50
        assert (np.array(animation.convert("RGB")) != first).mean() > 0.005


@pytest.mark.parametrize(
    ("vehicle", "units", "goal"),
    [
        ("truck_dolly_semi", ("truck", "trailer"), (-33, 2, 0.12)),
        ("tugger_train", ("tugger", "third"), (8, 5.8, 0.12)),
        ("trailer_robot", ("robot", "trailer"), (25.5, 7.6, 0.12)),
    ],
)
def test_a_long_reverse_of_any_chain_replays_to_the_plan(ntrailer, tmp_path, vehicle, units, goal):
    start, lane = (30.3, 8.1, 0.1), []
    if vehicle == "tugger_train":  # given room, it would go round
        Image.new("L", (300, 60), 254).save(tmp_path / "lane.pgm")
        (tmp_path / "lane.yaml").write_text(
            "image: lane.pgm\nresolution: 0.1\norigin: [5.5, 4, 0]\n"
            "negate: 0\noccupied_thresh: 0.65\nfree_thresh: 0.196\n"
        )
        lane = ["--map", tmp_path / "lane.yaml"]
    output = ntrailer(
        "plan", "--vehicle", vehicle, "--start", *start, "--goal", *goal, "--out", tmp_path,
        "--time-limit", 200, *lane,
    )  # fmt: skip
    assert "forward" not in output
    assert "Warning" not in output
    assert replay_errors(ntrailer, tmp_path, vehicle, start, units)[0] < 1e-3


def test_a_reverse_too_long_for_any_replay_gets_a_warning(ntrailer, tmp_path):
    arguments = "--vehicle", "trailer_robot", "--goal", -14, 0.1, 0, "--time-limit", 200
    assert "rounding alone" in ntrailer("plan", *arguments, "--out", tmp_path)


def test_the_goal_can_be_the_tractors(ntrailer, tmp_path):
    ntrailer("plan", "--goal", 20, 0, 0, "--tractor-goal", "--out", tmp_path, "--time-limit", 200)
    assert read_columns(tmp_path / "plan.csv")["tractor.x"][-1] == pytest.approx(20, abs=0.02)


def test_a_vehicle_that_is_already_there_gets_a_drive_of_one_row(ntrailer, tmp_path):
    assert "Planned 0 m" in ntrailer("plan", "--goal", -7.2, 0, 0, "--out", tmp_path)
    assert (tmp_path / "drive.csv").read_text() == "t,speed,steering_rate\n0.0,0.0,0.0\n"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--goal", 8, -30, 1.5708), "goal_blocked: At the goal"),
        (("--goal", *DOCK, "--start", 60, 0, 0), "start_blocked: At the start"),
        (("--goal", -10, -10, 3, "--vehicle", "triple", "--time-limit", 0.1), "timed_out: No plan"),
        (("--goal", *DOCK, "--map", "nowhere.yaml"), "There is no map file"),
        (("--goal", "nan", 0, 0), "--goal"),
        (("--goal", 8, -30, 90), "read as radians"),
    ],
)
def test_without_a_plan_it_says_why_and_writes_nothing(
    ntrailer, tmp_path, monkeypatch, arguments, message
):
    clock = count(1, 0.02)  # each look at the time stands for a piece of work
    monkeypatch.setattr(
        "ntrailer_ros.planning.planner.time", SimpleNamespace(monotonic=clock.__next__)
    )
    assert message in ntrailer("plan", *arguments, "--out", tmp_path / "out", status=2)
    assert list(tmp_path.iterdir()) == []
