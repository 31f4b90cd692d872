"""A user's function with its corners rounded, as a stand-in that an optimizer can differentiate.

At a corner, such as a power cap, a collocation point may find its optimum on the corner itself,
and IPOPT then steps back and forth across it. So each |d| becomes w ln(2 cosh(d / w)), where the
width w is the change of d when the function's inputs change by a given share.
"""

from __future__ import annotations

import dataclasses

import casadi as ca

from dcnlp.mechanics.elements import Expr
from dcnlp.model.templates import evaluate, input_symbols, replay
from dcnlp.model.tracing import Traced, load_function

CORNERS = (ca.OP_FMIN, ca.OP_FMAX, ca.OP_FABS, ca.OP_LT, ca.OP_LE)
# Where d is constant, its width is this share of it, which keeps the derivatives finite.
MIN_WIDTH = 1e-3


def has_corners(traced: Traced) -> bool:
    """Whether it has corners that can be rounded. Those inside an interpolant cannot be."""
    function = load_function(traced.source)
    operations = {function.instruction_id(k) for k in range(function.n_instructions())}
    return ca.OP_CALL not in operations and not operations.isdisjoint(CORNERS)


def smoothed(traced: Traced, share: float) -> Traced:
    """The function with each corner spread over about this `share` of its inputs."""
    if not has_corners(traced):
        return traced
    function = load_function(traced.source)
    inputs = input_symbols(function)

    def width(d: Expr) -> Expr:
        changes = ca.vertcat(*(ca.jtimes(d, each, share * each) for each in inputs))
        return ca.sqrt(ca.sumsqr(changes) + (MIN_WIDTH * d) ** 2 + 1e-100)

    def magnitude(d: Expr) -> Expr:
        # This form cannot overflow, and has none of the CORNERS.
        size = ca.sign(d) * d
        return size + width(d) * ca.log1p(ca.exp(-2 * size / width(d)))

    def apply(operation: int, a: Expr, b: Expr = None) -> Expr:
        match operation:
            case ca.OP_FABS:
                return magnitude(a)
            case ca.OP_FMIN:
                return (a + b - magnitude(a - b)) / 2
            case ca.OP_FMAX:
                return (a + b + magnitude(a - b)) / 2
            # A comparison is then anywhere from 0 to 1, and so must be what depends on it.
            case ca.OP_LT | ca.OP_LE:
                return (1 + ca.tanh((b - a) / width(b - a))) / 2
            case ca.OP_NOT:
                return 1 - a
            case ca.OP_AND | ca.OP_IF_ELSE_ZERO:
                return a * b
            case ca.OP_OR:
                return a + b - a * b
        return evaluate(operation, a) if b is None else evaluate(operation, a, b)

    rows = replay(function, inputs, ca.SX, apply)
    return dataclasses.replace(traced, source=ca.Function("user", inputs, [rows]).serialize())
