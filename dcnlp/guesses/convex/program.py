"""The convex program of a linearised flight.

To first order, an impulse u at angle s changes the residuals of the ends by B(s) u. The least sum
of |u| that closes a gap d has the dual (Neustadt 1964)

    maximise y.d  such that  |B(s)' y| <= 1 for all s.

Its optimum is global. B(s)' y is the primer, and impulses lie at its peaks. A finite engine limits
each impulse to what it gives in that part of the grid. The final angle, and the first elements if
the start is not a fixed state, are further unknowns that cost nothing.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from dcnlp.guesses.convex.ends import (
    Ends,
    coast_keeps_target,
    linearise,
    residuals,
    ripple_curvature,
)
from dcnlp.guesses.convex.flight import (
    LONGITUDE,
    Flight,
    grid_step,
)
from dcnlp.guesses.convex.thrust_limits import firing_shares, impulse_limits
from dcnlp.mechanics.layout import MOTION
from dcnlp.numerics import sum_of_norms
from dcnlp.numerics.kernels import Array

# The relative errors to which programs are solved: to rank them, and for their answer.
RANKING_TOL, TOL = 1e-3, 1e-9
# Impulses under this share of the delta-v are the barrier's, and so are larger ones where the
# primer is well below 1.
MIN_SHARE = 1e-6
# Impulses within this many radians of each other are one, whose peak lies between two angles.
MERGE_ANGLE = 0.25
# Each round cuts steps into this many, beside at most so many peaks and switches, down to a width
# at which a peak's height errs by under 1e-7.
SUBDIVISIONS, MAX_SUBDIVIDED, MIN_STEP = 4, 400, 1e-3
# A move of an end by fewer radians than this is within the linearisation.
SHORT_MOVE = 0.03
# Along a mean orbit, so is one of this share of the flight.
SECULAR_MOVE = 0.1
# A move of this many times the flight comes from a singular program.
MAX_MOVE = 3.0
# Below this delta-v, rounding hinders shooting, so the program's own answer must be accurate. Its
# switching function may then err by the second number.
TINY_DELTA_V, SWITCHING_ERROR = 3e-7, 4e-6


@dataclass(frozen=True, eq=False)
class Plan:
    """The optimum of the program that is linearised about `reference`.

    `limits` bound its impulses, and are infinite where the burns are as good as impulsive. Each
    costs its `prices` times its size. A `rough` plan is solved only well enough to rank it.
    The ends of a `held` one are already near their best places.
    """

    reference: Flight
    ends: Ends
    rows: sum_of_norms.Conditions
    limits: Array
    optimum: sum_of_norms.Optimum
    curvatures: Array
    prices: Array
    rough: bool
    held: bool = False

    @property
    def cost(self) -> float:
        return self.optimum.cost

    @property
    def expected_cost(self) -> float:
        """With what the curvature may add where an end has moved far."""
        return self.cost + float(self.curvatures @ self.optimum.free**2) / 2

    @functools.cached_property
    def penalised_cost(self) -> float:
        """With the miss of its own `flight`, at the price of the multipliers."""
        if not self.flight.is_bound:
            return math.inf
        misses = residuals(self.flight)
        misses = np.where(self.rows.equality, abs(misses), np.maximum(misses, 0))
        return self.cost + float(abs(self.optimum.multipliers) @ misses)

    @property
    def is_singular(self) -> bool:
        """Whether it moves an end by far more than the flight, whose grid might fill all memory."""
        return not abs(self.optimum.free).max() < MAX_MOVE * (self.reference.angles[-1] + math.tau)

    @property
    def impulsive(self) -> bool:
        return bool(self.limits.max() == math.inf)

    @property
    def last_costate(self) -> Array:
        return np.asarray(self.optimum.multipliers @ self.ends.slopes[0])

    @functools.cached_property
    def primers(self) -> Array:
        return np.asarray(self.optimum.multipliers @ self.rows.effects)

    @functools.cached_property
    def used(self) -> Array:
        """Which angles of the reference have an impulse that is not the barrier's."""
        sizes = np.linalg.norm(self.optimum.vectors, axis=1)
        slack = self.prices - np.linalg.norm(self.primers, axis=1)
        least = np.maximum(MIN_SHARE, slack * (1e-3 if self.rough else 10))
        return np.asarray((sizes > least * sizes.sum()) | (sizes > self.limits / 2))

    @functools.cached_property
    def coarse_switches(self) -> Array:
        """Which steps are too long to place a switch in or beside them, in a tiny manoeuvre."""
        excess = np.linalg.norm(self.primers, axis=1) - 1
        changes, nearest = abs(np.diff(excess)), np.minimum(abs(excess[1:]), abs(excess[:-1]))
        tiny = self.cost < TINY_DELTA_V and not self.impulsive
        return np.asarray(tiny & (changes > np.maximum(nearest, SWITCHING_ERROR)))

    @property
    def _brief_regions(self) -> Array:
        """Which steps lie beside an engine-off region in a burn, that is too brief for the grid."""
        if not self.reference.scaled.engine_off:
            return np.zeros(len(self.used) - 1, bool)
        shares = firing_shares(self.reference)
        padded = np.pad(shares, 1, constant_values=1)
        brief = (
            self.used
            & (shares > 0)
            & (shares < 0.99)
            & (shares <= np.minimum(padded[:-2], padded[2:]))
        )
        return np.asarray(brief[1:] | brief[:-1])

    @property
    def start_shift(self) -> float:
        """The longitude by which `flight` starts ahead of `reference`."""
        return float(self.flight.first[LONGITUDE] - self.reference.first[LONGITUDE])

    @property
    def idle_angles(self) -> Array:
        """The angles of `flight` at which the engine is off."""
        moves = self.optimum.free[1:]
        return self.reference.angles[~self.used] - (moves[LONGITUDE] if len(moves) else 0.0)

    @functools.cached_property
    def flight(self) -> Flight:
        """The optimum as a flight, on a grid that is finer at the primer's peaks and switches."""
        reference, (longer, *moves) = self.reference, self.optimum.free
        vectors, angles, used = self.optimum.vectors, reference.angles, self.used
        places, impulses = angles[used], vectors[used]
        if used.any() and (self.impulsive or self.rough):
            places, impulses = merge_impulses(places, self._fewest(used))
        first, last = reference.first.copy(), angles[-1] + longer
        grid = np.concatenate(
            [
                angles,
                places,
                _subdivisions(angles, self.primers, self.coarse_switches | self._brief_regions),
            ]
        )
        # An impulse at an end moves with that end, and any other keeps its longitude.
        at_start, at_end = places == 0, places == angles[-1]
        if moves:
            first[MOTION] += moves
            places, grid = places - moves[LONGITUDE], grid - moves[LONGITUDE]
        last = max(last, MIN_STEP)
        places = np.where(at_start, 0, np.where(at_end, last, places))
        blank = Flight(reference.scaled, first, np.zeros(1), np.zeros((1, 3)))
        before = blank.until(max(grid.min(), 0)).angles
        grid = blank.on_grid(np.append(before, grid[grid > 0])).until(last).angles
        return replace(blank, angles=places, impulses=impulses).on_grid(grid)

    def _fewest(self, used: Array) -> Array:
        """Of the many optima that a periodic primer allows, one with the fewest impulses."""
        vectors, active = self.optimum.vectors[used], self.optimum.active
        sizes = np.linalg.norm(vectors, axis=1)
        directions = vectors / sizes[:, None]
        columns = np.einsum("kij,kj->ki", self.rows.effects[used][:, active], directions)
        # What the free unknowns can make up for, by a short move, need not be kept.
        left, strengths, _ = np.linalg.svd(self.rows.free[active])
        kept = left[:, np.count_nonzero(strengths > min(self.cost / SHORT_MOVE, 0.1)) :]
        scale = np.maximum(np.linalg.norm(columns @ kept, axis=0), 1.0)
        return np.asarray(
            directions * sum_of_norms.sparsest(columns @ kept / scale, sizes)[:, None]
        )


def merge_impulses(angles: Array, impulses: Array) -> tuple[Array, Array]:
    """Neighbouring impulses of like direction as one, at their centre."""
    sizes = np.linalg.norm(impulses, axis=1)
    angles, impulses, sizes = angles[sizes > 0], impulses[sizes > 0], sizes[sizes > 0]
    if not len(sizes):
        return angles, impulses
    opposed = (impulses[1:] * impulses[:-1]).sum(axis=1) < 0.9 * sizes[1:] * sizes[:-1]
    starts = np.append(0, 1 + np.flatnonzero((np.diff(angles) > MERGE_ANGLE) | opposed))
    offsets = angles - angles[starts].repeat(np.diff(starts, append=len(angles)))
    shifts = np.add.reduceat(offsets * sizes, starts) / np.add.reduceat(sizes, starts)
    return angles[starts] + shifts, np.add.reduceat(impulses, starts)


def _subdivisions(angles: Array, primers: Array, coarse: Array) -> Array:
    """New angles in the `coarse` steps, and where the primer may peak at 1 or passes through it."""
    excess, steps = np.linalg.norm(primers, axis=1) - 1, np.diff(angles)
    padded = np.pad(excess, 1, constant_values=-math.inf)
    peak = (excess >= padded[:-2]) & (excess >= padded[2:])
    # Between two angles, a primer of curvature 4 rises by at most half the square of the step.
    beside_peak = (peak[1:] | peak[:-1]) & (
        np.minimum(abs(excess[1:]), abs(excess[:-1])) < steps**2
    )
    chosen = (beside_peak | (excess[1:] * excess[:-1] < 0)) & (steps > MIN_STEP)
    chosen = np.flatnonzero(chosen | coarse)
    chosen = chosen[np.argsort(-np.maximum(excess[1:], excess[:-1])[chosen])[:MAX_SUBDIVIDED]]
    shares = np.arange(1, SUBDIVISIONS) / SUBDIVISIONS
    return (angles[chosen, None] + steps[chosen, None] * shares).ravel()


def solve_linearised(
    flight: Flight,
    tol: float = TOL,
    inertia: float = 0.0,
    stiffness: float = 1.0,
    *,
    secular: bool = False,
) -> Plan | None:
    """The optimum of the program about a flight, or None if the engine is too weak.

    Impulses away from the flight's own cost the share `inertia` more, which keeps the rounds from
    leaping between revolutions that are almost equally good. The `stiffness` multiplies the
    delta-v in the curvature that holds back a move of the ends. If `secular`, the final angle
    may move by revolutions.
    """
    if (linear := linearise(flight)) is None:
        return None
    ends, rows = linear
    effects, gap = rows.effects, rows.gap
    distances = _distances_to_impulses(flight)
    prices = 1 + inertia * (distances / (distances + MERGE_ANGLE)) ** 2
    held = ends.equality | (gap < 0)
    if not (size := flight.delta_v):
        gramian = np.einsum("kij,klj->il", effects[:, held], effects[:, held]) / len(effects)
        size = sum_of_norms.least_energy(gramian, rows.free[held], gap[held])[0]
    limits = impulse_limits(flight, size)
    curvatures = np.full(rows.free.shape[1], stiffness * size + ripple_curvature(flight))
    scaled = flight.scaled
    if 0 < limits.max() < math.inf:
        if may_stay := coast_keeps_target(scaled):
            # Only the thrust of the last radian feels a move of the end.
            curvatures[0] = min(curvatures[0], stiffness * limits.max() / grid_step(flight.first))
        if scaled.field.conservative and (may_stay or scaled.starts_at_ignition):
            # More time would make room for more thrust, which the program cannot see.
            rows = replace(rows, equality=rows.equality | ends.deadline)
    if secular:
        curvatures[0] = min(curvatures[0], size / (SECULAR_MOVE * flight.angles[-1]) ** 2)
        # A longer drift is cheaper, which the program cannot see either.
        rows = replace(rows, equality=rows.equality | ends.deadline)
    # The solver takes one curvature, so each free unknown gets a unit in which it has that one.
    units = np.sqrt(curvatures.max() / curvatures)
    priced = replace(rows, effects=effects / prices[:, None, None], free=rows.free * units)
    optimum = sum_of_norms.minimise(priced, limits * prices, curvatures.max(), tol)
    if optimum is None:
        return None
    optimum = replace(optimum, vectors=optimum.vectors / prices[:, None], free=optimum.free * units)
    plan = Plan(flight, ends, rows, limits, optimum, curvatures, prices, tol >= RANKING_TOL)
    return None if plan.is_singular else plan


def _distances_to_impulses(flight: Flight) -> Array:
    places = np.concatenate([[-1e9], flight.angles[flight.impulses.any(axis=1)], [1e9]])
    after = np.searchsorted(places, flight.angles)
    return np.asarray(np.minimum(places[after] - flight.angles, flight.angles - places[after - 1]))
