"""A damped Newton method for sparse equations that may be singular or redundant.

Each step is the least-norm one, so that whatever the equations leave free stays near its guess.
"""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.linalg import norm

from dcnlp.numerics import budget
from dcnlp.numerics.kernels import Array

Triplets: TypeAlias = tuple[Array, Array, Array]
"""The rows, the columns and the values of a matrix. Entries at one place add up."""

Equations: TypeAlias = Callable[[Array, bool], tuple[Array, Callable[[], Triplets]]]
"""(x, accepted) -> the residuals, and a function that gives their Jacobian.

At an accepted point, unlike a trial one, the equations may refine their own discretisation.
"""

Inverses: TypeAlias = Callable[[float], Callable[[Array], Array]]

# Up to this many unknowns, a dense factorisation takes less time than importing a sparse one.
MOST_DENSE = 350
# Singular values below the damping count as zero. The larger ones are Levenberg and Marquardt's,
# and are tried when no share of the step before them helps.
LEAST_DAMPING, DAMPINGS = 1e-12, (1e-7, 1e-4, 1e-2)
# A damping below this share of the least singular value changes a step by under 1%.
NEGLIGIBLE_DAMPING = 0.1
# The entries of a Jacobian are of order one, and err by about this.
ROUNDING = 1e-16
SHARES, LEAST_SHARE = (0.5 ** np.arange(6)).tolist(), 4e-3
# A whole step is taken at once if it leaves less than QUICK of the residual. It is tried
# undamped, and then with a damping of FAMILY times the residual.
QUICK, FAMILY = 0.1, 1e-2
# No step changes an unknown by more than this times its size, or than this if that is below 1.
LONGEST_STEP = 2.0
# The iteration is given up when this many steps have not halved the least residual, or one step
# of less than the second number has not.
PATIENCE, MIN_MOVE = 8, 1e-6
# Below this residual, a sparse system first tries its last Jacobian again (the chord method).
# That step is taken if it reaches the root, or leaves less than this share of the residual.
MAX_CHORD_RESIDUAL, CHORD_SHARE = 1e-7, 1e-2
# Below this residual, a step that fails gets second-order corrections.
NEAR_ROOT_RESIDUAL = 1e-3
MAX_CORRECTIONS, CORRECTION_DAMPING = 3, 1e-4


@dataclass(frozen=True, eq=False)
class Root:
    """Where the iteration ended, the largest residual there, and the steps that it took."""

    x: Array
    residual: float
    steps: int


def newton(
    equations: Equations,
    x: Array,
    tol: float,
    most_steps: int = 40,
    least_damping: float = LEAST_DAMPING,
    sufficient: float = 0.0,
) -> Root:
    """A root near `x` with no residual above `tol`, or else the best point that was met.

    Below the `sufficient` residual, it goes on only while it converges quickly.
    """
    best, history, move = (np.inf, x), list[float](), np.inf
    inverses: Inverses | None = None
    with np.errstate(all="ignore"):
        for steps in range(most_steps + 1):
            values, jacobian = equations(x, True)
            residual = float(np.nan_to_num(abs(values).max(), nan=np.inf, posinf=np.inf))
            best = min(best, (residual, x), key=lambda pair: pair[0])
            history.append(best[0])
            stalled = steps >= PATIENCE and best[0] > history[-PATIENCE - 1] / 2
            if not tol < residual < np.inf or stalled or steps == most_steps:
                break
            if move < MIN_MOVE and residual > history[-2] / 2:
                break
            moved = None
            if inverses and len(x) > MOST_DENSE and residual < MAX_CHORD_RESIDUAL:
                moved = _chord_step(equations, x, values, inverses(least_damping), tol)
            if moved is None and np.isfinite((slopes := jacobian())[2]).all():
                inverses = damped_inverses(slopes, len(values), len(x))
                moved = _step(equations, x, values, inverses, least_damping, residual < sufficient)
            if moved is None:
                break
            x, move = moved, abs(moved - x).max()
    return Root(best[1], best[0], steps)


def damped_inverses(jacobian: Triplets, height: int, width: int) -> Inverses:
    """For each damping, the least-norm solution of linear equations, given their right side.

    The matrix is factorised when the first is asked for.
    """
    factorise = _dense if width <= MOST_DENSE else _sparse
    factors = functools.cache(lambda: factorise(jacobian, height, width))
    return functools.cache(lambda damping: factors()(damping))


def _chord_step(
    equations: Equations, x: Array, values: Array, inverse: Callable[[Array], Array], tol: float
) -> Array | None:
    """A step with the `inverse` of an earlier Jacobian, if it serves as well as a new one."""
    trial = x - inverse(values)
    left = abs(equations(trial, False)[0]).max()
    return trial if left < max(CHORD_SHARE * abs(values).max(), tol) else None


def _step(
    equations: Equations,
    x: Array,
    values: Array,
    inverses: Inverses,
    least_damping: float,
    only_quick: bool,
) -> Array | None:
    size = norm(values)

    @functools.cache
    def tried(damping: float, share: float) -> tuple[Array, Array, float]:
        """The point that a share of a step reaches, its residuals, and the share really taken."""
        budget.check()
        step = inverses(damping)(values)
        share *= min(1.0, LONGEST_STEP / (abs(step) / np.maximum(abs(x), 1)).max())
        return x - share * step, equations(x - share * step, False)[0], share

    def with_corrections(trial: Array, reached: Array) -> Iterator[tuple[Array, Array]]:
        """A trial point and its residuals, and near a root the same after second-order corrections.

        A straight step leaves a curved valley. Damped steps return to it, and do not move along it.
        """
        yield trial, reached
        if size < NEAR_ROOT_RESIDUAL and norm(reached) < 1:
            for _ in range(MAX_CORRECTIONS):
                nearer = trial - inverses(CORRECTION_DAMPING)(reached)
                left = equations(nearer, False)[0]
                if not norm(left) < norm(reached) / 2:
                    break
                trial, reached = nearer, left
            yield trial, reached

    # Off a family of roots, its singular value is as small as the residual's square but not zero.
    for damping in least_damping, FAMILY * size:
        trial, reached, _ = tried(damping, 1.0)
        if norm(reached) < QUICK * size:
            return trial
    for point, left in with_corrections(trial, reached):
        if norm(left) < QUICK * size:
            return point
    for damping in () if only_quick else (least_damping, *DAMPINGS):
        inverse = inverses(damping)
        length = norm(inverse(values))
        for trial, reached, share in (tried(damping, part) for part in SHARES):
            if share < LEAST_SHARE:
                break
            wanted = 1 - share / 4
            for point, left in with_corrections(trial, reached):
                # The second test is Deuflhard's, which no scaling of the equations can mislead.
                if norm(left) < wanted * size or norm(inverse(left)) < wanted * length:
                    return point
    return None


def _dense(jacobian: Triplets, height: int, width: int) -> Inverses:
    rows, columns, entries = jacobian
    matrix = np.bincount(rows * width + columns, entries, height * width).reshape(height, width)
    left, sizes, right = np.linalg.svd(matrix, full_matrices=False)
    sizes[sizes < np.finfo(float).eps * sizes[0]] = 0
    return lambda damping: lambda b: (b @ left * sizes / (sizes**2 + damping**2)) @ right


def _sparse(jacobian: Triplets, height: int, width: int) -> Inverses:
    from scipy import sparse
    from scipy.sparse.csgraph import reverse_cuthill_mckee
    from scipy.sparse.linalg import splu

    rows, columns, entries = jacobian
    matrix = sparse.csc_matrix((entries, (rows, columns)), shape=(height, width))
    matrix.eliminate_zeros()

    # A plain factorisation is several times quicker, and serves where the damping changes nothing.
    plain, least_singular_value = None, 0.0
    if height == width:
        # SuperLU may end the process after a pivot of exactly zero. An irregular diagonal of the
        # size of rounding prevents that. SciPy's `structural_rank` may run for minutes.
        rounding = sparse.diags(ROUNDING * (2 + np.cos(np.arange(width) ** 2.0)), format="csc")
        with contextlib.suppress(RuntimeError):
            plain = splu(matrix + rounding)
            least_singular_value = _least_singular_value(plain, width)

    def inverse(damping: float) -> Callable[[Array], Array]:
        if plain is not None and damping < NEGLIGIBLE_DAMPING * least_singular_value:
            return plain.solve  # type: ignore[no-any-return]
        # Unlike the normal equations, this system does not square the condition number.
        above, below = damping * sparse.identity(height), -damping * sparse.identity(width)
        system = sparse.bmat([[above, matrix], [matrix.T, below]], format="csr")
        # A chain of segments is banded in this order, and factorises two or three times as fast.
        order = reverse_cuthill_mckee(system, symmetric_mode=True)
        factors = splu(system[order][:, order].tocsc(), permc_spec="NATURAL")
        places = np.argsort(order)[height:]
        return lambda b: factors.solve(np.append(b, np.zeros(width))[order])[places]

    return inverse


def _least_singular_value(factors: Any, size: int) -> float:
    """An estimate from above, by one step of inverse iteration on the normal equations."""
    first = factors.solve(np.cos(np.arange(size) ** 2.0), trans="T")
    return float(norm(first) / norm(factors.solve(first)))
