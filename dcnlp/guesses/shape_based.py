"""Shape-based guesses: paths that join the two ends with no regard for the engine."""

from __future__ import annotations

import math
from typing import Any

import casadi as ca
import numpy as np

from dcnlp.guesses.propagated import sweep_time
from dcnlp.mechanics.forces import Central
from dcnlp.mechanics.layout import DELTA_V, MOTION, POINT_SIZE, POSITION, STATE, TIME, VELOCITY
from dcnlp.mechanics.representations import Equinoctial
from dcnlp.model.boundaries import Boundary
from dcnlp.model.coasts import propagate_kepler
from dcnlp.model.dynamics import Dynamics, Field
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.numerics.kernels import Array, function, kernel
from dcnlp.trajectory import structure
from dcnlp.trajectory.arcs import WEIGHTS, Arc
from dcnlp.trajectory.tracks import motion_variables, running_integral, sample_grid

_EQUINOCTIAL = Equinoctial(planar=False)
# A shape keeps p/r above this, and so stays within the asymptotes of any hyperbola.
MIN_P_OVER_R = 0.03
# A cubic is bent round the body unless it is lowest within this share of its time from an end.
MIN_LIFTED_SHARE = 0.2


@kernel
def _cartesian() -> Any:
    x = ca.SX.sym("x", 6)
    whole = ca.vertcat(x, 0, 0)
    return function(
        [x], [_EQUINOCTIAL.to_cartesian(whole), _EQUINOCTIAL.sundman_factor(whole, Central())]
    )


def elements_of(scaled: NondimensionalProblem, motion: Array) -> Array:
    """The equinoctial elements of a nondimensional position and velocity."""
    return motion_variables(Dynamics(_EQUINOCTIAL, Field()), motion, scaled.common_parameters)


def distance(first: Array, last: Array) -> float:
    """About the delta-v between two sets of elements, in Edelbaum's manner.

    It is the root sum square of the change of circular speed, 0.6 v times that of the
    eccentricity vector, and 1.2 v times that of the plane's angle.
    """
    energies = [(1 - x[1] ** 2 - x[2] ** 2) / x[0] for x in (first, last)]
    speeds = [math.copysign(abs(energy) ** 0.5, energy) for energy in energies]
    typical = (first[0] * last[0]) ** -0.25
    shape, tilt = math.dist(first[1:3], last[1:3]), 2 * math.dist(first[3:5], last[3:5])
    return math.hypot(speeds[0] - speeds[1], 0.6 * typical * shape, 1.2 * typical * tilt)


def line(first: Array, last: Array, bulge: float = 1.0) -> Arc:
    """The straight line between two sets of elements, timed as a coast along it would be.

    Half way, the orbit's size is `bulge` times that on the line.
    """
    span = last[5] - first[5]
    segments = max(math.ceil(span / 0.5), 6)
    shares = sample_grid(np.linspace(0, 1, segments + 1)).reshape(-1, 1)
    x = first + shares * (last - first)
    x[:, 0] = first[0] * (last[0] / first[0]) ** shares[:, 0]
    x[:, 0] *= bulge ** np.sin(math.pi * shares[:, 0])
    dip = -x[:, 1] * np.cos(x[:, 5]) - x[:, 2] * np.sin(x[:, 5])
    x[:, 1:3] *= ((1 - MIN_P_OVER_R) / np.maximum(dip, 1 - MIN_P_OVER_R))[:, None]
    states, sundman_factor = _cartesian()(x)
    points = np.zeros((segments, len(WEIGHTS), POINT_SIZE))
    points[..., STATE] = states.reshape(*points.shape[:2], -1)
    points[..., TIME] = running_integral(sundman_factor.reshape(segments, -1) * span / segments)
    return Arc("burn", points)


def phasing_line(first: Array, last: Array, time: float) -> Arc:
    """The line, raised or lowered on the way so that it takes about this time.

    The period goes as the size to the power 3/2, and the mean of a half sine is 2 / pi.
    """
    return line(first, last, (time / line(first, last).end) ** (math.pi / 3))


def _states_on(scaled: NondimensionalProblem, end: Boundary, times: Array) -> Array:
    """Positions and velocities that a boundary offers, for each time of flight."""
    point = np.append(end.sample(scaled), np.zeros(POINT_SIZE - 6))
    if end.moving:
        return propagate_kepler(point, times)[:, None, MOTION]
    free_place = end.free_phase and not (scaled.symmetric and end is scaled.problem.start)
    waits = (
        sweep_time(point, np.linspace(-math.pi, math.pi, 32, endpoint=False))
        if free_place
        else np.zeros(1)
    )
    return np.tile(
        propagate_kepler(point, waits[np.isfinite(waits)])[:, MOTION], (len(times), 1, 1)
    )


def cubic_guesses(scaled: NondimensionalProblem, times: Array, count: int) -> list[Arc]:
    """The best cubics between the ends, as if gravity were slight: for strong engines.

    They are ranked by T + integral |a / a_max|^2 dt, as in the minimum-energy solve. Each leaves or
    arrives well apart from the better ones.
    """
    target = scaled.problem.target
    firsts, lasts = (_states_on(scaled, end, times) for end in (scaled.problem.start, target))
    first, last = (x.copy() for x in np.broadcast_arrays(firsts[:, :, None], lasts[:, None]))
    time = np.broadcast_to(times[:, None, None, None], (*first.shape[:3], 1))
    chord = (last - first)[..., POSITION] / time
    if target.free_velocity:
        last[..., VELOCITY] = 1.5 * chord - 0.5 * first[..., VELOCITY]
    pull = sum(-x[..., POSITION] / structure.radius(x)[..., None] ** 3 for x in (first, last)) / 2
    change = (last - first)[..., VELOCITY] - pull * time
    bend = chord - (first + last)[..., VELOCITY] / 2
    squared = (change**2 + 12 * bend**2).sum(axis=3, keepdims=True) / time
    costs = (time + squared / scaled.acceleration**2).ravel()
    rows = np.concatenate([first, last, time], axis=3).reshape(-1, 13)
    arcs: list[Arc] = []
    while len(arcs) < count and costs.min() < math.inf:
        best = rows[costs.argmin()]
        arcs.append(_lifted(cubic(best[:6], best[6:12], best[12]), scaled.min_radius))
        moves = [
            structure.radius(rows[:, k:] - best[k:]) / structure.radius(best[k:]) for k in (0, 6)
        ]
        apart = np.maximum(*moves) > 1
        costs = np.where(apart & (costs < 1.5 * costs.min()), costs, math.inf)
    return arcs


def cubic(first: Array, last: Array, time: float) -> Arc:
    """The cubic in time between two states, which has the least squared acceleration."""
    s = sample_grid(np.linspace(0, 1, 9))[..., None]
    chord, v0, v1 = (last - first)[POSITION] / time, first[VELOCITY], last[VELOCITY]
    square, cube = 3 * chord - 2 * v0 - v1, v0 + v1 - 2 * chord
    points = np.zeros((*s.shape[:2], POINT_SIZE))
    points[..., POSITION] = first[POSITION] + time * s * (v0 + s * (square + s * cube))
    points[..., VELOCITY] = v0 + s * (2 * square + 3 * s * cube)
    points[..., TIME] = time * s[..., 0]
    accelerations = np.linalg.norm(2 * square + 6 * s * cube, axis=2)
    points[..., DELTA_V] = running_integral(accelerations / len(s))
    return Arc("burn", points)


def _lifted(arc: Arc, min_radius: float) -> Arc:
    """The arc bent outward until its lowest point is on `min_radius`, with its ends unchanged."""
    points = arc.points.copy()
    shares, radii = points[..., TIME, None] / arc.end, structure.radius(points)
    lowest = np.unravel_index(radii.argmin(), radii.shape)
    if radii[lowest] >= min_radius or not MIN_LIFTED_SHARE < shares[lowest] < 1 - MIN_LIFTED_SHARE:
        return arc
    r, v = points[lowest][POSITION], points[lowest][VELOCITY]
    across = r - v * (r @ v) / (v @ v)
    bump = shares * (1 - shares)
    lift = (
        (min_radius - radii[lowest]) * across / (math.hypot(*across) + 1e-300) / bump[lowest] ** 2
    )
    points[..., POSITION] += lift * bump**2
    points[..., VELOCITY] += lift * 2 * bump * (1 - 2 * shares) / arc.end
    return Arc(arc.kind, points)
