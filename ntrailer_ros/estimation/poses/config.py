"""The tuning of outlier rejection and of the pose smoother.

L is the vehicle's characteristic length, so that one tuning fits a robot and a lorry. Progress is
the distance driven in L plus the angle turned in rad. sd is a standard deviation.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class JumpGateConfig:
    """How far a step may differ from its prediction and still be motion, live or offline."""

    speed_change: float = 3.0  # m/s at once, as when a simulated vehicle starts
    acceleration: float = 2.0  # m/s² on top of that
    side_speed: float = 0.5  # m/s of skidding
    side_ratio: float = 0.3  # more skidding, as a fraction of the speed
    spin_rate: float = 2.0  # rad/s, of a tractor that can turn on the spot
    tolerance: float = 0.02  # m and rad that always pass, however clean the poses are
    sigmas: float = 6.0  # sd of the noise, which even a long log will not exceed by chance
    max_size: float = 2000.0  # L; bounds the work of towing along one step


@dataclass(frozen=True)
class OutlierConfig:
    """Which fixes of a log are repeats or outliers."""

    max_hold: float = 2.5  # s; a pose that repeats for less was held by a logger, and is no stop
    catch_up: float = 1.5  # times the next change; a yaw that changes so after repeats was held
    min_holds: int = 3  # fewer may be jumps, each after a short straight
    rounding_steps: tuple[float, float] = (0.1, 12.0)  # m; sought up to four decimals of a degree
    min_flickers: int = 6  # fewer may be changes of speed
    time_jitter: float = 0.1  # s by which a stamp may be wrong
    dense_fraction: float = 0.9  # of the gaps must be within twice that, for stamps to be smoothed
    unevenness: float = 0.2  # the gaps' sd over their mean, from which that is worth trying
    max_burst: int = 100  # stamps to each side that are averaged, which bounds the work
    window: int = 9  # fixes of the running median, most of which must be good
    acceleration: float = 3.0  # m/s² that may bend the path away from that median
    max_acceleration: float = 9.0  # m/s²; a path that needs less has no outlier
    end_factor: float = 2.5  # widens the gate at each end, where the median is one-sided
    max_excursion: float = 10.0  # s; fixes that jump away and return within this are outliers
    return_ratio: float = 0.5  # of a jump; a second jump that leaves less has undone it
    passes: int = 5  # of rejection, each of which may uncover more outliers
    outage_periods: float = 3.0  # usual periods that a gap must exceed to be an outage
    outage_margin: float = 1.0  # s more, so that a few lost messages are none
    trip_gap: float = 1200.0  # s without a pose that end a trip; longer than a tunnel takes


@dataclass(frozen=True)
class SparseConfig:
    """Fixes so far apart that the bends and the braking between them would pass for noise."""

    period: float = 2.5  # s; a longer one is sparse
    quiet_fraction: float = 0.2  # of them are taken to lie on straights or at stops
    max_noise: tuple[float, float, float] = (1.5, 1.5, 0.02)  # m, m and rad: a plain receiver's
    process_scale: float = 3.0  # lets speed and yaw rate change freely from fix to fix
    max_step: float = 2.0  # L; with longer steps, the user is warned that corners are guessed


@dataclass(frozen=True)
class MountingConfig:
    """When the poses' sideways motion shows that their sensor is not where it is said to be."""

    max_speed: float = 6.0  # m/s; above this, tyre slip looks the same
    ridge: float = 1e-4  # L² and rad²; keeps the fit at zero before any motion
    min_steps: int = 8  # fewer cannot show the noise
    max_unexplained: float = 0.2  # the fraction of its sum of squares that the fit may leave
    doubtful_unexplained: float = 0.9  # up to this, the fit is reported but not used
    summed_steps: tuple[int, ...] = (4, 1)  # how many of a log's steps make one, by preference
    sigmas: float = 6.0  # standard errors that an offset must exceed
    min_yaw: float = 0.1  # rad; more than tyres slip by
    min_distance: float = 0.15  # L; likewise
    trimmed_steps: int = 4  # the most sideways ones, so that two outliers cannot decide it


@dataclass(frozen=True)
class ProcessModelConfig:
    """Process noise. The smoother scales it by the factor that fits the log best."""

    position_sd: float = 0.005  # L per root of progress: wheel slip
    yaw_sd: float = 0.001  # rad per root of progress
    turn_sd: float = 0.005  # rad per root of the angle turned, with odometry
    sideslip_sd: float = 0.15  # L per root of the angle turned, with odometry and a measured yaw
    # Odometry's errors: speed scale, turn gain, turn offset and the measured yaw's offset.
    odometry_error_sd: tuple[float, ...] = (0.1, 0.3, 0.03, 0.02)  # at first: not calibrated
    odometry_drift_sd: tuple[float, ...] = (0.001, 0.002, 0.0001, 0.0002)  # per root of progress
    # Without odometry: forward speed, sideways speed and yaw rate times L.
    velocity_drift_sd: tuple[float, ...] = (0.1, 0.01, 0.03)  # usual speeds per root of a second
    idle_progress: float = 1e-5  # per s at rest with odometry, so that no variance is zero
    idle_rate: float = 1e-3  # the same without odometry


@dataclass(frozen=True)
class InitialGuessConfig:
    """The smoother's starting point, and the weak priors that hold it near there."""

    chord_sigmas: float = 8.0  # sd of the noise; a shorter chord has no reliable direction
    min_chord: float = 0.05  # L, without odometry
    alignment_reach: float = 2.0  # L to each side, over which odometry is turned onto the fixes
    window: int = 15  # fixes, most of which must agree with odometry
    gate_distance: float = 0.1  # L from odometry at which a fix starts as an outlier
    gate_sigmas: float = 5.0  # sd of the noise, on top of that
    gate_ratio: float = 0.2  # of a step, on top of that: odometry's own error
    gate_medians: float = 3.0  # the gate's least size in median distances, for poor odometry
    yaw_sd: float = 1.0  # rad from the chords' direction; else it spirals during an outage
    speed_sd: float = 2.0  # guessed speeds; else it rocks to and fro while it stands
    rest_speed_sd: float = 0.05  # usual speeds, on top of that
    curvature_sd: float = 0.5  # per L, of a steered tractor; else it spins to follow a wander
    stopped_speed_sd: float = 1e-3  # m/s, where it stands or would move against its gear
    yaw_rate_sd: float = 3.0  # rates of progress; else it spins to follow noisy positions


@dataclass(frozen=True)
class GearConfig:
    """The costs, as negative log probabilities, that infer the gear from positions alone."""

    lag: float = 0.5  # L by which the heading follows the chords, which averages their noise
    turn: float = 10.0  # per rad² that it is behind, and per lag: turning round on the spot is 50
    spinning_turn: float = 2.0  # the same if it can do that; up to 115° is then no cusp
    change: float = 3.0  # to change gear, or to begin in reverse
    reverse: float = 0.02  # per L, so that the greater part is forward
    rough_reverse: float = 15.0  # per chord of poor or far-apart fixes, in which a turn may hide
    far_apart: float = 0.5  # L between sparse fixes
    max_reverse: float = 3.0  # m/s; each second costs the square of the excess
    max_reverse_chord: float = 30.0  # L; a longer one spans an outage, and was driven forward
    against_speed: float = 20.0  # per L that is driven against the sign of a measured speed
    stop: float = 0.3  # to come to a stop
    drift: float = 0.3  # per L that the fix moves meanwhile, however slowly
    wander_speed: float = 0.5  # m/s, the scale of a Cauchy distribution of that motion
    wander_ratio: float = 0.25  # of the usual speed, if that is less, as on a small robot
    least_wander_speed: float = 0.05  # L per s; bounds that in a log with nothing but a stop
    poor_noise: float = 0.75  # m; a receiver with more roams by tens of metres at a stop
    poor_wander_speed: float = 2.5  # m/s, the scale for that one
    max_wander: float = 6.0  # m/s; a faster chord is driven
    parked: float = 0.3  # of the way is wander, in a log that stays in one place and never drives
    creep: float = 0.5  # of that scale; slower chords beside a standstill belong to it
    max_creep: float = 1.0  # L of those, so that a slow manoeuvre is not swallowed
    rough: float = 1.5  # times the log's noise, from which that of a stretch counts instead
    sideways: float = 0.3  # of a slow way must be across a measured yaw, for it to be a wander
    min_sideways: float = 0.2  # m at least, which a small robot's odometry does not slip by
    max_antenna: float = 2.0  # L from the axle; its swing in a turn is no wander
    beam: float = 60.0  # above the best, at which a hypothesis is dropped; more than a kink
    sector: float = 0.4  # rad; hypotheses with closer headings are merged
    max_turn: float = 2.0  # rad within one L or chord; beyond this, the user is warned
    drift_slope: float = 0.03  # rad by which a stop's drift may bend the way before and after it


@dataclass(frozen=True)
class SmootherConfig:
    """Knots, robust weights and convergence."""

    period: float = 0.2  # s; denser fixes are averaged, which bounds the work
    max_knot_spacing: float = 1.5  # periods, so that a step stays close to an arc
    max_gap_knots: int = 300  # in one gap between fixes, however long
    max_segments: int = 500  # between jumps; more means that frames or vehicles are mixed
    clean_noise: float = 0.002  # L sideways, and rad; poses with less noise are not smoothed
    min_noise: float = 3e-4  # L and rad; keeps the equations well conditioned
    max_noise: tuple[float, float] = (1e3, 1.0)  # m and rad; ends the search on hopeless fixes
    min_outlier_noise: float = 0.02  # L and rad; the least sd by which an outlier is judged
    half_weight: float = 3.0  # sd at which a fix counts half
    outlier_gate: float = 5.0  # sd beyond which it does not count
    slip_sd: float = 0.01  # rad between the direction of travel and a yaw that is not measured
    # That yaw is also off by the wander over the way driven meanwhile. Fitted to simulated drives.
    wander_time: float = 10.0  # s of driving
    wander_way: float = 2.0  # L more, since the yaw at a stop is that of the way to it
    least_wander: float = 4.0  # sd of the noise, in which a stop's wander may hide
    max_iterations: int = 12  # of Gauss-Newton
    free_iterations: int = 3  # after these, a knot that was stopped stays so, or it may oscillate
    settled_weight: float = 0.2  # the largest change of a weight at convergence
    settled_cost: float = 0.01  # the fall in cost per knot at convergence
    noise_knots: int = 1200  # on which the noise is estimated, which bounds the work
    min_noise_fixes: int = 8  # fewer cannot tell measurement noise from process noise
    # Nelder-Mead's stop: within a fifth of each sd, a likelihood ratio of e, or 50 trials.
    noise_search: tuple[tuple[str, float], ...] = (("xatol", 0.2), ("fatol", 2.0), ("maxfev", 50))
    agile_start: tuple[float, float] = (0.1, 10.0)  # factors on position noise and process noise
    process_scales: tuple[float, float] = (0.4, 100.0)  # the range of the process noise's factor
    poor_process_scale: float = 30.0  # beyond this, odometry is reported as not fitting
    poor_noise_ratio: float = 30.0  # of fitted to white noise; beyond this, no motion fits
    coarse_noise: float = 5.0  # m; more than a receiver has, so bends were taken for noise
    many_outliers: float = 0.1  # per good fix; more get a warning, not a note
    max_bridge: float = 2.0  # s; a longer gap is reported, and a jump is towed for no longer


JUMP_GATE = JumpGateConfig()
OUTLIERS = OutlierConfig()
SPARSE = SparseConfig()
MOUNTING = MountingConfig()
PROCESS = ProcessModelConfig()
GUESS = InitialGuessConfig()
GEARS = GearConfig()
SMOOTHER = SmootherConfig()
