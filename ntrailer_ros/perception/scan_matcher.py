"""Matching a laser's returns to the walls of a map, by point-to-line ICP and a coarse search.

An *estimate* is the tractor's x, y and yaw on the map, and the depth in metres at which the true
surfaces lie within the occupied cells. That depends on how the map was made.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter
from scipy.spatial import cKDTree

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.geometry.grid import Grid
from ntrailer_ros.perception.localisation_config import CONFIG
from ntrailer_ros.perception.scan import Indices, Mask, Points


class Cloud(NamedTuple):
    """Some of a scan's returns, and the laser's place, in the tractor's frame."""

    points: Points
    laser: complex

    @property
    def scale(self) -> Array:
        """The metres by which the returns typically move for a unit of x, y and yaw."""
        return np.array([1.0, 1.0, math.sqrt(np.mean(np.abs(self.points) ** 2))])


class Match(NamedTuple):
    """An estimate after a scan, with its covariance, and the returns that lie on walls."""

    estimate: Array
    covariance: Array
    inliers: Mask


class ScanMatcher:
    """A map's walls, as the faces between its occupied and its free cells."""

    def __init__(self, grid: Grid) -> None:
        self.grid, self.cell = grid, grid.resolution
        self.noise = math.hypot(CONFIG.range_noise, CONFIG.roughness * self.cell)  # m
        self._corner, self._turn = complex(*grid.origin[:2]), cmath.exp(1j * grid.origin[2])
        self._occupied, free = grid.blocked(allow_unknown=True), np.pad(~grid.blocked(), 1)
        size = 2 * math.ceil(CONFIG.wall_margin / self.cell) + 1
        self._near_wall = maximum_filter(self._occupied, size)
        (height, width), faces, outward = grid.cells.shape, [], []
        for x, y in ((1, 0), (-1, 0), (0, 1), (0, -1)):
            rows, columns = np.nonzero(self._occupied & free[1 + y :, 1 + x :][:height, :width])
            faces.append(columns + 1j * rows + complex(1 + x, 1 + y) / 2)
            outward.append(np.full(len(rows), complex(x, y)))
        self._faces = self._corner + self._turn * self.cell * np.concatenate(faces)
        self._outward = self._turn * np.concatenate(outward)
        self.has_walls = len(self._faces) >= CONFIG.neighbours
        self._tree = cKDTree(pairs(self._faces), balanced_tree=False)
        self._normals = np.zeros(len(self._faces), complex)  # each is found on its first use

    def explains(self, points: Points) -> Mask:
        """Whether each point on the map is in a wall, or within a laser's noise of one."""
        return self._look_up(self._near_wall, points)

    def is_contradicted(self, cloud: Cloud, pose: Array, margin: float) -> bool:
        """Whether many beams pass through a wall, and end over `margin` metres beyond it."""
        laser, ends = placed(np.array([cloud.laser]), pose), placed(cloud.points[::2], pose)
        ranges = np.abs(ends - laser)
        along = np.arange(margin, ranges.max(), self.cell)[:, None]
        walls = self._look_up(self._occupied, laser + along * (ends - laser) / ranges)
        return bool((walls & (along < ranges - margin)).any(axis=0).mean() > CONFIG.max_crossing)

    def refine(
        self, cloud: Cloud, prior: Array, covariance: Array, gates: Sequence[float], unknown: Array
    ) -> Match:
        """An iterated Kalman update, only in the directions that the walls determine.

        Args:
            cloud: The returns.
            prior: The estimate before the scan.
            covariance: Its covariance (4, 4).
            gates: For each iteration, the metres from a wall at which a return loses its weight.
            unknown: Orthonormal directions (k, 3), scaled by the cloud's `scale`, to leave alone.
        """
        estimate, scale, prior_information = prior, cloud.scale, np.linalg.inv(covariance)
        for gate in gates:
            residuals, distances, jacobian = self._linearise(cloud, estimate, gate)
            weights = np.maximum(1 - (distances / gate) ** 2, 0.0) ** 2  # Tukey's biweight
            rows = jacobian / scale @ (np.eye(3) - unknown.T @ unknown)
            directions = np.linalg.eigh(rows.T * weights @ rows)[1]
            support = weights @ (np.abs(rows @ directions) > CONFIG.min_facing)
            known = directions[:, support >= CONFIG.min_support]
            jacobian = np.column_stack([rows @ known @ known.T * scale, np.ones(len(rows))])
            weighted = jacobian.T * weights / self.noise**2
            covariance = np.linalg.inv(prior_information + weighted @ jacobian)
            change = covariance @ weighted @ (jacobian @ (estimate - prior) - residuals)
            estimate, step = prior + change, prior + change - estimate
            if gate <= self.gate and np.abs(step[:3] * scale).max() < self.noise:
                break
        return Match(estimate, covariance, distances < CONFIG.sigmas * self.noise)

    def search(self, cloud: Cloud, centre: Array, window: Array) -> list[Match]:
        """The estimates that fit best within `window` (x, y, yaw) of the one at `centre`."""
        points, place = cloud.points[::2], complex(*centre[:2])
        reach = float(np.abs(points).max() + 2 * window[0])
        step = max(window[0] / CONFIG.search_steps, reach / CONFIG.search_cells, self.cell)
        middle = math.ceil(reach / step) + 2
        near = self._faces[self._tree.query_ball_point(centre[:2], reach)]
        walls = np.zeros((2 * middle + 1,) * 2, np.int8)
        walls[tuple(np.rint(pairs(near - place) / step).astype(int).T + middle)] = 1
        likelihood = (walls + maximum_filter(walls, 3)).ravel()

        turns = min(math.ceil(window[2] * cloud.scale[2] / (2 * step)), 3 * CONFIG.search_steps)
        yaws = np.linspace(-window[2], window[2], 2 * turns + 1)
        shifts = np.arange(-round(window[0] / step), round(window[0] / step) + 1)
        turned = np.rint(points * np.exp(1j * (centre[2] + yaws))[:, None] / step) + middle * (
            1 + 1j
        )
        cells = (turned.real * len(walls) + turned.imag).astype(int)
        scores = likelihood[cells[..., None, None] + shifts[:, None] * len(walls) + shifts].sum(1)
        is_peak = (scores == maximum_filter(scores, 3)) & (scores > CONFIG.rival * scores.max())
        peaks = np.argwhere(is_peak)[np.argsort(-scores[is_peak])[: CONFIG.candidates]]

        covariance = np.diag(np.append(window, CONFIG.depth[1] * self.cell) ** 2)
        gates = np.geomspace(4 * step + self.gate, self.gate, CONFIG.iterations).tolist()
        starts = [centre + np.array([*step * shifts[at], yaws[turn], 0]) for turn, *at in peaks]
        return [self.refine(cloud, start, covariance, gates, np.empty((0, 3))) for start in starts]

    @property
    def gate(self) -> float:
        """The metres from a wall at which a return loses its weight, once the pose is known."""
        return 4.685 * self.noise  # the biweight's usual width

    def _linearise(self, cloud: Cloud, estimate: Array, gate: float) -> tuple[Array, Array, Array]:
        """Each return's height above its wall, its distance from it, and the height's Jacobian."""
        points = placed(cloud.points, estimate)
        apart, nearest = self._tree.query(pairs(points), distance_upper_bound=gate + 2 * self.cell)
        nearest = np.minimum(nearest, len(self._faces) - 1)
        normals = self._normals_of(nearest)
        heights = ((points - self._faces[nearest]) * normals.conj()).real
        # A return that is nearest to the back of a thin wall belongs to its front.
        rays = (cloud.points - cloud.laser) * cmath.exp(1j * estimate[2])
        is_back = (rays * normals.conj()).real > 0
        normals = np.where(is_back, -normals, normals)
        residuals = np.where(is_back, -heights - self.cell, heights) + estimate[3]
        turning = ((points - complex(*estimate[:2])).conj() * normals).imag
        distances = np.minimum(np.maximum(np.abs(residuals), apart - self.cell), gate)
        return residuals, distances, np.column_stack([normals.real, normals.imag, turning])

    def _normals_of(self, faces: Indices) -> Points:
        if len(new := faces[self._normals[faces] == 0]):
            around = self._tree.query(pairs(self._faces[new]), CONFIG.neighbours)[1]
            others = self._outward[around]
            is_same_side = (others * self._outward[new, None].conj()).real > -0.5
            sums = (others * is_same_side).sum(axis=1)
            self._normals[new] = sums / np.abs(sums)
        normals: Points = self._normals[faces]
        return normals

    def _look_up(self, cells: Mask, points: Points) -> Mask:
        local = (points - self._corner) / (self._turn * self.cell)
        rows, columns = np.floor(local.imag).astype(int), np.floor(local.real).astype(int)
        inside = (rows >= 0) & (rows < len(cells)) & (columns >= 0) & (columns < cells.shape[1])
        found: Mask = inside & cells[rows * inside, columns * inside]
        return found


def placed(points: Points, pose: Array) -> Points:
    """A body's points in the frame in which it has `pose`."""
    return complex(*pose[:2]) + cmath.exp(1j * pose[2]) * points


def pairs(points: Points) -> Array:
    """Points as x and y (k, 2)."""
    return np.column_stack([points.real, points.imag])
