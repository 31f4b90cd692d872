"""A porkchop plot for low thrust: the delta-v between two dates, from Gauss's equations.

They are linearised about a spiral, on which the elements go evenly in time from one body's to the
other's. An impulse u then changes the final elements, with the mean longitude, by B(t) u. The least
sum of |u| that the engine and the free excess speeds allow is found by iteratively reweighted least
squares, for all pairs of dates at once.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from dcnlp.guesses.date_grid import DateGrid, ends, local_minima, motions
from dcnlp.mechanics.elements import cartesian_to_equinoctial
from dcnlp.model.boundaries import Boundary
from dcnlp.model.boundaries.interplanetary import PatchedConic
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.numerics import budget
from dcnlp.numerics.kernels import Array, function, kernel

# The plot has at most so many departures and times of flight, and a spiral so many impulses.
MAX_DEPARTURES, MAX_FLIGHT_TIMES, IMPULSES = 100, 24, 33
REWEIGHTINGS = 8
# Delta-v beyond the engine's limit, or beyond a free excess speed, costs this many times more.
EXCESS_PENALTY = 2.0
# A more eccentric orbit is taken to have this eccentricity.
MAX_ECCENTRICITY = 0.8
# A flight covers at least the first angle. Two are alike if they differ by less than the second.
MIN_SPAN, SAME_FLIGHT = 0.3, 1.5


@kernel
def _equinoctial() -> Any:
    motion = ca.SX.sym("motion", 6)
    return function([motion], [cartesian_to_equinoctial(motion)])


@dataclass(frozen=True, eq=False)
class _End:
    """A body on each date: its elements, with the mean longitude last, and the thrust there."""

    elements: Array
    # The true longitude less the mean one.
    equation_of_centre: Array
    acceleration: Array
    # The relative speed that costs nothing. For an intercept, an orbital speed stands in for any.
    free_speed: float

    @classmethod
    def of(cls, scaled: NondimensionalProblem, end: Boundary, times: Array) -> _End:
        motion = motions(scaled, end, times)
        p, f, g, h, k, longitude = _equinoctial()(motion)[0].T
        shrink = MAX_ECCENTRICITY / np.maximum(np.hypot(f, g), MAX_ECCENTRICITY)
        e, anomaly = shrink * np.hypot(f, g), longitude - np.arctan2(g, f)
        eccentric = np.arctan2(np.sqrt(1 - e**2) * np.sin(anomaly), e + np.cos(anomaly))
        centre = (anomaly - eccentric + e * np.sin(eccentric) + math.pi) % math.tau - math.pi
        speed = np.sqrt((1 - e**2) / p)
        elements = np.array([speed, shrink * f, shrink * g, h, k, longitude - centre])
        acceleration = scaled.propulsion(np.column_stack([motion, 0 * times, times]))[0]
        free_speed = end.v_inf / scaled.frame.speed if isinstance(end, PatchedConic) else 0.0
        return cls(elements, centre, acceleration, 1.0 if end.free_velocity else free_speed)


def promising_dates(scaled: NondimensionalProblem) -> list[tuple[float, float, float]]:
    """Departures, arrivals and the angles between them: the plot's minima, the least first."""
    dates = DateGrid.over(scaled).thinned(MAX_DEPARTURES, MAX_FLIGHT_TIMES)
    allowed = np.isfinite(dates.arrivals)
    departures = np.broadcast_to(dates.departures, allowed.shape)[allowed]
    arrivals, found = dates.arrivals[allowed], []
    first, last = (_End.of(scaled, *pair) for pair in zip(ends(scaled), (departures, arrivals)))
    for turns in np.floor, np.ceil:
        delta_v, excess, span = _estimate(first, last, arrivals - departures, turns)
        costs, spans = np.full((2, *allowed.shape), np.nan)
        costs[allowed], spans[allowed] = delta_v + EXCESS_PENALTY * excess, span
        if scaled.problem.objective != "fuel":
            costs[allowed] = arrivals + 3 * EXCESS_PENALTY * scaled.burn_time(excess)
        costs = np.where(spans > MIN_SPAN, costs, np.nan)
        found += [(costs[k], *dates.at(k), spans[k]) for k in local_minima(costs)]
    distinct: list[tuple[float, float, float]] = []
    for _, departure, arrival, angle in sorted(found):
        if all(abs(departure - t0) + abs(angle - other) > SAME_FLIGHT for t0, _, other in distinct):
            distinct.append((departure, arrival, angle))
    return distinct


def _estimate(first: _End, last: _End, times: Array, turns: np.ufunc) -> tuple[Array, Array, Array]:
    """For each flight: the delta-v, the part of it that cannot be given, and the angle covered.

    `turns` rounds the number of revolutions that an even spiral would make.
    """
    shares = np.linspace(0, 1, IMPULSES)[:, None]
    weights = np.r_[0.5, np.ones(IMPULSES - 2), 0.5][:, None] / (IMPULSES - 1)
    gap = last.elements - first.elements
    x = first.elements[:, None] + shares * gap[:, None]
    # The mean motion is the cube of the circular speed.
    angles, gains = (_running_sum(rate * times) for rate in (x[0] ** 3, 3 * x[0] ** 2))
    span = gap[5] + math.tau * turns((angles[-1] - gap[5]) / math.tau)
    x[5] = first.elements[5] + angles * span / angles[-1]
    gap[5] = span - angles[-1] + gap[0] * (weights * (gains[-1] - gains)).sum(axis=0)
    thrusts = first.acceleration + shares * (last.acceleration - first.acceleration)
    # The free excess speeds are two further impulses, at no price.
    free = np.outer([first.free_speed, last.free_speed], np.ones_like(times))
    limits = np.vstack([thrusts * weights * times, free])
    effects = _effects(x, gains[-1] - gains)[:, [*range(IMPULSES), 0, -1]]
    sizes = _least_impulses(effects, gap.T, limits.T + 1e-9)
    excess = np.maximum(sizes - limits.T, 0).sum(axis=1)
    true_span = span + last.equation_of_centre - first.equation_of_centre
    return sizes[:, :IMPULSES].sum(axis=1), excess, true_span


def _running_sum(values: Array) -> Array:
    """The integral over the share of the flight, by the trapezoidal rule."""
    return np.asarray((np.cumsum(values, axis=0) - (values + values[0]) / 2) / (IMPULSES - 1))


def _effects(x: Array, gains: Array) -> Array:
    """B for each flight and impulse. `gains` is the final longitude's slope by the speed."""
    speed, f, g, _, _, mean = x
    longitude = mean + 2 * (f * np.sin(mean) - g * np.cos(mean))
    cos, sin, zero = np.cos(longitude), np.sin(longitude), np.zeros_like(f)
    w, root_p = 1 + f * cos + g * sin, np.sqrt(1 - f**2 - g**2) / speed
    by_speed = -np.array([f * sin - g * cos, w, zero]) / (root_p * speed)
    rows = [
        by_speed,
        root_p * np.array([sin, ((w + 1) * cos + f) / w, zero]),
        root_p * np.array([-cos, ((w + 1) * sin + g) / w, zero]),
        root_p * np.array([zero, zero, cos / (2 * w)]),
        root_p * np.array([zero, zero, sin / (2 * w)]),
        gains * by_speed - np.array([2 * root_p**2 * speed / w, zero, zero]),
    ]
    return np.transpose(rows, (3, 2, 1, 0))


def _least_impulses(effects: Array, gaps: Array, limits: Array) -> Array:
    """The sizes of the impulses u = c B' y that close each gap.

    Each round takes c = |u| / price. Where the primer B' y lies between the price of an impulse and
    that of an excess, it takes the c that puts the impulse on its limit.
    """
    columns, weights = effects.reshape(len(effects), -1, 6), limits
    for _ in range(REWEIGHTINGS):
        budget.check()
        gramians = (columns * weights.repeat(3, axis=1)[..., None]).transpose(0, 2, 1) @ columns
        y = np.linalg.solve(gramians + 1e-12 * np.eye(6), gaps[..., None])
        primers = np.linalg.norm((columns @ y).reshape(*limits.shape, 3), axis=2) + 1e-9
        sizes = weights * primers
        weights = np.maximum(limits / primers, sizes / (1 + EXCESS_PENALTY))
        weights[:, :IMPULSES] = np.minimum(weights, sizes)[:, :IMPULSES]
    return np.asarray(sizes)
