"""The local optimum of one guess's sequence of arcs, on a coarse mesh."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from dcnlp.direct.collocation import PROXIMAL_WEIGHT, Collocated, collocate_arcs, refine_meshes
from dcnlp.direct.mesh import MIN_GROWTH
from dcnlp.direct.options import COLD_START, NEAR_START, RESIDUAL
from dcnlp.direct.proximal_point import collocate_downhill
from dcnlp.guesses.guess import Guess
from dcnlp.guesses.rules import conform
from dcnlp.indirect import bang_bang, seasons
from dcnlp.mechanics.layout import DELTA_V
from dcnlp.mechanics.representations import Cartesian
from dcnlp.model.errors import SolveError
from dcnlp.model.problem import Problem
from dcnlp.planner import descent
from dcnlp.planner.candidate import Candidate
from dcnlp.planner.impulses import has_keplerian_impulses, solve_impulses
from dcnlp.planner.log import Log
from dcnlp.planner.refinement import solve_extremal
from dcnlp.trajectory import conversion, structure
from dcnlp.trajectory.arcs import Arc
from dcnlp.trajectory.manoeuvre import manoeuvre_size
from dcnlp.trajectory.tracks import representation_for

# A guess is of no use if its burns last this many times the deadline, or the least time so far.
MAX_OVERRUN = 10.0
# A coarse answer is believed once its estimated error is below this.
MAX_COARSE_ERROR = 3e-3
# The least growth of each segment in the rounds towards that. The optimizer moves a fast turn of
# the thrust into the longest segment, where the defects miss it, so after one round all shrink.
MESH_GROWTH_FACTORS = (MIN_GROWTH, 1.5, 1.5)
# A nearly radial answer with a larger error than this has met the singularity of its elements.
SINGULAR_ERROR = 0.1
# A run that fails with less infeasibility than this has stalled, and burns below this share of
# the delta-v are the likely cause.
STALLED_BURN_SHARE = 3e-3
# From this many burns, some are likely to be about to appear or to vanish.
MANY_BURNS = 10
# Shooting can finish a program that has stalled with less infeasibility than this.
STALLED_INFEASIBILITY = 1e-3
# Segments are this many radians long where a small violation is to be mended.
FINE_STEP = 0.2
# In Cartesian coordinates about two primaries, the usual step errs by 0.5% of the cost, which
# hides what a new burn saves.
THREE_BODY_STEP = 0.3
# Where one short burn can nearly do it all, the costates depend on others as small as this.
MIN_FINE_DELTA_V = 2e-9
# Among many arcs, a smaller barrier lets some collapse before the rest have found their places.
MANY_ARCS_BARRIER = {"mu_init": 1e-3}
# A revolution count with an optimum of its own converges soon. One without drifts to a neighbour.
LATER_COUNT_ITERATIONS = {"max_iter": 30}
# Revolution counts are ranked by shooting to this tolerance and residual, at a third of the work.
# Where Newton's method stalls, the last will do. More would add up over the segments.
RANKING_TOL, RANKING_RESIDUAL, RANKING_STALLED_RESIDUAL = 1e-3, 1e-7, 3e-7


def solve_guess(
    problem: Problem, guess: Guess, tol: float, log: Log, incumbent_cost: float = math.inf
) -> Candidate | None:
    """The optimum next to a guess, by the first of the methods that suit it to succeed."""
    scaled = problem.scaled
    guess = _with_optimal_switches(problem, guess, log) if guess.shoot else guess
    arcs = conversion.for_engine(scaled, guess.arcs)
    burn_time = sum(arc.end - arc.start for arc in arcs if arc.kind == "burn")
    least_time = incumbent_cost / scaled.frame.time if problem.objective == "time" else math.inf
    if burn_time > MAX_OVERRUN * min(scaled.deadline, least_time):
        log.write(f"{guess.name}: Its burns would last far longer than the time allows.")
        return None
    arcs = conform(scaled, arcs)
    collocate = [(guess.name, partial(solve_fixed_structure, problem, guess))]
    extremal = partial(solve_extremal, problem, guess.arcs, tol, ends_stay=guess.ends_stay)
    shoot = [(f"shooting, {guess.name}", extremal)] if guess.shoot else []
    optimum = partial(descent.descend, problem, arcs, tol, incumbent_cost=incumbent_cost)
    descend = [(f"direct shooting, {guess.name}", optimum)] if descent.applies(scaled, arcs) else []
    # A mesh serves worst on perturbed coasts, and for a manoeuvre as small as its error.
    suits_mesh = scaled.field.keplerian and manoeuvre_size(arcs) >= 1
    suits_descent = guess.shoot or (guess.near and not suits_mesh)
    if guess.lacks_burns:
        return log.first_success(descend)
    if not guess.ends_stay and descent.is_quick(scaled, arcs):
        if incumbent_cost < math.inf and not scaled.field.keplerian:
            # A mesh on perturbed coasts is too slow to try for a second answer.
            return log.first_success(descend + shoot)
        if suits_descent:
            return log.first_success(descend + shoot + collocate)
    if guess.shoot:
        return log.first_success(shoot + descend + collocate)
    mostly_coasts = burn_time < arcs[-1].end / 2
    if suits_descent and mostly_coasts:
        return log.first_success(descend + collocate)
    return log.first_success(collocate + descend if guess.near else collocate)


def _with_optimal_switches(problem: Problem, guess: Guess, log: Log) -> Guess:
    """The guess with the burns that its costates ask for, where other methods would not find them.

    Direct shooting is too slow for many burns. In minimum time, shooting cannot place an end among
    eclipses or on a mean orbit.
    """
    scaled, arcs = problem.scaled, guess.arcs
    many = structure.burn_count(arcs) >= MANY_BURNS and not descent.is_quick(scaled, arcs)
    if (many or problem.objective == "time") and bang_bang.applies(scaled, arcs):
        place = partial(bang_bang.with_optimal_switches, scaled, arcs)
        if placed := log.guard(f"switches, {guess.name}", place):
            return replace(guess, arcs=placed, shoot=True, ends_stay=True)
        # It fails where the cost is flat, and shooting then needs the ends held too.
        return replace(guess, ends_stay=guess.shoot and problem.objective == "fuel")
    if guess.shoot and seasons.applies(scaled, arcs):
        settle = partial(seasons.with_settled_grazes, scaled, arcs)
        return replace(guess, arcs=log.guard(f"grazes, {guess.name}", settle) or arcs)
    return guess


def solve_fixed_structure(problem: Problem, guess: Guess, *, fine: bool = False) -> Candidate:
    """The optimum of the guess's arcs, free to coast at either end, without arcs that vanish.

    A `fine` guess is an accurate optimum with a small new arc. It keeps its ends as they are.
    """
    scaled = problem.scaled
    arcs = conform(scaled, conversion.for_engine(scaled, guess.arcs))
    if has_keplerian_impulses(problem):
        return solve_impulses(problem, structure.trim_coasts(scaled, arcs))
    arcs = structure.merge_arcs(scaled, arcs)
    if fine:
        found = _collocate_near_optimum(problem, structure.trim_coasts(scaled, arcs))
    else:
        found = _collocate(problem, structure.with_end_coasts(scaled, arcs), guess.near, guess.step)
    return Candidate.of(found).within_burn_limit()


def solve_revolution_count(
    problem: Problem, guess: Guess, tol: float, earlier: Sequence[Candidate], log: Log
) -> Candidate | None:
    """One of a run of guesses, solved only well enough to rank it among the `earlier` ones.

    The error of a mesh would upset the ranking, so all are on a mesh or none is.
    """
    scaled, methods = problem.scaled, list[tuple[str, Callable[[], Candidate]]]()
    meshed = any(each.collocated for each in earlier)
    guess = guess if meshed else _with_optimal_switches(problem, guess, log)
    if guess.shoot and not meshed:
        accuracy: tuple[float, ...] = (tol,)
        if guess.ranked and not guess.ends_stay:
            accuracy = max(tol, RANKING_TOL), RANKING_RESIDUAL, RANKING_STALLED_RESIDUAL
        shoot = partial(solve_extremal, problem, guess.arcs, *accuracy, ends_stay=guess.ends_stay)
        methods.append((f"shooting, {guess.name}", shoot))
        # The best place for an end is often a shadow's edge, which Newton's method does not seek.
        if scaled.engine_off and not earlier and descent.is_quick(scaled, guess.arcs):
            descend = partial(descent.descend, problem, guess.arcs, tol)
            methods.append((f"direct shooting, {guess.name}", descend))
    if all(each.collocated for each in earlier):
        collocate = partial(_collocate_count, problem, guess, has_incumbent=bool(earlier))
        methods.append((guess.name, collocate))
    return log.first_success(methods)


def _collocate_count(problem: Problem, guess: Guess, *, has_incumbent: bool) -> Candidate:
    arcs, options = (
        conform(problem.scaled, guess.arcs),
        NEAR_START | (LATER_COUNT_ITERATIONS if has_incumbent else {}),
    )
    if len(arcs) == 1:
        found = collocate_arcs(problem, arcs, options=options, mesh=guess.step, newton=RESIDUAL)
        return Candidate.of(found)
    try:
        found = collocate_arcs(problem, arcs, options=options | MANY_ARCS_BARRIER, mesh=guess.step)
    except SolveError as error:
        stalled = error.best
        if has_incumbent or not (stalled and stalled.nlp.infeasibility < STALLED_INFEASIBILITY):
            raise
        # Among hundreds of arcs, IPOPT soon finds which of them vanish, but then closes in slowly.
        return solve_extremal(problem, stalled.working.arcs)
    return Candidate.of(found)


def _collocate_near_optimum(problem: Problem, arcs: Sequence[Arc]) -> Collocated:
    try:
        found = collocate_downhill(problem, arcs, FINE_STEP)
        return _refine_until_reliable(found, MIN_FINE_DELTA_V)
    except SolveError:
        found = collocate_arcs(problem, arcs, options=COLD_START, mesh=FINE_STEP / 1.5)
        return _refine_until_reliable(found, MIN_FINE_DELTA_V)


def _collocate(problem: Problem, arcs: Sequence[Arc], near: bool, step: float) -> Collocated:
    scaled, options = problem.scaled, NEAR_START if near else COLD_START
    if scaled.field.three_body and representation_for(scaled, arcs).angle is None:
        step = min(step, THREE_BODY_STEP)
    # The error of a meshed coast makes false local minima where the cost is almost flat.
    proximal = PROXIMAL_WEIGHT if near and not scaled.field.keplerian else 0.0
    with contextlib.suppress(SolveError):
        if near and scaled.patched_conics and not scaled.impulsive:
            # The cost is almost flat in the dates.
            return _refine_until_reliable(collocate_downhill(problem, arcs, step, NEAR_START))
        return _collocate_past_stall(
            problem, arcs, step, options=options, proximal=proximal, newton=RESIDUAL
        )
    representation = Cartesian(scaled.planar) if structure.has_radial_burn(arcs) else None
    options = COLD_START if near else NEAR_START
    return _collocate_past_stall(
        problem, arcs, step / 1.5, options=options, representation=representation
    )


def _collocate_past_stall(
    problem: Problem, arcs: Sequence[Arc], step: float, **settings: Any
) -> Collocated:
    """A reliable optimum. Where IPOPT stalls near one, it goes on without the slightest burns."""
    try:
        return _refine_until_reliable(collocate_arcs(problem, arcs, mesh=step, **settings))
    except SolveError as error:
        if not (stalled := error.best) or not stalled.nlp.infeasibility < STALLED_BURN_SHARE:
            raise
    scaled, least = problem.scaled, STALLED_BURN_SHARE * stalled.working.arcs[-1].last[DELTA_V]
    kept = structure.without_vanished(scaled, stalled.working.arcs, least)
    kept = structure.with_end_coasts(scaled, structure.merge_arcs(scaled, kept))
    return _refine_until_reliable(
        collocate_arcs(problem, kept, options=NEAR_START, mesh=step, proximal=PROXIMAL_WEIGHT)
    )


def _refine_until_reliable(
    found: Collocated, min_delta_v: float = structure.VANISHED
) -> Collocated:
    """The answer on a mesh that can be believed, without burns of less than `min_delta_v`."""
    if (
        found.error > SINGULAR_ERROR
        and found.representation.angle
        and structure.has_radial_burn(found.arcs)
    ):
        cartesian = Cartesian(found.representation.planar)
        again = collocate_arcs(found.problem, found.arcs, mesh=FINE_STEP, representation=cartesian)
        found = again.after(found)
    found = replace(found, least=min_delta_v).without_vanished()
    for growth in MESH_GROWTH_FACTORS:
        if found.error < MAX_COARSE_ERROR:
            break
        before = found.error
        found = refine_meshes(found, MAX_COARSE_ERROR / 10, growth).without_vanished()
        if found.error > max(before, 1):
            break
    if not found.error < MAX_COARSE_ERROR:
        raise SolveError("The answer does not hold on a finer mesh.")
    return found
