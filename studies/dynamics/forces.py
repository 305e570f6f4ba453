"""The force law that MuJoCo lacks: Pacejka's tyre."""

from __future__ import annotations

import numpy as np

from ntrailer_ros.common.arrays import Array

GRIP = 0.8
RELAXATION_LENGTH = 0.5  # m
ROLLING_RESISTANCE = 0.006
_SHAPE, _CURVATURE = 1.4, -0.5  # the magic formula's C and E
_DRIVING_STIFFNESS = 12.0  # force per unit of slip ratio, over the load
_LOAD_SENSITIVITY = 0.3  # stiffness over load falls by this share when the load doubles


def tyre_force(slip: Array, load: Array, static_load: Array, cornering: Array) -> Array:
    """The forward and leftward force (2, wheels) for a slip ratio and a slip angle's tangent.

    Both share one magic formula, so that driving uses up grip for cornering.
    """
    softening = 1 - _LOAD_SENSITIVITY * (load / static_load - 1)
    linear = np.stack([_DRIVING_STIFFNESS * slip[0], cornering * slip[1]]) * softening
    size = np.maximum(np.hypot(*linear), 1e-12)
    x = size / (_SHAPE * GRIP)
    peak_share = np.sin(_SHAPE * np.arctan(x - _CURVATURE * (x - np.arctan(x))))
    force: Array = linear * (GRIP * load * peak_share / size)
    return force
