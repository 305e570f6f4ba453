"""Planning again on the same map, and round what has appeared on it."""

import numpy as np
import pytest
import shapely

import ntrailer_ros
from harness.yards import drive_faults
from ntrailer_ros.geometry.distance_field import DistanceField
from ntrailer_ros.geometry.grid import OCCUPIED, Grid
from ntrailer_ros.planning.maps.collision import CollisionChecker
from ntrailer_ros.planning.planner import Planner, PlannerSettings
from support import scenes
from support.vehicles import model_of

TRAIN = model_of("tugger_train")
# A ring of lanes round an island. The via pose is in the upper lane.
RING = scenes.scene(TRAIN, [(12, 6, 68, 14)], (80, 20), 0.1, (6, 10, 1.57), (74, 9, -1.57))
VIA = [(60, 18.5, 0)]


def replanned(box, via=()):
    """A plan along the upper lane, and one from 15 m along it once a box stands on the map."""
    planner, options = Planner(TRAIN, PlannerSettings(time_limit=200.0)), {"max_reverse": 0}
    old = planner.plan(CollisionChecker(RING.grid), RING.start, RING.goal, via=VIA, **options)
    start = old.run.states[np.searchsorted(old.run.states[:, 0] > 15, True)]
    problem = scenes.painted(RING, OCCUPIED, *box)._replace(start=start)
    obstacles = CollisionChecker(problem.grid)
    new = planner.plan(obstacles, start, RING.goal, via=via, previous=old, **options)
    assert drive_faults(TRAIN, problem, new.drive, spacing=0.3) == []
    return old.route.configurations[:, :2], new.route.configurations[:, :2]


def test_a_blocked_plan_only_changes_near_the_obstacle():
    """With no via pose, a new plan would cut the corner that the old one took wide for it."""
    old, new = replanned((22, 14, 23, 17))
    moved = shapely.distance(shapely.LineString(old), shapely.points(new))
    assert moved.max() > 0.5
    assert moved[new[:, 0] > 40].max() < 0.3


@pytest.mark.parametrize("box", [(22, 14, 23, 17), (50, 14, 51, 17)])
def test_a_repair_keeps_a_via_pose_beyond_or_within_its_detour(box):
    assert np.hypot(*(replanned(box, VIA)[1] - VIA[0][:2]).T).min() < 0.3


def test_a_lane_that_is_shut_is_left_for_another():
    assert replanned((40, 14, 41, 20))[1][:, 1].min() < 5


@pytest.mark.parametrize("seed", range(6))
def test_an_updated_field_is_the_one_that_would_be_made_anew(seed):
    random = np.random.default_rng(seed)
    before = random.random((300, 400)) < 0.02
    blocked, (row, column) = before.copy(), random.integers(-10, (300, 400)).clip(0)
    size = (4, 15, 60)[seed // 2]
    blocked[row : row + size, column : column + size] = seed % 2
    field, anew = (
        DistanceField.of(before, 0.1).updated(before, blocked),
        DistanceField.of(blocked, 0.1),
    )
    assert np.allclose(field.distances, anew.distances)
    to_nearest = np.hypot(*(field.nearest - np.indices(field.distances.shape)))
    assert np.allclose(0.1 * to_nearest, abs(anew.distances))


def test_calls_on_one_map_share_its_field_and_still_see_it_change(monkeypatch):
    made, of = [], DistanceField.of
    counted = staticmethod(lambda *given: made.append(given) or of(*given))
    monkeypatch.setattr(DistanceField, "of", counted)
    grid = Grid(np.zeros((200, 400), np.int8), 0.1, (-10, -10, 0))
    options = {"vehicle": "tugger_train", "map": grid, "time_limit": 199}
    ntrailer_ros.plan((15, 2, 0), **options)
    assert ntrailer_ros.plan((20, 0, 0), **options).states["tugger.y"].max() < 0.01
    assert len(made) == 1
    grid.cells[95:105, 200:210] = OCCUPIED
    assert abs(ntrailer_ros.plan((20, 0, 0), **options).states["tugger.y"]).max() > 0.9
