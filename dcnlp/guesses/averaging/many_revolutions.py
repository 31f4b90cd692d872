"""Initial guesses for flights of many revolutions, from the optimum of the averaged problem.

Each count of revolutions has a local optimum of its own, so the guesses come in runs that lead
away from the likeliest count.
"""

from __future__ import annotations

import functools
import math
from dataclasses import replace

import numpy as np

from dcnlp.averaged.estimate import estimate
from dcnlp.guesses import homotopy
from dcnlp.guesses.averaging import counts as averaged_counts
from dcnlp.guesses.averaging import optimum as averaged_optimum
from dcnlp.guesses.averaging import short_periodic
from dcnlp.guesses.averaging.flight import (
    LONGITUDE,
    SPENT,
    STAGES,
    AveragedFlight,
    equinoctial_dynamics,
)
from dcnlp.guesses.averaging.line import end_vector
from dcnlp.guesses.averaging.optimum import Optimum
from dcnlp.guesses.estimates import MAX_REVOLUTIONS, estimate_duty_cycle
from dcnlp.guesses.guess import Guess, Run
from dcnlp.guesses.homotopy import FULL_THROTTLE
from dcnlp.guesses.rules import without_forbidden_thrust
from dcnlp.indirect import quickest
from dcnlp.indirect.costate_steps import has_free_switches
from dcnlp.mechanics.layout import (
    DELTA_V,
    DELTA_V_COSTATE,
    MOTION,
    MOTION_COSTATE,
    POINT_SIZE,
    TIME,
    TIME_COSTATE,
)
from dcnlp.model.errors import ProblemError
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.model.problem import Problem
from dcnlp.model.shadow import sunlit_constraint
from dcnlp.trajectory import structure
from dcnlp.trajectory.arcs import Arc
from dcnlp.trajectory.tracks import state_and_costate

# Averaging guides flights of more revolutions than this, unless the burns cover fewer in all.
MIN_REVOLUTIONS, MIN_BURNING_REVOLUTIONS = 6.0, 2.0
# No other guess knows a shadow or a user's region, so there it serves from this many revolutions.
MIN_SHADED_REVOLUTIONS = 0.5
# Steady thrust over more revolutions than this is shot straight from its guess.
MIN_SHOT_REVOLUTIONS = 20
# Over N revolutions, the next count costs about COUNT_COST / N^2 of the cost more. The averaged
# equations misjudged such differences by 0.06 / N^2, and by 1.7 / N^2 with eclipses, on GTO to GEO.
COUNT_COST, RANKING_ERROR, SHADOW_RANKING_ERROR = 1.2, 0.3, 3.0
# Rival counts are solved in full if they may save this share of the cost, at most so many.
MIN_RANKED_SAVING, MAX_CONTENDERS = 5e-5, 3
# The averaged time of flight, and the averaged count, err by less than these shares.
TIME_ERROR, COUNT_ERROR = 0.03, 0.003
# A run has at most this many arrivals. The first is nearest to LATENESS radians past the averaged.
RUN_LENGTH, LATENESS = 6, 1.0
# Wiesel and Alfano keep to circles. Past this turn of the plane, ellipses may be quicker.
MAX_CIRCULAR_TURN = 0.6
# Their law is taken at this many times, and flown in this many segments to a revolution.
LAW_TIMES, LAW_SEGMENTS = 21 * STAGES + 1, 9
# On a long flight above this duty cycle, it is a better guess than the linearised problem.
MIN_LEADING_DUTY = 0.15


def applies(problem: Problem, least: float = MIN_REVOLUTIONS) -> bool:
    """Whether the flight makes more than `least` revolutions between bound orbits."""
    scaled, ends = problem.scaled, (problem.start, problem.target)
    if scaled.field.three_body or any(end.unbound or end.free_velocity for end in ends):
        return False
    if scaled.impulsive or (problem.objective != "time" and scaled.deadline == math.inf):
        return False
    duty, revolutions = estimate_duty_cycle(scaled)
    least_burning = MIN_BURNING_REVOLUTIONS
    if sunlit_constraint(problem) or scaled.user_regions:
        least, least_burning = MIN_SHADED_REVOLUTIONS, MIN_SHADED_REVOLUTIONS
    if not least < revolutions <= MAX_REVOLUTIONS:
        return False
    if problem.objective == "fuel" and duty * revolutions < least_burning:
        return False
    return all(math.hypot(*end_vector(scaled, end)[1:3]) < 1 for end in ends)


def comes_first(problem: Problem) -> bool:
    """Whether the least fuel to an orbit takes so many burns that no other guess is as near.

    Over weeks, a change of height changes the drift under J2 by more than a linear model allows.
    """
    if problem.objective != "fuel" or not problem.target.free_phase:
        return False
    if not (has_free_switches(problem.scaled) and applies(problem, averaged_optimum.LONG_FLIGHT)):
        return False
    return estimate_duty_cycle(problem.scaled)[0] > MIN_LEADING_DUTY


def runs(problem: Problem) -> list[Run]:
    """Runs of guesses, the likeliest count of revolutions first.

    There are none if the averaged flight misses the deadline. Raises `SolveError` if the averaged
    problem cannot be solved.
    """
    mean, counts = _averaged(problem.scaled)
    if mean.duration > (1 + TIME_ERROR) * problem.scaled.deadline:
        return []
    if counts:
        return _ranked_if_several([_counted_run([each]) for each in _contenders(counts)])
    pairs = [
        (departure, arrivals)
        for departure in _departures(mean)
        for arrivals in _arrivals(mean, departure)
    ]
    # Where the place of arrival matters, the error of a coarse mesh would hide the best count.
    long = mean.revolutions > MIN_SHOT_REVOLUTIONS * (1 if len(pairs) > 1 else 2)
    # Along a mean orbit the cost is so flat that IPOPT wanders, but shooting holds the ends.
    shoot = _is_steady(mean) and (long or problem.target.mean_elements)
    if not _is_worth_ranking(mean):
        pairs = pairs[:1]
    return _ranked_if_several([_run(mean, *each, shoot) for each in pairs])


def _ranked_if_several(found: list[Run]) -> list[Run]:
    """The runs. A lone one has no rival to be ranked against, so it is solved in full at once."""
    return found if len(found) > 1 else [(replace(each, ranked=False) for each in found[0])]


def other_runs(problem: Problem) -> list[Run]:
    """The counts that the averaged equations rank lower, for when those of `runs` fail."""
    mean, counts = _averaged(problem.scaled)
    if mean.duration > (1 + TIME_ERROR) * problem.scaled.deadline:
        return []
    if counts:
        # The averaged equations may just manage a count that the true ones cannot.
        rest = counts[len(_contenders(counts)) :]
        return [_counted_run(rest or [averaged_counts.next_count(counts[0])])]
    if _is_worth_ranking(mean):
        return []
    departure = _departures(mean)[0]
    return [
        _run(mean, departure, each, _is_steady(mean)) for each in _arrivals(mean, departure)[1:2]
    ]


@functools.lru_cache(2)
def _averaged(scaled: NondimensionalProblem) -> tuple[AveragedFlight, list[Optimum]]:
    """The averaged flight, and the optima of its counts if they are ranked on its equations."""
    problem = scaled.problem
    if (spiral := wiesel_alfano_flight(problem)) is not None:
        return spiral, []
    rough, target = averaged_optimum.optimum(scaled), problem.target
    # The count is free if a coast may follow, and unknown while the target's place is.
    countable = problem.objective == "time" if target.free_phase else scaled.last_state is not None
    countable &= rough.flight.revolutions > MIN_SHOT_REVOLUTIONS
    if countable and (counts := averaged_counts.ranked_counts(rough)):
        return counts[0].flight, counts
    return averaged_counts.best_uncounted(rough), []


def _is_steady(mean: AveragedFlight) -> bool:
    return bool(mean.throttle.min() > FULL_THROTTLE)


def _is_worth_ranking(mean: AveragedFlight) -> bool:
    if quickest.applies(mean.scaled, mean.x[-1, SPENT]):
        # Its ends will find their places from any count.
        return False
    return COUNT_COST / mean.revolutions**2 > MIN_RANKED_SAVING


def _contenders(counts: list[Optimum]) -> list[Optimum]:
    """The counts that may be the best, for all that the averaged equations can tell."""
    best = counts[0]
    error = SHADOW_RANKING_ERROR if best.flight.scaled.engine_off else RANKING_ERROR
    error /= best.flight.revolutions**2
    if error < MIN_RANKED_SAVING or quickest.applies(best.flight.scaled, best.flight.x[-1, SPENT]):
        return [best]
    return [each for each in counts if each.cost <= best.cost + error * abs(best.cost)][
        :MAX_CONTENDERS
    ]


def _counted_run(counts: list[Optimum]) -> Run:
    for each in counts:
        mean, (start, end) = each.flight, each.ends
        yield from _run(mean, start.longitude, [end.longitude], _is_steady(mean))


def _run(mean: AveragedFlight, departure: float, arrivals: list[float], shoot: bool) -> Run:
    for arrival in arrivals:
        name = f"{(arrival - departure) / math.tau:.2f} revolutions"
        yield Guess(name, _arcs(mean, departure, arrival), near=True, shoot=shoot)


def wiesel_alfano_flight(problem: Problem) -> AveragedFlight | None:
    """Wiesel and Alfano's spiral with its costates, where it is the averaged optimum."""
    if problem.objective != "time":
        return None
    try:
        spiral = estimate(problem)
    except ProblemError:
        return None
    if spiral.caveats or spiral.extremal.turn(spiral.extremal.delta_v) > MAX_CIRCULAR_TURN:
        return None
    scaled, times = problem.scaled, np.linspace(0, spiral.time_of_flight, LAW_TIMES)
    at, points = spiral.at(times), np.zeros((LAW_TIMES, POINT_SIZE))
    points[:, MOTION], points[:, MOTION_COSTATE] = at.state, at.costate
    points[:, DELTA_V], points[:, TIME], points[:, TIME_COSTATE] = at.delta_v, times, -1
    # Delta-v spent early lightens the craft, and this costate is the time that it saves.
    thrust = scaled.thrust(at.delta_v / scaled.frame.speed) * scaled.frame.speed / scaled.frame.time
    points[:, DELTA_V_COSTATE] = 1 / thrust - 1 / thrust[-1]
    dynamics = equinoctial_dynamics(scaled)
    x, costate = state_and_costate(dynamics, points @ scaled.to_working, scaled.parameters)
    x[:, LONGITUDE] = at.angle - at.angle[0]
    return AveragedFlight(scaled, x, costate, np.ones((LAW_TIMES, LAW_SEGMENTS)))


def _departures(mean: AveragedFlight) -> list[float]:
    """The longitudes at which to leave, the best first."""
    found = averaged_counts.phases(mean, arriving=False) or [0.0]
    return found if mean.revolutions < averaged_counts.FEW_REVOLUTIONS else found[:1]


def _arrivals(mean: AveragedFlight, departure: float) -> list[list[float]]:
    """Longitudes at which to arrive: the likeliest alone, then those above it, and those below."""
    averaged, phases = departure + mean.span, averaged_counts.phases(mean, arriving=True)
    if not phases:
        return [[averaged]]
    nearest = [averaged_counts.likeliest_arrival(mean, departure, phase) for phase in phases]
    likeliest = min(nearest, key=lambda each: abs(each - averaged - LATENESS))
    turns = math.tau * np.arange(-RUN_LENGTH, RUN_LENGTH + 1)
    every = np.sort(np.add.outer(turns, nearest), axis=None)
    earliest = averaged - math.tau - COUNT_ERROR * mean.span
    above, below = every[every > likeliest], every[(every < likeliest) & (every > earliest)][::-1]
    return [[likeliest], above[:RUN_LENGTH].tolist(), below[:RUN_LENGTH].tolist()]


def _arcs(mean: AveragedFlight, departure: float, arrival: float) -> list[Arc]:
    """Burns and coasts between two longitudes, with the mean's costates."""
    scaled, flight = mean.scaled, short_periodic.mean_to_osculating(mean, departure, arrival)
    steady = flight.throttle.min() > FULL_THROTTLE
    arcs = (
        [flight.arc] if steady else homotopy.burns_and_coasts(scaled, flight, scaled.problem.burns)
    )
    if scaled.engine_off:
        arcs = short_periodic.with_costate_jumps(scaled, without_forbidden_thrust(scaled, arcs))
    arcs = structure.merge_arcs(scaled, arcs)
    if not steady:
        return structure.with_end_coasts(scaled, arcs)
    # Steady thrust is for a flight in a hurry, which does not wait in shadow along a free end.
    if arcs[-1].kind == "coast" and scaled.problem.target.free_phase and not scaled.fixed_time:
        arcs = arcs[:-1]
    if arcs[0].kind == "coast" and scaled.problem.start.free_phase:
        arcs = structure.delay_arcs(arcs[1:], -arcs[1].start)
    return arcs
