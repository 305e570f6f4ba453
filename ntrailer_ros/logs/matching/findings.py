"""What reading a log has to tell its user."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from ntrailer_ros.common.errors import NtrailerError

Progress = Callable[[str, float], None]  # the step, and the fraction of it that is done


def no_progress(step: str, fraction: float) -> None:
    """For callers that show none."""


class WrongUnit(NtrailerError):
    """A signal makes no sense in the unit that was assumed. `units` would fit, by signal."""

    def __init__(self, text: str, units: dict[str, str]) -> None:
        super().__init__(text)
        self.units = units


@dataclass
class Findings:
    """Each signal's source, the choices that were made for the user, and what looks wrong."""

    sources: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    unused_truth: str = ""  # a note for the commands that take ground truth
    proposals: dict[str, dict[str, Any]] = field(default_factory=dict)  # the flags warnings give
    first_start: tuple[str, float] | None = None  # the file that times count from, and its date

    def note(self, text: str) -> None:
        _add(self.notes, text)

    def warn(self, text: str) -> None:
        _add(self.warnings, text)


def printable(text: str) -> str:
    """Text from a file, without the control characters that a terminal would obey."""
    return "".join(letter if letter.isprintable() or letter == "\n" else "?" for letter in text)


def _add(lines: list[str], text: str) -> None:
    if printable(text) not in lines:
        lines.append(printable(text))
