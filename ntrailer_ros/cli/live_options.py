"""What `ntrailer sim`, `robot` and `play` share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import wraps
from typing import Any

import click

from ntrailer_ros.cli.options import flags, is_given
from ntrailer_ros.common.options import ABOVE_ZERO, Option
from ntrailer_ros.jobs.options import STEER_TRAILERS
from ntrailer_ros.ros.parameters import NAMESPACE, USE_SIM_TIME, VIEW_ADDRESS
from ntrailer_ros.ros.starting.environment import ensure_ros
from ntrailer_ros.ros.starting.graph import NodeSpec, view_node
from ntrailer_ros.viewer.address import PORT

_VIEW_HELP = f"Serve a live page, on port {PORT} or the next free one. It needs viser."
LIVE = (
    STEER_TRAILERS,
    Option("duration", None, "How long to run.", ABOVE_ZERO, unit="s", unset="until Ctrl-C"),
    NAMESPACE,
    USE_SIM_TIME,
)


class WithView(click.Command):
    """Lets only a number be the port after --view, so that a file's name can follow it."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        spelt = [
            f"--view={PORT}" if word == "--view" and not after.isdecimal() else word
            for word, after in zip(args, [*args[1:], ""], strict=False)
        ]
        return super().parse_args(ctx, spelt)


@dataclass(frozen=True)
class View:
    """Where the live page is served, and whether a browser opens it."""

    port: int
    address: str
    open_browser: bool

    def node(self, common: dict[str, Any], others: Sequence[NodeSpec], **more: Any) -> NodeSpec:
        return view_node(
            common, others, self.port, self.address, open_browser=self.open_browser, **more
        )


def view_options(function: Callable[..., None]) -> Any:
    """Add the page's flags to a command, which gets them as one `view`: a `View`, or None."""

    @flags(
        Option("view", None, _VIEW_HELP, 1, 65535, kind=int, metavar="[PORT]"),
        Option("no_view", False, "No page, even after --view."),
        VIEW_ADDRESS,
        Option("no_browser", False, "Only print the page's address."),
    )
    @wraps(function)
    def command(
        view: int | None, no_view: bool, view_address: str, no_browser: bool, **others: Any
    ) -> None:
        if is_given("view_address") and not view:
            raise click.UsageError("--view-address is for the page. Add --view.")
        page = View(view, view_address, not no_browser) if view and not no_view else None
        function(view=page, **others)

    return command


class WithRosArguments(WithView):
    """Leaves everything from --ros-args on to ROS, as any node's command line does."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        split = args.index("--ros-args") if "--ros-args" in args else len(args)
        ctx.meta["ros_arguments"] = args[split:]
        return super().parse_args(ctx, args[:split])


def run_live(
    nodes: Sequence[NodeSpec],
    namespace: str,
    duration: float | None,
    page: NodeSpec | None = None,
    rebuild: Callable[[str, str], Sequence[NodeSpec]] | None = None,
) -> None:
    serves = any(
        node.executable == "planner_node" and node.parameters.get("nav2", True) for node in nodes
    )
    ensure_ros(*(["nav2_msgs"] if serves else []))
    from ntrailer_ros.ros.starting.in_process import run_in_process

    ros_arguments = click.get_current_context().meta["ros_arguments"]
    run_in_process(nodes, namespace.strip("/"), duration, ros_arguments, page, rebuild)
