"""Where a route that an obstacle has blocked can be joined again, so that the rest of it stays."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ntrailer_ros.planning.config import PlannerConfig
from ntrailer_ros.planning.path_model import PathModel
from ntrailer_ros.planning.route import Route
from ntrailer_ros.planning.search.problem import Request
from ntrailer_ros.planning.via import misses, passing_rows


class Repair(NamedTuple):
    """The detour that is needed, and the part of the old route that follows it."""

    request: Request
    max_length: float  # m of detour; beyond that, another way altogether may be better
    rest: Route


def repair_of(
    path_model: PathModel, request: Request, old: Route, clearance: float, config: PlannerConfig
) -> Repair | None:
    """None unless the start is on `old`, which has lost its `clearance` well before its end."""
    model, width = path_model.model, path_model.width
    offsets = misses(old.configurations[:, :3], request.ends[0, :3], width)
    here = int(offsets.argmin())
    configurations, distances = old.configurations[here:], old.distances[here:]
    via_rows = passing_rows(configurations[:, :3], request.via, width, config.margins.via_miss)
    if offsets[here] > 1 or via_rows is None:
        return None
    states, along = path_model.states(configurations), np.append(0.0, np.cumsum(abs(distances)))
    blocked = along[request.obstacles.gaps(model, states, clearance).min(axis=1) < clearance / 2]
    beyond = (along - blocked.max(initial=-np.inf)) / model.vehicle.length
    first, last = config.search.rejoin
    rows = np.flatnonzero((beyond[:-1] > first) & (beyond[:-1] < last))
    if not len(rows):
        return None
    # A search arrives most easily where the chain is straight.
    row = rows[abs(path_model.articulations(configurations[rows])).sum(axis=1).round(1).argmin()]
    rest = Route(configurations[row:], distances[row:])
    detour = replace(
        request,
        ends=np.stack([request.ends[0], states[row]]),
        via=request.via[via_rows < row],
        max_reverse=max(request.max_reverse - rest.reverse_length, 0.0),
    )
    return Repair(detour, along[row] + config.search.repair_detour * model.vehicle.length, rest)
