"""A batch smoother: the maximum a posteriori poses at a chain of times, called knots."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.estimation.poses.config import GUESS, SMOOTHER, SPARSE
from ntrailer_ros.estimation.poses.fixes import Fixes
from ntrailer_ros.estimation.poses.normal_equations import BLOCK, NormalEquations
from ntrailer_ros.estimation.poses.process_model import ProcessModel
from ntrailer_ros.geometry.polyline import segment_lengths
from ntrailer_ros.geometry.se2 import chord_ratio, rotate, wrap
from ntrailer_ros.signals.mounting import Point


class NoiseLevels(NamedTuple):
    """The standard deviations of the fixes, and a factor on those of the process model."""

    position: float  # m
    yaw: float  # rad
    process_scale: float


class SmoothedPoses(NamedTuple):
    """The smoother's poses at the knots, their uncertainty, and how many fixes it rejected."""

    poses: Array
    deviations: Array  # (knots, 2): along either axis, and of the yaw
    gears: Array  # (knots,): as in the process model
    outliers: int


class PoseSmoother:
    """Fits poses at the knots to fixes and a process model, by robust Gauss-Newton.

    The fixes are those of `point`, and their times are among the knots' times `t`. `length` is
    the vehicle's characteristic length.
    """

    def __init__(
        self, t: Array, process: ProcessModel, fixes: Fixes, point: Point, length: float
    ) -> None:
        self.fixes, self.t, self._process = fixes, t, process
        self._point, self._length = point, length
        self._rows = np.searchsorted(t, fixes.t)
        arm = rotate(np.cos(process.guess[:, 0]), np.sin(process.guess[:, 0]), point)
        x, y = (np.interp(t, fixes.t, fixes.values[:, axis]) - arm[axis] for axis in (0, 1))
        self._states = np.column_stack([x, y, process.guess])
        self._weights, self._identity = process.weights[self._rows], np.eye(self._states.shape[1])
        self._stopped = process.gears == 0  # the active set of the constraints on the speed's sign

    def solve(self, noise: NoiseLevels) -> SmoothedPoses:
        variances = self._iterate(noise).variances()
        variances[:, 2] += 0.0 if self.fixes.has_yaw else SMOOTHER.slip_sd**2
        deviations = np.sqrt([variances[:, :2].mean(axis=1), variances[:, 2]]).T
        outliers = int((self._weights == 0).sum())
        return SmoothedPoses(self._states[:, :3], deviations, self._process.gears, outliers)

    def estimate_noise(self) -> NoiseLevels:
        """Maximise the marginal likelihood of the fixes, where the tractor turns most."""
        part = self._most_turning_window()
        floors = SMOOTHER.min_noise * np.array([self._length, 1.0])
        floors[0] = max(floors[0], self.fixes.rounding_noise)
        white = part.fixes.noise()
        noise = NoiseLevels(max(white[:2].mean(), floors[0]), max(white[2], floors[1]), 1.0)
        if self.fixes.is_sparse and not self._process.steps.any():  # no odometry shows the bends
            return noise._replace(process_scale=SPARSE.process_scale)
        if len(part.fixes.t) < SMOOTHER.min_noise_fixes:
            return noise
        free, logs = [0, 1, 2] if self.fixes.has_yaw else [0, 2], np.log(noise)
        bounds = np.column_stack([[floors, SMOOTHER.max_noise], SMOOTHER.process_scales])
        low, high = np.log(bounds)[:, free]

        def negative_log_likelihood(trial: Array) -> float:
            logs[free] = trial.clip(low, high)
            equations, cost = part._linearised(NoiseLevels(*np.exp(logs)))
            equations.solve()
            beyond_bounds = float(np.abs(trial - logs[free]).sum())
            return cost - equations.cost_decrease + equations.log_determinant() + beyond_bounds

        if not self.fixes.has_yaw:  # quick bends between sparse fixes pass for white noise
            part._iterate(noise, False)
            starts = logs[free], logs[free] + np.log(SMOOTHER.agile_start)
            logs[free] = min(starts, key=negative_log_likelihood).clip(low, high)
        for reweight in (False, True):  # outliers can only be judged once the noise is known
            part._iterate(NoiseLevels(*np.exp(logs)), reweight)
            simplex = logs[free] + np.vstack([np.zeros(len(free)), np.eye(len(free))])
            options = {"initial_simplex": simplex, **dict(SMOOTHER.noise_search)}
            best = minimize(negative_log_likelihood, logs[free], (), "Nelder-Mead", options=options)
            logs[free] = best.x.clip(low, high)
        return NoiseLevels(*np.exp(logs).tolist())

    def _most_turning_window(self) -> PoseSmoother:
        """A new smoother on the consecutive knots whose fixes say most about the noise."""
        t, process, count = self.t, self._process, min(SMOOTHER.noise_knots, len(self.t))
        moved, turned = segment_lengths(self._states), np.abs(np.diff(process.guess[:, 0]))
        scores = np.append(0.0, np.sqrt(moved / self._length * turned))
        total = np.append(0.0, np.cumsum(np.bincount(self._rows, scores[self._rows], len(t))))
        first = int(np.argmax(total[count:] - total[:-count]))
        fixes = self.fixes.rows((self._rows >= first) & (self._rows < first + count))
        if count == len(t) or len(fixes.t) < 2:
            return PoseSmoother(t, process, self.fixes, self._point, self._length)
        t, process = t[first : first + count], process.window(first, count)
        return PoseSmoother(t, process, fixes, self._point, self._length)

    def _iterate(self, noise: NoiseLevels, reweight: bool = True) -> NormalEquations:
        """Iteratively reweighted least squares. The first two steps reject no fix outright."""
        least = SMOOTHER.min_outlier_noise
        scale = NoiseLevels(max(noise.position, least * self._length), max(noise.yaw, least), 1.0)
        for iteration in range(SMOOTHER.max_iterations):
            equations = self._linearised(noise)[0]
            self._states += equations.solve()
            settled = equations.cost_decrease < SMOOTHER.settled_cost * len(self.t)
            stopped = self._process.gears * self._states[:, 3] <= 0
            settled &= not (stopped & ~self._stopped).any()
            self._stopped = stopped | (self._stopped & (iteration > SMOOTHER.free_iterations))
            if reweight:
                distances = np.linalg.norm(self._fix_residuals(scale, slice(None)), axis=1)
                weights = 1 / (1 + (distances / SMOOTHER.half_weight) ** 4)
                if iteration > 1:
                    weights[distances > SMOOTHER.outlier_gate] = 0.0
                settled &= np.abs(weights - self._weights).max() < SMOOTHER.settled_weight
                self._weights = weights
            if iteration > 1 and settled:
                break
        return equations

    def _fix_residuals(self, noise: NoiseLevels, which: slice) -> Array:
        """The estimate minus each fix, in standard deviations."""
        states, values = self._states[self._rows[which]], self.fixes.values[which]
        arm = rotate(np.cos(states[:, 2]), np.sin(states[:, 2]), self._point)
        parts = [(states[:, i] + arm[i] - values[:, i]) / noise.position for i in (0, 1)]
        if self.fixes.has_yaw:
            parts.append(wrap(states[:, 2] - values[:, 2]) / noise.yaw)
        return np.column_stack(parts)

    def _linearised(self, noise: NoiseLevels) -> tuple[NormalEquations, float]:
        """The equations at the present estimate, and twice the negative log density there."""
        equations, cost = NormalEquations(*self._states.shape), 0.0
        for first in range(0, len(self.t), BLOCK):
            cost += self._add_fixes(equations, noise, slice(first, first + BLOCK))
            cost += self._add_guesses(equations, slice(first, first + BLOCK))
            cost += self._add_steps(equations, noise, first)
        return equations, cost

    def _add_fixes(self, equations: NormalEquations, noise: NoiseLevels, which: slice) -> float:
        rows, weights = self._rows[which], self._weights[which]
        residuals = self._fix_residuals(noise, which)
        x, y = rotate(np.cos(self._states[rows, 2]), np.sin(self._states[rows, 2]), self._point)
        deviations = np.array([noise.position, noise.position, noise.yaw])[: residuals.shape[1]]
        jacobians = np.tile(self._identity[: len(deviations)], (len(rows), 1, 1))
        jacobians[:, 0, 2], jacobians[:, 1, 2] = -y, x
        root = np.sqrt(weights + 1e-12)[:, None]
        equations.add_unary(rows, jacobians * (root / deviations)[..., None], residuals * root)
        return float(((residuals * root) ** 2).sum() + 2 * weights.sum() * np.log(deviations).sum())

    def _add_guesses(self, equations: NormalEquations, knots: slice) -> float:
        process, states = self._process, self._states[knots]
        root = np.sqrt(process.information[knots])
        errors, stopped = states[:, 2:] - process.guess[knots], self._stopped[knots]
        root[stopped, 1], errors[stopped, 1] = 1 / GUESS.stopped_speed_sd, states[stopped, 3]
        if process.curvature_sd:  # a steered tractor turns only while it rolls
            turning = process.curvature_sd * (np.abs(states[:, 3]) + GUESS.stopped_speed_sd)
            root[:, 3], errors[:, 3] = 1 / turning, states[:, 5]
        residuals = root * errors
        equations.add_unary(knots, root[..., None] * self._identity[2:], residuals)
        return float((residuals**2).sum())

    def _add_steps(self, equations: NormalEquations, noise: NoiseLevels, first: int) -> float:
        process, links = self._process, slice(first, first + BLOCK)
        states, by_walks = self._states[first : first + BLOCK + 1], process.jacobians[links]
        middle, residuals = (states[:-1] + states[1:]) / 2, np.diff(states, axis=0)
        steps = process.steps[links] + (by_walks @ middle[:, 3:, None])[..., 0]
        steps[:, :2] *= chord_ratio(steps[:, 2:])
        cosine, sine = np.cos(middle[:, 2]), np.sin(middle[:, 2])
        residuals[:, 0], residuals[:, 1] = rotate(cosine, -sine, (residuals[:, 0], residuals[:, 1]))
        residuals[:, :3] -= steps
        # The Jacobians by the knots before and after a step are `shared` minus and plus `ends`.
        ends = np.tile(self._identity, (len(steps), 1, 1))
        shared = np.zeros_like(ends)
        ends[:, 0, 0], ends[:, 0, 1], ends[:, 1, 0], ends[:, 1, 1] = cosine, sine, -sine, cosine
        shared[:, 0, 2], shared[:, 1, 2] = steps[:, 1] / 2, -steps[:, 0] / 2
        shared[:, :3, 3:] = -by_walks / 2
        root = process.variances[links] ** -0.5 / noise.process_scale**process.scaled
        before, after = (root[..., None] * (shared + sign * ends) for sign in (-1, 1))
        equations.add_between(first, before, after, residuals * root)
        return float(((residuals * root) ** 2).sum() - 2 * np.log(root).sum())
