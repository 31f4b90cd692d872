"""A trajectory as plain arrays, and its value at any time."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from dcnlp.mechanics.layout import DELTA_V, DELTA_V_COSTATE, POINT_SIZE, PRIMER, STEERING, TIME
from dcnlp.model.coasts import propagate_kepler
from dcnlp.numerics.kernels import Array

Kind: TypeAlias = Literal["burn", "coast", "impulse"]

# Each segment is kept at the seven Lobatto points, here with their quadrature weights.
_INNER = np.sqrt(5 / 11 + np.array([2, -2]) / 11 * math.sqrt(5 / 3))
SAMPLES = (1 + np.concatenate([[-1], -_INNER, [0], _INNER[::-1], [1]])) / 2
_SIDE = (124 + np.array([-7, 7]) * math.sqrt(15)) / 700
WEIGHTS = np.concatenate([[1 / 42], _SIDE, [128 / 525], _SIDE[::-1], [1 / 42]])
# From a segment's values to the coefficients of its polynomial, in these powers of its share.
POWERS = np.arange(len(SAMPLES))
FIT = np.linalg.inv(SAMPLES[:, None] ** POWERS)
# From its values to the derivative at each point, and to the integral up to each point, both with
# respect to the share of the segment.
DERIVATIVE = (POWERS * SAMPLES[:, None] ** np.maximum(POWERS - 1, 0)) @ FIT
INTEGRAL = (SAMPLES[:, None] ** (POWERS + 1) / (POWERS + 1)) @ FIT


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
        """An unmeshed arc with these two ends. A coast has no steering."""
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


class Trajectory:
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
        """The points at `times`. Both ends of a burn belong to it, and an impulse is past."""
        ends, kinds, rows, table = self._pieces
        piece = np.maximum(np.searchsorted(ends[:, 0, TIME], times, side="right") - 1, 0)
        before = np.maximum(piece - 1, 0)
        at_cutoff = (kinds[before] == "burn") & (times <= ends[before, 1, TIME])
        piece = np.where(at_cutoff, before, piece)
        points = ends[piece, 1]
        meshed = rows[piece] >= 0
        if meshed.any():
            segments = table[rows[piece[meshed]]]
            points[meshed] = interpolate(segments[..., TIME], segments, times[meshed])
        conic = ~meshed & (kinds[piece] == "coast")
        if conic.any():
            first = ends[piece[conic], 0]
            points[conic] = propagate_kepler(first, times[conic] - first[:, TIME], self.mu)
        return np.asarray(points)


def time_rates(segments: Array) -> Array:
    """dt/ds at each point, where the share s of its segment is the independent variable."""
    return np.array((segments[..., TIME] - segments[:, :1, TIME]) @ DERIVATIVE.T)


def primer_excess(points: Array) -> Array:
    """The switching function of a constant engine that may thrust in any direction."""
    return np.array(np.linalg.norm(points[..., PRIMER], axis=-1) + points[..., DELTA_V_COSTATE])


def interpolate(nodes: Array, segments: Array, times: Array) -> Array:
    """Lagrange's polynomial through each segment's points at its `nodes`, at one time for each."""
    # With the segments along the last axis, NumPy's inner loops are long.
    nodes = np.ascontiguousarray(nodes.T)
    gaps = nodes[None] - nodes[:, None]
    factors = np.divide((times - nodes)[:, None], gaps, out=np.ones(gaps.shape), where=gaps != 0)
    basis = factors.prod(axis=0)
    basis /= basis.sum(axis=0)
    return (basis.T[:, None] @ segments)[:, 0]  # type: ignore[no-any-return]
