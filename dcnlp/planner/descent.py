"""A local optimum by direct shooting, with its burn structure found on the way.

Each round minimises the cost plus a penalty on the miss. Unlike the exact problem, that has an
optimum and unique costates for any arcs, even too few to reach the target. Their switching function
shows where a further arc gains most. Once it asks for none, the penalty is made stiffer.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from dcnlp.direct.shooting.optimisation import Round, optimise, unknowns
from dcnlp.guesses import boundary_arcs, edits
from dcnlp.model.errors import SolveError
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.model.problem import Problem
from dcnlp.numerics import budget
from dcnlp.optimality import switching
from dcnlp.optimality.tolerances import Tolerances
from dcnlp.planner.candidate import DIRECT_SHOOTING, Candidate
from dcnlp.trajectory import structure
from dcnlp.trajectory.arcs import Arc
from dcnlp.trajectory.manoeuvre import manoeuvre_size
from dcnlp.trajectory.solution import Solution

# The linear algebra is dense. It is quick with the first number of unknowns, or with the second for
# each burn, as short ones have. It is not tried with more than the third.
FEW_UNKNOWNS, UNKNOWNS_PER_BURN, MAX_UNKNOWNS = 300, 6.5, 1500
# The penalty's compliance is the miss, as a share of the delta-v, for a unit change of the primer.
# It starts at the first of these or less, and falls by the second factor to the third or less.
FIRST_COMPLIANCE, STIFFENING, FINAL_COMPLIANCE = 1e-2, 100.0, 1e-5
# A softer one than this would hide how far a boundary arc rises off its bound between burns.
BOUNDARY_ARC_COMPLIANCE = 1e-6
# The miss is brought to this share of what is allowed, but not below the second number.
MISS_SHARE, ROUNDING = 0.1, 3e-14
# Arcs are inserted where the switching function errs by this share of the certificate's limit, and
# by this share of its worst error. A round inserts the third number, or as many as there are burns.
LIMIT_SHARE, PEAK_SHARE, INSERTIONS = 0.2, 0.3, 3
# Peaks that are nearer in time than this are one. From round to round, a peak moves by less than
# the second number if the flight has not changed.
SAME_TIME, SAME_PLACE = 1e-6, 1e-3
# At most so many rounds may fail to halve the miss or to save this share of the delta-v.
MAX_ROUNDS, MAX_STALLS, MIN_SAVING = 30, 5, 1e-6
# The arcs cannot reach the target if they lack this share of the delta-v at such a primer.
MAX_SHORTFALL, MAX_PRIMER = 0.01, 20.0
# At most so many rounds may end with a cost that is this share above the incumbent's.
MAX_DEAR_ROUNDS, MAX_EXCESS = 2, 0.3
# After the first share of the time, a round is made to arrive if it misses by less than the second
# share of its delta-v.
UNHURRIED_SHARE, MAX_RESTORED_MISS = 0.25, 1e-2
# With open time, a flight that grows this many times longer is on its way to infinity.
MAX_GROWTH = 100.0


def applies(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> bool:
    return structure.burn_count(arcs) > 0 and unknowns(scaled, arcs) <= MAX_UNKNOWNS


def is_quick(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> bool:
    """Whether it applies, and the burns are short enough for it to come before other methods."""
    most = max(FEW_UNKNOWNS, UNKNOWNS_PER_BURN * structure.burn_count(arcs))
    return applies(scaled, arcs) and unknowns(scaled, arcs) <= most


def descend(
    problem: Problem,
    arcs: Sequence[Arc],
    tol: float,
    *,
    inserts: bool = True,
    incumbent_cost: float = math.inf,
    for_certificate: bool = False,
) -> Candidate:
    """The optimum that is reached from these arcs, with no certificate, or else a `SolveError`.

    Unless it `inserts`, no arc is added. It gives up if it stays far dearer than the incumbent.
    With `for_certificate`, a boundary arc gets the burns that one needs, however little they save.
    """
    arrived, steps, dear_rounds, late = None, 0, 0, (1 - UNHURRIED_SHARE) * budget.remaining()
    try:
        for found, solution in _rounds(problem, arcs, tol, inserts, for_certificate):
            steps += found.steps
            dear_rounds += solution.cost > incumbent_cost + MAX_EXCESS * abs(incumbent_cost)
            if dear_rounds > MAX_DEAR_ROUNDS:
                raise SolveError(f"Its cost of {solution.cost:.6g} is far above the best so far.")
            latest = solution if _arrives(found, tol) else None
            if not latest and budget.remaining() < late and solution.cost < incumbent_cost:
                latest = _restored(problem, found, tol)
            arrived = latest or arrived
        if not latest:
            raise SolveError(f"Direct shooting ended with a miss of {found.miss:.1e}.", arrived)
    except budget.OutOfTime:
        # Further arcs may gain almost nothing for many rounds. The flight without them is kept.
        if arrived is None:
            raise
    assert arrived is not None
    return Candidate(arrived.replace(iterations=steps)).within_burn_limit()


def _arrives(found: Round, tol: float) -> bool:
    return found.miss < Tolerances.of(tol, found.arcs).miss


def _restored(problem: Problem, found: Round, tol: float) -> Solution | None:
    """A flight that arrives, next to one that almost does, in case the time runs out first."""
    unit = _delta_v(found.arcs)
    if not found.miss < MAX_RESTORED_MISS * unit:
        return None
    compliance = _least_compliance(found.arcs, unit, tol)
    held = optimise(problem.scaled, found.arcs, unit, compliance, final=True, held=True)
    if not _arrives(held, tol):
        return None
    return Solution.assemble(problem, held.arcs, DIRECT_SHOOTING, tol=tol)


def _delta_v(arcs: Sequence[Arc]) -> float:
    return sum(abs(arc.delta_v) for arc in arcs if arc.kind != "coast")


def _least_compliance(arcs: Sequence[Arc], unit: float, tol: float) -> float:
    return max(MISS_SHARE * tol * manoeuvre_size(arcs), ROUNDING) / unit


def _rounds(
    problem: Problem, arcs: Sequence[Arc], tol: float, inserts: bool, for_certificate: bool
) -> Iterator[tuple[Round, Solution]]:
    scaled, rounds, unit = problem.scaled, list[Round](), ROUNDING
    compliance, wanted = FIRST_COMPLIANCE, list[switching.Violation]()
    longest = MAX_GROWTH * (arcs[-1].end + math.tau) if scaled.deadline == math.inf else math.inf
    while len(rounds) < MAX_ROUNDS and _stalls(rounds, unit) <= MAX_STALLS:
        # All the burns may vanish for a round.
        unit = max(_delta_v(arcs), unit / 10)
        least = _least_compliance(arcs, unit, tol)
        final = compliance <= max(least, FINAL_COMPLIANCE)
        found = optimise(scaled, arcs, unit, max(compliance, least), final=final)
        compliance = min(compliance, found.compliance)
        rounds.append(found)
        solution = Solution.assemble(problem, found.arcs, DIRECT_SHOOTING, tol=tol)
        arcs, limits = solution.working.arcs, Tolerances.of(tol, solution.working.arcs)
        if arcs[-1].end > longest or unknowns(scaled, arcs) > 2 * MAX_UNKNOWNS:
            raise SolveError("The flight keeps growing.")
        yield found, solution
        error = max(LIMIT_SHARE * limits.costate, 0 if final else compliance)
        inserted, wanted = wanted, _wanted_arcs(scaled, arcs, error) if inserts else []
        # After an insertion that gained nothing, a final round goes on only with other arcs. In a
        # rough round the error comes from the steering, which no arc mends.
        in_vain = inserted and found.converged and _stalls(rounds[-2:], unit)
        if in_vain and (not final or _same_places(inserted, wanted)):
            wanted = []
        # Along a bound the cost is too flat for arcs of no length to find their sizes.
        along = boundary_arcs.along_bound(scaled, arcs, wanted)
        limit = limits.costate if for_certificate else math.inf
        if wanted := [each for each in wanted if each not in along]:
            arcs = edits.insert_arcs(scaled, arcs, wanted, 0.0)
        elif halved := boundary_arcs.burns_to_halve(arcs, along, limit):
            arcs = boundary_arcs.with_burns_halved(arcs, halved)
            compliance = min(compliance, BOUNDARY_ARC_COMPLIANCE)
        elif found.converged:
            # Over a long flight, rounding may keep the miss from falling as far as is aimed for.
            stalled = len(rounds) > 1 and rounds[-2].miss < 2 * found.miss
            arrived = final and found.miss < (1 if stalled else MISS_SHARE) * limits.miss
            if arrived or found.shortfall > max(MAX_SHORTFALL, MAX_PRIMER * compliance):
                return
            compliance /= STIFFENING


def _stalls(rounds: Sequence[Round], unit: float) -> int:
    """How many rounds were no better than an earlier one, in either the cost or the miss."""
    return sum(
        any(
            earlier.cost < each.cost + MIN_SAVING * unit and earlier.miss < 2 * each.miss
            for earlier in rounds[:k]
        )
        for k, each in enumerate(rounds)
    )


def _same_places(
    some: Sequence[switching.Violation], others: Sequence[switching.Violation]
) -> bool:
    return len(some) == len(others) and all(
        abs(one.time - other.time) < SAME_PLACE for one, other in zip(some, others)
    )


def _wanted_arcs(
    scaled: NondimensionalProblem, arcs: Sequence[Arc], error: float
) -> list[switching.Violation]:
    """The worst violations of the switching function beyond `error`, as many as `burns` allows."""
    burns = structure.burn_count(arcs)
    if (room := min((scaled.problem.burns or math.inf) - burns, max(INSERTIONS, burns))) < 1:
        return []
    found = switching.violations(scaled, arcs)
    found = [each for each in found if each.required and each.arc.kind != "impulse"]
    least = max([error * switching.primer_size(arcs), *(PEAK_SHARE * v.size for v in found[:1])])
    # A peak at a contact point is found from both sides. New burns must also keep `min_coast`.
    wanted, spacing = list[switching.Violation](), max(scaled.min_coast or 0, SAME_TIME)
    for each in found:
        apart = all(abs(each.time - other.time) > spacing for other in wanted)
        if least < each.size < math.inf and apart and len(wanted) < room:
            wanted.append(each)
    return wanted
