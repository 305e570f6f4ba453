"""What the hitch filter holds: the layout of its state, its model, and each sensor's statistics.

To estimate something more, add a block to `StateLayout`, give it symbols in `FilterModel.of`, a
prior in `FilterState.initial`, and its process noise in `ekf.py`. The Jacobians follow.
"""

from __future__ import annotations

import ctypes
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ntrailer_ros.codegen.binding import mutable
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
SOUND, STUCK, UNDECIDED, DISAGREES, INVALID, ECHO = range(6)  # the faults of `monitor.py`
# The slow faults that are tested for each unit: those of its gyro, and of its rear hitch's angle.
GYRO_SCALE, GYRO_DRIFT, SCALE, DRIFT, DELAY, SLOW_FAULTS = range(6)


@mutable
@dataclass
class Sensor(ctypes.Structure):
    """One sensor's statistics. Values are in rad, or rad/s for a gyro, and times in s."""

    kind: int
    position: int  # a gyro's unit, or else the hitch
    noise_variance: float  # R
    scatter: float  # the samples' variance about their low pass, which no model enters

    # The latest sample.
    value: float = math.nan  # of a position, its x in m
    y: float = 0.0  # m; of a position
    lasting_sd: float = 0.0  # of a laser's or a pose's error that lasts
    range_error: float = 0.0  # of a position, as a fraction of its distance from the hitch
    resolution: float = math.inf  # the least change between samples
    repeats: int = 0  # of one value in a row
    max_repeats: int = 0  # the most before, while the sensor was sound

    # The Kalman update.
    accepted: int = 0
    rejected: int = 0
    consecutive_outliers: int = 0
    accepted_at: float = -math.inf
    accepted_value: float = 0.0
    last_residual: float = 0.0  # after any correction
    mean_innovation: float = 0.0  # a running mean, in standard deviations
    mean_range_error: float = 0.0
    range_variance: float = 0.0
    consistent_travel: float = 0.0  # lengths since its residual was last large

    # The monitor. Its residual is `reading` minus `predicted`, and both are low-passed.
    checked_at: float = -math.inf
    reading: float = 0.0
    predicted: float = 0.0  # by the backup
    residual_sd: float = 0.0
    noise_band: float = 0.0  # noise moves `reading` by less
    flat_reading: float = 0.0  # the pair when the reading last moved
    flat_predicted: float = 0.0
    flat_travel: float = 0.0  # m since then
    anchor_reading: float = 0.0  # the pair at the last stop or, if excluded, disagreement
    anchor_predicted: float = 0.0
    invalid_share: float = 0.0  # of the last second's samples
    cusum: float = 0.0  # the sensor is excluded at 1
    is_suspect: bool = False  # whether it is near failing a test
    fault: int = SOUND  # why it is excluded now
    failed_at: float = 0.0  # when it last failed a test while excluded

    # What `findings.py` reports.
    found_at: float = math.inf  # the first fault
    last_fault: int = SOUND
    fault_reading: float = 0.0  # the pair when that was found
    fault_predicted: float = 0.0
    excluded_time: float = 0.0
    value_squares: float = 0.0  # integrals over that time, for a regression of value on prediction
    predicted_squares: float = 0.0
    products: float = 0.0


@mutable
@dataclass
class SlowFault(ctypes.Structure):
    """The last fault that `slow_faults.py` has isolated."""

    sensor: int = -1  # by `sensor_index`, or -1 for none
    kind: int = SCALE
    size: float = 0.0  # a fraction of the reading, a drift in the reading's unit, or s
    found_at: float = math.inf  # s
    is_active: bool = False


@mutable
@dataclass
class Progress(ctypes.Structure):
    """How far the drive has come."""

    time: float = 0.0  # s
    travel_rate: float = 0.0  # lengths/s, low-passed
    twist_noise: float = 0.0  # lengths/s; the mean change of the twist
    backup_age: float = math.nan  # lengths; NaN until there is a sensor to check
    tested_units: int = 0  # the leading ones, among which any sensor has been heard
    towed: float = 0.0  # m forward since the backup last took an angle from a sensor unchecked


def sensor_index(hitches: int, kind: int, position: int) -> int:
    """A sample's column, and its sensor's index. There is one gyro more than there are hitches."""
    return kind * hitches + position + (1 if kind > GYRO else 0)


@dataclass(frozen=True, eq=False)
class StateLayout(Record):
    """The index at which each block of the state vector begins.

    The covariance is that of the first `size` entries. The hitch angles come last, so that those
    of a very long chain can run on past it. Only the units up to there have a slip and a bias.
    """

    hitches: int
    estimated: int  # the hitches that have a covariance
    slow_fault: int  # each unit's SLOW_FAULTS, the tractor's last, so that unused ones come first
    lasting: int  # a laser's or a pose's error in its own standard deviations, for each hitch
    gyro_bias: int  # rad/s, for each unit
    offset: int  # rad to add to an angle sensor's corrected reading, for each hitch
    delay: int  # s by which an angle sensor is later than its file says, for each hitch
    slip: int  # rad, for each unit. The process model takes only the blocks from here on.
    turn_gain: int  # the fraction by which the tractor turns more than is measured
    stretch: int  # the fraction by which the unit is longer than in the file, for each hitch
    articulation: int  # rad, for each hitch
    size: int

    @classmethod
    def of(cls, hitches: int) -> StateLayout:
        estimated = min(hitches, MAX_ESTIMATED)
        units = estimated + 1
        sizes = SLOW_FAULTS * units, estimated, units, *[estimated] * 2, units, 1, *[estimated] * 2
        return cls(hitches, estimated, 0, *np.cumsum(sizes).tolist())

    def leading(self, hitches: int) -> list[int]:
        """The indices of all that belongs to the first hitches and the units that they join."""
        blocks = self.slip, self.lasting, self.gyro_bias, self.offset, self.delay, self.stretch
        indices = [first + i for first in (*blocks, self.articulation) for i in range(hitches)]
        faults = range(self.lasting - SLOW_FAULTS * (hitches + 1), self.lasting)
        return [*indices, *faults, self.turn_gain, self.slip + hitches, self.gyro_bias + hitches]


@dataclass(frozen=True, eq=False)
class FilterModel(Record):
    """The towed chain in terms of the filter's state: the process model, and that of the gyros.

    Both formulas take the hitch angles, the motion (see `fill_motion`) and the state from its slips
    on. A towed unit slips at its wheels. The tractor's slip is an error of its yaw rate, as if it
    were steered that much further.
    """

    rates: Formula  # of each hitch angle, and then of each unit's yaw
    jacobian: Formula  # of the yaw rates by the state from its slips on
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
        turn_gain = sp.Symbol("turn_gain")
        slips = (tractor_slip, *chain.slips[: layout.estimated])
        parameters = (*slips, turn_gain, *stretches)
        forward, leftward, turn = chain.twist
        motion = (forward, leftward, measured_turn, travel, *chain.steering)
        inputs = {"articulations": chain.articulations, "motion": motion, "parameters": parameters}
        steps = [(turn, measured_turn * (1 + turn_gain) + travel * tractor_slip)]
        steps += [(slip, sp.S.Zero) for slip in chain.slips[layout.estimated :]] + chain.steps
        state = (*parameters, *chain.articulations)[: layout.size - layout.slip]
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
    deviations: Array  # those that are stated, which allow for suspected faults
    backup: Array  # an earlier mean, which no sensor has corrected since
    backup_covariance: Array
    sensors: list[Sensor]  # by `sensor_index`
    slow_fault: SlowFault
    progress: Progress
    steering: Array  # rad; the independent axles' angles
    twist: Array  # the tractor's last, or NaN before it has one
    smoothed_twist: Array
    swings: Array  # rad/s (2, hitches); each open-loop angle's rate, low-passed and the last
    open_loop: Array  # rad; the hitch angles by the model alone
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
        prior[layout.slip : layout.turn_gain] = config.slip
        if config.learn and vehicle.is_differential:
            prior[layout.turn_gain] = config.turn_gain_sd
        prior[: layout.gyro_bias] = 1.0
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
        sensors = [
            Sensor(kind, position, config.initial_noise**2, config.initial_noise**2)
            for kind in range(YAW + 1)
            for position in range(layout.hitches + (kind == GYRO))
        ]
        points = [(a.rear_hitch, b.front_hitch, b.antenna) for a, b in pairwise(vehicle.units)]
        return cls(
            model,
            config,
            mean=mean,
            covariance=np.diag(prior**2),
            prior=prior,
            deviations=prior.copy(),
            backup=mean.copy(),
            backup_covariance=np.diag(prior**2),
            sensors=sensors,
            slow_fault=SlowFault(),
            progress=Progress(),
            steering=np.zeros(model.axles),
            twist=np.full(3, np.nan),
            smoothed_twist=np.full(3, np.nan),
            swings=np.zeros((2, layout.hitches)),
            open_loop=np.array(angles, float),
            limits=np.full(layout.hitches, np.inf),
            ranges=np.array([np.add(unit.hitch_range, unit.hitch_offset) for unit in towed]),
            points=np.array(points, float).reshape(-1, 6),
        )

    def copy(self) -> FilterState:
        arrays: dict[str, Any] = {
            name: value.copy() for name, value in vars(self).items() if type(value) is np.ndarray
        }
        structs: dict[str, Any] = {
            "sensors": [Sensor.from_buffer_copy(sensor) for sensor in self.sensors],
            "slow_fault": replace(self.slow_fault),
            "progress": replace(self.progress),
        }
        return replace(self, **arrays, **structs)
