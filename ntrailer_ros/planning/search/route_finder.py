"""Routes for one problem, in the map's frame. They obey the model, but are not yet verified."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from itertools import islice

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.model.se2 import invert
from ntrailer_ros.planning.maps.collision import Obstacles
from ntrailer_ros.planning.path_model import PathModel, transformed
from ntrailer_ros.planning.route import Route
from ntrailer_ros.planning.search.clearance import SCALLOP, Clearance, Guide
from ntrailer_ros.planning.search.hybrid_astar import Space, search
from ntrailer_ros.planning.search.moves import Moves
from ntrailer_ros.planning.search.refine import refine
from ntrailer_ros.planning.search.shortcuts import shortcuts, straight_run
from ntrailer_ros.planning.status import Status, Stop

# The searches in turn: the size of their cells and moves, and how many vehicle widths a body may
# cut into an obstacle. Few moves fit a narrow place, but refining pushes a near miss clear.
_SEARCHES = ((1.0, 0.0), (0.7, 0.2), (0.7, 0.0), (0.5, 0.1), (0.5, 0.0), (0.35, 0.0), (0.25, 0.0))
_ROUTES_PER_SEARCH = 4
_SHORTCUTS_PER_ROUTE = 3


class RouteFinder:
    """`ends` are two states, and `margin` the room to keep. `check` is called often."""

    def __init__(
        self,
        path_model: PathModel,
        obstacles: Obstacles,
        ends: Array,
        margin: float,
        check: Callable[[], None],
    ) -> None:
        self._path_model, self._margin, self._check = path_model, margin, check
        self._map_T_grid = np.array(obstacles.grid.origin)
        first, last = transformed(
            invert(self._map_T_grid), path_model.postures(ends), path_model.units
        )
        first[2:-1] = first[2] + np.unwrap(first[2:-1] - first[2])
        self._ends = first, last
        self._clearance = Clearance(path_model, obstacles, check)

    def routes(self) -> Iterator[Route]:
        """From ever finer searches."""
        return self._refined(self._rough_routes())

    def simpler(self, route: Route) -> Iterator[Route]:
        """Routes like this one that change direction less often."""
        cuts = shortcuts(self._path_model, self._moved(invert(self._map_T_grid), route))
        found = self._refined(islice(cuts, _SHORTCUTS_PER_ROUTE))
        return (each for each in found if len(each.legs()) < len(route.legs()))

    def _rough_routes(self) -> Iterator[Route]:
        path_model, (first, last) = self._path_model, self._ends
        direct = straight_run(path_model, first, last)
        if direct and self._clearance.around(direct.postures).min() > 0:
            yield direct
        guide = Guide(path_model, self._clearance)
        if not np.isfinite(guide.distances_to(last)[guide.places(first)]):
            raise Stop(
                Status.NO_PATH,
                "No opening between the start and the goal is as wide as the vehicle. Check the "
                "map, and that the way is not unknown space.",
            )
        for fineness, cut in _SEARCHES:
            self._check()
            moves = Moves(path_model, 1.6 * path_model.width * fineness)
            margin = self._margin + (SCALLOP * fineness / 2 - cut) * path_model.width
            space = Space(path_model, self._clearance, guide, moves, fineness, margin)
            yield from islice(search(space, first, last, self._check), _ROUTES_PER_SEARCH)

    def _refined(self, rough_routes: Iterable[Route]) -> Iterator[Route]:
        margin = self._margin + 1.5 * SCALLOP * self._path_model.width
        for rough in rough_routes:
            if route := refine(
                self._path_model, self._clearance, rough, self._ends, margin, self._check
            ):
                yield self._moved(self._map_T_grid, route)

    def _moved(self, a_T_b: Array, route: Route) -> Route:
        return Route(transformed(a_T_b, route.postures, self._path_model.units), route.distances)
