"""Initial guesses for the quickest small manoeuvre, from the linearised flight's reachable set.

Where an end may slide along its path, that set touches the target once the flight is long enough.
Between two fixed places it does so on one of the coast's passes, which the thrust brings forward as
far as it can.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial

import numpy as np

from dcnlp.guesses.convex import coasts, passes, starts
from dcnlp.guesses.convex.approach import (
    ROUGH_TOL,
    TOL,
    Approach,
    approach_of,
    earliest_on_pass,
    to_burn,
)
from dcnlp.guesses.convex.ends import lateness
from dcnlp.guesses.convex.flight import (
    LONGITUDE,
    Flight,
    coasting_flight,
    grid_step,
    orbit_period,
    to_cartesian,
)
from dcnlp.guesses.convex.passes import MAX_LINEAR_DELTA_V
from dcnlp.guesses.convex.reversal import reversed_guess, reversed_problem
from dcnlp.guesses.convex.secular import MeanConic
from dcnlp.guesses.estimates import end_elements, time_per_radian
from dcnlp.guesses.guess import Guess
from dcnlp.guesses.rules import without_forbidden_thrust
from dcnlp.mechanics.layout import MOTION, STATE_SIZE
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.model.problem import Problem
from dcnlp.numerics.kernels import Array

# Where an end slides, other sources come first for a flight that spends more than this.
MAX_SLIDING_DELTA_V = 5e-3
# No flight that can be linearised changes the angular momentum by more than this.
MAX_MOMENTUM_CHANGE = 2 * passes.MAX_DELTA_V
# The coast is searched up to each of these numbers of revolutions in turn.
HORIZONS = (2, 8, 32, 128)
# An engine is slow to phase with if a delta-v of MAX_LINEAR_DELTA_V takes this many revolutions.
# No other source knows the phase then, so larger and longer flights are searched too.
SLOW_REVOLUTIONS, LONGEST_HORIZON = 2, 512
# A flight has at least the first number of radians, and its grid the second number of steps.
MIN_ANGLE, MIN_STEPS = 1e-5, 48
# A flight is linearised about its own thrust this many times, or up to the second number if it
# ends further than the third share from the target.
ROUNDS, MAX_ROUNDS, SHARE_ERROR = 6, 12, 1e-4
# Up to so many turns more or fewer are tried, if a flight gets this share of the way.
MAX_TURNS, HOPELESS_SHARE = 8, 0.2
# The true minimum time is taken to be within this share of the linearised one.
TIME_ERROR = 0.03


def phases_slowly(problem: Problem) -> bool:
    """Whether the target moves, and the engine takes revolutions to change the phase."""
    scaled = problem.scaled
    slow = scaled.burn_time(MAX_LINEAR_DELTA_V) > SLOW_REVOLUTIONS * math.tau * time_per_radian(
        scaled
    )
    return bool(problem.target.moving and not problem.target.free_velocity and slow)


def quickest(problem: Problem, max_sliding: float = MAX_SLIDING_DELTA_V) -> Iterator[Guess]:
    """A guess of one burn, if the manoeuvre is small and one end has a fixed place.

    Where an end slides, the flight spends a delta-v of at most `max_sliding`.
    """
    scaled, start = problem.scaled, problem.start
    if problem.objective != "time":
        return
    if backward := reversed_problem(problem):
        for guess in quickest(backward, max_sliding):
            yield reversed_guess(guess, backward, problem)
    if start.free_phase and (problem.target.free_phase or not scaled.field.keplerian):
        return
    if not is_small(problem):
        return
    if not (firsts := starts.first_elements(scaled)):
        return
    if found := _first_arrival(scaled, firsts[0], max_sliding):
        burn = to_burn(found)
        cost = (1 + TIME_ERROR) * scaled.cost_at(burn.last) * scaled.cost_unit
        name = f"the reachable set, {found.angle / math.tau:.2f} revolutions"
        # Other sources may beat a large burn. The start's free elements keep the values of its
        # sample, so other values may do better too.
        linear = _slides(problem) or burn.delta_v < MAX_LINEAR_DELTA_V
        sufficient = cost if linear and not start.has_free_elements else -math.inf
        arcs = without_forbidden_thrust(scaled, [burn]) if scaled.engine_off else [burn]
        yield Guess(name, arcs, near=True, shoot=True, sufficient_cost=sufficient)


def _slides(problem: Problem) -> bool:
    """Whether an end may move along its path."""
    return problem.target.moving or problem.target.free_phase or problem.start.free_phase


def is_small(problem: Problem) -> bool:
    """Whether the target is near, or may come near."""
    return _may_drift_near(problem) or starts.is_small_manoeuvre(problem)


def _may_drift_near(problem: Problem) -> bool:
    """Whether J2 may bring a far target near. It turns an orbit, but leaves it its size."""
    if not (problem.harmonics[0] and starts.has_linear_ends(problem)):
        return False
    momenta = [np.sqrt(x[0]) for x in end_elements(problem.scaled)]
    return problem.target.free_velocity or not abs(momenta[1] - momenta[0]) > MAX_MOMENTUM_CHANGE


def _first_arrival(
    scaled: NondimensionalProblem, first: Array, max_sliding: float
) -> Approach | None:
    """The earliest flight from these elements."""
    max_delta_v, horizons = MAX_LINEAR_DELTA_V, [*HORIZONS]
    if phases_slowly(scaled.problem):
        max_delta_v = max_sliding = passes.MAX_DELTA_V
        horizons.append(LONGEST_HORIZON)
    elif not _slides(scaled.problem):
        # Other sources may miss a pass that the coast itself almost makes.
        max_delta_v = passes.MAX_DELTA_V
    most = min(scaled.burn_time(max_delta_v), scaled.deadline) / orbit_period(first)
    target, searched = scaled.problem.target, MIN_ANGLE
    if scaled.problem.start.free_phase:
        if not len(angles := passes.final_angles(coasting_flight(scaled, first, 2 * math.tau))):
            return None
        first = first + angles[0] * np.eye(STATE_SIZE)[LONGITUDE]
    slides = _slides(scaled.problem)
    sides = _sides(scaled, first) if slides else np.empty((0, 3))
    longest_slide = math.tau * scaled.burn_time(max_sliding) / orbit_period(first)
    for revolutions in horizons:
        angle = math.tau * min(revolutions, most)
        high = min(angle, longest_slide)
        found = []
        for impulse in sides if searched < high else ():
            found.append(
                _shortest(partial(_rough_approach, scaled, first, impulse), searched, high)
            )
        # A perturbed coast meets an osculating orbit only now and then, as it does a place.
        if not (slides and (scaled.field.keplerian or target.moving or target.mean_elements)):
            found.append(_on_first_pass(scaled, first, searched, angle))
        if any(found) or revolutions >= most:
            return min(filter(None, found), key=lambda each: each.angle, default=None)
        searched = angle
    return None


def _sides(scaled: NondimensionalProblem, first: Array) -> Array:
    """Impulses towards each side of a target that surrounds the coast, or else one of no size."""
    radial, _, normal = coasts.off_centre_impulse(coasting_flight(scaled, first, math.tau))
    # Half the impulse along the track changes the eccentricity as much, and at right angles.
    in_plane = (radial, 0), (-radial, 0), (0, radial / 2), (0, -radial / 2)
    sides = np.array([[*each, sign * normal] for each in in_plane for sign in (1, -1)])
    return np.unique(sides + 0.0, axis=0)


def _coast(scaled: NondimensionalProblem, first: Array, impulse: Array, angle: float) -> Flight:
    """The coast from these elements, or up to them if the start is anywhere on an orbit.

    It has the `impulse` half way.
    """
    count = max(math.ceil(angle / grid_step(first)), MIN_STEPS)
    first = first - scaled.problem.start.free_phase * angle * np.eye(STATE_SIZE)[LONGITUDE]
    impulses = np.zeros((count + 1, 3))
    impulses[count // 2] = impulse
    return Flight(scaled, first, np.linspace(0, angle, count + 1), impulses)


def _rough_approach(
    scaled: NondimensionalProblem, first: Array, impulse: Array, angle: float
) -> Approach | None:
    """How far a flight of this angle can go, with the best count of turns gained on the target."""
    coast = _coast(scaled, first, impulse, angle)
    if not phases_slowly(scaled.problem):
        return approach_of(coast, ROUGH_TOL)

    if not (even := _spiral(coast, 0.0)).is_bound:
        return None
    # With no gap in phase left, the target's short-periodic terms are linearised in their place.
    behind = lateness(even) / orbit_period(even.states[-1])

    @cache
    def approach(turns: int) -> Approach | None:
        return approach_of(_spiral(coast, behind + turns), ROUGH_TOL)

    def share(turns: int) -> float:
        return found.share if (found := approach(turns)) else 0.0

    turns = 0
    for _ in range(MAX_TURNS):
        if not HOPELESS_SHARE < share(turns) < 1:
            break
        if (better := max(turns, turns - 1, turns + 1, key=share)) == turns:
            break
        turns = better
    return approach(turns)


def _spiral(coast: Flight, turns: float) -> Flight:
    """A spiral to a moving target's height, which gains so many `turns` on an even one.

    The object is met on its nearest pass to this flight. A transverse impulse u, an angle s before
    the end, moves the phase by -3 u s / v.
    """
    scaled, angles = coast.scaled, coast.angles
    start = MeanConic.of(scaled, to_cartesian(scaled, coast.first)[0, MOTION])
    target = MeanConic.of(scaled, scaled.problem.target.sample(scaled))
    if not target.a > 0:
        return coast
    speed, shares = start.a**-0.5, angles / angles[-1]
    delta_v = speed - target.a**-0.5 + 4 * speed * math.tau * turns / angles[-1] * (shares - 0.5)
    delta_v *= math.sqrt(1 - start.e**2) / len(angles)
    return replace(coast, impulses=coast.impulses + np.outer(delta_v, [0, 1, 0]))


def _shortest(
    approach: Callable[[float], Approach | None], low: float, high: float
) -> Approach | None:
    """The shortest flight, between these angles, whose reachable set holds the target."""
    found = approach(high)
    if not (found and found.share >= 1):
        return None
    while found.angle > 1.05 * low:
        middle = math.sqrt(low * found.angle)
        if (trial := approach(middle)) and trial.share >= 1:
            found = trial
        else:
            low = middle
    # The share grows about as a power of the angle, which the secant method finds.
    power = 2.0
    for count in range(MAX_ROUNDS):
        if count >= ROUNDS and abs(found.share - 1) < SHARE_ERROR:
            break
        ratio = min(max(found.share ** (-1 / power), 0.8), 1.25)
        if (following := approach_of(found.stretched(found.angle * ratio), TOL)) is None:
            return None
        if abs(ratio - 1) > 1e-4:
            power = min(max(math.log(following.share / found.share) / math.log(ratio), 0.5), 8)
        found = following
    return found


def _on_first_pass(
    scaled: NondimensionalProblem, first: Array, low: float, high: float
) -> Approach | None:
    """The earliest arrival on the first pass, between these angles, that the engine can reach."""
    coast = coasting_flight(scaled, first, high + 1)
    if not coast.is_bound:
        return None
    for angle, cost in sorted((each.angle, each.cost) for each in passes.passes_of(coast)):
        least_time = scaled.burn_time(cost / passes.ESTIMATE_SPREAD)
        if angle < low or least_time > np.interp(angle, coast.angles, coast.times):
            continue
        found = earliest_on_pass(_coast(scaled, first, np.zeros(3), angle))
        for _ in range(ROUNDS):
            found = found and earliest_on_pass(
                found.stretched(max(found.angle + found.further, MIN_ANGLE))
            )
        if found:
            return found
    return None
