"""Option types that several commands share."""

from __future__ import annotations

import math
from typing import Any

import click

VEHICLE_HELP = "A vehicle file, a URDF or xacro, or a preset's name ('ntrailer check' lists them)."


class Number(click.FloatRange):
    """A float in a range. Unlike click's own, it refuses nan and inf."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if not math.isfinite(number):
            self.fail(f"{value} is not a finite number.", param, ctx)
        return number

    def _describe_range(self) -> str:
        return "" if self.min is None and self.max is None else super()._describe_range()


NUMBER = Number()
POSITIVE = Number(min=0, min_open=True)
