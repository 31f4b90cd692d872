"""A slot on the geostationary ring."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import casadi as ca
import numpy as np

from dcnlp.mechanics import relative, solar_system
from dcnlp.mechanics.elements import Expr, rotate
from dcnlp.mechanics.layout import MOTION, TIME
from dcnlp.model import validation as valid
from dcnlp.model.axes import require_known_date, sidereal_angle
from dcnlp.model.boundaries.base import POLE, Boundary, Role, motion_rows
from dcnlp.model.boundaries.rendezvous import Rendezvous
from dcnlp.model.boundaries.state import State
from dcnlp.model.conditions import Condition, condition
from dcnlp.model.errors import ProblemError
from dcnlp.numerics.kernels import Array

if TYPE_CHECKING:
    from dcnlp.model.nondimensional import NondimensionalProblem
    from dcnlp.model.problem import Problem
    from dcnlp.model.units import Units

SPIN_RATE = solar_system.SPIN_RATES["earth"]


@dataclass(frozen=True, repr=False)
class Geostationary(Boundary):
    """At rest over the Earth's equator. The problem needs an `epoch`, and a `State` as its start.

    The radius is that at which gravity, with the problem's `Zonal`, holds it there: 42164.17 km
    about a sphere, and 0.52 km more with J2.

    Args:
        longitude: The east longitude, in radians.
    """

    longitude: float
    moving: ClassVar[bool] = True
    body_fixed: ClassVar[bool] = True
    roles: ClassVar[tuple[Role, ...]] = ("target",)

    def __post_init__(self) -> None:
        self._set(longitude=valid.angle("longitude", self.longitude))

    def check(self, problem: Problem, role: Role) -> None:
        if solar_system.name_of(problem.body.mu) != "earth":
            raise ProblemError("Geostationary needs body=dcnlp.EARTH.")
        require_known_date(problem.require_epoch("Geostationary"), "Geostationary")
        if problem.start.free_phase:
            raise ProblemError(
                "Geostationary needs a State as its start: try orbit.at(anomaly, body)."
            )

    def describe(self, units: Units) -> str:
        degrees = math.degrees(math.remainder(self.longitude, math.tau))
        return f"geostationary at {abs(degrees):.6g} deg {'west' if degrees < 0 else 'east'}"

    def two_body(self, problem: Problem) -> Rendezvous:
        return Rendezvous(self._state(problem, _radius(problem.body.mu)))

    @property
    def size(self) -> float:
        return _radius(solar_system.MU["earth"])

    def normal(self, near: Array | None) -> Array:
        return POLE

    def conditions(
        self, scaled: NondimensionalProblem, planar: bool, time: float
    ) -> list[Condition]:
        rows, frame = motion_rows(planar), scaled.frame
        parameters = [self.sample(scaled), frame.axes @ POLE, SPIN_RATE * frame.time]
        return [condition("geostationary", _from_slot, parameters, [True] * len(rows), *rows)]

    def stays_met(self, scaled: NondimensionalProblem) -> bool:
        # J3 pulls across the equator.
        return scaled.field.conservative and not scaled.problem.harmonics[1]

    def sample(self, scaled: NondimensionalProblem) -> Array:
        """The slot at t = 0, where w^2 r^3 = mu (1 + 3/2 J2 (R/r)^2 - 15/8 J4 (R/r)^4)."""
        problem, (j2, _, j4) = scaled.problem, scaled.problem.harmonics
        radius = self.size
        for _ in range(4):
            ratio = problem.body.radius / radius
            radius = _radius(problem.body.mu * (1 + 3 / 2 * j2 * ratio**2 - 15 / 8 * j4 * ratio**4))
        return self._state(problem, radius).motion(scaled.frame)

    def motion_at(self, scaled: NondimensionalProblem, time: float) -> Array:
        pole, angle = scaled.frame.axes @ POLE, SPIN_RATE * scaled.frame.time * time
        return np.array(rotate(ca.DM(self.sample(scaled)), ca.DM(pole), angle)).ravel()

    def _state(self, problem: Problem, radius: float) -> State:
        """The slot at t = 0."""
        angle = sidereal_angle(problem.require_epoch("Geostationary")) + self.longitude
        x, y = radius * math.cos(angle), radius * math.sin(angle)
        return State((x, y, 0), (-SPIN_RATE * y, SPIN_RATE * x, 0))


def _radius(mu: float) -> float:
    return math.cbrt(mu / SPIN_RATE**2)


def _from_slot(state: Expr, parameters: Expr, *rows: int) -> Expr:
    """Some components of the motion, less those of the slot."""
    initial, pole, rate = ca.vertsplit(parameters, [0, 6, 9, 10])
    turned_back = rotate(state[MOTION], pole, -rate * state[TIME])
    return relative.cylindrical_difference(initial, turned_back)[list(rows)]
