"""A primal-dual interior-point method for the cone program of `sum_of_norms`.

    minimise  sum l_k + y'Q y / 2  such that  sum B_k u_k + Q y = d,  |u_k| <= l_k <= limit_k.

The primal point x_k = (l_k, u_k) and the dual slack s_k = (1 + t_k, -B_k' y) lie in second-order
cones. The price t_k of a limit is complementary to the room limit_k - l_k. Steps are Mehrotra's
predictor and corrector, in the scaling of Nesterov and Todd (Alizadeh and Goldfarb 2003). Each
takes time in proportion to the number of vectors.

The last axis of every array runs over the vectors, which keeps NumPy's inner loops long.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dcnlp.numerics import budget
from dcnlp.numerics.kernels import Array

# The first duality gap, for a cost of order one.
FIRST_GAP = 3.0
# A step goes at most this share of the way to the boundary of a cone.
BOUNDARY_SHARE = 0.95
# Most programs take about twenty steps.
MAX_STEPS = 80
# A point is central if a step to the central path goes under this share of the way to a boundary.
CENTRED = 0.05
# A point that is not centred will do if it meets the rows to this.
MAX_RESIDUAL = 1e-7


class ConeProgram(NamedTuple):
    """The `effects` B, with the axes (row, component, vector), the `limits`, Q and d."""

    effects: Array
    limits: Array
    quadratic: Array
    gap: Array

    def primers(self, y: Array) -> Array:
        return np.asarray(y @ self.effects.reshape(len(y), -1)).reshape(3, -1)

    def reached(self, vectors: Array) -> Array:
        return np.asarray(self.effects.reshape(len(self.gap), -1) @ vectors.ravel())


class _Point(NamedTuple):
    """The unknowns, or a step in them."""

    x: Array
    s: Array
    room: Array
    price: Array
    y: Array

    def moved(self, step: _Point, share: float) -> _Point:
        return _Point(*(own + share * change for own, change in zip(self, step)))

    @property
    def barrier_weight(self) -> float:
        """The mean product of the complementary pairs. On the central path all are equal."""
        return float(np.vdot(self.x, self.s) + self.room @ self.price) / (2 * len(self.room))


def central_point(program: ConeProgram, weight: float) -> tuple[Array, Array] | None:
    """y and the vectors u on the central path at this barrier weight, or None if infeasible."""
    point, found = _first_point(program), None
    for _ in range(MAX_STEPS):
        budget.check()
        system = _NewtonSystem(program, point)
        if not system.is_finite:
            break
        if abs(system.residual).max() < MAX_RESIDUAL:
            found = point
        elif _shows_infeasibility(program, point):
            return None
        centring = point.barrier_weight < 2 * weight
        step, reach = system.centring(weight) if centring else system.predictor_corrector(weight)
        point = point.moved(step, BOUNDARY_SHARE / max(reach, BOUNDARY_SHARE))
        if centring and reach < CENTRED:
            found = point
            break
    return None if found is None else (found.y, found.x[1:].T)


def _first_point(program: ConeProgram) -> _Point:
    """The central point with no rows."""
    limits, weight = program.limits, FIRST_GAP / len(program.limits)
    ratios = limits / (2 * weight)
    x, s = np.zeros((2, 4, len(limits)))
    x[0] = limits / (1 + ratios + np.hypot(1, ratios))
    price = weight / (limits - x[0])
    s[0] = 1 + price
    return _Point(x, s, limits - x[0], price, np.zeros(len(program.gap)))


def _shows_infeasibility(program: ConeProgram, point: _Point) -> bool:
    """By weak duality, the vectors would have to be longer than their limits allow."""
    needed = point.y @ (program.gap - program.quadratic @ point.y)
    return bool(needed > 1.01 * program.limits @ np.sqrt(_dot(point.s[1:], point.s[1:])) + 1)


class _NewtonSystem:
    """The equations of a step, with each cone scaled so that x and s are one point v.

    The scaling is eta times the Lorentz boost that takes (1, 0, 0, 0) to w.
    """

    def __init__(self, program: ConeProgram, point: _Point) -> None:
        self._program, self._point = program, point
        x, s, room, price, y = point
        self.residual = program.gap - program.quadratic @ y - program.reached(x[1:])
        x_size, s_size = np.sqrt(_determinant(x)), np.sqrt(_determinant(s))
        self._v_determinant, squares = x_size * s_size, x_size / s_size
        self._w = w = x / x_size + _reflected(s) / s_size
        w /= np.sqrt(2 + 2 * _dot(x, s) / self._v_determinant)
        self._eta = np.sqrt(squares)
        self._v = self._scaled(s)
        # Eliminating the length and the price leaves du = (eta^2 + radial w w') B'dy, and more.
        self._pivots = squares * (2 * w[0] ** 2 - 1) + room / price
        self._coupling = 2 * squares * w[0] * w[1:]
        radial = 2 * squares * (room / price - squares) / self._pivots
        along = np.einsum("ick,ck->ik", program.effects, w[1:])
        weighted = (program.effects * squares).reshape(len(y), -1)
        self._matrix = program.quadratic + (along * radial) @ along.T
        self._matrix += weighted @ program.effects.reshape(len(y), -1).T
        self.is_finite = bool(np.isfinite(self._matrix).all())

    def centring(self, weight: float) -> tuple[_Point, float]:
        """The step to the central path, and the share of the way to a boundary that it goes."""
        return self._step(*self._towards(weight))[:2]

    def predictor_corrector(self, least_weight: float) -> tuple[_Point, float]:
        """The same for a weight that a trial step chooses, with that step's second-order terms."""
        point = self._point
        trial, reach, x_change, s_change = self._step(-self._v, -point.room)
        weight = point.barrier_weight * (1 - 1 / max(reach, 1)) ** 2
        in_cones, in_rooms = self._towards(max(weight, least_weight))
        # A trial that is cut short has less to correct.
        share = 1 / max(reach, 1)
        in_cones -= share * self._divided(_product(x_change, s_change))
        in_rooms -= share * trial.room * trial.price / point.price
        return self._step(in_cones, in_rooms)[:2]

    def _towards(self, weight: float) -> tuple[Array, Array]:
        in_cones = weight / self._v_determinant * _reflected(self._v) - self._v
        return in_cones, weight / self._point.price - self._point.room

    def _step(self, in_cones: Array, in_rooms: Array) -> tuple[_Point, float, Array, Array]:
        """The step in which the scaled changes of each complementary pair have these sums.

        With it come its share of the way to a boundary, and the scaled changes of x and s.
        """
        program, point, free = self._program, self._point, self._scaled(in_cones)
        price = (in_rooms + free[0]) / self._pivots
        right = self.residual - program.reached(free[1:] - self._coupling * price)
        y = solve_symmetric(self._matrix, right)
        primers = program.primers(y)
        price += _dot(self._coupling, primers) / self._pivots
        s = np.concatenate([price[None], -primers])
        s_change = self._scaled(s)
        x_change = in_cones - s_change
        room = in_rooms - point.room / point.price * price
        reach = max(
            self._reach(x_change),
            self._reach(s_change),
            -(room / point.room).min(),
            -(price / point.price).min(),
        )
        return _Point(self._scaled(x_change), s, room, price, y), reach, x_change, s_change

    def _scaled(self, z: Array) -> Array:
        w, found = self._w, np.empty_like(z)
        found[0] = _dot(w, z)
        found[1:] = z[1:] + (z[0] + found[0]) / (1 + w[0]) * w[1:]
        found *= self._eta
        return found

    def _divided(self, z: Array) -> Array:
        """The vector whose `_product` with v is z."""
        v, found = self._v, np.empty_like(z)
        found[0] = _lorentz(v, z) / self._v_determinant
        found[1:] = (z[1:] - found[0] * v[1:]) / v[0]
        return found

    def _reach(self, change: Array) -> float:
        """One over the least multiple of a change that takes v to the boundary of a cone."""
        mean = _lorentz(self._v, change) / self._v_determinant
        spread = mean**2 - _lorentz(change, change) / self._v_determinant
        return float((np.sqrt(abs(spread)) - mean).max())


def _dot(a: Array, b: Array) -> Array:
    return np.asarray(np.einsum("ck,ck->k", a, b))


def _lorentz(a: Array, b: Array) -> Array:
    return np.asarray(a[0] * b[0] - _dot(a[1:], b[1:]))


def _determinant(z: Array) -> Array:
    norms = np.sqrt(_dot(z[1:], z[1:]))
    return np.asarray((z[0] - norms) * (z[0] + norms))


def _reflected(z: Array) -> Array:
    return np.concatenate([z[:1], -z[1:]])


def _product(a: Array, b: Array) -> Array:
    """Jordan's product, which is zero for complementary points of the cone."""
    return np.concatenate([_dot(a, b)[None], a[0] * b[1:] + b[0] * a[1:]])


def solve_symmetric(matrix: Array, right: Array) -> Array:
    """The solution of a positive semidefinite system whose rows differ greatly in size."""
    scale = 1 / np.sqrt(abs(np.diag(matrix)) + 1e-300)
    scaled = matrix * scale * scale[:, None] + 1e-14 * np.eye(len(scale))
    return np.asarray(scale * np.linalg.solve(scaled, scale * right))
