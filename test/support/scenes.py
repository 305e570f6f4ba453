"""Small maps that are drawn for one manoeuvre each."""

import math

import numpy as np
from shapely.geometry import box

from harness.yards import Problem, rasterised
from ntrailer_ros.planning.maps.grid import Grid


def scene(model, walls, size, cell, start, goal):
    """`walls` are (left, bottom, right, top); `start` is the tractor's pose."""
    grid = rasterised([box(*wall) for wall in walls], size, cell)
    return Problem("scene", grid, model.initial_state(*start), np.array(goal, float))


def bay(model):
    """A bay 3.8 m wide and 14 m deep, at right angles to the vehicle."""
    walls = [(0, 0, 28.2, 14), (32, 0, 70, 14), (0, 0, 70, 0.4)]
    return scene(model, walls, (70, 45), 0.2, (52, 26, 0), (30.1, 5.4, math.pi / 2))


def corner(model):
    """Two roads, 9 m wide, with no room to turn round. The vehicle faces away from the corner."""
    return scene(model, [(9, 9, 60, 55)], (60, 55), 0.2, (48, 4.5, 0), (4.5, 46, -math.pi / 2))


def aisles(model):
    """From one aisle of 2.2 m round the end of a rack into the next."""
    racks = [(0, 2.2, 13.2, 4.6), (0, 6.8, 16, 8)]
    return scene(model, racks, (16, 8), 0.05, (8.5, 1.1, 0), (9, 5.7, math.pi))


def chicane(model):
    """The goal is behind a passage that is wider than a semi, but bends too sharply for one."""
    walls = [(60, 0, 64, 30), (60, 34, 72, 80), (68, 10, 72, 34), (60, 0, 72, 6)]
    return scene(model, walls, (130, 80), 0.2, (30, 40, 0), (100, 40, 0))


def open_field(model, ahead, left, turn):
    """Nothing in the way. The goal is given from where the last unit starts."""
    side = 6 * model.vehicle.length
    start = model.initial_state(side / 2, side / 2, 0)
    goal = model.poses(start)[-1] + (ahead, left, turn)
    return Problem("open", Grid(np.zeros((200, 200), np.int8), side / 200), start, goal)


def painted(problem, value, left, bottom, right, top):
    """With a rectangle of the map set to an occupancy."""
    cells, cell = problem.grid.cells.copy(), problem.grid.resolution
    cells[round(bottom / cell) : round(top / cell), round(left / cell) : round(right / cell)] = (
        value
    )
    return problem._replace(grid=Grid(cells, cell))


def slot(model, spare):
    """Parallel parking between two long obstacles, with `spare` metres along, 0.2 to the kerb."""
    body = model.vehicle.units[0].body
    side, end = body.width + 0.6, 8 + body.front - body.rear + spare
    walls = [(0, 0, 22, 0.4), (0, 0, 8, side), (end, 0, 22, side)]
    goal = (8 + spare / 2 - body.rear, side - body.width / 2, 0)
    return scene(model, walls, (22, 10), 0.02, (15, side + 2, 0), goal)


def beside_a_wall(model, gap):
    """The widest body's left side is `gap` metres from a wall that runs the length of the map."""
    left = max(unit.body.width for unit in model.vehicle.units) / 2
    return scene(model, [(0, 28, 100, 30)], (100, 30), 0.1, (30, 28 - left - gap, 0), (75, 10, 0))


def elbow(model, road, cell):
    """Two roads of one width at a right angle, each long enough for the vehicle to stand in."""
    length = model.vehicle.length
    side = cell * round((road + 2 * length) / cell)
    start = (side - 0.7 * length, road / 2, math.pi)
    goal = (road / 2, side - 1.1 * length, math.pi / 2)
    return scene(model, [(road, road, side, side)], (side, side), cell, start, goal)
