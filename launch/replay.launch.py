"""A recorded drive, played through the live nodes."""

from typing import Any

from launch.actions import ExecuteProcess, Shutdown
from launch_ros.substitutions import ExecutableInPackage

from ntrailer_ros.nodes.launching import launch_description
from ntrailer_ros.nodes.replay_graph import ARGUMENTS, replay_plan


def _contents(common: dict[str, Any], values: dict[str, str]) -> list[Any]:
    plan = replay_plan(common, values)
    program, *arguments = plan.command
    found = ExecutableInPackage(program, "ntrailer_ros") if program == "ntrailer" else program
    player = ExecuteProcess(
        cmd=[found, *arguments], name="player", output="screen", on_exit=_on_player_exit
    )
    return [*plan.nodes, player]


def _on_player_exit(event: Any, context: Any) -> Any:
    """After a whole drive the nodes stay, so that the result can be looked at."""
    failed = event.returncode and not context.is_shutdown
    return Shutdown(reason="the player failed") if failed else None


def generate_launch_description() -> Any:
    return launch_description(ARGUMENTS, _contents)
