"""Initial guesses that turn the node by waiting in a drift orbit.

J2 turns the node at the secular rate -3/2 n J2 (R/p)^2 cos(i). Over days it is far cheaper to wait
at another height and inclination than to turn the plane by thrust, and no two-body answer is near
such a flight. The drift orbit comes from that rate. The convex program, linearised about a flight
in it, then adds the return, the phasing and all that the secular rate leaves out.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from dcnlp.guesses.convex import linearised, starts
from dcnlp.guesses.convex.flight import Flight, coasting_flight, to_cartesian
from dcnlp.guesses.guess import Guess
from dcnlp.mechanics import mean_elements
from dcnlp.mechanics.layout import MOTION, POSITION, VELOCITY
from dcnlp.model.boundaries import FREE, POLE
from dcnlp.model.frame import cross
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.model.problem import Problem
from dcnlp.numerics.kernels import Array

# The convex program about the coast copes with a turn of the plane of fewer radians than this.
MIN_TURN = 0.1
# A drift orbit is tried if it costs at most this share of turning the plane by thrust.
MAX_COST_SHARE = 0.8
# Inclinations are tried this far on either side of the start's, in this many steps.
INCLINATION_RANGE, INCLINATIONS = 0.25, 501
# A drift orbit keeps this factor above `min_radius`, for its short-periodic terms.
CLEARANCE = 1.003


@dataclass(frozen=True)
class MeanConic:
    """Nondimensional mean elements, with the angles taken from the body's equator."""

    a: float
    e: float
    inc: float
    raan: float

    @classmethod
    def of(cls, scaled: NondimensionalProblem, motion: Array) -> MeanConic:
        mean = mean_elements.osculating_to_mean(motion, *scaled.oblateness)
        r, v = np.array(mean).reshape(2, 3) @ scaled.frame.axes
        h, a = cross(r, v), 1 / (2 / math.hypot(*r) - v @ v)
        e = math.sqrt(max(1 - h @ h / a, 0))
        return cls(a, e, math.atan2(math.hypot(*h[:2]), h[2]), math.atan2(h[0], -h[1]))


@dataclass(frozen=True)
class Drift:
    """A drift orbit, and the estimated delta-v of the whole flight by way of it."""

    a: float
    inc: float
    delta_v: float


def from_drift_orbits(problem: Problem) -> Iterator[Guess]:
    """Guesses for a target whose node is far from where the start's would drift to."""
    scaled, conic = problem.scaled, problem.target.conic
    if not (problem.harmonics[0] and scaled.deadline < math.inf and linearised.applies(problem)):
        return
    if problem.target.free_velocity or (conic is not None and conic.raan is FREE):
        return
    firsts = starts.first_elements(scaled)
    if not firsts:
        return
    start = MeanConic.of(scaled, to_cartesian(scaled, firsts[0])[0, MOTION])
    target = MeanConic.of(scaled, problem.target.motion_at(scaled, scaled.deadline))
    if target.a > 0 and (drift := cheapest_drift(scaled, start, target)) is not None:
        # Over so many revolutions, the first longitude hardly matters.
        flight = _enter(scaled, firsts[0], start, drift)
        yield from linearised.guesses_about("a drift orbit", [flight])


def cheapest_drift(
    scaled: NondimensionalProblem, start: MeanConic, target: MeanConic
) -> Drift | None:
    """The best drift orbit of the start's eccentricity, or None if none is worth its cost.

    `target` holds the elements at the deadline. Each leg is priced as a small change of speed and
    of plane, added in quadrature.
    """

    def turn(a: Array | float, inc: Array | float) -> Array:
        rate = -1.5 * scaled.oblateness[1] * np.cos(inc) / (a**3.5 * (1 - start.e**2) ** 2)
        return np.asarray(rate * scaled.deadline)

    def delta_v(a: Array | float, inc: Array | float, node: Array | float) -> Array:
        speed, tilt = a**-0.5, np.hypot(target.inc - inc, node * math.sin(target.inc))
        leaving = np.hypot(speed - start.a**-0.5, speed * (inc - start.inc))
        return np.asarray(leaving + np.hypot(speed - target.a**-0.5, speed * tilt))

    own = float(turn(start.a, start.inc))
    gap = math.remainder(target.raan - start.raan - own, math.tau)
    if abs(gap) * math.sin(target.inc) < MIN_TURN:
        return None
    inc = start.inc + np.linspace(-INCLINATION_RANGE, INCLINATION_RANGE, INCLINATIONS)
    # The node may go either way round.
    wanted = own + np.array([[gap], [gap - math.copysign(math.tau, gap)]])
    a = np.maximum(turn(1.0, inc) / wanted, 0) ** (1 / 3.5)
    a = np.maximum(a, max(CLEARANCE * scaled.min_radius, 0.1 * start.a) / (1 - start.e))
    costs = delta_v(a, inc, wanted - turn(a, inc))
    way, k = np.unravel_index(costs.argmin(), costs.shape)
    if costs[way, k] > MAX_COST_SHARE * delta_v(start.a, start.inc, gap):
        return None
    return Drift(float(a[way, k]), float(inc[k]), float(costs[way, k]))


def _enter(scaled: NondimensionalProblem, first: Array, start: MeanConic, drift: Drift) -> Flight:
    """The flight into the drift orbit, by an impulse at each of the first two nodes."""
    revolutions = 1.02 * scaled.deadline / (math.tau * drift.a**1.5) + 3
    r, v = (to_cartesian(scaled, first)[0, part] for part in (POSITION, VELOCITY))
    pole, h = scaled.frame.axes @ POLE, cross(r, v)
    latitude_argument = math.atan2(r @ pole, cross(h, r) @ pole / math.hypot(*h))
    angles = -latitude_argument % math.pi + np.array([0, math.pi])
    along = (start.a**-0.5 - drift.a**-0.5) / 2
    normal = (drift.inc - start.inc) / 2 * (start.a * drift.a) ** -0.25
    impulses = np.zeros((2, 3))
    impulses[:, 1], impulses[:, 2] = along, normal * np.cos(latitude_argument + angles)
    coast = coasting_flight(scaled, first, math.tau * revolutions)
    return replace(coast, angles=angles, impulses=impulses).on_grid(coast.angles)
