"""Figures that several studies take from yaw rates (rows, units)."""

from __future__ import annotations

import numpy as np
from scipy.signal import correlate

from ntrailer_ros.common.arrays import Array

# The instantaneous ratio has a pole where the tractor runs straight, so its largest value depends
# on where it is cut off: at these shares of the tractor's peak yaw rate. Tables use the middle one.
CUTS = (0.05, 0.1, 0.2)


def rms(values: Array) -> Array:
    """Down the rows, leaving out NaN."""
    result: Array = np.sqrt(np.nanmean(np.square(values), axis=0))
    return result


def instantaneous_rwa(yaw_rates: Array, cut: float = CUTS[1]) -> Array:
    tractor = yaw_rates[:, :1]
    return yaw_rates / np.where(np.abs(tractor) < cut * np.abs(tractor).max(), np.nan, tractor)


def spikes(yaw_rates: Array) -> Array:
    """The largest size of each unit's instantaneous RWA, at each of `CUTS`: (cuts, units)."""
    return np.array([np.nanmax(np.abs(instantaneous_rwa(yaw_rates, cut)), axis=0) for cut in CUTS])


def lags(t: Array, yaw_rates: Array) -> Array:
    """The delay at which each unit's yaw rate best matches the tractor's, for even steps of `t`."""
    shifts = [correlate(unit, yaw_rates[:, 0]).argmax() - (len(t) - 1) for unit in yaw_rates.T]
    delays: Array = np.array(shifts) * np.mean(np.diff(t))
    return delays
