"""A simulated laser on top of the tractor, which sees the towed bodies and a map."""

import cmath
import math
from typing import Any

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.geometry.grid import OCCUPIED, Grid
from ntrailer_ros.geometry.se2 import between, compose
from ntrailer_ros.vehicle.contact import body_pairs
from ntrailer_ros.vehicle.types import Vehicle

INCREMENT = math.radians(0.5)
_NOISE = 0.01  # m
_BEAMS = np.exp(1j * np.arange(-math.pi, math.pi, INCREMENT))
_STEPS_AT_ONCE = 32  # along the beams that have not hit the map yet


class SimulatedLaser:
    """It is at (`x`, 0) on the tractor, where no trailer swings, and its first beam points back."""

    def __init__(self, vehicle: Vehicle) -> None:
        self._bodies = [unit.body.rectangle for unit in vehicle.units[1:]]
        cabs = (pair.leading_part for pair in body_pairs(vehicle) if pair.leading == 0)
        self.x = next(cabs, vehicle.units[0].body.rectangle).centre[0]
        self.range_max = max(10.0, 2 * vehicle.length)
        self._random = np.random.default_rng()

    def ranges(self, poses: Array, grid: Grid | None) -> Array:
        """One sweep, with the coupled units at `poses` (units, 3) on the map. No return is inf."""
        laser = compose(poses[0], (self.x, 0.0, 0.0))
        ranges = np.full(len(_BEAMS), math.inf)
        for body, pose in zip(self._bodies, poses[1:], strict=False):
            start, beams = _rays(between(pose, laser))
            with np.errstate(all="ignore"):  # the slab method, in which a parallel beam gives inf
                along = (np.array([[body.x_min], [body.x_max]]) - start.real) / beams.real
                across = (np.array([[body.y_min], [body.y_max]]) - start.imag) / beams.imag
            enters = np.maximum(along.min(axis=0), across.min(axis=0))
            leaves = np.minimum(along.max(axis=0), across.max(axis=0))
            ranges = np.where((enters > 0) & (enters < leaves), np.fmin(ranges, enters), ranges)
        if grid:
            ranges = np.minimum(ranges, self._to_map(grid, laser))
        noisy: Array = ranges + self._random.normal(0, _NOISE, len(ranges))
        return noisy

    def _to_map(self, grid: Grid, laser: Array) -> Array:
        """March along each beam in steps of half a cell, to the first occupied one."""
        start, beams = _rays(between(grid.origin, laser))
        ranges, step = np.full(len(beams), math.inf), grid.resolution / 2
        rows, columns = grid.cells.shape
        for first in np.arange(step, self.range_max, _STEPS_AT_ONCE * step):
            going = np.flatnonzero(np.isinf(ranges))
            distances = first + step * np.arange(_STEPS_AT_ONCE)
            at = (start + beams[going, None] * distances) / grid.resolution
            hits = (at.real >= 0) & (at.real < columns) & (at.imag >= 0) & (at.imag < rows)
            cells = grid.cells[at.imag[hits].astype(int), at.real[hits].astype(int)]
            hits[hits] = cells >= OCCUPIED // 2
            ended = hits.any(axis=1)
            ranges[going[ended]] = distances[hits[ended].argmax(axis=1)] - step / 2
        return ranges


def _rays(laser: Array) -> tuple[complex, Any]:
    """The beams' origin and directions as complex numbers, for a laser at that x, y and yaw."""
    return complex(*laser[:2]), _BEAMS * cmath.exp(1j * laser[2])
