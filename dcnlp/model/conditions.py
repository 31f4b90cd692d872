"""Conditions: the residuals by which boundaries and constraints reach every method."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from dcnlp.mechanics.elements import Expr
from dcnlp.mechanics.layout import DELTA_V, POSITION, STATE, STATE_SIZE, STEERING, VELOCITY
from dcnlp.numerics.kernels import Array, function, kernel

# A limit of more than this many orbital speeds is taken for none.
MAX_LIMITED_DELTA_V = 100.0


@dataclass(frozen=True)
class Formula:
    """Residuals without the values of their parameters: the key of a kernel.

    `rule(point, parameters, *options)` gives them at a working state (r, v, delta_v, t), which is
    followed by the thrust direction if `steered`.
    """

    rule: Callable[..., Expr]
    options: tuple[Hashable, ...]
    size: int
    steered: bool = False

    def __call__(self, point: Expr, parameters: Expr) -> Expr:
        return self.rule(point, parameters, *self.options)

    def __repr__(self) -> str:
        return f"{self.rule.__qualname__}{self.options}{self.size}{self.steered}"


@dataclass(frozen=True, eq=False)
class Condition:
    """Residuals of order one. Each must be zero where `equality` holds, else at most zero."""

    name: str
    formula: Formula
    parameters: Array
    equality: Array

    def at(self, points: Array) -> tuple[Array, Array]:
        """The residuals and their gradients, with a first axis over the points."""
        values, gradients = _linearised(self.formula)(points, self.parameters)
        rows = len(self.equality)
        return values, gradients.reshape(len(values), rows, gradients.shape[1] // rows)

    def along(self, points: Array) -> tuple[Array, Array]:
        """As `at`, for whole points of a flight."""
        parts = [STATE, STEERING] if self.formula.steered else [STATE]
        return self.at(np.concatenate([points[..., part] for part in parts], axis=-1))

    def rows(self) -> list[Condition]:
        """Each of its rows as a condition of its own."""
        if len(self.equality) == 1:
            return [self]
        return [
            condition(self.name, _row, [self.parameters], [equality], self.formula, k)
            for k, equality in enumerate(self.equality)
        ]

    def violation(self, values: Array) -> Array:
        """How far each of these residuals is from what it must be."""
        return np.where(self.equality, abs(values), np.maximum(values, 0))


def condition(
    name: str,
    rule: Callable[..., Expr],
    parameters: Any,
    equality: Any,
    *options: Hashable,
    steered: bool = False,
) -> Condition:
    """The condition `rule(point, parameters, *options)`, with its parameters joined end to end."""
    flat = np.concatenate(list(parameters), axis=None, dtype=float)
    formula = Formula(rule, options, len(flat), steered)
    return Condition(name, formula, flat, np.array(equality, dtype=bool))


def equalities(conditions: Iterable[Condition]) -> Array:
    """For each row of these conditions, end to end, whether it is an equality."""
    return np.concatenate([np.empty(0, bool), *(each.equality for each in conditions)])


def greatest_delta_v(limit: Condition, bound: float) -> float:
    """Where inequalities in the delta-v alone first fail below a bound, or else infinity."""
    from scipy.optimize import brentq

    def residual(delta_v: float) -> float:
        return float(limit.at(delta_v * np.eye(STATE_SIZE)[DELTA_V])[0].max())

    most = min(bound, MAX_LIMITED_DELTA_V)
    return float(brentq(residual, 0, most)) if residual(0) < 0 < residual(most) else math.inf


@kernel
def _linearised(formula: Formula) -> Any:
    point = ca.SX.sym("point", STATE_SIZE + 3 if formula.steered else STATE_SIZE)
    parameters = ca.SX.sym("parameters", formula.size)
    values = formula(point, parameters)
    return function([point, parameters], [values, ca.jacobian(values, point).T])


def _row(point: Expr, parameters: Expr, formula: Formula, row: int) -> Expr:
    return formula(point, parameters)[row]


def components(state: Expr, parameters: Expr, *indices: int) -> Expr:
    """Some components of the state, less their wanted values."""
    return state[list(indices)] - parameters


def radius_violation(state: Expr, parameters: Expr) -> Expr:
    """1 - |r| / radius: how far a point lies below a radius, as a share of it."""
    return 1 - ca.norm_2(state[POSITION]) / parameters


def apsis(state: Expr, parameters: Expr) -> Expr:
    """r . v less its wanted value, which is zero at an apsis."""
    return ca.dot(state[POSITION], state[VELOCITY]) - parameters
