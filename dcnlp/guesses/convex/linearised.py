"""Initial guesses for small manoeuvres, from a convex program linearised about the coast.

The coast from the start is flown under the full forces. Each of its passes near the target is a
revolution count with a convex program of its own. The cheapest is then linearised again about its
own optimum until that stops changing, which makes it an extremal of the true problem.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

from dcnlp.guesses.convex import starts
from dcnlp.guesses.convex.arcs import to_arcs
from dcnlp.guesses.convex.burn_limit import keeps_burn_limits, with_burn_limits
from dcnlp.guesses.convex.flight import Flight
from dcnlp.guesses.convex.passes import (
    ESTIMATE_SPREAD,
    MAX_DELTA_V,
    MAX_RESIDUAL,
    Pass,
    is_periodic,
    passes_of,
)
from dcnlp.guesses.convex.program import RANKING_TOL, Plan
from dcnlp.guesses.convex.succession import converge, rough_plan, with_exact_switches
from dcnlp.guesses.guess import Guess
from dcnlp.guesses.rules import parted_by_pauses
from dcnlp.impulsive.hohmann import hohmann
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.model.problem import Problem
from dcnlp.trajectory import structure

# A Keplerian flight of fewer revolutions is found sooner by other sources, unless it is this near.
MIN_REVOLUTIONS, SMALL_RESIDUAL = 2, 0.01
# Programs are solved for this many passes. Those within the margin of the best are followed.
MAX_RANKED, MAX_FOLLOWED, COST_MARGIN = 3, 2, 0.03
# The linearised optimum is taken for the global one if the true cost differs by under this share.
MAX_NONLINEARITY = 0.03
# Nor may it cost more than this. At 0.075 and at 0.13, other sources found optima 1% cheaper.
MAX_LINEAR_DELTA_V = 0.03
# The grid makes a program's cost err by less than this share.
COST_ERROR = 1e-3


def linearised(problem: Problem) -> Iterator[Guess]:
    """Guesses from the coast. There are none unless the manoeuvre is small."""
    scaled = problem.scaled
    if applies(problem) and (not scaled.field.keplerian or _beats_seeds(scaled)):
        yield from guesses_about("the convex program", starts.off_centre(starts.coasts(scaled)))


def applies(problem: Problem) -> bool:
    """Whether the least fuel is sought, with ends that the program can model."""
    # With open time, a moving target is best met ever later.
    attained = problem.scaled.deadline < math.inf or not problem.target.moving
    return problem.objective == "fuel" and attained and starts.has_linear_ends(problem)


def is_slight(problem: Problem) -> bool:
    """Whether the manoeuvre is so small that its linearisation is the best source of all."""
    scaled = problem.scaled
    return starts.has_linear_ends(problem) and starts.conic_residual(scaled) < SMALL_RESIDUAL


def _beats_seeds(scaled: NondimensionalProblem) -> bool:
    """Whether a Keplerian problem is small, or long, enough for this to be the better source."""
    if scaled.impulsive and hohmann(scaled) is not None:
        return False
    long = MIN_REVOLUTIONS * math.tau < scaled.deadline < math.inf and not is_periodic(scaled)
    return starts.conic_residual(scaled) < (MAX_RESIDUAL if long else SMALL_RESIDUAL)


def guesses_about(name: str, references: Iterable[Flight]) -> Iterator[Guess]:
    """The best optima of the programs about some flights, which run on past the deadline."""
    passes = [each for flight in references if flight.is_bound for each in passes_of(flight)]
    plans = _rank(passes)
    for plan in plans[:MAX_FOLLOWED]:
        if plan.cost > min((1 + COST_MARGIN) * plans[0].cost, MAX_DELTA_V):
            return
        if (later := starts.from_ignition(plan)) is not None:
            plan = rough_plan(later) or plan
        last, converged = converge(plan)
        diverged = not converged and last.cost > ESTIMATE_SPREAD * plan.cost
        if diverged or not last.flight.is_bound:
            continue
        scaled = last.flight.scaled
        linear = abs(last.cost - plan.cost) <= MAX_NONLINEARITY * plan.cost
        linear &= plan.cost < MAX_LINEAR_DELTA_V
        # The two-body answers, which would be tried next, are further off than this.
        linear |= converged and not scaled.field.keplerian
        last = with_exact_switches(last) if converged else last
        if guess := _as_guess(name, last, converged):
            sufficient = (1 + COST_ERROR) * last.cost * scaled.cost_unit if linear else -math.inf
            yield replace(guess, sufficient_cost=sufficient)


def _as_guess(name: str, plan: Plan, converged: bool) -> Guess | None:
    """The plan's own flight, or one next to it that keeps `burns` and `min_coast`."""
    scaled = plan.flight.scaled
    name = f"{name}, {plan.flight.angles[-1] / math.tau:.1f} revolutions"
    expected = (1 - COST_ERROR) * plan.cost * scaled.cost_unit if converged else -math.inf
    arcs = parted_by_pauses(scaled, to_arcs(plan))
    if not keeps_burn_limits(scaled, arcs):
        if (limited := with_burn_limits(plan)) is None:
            return None
        arcs, converged = to_arcs(limited), False
        name = f"{name}, in {structure.burn_count(arcs)} burns"
    return Guess(
        name, arcs, near=True, expected_cost=expected, shoot=True, nearly_extremal=converged
    )


def _rank(passes: list[Pass]) -> list[Plan]:
    """The optima at the most promising passes and at their neighbours, the cheapest first."""
    plans: dict[int, Plan | None] = {}

    def cost(k: int) -> float:
        if k not in plans:
            plans[k] = rough_plan(passes[k].flight.until(passes[k].angle))
        return plan.expected_cost if (plan := plans[k]) else math.inf

    order = sorted(range(len(passes)), key=lambda k: passes[k].cost)
    hopeful = [k for k in order if passes[k].cost < ESTIMATE_SPREAD * passes[order[0]].cost]
    if not hopeful:
        return []
    latest = max(hopeful, key=lambda k: passes[k].angle)
    best = min([*hopeful[:MAX_RANKED], latest], key=cost)
    while (better := min(set(hopeful) & {best - 1, best, best + 1}, key=cost)) != best:
        if not cost(better) < (1 - RANKING_TOL) * cost(best):
            break
        best = better
    return sorted((plan for plan in plans.values() if plan), key=lambda plan: plan.expected_cost)
