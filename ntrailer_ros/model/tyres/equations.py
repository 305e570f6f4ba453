"""The derivation of the yaw-plane model, in time and size linear in the number of units.

The paper's constraints are dropped, and each axle pushes against its own slip. The controls still
impose the speed, and a differential or articulated drive's rate. The state gains momenta, per kg
of the whole vehicle: the chain's, along the tractor's y axis, and for each free joint that of all
behind it, about that joint. Unlike velocities, momenta do not jump when a control does, so the
equations hold no derivative of a control.

Each unit is described in its own frame, at its joint: its front hitch, or the tractor's reference
point. Twists are (forward, leftward, yaw), and momenta and wrenches are their duals.
"""

from dataclasses import dataclass, fields
from typing import Any

import sympy as sp

from ntrailer_ros.codegen.program import Steps
from ntrailer_ros.geometry.se2 import Twist, Vector, point_velocity, rotate
from ntrailer_ros.model.coordinates import ARTICULATION_RATE, YAW_RATE, Chain
from ntrailer_ros.model.kernel import Kernel
from ntrailer_ros.model.model import Model
from ntrailer_ros.model.tyres.loads import Tyres, gripping_axles
from ntrailer_ros.vehicle.types import Axle

# A slip angle is sideways over rolling speed. Below about this rolling speed, in m/s, the divisor
# stops falling and the tyre becomes a stiff damper, which is regular at rest and in reverse.
CREEP = 0.5
FRICTION = sp.Symbol("mu")
NOTATION = (
    "Momenta, inertias and forces are per kg of the whole vehicle. For a unit and all behind it, "
    "in its own frame and at its front hitch (the tractor's reference point), I is the inertia and "
    "B the momentum at rest; J and K are what its joint passes on of these. (U, W, R) is its "
    "twist, M the momentum and Z the tyres' wrench. For each axle that is not dependent, C is the "
    "cornering stiffness, delta the angle, V the rolling speed and F the side force; mu is the "
    "friction. c and s are cosines and sines, and beta is an articulation."
)


@dataclass(frozen=True)
class MomentumChain(Chain):
    """The paper's coordinates, and the momenta after them."""

    momenta: tuple[sp.Symbol, ...] = ()

    @property
    def state(self) -> tuple[sp.Symbol, ...]:
        return (*super().state, *self.momenta)


@dataclass(frozen=True)
class TyreKernel(Kernel):
    """The solved tyre model. Stiffness and friction stay symbols, to change with no derivation."""

    grip: tuple[sp.Symbol, ...]  # each axle's cornering stiffness, then the friction
    decay_rates: tuple[sp.Expr, ...]  # 1/s, for each unit; no slip dies away faster than these
    momentum_names: tuple[str, ...]


def derive_tyres(model: Model, tyres: Tyres) -> TyreKernel:
    """Velocities from the momenta, forces from the velocities, and rates from the forces."""
    derivation = _Derivation(model, tyres)
    derivation.accumulate_momenta()
    derivation.propagate_velocities()
    derivation.apply_tyre_forces()
    return derivation.kernel()


class _Derivation:
    """The articulated-body algorithm in the plane, on momenta in place of accelerations."""

    def __init__(self, model: Model, tyres: Tyres) -> None:
        self.model, self.tyres, self.chain = model, tyres, model.kernel.chain
        self.steps = Steps(model.kernel.steps)
        self.units = range(len(self.chain.links))
        self.mass = sum(inertia.mass for inertia in tyres.inertias)
        vehicle = model.vehicle
        # The yaw rate, less that of the unit ahead, of each unit whose joint is driven.
        self.driven = {0: YAW_RATE} if vehicle.is_differential else {}
        if vehicle.is_articulated:
            self.driven[1] = -ARTICULATION_RATE
        self.lateral = sp.Symbol("P")
        self.angular = {i: sp.Symbol(f"H_{i + 1}") for i in self.units if i not in self.driven}
        # The momentum of a unit and all behind it is inertia * its twist + bias.
        self.inertia: dict[int, Any] = {}
        self.bias: dict[int, Any] = {}
        self.twists: list[Twist] = []
        self.wrenches = [sp.zeros(3, 1) for _ in self.units]
        self.stiffness: list[sp.Symbol] = []
        self.decay_rates = [sp.S.Zero for _ in self.units]

    def accumulate_momenta(self) -> None:
        """From the rear: what each joint passes on to the unit ahead, whatever that one does."""
        inertia, bias = sp.zeros(3, 3), sp.zeros(3, 1)
        for i in reversed(self.units):
            own = self._own_inertia(i)
            if i + 1 in self.units:
                across = self._across_hitch(i + 1)
                turned = self._named(f"T_{i + 1}", inertia * across)
                inertia, bias = across.T * turned, across.T * bias
            whole = own + inertia
            symmetric = sp.Matrix(3, 3, lambda j, k, m=whole: m[min(j, k), max(j, k)])
            inertia = self.inertia[i] = self._named(f"I_{i + 1}", symmetric)
            bias = self.bias[i] = self._named(f"B_{i + 1}", bias)
            if i in self.driven:
                bias = bias + inertia[:, 2] * self.driven[i]
            else:  # it passes on no torque, and its own momentum is known
                coupling = self._named(f"G_{i + 1}", inertia[:2, 2] / inertia[2, 2])
                inertia = sp.diag(inertia[:2, :2] - coupling * inertia[2, :2], 0)
                linear = bias[:2, 0] + coupling * (self.angular[i] - bias[2])
                bias = sp.Matrix([*linear, self.angular[i]])
            inertia, bias = self._named(f"J_{i + 1}", inertia), self._named(f"K_{i + 1}", bias)
        speed = self.model.kernel.twists[0][0]
        self.start = sp.Matrix(
            [speed, (self.lateral - bias[1] - inertia[0, 1] * speed) / inertia[1, 1], 0]
        )

    def propagate_velocities(self) -> None:
        """From the front: each joint's velocity gives the yaw rate behind it."""
        for i in self.units:
            given = self._across_hitch(i) * sp.Matrix(self.twists[-1]) if i else self.start
            forward = self.steps.name(f"U_{i + 1}", given[0])
            leftward = self.steps.name(f"W_{i + 1}", given[1])
            if i in self.driven:
                yaw_rate = given[2] + self.driven[i]
            else:
                row = self.inertia[i][2, :]
                spin = self.angular[i] - self.bias[i][2] - row[0] * forward - row[1] * leftward
                yaw_rate = spin / row[2]
            self.twists.append((forward, leftward, self.steps.name(f"R_{i + 1}", yaw_rate)))

    def apply_tyre_forces(self) -> None:
        """Each axle's side force rises with its slip, up to the friction limit."""
        axles = gripping_axles(self.model.vehicle).items()
        for number, (name, (i, axle)) in enumerate(axles, 1):
            place = self._from_joint(i, axle.x, axle.y)
            cosine, sine = self.steps.cos_sin(f"delta_{number}", self._angle(i, axle))
            rolling, sliding = rotate(cosine, -sine, point_velocity(self.twists[i], place))
            rolling = self.steps.name(f"V_{number}", rolling)
            squared = self.steps.name(f"Q_{number}", sp.sqrt(rolling**4 + CREEP**4))
            divisor = self.steps.name(f"D_{number}", sp.sqrt(squared))
            slip = self.steps.name(f"slip_{number}", sliding / divisor)
            stiffness, load = sp.Symbol(f"C_{number}"), self.tyres.loads[name]
            used = self.steps.name(
                f"n_{number}", sp.tanh(stiffness * slip / (FRICTION * load), evaluate=False)
            )
            force = self.steps.name(f"F_{number}", -FRICTION * used * (load / self.mass))
            moment_arm = cosine * place[0] + sine * place[1]
            self.wrenches[i] += force * sp.Matrix([-sine, cosine, moment_arm])
            self.stiffness.append(stiffness)
            # A free unit would yield faster than one with hitches, so this is an upper bound.
            mass, yaw_inertia, centre = self.tyres.inertias[i]
            mobility = 1 / mass + ((axle.x - centre) ** 2 + axle.y**2) / yaw_inertia
            self.decay_rates[i] += stiffness * mobility / divisor

    def kernel(self) -> TyreKernel:
        """From the rear: the forces behind each joint change the momentum about it."""
        changes = {}
        wrench = sp.zeros(3, 1)
        for i in reversed(self.units):
            passed = self._across_hitch(i + 1).T * wrench if i + 1 in self.units else wrench
            wrench = self._named(f"Z_{i + 1}", self.wrenches[i] + passed)
            forward, leftward, yaw_rate = self.twists[i]
            momentum = self.inertia[i] * sp.Matrix(self.twists[i]) + self.bias[i]
            momentum = self._named(f"M_{i + 1}", momentum[:2, 0])
            changes[i] = wrench[2] - forward * momentum[1] + leftward * momentum[0]
        lateral = wrench[1] - yaw_rate * momentum[0]  # the drive's force is along x, so has no part
        heading = self.steps.cos_sin("psi_1", self.chain.links[0].yaw)
        rates = (
            *rotate(*heading, self.twists[0][:2]),
            *(twist[2] for twist in self.twists),
            *self.model.kernel.rates[self.model.angles],
            lateral,
            *(changes[i] for i in self.angular),
        )
        twists = tuple(
            (*point_velocity(twist, self._from_joint(i, 0.0, 0.0)), twist[2])
            for i, twist in enumerate(self.twists)
        )
        given = {field.name: getattr(self.chain, field.name) for field in fields(self.chain)}
        names = self.model.vehicle.unit_names
        return TyreKernel(
            chain=MomentumChain(**given, momenta=(self.lateral, *self.angular.values())),
            steps=tuple(self.steps.steps),
            rates=rates,
            twists=twists,
            poses=self.model.kernel.poses,
            pivots=(),
            grip=(*self.stiffness, FRICTION),
            decay_rates=tuple(self.decay_rates),
            momentum_names=(
                "lateral_momentum",
                *(f"{names[i]}.angular_momentum" for i in self.angular),
            ),
        )

    def _own_inertia(self, unit: int) -> Any:
        mass, yaw_inertia, centre = self.tyres.inertias[unit]
        x, y = self._from_joint(unit, centre, 0.0)
        to_centre = sp.Matrix([[1, 0, -y], [0, 1, x], [0, 0, 1]])
        return to_centre.T * sp.diag(mass, mass, yaw_inertia) * to_centre / self.mass

    def _across_hitch(self, unit: int) -> Any:
        """From the twist of the unit ahead to that which `unit` would have on a rigid hitch."""
        ahead, link = self.chain.links[unit - 1 : unit + 1]
        cosine, sine = self.steps.cos_sin(f"beta_{unit + 1}", ahead.yaw - link.yaw)
        x, y = self._from_joint(unit - 1, *map(float, ahead.rear_hitch))
        turn = sp.Matrix([[cosine, -sine, 0], [sine, cosine, 0], [0, 0, 1]])
        return turn * sp.Matrix([[1, 0, -y], [0, 1, x], [0, 0, 1]])

    def _from_joint(self, unit: int, x: float, y: float) -> Vector:
        joint = self.chain.links[unit].front_hitch
        return _number(x - float(joint[0])), _number(y - float(joint[1]))

    def _angle(self, unit: int, axle: Axle) -> sp.Expr:
        vehicle = self.model.vehicle
        sources = dict(
            zip(vehicle.independent_axles, self.chain.state[self.model.angles], strict=True)
        )
        if axle.steering == "independent":
            return sources[f"{vehicle.units[unit].name}.{axle.name}"]
        yaws = self.chain.state[self.model.yaws]
        for name, ahead, yaw in zip(vehicle.unit_names[1:], yaws, yaws[1:], strict=False):
            sources[name] = ahead - yaw
        return _number(axle.angle) + _number(axle.ratio) * sources.get(axle.follows, 0)

    def _named(self, name: str, matrix: Any) -> Any:
        def entry(row: int, column: int) -> sp.Expr:
            suffix = f"{row + 1}" if matrix.cols == 1 else f"{row + 1}{column + 1}"
            return self.steps.name(f"{name}_{suffix}", matrix[row, column])

        return sp.Matrix(*matrix.shape, entry)


def _number(value: float) -> sp.Expr:
    """An exact zero drops its terms."""
    return sp.Float(value, 17) if abs(value) > 1e-12 else sp.S.Zero
