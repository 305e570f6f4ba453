"""The schedule of searches and optimisations for one planning request."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ntrailer_ros.geometry.se2 import compose, invert, transform_states
from ntrailer_ros.planning.config import PlannerConfig, SearchStage
from ntrailer_ros.planning.path_model import PathModel
from ntrailer_ros.planning.route import Route
from ntrailer_ros.planning.search.hybrid_astar import BidirectionalSearch
from ntrailer_ros.planning.search.motion_primitives import MotionPrimitives
from ntrailer_ros.planning.search.obstacle_heuristic import UNREACHED, ObstacleHeuristic
from ntrailer_ros.planning.search.optimiser import TrajectoryOptimiser
from ntrailer_ros.planning.search.problem import PlanningProblem, Request
from ntrailer_ros.planning.search.repair import repair_of
from ntrailer_ros.planning.search.shortcuts import shortcuts, straight_run
from ntrailer_ros.planning.search.site import Site
from ntrailer_ros.planning.search.tree import SearchSpace
from ntrailer_ros.planning.status import NavigationError, Status
from ntrailer_ros.planning.via import misses


@dataclass
class _StageSearch:
    """One stage's search in progress, which gives batches of rough routes with their costs."""

    stage: SearchStage
    batches: Iterator[tuple[int, Iterator[tuple[float, Route]]]]  # each with the work that it took
    forward: bool
    work: int = 0

    def turn(self) -> int:
        """The search with the lowest goes next."""
        return self.stage.delay + self.stage.slowness * self.work


class RouteFinder:
    """Searches for rough routes, optimises them, and offers ever better ones for verification.

    `accept` gets a route in the map's frame with the clearance that it should keep, and says
    whether it passed. `poll` is called often, and may raise to stop the work.
    """

    def __init__(
        self,
        path_model: PathModel,
        site: Site,
        request: Request,
        config: PlannerConfig,
        accept: Callable[[Route, float], bool],
        poll: Callable[[], None],
    ) -> None:
        self._path_model, self._site, self._request = path_model, site, request
        self._config, self._accept, self._poll = config, accept, poll
        self._map_T_grid = np.array(request.obstacles.grid.origin)
        grid_T_map, self._length = invert(self._map_T_grid), path_model.model.vehicle.length
        self._via = compose(grid_T_map, request.via)
        self._ends = transform_states(
            grid_T_map, path_model.configurations(request.ends), path_model.units
        )
        yaws = self._ends[0, 2 : path_model.pose.stop]
        yaws[:] = yaws[0] + np.unwrap(yaws - yaws[0])
        self._first = self._problem(config.search.stages[0])
        self._heuristic = ObstacleHeuristic(site, self._first, poll)
        self._is_long_chain = path_model.units >= config.corridor.long_chain
        # Of the best accepted route, and of the cheapest rough route that led to one.
        self._cost, self._legs, self._rough_cost = math.inf, 0, math.inf
        self._work_left = math.inf

    def run(self, primitives: MotionPrimitives, max_work: float = math.inf) -> None:
        """Work until more is unlikely to give a better route, or every search has run out."""
        self._work_left = max_work
        if self._try_straight_run(self._length if self._is_long_chain else math.inf):
            return
        if not self._heuristic.is_connected():
            raise NavigationError(
                Status.NO_PATH,
                "No opening on the way to the goal is as wide as the vehicle. Check the map, "
                "and that the way is not unknown space.",
            )
        stages, forward_only = self._config.search.stages, not self._request.max_reverse
        searches = [self._search(stage, primitives, forward_only) for stage in stages]
        if forward_only or self._is_forward_likely():
            ahead = searches[0] if forward_only else self._search(stages[0], primitives, True)
            if self._try_forward_first(ahead):
                return
            if not forward_only:
                searches.append(ahead)
        if self._first.loop_legs.any():
            forward = forward_only or self._is_forward_likely()
            searches.append(self._search(stages[0], primitives, forward, loops=True))
        if self._is_long_chain and self._try_straight_run(math.inf):
            return
        if search := searches[0] if self._cost < math.inf else self._find_first_route(searches):
            self._improve_route(search)

    def repair(self, primitives: MotionPrimitives, old: Route, clearance: float) -> None:
        """Search briefly for a detour round what blocks an old route, and keep the rest of that."""
        path_model, config, units = self._path_model, self._config, self._path_model.units
        if not (repair := repair_of(path_model, self._request, old, clearance, config)):
            return

        def splice(detour: Route, _: float) -> bool:
            whole = Route.joined(detour.legs(), repair.rest.legs(), units)
            rough = whole.transformed(invert(self._map_T_grid), units)
            stages = [stage for stage in config.search.stages if not stage.penetration]
            is_short = detour.length < repair.max_length
            return is_short and any(self._try(stage, rough) for stage in stages)

        finder = RouteFinder(path_model, self._site, repair.request, config, splice, self._poll)
        if finder._heuristic.is_connected():
            finder.run(primitives, config.search.repair_work)

    def _try_straight_run(self, max_reverse: float) -> bool:
        stage = self._config.search.stages[0]
        line = straight_run(self._path_model, *self._ends)
        if not line or line.reverse_length > min(max_reverse, self._request.max_reverse):
            return False
        is_free = self._first.checker.clearances(line.configurations).min() > 0
        return is_free and self._try(stage, line)

    def _is_forward_likely(self) -> bool:
        """Whether reversing is best avoided, and there is room to pull into the goal."""
        is_correction = misses(self._ends[0, :3], self._ends[1, :3], self._path_model.width) < 1
        is_wanted = (self._is_long_chain and not is_correction) or self._first.is_long
        return is_wanted and self._heuristic.can_pull_in

    def _try_forward_first(self, search: _StageSearch) -> bool:
        """Give the forward search a head start. True if it finds a way without a long detour."""
        config, way = self._config.corridor, self._heuristic.from_start(forward=True)
        least, per_width = config.head_start
        budget = least + per_width * way / self._path_model.width if way < UNREACHED else 0
        while search.work < budget and math.isinf(self._cost) and self._advance(search):
            pass
        if not self._request.max_reverse:
            return self._cost < math.inf
        loop = (config.long_chain_detour if self._is_long_chain else 1.0) * self._length
        # The route is good if no way is shorter than this. The crow's flight is the cheaper test.
        bound = (self._cost - loop) / config.detour
        return bound < math.inf and (
            bound < self._first.crow_flight or bound < self._heuristic.from_start(forward=False)
        )

    def _search(
        self, stage: SearchStage, primitives: MotionPrimitives, forward: bool, loops: bool = False
    ) -> _StageSearch:
        return _StageSearch(stage, self._search_batches(stage, primitives, forward, loops), forward)

    def _find_first_route(self, searches: list[_StageSearch]) -> _StageSearch | None:
        """Let the searches take turns, and return the first that has a route accepted."""
        while searches:
            search = min(searches, key=_StageSearch.turn)
            if not self._advance(search):
                searches.remove(search)
            elif self._cost < math.inf:
                return search
        return None

    def _improve_route(self, search: _StageSearch) -> None:
        """Search on for a while if the route shuffles or goes a long way round."""
        budget = search.work + self._config.search.improvement_work
        while search.work < budget and not self._is_good_enough(search.forward):
            if not self._advance(search):
                return

    def _is_good_enough(self, forward: bool) -> bool:
        config, path_model = self._config.search, self._path_model
        distance = self._heuristic.from_start(forward) + 2 * self._length
        cost = config.good_detour * distance
        return self._cost < cost and self._legs <= config.good_legs[path_model.units > 1]

    def _advance(self, search: _StageSearch) -> bool:
        """Search one more batch, and try its promising routes. False if the search has run out."""
        if self._work_left <= 0 or not (batch := next(search.batches, None)):
            return False
        config, (work, routes) = self._config.search, batch
        search.work, self._work_left = search.work + work, self._work_left - work
        for cost, rough in islice(routes, config.candidates):
            if cost > config.cheaper * self._rough_cost:
                continue
            if not self._try(search.stage, rough, is_searched=not search.stage.penetration):
                search.work += config.optimiser_work * (2 + len(rough.legs()))
                continue
            self._rough_cost = min(cost, self._rough_cost)
            if self._is_good_enough(search.forward):
                break
        return True

    def _search_batches(
        self, stage: SearchStage, primitives: MotionPrimitives, forward: bool, loops: bool
    ) -> Iterator[tuple[int, Iterator[tuple[float, Route]]]]:
        """Run a stage's search, and restart it with smaller cells each time that it runs out."""
        config, problem = self._config.search, self._problem(stage)
        penetration = stage.penetration * self._path_model.width
        for restart in range(config.restarts):
            random = np.random.default_rng([config.stages.index(stage), restart])
            scale = config.restart_cell_scale**restart
            space = SearchSpace(
                problem, self._heuristic, primitives, penetration, scale, random, forward, loops
            )
            search = BidirectionalSearch(space, self._poll)
            while not search.exhausted:
                before = search.work
                routes = search.expand()
                setback = config.restart_work if search.exhausted else 0
                yield search.work - before + setback, routes
            if search.is_goal_shut_in:
                return

    def _problem(self, stage: SearchStage) -> PlanningProblem:
        request, checker = self._request, self._site.checker(fine=stage.relaxation > 0)
        self._poll()
        clearance = request.clearance * (request.least / request.clearance) ** stage.relaxation
        return PlanningProblem(
            self._path_model, checker, self._ends, self._via,
            request.max_reverse, clearance, stage.limit_share, self._config,
        )  # fmt: skip

    def _try(self, stage: SearchStage, rough: Route, is_searched: bool = False) -> bool:
        """Optimise a rough route. If it becomes the best, go on to its variants and return True."""
        problem = self._problem(stage)
        if not (found := TrajectoryOptimiser(problem, self._poll).optimise(rough, is_searched)):
            return False
        route = found.route
        cost = found.cost + self._config.costs.relaxation * problem.cusp_cost * stage.relaxation
        in_map = route.transformed(self._map_T_grid, self._path_model.units)
        if cost >= self._cost or not self._accept(in_map, problem.clearance):
            return False
        self._cost, self._legs = cost, len(route.legs())
        for variant in self._variants(stage, route):
            if self._try(*variant):
                break
        return True

    def _variants(self, stage: SearchStage, route: Route) -> list[tuple[SearchStage, Route]]:
        """The same route with wider margins, and then with fewer legs."""
        config = self._config.search
        if self._legs > config.max_variant_legs:
            return []
        wider = [(each, route) for each in config.stages if each.relaxation < stage.relaxation]
        simpler = islice(shortcuts(self._problem(stage), route), config.candidates)
        return wider + [(stage, shortcut) for shortcut in simpler]
