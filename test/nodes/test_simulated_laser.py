"""`sim --laser`, over DDS."""

import math

import numpy as np
import pytest

from support.ros import stamp_of

# isort: split
from diagnostic_msgs.msg import DiagnosticStatus
from sensor_msgs.msg import LaserScan
from visualization_msgs.msg import MarkerArray

from harness.laser_stand_in import Scanner, box
from ntrailer_ros import load_vehicle
from ntrailer_ros.geometry.grid import Grid
from ntrailer_ros.ros.topics.markers import shapes_of
from ntrailer_ros.simulation.laser import SimulatedLaser


def test_the_simulated_ranges_are_those_of_the_stand_in():
    laser, cells = SimulatedLaser(load_vehicle("tugger_train")), np.zeros((200, 200), np.int8)
    cells[20:60, 140:160] = 100
    grid = Grid(cells, 0.05, (5.0, -5.0, math.pi / 2))
    poses = np.array([(0.5, 0.2, 0.3), (-1.1, 0.6, -0.4)])
    scanner = Scanner(laser.x, noise=0.0, dropped=0.0, mixed=0.0)
    outlines = [np.zeros((0, 2), complex), box(-0.5, 0.7, -0.425, 0.425)]
    true = scanner.sweep(poses, poses, outlines, box(2, 4, 2, 3), np.random.default_rng(0))[0]
    agree = np.isclose(laser.ranges(poses, grid), true["ranges"], atol=0.06)
    assert np.isfinite(true["ranges"]).sum() > 100
    assert agree.mean() > 0.99  # a step may pass over the tip of a corner


def test_the_laser_measures_the_trailer_and_tells_it_from_the_map(graph):
    scans, filtered = (graph.listen(LaserScan, topic) for topic in ("scan", "scan_filtered"))
    drawn = graph.listen(MarkerArray, "scan_markers")
    process = graph.ntrailer("sim", "--laser", "--map=yard")
    values = {
        each.key: each.value for each in graph.diagnostic("laser scan", DiagnosticStatus.OK).values
    }
    assert float(values["trailer.laser"]) == pytest.approx(0, abs=0.02)

    graph.wait(lambda: drawn and filtered and stamp_of(scans[-1]) == stamp_of(filtered[-1]))
    ranges, kept = np.array(scans[-1].ranges), np.array(filtered[-1].ranges)
    on_trailer, on_map = ranges < 5, np.isfinite(ranges) & (ranges > 15)
    assert on_trailer.sum() > 50 and np.isnan(kept[on_trailer]).all()
    assert on_map.sum() > 50 and np.mean(kept[on_map] == ranges[on_map]) > 0.9
    others, own = (shape.xy for _, shape in shapes_of(drawn[-1].markers))
    assert np.median(np.hypot(*own.T)) < 5 < np.hypot(*others.T).min()
    assert "Traceback" not in process.output
