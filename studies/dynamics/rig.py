"""The rig's dimensions and masses, and its MuJoCo model. SI units; x is from the drive axle."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

GRAVITY = 9.81
TIME_STEP = 0.002
WHEEL_RADIUS = 0.5
WHEEL_MASS = 250.0  # with its share of the axle
TYRE_DEFLECTION = 0.025  # under the static load
SPRING_DEFLECTION = 0.08
_DAMPER = 0.06  # s; damping over stiffness, about 0.33 of critical
_ANTI_ROLL = 1.0  # the bar's stiffness over a spring's


class Axle(NamedTuple):
    name: str
    x: float  # on the trailer, from the kingpin
    track: float
    load: float  # N on each wheel, at rest
    cornering: float  # side force per radian of slip, over the load


@dataclass(frozen=True)
class Rig:
    """A laden European semi, with the dimensions of the `semi` preset and typical masses."""

    trailer_axles: tuple[float, ...] = (7.7,)  # behind the kingpin
    wheelbase: float = 3.8
    kingpin: float = 0.5
    kingpin_height: float = 1.15
    tractor_mass: float = 6_500.0
    tractor_centre: tuple[float, float] = (2.7, 1.1)  # x and height
    trailer_mass: float = 28_000.0
    trailer_centre: tuple[float, float] = (5.2, 1.9)  # behind the kingpin, and height
    steer_cornering: float = 5.7
    cornering: float = 7.0

    @property
    def axles(self) -> list[Axle]:
        """The steer axle, the drive axle, then the trailer's, which share their load."""
        count = len(self.trailer_axles)
        on_trailer = self.trailer_mass * self.trailer_centre[0] * count / sum(self.trailer_axles)
        on_kingpin = self.trailer_mass - on_trailer
        moment = self.tractor_mass * self.tractor_centre[0] + on_kingpin * self.kingpin
        on_steer = moment / self.wheelbase
        on_drive = self.tractor_mass + on_kingpin - on_steer

        def load(mass: float) -> float:
            return (mass / 2 + WHEEL_MASS) * GRAVITY

        return [
            Axle("steer", self.wheelbase, 2.05, load(on_steer), self.steer_cornering),
            Axle("drive", 0.0, 1.85, load(on_drive), self.cornering),
            *(
                Axle(f"trailer{i}", -x, 2.04, load(on_trailer / count), self.cornering)
                for i, x in enumerate(self.trailer_axles)
            ),
        ]


ONE_AXLE = Rig()
TRIDEM = Rig(trailer_axles=(6.39, 7.7, 9.01))


def model_xml(rigs: Sequence[Rig]) -> str:
    """One world with every rig in it. Nothing collides: the tyres' forces hold each rig up."""
    bars = "".join(
        f"""<fixed stiffness="{_ANTI_ROLL * _spring(axle)}">
              <joint joint="{n}.{axle.name}.left.travel" coef="1"/>
              <joint joint="{n}.{axle.name}.right.travel" coef="-1"/></fixed>"""
        for n, rig in enumerate(rigs)
        for axle in rig.axles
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
    """The trailer has six degrees of freedom too: the fifth wheel yields in every direction."""
    steer, drive, *trailer = rig.axles
    (x, height), (behind, trailer_height) = rig.tractor_centre, rig.trailer_centre
    on_kingpin = rig.trailer_mass * GRAVITY - sum(2 * _spring_load(axle) for axle in trailer)
    yields = 'type="slide" stiffness="1e7" damping="1e5"'
    return f"""<body name="{n}.tractor"><freejoint name="{n}.tractor"/>
      <inertial pos="{x} 0 {height}" mass="{rig.tractor_mass}"
        diaginertia="{_inertia(rig.tractor_mass, 0.8, 1.7, 1.7)}"/>
      {_axle_xml(n, steer, 0.0)}{_axle_xml(n, drive, 0.0)}
      <body name="{n}.trailer" pos="{rig.kingpin} 0 {rig.kingpin_height}">
        <joint axis="1 0 0" {yields}/><joint axis="0 1 0" {yields}/>
        <joint axis="0 0 1" {yields} springref="{on_kingpin / 1e7}"/>
        <joint axis="0 1 0" damping="1e3"/>
        <joint axis="1 0 0" stiffness="5e6" damping="5e4"/>
        <joint name="{n}.hitch" axis="0 0 1"/>
        <inertial pos="{-behind} 0 {trailer_height - rig.kingpin_height}" mass="{rig.trailer_mass}"
          diaginertia="{_inertia(rig.trailer_mass, 1.0, 3.6, 3.6)}"/>
        {"".join(_axle_xml(n, axle, rig.kingpin_height) for axle in trailer)}
      </body></body>"""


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
          <inertial pos="0 0 0" mass="{WHEEL_MASS}" diaginertia="15 25 15"/></body>"""
    return xml


def _spring_load(axle: Axle) -> float:
    return axle.load - WHEEL_MASS * GRAVITY


def _spring(axle: Axle) -> float:
    return _spring_load(axle) / SPRING_DEFLECTION


def _inertia(mass: float, *radii_of_gyration: float) -> str:
    return " ".join(str(mass * radius**2) for radius in radii_of_gyration)
