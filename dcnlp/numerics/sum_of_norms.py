"""The least sum of the lengths of many bounded vectors that meet a few linear conditions.

    minimise  sum |u_k| + stiffness |z|^2 / 2
    such that sum B_k u_k + E z = d  (or <= d),  |u_k| <= limit_k.

Here the rows are scaled and the active inequalities are found. `cone_program` solves what is left.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from dcnlp.numerics.cone_program import ConeProgram, central_point, solve_symmetric
from dcnlp.numerics.kernels import Array

# Rounding hides the effect of a smaller weight of the barrier.
MIN_WEIGHT = 1e-11
# In units of the estimated sum, no vector is longer than this, which stands in for no limit.
MAX_LENGTH = 1e3
# In those units, a lower stiffness would make a matrix singular to rounding: the first in Newton's
# method, and the second in the estimate, which squares the condition number.
MIN_STIFFNESS, MIN_ESTIMATE_STIFFNESS = 1e-14, 1e-8
# More columns than the first number are thinned out in the second number of groups.
MANY_COLUMNS, GROUPS = 200, 32


@dataclass(frozen=True, eq=False)
class Conditions:
    """The rows: `effects` B has the shape (vectors, rows, 3), `free` is E and `gap` is d."""

    effects: Array
    free: Array
    gap: Array
    equality: Array


@dataclass(frozen=True, eq=False)
class Optimum:
    """The `vectors` u, the `free` unknowns z, the `multipliers` y, and which rows are `active`."""

    vectors: Array
    free: Array
    multipliers: Array
    active: Array

    @property
    def cost(self) -> float:
        return float(np.linalg.norm(self.vectors, axis=1).sum())


def least_energy(
    gramian: Array, free: Array, gap: Array, stiffness: float = 0.0
) -> tuple[float, Array]:
    """The root mean square of the controls of least energy, and the free unknowns z with them.

    `gramian` is the mean of B_k B_k'. The first result is the least sum to within a factor of about
    two, and needs no iteration. The `stiffness` is in units of that sum.
    """
    compliance = 1 / max(stiffness, MIN_ESTIMATE_STIFFNESS)
    y = solve_symmetric(gramian + compliance * free @ free.T, gap)
    return math.sqrt(max(float(gap @ y), 0.0)), compliance * y @ free


def solve_semidefinite(matrices: Array, right: Array) -> Array:
    """Solutions of positive semidefinite systems. A singular one gives a large solution."""
    scale = (np.diagonal(matrices, axis1=-2, axis2=-1) + 1e-300) ** -0.5
    scaled = matrices * scale[..., None] * scale[..., None, :] + 1e-13 * np.eye(right.shape[-1])
    columns = (scale * right)[..., None]
    try:
        solutions = np.linalg.solve(scaled, columns)
    except np.linalg.LinAlgError:
        # The matrices may be differences of sums, whose rounding may cancel the term added above.
        solutions = np.linalg.solve(scaled + 1e-9 * np.eye(right.shape[-1]), columns)
    return np.asarray(scale * solutions[..., 0])


def whitening(columns: Array) -> Array:
    """The combinations of rows in which the outer products of `columns` sum to the identity.

    Unless all rows are of one size, rounding hides the lesser ones.
    """
    _, sizes, axes = np.linalg.svd(np.linalg.qr(columns, mode="r"))
    sizes = np.append(sizes, np.zeros(columns.shape[1] - len(sizes)))
    return np.asarray(axes.T / np.maximum(sizes, 1e-14 * sizes[0]))


def minimise(rows: Conditions, limits: Array, stiffness: float, tol: float) -> Optimum | None:
    """The optimum to a relative error of `tol`, or None if the limits put the gap out of reach.

    Where many are optimal it is their centre. Inequalities are held by an active set.
    """
    active = rows.equality | (rows.gap < 0)
    for _ in range(1 + 2 * np.count_nonzero(~rows.equality)):
        found = _minimise_active(rows, active, limits, stiffness, tol)
        if found is None:
            return None
        reached = np.einsum("kij,kj->i", rows.effects, found.vectors) + rows.free @ found.free
        needed = np.where(active, found.multipliers <= 0, reached > rows.gap) | rows.equality
        if np.array_equal(needed, active):
            break
        active = needed
    return found


def _minimise_active(
    rows: Conditions, active: Array, limits: Array, stiffness: float, tol: float
) -> Optimum | None:
    effects, free, gap = rows.effects[:, active], rows.free[active], rows.gap[active]
    gramian = np.einsum("kij,klj->il", effects, effects) / len(effects)
    unit = least_energy(gramian, free, gap)[0]
    multipliers, vectors = np.zeros(len(active)), np.zeros((len(limits), 3))
    if not unit > 0:
        return Optimum(vectors, np.zeros(free.shape[1]), multipliers, active)
    compliance = 1 / max(stiffness * unit, MIN_STIFFNESS)
    usable = limits > 0
    if not usable.any():
        return None
    columns = effects[usable].transpose(2, 0, 1)
    stacked = np.vstack([*columns / math.sqrt(usable.sum()), math.sqrt(compliance) * free.T])
    mixing = whitening(stacked)
    free = mixing.T @ free
    program = ConeProgram(
        np.tensordot(mixing.T, columns, (1, 2)),
        np.minimum(limits[usable] / unit, MAX_LENGTH),
        compliance * free @ free.T,
        gap @ mixing / unit,
    )
    if (found := central_point(program, 2 * max(tol / usable.sum(), MIN_WEIGHT))) is None:
        return None
    y = found[0]
    multipliers[active], vectors[usable] = mixing @ y, unit * found[1]
    return Optimum(vectors, unit * compliance * y @ free, multipliers, active)


def sparsest(columns: Array, weights: Array) -> Array:
    """Positive `weights` with the same weighted sum of `columns`, on as few as are independent.

    This is the construction in Caratheodory's theorem. The weights' own sum does not rise.
    """
    if len(weights) > MANY_COLUMNS:
        return _sparsest_by_groups(columns, weights)
    weights, kept = weights.copy(), list[int]()
    columns = columns / (np.linalg.norm(columns, axis=1).max(initial=0) or 1.0)
    for k in np.argsort(-weights):
        kept.append(int(k))
        left, sizes, _ = np.linalg.svd(columns[kept])
        if len(sizes) == len(kept) and sizes[-1] > 1e-7:
            continue
        change = left[:, -1] if left[:, -1].sum() > 0 else -left[:, -1]
        # Where either way costs the same, the weight goes to the columns that had more.
        if abs(change.sum()) < 1e-7 and change[-1] < 0:
            change = -change
        ratios = np.where(change > 1e-12, weights[kept] / np.maximum(change, 1e-12), np.inf)
        weights[kept] -= ratios.min() * change
        weights[kept.pop(int(ratios.argmin()))] = 0
    return np.maximum(weights, 0)


def _sparsest_by_groups(columns: Array, weights: Array) -> Array:
    """The same for the means of groups of columns, and then within the few groups that are left."""
    group = np.argsort(np.argsort(-weights)) * GROUPS // len(weights)
    totals, sums = np.bincount(group, weights), np.zeros((GROUPS, columns.shape[1]))
    np.add.at(sums, group, weights[:, None] * columns)
    weights = weights * (sparsest(sums / totals[:, None], totals) / totals)[group]
    kept = weights > 0
    weights[kept] = sparsest(columns[kept], weights[kept])
    return weights
