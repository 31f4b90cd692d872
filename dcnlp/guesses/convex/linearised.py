"""Initial guesses for small manoeuvres, from a convex program linearised about the coast.

The coast from the start is flown under the full forces. Each of its passes near the target is a
revolution count with a convex program of its own. The cheapest is then linearised again about its
own optimum until that stops changing, which makes it an extremal of the true problem.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from dcnlp.guesses.convex import coasts, ranking, starts
from dcnlp.guesses.convex.arcs import to_arcs
from dcnlp.guesses.convex.arrivals import cheapest_arrivals
from dcnlp.guesses.convex.burn_limit import keeps_burn_limits, with_burn_limits
from dcnlp.guesses.convex.ends import coast_keeps_target
from dcnlp.guesses.convex.flight import LONGITUDE, Flight
from dcnlp.guesses.convex.passes import (
    ESTIMATE_SPREAD,
    MAX_DELTA_V,
    MAX_LINEAR_DELTA_V,
    MAX_RESIDUAL,
    Pass,
    is_periodic,
    passes_of,
)
from dcnlp.guesses.convex.program import TINY_DELTA_V, Plan
from dcnlp.guesses.convex.ranking import COST_MARGIN
from dcnlp.guesses.convex.reversal import reversed_guess, reversed_problem
from dcnlp.guesses.convex.succession import converge, rough_plan, with_exact_switches
from dcnlp.guesses.guess import Guess, Run, Source
from dcnlp.guesses.rules import parted_by_pauses
from dcnlp.impulsive.hohmann import hohmann
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.model.problem import Problem
from dcnlp.trajectory import structure
from dcnlp.trajectory.solution import Solution

# A Keplerian flight of fewer revolutions is found sooner by other sources, unless it is this near.
MIN_REVOLUTIONS, SMALL_RESIDUAL = 2, 0.01
# So many plans are linearised again, and give the second number of guesses.
MAX_CONVERGED, MAX_FOLLOWED = 4, 2
# The cost of a plan that has not settled may be too low by this share.
UNSETTLED_MARGIN = 0.005
# The linearised optimum is taken for the global one if the true cost differs by under this share.
MAX_NONLINEARITY = 0.03
# Linearising again is expected to change a cost by a share of at least this times the delta-v.
SECOND_ORDER = 0.25
# The grid makes a program's cost err by less than this share.
COST_ERROR = 1e-3
# That of a plan with a limit on its burns errs by less than this.
LIMITED_COST_ERROR = 0.02
# A further pass must be able to save this share.
MIN_SAVING = 3e-4
# Two passes are alike if they differ by less than this share of the flight.
SAME_FLIGHT = 0.05


def linearised(
    problem: Problem, if_too_weak: Source | None = None
) -> Iterator[Guess | Run | Solution]:
    """Guesses from the coast. There are none unless the manoeuvre is small.

    If the engine cannot make it in the time, the source `if_too_weak` is followed instead.
    """
    if (backward := reversed_problem(problem)) and (plans := about_coasts(backward)[1]):
        for guess in _guesses_from("the convex program", plans):
            yield reversed_guess(guess, backward, problem)
        return
    passes, plans = about_coasts(problem)
    if plans:
        yield from _guesses_from("the convex program", plans)
    elif if_too_weak and any(each.cost < 2 * MAX_LINEAR_DELTA_V for each in passes):
        yield from if_too_weak(problem)


def about_coasts(problem: Problem) -> tuple[list[Pass], list[Plan]]:
    """The passes of the likeliest coasts, and their rough optima, if the manoeuvre is small."""
    scaled = problem.scaled
    if not (applies(problem) and (not scaled.field.keplerian or _beats_seeds(scaled))):
        return [], []
    references = coasts.off_centre(coasts.likeliest(scaled))
    passes = _passes(references)
    return passes, _plans(references, passes)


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
    if scaled.problem.target.moving and scaled.problem.target.free_velocity:
        # Where the object is at first says little of how near it comes later.
        return True
    long = MIN_REVOLUTIONS * math.tau < scaled.deadline < math.inf and not is_periodic(scaled)
    # Seeds are impulses, and cannot tell what a finite engine can do by a deadline.
    long |= not scaled.impulsive and scaled.deadline < math.inf
    return starts.conic_residual(scaled) < (MAX_RESIDUAL if long else SMALL_RESIDUAL)


def guesses_about(name: str, references: Sequence[Flight]) -> Iterator[Guess]:
    """The best optima of the programs about some flights, which run on past the deadline."""
    return _guesses_from(name, _plans(references, _passes(references)))


def _plans(references: Sequence[Flight], passes: list[Pass]) -> list[Plan]:
    """The optima at these passes of the flights, and at the deadline, the cheapest first."""
    plans = ranking.rough_plans(passes)
    if references and _deadline_has_own_optima(references[0].scaled, plans):
        plans += _plans_at_deadline(references)
    return sorted(plans, key=lambda plan: plan.expected_cost)


def _deadline_has_own_optima(scaled: NondimensionalProblem, plans: list[Plan]) -> bool:
    """Whether to fix the time at `max_time` may lead to an optimum that these plans do not.

    With the time free, a flight ends only where it passes a moving object. With the time fixed it
    ends where it passes the object's last place, and the gap in phase is one of time, which is
    linear. A large perturbed manoeuvre has several minima, and is not searched by other sources.
    """
    if scaled.fixed_time or scaled.deadline == math.inf:
        return False
    large = bool(plans) and min(plan.cost for plan in plans) > MAX_LINEAR_DELTA_V
    return scaled.problem.target.moving or (large and not scaled.field.keplerian)


def _plans_at_deadline(references: Sequence[Flight]) -> list[Plan]:
    """The optima that take just the `max_time`."""
    scaled = references[0].scaled
    timed = scaled.problem.replace(time=scaled.problem.max_time, max_time=None).scaled
    return ranking.rough_plans(_passes(replace(flight, scaled=timed) for flight in references))


def _passes(references: Iterable[Flight]) -> list[Pass]:
    found = list[Pass]()
    for flight in references:
        if flight.is_bound:
            own = passes_of(flight) + cheapest_arrivals(flight)
            found += sorted(own, key=lambda each: each.angle)
    return found


def _guesses_from(name: str, plans: list[Plan]) -> Iterator[Guess]:
    """The guesses of the best optima. None ends the search while a later one may be cheaper."""
    followed, sufficient = _worth_following(_converged_optima(plans)), -math.inf
    for k, each in enumerate(followed, 1):
        rivals = [other.last.cost for other in followed[k:] if other.converged]
        cheapest = (1 - COST_ERROR) * each.last.cost <= min(rivals, default=math.inf)
        last = with_exact_switches(each.last) if each.converged else each.last
        for guess in _guesses(name, last, converged=each.converged, linear=each.is_linear):
            sufficient = max(sufficient, guess.sufficient_cost)
            yield replace(guess, sufficient_cost=sufficient if cheapest else -math.inf)


class _Succession(NamedTuple):
    """The `first` optimum at a pass, and the `last` of its successive linearisations."""

    first: Plan
    last: Plan
    converged: bool

    @property
    def cost(self) -> float:
        """A plan may seem cheap only because it misses, even where its cost has settled."""
        allowed = UNSETTLED_MARGIN * self.last.cost if self.converged else 0.0
        return max(self.last.cost, self.last.penalised_cost - allowed)

    @property
    def is_linear(self) -> bool:
        """Whether the linearisation holds so well that no other source need be tried."""
        cost = self.first.cost
        if abs(self.last.cost - cost) <= MAX_NONLINEARITY * cost and cost < MAX_LINEAR_DELTA_V:
            return True
        # A tiny manoeuvre's cost changes only with the grid. Under perturbations, the two-body
        # answers that would be tried next are further off than this.
        perturbed = not self.last.flight.scaled.field.keplerian
        return self.converged and (cost < TINY_DELTA_V or perturbed)


def _converged_optima(plans: list[Plan]) -> list[_Succession]:
    """What becomes of each plan that may turn out the cheapest, in the order of their costs.

    Linearising again may change one plan's cost by twice as much as it did another's.
    """
    found, change = list[_Succession](), SECOND_ORDER * plans[0].cost if plans else 0.0
    tried = 0
    for plan in ranking.most_promising(plans):
        least = min((each.last.cost for each in found if each.converged), default=math.inf)
        likely = plan.cost - ranking.likely_saving(plan)
        if plan.cost > MAX_DELTA_V or likely > (1 + COST_MARGIN + change) * plans[0].cost:
            break
        if likely * (1 - 2 * change) > least * (1 - MIN_SAVING):
            continue
        if any(each.converged and ranking.have_same_ends(each.last, plan) for each in found):
            continue
        if any(each.converged and _is_near(each.first, plan) for each in found):
            continue
        if any(each.converged and _includes(each.last, plan) for each in found):
            continue
        if (later := coasts.from_ignition(plan)) is not None:
            plan = rough_plan(later) or plan
        if (tried := tried + 1) > MAX_CONVERGED:
            break
        last, converged = converge(plan)
        diverged = not converged and last.cost > ESTIMATE_SPREAD * plan.cost
        if not diverged and last.flight.is_bound:
            found.append(_Succession(plan, last, converged))
            change = max(change, abs(last.cost - plan.cost) / (plan.cost or 1))
    return sorted(found, key=lambda each: (not each.converged, each.cost))


def _worth_following(optima: list[_Succession]) -> list[_Succession]:
    """The best few. One that has not settled comes first if it is the cheapest by a margin."""
    near = [each for each in optima if each.cost <= (1 + COST_MARGIN) * optima[0].cost]
    cheaper = [each for each in near if each.cost < (1 - UNSETTLED_MARGIN) * near[0].cost]
    return (cheaper[:1] + [each for each in near if each not in cheaper])[:MAX_FOLLOWED]


def _is_near(one: Plan, other: Plan) -> bool:
    """Whether two finite plans share nearly all their burns, and so would change alike."""
    last = one.flight.angles[-1]
    return not one.impulsive and abs(other.flight.angles[-1] - last) + math.tau < SAME_FLIGHT * last


def _includes(longer: Plan, plan: Plan) -> bool:
    """Whether the optimum of `plan`, with a coast along the target, would also suit `longer`."""
    flight, own = plan.flight, longer.flight
    unhurried = not longer.optimum.active[longer.ends.deadline].any()
    same_start = abs(own.first - flight.first)[LONGITUDE] < coasts.SAME_PHASE
    ends_earlier = flight.angles[-1] < own.angles[-1]
    return bool(coast_keeps_target(flight.scaled) and unhurried and same_start and ends_earlier)


def _guesses(name: str, plan: Plan, *, converged: bool, linear: bool) -> Iterator[Guess]:
    """The plan's own flight, or those next to it that keep `burns` and `min_coast`.

    If the problem is `linear`, nothing cheaper than the last of them is to be expected.
    """
    scaled = plan.flight.scaled
    name, unit = f"{name}, {plan.flight.angles[-1] / math.tau:.1f} revolutions", scaled.cost_unit
    expected = (1 - COST_ERROR) * plan.cost * unit if converged else -math.inf
    sufficient = (1 + COST_ERROR) * plan.cost * unit if linear else -math.inf
    arcs = parted_by_pauses(scaled, to_arcs(plan))
    guess = Guess(name, arcs, True, expected_cost=expected, shoot=True, sufficient_cost=sufficient)
    if keeps_burn_limits(scaled, arcs):
        yield replace(guess, nearly_extremal=converged)
        return
    plans = with_burn_limits(plan)
    for each in plans:
        arcs = to_arcs(each)
        if linear and each is plans[-1] and plan.cost < MAX_LINEAR_DELTA_V:
            sufficient = (1 + LIMITED_COST_ERROR) * each.cost * unit
        counted = f"{name}, in {structure.burn_count(arcs)} burns"
        yield replace(guess, name=counted, arcs=arcs, sufficient_cost=sufficient)
