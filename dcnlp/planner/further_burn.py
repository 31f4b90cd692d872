"""What one more burn would save, by coarse solves of the flight with that burn added."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from dcnlp.guesses import edits, splitting
from dcnlp.guesses.guess import Guess
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.model.problem import Problem
from dcnlp.numerics import budget
from dcnlp.optimality import advice, feasibility, switching
from dcnlp.optimality.switching import Violation
from dcnlp.optimality.tolerances import Tolerances
from dcnlp.planner.candidate import Candidate
from dcnlp.planner.coarse import solve_guess
from dcnlp.planner.log import Log
from dcnlp.planner.refinement import refine_mesh
from dcnlp.trajectory import structure
from dcnlp.trajectory.arcs import Arc
from dcnlp.trajectory.solution import Solution

# No estimate is made for a plan of more burns than this, or takes more seconds than this.
MAX_BURNS, MAX_SECONDS = 30, 20.0
# Of each kind of guess, the first number are tried until one is cheaper. A flight is quick to solve
# if its meshed arcs cover under BRIEF_ANGLE radians, and then the second number are all tried.
MAX_TRIES, MAX_BRIEF_TRIES, BRIEF_ANGLE = 2, 4, 10.0
# With open time the optimum may lie at infinity, so a flight gets this many times its guess's time.
MAX_TIME_RATIO = 3.0
# A coarse optimum is refined if the error of its cost is above this share of the saving.
MAX_ERROR_SHARE = 0.25
# The tolerance of methods that have no mesh.
SAVING_TOL = 1e-6


def with_saving(solution: Solution) -> Solution:
    """The solution, with a certificate that can tell its `saving`.

    Where only `burns` keeps it from being optimal, that is found at once, and the advice gives it.
    """
    certificate = solution.certificate
    if certificate is None or not certificate.flies:
        return solution
    bare = solution.replace(certificate=None, alternatives=(), nlp=None)
    tol = certificate.tol or solution.tol
    changed = dataclasses.replace(certificate, saving_source=partial(estimate_saving, bare, tol))
    limited = certificate.verdict == "optimal_for_burns"
    violations = _violations(bare, tol) if limited else []
    found = [each for each in violations if each.required]
    if found and (better := _better_plan(bare, violations)):
        old = advice.describe_violations(bare, found, Tolerances.of(tol).costate)
        sentences = advice.describe_saving(bare, better, found[0])
        sentences += [each for each in certificate.advice if each not in old]
        saving = solution.cost - better.cost
        changed = dataclasses.replace(certificate, advice=tuple(sentences), saving_source=saving)
    return solution.replace(certificate=changed)


def estimate_saving(solution: Solution, tol: float) -> float | None:
    """The cost less that of the best plan found with one more burn.

    It is 0 if the switching function asks for none, and None if it does but none is found.
    """
    if not (violations := _violations(solution, tol)):
        return 0.0
    better = _better_plan(solution, violations)
    return solution.cost - better.cost if better else None


def _better_plan(solution: Solution, violations: Sequence[Violation]) -> Solution | None:
    """The cheapest optimum of the guesses with one more burn, if it beats the solution."""
    scaled, arcs = solution.problem.scaled, solution.working.arcs
    burns = feasibility.burn_count(arcs) + scaled.parking_burns
    if burns > MAX_BURNS:
        return None
    problem, found = solution.problem.replace(burns=burns + 1), list[Candidate]()
    required = [each for each in violations if each.required]
    on_end_orbits = [each for each in violations if not each.required]
    brief = sum(structure.swept_angle(arc) for arc in arcs if arc.meshed) < BRIEF_ANGLE
    tries, kept = (MAX_BRIEF_TRIES, MAX_BRIEF_TRIES) if brief else (MAX_TRIES, 1)
    with (
        contextlib.suppress(budget.OutOfTime),
        np.errstate(all="ignore"),
        budget.limit(MAX_SECONDS),
    ):
        splits = _splits(scaled, arcs)
        kinds = [splits]
        if required or not splits:
            kinds += [_insertions(scaled, arcs, each) for each in (required, on_end_orbits)]
        for flights in kinds:
            optima = (_solve(problem, flight, solution) for flight in flights[:tries])
            found += itertools.islice(filter(None, optima), kept)
    return min(found, key=lambda each: each.cost).solution if found else None


def _splits(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> list[list[Arc]]:
    """The flight with a burn split over a revolution, if there is time for that."""
    if not scaled.time_invariant or scaled.fixed_time or scaled.problem.target.moving:
        return []
    return splitting.split_one_burn(scaled, structure.trim_coasts(scaled, arcs), 0.0)


def _insertions(
    scaled: NondimensionalProblem, arcs: Sequence[Arc], violations: Sequence[Violation]
) -> list[list[Arc]]:
    """The flight with a burn or a coast where the switching function asks for one."""
    return [edits.insert_arcs(scaled, arcs, [each], 1.0) for each in violations[:MAX_BRIEF_TRIES]]


def _solve(problem: Problem, arcs: list[Arc], old: Solution) -> Candidate | None:
    """The optimum next to these arcs, if it is cheaper than the `old` one beyond its error."""
    scaled, log = problem.scaled, Log()
    if scaled.time_invariant and scaled.deadline == math.inf and not scaled.patched_conics:
        longest = MAX_TIME_RATIO * max(arcs[-1].end, math.tau)
        problem = problem.replace(max_time=longest * scaled.frame.time)
    guess = Guess("with one more burn", arcs, near=True)
    found = solve_guess(problem, guess, SAVING_TOL, log)
    unsure = found and found.uncertainty > MAX_ERROR_SHARE * abs(old.cost - found.cost)
    if found and found.collocated and unsure and found.burns > len(old.burns):
        found = log.attempt("mesh refinement", partial(refine_mesh, found.collocated, old.tol))
    return found if found and found.burns and found.cost < old.cost - found.uncertainty else None


def _violations(solution: Solution, tol: float) -> list[Violation]:
    arcs = solution.working.arcs
    limit = Tolerances.of(tol).costate * switching.primer_size(arcs)
    with np.errstate(all="ignore"), budget.unlimited():
        return [v for v in switching.violations(solution.problem.scaled, arcs) if v.size > limit]
