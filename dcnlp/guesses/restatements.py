"""Answers to a plainer statement of a problem: with a named objective, or fewer constraints.

Most sources of guesses know only "fuel" and "time", and few know a user's constraints. But a rising
function of the delta-v has the same optima as "fuel", and an optimum that happens to meet a
constraint is still one when that constraint is imposed.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

import numpy as np

from dcnlp.guesses import trade_off
from dcnlp.guesses.continuation import until_arrival, without_dry_mass
from dcnlp.guesses.guess import Guess, NeighbourSearch
from dcnlp.guesses.impulses import NoOptimum
from dcnlp.mechanics.layout import DELTA_V, STATE, STATE_SIZE, TIME
from dcnlp.model.constraints import PointConstraint
from dcnlp.model.problem import Problem
from dcnlp.model.user_functions import PROBES
from dcnlp.numerics.kernels import Array
from dcnlp.optimality.certificate import examine
from dcnlp.trajectory.solution import Solution
from dcnlp.trajectory.structure import scale_costates

# This many optima of least fuel are followed, for an objective that also counts something else.
MAX_OPTIMA = 3


def from_plainer_problem(solver: NeighbourSearch, problem: Problem) -> Iterator[Solution]:
    """The answer for an equivalent objective, or else without the user's functions as constraints.

    It needs no solving. It is given only if it flies the problem itself.
    """
    # A limit on the delta-v may be all that gives the time a minimum.
    timed = problem.objective == "time"
    kept = tuple(
        each
        for each in problem.constraints
        if not isinstance(each, PointConstraint) or (timed and each.limits_delta_v)
    )
    found = None
    with contextlib.suppress(NoOptimum):
        if plain := _with_equivalent_objective(problem):
            found = solver.certified(plain)
        elif kept != problem.constraints and isinstance(problem.objective, str):
            found = solver.certified(problem.replace(constraints=kept), quick=True)
    if found and examine(restated := _restated(found, problem)).certificate.flies:
        yield restated


def from_least_fuel(solver: NeighbourSearch, problem: Problem) -> Iterator[Guess]:
    """The optima of least fuel, for an objective that weighs the fuel against something else."""
    if not _rises_with(problem, DELTA_V) or _with_equivalent_objective(problem):
        return
    optima = list[Solution]()
    if _rises_with(problem, DELTA_V, TIME, alone=True) and trade_off.applies(problem):
        optima = trade_off.best_flights(solver, problem, _for_fuel(problem))
    with contextlib.suppress(NoOptimum):
        optima = optima or solver.optima(_for_fuel(problem))
    for optimum in optima[:MAX_OPTIMA]:
        if optimum.burns:
            arcs = list(_restated(until_arrival(optimum), problem).working.arcs)
            yield Guess("the answer of least fuel", arcs, near=True, shoot=True)


def _for_fuel(problem: Problem) -> Problem:
    return without_dry_mass(problem).replace(objective="fuel")


def _with_equivalent_objective(problem: Problem) -> Problem | None:
    """The problem with "fuel" or "time" in place of a function that rises with that alone."""
    if _rises_with(problem, DELTA_V, alone=True):
        return _for_fuel(problem)
    may_hurry = not (problem.scaled.impulsive or problem.time)
    if may_hurry and _rises_with(problem, TIME, alone=True):
        return problem.replace(objective="time")
    return None


def _rises_with(problem: Problem, *components: int, alone: bool = False) -> bool:
    """Whether the objective is a user's function that rises with these components of the state."""
    if isinstance(problem.objective, str):
        return False
    slopes = _cost_slopes(problem, PROBES[:, :STATE_SIZE])
    others = np.delete(slopes, components, axis=1)
    return bool((slopes[:, components] > 0).all() and not (alone and others.any()))


def _cost_slopes(problem: Problem, states: Array) -> Array:
    return np.asarray(problem.scaled.cost.at(states)[1][:, 0])


def _restated(found: Solution, problem: Problem) -> Solution:
    """The same flight, with its costates in the units of this problem's objective."""
    scaled, factor = problem.scaled, 1.0
    if not isinstance(problem.objective, str):
        slopes = _cost_slopes(problem, found.arcs_for(problem)[-1].last[STATE])[0]
        fuel, time = slopes[DELTA_V] / scaled.frame.speed, slopes[TIME] / scaled.frame.time
        factor = scaled.cost_unit * (fuel if found.problem.objective == "fuel" else time)
    arcs = tuple(scale_costates(found.arcs, factor))
    return found.replace(problem=problem, arcs=arcs, certificate=None)
