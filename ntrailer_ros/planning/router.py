"""Routes for one problem, in the map's frame. They obey the model, but are not yet verified."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from itertools import islice

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.model.se2 import invert
from ntrailer_ros.planning.clearance import SCALLOP, Clearance, Guide
from ntrailer_ros.planning.collision import Obstacles
from ntrailer_ros.planning.moves import Moves
from ntrailer_ros.planning.refine import refine
from ntrailer_ros.planning.rig import Rig, transformed
from ntrailer_ros.planning.route import Route
from ntrailer_ros.planning.search import Space, search
from ntrailer_ros.planning.shortcuts import shortcuts, straight_run
from ntrailer_ros.planning.status import Status, Stop

# The searches in turn: the size of their cells and moves, and how many vehicle widths a body may
# cut into an obstacle. Few moves fit a narrow place, but refining pushes a near miss clear.
_SEARCHES = ((1.0, 0.0), (0.7, 0.2), (0.7, 0.0), (0.5, 0.1), (0.5, 0.0), (0.35, 0.0), (0.25, 0.0))
_ROUTES_PER_SEARCH = 4
_SHORTCUTS_PER_ROUTE = 3


class Router:
    """`ends` are two states, and `margin` the room to keep. `check` is called often."""

    def __init__(
        self, rig: Rig, obstacles: Obstacles, ends: Array, margin: float, check: Callable[[], None]
    ) -> None:
        self._rig, self._margin, self._check = rig, margin, check
        self._map_T_grid = np.array(obstacles.grid.origin)
        first, last = transformed(invert(self._map_T_grid), rig.postures(ends), rig.units)
        first[2:-1] = first[2] + np.unwrap(first[2:-1] - first[2])
        self._ends = first, last
        self._clearance = Clearance(rig, obstacles, check)

    def routes(self) -> Iterator[Route]:
        """From ever finer searches."""
        return self._refined(self._rough_routes())

    def simpler(self, route: Route) -> Iterator[Route]:
        """Routes like this one that change direction less often."""
        cuts = shortcuts(self._rig, self._moved(invert(self._map_T_grid), route))
        found = self._refined(islice(cuts, _SHORTCUTS_PER_ROUTE))
        return (each for each in found if len(each.legs()) < len(route.legs()))

    def _rough_routes(self) -> Iterator[Route]:
        rig, (first, last) = self._rig, self._ends
        direct = straight_run(rig, first, last)
        if direct and self._clearance.around(direct.postures).min() > 0:
            yield direct
        guide = Guide(rig, self._clearance)
        if not np.isfinite(guide.distances_to(last)[guide.places(first)]):
            raise Stop(
                Status.NO_PATH,
                "No opening between the start and the goal is as wide as the vehicle. Check the "
                "map, and that the way is not unknown space.",
            )
        for fineness, cut in _SEARCHES:
            self._check()
            moves = Moves(rig, 1.6 * rig.width * fineness)
            margin = self._margin + (SCALLOP * fineness / 2 - cut) * rig.width
            space = Space(rig, self._clearance, guide, moves, fineness, margin)
            yield from islice(search(space, first, last, self._check), _ROUTES_PER_SEARCH)

    def _refined(self, rough_routes: Iterable[Route]) -> Iterator[Route]:
        margin = self._margin + 1.5 * SCALLOP * self._rig.width
        for rough in rough_routes:
            if route := refine(self._rig, self._clearance, rough, self._ends, margin, self._check):
                yield self._moved(self._map_T_grid, route)

    def _moved(self, a_T_b: Array, route: Route) -> Route:
        return Route(transformed(a_T_b, route.postures, self._rig.units), route.distances)
