"""The flights of least fuel that best trade the delta-v against the time.

No flight that ends between deadlines a and b needs less delta-v than the least by b. So for an
objective that rises with both, its value at that delta-v and at the time a is a lower bound, and
branch and bound searches the deadlines.
"""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass, field

import numpy as np

from dcnlp.guesses.estimates import estimate_duty_cycle, user_time_per_radian
from dcnlp.guesses.guess import NeighbourSearch
from dcnlp.mechanics.layout import DELTA_V, STATE_SIZE, TIME
from dcnlp.model.problem import Problem
from dcnlp.numerics import budget
from dcnlp.trajectory.solution import Solution

# At most so many deadlines are tried, in this share of the time that is left for the search.
MAX_DEADLINES, TIME_SHARE = 12, 0.5
# An interval is divided if it is longer than this many radians and may save this share.
MIN_ANGLE, MIN_SAVING = 2.0, 0.01
# With open time, the first deadline is one revolution. It is doubled at most so often.
MAX_DOUBLINGS = 7


def applies(problem: Problem) -> bool:
    """Whether deadlines can be searched. With open time, one revolution must do for the burns."""
    scaled = problem.scaled
    if problem.time or scaled.patched_conics or scaled.field.three_body:
        return False
    return scaled.deadline < math.inf or scaled.impulsive or estimate_duty_cycle(scaled)[1] < 0.5


def best_flights(solver: NeighbourSearch, problem: Problem, for_fuel: Problem) -> list[Solution]:
    """Optima of `for_fuel` by several deadlines, in the order of the problem's own objective."""
    search = _Search(solver, problem, for_fuel)
    with contextlib.suppress(budget.OutOfTime), budget.limit(TIME_SHARE * budget.remaining()):
        search.run()
    return sorted(search.flights, key=search.cost)


@dataclass
class _Search:
    """Times are in the user's units. An interval is its start, and the best flight by its end."""

    solver: NeighbourSearch
    problem: Problem
    for_fuel: Problem
    flights: list[Solution] = field(default_factory=list)

    def run(self) -> None:
        intervals = self._first_intervals()
        for _ in range(MAX_DEADLINES):
            if not (intervals := [each for each in intervals if self._may_save(*each)]):
                break
            intervals.sort(key=lambda each: self._bound(*each))
            start, flight = intervals.pop(0)
            middle = (self._earliest(start, flight) + flight.time_of_flight) / 2
            intervals.append((middle, flight))
            if found := self._by_deadline(middle):
                intervals.append((start, found))

    def cost(self, flight: Solution) -> float:
        return self._objective(flight.cost, flight.time_of_flight)

    def _objective(self, delta_v: float, time: float) -> float:
        scaled, state = self.problem.scaled, np.zeros(STATE_SIZE)
        state[[DELTA_V, TIME]] = delta_v / scaled.frame.speed, time / scaled.frame.time
        return float(scaled.cost.at(state)[0][0, 0])

    @property
    def _radian(self) -> float:
        return user_time_per_radian(self.problem.scaled)

    def _by_deadline(self, deadline: float) -> Solution | None:
        optima = self.solver.optima(self.for_fuel.replace(max_time=deadline), quick=True)
        self.flights += optima[:1]
        return optima[0] if optima else None

    def _first_intervals(self) -> list[tuple[float, Solution]]:
        """Up to `max_time`, or else for as long as a flight of no delta-v could be the best."""
        intervals, start = [], 0.0
        deadline = self.problem.max_time or math.tau * self._radian
        for _ in range(1 if self.problem.max_time else MAX_DOUBLINGS):
            if found := self._by_deadline(deadline):
                intervals.append((start, found))
                if self._objective(0.0, deadline) > min(map(self.cost, self.flights)):
                    break
            start, deadline = deadline, 2 * deadline
        return intervals

    def _earliest(self, start: float, flight: Solution) -> float:
        """No flight in an interval ends before the engine has given the least delta-v."""
        scaled = self.problem.scaled
        return max(start, scaled.burn_time(flight.cost / scaled.frame.speed) * scaled.frame.time)

    def _bound(self, start: float, flight: Solution) -> float:
        return self._objective(flight.cost, self._earliest(start, flight))

    def _may_save(self, start: float, flight: Solution) -> bool:
        best = min(map(self.cost, self.flights))
        is_long = flight.time_of_flight - self._earliest(start, flight) > MIN_ANGLE * self._radian
        return is_long and self._bound(start, flight) < best - MIN_SAVING * abs(best)
