"""Runs many trials of the rig at once, in one MuJoCo world."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import require
from studies.dynamics import forces
from studies.dynamics.rig import (
    ONE_AXLE,
    TIME_STEP,
    TYRE_DEFLECTION,
    WHEEL_RADIUS,
    Rig,
    model_xml,
)

SAMPLE_TIME = 0.01
_CRUISE_GAIN = 20_000.0  # N m per m/s
_TYRE_DAMPER, _CARCASS_DAMPER = 0.002, 0.015  # s; damping over stiffness, upright and sideways


@dataclass(frozen=True)
class Trial:
    """A sine steer from `speed`, under a constant axle torque or, without one, at that speed."""

    speed: float
    steer: float  # the amplitude, rad
    period: float
    torque: float | None = None
    steer_from: float = 2.0
    torque_from: float = 0.0
    hitch_friction: float = 0.0  # Coulomb, N m
    rig: Rig = ONE_AXLE


@dataclass(frozen=True)
class Record:
    """What ideal sensors measure in one trial. The last two are (rows, 2): tractor and trailer."""

    t: Array
    speed: Array  # of the drive axle's centre
    steering_angle: Array  # of a wheel midway between the steered ones
    slip_angle: Array  # the largest of any tyre
    lightest_wheel: Array  # its load over its static load
    yaw_rates: Array
    rolls: Array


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
    columns = [np.array(c) for c in zip(*rows, strict=True)]
    return [Record(t, *(column[:, n] for column in columns)) for n in range(len(trials))]


class _World:
    """Arrays are by trial, or by wheel through all the trials."""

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
            for axle in trials[n].rig.axles
            for side in ("left", "right")
        ]
        owner = np.array([n for n, _, _ in wheels])
        self._first_wheels = np.searchsorted(owner, numbers)
        self._wheels = np.array([model.body(name).id for _, name, _ in wheels])
        self._spins = np.array([model.joint(f"{name}.spin").dofadr[0] for _, name, _ in wheels])
        self._static_load = np.array([axle.load for _, _, axle in wheels])
        self._cornering = np.array([axle.cornering for _, _, axle in wheels])
        self._driven = self._spins[np.add.outer(self._first_wheels, [2, 3])]
        self._units = np.array(
            [[model.body(f"{n}.{unit}").id for unit in ("tractor", "trailer")] for n in numbers]
        )
        self._hitches = np.array([model.joint(f"{n}.hitch").dofadr[0] for n in numbers])
        self._chassis = np.array([model.joint(f"{n}.tractor").dofadr[0] for n in numbers])
        self._given = {
            name: np.array([getattr(trial, name) for trial in trials], float)  # None is NaN
            for name in vars(trials[0])
            if name != "rig"
        }
        self._linkage = np.array([t.rig.axles[0].track / 2 / t.rig.wheelbase for t in trials])
        self._slip, self._load = np.zeros((2, len(wheels))), self._static_load
        radius = WHEEL_RADIUS - TYRE_DEFLECTION
        weight = np.add.reduceat(self._static_load, self._first_wheels)
        self._rolling_torque = forces.ROLLING_RESISTANCE * weight * radius
        self._data.qvel[self._chassis] = self._given["speed"]
        self._data.qvel[self._spins] = self._given["speed"][owner] / radius

    def apply_forces(self, time: float) -> None:
        data, given = self._data, self._given
        self._mujoco.mj_step1(self._model, data)
        phase = 2 * np.pi * np.maximum(time - given["steer_from"], 0) / given["period"]
        tangent = np.tan(given["steer"] * np.sin(phase))[:, None]
        # An ideal steering trapezium turns the inner wheel further.
        data.ctrl[:] = np.arctan2(tangent, 1 + self._linkage[:, None] * tangent * [-1, 1]).ravel()
        cruise = self._rolling_torque + _CRUISE_GAIN * (given["speed"] - self._speed())
        pedal = given["torque"] * np.clip(time - given["torque_from"], 0, 1)
        data.qfrc_applied[self._driven] = np.where(np.isnan(pedal), cruise, pedal)[:, None] / 2
        rate = data.qvel[self._hitches]
        data.qfrc_applied[self._hitches] = forces.hitch_torque(rate, given["hitch_friction"])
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
            np.arctan(np.maximum.reduceat(np.abs(self._slip[1]), self._first_wheels)),
            np.minimum.reduceat(self._load / self._static_load, self._first_wheels),
            data.cvel[self._units, 2],
            np.arcsin(data.xmat[self._units, 7]),
        )

    def _speed(self) -> Array:
        forward = self._data.xmat[self._units[:, 0]]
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
