"""Where a condition peaks along a flight, and where it changes sign."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from dcnlp.mechanics import kepler
from dcnlp.mechanics.layout import MOTION, POSITION, STATE, TIME, VELOCITY
from dcnlp.model.conditions import Condition, radius_violation
from dcnlp.numerics.kernels import Array, function, kernel
from dcnlp.trajectory.arcs import FIT, POWERS, SAMPLES, Arc
from dcnlp.trajectory.tracks import meshed_coast

# A Keplerian coast is searched as polynomials over this many radians, good to about 1e-14.
COAST_STEP = 0.1
# Each round of a search narrows its interval to two cells of this grid, or to one.
SEARCH_ROUNDS, _GRID = 6, np.linspace(0, 1, 13)
_FINE = np.linspace(0, 1, 65)[:, None] ** POWERS @ FIT


@kernel
def _periapsis() -> Any:
    motion = ca.SX.sym("motion", 6)
    radius, sigma, alpha = kepler.invariants(motion)
    p = ca.sumsqr(ca.cross(motion[POSITION], motion[VELOCITY]))
    e, root = ca.sqrt(ca.fmax(1 - alpha * p, 0)), ca.sqrt(ca.fmax(ca.fabs(alpha), 1e-20))
    elliptic = ca.atan2(-sigma * root, 1 - alpha * radius)
    elliptic += ca.if_else(elliptic < 0, kepler.TURN, 0)
    chi = ca.if_else(alpha > 0, elliptic, ca.asinh(-sigma * root / e)) / root
    wait = ca.if_else(chi < 0, ca.inf, kepler.advance(motion, chi)[1])
    return function([motion], [wait, p / (1 + e)])


def to_periapsis(points: Array) -> tuple[Array, Array]:
    """The time to each point's next periapsis, infinite if there is none, and its radius."""
    wait, radius = _periapsis()(points[..., MOTION])
    return wait[:, 0], radius[:, 0]


def lowest_points(arcs: Sequence[Arc]) -> tuple[Array, Array]:
    """The time and the radius of each arc's lowest point."""
    firsts, lasts = np.array([arc.first for arc in arcs]), np.array([arc.last for arc in arcs])
    ends = np.stack([firsts, lasts], axis=1)
    sizes = np.linalg.norm(ends[..., POSITION], axis=2)
    times, radii = ends[np.arange(len(arcs)), sizes.argmin(axis=1), TIME], sizes.min(axis=1)
    wait, periapsis = to_periapsis(firsts)
    passed = wait < lasts[:, TIME] - firsts[:, TIME]
    times = np.where(passed, firsts[:, TIME] + wait, times)
    radii = np.where(passed, periapsis, radii)
    for k, arc in enumerate(arcs):
        if arc.meshed:
            heights = np.linalg.norm(arc.points[..., POSITION], axis=2)
            when, negated = peaks(arc.points[..., TIME], -heights)
            times[k], radii[k] = when[negated.argmax()], -negated.max()
    return times, radii


def on_fine_grid(values: Array) -> Array:
    """Each segment's polynomial through its `values`, at many even shares from 0 to 1."""
    return np.asarray(values @ _FINE.T)


def peaks(times: Array, values: Array) -> tuple[Array, Array]:
    """The time and the value of the true maximum of each segment's polynomial.

    It is the top of the parabola through the three best points of a fine grid.
    """
    fine, rows = on_fine_grid(values), np.arange(len(values))
    best = fine.argmax(axis=1).clip(1, len(_FINE) - 2)
    left, middle, right = fine[rows[:, None], best[:, None] + [-1, 0, 1]].T
    curvature = 2 * middle - left - right
    move = np.where(
        curvature > 0,
        (right - left) / (2 * np.where(curvature > 0, curvature, 1)),
        np.sign(right - left),
    )
    basis = ((best + move.clip(-1, 1)) / (len(_FINE) - 1))[:, None] ** POWERS @ FIT
    return (basis * times).sum(axis=1), (basis * values).sum(axis=1)


@dataclass(frozen=True)
class Peak:
    """A greatest value of one row of a condition, on the arc with the index `arc`."""

    arc: int
    row: int
    time: float
    value: float


class _Profile:
    """A condition along arcs, as a function of a segment and of a share of it."""

    def __init__(self, condition: Condition, arcs: Sequence[Arc]) -> None:
        tables = [_segments(arc)[..., STATE] for arc in arcs]
        self.condition, self.states = condition, np.concatenate(tables)
        self.owner = np.repeat(np.arange(len(arcs)), [len(table) for table in tables])
        self.samples = condition.at(self.states)[0].reshape(*self.states.shape[:2], -1)

    def at(self, segments: Array, row: int, shares: Array) -> tuple[Array, Array]:
        """The times and the row's values, at a row of `shares` for each of the `segments`."""
        # Changes from the first point are interpolated, which keeps more of their digits.
        table = self.states[segments]
        states = table[:, :1] + (shares[..., None] ** POWERS @ FIT) @ (table - table[:, :1])
        return states[..., TIME], self.condition.at(states)[0][:, row].reshape(shares.shape)

    def maxima(
        self, row: int, least: float, enough: float = np.inf
    ) -> tuple[Array, Array, Array, Array]:
        """The segments on which the row passes `least`, with its best share, time and value.

        Where a sample passes `enough`, no better point is sought.
        """
        samples = self.samples[..., row]
        segments = np.flatnonzero(samples.max(axis=1) + np.ptp(samples, axis=1) > least)
        best = samples[segments].argmax(axis=1)
        shares, times = SAMPLES[best], self.states[segments, best, TIME]
        values = samples[segments, best]
        sought = ~(values > enough)
        if sought.any():
            shares[sought], times[sought], values[sought] = self._climb(
                segments[sought], row, best[sought]
            )
        kept = values > least
        return segments[kept], shares[kept], times[kept], values[kept]

    def _climb(self, segments: Array, row: int, best: Array) -> tuple[Array, Array, Array]:
        """The share, time and value of the row's maximum beside each segment's `best` sample."""
        each = np.arange(len(segments))
        low = SAMPLES[np.maximum(best - 1, 0)]
        high = SAMPLES[np.minimum(best + 1, len(SAMPLES) - 1)]
        for _ in range(SEARCH_ROUNDS):
            shares = low[:, None] + (high - low)[:, None] * _GRID
            times, values = self.at(segments, row, shares)
            best = values.argmax(axis=1)
            low = shares[each, np.maximum(best - 1, 0)]
            high = shares[each, np.minimum(best + 1, len(_GRID) - 1)]
        return shares[each, best], times[each, best], values[each, best]

    def edge(self, segments: Array, inside: Array, end: float) -> Array:
        """The time at which the first row falls to zero, from the shares `inside` to `end`."""
        outside, each = np.full(len(segments), end), np.arange(len(segments))
        for _ in range(SEARCH_ROUNDS):
            shares = inside[:, None] + (outside - inside)[:, None] * _GRID
            times, values = self.at(segments, 0, shares)
            fallen = values[:, 1:] <= 0
            last = np.where(fallen.any(axis=1), fallen.argmax(axis=1), len(_GRID) - 2)
            inside, outside = shares[each, last], shares[each, last + 1]
        above, below = values[each, last], values[each, last + 1]
        crossed = (below <= 0) & (above > below)
        share = np.where(crossed, above / np.where(crossed, above - below, 1), 1)
        return np.array(times[each, last] * (1 - share) + times[each, last + 1] * share)


def _segments(arc: Arc) -> Array:
    """Any arc as segments of seven points. An impulse is its two ends."""
    if arc.meshed:
        return arc.points
    if arc.kind == "impulse":
        return np.repeat(arc.points[0, :, None], len(SAMPLES), axis=1)
    return meshed_coast(arc, COAST_STEP).points


def peaks_above(condition: Condition, arcs: Sequence[Arc], least: float) -> list[Peak]:
    """The local maxima above `least` of each row on each arc, those at its ends included.

    Of `min_radius` about one body, only the greatest on each arc is given.
    """
    if not arcs:
        return []
    if is_central_radius(condition):
        times, radii = lowest_points(arcs)
        violations = 1 - radii / condition.parameters[0]
        above = np.flatnonzero(violations > least)
        return [Peak(int(k), 0, times[k], violations[k]) for k in above]
    profile, found = _Profile(condition, arcs), []
    for row in range(len(condition.equality)):
        segments, _, times, values = profile.maxima(row, least)
        owner = profile.owner[segments]
        adjacent = (np.diff(segments) == 1) & (np.diff(owner) == 0)
        below_neighbour = np.zeros(len(segments), dtype=bool)
        below_neighbour[:-1] |= adjacent & (values[1:] > values[:-1])
        below_neighbour[1:] |= adjacent & (values[:-1] >= values[1:])
        found += [
            Peak(int(owner[k]), row, times[k], values[k]) for k in np.flatnonzero(~below_neighbour)
        ]
    return found


def greatest_violation(conditions: Sequence[Condition], arcs: Sequence[Arc]) -> float:
    """How far any of these inequalities rises above zero on any of the arcs."""
    found = [peak.value for each in conditions for peak in peaks_above(each, arcs, 0.0)]
    return float(max(found, default=0.0))


def crossings(
    condition: Condition, arcs: Sequence[Arc], depth: float = 0.0
) -> list[list[tuple[float, float]]]:
    """For each arc, the first and last times of each stretch on which a condition is positive.

    The condition has one row. A stretch counts only if its greatest value passes `depth`, and one
    that reaches an end of the arc has that end's time.
    """
    stretches: list[list[tuple[float, float]]] = [[] for _ in arcs]
    if not arcs:
        return stretches
    profile = _Profile(condition, arcs)
    segments, shares, _, values = profile.maxima(0, 0.0, enough=max(depth, 0.0))
    if not len(segments):
        return stretches
    owner = profile.owner[segments]
    continued = (np.diff(segments) == 1) & (np.diff(owner) == 0)
    continued &= profile.samples[segments[1:], 0, 0] > 0
    firsts = np.flatnonzero(np.append(True, ~continued))
    lasts = np.flatnonzero(np.append(~continued, True))
    deep = np.maximum.reduceat(values, firsts) > depth
    if deep.any():
        firsts, lasts = firsts[deep], lasts[deep]
        entries = profile.edge(segments[firsts], shares[firsts], 0.0)
        exits = profile.edge(segments[lasts], shares[lasts], 1.0)
        for k, entry, leaving in zip(owner[firsts], entries.tolist(), exits.tolist()):
            stretches[k].append((entry, leaving))
    return stretches


def is_central_radius(condition: Condition) -> bool:
    """Whether it is the least distance from the origin, which has a closed form on a conic."""
    return condition.formula.rule is radius_violation
