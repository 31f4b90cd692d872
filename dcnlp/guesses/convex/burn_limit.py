"""The linearised problem with `burns` or `min_coast`, under which it is no longer convex.

With the engine on in some windows, the steering of least energy is u = w B' y, where w is the
delta-v that the engine can give at each angle and

    y = G^-1 d,  G = sum over the windows of w B B'.

The windows suffice if its mean square throttle, y.d / sum w, is at most 1. Each trial is one small
linear solve, so a random search can try all places and lengths for the least sum of w.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dcnlp.guesses.convex.ends import linearise
from dcnlp.guesses.convex.flight import Flight, grid_step, orbit_period
from dcnlp.guesses.convex.passes import MAX_DELTA_V
from dcnlp.guesses.convex.program import Plan
from dcnlp.guesses.convex.thrust_limits import impulse_limits
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.numerics import budget, random_search
from dcnlp.numerics.kernels import Array
from dcnlp.numerics.sum_of_norms import Conditions, Optimum, solve_semidefinite, whitening
from dcnlp.trajectory import structure
from dcnlp.trajectory.arcs import Arc

# The grid has about this many steps, of at least MIN_STEP radians.
GRID_STEPS, MIN_STEP = 4000, 0.02
# Impulses are searched for as the burns of an engine that spends the whole delta-v in this angle.
IMPULSE_ANGLE = 0.04
# A burn has between these shares of the delta-v of the optimum with no limit.
MIN_SHARE, MAX_SHARE = 3e-3, 6.0
# Delta-v that the windows lack costs this many times more.
SHORTFALL_PENALTY = 3.0
# The search's finest steps of a window's place, as a share of the flight, and of its log length.
FINEST_PLACE, FINEST_LENGTH = 1e-4, 3e-3
# A second set of windows is tried if it costs at most this share more, and lies this many radians
# away. The search ends about that far from its minima.
MAX_SETS, MAX_EXCESS, MIN_DISTANCE = 2, 0.01, 1.0
# The steering is weighted anew this often, to bring the throttle near 1 all along each burn.
REWEIGHTINGS = 20
# With no limit on their number, at most so many windows are sought, in so many counts.
MAX_WINDOWS, MAX_COUNTS = 6, 3
# A solver can lengthen a coast by this much, if it has this share of `min_coast` already.
MAX_SHIFT, MIN_COAST_SHARE = 0.5, 0.5


def keeps_burn_limits(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> bool:
    """Whether a flight has few enough burns, and so far apart that a solver can space them."""
    burns = structure.burn_ranges(arcs)
    coasts = [arcs[b].start - arcs[a].start for (_, a), (b, _) in itertools.pairwise(burns)]
    spaced = min(coasts, default=math.inf) >= max(
        MIN_COAST_SHARE * scaled.min_coast, scaled.min_coast - MAX_SHIFT
    )
    return spaced and len(burns) <= (scaled.problem.burns or math.inf)


def with_burn_limits(plan: Plan) -> list[Plan]:
    """Near optima that keep `burns` and `min_coast`, about the flight of one that does not."""
    if (linear := linearise(flight := _fine_flight(plan))) is None:
        return []
    ends, rows = linear
    limits = impulse_limits(flight, plan.cost)
    # Windows are spaced by capacity, so under `min_coast` that must be in proportion to time.
    widths = flight.durations if flight.scaled.min_coast else np.gradient(flight.angles)
    widths = widths * flight.angles[-1] / widths.sum()
    capacities = np.minimum(limits, plan.cost * widths / IMPULSE_ANGLE)
    if not (optima := _minimise(plan, flight, rows, plan.optimum.active, capacities)):
        return []
    best = optima[0]
    reached = np.einsum("kij,kj->i", rows.effects, best.vectors) + rows.free @ best.free
    if (broken := ~best.active & (reached > rows.gap)).any():
        optima = _minimise(plan, flight, rows, best.active | broken, capacities)
    plans = []
    for each in optima:
        if each.cost > 2 * MAX_DELTA_V:
            continue
        # With prices that equal the primer, every impulse in the windows counts as wanted.
        prices = np.linalg.norm(each.multipliers @ rows.effects, axis=1)
        plans.append(Plan(flight, ends, rows, limits, each, plan.curvatures, prices, rough=False))
    return [each for each in plans if not each.is_singular and each.flight.is_bound]


def _fine_flight(plan: Plan) -> Flight:
    """The plan's flight on an even grid. It stays with a moving target until the deadline."""
    flight, scaled = plan.flight, plan.flight.scaled
    last, target = flight.angles[-1], scaled.problem.target
    if target.moving and target.stays_met(scaled):
        longer = flight.until(math.tau * (scaled.deadline / orbit_period(flight.states[-1]) + 2))
        last = float(np.interp(scaled.deadline, longer.times, longer.angles))
    step = min(max(last / GRID_STEPS, MIN_STEP), grid_step(flight.first))
    places = flight.angles[flight.impulses.any(axis=1)] if plan.impulsive else np.empty(0)
    return flight.on_grid(np.append(np.linspace(0, last, math.ceil(last / step) + 1), places))


def _minimise(
    plan: Plan, flight: Flight, rows: Conditions, active: Array, capacities: Array
) -> list[Optimum]:
    """The best sets of windows for the `active` rows, as impulses on the grid."""
    effects, free = rows.effects[:, active], rows.free[active] / np.sqrt(plan.curvatures)
    columns = effects.transpose(2, 0, 1) * math.sqrt(plan.cost / len(effects))
    mixing = whitening(np.vstack([*columns, free.T]))
    free = mixing.T @ free
    scaled, gap = flight.scaled, rows.gap[active] @ mixing
    rules = capacities.sum() / flight.times[-1] * np.array([scaled.min_coast, scaled.max_burn])
    windows = _Windows(mixing.T @ effects, gap, free @ free.T, capacities, *rules)
    counts = [scaled.problem.burns or MAX_WINDOWS]
    if scaled.min_coast:
        # Even a window of no length takes room, so fewer may do better.
        most = min(counts[0], math.ceil(flight.times[-1] / scaled.min_coast))
        counts = list(range(most, 0, -1)[:MAX_COUNTS])
    counts = [count for count in counts if count * windows.longest > plan.cost]
    found = [each for count in counts for each in _search(windows, count, plan.cost)]
    found.sort(key=lambda each: each[0])
    radian, chosen, optima = windows.edges[-1] / flight.angles[-1], list[Array](), []
    for cost, switches in found:
        if cost > (1 + MAX_EXCESS) * found[0][0] or len(chosen) == MAX_SETS:
            break
        if any(
            abs(switches[:, None] - other).min(axis=1).max() < MIN_DISTANCE * radian
            for other in chosen
        ):
            continue
        chosen.append(switches)
        y, vectors = windows.steer(switches)
        # At an optimum the primer is 1 where each burn starts and ends.
        inner = (switches > 1e-6 * plan.cost) & (switches < (1 - 1e-6) * windows.edges[-1])
        threshold = np.median(windows.primers(y, switches[inner] if inner.any() else switches))
        multipliers = np.zeros(len(active))
        multipliers[active] = mixing @ y / threshold
        optima.append(Optimum(vectors, y @ free / np.sqrt(plan.curvatures), multipliers, active))
    return optima


@dataclass(eq=False)
class _Windows:
    """Sets of windows, placed by the delta-v that the engine could have given since the start.

    A set is an array of starts, as shares of the room, and then of logarithms of the lengths.
    Windows are at least `spacing` apart, and none is longer than `longest`.
    """

    effects: Array
    gap: Array
    compliance: Array
    capacities: Array
    spacing: float
    longest: float

    def __post_init__(self) -> None:
        self.edges = np.append(0, np.cumsum(self.capacities))
        self.squares = self.effects @ self.effects.transpose(0, 2, 1)
        sums = np.cumsum(self.squares * self.capacities[:, None, None], axis=0)
        self.sums = np.concatenate([np.zeros_like(sums[:1]), sums])

    def intervals(self, sets: Array) -> tuple[Array, Array]:
        """The starts and the ends, in order and with no overlap, with a column for each set."""
        shares, logarithms = np.split(sets, 2)
        order = np.argsort(shares, axis=0)
        lengths = np.exp(np.take_along_axis(logarithms, order, axis=0))
        spaces = self.spacing * np.arange(len(lengths))[:, None]
        available = self.edges[-1] - spaces[-1]
        lengths *= np.minimum(available / lengths.sum(axis=0), 1)
        room = available - lengths.sum(axis=0)
        ends = np.sort(shares, axis=0).clip(0, 1) * room + np.cumsum(lengths, axis=0) + spaces
        return ends - lengths, ends

    def _gramians(self, places: Array) -> Array:
        """G for the engine on from the start up to each place."""
        k = np.searchsorted(self.edges, places).clip(1, len(self.squares)) - 1
        return np.asarray(
            self.sums[k] + (places - self.edges[k])[..., None, None] * self.squares[k]
        )

    def costs(self, sets: Array) -> Array:
        budget.check()
        starts, ends = self.intervals(sets)
        gramians = (self._gramians(ends) - self._gramians(starts)).sum(axis=0)
        given = (ends - starts).sum(axis=0)
        needed = solve_semidefinite(gramians + self.compliance, self.gap)
        shortfall = np.sqrt(abs(needed @ self.gap) * given) - given
        return np.asarray(given + SHORTFALL_PENALTY * np.maximum(shortfall, 0))

    def steer(self, switches: Array) -> tuple[Array, Array]:
        """The multipliers y and the impulses of one set, at the least throttle that is constant.

        The mean of |B' y| is that throttle. It is reached by iteratively reweighted least squares.
        """
        weights = np.diff(self.edges.clip(switches[::2, None], switches[1::2, None])).sum(axis=0)
        on = np.flatnonzero(weights > 0)
        shares, vectors = weights[on], np.zeros((len(weights), 3))
        for _ in range(REWEIGHTINGS):
            gramian = np.tensordot(shares, self.squares[on], 1)
            y = solve_semidefinite(gramian + self.compliance, self.gap)
            primers = y @ self.effects[on]
            vectors[on], sizes = shares[:, None] * primers, np.linalg.norm(primers, axis=1) + 1e-12
            shares = weights[on] * np.average(sizes, weights=weights[on]) / sizes
        return y, vectors

    def primers(self, y: Array, places: Array) -> Array:
        middles = (self.edges[1:] + self.edges[:-1]) / 2
        return np.asarray(np.interp(places, middles, np.linalg.norm(y @ self.effects, axis=1)))


def _search(windows: _Windows, burns: int, delta_v: float) -> list[tuple[float, Array]]:
    """Estimated costs, each with the places at which the engine then starts and stops."""
    longest = min(MAX_SHARE * delta_v, windows.longest)
    # Shares beyond 0 and 1 give the two ends, where burns often lie, a chance of their own.
    low = np.repeat([-0.05, math.log(MIN_SHARE * min(delta_v, longest))], burns)
    high = np.repeat([1.05, math.log(longest)], burns)
    finest = np.repeat([FINEST_PLACE, FINEST_LENGTH], burns)
    sets, costs = random_search.minimise(windows.costs, low, high, finest)
    switches = np.stack(windows.intervals(sets), axis=1).reshape(2 * burns, -1)
    return list(zip(costs.tolist(), switches.T))
