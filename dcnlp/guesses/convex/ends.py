"""The conditions at both ends of a flight, as linear ones on its impulses."""

from __future__ import annotations

import math
from dataclasses import dataclass

import casadi as ca
import numpy as np

from dcnlp.guesses.convex.flight import (
    LONGITUDE,
    Flight,
    coast_rates,
    linearise_conditions,
    orbit_period,
)
from dcnlp.mechanics.elements import Expr, eccentricity_vector
from dcnlp.mechanics.layout import MOTION, POSITION, STATE_SIZE, TIME, VELOCITY
from dcnlp.model.boundaries import FREE
from dcnlp.model.conditions import Condition, components, condition, equalities
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.numerics import sum_of_norms
from dcnlp.numerics.kernels import Array

# A moving target is placed by at most this many Gauss-Newton steps in time, to the second number.
PLACING_STEPS, PLACING_ERROR = 12, 1e-3
# One revolution more or less hardly changes the cost of a flight of more than this many.
LONG_REVOLUTIONS = 50
# A perturbed flight is taken to pass at most this share below its first osculating periapsis.
CLEARANCE = 3e-3


def start_conditions(scaled: NondimensionalProblem) -> list[Condition]:
    """What must hold at the start.

    The program knows no path constraint. So where the start's shape is free, and the flight has
    time to pass its periapsis, that is held above `min_radius`.
    """
    conditions, start = scaled.at_start(False), scaled.problem.start
    conic = start.conic
    if conic and FREE in (conic.a, conic.e) and scaled.min_radius and scaled.deadline > math.tau:
        lowest = scaled.min_radius * (1 if scaled.field.keplerian else 1 + CLEARANCE)
        conditions.append(condition("periapsis", _periapsis_violation, [lowest], [False]))
    return conditions


def _periapsis_violation(state: Expr, lowest: Expr) -> Expr:
    """1 + e - p / lowest, which is positive if the osculating periapsis is too low."""
    r, v = state[POSITION], state[VELOCITY]
    eccentricity = ca.sqrt(ca.sumsqr(eccentricity_vector(r, v)) + 1e-28)
    return 1 + eccentricity - ca.sumsqr(ca.cross(r, v)) / lowest


def end_conditions(scaled: NondimensionalProblem, time: float) -> list[Condition]:
    """What must hold at the end of a flight of about this `time`. The deadline comes last."""
    conditions = scaled.at_target(False, time) + scaled.at_end
    if scaled.deadline < math.inf:
        conditions.append(
            condition("time", components, [scaled.deadline], [scaled.fixed_time], TIME)
        )
    return conditions


def _linearise_target(
    scaled: NondimensionalProblem, x: Array
) -> tuple[list[Condition], Array, Array]:
    if scaled.target_is_linearised and len(x) > 1:
        # Its conditions hold only near one time.
        parts = list(zip(*(_linearise_target(scaled, each[None]) for each in x)))
        return parts[0][0], np.vstack(parts[1]), np.vstack(parts[2])
    conditions = end_conditions(scaled, min(x[:, TIME].max(), scaled.deadline))
    placed = x.copy()
    if scaled.fixed_time:
        # A moving target is placed where it will be, and not where a late flight finds it.
        placed[:, TIME] = scaled.deadline
    elif scaled.problem.target.moving:
        # A gap along its path is then one of time, which is linear, and not a chord of the orbit.
        placed[:, TIME] = _nearest_passes(scaled, conditions[0], x)
    values, slopes = linearise_conditions(scaled, conditions, placed)
    return conditions, values + slopes[..., TIME] * (x - placed)[:, TIME, None], slopes


def _nearest_passes(scaled: NondimensionalProblem, target: Condition, x: Array) -> Array:
    """The times at which a moving target passes nearest to these elements."""
    placed = x.copy()
    for _ in range(PLACING_STEPS):
        values, slopes = linearise_conditions(scaled, [target], placed)
        rates = slopes[..., TIME]
        steps = (values * rates).sum(axis=1) / (rates**2).sum(axis=1)
        placed[:, TIME] -= steps
        if not abs(steps).max() > PLACING_ERROR:
            break
    return placed[:, TIME]


def lateness(flight: Flight) -> float:
    """The time by which a flight ends after a moving target's nearest pass."""
    scaled, last = flight.scaled, flight.states[-1:]
    target = scaled.at_target(False, last[0, TIME])[0]
    return float(last[0, TIME] - _nearest_passes(scaled, target, last)[0])


def residuals(flight: Flight) -> Array:
    """The values of the rows of `Ends`, with no linearisation of the flight."""
    scaled = flight.scaled
    values = _linearise_target(scaled, flight.states[-1:])[1][0]
    own = start_conditions(scaled) if scaled.first_state is None else []
    return np.append(values, linearise_conditions(scaled, own, flight.first)[0])


@dataclass(frozen=True, eq=False)
class Ends:
    """The conditions of both ends, linearised at the start and at one or more final states.

    Arrays have a first axis over those. `slopes` are by the final elements, `pulled` by the first
    elements through the flight, and `free` by the unknowns that cost nothing.
    """

    values: Array
    slopes: Array
    pulled: Array
    free: Array
    equality: Array
    # Which row, if any, is the deadline's.
    deadline: Array

    @classmethod
    def of(cls, flight: Flight, lasts: list[int]) -> Ends:
        """For flights that end at the states with these indices."""
        scaled = flight.scaled
        conditions, values, slopes = _linearise_target(scaled, flight.states[lasts])
        transitions = flight.sensitivities[0]
        pulled = slopes @ transitions[lasts]
        # An impulse at the end moves with the end, so the coast before it is what grows.
        before = np.minimum(lasts, len(flight.angles) - 1)
        rates = coast_rates(scaled, flight.states[before])[..., None]
        free = pulled @ np.linalg.solve(transitions[before], rates)
        equality = equalities(conditions)
        deadline = (np.arange(len(equality)) == len(equality) - 1) & (scaled.deadline < math.inf)
        if scaled.first_state is not None:
            return cls(values, slopes, pulled, free, equality, deadline)

        conditions = start_conditions(scaled)
        own_values, own_slopes = linearise_conditions(scaled, conditions, flight.first)
        nothing = np.zeros((len(lasts), own_values.shape[1], STATE_SIZE))
        own_free = np.dstack([nothing[..., :1], (nothing + own_slopes)[..., MOTION]])
        return cls(
            np.hstack([values, own_values.repeat(len(lasts), axis=0)]),
            np.hstack([slopes, nothing]),
            np.hstack([pulled, nothing]),
            np.hstack([np.dstack([free, pulled[..., MOTION]]), own_free]),
            np.append(equality, equalities(conditions)),
            np.pad(deadline, (0, own_values.shape[1])),
        )


def linearise(flight: Flight) -> tuple[Ends, sum_of_norms.Conditions] | None:
    """The conditions of the ends, as linear ones on the impulses, or None if they are singular."""
    if not flight.is_bound:
        return None
    ends = Ends.of(flight, [len(flight.angles)])
    effects = ends.pulled[0] @ flight.sensitivities[1]
    gap = np.einsum("kij,kj->i", effects, flight.impulses) - ends.values[0]
    if not len(gap) or not np.isfinite(gap).all() or not np.isfinite(effects).all():
        return None
    return ends, sum_of_norms.Conditions(effects, ends.free[0], gap, ends.equality)


def coast_keeps_target(scaled: NondimensionalProblem) -> bool:
    """Whether a flight that has met its target may coast on, with no short-periodic miss."""
    target = scaled.problem.target
    return target.stays_met(scaled) or (
        target.free_phase and (target.mean_elements or scaled.field.keplerian)
    )


def has_secular_end(flight: Flight) -> bool:
    """Whether it is long and ends on a mean orbit, whose residuals are linear in its angle."""
    scaled = flight.scaled
    drifts = scaled.problem.target.mean_elements and not scaled.field.keplerian
    return bool(
        drifts
        and LONG_REVOLUTIONS < scaled.deadline / orbit_period(flight.first) < math.inf
        and scaled.problem.objective == "fuel"
    )


def ripple_curvature(flight: Flight) -> float:
    """The short-periodic terms make a move of an end err by about this times its square."""
    rates = coast_rates(flight.scaled, flight.states[:: 1 + len(flight.angles) // 200])
    return 2 * float(abs(rates[:, :LONGITUDE]).max())
