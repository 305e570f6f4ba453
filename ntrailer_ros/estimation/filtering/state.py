"""What the hitch filter holds: the layout of its state, its model, and each sensor's statistics.

To estimate something more, add a block to `StateLayout`, give it symbols in `FilterModel.of`, a
prior in `FilterState.initial`, and its process noise in `ekf.py`. The Jacobians follow.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ntrailer_ros.codegen.cache import cached
from ntrailer_ros.codegen.loops import Formula, Record
from ntrailer_ros.common.arrays import Array
from ntrailer_ros.estimation.filtering.config import FilterConfig
from ntrailer_ros.model.model import Model
from ntrailer_ros.model.towing import TowedChain
from ntrailer_ros.vehicle.types import Vehicle

MAX_ESTIMATED = 16  # hitches with a covariance, whose cost grows with the cube of their number

# The kinds of sample. A gyro is on a unit; the others belong to the hitch ahead of their unit.
# A position (its x) and a yaw are in the tractor's frame. The last two only go with another kind.
ANGLE, GYRO, LASER, POSITION, YAW, LASER_SD, POSITION_Y = range(7)
SOUND, STUCK, DISAGREES, WILD, ECHO = range(5)  # what the monitor makes of a sensor

# The columns of `FilterState.sensors`.
AGE = 0  # s since the last accepted sample
LAST_VALUE = 1  # that sample
NOISE_VARIANCE = 2
LAST_RESIDUAL = 3  # of the last sample, after any correction
MEAN_INNOVATION = 4  # a running mean, in standard deviations
CONSECUTIVE_OUTLIERS = 5
ACCEPTED = 6  # a count of samples
REJECTED = 7
LASTING_SD = 8  # rad; of a laser's or a pose's error that lasts
MEAN_RANGE, RANGE_VARIANCE = 9, 10  # of a position's error along the line to its hitch
SILENCE = 11  # s since the last sample of any worth
READING, EXPECTED = 12, 13  # low-passed: the samples, and the witness's values for them
FLAT_READING, FLAT_EXPECTED = 14, 15  # those two when the reading last moved
MARK_READING, MARK_EXPECTED = 16, 17  # and when it last drove on, or was tried for recovery
SUSPECT = 18  # 1 if the witness must not be renewed
EVIDENCE = 19  # of a fault, from 0 to 1
WILD_SHARE = 20
FAULT = 21  # now
WORST_FAULT, FAULT_AT, FAULT_TIME = 22, 23, 24  # ever: its kind, first time (s) and duration (s)
FAULT_READING, FAULT_EXPECTED = 25, 26  # when it was found stuck
SUM_RR, SUM_RE, SUM_EE = 27, 28, 29  # integrals of raw reading and expected, while at fault
TRAVEL = 30  # lengths for which it has been followed since it last surprised the witness
JITTER = 31  # the mean square of the samples about their low pass
LAST_SAMPLE = 32
REPEATS, MOST_REPEATS = 33, 34  # of one value in a row: now, and at most before while it was sound
_SENSOR_COLUMNS = 35

# The entries of `FilterState.counters`.
CLOCK = 0  # s
TRAVEL_RATE = 1  # lengths/s, low-passed
TWIST_NOISE = 2  # lengths/s; the mean change of the twist
WITNESS_AGE = 3  # lengths; NaN until there is a sensor to check
PROVEN = 4  # m driven forward since the witness had to take a sensor's word


def sensor_index(hitches: int, kind: int, position: int) -> int:
    """A sample's column, and its sensor's row. There is one gyro more than there are hitches."""
    return kind * hitches + position + (1 if kind > GYRO else 0)


@dataclass(frozen=True, eq=False)
class StateLayout(Record):
    """The index at which each block of the state vector begins.

    The covariance is that of the first `size` entries. The hitch angles come last, so that those
    of a very long chain can run on past it. Only the units up to there have a slip and a bias.
    """

    hitches: int
    estimated: int  # the hitches that have a covariance
    slip: int  # rad, for each unit
    lasting: int  # a laser's or a pose's error in its own standard deviations, for each hitch
    gyro_bias: int  # rad/s, for each unit
    offset: int  # rad to add to an angle sensor's corrected reading, for each hitch
    delay: int  # s by which an angle sensor is later than its file says, for each hitch
    stretch: int  # the fraction by which the unit is longer than in the file, for each hitch
    articulation: int  # rad, for each hitch
    size: int

    @classmethod
    def of(cls, hitches: int) -> StateLayout:
        estimated = min(hitches, MAX_ESTIMATED)
        sizes = (estimated + 1, estimated, estimated + 1, *[estimated] * 4)
        return cls(hitches, estimated, 0, *np.cumsum(sizes).tolist())

    def leading(self, hitches: int) -> list[int]:
        """The indices of all that belongs to the first hitches and the units that they join."""
        blocks = self.slip, self.lasting, self.gyro_bias, self.offset, self.delay, self.stretch
        indices = [first + i for first in (*blocks, self.articulation) for i in range(hitches)]
        return [*indices, self.slip + hitches, self.gyro_bias + hitches]


@dataclass(frozen=True, eq=False)
class FilterModel(Record):
    """The towed chain in terms of the filter's state: the process model, and that of the gyros.

    Both formulas take the hitch angles, the motion (see `ekf.fill_motion`) and the rest of the
    state. A towed unit slips at its wheels. The tractor's slip is an error of its yaw rate, as if
    it were steered that much further.
    """

    rates: Formula  # of each hitch angle, and then of each unit's yaw
    jacobian: Formula  # of the yaw rates by the state: (estimated + 1, size)
    layout: StateLayout
    actuated: int  # 1 if the first hitch is the steering of an articulated drive, else 0
    axles: int  # independently steered ones
    characteristic_length: float  # m

    @classmethod
    def of(cls, model: Model) -> FilterModel:
        """Derived once for all models that share their geometry."""
        if model.numeric not in _MODELS:
            _MODELS[model.numeric] = cached(("filter", model.vehicle), lambda: cls._derive(model))
        return _MODELS[model.numeric]

    @classmethod
    def _derive(cls, model: Model) -> FilterModel:
        import sympy as sp

        from ntrailer_ros.codegen.program import Program

        layout = StateLayout.of(len(model.vehicle.units) - 1)
        stretches = sp.symbols(f"stretch_:{layout.estimated}")
        chain = TowedChain(model, stretches)
        tractor_slip, measured_turn, travel = sp.symbols("slip_0 measured_turn travel")
        slips = (tractor_slip, *chain.slips[: layout.estimated])
        sensor_errors = sp.symbols(f"sensor_error_:{layout.stretch - layout.lasting}")
        parameters = (*slips, *sensor_errors, *stretches)
        forward, leftward, turn = chain.twist
        motion = (forward, leftward, measured_turn, travel, *chain.steering)
        inputs = {"articulations": chain.articulations, "motion": motion, "parameters": parameters}
        steps = [(turn, measured_turn + travel * tractor_slip)]
        steps += [(slip, sp.S.Zero) for slip in chain.slips[layout.estimated :]] + chain.steps
        state = (*parameters, *chain.articulations)[: layout.size]
        return cls(
            rates=Formula(inputs, Program.of(steps, chain.articulation_rates + chain.yaw_rates)),
            jacobian=Formula(
                inputs, Program.of(steps, chain.yaw_rates[: len(slips)]).jacobian(state)
            ),
            layout=layout,
            actuated=int(model.vehicle.is_articulated),
            axles=len(chain.steering),
            characteristic_length=model.numeric.characteristic_length,
        )


_MODELS: WeakKeyDictionary[object, FilterModel] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class FilterState(Record):
    """One running filter. The routines of `ekf.py` change its arrays in place."""

    model: FilterModel
    config: FilterConfig
    mean: Array
    covariance: Array
    prior: Array  # the standard deviations at the start
    witness: Array  # an earlier mean, which no sensor has corrected since
    witness_covariance: Array
    sensors: Array  # a row for each, by `sensor_index`
    counters: Array
    twist: Array  # the tractor's last, or NaN before it has one
    smoothed_twist: Array
    swings: Array  # rad/s (2, hitches); each angle's rate, low-passed and in the last step
    limits: Array  # rad; how far each lost trailer may fold in reverse
    ranges: Array  # rad (hitches, 2); the corrected readings at which each angle sensor ends
    points: Array  # m (hitches, 6); x and y of the hitch on the unit ahead, on its own, and antenna

    @classmethod
    def initial(
        cls,
        model: FilterModel,
        vehicle: Vehicle,
        config: FilterConfig,
        angles: Sequence[float],
        deviations: Sequence[float],
    ) -> FilterState:
        layout, towed = model.layout, vehicle.units[1:]
        mean, prior = np.zeros(layout.articulation + layout.hitches), np.zeros(layout.size)
        mean[layout.articulation :] = angles
        prior[layout.slip : layout.lasting] = config.slip
        prior[layout.lasting : layout.gyro_bias] = 1.0
        prior[layout.gyro_bias : layout.offset] = config.gyro_bias
        prior[layout.articulation :] = deviations[: layout.estimated]
        for hitch in range(model.actuated, layout.estimated if config.learn else 0):
            prior[layout.delay + hitch] = config.delay_sd
            offset, length = towed[hitch].offset_calibrated, towed[hitch].length_calibrated
            prior[layout.offset + hitch] = (
                config.calibrated_offset_sd if offset else config.offset_sd
            )
            prior[layout.stretch + hitch] = (
                config.calibrated_length_sd if length else config.length_sd
            )
        sensors = np.zeros((sensor_index(layout.hitches, LASER_SD, 0), _SENSOR_COLUMNS))
        sensors[:, [AGE, SILENCE]], sensors[:, NOISE_VARIANCE] = math.inf, config.initial_noise**2
        sensors[:, JITTER] = config.initial_noise**2
        points = [(a.rear_hitch, b.front_hitch, b.antenna) for a, b in pairwise(vehicle.units)]
        return cls(
            model,
            config,
            mean=mean,
            covariance=np.diag(prior**2),
            prior=prior,
            witness=mean.copy(),
            witness_covariance=np.diag(prior**2),
            sensors=sensors,
            counters=np.array([0.0, 0.0, 0.0, math.nan, 0.0]),
            twist=np.full(3, np.nan),
            smoothed_twist=np.full(3, np.nan),
            swings=np.zeros((2, layout.hitches)),
            limits=np.full(layout.hitches, np.inf),
            ranges=np.array([np.add(unit.hitch_range, unit.hitch_offset) for unit in towed]),
            points=np.array(points, float).reshape(-1, 6),
        )

    def copy(self) -> FilterState:
        arrays: dict[str, Any] = {
            name: value.copy() for name, value in vars(self).items() if type(value) is np.ndarray
        }
        return replace(self, **arrays)
