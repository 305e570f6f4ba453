"""What `ntrailer sim` and `ntrailer robot` share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import click

from ntrailer_ros.cli.options import POSITIVE
from ntrailer_ros.ros.starting.environment import ensure_ros
from ntrailer_ros.ros.starting.graph import HELP, NodeSpec


class WithRosArguments(click.Command):
    """Leaves everything from --ros-args on to ROS, as any node's command line does."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        split = args.index("--ros-args") if "--ros-args" in args else len(args)
        ctx.meta["ros_arguments"] = args[split:]
        return super().parse_args(ctx, args[:split])


def live_options(function: Callable[..., None]) -> Any:
    options = (
        click.option("--steer-trailers", is_flag=True, help=HELP["steer_trailers"]),
        click.option(
            "--duration", type=POSITIVE, help="Seconds to run for. By default, until Ctrl-C."
        ),
        click.option(
            "--namespace", default="", help="For the topics, and as the prefix of the frames."
        ),
        click.option(
            "--use-sim-time", is_flag=True, help="Follow /clock, as a bag's player sends it."
        ),
    )
    for option in reversed(options):
        function = option(function)
    return function


def run_live(nodes: Sequence[NodeSpec], namespace: str, duration: float | None) -> None:
    plans = any(node.executable == "planner_node" for node in nodes)
    ensure_ros(*["nav2_msgs"] * plans)
    from ntrailer_ros.ros.starting.in_process import run_in_process

    ros_arguments = click.get_current_context().meta["ros_arguments"]
    run_in_process(nodes, namespace.strip("/"), duration, ros_arguments)
