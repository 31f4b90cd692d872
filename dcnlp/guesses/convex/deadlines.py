"""The quickest small manoeuvre to a target that comes within reach only now and then.

An object to intercept is met near a node, and a perturbed orbit at certain places. A longer flight
may then miss what a shorter one meets. But what can be done by one deadline can be done by any
later one, so the deadline of the convex program of least fuel is bisected.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from dcnlp.guesses.continuation import without_dry_mass
from dcnlp.guesses.convex import linearised, minimum_time, starts
from dcnlp.guesses.convex.approach import ROUGH_TOL, TOL, Approach, approach_of, to_burn
from dcnlp.guesses.convex.flight import Flight, grid_step
from dcnlp.guesses.convex.passes import MAX_DELTA_V, MAX_LINEAR_DELTA_V
from dcnlp.guesses.estimates import user_time_per_radian
from dcnlp.guesses.guess import Guess
from dcnlp.guesses.rules import without_forbidden_thrust
from dcnlp.model.problem import Problem
from dcnlp.trajectory.solution import Solution

# With no flight known, deadlines are tried from the first of these revolutions to the second.
FIRST_REVOLUTIONS, MAX_REVOLUTIONS = 0.5, 64
# Bisection ends within this many radians, or this share of the time if that is less.
ANGLE_ERROR, TIME_ERROR = 1.0, 0.1
# It takes at most so many steps, and in each at most so many optima are tried.
MAX_BISECTIONS, MAX_PLANS = 12, 6
# The last flight is shortened, and linearised about its own thrust, so many times.
ROUNDS = 4
# Each time, its angle is bracketed by these multiples of the bisection's error, in turn.
BRACKET_STEPS = np.array([1e-3, 0.03, 0.3, 1, 3])


def applies(problem: Problem) -> bool:
    """Whether the least time is sought to such a target."""
    target, scaled = problem.target, problem.scaled
    drifts = target.free_phase and not (scaled.field.keplerian or target.mean_elements)
    passes = drifts or (target.moving and target.free_velocity)
    return problem.objective == "time" and passes and minimum_time.is_small(problem)


def quickest(problem: Problem, *, only_checks: bool = False) -> Iterator[Guess]:
    """The guesses of `minimum_time`, after a quicker one if there is any.

    If it `only_checks` those, it seeks nothing where there are none.
    """
    known = list(minimum_time.quickest(problem))
    if applies(problem) and (known or not only_checks):
        time = min((guess.arcs[-1].end for guess in known), default=math.inf)
        if found := _earliest(problem, time * problem.scaled.frame.time):
            yield _guess(problem, found)
    yield from known


def _earliest(problem: Problem, known: float) -> Approach | None:
    """The quickest flight, if it is clearly before a known time in the user's units."""
    scaled, unit = problem.scaled, problem.scaled.frame.time
    radian = user_time_per_radian(scaled)
    most = MAX_DELTA_V if problem.target.moving else MAX_LINEAR_DELTA_V
    latest = min(scaled.burn_time(most), scaled.deadline) * unit
    early, late = 0.0, min(latest, (1 - minimum_time.TIME_ERROR) * known)
    if known < math.inf:
        latest = late
    else:
        latest = min(latest, MAX_REVOLUTIONS * math.tau * radian)
        late = min(latest, FIRST_REVOLUTIONS * math.tau * radian)
    while (best := _by_deadline(problem, late)) is None:
        if late == latest:
            return None
        early, late = late, min(2 * late, latest)
    for _ in range(MAX_BISECTIONS):
        late = min(late, _duration(best.flight))
        if late - early < min(ANGLE_ERROR * radian, TIME_ERROR * late):
            break
        middle = (early + late) / 2
        if found := _by_deadline(problem, middle):
            best, late = found, middle
        else:
            early = middle
    for _ in range(ROUNDS):
        best = _shortest(best)
    return best


def _duration(flight: Flight) -> float:
    return float(flight.times[-1] * flight.scaled.frame.time)


def _by_deadline(problem: Problem, deadline: float) -> Approach | None:
    """A flight that can reach the target by then, among the rough optima of least fuel.

    Those may count on a move of their ends, which leaves the engine less time than they need.
    """
    for_fuel = without_dry_mass(problem).replace(objective="fuel", max_time=deadline)
    plans = linearised.about_coasts(for_fuel)[1]
    flights = sorted((plan.flight for plan in plans[:MAX_PLANS]), key=_duration)
    approaches = (_from_same_place(problem, flight) for flight in flights if flight.is_bound)
    return next((each for each in approaches if each and each.share >= 1), None)


def _from_same_place(problem: Problem, flight: Flight) -> Approach | None:
    """How far full thrust could go over the same angle, with the start fixed."""
    old = flight.scaled
    if problem.scaled.first_state is None:
        problem = problem.replace(start=starts.as_state(old, flight.first))
    scaled, last = problem.scaled, flight.angles[-1]
    first = starts.elements_of(scaled, problem.start.sample(scaled))
    impulses = flight.impulses * old.frame.speed / scaled.frame.speed
    flight = Flight(scaled, first, flight.angles, impulses)
    count = max(math.ceil(last / grid_step(first)), minimum_time.MIN_STEPS)
    return approach_of(flight.on_grid(np.linspace(0, last, count + 1)), ROUGH_TOL)


def _shortest(near: Approach) -> Approach:
    """The flight of nearly the same thrust that only just reaches the target."""
    from scipy.optimize import brentq

    def surplus(angle: float) -> float:
        found = approach_of(near.stretched(angle), ROUGH_TOL / 100)
        return 1 - 1 / found.share if found else -1.0

    angle, sign = near.angle, np.sign(surplus(near.angle))
    for step in min(ANGLE_ERROR, TIME_ERROR * angle) * BRACKET_STEPS:
        if np.sign(surplus(other := angle - sign * step)) != sign:
            root = brentq(surplus, angle, other, xtol=1e-4 * step)
            return approach_of(near.stretched(root), TOL) or near
    return near


def _guess(problem: Problem, found: Approach) -> Guess:
    scaled, arcs = found.flight.scaled, [to_burn(found)]
    arcs = without_forbidden_thrust(scaled, arcs) if scaled.engine_off else arcs
    solution = Solution.assemble(scaled.problem, arcs, "convex program")
    name = f"the earliest deadline, {found.angle / math.tau:.2f} revolutions"
    most = (1 + minimum_time.TIME_ERROR) * solution.cost
    return Guess(name, solution.arcs_for(problem), near=True, shoot=True, sufficient_cost=most)
