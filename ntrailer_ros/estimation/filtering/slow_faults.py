"""Tests each sensor for a wrong scale, a drift and a delay, which the filter would learn as true.

This is the generalised likelihood ratio (GLR) test of Willsky and Jones. Each fault is a state of
unit variance that enters its sensor's reading too weakly to change any estimate. The filter then
does the test's sums: that state's mean correlates the innovations with the fault's signature, its
loss of variance is the information, and its covariances are the errors that the fault causes.

The model may be at fault just as well, as with a wrong steering gain or a side slope. So nothing is
corrected. The stated deviations grow by the expected error, and a likely fault is named.
"""

from __future__ import annotations

from math import ceil, exp, sqrt

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.estimation.filtering import state as s
from ntrailer_ros.estimation.filtering.measurements import yaw_rate
from ntrailer_ros.estimation.filtering.state import FilterState, Sensor, sensor_index

_COUPLING = 1e-3  # of a fault's standard deviation; its square is still far above rounding
_MAX_EXPONENT = 600.0  # keeps a likelihood ratio finite


def add_signatures(kf: FilterState, sensor: Sensor, jacobian: Array) -> None:
    """Put the effect of a sensor's faults on its reading into H.

    A laser is tested where there is no angle sensor. A pose is not, as it is there to show slip.
    """
    kf.progress.tested_units = max(kf.progress.tested_units, sensor.position + 1)
    faults = jacobian[kf.model.layout.lasting - s.SLOW_FAULTS * (sensor.position + 1) :]
    if sensor.kind == s.GYRO:
        rate = yaw_rate(kf, kf.mean, kf.smoothed_twist, sensor.position)
        faults[s.GYRO_SCALE] = _COUPLING * _prior_sd(kf, s.GYRO_SCALE) * rate
        faults[s.GYRO_DRIFT] = _COUPLING * _prior_sd(kf, s.GYRO_DRIFT)
    elif sensor.kind == s.ANGLE or sensor.kind == _tested_kind(kf, sensor.position):
        faults[s.SCALE] = _COUPLING * _prior_sd(kf, s.SCALE) * kf.open_loop[sensor.position]
        faults[s.DELAY] = -_COUPLING * _prior_sd(kf, s.DELAY) * kf.swings[0, sensor.position]
    if sensor.kind == s.ANGLE:  # a laser's zero comes from the model, and cannot drift from it
        faults[s.DRIFT] = _COUPLING * _prior_sd(kf, s.DRIFT)


def first_fault(kf: FilterState) -> int:
    """The index in the state before which no fault is tested."""
    return max(kf.model.layout.lasting - s.SLOW_FAULTS * kf.progress.tested_units, 0)


def memory_of(kf: FilterState, fault: int) -> float:
    """The lengths of travel over which the fault with that index in the state is tested."""
    is_drift = _kind_of(kf, fault) == s.DRIFT or _kind_of(kf, fault) == s.GYRO_DRIFT
    return kf.config.drift_memory if is_drift else kf.config.fault_memory


def allow_for_slow_faults(kf: FilterState, first: int) -> None:
    """Widen the stated deviations from the state `first` on, and isolate the likeliest fault."""
    best_ratio = kf.config.report_ratio
    best = -1
    for fault in range(first_fault(kf), kf.model.layout.lasting):
        if kf.covariance[fault, fault] < 1:  # else no sensor has touched it
            ratio = _likelihood_ratio(kf, fault)
            if ratio > kf.config.widen_ratio:
                _widen(kf, first, fault, sqrt(1 - kf.config.widen_ratio / ratio) * _size(kf, fault))
            if ratio > best_ratio:
                best_ratio = ratio
                best = fault
    kf.slow_fault.is_active = False
    if best >= 0 and abs(_size(kf, best)) > kf.config.min_reported:
        _record_slow_fault(kf, best)


def _widen(kf: FilterState, first: int, fault: int, size: float) -> None:
    """Raise each deviation to what it is with a fault of that size."""
    layout = kf.model.layout
    for i in range(first, layout.size):
        effect = abs(kf.covariance[fault, i])
        if i >= layout.articulation:  # if the model is at fault, the offset's error is the angle's
            effect = max(effect, abs(kf.covariance[fault, layout.offset + i - layout.articulation]))
        variance = kf.covariance[i, i] + (size * effect / _COUPLING) ** 2
        if variance > kf.deviations[i] ** 2:
            kf.deviations[i] = sqrt(variance)


def _record_slow_fault(kf: FilterState, fault: int) -> None:
    position = _position_of(kf, fault)
    kind = s.GYRO if _kind_of(kf, fault) < s.SCALE else _tested_kind(kf, position)
    index = sensor_index(kf.model.layout.hitches, kind, position)
    is_sure = kind != s.GYRO or _likelihood_ratio(kf, fault) > kf.config.gyro_report_ratio
    if is_sure and kf.sensors[index].fault == s.SOUND:
        found = kf.slow_fault
        if found.sensor != index:
            found.found_at = kf.progress.time
        found.sensor = index
        found.kind = _kind_of(kf, fault)
        found.size = _prior_sd(kf, found.kind) * _size(kf, fault)
        found.is_active = True


def _position_of(kf: FilterState, fault: int) -> int:
    return ceil((kf.model.layout.lasting - fault) / s.SLOW_FAULTS) - 1


def _kind_of(kf: FilterState, fault: int) -> int:
    return fault - s.SLOW_FAULTS * (kf.model.layout.estimated - _position_of(kf, fault))


def _tested_kind(kf: FilterState, hitch: int) -> int:
    return s.ANGLE if kf.sensors[hitch].accepted > 0 else s.LASER


def _prior_sd(kf: FilterState, kind: int) -> float:
    if kind == s.SCALE or kind == s.GYRO_SCALE:
        return kf.config.scale_sd
    if kind == s.DELAY:
        return kf.config.long_delay_sd
    return kf.config.drift_sd if kind == s.DRIFT else kf.config.gyro_drift_sd


def _size(kf: FilterState, fault: int) -> float:
    """A fault's size if it is there, in its prior standard deviations."""
    size: float = _size_variance(kf, fault) * kf.mean[fault] / _COUPLING
    return size


def _size_variance(kf: FilterState, fault: int) -> float:
    information: float = max(1 - kf.covariance[fault, fault], 0.0) / _COUPLING**2
    return 1 / (1 + information)


def _likelihood_ratio(kf: FilterState, fault: int) -> float:
    """How much likelier the innovations are with a fault than with none."""
    variance = _size_variance(kf, fault)
    return sqrt(variance) * exp(min(_size(kf, fault) ** 2 / (2 * variance), _MAX_EXPONENT))
