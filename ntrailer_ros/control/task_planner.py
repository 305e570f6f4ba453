"""What a task is planned on: which obstacles count, and what the robot's sensors allow."""

import math
from collections.abc import Callable

from ntrailer_ros.control.config import CONFIG
from ntrailer_ros.control.input_monitor import InputHealth
from ntrailer_ros.control.planning_worker import PlanningConstraints, PlanningJob, ReferencePath
from ntrailer_ros.control.settings import DrivingSettings
from ntrailer_ros.control.uncertainty import PoseUncertainty, blind_reversing
from ntrailer_ros.planning.path_model import PathModel
from ntrailer_ros.planning.status import NavigationError


class GoalJob:
    """A planning job, and another that is started only if the first finds no path."""

    def __init__(self, job: PlanningJob, fallback: Callable[[], PlanningJob] | None = None) -> None:
        self._job, self._fallback = job, fallback

    def abandon(self) -> None:
        self._job.abandon()

    def result(self) -> ReferencePath | None:
        """None until it is ready. Raises `NavigationError` if there is no path."""
        try:
            return self._job.result()
        except NavigationError:
            if not self._fallback:
                raise
        self._job, self._fallback = self._fallback(), None
        return None


def planning_constraints(
    path_model: PathModel, health: InputHealth | None, settings: DrivingSettings
) -> PlanningConstraints:
    """What a new path must allow for. Without `health`, the state is taken as exact."""
    model, constraints = path_model.model, PlanningConstraints()
    if health:
        uncertainty = PoseUncertainty(model, health, settings.max_hitch_deviation)
        margin = uncertainty.of_corners(model.initial_state()[None])
        most = CONFIG.max_planning_margin * path_model.width
        metres = math.inf
        if settings.reversing == "auto":
            metres = blind_reversing(model, health, settings.max_hitch_deviation)
        reason = (
            f"With a hitch angle that nothing measures, it may reverse {metres:.1f} m at most. "
            "To reverse further it needs a hitch sensor, or a laser that sees the unit. "
            "A laser may first need a drive forward, to learn the unit's outline."
        )
        limitation = reason if metres < math.inf else ""
        constraints = PlanningConstraints(health.lengths, min(margin, most), metres, limitation)
    if settings.reversing == "never":
        reason = "The parameter 'reversing' is 'never'."
        return constraints._replace(max_reverse=0.0, limitation=reason)
    return constraints
