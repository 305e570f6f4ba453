"""The tracking's tuning. What a user may set is in `settings`."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TrackingConfig:
    """Every weight and threshold of the tracking. A width is that of the widest body."""

    # Regulator
    corner_error_scale: float = 0.25  # widths of RMS corner error that cost as much as full lock
    terminal_weight: float = 6.0  # widths over which the goal's error counts: docking matters most

    # Velocity profile
    creep_speed: float = 0.02  # of the top speed: a real drive does not move on much less
    braking_share: float = 0.7  # of the acceleration: the rest is for a base that runs too fast
    turning_share: float = 0.5  # of the steering rate and yaw acceleration: the rest is feedback's
    easing_time: float = 0.2  # s, at least, over which braking fades, so as not to overshoot

    # Route follower
    subdivisions: int = 2  # times that each step is halved, so that its chord is close to its arc
    position_tolerance: float = 0.001  # widths that count as no distance, at a leg's end or stalled
    feedforward_backlash: float = 0.03  # widths of position noise that do not turn the wheel back
    filter_lags: float = 2.0  # command lags in the error filter: a base follows nothing faster
    filter_steps: float = 0.3  # steps of travel in it, at most, so that it adds little delay
    integral_distance: float = 1.0  # towed lengths, about that in which the feedback settles
    max_integral: float = 2.0  # towed lengths for each rad of offset, which is what that costs
    steering_tolerance: float = 0.25  # of full lock: with a wheel this far behind, it stands
    min_tolerance_share: float = 0.3  # of that, on legs under a width: too short to recover on
    steering_creep_speed: float = 0.01  # of the top speed, for a base that cannot steer at rest
    max_corner_error: float = 0.6  # widths from the route: beyond that a new plan is better
    jackknife_share: float = 0.95  # of the angle of no return: the rest is for stopping
    jackknife_check_share: float = 0.8  # of that: below it the prediction is skipped, to save time
    jackknife_margin: float = 0.02  # rad beyond the route, where that is itself near the limit
    reaction_time: float = 0.2  # s added to the lag in that prediction, for the base to brake

    # Command shaper
    max_period: float = 0.25  # s: a longer gap between states allows no larger change of speed
    yaw_acceleration_ratio: float = 4.0  # acceleration / width: wheels a width apart get twice it
    settling_lags: float = 3.0  # command lags after a stop, when 5% of the speed is left
    min_observed_motion: float = 0.05  # widths or rad: less may be the odometry's noise
    gain_window: float = 0.25  # widths or rad of motion in one sample, to rise above the noise
    gain_outlier_turn: float = 0.1  # rad of error in a sample: more is a skid or a relocalisation
    gain_outlier_share: float = 0.4  # of the commanded turn, added to that for a true gain error
    gain_forgetting: float = 0.99  # per sample, so that it follows a change of load or floor
    gain_prior: float = 0.005  # rad²: as much weight as one sample in a gentle bend
    bias_prior: float = 0.5  # widths²: as much weight as eight straight samples
    gain_range: tuple[float, float] = (0.7, 1.4)  # more is a fault, which must not be hidden
    max_bias: float = 0.1  # rad per width, for the same reason
    dead_band_trial: float = 1.0  # s, plus the lag, for a slow command to show its effect
    dead_band_response: float = 0.3  # of the commanded distance: less is no gain error
    dead_band_growth: float = 1.5  # times the ignored speed: a few trials find the dead band
    max_dead_band: float = 0.25  # of the top speed: faster would overshoot the goal

    # Path executor
    standoff: float = 1.0  # widths of travel short of a live obstacle, to leave room for a detour
    standoff_tolerance: float = 0.02  # widths: it creeps the last bit, and counts as waiting
    stopped_speed: float = 0.05  # of the top speed: just above creeping
    emergency_standoff: float = 0.25  # widths: if braking would end nearer, it halts at once
    obstacle_margin: float = 0.5  # of the clearance: an obstacle that was planned round passes
    obstacle_approach: float = 0.1  # of that margin: how much nearer a close obstacle may come
    obstacle_period: float = 0.2  # s between looks along the route, unless something new is seen
    collision_horizon: float = 0.25  # s that a command is projected ahead: about a base's lag
    collision_margin: float = 0.2  # of the clearance: tracking errors may use the rest
    min_closing_rate: float = 1e-3  # m per m: sliding along a wall is no approach
    progress_timeout: float = 10.0  # s without progress, beyond the time from lock to lock
    max_unobserved_travel: float = 0.5  # widths driven blind, if the odometry has frozen
    given_path_tolerance: float = 4.0  # times the goal's: the path was not made for this vehicle
    arrival_samples: int = 20  # states at rest that are averaged, against a robot's noise

    # Uncertainty
    confidence: float = 2.0  # standard deviations that a gap or a goal's tolerance must hold
    max_planning_margin: float = 0.5  # widths added to the clearance: more only slows the search
    doubt_period: float = 0.2  # s between checks of the gaps ahead, each of which takes some ms
    doubt_samples: int = 6  # states ahead in one check; later checks fill in between them
    departure: float = 2.0  # vehicle lengths forward, in which an unknown chain falls into line

    # Arrival
    tracking_share: float = 0.5  # of a goal's tolerance, which the sensors must leave for tracking
    laser_tolerance: float = 1.5  # times the default, at most, for such sensors: a laser's hitches
    sensor_tolerance: float = 2.0  # the same for others: slip can hide an offset of 1 degree
    unmeasured_tolerance: float = 4.0  # the same with a hitch that only the model follows
    open_floor: float = 0.5  # widths from every body to the walls, at a goal that is no dock

    # Input monitor
    jump_speed_ratio: float = 1.5  # times the top speed: allows for gain errors and uneven stamps
    jump_distance: float = 0.25  # widths: the usual corrections of a fused pose are smaller
    min_jump_distance: float = 0.15  # m: those do not shrink with the robot
    jump_angle: float = 0.2  # rad: far above a sensor's noise
    jump_turn_per_wheelbase: float = 2.0  # rad: more than any steering turns the tractor
    jump_turn_per_step: float = 0.7  # rad per step of a route: the same for a short trailer
    clock_drift: float = 0.02  # s/s: generous, so that a step of either clock is soon forgotten

    # State observer
    scan_period: float = 0.15  # s at least between the scans that are used; a costmap's is 0.2
    max_scan_delay: float = 1.0  # s before the state; an older stamp is of another clock
    max_scan_lead: float = 0.3  # s after it, likewise
    twist_time: float = 0.05  # s of odometry, at least, that give the motion after the last state

    # Obstacle layer
    self_filter_time: float = 1.0  # s for which a costmap may still show the vehicle where it was
    drawbar: float = 0.04  # m from a drawbar's middle to its sides
    map_match: float = 1.5  # costmap cells: a wall that is seen a cell off must not close a bay
    planning_padding: float = 0.75  # map cells: over half a diagonal, so no touched cell is free

    # Navigator
    length_change: float = 0.01  # of a learnt length: less is not worth deriving a new model
    max_replans: int = 3  # after faults on the way to one goal, so that it cannot try for ever
    input_wait_share: float = 0.9  # of the time limit, for a map and a state to arrive
    overdue_share: float = 0.97  # of the time limit: the answer is then still in time


CONFIG = TrackingConfig()
