"""The rig's dimensions and masses, and its MuJoCo model. SI units."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import NamedTuple

GRAVITY = 9.81
TIME_STEP = 0.002
WHEEL_RADIUS = 0.5
WHEEL_MASS = 250.0  # with its share of the axle
TYRE_DEFLECTION = 0.025  # under the static load
SPRING_DEFLECTION = 0.08
_DAMPER = 0.06  # s; damping over stiffness, about 0.33 of critical
_ANTI_ROLL = 1.0  # the bar's stiffness over a spring's
WHEEL_INERTIA = 15.0  # kg m^2, about an axis across the spindle
WHEELBASE = 3.8
FIFTH_WHEEL, PINTLE = 1.15, 0.8  # heights


class Body(NamedTuple):
    """A unit without its wheels. x is from its front hitch; the tractor's from its drive axle."""

    name: str
    mass: float
    centre: tuple[float, float]  # x and height
    radii: tuple[float, float, float]  # of gyration
    axles: tuple[float, ...]  # which share their load
    hitch_height: float = 0.0
    rear_hitch: float = 0.0


class Axle(NamedTuple):
    name: str
    x: float
    track: float
    load: float  # N on each wheel, at rest
    cornering: float  # side force per radian of slip, over the load


@dataclass(frozen=True)
class Rig:
    """A laden truck with typical masses. Its first axle steers, and its second drives."""

    bodies: tuple[Body, ...]

    @property
    def on_hitches(self) -> list[float]:
        """The kg that rest on each body's rear hitch."""
        masses = [0.0]
        for body in self.bodies[:0:-1]:
            moment = body.mass * body.centre[0] + masses[0] * body.rear_hitch
            masses.insert(0, body.mass + masses[0] - moment / fmean(body.axles))
        return masses

    @property
    def axles(self) -> list[list[Axle]]:
        """By body."""

        def load(mass: float) -> float:
            return (mass / 2 + WHEEL_MASS) * GRAVITY

        tractor, carried = self.bodies[0], self.on_hitches
        on_steer = (tractor.mass * tractor.centre[0] + carried[0] * tractor.rear_hitch) / WHEELBASE
        found = [
            [
                Axle("steer", WHEELBASE, 2.05, load(on_steer), 5.7),
                Axle("drive", 0.0, 1.85, load(tractor.mass + carried[0] - on_steer), 7.0),
            ]
        ]
        for body, ahead, behind in zip(self.bodies[1:], carried, carried[1:], strict=False):
            share = load((body.mass + behind - ahead) / len(body.axles))
            found.append(
                [Axle(f"{body.name}{i}", x, 2.04, share, 7.0) for i, x in enumerate(body.axles)]
            )
        return found


_TRACTOR = Body("tractor", 6_500, (2.7, 1.1), (0.8, 1.7, 1.7), (WHEELBASE, 0.0), rear_hitch=0.5)
_TRAILER = Body("trailer", 28_000, (-5.2, 1.9), (1.0, 3.6, 3.6), (-7.7,), FIFTH_WHEEL)
_DOLLY = Body("dolly", 1_000, (-2.8, 0.8), (0.6, 0.9, 0.9), (-3.0,), PINTLE, -2.5)


def _double(load_height: float) -> Rig:
    lead = _TRAILER._replace(name="lead", centre=(_TRAILER.centre[0], load_height), rear_hitch=-8.2)
    return Rig((_TRACTOR, lead, _DOLLY, lead._replace(name="rear")))


# With the dimensions of the presets `semi` and `double`.
ONE_AXLE = Rig((_TRACTOR, _TRAILER))
TRIDEM = Rig((_TRACTOR, _TRAILER._replace(axles=(-6.39, -7.7, -9.01))))
DOUBLE, LOW_DOUBLE = _double(_TRAILER.centre[1]), _double(0.8)


def model_xml(rigs: Sequence[Rig]) -> str:
    """One world with every rig in it. Nothing collides: the tyres' forces hold each rig up."""
    bars = "".join(
        f"""<fixed stiffness="{_ANTI_ROLL * _spring(axle)}">
              <joint joint="{n}.{axle.name}.left.travel" coef="1"/>
              <joint joint="{n}.{axle.name}.right.travel" coef="-1"/></fixed>"""
        for n, rig in enumerate(rigs)
        for axles in rig.axles
        for axle in axles
    )
    servos = "".join(
        f'<position joint="{n}.steer.{side}.steer" kp="4e5" kv="4e3"/>'
        for n in range(len(rigs))
        for side in ("left", "right")
    )
    return f"""<mujoco>
      <compiler angle="radian"/>
      <option timestep="{TIME_STEP}" gravity="0 0 {-GRAVITY}" integrator="implicitfast">
        <flag constraint="disable"/></option>
      <worldbody>{"".join(_rig_xml(n, rig) for n, rig in enumerate(rigs))}</worldbody>
      <tendon>{bars}</tendon><actuator>{servos}</actuator></mujoco>"""


def _rig_xml(n: int, rig: Rig) -> str:
    """Towed bodies have six degrees of freedom too: a hitch yields in every direction.

    A fifth wheel resists roll, and a pintle does not.
    """
    xml, yields = "", 'type="slide" stiffness="1e7" damping="1e5"'
    for index, (body, axles) in enumerate(zip(rig.bodies, rig.axles, strict=True)):
        if index:
            ahead, resting = rig.bodies[index - 1], rig.on_hitches[index - 1] * GRAVITY
            roll = 5e6 if body.hitch_height == FIFTH_WHEEL else 0.0
            xml += f"""<body name="{n}.{body.name}"
                pos="{ahead.rear_hitch} 0 {body.hitch_height - ahead.hitch_height}">
              <joint axis="1 0 0" {yields}/><joint axis="0 1 0" {yields}/>
              <joint axis="0 0 1" {yields} springref="{resting / 1e7}"/>
              <joint axis="0 1 0" damping="1e3"/>
              <joint axis="1 0 0" stiffness="{roll}" damping="{roll / 100}"/>
              <joint axis="0 0 1"/>"""
        else:
            xml += f'<body name="{n}.{body.name}"><freejoint name="{n}.{body.name}"/>'
        inertia = " ".join(str(body.mass * radius**2) for radius in body.radii)
        xml += f"""<inertial pos="{body.centre[0]} 0 {body.centre[1] - body.hitch_height}"
          mass="{body.mass}" diaginertia="{inertia}"/>"""
        xml += "".join(_axle_xml(n, axle, body.hitch_height) for axle in axles)
    return xml + "</body>" * len(rig.bodies)


def _axle_xml(n: int, axle: Axle, frame_height: float) -> str:
    xml = ""
    for side, y in (("left", axle.track / 2), ("right", -axle.track / 2)):
        name = f"{n}.{axle.name}.{side}"
        height = WHEEL_RADIUS - TYRE_DEFLECTION - frame_height
        pivot = f'<joint name="{name}.steer" axis="0 0 1"/>' if axle.name == "steer" else ""
        xml += f"""<body name="{name}" pos="{axle.x} {y} {height}">
          <joint name="{name}.travel" type="slide" axis="0 0 1" stiffness="{_spring(axle)}"
            damping="{_DAMPER * _spring(axle)}" springref="{-SPRING_DEFLECTION}"/>
          {pivot}<joint name="{name}.spin" axis="0 1 0"/>
          <inertial pos="0 0 0" mass="{WHEEL_MASS}"
            diaginertia="{WHEEL_INERTIA} 25 {WHEEL_INERTIA}"/></body>"""
    return xml


def _spring(axle: Axle) -> float:
    return (axle.load - WHEEL_MASS * GRAVITY) / SPRING_DEFLECTION
