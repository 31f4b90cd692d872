"""The blocks of the nonlinear program (Enright and Conway 1991).

Each builder gives its variables, its numbers and its rows. An arc's block has the variables
(first node, last node, span, controls), and a segment's numbers start with its share of the span.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, TypeAlias

import casadi as ca

from dcnlp.mechanics import elements, kepler
from dcnlp.mechanics.elements import Expr
from dcnlp.mechanics.forms import Form, Polar
from dcnlp.mechanics.layout import MOTION, POSITION, VELOCITY
from dcnlp.model.conditions import Formula
from dcnlp.model.dynamics import NUMBERS, Dynamics

Rows: TypeAlias = tuple[Expr, Expr, Expr]

Steering: TypeAlias = Literal["off", "vector", "angle", "push", "throttle"]
"""How a segment is steered.

"vector": a unit vector at each node and midpoint. "angle": the paper's angle from the local
horizontal, linear between nodes. The last two are constant over the segment, for first guesses.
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
    numbers: Expr

    @classmethod
    def symbolic(cls, dynamics: Dynamics, steering: Steering) -> Segment:
        size, d = dynamics.form.size, dynamics.form.dimension
        controls = {"off": 0, "vector": 3 * d, "angle": 2, "push": d, "throttle": d + 2}[steering]
        return cls(
            dynamics, steering, *(ca.SX.sym("z", n) for n in (size, size, 1, controls, 1 + NUMBERS))
        )

    @property
    def variables(self) -> Expr:
        return ca.vertcat(self.first, self.last, self.span, self.controls)

    @property
    def step(self) -> Expr:
        return self.span * self.numbers[0]

    def direction(self, share: float) -> Expr:
        u, d = self.controls, self.dynamics.form.dimension
        if self.steering == "angle":
            angle = (1 - share) * u[0] + share * u[1]
            return ca.vertcat(ca.sin(angle), ca.cos(angle))
        if self.steering == "vector":
            basis = (2 * share - 1) * (share - 1), 4 * share * (1 - share), share * (2 * share - 1)
            blend = ca.reshape(u, d, 3) @ ca.DM(basis)
            return blend if share in (0, 0.5, 1) else blend / ca.norm_2(blend)
        return ca.SX.zeros(d) if self.steering == "off" else u[:d]

    def rates(self, x: Expr, share: float) -> Expr:
        u, numbers = self.direction(share), self.numbers[1:]
        if self.steering == "push":
            # Delta-v is not smooth at zero thrust, so its place holds the squared thrust.
            spent = self.dynamics.form.delta_v
            rates = self.dynamics.rates(ca.vertcat(x[:spent], 0, x[spent + 1 :]), u, 1, numbers)
            return ca.vertcat(rates[:spent], rates[spent] * ca.sumsqr(u), rates[spent + 1 :])
        throttle = (
            ca.sum1(self.controls[-2:]) if self.steering == "throttle" else self.steering != "off"
        )
        return self.dynamics.rates(x, u, throttle, numbers)

    def state(self, share: float) -> Expr:
        before, after = self.step * self.rates(self.first, 0), self.step * self.rates(self.last, 1)
        return hermite(self.first, self.last, before, after, share)


def hermite(first: Expr, last: Expr, first_slope: Expr, last_slope: Expr, share: float) -> Expr:
    """The cubic with these values and slopes at 0 and 1."""
    rest = 1 - share
    ends = first * (rest**2 * (1 + 2 * share)) + last * (share**2 * (1 + 2 * rest))
    return ends + first_slope * (share * rest**2) - last_slope * (rest * share**2)


def hermite_simpson(dynamics: Dynamics, steering: Steering) -> Rows:
    s = Segment.symbolic(dynamics, steering)
    mean = (s.rates(s.first, 0) + 4 * s.rates(s.state(0.5), 0.5) + s.rates(s.last, 1)) / 6
    return s.variables, s.numbers, s.last - s.first - s.step * mean


def unit_length(dimension: int) -> Rows:
    u, one = ca.SX.sym("u", dimension), ca.SX.sym("one")
    return u, one, (ca.sumsqr(u) - one) / 2


def _ends(form: Form) -> tuple[Expr, Expr, Expr]:
    """The symbols of a coast. In the paper's form it has no span of its own."""
    first, last = ca.SX.sym("first", form.size), ca.SX.sym("last", form.size)
    return first, last, ca.SX.sym("span", int(not isinstance(form, Polar)))


def coast(form: Form) -> Rows:
    first, last, span = _ends(form)
    return ca.vertcat(first, last, span), ca.SX.sym("unused"), form.coast_defect(first, last, span)


def coast_depth(form: Form) -> Rows:
    """How far the lowest point of a Keplerian coast lies below the floor."""
    (first, last, span), floor = _ends(form), ca.SX.sym("floor")
    start, end = form.to_cartesian(first), form.to_cartesian(last)
    r, v = start[POSITION], start[VELOCITY]
    p, radius = ca.sumsqr(ca.cross(r, v)), ca.norm_2(r)
    if form.angle is None:
        swept = kepler.angle_of_anomaly(start[MOTION], span)
    else:
        swept = last[form.angle] - first[form.angle]
    to_periapsis = ca.pi + ca.atan2(ca.sqrt(p) * ca.dot(r, v), radius - p)
    periapsis = p / (1 + ca.sqrt(ca.sumsqr(elements.eccentricity_vector(r, v)) + 1e-24))
    lowest = ca.if_else(swept > to_periapsis, periapsis, ca.fmin(radius, ca.norm_2(end[POSITION])))
    return ca.vertcat(first, last, span), floor, 1 - lowest / floor


def impulse(form: Form) -> Rows:
    first, last, size = _ends(form)
    u = ca.SX.sym("u", form.dimension)
    change = ca.vertcat(0, 0, 0, size * form.axes(first)[:, : form.dimension] @ u, size, 0)
    defect = form.to_cartesian(last) - form.to_cartesian(first) - change
    rows = defect[[0, 1, 3, 4, 6, 7]] if form.planar else defect
    return ca.vertcat(first, last, size, u), ca.SX.sym("unused"), rows


def _point(form: Form, x: Expr, direction: Expr) -> Expr:
    return ca.vertcat(form.to_cartesian(x), form.axes(x)[:, : form.dimension] @ direction)


def at_node(form: Form, formula: Formula, controls: int = 0) -> Rows:
    """A condition at a node. If it is steered, the node's `controls` follow."""
    x, u = ca.SX.sym("x", form.size), ca.SX.sym("u", controls)
    numbers = ca.SX.sym("numbers", formula.size)
    direction = (
        ca.vertcat(ca.sin(u), ca.cos(u)) if controls == 1 else u[: min(controls, form.dimension)]
    )
    point = _point(form, x, direction) if formula.steered else form.to_cartesian(x)
    return ca.vertcat(x, u), numbers, formula(point, numbers)


def at_midpoint(dynamics: Dynamics, steering: Steering, formula: Formula) -> Rows:
    s, numbers = Segment.symbolic(dynamics, steering), ca.SX.sym("numbers", formula.size)
    point = _point(dynamics.form, s.state(0.5), s.direction(0.5))
    rows = formula(point if formula.steered else point[:-3], numbers)
    return s.variables, ca.vertcat(s.numbers, numbers), rows


def weighted(form: Form, cost: Formula) -> Rows:
    x, numbers, value = at_node(form, cost)
    weight = ca.SX.sym("weight")
    return x, ca.vertcat(numbers, weight), weight * value


def squared_change() -> Rows:
    x, numbers = ca.SX.sym("x"), ca.SX.sym("numbers", 2)
    return x, numbers, numbers[1] * (x - numbers[0]) ** 2
