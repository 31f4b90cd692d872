"""Integration by extrapolation of the midpoint rule (Gragg, Bulirsch and Stoer)."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from dcnlp.numerics.kernels import Array

# No interval is cut into more steps than this, so that a singular flight ends.
MOST_STEPS = 4096


def extrapolated_step(
    rates: Callable[[Any], Any], x: Any, step: Any, stages: int
) -> tuple[Any, Any]:
    """One symbolic step of order 2 * `stages`, and an estimate of its error."""
    slope = rates(x)
    row: list[Any] = []
    for j in range(1, stages + 1):
        h = step / (2 * j)
        # Increments are summed apart from x, which keeps their digits.
        before, now = 0 * x, h * slope
        for _ in range(2 * j - 1):
            before, now = now, before + 2 * h * rates(x + now)
        previous, row = row, [now]
        for k, coarser in enumerate(previous, 1):
            row.append(row[-1] + (row[-1] - coarser) / ((j / (j - k)) ** 2 - 1))
    return x + row[-1], row[-1] - row[-2]


def subdivide(counts: Array) -> tuple[Array, Array, Array]:
    """For intervals cut into `counts` equal steps: each step's interval, start and share."""
    owner = np.repeat(np.arange(len(counts)), counts)
    place = np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
    return owner, place / counts[owner], 1 / counts[owner]


def adapt(
    march: Callable[[Array, Array, Array], tuple[Array, Array]],
    counts: Array,
    tolerance: float,
    order: int,
) -> tuple[Array, Array]:
    """Integrate over consecutive intervals, cutting each until every step meets `tolerance`.

    `march` takes the steps, as `subdivide` gives them, and returns the state after each and its
    error. The result is the state at the end of each interval, and the counts that were needed.
    """
    while True:
        states, errors = march(*subdivide(counts))
        ends = np.cumsum(counts)
        worst = np.maximum.reduceat(np.nan_to_num(errors.ravel(), nan=np.inf), ends - counts)
        growth = np.clip(1.3 * (worst / tolerance) ** (1 / order), 1, 8)
        # Past a step that overflowed, the errors say nothing.
        rough = (worst > tolerance) & (np.cumsum(np.isinf(worst)) <= 1)
        wanted = np.where(rough, np.ceil(counts * growth), counts).astype(int)
        if not rough.any() or wanted.max() > max(MOST_STEPS, 2 * counts.max() - 1):
            return states[ends - 1], counts
        counts = wanted
