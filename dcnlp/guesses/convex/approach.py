"""How far a linearised flight can go towards its target, with the engine always on.

The thrust is along the primer B(s)' y, where y is the normal of the reachable set at the point
where it touches the target (Neustadt 1960).
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from dcnlp.guesses.convex.arcs import one_burn
from dcnlp.guesses.convex.ends import linearise
from dcnlp.guesses.convex.flight import (
    LONGITUDE,
    Flight,
    coast_rates,
)
from dcnlp.guesses.convex.thrust_limits import engine_limits, firing_shares
from dcnlp.mechanics.layout import STATE_SIZE, TIME
from dcnlp.numerics.kernels import Array
from dcnlp.numerics.reachable import reach
from dcnlp.trajectory.arcs import Arc

# The reach is found to the first share in a search, and to the second for a guess.
ROUGH_TOL, TOL = 1e-3, 1e-8
MAX_NEWTON_STEPS = 12


@dataclass(frozen=True, eq=False)
class Approach:
    """The `share` of the way to the target that a linearised `flight` can go.

    `costate` is the reachable set's normal there, in the final elements. The `impulses` would
    reach the target, with the final longitude `further` on by so many radians.
    """

    flight: Flight
    share: float
    costate: Array
    impulses: Array
    further: float

    @property
    def angle(self) -> float:
        return float(self.flight.angles[-1])

    def stretched(self, angle: float) -> Flight:
        """The flight of these impulses, with its angles in proportion to a new last one."""
        flight, factor = self.flight, angle / self.angle
        first = flight.first.copy()
        if flight.scaled.problem.start.free_phase:
            # A longer flight leaves earlier on its orbit, and arrives at the same place.
            first[LONGITUDE] += self.angle + self.further - angle
        return Flight(flight.scaled, first, factor * flight.angles, factor * self.impulses)


@dataclass(frozen=True, eq=False)
class _Rows:
    """Linear conditions on the impulses and the final angle. `slopes` are by the last elements."""

    effects: Array
    free: Array
    gap: Array
    slopes: Array

    @classmethod
    def of_target(cls, flight: Flight) -> _Rows | None:
        if (linear := linearise(flight)) is None:
            return None
        ends, rows = linear
        held = (rows.equality | (rows.gap < 0)) & ends.slopes[0].any(axis=1)
        return cls(rows.effects[:, held], rows.free[held, :1], rows.gap[held], ends.slopes[0, held])

    def with_time(self, flight: Flight) -> _Rows:
        """With a last row that keeps the flight's own time. It has no slope by the elements."""
        transitions, equivalents = flight.sensitivities
        effects = transitions[-1, TIME] @ equivalents
        return _Rows(
            np.concatenate([self.effects, effects[:, None]], axis=1),
            np.vstack([self.free, coast_rates(flight.scaled, flight.states[-1])[:, TIME]]),
            np.append(self.gap, (effects * flight.impulses).sum()),
            np.vstack([self.slopes, np.zeros(STATE_SIZE)]),
        )

    def approach(self, flight: Flight, tol: float) -> tuple[Approach, Array] | None:
        """How far the flight can go towards the gap, and the normal there in these rows."""
        limits = engine_limits(flight) * firing_shares(flight)
        found = reach(self.effects, self.free, self.gap, limits, tol)
        if not 0 < found.share < math.inf:
            return None
        impulses = found.vectors / found.share
        left = self.gap - np.einsum("kij,kj->i", self.effects, impulses)
        further = float(np.linalg.lstsq(self.free, left, rcond=None)[0][0])
        costate = found.normal @ self.slopes
        return Approach(flight, found.share, costate, impulses, further), found.normal


def approach_of(flight: Flight, tol: float) -> Approach | None:
    """How much of the way to the target a flight of this length can go."""
    if (rows := _Rows.of_target(flight)) is None:
        return None
    rows = replace(rows, free=flight.scaled.problem.start.free_phase * rows.free)
    return found[0] if (found := rows.approach(flight, tol)) else None


def earliest_on_pass(flight: Flight) -> Approach | None:
    """The earliest arrival on this pass, or None if the target is out of reach on it.

    The time starts out too early. Newton's method moves it on to each supporting plane.
    """
    if (rows := _Rows.of_target(flight)) is None:
        return None
    rows = rows.with_time(flight)
    later = np.eye(len(rows.gap))[-1]
    gap = -later
    for step in range(MAX_NEWTON_STEPS):
        if (outcome := replace(rows, gap=gap).approach(flight, TOL)) is None:
            return None
        found, normal = outcome
        if not normal[-1] < 0:
            return None
        if step and found.share > 1 - 1e-6:
            break
        gap = rows.gap + later * (found.share - normal @ rows.gap) / normal[-1]
    return found


def _final_costate(found: Approach) -> Array:
    """The normal, scaled so that the Hamiltonian is zero with the time as the cost."""
    flight, scaled = found.flight, found.flight.scaled
    transitions, equivalents = flight.sensitivities
    rates = coast_rates(scaled, flight.states[-1])[0]
    primer = np.linalg.norm(found.costate @ transitions[-1] @ equivalents[-1])
    thrust = engine_limits(flight)[-1] / flight.durations[-1]
    costate = found.costate / abs(found.costate @ rates / rates[TIME] + thrust * primer)
    by_time = scaled.cost.at(flight.states[-1])[1][0, 0, TIME]
    if scaled.problem.target.moving:
        # Along the object's path the longitude measures the time. Its costate moves no primer.
        costate[LONGITUDE] -= rates[TIME] / rates[LONGITUDE]
    else:
        costate[TIME] -= 1
    return np.asarray(by_time * costate)


def to_burn(found: Approach) -> Arc:
    """The flight as one burn, with the costates of minimum time."""
    return one_burn(found.flight, _final_costate(found))
