"""Where to meet a target that may be met anywhere: the cost as a function of the final angle.

Under perturbations an orbit is such a target, and so is a moving object to intercept. The cost has
a minimum or two in each revolution. They do not lie where the coast passes nearest, since some
residuals are cheaper to remove than others.
"""

from __future__ import annotations

import math

import numpy as np

from dcnlp.guesses.convex.ends import has_secular_end
from dcnlp.guesses.convex.flight import Flight
from dcnlp.guesses.convex.passes import MAX_DELTA_V, Pass, linear_conditions, minima
from dcnlp.guesses.convex.thrust_limits import impulse_limits
from dcnlp.numerics import budget
from dcnlp.numerics.kernels import Array
from dcnlp.numerics.sum_of_norms import solve_semidefinite

# A perturbed object is propagated to each final angle that is tried, so at most this many are.
MAX_OBJECT_PLACES = 200
# The estimates of least energy are weighted anew this often, for so many pairs of a final angle
# and an impulse. A power above one makes the weights settle sooner.
REWEIGHTINGS, MAX_PAIRS, POWER = 20, 40_000, 1.5
# Delta-v beyond the engine's limit costs this many times more.
EXCESS_PENALTY = 3.0


def may_end_anywhere(flight: Flight) -> bool:
    """Whether the target may be met at any angle, and the least fuel rises and falls with that."""
    scaled, target = flight.scaled, flight.scaled.problem.target
    drifts = target.free_phase and not (scaled.field.keplerian or has_secular_end(flight))
    return not scaled.fixed_time and (drifts or (target.moving and target.free_velocity))


def cheapest_arrivals(flight: Flight) -> list[Pass]:
    """The angles of the grid at which the cost has a minimum, with the start held."""
    if not may_end_anywhere(flight):
        return []
    scaled = flight.scaled
    lasts = np.flatnonzero(flight.times <= scaled.deadline)[1:]
    if scaled.target_is_linearised:
        lasts = lasts[:: 2 + len(lasts) // MAX_OBJECT_PLACES]
    if not len(lasts):
        return []
    ends, gaps, gramians = linear_conditions(flight, lasts)
    rows = ends.equality & ends.slopes.any(axis=(0, 2))
    gaps, gramians = gaps[:, rows], gramians[:, rows][..., rows]
    costs = np.sqrt(abs((gaps * solve_semidefinite(gramians, gaps)).sum(axis=1)))
    limits = impulse_limits(flight, costs.min())
    costs[~(costs < np.cumsum(limits)[lasts])] = math.inf
    most, rough = MAX_PAIRS // lasts[-1] + 1, costs < math.inf

    def improve(chosen: Array) -> None:
        if len(chosen := chosen[rough[chosen]]):
            pulled = ends.pulled[chosen][:, rows]
            costs[chosen] = _least_sums(flight, pulled, gaps[chosen], lasts[chosen], limits)
            rough[chosen] = False

    improve(np.argsort(costs)[:most])
    # The rough costs may favour a few revolutions, where the true ones are alike in all.
    improve(_same_place(flight.angles[lasts], int(costs.argmin()), most))
    found = minima(np.pad(costs, 1, constant_values=math.inf)) - 1
    return [
        Pass(flight, float(flight.angles[lasts[k]]), float(costs[k]), np.empty(0), True)
        for k in found
        if costs[k] < MAX_DELTA_V
    ]


def _same_place(angles: Array, index: int, most: int) -> Array:
    """The indices of at most so many angles that are whole revolutions from one of them."""
    turns = np.arange(angles[index] % math.tau, angles[-1], math.tau)
    stride = 1 + len(turns) // most
    return np.unique(np.searchsorted(angles, turns[::-stride] - 1e-9))


def _least_sums(flight: Flight, pulled: Array, gaps: Array, lasts: Array, limits: Array) -> Array:
    """The delta-v for each final angle, to about 1%, by iteratively reweighted least squares.

    With weights w, the impulses of least energy are w B' y, where (sum w B B') y is the gap. Each
    weight then grows with its primer B' y, until that is equal wherever the engine is throttled.
    """
    count = lasts.max() + 1
    effects, angles = flight.sensitivities[1][:count], np.arange(count)
    limits = np.where(angles <= lasts[:, None], limits[:count], 0)
    # Only half of the last angle's time lies within the flight.
    limits[angles == lasts[:, None]] /= 2
    squares = (effects @ effects.transpose(0, 2, 1)).reshape(count, -1)
    columns = effects.transpose(1, 2, 0).reshape(effects.shape[1], -1)
    weights = np.where(limits > 0, 1.0, 0.0)
    for _ in range(REWEIGHTINGS):
        budget.check()
        sums = (weights @ squares).reshape(-1, len(columns), len(columns))
        y = solve_semidefinite(pulled @ sums @ pulled.transpose(0, 2, 1), gaps)
        vectors = (np.einsum("ki,kij->kj", y, pulled) @ columns).reshape(len(y), 3, count)
        primers = np.sqrt((vectors**2).sum(axis=1)) + 1e-150
        sizes = weights * primers
        mean = sizes.sum(axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True)
        weights = np.minimum(sizes * (primers / mean) ** (POWER - 1), limits / primers)
    return np.asarray((sizes + EXCESS_PENALTY * np.maximum(sizes - limits, 0)).sum(axis=1))
