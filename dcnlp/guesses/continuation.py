"""Guesses by continuation from an easier problem: the quickest flight, or a stronger engine."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator
from typing import TypeAlias

from dcnlp.guesses.guess import Guess, NeighbourSearch
from dcnlp.model.engines import Engine
from dcnlp.model.errors import SolveError
from dcnlp.model.final_time import FinalTime
from dcnlp.model.problem import Problem
from dcnlp.numerics.continuation import follow
from dcnlp.trajectory.solution import Solution

THRUST_FACTOR = 4.0
# Within this factor of the deadline, the quickest flight found may be only a local optimum. With
# no certificate, it is doubted up to the second.
TIME_DOUBT, UNCERTIFIED_TIME_DOUBT = 1.1, 4.0
# At the least time there is no coast to place, so continuation starts this share of the way on.
FIRST_SHARE = 0.03

Quickest: TypeAlias = Callable[[Problem], Solution | None]
"""Gives a problem's `quickest_flight`, which it seeks only once."""


class Infeasible(SolveError):
    """The time or the rules seem to allow no flight. If that is `conclusive`, the search ends."""

    def __init__(self, message: str, best: Solution | None = None, conclusive: bool = True) -> None:
        super().__init__(message, best)
        self.conclusive = conclusive


def until_arrival(flight: Solution) -> Solution:
    """The flight without the coast in which it stays with its target until the deadline."""
    stays = flight.problem.scaled.final_time is FinalTime.FIXED_RENDEZVOUS
    if stays and flight.arcs[-1].kind == "coast":
        return flight.replace(arcs=flight.arcs[:-1], certificate=None)
    return flight


def without_dry_mass(problem: Problem) -> Problem:
    engine = problem.engine
    if not isinstance(engine, Engine) or not engine.dry_mass:
        return problem
    return problem.replace(engine=dataclasses.replace(engine, dry_mass=0.0))


def with_more_thrust(problem: Problem, factor: float) -> Problem:
    engine = problem.engine
    assert isinstance(engine, Engine)
    name = "thrust" if engine.thrust else "acceleration"
    force = {name: factor * getattr(engine, name)}
    return problem.replace(engine=dataclasses.replace(engine, **force))


def quickest_flight(solver: NeighbourSearch, problem: Problem) -> Solution | None:
    """The answer in minimum time, for a problem of another objective that has limits to meet."""
    if problem.objective == "time" or not (problem.time or problem.max_time or problem.burns):
        return None
    unlimited = without_dry_mass(problem).replace(time=None, max_time=None, objective="time")
    return solver.refined(unlimited)


def check_time(quickest: Quickest, problem: Problem) -> list[Guess]:
    """A source with no guesses, which raises `Infeasible` if even the quickest flight is late."""
    deadline, name = (problem.time, "time") if problem.time else (problem.max_time, "max_time")
    if deadline and (found := quickest(problem)) and (least := found.time_of_flight) > deadline:
        certified = found.certificate is not None and found.certificate.passed
        raise Infeasible(
            f"There is too little time: the quickest transfer found takes {least:.6g}, and "
            f"{name}={deadline:g}. Allow at least that, or use more thrust.",
            found,
            conclusive=least > (TIME_DOUBT if certified else UNCERTIFIED_TIME_DOUBT) * deadline,
        )
    return []


def check_time_without_rules(quickest: Quickest, problem: Problem) -> list[Guess]:
    """As `check_time`, for a flight with no rules on its burns, which is far sooner found."""
    return check_time(quickest, problem.replace(max_burn=None, min_coast=None, steering="free"))


def from_minimum_time(
    solver: NeighbourSearch, quickest: Quickest, problem: Problem
) -> Iterator[Guess]:
    """Continue in time from the quickest flight. Raises `Infeasible` if even that is late."""
    deadline, name = (problem.time, "time") if problem.time else (problem.max_time, "max_time")
    if (first := quickest(problem)) is None:
        return
    if not deadline:
        yield Guess("the quickest flight", first.arcs_for(problem), near=True)
        return
    check_time(quickest, problem)
    least = first.time_of_flight

    def with_time(share: float) -> Problem:
        spare = (FIRST_SHARE + (1 - FIRST_SHARE) * share) * (deadline - least)
        return problem.replace(**{name: least + spare})

    yield _continue("continuation in time", solver, problem, first, with_time)


def from_more_thrust(solver: NeighbourSearch, problem: Problem) -> Iterator[Guess]:
    """Continue in thrust from a stronger engine."""

    def with_thrust(share: float) -> Problem:
        return with_more_thrust(problem, THRUST_FACTOR ** (1 - share))

    if problem.scaled.field.variable_engine:
        return
    for first in solver.optima(with_thrust(0))[:1]:
        yield _continue("continuation in thrust", solver, problem, first, with_thrust)


def _continue(
    name: str,
    solver: NeighbourSearch,
    problem: Problem,
    first: Solution,
    family: Callable[[float], Problem],
) -> Guess:
    """Follow the solution of `family(0)` to `family(1)`, which is `problem`."""

    def solve(share: float, nearby: Solution) -> Solution | None:
        easier = family(share)
        return solver.nearest(easier, Guess(name, nearby.arcs_for(easier), near=True))

    last, reached = follow(solve, first)
    if reached < 1:
        raise SolveError(f"The {name} stopped {reached:.0%} of the way.")
    return Guess(name, last.arcs_for(problem), near=True)
