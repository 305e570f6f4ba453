"""Figures that several studies take."""

from __future__ import annotations

import numpy as np

from ntrailer_ros.common.arrays import Array


def rms(values: Array) -> Array:
    """Down the rows, leaving out NaN."""
    result: Array = np.sqrt(np.nanmean(np.square(values), axis=0))
    return result
