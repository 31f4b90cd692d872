"""The flight that an initial costate gives by Pontryagin's law, with its switches found."""

from __future__ import annotations

import itertools
import math

import numpy as np
from numpy.polynomial import Chebyshev

from dcnlp.indirect import pontryagin
from dcnlp.indirect.segments import Segments
from dcnlp.mechanics.layout import (
    AUGMENTED_STATE,
    COSTATE,
    STATE,
    TIME,
    TIME_COSTATE,
)
from dcnlp.mechanics.representations import Cartesian
from dcnlp.model.dynamics import Dynamics
from dcnlp.model.errors import SolveError
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.numerics.kernels import Array
from dcnlp.trajectory.arcs import SAMPLES, Arc, primer_excess
from dcnlp.trajectory.junctions import Steering

# The error allowed in the polynomial of a step. That of its end is far smaller.
MAX_POLYNOMIAL_ERROR = 1e-10
# Steps are in radians of the local orbit. One below the least means a singularity.
MAX_STEP, MIN_STEP = 0.5, 1e-9
MAX_STEPS = 200_000
# A switch this near the start of a step is the one that was just made.
JUST_SWITCHED = 1e-6


def propagate_extremal(scaled: NondimensionalProblem, first: Array, time: float) -> list[Arc]:
    """The arcs from a nondimensional point until `time`. The costate of time is set to suit."""
    dynamics = Dynamics(Cartesian(planar=False), scaled.field)
    z, burning = first[AUGMENTED_STATE].copy(), bool(primer_excess(first) > 0)
    slope = pontryagin.rates(dynamics, _steering(burning))(z, scaled.parameters)[0][0]
    z[TIME_COSTATE] -= z[COSTATE] @ slope[STATE] / slope[TIME]
    steps, length = list[tuple[bool, Array]](), MAX_STEP / 4
    for _ in range(MAX_STEPS):
        segments = Segments(dynamics.representation, scaled.piecewise, _steering(burning), 1)
        (points,), (error,) = segments.points(z[None], np.array([length]))
        taken = length
        length *= (
            min(max(0.8 * (MAX_POLYNOMIAL_ERROR / (error + 1e-30)) ** (1 / 7), 0.2), 2)
            if error < 1
            else 0.2
        )
        length = min(length, MAX_STEP)
        if length < MIN_STEP:
            break
        if not error <= MAX_POLYNOMIAL_ERROR:
            continue
        arrival = _first_rise(points[:, TIME] - time, 0.0)
        switch = _first_rise(primer_excess(points) * (-1 if burning else 1), JUST_SWITCHED)
        if (share := min(arrival, switch)) < 1:
            (points,), _ = segments.points(z[None], np.array([share * taken]))
        steps.append((burning, points))
        if arrival <= min(switch, 1) or points[-1, TIME] >= time:
            points[-1, TIME] = time
            return _arcs(steps, scaled.field.keplerian)
        z = points[-1, AUGMENTED_STATE]
        # An arc too brief to have a switch of its own ends with the step.
        burning = not burning if switch <= 1 else bool(primer_excess(points[-1]) > 0)
    raise SolveError(
        f"The flight cannot be followed past t = {z[TIME] * scaled.frame.time:.6g}: it meets "
        "the centre of a body, burns all its mass or is too long. Shorten time, or change costate."
    )


def _steering(burning: bool) -> Steering:
    return "free" if burning else "off"


def _first_rise(values: Array, after: float) -> float:
    """The first share of a step at which the polynomial through `values` rises through zero."""
    if abs(values).min() > np.ptp(values):
        return math.inf
    curve = Chebyshev.fit(SAMPLES, values, len(SAMPLES) - 1, domain=[0, 1])
    roots = curve.trim(1e-14 * abs(values).max()).roots()
    real = roots[(roots.imag == 0) & (after < roots.real) & (roots.real <= 1)].real
    return float(real[curve.deriv()(real) > 0].min(initial=math.inf))


def _arcs(steps: list[tuple[bool, Array]], keplerian: bool) -> list[Arc]:
    arcs = []
    for burning, alike in itertools.groupby(steps, key=lambda step: step[0]):
        arc = Arc("burn" if burning else "coast", np.array([points for _, points in alike]))
        arcs.append(arc if burning or not keplerian else Arc.between("coast", arc.first, arc.last))
    return arcs
