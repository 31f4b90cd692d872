"""An osculating orbit about one of two primaries, as an end of a flight."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import casadi as ca
import numpy as np

from dcnlp.mechanics.cr3bp import Primary, hill_radius, primaries
from dcnlp.mechanics.elements import Expr
from dcnlp.mechanics.layout import DELTA_V, POSITION, VELOCITY
from dcnlp.model import validation as valid
from dcnlp.model.bodies import ThreeBody
from dcnlp.model.boundaries.base import POLE, Boundary, Role
from dcnlp.model.boundaries.elements import FREE, Element
from dcnlp.model.boundaries.orbit import Orbit
from dcnlp.model.conditions import Condition, Formula, condition
from dcnlp.model.errors import ProblemError
from dcnlp.model.frame import Frame, cross
from dcnlp.numerics.kernels import Array

if TYPE_CHECKING:
    from dcnlp.model.nondimensional import NondimensionalProblem
    from dcnlp.model.problem import Problem
    from dcnlp.model.units import Units

# An orbit whose periapsis is farther from its primary than this was given in other units.
MAX_PERIAPSIS = 10.0


@dataclass(frozen=True, repr=False)
class Around(Boundary):
    """Anywhere on an osculating orbit about one of two primaries.

    Args:
        primary: 1 for the larger, or 2 for the smaller.
        orbit: Its size is in the frame's units. Its elements are those of the inertial velocity
            about that primary, with angles from the rotating axes at that instant. Any may be
            `FREE`. With a fixed periapsis and a free apoapsis, it is met at that periapsis: far
            from the primary, such an osculating orbit would not tell how near the flight comes.
    """

    primary: int
    orbit: Orbit
    bodies: ClassVar[tuple[type, ...]] = (ThreeBody,)

    def __post_init__(self) -> None:
        whole = isinstance(self.primary, int | np.integer) and not isinstance(self.primary, bool)
        if not whole or self.primary not in (1, 2):
            raise ProblemError(
                f"primary must be 1, the larger, or 2, the smaller, not {self.primary!r}."
            )
        valid.one_of("orbit", self.orbit, Orbit)
        self._set(primary=int(self.primary))

    @property
    def free_phase(self) -> bool:
        return not self.orbit.rp

    @property
    def size(self) -> float:
        return 1.0

    def _centre(self, problem: Problem) -> tuple[Primary, float]:
        """Its primary, and that one's radius."""
        assert isinstance(body := problem.body, ThreeBody)
        return primaries(body.mass_ratio)[self.primary - 1], body.radii[self.primary - 1]

    def check(self, problem: Problem, role: Role) -> None:
        lowest, highest = self.orbit.radii
        _, radius = self._centre(problem)
        if lowest > MAX_PERIAPSIS:
            raise ProblemError(
                f"{role}={self} is not in units of the primaries' distance. "
                "If these are km, divide them by the body's length."
            )
        if highest < radius or 0 < lowest < radius / 2:
            raise ProblemError(
                f"{role}={self} reaches {lowest:g} from its primary, whose radius is {radius:g}. "
                "Distances are from the centre: if this is an altitude, add the radius."
            )

    def describe(self, units: Units) -> str:
        which = "larger" if self.primary == 1 else "smaller"
        place = "" if self.free_phase else ", at periapsis"
        return f"{self.orbit.describe(units)}, about the {which} primary{place}"

    def is_planar(self, scaled: NondimensionalProblem) -> bool:
        return self.orbit.inc is FREE or self.orbit.equatorial

    def conditions(
        self, scaled: NondimensionalProblem, planar: bool, time: float
    ) -> list[Condition]:
        primary, _ = self._centre(scaled.problem)
        orbit, found = self.orbit, []
        if orbit.rp:
            found.append(condition("periapsis", _at_periapsis, [[orbit.rp]], [True, True, False]))
            orbit = orbit.with_elements(rp=FREE)
        if own := orbit.residuals(Frame(1.0, 1.0, np.eye(3)), planar):
            found.append(own)
        return [
            condition(
                each.name, _about_primary, [primary, each.parameters], each.equality, each.formula
            )
            for each in found
        ]

    def sample(self, scaled: NondimensionalProblem) -> Array:
        uniforms = np.array([[0, 0, 0, 0, 0.5, 0]])
        return np.array(self._motions(scaled, uniforms, planar=False)[0])

    def draw(self, scaled: NondimensionalProblem, uniforms: Array) -> Array:
        return self._motions(scaled, uniforms, planar=scaled.planar)

    def _motions(self, scaled: NondimensionalProblem, uniforms: Array, *, planar: bool) -> Array:
        """The columns of `uniforms` choose the anomaly, raan, argp, inc, size and shape."""
        orbit = self.orbit
        primary, radius = self._centre(scaled.problem)
        turns = math.tau * uniforms[:, :3].T
        raan, argp = _given(orbit.raan, turns[1]), _given(orbit.argp, turns[2])
        tilts = np.arccos(1 - 2 * uniforms[:, 3])
        inc = _given(orbit.inc, math.pi * np.rint(uniforms[:, 3]) if planar else tilts)
        periapsis, e = self._shapes(primary, radius, uniforms[:, 4], uniforms[:, 5])
        p = periapsis * (1 + e)
        # The anomaly keeps well within the asymptotes of a hyperbola.
        reach = np.where(e < 1, math.pi, 0.8 * np.arccos(-1 / np.maximum(e, 1)))
        reach *= self.free_phase
        anomaly = ((turns[0] + math.pi) % math.tau - math.pi) * reach / math.pi
        node = np.column_stack([np.cos(raan), np.sin(raan), 0 * raan])
        beyond = np.cos(inc)[:, None] * cross(POLE, node) + np.outer(np.sin(inc), POLE)
        if planar:
            beyond[:, 2] = 0
        cos, sin = np.cos(argp + anomaly)[:, None], np.sin(argp + anomaly)[:, None]
        radial, transverse = cos * node + sin * beyond, cos * beyond - sin * node
        shape, speed = (1 + e * np.cos(anomaly))[:, None], np.sqrt(primary.mass / p)[:, None]
        velocity = speed * ((e * np.sin(anomaly))[:, None] * radial + shape * transverse)
        return primary.to_rotating(np.hstack([p[:, None] / shape * radial, velocity]))

    def _shapes(
        self, primary: Primary, radius: float, sizes: Array, shapes: Array
    ) -> tuple[Array, Array]:
        """Periapsis radii and eccentricities. What is free lies between surface and Hill radius."""
        a, e = self.orbit.a, self.orbit.e
        widest = hill_radius(primary.mass)
        least = 1.05 * radius or 0.02 * widest
        if self.orbit.rp:
            return np.full(len(sizes), self.orbit.rp), 0.9 * shapes
        if apoapsis := self.orbit.ra:
            periapsis = least * (apoapsis / least) ** (1 - shapes)
            return periapsis, abs(apoapsis - periapsis) / (apoapsis + periapsis)
        if a is FREE:
            return least * (widest / 2 / least) ** sizes, _given(e, 0.9 * shapes)
        if e is FREE:
            periapsis = least * (max(a if a > 0 else widest, least) / least) ** (1 - shapes)
            return periapsis, abs(1 - periapsis / a)
        return np.full(len(sizes), a * (1 - e)), np.full(len(sizes), e)

    def outline(self, problem: Problem, motion: Array) -> Array | None:
        """The osculating ellipse through a motion, as it lies at that instant."""
        primary, _ = self._centre(problem)
        own = primary.to_inertial(motion)
        r, v = own[POSITION], own[VELOCITY] / math.sqrt(primary.mass)
        momentum, radial = cross(r, v), r / math.hypot(*r)
        apse = cross(v, momentum) - radial
        if not apse @ apse < 1:
            return None
        angles = np.linspace(0, math.tau, 361)[:, None]
        transverse = cross(momentum, radial) / math.hypot(*momentum)
        directions = np.cos(angles) * radial + np.sin(angles) * transverse
        radii = momentum @ momentum / (1 + directions @ apse)
        return np.array(directions * radii[:, None] + [primary.x, 0, 0])


def _given(element: Element, drawn: Array) -> Array:
    return drawn if element is FREE else np.full(len(drawn), element)


def _at_periapsis(state: Expr, periapsis: Expr) -> Expr:
    """The radius is that one, it is stationary, and the speed is at least circular, with mu = 1."""
    r, v = state[POSITION], state[VELOCITY]
    radius = ca.norm_2(r)
    return ca.vertcat(
        radius / periapsis - 1, ca.dot(r, v) / ca.sqrt(periapsis), 1 - radius * ca.sumsqr(v)
    )


def _about_primary(state: Expr, parameters: Expr, formula: Formula) -> Expr:
    """An orbit's residuals, at the inertial state about a primary in units that make its mu 1."""
    mass, x, own = ca.vertsplit(parameters, [0, 1, 2, parameters.numel()])
    r = state[POSITION] - ca.vertcat(x, 0, 0)
    v = (state[VELOCITY] + ca.vertcat(-r[1], r[0], 0)) / ca.sqrt(mass)
    return formula(ca.vertcat(r, v, state[DELTA_V:]), own)
