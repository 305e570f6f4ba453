"""Planning a manoeuvre on a map: `ntrailer_ros.plan`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError
from ntrailer_ros.common.options import checked
from ntrailer_ros.geometry.grid import Grid
from ntrailer_ros.jobs import options
from ntrailer_ros.jobs.result import PathLike, Result, VehicleLike, model_of
from ntrailer_ros.logs.tables.csv_writer import format_rows
from ntrailer_ros.model.model import Model
from ntrailer_ros.planning.maps.collision import CollisionChecker
from ntrailer_ros.planning.maps.keep_out import with_keep_out
from ntrailer_ros.planning.maps.map_file import read_map
from ntrailer_ros.planning.options import TIME_LIMIT
from ntrailer_ros.planning.planner import Plan, Planner, PlannerSettings
from ntrailer_ros.planning.status import NavigationError, Status
from ntrailer_ros.planning.trajectory import as_logged, survives_rounding
from ntrailer_ros.simulation.columns import state_columns
from ntrailer_ros.simulation.offline import default_start
from ntrailer_ros.vehicle.contact import unchecked_neighbours

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class PlanResult(Result):
    """A planned manoeuvre. `states` has the columns of plan.csv, and `drive` those of drive.csv."""

    def __init__(
        self, planner: Planner, found: Plan, grid: Grid, animate: bool, inputs: Sequence[Path]
    ) -> None:
        distance, angle = planner.errors(found.run.states[-1], found.goal)
        summary = {
            "description": found.describe(),
            "legs": found.legs,
            "length": sum(map(abs, found.legs)),
            "clearance": found.clearance,
            "duration": float(found.run.t[-1]),
            "position_error": distance,
            "yaw_error": angle,
            "warnings": [],
        }
        super().__init__(summary, inputs)
        self.states: dict[str, Array] = state_columns(planner.model, found.run)
        drive = as_logged(planner.model.vehicle, found.drive)
        self.drive: dict[str, Array] = {"t": drive.t, **drive.signals}
        self._plan, self._grid, self._animate = found, grid, animate

    def figure(self) -> Figure:
        from ntrailer_ros.report.plan_picture import picture

        return picture(self._plan, self._grid)

    def _write(self, stage: Path, folder: Path) -> None:
        from ntrailer_ros.report.plan_picture import save_animation

        # With every digit: reversing would blow up any rounding.
        rows = np.column_stack(list(self.drive.values())).tolist()
        lines = [self.drive, *(map(repr, row) for row in rows)]
        (stage / "drive.csv").write_text("".join(",".join(line) + "\n" for line in lines))
        header = ",".join(self.states) + "\n"
        (stage / "plan.csv").write_bytes(header.encode() + format_rows(self.states.values()))
        self.figure().savefig(stage / "plan.png")
        if self._animate:
            save_animation(self._plan, self._grid, stage / "plan.gif")


@checked(*options.PLAN)
def plan(
    goal: Sequence[float],
    *,
    vehicle: VehicleLike = options.VEHICLE_WITH_DEFAULT.default,
    map: PathLike | Grid = options.MAP.default,
    keep_out: PathLike | Grid | None = None,
    start: Sequence[float] = options.PLAN_START.default,
    start_articulation: Sequence[float] = (),
    via: Sequence[Sequence[float]] = (),
    forward_only: bool = False,
    tractor_goal: bool = False,
    time_limit: float = TIME_LIMIT.default,
    clearance: float | None = None,
    speed: float | None = None,
    allow_unknown: bool = False,
    animate: bool = False,
) -> PlanResult:
    """Plan a manoeuvre on a map, forward and in reverse, that keeps every unit clear.

    Args:
        {options}

    Returns:
        A result whose `summary` has the `legs` (signed lengths), the least `clearance`, the
        `duration` and the errors at the goal, in SI units. `states` (each unit's pose over time)
        and `drive` (the inputs that give it) map each column's name to an array. `figure()` draws
        it, and `save(folder)` writes the files of `ntrailer plan`.

    Raises:
        NtrailerError: An argument or a file is bad, or there is no plan. In that case the text
            begins with the status, such as `no_path` or `goal_blocked`.
    """
    model, vehicle_files = model_of(vehicle)
    grid, map_files = _grid(map)
    state = _start_state(model, start, start_articulation)
    warnings = [
        f"the {name}'s yaw of {pose[2]:g} is read as radians."
        for name, pose in (
            ("start", start),
            *(("via pose", pose) for pose in via or ()),
            ("goal", goal),
        )
        if abs(pose[2]) > 1.01 * math.tau
    ]
    warnings += unchecked_neighbours(model.vehicle)
    if keep_out is not None:
        mask, mask_files = _grid(keep_out)
        zoned, map_files = with_keep_out(grid, mask), (*map_files, *mask_files)
        if zoned.same_as(grid):
            warnings.append("the keep-out map covers no free cell. Check its origin and shades.")
        grid = zoned
    settings = PlannerSettings(tractor_goal, time_limit, clearance, speed, steer_all_axles=True)
    planner = _planner(model if model is vehicle else model.vehicle, settings)
    obstacles, max_reverse = CollisionChecker(grid, allow_unknown), 0 if forward_only else math.inf
    try:
        found = planner.plan(obstacles, state, goal, via=via or (), max_reverse=max_reverse)
    except NavigationError as stop:
        notes = "".join(f" Note that {warning}" for warning in warnings)
        cause = ""
        if forward_only and stop.status in (Status.NO_PATH, Status.TIMED_OUT):
            cause = "Only forward routes were tried; the goal may need reversing. "
        raise NtrailerError(f"{stop.status.value}: {cause}{stop}{notes}") from stop
    if not survives_rounding(found.path_model, as_logged(model.vehicle, found.drive), found.run):
        warnings.append(
            "this plan reverses so far that rounding alone can fold the chain in a replay of "
            "drive.csv. Follow plan.csv with feedback, or plan in shorter parts."
        )
    result = PlanResult(planner, found, grid, animate, (*vehicle_files, *map_files))
    result.summary["warnings"] += warnings
    return result


@lru_cache(maxsize=1)
def _planner(vehicle: VehicleLike, settings: PlannerSettings) -> Planner:
    """The last one is kept, with what it has derived from its map."""
    return Planner(model_of(vehicle)[0], settings)


def _grid(source: PathLike | Grid) -> tuple[Grid, Sequence[Path]]:
    return (source, ()) if isinstance(source, Grid) else read_map(source)


def _start_state(model: Model, pose: Sequence[float], articulations: Sequence[float]) -> Array:
    state, hitches = default_start(model, *pose), len(model.vehicle.units) - 1
    if articulations:
        if len(articulations) != hitches:
            raise NtrailerError(
                f"start_articulation is {articulations}. Give one angle in radians for each "
                f"hitch; this vehicle has {hitches}."
            )
        state[model.yaws] -= np.append(0.0, np.cumsum(articulations))
    return state
