"""Keeping a towed unit on a given path, with a robot that lags and errs."""

import math

import numpy as np
import pytest
import shapely

from harness.closed_loop import RobotLoop
from harness.docks import plant_for
from harness.stand_in.plant import SEMI, Rig, Trailer
from ntrailer_ros import derive, load_vehicle
from ntrailer_ros.control.settings import DrivingSettings
from ntrailer_ros.planning.planner import Planner
from ntrailer_ros.planning.status import Status
from support import scenes
from support.vehicles import DRILL, model_of

ANGLES = np.linspace(0, math.pi, 200)
ROW = np.array([(-20, 0), *zip(30 * np.sin(ANGLES), 30 - 30 * np.cos(ANGLES)), (-20, 60)]) + 50  # noqa: B905
DRILL_RIG = Rig("tractor", (Trailer("drill", -1.0, 6.0),), wheelbase=2.8, max_rate=0.6)


def guided(model, rig, points, guide, aside=0.0, yaw=0.0, walls=()):
    """The last unit starts beside the first point."""
    ahead = -model.poses(model.initial_state())[-1, 0]
    start = points[0, 0] + ahead * math.cos(yaw), points[0, 1] + ahead * math.sin(yaw) + aside, yaw
    problem = scenes.scene(model, walls, (130, 130), 0.5, start, (0, 0, 0))._replace(goal=None)
    settings = DrivingSettings("ackermann", guide=guide)
    loop = RobotLoop(Planner(model), problem, plant_for("", problem, rig), settings)
    loop.navigator.follow_path(np.column_stack([points, np.full(len(points), np.nan)]))
    return loop


def offsets(model, states, points):
    return shapely.distance(
        shapely.LineString(points), shapely.points(model.poses(states)[:, -1, :2])
    )


def test_a_drill_keeps_to_its_row(tmp_path):
    (tmp_path / "drill.yaml").write_text(DRILL)
    model = derive(load_vehicle(tmp_path / "drill.yaml"))
    loop = guided(model, DRILL_RIG, ROW, "drill")
    found = offsets(model, loop.run(), ROW)
    assert loop.navigator.status is Status.ARRIVED, loop.navigator.reason
    assert found.max() < 0.03


def test_a_trailer_joins_a_path_from_beside_it_and_backs_along_it_after_a_cusp():
    model, out = model_of("semi"), ROW[:100]
    loop = guided(model, SEMI, np.vstack([out, out[-2:40:-1]]), "trailer", aside=0.5)
    found = offsets(model, loop.run(), out)
    assert loop.navigator.status is Status.ARRIVED, loop.navigator.reason
    assert min(command.speed for command in loop.commands) < -0.5
    assert found.max() < 0.55
    assert found[len(found) // 3 :].max() < 0.1


@pytest.mark.parametrize(
    ("points", "options", "words"),
    [
        (ROW, {"guide": "cart"}, "guide is 'cart'. Use one of: tractor, trailer."),
        (ROW, {"aside": 2.0}, "no closer to 'trailer' than 2.00 m"),
        (ROW, {"yaw": 0.8}, "'trailer' would have to turn 46 degrees on the spot"),
        (np.array([(30, 50), (60, 50), (60, 80)]), {}, "no steering keeps 'trailer' within 0.13 m"),
        (ROW, {"walls": [(82, 78, 84, 82)]}, "'tractor' hits an obstacle"),
    ],
)
def test_a_path_that_the_unit_cannot_keep_to_is_refused_before_it_moves(points, options, words):
    loop = guided(model_of("semi"), SEMI, points, **{"guide": "trailer"} | options)
    loop.run()
    assert words in loop.navigator.reason
    assert not loop.commands
