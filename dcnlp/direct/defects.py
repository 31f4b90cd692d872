"""The blocks of the nonlinear program (Enright and Conway 1991).

Each builder gives its variables, its parameters and its rows. An arc's block has the variables
(first node, last node, span, controls), and a segment's first parameter is its share of the span.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, TypeAlias

import casadi as ca

from dcnlp.mechanics import elements, kepler
from dcnlp.mechanics.elements import Expr
from dcnlp.mechanics.layout import MOTION, POSITION, VELOCITY
from dcnlp.mechanics.representations import Polar, Representation
from dcnlp.model.conditions import Formula
from dcnlp.model.dynamics import Dynamics
from dcnlp.trajectory import attitude

Rows: TypeAlias = tuple[Expr, Expr, Expr]

Steering: TypeAlias = Literal["off", "vector", "inertial", "angle", "push", "throttle"]
"""How a segment is steered.

"vector": a unit vector at each node and midpoint. "inertial": one unit vector in inertial axes.
"angle": the paper's angle from the local horizontal, linear between nodes. The last two are
constant over the segment, for initial guesses.
"push": any multiple of full thrust, as a vector. "throttle": a unit vector, and shares of
full thrust within the limit and beyond it.
"""


@dataclass(frozen=True)
class Segment:
    """One Hermite-Simpson segment, as symbols."""

    dynamics: Dynamics
    steering: Steering
    first: Expr
    last: Expr
    span: Expr
    controls: Expr
    parameters: Expr

    @classmethod
    def symbolic(cls, dynamics: Dynamics, steering: Steering) -> Segment:
        size, d = dynamics.representation.size, dynamics.representation.dimension
        controls = {"off": 0, "vector": 3 * d, "angle": 2, "throttle": d + 2}.get(steering, d)
        sizes = size, size, 1, controls, 1 + dynamics.field.parameter_count
        return cls(dynamics, steering, *(ca.SX.sym("z", n) for n in sizes))

    @property
    def variables(self) -> Expr:
        return ca.vertcat(self.first, self.last, self.span, self.controls)

    @property
    def step(self) -> Expr:
        return self.span * self.parameters[0]

    def direction(self, x: Expr, share: float) -> Expr:
        """The thrust in the representation's axes, at a share of the segment with the state x."""
        u, d = self.controls, self.dynamics.representation.dimension
        if self.steering == "inertial":
            return attitude.local_direction(self.dynamics, x, u)
        if self.steering == "angle":
            angle = (1 - share) * u[0] + share * u[1]
            return ca.vertcat(ca.sin(angle), ca.cos(angle))
        if self.steering == "vector":
            basis = (2 * share - 1) * (share - 1), 4 * share * (1 - share), share * (2 * share - 1)
            blend = ca.reshape(u, d, 3) @ ca.DM(basis)
            return blend if share in (0, 0.5, 1) else blend / ca.norm_2(blend)
        return ca.SX.zeros(d) if self.steering == "off" else u[:d]

    def rates(self, x: Expr, share: float) -> Expr:
        u, parameters = self.direction(x, share), self.parameters[1:]
        if self.steering == "push":
            # Delta-v is not smooth at zero thrust, so its place holds the squared thrust.
            spent = self.dynamics.representation.delta_v
            rates = self.dynamics.rates(ca.vertcat(x[:spent], 0, x[spent + 1 :]), u, 1, parameters)
            return ca.vertcat(rates[:spent], rates[spent] * ca.sumsqr(u), rates[spent + 1 :])
        throttle = (
            ca.sum1(self.controls[-2:]) if self.steering == "throttle" else self.steering != "off"
        )
        return self.dynamics.rates(x, u, throttle, parameters)

    def state(self, share: float) -> Expr:
        before, after = self.step * self.rates(self.first, 0), self.step * self.rates(self.last, 1)
        return hermite(self.first, self.last, before, after, share)


def hermite(first: Expr, last: Expr, first_slope: Expr, last_slope: Expr, share: float) -> Expr:
    """The cubic with these values and slopes at 0 and 1."""
    rest = 1 - share
    ends = first * (rest**2 * (1 + 2 * share)) + last * (share**2 * (1 + 2 * rest))
    return ends + first_slope * (share * rest**2) - last_slope * (rest * share**2)


def hermite_simpson(dynamics: Dynamics, steering: Steering) -> Rows:
    """The defect x1 - x0 - h (f0 + 4 f_mid + f1) / 6, with the midpoint on Hermite's cubic."""
    s = Segment.symbolic(dynamics, steering)
    mean = (s.rates(s.first, 0) + 4 * s.rates(s.state(0.5), 0.5) + s.rates(s.last, 1)) / 6
    return s.variables, s.parameters, s.last - s.first - s.step * mean


def unit_length(dimension: int) -> Rows:
    u, weight = ca.SX.sym("u", dimension), ca.SX.sym("weight")
    return u, weight, weight * (ca.sumsqr(u) - 1) / 2


def _ends(representation: Representation) -> tuple[Expr, Expr, Expr]:
    """The symbols of a coast. In the paper's polar variables it has no span of its own."""
    first, last = ca.SX.sym("first", representation.size), ca.SX.sym("last", representation.size)
    return first, last, ca.SX.sym("span", int(not isinstance(representation, Polar)))


def coast(representation: Representation) -> Rows:
    first, last, span = _ends(representation)
    return (
        ca.vertcat(first, last, span),
        ca.SX.sym("unused"),
        representation.coast_defect(first, last, span),
    )


def coast_radius_violation(representation: Representation) -> Rows:
    """How far the lowest point of a Keplerian coast lies below `min_radius`, as a share of it."""
    (first, last, span), min_radius = _ends(representation), ca.SX.sym("min_radius")
    start, end = representation.to_cartesian(first), representation.to_cartesian(last)
    r, v = start[POSITION], start[VELOCITY]
    p, radius = ca.sumsqr(ca.cross(r, v)), ca.norm_2(r)
    if representation.angle is None:
        swept = kepler.angle_of_anomaly(start[MOTION], span)
    else:
        swept = last[representation.angle] - first[representation.angle]
    to_periapsis = ca.pi + ca.atan2(ca.sqrt(p) * ca.dot(r, v), radius - p)
    periapsis = p / (1 + ca.sqrt(ca.sumsqr(elements.eccentricity_vector(r, v)) + 1e-24))
    lowest = ca.if_else(swept > to_periapsis, periapsis, ca.fmin(radius, ca.norm_2(end[POSITION])))
    return ca.vertcat(first, last, span), min_radius, 1 - lowest / min_radius


def impulse(representation: Representation) -> Rows:
    first, last, size = _ends(representation)
    u = ca.SX.sym("u", representation.dimension)
    change = ca.vertcat(
        0, 0, 0, size * representation.axes(first)[:, : representation.dimension] @ u, size, 0
    )
    defect = representation.to_cartesian(last) - representation.to_cartesian(first) - change
    rows = defect[[0, 1, 3, 4, 6, 7]] if representation.planar else defect
    return ca.vertcat(first, last, size, u), ca.SX.sym("unused"), rows


def _point(representation: Representation, x: Expr, direction: Expr) -> Expr:
    return ca.vertcat(
        representation.to_cartesian(x),
        representation.axes(x)[:, : representation.dimension] @ direction,
    )


def at_node(representation: Representation, formula: Formula, controls: int = 0) -> Rows:
    """A condition at a node. If it is steered, the node's `controls` follow."""
    x, u = ca.SX.sym("x", representation.size), ca.SX.sym("u", controls)
    parameters = ca.SX.sym("parameters", formula.size)
    direction = (
        ca.vertcat(ca.sin(u), ca.cos(u))
        if controls == 1
        else u[: min(controls, representation.dimension)]
    )
    point = (
        _point(representation, x, direction) if formula.steered else representation.to_cartesian(x)
    )
    return ca.vertcat(x, u), parameters, formula(point, parameters)


def at_inertial_node(dynamics: Dynamics, formula: Formula) -> Rows:
    """A steered condition at a node of a burn that keeps one inertial direction."""
    representation = dynamics.representation
    x, u = ca.SX.sym("x", representation.size), ca.SX.sym("u", representation.dimension)
    parameters = ca.SX.sym("parameters", formula.size)
    point = _point(representation, x, attitude.local_direction(dynamics, x, u))
    return ca.vertcat(x, u), parameters, formula(point, parameters)


def duration() -> Rows:
    """sign * (t_last - t_first - limit), for the parameters (sign, limit)."""
    times, parameters = ca.SX.sym("times", 2), ca.SX.sym("parameters", 2)
    return times, parameters, parameters[0] * (times[1] - times[0] - parameters[1])


def at_midpoint(dynamics: Dynamics, steering: Steering, formula: Formula) -> Rows:
    s, parameters = Segment.symbolic(dynamics, steering), ca.SX.sym("parameters", formula.size)
    middle = s.state(0.5)
    point = _point(dynamics.representation, middle, s.direction(middle, 0.5))
    rows = formula(point if formula.steered else point[:-3], parameters)
    return s.variables, ca.vertcat(s.parameters, parameters), rows


def weighted(representation: Representation, cost: Formula) -> Rows:
    x, parameters, value = at_node(representation, cost)
    weight = ca.SX.sym("weight")
    return x, ca.vertcat(parameters, weight), weight * value


def squared_change() -> Rows:
    x, parameters = ca.SX.sym("x"), ca.SX.sym("parameters", 2)
    return x, parameters, parameters[1] * (x - parameters[0]) ** 2
