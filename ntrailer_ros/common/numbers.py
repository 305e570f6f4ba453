"""Checking the numbers that a Python caller gives, as the command line's option types do."""

from __future__ import annotations

import math

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError, quoted


def number(given: object, name: str, low: float, high: float) -> float:
    wanted = f"a number from {low:g} to {high:g}"
    value = float(numbers(given, name, 1, wanted)[0])
    if not low <= value <= high:
        raise NtrailerError(f"{name} is {value:g}. Give {wanted}.")
    return value


def numbers(given: object, name: str, count: int, wanted: str) -> Array:
    """`count` finite numbers. `wanted` completes the sentence "Give ..."."""
    try:
        values = np.array(given, float, ndmin=1)
    except (TypeError, ValueError):
        values = np.array([math.nan])
    if values.shape != (count,) or not np.isfinite(values).all():
        raise NtrailerError(f"{name} is {quoted(given)}. Give {wanted}.")
    return values
