"""What a route must keep to, and what it costs."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.geometry.polyline import segment_lengths
from ntrailer_ros.planning.config import PlannerConfig
from ntrailer_ros.planning.maps.collision import CollisionChecker
from ntrailer_ros.planning.path_model import PathModel
from ntrailer_ros.planning.route import Route
from ntrailer_ros.planning.search.clearance import ClearanceChecker
from ntrailer_ros.planning.via import steering_misses


@dataclass(frozen=True, eq=False)
class Request:
    """What one plan is asked for, in the map's frame."""

    obstacles: CollisionChecker
    ends: Array  # the start's state and the goal's
    via: Array  # the tractor's poses on the way: (k, 3)
    max_reverse: float  # m in the whole route
    clearance: float  # m that are wanted...
    least: float  # ...and that are kept where nothing else fits


@dataclass(frozen=True, eq=False)
class PlanningProblem:
    """The ends that a route must join, and the clearance and limits that it must keep."""

    path_model: PathModel
    checker: ClearanceChecker
    ends: Array  # the start's configuration and the goal's, in the grid's frame
    via: Array  # the tractor's poses on the way (k, 3), in the same frame
    max_reverse: float  # m in the whole route
    clearance: float  # m
    limit_share: float  # of each steering and articulation limit
    config: PlannerConfig

    @cached_property
    def end_clearances(self) -> Array:
        return self.checker.clearances(self.ends)

    @cached_property
    def crow_flight(self) -> float:
        """The metres in straight lines from the start through each via pose to the goal."""
        places = np.vstack([self.ends[0, :2], self.via[:, :2], self.ends[1, :2]])
        return float(segment_lengths(places).sum())

    @cached_property
    def is_long(self) -> bool:
        """Whether this is a journey along corridors, and not only a manoeuvre."""
        far = self.config.corridor.long_route * self.path_model.model.vehicle.length
        return self.crow_flight > far or len(self.via) > 0

    @cached_property
    def locks(self) -> Array:
        return self.path_model.locks(self.limit_share)

    @cached_property
    def turning_radius(self) -> float:
        """The radius in metres that the whole chain holds easily."""
        easy = self.config.corridor.turning_radius * self.path_model.model.vehicle.length
        return max(easy, self.path_model.wheelbase / math.tan(self.locks[-1]))

    @cached_property
    def loop_legs(self) -> Array:
        """The least metres to each via pose from the one before, or the start, in a looping route.

        A pose close beside the last may take a loop or a shuffle. A near miss must then not count
        as passing it, since the optimiser cannot close that. For any other pose this is 0.
        """
        poses, width = np.vstack([self.ends[0, :3], self.via]), self.path_model.width
        is_beside = (
            steering_misses(poses, width, self.turning_radius) > self.config.margins.via_miss
        )
        return np.where(is_beside, segment_lengths(poses) + 2 * width, 0.0)

    @property
    def cusp_cost(self) -> float:
        return self.config.costs.cusp * self.path_model.model.vehicle.length

    @property
    def reverse_cost(self) -> float:
        """The cost of a metre in reverse, on top of the metre itself."""
        units, costs = self.path_model.units, self.config.costs
        return costs.reverse * (1 + units) + costs.long_chain_reverse * max(units - 3, 0) ** 2

    def cost(self, route: Route) -> float:
        """The cost of a route's length, reversing and cusps, in metres driven forward."""
        cusps = max(len(route.legs()) - 1, 0)
        return route.length + self.reverse_cost * route.reverse_length + self.cusp_cost * cusps

    def articulation_limits(self, directions: Array) -> Array:
        share = min(self.limit_share, self.config.margins.max_articulation)
        return share * self.path_model.jackknife_angles(directions)

    def margins(self, configurations: Array) -> Array:
        """The clearance to aim for at each configuration. It is less near an end that has less."""
        width, config = self.path_model.width, self.config.margins
        margin = self.clearance + np.clip(0.5 * self.clearance / width, *config.reserve) * width
        # The zone is a little smaller than the one in which a plan is verified leniently.
        zone = 0.9 * config.end_zone * self.path_model.model.vehicle.length
        near = distances_to_ends(configurations, self.ends) < zone
        wanted = np.where(near, config.end_share * self.end_clearances, margin)
        margins: Array = wanted.min(axis=1, initial=margin)
        return margins

    def check_steps(self, margins: Array) -> Array:
        """How far a body may move between two checks of its clearance, in metres."""
        width = self.path_model.width
        steps: Array = np.clip(0.5 * margins / width, *self.config.margins.check_step) * width
        return steps


def distances_to_ends(configurations: Array, ends: Array) -> Array:
    """How far the tractor is from its place at the start and at the goal: (configurations, 2)."""
    distances: Array = np.hypot(*(configurations[:, None, :2] - ends[:, :2]).transpose(2, 0, 1))
    return distances
