"""What a user says about a URDF where it is ambiguous, and what its names suggest."""

from __future__ import annotations

import re
from dataclasses import dataclass, fields
from typing import Any
from urllib.parse import unquote

from ntrailer_ros.common.errors import NtrailerError, quoted, suggestion

CHOICES = {
    "drive": ("steered", "differential", "articulated"),
    "forward": ("x", "-x", "y", "-y"),
}


@dataclass(frozen=True)
class Hints:
    """The flags of `ntrailer check`. A link and the joint that carries it name the same thing."""

    tractor: str = ""
    drive: str = ""
    forward: str = ""
    hitch: tuple[str, ...] = ()
    steer: tuple[str, ...] = ()
    caster: tuple[str, ...] = ()
    lock: tuple[str, ...] = ()
    wheel: tuple[str, ...] = ()
    ignore: tuple[str, ...] = ()
    arg: tuple[str, ...] = ()

    @classmethod
    def parse(cls, query: str) -> Hints:
        """From `tractor=tug&lock=a&lock=b`, as it stands after a `?` in a file's name."""
        values: dict[str, Any] = {field.name: field.default for field in fields(cls)}
        for item in filter(None, query.split("&")):
            key, _, value = map(unquote, item.partition("="))
            if key not in values:
                raise NtrailerError(f"there is no option {quoted(key)}. {suggestion(key, values)}")
            if key in CHOICES and value not in CHOICES[key]:
                fix = suggestion(value, CHOICES[key])
                raise NtrailerError(f"--{key} cannot be {quoted(value)}. {fix}")
            if not value or (key == "arg" and ":=" not in value):
                example = "NAME:=VALUE" if key == "arg" else "a link or joint"
                raise NtrailerError(f"--{key} needs {example}.")
            values[key] = (*values[key], value) if isinstance(values[key], tuple) else value
        return cls(**values)


def words(name: str) -> list[str]:
    """`FrontLeft_wheel2` is front, left, wheel and 2."""
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+", name)]


def says(pattern: str, *names: str) -> bool:
    """Whether any of the names, in lower case with `_` between its words, has the pattern."""
    return any(re.search(pattern, "_".join(words(name))) for name in names)


def listed(names: list[str]) -> str:
    """Names from a file, for a message."""
    unique = list(dict.fromkeys(names))
    more = f" and {len(unique) - 4} more" if len(unique) > 4 else ""
    return ", ".join(map(quoted, unique[:4])) + more
