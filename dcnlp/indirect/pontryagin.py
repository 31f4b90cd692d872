"""Pontryagin's equations in a form's variables, all derived from the equations of motion.

A phase is the form's vector followed by its costate. The Hamiltonian is the costate times the
rates by the form's clock. Time is a state, so the Hamiltonian is zero on every arc.
Each block gives its variables, its numbers and its rows.
"""

from __future__ import annotations

from typing import Any, TypeAlias

import casadi as ca

from dcnlp.mechanics.elements import Expr
from dcnlp.mechanics.forms import Form
from dcnlp.mechanics.layout import DELTA_V_COSTATE, PHASE, PRIMER, STATE_SIZE
from dcnlp.model.conditions import Formula
from dcnlp.model.dynamics import NUMBERS, Dynamics
from dcnlp.numerics.kernels import function, kernel

Rows: TypeAlias = tuple[Expr, Expr, Expr]


def _phase(form: Form) -> tuple[Expr, Expr, Expr]:
    x, costate = ca.SX.sym("x", form.size), ca.SX.sym("costate", form.size)
    return ca.vertcat(x, costate), x, costate


def _maximised(dynamics: Dynamics, burning: bool) -> tuple[Expr, Expr, Expr, Expr]:
    """The phase, the numbers, the Hamiltonian and the phase's rates, at the best steering."""
    phase, x, costate = _phase(dynamics.form)
    u, numbers = ca.SX.sym("u", dynamics.form.dimension), ca.SX.sym("numbers", NUMBERS)
    rates = dynamics.rates(x, u, int(burning), numbers)
    total = ca.dot(costate, rates)
    both = [total, ca.vertcat(rates, -ca.gradient(total, x))]
    if burning:
        push = ca.gradient(total, u)
        both = ca.substitute(both, [u], [push / ca.norm_2(push)])
    return phase, numbers, both[0], both[1]


@kernel
def rates(dynamics: Dynamics, burning: bool) -> Any:
    """(phase, numbers) -> the phase's rates."""
    phase, numbers, _, slope = _maximised(dynamics, burning)
    return function([phase, numbers], [slope])


@kernel
def variations(dynamics: Dynamics, burning: bool) -> Any:
    """(phase, numbers) -> the phase's rates, and their Jacobian by rows."""
    phase, numbers, _, slope = _maximised(dynamics, burning)
    return function([phase, numbers], [slope, ca.jacobian(slope, phase).T])


def _point(dynamics: Dynamics, x: Expr, costate: Expr) -> Expr:
    return dynamics.point(x, costate, ca.SX.zeros(dynamics.form.dimension))[PHASE]


@kernel
def point(dynamics: Dynamics) -> Any:
    """phase -> the Cartesian point, steered along the primer."""
    phase, x, costate = _phase(dynamics.form)
    own = _point(dynamics, x, costate)
    return function([phase], [ca.vertcat(own, own[PRIMER] / (ca.norm_2(own[PRIMER]) + 1e-300))])


def hamiltonian(dynamics: Dynamics, burning: bool) -> Rows:
    """The condition for an arc's length: the Hamiltonian, over any large acceleration."""
    phase, numbers, total, slope = _maximised(dynamics, burning)
    form = dynamics.form
    return phase, numbers, total / ca.sqrt(slope[form.size - 1] ** 2 + slope[form.delta_v] ** 2)


def switching(dynamics: Dynamics) -> Rows:
    """The condition for an impulse's size: the primer is at its level."""
    phase, x, costate = _phase(dynamics.form)
    own = _point(dynamics, x, costate)
    return phase, ca.SX.sym("unused", NUMBERS), ca.norm_2(own[PRIMER]) + own[DELTA_V_COSTATE]


def coast(dynamics: Dynamics) -> Rows:
    """A Keplerian coast in closed form, from its first phase and its span to its last phase."""
    (first, x, costate), span = _phase(dynamics.form), ca.SX.sym("span")
    last, last_x, last_costate = _phase(dynamics.form)
    reached = dynamics.form.coast(x, span)
    rows = ca.vertcat(last_x - reached, ca.jtimes(reached, x, last_costate, True) - costate)
    return ca.vertcat(first, span, last), ca.SX.sym("unused", NUMBERS), rows


def impulse(dynamics: Dynamics) -> Rows:
    """An impulse along the primer, which leaves the Cartesian costates as they are."""
    (first, *before), size = _phase(dynamics.form), ca.SX.sym("size")
    last, *after = _phase(dynamics.form)
    start, end = _point(dynamics, *before), _point(dynamics, *after)
    direction = start[PRIMER] / ca.norm_2(start[PRIMER])
    change = ca.vertcat(0, 0, 0, size * direction, size, 0, ca.SX.zeros(STATE_SIZE))
    kept = [0, 1, 3, 4, 6, 7] if dynamics.form.planar else list(range(STATE_SIZE))
    rows = (end - start - change)[kept + [k + STATE_SIZE for k in kept]]
    return ca.vertcat(first, size, last), ca.SX.sym("unused", NUMBERS), rows


def jump(form: Form, formula: Formula) -> Rows:
    """A condition at a point: its residuals, and minus the jump that it gives the costate."""
    x, numbers = ca.SX.sym("x", form.size), ca.SX.sym("numbers", formula.size)
    values = formula(form.to_cartesian(x), numbers)
    multipliers = ca.SX.sym("multipliers", values.numel())
    rows = ca.vertcat(values, -ca.gradient(ca.dot(multipliers, values), x))
    return ca.vertcat(x, multipliers), numbers, rows


def price(form: Form, cost: Formula) -> Rows:
    """The costate after the end of the flight: minus the gradient of the cost."""
    x, numbers = ca.SX.sym("x", form.size), ca.SX.sym("numbers", cost.size)
    return x, numbers, -ca.gradient(cost(form.to_cartesian(x), numbers), x)
