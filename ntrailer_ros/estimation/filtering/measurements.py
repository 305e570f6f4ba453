"""What each kind of sensor should read in a state: the filter's measurement models."""

from __future__ import annotations

from math import atan2, copysign, cos, remainder, sin, sqrt, tau

from ntrailer_ros.codegen.linalg import assign, zeros
from ntrailer_ros.common.arrays import Array
from ntrailer_ros.estimation.filtering.state import (
    ANGLE,
    GYRO,
    LASER,
    POSITION,
    FilterState,
    Sensor,
)


def fill_motion(kf: FilterState, twist: Array, motion: Array) -> None:
    """The motion as the formulas take it: a twist, its signed travel, and the axles' angles."""
    radius = kf.config.spin_radius * kf.model.characteristic_length
    spinning = abs(twist[0]) < radius * abs(twist[2])
    assign(motion[:3], twist)
    assign(motion[4:], kf.steering)
    motion[3] = copysign(travel_of(kf, twist), twist[2] if spinning else twist[0])


def travel_of(kf: FilterState, twist: Array) -> float:
    """The norm of a twist, in which one characteristic length counts as much as one radian."""
    return sqrt((twist[0] ** 2 + twist[1] ** 2) / kf.model.characteristic_length**2 + twist[2] ** 2)


def observe(kf: FilterState, x: Array, sensor: Sensor, jacobian: Array) -> float:
    """The innovation of a sensor's sample at the mean `x`. It fills `jacobian`, which must be zero.

    All kinds but the gyro are expressed as an angle that grows one to one with their hitch's.
    """
    if sensor.kind == GYRO:
        return _observe_gyro(kf, x, sensor, jacobian)
    layout = kf.model.layout
    hitch = sensor.position
    innovation: float = sensor.value - x[layout.articulation + hitch]
    jacobian[layout.articulation + hitch] = 1.0
    if sensor.kind == ANGLE:
        jacobian[layout.offset + hitch] = -1.0
        jacobian[layout.delay + hitch] = -kf.swings[0, hitch]
        lag = x[layout.delay + hitch] * kf.swings[0, hitch]
        return remainder(innovation + x[layout.offset + hitch] + lag, tau)
    if sensor.kind == POSITION:
        innovation = _observe_position(kf, x, sensor, jacobian)
    elif sensor.kind != LASER:  # a yaw shows the sum of all angles ahead
        innovation = -sensor.value
        for i in range(layout.articulation, layout.articulation + hitch + 1):
            innovation -= x[i]
            jacobian[i] = 1.0
    jacobian[layout.lasting + hitch] = sensor.lasting_sd
    return remainder(innovation - sensor.lasting_sd * x[layout.lasting + hitch], tau)


def yaw_rate(kf: FilterState, x: Array, twist: Array, unit: int) -> float:
    """A unit's yaw rate in rad/s, at the mean `x` and the tractor's `twist`."""
    layout = kf.model.layout
    motion = zeros(4 + kf.model.axles)
    rates = zeros(2 * layout.hitches + 1)
    fill_motion(kf, twist, motion)
    kf.model.rates(x[layout.articulation :], motion, x[layout.slip : layout.articulation], rates)
    rate: float = rates[layout.hitches + unit]
    return rate


def _observe_gyro(kf: FilterState, x: Array, sensor: Sensor, jacobian: Array) -> float:
    """A gyro reads its unit's yaw rate plus a bias."""
    layout = kf.model.layout
    motion = zeros(4 + kf.model.axles)
    jacobians = zeros((layout.estimated + 1, layout.size - layout.slip))
    fill_motion(kf, kf.smoothed_twist, motion)
    kf.model.jacobian(
        x[layout.articulation :], motion, x[layout.slip : layout.articulation], jacobians
    )
    assign(jacobian[layout.slip :], jacobians[sensor.position, :])
    jacobian[layout.gyro_bias + sensor.position] = 1.0
    bias: float = x[layout.gyro_bias + sensor.position]
    return sensor.value - yaw_rate(kf, x, kf.twist, sensor.position) - bias


def _observe_position(kf: FilterState, x: Array, sensor: Sensor, jacobian: Array) -> float:
    """An antenna's bearing from its hitch. It sets the sensor's `range_error` too.

    The range corrects nothing, since a unit need not turn about the point that was measured.
    """
    layout = kf.model.layout
    hitch = sensor.position
    arms = zeros((hitch + 1, 3))  # from each hitch to the sample, and the yaw of the unit behind
    arm_x = sensor.value
    arm_y = sensor.y
    yaw = 0.0
    for i in range(hitch + 1):
        ahead = kf.points[i, 0]
        left = kf.points[i, 1]
        if i > 0:
            ahead -= kf.points[i - 1, 2] * (1 + x[layout.stretch + i - 1])
            left -= kf.points[i - 1, 3]
        arm_x -= ahead * cos(yaw) - left * sin(yaw)
        arm_y -= ahead * sin(yaw) + left * cos(yaw)
        yaw -= x[layout.articulation + i]
        arms[i, 0] = arm_x
        arms[i, 1] = arm_y
        arms[i, 2] = yaw
    squared = max(arm_x**2 + arm_y**2, 1e-12)
    for i in range(hitch):
        across = arm_x * sin(arms[i, 2]) - arm_y * cos(arms[i, 2])
        jacobian[layout.articulation + i] = (arms[i, 0] * arm_x + arms[i, 1] * arm_y) / squared
        jacobian[layout.stretch + i] = kf.points[i, 2] * across / squared
    at = kf.points[hitch, :]
    antenna_range = sqrt((at[4] - at[2]) ** 2 + (at[5] - at[3]) ** 2)
    sensor.range_error = sqrt(squared) / max(antenna_range, 1e-6) - 1
    return yaw + atan2(at[5] - at[3], at[4] - at[2]) - atan2(arm_y, arm_x)
