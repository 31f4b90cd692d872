"""Guesses for a problem with rules, from its answers without them, and why rules cannot be met."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import TypeAlias

from dcnlp.guesses import duty_cycle, schedules
from dcnlp.guesses.averaging import many_revolutions
from dcnlp.guesses.continuation import Infeasible
from dcnlp.guesses.detours import from_detours, from_impulsive_detours, keep_out_zones
from dcnlp.guesses.guess import Guess, NeighbourSearch, Source
from dcnlp.guesses.impulses import (
    LONG_BURN_ANGLE,
    MAX_COST_EXCESS,
    SHORT_BURN_ANGLE,
    impulsive_transfer,
)
from dcnlp.impulsive import moves
from dcnlp.impulsive.plan import Plan
from dcnlp.mechanics.layout import TIME
from dcnlp.model.coasts import propagate_kepler
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.model.problem import Problem
from dcnlp.model.rules import no_burn_windows
from dcnlp.numerics import quiet
from dcnlp.trajectory import structure
from dcnlp.trajectory.arcs import Arc
from dcnlp.trajectory.junctions import least_coast
from dcnlp.trajectory.solution import Solution

# This many optima of the problem without rules are followed, and this many schedules of each.
MAX_OPTIMA, MAX_SCHEDULES = 4, 2
# An impulse below this share of the delta-v gets no burn of its own.
NEGLIGIBLE_IMPULSE = 3e-3
# No other flight is sought if the rules add less than this share to the cost.
SLIGHT_EXCESS = 2e-4

ImpulsiveOptima: TypeAlias = Callable[[], list[Solution]]


def has_burn_rules(problem: Problem) -> bool:
    """Whether anything limits when the engine fires, or how it turns."""
    return bool(least_coast(problem.scaled) or problem.scaled.engine_off)


def with_sources(
    problem: Problem, solver: NeighbourSearch, groups: list[list[Source]], aware: list[Source]
) -> list[list[Source]]:
    """The rounds of sources, with those that the rules call for.

    Those in `aware` take account of both the forces and the rules.
    """
    scaled, (first, *rest) = problem.scaled, groups
    if scaled.field.three_body or scaled.patched_conics:
        ruled = scaled.min_coast or scaled.engine_off
        return [[partial(from_no_rules, solver), *first], *rest] if ruled else groups
    if keep_out_zones(scaled) and not many_revolutions.applies(problem):
        # The other sources know no zone, and the program is slow to find their guesses infeasible.
        first = [partial(from_impulsive_detours, solver)]
        rest = [[partial(from_detours, solver)], *groups]
    if not has_burn_rules(problem):
        return [first, *rest]
    if scaled.engine_off and not least_coast(scaled) and many_revolutions.applies(problem):
        return [first, *rest]
    optima = cache(lambda: solver.optima(impulsive_transfer(problem), quick=True))
    refusals = partial(check_rules, optima)
    likely, later = partial(from_schedules, optima), partial(from_schedules, optima, later=True)
    # The schedules know no forces.
    leading: list[Source] = [*(each for each in first if each in aware), likely]
    others = [each for each in first if each not in aware]
    if duty_cycle.applies(problem):
        pulsed = partial(duty_cycle.from_weaker_engine, solver)
        return [[refusals], leading, [pulsed], [later, *others], *rest]
    if scaled.engine_off or scaled.impulsive:
        # A burn may wait for a later revolution, or stay in its own and move a little.
        return [[refusals], [*leading, *others], [later], *rest]
    return [[refusals], leading, [later, *others], *rest]


def from_no_rules(solver: NeighbourSearch, problem: Problem) -> Iterator[Guess]:
    """The optimum without the rules on when to burn. If they cost little, nothing is cheaper."""
    kept = [each for each in problem.constraints if each.place_in(problem.scaled) != "engine_off"]
    with quiet.silenced():
        looser = problem.replace(constraints=kept, max_burn=None, min_coast=None)
    if best := solver.certified(looser):
        arcs, sufficient = best.arcs_for(problem), best.cost + SLIGHT_EXCESS * abs(best.cost)
        yield Guess("the answer without the rules", arcs, near=True, sufficient_cost=sufficient)


def check_rules(optima: ImpulsiveOptima, problem: Problem) -> list[Guess]:
    """A source with no guesses, which raises `Infeasible` if the rules cannot be met."""
    _check_attitudes(problem)
    if optima():
        _check_burn_time(problem, min(optima(), key=lambda each: each.delta_v))
    return []


def from_schedules(
    optima: ImpulsiveOptima, problem: Problem, *, later: bool = False
) -> Iterator[Guess]:
    """The impulsive optima, parted and spaced over revolutions as the rules ask.

    These are the likeliest schedules, or with `later` the next ones.
    """
    scaled, target = problem.scaled, problem.target
    may_wait = target.free_phase or target.moving or not scaled.fixed_time
    if problem.objective != "fuel" or not may_wait:
        return
    find = schedules.phased_schedules if target.moving else schedules.best_schedules
    first = MAX_SCHEDULES if scaled.deadline < math.inf or target.moving else 1
    for optimum in optima()[:MAX_OPTIMA]:
        if not optimum.burns or optimum.delta_v > (1 + MAX_COST_EXCESS) * optima()[0].delta_v:
            continue
        plan = Plan.of(optimum.arcs_for(problem))
        plan = moves.prune(plan, NEGLIGIBLE_IMPULSE * plan.delta_v, 0, 0)
        arcs = structure.trim_coasts(scaled, plan.arcs)
        found = find(scaled, arcs)
        for each in found[first : first + MAX_SCHEDULES] if later else found[:first]:
            longest = max(each.lengths / structure.radius(each.before) ** 1.5)
            if longest < LONG_BURN_ANGLE:
                name = f"{len(plan.times)} impulses as a schedule of {len(each.times)} burns"
                flight = _with_free_coasts(scaled, each, arcs)
                yield Guess(name, flight, near=longest < SHORT_BURN_ANGLE)


def _with_free_coasts(
    scaled: NondimensionalProblem, schedule: schedules.Schedule, arcs: Sequence[Arc]
) -> list[Arc]:
    """A schedule's flight, with the coasts along its end orbits that make up its times."""
    first, last = arcs[0].first, arcs[-1].last
    if scaled.problem.start.free_phase:
        first = propagate_kepler(schedule.before[0], -schedule.times[0])[0]
        first = structure.delay_points(first, -first[TIME])
    if scaled.fixed_time:
        last = propagate_kepler(schedule.after[-1], scaled.deadline - schedule.times[-1])[0]
        schedule = dataclasses.replace(schedule, end=scaled.deadline)
    return schedule.arcs(first, last)


def _check_attitudes(problem: Problem) -> None:
    """Refuse too few inertial burns: each has only a start, a length and a direction to choose."""
    scaled, burns = problem.scaled, problem.burns
    if not (scaled.inertial and burns and scaled.field.keplerian) or scaled.impulsive:
        return
    dimension = 2 if scaled.planar else 3
    ends = scaled.at_start(scaled.planar) + scaled.at_target(scaled.planar)
    conditions = sum(int(each.equality.sum()) for each in ends) + int(scaled.symmetric)
    # The first state and the last coast are unknowns too. A coast along an end is not.
    idle = [problem.start.free_phase, problem.target.free_phase or problem.target.stays_met(scaled)]
    lacking = conditions - (2 * dimension + 1 - sum(idle))
    if (least := math.ceil(lacking / (dimension + 1))) > burns:
        raise Infeasible(
            f'With steering="inertial", burns={burns} leaves too few unknowns to meet the target: '
            f"a burn has only its start, length and direction. Give burns={least} or more."
        )


def _check_burn_time(problem: Problem, cheapest: Solution) -> None:
    """Refuse rules that leave no room even for the delta-v of the `cheapest` impulsive transfer."""
    scaled, unit_time = problem.scaled, problem.scaled.frame.time
    if scaled.field.variable_engine or not scaled.field.keplerian or not cheapest.burns:
        return
    needed = 0.0
    if not scaled.impulsive:
        needed = scaled.burn_time(cheapest.delta_v / scaled.frame.speed) * unit_time
    count = max(math.ceil(needed / (problem.max_burn or math.inf)), 1)
    need = f"The engine must run for at least {needed:.6g} in all"
    if count > (problem.burns or math.inf):
        raise Infeasible(
            f"{need}, which burns={problem.burns} of max_burn={problem.max_burn:g} cannot give. "
            f"It takes at least {count} burns, or a max_burn above "
            f"{needed / (problem.burns or 1):.6g}."
        )
    name, deadline = ("time", problem.time) if problem.time else ("max_time", problem.max_time)
    if deadline is None:
        return
    windows = [
        (a, min(b, deadline)) for a, b in no_burn_windows(problem.constraints) if a < deadline
    ]
    if (left := deadline - sum(last - first for first, last in windows)) <= needed and windows:
        raise Infeasible(
            f"NoBurns leaves {left:.6g} of {name}={deadline:g} to burn in"
            + (f", and the engine must run for at least {needed:.6g}" if needed else "")
            + f". Shorten NoBurns, or give a longer {name}."
        )
    if count > 1 and (total := needed + (count - 1) * (problem.min_coast or 0)) > deadline > needed:
        raise Infeasible(
            f"{need}: {count} burns of max_burn={problem.max_burn:g}. With "
            f"min_coast={problem.min_coast:g} between them, that takes over {total:.6g}, and "
            f"{name}={deadline:g}. Allow more time, longer burns or shorter coasts."
        )
