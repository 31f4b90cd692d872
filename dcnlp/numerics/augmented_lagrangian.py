"""One iteration of the method of multipliers, for a small dense program.

For the estimates y0 of the multipliers, it minimises the augmented Lagrangian

    cost + |violation of (rows + compliance y0)|^2 / (2 compliance)

within bounds (Nocedal and Wright 2006, section 17.4). That violation over the compliance is the
next estimate. It stays near y0 where the rows leave it free, and it exists where they have no root.

Each step solves a quadratic program with the exact Hessian of the Lagrangian, under the damping of
Levenberg and Marquardt. Second-order corrections let it follow a narrow curved valley.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Generic, Protocol, Self, TypeVar

import numpy as np

from dcnlp.numerics.kernels import Array
from dcnlp.numerics.quadratic import EqualityProgram, NotConvex, QuadraticProgram, Step, restricted

FIRST_DAMPING, MIN_DAMPING, MAX_DAMPING = 1e-4, 1e-9, 1e24
# The damping rises by the first factor if a step fails, and falls by the second after a good one.
RISE, FALL = 4.0, 10.0
# A step is kept if it gains the first share of what was predicted, and is good with the second.
MIN_GAIN, GOOD_GAIN = 0.05, 0.7
MAX_STEPS, MAX_CORRECTIONS = 15, 12
# No step changes any of a program's `measures` by more than this.
MAX_CHANGE = 0.7
# A row is steep if a unit change moves it by more than this.
STEEP_SLOPE = 3.0


class Iterate(Protocol):
    """A program at the point `x`. Its `cost` is infinite if it cannot be evaluated there."""

    x: Array
    cost: float
    rows: Array

    def slopes(self) -> tuple[Array, Array]:
        """The gradient of the cost, and the Jacobian of the rows."""

    def hessian(self, multipliers: Array) -> Array:
        """That of the cost plus the multipliers times the rows."""

    def moved(self, x: Array) -> Self:
        """The same program at another point."""


Point = TypeVar("Point", bound=Iterate)


@dataclass(frozen=True, eq=False)
class Settings:
    """A program's `lower` bounds, which rows are an `equality`, and its scales.

    The cost and the rows are of order one, with an error of about `rounding`. A change d is
    measured by `measures` @ d, and is damped by the sum of the `weights` times its squares.
    """

    lower: Array
    equality: Array
    measures: Array
    weights: Array
    rounding: float


@dataclass(frozen=True, eq=False)
class Minimum(Generic[Point]):
    """Where the steps ended, and by how much they lowered the augmented Lagrangian."""

    point: Point
    multipliers: Array
    steps: int
    gain: float
    converged: bool


def minimise(
    point: Point, settings: Settings, estimates: Array, compliance: float, tol: float
) -> Minimum[Point]:
    """Steps from `point` until one would gain less than `tol`, or MAX_STEPS of them."""
    merit = _Merit(settings, compliance * estimates, compliance)
    metric = (settings.measures.T * settings.weights) @ settings.measures
    first, multipliers, damping, last_gain = merit(point), estimates, FIRST_DAMPING, math.inf
    for steps in range(MAX_STEPS + 1):
        gradient, jacobian = point.slopes()
        if not np.isfinite(jacobian).all():
            break
        multipliers = _balanced(
            multipliers, gradient, jacobian, point.x > settings.lower, settings.equality, metric
        )
        if not np.isfinite(hessian := point.hessian(multipliers)).all():
            break
        noise = (
            10 * settings.rounding * (1 + abs(multipliers).sum() + settings.rounding / compliance)
        )
        rows = jacobian, settings.equality, settings.lower - point.x, compliance
        while damping < MAX_DAMPING:
            program = QuadraticProgram(gradient, hessian + damping * metric, *rows)
            if (step := merit.step(program, point.rows, multipliers > 0)) is None:
                damping *= RISE
                continue
            multipliers = step.multipliers
            gain = merit(point) - point.cost - step.value
            gain += damping * step.change @ metric @ step.change / 2
            converged = gain < tol or last_gain / 4 < gain < noise
            if converged or steps == MAX_STEPS:
                return Minimum(point, multipliers, steps, first - merit(point), converged)
            goal = merit(point) - GOOD_GAIN * gain + noise
            trial = merit.corrected(point, step, jacobian, max(damping, 1) * metric, goal)
            if merit(trial) < merit(point) - MIN_GAIN * gain + noise:
                damping = max(damping / FALL, MIN_DAMPING) if merit(trial) < goal else damping
                point, last_gain = trial, gain
                break
            damping *= RISE
        else:
            break
    return Minimum(point, multipliers, steps, first - merit(point), False)


def _balanced(
    multipliers: Array,
    gradient: Array,
    jacobian: Array,
    free: Array,
    equality: Array,
    metric: Array,
) -> Array:
    """The multipliers of the last point, with the least change that balances the steep rows here.

    The curvatures of those rows almost cancel, and only with accurate multipliers.
    """
    held, balanced = equality | (multipliers > 0), multipliers.copy()
    program = EqualityProgram(restricted(metric, free), jacobian[held][:, free], STEEP_SLOPE**2)
    unbalanced = (gradient + multipliers @ jacobian)[free]
    balanced[held] += program.solve(unbalanced, 0 * balanced[held])[1]
    return balanced


@dataclass(frozen=True, eq=False)
class _Merit:
    """The augmented Lagrangian, in which the rows are shifted by `offsets`."""

    settings: Settings
    offsets: Array
    compliance: float

    def __call__(self, point: Iterate) -> float:
        rows = point.rows + self.offsets
        violations = np.where(self.settings.equality, rows, np.maximum(rows, 0))
        value = point.cost + violations @ violations / (2 * self.compliance)
        return float(value) if value < math.inf else math.inf

    def step(self, program: QuadraticProgram, rows: Array, active: Array) -> Step | None:
        """The program's minimum, unless it has none that is near enough to trust."""
        try:
            step = program.solve(rows + self.offsets, active)
        except NotConvex:
            return None
        return step if self._is_near(step.change) else None

    def _is_near(self, change: Array) -> bool:
        return bool(abs(self.settings.measures @ change).max() < MAX_CHANGE)

    def corrected(
        self, point: Point, step: Step, jacobian: Array, metric: Array, goal: float
    ) -> Point:
        """Where a step leads, with the least changes that give the rows their predicted values.

        They are made until the merit reaches the `goal`, or no longer closes in on it.
        """
        lower = self.settings.lower
        best = point.moved(np.maximum(point.x + step.change, lower))
        if not goal <= self(best) < math.inf:
            return best
        free, held = best.x > lower, self.settings.equality | (step.multipliers > 0)
        predicted, change = point.rows + jacobian @ step.change, np.zeros(len(free))
        least = EqualityProgram(restricted(metric, free), jacobian[held][:, free], self.compliance)
        for _ in range(MAX_CORRECTIONS):
            change[free] = least.solve(0 * change[free], (best.rows - predicted)[held])[0]
            if not self._is_near(change):
                break
            trial, excess = point.moved(np.maximum(best.x + change, lower)), self(best) - goal
            best = min(best, trial, key=self)
            if not 0 < self(trial) - goal < excess / 2:
                break
        return best
