"""Conditions: the residuals by which boundaries and constraints reach every method."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from dcnlp.mechanics.elements import Expr
from dcnlp.mechanics.layout import POSITION, STATE, STATE_SIZE, STEERING, VELOCITY
from dcnlp.numerics.kernels import Array, function, kernel


@dataclass(frozen=True)
class Formula:
    """Residuals without their numbers: what a kernel is built from, and known by.

    `rule(point, numbers, *options)` gives them at a working state (r, v, delta_v, t), which is
    followed by the thrust direction if `steered`.
    """

    rule: Callable[..., Expr]
    options: tuple[Hashable, ...]
    size: int
    steered: bool = False

    def __call__(self, point: Expr, numbers: Expr) -> Expr:
        return self.rule(point, numbers, *self.options)

    def __repr__(self) -> str:
        return f"{self.rule.__qualname__}{self.options}{self.size}{self.steered}"


@dataclass(frozen=True, eq=False)
class Condition:
    """Residuals of order one. Each must be zero where `equality` holds, else at most zero."""

    name: str
    formula: Formula
    numbers: Array
    equality: Array

    def at(self, points: Array) -> tuple[Array, Array]:
        """The residuals and their gradients, with a first axis over the points."""
        values, gradients = _linearised(self.formula)(points, self.numbers)
        return values, gradients.reshape(len(values), len(self.equality), -1)

    def along(self, points: Array) -> tuple[Array, Array]:
        """As `at`, for whole points of a flight."""
        parts = [STATE, STEERING] if self.formula.steered else [STATE]
        return self.at(np.concatenate([points[..., part] for part in parts], axis=-1))

    def violation(self, values: Array) -> Array:
        return np.where(self.equality, abs(values), np.maximum(values, 0))


def condition(
    name: str,
    rule: Callable[..., Expr],
    numbers: Any,
    equality: Any,
    *options: Hashable,
    steered: bool = False,
) -> Condition:
    flat = np.concatenate(list(numbers), axis=None, dtype=float)
    formula = Formula(rule, options, len(flat), steered)
    return Condition(name, formula, flat, np.array(equality, dtype=bool))


@kernel
def _linearised(formula: Formula) -> Any:
    point = ca.SX.sym("point", STATE_SIZE + 3 * formula.steered)
    numbers = ca.SX.sym("numbers", formula.size)
    values = formula(point, numbers)
    return function([point, numbers], [values, ca.jacobian(values, point).T])


def components(state: Expr, numbers: Expr, *indices: int) -> Expr:
    """Some components of the state, less their wanted values."""
    return state[list(indices)] - numbers


def depth(state: Expr, numbers: Expr) -> Expr:
    """How far a point lies below a radius, as a share of it."""
    return 1 - ca.norm_2(state[POSITION]) / numbers


def apsis(state: Expr, numbers: Expr) -> Expr:
    return ca.dot(state[POSITION], state[VELOCITY]) - numbers
