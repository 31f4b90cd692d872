"""Integration by extrapolation of the midpoint rule (Gragg, Bulirsch and Stoer)."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from dcnlp.numerics.kernels import Array

# No interval is cut into more steps than this, so that a singular flight ends.
MOST_STEPS = 4096
# In orbital elements a few are enough, and in Cartesian coordinates about fifteen.
MAX_PICARD_ITERATIONS = 40
# The matrices of this many segments fit in the processor's cache, where they iterate faster.
CACHED_SEGMENTS = 32


def extrapolated_step(
    rates: Callable[[Any], Any], x: Any, step: Any, stages: int, *, corners: bool = False
) -> tuple[Any, Any]:
    """One symbolic step of order 2 * `stages`, and an estimate of its error.

    The midpoint rule never reaches the step's end, so it misses a corner of the rates just before
    it. With `corners`, Gragg's smoothing step does reach it, for one more evaluation a stage.
    """
    slope = rates(x)
    row: list[Any] = []
    for j in range(1, stages + 1):
        h = step / (2 * j)
        # Increments are summed apart from x, which keeps their digits.
        before, now = 0 * x, h * slope
        for _ in range(2 * j - 1):
            before, now = now, before + 2 * h * rates(x + now)
        if corners:
            now = (before + now + h * rates(x + now)) / 2
        previous, row = row, [now]
        for k, coarser in enumerate(previous, 1):
            row.append(row[-1] + (row[-1] - coarser) / ((j / (j - k)) ** 2 - 1))
    return x + row[-1], row[-1] - row[-2]


def running_products(matrices: Array) -> Array:
    """The identity, and then M[k] @ ... @ M[0] for each k: transition matrices from the start."""
    count, size, _ = matrices.shape
    # Within blocks and then across them, so that only about 2 sqrt(count) calls are made.
    length = math.isqrt(count) + 1
    products = np.tile(np.eye(size), (length * length, 1, 1))
    products[1 : count + 1] = matrices
    blocks = products.reshape(length, length, size, size)
    for k in range(1, length):
        blocks[:, k] = blocks[:, k] @ blocks[:, k - 1]
    for k in range(1, length):
        blocks[k] = blocks[k] @ blocks[k - 1, -1]
    return products[: count + 1]


def transition_matrices(slopes: Array, integral: Array) -> Array:
    """Phi at each point of each segment, from its first point, where dPhi/ds = `slopes` @ Phi.

    `integral` takes a function's values at the points to its integrals up to them. The collocation
    equations Phi_i = I + sum_j integral_ij slopes_j Phi_j are solved by Picard's iteration.
    """
    count, points, size, _ = slopes.shape
    if count > CACHED_SEGMENTS:
        parts = np.array_split(slopes, math.ceil(count / CACHED_SEGMENTS))
        return np.concatenate([transition_matrices(part, integral) for part in parts])
    first = (integral @ slopes.reshape(count, points, -1)).reshape(slopes.shape)
    total, term = np.eye(size) + first, first
    negligible = np.finfo(float).eps * max(abs(first).max(), 1)
    for _ in range(MAX_PICARD_ITERATIONS):
        term = (integral @ (slopes @ term).reshape(count, points, -1)).reshape(slopes.shape)
        total += term
        if not max(term.max(), -term.min()) > negligible:
            break
    return np.asarray(total)


def subdivide(counts: Array) -> tuple[Array, Array, Array]:
    """For intervals cut into `counts` equal steps: each step's interval, start and share."""
    owner = np.repeat(np.arange(len(counts)), counts)
    place = np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
    return owner, place / counts[owner], 1 / counts[owner]


def finer(counts: Array, errors: Array, tolerance: Any, order: int, most: int = 8) -> Array:
    """The steps that intervals need, if `counts` of them have given these worst `errors`.

    No count grows by more than the factor `most`, since a large error predicts little.
    """
    growth = np.clip(1.3 * (errors / tolerance) ** (1 / order), 1, most)
    # Past a step that overflowed, the errors say nothing.
    rough = (errors > tolerance) & (np.cumsum(np.isinf(errors)) <= 1)
    return np.where(rough, np.ceil(counts * growth), counts).astype(int)


def adapt(
    march: Callable[[Array, Array, Array], Sequence[Array]],
    counts: Array,
    tolerance: Any,
    order: int,
) -> tuple[Array, Array, Array]:
    """Integrate over consecutive intervals, cutting each until every step meets its `tolerance`.

    `march` takes the steps, as `subdivide` gives them, and returns the state after each and its
    error. The result has for each interval its last state, its count and its worst error.
    """
    while True:
        states, errors = march(*subdivide(counts))
        ends = np.cumsum(counts)
        worst = np.maximum.reduceat(np.where(errors < np.inf, errors, np.inf)[:, 0], ends - counts)
        wanted = finer(counts, worst, tolerance, order) if (worst > tolerance).any() else counts
        if (wanted == counts).all() or wanted.max() > max(MOST_STEPS, 2 * counts.max() - 1):
            return states[ends - 1], counts, worst
        counts = wanted
