"""The tuning of the hitch estimators, online and offline."""

from __future__ import annotations

from dataclasses import dataclass

from ntrailer_ros.codegen.loops import Record


@dataclass(frozen=True)
class FilterConfig(Record):
    """The Kalman filter's tuning. A *length* is the vehicle's shortest drawbar or wheelbase."""

    # Standard deviations of a hitch angle.
    known_sd: float = 0.01  # rad; a first angle that the user gives
    unknown_sd: float = 0.6  # rad; a first angle that is only assumed
    lost_sd: float = 0.1  # rad; beyond this the angle is of no use for reversing
    settling: float = 3.0  # of its own lengths forward, after which a first angle is forgotten
    max_sd: float = 1.0  # rad; a linearised model says nothing beyond this

    # The process model. Slips and biases are first-order Gauss-Markov processes.
    slip: float = 0.015  # rad; the standard deviation of a wheel's direction from the model's
    slip_correlation: float = 5.0  # lengths of travel over which a slip angle changes
    max_slip: float = 0.3  # rad; keeps a faulty sensor from driving the model singular
    articulation_walk: float = 0.1  # times `slip`; a hitch angle's random walk in one length
    gyro_bias: float = 0.01  # rad/s; the standard deviation of a gyro's bias
    bias_correlation: float = 1000.0  # s over which a bias changes
    max_step: float = 0.04  # rad that a unit may turn in one step of the prediction
    spin_radius: float = 0.2  # lengths; a tighter turn is on the spot, with no forward or back

    # What is learnt while driving, as standard deviations before the drive has shown anything.
    learn: bool = True  # if not, the file's offsets and lengths are taken as exact
    offset_sd: float = 0.06  # rad; a sensor that was bolted on by eye
    calibrated_offset_sd: float = 0.005  # rad; one whose offset stands in the file
    offset_walk: float = 3e-4  # rad in one length, so that a long drive does not freeze it
    length_sd: float = 0.08  # of the length; a tape measure, and where a group of axles turns
    calibrated_length_sd: float = 0.01  # of the length
    turn_gain_sd: float = 0.03  # of a differential drive's yaw rate, whose track is never exact
    delay_sd: float = 0.03  # s; a late angle would otherwise pass for a longer trailer
    swing_time_constant: float = 0.1  # s of the low-pass on the rate that a delay acts through
    max_stretch: float = 0.4  # of the length; keeps a faulty sensor from making it zero
    # A real sensor has steps, play and lag. Over a short way, these would pass for a huge offset.
    # So while one is followed, its angle also takes a random walk, which the model did not predict.
    play: float = 0.01  # rad in one length
    early_play: float = 0.2  # rad more at first, when nothing else holds the offset
    early_travel: float = 0.5  # lengths over which that fades
    far_offset: float = 0.02  # rad from the file's, which is worth a warning
    far_length: float = 0.03  # of the length, likewise
    significance: float = 3.0  # standard deviations that it must be away too

    # A laser or a pose has an error that lasts, and that more samples do not average away.
    # A laser states its size. A pose's is measured, and fades like slip.
    min_pose_sd: float = 0.002  # rad; the tractor's yaw and the antenna's place are no better
    wander_time: float = 60.0  # s over which a position's wander is measured

    # Jacobians are taken at a low-passed twist. The twist's noise is in the innovation, and if it
    # were in the Jacobian too it would shrink the angles and stretch the lengths.
    twist_time_constant: float = 0.3  # s
    twist_reset: float = 0.25  # a change by this fraction of the twist is no noise...
    twist_gate: float = 5.0  # ...if it is also this many times the mean change

    # Each sensor's noise is estimated from the differences of its innovations.
    initial_noise: float = 0.005  # rad or rad/s; a common encoder or gyro
    min_noise: float = 0.001  # rad or rad/s; a coarse sensor at rest seems to have none
    max_resolution: float = 0.04  # rad; up to this, half of an encoder's step counts as noise
    noise_weight: float = 0.02  # the least weight of a new sample, for a memory of 50
    noise_clip: float = 3.0  # standard deviations; one outlier must not pass for noise

    # A sample is an outlier if it is beyond both gates.
    gate: float = 5.0  # standard deviations of the innovation
    min_gate: float = 0.05  # rad or rad/s; less does no harm, however sure the filter is
    max_glitch: int = 2  # outliers in a row that say nothing about the sensor
    # An outlying angle is accepted once a trailer could have got there since the last good one.
    fast_swing_rate: float = 2.5  # rad/s, as when it is knocked
    fast_swing: float = 0.15  # rad by which that may get ahead of the sustained rate
    sustained_swing_rate: float = 1.0  # rad/s
    # An outlying gyro is accepted once it has persisted for both of these.
    gyro_outliers: int = 3  # samples in a row
    gyro_outlier_time: float = 0.5  # s

    # Innovations of one sign mean that the model is worse than assumed: inflate the covariance.
    mean_innovation_weight: float = 0.1  # of a new one in their running mean
    max_mean_innovation: float = 0.8  # standard deviations; noise passes it once in 2,000 samples
    inflation: float = 0.1  # the fraction of that mean's square that each sample adds

    # Each sensor is tested against the backup: an earlier estimate, towed on with no sensor.
    # For a gyro, an angle here stands for that angle per length of travel.
    backup_span: float = 4.0  # lengths between renewals; a fault may need that long to show
    reverse_ageing: float = 3.0  # times faster it ages in reverse, where it soon diverges
    suspect_gate: float = 1.7  # standard deviations of a residual that put off a renewal
    suspect_stuck: float = 0.35  # of what shows a sensor stuck, likewise
    residual_time_constant: float = 0.2  # s of the low pass on readings and predictions
    fault_gate: float = 4.0  # standard deviations of a residual; slip never gets there
    sign_gate: float = 3.0  # the same, if the reading mirrors the prediction
    fault_fraction: float = 0.35  # of the prediction; understeer or a steering gain is less
    flat_gate: float = 3.0  # standard deviations of its noise within which a reading is flat
    min_flat: float = 0.002  # rad; the same for a reading with no noise
    stuck_angle: float = 0.03  # rad that the prediction must move while a reading is flat
    offset_gate: float = 2.0  # standard deviations of the offset that may have moved it too
    frozen_ratio: float = 20.0  # times longer than ever before that a frozen reading stays equal
    fault_travel: float = 0.5  # lengths for which a fault must last, and...
    fault_time: float = 0.5  # ...s, so that a glitch or a late signal is none
    standing_rate: float = 0.02  # lengths/s below which a trailer may be moved by hand
    max_reading: float = 8.0  # rad; beyond a whole turn and a right angle
    max_forward_angle: float = 2.0  # rad; no trailer is towed forward at more
    max_range_error: float = 0.25  # of an antenna's distance from its hitch
    max_invalid_share: float = 0.3  # of the last second's samples
    fresh_time: float = 1.5  # s for which one sensor's sample speaks against another's

    # Slow faults: their standard deviations where they occur.
    scale_sd: float = 0.2  # of the reading; a wrong gear ratio, or steering that is not calibrated
    drift_sd: float = 0.15  # rad; a coupling that slips on its shaft
    gyro_drift_sd: float = 0.03  # rad/s; a gyro that warms up
    long_delay_sd: float = 0.3  # s; a slow bus or a heavy low pass, far beyond `delay_sd`
    fault_memory: float = 400.0  # lengths of travel over which a scale or a delay is tested
    drift_memory: float = 30.0  # and a drift; the offset's walk follows a much slower one
    reverse_tether: float = 0.5  # lengths in reverse; open-loop angles follow the estimate then
    widen_ratio: float = 1.5  # the likelihood ratio from which deviations allow for one, gradually
    report_ratio: float = 100.0  # and from which it is named; slip alone does not get there
    gyro_report_ratio: float = 1e4  # the same for a gyro, whose innovations have heavier tails
    min_reported: float = 0.4  # of its standard deviation; less does little harm


@dataclass(frozen=True)
class OnlineConfig:
    """How the online estimator treats the times of samples, and jumps of the pose."""

    max_clock_offset: float = 1.0  # s; a stamp further from the last pose's is on another clock
    max_pending: int = 2000  # samples that wait for a pose; it bounds memory if none comes
    max_speed: float = 60.0  # m/s; a faster step is a jump, even with no history to judge it by
    max_gap: float = 2.0  # s between poses over which the last twist can be taken to hold
    noise_weight: float = 0.02  # the least weight of a step in the poses' noise, for a memory of 50
    prior_steps: int = 4  # noiseless steps assumed at the start, so that an early jump shows
    repeat_tolerance: float = 0.5  # of a step; one this like the jump before it is real motion
    max_recent_steps: int = 200  # kept for the mean twist; it bounds the work for fast poses
    echo_memory: int = 50  # estimates among which a sample is sought; a republisher is that late
    echo_tolerance: float = 1e-12  # rad; rounding alone
    echo_repeats: int = 5  # different samples in a row that were estimates; no sensor does that


@dataclass(frozen=True)
class OfflineConfig:
    """How the offline estimator finds a log's first hitch angles, and when it reports one lost."""

    lookahead: float = 2.0  # vehicle lengths of driving, after which gyros have shown the angles
    lookahead_rows: int = 512  # filtered between two checks of that distance
    max_lookahead_pieces: int = 200  # of that many rows; it bounds memory if the vehicle is parked
    lookahead_inflation: float = 2.0  # of the first deviation, since its samples are used twice
    min_reversing: float = 0.1  # lengths; rolling back less, or noise at rest, loses no trailer
    min_length_change: float = 0.005  # of a length; less is not worth placing the units again
    max_steering_error: float = 0.25  # of the angle that poses imply; understeer or lag is less
    min_yaw_response: float = 1e-3  # yaw rate per unit of control; less cannot be inverted
