"""The least sum of the lengths of many bounded vectors that meet a few linear conditions.

    minimise  sum |u_k| + stiffness |z|^2 / 2
    such that sum B_k u_k + E z = d  (or <= d),  |u_k| <= limit_k.

This second-order cone program is solved through its dual, which has one unknown for each row:

    maximise  y.d - sum limit_k max(0, |B_k' y| - 1) - |E' y|^2 / (2 stiffness).

Logarithmic barriers on each length make the dual smooth, and Newton's method follows its maximum
as the barrier's weight falls. Each step takes time in proportion to the number of vectors.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from dcnlp.numerics import budget
from dcnlp.numerics.kernels import Array

# The barrier's weight falls by this factor at each stage.
BARRIER_FACTOR = 10.0
# With more vectors than this, a stage keeps those whose primers are within NEAR_PEAK times the
# root of the cost's error of 1, or within MIN_MARGIN.
MANY_VECTORS, NEAR_PEAK, MIN_MARGIN = 1500, 2.0, 0.01
# Rounding hides the effect of a smaller weight.
MIN_WEIGHT = 1e-11
# Most stages take under ten steps. One may take hundreds to pass many peaks of almost equal height.
MAX_NEWTON_STEPS = 1000
# One step multiplies no vector's length by more than this.
MAX_GROWTH = 4.0
# In units of the estimated sum, no vector is longer than this, which stands in for no limit.
MAX_LENGTH = 1e3
# In those units, a lower stiffness would make a matrix singular to rounding: the first in Newton's
# method, and the second in the estimate, which squares the condition number.
MIN_STIFFNESS, MIN_ESTIMATE_STIFFNESS = 1e-14, 1e-8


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
    y = _solve_symmetric(gramian + compliance * free @ free.T, gap)
    return math.sqrt(max(float(gap @ y), 0.0)), compliance * y @ free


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
    dual = _Dual(
        np.tensordot(mixing.T, columns, (1, 2)),
        np.minimum(limits[usable] / unit, MAX_LENGTH),
        compliance * free @ free.T,
        gap @ mixing / unit,
    )
    if (found := _maximise(dual, tol)) is None:
        return None
    y = found[0]
    multipliers[active], vectors[usable] = mixing @ y, unit * found[1]
    return Optimum(vectors, unit * compliance * y @ free, multipliers, active)


def _maximise(whole: _Dual, tol: float) -> tuple[Array, Array] | None:
    """The multipliers and the vectors, or None if the dual is unbounded.

    Each stage follows the barrier's weight one step down. Among many vectors, it leaves out those
    whose primers are far below 1, until one of them is not.
    """
    count = len(whole.limits)
    y = whole.gap / max(1.0, 1.1 * whole.primer_sizes(whole.gap).max())
    stages = round(-math.log(max(tol, MIN_WEIGHT * count)) / math.log(BARRIER_FACTOR))
    dual, kept, curvature, found = whole, np.ones(count, bool), None, None
    for stage in range(stages + 1):
        error = BARRIER_FACTOR**-stage
        solve = partial(
            _Dual.centre, weight=error / count, accuracy=1e-3 if stage == stages else 0.5
        )
        centre = solve(dual, y, earlier=curvature)
        if not kept.all() and (centre is None or whole.primer_sizes(centre[0])[~kept].max() >= 1):
            dual, kept = whole, np.ones(count, bool)
            centre = solve(dual, y, earlier=None)
        if centre is None:
            break
        y, step, curvature = centre
        found = y + step, np.zeros((count, 3))
        found[1][kept] = dual.vectors
        if count > MANY_VECTORS:
            kept = whole.primer_sizes(y) > 1 - max(NEAR_PEAK * math.sqrt(error), MIN_MARGIN)
            dual = _Dual(whole.effects[..., kept], whole.limits[kept], whole.quadratic, whole.gap)
    return found


def _solve_symmetric(matrix: Array, right: Array) -> Array:
    """The solution of a positive semidefinite system whose rows differ greatly in size."""
    scale = 1 / np.sqrt(np.diag(matrix) + 1e-300)
    scaled = matrix * scale * scale[:, None] + 1e-14 * np.eye(len(scale))
    return np.asarray(scale * np.linalg.solve(scaled, scale * right))


class _Dual:
    """The smoothed dual function.

    The axes of `effects` are (row, component, vector), which keeps NumPy's inner loops long.
    """

    def __init__(self, effects: Array, limits: Array, quadratic: Array, gap: Array) -> None:
        self.effects = np.ascontiguousarray(effects)
        self.limits, self.quadratic, self.gap = limits, quadratic, gap
        self.flat = self.effects.reshape(len(gap), -1)
        self.vectors = np.zeros((len(limits), 3))

    def _primers(self, y: Array) -> Array:
        return np.asarray(y @ self.flat).reshape(3, -1)

    def _lengths(self, y: Array, weight: float) -> tuple[float, Array, Array, Array, Array]:
        """The value; each B_k' y and its norm; each vector's length and its room to its limit."""
        primers = self._primers(y)
        norms = np.sqrt(np.einsum("ck,ck->k", primers, primers) + 1e-16)
        # The length maximises length (norm - 1) + weight (log(length) + log(limit - length)).
        excess = (norms - 1) * self.limits / (2 * weight)
        lesser = self.limits / (1 + abs(excess) + np.sqrt(1 + excess**2))
        greater = self.limits - lesser
        short = excess < 0
        lengths, room = np.where(short, lesser, greater), np.where(short, greater, lesser)
        gain = lengths @ (norms - 1) + weight * np.log(lesser * greater).sum()
        value = y @ self.gap - y @ self.quadratic @ y / 2 - gain
        return float(value), primers, norms, lengths, room

    def primer_sizes(self, y: Array) -> Array:
        return np.asarray(np.linalg.norm(self._primers(y), axis=0))

    def centre(
        self, y: Array, weight: float, earlier: Array | None, accuracy: float
    ) -> tuple[Array, Array, Array] | None:
        """Newton's method at one weight, until its decrement is `accuracy` times the weight.

        The first step takes the `earlier` weight's curvature, and so follows the central path.
        Gives the point, the step that remains and the curvature.
        """
        value, primers, norms, lengths, room = self._lengths(y, weight)
        for _ in range(MAX_NEWTON_STEPS):
            budget.check()
            directions, ratios = primers / norms, lengths / norms
            along = np.einsum("ick,ck->ik", self.effects, directions)
            gradient = self.gap - self.quadratic @ y - along @ lengths
            slopes = 1 / (weight / lengths**2 + weight / room**2)
            curvature = self.quadratic + (along * (slopes - ratios)) @ along.T
            curvature += (self.effects * ratios).reshape(self.flat.shape) @ self.flat.T
            step = _solve_symmetric(curvature if earlier is None else earlier, gradient)
            decrement = gradient @ step
            if earlier is None and decrement < accuracy * weight:
                # With the change that this step would make, the vectors meet the rows exactly.
                radial = directions * (slopes - ratios) * (step @ along)
                self.vectors = (directions * lengths + ratios * self._primers(step) + radial).T
                return y, step, curvature
            # By weak duality, the vectors would have to be longer than their limits allow.
            if not y @ self.gap - y @ self.quadratic @ y <= (self.limits @ norms) * 1.01 + 1:
                return None
            # A point very near a limit is one that Newton's method takes many steps to leave.
            growth = MAX_GROWTH * (1 if earlier is None else BARRIER_FACTOR)
            for share in 0.5 ** np.arange(30):
                trial = self._lengths(y + share * step, weight)
                gains = trial[0] > value + 0.1 * share * decrement or decrement < 0.01 * weight
                if gains and (trial[3] * room < growth * lengths * trial[4]).all():
                    break
            else:
                return None
            y, earlier, (value, primers, norms, lengths, room) = y + share * step, None, trial
        return None


def sparsest(columns: Array, weights: Array) -> Array:
    """Positive `weights` with the same weighted sum of `columns`, on as few as are independent.

    This is the construction in Caratheodory's theorem. The weights' own sum does not rise.
    """
    weights, kept = weights.copy(), list[int]()
    columns = columns / (np.linalg.norm(columns, axis=1).max() or 1.0)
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
