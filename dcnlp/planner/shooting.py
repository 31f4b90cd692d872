"""`shoot`: Pontryagin's boundary-value problem, solved from a solution's costates.

This is the public call. The shooting within `solve` is in `refinement.py`.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator

from dcnlp.guesses.continuation import with_more_thrust
from dcnlp.guesses.given import allows
from dcnlp.impulsive.given import find_coast
from dcnlp.indirect.multiple_shooting import ActiveAlongArc
from dcnlp.mechanics.layout import COSTATE, DELTA_V, DELTA_V_COSTATE
from dcnlp.model import validation as valid
from dcnlp.model.errors import ProblemError, SolveError
from dcnlp.model.problem import Problem
from dcnlp.numerics import budget
from dcnlp.numerics.continuation import follow
from dcnlp.planner import arguments
from dcnlp.planner.candidate import Candidate
from dcnlp.planner.collocating import solve_variants
from dcnlp.planner.further_burn import with_saving
from dcnlp.planner.refinement import SHOOTING_RESIDUAL, solve_extremal, with_certificate
from dcnlp.trajectory import conversion, structure
from dcnlp.trajectory.arcs import Arc
from dcnlp.trajectory.solution import DEFAULT_TOL, Solution

# Continuation from impulses starts with an engine whose burns cover at most this many radians.
SHORT_BURN_ANGLE = 0.15
# It is given up when a step would change the logarithm of the thrust by less than this.
MIN_THRUST_STEP = 0.03
# The solutions on the way need only this tolerance and this residual.
CONTINUATION_TOL, CONTINUATION_RESIDUAL = 1e-3, 1e-6


def shoot(
    solution: Solution,
    *,
    problem: Problem | None = None,
    tol: float = SHOOTING_RESIDUAL,
    time_limit: float | None = None,
) -> Solution:
    """Solve Pontryagin's equations by multiple shooting from a solution, and certify the result.

    The sequence of burns and coasts is kept, but for those that vanish. `problem` is a
    neighbouring one to solve from this start, such as a finite engine for an impulsive solution.
    `tol` bounds the scaled residual, which the result holds as `residual`.
    """
    valid.one_of("solution", solution, Solution)
    problem = solution.problem if problem is None else problem
    valid.one_of("problem", problem, Problem)
    tol, seconds = arguments.tolerance(tol), arguments.seconds(time_limit)
    if problem.scaled.impulsive and any(arc.kind == "burn" for arc in solution.arcs):
        raise ProblemError(
            "solution has finite burns, but the problem's engine is Impulsive. "
            "Try dcnlp.solve(problem, guess=solution) first."
        )
    if not allows(problem, burns := len(solution.burns)):
        raise ProblemError(f"solution has {burns} burns, but problem has burns={problem.burns}.")
    miss = max(min(solution.tol, DEFAULT_TOL), tol)
    try:
        with budget.limit(seconds):
            if not solution.arcs[-1].end and not burns and (idle := find_coast(problem)):
                # A flight of no length has no equations.
                idle = idle.replace(method="shooting", residual=0.0, tol=miss)
                found = with_certificate(idle).solution
            else:
                found = _solve(solution, problem, miss, tol)
    except budget.OutOfTime:
        message = f"Shooting did not converge within time_limit={time_limit}."
        raise SolveError(message, solution) from None
    except ActiveAlongArc as error:
        raise SolveError(str(error), solution) from None
    except SolveError as error:
        raise SolveError(
            f"Shooting did not converge. {error} The start may be too far off, or need other "
            "burns: try dcnlp.solve(problem, guess=solution) first.",
            solution,
        ) from None
    return arguments.warn_if_uncertified(with_saving(found))


def _guess(solution: Solution, problem: Problem) -> list[Arc]:
    """The solution's arcs for `problem`, with minimum-fuel costates scaled to a threshold of 1."""
    arcs = conversion.impulses_to_burns(problem.scaled, solution.arcs_for(problem))
    threshold = -arcs[-1].last[DELTA_V_COSTATE]
    if solution.method == "extremal" and problem.objective == "fuel" and threshold > 0:
        for arc in arcs:
            arc.points[..., COSTATE] /= threshold
    return arcs


def _solve(solution: Solution, problem: Problem, miss: float, residual: float) -> Solution:
    """The first extremal from the starting points that is optimal, or else the cheapest."""
    found, failures = list[Candidate](), list[SolveError]()
    for start in _starting_points(solution, problem):
        try:
            extremal = solve_extremal(problem, _guess(start, problem), miss, residual, 0.0).solution
        except ActiveAlongArc:
            raise
        except SolveError as error:
            failures.append(error)
            continue
        earlier = 0 if start is solution else start.iterations
        found.append(with_certificate(extremal.replace(iterations=extremal.iterations + earlier)))
        if found[-1].optimal:
            return found[-1].solution
    if not found:
        raise failures[0]
    return min(found, key=lambda each: (not each.flies, each.cost)).solution


def _starting_points(solution: Solution, problem: Problem) -> Iterator[Solution]:
    """The solution. For another problem, then what continuation and collocation make of it."""
    yield solution
    if problem == solution.problem:
        return
    if nearer := _continue_in_thrust(solution, problem):
        yield nearer
    # A neighbour may break a symmetry, and the whole flight must then turn. Newton's method has
    # no slope to turn it by, but the cost has.
    with contextlib.suppress(SolveError):
        yield solve_variants(problem, solution).without_vanished().solution()


def _continue_in_thrust(solution: Solution, problem: Problem) -> Solution | None:
    """A rough extremal of `problem`, reached in steps from a thrust that suits the solution."""
    log_factor = math.log(_suitable_thrust_factor(solution, problem))
    if abs(log_factor) < MIN_THRUST_STEP:
        return None

    def solve(share: float, nearby: Solution) -> Solution | None:
        easier = with_more_thrust(problem, math.exp((1 - share) * log_factor))
        try:
            arcs = _guess(nearby, easier)
            found = solve_extremal(easier, arcs, CONTINUATION_TOL, CONTINUATION_RESIDUAL).solution
        except SolveError:
            return None
        return found.replace(iterations=found.iterations + nearby.iterations)

    if (first := solve(0.0, solution.replace(iterations=0))) is None:
        return None
    step, min_step = min(0.5, math.log(2) / abs(log_factor)), MIN_THRUST_STEP / abs(log_factor)
    last, reached = follow(solve, first, step=step, min_step=min_step)
    return last if reached == 1 else None


def _suitable_thrust_factor(solution: Solution, problem: Problem) -> float:
    """The factor on the problem's thrust with which the solution is a near guess."""
    source, scaled = solution.problem, problem.scaled
    if scaled.impulsive or scaled.field.variable_engine or source.scaled.field.variable_engine:
        return 1.0
    if source.scaled.impulsive:
        angles = [
            scaled.burn_time(arc.delta_v, arc.first[DELTA_V]) / structure.radius(arc.first) ** 1.5
            for arc in solution.arcs_for(problem)
        ]
        return float(max(*angles, SHORT_BURN_ANGLE) / SHORT_BURN_ANGLE)
    if source.body.mu != problem.body.mu:
        return source.scaled.acceleration / scaled.acceleration
    own, wanted = (each.engine.performance(each.body.units)[0] for each in (source, problem))
    return own / wanted
