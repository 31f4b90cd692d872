"""Guesses for the quickest flight that the propellant allows.

The least fuel by a deadline can only fall as that deadline is put off. The minimum time is where
it first falls to the propellant on board, which bisection finds. Impulses cost less than burns and
are solved sooner, so they are bisected first.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from dcnlp.guesses.continuation import Infeasible, until_arrival, without_dry_mass
from dcnlp.guesses.estimates import user_time_per_radian
from dcnlp.guesses.guess import Guess, NeighbourSearch, Source
from dcnlp.guesses.impulses import with_impulses
from dcnlp.mechanics.layout import DELTA_V
from dcnlp.model.engines import STANDARD_GRAVITY, Impulsive
from dcnlp.model.problem import Problem
from dcnlp.model.tracing import Traced
from dcnlp.numerics import budget, quiet
from dcnlp.trajectory import structure
from dcnlp.trajectory.solution import Solution

# Deadlines are tried from this many radians on.
FIRST_ANGLE = 0.5
# They go on for the first of these revolutions, or for the second if the orbits may drift.
MAX_REVOLUTIONS, MAX_DRIFTING_REVOLUTIONS = 200, 1000
# Bisection ends within this many radians, kept between these shares of the time.
ANGLE_ERROR, MIN_TIME_ERROR, MAX_TIME_ERROR = 0.5, 0.005, 0.1
# It may take this share of the time that is left for the search.
BISECTION_SHARE = 0.5
# After the quickest flight of all, the first deadline is later by this share.
FIRST_STEP = 0.15
# Within this many revolutions, perturbations save under the second number of delta-v a radian.
FEW_REVOLUTIONS, MAX_SAVING = 2, 4e-3
# Within this factor of the delta-v that is available, the least found may be only a local optimum.
DELTA_V_DOUBT = 1.1


class _Bracket(NamedTuple):
    """A deadline that is `too_early`, and the `flight` of least fuel by a slightly later one."""

    too_early: float
    flight: Solution | None
    # Whether the time limit cut the bisection short.
    timed_out: bool = False


@dataclass(frozen=True)
class _LeastFuel:
    """A problem of least fuel, at deadlines in the user's units, and the delta-v `available`."""

    solver: NeighbourSearch
    problem: Problem
    available: float

    @classmethod
    def of(cls, solver: NeighbourSearch, quickest: Problem, *, impulsive: bool) -> _LeastFuel:
        """For the flight as it is stated, or for a looser one by impulses with no rules."""
        scaled = quickest.scaled
        with quiet.silenced():
            problem = _without_limit(quickest.replace(objective="fuel"))
            if impulsive:
                rules = {"max_burn": None, "min_coast": None, "steering": "free"}
                problem = problem.replace(engine=_as_impulsive(quickest), constraints=(), **rules)
        return cls(solver, problem, scaled.available_delta_v * scaled.frame.speed)

    @property
    def radian(self) -> float:
        return user_time_per_radian(self.problem.scaled)

    def least_fuel(self, deadline: float) -> Solution | None:
        """The optimum by a deadline. Far too early, it may be that of two bodies."""
        problem = self.problem.replace(max_time=deadline)
        if deadline < FEW_REVOLUTIONS * math.tau * self.radian and problem.perturbations:
            # A flight of kilometres a second is slow to solve under perturbations.
            plain = self._optimum(with_impulses(problem))
            most = self.available + MAX_SAVING * deadline / self.radian * problem.scaled.frame.speed
            if plain is None or plain.cost > most:
                return plain
        return self._optimum(problem)

    def _optimum(self, problem: Problem) -> Solution | None:
        return next(iter(self.solver.optima(problem, quick=True)), None)

    def suffices(self, flight: Solution | None) -> bool:
        return _delta_v(flight) <= self.available

    def _error(self, time: float) -> float:
        return min(max(ANGLE_ERROR * self.radian, MIN_TIME_ERROR * time), MAX_TIME_ERROR * time)

    def bracket(self, early: float, late: float) -> _Bracket:
        """The earliest arrival after an `early` deadline. A `late` one is tried first."""
        most = MAX_REVOLUTIONS if self.problem.scaled.field.keplerian else MAX_DRIFTING_REVOLUTIONS
        latest = self.problem.max_time or early + most * math.tau * self.radian
        needed = math.inf
        while not self.suffices(best := self.least_fuel(late := min(late, latest))):
            if late == latest:
                return _Bracket(late, best)
            early, late, needed = late, late + 2 * (late - early), _delta_v(best)
        assert best is not None
        if best.time_of_flight < early:
            # That came from a local optimum.
            early, needed = 0.0, math.inf
        # Time is kept in which to solve from the best flight so far.
        with budget.limit(BISECTION_SHARE * budget.remaining()):
            return self._bisect(early, needed, best)

    def _bisect(self, early: float, needed: float, best: Solution) -> _Bracket:
        """Between a deadline with the delta-v that it `needed`, and a flight that needs less."""
        error, interpolates = self._error(best.time_of_flight), True
        while (width := best.time_of_flight - early) > error:
            share = 0.5
            if interpolates and needed < math.inf and best.burns:
                share = math.log(needed / self.available) / math.log(needed / best.cost)
            # It keeps clear of both ends, so that a good estimate closes the bracket.
            trial = early + min(max(share * width, error / 2), width - error / 2)
            found = None
            with contextlib.suppress(budget.OutOfTime):
                found = self.least_fuel(trial)
            if found and self.suffices(found):
                best = found
            elif budget.remaining() < 0:
                return _Bracket(early, best, timed_out=True)
            else:
                early, needed = trial, _delta_v(found)
            # The least fuel may fall in steps, one for each revolution.
            interpolates = best.time_of_flight - early < 0.7 * width or not interpolates
        return _Bracket(early, best)


def _delta_v(flight: Solution | None) -> float:
    """What counts against the propellant, whatever the objective."""
    return float(flight.arcs[-1].last[DELTA_V]) if flight else math.inf


def _as_impulsive(problem: Problem) -> Impulsive:
    """An engine with the same mass, on which drag and solar pressure depend."""
    if isinstance(engine := problem.scaled.nominal_engine, Impulsive):
        return engine
    isp = engine.isp or engine.exhaust_speed / STANDARD_GRAVITY
    assert not isinstance(isp, Traced)
    return Impulsive(isp, engine.mass) if engine.physical and isp < math.inf else Impulsive()


def rounds(problem: Problem, solver: NeighbourSearch) -> tuple[list[Source], list[Source]]:
    """The sources to try before those that assume full thrust, and those to try after them."""
    scaled = problem.scaled
    if problem.objective != "time" or scaled.available_delta_v == math.inf or scaled.patched_conics:
        return [], []
    deadlines = partial(_from_impulsive_deadlines, solver)
    if scaled.field.three_body:
        # There a deadline that is too early takes long to fail.
        return [], [deadlines]
    radians = _burn_time(problem) / user_time_per_radian(problem.scaled)
    if radians < 1:
        return [deadlines], []
    if radians > math.tau:
        return [partial(_from_unlimited_propellant, solver)], [deadlines]
    return [partial(_if_impulses_need_longer, solver)], [deadlines]


def _burn_time(problem: Problem) -> float:
    """The least time in which the rules let all the propellant burn, or else the deadline."""
    scaled = problem.scaled
    time = float(scaled.burn_time(scaled.available_delta_v))
    time += time // scaled.max_burn * scaled.min_coast
    return min(time, scaled.deadline) * scaled.frame.time


def _without_limit(problem: Problem) -> Problem:
    kept = [each for each in problem.constraints if not each.limits_delta_v]
    return without_dry_mass(problem).replace(constraints=kept)


def _if_impulses_need_longer(solver: NeighbourSearch, problem: Problem) -> Iterator[Guess]:
    """The flight must coast if even impulses cannot make it while the propellant lasts."""
    impulses = _LeastFuel.of(solver, problem, impulsive=True)
    if not impulses.suffices(impulses.least_fuel(_burn_time(problem))):
        yield from _from_impulsive_deadlines(solver, problem)


def _from_impulsive_deadlines(solver: NeighbourSearch, problem: Problem) -> Iterator[Guess]:
    own, impulses = (_LeastFuel.of(solver, problem, impulsive=each) for each in (False, True))
    burn_time = _burn_time(problem)
    step = max(burn_time, FIRST_ANGLE * user_time_per_radian(problem.scaled))
    found = impulses.bracket(burn_time, burn_time + step)
    if own.problem != impulses.problem and found.flight and own.suffices(found.flight):
        late = max(found.flight.time_of_flight + burn_time, found.too_early + step / 4)
        found = own.bracket(found.too_early, late)
    yield from _guesses(problem, own, found)


def _from_unlimited_propellant(
    solver: NeighbourSearch, problem: Problem
) -> Iterator[Guess | Solution]:
    """The quickest flight of all if there is enough for it, or else one by a later deadline."""
    own = _LeastFuel.of(solver, problem, impulsive=False)
    if (quickest := solver.certified(_without_limit(problem))) is None:
        return
    if own.suffices(quickest):
        yield quickest.replace(problem=problem, certificate=None)
    else:
        least = quickest.time_of_flight
        yield from _guesses(problem, own, own.bracket(least, (1 + FIRST_STEP) * least))


def _guesses(problem: Problem, own: _LeastFuel, bracket: _Bracket) -> Iterator[Guess]:
    """The bracket's flight as a guess, or an `Infeasible` error if it needs too much."""
    early, found, timed_out = bracket
    if found is None or not found.burns:
        return
    if not own.suffices(found):
        raise Infeasible(
            f"There is too little propellant: the best transfer found within a time of {early:.6g} "
            f"needs a delta-v of {found.cost:.6g}, and there is {own.available:.6g}. Allow "
            "more, or give a longer max_time.",
            found,
            conclusive=found.cost > DELTA_V_DOUBT * own.available,
        )
    arcs = until_arrival(found).arcs_for(problem)
    # The time is about inversely proportional to the delta-v, which gives the price of that.
    arcs = structure.scale_costates(arcs, found.time_of_flight / found.cost)
    name = "the least fuel by the earliest deadline"
    if timed_out:
        yield Guess(name, arcs, near=True)
        raise budget.OutOfTime
    yield Guess(name, arcs, near=True, sufficient_cost=found.time_of_flight)
