"""What a user may set about driving. Each field is also one of planner_node's parameters."""

from dataclasses import dataclass, field, fields, replace
from typing import Any

from ntrailer_ros.common.options import Option


def _option(default: Any, description: str, **details: Any) -> Any:
    return field(default=default, metadata={"option": Option("", default, description, **details)})


def _live(default: float, high: float, unit: str, description: str) -> Any:
    return _option(default, description, low=0, high=high, unit=unit, live=True)


@dataclass(frozen=True)
class DrivingSettings:
    """The base's command form and limits, the goal's tolerances, and when to distrust an input."""

    command: str = _option(
        "drive", "The commands' form.", choices=("drive", "twist", "twist_stamped", "ackermann")
    )
    twist_yaw_rate: str = _option(
        "steady",
        "How a centre-pivot base takes it: as a `steady` circle, or as one to meet this `instant`.",
        choices=("steady", "instant"),
    )
    reversing: str = _option(
        "auto",
        "Whether to reverse; `auto` only as far as the hitch estimate will last.",
        choices=("auto", "allowed", "never"),
        live=True,
    )
    guide: str = _option("", "The unit that a given path is for. Empty means the base.", live=True)
    acceleration: float = _live(0.0, 100, "m/s²", "Also for braking; 0 reaches `speed` in 2 s.")
    yaw_acceleration: float = _live(
        0.0, 1000, "rad/s²", "Of a differential tractor; 0 is 4 `acceleration` / width."
    )
    command_lag: float = _live(0.2, 2, "s", "How long a robot takes to follow a command.")
    goal_distance: float = _live(0.0, 100, "m", "The goal's tolerance; 0 is 0.075 widths.")
    goal_angle: float = _live(0.0, 4, "rad", "The tolerance of each unit's yaw; 0 is 2 degrees.")
    obstacle_patience: float = _live(5.0, 1e6, "s", "How long to wait for an obstacle to leave.")
    input_patience: float = _live(3.0, 1e6, "s", "How long to wait for an input to recover.")
    state_timeout: float = _live(0.3, 3600, "s", "When odometry is stale; 0 is never.")
    localisation_timeout: float = _live(2.0, 3600, "s", "When the map's TF is stale; 0 is never.")
    costmap_timeout: float = _live(0.0, 3600, "s", "When the costmap is stale; 0 is never.")
    scan_timeout: float = _live(0.5, 3600, "s", "When a laser in use is stale; 0 is never.")
    max_jump: float = _live(0.0, 1e6, "m", "Of the pose; 0 is 0.25 widths, and at least 0.15 m.")
    max_hitch_deviation: float = _live(0.05, 10, "rad", "The standard deviation to reverse on.")
    max_position_deviation: float = _live(1.0, 1e6, "m", "The same for `amcl_pose`.")

    @property
    def on_robot(self) -> bool:
        """False for `drive`. That goes to our simulator, which is exact and stops at once."""
        return self.command != "drive"

    @property
    def sends_twist(self) -> bool:
        return self.command.startswith("twist")


DRIVING_OPTIONS = tuple(replace(f.metadata["option"], name=f.name) for f in fields(DrivingSettings))
