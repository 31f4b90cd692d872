"""The motion of an object that coasts, as a function of the final time: for the moving targets.

About a sphere it is Kepler's. Under perturbations it is integrated to an estimate of the final
time, and continued from there by Kepler's equation plus a polynomial for the deviation. Its value
and its rate are exact at the estimate, so solving again from each answer converges. Its curvature
must be close too, or it would outweigh that of a small manoeuvre's cost.
"""

from __future__ import annotations

import functools
import math
from typing import TYPE_CHECKING

import casadi as ca
import numpy as np

from dcnlp.mechanics import kepler
from dcnlp.mechanics.chebyshev import Series
from dcnlp.mechanics.elements import Expr
from dcnlp.mechanics.layout import MOTION, POINT_SIZE, POSITION
from dcnlp.model.boundaries.state import State
from dcnlp.model.coasts import propagate_kepler, propagate_through
from dcnlp.model.dynamics import gravity
from dcnlp.model.errors import ProblemError
from dcnlp.numerics.kernels import Array

if TYPE_CHECKING:
    from dcnlp.model.nondimensional import NondimensionalProblem

# The error allowed in a series for the object's motion, in working units: 0.7 mm in low orbit.
PATH_ERROR = 1e-10
# A perturbed object's motion is kept at this interval, so that no integration starts far back.
KNOWN_INTERVAL = 30.0
# The deviation from a conic is fitted at these times from the estimate, in local timescales.
FIT_TIMES = np.array([0.02, 0.04, -0.02, -0.04])


def object_motion(scaled: NondimensionalProblem, state: State, time: float) -> Array:
    """The working motion at `time` of the object that has `state` at t = 0."""
    if scaled.field.keplerian or not 0 < time < math.inf:
        return _propagated(scaled, state.motion(scaled.frame), 0.0, time)
    known = _known_motions(scaled, state)
    last = int(time // KNOWN_INTERVAL)
    for k in range(len(known), last + 1):
        known[k] = _propagated(scaled, known[k - 1], (k - 1) * KNOWN_INTERVAL, k * KNOWN_INTERVAL)
    return _propagated(scaled, known[last], last * KNOWN_INTERVAL, time)


@functools.lru_cache(8)
def _known_motions(scaled: NondimensionalProblem, state: State) -> dict[int, Array]:
    """The object's motion at each multiple of KNOWN_INTERVAL that it has been propagated to."""
    return {0: state.motion(scaled.frame)}


def _propagated(scaled: NondimensionalProblem, motion: Array, start: float, end: float) -> Array:
    return np.array(
        propagate_through(motion, np.array([end]), scaled.field, scaled.parameters, start)[0]
    )


def object_parameters(scaled: NondimensionalProblem, state: State, time: float) -> Array:
    """The parameters of `object_expression`, for a final time near `time`."""
    if scaled.field.keplerian:
        return state.motion(scaled.frame)
    motion = object_motion(scaled, state, time)
    radius = math.hypot(*motion[POSITION])
    timescale, point = radius**1.5, np.zeros(POINT_SIZE)
    point[MOTION], offsets = motion, timescale * FIT_TIMES
    nearby = propagate_through(motion, time + offsets, scaled.field, scaled.parameters, time)
    deviations = nearby - propagate_kepler(point, offsets)[:, MOTION]
    acceleration = gravity(scaled.field)([*motion, 0, time], scaled.parameters)[0][0]
    slope = timescale * np.append(np.zeros(3), acceleration + motion[POSITION] / radius**3)
    powers = np.arctan(FIT_TIMES)[:, None] ** np.arange(1, len(FIT_TIMES) + 2)
    higher = np.linalg.solve(powers[:, 1:], deviations - powers[:, :1] * slope)
    return np.concatenate([motion, [time, timescale], slope, higher.ravel()])


def object_expression(time: Expr, parameters: Expr) -> Expr:
    """The object's motion at a symbolic time."""
    if parameters.numel() == 6:
        return kepler.propagate(parameters, time)
    motion, estimate, timescale, terms = ca.vertsplit(parameters, [0, 6, 7, 8, parameters.numel()])
    # The arctangent bounds the deviation far from the estimate, where it means nothing.
    u = ca.atan((time - estimate) / timescale)
    deviation = sum(term * u**k for k, term in enumerate(ca.vertsplit(terms, 6), 1))
    return kepler.propagate(motion, time - estimate) + deviation


def path_parameters(scaled: NondimensionalProblem) -> Array:
    """The target's object over the whole flight: its motion at t = 0, or else a series for it."""
    state, field = scaled.problem.target.known_state, scaled.field
    assert state is not None
    motion = state.motion(scaled.frame)
    if field.keplerian:
        return motion
    series = Series.fit_within(
        lambda times: propagate_through(motion, times, field, scaled.parameters),
        0,
        scaled.horizon,
        PATH_ERROR,
    )
    if series is None:
        raise ProblemError(
            "Under perturbations, `relative` can follow the object for about 30 revolutions of a "
            "circle, and fewer of an ellipse. Give a shorter time or max_time."
        )
    return np.array(series.parameters)
