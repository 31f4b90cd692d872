"""The sources of guesses for a `Departure` or an `Arrival`.

Lambert arcs serve impulses and short burns (`guesses.porkchop`). For low thrust, the dates
come from a porkchop plot of spirals (`guesses.spiral_dates`). The search then frees the dates.
"""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from dcnlp.guesses import estimates, homotopy, shape_based
from dcnlp.guesses.date_grid import ends, motions
from dcnlp.guesses.guess import Guess, NeighbourSearch, Source
from dcnlp.guesses.porkchop import from_lambert, without_free_speeds
from dcnlp.guesses.spiral_dates import promising_dates
from dcnlp.impulsive import plan
from dcnlp.mechanics.layout import TIME
from dcnlp.model.approximation import two_body_approximation
from dcnlp.model.boundaries import Boundary, Intercept, State
from dcnlp.model.boundaries.interplanetary import Arrival, PatchedConic
from dcnlp.model.errors import SolveError
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.model.problem import Problem
from dcnlp.numerics import quiet
from dcnlp.trajectory import encounters, structure
from dcnlp.trajectory.arcs import Arc

# Lambert arcs serve burns of up to the first angle, and spirals those from the second.
MAX_LAMBERT_BURN, MIN_SPIRAL_BURN = 2.0, 0.3
# Spirals are tried at the first number of dates. At most the second number are followed, of those
# that cost at most the third times the best.
SPIRAL_DATES, MAX_SPIRALS, MAX_SPIRAL_RATIO = 12, 6, 1.3
# Departures that are tried by the search between fixed states.
FIXED_DEPARTURES = 4


def rounds(problem: Problem, solver: NeighbourSearch) -> list[list[Source]]:
    """The groups of sources for a problem with a `Departure` or an `Arrival`."""
    scaled, fixed = problem.scaled, partial(from_fixed_dates, solver)
    if not _is_a_place(problem.target):
        return [[fixed]]
    if scaled.impulsive:
        return [[from_lambert], [fixed]]
    angle = scaled.burn_time(estimates.orbit_delta_v(scaled)) / estimates.time_per_radian(scaled)
    if angle > MAX_LAMBERT_BURN or problem.objective != "fuel":
        return [[from_spirals], [from_lambert], [fixed]]
    if angle < MIN_SPIRAL_BURN:
        return [[from_lambert], [from_spirals], [fixed]]
    return [[from_lambert, from_spirals], [fixed]]


def _is_a_place(target: Boundary) -> bool:
    return target.moving or target.position is not None


def from_spirals(problem: Problem) -> Iterator[Guess]:
    """Flights with a free throttle, between the most promising dates."""
    flights = []
    for departure, arrival, span in promising_dates(problem.scaled)[:SPIRAL_DATES]:
        dated = _on_dates(problem, departure, arrival).scaled
        first, last = (
            shape_based.elements_of(dated, motions(dated, end, np.array([time]))[0])
            for end, time in zip(ends(dated), (departure, arrival))
        )
        last[5] += math.tau * round((first[5] + span - last[5]) / math.tau)
        shape = shape_based.line(first[:6], last[:6])
        shape.points[..., TIME] = (
            departure + shape.points[..., TIME] * (arrival - departure) / shape.end
        )
        typical = max(estimates.orbit_delta_v(dated), 0.02) / (arrival - departure)
        with contextlib.suppress(SolveError):
            smooth = homotopy.solve_minimum_energy(dated, shape, typical)
            flights.append(homotopy.solve_penalised_throttle(dated, smooth))
    flights.sort(key=lambda flight: flight.cost)
    for flight in flights[:MAX_SPIRALS]:
        name = f"a spiral from t = {flight.arc.start * problem.scaled.frame.time:.6g}"
        if problem.objective != "fuel":
            yield Guess(name, [flight.arc])
        elif flight is flights[0] or flight.cost < MAX_SPIRAL_RATIO * flights[0].cost:
            arcs = homotopy.burns_and_coasts(problem.scaled, flight, problem.burns)
            yield Guess(name, _without_last_wait(problem.scaled, arcs), near=True)


def _without_last_wait(scaled: NondimensionalProblem, arcs: list[Arc]) -> list[Arc]:
    """The arcs without a last coast beside the body met, which only their fixed dates needed."""
    waits = arcs[-1].kind == "coast" and encounters.follows_target_body(scaled, arcs[-1].start)
    return arcs[:-1] if waits and len(arcs) > 1 else arcs


def _on_dates(problem: Problem, departure: float, arrival: float) -> Problem:
    """The minimum-fuel problem with both dates fixed. It has the same working units and axes."""
    start, target, unit = problem.start, problem.target, problem.scaled.frame.time
    if isinstance(start, PatchedConic):
        start = dataclasses.replace(start, window=(departure * unit, departure * unit))
    if isinstance(target, PatchedConic):
        target = dataclasses.replace(target, window=None)
    timing = {"time": (arrival - departure) * unit, "max_time": None, "objective": "fuel"}
    with quiet.silenced():
        return problem.replace(start=start, target=target, **timing)


def from_fixed_dates(solver: NeighbourSearch, problem: Problem) -> Iterator[Guess]:
    """The optima from the body's own state on a few dates, by the search for any other problem."""
    scaled, plain = problem.scaled, two_body_approximation(problem)
    frame, target = scaled.frame, plain.target

    def state(end: Boundary, time: float) -> State:
        return State(*frame.user_motion(end.motion_at(scaled, time)))

    for departure, arrival in _fixed_dates(scaled):
        changes: dict[str, object] = {"start": state(problem.start, departure)}
        if arrival is not None:
            met = state(target, arrival)
            flyby = target.free_velocity or (isinstance(target, Arrival) and target.v_inf > 0)
            changes |= {"target": Intercept(met.r) if flyby else met, "objective": "fuel"}
            changes |= {"time": (arrival - departure) * frame.time, "max_time": None}
        with quiet.silenced():
            fixed = plain.replace(**changes)
        for optimum in solver.optima(fixed, quick=True)[:1]:
            arcs = structure.transformed(optimum.arcs, scaled.to_working)
            arcs = without_free_speeds(scaled, structure.delay_arcs(arcs, departure))
            yield Guess(f"the optimum from t = {departure * frame.time:.6g}", arcs)


def _fixed_dates(scaled: NondimensionalProblem) -> list[tuple[float, float | None]]:
    if _is_a_place(scaled.problem.target):
        return [(first, last) for first, last, _ in promising_dates(scaled)[:FIXED_DEPARTURES]]
    assert scaled.departure
    first, last = scaled.departure.dates(scaled)
    # Towards an orbit, the problem repeats with each of the body's revolutions.
    last = min(last, first + structure.period(plan.point(scaled.departure.sample(scaled))))
    return [(float(t), None) for t in np.unique(np.linspace(first, last, FIXED_DEPARTURES))]
