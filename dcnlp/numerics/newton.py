"""A damped Newton method for sparse equations that may be singular or redundant.

Each step is the least-norm one, so that whatever the equations leave free stays near its guess.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from dcnlp.numerics import budget
from dcnlp.numerics.kernels import Array

Triplets: TypeAlias = tuple[Array, Array, Array]
"""The rows, the columns and the values of a matrix. Entries at one place add up."""

Equations: TypeAlias = Callable[[Array, bool], tuple[Array, Callable[[], Triplets]]]
"""(x, accepted) -> the residuals, and a function that gives their Jacobian.

At an accepted point, unlike a trial one, the equations may refine their own discretisation.
"""

# Up to this many unknowns, a dense factorisation takes less time than importing a sparse one.
MOST_DENSE = 350
# Singular values below the damping count as zero. The larger ones are Levenberg and Marquardt's,
# and are tried when no share of the step before them helps.
DAMPINGS = (1e-12, 1e-7, 1e-4, 1e-2)
SHARES = 0.5 ** np.arange(6)
# No step changes an unknown by more than this times its size, or than this if that is below 1.
LONGEST_STEP = 2.0
# The iteration is given up when this many steps have not halved the least residual.
PATIENCE = 8


@dataclass(frozen=True, eq=False)
class Root:
    """Where the iteration ended, the largest residual there, and the steps that it took."""

    x: Array
    residual: float
    steps: int


def newton(equations: Equations, x: Array, tol: float, most_steps: int = 40) -> Root:
    """A root near `x` with no residual above `tol`, or else the best point that was met."""
    best, history = (np.inf, x), list[float]()
    with np.errstate(all="ignore"):
        for steps in range(most_steps + 1):
            values, jacobian = equations(x, True)
            residual = float(np.nan_to_num(abs(values).max(), nan=np.inf, posinf=np.inf))
            best = min(best, (residual, x), key=lambda pair: pair[0])
            history.append(best[0])
            stalled = steps >= PATIENCE and best[0] > history[-PATIENCE - 1] / 2
            if not tol < residual < np.inf or stalled or steps == most_steps:
                break
            if (moved := _step(equations, x, values, jacobian())) is None:
                break
            x = moved
    return Root(best[1], best[0], steps)


def _step(equations: Equations, x: Array, values: Array, jacobian: Triplets) -> Array | None:
    if not np.isfinite(jacobian[2]).all():
        return None
    norm = np.linalg.norm
    inverses = (_dense if len(x) <= MOST_DENSE else _sparse)(jacobian, len(values), len(x))
    for inverse in map(inverses, DAMPINGS):
        step = inverse(values)
        longest = min(1.0, LONGEST_STEP / (abs(step) / np.maximum(abs(x), 1)).max())
        for share in longest * SHARES[longest * SHARES >= SHARES[-1] / 8]:
            budget.check()
            reached, _ = equations(trial := x - share * step, False)
            if not np.isfinite(reached).all():
                continue
            # The second test is Deuflhard's, which no scaling of the equations can mislead.
            wanted = 1 - share / 4
            if norm(reached) < wanted * norm(values) or norm(inverse(reached)) < wanted * norm(
                step
            ):
                return np.array(trial)
    return None


Inverses: TypeAlias = Callable[[float], Callable[[Array], Array]]


def _dense(jacobian: Triplets, height: int, width: int) -> Inverses:
    rows, columns, entries = jacobian
    matrix = np.bincount(rows * width + columns, entries, height * width).reshape(height, width)
    left, sizes, right = np.linalg.svd(matrix, full_matrices=False)
    return lambda damping: lambda b: (b @ left * sizes / (sizes**2 + damping**2)) @ right


def _sparse(jacobian: Triplets, height: int, width: int) -> Inverses:
    from scipy import sparse
    from scipy.sparse.linalg import splu

    rows, columns, entries = jacobian
    matrix = sparse.csc_matrix((entries, (rows, columns)), shape=(height, width))
    matrix.eliminate_zeros()

    def inverse(damping: float) -> Callable[[Array], Array]:
        # Unlike the normal equations, this system does not square the condition number.
        above, below = damping * sparse.identity(height), -damping * sparse.identity(width)
        factors = splu(sparse.bmat([[above, matrix], [matrix.T, below]], format="csc"))
        return lambda b: factors.solve(np.append(b, np.zeros(width)))[height:]

    return inverse
