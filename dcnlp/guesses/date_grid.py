"""A grid of departure and arrival dates, and the motions of both ends on it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from dcnlp.guesses import estimates
from dcnlp.impulsive import plan
from dcnlp.mechanics.layout import MOTION, POSITION, TIME
from dcnlp.model.boundaries import Boundary
from dcnlp.model.boundaries.interplanetary import PatchedConic
from dcnlp.model.coasts import propagate_kepler
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.numerics.kernels import Array

# Dates are this many radians of the quicker body apart, unless there would be too many.
DATE_STEP, MAX_DEPARTURES, MAX_FLIGHT_TIMES = 0.1, 500, 100
# With no limit, flights of up to this many Hohmann times are tried, plus some burn times.
OPEN_HOHMANN_TIMES, OPEN_BURN_TIMES = 2.2, 3.0


@dataclass(frozen=True, eq=False)
class DateGrid:
    """Every pair of a departure and an arrival. Those that the problem forbids have a NaN time."""

    departures: Array
    arrivals: Array

    @classmethod
    def over(cls, scaled: NondimensionalProblem, *, may_coast_first: bool = False) -> DateGrid:
        """A row for each departure, and a column for each time of flight."""
        first, last = scaled.departure.dates(scaled) if scaled.departure else (0.0, 0.0)
        opens, closes = scaled.arrival.dates(scaled) if scaled.arrival else (0.0, math.inf)
        longest = min(scaled.flight_time, closes - first)
        if longest == math.inf:
            longest = max(opens - last, 0) + _open_flight_time(scaled)
        if may_coast_first and not scaled.departure:
            last = 0.9 * longest
        radii = [np.linalg.norm(end.sample(scaled)[POSITION]) for end in ends(scaled)]
        step = DATE_STEP * min(radii) ** 1.5
        departures = _spaced(first, min(last, closes), step, MAX_DEPARTURES)[:, None]
        times = _spaced(max(opens - last, 0), longest, step, MAX_FLIGHT_TIMES)
        return cls.allowed(scaled, departures, departures + times[times > 0])

    @classmethod
    def allowed(cls, scaled: NondimensionalProblem, departures: Array, arrivals: Array) -> DateGrid:
        """These dates, moved to the nearest that the problem allows."""
        opens, closes = scaled.arrival.dates(scaled) if scaled.arrival else (0.0, math.inf)
        if scaled.departure:
            departures = departures.clip(*scaled.departure.dates(scaled))
        # From a fixed state, a first coast counts as part of the flight.
        departures = departures.clip(0)
        latest = (departures if scaled.departure else 0 * departures) + scaled.flight_time
        arrivals = np.minimum(arrivals.clip(opens, closes), latest)
        if scaled.problem.time:
            arrivals = latest
        met = (arrivals > departures) & (arrivals > opens - 1e-9) & (arrivals < closes + 1e-9)
        return cls(departures, np.where(met, arrivals, np.nan))

    def thinned(self, departures: int, flight_times: int) -> DateGrid:
        """At most so many rows and columns, with the first and the last of each."""
        rows, columns = (
            np.unique(np.linspace(0, size - 1, most).round().astype(int))
            for size, most in zip(self.arrivals.shape, (departures, flight_times))
        )
        return DateGrid(self.departures[rows], self.arrivals[np.ix_(rows, columns)])

    def at(self, index: tuple[int, ...]) -> tuple[float, float]:
        return float(self.departures[index[0], 0]), float(self.arrivals[index])


def ends(scaled: NondimensionalProblem) -> tuple[Boundary, Boundary]:
    return scaled.problem.start, scaled.problem.target


def _open_flight_time(scaled: NondimensionalProblem) -> float:
    radii = [np.linalg.norm(end.sample(scaled)[POSITION]) for end in ends(scaled)]
    burning = 0.0 if scaled.impulsive else scaled.burn_time(estimates.orbit_delta_v(scaled))
    return float(OPEN_HOHMANN_TIMES * math.pi * np.mean(radii) ** 1.5 + OPEN_BURN_TIMES * burning)


def _spaced(first: float, last: float, step: float, most: int) -> Array:
    if first >= last:
        return np.array([last])
    return np.linspace(first, last, int(np.clip((last - first) / step + 2, 8, most)))


def motions(
    scaled: NondimensionalProblem, end: Boundary, times: Array, spacing: float = 2 * DATE_STEP
) -> Array:
    """An end's motion at each time.

    An ephemeris is slow, so a planet is placed every `spacing` radians, and follows conics between.
    """
    if end is scaled.problem.target and not end.moving:
        return np.broadcast_to(end.sample(scaled), (*times.shape, 6))
    times = np.nan_to_num(times)
    spacing *= np.linalg.norm(end.sample(scaled)[POSITION]) ** 1.5
    counts, nearest = np.unique(np.round(times.ravel() / spacing), return_inverse=True)
    if isinstance(end, PatchedConic) and isinstance(end.body, str):
        points = np.array([plan.point(end.motion_at(scaled, t), t) for t in counts * spacing])
    else:
        points = np.tile(plan.point(end.sample(scaled)), (len(counts), 1))
    reached = propagate_kepler(points[nearest], times.ravel() - points[nearest, TIME])
    return np.array(reached[:, MOTION].reshape(*times.shape, 6))


def local_minima(costs: Array) -> list[tuple[int, ...]]:
    """The finite entries that none of their eight neighbours undercuts, the cheapest first."""
    costs = np.nan_to_num(costs, nan=np.inf, posinf=np.inf)
    blocks = np.lib.stride_tricks.sliding_window_view(np.pad(costs, 1, "edge"), (3, 3))
    minima = np.argwhere((costs <= blocks.min(axis=(2, 3))) & (costs < np.inf))
    return sorted(map(tuple, minima.tolist()), key=lambda index: costs[index])
