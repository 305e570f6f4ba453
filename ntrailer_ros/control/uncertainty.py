"""How far the bodies may truly be from where a state puts them, and what would narrow that."""

import math
from typing import NamedTuple

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.control.config import CONFIG
from ntrailer_ros.control.input_monitor import InputHealth
from ntrailer_ros.estimation.filtering.config import FilterConfig
from ntrailer_ros.model.model import Model
from ntrailer_ros.model.outlines import body_corners
from ntrailer_ros.planning.maps.collision import CollisionChecker


class ErrorBound(NamedTuple):
    """An error's bound, and a sentence on its largest cause and the cure."""

    size: float  # m or rad
    advice: str


class PoseUncertainty:
    """Bounds the bodies' errors at `CONFIG.confidence` standard deviations.

    Its causes are taken as independent: the tractor's position, its yaw, each hitch angle, each
    learnt length, and the position's weak axis. All but the first are applied to the state one at
    a time, as sigma points.
    """

    def __init__(self, model: Model, health: InputHealth, max_hitch: float = math.inf) -> None:
        self._model, towed = model, model.vehicle.unit_names[1:]
        hitches = np.minimum(health.hitch_deviations[: len(towed)], max_hitch)
        # Without a sensor nothing can check the file's length, and it is taken as right.
        unused = (
            abs(a - b) for a, b in zip(health.lengths, model.vehicle.towed_lengths, strict=False)
        )
        stated = zip(health.length_deviations, unused, health.hitches_measured, strict=False)
        lengths = [CONFIG.confidence * sd + off if seen else 0.0 for sd, off, seen in stated]
        angles = np.minimum(CONFIG.confidence * np.append(health.yaw_deviation, hitches), 1.0)
        angles[0] += health.correction_left[1]
        self._position = CONFIG.confidence * health.position_deviation + health.correction_left[0]
        self._weak_axis = CONFIG.confidence * np.array(health.weak_axis)
        self._angles, self._lengths = angles, lengths
        self._causes = [
            "the localisation's position. Improve that, or give it the robot's pose",
            "the localisation's yaw. Improve that, or give it the robot's pose",
            *(
                f"the hitch angle of '{name}'. Drive forward, or "
                + ("calibrate its sensor" if measured else "fit a sensor")
                for name, measured, _ in zip(towed, health.hitches_measured, hitches, strict=False)
            ),
            *(
                f"the length of '{name}'. Drive forward through a bend, or calibrate it"
                for name in towed[: len(lengths)]
            ),
            "the position along the walls in view. Put a landmark there, and on the map",
        ]

    def of_unit(self, state: Array, unit: int) -> tuple[ErrorBound, ErrorBound]:
        """The bounds on one unit's position, in the worst direction, and on its yaw."""
        nudged, moved = self._sigma_points(state[None])
        shifts = (self._model.poses(nudged[0, :, 0]) - self._model.poses(state)) * moved[..., None]
        places, turns = shifts[:, unit, :2], shifts[:, unit, 2]
        distance = math.hypot(self._position, np.linalg.norm(places, 2))
        return (
            ErrorBound(distance, self._advice(self._position, np.hypot(*places.T))),
            ErrorBound(math.hypot(*turns), self._advice(0.0, abs(turns))),
        )

    def of_corners(self, states: Array) -> float:
        """The bound in metres on any body's corner, at any of the states."""
        nudged, moved = self._sigma_points(states)
        shifts = body_corners(self._model, nudged[0]) - body_corners(self._model, states)
        squares = (shifts**2).sum(axis=-1).max(axis=-1) * moved[:, None]
        return math.sqrt(self._position**2 + squares.sum(axis=0).max())

    def doubtful_gap(self, walls: CollisionChecker, states: Array, accepted: Array) -> str:
        """Why a body may touch the map at one of the states, or "". Gaps from `accepted` pass."""
        reach = self.of_corners(states)
        gaps = walls.gaps(self._model, states, reach)
        if not (tight := gaps < np.minimum(accepted, reach)).any():
            return ""
        nudged, moved = self._sigma_points(states)
        flat = walls.gaps(self._model, nudged.reshape(-1, states.shape[1]), reach)
        least = flat.reshape(2, len(moved), *gaps.shape).min(axis=0)
        losses = np.maximum(gaps - least, 0.0) * moved[:, None]
        bounds = np.sqrt(self._position**2 + (losses**2).sum(axis=0))
        if doubtful := np.argwhere(tight & (bounds > np.maximum(gaps, 0.0))).tolist():
            row, unit = doubtful[0]
            return (
                f"'{self._model.vehicle.unit_names[unit]}' would pass {gaps[row, unit]:.3f} m from "
                f"an obstacle, and its place is only known to {bounds[row, unit]:.3f} m. "
                + self._advice(self._position, losses[:, row, unit])
            )
        return ""

    def _sigma_points(self, states: Array) -> tuple[Array, Array]:
        """States (2 signs, causes, rows, n), and the units that each cause moves: (causes, units).

        A state cannot hold a length. So the whole chain is shifted along the unit, and only that
        unit and those behind it count as moved.
        """
        yaws, count = self._model.yaws, len(self._angles)
        nudges = np.zeros((count + len(self._lengths) + 1, *states.shape))
        nudges[-1, :, :2] = self._weak_axis
        moved = np.ones((len(nudges), yaws.stop - yaws.start))
        for unit, angle in enumerate(self._angles):
            nudges[unit, :, yaws.start + unit : yaws.stop] = angle
        for hitch, length in enumerate(self._lengths):
            yaw = states[:, yaws.start + hitch + 1]
            nudges[count + hitch, :, :2] = length * np.column_stack([np.cos(yaw), np.sin(yaw)])
            moved[count + hitch, : hitch + 1] = 0.0
        return np.stack([states + nudges, states - nudges]), moved

    def _advice(self, position: float, others: Array) -> str:
        return f"That is mostly from {self._causes[int(np.append(position, others).argmax())]}."


def lengths_of(model: Model) -> list[float]:
    """The metres along each towed unit from its reference point to its front hitch."""
    return [unit.front_hitch.x for unit in model.vehicle.units[1:] if unit.front_hitch]


def blind_reversing(model: Model, health: InputHealth, max_deviation: float) -> float:
    """The metres in reverse after which a hitch that nothing measures is known to `max_deviation`.

    An error grows e-fold in each length of its unit, and is fed by a slip of about its first size.
    """
    hitches = zip(
        model.vehicle.towed_lengths, health.hitch_deviations, health.hitches_measured, strict=False
    )
    if not (blind := [(length, sd) for length, sd, measured in hitches if not measured]):
        return math.inf
    first = min(max(FilterConfig.slip, *(sd for _, sd in blind)), max_deviation) or math.inf
    growth = sum(1 / max(abs(length), 1e-9) for length, _ in blind)  # per metre
    return math.log(max((max_deviation / first + 1) / 2, 1.0)) / growth
