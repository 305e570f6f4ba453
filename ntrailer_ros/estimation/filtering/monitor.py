"""Detects a sensor's abrupt faults, excludes the sensor, and readmits it when it has recovered.

The filter follows a sensor so closely that a fault hardly shows in its innovations. So each reading
is compared with the prediction of a *backup*: an earlier estimate, which only the model has moved
since. A CUSUM over the travel sums the results of two tests on that residual. When it is full, the
filter goes back to the backup, which undoes what the sensor has taught it.
"""

from __future__ import annotations

from math import copysign, exp, isnan, remainder, sqrt, tau

from ntrailer_ros.codegen.linalg import assign, project, scale_deviation, zeros
from ntrailer_ros.common.arrays import Array
from ntrailer_ros.estimation.filtering import state as s
from ntrailer_ros.estimation.filtering.measurements import observe, range_end
from ntrailer_ros.estimation.filtering.state import FilterState, Sensor, sensor_index

_MAX_SAMPLE_TIME = 0.1  # s that one invalid sample counts for, so that a single one is no fault


def check(kf: FilterState, sensor: Sensor, is_invalid: bool) -> None:
    """Test a sensor's latest sample, which `is_invalid` if it cannot be true at all."""
    config = kf.config
    elapsed = min(kf.progress.time - sensor.checked_at, config.fresh_time)
    sensor.checked_at = kf.progress.time
    sensor.invalid_share += min(elapsed, _MAX_SAMPLE_TIME) * (is_invalid - sensor.invalid_share)
    _update_residual(kf, sensor, elapsed)
    _update_flat_stretch(kf, sensor, elapsed)
    fault = _detect(kf, sensor)
    if sensor.fault == s.SOUND:
        travel = elapsed * kf.progress.travel_rate
        step = min(travel / config.fault_travel, elapsed / config.fault_time)
        sensor.cusum = max(sensor.cusum + (-step if fault == s.SOUND else step), 0.0)
        if sensor.cusum >= 1 or fault == s.INVALID:
            exclude(kf, sensor, fault)
    elif sensor.fault != s.ECHO:  # whoever found an echo lifts it
        has_stuck = fault == s.STUCK and sensor.fault != s.STUCK
        has_moved = abs(sensor.reading - sensor.anchor_reading) > _least_movement(kf, sensor)
        if fault == s.INVALID or has_stuck or (fault == s.DISAGREES and has_moved):
            _record(kf, sensor, fault)
        elif _has_recovered(kf, sensor, fault):
            readmit(sensor)
    if sensor.fault != s.SOUND:
        sensor.excluded_time += elapsed
        _hold_if_lost(kf, sensor)


def allow_for_failing_sensors(kf: FilterState) -> None:
    """While a CUSUM fills, state a deviation that covers the backup's angle as well.

    In reverse the backup diverges from a sound sensor too, so there it takes a second sensor.
    """
    for index in range(len(kf.sensors)):
        sensor = kf.sensors[index]
        is_failing = sensor.cusum > 0 and sensor.fault == s.SOUND
        if is_failing and _is_fresh(kf, sensor.checked_at) and _is_verifiable(kf, sensor):
            for i in range(kf.model.layout.articulation, kf.model.layout.size):
                gap = min(abs(kf.mean[i] - kf.backup[i]), kf.config.max_sd)
                kf.deviations[i] = max(kf.deviations[i], gap / 2)


def _is_fresh(kf: FilterState, time: float) -> bool:
    return kf.progress.time - time < kf.config.fresh_time


# The residual


def _update_residual(kf: FilterState, sensor: Sensor, elapsed: float) -> None:
    """Low-pass the reading and the backup's prediction of it, and find their uncertainty."""
    config = kf.config
    hitch = sensor.position
    jacobian = zeros(kf.model.layout.size)
    cross = zeros(len(jacobian))
    innovation = observe(kf, kf.backup, sensor, jacobian)
    reading = sensor.value if sensor.kind == s.GYRO else remainder(sensor.value, tau)
    if sensor.kind > s.LASER:
        reading = kf.backup[kf.model.layout.articulation + hitch] + innovation
    predicted = reading - innovation
    if sensor.kind != s.GYRO:  # a trailer that has folded to its stop stays there
        predicted = min(max(remainder(predicted, tau), -kf.limits[hitch]), kf.limits[hitch])
    if range_end(kf, sensor, 0.0) != 0:  # one that stops short of its stated end is saturated
        predicted = min(max(predicted, kf.ranges[hitch, 0]), kf.ranges[hitch, 1])
    if sensor.fault != s.SOUND:
        sensor.value_squares += elapsed * sensor.value**2
        sensor.predicted_squares += elapsed * predicted**2
        sensor.products += elapsed * sensor.value * predicted

    weight = min(elapsed / config.residual_time_constant, 1.0)
    scatter = min((reading - sensor.reading) ** 2, config.min_gate**2)
    sensor.scatter += max(config.noise_weight, weight / 4) * (scatter - sensor.scatter)
    sensor.reading += weight * (reading - sensor.reading)
    sensor.predicted += weight * (predicted - sensor.predicted)
    passed = weight / (2 - weight)  # of white noise's variance, by the low pass
    variance = project(kf.backup_covariance, jacobian, cross) + passed * sensor.noise_variance
    sensor.residual_sd = sqrt(max(variance, 0.0))
    noise = sqrt(passed * min(sensor.noise_variance, sensor.scatter))
    sensor.noise_band = max(config.flat_gate * noise, config.min_flat)


def _update_flat_stretch(kf: FilterState, sensor: Sensor, elapsed: float) -> None:
    """Track where the reading last left its noise band. Leaving it by a little counts a little."""
    moved = sensor.reading - sensor.flat_reading
    sensor.flat_travel += elapsed * kf.progress.travel_rate * kf.model.characteristic_length
    if abs(moved) > sensor.noise_band:
        share = min(abs(moved) / sensor.noise_band - 1, 1.0)
        sensor.flat_reading = sensor.reading - copysign(sensor.noise_band, moved)
        sensor.flat_predicted += share * (sensor.predicted - sensor.flat_predicted)
        sensor.flat_travel *= 1 - share
        if not _is_verifiable(kf, sensor):
            sensor.cusum *= 1 - share


def _residual(sensor: Sensor) -> float:
    return sensor.reading - sensor.predicted


def _in_own_unit(kf: FilterState, sensor: Sensor, angle: float) -> float:
    """An angle, or for a gyro the rate that gives it in one length of travel."""
    return angle * kf.progress.travel_rate if sensor.kind == s.GYRO else angle


def _least_movement(kf: FilterState, sensor: Sensor) -> float:
    """The least change that neither noise nor a real sensor's play can hide."""
    return max(_in_own_unit(kf, sensor, kf.config.stuck_angle), 5 * sensor.noise_band)


def redundant_sensor(kf: FilterState, sensor: Sensor) -> int:
    """The index of another sensor that is giving the same hitch's angle, or -1."""
    for kind in range(s.YAW + 1):
        if kind != sensor.kind and kind != s.GYRO and sensor.kind != s.GYRO:
            index = sensor_index(kf.model.layout.hitches, kind, sensor.position)
            other = kf.sensors[index]
            is_fresh = _is_fresh(kf, other.accepted_at)
            if is_fresh and other.fault == s.SOUND and other.consecutive_outliers == 0:
                return index
    return -1


def _is_verifiable(kf: FilterState, sensor: Sensor) -> bool:
    """Whether anything can overrule a sensor. The model cannot in reverse, where it diverges."""
    return bool(kf.smoothed_twist[0] > 0 or redundant_sensor(kf, sensor) >= 0)


# Detection. Each test gives its statistic over its threshold, and so fails above 1.


def _detect(kf: FilterState, sensor: Sensor) -> int:
    """The fault that the residual suggests just now. It also marks a sensor that is suspect."""
    config = kf.config
    residual = abs(_residual(sensor))
    is_verifiable = _is_verifiable(kf, sensor)
    stuck = _stuck_test(kf, sensor)
    disagrees = _disagreement_test(kf, sensor) > 1
    is_off = residual > config.suspect_gate * sensor.residual_sd
    is_off = is_off and sensor.residual_sd < config.lost_sd and (is_verifiable or not disagrees)
    sensor.is_suspect = is_off or stuck > config.suspect_stuck
    if is_verifiable and residual > config.sign_gate * sensor.residual_sd:
        sensor.consistent_travel = 0.0  # so that nothing is learnt from this
    if sensor.invalid_share > config.max_invalid_share:
        return s.INVALID
    other = redundant_sensor(kf, sensor)
    if other >= 0 and abs(_residual(sensor) - _residual(kf.sensors[other])) < config.stuck_angle:
        sensor.is_suspect = False  # two sensors that agree overrule the model
        return s.SOUND
    if stuck > 1:
        return s.STUCK if is_verifiable else s.UNDECIDED
    return s.DISAGREES if disagrees and (is_verifiable or sensor.fault != s.SOUND) else s.SOUND


def _disagreement_test(kf: FilterState, sensor: Sensor) -> float:
    """The normalised residual, which must also be large enough to do harm."""
    config = kf.config
    residual = abs(_residual(sensor))
    is_gyro = sensor.kind == s.GYRO
    gate = config.fault_gate * sensor.residual_sd + (config.gyro_bias if is_gyro else 0.0)
    if _is_mirrored(sensor) and kf.smoothed_twist[0] > 0 and (not is_gyro or sensor.position > 0):
        gate = config.sign_gate * sensor.residual_sd
    harmless = max(
        _in_own_unit(kf, sensor, config.min_gate), config.fault_fraction * abs(sensor.predicted)
    )
    return residual / max(gate, harmless)


def _is_mirrored(sensor: Sensor) -> bool:
    return 3 * abs(sensor.reading + sensor.predicted) < abs(_residual(sensor))


def _stuck_test(kf: FilterState, sensor: Sensor) -> float:
    """How far the prediction has moved away while the reading stayed flat.

    Slip would hardly cancel that movement exactly, so an angle sensor need only allow for its
    offset, which moves the prediction as the trailer settles. In reverse the prediction diverges,
    and this holds only with a second sensor, or for a reading whose noise has ceased.
    """
    config = kf.config
    allowed = config.fault_gate * sensor.residual_sd
    is_frozen = sensor.repeats > config.frozen_ratio * (sensor.max_repeats + 1)
    is_frozen = is_frozen and sensor.accepted > sensor.repeats + config.frozen_ratio
    if sensor.kind == s.ANGLE and (is_frozen or _is_verifiable(kf, sensor)):
        i = kf.model.layout.offset + sensor.position
        settled = 1 - exp(-sensor.flat_travel / _length(kf, sensor.position))
        allowed = config.offset_gate * settled * sqrt(kf.backup_covariance[i, i])
    moved = min(abs(sensor.predicted - sensor.flat_predicted), abs(_residual(sensor)))
    return moved / max(allowed, _least_movement(kf, sensor))


def _length(kf: FilterState, hitch: int) -> float:
    length: float = max(abs(kf.points[hitch, 2]), 1e-6)
    return length


# Exclusion and recovery


def exclude(kf: FilterState, sensor: Sensor, fault: int) -> None:
    """Stop using a sensor, and go back to what was known without it."""
    layout = kf.model.layout
    if kf.slow_fault.sensor == sensor_index(layout.hitches, sensor.kind, sensor.position):
        sensor.found_at = min(sensor.found_at, kf.slow_fault.found_at)
    kf.slow_fault.sensor = -1  # this fault is likely to have caused it
    _record(kf, sensor, fault)
    if not _is_fresh(kf, sensor.accepted_at):  # it has had no effect
        return
    _copy_estimate(kf.mean, kf.covariance, kf.backup, kf.backup_covariance)
    for i in range(layout.slow_fault, layout.lasting):  # the backup does not keep these up
        _reset(kf, i)
    hitch = sensor.position - 1 if sensor.kind == s.GYRO else sensor.position
    if hitch >= kf.model.actuated:
        is_stuck = fault == s.STUCK  # else the sensor, or a jam, may have misled all along
        if not is_stuck or _residual(sensor) * sensor.reading < 0:
            _reset(kf, layout.stretch + hitch)
            _reset(kf, layout.turn_gain)
        if not is_stuck:
            _reset(
                kf, (layout.gyro_bias if sensor.kind == s.GYRO else layout.offset) + sensor.position
            )
        # The backup's first angle was this sensor's, and towing forgets it only gradually.
        inherited = exp(-kf.progress.towed / _length(kf, hitch))
        angle = layout.articulation + hitch
        if fault == s.INVALID or abs(kf.mean[angle]) > tau / 4:
            kf.mean[angle] = remainder(kf.mean[angle], tau) * (1 - inherited)
        error = kf.config.unknown_sd * inherited
        if sensor.kind != s.GYRO and (fault == s.DISAGREES or fault == s.UNDECIDED):
            error = max(error, abs(_residual(sensor)) / 2)  # it may have been knocked, or jammed
        kf.covariance[angle, angle] += min(error, kf.config.unknown_sd) ** 2 + kf.config.slip**2
    renew_backup(kf)


def readmit(sensor: Sensor) -> None:
    sensor.fault = s.SOUND
    sensor.cusum = 0.0
    _set_anchor(sensor)


def _has_recovered(kf: FilterState, sensor: Sensor, fault: int) -> bool:
    """Whether a stuck sensor moves again, or any other follows the prediction through a bend."""
    config = kf.config
    least = _least_movement(kf, sensor)
    gate = max(config.sign_gate * sensor.residual_sd, least)
    agrees = fault == s.SOUND and abs(_residual(sensor)) <= gate
    moved = sensor.reading - sensor.anchor_reading
    if sensor.fault == s.STUCK or sensor.fault == s.UNDECIDED:
        if kf.smoothed_twist[0] < 0:
            return abs(moved) > 2 * sensor.noise_band
        return agrees and abs(moved) > least / 2
    is_lost = sensor.kind == s.ANGLE and sensor.residual_sd > config.lost_sd
    if not agrees or is_lost or sensor.invalid_share > config.max_invalid_share / 3:
        _set_anchor(sensor)
        sensor.failed_at = kf.progress.time
    if sensor.kind > s.GYRO:  # these have no sign or unit to get wrong
        return not _is_fresh(kf, sensor.failed_at)
    predicted = sensor.predicted - sensor.anchor_predicted
    return abs(predicted) > 2 * least and abs(moved - predicted) < abs(predicted) / 3


def _hold_if_lost(kf: FilterState, sensor: Sensor) -> None:
    """Keep a lost trailer at its flat reading in reverse, where the model is no better a guess."""
    is_flat = sensor.fault == s.STUCK or sensor.fault == s.UNDECIDED
    if sensor.kind == s.ANGLE and is_flat and kf.smoothed_twist[0] < 0:
        i = kf.model.layout.articulation + sensor.position
        if kf.covariance[i, i] > kf.config.lost_sd**2:
            shift = remainder(sensor.value - kf.mean[i], tau)
            kf.mean[i] += shift
            kf.covariance[i, i] += min(shift**2, kf.config.unknown_sd**2)


def _record(kf: FilterState, sensor: Sensor, fault: int) -> None:
    sensor.fault = fault
    sensor.last_fault = fault
    sensor.failed_at = kf.progress.time
    sensor.found_at = min(sensor.found_at, kf.progress.time)
    sensor.fault_reading = sensor.reading
    sensor.fault_predicted = sensor.predicted
    _set_anchor(sensor)


def _set_anchor(sensor: Sensor) -> None:
    sensor.anchor_reading = sensor.reading
    sensor.anchor_predicted = sensor.predicted


def _reset(kf: FilterState, i: int) -> None:
    kf.mean[i] = 0.0
    scale_deviation(kf.covariance, i, 0.0)
    kf.covariance[i, i] = kf.prior[i] ** 2


# The backup


def note_accepted(kf: FilterState, sensor: Sensor, is_first: bool) -> None:
    """Let the backup take a first angle and, at rest, a gyro's bias or a change by hand."""
    is_standing = kf.progress.travel_rate < kf.config.standing_rate
    has_moved = abs(sensor.reading - sensor.anchor_reading) > kf.config.min_gate
    if sensor.kind == s.GYRO:
        if is_standing and abs(_residual(sensor)) > kf.config.gyro_bias:
            renew_backup(kf)
    elif is_first or (is_standing and has_moved):
        # A first reading that mirrors a known angle is the sensor's fault, and not the backup's.
        if not (is_first and _is_mirrored(sensor) and _disagreement_test(kf, sensor) > 1):
            kf.progress.towed = 0.0
            renew_backup(kf)
        _set_anchor(sensor)
    elif not is_standing:
        _set_anchor(sensor)


def renew_backup_if_due(kf: FilterState) -> None:
    """Renew an old backup, unless a sensor in use may be spoiling the estimate."""
    if kf.progress.backup_age >= kf.config.backup_span:
        for index in range(len(kf.sensors)):
            sensor = kf.sensors[index]
            is_fresh = _is_fresh(kf, sensor.checked_at)
            if is_fresh and sensor.fault == s.SOUND and (sensor.is_suspect or sensor.cusum > 0):
                return
        renew_backup(kf)


def renew_backup(kf: FilterState) -> None:
    _copy_estimate(kf.backup, kf.backup_covariance, kf.mean, kf.covariance)
    if isnan(kf.progress.backup_age):
        assign(kf.open_loop, kf.mean[kf.model.layout.articulation :])
    kf.progress.backup_age = 0.0
    for index in range(len(kf.sensors)):
        sensor = kf.sensors[index]
        if sensor.fault == s.SOUND:
            sensor.predicted = sensor.reading
            sensor.flat_reading = sensor.reading
            sensor.flat_predicted = sensor.reading
            sensor.flat_travel = 0.0


def _copy_estimate(mean: Array, covariance: Array, source: Array, source_covariance: Array) -> None:
    assign(mean, source)
    for i in range(len(covariance)):
        assign(covariance[i, :], source_covariance[i, :])
