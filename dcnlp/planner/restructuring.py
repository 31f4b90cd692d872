"""Optimisation of the burn structure: a local search that inserts, splits and removes burns."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import TypeAlias

from dcnlp.direct.shooting import removal
from dcnlp.guesses import boundary_arcs, edits, splitting
from dcnlp.guesses.guess import Guess
from dcnlp.indirect import bang_bang
from dcnlp.planner import descent
from dcnlp.planner.candidate import Candidate
from dcnlp.planner.coarse import solve_fixed_structure
from dcnlp.planner.log import Log
from dcnlp.planner.pool import FEWER_BURNS_EXCESS
from dcnlp.planner.refinement import solve_extremal, with_certificate
from dcnlp.trajectory import structure
from dcnlp.trajectory.arcs import Arc
from dcnlp.trajectory.solution import Solution

# No burn is split further once a flight has this many, unless `burns` asks for more.
MAX_SPLIT_BURNS = 30
# An extremal that lacks a tiny burn may seem this share cheaper, as it does not quite arrive.
SAME_COST = 1e-5
# Another burn structure must save this share to count, if it is no nearer to a certificate.
MIN_SAVING = 1e-4
# Among more burns than this, no one matters much, so the optimum needs only a slight change.
MANY_BURNS = 200
# Among more than this, it is not worth a slow solve to remove a few.
MAX_THINNED_BURNS = 60
# The quadratic model of a removal is dense, and for more burns would take most of a solve.
MAX_MODELLED_BURNS = 120
# A number of burns is tried so many times, and then only from a plan of one burn more.
MAX_REMOVAL_ATTEMPTS = 2

Solve: TypeAlias = Callable[[str, Candidate, list[Arc], Log], Candidate | None]


def insert_arcs(found: Candidate, log: Log) -> Candidate | None:
    """A better optimum, with arcs where the switching function asks for them, if there is one."""
    for solve, name, arcs in _trials(found) if found.violations else ():
        if (new := solve(name, found, arcs, log)) and _improves(new, found):
            return new
    return None


def _trials(found: Candidate) -> Iterator[tuple[Solve, str, list[Arc]]]:
    """Edited flights with the method for each, in the order to try them in."""
    scaled, arcs = found.problem.scaled, list(found.arcs)
    given = scaled, arcs, found.violations
    accurate = found.examination is not None or found.is_extremal or found.descended
    descends = accurate and descent.applies(scaled, arcs)
    if descends and found.examination and found.errs_along_bound:
        limit = found.examination.certificate.checks["switching"].limit
        if boundary_arcs.burns_to_halve(arcs, found.violations, limit):
            yield partial(_descend, for_certificate=True), "with more burns along the bound", arcs
        return
    if found.is_extremal and not descent.is_quick(scaled, arcs):
        if bang_bang.applies(scaled, arcs):
            yield _shoot_with_new_switches, "with its switches placed anew", arcs
        sizes = [1.0, edits.SLIGHT_SIZE] if found.burns <= MANY_BURNS else [edits.SLIGHT_SIZE, 1.0]
        for flight in edits.end_coasts(*given):
            yield _shoot, "with a coast at an end", flight
        for size in sizes:
            for flight in itertools.islice(edits.insertions(*given, size), 1):
                yield _shoot, "with an arc inserted", flight
    if descends and not found.descended:
        yield _descend, "from the optimum", arcs
    if descends and found.burns == found.problem.burns:
        for flight in edits.exchanges(*given):
            yield _descend, "with a burn moved", flight
    if not found.descended:
        for flight in edits.insertions(*given):
            yield (
                partial(_solve, fine=found.examination is not None),
                "with an arc inserted",
                flight,
            )


def _improves(new: Candidate, found: Candidate) -> bool:
    """Whether an edit helped. The gain of a small new arc may be hidden by the cost's error."""
    if (new.descended or (new.is_extremal and new.burns > found.burns)) and not new.violations:
        return new.cost < found.cost + found.uncertainty + SAME_COST * abs(found.cost)
    if found.descended:
        # Only a boundary arc gains burns then, which bring it nearer to a certificate.
        saving = 0.0 if new.burns > found.burns else MIN_SAVING
        return new.cost < found.cost - saving * abs(found.cost)
    if new.is_extremal and _arc_count(new) <= _arc_count(found):
        # Newton's method has lost the new arc, and only crept along a valley.
        return new.cost < found.cost - SAME_COST * abs(found.cost)
    kept_arc = new.meshed and _arc_count(new) != _arc_count(found)
    return new.beats(found) or (kept_arc and not found.beats(new))


def leave_saddle(found: Candidate, log: Log) -> Candidate | None:
    """A cheaper optimum down the direction of negative curvature, if `found` is a saddle point."""
    for arcs in found.examination.descents if found.examination else ():
        solve: Solve = _descend if descent.applies(found.problem.scaled, arcs) else _solve
        new = solve("down from the saddle", found, list(arcs), log)
        # The gain may be less than the error of a coarse mesh, so refinement is left to judge.
        if new and new.cost < found.cost - found.uncertainty:
            return new
    return None


def add_revolutions(found: Candidate, log: Log) -> Candidate:
    """The optimum with its burns spread over further revolutions, while there is room and gain."""
    problem, scaled = found.problem, found.problem.scaled
    if scaled.impulsive or not scaled.time_invariant or scaled.fixed_time or problem.target.moving:
        return found
    flights = edits.with_end_revolutions(scaled, found.arcs)
    found = _first_cheaper("with a revolution at an end", found, flights, FEWER_BURNS_EXCESS, log)
    if not problem.burns and scaled.deadline == math.inf:
        return found
    saving = 0.0 if problem.burns else FEWER_BURNS_EXCESS
    while found.burns < (problem.burns or MAX_SPLIT_BURNS):
        splits = splitting.split_one_burn(scaled, structure.trim_coasts(scaled, found.arcs), saving)
        new = _first_cheaper("with a burn split", found, splits[:2], saving / 4, log)
        if new is found:
            break
        found = new
    return found


def remove_burns(
    found: Candidate, max_cost: float, log: Log, tried: Counter[int]
) -> Iterator[Candidate]:
    """Optima with fewer burns that cost less than `max_cost`, the fewest first.

    `tried` counts the attempts at each number of burns, from this optimum and those before it.
    """
    problem = found.problem
    if problem.burns or problem.objective != "fuel":
        return
    assert found.examination is not None
    if trimmed := _without_negligible_burns(found, log):
        yield trimmed
    scaled, limit = problem.scaled, found.examination.certificate.checks["switching"].limit
    solve: Solve
    if 1 < found.burns <= MAX_MODELLED_BURNS and descent.is_quick(scaled, found.arcs):
        solve = partial(_descend, inserts=False)
        max_excess = max_cost / found.cost - 1
        flights = removal.without_needless_burns(scaled, found.arcs, max_excess, limit)
    elif found.burns > MAX_THINNED_BURNS:
        return
    else:
        # A mesh on perturbed coasts would take many times as long as the answer did.
        meshless = not (found.collocated or scaled.field.keplerian)
        solve = _shoot if found.is_extremal or meshless else _solve
        if found.descended and descent.applies(scaled, found.arcs):
            solve = partial(_descend, inserts=False)
        flights = edits.removals(scaled, found.arcs, limit)
    while arcs := log.next_guess(flights):
        burns = structure.burn_count(arcs)
        tried[burns] += 1
        if tried[burns] > MAX_REMOVAL_ATTEMPTS and burns < found.burns - 1:
            continue
        new = solve("with fewer burns", found, arcs, log)
        if not new or any(each.size > limit for each in new.violations):
            continue
        if new.burns < found.burns and new.cost < max_cost:
            yield new


def _without_negligible_burns(found: Candidate, log: Log) -> Candidate | None:
    """The same flight without burns that have almost vanished, if it is still certified.

    To solve it again would change its costates, which only such a burn may have made unique.
    """
    solution, scaled = found.solution, found.problem.scaled
    arcs = structure.merge_arcs(scaled, structure.without_vanished(scaled, found.arcs))
    if not 0 < structure.burn_count(arcs) < structure.burn_count(found.arcs):
        return None
    more = {"iterations": solution.iterations, "tol": solution.tol}
    trimmed = Solution.assemble(found.problem, arcs, solution.method, **more)
    checked = log.attempt("  without negligible burns", partial(with_certificate, trimmed))
    return checked if checked and checked.optimal else None


def _first_cheaper(
    name: str, found: Candidate, flights: Iterable[list[Arc]], saving: float, log: Log
) -> Candidate:
    """The first optimum of these flights that saves the share `saving`, or else `found`."""
    for arcs in flights:
        new = _solve(name, found, arcs, log)
        while new and new.burns <= found.burns + 2 and (better := insert_arcs(new, log)):
            new = better
        if new and new.cost < (1 - saving - 1e-9) * found.cost:
            return new
    return found


def _solve(
    name: str, found: Candidate, arcs: list[Arc], log: Log, *, fine: bool = False
) -> Candidate | None:
    def solve() -> Candidate:
        new = solve_fixed_structure(found.problem, Guess(name, arcs, near=True), fine=fine)
        return new.after(found)

    return log.attempt(f"  {name}", solve)


def _shoot(name: str, found: Candidate, arcs: list[Arc], log: Log) -> Candidate | None:
    """From an extremal, shooting is far quicker than a mesh on every perturbed coast."""

    def shoot() -> Candidate:
        new = solve_extremal(found.problem, arcs, found.solution.tol)
        return new.within_burn_limit().after(found)

    return log.attempt(f"  shooting, {name}", shoot)


def _shoot_with_new_switches(
    name: str, found: Candidate, arcs: list[Arc], log: Log
) -> Candidate | None:
    def shoot() -> Candidate:
        placed = bang_bang.with_optimal_switches(found.problem.scaled, arcs)
        return solve_extremal(found.problem, placed, found.solution.tol, ends_stay=True).after(
            found
        )

    return log.attempt(f"  shooting, {name}", shoot)


def _descend(
    name: str,
    found: Candidate,
    arcs: list[Arc],
    log: Log,
    *,
    inserts: bool = True,
    for_certificate: bool = False,
) -> Candidate | None:
    def solve() -> Candidate:
        problem, tol = found.problem, found.solution.tol
        new = descent.descend(problem, arcs, tol, inserts=inserts, for_certificate=for_certificate)
        return new.after(found)

    return log.attempt(f"  direct shooting, {name}", solve)


def _arc_count(found: Candidate) -> int:
    return len(structure.trim_coasts(found.problem.scaled, found.arcs))
