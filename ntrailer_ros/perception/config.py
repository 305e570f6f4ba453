"""The tuning of what is read from a laser."""

from dataclasses import dataclass


@dataclass(frozen=True)
class LaserConfig:
    """A *width* is the unit's body's, and a *length* is from its front hitch to its axle."""

    # Scans.
    max_age: float = 0.5  # s between a scan and the pose, over which a constant twist is assumed
    max_tilt: float = 0.1  # rad; a steeper plane cuts a turning cart at changing heights
    gap: float = 0.05  # m between neighbouring returns of one surface, at 1 cm of range noise
    grazing: float = 5.0  # beam spacings added to that, for a surface at 80 degrees
    beam_width: float = 0.009  # rad; within this of an edge a range may mix two surfaces

    # The vehicle's own returns.
    margin: float = 0.04  # m round each body, for four deviations of range noise
    sigmas: float = 3.0  # standard deviations within which an angle is taken to lie
    drawbar: float = 0.08  # widths to each side of the line to a hitch
    overhang: float = 0.25  # widths by which a load may stand out from the body

    # The learnt outline.
    cell: float = 0.02  # m at least; five of them span a leg, and a wall's noise
    max_cells: int = 90  # along a unit; it bounds memory and work
    min_weight: float = 2.5  # scans that hit a cell before it counts; mixed pixels seldom repeat
    flatness: float = 0.3  # the most variance across a face, as a fraction of that along it
    isolation: float = 0.8  # the least share of its surroundings' weight that a leg has
    min_spread: float = 0.004  # m; no surface is thinner, even to a perfect simulated laser
    min_scans: int = 10  # that are learnt before an angle is given, and between two fits
    rest_scans: int = 30  # that are learnt at rest; more would crowd out the other sides
    refit_share: float = 0.05  # of the returns off the outline, at which it is fitted at once
    learning_step: float = 0.02  # lengths between the scans that are learnt while driving
    refresh_step: float = 0.2  # the same while they show nothing new
    seed_sd: float = 0.1  # rad to which the filter must know the angle, to start an outline there
    memory: float = 20.0  # lengths of travel over which the outline and its offset are forgotten

    # Matching.
    window: float = 0.12  # rad to each side of the predicted angle, besides `sigmas`
    max_points: int = 240  # it bounds the work for a fine laser
    search_points: int = 60  # the same for the grid search, which needs less precision
    min_points: int = 4  # on the outline; two legs, each hit twice
    min_inliers: float = 0.8  # of the returns within the body
    min_moving_inliers: float = 0.55  # the same while it turns, and new parts come into view
    outliers: int = 3  # returns that do not count against those shares: a few mixed pixels
    misfit_sigmas: float = 5.0  # by which a worse fit at rest shows a new load; its tail is long
    min_misfit: float = 0.5  # variances; a nearly perfect fit is no standard for the next
    min_view: float = 0.25  # of the usual number of inliers; twice that to find a lost cart
    misses: int = 5  # more scans without a match than with, after which the unit is sought afresh
    ambiguity: float = 0.7  # a second peak with this share of the best score refuses a match
    max_deviation: float = 0.035  # rad; a worse match is not used
    min_incidence: float = 0.2  # cosine; a beam that grazes a face meets it at no definite place
    learnt_noise: float = 0.3  # of a match's noise stays in an outline learnt from ten scans
    leg_shift: float = 0.003  # m that a leg seems to move as other sides of it come into view
    wall_shift: float = 0.004  # m; the same for the thin walls of a cart with an open front

    # The outline's offset from the file's body.
    corner: float = 0.2  # widths from a front corner within which its post or leg stands
    squareness: float = 0.002  # m by which a real front is out of square, over its width
    mounting: float = 0.002  # rad by which a carefully measured laser is turned from its TF
    askew_share: float = 0.01  # of the fronts that fit the file are those of a load put askew
    askew_sd: float = 0.07  # rad by which such a load is turned

    # The outline's offset from the axle's motion.
    check_distance: float = 0.7  # lengths of travel that give an offset, or check one
    rolling_step: float = 0.05  # lengths; a shorter step may be noise at rest
    rest_step: float = 0.001  # lengths between two scans, below which the hitch is at rest
    rest_gain: float = 0.15  # of a low-pass on the angle at rest, to see a shift within its noise
    rest_matches: int = 16  # that give the angle at a stop; more would follow a load that shifts
    turn_sd: float = 0.05  # of a turn, from the odometry's scale and the file's lengths
    play: float = 0.005  # rad that a cart may turn at rest before its load is thought to have moved
    half_weight: float = 0.3  # rad of articulation at which those errors halve a step's weight


CONFIG = LaserConfig()
