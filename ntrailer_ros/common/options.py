"""An option, declared once for the command line, for Python and for ROS.

`cli.options.flags` makes click options of the declarations, `checked` applies them to a function's
keywords, and a node lists them in its `SETTINGS`. This module and those that hold declarations
must be quick to import: no numpy and no sympy.
"""

from __future__ import annotations

import inspect
import math
import textwrap
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from ntrailer_ros.common.errors import NtrailerError, quoted
from ntrailer_ros.common.yaml_tree import as_number

ABOVE_ZERO = math.ulp(0.0)  # as `low`, it admits every positive number
POSE = ("x", "y", "yaw")  # as `parts`

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Option:
    """One flag, keyword or ROS parameter.

    Attributes:
        name: The keyword's or parameter's name. The flag has hyphens for the underscores.
        default: The value if none is given. A ROS parameter's is a bool, an int, a float, a str,
            or a list of floats or of strings.
        description: Whole sentences. `help` adds the unit, the range and the default.
        low: The least value of each number.
        high: The greatest value of each number.
        live: Whether `ros2 param set` may change it.
        choices: The only texts that it takes.
        unit: The unit of its numbers, such as "m/s".
        kind: The type of one value, where there is no default to show it. Otherwise it is float
            if there is a unit or a range, and else text.
        unset: What leaving it out means, if the default is None or empty: "one for each core".
        parts: The names of its numbers, if it takes a fixed count of them.
        repeats: Whether it takes a list of any length, for which the flag is repeated.
        required: Whether it must be given.
        metavar: What stands for its value in a command's help.
        in_python: A sentence on what else the keyword takes, such as objects.
    """

    name: str
    default: Any
    description: str
    low: float = -math.inf
    high: float = math.inf
    live: bool = False
    choices: tuple[str, ...] = ()
    _: KW_ONLY
    unit: str = ""
    kind: type | None = None
    unset: str = ""
    parts: tuple[str, ...] = ()
    repeats: bool = False
    required: bool = False
    metavar: str | None = None
    in_python: str = ""

    @property
    def value_type(self) -> type:
        """The type of the value, or of each of several."""
        example = self.default
        if isinstance(example, list | tuple):
            example = example[0] if example else None
        if example is None:
            return self.kind or (float if self.unit or self._range else str)
        return type(example)

    @property
    def help(self) -> str:
        """The description, followed by the unit, the range or choices, and the default."""
        sentences = [self.description]
        if limits := ", ".join(filter(None, [self.unit and f"in {self.unit}", self._range])):
            sentences.append(f"{limits[0].upper()}{limits[1:]}.")
        if self.choices:
            sentences.append(f"One of: {', '.join(self.choices)}.")
        if default := self.unset or _shown(self.default):
            sentences.append(f"Default: {default}.")
        return " ".join(sentences)

    def as_parameter(self) -> Option:
        """The same option for ROS, which has no None: there, 0 or empty text leaves it unset."""
        if self.default is not None and not self.repeats:
            return self
        default = [] if self.repeats else self.value_type()
        unset = self.unset and f"{_shown(default) or 'empty'}, which means {self.unset}"
        return replace(self, default=default, low=min(self.low, 0), unset=unset)

    def check(self, value: Any) -> Any:
        """A Python caller's value, checked. Paths and names are left to their readers."""
        if value is None and not self.required and self.default in (None, ()):
            return None
        if self.choices:
            return self._choice(value, self.name)
        if self.value_type not in (int, float):
            return value
        if not (self.parts or self.repeats):
            return self.number(value, self.name)
        items = value.tolist() if hasattr(value, "tolist") else value
        if isinstance(items, str) or not hasattr(items, "__len__"):
            items = [items]
        if self.parts and self.repeats:
            return tuple(map(replace(self, repeats=False, required=True).check, items))
        if self.parts and not (len(items) == len(self.parts) and all(map(_is_finite, items))):
            wanted = f"{', '.join(self.parts[:-1])} and {self.parts[-1]}"
            raise NtrailerError(f"{self.name} is {quoted(value)}. Give {wanted}{self._in_unit}.")
        return tuple(self.number(item, self.name) for item in items)

    def convert(self, value: Any) -> Any:
        """A value from ROS or a launch argument, checked, and as the type of the default."""
        label = f"Parameter '{self.name}'"
        if isinstance(self.default, bool):
            word = str(value).strip().lower()
            if word not in ("true", "false", "yes", "no", "on", "off", "1", "0"):
                raise NtrailerError(f"{label}: {quoted(value)} is no boolean. Write true or false.")
            return word in ("true", "yes", "on", "1")
        if isinstance(self.default, int | float):
            return self.number(as_number(value, label), label)
        if isinstance(self.default, str):
            text = "" if value is None else str(value)
            return self._choice(text, label) if self.choices else text
        if isinstance(value, str) or not hasattr(value, "__len__"):
            raise NtrailerError(f"{label} is {quoted(value)}. Give a list, such as {self.default}.")
        if self.value_type is str:
            return [str(item) for item in value]
        if not self.repeats and len(value) != len(self.default):
            raise NtrailerError(f"{label} needs {len(self.default)} numbers: {self.description}")
        return [self.number(as_number(item, label), label) for item in value]

    def number(self, value: Any, label: str) -> Any:
        """One finite number within the range. `label` names it in the error."""
        whole = self.value_type is int
        if _is_finite(value):
            number = float(value)
            if self.low <= number <= self.high and not (whole and number % 1):
                return int(number) if whole else number
        shown = f"{float(value):g}" if _is_finite(value) else f"{quoted(value)}, no finite number"
        wanted = f"{'a whole' if whole else 'a'} number {self._range}".rstrip()
        raise NtrailerError(f"{label} is {shown}. Give {wanted}{self._in_unit}.")

    def _choice(self, value: Any, label: str) -> Any:
        if value not in self.choices:
            raise NtrailerError(
                f"{label} is {quoted(value)}. Use one of: {', '.join(self.choices)}."
            )
        return value

    @property
    def _in_unit(self) -> str:
        return f", in {self.unit}" if self.unit else ""

    @property
    def _range(self) -> str:
        if self.high < math.inf:
            return f"from {self.low:g} to {self.high:g}"
        if self.low == ABOVE_ZERO:
            return "above 0"
        return f"from {self.low:g} up" if self.low > -math.inf else ""


def checked(
    *options: Option,
) -> Callable[[Callable[_Arguments, _Result]], Callable[_Arguments, _Result]]:
    """Decorate a function, so that the arguments named by `options` are checked and documented.

    The line `{options}` in its docstring becomes an entry for each, under `Args:`.
    """
    by_name = {option.name: option for option in options}

    def decorate(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
        signature = inspect.signature(function)

        @wraps(function)
        def call(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
            bound = signature.bind(*args, **kwargs)
            for name, value in bound.arguments.items():
                if name in by_name:
                    bound.arguments[name] = by_name[name].check(value)
            return function(*bound.args, **bound.kwargs)

        entries = (_doc_entry(by_name[name]) for name in signature.parameters if name in by_name)
        call.__doc__ = (inspect.getdoc(function) or "").replace("{options}", "\n    ".join(entries))
        return call

    return decorate


def _doc_entry(option: Option) -> str:
    text = f"{option.name}: {option.help} {option.in_python}"
    return textwrap.fill(text, 88, subsequent_indent=" " * 8)


def _is_finite(value: Any) -> bool:
    try:
        return math.isfinite(float(value))
    except (TypeError, ValueError, OverflowError):
        return False


def _shown(default: Any) -> str:
    """A default as help gives it. It is empty for None, and for a flag that is off."""
    if isinstance(default, list | tuple):
        return " ".join(map(_shown, default))
    if default is None or isinstance(default, bool):
        return "true" if default else ""
    return f"{default:g}" if isinstance(default, float) else str(default)
