"""Standard errors of a least-squares fit whose residuals are far from independent.

An estimate's error is a weighted sum of the residuals over time. The same sum under slow cosines
varies about as much, whatever ties the residuals together over shorter times, so a few of those
sums measure the error's spread. That is the equal-weighted cosine estimator.
"""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri, stdtrit

from ntrailer_ros.common.arrays import Array

_HALF_WAVE = 8.0  # s; that of the quickest cosine, if the recordings are long enough
_FEWEST, _MOST = 6, 24  # cosines


def white_errors(jacobian: Array) -> Array:
    """For independent residuals of unit variance."""
    errors: Array = np.sqrt(np.abs(np.diag(_inverse(jacobian))))
    return errors


def correlations(jacobian: Array) -> Array:
    found: Array = _inverse(jacobian) / np.outer(*[white_errors(jacobian)] * 2)
    return found


def standard_errors(jacobian: Array, residuals: Array, times: Array) -> Array:
    """Widened for being estimates themselves, so that 1.96 of them give a 95% interval."""
    seconds, slots = np.unique(np.floor(times - times.min()), return_inverse=True)
    shares = (slots + (times - times.min()) % 1) / len(seconds)  # without the standstills
    count = int(np.clip(len(seconds) / _HALF_WAVE, _FEWEST, _MOST))
    cosines = np.cos(np.pi * np.arange(1, count + 1)[:, None] * shares)
    weights, errors = jacobian @ _inverse(jacobian), []
    for own in weights.T:
        probes = cosines * own
        # The fit has taken its own directions out of the residuals, so they count for nothing.
        probes -= (probes @ weights) @ jacobian.T
        shared = probes @ probes.T
        if not np.trace(shared) > 1e-9 * (own @ own):
            errors.append(np.inf)
            continue
        variance = np.sum((probes @ residuals) ** 2) * (own @ own) / np.trace(shared)
        freedom = np.trace(shared) ** 2 / np.sum(shared**2)
        errors.append(np.sqrt(variance) * stdtrit(freedom, 0.975) / ndtri(0.975))
    return np.array(errors)


def _inverse(jacobian: Array) -> Array:
    information = jacobian.T @ jacobian
    ridge = np.diag(1e-12 * (np.diag(information) + 1))
    return np.asarray(np.linalg.inv(information + ridge), float)
