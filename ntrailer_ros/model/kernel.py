"""Step 3 of the derivation: the kernel J of A, by substitution, row by row.

A is lower triangular in the yaw rates, so each row gives one of them from those ahead. Everything
left of a row's pivot adds up to the sideways part of the velocity of that unit's front hitch.
Naming that velocity, instead of pasting the earlier rows in, is the same substitution in linear
size: pasting doubles the expression with each unit.

An articulated drive gives the difference of the first two yaw rates. Its second unit's row then
yields both, as a steered wheel's row yields a tractor's.
"""

from dataclasses import dataclass

import sympy as sp

from ntrailer_ros.codegen.program import Program, Step, Steps
from ntrailer_ros.geometry.se2 import Twist, Vector, point_velocity, rotate
from ntrailer_ros.model.constraints import row_pivot, yaw_coefficient
from ntrailer_ros.model.coordinates import ARTICULATION_RATE, SPEED, YAW_RATE, Chain, SymbolicUnit


@dataclass(frozen=True)
class Pivot:
    """A pivot that the state can make vanish, scaled to lie between -1 and 1."""

    unit: int  # whose last wheel has the row
    value: sp.Expr


@dataclass(frozen=True)
class Kernel:
    """The solved model. All expressions are in the chain's state and control, and in `steps`."""

    chain: Chain
    steps: tuple[Step, ...]
    rates: tuple[sp.Expr, ...]  # J(x) u
    twists: tuple[Twist, ...]  # of each unit's reference point, in the unit's frame
    poses: tuple[tuple[sp.Expr, sp.Expr, sp.Expr], ...]
    pivots: tuple[Pivot, ...]

    def program(self, outputs: tuple[sp.Expr, ...]) -> Program:
        return Program.of(self.steps, outputs)


def solve_kernel(chain: Chain) -> Kernel:
    """Solve A(x) dx/dt = 0 from the first row to the last."""
    solver = _Solver(chain)
    twists = [solver.tractor()]
    for number in range(2, len(chain.links) + 1):
        twists.append(solver.towed(number, twists[-1]))
    heading = solver.steps.cos_sin("psi_1", chain.links[0].yaw)
    rates = (*rotate(*heading, twists[0][:2]), *(t[2] for t in twists), *chain.steering_rates)
    poses = _poses(chain, solver.steps)
    return Kernel(
        chain, tuple(solver.steps.steps), rates, tuple(twists), poses, tuple(solver.pivots)
    )


def ackermann_tangent(kernel: Kernel, unit: int, point: Vector) -> sp.Expr:
    """tan(angle) of a wheel at `point` on a unit, in the kernel's intermediates."""
    forward, sideways = point_velocity(kernel.twists[unit], point)
    return sideways / forward


class _Solver:
    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        self.steps = Steps()
        self.pivots: list[Pivot] = []

    def tractor(self) -> Twist:
        """Row 1 says that the reference point moves along its wheel; row 2 gives the yaw rate."""
        link = self.chain.links[0]
        along = self.steps.cos_sin("theta_1_1", link.wheels[0].angle)
        velocity = self._named("u_1", "w_1", (SPEED * along[0], SPEED * along[1]))
        if self.chain.is_differential:
            return (*velocity, YAW_RATE)
        if self.chain.is_articulated:
            return (*velocity, self._solve_articulated_row(velocity))
        return (*velocity, self._solve_row(1, link, velocity))

    def towed(self, number: int, ahead_twist: Twist) -> Twist:
        ahead, link = self.chain.links[number - 2 : number]
        articulation = self.steps.cos_sin(f"beta_{number}", ahead.yaw - link.yaw)
        pull = point_velocity(ahead_twist, ahead.rear_hitch)
        pull = self._named(f"hu_{number - 1}", f"hw_{number - 1}", pull)
        hitch = self._named(f"p_{number}", f"q_{number}", rotate(*articulation, pull))
        if self.chain.is_articulated and number == 2:
            yaw_rate = self.steps.name("r_2", ahead_twist[2] - ARTICULATION_RATE)
        else:
            yaw_rate = self._solve_row(number, link, hitch)
        to_reference = (-link.front_hitch[0], -link.front_hitch[1])
        velocity = point_velocity((*hitch, yaw_rate), to_reference)
        if link.wheels[0].angle == 0:
            velocity = (velocity[0], sp.S.Zero)  # the row just solved says so
        return (*self._named(f"u_{number}", f"w_{number}", velocity), yaw_rate)

    def _solve_row(self, number: int, link: SymbolicUnit, pull: Vector) -> sp.Expr:
        """The yaw rate at which the last wheel does not slip, given the front hitch's velocity."""
        wheel = link.wheels[-1]
        cosine, sine = self.steps.cos_sin(f"theta_{number}_{len(link.wheels)}", wheel.angle)
        pivot = self.steps.name(f"S_{number}", row_pivot(link, wheel))
        if not wheel.angle.is_number:
            arm = tuple(w - h for w, h in zip(wheel.position, link.front_hitch, strict=True))
            self.pivots.append(Pivot(number - 1, pivot / _length(arm)))
        sideways = rotate(cosine, -sine, pull)[1]
        return self.steps.name(f"r_{number}", -sideways / pivot)

    def _solve_articulated_row(self, velocity: Vector) -> sp.Expr:
        """The first yaw rate r, from sideways + I r + S (r - articulation rate) = 0."""
        front, rear = self.chain.links[:2]
        wheel = rear.wheels[0]
        self.steps.cos_sin("theta_2_1", wheel.angle)
        self.steps.cos_sin("beta_2", front.yaw - rear.yaw)
        heading = rear.yaw + wheel.angle - front.yaw
        cosine, sine = self.steps.cos_sin("alpha_2", heading)
        own = self.steps.name("S_2", row_pivot(rear, wheel))
        pivot = self.steps.name("S_1", yaw_coefficient(heading, front.rear_hitch) + own)
        reach = _length(front.rear_hitch) + _length(rear.front_hitch)
        self.pivots.append(Pivot(1, pivot / reach))
        sideways = rotate(cosine, -sine, velocity)[1]
        return self.steps.name("r_1", (own * ARTICULATION_RATE - sideways) / pivot)

    def _named(self, first: str, second: str, vector: Vector) -> Vector:
        return self.steps.name(first, vector[0]), self.steps.name(second, vector[1])


def _length(vector: tuple[sp.Expr, ...]) -> sp.Expr:
    squared = vector[0] ** 2 + vector[1] ** 2
    # An exact root would have sympy factorise a large fraction.
    return sp.sqrt(squared.evalf(17) if squared.is_number else squared)


def _poses(chain: Chain, steps: Steps) -> tuple[tuple[sp.Expr, sp.Expr, sp.Expr], ...]:
    """The holonomic constraints: each unit hangs on the hitch of the one ahead."""
    x, y = chain.state[:2]
    poses = []
    for number, link in enumerate(chain.links, 1):
        heading = steps.cos_sin(f"psi_{number}", link.yaw)
        front, rear = rotate(*heading, link.front_hitch), rotate(*heading, link.rear_hitch)
        x, y = steps.name(f"x_{number}", x - front[0]), steps.name(f"y_{number}", y - front[1])
        poses.append((x, y, link.yaw))
        x, y = x + rear[0], y + rear[1]
    return tuple(poses)
