"""A user's function with its constants taken out, so that one kernel serves all their values.

A sweep over a drag coefficient would otherwise build and compile new kernels for every case.
"""

from __future__ import annotations

import functools
import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import casadi as ca
import numpy as np

from dcnlp.mechanics.elements import Expr
from dcnlp.model.tracing import Traced, input_names, load_function
from dcnlp.numerics.kernels import Array

# These stay in place, since they simplify the derivatives.
STRUCTURAL = (0.0, 1.0, -1.0)

Constant: TypeAlias = Callable[[float], Expr]
Apply: TypeAlias = Callable[..., Expr]


@dataclass(frozen=True)
class Template:
    """A `Traced` function that takes `size` constants as a last input."""

    source: str
    uses: frozenset[str]
    size: int

    def __call__(self, constants: Expr, **inputs: Expr) -> Expr:
        given = [inputs[name] for name in input_names(self.uses)]
        return load_function(self.source)(*given, constants)

    def __repr__(self) -> str:
        return f"<template {hashlib.sha256(self.source.encode()).hexdigest()[:16]}>"


@functools.lru_cache(256)
def split_constants(traced: Traced) -> tuple[Template, Array]:
    """A function's template, and the constants with which that is the function."""
    function = load_function(traced.source)
    inputs, constants = input_symbols(function), list[tuple[Expr, float]]()

    def symbol_for(value: float) -> Expr:
        if value in STRUCTURAL or not np.isfinite(value):
            return ca.SX(value)
        constants.append((ca.SX.sym(f"constant{len(constants)}"), value))
        return constants[-1][0]

    rows = replay(function, inputs, symbol_for, evaluate)
    if rows is None:
        rows, constants = function(*inputs), []
    symbols = ca.vertcat(ca.SX(0, 1), *(symbol for symbol, _ in constants))
    source = ca.Function("user", [*inputs, symbols], [rows]).serialize()
    return Template(source, traced.uses, len(constants)), np.array([x for _, x in constants])


def replay(function: Any, inputs: list[Expr], constant: Constant, apply: Apply) -> Expr | None:
    """A function's output, rebuilt from `constant(value)` and `apply(operation, *operands)`.

    It is None for a function that calls another, such as an interpolant.
    """
    registers: dict[int, Expr] = {}
    # An exponent keeps its value, or the derivative would hold the logarithm of the base.
    values: dict[int, float] = {}
    rows = ca.SX.zeros(function.nnz_out(0))
    for k in range(function.n_instructions()):
        operation = function.instruction_id(k)
        reads, writes = function.instruction_input(k), function.instruction_output(k)
        if operation == ca.OP_CALL:
            return None
        if operation == ca.OP_OUTPUT:
            rows[writes[1]] = registers[reads[0]]
            continue
        if operation == ca.OP_CONST:
            values[writes[0]] = function.instruction_constant(k)
            registers[writes[0]] = constant(values[writes[0]])
            continue
        if operation == ca.OP_INPUT:
            result = inputs[reads[0]][reads[1]]
        elif operation in (ca.OP_POW, ca.OP_CONSTPOW) and reads[1] in values:
            result = apply(operation, registers[reads[0]], ca.SX(values[reads[1]]))
        else:
            result = apply(operation, *(registers[each] for each in reads))
        registers[writes[0]] = result
        values.pop(writes[0], None)
    return rows


def evaluate(operation: int, *operands: Expr) -> Expr:
    """One of CasADi's elementary operations."""
    return (ca.SX.unary if len(operands) == 1 else ca.SX.binary)(operation, *operands)


def input_symbols(function: Any) -> list[Expr]:
    return [ca.SX.sym(f"input{k}", function.size1_in(k)) for k in range(function.n_in())]
