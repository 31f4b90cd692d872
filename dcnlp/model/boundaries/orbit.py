"""Anywhere on a conic, of which any element may be free."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import casadi as ca
import numpy as np

from dcnlp.mechanics.elements import Expr, eccentricity_vector, energy
from dcnlp.mechanics.layout import POSITION, VELOCITY
from dcnlp.model import validation as valid
from dcnlp.model.bodies import CANONICAL, Body
from dcnlp.model.boundaries.base import POLE
from dcnlp.model.boundaries.elements import FREE, NEGLIGIBLE_ELEMENT, ElementSet, or_default
from dcnlp.model.boundaries.state import State, propagate_state
from dcnlp.model.conditions import Condition, condition
from dcnlp.model.errors import ProblemError
from dcnlp.model.frame import Frame
from dcnlp.numerics.kernels import Array

if TYPE_CHECKING:
    from dcnlp.model.nondimensional import NondimensionalProblem

# An inclination is slight if its sine is below this times the eccentricity.
SLIGHT_TILT = 1e-2
# A start of free eccentricity has at least this share of the angular momentum of its circle.
MIN_MOMENTUM = 1e-2
# The length of a vector of free direction is rounded off within this share of the length wanted.
ROUNDED_SHARE = 0.1


@dataclass(frozen=True, repr=False)
class Orbit(ElementSet):
    """Anywhere on this conic. Under perturbations the elements are osculating.

    Any element may be `FREE`. One that is left out is 0, not free. Angles are in radians.

    Args:
        a: The semi-major axis, which is negative for a hyperbola.
        e: The eccentricity.
        inc: The inclination, from 0 to pi.
        raan: The right ascension of the ascending node.
        argp: The argument of periapsis.
    """

    def at(
        self,
        true_anomaly: float | None = None,
        body: Body = CANONICAL,
        *,
        mean_anomaly: float | None = None,
    ) -> State:
        """The `State` at one point of the orbit.

        Args:
            true_anomaly: In radians.
            body: The central body, whose mu gives the speed.
            mean_anomaly: In place of the true anomaly. On a hyperbola it is e sinh H - H.

        Raises:
            ProblemError: If an element is `FREE`, or the anomaly is beyond an asymptote.
        """
        valid.one_of("body", body, Body)
        if (true_anomaly is None) == (mean_anomaly is None):
            raise ProblemError("Give either true_anomaly or mean_anomaly.")
        if self.a is FREE or self.e is FREE or self.has_free_elements:
            raise ProblemError(
                f"{self} has no single state, since {self.free_elements[0]} is FREE."
            )
        if mean_anomaly is not None:
            # A hyperbola's mean anomaly, e sinh H - H, is no angle and has no bounds.
            check = valid.angle if self.a > 0 else valid.number
            time = check("mean_anomaly", mean_anomaly) * math.sqrt(abs(self.a) ** 3 / body.mu)
            return propagate_state(self.at(0, body), time, body.mu)
        anomaly = valid.angle("true_anomaly", true_anomaly)
        e, cos, sin = self.e, math.cos(anomaly), math.sin(anomaly)
        if 1 + e * cos <= 0:
            raise ProblemError(f"true_anomaly={true_anomaly} is beyond the asymptote of {self}.")
        p, (first, second) = self.a * (1 - e) * (1 + e), self.apse_axes()
        return State(
            p / (1 + e * cos) * (cos * first + sin * second),
            math.sqrt(body.mu / p) * ((e + cos) * second - sin * first),
        )

    @property
    def conic(self) -> Orbit:
        return self

    @property
    def is_fixed_conic(self) -> bool:
        return not self.has_free_elements

    def sample(self, scaled: NondimensionalProblem) -> Array:
        return self.conic_sample(scaled)

    def conditions(
        self, scaled: NondimensionalProblem, planar: bool, time: float
    ) -> list[Condition]:
        found = self.binding_elements(scaled).residuals(scaled.frame, planar)
        if found is None:
            return []
        if self is scaled.problem.start and self.e is FREE and self.a is not FREE:
            # A free eccentricity may be best at 1, on a straight line, which has no plane.
            least = MIN_MOMENTUM * math.sqrt(abs(self.a) / scaled.frame.length)
            return [found, condition("momentum", _momentum_shortfall, [least], [False])]
        return [found]

    def residuals(self, frame: Frame, planar: bool) -> Condition | None:
        """Its condition in any units and axes, or None if it fixes nothing."""
        parts = [None if planar else self._plane_part(), self._shape_part(), self._size_part()]
        if not planar and self.node_follows_periapsis:
            parts[:2] = "pole", "eccentricity"
        names = [part for part in parts if part]
        if not names:
            return None
        size = or_default(self.a, self.apsis or 1) / frame.length
        elements = [size, or_default(self.e), or_default(self.inc), or_default(self.argp)]
        axes = np.vstack([self.plane_axes(), POLE]) @ frame.axes.T
        equality = [flag for name in names for flag in _EQUALITIES[name]]
        parameters = [elements, axes.ravel()]
        return condition("orbit", _on_orbit, parameters, equality, self.raan is FREE, *names)

    @property
    def node_follows_periapsis(self) -> bool:
        """Whether the free node of a slight inclination is best placed from the periapsis.

        An error of the plane would move that node far, and with it a periapsis counted from there.
        """
        if self.raan is not FREE or self.inc is FREE or self.e is FREE or not self.oriented:
            return False
        return math.sin(self.inc) < SLIGHT_TILT * min(self.e, 1)

    def _plane_part(self) -> str | None:
        if self.inc is FREE:
            return None if self.raan is FREE else "node"
        return "inclination" if self.raan is FREE and not self.equatorial else "plane"

    def _shape_part(self) -> str | None:
        if self.e is FREE:
            return "apse" if self.oriented else None
        if self.oriented:
            return "ellipse"
        return "circle" if self.e < NEGLIGIBLE_ELEMENT else "eccentricity"

    def _size_part(self) -> str | None:
        if self.apsis:
            return "periapsis" if self.rp else "apoapsis"
        if self.a is FREE:
            return None
        return "energy" if self.e is FREE else "momentum"


# For each part of the condition, which of its rows are equalities.
_EQUALITIES = {
    "plane": (True, True),
    "inclination": (True,),
    "node": (True, False),
    "pole": (True, True, False),
    "circle": (True, True),
    "ellipse": (True, True),
    "eccentricity": (True,),
    "apse": (True, False),
    "momentum": (True,),
    "energy": (True,),
    "periapsis": (True,),
    "apoapsis": (True,),
}


def _momentum_shortfall(state: Expr, least: Expr) -> Expr:
    return least - ca.norm_2(ca.cross(state[POSITION], state[VELOCITY]))


def _beyond(vector: Expr, radius: Expr) -> Expr:
    """|vector| - radius, rounded off at the centre. Unlike its square, it is linear along a ray."""
    on_circle = math.hypot(1, ROUNDED_SHARE)
    length = ca.sqrt(ca.sumsqr(vector) + (ROUNDED_SHARE * radius) ** 2)
    return on_circle * (length - on_circle * radius)


def _on_orbit(state: Expr, parameters: Expr, free_node: bool, *parts: str) -> Expr:
    """Residuals in the angular momentum h and the eccentricity vector, with mu = 1.

    They have no singularity on a circle or on the equator. With one apsis fixed, `a` is its radius.
    """
    a, e, inc, argp = ca.vertsplit(parameters[:4])
    node, beyond, wanted, pole = ca.vertsplit(parameters[4:], 3)
    r, v = state[POSITION], state[VELOCITY]
    h, radius, apse = ca.cross(r, v), ca.norm_2(r), eccentricity_vector(r, v)
    normal = h / ca.norm_2(h)
    line = ca.cross(pole, h) / ca.norm_2(ca.cross(pole, h)) if free_node else node
    x, y = ca.dot(apse, line), ca.dot(apse, ca.cross(normal, line))
    along, across = x * ca.cos(argp) + y * ca.sin(argp), y * ca.cos(argp) - x * ca.sin(argp)
    # The stereographic projection has no second zero at the reversed orbit.
    tilt = 2 * normal / (1 + ca.dot(normal, wanted))
    # Along a fixed line of apsides, the eccentricity is smooth on a circle too.
    own_e = along if "apse" in parts else ca.sqrt(ca.sumsqr(apse) + 1e-28)
    # Measured by the chord from the nearer pole, a slight inclination is not lost in rounding.
    side = ca.if_else(inc > math.pi / 2, -1, 1)
    chord = 2 * ca.sin(ca.fmin(inc, math.pi - inc) / 2)
    rows = {
        "plane": [ca.dot(tilt, node), ca.dot(tilt, beyond)],
        "inclination": [-side * chord / ca.sin(inc) * _beyond(normal - side * pole, chord)],
        "node": [ca.dot(normal, node), ca.dot(normal, ca.cross(pole, node))],
        # The pole's components towards the periapsis and beyond it, and the sense of the motion.
        "pole": [
            ca.dot(pole, apse) / e - ca.sin(inc) * ca.sin(argp),
            ca.dot(pole, ca.cross(normal, apse)) / e - ca.sin(inc) * ca.cos(argp),
            -side * ca.dot(pole, normal),
        ],
        "circle": [ca.dot(r, v) * ca.norm_2(h) / radius, ca.sumsqr(h) / radius - 1],
        "ellipse": [along - e, across],
        "eccentricity": [_beyond(apse, e)],
        "apse": [across, -along],
        "momentum": [ca.sumsqr(h) / (a * (1 - e) * (1 + e)) - 1],
        "energy": [2 * a * energy(r, v) + 1],
        "periapsis": [ca.sumsqr(h) / a - 1 - own_e],
        # Stated by the energy, since every radial orbit would meet p = ra (1 - e).
        "apoapsis": [2 * a * energy(r, v) + 1 + own_e],
    }
    return ca.vertcat(*(row for part in parts for row in rows[part]))
