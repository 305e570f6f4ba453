"""Runs many trials of the rig at once, in one MuJoCo world."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import require
from studies.dynamics import forces
from studies.dynamics.rig import (
    TIME_STEP,
    TYRE_DEFLECTION,
    WHEEL_RADIUS,
    WHEELBASE,
    Rig,
    model_xml,
)

SAMPLE_TIME = 0.01
STEER_FROM = 2.0  # s
_SETTLED = 4.0  # s
_CRUISE_GAIN = 20_000.0  # N m per m/s
_TYRE_DAMPER, _CARCASS_DAMPER = 0.002, 0.015  # s; damping over stiffness, upright and sideways


@dataclass(frozen=True)
class Trial:
    """One period of sine steering under a cruise control, and then straight on."""

    rig: Rig
    speed: float
    steer: float  # the amplitude, rad
    period: float


@dataclass(frozen=True)
class Record:
    """What ideal sensors measure in one trial. The last two are (rows, units)."""

    t: Array
    speed: Array  # of the drive axle's centre
    steering_angle: Array  # of a wheel midway between the steered ones
    yaw_rates: Array
    lateral_accelerations: Array  # of each body's centre of mass, in the road's plane


def run_trials(trials: Sequence[Trial], duration: float) -> list[Record]:
    world = _World(trials)
    rows = []
    for step in range(round(duration / TIME_STEP) + 1):
        world.apply_forces(step * TIME_STEP)
        if step % round(SAMPLE_TIME / TIME_STEP) == 0:
            rows.append(world.measure())
        world.advance()
    world.check()
    t = np.linspace(0, (len(rows) - 1) * SAMPLE_TIME, len(rows))
    speeds, angles, yaw_rates, centres, leftward = map(np.array, zip(*rows, strict=True))
    lateral = (np.gradient(np.gradient(centres, t, axis=0), t, axis=0) * leftward).sum(axis=-1)
    lateral[:2] = lateral[-2:] = 0.0  # where the differences are one-sided
    ends = np.cumsum([len(trial.rig.bodies) for trial in trials])[:-1]
    by_unit = (np.split(values, ends, axis=1) for values in (yaw_rates, lateral))
    return [Record(t, *parts) for parts in zip(speeds.T, angles.T, *by_unit, strict=True)]


def cornering_stiffness(rig: Rig) -> Array:
    """Each axle's, in N/rad, while it cruises straight ahead.

    The drag of the trailers then pitches some load off the steer axle.
    """
    world = _World([Trial(rig, 10.0, 0.0, 1.0)])
    for step in range(round(_SETTLED / TIME_STEP)):
        world.apply_forces(step * TIME_STEP)
        world.advance()
    return world.cornering_stiffness()


class _World:
    """Arrays are by trial, or by unit or wheel through all the trials."""

    def __init__(self, trials: Sequence[Trial]) -> None:
        self._mujoco = require("mujoco", "The dynamic model")
        model = self._model = self._mujoco.MjModel.from_xml_string(
            model_xml([trial.rig for trial in trials])
        )
        self._data = self._mujoco.MjData(model)
        numbers = range(len(trials))
        wheels = [
            (n, f"{n}.{axle.name}.{side}", axle)
            for n in numbers
            for axles in trials[n].rig.axles
            for axle in axles
            for side in ("left", "right")
        ]
        owner = np.array([n for n, _, _ in wheels])
        self._first_wheels = np.searchsorted(owner, numbers)
        self._wheels = np.array([model.body(name).id for _, name, _ in wheels])
        self._spins = np.array([model.joint(f"{name}.spin").dofadr[0] for _, name, _ in wheels])
        self._static_load = np.array([axle.load for _, _, axle in wheels])
        self._cornering = np.array([axle.cornering for _, _, axle in wheels])
        self._driven = self._spins[np.add.outer(self._first_wheels, [2, 3])]
        self._units = [
            model.body(f"{n}.{b.name}").id for n in numbers for b in trials[n].rig.bodies
        ]
        self._tractors = [model.body(f"{n}.tractor").id for n in numbers]
        self._chassis = np.array([model.joint(f"{n}.tractor").dofadr[0] for n in numbers])
        self._cruise, self._steer, self._period = np.transpose(
            [(t.speed, t.steer, t.period) for t in trials]
        )
        self._linkage = np.array([t.rig.axles[0][0].track / 2 / WHEELBASE for t in trials])
        self._slip, self._load = np.zeros((2, len(wheels))), self._static_load
        radius = WHEEL_RADIUS - TYRE_DEFLECTION
        weight = np.add.reduceat(self._static_load, self._first_wheels)
        self._rolling_torque = forces.ROLLING_RESISTANCE * weight * radius
        self._data.qvel[self._chassis] = self._cruise
        self._data.qvel[self._spins] = self._cruise[owner] / radius

    def apply_forces(self, time: float) -> None:
        data = self._data
        self._mujoco.mj_step1(self._model, data)
        phase = 2 * np.pi * np.clip((time - STEER_FROM) / self._period, 0, 1)
        tangent = np.tan(self._steer * np.sin(phase))[:, None]
        # An ideal steering trapezium turns the inner wheel further.
        data.ctrl[:] = np.arctan2(tangent, 1 + self._linkage[:, None] * tangent * [-1, 1]).ravel()
        cruise = self._rolling_torque + _CRUISE_GAIN * (self._cruise - self._speed())
        data.qfrc_applied[self._driven] = cruise[:, None] / 2
        self._apply_tyres()

    def advance(self) -> None:
        self._mujoco.mj_step2(self._model, self._data)

    def check(self) -> None:
        """MuJoCo starts again from rest when it diverges, and only warns."""
        if self._data.warning.number.any():
            raise ArithmeticError("The dynamic model diverged. Shorten its time step.")

    def measure(self) -> tuple[Array, ...]:
        data = self._data
        left, right = np.tan(data.actuator_length.reshape(-1, 2).T)
        midway = (left / (1 + self._linkage * left) + right / (1 - self._linkage * right)) / 2
        return (
            self._speed(),
            np.arctan(midway),
            data.cvel[self._units, 2],
            data.xipos[self._units, :2],
            data.xmat[self._units][:, [1, 4]],
        )

    def cornering_stiffness(self) -> Array:
        slip = 1e-6 * np.outer((0, 1), np.ones_like(self._load))
        aside = forces.tyre_force(slip, self._load, self._static_load, self._cornering)[1]
        by_axle: Array = aside.reshape(-1, 2).sum(axis=1) / 1e-6
        return by_axle

    def _speed(self) -> Array:
        forward = self._data.xmat[self._tractors]
        x, y = self._data.qvel[self._chassis], self._data.qvel[self._chassis + 1]
        speed: Array = forward[:, 0] * x + forward[:, 3] * y
        return speed

    def _apply_tyres(self) -> None:
        data = self._data
        centre = data.xpos[self._wheels].T
        wx, wy, wz, vx, vy, vz = data.cvel[self._wheels].T
        # MuJoCo gives each velocity at the centre of mass of the body's whole tree.
        x, y, z = centre - data.subtree_com[self._model.body_rootid[self._wheels]].T
        vx, vy, vz = vx + wy * z - wz * y, vy + wz * x - wx * z, vz + wx * y - wy * x
        height = centre[2]
        axis = data.xmat[self._wheels].T[[4, 1]]
        cosine, sine = axis * [[1], [-1]] / np.hypot(*axis)

        patch_x, patch_y = vx - wy * height, vy + wx * height
        sliding = np.stack([patch_x * cosine + patch_y * sine, patch_y * cosine - patch_x * sine])
        rolling = vx * cosine + vy * sine
        # The carcass winds up over a distance, which also keeps slip finite at a standstill.
        share = TIME_STEP / forces.RELAXATION_LENGTH
        before = self._slip
        self._slip = (before - share * sliding) / (1 + share * np.abs(rolling))
        slip = self._slip + _CARCASS_DAMPER * (self._slip - before) / TIME_STEP

        squeeze = WHEEL_RADIUS - height - _TYRE_DAMPER * vz
        load = self._load = self._static_load * np.maximum(squeeze, 0) / TYRE_DEFLECTION
        ahead, aside = forces.tyre_force(slip, load, self._static_load, self._cornering)
        fx, fy = ahead * cosine - aside * sine, ahead * sine + aside * cosine
        drag = forces.ROLLING_RESISTANCE * load * height * np.tanh(10 * rolling)
        moments = height * fy + drag * sine, -height * fx - drag * cosine
        data.xfrc_applied[self._wheels, :5] = np.transpose([fx, fy, load, *moments])
