import math
from dataclasses import replace

import numpy as np
import pytest

import ntrailer_ros
from harness.halls import hall_problems, train
from harness.yards import drive_faults
from ntrailer_ros import NtrailerError
from ntrailer_ros.geometry.grid import OCCUPIED, Grid
from ntrailer_ros.planning.config import PlannerConfig, SearchConfig
from ntrailer_ros.planning.maps.collision import CollisionChecker
from ntrailer_ros.planning.planner import Planner, PlannerSettings
from ntrailer_ros.planning.status import NavigationError, Status
from support import scenes
from support.vehicles import model_of

TRAIN, SEMI = model_of("tugger_train"), model_of("semi")
PATIENT = PlannerSettings(time_limit=200.0)


def plan_for(model, problem, config=None, **options):
    planner = Planner(model, PATIENT, config)
    return planner.plan(CollisionChecker(problem.grid), problem.start, problem.goal, **options)


@pytest.mark.parametrize("vehicle", ["semi", "tugger_train", "trailer_robot"])
def test_forward_only_loops_round_to_a_goal_straight_behind(vehicle):
    model = model_of(vehicle)
    problem = scenes.open_field(model, -0.5 * model.vehicle.length, 0, 0)
    plan = plan_for(model, problem, max_reverse=0)
    assert plan.run.controls[:, 0].min() >= 0
    assert drive_faults(model, problem, plan.drive, spacing=0.5) == []


@pytest.mark.parametrize(("allowed", "reversed_length"), [(9.0, 8.0), (3.0, None)])
def test_no_more_is_reversed_than_is_allowed(allowed, reversed_length):
    plan = plan_for(SEMI, scenes.open_field(SEMI, -8, 0, 0), max_reverse=allowed)
    assert plan.route.reverse_length <= allowed
    if reversed_length:
        assert plan.legs == pytest.approx([-reversed_length], abs=0.02)


@pytest.mark.parametrize("goal", [(-9, 0, 0), (-6, 3, 0.3), (2, -5, 3)])
def test_a_train_prefers_a_forward_detour(goal):
    assert plan_for(TRAIN, scenes.open_field(TRAIN, *goal)).route.reverse_length == 0


def test_a_bay_is_refused_when_going_forward_only():
    problem = scenes.bay(SEMI)
    options = {"map": problem.grid, "start": problem.start[:3], "time_limit": 200}
    with pytest.raises(NtrailerError, match=r"^no_path: Only forward.*may need reversing"):
        ntrailer_ros.plan(problem.goal, forward_only=True, **options)


def test_via_poses_are_passed_in_order_without_a_stop():
    via = [(0, 0, 0), (20, 0, 0), (24, 6, math.pi / 2), (12, 0, 0), (20, 12, math.pi)]
    result = ntrailer_ros.plan(
        (-10, 0, 0), vehicle=TRAIN, via=np.array(via), forward_only=True, time_limit=200
    )
    x, y, yaw = (result.states[f"tugger.{axis}"] for axis in ("x", "y", "yaw"))
    row = 0
    for pose in via[1:]:
        near = (np.hypot(x - pose[0], y - pose[1]) < 0.05) & (np.cos(yaw - pose[2]) > 0.999)
        row += np.flatnonzero(near[row:])[0]
        assert result.drive["speed"][row] > 0.2
    assert (np.trim_zeros(result.drive["speed"]) > 0).all()


@pytest.mark.parametrize(
    ("via", "loops"),
    [
        ([(0.3, 0.3, 0)], True),
        ([(0.7, 0.3, 0)], True),
        ([(10, 0, 0), (10.5, 0.4, 0)], True),
        ([(1, 0.4, 0)], False),
    ],
)
def test_a_via_pose_close_beside_the_last_is_reached_by_a_loop_if_need_be(via, loops):
    result = ntrailer_ros.plan((20, 0, 0), vehicle=TRAIN, via=via, time_limit=200)
    x, y, yaw = (result.states[f"tugger.{axis}"] for axis in ("x", "y", "yaw"))
    for pose in via:
        assert np.hypot(x - pose[0], y - pose[1])[np.cos(yaw) > 0.99].min() < 0.135
    assert (np.cos(yaw).min() < 0) == loops


@pytest.mark.parametrize(("goal", "via"), [((180, 100, 0), []), ((80, 100, 0), [(150, 20, 0)])])
def test_a_thin_wall_across_a_large_site_leaves_no_opening(goal, via):
    cells = np.zeros((1200, 2000), np.int8)
    cells[:, 1002] = OCCUPIED
    options = {"map": Grid(cells, 0.1, (0, 0, 0)), "start": (10, 10, 0), "time_limit": 200}
    with pytest.raises(NtrailerError, match=r"^no_path: No opening"):
        ntrailer_ros.plan(goal, vehicle=TRAIN, via=via, **options)


def test_a_via_pose_may_lie_where_a_straight_chain_would_not_fit():
    problem = scenes.open_field(TRAIN, 12, 14, math.pi / 2)
    x, y = problem.start[:2]
    problem = scenes.painted(problem, OCCUPIED, x - 9, y - 9, x + 18, y - 1.5)
    via = [(x + 10, y + 2.5, 1.2)]
    assert CollisionChecker(problem.grid).first_contact(TRAIN, TRAIN.initial_state(*via[0])[None])
    plan = plan_for(TRAIN, problem, via=via)
    assert drive_faults(TRAIN, problem, plan.drive, spacing=0.2) == []
    assert plan.via_distances == pytest.approx([11.2], abs=1.0)


def test_a_route_may_end_by_backing_into_a_bay():
    result = ntrailer_ros.plan((12, -30, 1.5708), via=[(20, 2, 0)], time_limit=200)
    x, y = result.states["tractor.x"], result.states["tractor.y"]
    assert np.hypot(x - 20, y - 2).min() < 0.1
    assert result.summary["legs"][-1] < 0


@pytest.mark.parametrize(
    ("via", "message"),
    [
        ((5, 0, 0), "via is 5. Give x, y and yaw"),
        ([(5, 0)], "Give x, y and yaw"),
        ([None], "Give x, y and yaw"),
        ([(5, 0, math.nan)], "Give x, y and yaw"),
        ([(5, 0, 0), (500, 0, 0)], "^goal_blocked: At via pose 2, 'tractor'"),
    ],
)
def test_a_bad_via_pose_is_named(via, message):
    with pytest.raises(NtrailerError, match=message):
        ntrailer_ros.plan((20, 0, 0), via=via)


def test_a_hall_is_crossed_by_about_the_plain_route():
    model = train(3)
    problem, plain = next(hall_problems(model, (70, 40), seed=0))
    plan = plan_for(model, problem)
    assert plan.legs == pytest.approx([plain], rel=0.15)
    assert drive_faults(model, problem, plan.drive, spacing=0.5) == []


@pytest.mark.parametrize("max_nodes", [150, 400, 900])
def test_a_full_tree_ends_its_search(max_nodes):
    search = replace(SearchConfig(), max_nodes=max_nodes, batch=(30, 30), fine_after=0, restarts=1)
    with pytest.raises(NavigationError) as caught:
        plan_for(SEMI, scenes.chicane(SEMI), PlannerConfig(search=search))
    assert caught.value.status is Status.NO_PATH


@pytest.mark.parametrize(
    "via",
    [
        [(-15, -11.3, 2.7), (-13.7, -11.8, 2.8)],  # one move passes both, but in the wrong order
        [(-6.9, -14.3, -0.7), (-2.9, -14.6, -2.8)],  # the second is near, and faces the first
    ],
)
def test_a_via_pose_next_to_the_last_one_may_take_a_loop(via):
    floor = Grid(np.zeros((400, 400), np.int8), 0.2, (-40, -40, 0))
    planner, start = Planner(TRAIN, PATIENT), TRAIN.initial_state()
    plan = planner.plan(CollisionChecker(floor), start, (0, 5, 0), via=via, max_reverse=0)
    assert np.diff(plan.via_distances) > 8
