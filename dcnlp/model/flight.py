"""A trajectory as plain arrays, and its value at any time."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import casadi as ca
import numpy as np

from dcnlp.mechanics import kepler
from dcnlp.mechanics.layout import (
    DELTA_V,
    MOTION,
    MOTION_COSTATE,
    POINT_SIZE,
    POSITION,
    PRIMER,
    STATE_SIZE,
    STEERING,
    TIME,
    TIME_COSTATE,
    VELOCITY,
)
from dcnlp.model.dynamics import NUMBERS, Field
from dcnlp.numerics import integration
from dcnlp.numerics.kernels import Array, function, kernel

Kind: TypeAlias = Literal["burn", "coast", "impulse"]

# Each segment is kept at the seven Lobatto points, here with their quadrature weights.
_INNER = np.sqrt(5 / 11 + np.array([2, -2]) / 11 * math.sqrt(5 / 3))
SAMPLES = (1 + np.concatenate([[-1], -_INNER, [0], _INNER[::-1], [1]])) / 2
_SIDE = (124 + np.array([-7, 7]) * math.sqrt(15)) / 700
WEIGHTS = np.concatenate([[1 / 42], _SIDE, [128 / 525], _SIDE[::-1], [1 / 42]])
# From a segment's values to the coefficients of its polynomial, in these powers of its share.
POWERS = np.arange(len(SAMPLES))
FIT = np.linalg.inv(SAMPLES[:, None] ** POWERS)


@dataclass(frozen=True, eq=False)
class Arc:
    """A burn, a coast or an impulse: an array of points, by segment and then by time.

    Points are laid out as in `mechanics.layout`. An impulse and a Keplerian coast have one
    segment of two points, their ends. Other arcs are `meshed`: each segment has seven points,
    and is the polynomial in time through them. Costates may jump between segments.
    """

    kind: Kind
    points: Array

    @classmethod
    def between(cls, kind: Kind, first: Array, last: Array) -> Arc:
        points = np.array([[first, last]])
        if kind == "coast":
            points[..., STEERING] = 0
        return cls(kind, points)

    @property
    def meshed(self) -> bool:
        return bool(self.points.shape[1] > 2)

    @property
    def first(self) -> Array:
        return self.points[0, 0]  # type: ignore[no-any-return]

    @property
    def last(self) -> Array:
        return self.points[-1, -1]  # type: ignore[no-any-return]

    @property
    def start(self) -> float:
        return float(self.points[0, 0, TIME])

    @property
    def end(self) -> float:
        return float(self.points[-1, -1, TIME])

    @property
    def delta_v(self) -> float:
        return float(self.points[-1, -1, DELTA_V] - self.points[0, 0, DELTA_V])


class Flight:
    """Consecutive arcs about a body of the given `mu`."""

    def __init__(self, arcs: Sequence[Arc], mu: float = 1.0) -> None:
        self.arcs, self.mu = tuple(arcs), mu

    @functools.cached_property
    def _pieces(self) -> tuple[Array, Array, Array, Array]:
        """For each segment: its two ends, its arc's kind and its row in the meshed segments."""
        ends = np.concatenate([arc.points[:, [0, -1]] for arc in self.arcs])
        counts = [len(arc.points) for arc in self.arcs]
        kinds = np.repeat([arc.kind for arc in self.arcs], counts)
        meshed = np.repeat([arc.meshed for arc in self.arcs], counts)
        segments = [arc.points for arc in self.arcs if arc.meshed]
        table = np.concatenate(segments) if segments else np.empty((0, len(SAMPLES), POINT_SIZE))
        return ends, kinds, np.where(meshed, np.cumsum(meshed) - 1, -1), table

    def at(self, times: Array) -> Array:
        """The points at `times`. A burn owns both its ends, and an impulse is already past."""
        ends, kinds, rows, table = self._pieces
        piece = np.maximum(np.searchsorted(ends[:, 0, TIME], times, side="right") - 1, 0)
        before = np.maximum(piece - 1, 0)
        piece = np.where(
            (kinds[before] == "burn") & (times <= ends[before, 1, TIME]), before, piece
        )
        points = ends[piece, 1]
        meshed = rows[piece] >= 0
        if meshed.any():
            segments = table[rows[piece[meshed]]]
            points[meshed] = interpolate(segments[..., TIME], segments, times[meshed])
        conic = ~meshed & (kinds[piece] == "coast")
        if conic.any():
            first = ends[piece[conic], 0]
            points[conic] = carried(first, times[conic] - first[:, TIME], self.mu)
        return np.asarray(points)


def interpolate(nodes: Array, segments: Array, times: Array) -> Array:
    """The polynomial through each segment's points at its `nodes`, at one time for each."""
    gaps = nodes[:, :, None] - nodes[:, None, :]
    distinct = gaps != 0
    factors = (times[:, None] - nodes)[:, None, :] / np.where(distinct, gaps, 1)
    basis = np.where(distinct, factors, 1).prod(axis=2)
    return np.einsum("nk,nkj->nj", basis / basis.sum(axis=1, keepdims=True), segments)  # type: ignore[no-any-return]


@kernel
def _carry() -> Any:
    point, time, root = ca.SX.sym("point", POINT_SIZE), ca.SX.sym("time"), ca.SX.sym("root")
    state, chi = ca.SX.sym("state", 6), ca.SX.sym("chi")
    # With time multiplied by the root of mu, mu is 1.
    stretch = ca.vertcat(1, 1, 1, root, root, root)
    start = point[MOTION] / stretch
    reached = ca.vertcat(
        kepler.advance(state, chi)[0] * stretch,
        point[DELTA_V],
        point[TIME] + time,
        kepler.carry(state, point[MOTION_COSTATE] * stretch, chi) / stretch,
        point[PRIMER.stop : TIME_COSTATE + 1],
        ca.SX.zeros(3),
    )
    values = ca.vertcat(start, kepler.anomaly_of_time(start, time * root))
    return function([point, time, root], [ca.substitute(reached, ca.vertcat(state, chi), values)])


def carried(points: Array, durations: Any, mu: float = 1.0) -> Array:
    """Points, with their costates, after Keplerian coasts of `durations` of either sign."""
    return _carry()(points, durations, math.sqrt(mu))[0]


@kernel
def _drift(field: Field) -> Any:
    state, step = ca.SX.sym("state", STATE_SIZE), ca.SX.sym("step")
    numbers = ca.SX.sym("numbers", NUMBERS)
    bound = field.bind(numbers)

    def rates(x: Any) -> Any:
        return ca.vertcat(x[VELOCITY], bound.acceleration(x), 0, 1)

    reached, error = integration.extrapolated_step(rates, state, step, 5)
    return function([state, step, numbers], [reached, ca.norm_inf(error)])


def coasted(motion: Array, time: float, field: Field, numbers: Array) -> Array:
    """The working position and velocity after coasting from t = 0 to `time` in any field."""
    point = np.zeros(POINT_SIZE)
    point[MOTION] = motion
    if field.keplerian:
        return carried(point, time)[0, MOTION]
    intervals = math.ceil(abs(time) / math.hypot(*point[POSITION]) ** 1.5) + 1

    def march(owner: Array, start: Array, share: Array) -> list[Array]:
        return _drift(field).chain(point[:STATE_SIZE], share * time / intervals, numbers)

    return integration.adapt(march, np.full(intervals, 4), 1e-13, 9)[0][-1, MOTION]
