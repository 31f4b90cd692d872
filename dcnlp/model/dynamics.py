"""A problem's equations of motion in working units, with every number left as a parameter."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import casadi as ca

from dcnlp.mechanics import forces
from dcnlp.mechanics.elements import Expr
from dcnlp.mechanics.layout import DELTA_V, POSITION, STATE_SIZE
from dcnlp.mechanics.representations import Representation
from dcnlp.mechanics.rocket import mass_ratio
from dcnlp.model.conditions import Formula
from dcnlp.model.parameters import (
    ACCELERATION,
    COMMON_COUNT,
    HARMONICS,
    INVERSE_EXHAUST_SPEED,
    MASS_RATIO,
    RADIUS,
    acceleration_unit,
    pole,
    user_axes,
)
from dcnlp.model.templates import Template, split_constants
from dcnlp.model.tracing import Traced
from dcnlp.model.user_functions import user_value
from dcnlp.numerics.kernels import Array, function, kernel


def _nominal_acceleration(delta_v: Expr, parameters: Expr) -> Expr:
    """The acceleration of the engine's nominal thrust, once it has given `delta_v`."""
    return parameters[ACCELERATION] * mass_ratio(delta_v, parameters[INVERSE_EXHAUST_SPEED])


def user_term(force: Traced) -> tuple[Term, Array]:
    """A user's force, and its constants."""
    template, constants = split_constants(force)
    formula = Formula(_user_force, (template,), COMMON_COUNT + template.size)
    return Term(formula, "t" in force.uses, "mass" in force.uses), constants


def _user_force(state: Expr, parameters: Expr, template: Template) -> Expr:
    common, constants = ca.vertsplit(parameters, [0, COMMON_COUNT, parameters.numel()])
    in_user_units = user_value(state, common, template, constants)
    return user_axes(parameters).T @ in_user_units / acceleration_unit(parameters)


def _zonal_force(parameters: Expr, state: Expr) -> Expr:
    harmonics = parameters[HARMONICS]
    return forces.zonal(state[POSITION], pole(parameters), parameters[RADIUS], harmonics)


@dataclass(frozen=True)
class Term:
    """A function of the state that has `size` parameters of its own.

    Its formula takes the common parameters, followed by its own. From `ephemeris_index` on, its own
    are the Chebyshev series of a body's position. If it has corners, `edges` takes the same
    arguments, and gives smooth functions that change sign there.
    """

    formula: Formula
    uses_time: bool = False
    uses_mass: bool = False
    ephemeris_index: int | None = None
    edges: Callable[[Expr, Expr], Expr] | None = dataclasses.field(default=None, repr=False)

    @property
    def size(self) -> int:
        return self.formula.size - COMMON_COUNT


@dataclass(frozen=True)
class Field:
    """Which forces act, and how the thrust varies. It names a family of kernels.

    The parameters are the common ones, then those of each of `terms`, then those of `engine`.
    `engine` gives the thrust as a share of the nominal one, and the `flow_ratio`. It is None if
    both are constant.
    """

    three_body: bool = False
    zonal: bool = False
    terms: tuple[Term, ...] = ()
    engine: Term | None = None

    @property
    def keplerian(self) -> bool:
        """Whether a coast is a conic."""
        return self.conservative and not (self.three_body or self.zonal)

    @property
    def conservative(self) -> bool:
        """Whether the only forces are those of the bodies' own steady gravity."""
        return not self.terms

    @property
    def autonomous(self) -> bool:
        """Whether the equations of motion do not hold the time."""
        return not any(term.uses_time for term in self._terms)

    @property
    def depends_on_mass(self) -> bool:
        """Whether a coast depends on the spacecraft's mass."""
        return any(term.uses_mass for term in self.terms)

    @property
    def variable_engine(self) -> bool:
        return self.engine is not None

    @property
    def may_have_corners(self) -> bool:
        """Whether the gradient of the rates may jump, as at a power cap or a shadow's edge."""
        return self.variable_engine or self.has_edges

    @property
    def has_edges(self) -> bool:
        """Whether a force has corners at known places."""
        return any(term.edges for term in self.terms)

    @property
    def parameter_count(self) -> int:
        return COMMON_COUNT + sum(term.size for term in self._terms)

    @property
    def _terms(self) -> tuple[Term, ...]:
        return self.terms if self.engine is None else (*self.terms, self.engine)

    def _parameters_of(self, index: int, parameters: Expr) -> Expr:
        first = COMMON_COUNT + sum(term.size for term in self._terms[:index])
        own = parameters[first : first + self._terms[index].size]
        return ca.vertcat(parameters[:COMMON_COUNT], own)

    def edges(self, state: Expr, parameters: Expr) -> Expr:
        """Functions of a Cartesian state that change sign where a force has a corner."""
        own = [
            (term.edges, self._parameters_of(k, parameters)) for k, term in enumerate(self.terms)
        ]
        return ca.vertcat(*(edges(state, values) for edges, values in own if edges))

    def _engine_ratios(self, state: Expr, parameters: Expr) -> Expr:
        if self.engine is None:
            return ca.SX.ones(2)
        return self.engine.formula(state, self._parameters_of(len(self.terms), parameters))

    def flow_ratio(self, state: Expr, parameters: Expr) -> Expr:
        """The rate of the delta-v column for each unit of thrust acceleration: c0 / c."""
        return self._engine_ratios(state, parameters)[1]

    def thrust(self, state: Expr, parameters: Expr) -> tuple[Expr, Expr]:
        """At full thrust in a Cartesian state: the acceleration, and the delta-v column's rate.

        The column holds w = c0 ln(m0 / m), for the initial exhaust speed c0. So the acceleration
        is a = (T / m0) exp(w / c0), and dw/dt = a c0 / c.
        """
        ratios = self._engine_ratios(state, parameters)
        size = _nominal_acceleration(state[DELTA_V], parameters) * ratios[0]
        return size, size * ratios[1]

    def bind(self, parameters: Expr) -> forces.Central:
        """The forces on a coast, as functions of the state."""
        common = parameters[:COMMON_COUNT]
        extra = []
        if self.zonal:
            extra.append(functools.partial(_zonal_force, common))
        for k, term in enumerate(self.terms):
            own = self._parameters_of(k, parameters)
            extra.append(functools.partial(term.formula, parameters=own))
        if self.three_body:
            return forces.Rotating(extra, parameters[MASS_RATIO])
        return forces.Central(extra)


@dataclass(frozen=True)
class Dynamics:
    """A field, in the variables of a state representation."""

    representation: Representation
    field: Field

    def rates(self, x: Expr, direction: Expr, throttle: Expr, parameters: Expr) -> Expr:
        """dx/ds at a share `throttle` of full thrust, along a unit vector in its own axes."""
        size, flow = self.field.thrust(self.representation.to_cartesian(x), parameters)
        thrust, field = throttle * size * direction, self.field.bind(parameters)
        return self.representation.rates(x, thrust, throttle * flow, field)

    def point(self, x: Expr, costate: Expr, direction: Expr) -> Expr:
        """The Cartesian state, costate and steering, as `mechanics.layout` orders them.

        A costate is a gradient, so the Cartesian one is (dx / d state)' costate.
        """
        representation, cartesian = self.representation, ca.SX.sym("state", STATE_SIZE)
        pulled = ca.jtimes(representation.from_cartesian(cartesian), cartesian, costate, True)
        state = representation.to_cartesian(x)
        steering = representation.axes(x)[:, : representation.dimension] @ direction
        return ca.vertcat(state, ca.substitute(pulled, cartesian, state), steering)

    def from_point(self, point: Expr) -> tuple[Expr, Expr, Expr]:
        """The inverse of `point`, with any angle between -pi and pi."""
        representation, symbol = self.representation, ca.SX.sym("x", self.representation.size)
        x = representation.from_cartesian(point[:STATE_SIZE])
        costate, steering = point[STATE_SIZE : 2 * STATE_SIZE], point[2 * STATE_SIZE :]
        pulled = ca.jtimes(representation.to_cartesian(symbol), symbol, costate, True)
        return (
            x,
            ca.substitute(pulled, symbol, x),
            representation.axes(x)[:, : representation.dimension].T @ steering,
        )


@kernel
def gravity(field: Field) -> Any:
    """(state, parameters) -> the acceleration of a coast, and the field's timescale there."""
    state, parameters = (
        ca.SX.sym("state", STATE_SIZE),
        ca.SX.sym("parameters", field.parameter_count),
    )
    bound = field.bind(parameters)
    return function([state, parameters], [bound.acceleration(state), bound.timescale(state)])


@kernel
def edges(field: Field) -> Any:
    """(state, parameters) -> the functions that change sign where a force has a corner."""
    state = ca.SX.sym("state", STATE_SIZE)
    parameters = ca.SX.sym("parameters", field.parameter_count)
    return function([state, parameters], [field.edges(state, parameters)])


@kernel
def propulsion(field: Field) -> Any:
    """(state, parameters) -> the acceleration at full thrust, and the flow ratio."""
    state, parameters = (
        ca.SX.sym("state", STATE_SIZE),
        ca.SX.sym("parameters", field.parameter_count),
    )
    outputs = [field.thrust(state, parameters)[0], field.flow_ratio(state, parameters)]
    return function([state, parameters], outputs)
