"""Guesses from Keplerian impulsive transfers: rough ones for impulses, optimal ones for burns."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dcnlp.guesses import splitting
from dcnlp.guesses.estimates import estimate_duty_cycle
from dcnlp.guesses.guess import Guess, NeighbourSearch
from dcnlp.impulsive import moves
from dcnlp.impulsive.plan import Plan
from dcnlp.impulsive.seeds import generate_seeds
from dcnlp.mechanics.elements import eccentricity_vector
from dcnlp.model.approximation import two_body_approximation
from dcnlp.model.boundaries import Orbit, State
from dcnlp.model.constraints import AtEnd
from dcnlp.model.engines import Impulsive
from dcnlp.model.errors import ProblemError
from dcnlp.model.frame import cross, unit
from dcnlp.model.problem import Problem
from dcnlp.trajectory import structure
from dcnlp.trajectory.arcs import Arc
from dcnlp.trajectory.solution import Solution

# An impulse is a good guess for a burn of up to the first angle, and none at all past the second.
SHORT_BURN_ANGLE, LONG_BURN_ANGLE = 1.0, math.tau
# After a quick search, an optimum is followed if it costs at most this share more than the best.
MAX_COST_EXCESS = 0.06
# Past this many revolutions, the quick search for impulses often misses the cheapest.
FEW_REVOLUTIONS = 1.0
# Finite burns within this share of the cheapest impulses leave nothing more to look for.
NEGLIGIBLE_GRAVITY_LOSS = 2e-4
# Where `burns` is scarce, an impulse below this share of the delta-v may not deserve a burn.
MINOR_IMPULSE = 0.1


class NoOptimum(ProblemError):
    """The problem is well stated, but each further revolution would make it cheaper."""


@dataclass(frozen=True)
class Effort:
    """The `fewest` and `most` seeds to solve, and the share of a seed's cost that may be saved."""

    fewest: int
    most: int
    margin: float


QUICK, THOROUGH = Effort(1, 3, 0.05), Effort(3, 10, 0.25)
# Each choice of revolutions has its own optimum, which further impulses may improve greatly.
MULTI_REVOLUTION = Effort(6, 18, 0.6)


def from_seeds(problem: Problem, *, quick: bool = False) -> Iterator[Guess | Solution]:
    """The most promising of some thousands of transfers with one, two or three impulses."""
    scaled, found = problem.scaled, generate_seeds(problem, quick=quick)
    if found and found[0].method == "hohmann":
        yield found[0]
        return
    effort = MULTI_REVOLUTION if scaled.fixed_time and scaled.deadline > math.tau else THOROUGH
    effort = QUICK if quick else effort
    cost_is_delta_v, cost = problem.objective == "fuel" and not problem.constraints, 0.0
    # The cheapest may all lead to infinity, so the best with the fewest impulses is always tried.
    chosen, simplest = found[: effort.most], min(found, key=lambda s: len(s.burns), default=None)
    if simplest and simplest not in chosen and scaled.deadline == math.inf:
        chosen.append(simplest)
    for k, seed in enumerate(chosen):
        # A seed that misses the target is ranked behind its delta-v, so the greatest so far counts.
        cost = max(cost, seed.delta_v)
        bound = cost / (1 + effort.margin) if cost_is_delta_v and k >= effort.fewest else -math.inf
        arcs = structure.trim_coasts(scaled, seed.working.arcs)
        yield Guess(f"a seed of {len(seed.burns)} impulses", arcs, expected_cost=bound)


def with_impulses(problem: Problem) -> Problem:
    """The Keplerian, impulsive problem between the same ends."""
    plain = two_body_approximation(problem)
    kept = [c for c in plain.constraints if isinstance(c, AtEnd) and "mass" not in c.f.uses]
    return plain.replace(engine=Impulsive(), constraints=kept)


def impulsive_transfer(problem: Problem) -> Problem:
    """The problem with impulses and no rules. A moving target may be met anywhere on its orbit."""
    plain = two_body_approximation(problem)
    kept = [c for c in plain.constraints if isinstance(c, AtEnd) and not c.depends_on_time]
    changes: dict[str, Any] = {"engine": Impulsive(), "objective": "fuel", "burns": None}
    changes["constraints"] = [c for c in kept if "mass" not in c.f.uses]
    state = plain.target.known_state
    if plain.target.moving and not plain.target.free_velocity and state is not None:
        changes["target"] = _orbit_through(state, problem.body.mu)
    if problem.time:
        changes |= {"time": None, "max_time": problem.time}
    return plain.replace(**changes)


def _orbit_through(state: State, mu: float) -> Orbit:
    r, v = np.array(state.r), np.array(state.v)
    normal = cross(r, v) / math.hypot(*cross(r, v))
    node = unit(cross([0, 0, 1], normal))
    node = np.array([1.0, 0, 0]) if node is None else node
    e = np.array(eccentricity_vector(r, v, mu)).ravel()
    return Orbit(
        1 / (2 / math.hypot(*r) - v @ v / mu),
        0.0 if unit(e, 1e3) is None else math.hypot(*e),
        math.atan2(math.hypot(*normal[:2]), normal[2]),
        math.atan2(node[1], node[0]),
        math.atan2(e @ cross(normal, node), e @ node),
    )


def from_impulses(
    solver: NeighbourSearch, problem: Problem, *, thorough: bool = False
) -> Iterator[Guess]:
    """The impulsive optima, with their impulses split over revolutions where there is time.

    Finite burns cost more than the impulses that they come from, which bounds each guess's cost.
    """
    scaled, free_phases = problem.scaled, problem.start.free_phase and problem.target.free_phase
    # Where an end fixes a place, each revolution that the time allows adds local optima.
    thorough |= not free_phases and estimate_duty_cycle(scaled)[1] > FEW_REVOLUTIONS
    optima = solver.optima(with_impulses(problem), quick=not thorough)
    structure_known = (
        len(optima) == 1 and free_phases and scaled.deadline == math.inf and not problem.burns
    )
    for optimum in optima[: 6 if thorough else 3]:
        arcs = structure.trim_coasts(scaled, optimum.arcs_for(problem))
        expected = sufficient = -math.inf
        if two_body_approximation(problem) is problem and not problem.burns:
            expected = optimum.delta_v
            sufficient = (1 + NEGLIGIBLE_GRAVITY_LOSS) * optima[0].delta_v
        elif not thorough and optimum.delta_v > (1 + MAX_COST_EXCESS) * optima[0].delta_v:
            continue
        for guess in as_burns(problem, arcs, structure_known=structure_known):
            guess = replace(guess, expected_cost=expected, sufficient_cost=sufficient)
            # Long burns have a gravity loss of their own.
            yield replace(guess, relaxed_cost=expected) if guess.near and expected > 0 else guess


def from_more_impulses(solver: NeighbourSearch, problem: Problem) -> Iterator[Guess]:
    """As `from_impulses`, after a thorough search, and with fewer impulses than the best has."""
    yield from from_impulses(solver, problem, thorough=True)
    for burns in range(min(problem.burns or 3, 3) - 1, problem.scaled.constrained_burns, -1):
        yield from from_impulses(solver, problem.replace(burns=burns))


def as_burns(
    problem: Problem, arcs: list[Arc], *, structure_known: bool = False
) -> Iterator[Guess]:
    """Guesses for a finite engine from an impulsive flight, with the likeliest splits first."""
    scaled, flights = problem.scaled, [arcs]
    if problem.burns and not scaled.fixed_time and not scaled.constrained_burns:
        # A burn saves more as a further part of a long one than as a small correction.
        plan = Plan.of(arcs)
        major = moves.prune(plan, MINOR_IMPULSE * plan.delta_v, 0, 0)
        if len(major.times) < len(plan.times):
            flights.append(structure.trim_coasts(scaled, major.arcs))
    for flight in flights:
        for parts in splitting.allotments(scaled, flight):
            longest = max(splitting.burn_angles(scaled, flight) / parts, default=0.0)
            if longest > LONG_BURN_ANGLE and scaled.deadline == math.inf and not problem.burns:
                raise NoOptimum(
                    f"A burn would last about {longest / math.tau:.3g} revolutions, and with open "
                    "time each further revolution saves fuel. Give max_time, time or burns, or "
                    'use objective="time".'
                )
            if 0 < longest < LONG_BURN_ANGLE:
                yield Guess(
                    f"{len(parts)} impulses as {sum(parts)} burns",
                    splitting.split(flight, parts),
                    near=longest < SHORT_BURN_ANGLE,
                    structure_known=structure_known and longest < math.pi,
                )
