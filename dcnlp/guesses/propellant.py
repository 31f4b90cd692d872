"""Guesses for the quickest flight that the propellant allows.

The least fuel by a deadline can only fall as that deadline is put off. The minimum time is where
it first falls to the propellant on board, which bisection finds. Impulses cost less than burns and
are solved sooner, so they are bisected first.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from dcnlp.guesses.continuation import Infeasible, without_dry_mass
from dcnlp.guesses.estimates import time_per_radian
from dcnlp.guesses.guess import Guess, NeighbourSearch
from dcnlp.guesses.impulses import with_impulses
from dcnlp.model.engines import STANDARD_GRAVITY, Impulsive
from dcnlp.model.problem import Problem
from dcnlp.model.tracing import Traced
from dcnlp.numerics import quiet
from dcnlp.trajectory import structure
from dcnlp.trajectory.solution import Solution

# Deadlines are tried from this many radians, and for up to this many revolutions more.
FIRST_ANGLE, MAX_REVOLUTIONS = 0.5, 200
# Bisection ends within this many radians, or this share of the time if that is less.
ANGLE_ERROR, TIME_ERROR = 0.5, 0.1
# Impulses say little of an engine that can run for more revolutions than this.
LONG_BURN_REVOLUTIONS = 5
# Within this many revolutions, perturbations save under the second number of delta-v a radian.
FEW_REVOLUTIONS, MAX_SAVING = 2, 4e-3
# Within this factor of the delta-v that is available, the least found may be only a local optimum.
DELTA_V_DOUBT = 1.1


class _Bracket(NamedTuple):
    """A deadline that is `too_early`, and the `flight` of least fuel by a slightly later one."""

    too_early: float
    flight: Solution | None


@dataclass(frozen=True)
class _Deadlines:
    """A problem of least fuel, at deadlines in the user's units, and the delta-v `available`."""

    solver: NeighbourSearch
    problem: Problem
    available: float

    @classmethod
    def of(cls, solver: NeighbourSearch, quickest: Problem, *, impulsive: bool) -> _Deadlines:
        """For the flight as it is stated, or for a looser one by impulses with no rules."""
        scaled = quickest.scaled
        kept = [each for each in quickest.constraints if not each.limits_delta_v]
        with quiet.silenced():
            problem = without_dry_mass(quickest).replace(objective="fuel", constraints=kept)
            if impulsive:
                rules = {"max_burn": None, "min_coast": None, "steering": "free"}
                problem = problem.replace(engine=_as_impulsive(quickest), constraints=(), **rules)
        return cls(solver, problem, scaled.available_delta_v * scaled.frame.speed)

    @property
    def radian(self) -> float:
        return time_per_radian(self.problem.scaled) * self.problem.scaled.frame.time

    def least_fuel(self, deadline: float) -> Solution | None:
        """The optimum by a deadline. Far too early, it may be that of two bodies."""
        problem = self.problem.replace(max_time=deadline)
        if deadline < FEW_REVOLUTIONS * math.tau * self.radian and problem.perturbations:
            # A flight of kilometres a second is slow to solve under perturbations.
            plain = self._optimum(with_impulses(problem))
            most = self.available + MAX_SAVING * deadline / self.radian * problem.scaled.frame.speed
            if plain is None or plain.delta_v > most:
                return plain
        return self._optimum(problem)

    def _optimum(self, problem: Problem) -> Solution | None:
        return next(iter(self.solver.optima(problem, quick=True)), None)

    def suffices(self, flight: Solution | None) -> bool:
        return flight is not None and flight.delta_v <= self.available

    def bracket(self, early: float, step: float) -> _Bracket:
        """The earliest arrival after an `early` deadline, by growing steps and then bisection."""
        latest = self.problem.max_time or early + MAX_REVOLUTIONS * math.tau * self.radian
        late = min(early + step, latest)
        while not self.suffices(best := self.least_fuel(late)):
            if late == latest:
                return _Bracket(late, best)
            early, late, step = late, min(late + 2 * step, latest), 2 * step
        assert best is not None
        while best.time_of_flight - early > min(ANGLE_ERROR * self.radian, TIME_ERROR * late):
            middle = (early + best.time_of_flight) / 2
            if (found := self.least_fuel(middle)) and self.suffices(found):
                best = found
            else:
                early = middle
        return _Bracket(early, best)


def _as_impulsive(problem: Problem) -> Impulsive:
    """An engine with the same mass, on which drag and solar pressure depend."""
    if isinstance(engine := problem.scaled.nominal_engine, Impulsive):
        return engine
    isp = engine.isp or engine.exhaust_speed / STANDARD_GRAVITY
    assert not isinstance(isp, Traced)
    return Impulsive(isp, engine.mass) if engine.physical and isp < math.inf else Impulsive()


def limits_time(problem: Problem) -> bool:
    """Whether the quickest flight is sought, with only so much propellant."""
    return problem.objective == "time" and problem.scaled.available_delta_v < math.inf


def is_scarce(solver: NeighbourSearch, problem: Problem) -> bool:
    """Whether the propellant burns in a moment, or even impulses need more time than it lasts."""
    impulses, burn_time = _Deadlines.of(solver, problem, impulsive=True), _burn_time(problem)
    if burn_time < impulses.radian:
        return True
    is_long = burn_time > LONG_BURN_REVOLUTIONS * math.tau * impulses.radian
    return not (is_long or impulses.suffices(impulses.least_fuel(burn_time)))


def _burn_time(problem: Problem) -> float:
    """How long the propellant lasts at full thrust, or the deadline if that is less."""
    scaled = problem.scaled
    return float(
        min(scaled.burn_time(scaled.available_delta_v), scaled.deadline) * scaled.frame.time
    )


def from_deadlines(solver: NeighbourSearch, problem: Problem) -> Iterator[Guess]:
    """The flight of least fuel that is almost the quickest, or else an `Infeasible` error."""
    own, impulses = (_Deadlines.of(solver, problem, impulsive=each) for each in (False, True))
    early = burn_time = _burn_time(problem)
    found, step = None, max(burn_time, FIRST_ANGLE * own.radian)
    if burn_time < LONG_BURN_REVOLUTIONS * math.tau * own.radian:
        early, found = impulses.bracket(early, step)
    if own.problem != impulses.problem and (found is None or own.suffices(found)):
        early, found = own.bracket(early, step / 4)
    if found is None or not found.burns:
        return
    if not own.suffices(found):
        raise Infeasible(
            f"There is too little propellant: the best transfer found within a time of {early:.6g} "
            f"needs a delta-v of {found.delta_v:.6g}, and there is {own.available:.6g}. Allow "
            "more, or give a longer max_time.",
            found,
            conclusive=found.delta_v > DELTA_V_DOUBT * own.available,
        )
    arcs = found.arcs_for(problem)
    if arcs[-1].kind == "coast" and problem.target.stays_met(problem.scaled):
        arcs = arcs[:-1]
    # The time is about inversely proportional to the delta-v, which gives the price of that.
    arcs = structure.scale_costates(arcs, found.time_of_flight / found.delta_v)
    name = "the least fuel by the earliest deadline"
    yield Guess(name, arcs, near=True, sufficient_cost=found.time_of_flight)
