"""The flight with no burn: the answer if it meets the target, and else the guess of last resort."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from dcnlp.guesses.estimates import MIN_DELTA_V, orbit_delta_v, time_per_radian
from dcnlp.guesses.guess import Guess
from dcnlp.impulsive.given import ON_TARGET, find_coast
from dcnlp.indirect.extremals import propagate_extremal
from dcnlp.mechanics.layout import (
    DELTA_V,
    DELTA_V_COSTATE,
    MOTION,
    POINT_SIZE,
    STATE,
    TIME,
    VELOCITY,
)
from dcnlp.model.coasts import propagate, propagate_kepler
from dcnlp.model.conditions import Condition
from dcnlp.model.problem import Problem
from dcnlp.numerics.kernels import Array
from dcnlp.trajectory import structure
from dcnlp.trajectory.arcs import Arc
from dcnlp.trajectory.solution import Solution

# The first burn has this share of the estimated delta-v. Where the time is free, coasts last these
# shares of the longest.
FIRST_SHARE, TIME_SHARES = 0.2, (1.0, 0.5)


def coast_alone(problem: Problem) -> Iterator[Solution]:
    scaled = problem.scaled
    if scaled.field.keplerian:
        if (coast := find_coast(problem)) is not None:
            yield coast
        return
    if problem.objective != "fuel" or scaled.constrained_burns:
        return
    point = np.zeros(POINT_SIZE)
    point[MOTION], point[DELTA_V_COSTATE] = problem.start.sample(scaled), -1
    if scaled.last_state is not None and not scaled.fixed_time:
        # A target state may lie anywhere on the orbit that is left.
        there = np.append(scaled.last_state, [0, 0])
        if _meets(scaled.at_start(False), there):
            point[MOTION] = scaled.last_state
    time, end = scaled.deadline if scaled.fixed_time else 0.0, point[STATE].copy()
    end[MOTION], end[TIME] = propagate(point[MOTION], time, scaled.field, scaled.parameters), time
    if _meets(scaled.at_target(False, time) + scaled.at_end, end):
        arcs = (
            propagate_extremal(scaled, point, time)
            if time
            else [Arc.between("coast", point, point)]
        )
        yield Solution.assemble(problem, arcs, "coast")


def from_coast(problem: Problem) -> Iterator[Guess]:
    """The coast with a slight burn at its start. Direct shooting adds those that it lacks."""
    scaled, point = problem.scaled, np.zeros(POINT_SIZE)
    if problem.objective != "fuel" or problem.start.unbound:
        return
    point[MOTION], point[DELTA_V_COSTATE] = problem.start.sample(scaled), -1
    size, after = FIRST_SHARE * max(orbit_delta_v(scaled), MIN_DELTA_V), point.copy()
    after[VELOCITY] *= 1 + size / math.hypot(*point[VELOCITY])
    after[DELTA_V] = size
    longest = scaled.deadline if scaled.deadline < math.inf else math.tau * time_per_radian(scaled)
    for share in (1.0,) if scaled.fixed_time else TIME_SHARES:
        coast = Arc.between("coast", after, propagate_kepler(after, share * longest)[0])
        yield Guess("the coast", [structure.impulse(point, after), coast], lacks_burns=True)


def _meets(conditions: list[Condition], state: Array) -> bool:
    return all(each.violation(each.at(state)[0]).max(initial=0) < ON_TARGET for each in conditions)
