"""Seeded halls of racks for tugger trains, with goals that a plain route is known to reach.

Racks are 2.4 m deep at a pitch of 5.5 m, with cross aisles, and a lane of 6 m all round. The train
starts in one corner. The plain route follows the middle of the lanes and aisles, with arcs at the
corners. A goal counts only if a train that is towed along that route touches nothing.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise, product

import numpy as np

from harness.yards import Problem
from ntrailer_ros import derive, load_vehicle
from ntrailer_ros.analysis.sweep.following.forward import follow
from ntrailer_ros.common.arrays import Array
from ntrailer_ros.geometry.arc_path import polyline_segments
from ntrailer_ros.geometry.grid import OCCUPIED, Grid
from ntrailer_ros.model.model import Model
from ntrailer_ros.planning.maps.collision import CollisionChecker

CELL, LANE, RACK, PITCH, CORNER_RADIUS = 0.05, 6.0, 2.4, 5.5, 3.0


def train(carts: int) -> Model:
    """The `tugger_train` with another number of carts."""
    vehicle = load_vehicle("tugger_train")
    if carts == 3:
        return derive(vehicle)
    tug, cart, _, last = vehicle.units
    middle = [replace(cart, name=f"cart{number}") for number in range(1, carts)]
    return derive(replace(vehicle, units=(tug, *middle, last)))


def hall_problems(
    model: Model, size: tuple[float, float], seed: int
) -> Iterator[tuple[Problem, float]]:
    """The goals in the far half of one hall, if any, each with its plain route's length."""
    random = np.random.default_rng(seed)
    grid, crossings, aisles = _hall(random, *size)
    obstacles, length, near = CollisionChecker(grid), model.vehicle.length, LANE / 2
    start = model.initial_state(length + 1, near, 0.0)
    # The straights are clear by design, so only the two corners are checked.
    lead = 1.5 * length + CORNER_RADIUS
    turnings = [
        x
        for x in crossings
        if x > size[0] / 2
        and _is_clear(model, obstacles, np.array([(x - lead, near), (x, near), (x, near + lead)]))
    ]
    far = [y for y in aisles if y > size[1] / 2]
    for x, y, side in random.permutation(list(product(turnings, far, (-1.0, 1.0)))):
        end = x + side * random.uniform(2, 3) * length
        points = np.array([start[:2], (x, near), (x, y), (end, y)])
        corner = np.array([(x, y - lead), *points[2:]])
        if near < end < size[0] - near and _is_clear(model, obstacles, corner):
            tail = model.poses(model.initial_state(end, y, 0.0 if side > 0 else math.pi))[-1]
            plain = polyline_segments(points, CORNER_RADIUS)[1]
            yield Problem("hall", grid, start, tail), sum(piece.length for piece in plain)


def _is_clear(model: Model, obstacles: CollisionChecker, points: Array) -> bool:
    heading, segments, _ = polyline_segments(points, CORNER_RADIUS)
    states = follow(model, segments, heading).states
    states[:, :2] += points[0]
    return obstacles.first_contact(model, states, 0.05) is None


def _hall(
    random: np.random.Generator, width: float, depth: float
) -> tuple[Grid, list[float], list[float]]:
    """The map, the x of each way across the racks, and the y of each way along them."""
    cells = np.zeros((round(depth / CELL), round(width / CELL)), np.int8)
    rows = np.arange(LANE, depth - LANE - RACK, PITCH)
    blocks = max(round(width / random.uniform(25, 45)), 1)
    crossings = np.linspace(LANE / 2, width - LANE / 2, blocks + 1)
    crossings[1:-1] += random.uniform(-4, 4, blocks - 1)
    halves = np.array([LANE, *random.uniform(4, 5, blocks - 1), LANE]) / 2
    for (left, before), (right, after) in pairwise(zip(crossings, halves, strict=True)):
        for y in rows:
            x0, x1, y0, y1 = np.rint(np.divide([left + before, right - after, y, y + RACK], CELL))
            cells[int(y0) : int(y1), int(x0) : int(x1)] = OCCUPIED
    aisles = [*(rows[:-1] + (RACK + PITCH) / 2), depth - LANE / 2]
    return Grid(cells, CELL), crossings.tolist(), aisles
