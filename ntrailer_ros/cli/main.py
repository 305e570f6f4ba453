"""`ntrailer`: finds the command, and turns bad input into a message and status 2."""

import atexit
import gc
import logging
from importlib import import_module
from typing import Any

import click

from ntrailer_ros import __version__
from ntrailer_ros.common.errors import NtrailerError

# Each is a module of this package with a `command`, imported only when it is asked for.
COMMANDS = {
    "check": "Describe a vehicle file, URDF or preset as it was understood.",
    "sim": "Run the live nodes in one process.",
    "robot": "Follow a real robot's odometry, and place its trailers.",
    "play": "Publish a log's drive on the input topics.",
    "inspect": "List a log's signals, and print the command that replays it.",
    "replay": "Replay a log to states.csv, summary.json and report.html.",
    "calibrate": "Fit a vehicle to logs with ground truth.",
    "plan": "Plan a manoeuvre on a map, forward and in reverse.",
    "turn": "Find the swept path of an arc, the EU circle or your path.",
    "stability": "Give amplification, offtracking and damping at road speed.",
    "derive": "Show or export the equations.",
    "urdf": "Make a URDF from a vehicle file or preset.",
}


class _BadInput(click.ClickException):
    exit_code = 2


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        # The libraries' objects live to the end, and collecting them would take a fifth of a job.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
        command: click.Command = import_module(f"ntrailer_ros.cli.{cmd_name}").command
        return command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            raise  # click ends quietly, as `| head` expects
        except (NtrailerError, OSError) as error:
            raise _BadInput(str(error)) from error


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="ntrailer")
def main() -> None:
    """Kinematics, replay, planning and swept paths for articulated vehicles."""
    logging.basicConfig(format="Warning: %(message)s", level=logging.WARNING)
