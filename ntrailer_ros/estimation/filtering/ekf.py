"""The extended Kalman filter of hitch angles, slip angles, lengths and the sensors' errors.

It is written in the subset of Python that `codegen.loops` compiles, and `kalman.py` calls it.
In the comments x is the mean, P its covariance, F and H are Jacobians, and R is a sensor's noise.
"""

from __future__ import annotations

from math import ceil, exp, isnan, remainder, sqrt, tau

from ntrailer_ros.codegen.linalg import (
    add_outer,
    add_scaled,
    assign,
    project,
    sandwich,
    scale_deviation,
    scale_from,
    zeros,
)
from ntrailer_ros.common.arrays import Array
from ntrailer_ros.estimation.filtering import state as s
from ntrailer_ros.estimation.filtering.measurements import (
    fill_motion,
    observe,
    range_end,
    travel_of,
)
from ntrailer_ros.estimation.filtering.monitor import (
    allow_for_failing_sensors,
    check,
    note_accepted,
    redundant_sensor,
    renew_backup,
    renew_backup_if_due,
)
from ntrailer_ros.estimation.filtering.slow_faults import (
    add_signatures,
    allow_for_slow_faults,
    first_fault,
    memory_of,
)
from ntrailer_ros.estimation.filtering.state import FilterState, Sensor, sensor_index
from ntrailer_ros.model.numerics.integration import finish_rk4_in_place


def run_filter(kf: FilterState, rows: Array, estimates: Array) -> None:
    """Predict and update for each row, which holds the fields of `FilterInputs` side by side.

    `estimates` (rows, 2 * hitches) gets the hitch angles, and then their standard deviations.
    """
    layout = kf.model.layout
    for index in range(len(rows)):
        row = rows[index, :]
        assign(kf.steering, row[4 : 4 + kf.model.axles])
        predict(kf, row[0], row[1:4])
        samples = row[4 + kf.model.axles :]
        for column in range(min(len(samples), len(kf.sensors))):
            sensor = kf.sensors[column]
            if not isnan(samples[column]):
                _read_sample(kf, sensor, samples[column:])
                update(kf, sensor)
            elif sensor.kind == s.LASER and sensor.position < layout.estimated:
                _allow_for_change(kf, sensor.position, _companion(kf, samples[column:]))
        fill_deviations(kf, layout.articulation)
        estimate = estimates[index, :]
        assign(estimate[: layout.hitches], kf.mean[layout.articulation :])
        assign(
            estimate[layout.hitches : layout.hitches + layout.estimated],
            kf.deviations[layout.articulation :],
        )
    fill_deviations(kf, layout.offset)


def fill_deviations(kf: FilterState, first: int) -> None:
    """Set the stated deviations from the state `first` on: P's, or more if a sensor is in doubt."""
    for i in range(first, len(kf.deviations)):
        kf.deviations[i] = sqrt(max(kf.covariance[i, i], 0.0))
    if not isnan(kf.progress.backup_age):
        allow_for_slow_faults(kf, first)
        allow_for_failing_sensors(kf)


def _read_sample(kf: FilterState, sensor: Sensor, samples: Array) -> None:
    """Give a sensor its sample. `samples` begin at its column."""
    is_repeat = samples[0] == sensor.value
    if not is_repeat and sensor.fault == s.SOUND:
        sensor.max_repeats = max(sensor.max_repeats, sensor.repeats)
        sensor.resolution = min(sensor.resolution, abs(samples[0] - sensor.value))
    sensor.repeats = sensor.repeats + 1 if is_repeat else 0
    sensor.value = samples[0]
    if sensor.kind == s.LASER:
        sensor.lasting_sd = _companion(kf, samples)
    elif sensor.kind > s.LASER:
        sensor.lasting_sd = max(sqrt(sensor.range_variance), kf.config.min_pose_sd)
    if sensor.kind == s.POSITION:
        sensor.y = _companion(kf, samples)


def _companion(kf: FilterState, samples: Array) -> float:
    """The deviation that goes with a laser's angle, or the y that goes with a position's x."""
    value: float = samples[(s.LASER_SD - s.LASER) * kf.model.layout.hitches]
    return value


def _allow_for_change(kf: FilterState, hitch: int, deviation: float) -> None:
    """A laser's deviation with no angle says that the angle may have changed by that much."""
    i = kf.model.layout.articulation + hitch
    if deviation > 0:
        kf.covariance[i, i] = max(kf.covariance[i, i], deviation**2)
        kf.backup_covariance[i, i] = max(kf.backup_covariance[i, i], deviation**2)


# Prediction


def predict(kf: FilterState, duration: float, step: Array) -> None:
    """Move the tractor by `step`, its twist times `duration`."""
    layout = kf.model.layout
    motion = zeros(4 + kf.model.axles)
    smoothed = zeros(len(motion))
    fill_motion(kf, step, motion)
    assign(smoothed, motion)
    if duration > 0:
        renew_backup_if_due(kf)
        _track_twist(kf, duration, step)
        _predict_in_time(kf, duration)
        fill_motion(kf, kf.smoothed_twist, smoothed)
    kf.progress.towed = max(kf.progress.towed + step[0], 0.0)
    kf.progress.backup_age += abs(motion[3]) * (kf.config.reverse_ageing if step[0] < 0 else 1)
    pull = min(abs(motion[3]) / kf.config.reverse_tether, 1.0) if step[0] < 0 else 0.0
    for hitch in range(layout.hitches):  # in reverse the open-loop angles would diverge
        kf.open_loop[hitch] += pull * (kf.mean[layout.articulation + hitch] - kf.open_loop[hitch])
    parts = ceil(abs(motion[3]) / kf.config.max_step)
    for i in range(4):
        motion[i] = motion[i] / max(parts, 1)
        smoothed[i] = smoothed[i] * (duration if duration > 0 else 1) / max(parts, 1)
    before = zeros(layout.hitches)
    assign(before, kf.open_loop)
    for _ in range(parts):
        if isnan(kf.progress.backup_age):  # no sensor's errors are correlated with the angles yet
            _predict_in_travel(kf, kf.mean, kf.covariance, layout.slip, motion, smoothed)
        else:
            _tow_open_loop(kf, motion)
            _predict_in_travel(kf, kf.mean, kf.covariance, first_fault(kf), motion, smoothed)
            _predict_in_travel(
                kf, kf.backup, kf.backup_covariance, layout.lasting, motion, smoothed
            )
    weight = min(duration / kf.config.swing_time_constant, 1.0)
    for hitch in range(layout.hitches if duration > 0 else 0):
        kf.swings[0, hitch] += weight * (kf.swings[1, hitch] - kf.swings[0, hitch])
        kf.swings[1, hitch] = (kf.open_loop[hitch] - before[hitch]) / duration


def _track_twist(kf: FilterState, duration: float, step: Array) -> None:
    """Keep the tractor's twist, and a low pass of the earlier ones that follows a sudden change."""
    config = kf.config
    weight = min(duration / config.twist_time_constant, 1.0)
    lag = zeros(3)
    change = zeros(3)
    for i in range(3):
        kf.smoothed_twist[i] += weight * (kf.twist[i] - kf.smoothed_twist[i])
        change[i] = step[i] / duration - kf.twist[i]
        kf.twist[i] = step[i] / duration
        lag[i] = kf.smoothed_twist[i] - kf.twist[i]
    noise = kf.progress.twist_noise
    gate = max(config.twist_reset * travel_of(kf, kf.twist), config.twist_gate * noise)
    if not travel_of(kf, lag) <= gate:
        assign(kf.smoothed_twist, kf.twist)
    if not isnan(change[0]):
        kf.progress.twist_noise += config.noise_weight * (travel_of(kf, change) - noise)
    kf.progress.travel_rate = travel_of(kf, kf.smoothed_twist)


def _predict_in_time(kf: FilterState, duration: float) -> None:
    """What changes at a standstill too: the gyros' biases drift."""
    kf.progress.time += duration
    forgotten = min(duration / kf.config.bias_correlation, 1.0)
    for i in range(kf.model.layout.gyro_bias, kf.model.layout.offset):
        kf.covariance[i, i] += forgotten * (kf.config.gyro_bias**2 - kf.covariance[i, i])


def _predict_in_travel(
    kf: FilterState, x: Array, p: Array, first: int, motion: Array, smoothed: Array
) -> None:
    """One short step: x = f(x), and P = F P F^T + Q from the state `first` on.

    F is taken at the `smoothed` motion.
    """
    layout = kf.model.layout
    config = kf.config
    angles = x[layout.articulation :]
    parameters = x[layout.slip : layout.articulation]
    travel = abs(motion[3])

    turns = zeros((layout.estimated + 1, layout.size - layout.slip))  # d each unit's turn / d x
    kf.model.jacobian(angles, smoothed, parameters, turns)
    if first < layout.lasting:
        _use_open_loop_for_lengths(kf, smoothed, turns)
    angle_jacobian = zeros((layout.estimated, layout.size - layout.slip))  # F - I
    variances_before = zeros(layout.estimated)
    for hitch in range(layout.estimated):
        assign(angle_jacobian[hitch, :], turns[hitch, :])
        add_scaled(angle_jacobian[hitch, :], -1.0, turns[hitch + 1, :])
        variances_before[hitch] = p[layout.articulation + hitch, layout.articulation + hitch]

    rates = zeros(2 * layout.hitches + 1)
    kf.model.rates(angles, motion, parameters, rates)
    finish_rk4_in_place(kf.model.rates, angles, motion, parameters, rates, 1.0)
    sandwich(p, first, angle_jacobian)
    slip_decay = exp(-travel / config.slip_correlation)
    for i in range(layout.slip, layout.turn_gain):
        _fade(kf, x, p, first, i, slip_decay)
    for i in range(first, layout.lasting):
        if p[i, i] < 1:  # else no sensor has touched it
            _fade(kf, x, p, first, i, 1 - travel / memory_of(kf, i))
    for hitch in range(layout.estimated):
        if kf.sensors[sensor_index(layout.hitches, s.POSITION, hitch)].accepted > 0:
            _fade(kf, x, p, first, layout.lasting + hitch, slip_decay)
        if config.learn and hitch >= kf.model.actuated and kf.sensors[hitch].accepted > 0:
            p[layout.offset + hitch, layout.offset + hitch] += config.offset_walk**2 * travel
        i = layout.articulation + hitch
        p[i, i] += (config.articulation_walk * config.slip) ** 2 * travel
        _bound_articulation(kf, x, p, hitch, variances_before[hitch] if motion[0] < 0 else 0.0)


def _use_open_loop_for_lengths(kf: FilterState, motion: Array, turns: Array) -> None:
    """Take the Jacobian by the lengths at the open-loop angles, as instrumental variables.

    On a nearly straight road, the noise of the estimated angles would shrink the lengths.
    """
    layout = kf.model.layout
    parameters = zeros(layout.articulation - layout.slip)
    _fill_without_slip(kf, parameters)
    other = zeros((layout.estimated + 1, layout.size - layout.slip))
    kf.model.jacobian(kf.open_loop, motion, parameters, other)
    for unit in range(len(turns)):
        for i in range(layout.stretch - layout.slip, len(parameters)):
            turns[unit, i] = other[unit, i]


def _fill_without_slip(kf: FilterState, parameters: Array) -> None:
    layout = kf.model.layout
    assign(parameters[layout.estimated + 1 :], kf.mean[layout.turn_gain : layout.articulation])


def _tow_open_loop(kf: FilterState, motion: Array) -> None:
    """Move the angles through which a sensor's scale and delay act, by the model with no slip.

    The estimate cannot serve, since it has the sensor's noise, which would bias them.
    """
    layout = kf.model.layout
    parameters = zeros(layout.articulation - layout.slip)
    _fill_without_slip(kf, parameters)
    rates = zeros(2 * layout.hitches + 1)
    kf.model.rates(kf.open_loop, motion, parameters, rates)
    add_scaled(kf.open_loop, 1.0, rates[: layout.hitches])


def _fade(kf: FilterState, x: Array, p: Array, first: int, i: int, decay: float) -> None:
    """One step of a first-order Gauss-Markov process."""
    x[i] *= decay
    scale_from(p, first, i, decay)
    p[i, i] += kf.prior[i] ** 2 * (1 - decay**2)


def _bound_articulation(kf: FilterState, x: Array, p: Array, hitch: int, before: float) -> None:
    """Cap an angle's variance, and keep a lost trailer lost. `before` is 0 unless it reverses."""
    i = kf.model.layout.articulation + hitch
    variance = p[i, i]
    if before > kf.config.lost_sd**2:
        # A trailer that has folded right round is stable in reverse, but no better known.
        variance = max(variance, before)
        x[i] = min(max(x[i], -kf.limits[hitch]), kf.limits[hitch])
    variance = min(variance, kf.config.max_sd**2)
    if variance != p[i, i]:
        scale_deviation(p, i, sqrt(variance / p[i, i]))


# Measurement updates. `jacobian` is H.


def update(kf: FilterState, sensor: Sensor) -> None:
    """Check a sensor's latest sample, and correct the state with it if the sensor is sound."""
    layout = kf.model.layout
    if sensor.kind == s.GYRO:
        if isnan(kf.twist[0]) or sensor.position > layout.estimated:
            return
    elif sensor.position < kf.model.actuated or sensor.position >= layout.estimated:
        if sensor.kind == s.ANGLE:  # a steering angle, or one too far back to have a covariance
            _impose(kf, sensor)
        return
    if isnan(kf.progress.backup_age):
        renew_backup(kf)
    jacobian = zeros(layout.size)
    cross = zeros(layout.size)
    innovation = observe(kf, kf.mean, sensor, jacobian)
    add_signatures(kf, sensor, jacobian)
    variance = project(kf.covariance, jacobian, cross) + sensor.noise_variance  # S = H P H^T + R
    was_sound = sensor.fault == s.SOUND
    is_outlier = was_sound and _is_outlier(kf, innovation, variance)
    is_invalid = _is_impossible(kf, sensor) or (is_outlier and redundant_sensor(kf, sensor) >= 0)
    is_glitch = is_outlier and sensor.consecutive_outliers < kf.config.max_glitch
    if is_invalid or not is_glitch or sensor.accepted == 0:
        check(kf, sensor, is_invalid)
    if not was_sound or sensor.fault != s.SOUND:
        return
    is_first = sensor.accepted == 0 and redundant_sensor(kf, sensor) < 0
    if is_first and sensor.kind != s.GYRO:  # after some towing, the model's angle is worth keeping
        is_first = kf.progress.towed < kf.config.settling * abs(kf.points[sensor.position, 2])
    accepted = sensor.accepted
    end = range_end(kf, sensor, kf.config.min_gate)
    if is_invalid:
        sensor.consecutive_outliers += 1
        sensor.rejected += 1
    elif sensor.kind == s.GYRO:
        _update_gyro(kf, sensor, jacobian, innovation, variance)
    elif end != 0:
        _apply_as_bound(kf, sensor, innovation, end)
    else:
        _update_angle(kf, sensor, jacobian, innovation, variance, is_first)
    if sensor.accepted > accepted:
        note_accepted(kf, sensor, is_first)


def _update_angle(
    kf: FilterState,
    sensor: Sensor,
    jacobian: Array,
    innovation: float,
    variance: float,
    is_first: bool,
) -> None:
    i = kf.model.layout.articulation + sensor.position
    measured = sensor.value if sensor.kind < s.POSITION else kf.mean[i] + innovation
    if not is_first and not _gate(kf, sensor, innovation, variance):
        kf.covariance[i, i] += _inflation(kf, sensor, innovation, variance)
        if kf.config.learn and sensor.kind != s.LASER:
            kf.covariance[i, i] += _play(kf, sensor, innovation, variance)
        _accept(kf, sensor, measured, _correct(kf, sensor, jacobian, innovation))
        # A laser's zero comes from the model already: consider it, but do not learn it.
        if sensor.kind == s.LASER:
            lasting = kf.model.layout.lasting + sensor.position
            kf.mean[lasting] = 0.0
            kf.covariance[lasting, lasting] = 1.0
    elif _is_reachable(kf, sensor, measured, innovation):
        _restart(kf, i, sensor, jacobian, innovation)
        kf.open_loop[sensor.position] = kf.mean[i]
        _accept(kf, sensor, measured, 0.0)
    else:
        sensor.rejected += 1


def _update_gyro(
    kf: FilterState, sensor: Sensor, jacobian: Array, innovation: float, variance: float
) -> None:
    layout = kf.model.layout
    unit = sensor.position
    inflation = innovation**2
    if not _gate(kf, sensor, innovation, variance):
        inflation = _inflation(kf, sensor, innovation, variance)
    elif not _is_persistent(kf, sensor):
        sensor.rejected += 1
        return
    # What a gyro reads beyond the model is its bias, or one second of its trailer's swing.
    kf.covariance[layout.gyro_bias + unit, layout.gyro_bias + unit] += inflation
    if unit > 0:
        kf.covariance[layout.articulation + unit - 1, layout.articulation + unit - 1] += inflation
    _accept(kf, sensor, sensor.value, _correct(kf, sensor, jacobian, innovation))


def _apply_as_bound(kf: FilterState, sensor: Sensor, innovation: float, end: int) -> None:
    """A reading at an `end` of its range, 1 or -1, says that the angle is at least that far out."""
    shortfall = end * innovation - kf.config.noise_clip * sqrt(sensor.noise_variance)
    if shortfall > 0 and _is_reachable(kf, sensor, sensor.value, innovation):
        kf.mean[kf.model.layout.articulation + sensor.position] += end * shortfall


def _correct(kf: FilterState, sensor: Sensor, jacobian: Array, innovation: float) -> float:
    """With the gain K = P H^T / S: x += K innovation, and P -= K S K^T. Returns the residual."""
    layout = kf.model.layout
    cross = zeros(layout.size)
    variance = project(kf.covariance, jacobian, cross) + sensor.noise_variance
    add_scaled(kf.mean[: layout.size], innovation / variance, cross)
    add_outer(kf.covariance, -1 / variance, cross)
    _clip(kf.mean[layout.slip : layout.turn_gain], kf.config.max_slip)
    _clip(kf.mean[layout.turn_gain : layout.articulation], kf.config.max_stretch)
    return innovation * sensor.noise_variance / variance


def _clip(values: Array, limit: float) -> None:
    for i in range(len(values)):
        values[i] = min(max(values[i], -limit), limit)


def _restart(kf: FilterState, i: int, sensor: Sensor, jacobian: Array, innovation: float) -> None:
    """Start an angle afresh at a sample. It is then as uncertain as all else in that sample."""
    kf.mean[i] += innovation
    scale_deviation(kf.covariance, i, 0.0)
    cross = zeros(len(jacobian))
    variance = project(kf.covariance, jacobian, cross) + sensor.noise_variance
    for j in range(len(cross)):
        kf.covariance[i, j] = -cross[j]
        kf.covariance[j, i] = -cross[j]
    kf.covariance[i, i] = variance
    sensor.mean_innovation = 0.0


def _impose(kf: FilterState, sensor: Sensor) -> None:
    """Take an angle as it is, in the backup too."""
    i = kf.model.layout.articulation + sensor.position
    kf.mean[i] += remainder(sensor.value - kf.mean[i], tau)
    kf.backup[i] = kf.mean[i]
    kf.open_loop[sensor.position] = kf.mean[i]
    if sensor.position < kf.model.layout.estimated:
        scale_deviation(kf.covariance, i, 0.0)
        scale_deviation(kf.backup_covariance, i, 0.0)
        kf.covariance[i, i] = sensor.noise_variance
    _accept(kf, sensor, sensor.value, 0.0)


def _accept(kf: FilterState, sensor: Sensor, measured: float, residual: float) -> None:
    sensor.accepted_at = kf.progress.time
    sensor.accepted_value = measured
    sensor.last_residual = residual
    sensor.consecutive_outliers = 0
    sensor.accepted += 1


# Checks of one sample


def _is_impossible(kf: FilterState, sensor: Sensor) -> bool:
    """Whether no state gives a sample. A possible position adds to the measure of its wander."""
    config = kf.config
    if sensor.kind == s.ANGLE:
        is_folded = abs(remainder(sensor.value, tau)) > config.max_forward_angle
        is_towed = kf.progress.towed > 0 and kf.smoothed_twist[0] > 0
        return bool(abs(sensor.value) > config.max_reading or (is_folded and is_towed))
    if sensor.kind != s.POSITION:
        return False
    noise = sqrt(sensor.noise_variance + sensor.range_variance)
    if abs(sensor.range_error) > min(config.max_range_error + config.noise_clip * noise, 0.9):
        return True
    # A position wanders as much towards its hitch, where it shows, as sideways.
    elapsed = min(kf.progress.time - sensor.checked_at, config.fresh_time)
    weight = max(1 / (sensor.accepted + 1), elapsed / config.wander_time)
    sensor.mean_range_error += weight * (sensor.range_error - sensor.mean_range_error)
    squared = (sensor.range_error - sensor.mean_range_error) ** 2
    sensor.range_variance += weight * (squared - sensor.range_variance)
    return False


def _is_outlier(kf: FilterState, innovation: float, variance: float) -> bool:
    return innovation**2 > max(kf.config.gate**2 * variance, kf.config.min_gate**2)


def _gate(kf: FilterState, sensor: Sensor, innovation: float, variance: float) -> bool:
    """Whether a sample is an outlier. It is counted in the sensor's statistics."""
    is_outlier = _is_outlier(kf, innovation, variance)
    # The difference between an outlier and a good sample is a jump, and no noise.
    if sensor.accepted > 0 and is_outlier == (sensor.consecutive_outliers > 0):
        _estimate_noise(kf, sensor, innovation - sensor.last_residual)
    sensor.last_residual = innovation
    sensor.consecutive_outliers = sensor.consecutive_outliers + 1 if is_outlier else 0
    return is_outlier


def _estimate_noise(kf: FilterState, sensor: Sensor, difference: float) -> None:
    """Update R from the difference of two successive residuals, whose variance is 2 R."""
    config = kf.config
    noise = sensor.noise_variance
    observed = min(difference**2 / 2, max(config.noise_clip**2 * noise, config.min_gate**2))
    weight = max(1 / (sensor.accepted + 1), config.noise_weight)
    is_encoder = sensor.kind == s.ANGLE and sensor.resolution < config.max_resolution
    has_steps = is_encoder and sensor.max_repeats > 0
    floor = max(sensor.resolution / 2 if has_steps else 0.0, config.min_noise)
    sensor.noise_variance = max(noise + weight * (observed - noise), floor**2)


def _inflation(kf: FilterState, sensor: Sensor, innovation: float, variance: float) -> float:
    """Update the mean innovation. Returns the variance to add if that is too far from zero."""
    config = kf.config
    mean = sensor.mean_innovation
    mean += config.mean_innovation_weight * (innovation / sqrt(variance) - mean)
    sensor.mean_innovation = mean
    return config.inflation * mean**2 * variance if abs(mean) > config.max_mean_innovation else 0.0


def _play(kf: FilterState, sensor: Sensor, innovation: float, variance: float) -> float:
    """The variance to add to an angle, so that its sensor's flaws are not learnt as constants."""
    config = kf.config
    elapsed = min(kf.progress.time - sensor.accepted_at, config.fresh_time)
    travel = elapsed * kf.progress.travel_rate
    early = exp(-sensor.consistent_travel / config.early_travel)
    sensor.consistent_travel += travel
    step = max(innovation**2 - config.noise_clip**2 * variance, 0.0)
    return (config.play**2 + early * config.early_play**2) * travel + step


def _is_reachable(kf: FilterState, sensor: Sensor, measured: float, innovation: float) -> bool:
    """Whether a trailer could have swung to an outlying angle since the last good sample."""
    config = kf.config
    age = kf.progress.time - sensor.accepted_at
    jump = min(abs(innovation), abs(remainder(measured - sensor.accepted_value, tau)))
    reach = min(config.fast_swing_rate * age, config.fast_swing + config.sustained_swing_rate * age)
    return jump <= config.min_gate + reach


def _is_persistent(kf: FilterState, sensor: Sensor) -> bool:
    """Whether a gyro's outliers have gone on for too long to be glitches."""
    age = kf.progress.time - sensor.accepted_at
    return (
        sensor.consecutive_outliers >= kf.config.gyro_outliers and age > kf.config.gyro_outlier_time
    )
