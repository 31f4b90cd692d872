"""Which sources of guesses suit a problem, and in what order.

About one body, the rounds are these, less any that do not apply:

1. These, each a round of its own:
   - The coast alone.
   - For minimum time with a limit on the propellant, the least fuel by ever nearer deadlines. If
     it is not yet clear that the limit binds, that comes after the shapes.
   - The answer with "fuel" or "time" for a user's objective, or without a user's constraints.
   - If the engine has corners, the answer with them rounded.
   - The averaged optimum, for the least fuel to an orbit over a hundred revolutions or more.
   - The answer with a circle, for an end of one fixed apsis that is likely to be met on one.
2. The linearised problem, drift orbits and waits for the drift, together with the first of the
   rounds below. For an objective that weighs the fuel against something else, also the optima of
   least fuel.
3. The averaged optimum, over many revolutions. To or from a hyperbola, tangential thrust.
4. The two-body answer, under perturbations or rules.
5. Impulses and shapes, the likelier first, and then wider searches of each.
6. The coast, to which direct shooting adds the burns. For an intercept it is in the first round.
7. Continuation in thrust.

Continuation from the minimum time comes the earlier, the higher the duty cycle: the share of the
time for which the engine must run.
"""

from __future__ import annotations

import math
from functools import cache, partial

from dcnlp.guesses import burn_rules, escape, launch_window, propellant, restatements
from dcnlp.guesses.approximations import from_smooth_engine, from_two_bodies
from dcnlp.guesses.averaging import many_revolutions
from dcnlp.guesses.coasting import coast_alone, from_coast
from dcnlp.guesses.continuation import (
    check_time_without_rules,
    from_minimum_time,
    from_more_thrust,
    quickest_flight,
)
from dcnlp.guesses.convex import deadlines, minimum_time, secular
from dcnlp.guesses.convex.linearised import is_slight, linearised
from dcnlp.guesses.convex.passes import MAX_LINEAR_DELTA_V
from dcnlp.guesses.cr3bp import sources as cr3bp
from dcnlp.guesses.estimates import estimate_duty_cycle
from dcnlp.guesses.guess import NeighbourSearch, Source
from dcnlp.guesses.impulses import SHORT_BURN_ANGLE, from_impulses, from_more_impulses, from_seeds
from dcnlp.guesses.multistart import from_shapes
from dcnlp.guesses.tighter import ends_on_circle, from_circles, from_fixed_starts
from dcnlp.guesses.waiting.search import from_waits
from dcnlp.model.approximation import two_body_approximation
from dcnlp.model.problem import Problem
from dcnlp.model.smoothing import has_corners

# Above this duty cycle, shapes are a better guess than impulses.
SHAPES_FIRST_DUTY = 0.2
# Above the first of these, the time may well be too short, so the minimum time is sought before
# the wider guesses are tried. Above the second it is sought before the first of them.
TIGHT_DUTY, IMPOSSIBLE_DUTY = 0.6, 1.3
# Impulses are a poor guess for burns that cover more revolutions than this in all.
MAX_BURN_REVOLUTIONS = 3
# Minimum time has several minima to a revolution. From this many, averaging helps to rank them.
MIN_TIME_REVOLUTIONS = 3.5


def small_manoeuvre_rounds(solver: NeighbourSearch) -> list[list[Source]]:
    """The sources that need no estimate of the delta-v, and give up at once on a large one."""
    return [
        [coast_alone],
        [linearised, deadlines.quickest],
        [from_fixed_starts],
    ]


def rounds(problem: Problem, solver: NeighbourSearch, *, quick: bool = False) -> list[list[Source]]:
    """Rounds of sources. The search ends after the first round that leaves an optimal answer.

    `solver` serves the sources that start from a neighbouring problem. A `quick` search is one
    whose answers will only be guesses themselves, so it does without continuation.
    """
    before_full_thrust, after_full_thrust = propellant.rounds(problem, solver)
    leading = [before_full_thrust] if before_full_thrust else []
    if not quick and (problem.constraints or not isinstance(problem.objective, str)):
        leading.append([partial(restatements.from_plainer_problem, solver)])
    if any(map(has_corners, problem.engine.functions.values())):
        leading.append([partial(from_smooth_engine, solver)])
    if problem.scaled.patched_conics:
        groups = launch_window.rounds(problem, solver)
        return leading + burn_rules.with_sources(problem, solver, groups, [])
    quickest = cache(partial(quickest_flight, solver))
    refusal = None if quick else partial(check_time_without_rules, quickest)
    convex, waits = partial(linearised, if_too_weak=refusal), partial(from_waits, solver)
    if problem.scaled.field.three_body:
        groups = cr3bp.rounds(problem)
    else:
        groups = _central_body_rounds(problem, solver, convex, waits, quick)
        if many_revolutions.comes_first(problem):
            leading.append([many_revolutions.runs])
        seeds_suffice = problem.scaled.impulsive and two_body_approximation(problem) is problem
        if ends_on_circle(problem) and not seeds_suffice:
            leading.append([partial(from_circles, solver)])
    if not quick:
        groups[0].insert(0, partial(restatements.from_least_fuel, solver))
    if not problem.scaled.impulsive and not quick:
        tight = estimate_duty_cycle(problem.scaled)[0] > TIGHT_DUTY
        place = 1 if tight or many_revolutions.applies(problem) else 3
        groups.insert(place, [partial(from_minimum_time, solver, quickest)])
        groups.append([partial(from_more_thrust, solver)])
    if after_full_thrust:
        groups.insert(3, after_full_thrust)
    groups = burn_rules.with_sources(problem, solver, groups, [convex, waits])
    return [[coast_alone], *leading, *groups]


def _central_body_rounds(
    problem: Problem, solver: NeighbourSearch, convex: Source, waits: Source, quick: bool
) -> list[list[Source]]:
    groups: list[list[Source]] = []
    two_body = two_body_approximation(problem) is problem
    if averaged := many_revolutions.applies(problem):
        groups += [[many_revolutions.runs], [many_revolutions.other_runs]]
    if spiral := escape.applies(problem):
        groups.append([escape.tangential_spiral])
    if not two_body:
        groups.append([partial(from_two_bodies, solver)])
    if not problem.scaled.impulsive:
        groups += _finite_burn_rounds(problem, solver)
        place = 2 if averaged or spiral else 1
        groups.insert(place, [] if ends_on_circle(problem) else [partial(from_circles, solver)])
        # On an osculating orbit, the place of departure may matter more than the thrust.
        place = 0 if is_slight(problem) and not problem.start.mean_elements else place
        groups[place].insert(0, from_fixed_starts)
    elif two_body:
        groups.append([partial(from_seeds, quick=quick)])
    # These sources return at once where they do not apply, and may know the global optimum.
    first: list[Source] = [
        convex,
        partial(deadlines.quickest, only_checks=averaged),
        secular.from_drift_orbits,
        waits,
    ]
    if many_revolutions.comes_first(problem):
        groups.pop(0)
    elif problem.scaled.impulsive or estimate_duty_cycle(problem.scaled)[0] <= IMPOSSIBLE_DUTY:
        first += groups.pop(0)
    several = problem.objective == "time" and many_revolutions.applies(
        problem, MIN_TIME_REVOLUTIONS
    )
    if several and not (quick or averaged):
        first.append(many_revolutions.runs)
    if problem.target.free_velocity and not problem.scaled.impulsive:
        # Shapes must invent a final velocity, and then favour the shortest way.
        return [[*first, from_coast], *groups]
    return [first, *groups] if quick else [first, *groups, [from_coast]]


def _finite_burn_rounds(problem: Problem, solver: NeighbourSearch) -> list[list[Source]]:
    shapes, wider_shapes = from_shapes, partial(from_shapes, wide=True)
    impulses, more_impulses = partial(from_impulses, solver), partial(from_more_impulses, solver)
    if (
        problem.objective == "time"
        and problem.target.moving
        and not minimum_time.phases_slowly(problem)
    ):
        # Shapes may miss the count of revolutions of a phasing flight.
        return [
            [shapes],
            [partial(minimum_time.quickest, max_sliding=MAX_LINEAR_DELTA_V)],
            [wider_shapes],
        ]
    if problem.objective != "fuel":
        return [[shapes], [wider_shapes]]
    if problem.scaled.deadline == math.inf:
        return [[impulses], [more_impulses], [shapes]]
    duty, revolutions = estimate_duty_cycle(problem.scaled)
    elliptic = not (problem.start.unbound or problem.target.unbound)
    if (duty > SHAPES_FIRST_DUTY and elliptic) or duty * revolutions > MAX_BURN_REVOLUTIONS:
        return [[shapes], [wider_shapes], [impulses]]
    if duty * revolutions * math.tau > SHORT_BURN_ANGLE:
        return [[impulses, shapes], [wider_shapes], [more_impulses]]
    return [[impulses], [shapes], [more_impulses], [wider_shapes]]
