"""Pontryagin's equations in a representation's variables, derived from the equations of motion.

The augmented state z is the state x and then its costate. The Hamiltonian is H = costate . dx/ds,
with s the Sundman variable, and the costate's rate is -dH/dx. Time is a state, so H = 0 on every
arc. Under inertial steering z goes on with the direction u, which is constant, and with the
integral w of dH/du. The best direction is that of w at the end of the burn.

Each block gives its variables, its parameters and its rows.
"""

from __future__ import annotations

from typing import Any, TypeAlias

import casadi as ca

from dcnlp.mechanics.elements import Expr
from dcnlp.mechanics.layout import AUGMENTED_STATE, DELTA_V_COSTATE, PRIMER, STATE_SIZE, STEERING
from dcnlp.mechanics.representations import Representation
from dcnlp.model.conditions import Formula
from dcnlp.model.dynamics import Dynamics
from dcnlp.numerics.integration import extrapolated_step
from dcnlp.numerics.kernels import function, kernel
from dcnlp.trajectory.attitude import local_direction
from dcnlp.trajectory.junctions import Steering

Rows: TypeAlias = tuple[Expr, Expr, Expr]


def _augmented(representation: Representation) -> tuple[Expr, Expr, Expr]:
    x, costate = ca.SX.sym("x", representation.size), ca.SX.sym("costate", representation.size)
    return ca.vertcat(x, costate), x, costate


def _parameters(dynamics: Dynamics) -> Expr:
    return ca.SX.sym("parameters", dynamics.field.parameter_count)


def _canonical(dynamics: Dynamics, steering: Steering) -> tuple[Expr, Expr, Expr, Expr]:
    """The augmented state, the parameters, the Hamiltonian and dz/ds, at the best steering."""
    (z, x, costate), parameters = _augmented(dynamics.representation), _parameters(dynamics)
    u = ca.SX.sym("u", dynamics.representation.dimension)
    direction = local_direction(dynamics, x, u) if steering == "inertial" else u
    rates = dynamics.rates(x, direction, 0 if steering == "off" else 1, parameters)
    total = ca.dot(costate, rates)
    slope, push = ca.vertcat(rates, -ca.gradient(total, x)), ca.gradient(total, u)
    if steering == "inertial":
        z = ca.vertcat(z, u, ca.SX.sym("w", u.numel()))
        slope = ca.vertcat(slope, ca.SX.zeros(u.numel()), push)
    elif steering == "free":
        total, slope = ca.substitute([total, slope], [u], [push / ca.norm_2(push)])
    return z, parameters, total, slope


@kernel
def rates(dynamics: Dynamics, steering: Steering) -> Any:
    """(z, parameters) -> dz/ds."""
    z, parameters, _, slope = _canonical(dynamics, steering)
    return function([z, parameters], [slope])


@kernel
def step(dynamics: Dynamics, steering: Steering, stages: int) -> Any:
    """(z, length, parameters) -> z after one step of extrapolation, and the step's error."""
    z, parameters, _, slope = _canonical(dynamics, steering)
    # The rates are called, and not written out for each evaluation, so that they compile quickly.
    called = function([z, parameters], [slope])
    first, length = ca.MX.sym("z", z.numel()), ca.MX.sym("length")
    given, corners = ca.MX.sym("parameters", parameters.numel()), dynamics.field.may_have_corners
    results = extrapolated_step(lambda y: called(y, given), first, length, stages, corners=corners)
    return ca.Function("kernel", [first, length, given], list(results))


@kernel
def variations(dynamics: Dynamics, steering: Steering) -> Any:
    """(z, parameters) -> dz/ds, and its Jacobian by rows."""
    z, parameters, _, slope = _canonical(dynamics, steering)
    return function([z, parameters], [slope, ca.jacobian(slope, z).T])


def _point(dynamics: Dynamics, x: Expr, costate: Expr) -> Expr:
    return dynamics.point(x, costate, ca.SX.zeros(dynamics.representation.dimension))[
        AUGMENTED_STATE
    ]


@kernel
def point(dynamics: Dynamics, steering: Steering = "free") -> Any:
    """z -> the Cartesian point, with its thrust direction."""
    z, x, costate = _augmented(dynamics.representation)
    own, direction = _point(dynamics, x, costate), ca.SX.zeros(3)
    if steering == "inertial":
        u, w = (ca.SX.sym(name, dynamics.representation.dimension) for name in "uw")
        z = ca.vertcat(z, u, w)
        direction = dynamics.point(x, costate, local_direction(dynamics, x, u))[STEERING]
    elif steering == "free":
        direction = own[PRIMER] / (ca.norm_2(own[PRIMER]) + 1e-300)
    return function([z], [ca.vertcat(own, direction)])


def hamiltonian(dynamics: Dynamics, steering: Steering) -> Rows:
    """The condition for an arc's length: H / sqrt(1 + a^2) = 0, with the thrust acceleration a."""
    z, parameters, total, slope = _canonical(dynamics, steering)
    representation = dynamics.representation
    size = ca.sqrt(slope[representation.size - 1] ** 2 + slope[representation.delta_v] ** 2)
    return z, parameters, total / size


def hamiltonian_jump(dynamics: Dynamics, before: Steering, after: Steering) -> Rows:
    """The condition at a switch that a limit may hold, in place of H = 0: H does not jump.

    The jump is the thrust times S, less the limit's multiplier, and is given over that thrust. With
    a weak engine, the drift of H along the arcs would hide it, and so the multiplier's sign.
    """
    (first, parameters, *earlier), (last, own, *later) = (
        _canonical(dynamics, steering) for steering in (before, after)
    )
    time, thrust = dynamics.representation.size - 1, ca.SX.sym("thrust")
    old, new = (total / slope[time] for total, slope in (earlier, later))
    row = (ca.substitute(new, own, parameters) - old) / thrust
    return ca.vertcat(first, last), ca.vertcat(parameters, thrust), row


def switching(dynamics: Dynamics) -> Rows:
    """The condition for an impulse's size: the switching function is zero."""
    z, x, costate = _augmented(dynamics.representation)
    own = _point(dynamics, x, costate)
    return z, _parameters(dynamics), ca.norm_2(own[PRIMER]) + own[DELTA_V_COSTATE]


def _hamiltonian_in_time(dynamics: Dynamics) -> tuple[Expr, Expr, Expr, Expr, Expr]:
    """The augmented state, the parameters, H in time on a coast, S, and the acceleration a."""
    z, x, costate = _augmented(dynamics.representation)
    parameters, throttle = _parameters(dynamics), ca.SX.sym("throttle")
    u = ca.SX.sym("u", dynamics.representation.dimension)
    rates = dynamics.rates(x, u, throttle, parameters)
    total = ca.dot(costate, rates) / rates[-1]
    push = ca.gradient(ca.substitute(total, throttle, 1), u)
    gain = ca.substitute(ca.gradient(total, throttle), u, push / ca.norm_2(push))
    a = dynamics.field.thrust(dynamics.representation.to_cartesian(x), parameters)[0]
    return z, parameters, ca.substitute(total, throttle, 0), gain / a, a


def switch(dynamics: Dynamics) -> Rows:
    """The condition where the engine starts or stops freely, in place of H = 0: S is zero.

    H jumps there by the thrust times S. With a weak engine, the integrator's drift would hide that.
    """
    z, parameters, _, value, _ = _hamiltonian_in_time(dynamics)
    return z, parameters, value


def region_edge(dynamics: Dynamics, formula: Formula) -> Rows:
    """What the edge of an engine-off region g > 0 adds to the row of `switch`.

    H does not jump, so a S + multiplier * dg/dt = 0 at an ignition. At a cut-off S changes sign.
    The first parameter is that sign times the multiplier's unit.
    """
    z, parameters, _, _, acceleration = _hamiltonian_in_time(dynamics)
    representation, multiplier = dynamics.representation, ca.SX.sym("multiplier")
    x, given = z[: representation.size], ca.SX.sym("given", 1 + formula.size)
    rates = dynamics.rates(x, ca.SX.zeros(representation.dimension), 0, parameters)
    rate = ca.jtimes(formula(representation.to_cartesian(x), given[1:]), x, rates / rates[-1])
    row = given[0] * multiplier * rate / acceleration
    return ca.vertcat(z, multiplier), ca.vertcat(given, parameters), row


def brief_arc(dynamics: Dynamics, impulsive: bool) -> Rows:
    """The condition at the end of a brief arc between two switches, in place of H = 0.

    H is continuous there if S is the same at both ends of a burn or a coast, and it is so at an
    impulse if H is the same on both sides. Each also holds on any arc of no length, a false root
    that draws Newton's method. So the difference is divided by the span, relative to its guess.
    """
    z, parameters, coasting, switching, _ = _hamiltonian_in_time(dynamics)
    value, last = coasting if impulsive else switching, _augmented(dynamics.representation)[0]
    span, guess = ca.SX.sym("span"), ca.SX.sym("guess")
    row = (ca.substitute(value, z, last) - value) * guess / span
    return ca.vertcat(z, last, span), ca.vertcat(parameters, guess), row


def attitude(dimension: int) -> Rows:
    """The condition for a burn's inertial direction: u = w / |w| at its end."""
    u, w = ca.SX.sym("u", dimension), ca.SX.sym("w", dimension)
    return ca.vertcat(u, w), ca.SX.sym("unused"), u - w / ca.norm_2(w)


def duration() -> Rows:
    """A limit on the time between two junctions, and minus the jumps of the costate of time."""
    first, last, multiplier, sign, limit = (ca.SX.sym(name) for name in "abmsl")
    rows = ca.vertcat(sign * (last - first - limit), sign * multiplier, -sign * multiplier)
    return ca.vertcat(first, last, multiplier), ca.vertcat(sign, limit), rows


def coast(dynamics: Dynamics) -> Rows:
    """A Keplerian coast in closed form, from its first z and its span to its last z."""
    (first, x, costate), span = _augmented(dynamics.representation), ca.SX.sym("span")
    last, last_x, last_costate = _augmented(dynamics.representation)
    reached = dynamics.representation.coast(x, span)
    rows = ca.vertcat(last_x - reached, ca.jtimes(reached, x, last_costate, True) - costate)
    return ca.vertcat(first, span, last), _parameters(dynamics), rows


def impulse(dynamics: Dynamics) -> Rows:
    """An impulse along the primer, which leaves the Cartesian costates as they are."""
    (first, *before), size = _augmented(dynamics.representation), ca.SX.sym("size")
    last, *after = _augmented(dynamics.representation)
    start, end = _point(dynamics, *before), _point(dynamics, *after)
    direction = start[PRIMER] / ca.norm_2(start[PRIMER])
    change = ca.vertcat(0, 0, 0, size * direction, size, 0, ca.SX.zeros(STATE_SIZE))
    kept = [0, 1, 3, 4, 6, 7] if dynamics.representation.planar else list(range(STATE_SIZE))
    rows = (end - start - change)[kept + [k + STATE_SIZE for k in kept]]
    return ca.vertcat(first, size, last), _parameters(dynamics), rows


def jump(representation: Representation, formula: Formula) -> Rows:
    """A condition at a point: its residuals, and minus the jump that it gives the costate.

    The first parameter is the unit of the multipliers.
    """
    x, parameters = ca.SX.sym("x", representation.size), ca.SX.sym("parameters", 1 + formula.size)
    values = formula(representation.to_cartesian(x), parameters[1:])
    multipliers = ca.SX.sym("multipliers", values.numel())
    rows = ca.vertcat(values, -parameters[0] * ca.gradient(ca.dot(multipliers, values), x))
    return ca.vertcat(x, multipliers), parameters, rows


def terminal_costate(representation: Representation, cost: Formula) -> Rows:
    """The costate after the end of the flight: minus the gradient of the cost, times a weight."""
    x, given = ca.SX.sym("x", representation.size), ca.SX.sym("parameters", 1 + cost.size)
    return x, given, -given[0] * ca.gradient(cost(representation.to_cartesian(x), given[1:]), x)
