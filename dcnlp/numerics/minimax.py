"""The least greatest length of a set of vectors that depend linearly on a few unknowns."""

from __future__ import annotations

import numpy as np

from dcnlp.numerics import budget
from dcnlp.numerics.kernels import Array

# The barrier's weight falls by this factor at each stage, until the squared length is
# within DUALITY_GAP of its least.
BARRIER_FACTOR = 20.0
DUALITY_GAP = 1e-9
MAX_NEWTON_STEPS = 25


def minimax(offsets: Array, slopes: Array) -> Array:
    """The z that minimises the greatest |offsets[k] + slopes[k] @ z|, by a barrier method.

    Newton's method minimises b / weight - sum of ln(b - |offsets[k] + slopes[k] @ z|^2) over z and
    the bound b, for falling weights. Where many z are optimal, this gives the one that keeps the
    other lengths furthest below the greatest.
    """
    count, _, size = slopes.shape
    flat = slopes.reshape(-1, size)
    z = np.linalg.lstsq(np.asarray_chkfinite(flat), -offsets.ravel(), rcond=1e-10)[0]
    squares = np.einsum("kij,kil->kjl", slopes, slopes)
    bound = 1.5 * ((offsets + slopes @ z) ** 2).sum(axis=1).max() + DUALITY_GAP
    weight = bound / count
    while weight * count > DUALITY_GAP:
        for _ in range(MAX_NEWTON_STEPS):
            budget.check(budget.GRACE_SECONDS)
            vectors = offsets + slopes @ z
            inverse_slack = 1 / (bound - (vectors**2).sum(axis=1))
            rows = np.column_stack([2 * np.einsum("ki,kij->kj", vectors, slopes), -np.ones(count)])
            gradient, hessian = inverse_slack @ rows, (rows.T * inverse_slack**2) @ rows
            gradient[-1] += 1 / weight
            hessian[:-1, :-1] += 2 * np.tensordot(inverse_slack, squares, 1)
            scale = 1 / np.sqrt(np.diag(hessian) + 1e-300)
            matrix = np.asarray_chkfinite(hessian * scale * scale[:, None])
            step = -scale * np.linalg.lstsq(matrix, gradient * scale, rcond=None)[0]
            decrement = np.sqrt(max(-gradient @ step, 0))
            # A step damped by Newton's decrement never leaves a self-concordant barrier.
            share = 1.0
            while share > 1 / (1 + decrement):
                lengths = ((vectors + share * (slopes @ step[:-1])) ** 2).sum(axis=1)
                slack_ratio = (bound + share * step[-1] - lengths) * inverse_slack
                if slack_ratio.min() > 0 and share * step[-1] / weight < np.log(slack_ratio).sum():
                    break
                share /= 2
            moved, bound = z + share * step[:-1], bound + share * step[-1]
            if not ((offsets + slopes @ moved) ** 2).sum(axis=1).max() < bound:
                # Among thousands of vectors, rounding ends the descent first.
                return np.asarray(z)
            z = moved
            if decrement < 0.3:
                break
        weight /= BARRIER_FACTOR
    return np.asarray(z)
