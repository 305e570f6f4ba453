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


def range_end(kf: FilterState, sensor: Sensor, tolerance: float) -> int:
    """1 or -1 if an angle sensor reads the top or the bottom of its stated range, or else 0.

    A reading may fall short by its noise, and by `tolerance` more if the backup is at that end.
    """
    if sensor.kind != ANGLE:
        return 0
    backup = kf.backup[sensor.position :]
    predicted = backup[kf.model.layout.articulation] - backup[kf.model.layout.offset]
    reading = remainder(sensor.value, tau)
    nearest = min(max(predicted, reading - tolerance), reading + tolerance)
    margin = kf.config.noise_clip * sqrt(sensor.noise_variance)
    if max(reading, nearest) > kf.ranges[sensor.position, 1] - margin:
        return 1
    return 0 if min(reading, nearest) > kf.ranges[sensor.position, 0] + margin else -1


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
    arm_x = sensor.value  # from each hitch in turn to the sample
    arm_y = sensor.y
    yaw = 0.0
    for i in range(hitch + 1):
        ahead = _between_hitches(kf, x, i, 0)
        left = _between_hitches(kf, x, i, 1)
        arm_x -= ahead * cos(yaw) - left * sin(yaw)
        arm_y -= ahead * sin(yaw) + left * cos(yaw)
        yaw -= x[layout.articulation + i]
    antenna_x = kf.points[hitch, 4] - kf.points[hitch, 2]  # from its hitch, in its unit's frame
    antenna_y = kf.points[hitch, 5] - kf.points[hitch, 3]
    squared = max(antenna_x**2 + antenna_y**2, 1e-12)
    sensor.range_error = sqrt((arm_x**2 + arm_y**2) / squared) - 1
    # H is taken at the open-loop angles. With the sample's noise in it, the lengths would run away.
    bend = 0.0  # the yaw of each unit ahead, in that frame
    jacobian_of_angle = 1.0
    for back in range(hitch):
        i = hitch - 1 - back
        bend += kf.open_loop[i + 1]
        along = (antenna_x * cos(bend) + antenna_y * sin(bend)) / squared
        across = (antenna_y * cos(bend) - antenna_x * sin(bend)) / squared
        jacobian_of_angle += along * _between_hitches(kf, x, i + 1, 0)
        jacobian_of_angle += across * _between_hitches(kf, x, i + 1, 1)
        jacobian[layout.articulation + i] = jacobian_of_angle
        jacobian[layout.stretch + i] = -kf.points[i, 2] * across
    return yaw + atan2(antenna_y, antenna_x) - atan2(arm_y, arm_x)


def _between_hitches(kf: FilterState, x: Array, unit: int, axis: int) -> float:
    """The x or y of a unit's rear hitch from its front one, or from the tractor's origin."""
    distance: float = kf.points[unit, axis]
    if unit > 0:
        stretch = x[kf.model.layout.stretch + unit - 1] if axis == 0 else 0.0
        distance -= kf.points[unit - 1, 2 + axis] * (1 + stretch)
    return distance
