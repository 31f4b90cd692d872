"""What each kind of arc does to the state, as blocks and kernels.

The thrust lies along a vector u of any length, in the representation's axes or in inertial ones.
"""

from __future__ import annotations

from typing import Any

import casadi as ca

from dcnlp.direct.defects import Rows
from dcnlp.mechanics.elements import Expr
from dcnlp.mechanics.representations import Representation
from dcnlp.model.dynamics import Dynamics
from dcnlp.numerics.integration import extrapolated_step
from dcnlp.numerics.kernels import function, kernel
from dcnlp.trajectory.arcs import POWERS
from dcnlp.trajectory.attitude import local_direction
from dcnlp.trajectory.junctions import Steering

# Stages of extrapolation in a step, each of two orders.
STAGES = 5


def _symbols(representation: Representation) -> tuple[Expr, Expr]:
    return ca.SX.sym("x", representation.size), ca.SX.sym("u", representation.dimension)


def _direction(dynamics: Dynamics, steering: Steering, x: Expr, u: Expr) -> Expr:
    if steering == "off":
        return ca.SX.zeros(u.numel())
    unit = u / ca.norm_2(u)
    return local_direction(dynamics, x, unit) if steering == "inertial" else unit


def rates(dynamics: Dynamics, steering: Steering) -> Rows:
    """dx/ds, in the variables (x, u)."""
    x, u = _symbols(dynamics.representation)
    parameters = ca.SX.sym("parameters", dynamics.field.parameter_count)
    direction, throttle = _direction(dynamics, steering, x, u), 0 if steering == "off" else 1
    return ca.vertcat(x, u), parameters, dynamics.rates(x, direction, throttle, parameters)


def impulse(representation: Representation) -> Rows:
    """The state after an impulse, in the variables (x, size, u)."""
    (x, u), size = _symbols(representation), ca.SX.sym("size")
    after = representation.after_impulse(x, size * u / ca.norm_2(u))
    after[representation.delta_v] += size
    return ca.vertcat(x, size, u), ca.SX.sym("unused"), after


def conic(representation: Representation) -> Rows:
    """The state after a Keplerian coast, in the variables (x, span, u)."""
    (x, u), span = _symbols(representation), ca.SX.sym("span")
    return ca.vertcat(x, span, u), ca.SX.sym("unused"), representation.coast(x, span)


@kernel
def step(dynamics: Dynamics, steering: Steering) -> Any:
    """(x, length, share, coefficients, parameters) -> x at that share of a segment, and its error.

    The coefficients are those of u in the `POWERS` of the share.
    """
    variables, parameters, slope = rates(dynamics, steering)
    x, u = _symbols(dynamics.representation)
    length, share = ca.SX.sym("length"), ca.SX.sym("share")
    coefficients = ca.SX.sym("coefficients", u.numel(), len(POWERS))

    def with_share(y: Expr) -> Expr:
        vector = ca.SX.zeros(u.numel())
        for column in reversed(ca.horzsplit(coefficients)):
            vector = column + y[-1] * vector
        return ca.vertcat(length * ca.substitute(slope, variables, ca.vertcat(y[:-1], vector)), 1)

    corners = dynamics.field.may_have_corners
    reached, error = extrapolated_step(with_share, ca.vertcat(x, 0), share, STAGES, corners=corners)
    given = [x, length, share, coefficients, parameters]
    return function(given, [reached[:-1], ca.norm_inf(error)])


@kernel
def edges(dynamics: Dynamics) -> Any:
    """(x, parameters) -> the functions that change sign at the corners of the forces."""
    x, _ = _symbols(dynamics.representation)
    parameters = ca.SX.sym("parameters", dynamics.field.parameter_count)
    state = dynamics.representation.to_cartesian(x)
    return function([x, parameters], [dynamics.field.edges(state, parameters)])


@kernel
def point(dynamics: Dynamics, steering: Steering) -> Any:
    """(x, costate, u) -> the Cartesian point."""
    x, u = _symbols(dynamics.representation)
    costate = ca.SX.sym("costate", x.numel())
    direction = _direction(dynamics, steering, x, u)
    return function([x, costate, u], [dynamics.point(x, costate, direction)])
