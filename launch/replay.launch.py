"""A recorded drive, played through the live nodes."""

from typing import Any

from launch.actions import ExecuteProcess
from launch_ros.substitutions import ExecutableInPackage

from ntrailer_ros.nodes.launching import launch_description
from ntrailer_ros.nodes.replay_graph import ARGUMENTS, replay_plan


def _contents(common: dict[str, Any], values: dict[str, str]) -> list[Any]:
    plan = replay_plan(common, values)
    program, *arguments = plan.command
    found = ExecutableInPackage(program, "ntrailer_ros") if program == "ntrailer" else program
    return [*plan.nodes, ExecuteProcess(cmd=[found, *arguments], name="player", output="screen")]


def generate_launch_description() -> Any:
    return launch_description(ARGUMENTS, _contents)
