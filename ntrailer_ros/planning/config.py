"""Every weight and budget of the planner. Numerical tolerances stay with their algorithms.

Sizes are relative, so that one tuning serves a small robot and a road train. A *width* is that of
the widest body, a *length* is the whole vehicle's, and a *step* is `PathModel.step`. Costs are in
metres driven forward. Work is counted in motion primitives tried, and not in seconds, so that a
problem gets the same plan on every computer.
"""

from dataclasses import dataclass

from ntrailer_ros.vehicle.limits import AMBER


@dataclass(frozen=True)
class SearchStage:
    """One search's margins, and its share of the work among the searches that take turns."""

    relaxation: float  # 0 keeps the wanted clearance, and 1 the least
    limit_share: float  # of each steering and articulation limit; the rest is for feedback
    penetration: float  # widths by which bodies may break the clearance; the optimiser restores it
    delay: int  # work that the first stage does before this one begins
    slowness: int  # work that the first stage then does for each unit of this one's


@dataclass(frozen=True)
class MarginConfig:
    """How far a route keeps from obstacles and limits."""

    clearance: float = 0.04  # widths, unless the user gives one: 10 cm for a truck
    least_clearance: float = 0.005  # widths, where nothing else fits and the user gives none
    reserve: tuple[float, float] = (0.004, 0.025)  # widths added for the distance field's error
    check_step: tuple[float, float] = (0.004, 0.06)  # widths that a body moves between two checks
    bend_step: float = 0.003  # rad that a hitch turns between two checks of contact between units
    end_zone: float = 2.2  # lengths that it takes to leave a wall, since the tail swings out
    end_share: float = 0.75  # of a tight end's own clearance that a route aims for in that zone
    max_articulation: float = 0.9  # of the limit; the follower stops at 0.95
    search_articulation: float = 0.96  # of a stage's limit; joining the trees takes the rest
    goal_share: float = 0.4  # of the goal's tolerance; the rest is for the follower
    via_miss: float = 0.15  # widths by which a plan may miss a via pose, its yaw's error included


@dataclass(frozen=True)
class CostConfig:
    """What makes one route better than another."""

    cusp: float = 0.8  # lengths for each change of direction, which takes a stop
    reverse: float = 0.15  # per metre in reverse, and as much again for each unit
    long_chain_reverse: float = 0.2  # the same per squared unit beyond three: hard to track
    relaxation: float = 3.0  # cusps that the wanted clearance is worth, over the least
    gap: float = 6.0  # per metre between two joined routes, which the optimiser must bend
    easy_clearance: float = 0.3  # widths; less is worth a detour
    easy_steering: float = 0.65  # of the limit; more is worth a small detour
    easy_articulation: float = 0.5  # of the limit; more is worth a detour
    high_articulation: float = AMBER - 0.14  # of the limit; more is worth a long one: no warnings
    # The search's estimate of what the optimiser will charge, per metre.
    steering: float = 0.2  # at full lock, falling with the angle's square
    steering_change: float = 0.3  # wheelbases per radian, not per metre: favours steady turns
    proximity: float = 0.5  # at no clearance, falling to 0 at `easy_clearance`
    articulation: float = 2.0  # per share of the limit beyond `easy_articulation`
    long_reverse: float = 1.5  # with a trailer, since errors grow all the way, beyond...
    long_reverse_after: float = 1.75  # ...this many lengths in one go


@dataclass(frozen=True)
class CorridorConfig:
    """The coarse way across a site, and the forward search along it. Prices are per metre."""

    max_cells: int = 100_000  # of the graph, which bounds the time for a site of any size
    proximity: float = 0.4  # at an obstacle, falling to 0 at...
    room: tuple[float, float] = (1.5, 0.3)  # ...the more of widths and lengths: trains need lanes
    narrow: float = 5.0  # where the widest body does not fit
    turning_radius: float = 0.4  # lengths: about what a train holds at an easy articulation
    turning_circle: float = 3.0  # inside one beside the target, which a sharper turn may yet cut
    barrier: float = 300.0  # for arriving the wrong way, or through a wall: a last resort
    long_route: float = 10.0  # lengths, from which any vehicle tries the forward search first
    long_chain: int = 4  # units, from which it does on any route, and takes...
    long_chain_detour: float = 6.0  # ...a forward detour of this many lengths: a loop and a run-in
    detour: float = 1.15  # of the shortest way: what a forward route may cost in any case
    via_detour: float = 3.0  # lengths expected for each via pose, so one that is passed stays so
    stride: int = 3  # primitives' lengths in a nearly straight move, which is most of a corridor
    crowd_cell: float = 3.0  # widths: the side of a square in which nodes are counted
    sectors: int = 8  # of heading, counted apart: a crowd must not hold up the right approach
    crowd: tuple[int, int] = (40, 200)  # more than a search leaves in passing, and a dead end's
    crowd_setback: float = 8.0  # lengths for the latter, so that the next turning is tried
    head_start: tuple[int, int] = (25_000, 150)  # of that search: work, and more per width to go
    goal_work: tuple[int, float] = (800, 0.15)  # of its goal's tree, and a share of the start's


@dataclass(frozen=True)
class SearchConfig:
    """The hybrid A* search, and the schedule of its stages."""

    stages: tuple[SearchStage, ...] = (
        SearchStage(0.0, 0.85, 0.0, delay=0, slowness=1),  # solves nearly all problems
        SearchStage(0.5, 0.93, 0.0, delay=60_000, slowness=3),  # for narrow places
        SearchStage(1.0, 0.97, 0.0, delay=90_000, slowness=2),  # for slots with nothing to spare
        SearchStage(1.0, 0.97, 0.1, delay=30_000, slowness=4),  # for lanes that no primitive fits
    )
    heuristic_weight: float = 1.7  # weighted A*: the optimiser shortens a greedy route anyway
    cell: tuple[float, float, float] = (1.4, 0.4, 0.7)  # coarsest: widths, yaw, articulation (rad)
    levels: int = 8  # of resolution, each with half the cell: the finest is 0.01 widths
    batch: tuple[int, int] = (30, 500)  # nodes expanded at once; more are faster but less greedy
    max_nodes: int = 120_000  # in one tree, which bounds the memory
    fine_after: int = 2000  # nodes, from which fine levels always get a share of each batch
    join_interval: tuple[float, int] = (1.4, 2000)  # join at this factor of the work, plus this
    max_gap: float = 1.0  # widths between two nodes that are joined
    max_shortcut_gap: float = 0.8  # widths between two legs that are joined
    via_miss: float = 0.5  # widths by which a move may miss a via pose; the optimiser closes it
    max_gap_share: float = 0.05  # of a route's length: a short one cannot bend to close more
    towed_gap: float = 0.15  # share of a trailer's gap that is left after...
    long_pull: float = 0.75  # ...a pull forward of this many lengths
    restarts: int = 8  # of each stage, with new random primitives and...
    restart_cell_scale: float = 0.85  # ...cells that shrink by this factor
    restart_work: int = 50_000  # charged to a stage that ran out of nodes, so that others go first
    candidates: int = 3  # routes optimised from one join of the trees, or one route's shortcuts
    optimiser_work: int = 1_200  # charged for each leg of a failed candidate: about as much time
    improvement_work: int = 20_000  # allowed after the first route, unless that is good enough:
    good_detour: float = 1.8  # cost over the heuristic's distance plus two lengths,
    good_legs: tuple[int, int] = (4, 2)  # and legs, without a trailer and with one
    max_variant_legs: int = 16  # a route only has more where no wider or simpler one fits
    cheaper: float = 0.9  # a later candidate must cost less than this share of the best one's
    rejoin: tuple[float, float] = (2.0, 4.0)  # lengths beyond an obstacle: where a repair may end
    repair_detour: float = 3.0  # lengths that a repair may add: enough to back away and go round
    repair_work: int = 40_000  # for one; then the whole route is planned anew
    primitive_length: float = 2.2  # widths: leaves a coarse cell
    primitive_step: float = 1.4  # steps; a rough route needs less accuracy


@dataclass(frozen=True)
class OptimiserConfig:
    """The trajectory optimiser. Each weight scales one step's residual, which is then squared."""

    length: float = 0.4  # per step of distance; the other weights are set against this
    steering_change: float = 0.5  # per `steering_slew`: smooth steering is easier to track
    steering_slew: float = 2.5  # locks per wheelbase driven; also the fastest in a primitive
    steering: float = 0.15  # per lock: keeps the wheels straight where nothing else decides
    articulation: float = 0.2  # per radian: likewise the chain
    settling: float = 0.4  # lengths before the goal in which steering costs more, so errors decay
    proximity: float = 1.6  # per width under `easy_clearance`
    beyond_easy_steering: float = 1.5  # per lock
    beyond_easy_articulation: float = 3.0  # per limit
    beyond_high_articulation: float = 12.0  # per limit
    via: float = 12.0  # per width from a via pose: leaves about a hundredth
    hard_limit: float = 40.0  # per limit: stiff enough that the reserves cover what is left
    hard_clearance: float = 4.0  # per margin, likewise
    max_violation: float = 1.5  # of a hard penalty; no reserve covers more
    step_range: tuple[float, float] = (0.004, 1.5)  # steps: keeps the direction, and RK4 accurate
    min_leg: float = 0.04  # steps; a shorter leg only costs a stop
    shuffle_leg: float = 0.5  # widths; shorter legs at a route's ends are shuffles in a slot
    damping_clearance: float = 0.15  # widths; nearer to an obstacle, a knot moves in smaller steps
    rounds: int = 6  # of spacing the knots anew, as legs grow or vanish
    iterations: int = 40  # in one round
    improving_iterations: int = 22  # the later ones only close the defects
    min_improvement: float = 0.005  # share of the merit; below it, closing begins sooner


@dataclass(frozen=True)
class TrackingConfig:
    """Turning a route into inputs over time."""

    speed: float = 0.8  # widths per second, unless the user gives one: 2 m/s for a truck
    steering_rate_share: float = 0.7  # of the limit; the rest is for feedback
    distance_weight: float = 10.0  # LQR cost per squared width of correction: steer instead
    terminal_weight: float = 3e3  # of an error at the goal, against one on the way


@dataclass(frozen=True)
class PlannerConfig:
    """The planner's whole tuning. What a user chooses is in `PlannerSettings`."""

    margins: MarginConfig = MarginConfig()
    costs: CostConfig = CostConfig()
    corridor: CorridorConfig = CorridorConfig()
    search: SearchConfig = SearchConfig()
    optimiser: OptimiserConfig = OptimiserConfig()
    tracking: TrackingConfig = TrackingConfig()
