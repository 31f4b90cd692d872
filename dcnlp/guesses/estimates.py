"""Rough figures of a transfer from its ends alone, by which guesses are chosen and sized."""

from __future__ import annotations

import functools
import math

import numpy as np

from dcnlp.guesses import shape_based
from dcnlp.mechanics.layout import MOTION, POSITION, VELOCITY
from dcnlp.model.coasts import propagate
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.numerics.kernels import Array

# No flight may thrust for more revolutions than this.
MAX_REVOLUTIONS = 3000
# Ends that look alike may still differ in what the estimate leaves out, such as a constraint.
MIN_DELTA_V, UNKNOWN_DELTA_V = 1e-9, 0.02


@functools.lru_cache(4)
def end_elements(scaled: NondimensionalProblem) -> tuple[Array, Array]:
    """The equinoctial elements of both ends. They are not finite for a radial or resting end."""
    ends = scaled.problem.start, scaled.problem.target
    first, last = (shape_based.elements_of(scaled, end.sample(scaled)) for end in ends)
    return first, last


def has_elements(scaled: NondimensionalProblem) -> bool:
    return all(np.isfinite(x).all() and x[0] > 0 for x in end_elements(scaled))


def target_elements(scaled: NondimensionalProblem, time: float) -> Array:
    """The target's equinoctial elements, at `time` if it moves."""
    target = scaled.problem.target
    if not target.moving:
        return end_elements(scaled)[1]
    state = propagate(target.sample(scaled), time, scaled.field, scaled.parameters)
    return shape_based.elements_of(scaled, state[MOTION])


def time_per_radian(scaled: NondimensionalProblem) -> float:
    """The mean of a^1.5 along the straight line between the ends' elements."""
    if not has_elements(scaled):
        return 1.0
    first, last = (x[0] / max(1 - x[1] ** 2 - x[2] ** 2, 0.05) for x in end_elements(scaled))
    return float(np.mean(np.geomspace(first, last, 5) ** 1.5))


def user_time_per_radian(scaled: NondimensionalProblem) -> float:
    """The same in the user's unit of time, in which deadlines are stated."""
    return time_per_radian(scaled) * scaled.frame.time


def orbit_delta_v(scaled: NondimensionalProblem) -> float:
    """About the delta-v between the two orbits, whatever the phase."""
    if has_elements(scaled):
        return shape_based.distance(*end_elements(scaled))
    first, last = (e.sample(scaled) for e in (scaled.problem.start, scaled.problem.target))
    return math.dist(first[VELOCITY], last[VELOCITY])


def estimate_delta_v(scaled: NondimensionalProblem) -> float:
    """About the whole delta-v, with that of phasing where both ends fix a place."""
    problem, delta_v = scaled.problem, orbit_delta_v(scaled)
    if (
        not isinstance(problem.objective, str)
        or problem.constraints
        or problem.target.free_velocity
    ):
        return max(delta_v, UNKNOWN_DELTA_V)
    if not (problem.start.free_phase or problem.target.free_phase):
        first, last = (end.sample(scaled) for end in (problem.start, problem.target))
        angle = math.dist(first[POSITION], last[POSITION]) if problem.target.moving else math.pi
        time = min(_time_to_shift_phase(scaled, angle), scaled.deadline)
        delta_v = max(delta_v, min(scaled.acceleration * time, UNKNOWN_DELTA_V))
    return delta_v if delta_v > MIN_DELTA_V else UNKNOWN_DELTA_V


def _time_to_shift_phase(scaled: NondimensionalProblem, angle: float) -> float:
    """Tangential thrust a moves the phase by 3 a T^2 / 4 in a time T, if it reverses half way."""
    return math.sqrt(4 * angle / (3 * scaled.acceleration))


def phasing_time(scaled: NondimensionalProblem) -> float:
    """About the least time in which thrust closes the gap in longitude to a moving target.

    It is at most a synodic period, in which the gap closes by itself.
    """
    if scaled.problem.start.free_phase or not has_elements(scaled):
        return 0.0
    first, last = end_elements(scaled)
    gap = abs(math.remainder(last[5] - first[5], math.tau))
    rates = [max(1 - x[1] ** 2 - x[2] ** 2, 0.05) ** 1.5 / x[0] ** 1.5 for x in (first, last)]
    synodic = math.tau / (abs(rates[1] - rates[0]) + 1e-300)
    return min(_time_to_shift_phase(scaled, gap), float(synodic))


@functools.lru_cache(4)
def estimate_duty_cycle(scaled: NondimensionalProblem) -> tuple[float, float]:
    """About what share of the time the engine must run, and how many revolutions there are."""
    if scaled.field.three_body:
        return 0.0, 0.0
    with np.errstate(all="ignore"):
        burn_time = time = scaled.burn_time(orbit_delta_v(scaled))
        if scaled.deadline < math.inf and scaled.problem.objective != "time":
            time = scaled.deadline
        revolutions = time / time_per_radian(scaled) / math.tau
        duty, revolutions = np.nan_to_num([np.divide(burn_time, time), revolutions], posinf=0)
    return float(duty), float(revolutions)
