"""The pose by the walls, and the obstacles that a laser remembers, on scans of known scenes."""

import math
from dataclasses import replace

import numpy as np
import pytest
from shapely.geometry import box as rectangle

from harness.laser_stand_in import Scanner, post
from harness.stand_in.warehouse import outline
from harness.yards import rasterised
from ntrailer_ros.geometry.grid import Grid
from ntrailer_ros.geometry.se2 import compose, invert
from ntrailer_ros.perception.localisation import Localisation
from ntrailer_ros.perception.obstacle_memory import ObstacleMemory, Sweep
from ntrailer_ros.perception.scan import Returns, Scan
from ntrailer_ros.perception.scan_matcher import Cloud, ScanMatcher

NOTHING = np.zeros((0, 2), complex)
CORRIDOR = [(0, 0, 60, 1), (0, 5, 60, 6)]
ROOM = [*CORRIDOR, (24, 0, 25, 6), (34, 0, 35, 6)]
BAYS = [*CORRIDOR, *((x, 1, x + 0.4, 2) for x in np.arange(0, 59, 1.2))]
POSE, ERROR = np.array([30.0, 3.5, 0.3]), np.array([0.3, -0.2, 0.1])


def sweep(world, before, after=None, scanner=None, seed=0):
    scanner, poses = scanner or Scanner(), np.array([before, before if after is None else after])
    fields, _ = scanner.sweep(poses[:1], poses[1:], [NOTHING], world, np.random.default_rng(seed))
    scan = Scan(0.0, **fields)
    return Sweep(scan, Returns.of(scan, scanner.matrix), scanner.matrix, poses)


def localised(boxes, clutter=(), stated=(0.5, 0.2), error=ERROR, origin=(0.0, 0.0, 0.0)):
    """The pose's error and deviations after two seconds at rest. `origin` moves the whole scene."""
    cells = rasterised([rectangle(*each) for each in boxes], (60, 6), 0.05).cells
    walls, localisation = ScanMatcher(Grid(cells, 0.05, origin)), Localisation()
    world, odometry = np.vstack([outline(*each) for each in (*boxes, *clutter)]), np.zeros(3)
    localisation.report(compose(origin, POSE + error), stated, odometry)
    for step in range(5):
        returns = sweep(world, POSE, seed=step).returns
        cloud = Cloud(returns.points[~returns.mixed][::4], 0j)
        localisation.correct(walls, cloud, odometry, 0.4 * step)
    covariance = localisation.covariance
    deviations = None if covariance is None else np.sqrt(covariance.diagonal())
    return compose(invert(origin), localisation.best_map_T_odom) - POSE, deviations


@pytest.mark.parametrize("stated", [(0.7, 0.3), (0.01, 0.005), (0.0, 0.0)])
@pytest.mark.parametrize("origin", [(0.0, 0.0, 0.0), (500.0, -40.0, 2.0)])
def test_a_room_gives_the_pose_whatever_the_localiser_states(stated, origin):
    error, deviations = localised(ROOM, [(31, 1.5, 32, 2.5)], stated, origin=origin)
    assert (abs(error) < (0.01, 0.01, 0.004)).all()
    assert (abs(error) < 2 * deviations).all()
    assert (deviations < (0.02, 0.02, 0.006)).all()


@pytest.mark.parametrize(
    ("boxes", "along"),
    [(CORRIDOR, 0.3), (BAYS, 0.8), (BAYS, 1.2)],
    ids=["bare", "bays", "next bay"],
)
def test_a_direction_that_the_walls_leave_open_stays_the_localisers(boxes, along):
    error, deviations = localised(boxes, [(32, 3, 32.2, 3.4)], error=np.array([along, -0.2, 0.1]))
    assert (error[0], deviations[0]) == pytest.approx((along, 0.5), abs=0.03)
    assert (abs(error[1:]) < 2 * deviations[1:]).all()
    assert (deviations[1:] < (0.025, 0.01)).all()


def test_a_row_of_pallets_is_not_taken_for_the_wall_that_it_hides():
    error, deviations = localised(ROOM, [(25, 4.3, 34, 5)])
    assert deviations is None or (abs(error) < 2 * deviations).all()


def test_the_pose_is_not_sought_beyond_the_localisers_uncertainty():
    error, deviations = localised(ROOM, stated=(0.05, 0.02), error=np.array([2.0, 1.0, 1.0]))
    assert deviations is None
    assert error == pytest.approx([2.0, 1.0, 1.0])


def remembered(memory, *sweeps):
    for each in sweeps:
        memory.update(each, abs(each.points) < 5)
    return memory.obstacles


@pytest.mark.parametrize(
    "scanner", [Scanner(), Scanner(0.4, -0.2, 2.0, upside_down=True, view=math.radians(270))]
)
def test_an_obstacle_is_kept_while_it_is_hidden_and_forgotten_once_seen_through(scanner):
    walls, crate = outline(-9, -9, 9, 9), outline(-0.3, 2, 0.3, 2.5)
    memory, poses = ObstacleMemory(2.0, 0.7), ((0, 0, 0), (0.1, 0, 0.15))  # in a fast turn
    points = remembered(memory, sweep(np.vstack([walls, crate]), *poses, scanner))
    assert len(points) > 15
    assert abs(points - 2.25j).max() < 0.43

    empty = [sweep(walls, *poses, scanner, seed) for seed in range(4)]
    hidden = sweep(walls, *poses, scanner)
    hidden.scan.ranges[:] = math.nan
    behind = sweep(walls, (0, 0, -1.57), None, replace(Scanner(), view=math.pi))
    assert len(remembered(memory, hidden, behind)) == len(points)
    assert not len(remembered(memory, *empty))


def test_a_lone_return_counts_only_if_it_repeats():
    walls, memory = outline(-9, -9, 9, 9), ObstacleMemory(2.0, 0.7)
    world = np.vstack([walls, post(3, 0, 0.02)])
    scans = [sweep(world, (0, 0, 0), None, Scanner(mixed=0), seed) for seed in range(10)]
    assert not len(remembered(memory, scans[0]))
    assert remembered(memory, *scans) == pytest.approx(3, abs=0.05)
