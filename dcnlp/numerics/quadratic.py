"""A dense quadratic program with bounds, whose other constraints are stiff penalties.

    minimise  g.d + d'W d / 2 + |violation of (c + A d)|^2 / (2 compliance)  such that  d >= lower.

It is solved by the primal active-set method (Nocedal and Wright 2006, section 16.5). The penalty
makes every program feasible, and its multipliers, violation / compliance, unique.
"""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dcnlp.numerics import budget
from dcnlp.numerics.kernels import Array

# A bound or an inequality is released if its multiplier is negative by more than this.
MIN_MULTIPLIER = 1e-11
# All the constraints are changed at once this often, and once more for each so many of them.
MAX_EXCHANGES, CONSTRAINTS_PER_EXCHANGE = 8, 25


class NotConvex(np.linalg.LinAlgError):
    """The program has no minimum with the constraints that were active."""


@dataclass(frozen=True, eq=False)
class Step:
    """The `change` d, the rows' `multipliers`, and the least `value` of the program."""

    change: Array
    multipliers: Array
    value: float


@dataclass(frozen=True, eq=False)
class QuadraticProgram:
    """g, W and A. Each row is an `equality`, or else is at most zero. `lower` is at most zero."""

    gradient: Array
    hessian: Array
    jacobian: Array
    equality: Array
    lower: Array
    compliance: float

    @functools.cached_property
    def _factorised(self) -> dict[bytes, EqualityProgram]:
        return {}

    @functools.cached_property
    def _releasable(self) -> Array:
        """Which constraints are inequalities. The bounds come first, and then the rows."""
        return np.append(np.ones(len(self.lower), bool), ~self.equality)

    def solve(self, residuals: Array, likely: Array | bool = False) -> Step:
        """A local minimum for these residuals c, or else `NotConvex`.

        The search starts with the violated rows held, and those that are `likely` to be active.
        Without one of those, the program may have no minimum to go on from.
        """
        if step := self.solve_by_exchanges(residuals, likely):
            return step
        step = self._descend(self._first_active(residuals, likely), residuals)
        if step.value > self._first_value(residuals) and np.any(likely):
            return self.solve(residuals)
        return step

    def solve_by_exchanges(self, residuals: Array, likely: Array | bool = False) -> Step | None:
        """The same by changing all the constraints at once, which is quick but may lose its way."""
        active = self._first_active(residuals, likely)
        step, prices = self._minimum(active, residuals)
        with contextlib.suppress(NotConvex):
            for _ in range(MAX_EXCHANGES + len(active) // CONSTRAINTS_PER_EXCHANGE):
                broken = ~active & (self._slacks(step.change, residuals) < 0)
                if not (changed := broken | (prices < -MIN_MULTIPLIER)).any():
                    return step if step.value <= self._first_value(residuals) else None
                active = active ^ changed
                step, prices = self._minimum(active, residuals)
        return None

    def _first_active(self, residuals: Array, likely: Array | bool) -> Array:
        return np.append(self.lower == 0, self.equality | (residuals > 0) | likely)

    def _first_value(self, residuals: Array) -> float:
        """The value at d = 0."""
        violations = np.where(self.equality, residuals, residuals.clip(0))
        return float(violations @ violations / (2 * self.compliance))

    def _descend(self, active: Array, residuals: Array) -> Step:
        """The same by feasible steps, each of which adds or releases one constraint."""
        change, releasable = np.zeros(len(self.lower)), self._releasable.copy()
        for _ in range(3 * len(active)):
            step, prices = self._minimum(active, residuals)
            now, then = self._slacks(change, residuals), self._slacks(step.change, residuals)
            if len(blocking := np.flatnonzero(~active & (then < 0))):
                shares = now[blocking].clip(0) / (now[blocking].clip(0) - then[blocking])
                change = change + shares.min() * (step.change - change)
                active[blocking[shares.argmin()]] = True
                continue
            change, released = step.change, np.argmin(prices * releasable)
            if not (releasable[released] and prices[released] < -MIN_MULTIPLIER):
                return step
            active[released] = False
            if self._slacks(self._minimum(active, residuals)[0].change, residuals)[released] <= 0:
                # It would come back at once, so its multiplier was a rounding error.
                active[released], releasable[released] = True, False
        raise NotConvex

    def _slacks(self, change: Array, residuals: Array) -> Array:
        return np.append(change - self.lower, -residuals - self.jacobian @ change)

    def _minimum(self, active: Array, residuals: Array) -> tuple[Step, Array]:
        """The minimum with these constraints held, and the multipliers of the inequalities."""
        budget.check()
        free, held = ~active[: len(self.lower)], active[len(self.lower) :]
        if (key := active.tobytes()) not in self._factorised:
            self._factorised.clear()
            self._factorised[key] = EqualityProgram(
                restricted(self.hessian, free), self.jacobian[held][:, free], self.compliance
            )
        change, multipliers = np.where(free, 0, self.lower), np.zeros(len(held))
        gradient = self.gradient + self.hessian @ change
        rows = residuals + self.jacobian @ change
        change[free], multipliers[held] = self._factorised[key].solve(gradient[free], rows[held])
        curvature = self.hessian @ change
        value = (self.gradient + curvature / 2) @ change
        value += self.compliance * multipliers @ multipliers / 2
        prices = np.append(self.gradient + curvature + multipliers @ self.jacobian, multipliers)
        return Step(change, multipliers, value), np.where(active & self._releasable, prices, 0)


class EqualityProgram:
    """The program with no bounds and only equalities, factorised in the null space of A.

    The sum W + A'A / compliance is never formed, since rounding would leave nothing of W in it.
    With A = U S V', the change is V a + n, for an n in that null space.
    """

    def __init__(self, hessian: Array, jacobian: Array, compliance: float) -> None:
        from scipy.linalg.blas import dsyr2k

        self._hessian, self._compliance = hessian, compliance
        self._left, self._sizes, rows = np.linalg.svd(jacobian, full_matrices=False)
        self._right = right = rows.T
        product = hessian @ right
        inner = rows @ product
        self._coupling = product - right @ inner
        # This is W on the null space, and a multiple of the identity across it.
        identity = np.eye(len(rows)) * (1 + abs(inner).max(initial=0))
        half = self._coupling + right @ (inner - identity) / 2
        projected = dsyr2k(-1.0, half, right, 1.0, hessian.T) if right.size else hessian.copy()
        self._inverse = _cholesky(projected)
        self._response = self._solve_null(self._coupling)
        schur = inner - self._coupling.T @ self._response
        self._solve_range = _cholesky(schur + np.diag(self._sizes**2) / compliance)

    def _solve_null(self, forces: Array) -> Array:
        found = self._inverse(forces)
        return np.asarray(found - self._right @ (self._right.T @ found))

    def solve(self, gradient: Array, residuals: Array) -> tuple[Array, Array]:
        left, sizes, right, compliance = self._left, self._sizes, self._right, self._compliance
        along, rows = gradient @ right, residuals @ left
        across = self._solve_null(gradient - right @ along)
        a = self._solve_range(across @ self._coupling - along - sizes * rows / compliance)
        change = right @ a - across - self._response @ a
        # The violation of a stiff row is lost in rounding, but the forces on it must balance.
        forces = (gradient + self._hessian @ change) @ right
        stiff = sizes**2 > compliance
        own = np.where(stiff, -forces / np.where(stiff, sizes, 1), (rows + sizes * a) / compliance)
        return change, left @ own + (residuals - left @ rows) / compliance


def restricted(matrix: Array, kept: Array) -> Array:
    """The rows and the columns that are `kept`."""
    return matrix if kept.all() else matrix.compress(kept, axis=0).compress(kept, axis=1)


def _cholesky(matrix: Array) -> Callable[[Array], Array]:
    """The inverse of a positive definite matrix, as a function.

    Only its upper triangle is read, and it may be overwritten.
    """
    from scipy.linalg.lapack import dpotrf, dpotrs

    if not len(matrix):
        return np.copy
    factor, failed = dpotrf(matrix, clean=False, overwrite_a=True)
    if failed:
        raise NotConvex
    return lambda right: dpotrs(factor, right)[0] if right.size else right
