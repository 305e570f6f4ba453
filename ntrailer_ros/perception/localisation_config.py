"""The tuning of the pose against the map, and of the obstacles that a laser remembers."""

from dataclasses import dataclass


@dataclass(frozen=True)
class LocalisationConfig:
    """A *cell* is the map's. A pair is of a position in m and a yaw in rad."""

    # Matching a scan to the walls.
    max_points: int = 160  # of a scan; more add work and no accuracy
    range_noise: float = 0.015  # m, of a common laser
    roughness: float = 0.4  # cells by which a slanted wall's steps stray from the wall
    iterations: int = 5  # at most; one is usual while the pose is tracked
    neighbours: int = 11  # cell faces that are averaged for a wall's direction
    depth: tuple[float, float] = (0.25, 0.4)  # cells from a face to the true surface: mean and sd
    sigmas: float = 3.0  # deviations within which a return is a wall's, and a pose is possible
    min_facing: float = 0.5  # cosine: a wall that faces a direction less does not determine it
    min_support: float = 4.0  # returns on such walls; fewer may be a rough wall's bumps
    min_inliers: float = 0.3  # of the returns; the rest may be things that are on no map
    good_inliers: float = 0.8  # with fewer, another pose may fit better, and is sought

    # Searching for the pose.
    min_window: tuple[float, float] = (0.5, 0.26)  # since a localiser may be sure and wrong
    search_steps: int = 7  # to each side, which bounds the work
    search_cells: int = 150  # to each side of the coarse map, likewise
    candidates: int = 8  # of the coarse search's peaks are refined
    rival: float = 0.6  # of the best peak's score; a lower one cannot win
    dominance: float = 3.0  # times as many returns must fit only the winner as only its rival
    min_lead: float = 0.04  # of the returns must fit only the winner: more than a passer-by's
    distinct: float = 0.1  # m between two poses that are not the same match
    max_crossing: float = 0.4  # of the beams may pass through walls, for glass and open doors
    search_period: tuple[float, float] = (1.0, 5.0)  # s without a match, and with a poor one

    # The filter.
    match_period: float = 0.35  # s at least between matches; the odometry is good for that long
    max_silence: float = 2.0  # s without a scan, after which the localiser alone counts
    drift: tuple[float, float, float] = (0.04, 0.015, 0.03)  # along, across, yaw; per root metre
    turn_drift: float = 0.05  # rad per root radian, from a wrong track and from skidding
    rest_drift: float = 0.003  # m or rad per match, so that the filter never stops listening
    unstated: tuple[float, float] = (0.1, 0.05)  # the deviations of a localiser that states none
    min_stated: tuple[float, float] = (0.02, 0.01)  # a particle cloud may shrink to nothing
    map_error: float = 0.2  # cells, which no number of scans averages out
    mounting: tuple[float, float] = (0.002, 0.0026)  # of a carefully measured laser from its TF
    ambiguity: float = 2.0  # times those two while a direction is unknown, and walls are mixed up

    # Corrections.
    blend_time: float = 0.4  # s: slower than a base's lag, and faster than odometry drifts
    jump: tuple[float, float] = (0.5, 0.35)  # a relocalisation; AMCL's steps reach a third of it

    # Obstacles.
    wall_margin: float = 0.04  # m from a wall of the map, within which a return is that wall
    min_cell: float = 0.03  # m between remembered returns: three deviations of range noise
    cell: float = 0.03  # widths, the same for a large vehicle
    obstacle_range: float = 4.0  # vehicle lengths; further off, a small yaw error doubles a wall
    memory: float = 10.0  # vehicle lengths of travel, after which odometry has lost a hidden one
    solid: int = 3  # neighbouring returns, or scans of a lone one, that are no dust or mixed pixel
    fading: float = 0.2  # of a scan's weight is lost in each scan, until a lone return counts
    cover_range: float = 0.15  # m; anything nearer may be a cover, and is not counted below
    min_returns: float = 0.1  # of the last scan's; a laser with fewer has been covered


CONFIG = LocalisationConfig()
