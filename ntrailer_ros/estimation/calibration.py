"""Fits a vehicle's calibration and dimensions to ground truth."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError, quoted, suggestion
from ntrailer_ros.estimation.truth import Comparison, Point, Series, Truth, compare
from ntrailer_ros.model.model import Model, derive
from ntrailer_ros.simulation.drive import Drive, hold
from ntrailer_ros.simulation.sampling import with_times
from ntrailer_ros.vehicle.building import vehicle_from_dict
from ntrailer_ros.vehicle.types import Vehicle

DEFAULT_QUANTITIES = ("speed_scale", "steering_gain", "steering_offset")
FIT_WINDOW = 2.0  # s; short, so that errors stay linear and one bad stretch spoils little

# A quantity is determined if its standard error is below this: 3% of a factor, 0.01 rad of an
# offset, 5% of its unit's length. It may move by _REACH times as much.
_FACTOR_TOLERANCE, _OFFSET_TOLERANCE, _LENGTH_TOLERANCE = 0.03, 0.01, 0.05
_REACH = 20.0
_MAX_INFLATION = 30.0  # how many times the other quantities may widen one's standard error
_PROBE = 1e-3  # of a tolerance, for derivatives
_NOISE_FLOOR = 1e-4  # m, rad or rad/s; no truth is believed to be better
_ROWS_WORTH_COMPILING = 10_000

Recording = tuple[Drive, Truth]


class Quantity(NamedTuple):
    name: str
    keys: tuple[str, ...]  # its place under `vehicle`
    value: float
    tolerance: float


class Estimate(NamedTuple):
    """`problem` says why the recordings cannot determine it; `after` is then `before`."""

    name: str
    before: float
    after: float
    standard_error: float | None
    problem: str | None


@dataclass(frozen=True)
class Fit:
    vehicle: Vehicle
    estimates: list[Estimate]


def quantities_of(vehicle: Vehicle) -> dict[str, Quantity]:
    """What can be fitted: the calibration, each `UNIT.AXLE.x`, and each hitch's x and y."""
    found = []
    for name in DEFAULT_QUANTITIES:
        tolerance = _OFFSET_TOLERANCE if name == "steering_offset" else _FACTOR_TOLERANCE
        value = getattr(vehicle.calibration, name)
        found.append(Quantity(name, ("calibration", name), value, tolerance))
    for unit, tree in vehicle.to_dict()["units"].items():
        parts: dict[tuple[str, ...], Any] = {("axles", n): a for n, a in tree["axles"].items()}
        parts |= {(end,): tree[end] for end in ("front_hitch", "rear_hitch") if end in tree}
        along = [part["x"] for part in parts.values()]
        tolerance = _LENGTH_TOLERANCE * max(max(along) - min(along), 0.1 * vehicle.length)
        for keys, part in parts.items():
            for axis in "x" if keys[0] == "axles" else "xy":
                name, path = f"{unit}.{keys[-1]}.{axis}", ("units", unit, *keys, axis)
                found.append(Quantity(name, path, part.get(axis, 0.0), tolerance))
    return {quantity.name: quantity for quantity in found}


def calibrate(
    vehicle: Vehicle,
    recordings: Sequence[Recording],
    names: Sequence[str] = DEFAULT_QUANTITIES,
    on_trial: Callable[[], object] = lambda: None,
    point: Point = (0.0, 0.0),
) -> Fit:
    """Fit the named quantities. One that the recordings cannot determine keeps its value."""
    known = quantities_of(vehicle)
    for name in names:
        if name not in known:
            raise NtrailerError(f"{quoted(name)} cannot be fitted. {suggestion(name, known)}")
    free = [known[name] for name in dict.fromkeys(names)]
    problem = _Problem(vehicle, recordings, on_trial, point)
    estimates = {}
    while free:
        # What is hopeless from the start would only lead the solver astray.
        steps = np.zeros(len(free))
        flaw = _worst_flaw(free, problem.jacobian(free, steps), None, steps)
        if flaw is None:
            steps, jacobian, noise = problem.solve(free)
            flaw = _worst_flaw(free, jacobian, noise, steps)
        if flaw is None:
            errors = _standard_errors(jacobian) * noise
            for each, step, error in zip(free, steps.tolist(), errors.tolist(), strict=True):
                after = round(each.value + step * each.tolerance, 6)
                estimates[each.name] = Estimate(
                    each.name, each.value, after, error * each.tolerance, None
                )
            break
        dropped = free.pop(flaw[0])
        estimates[dropped.name] = Estimate(
            dropped.name, dropped.value, dropped.value, None, flaw[1]
        )
    fitted = _changed(vehicle, {each.keys: estimates[each.name].after for each in free})
    return Fit(fitted, [estimates[name] for name in dict.fromkeys(names)])


def open_loop(drive: Drive, truth: Truth) -> Recording:
    """Measured hitch angles moved to the truth: as corrections they would hide what is fitted."""
    hitches = {name: v for name, v in drive.signals.items() if name.endswith(".articulation")}
    measured = {name: Series(drive.t[~np.isnan(v)], v[~np.isnan(v)]) for name, v in hitches.items()}
    inputs = {name: values for name, values in drive.signals.items() if name not in hitches}
    return Drive(drive.t, inputs), measured | truth


def _changed(vehicle: Vehicle, values: dict[tuple[str, ...], float]) -> Vehicle:
    description = vehicle.to_dict()
    for keys, value in values.items():
        branch = description
        for key in keys[:-1]:
            branch = branch.setdefault(key, {})
        branch[keys[-1]] = value
    return vehicle_from_dict(description)


class _Problem:
    """Residuals as a function of each quantity's change, measured in its tolerances."""

    def __init__(
        self,
        vehicle: Vehicle,
        recordings: Sequence[Recording],
        on_trial: Callable[[], object],
        point: Point,
    ) -> None:
        self._vehicle, self._on_trial, self._point = vehicle, on_trial, point
        self._nominal = derive(vehicle)
        self._recordings = [_steadied(vehicle, *open_loop(*each)) for each in recordings]
        self._compile = sum(len(drive.t) for drive, _ in recordings) > _ROWS_WORTH_COMPILING
        comparisons = self._comparisons(self._nominal)
        # Which samples count must not change with the trial, or the residuals would change size.
        self._moving = [_moving(comparison) for comparison in comparisons]
        groups = self._groups(self._nominal)
        if not sum(map(len, groups)):
            raise NtrailerError(
                "There is nothing to fit to: the vehicle does not move while there is ground "
                "truth. Give --truth, or a measured hitch angle, for a stretch of driving."
            )
        self._reweigh(groups)

    def solve(self, free: list[Quantity]) -> tuple[Array, Array, float]:
        """The best steps, the Jacobian there, and the noise that scales its standard errors."""
        steps = np.zeros(len(free))
        for _ in range(2):  # the second time, each kind of error is weighed by what remains of it
            result = least_squares(
                lambda x: self._residuals(free, x),
                steps,
                jac=lambda x: self.jacobian(free, x),
                bounds=(-_REACH, _REACH),
                loss="soft_l1",
                f_scale=2.0,
                ftol=1e-5,
                xtol=1e-5,
                max_nfev=30,
            )
            steps = result.x
            self._reweigh(self._groups(self._model(free, steps)))
        residuals = self._residuals(free, steps)
        return steps, self.jacobian(free, steps), math.sqrt(_correlation_length(residuals))

    def jacobian(self, free: list[Quantity], steps: Array) -> Array:
        centre = self._residuals(free, steps)
        probes = (self._residuals(free, steps + _PROBE * one) for one in np.eye(len(free)))
        return np.column_stack([(probe - centre) / _PROBE for probe in probes])

    def _reweigh(self, groups: list[Array]) -> None:
        spreads = [max(np.sqrt(np.mean(g**2)), _NOISE_FLOOR) if len(g) else 1.0 for g in groups]
        self._spreads = np.repeat(spreads, [len(group) for group in groups])

    def _residuals(self, free: list[Quantity], steps: Array) -> Array:
        self._on_trial()
        try:
            weighed: Array = np.concatenate(self._groups(self._model(free, steps))) / self._spreads
        except NtrailerError:  # an impossible vehicle; the solver steps back from it
            return np.full(len(self._spreads), 1e6)
        return weighed

    def _model(self, free: list[Quantity], steps: Array) -> Model:
        values = {
            q.keys: q.value + s * q.tolerance for q, s in zip(free, steps.tolist(), strict=True)
        }
        vehicle = _changed(self._vehicle, values)
        if replace(vehicle, calibration=self._vehicle.calibration) == self._vehicle:
            model = Model(vehicle, self._nominal.kernel)
            model.numeric = self._nominal.numeric  # the same geometry, already compiled
            return model
        model = derive(vehicle)
        if not self._compile:
            model.numeric.native = None
        return model

    def _comparisons(self, model: Model) -> list[Comparison]:
        return [compare(model, drive, truth, self._point) for drive, truth in self._recordings]

    def _groups(self, model: Model) -> list[Array]:
        """Errors by kind, each in order of time."""
        groups: list[Array] = []
        for found, moving in zip(self._comparisons(model), self._moving, strict=True):
            pairs = {
                name: pair._replace(moving=moving[name]) for name, pair in found.signals.items()
            }
            if found.poses is not None:
                poses = Comparison(found.poses._replace(moving=moving["poses"]), {})
                groups += list(poses.window_errors(FIT_WINDOW, starts=10)[1].T)
                if len(groups[-1]):  # poses say more, and a yaw rate is often derived from them
                    pairs.pop("yaw_rate", None)
            groups += [pair.errors for pair in pairs.values()]
        return groups


def _moving(comparison: Comparison) -> dict[str, Any]:
    masks = {name: pair.moving for name, pair in comparison.signals.items()}
    return masks if comparison.poses is None else masks | {"poses": comparison.poses.moving}


def _steadied(vehicle: Vehicle, drive: Drive, truth: Truth) -> Recording:
    """In reverse a trailer diverges, so it is set to its measured angle every half drawbar."""
    backwards = np.maximum(-hold(drive.signals["speed"], 0.0)[:-1], 0.0) * np.diff(drive.t)
    reversed_by = Series(drive.t, np.concatenate([[0.0], np.cumsum(backwards)]))
    for unit in vehicle.units[1:]:
        name = f"{unit.name}.articulation"
        if name in truth and unit.front_hitch and backwards.any():
            t, angles = truth[name]
            stage = np.interp(t, *reversed_by) // (math.hypot(*unit.front_hitch) / 2)
            resets = np.flatnonzero(np.diff(stage)) + 1
            resets = resets[t[resets] <= drive.t[-1]]
            drive = with_times(drive, t[resets])
            drive.signals[name] = np.full(len(drive.t), np.nan)
            drive.signals[name][np.searchsorted(drive.t, t[resets])] = angles[resets]
    return drive, truth


def _correlation_length(residuals: Array) -> float:
    """How many neighbouring residuals count as one, since model errors are far from white noise."""
    spectrum = np.abs(np.fft.rfft(residuals, 2 * len(residuals))) ** 2
    products = np.fft.irfft(spectrum)[: len(residuals)]
    if products[0] <= 0:
        return 1.0
    end = np.argmax(np.append(products, 0.0) <= 0)
    return float(2 * products[:end].sum() / products[0] - 1)


def _standard_errors(jacobian: Array) -> Array:
    information = jacobian.T @ jacobian
    ridge = 1e-12 * np.diag(np.diag(information)) + 1e-12 * np.eye(len(information))
    errors: Array = np.sqrt(np.abs(np.diag(np.linalg.inv(information + ridge))))
    return errors


def _worst_flaw(
    free: list[Quantity], jacobian: Array, noise: float | None, steps: Array
) -> tuple[int, str] | None:
    """The quantity to give up on, and why. Without `noise`, only flaws that no fit can cure."""
    effects = np.linalg.norm(jacobian, axis=0)
    for index in np.flatnonzero(effects < 1e-2):
        return int(index), "it has next to no effect on what the ground truth measures"
    errors = _standard_errors(jacobian)
    for index in np.flatnonzero(errors * effects > _MAX_INFLATION)[::-1]:  # the first named stays
        likeness = np.abs(jacobian.T @ jacobian[:, index]) / effects
        likeness[index] = 0.0
        return int(index), f"this drive cannot tell it from {free[int(np.argmax(likeness))].name}"
    if noise is None:
        return None
    for index in np.flatnonzero(np.abs(steps) > 0.99 * _REACH):
        return int(index), "the fit runs away from its value; check the signals' units and signs"
    worst = int(np.argmax(errors))
    if errors[worst] * noise > 1:
        error = errors[worst] * noise * free[worst].tolerance
        return worst, f"this drive leaves it uncertain by {error:.2g}; record one with more turns"
    return None
