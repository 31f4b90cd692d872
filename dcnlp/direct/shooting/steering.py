"""The direction of a burn, as polynomials in the share of the burn that has been flown."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from dcnlp.mechanics.layout import PRIMER, STEERING
from dcnlp.model.dynamics import Field
from dcnlp.numerics.kernels import Array
from dcnlp.trajectory.arcs import Trajectory
from dcnlp.trajectory.attitude import mean_vector
from dcnlp.trajectory.junctions import Steering
from dcnlp.trajectory.tracks import Track

# A polynomial covers at most this many radians. Its degree is the first of these, and the second
# more for each radian, or for each radian that the thrust turns if that is more.
MAX_SPAN, MIN_DEGREE, DEGREE_PER_RADIAN = math.tau, 2, 3.0
MAX_DEGREE = 40
# The cost is of second order in an error of steering, so a rough program takes this many for each.
ROUGH_DEGREE_PER_RADIAN = 1.5
# Over fewer radians, a straight line errs by under 1e-3.
SHORT_ANGLE = 0.03
# No node's vector is shorter than this share of the longest.
MIN_LENGTH = 0.05


@dataclass(frozen=True, eq=False)
class SteeringPolynomial:
    """The polynomial through `vectors` at Chebyshev's extrema. The thrust lies along it.

    Its unknowns are turns, in radians, which move each vector along the columns of its `axes`.
    """

    vectors: Array
    axes: Array

    @property
    def unknowns(self) -> int:
        return int(self.axes.shape[0] * self.axes.shape[2])

    def basis(self, shares: Array) -> Array:
        """The weight of each node at these shares of the polynomial's span."""
        if (count := len(self.vectors)) <= 1:
            return np.ones((*shares.shape, count))
        return np.asarray(chebyshev.chebvander(2 * shares - 1, count - 1) @ _fit(count))

    def at(self, basis: Array, turns: Array) -> Array:
        moves = self.axes @ turns.reshape(self.axes.shape[0], self.axes.shape[2], 1)
        return np.asarray(basis @ (self.vectors + moves[..., 0]))

    def slopes(self, basis: Array) -> Array:
        """The Jacobian of `at` in the turns."""
        slopes = basis[..., None, :, None] * self.axes.swapaxes(0, 1)
        return np.asarray(slopes.reshape(*slopes.shape[:-2], self.unknowns))

    def mean_turn(self) -> Array:
        """The Jacobian in the turns of the mean vector's move along the middle node's axes."""
        basis = self.basis(np.linspace(0, 1, 2 * len(self.vectors) + 1)[1::2]).mean(axis=0)
        return np.asarray(self.axes[len(self.axes) // 2].T @ self.slopes(basis))


@functools.lru_cache(MAX_DEGREE)
def _fit(count: int) -> Array:
    """From the values at the nodes to the coefficients of Chebyshev's polynomials."""
    return np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts2(count), count - 1))


def fit_polynomials(
    track: Track, steering: Steering, field: Field, *, rough: bool
) -> list[SteeringPolynomial]:
    """The track's steering over equal pieces, each of which starts at the last one's last node.

    The vectors have the primer's length, so they stay smooth where a short primer swings round.
    """
    if steering == "off":
        return _through(track.steering[0, :0], np.ones(0), 1)
    if track.kind == "impulse":
        return _through(track.steering[0, :1], np.ones(1), 1)
    if steering == "inertial":
        direction = mean_vector(field, track.arc, STEERING)[: track.steering.shape[-1]]
        return _through(direction[None], np.ones(1), 1)
    pieces = max(math.ceil(track.span / MAX_SPAN), 1)
    directions = _unit(track.steering.reshape(-1, track.steering.shape[-1]))
    turned = np.linalg.norm(np.diff(directions, axis=0), axis=1).sum()
    angle = max(track.span, turned) / pieces
    per_radian = ROUGH_DEGREE_PER_RADIAN if rough else DEGREE_PER_RADIAN
    degree = min(MIN_DEGREE + round(per_radian * angle), MAX_DEGREE) if angle > SHORT_ANGLE else 1
    shares = np.arange(pieces)[:, None] + (1 + chebyshev.chebpts2(degree + 1)[:-1]) / 2
    x, _, vectors = track.at(np.append(shares / pieces, 1))
    sizes = np.linalg.norm(Trajectory([track.arc]).at(x[:, -1])[:, PRIMER], axis=1)
    lengths = np.maximum(sizes / sizes.max(), MIN_LENGTH) if sizes.any() else np.ones(len(x))
    return _through(vectors, lengths, pieces)


def _unit(vectors: Array) -> Array:
    """Any direction will do for a burn that has none."""
    vectors = np.where(vectors.any(axis=1, keepdims=True), vectors, np.eye(vectors.shape[1])[1])
    return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))


def _through(directions: Array, lengths: Array, pieces: int) -> list[SteeringPolynomial]:
    vectors = _unit(directions) * lengths[:, None]
    axes = np.linalg.svd(vectors[..., None])[0][..., 1:] * lengths[:, None, None]
    degree = max(len(vectors) - 1, 0) // pieces
    parts = [slice(k * degree, (k + 1) * degree + 1) for k in range(pieces)]
    return [SteeringPolynomial(vectors[part], axes[part]) for part in parts]
