"""`solve`: the certified optimum from the problem alone."""

from __future__ import annotations

import contextlib
import dataclasses
import math
import time
from collections.abc import Callable
from functools import partial

import numpy as np

from dcnlp.guesses import given, sources
from dcnlp.guesses.continuation import without_dry_mass
from dcnlp.guesses.given import UserGuess
from dcnlp.model import validation as valid
from dcnlp.model.errors import ProblemError, SolveError
from dcnlp.model.problem import Problem
from dcnlp.numerics import budget
from dcnlp.planner import arguments, limits
from dcnlp.planner.impulses import has_keplerian_impulses
from dcnlp.planner.log import Log
from dcnlp.planner.remarks import with_advice
from dcnlp.planner.search import Neighbours, Search
from dcnlp.trajectory.solution import DEFAULT_TOL, Solution

DEFAULT_TIME_LIMIT = 900.0
# An error lists this many of the attempts.
LISTED_ATTEMPTS = 6


def solve(
    problem: Problem,
    *,
    guess: UserGuess | None = None,
    tol: float = DEFAULT_TOL,
    time_limit: float | None = DEFAULT_TIME_LIMIT,
    progress: Callable[[str], object] | None = None,
) -> Solution:
    """Find the optimal trajectory with no initial guess, and certify it.

    Initial guesses are generated, solved by direct collocation, made accurate by mesh refinement
    or multiple shooting, and checked against Pontryagin's conditions.

    Args:
        problem: What to solve.
        guess: An earlier `Solution`, or a list of `Thrust` and `Coast`, to try first.
        tol: The relative error allowed in the cost, and the miss allowed in orbital radii and
            speeds. For a small manoeuvre the second shrinks with the delta-v.
        time_limit: The seconds after which the best answer so far is returned, or None.
        progress: Called with a line of text for each thing that is tried.

    Returns:
        The best `Solution` found, with its `certificate` and its `alternatives`. There is a
        warning if it flies but does not meet the conditions for an optimum.

    Raises:
        ProblemError: An argument is wrong, or the problem can have no optimum.
        SolveError: Nothing that flies was found. Its `best` may hold the nearest attempt.
    """
    valid.one_of("problem", problem, Problem)
    guess = None if guess is None else arguments.checked_guess(problem, guess)
    if progress is not None and not callable(progress):
        raise ProblemError(f"progress must be a function of one line of text, not {progress!r}.")
    tol, seconds = arguments.tolerance(tol), arguments.seconds(time_limit)
    # The minimum-fuel optimum is the same with any dry mass, and shows how much would do.
    searched = without_dry_mass(problem) if problem.objective == "fuel" else problem
    with np.errstate(all="ignore"), budget.limit(math.inf):
        limits.check_forces(problem)
        too_long = limits.size_error(problem)
        deadline = time.monotonic() + seconds
        with budget.limit(seconds):
            search = Search(searched, tol, Log(progress))
            if too_long:
                # Free elements or a perturbation may make the manoeuvre far smaller than it seems.
                search.run(partial(sources.small_manoeuvre_rounds, Neighbours(search.log)))
            elif guess is None or not _try_user_guess(guess, search):
                search.run(partial(sources.rounds, searched, Neighbours(search.log, tol)))
        if (best := search.best) is None:
            raise too_long or _failure(search, seconds)
        solution = best.solution.replace(alternatives=tuple(search.pool.alternatives(best, tol)))
        solution = limits.within_dry_mass(problem, solution)
        with budget.limit(deadline - time.monotonic()):
            solution = with_advice(solution)
        return arguments.warn_if_uncertified(_with_search_notes(solution, search.timed_out))


def _try_user_guess(guess: UserGuess, search: Search) -> bool:
    """Follow the user's guess, and say whether no other is needed."""
    problem = search.problem
    search.run(lambda: [[partial(given.from_user, guess)]])
    with contextlib.suppress(budget.OutOfTime):
        if (stated := given.restate(guess, problem)) and search.add_incumbent(stated):
            return False
    if has_keplerian_impulses(problem):
        # The search over seeds is quick, and impulses have many local optima.
        return False
    best = search.best
    return best is not None and best.optimal and best.burns >= (problem.burns or 0)


def _failure(search: Search, seconds: float) -> SolveError:
    """The error for a search with no answer, with the likeliest cause that is known."""
    if search.log.infeasibility:
        return SolveError(str(search.log.infeasibility), search.log.infeasibility.best)
    cause = "no attempt converged. Give a guess, or relax the time, burns or constraints"
    if search.timed_out:
        cause = f"time_limit={seconds:g} s ran out. Raise it"
    elif search.problem.least_radius:
        cause += f", or min_radius, which is {search.problem.least_radius:g}"
    attempts = [line.rstrip(".") for line in search.log.lines if not line.startswith(" ")]
    tried = f" Tried: {'; '.join(attempts[:LISTED_ATTEMPTS])}." if attempts else ""
    return SolveError(f"No flyable answer was found: {cause}.{tried}", search.closest)


def _with_search_notes(solution: Solution, timed_out: bool) -> Solution:
    certificate, scaled = solution.certificate, solution.problem.scaled
    assert certificate is not None
    advice = list(certificate.advice)
    if timed_out:
        advice.append("The time limit ended the search early.")
    if (
        not scaled.max_delta_v
        and solution.delta_v > 0.999 * scaled.delta_v_bound * scaled.frame.speed
    ):
        advice.append("The optimum would burn the whole mass: give the engine a dry_mass.")
    return solution.replace(certificate=dataclasses.replace(certificate, advice=tuple(advice)))
