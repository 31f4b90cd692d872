"""Wiesel and Alfano's (1985) optimal transfer between circles, over very many revolutions.

The units are the initial radius and circular speed, and the independent variable is the delta-v
spent, tau. Their control is u = sin^2(beta), the parameter of the elliptic integrals K and E.
Their eq. 17 inverts in closed form, and continues through u = 1, where the radius peaks:

    cot(beta) = cot(beta0) - tau / lambda_i
    1 / sqrt(a) = (2 lambda_i / pi) E / sin(beta)
    di / dbeta = (E - K cos^2(beta)) / (E sin^2(beta))

Costates are minus the gradient of the delta-v still to pay, the opposite of the paper's sign.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dcnlp.numerics.kernels import Array

# A plane change below this many radians alters the delta-v by less than itself.
COPLANAR = 1e-12
# Below this cot(beta), a series gives the speed's excess over its least more exactly than E does.
NEAR_PEAK = 1e-4
# The mean converges quadratically: this many steps reach rounding from cos(beta) = 1e-17.
MEAN_STEPS = 9

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2


def elliptic(cos: Array, sin: Array) -> tuple[Array, Array, Array]:
    """K, E and (E - K cos^2) / sin^2, of parameter sin^2, by the arithmetic-geometric mean."""
    a, b = np.ones_like(cos), np.maximum(np.abs(cos), 1e-17)
    # Gauss's half-differences are kept divided by sin, so nothing cancels when it is small.
    gap, total = np.ones_like(cos), np.zeros_like(cos)
    for n in range(MEAN_STEPS):
        a, b = (a + b) / 2, np.sqrt(a * b)
        gap = gap**2 * sin / (4 * a)
        total = total + 2**n * gap**2
    k = math.pi / (2 * a)
    return k, k * (1 - sin**2 * (0.5 + total)), k * (0.5 - total)


def _excess(cot: Array) -> tuple[Array, Array]:
    """E / sin(beta) - 1, which is the speed's excess over its least, and its slope in `cot`."""
    size = np.maximum(np.abs(cot), 1e-100)
    cosec = np.hypot(1, size)
    k, e, _ = elliptic(size / cosec, 1 / cosec)
    series = size**2 / 2 * (np.log(4 / size) + 0.5)
    return np.where(size < NEAR_PEAK, series, e * cosec - 1), k * size / cosec


def _cot_of_excess(excess: Array) -> Array:
    """The positive cot(beta) with this excess. It is convex, so Newton's method falls to it."""
    cot = np.where(excess < 1, np.sqrt(excess), 2 / math.pi * (1 + excess))
    for _ in range(8):
        value, slope = _excess(cot)
        cot = np.abs(cot - (value - excess) / slope)
    return cot


def _turn_to(beta: Array) -> Array:
    """The plane change from beta = 0 to at most pi/2. Nodes crowd to the end, where K is rough."""
    nodes = beta[..., None] * (1 - _NODES**3)
    _, e, b = elliptic(np.cos(nodes), np.sin(nodes))
    turned: Array = beta * ((b / e) @ (3 * _NODES**2 * _WEIGHTS))
    return turned


GREATEST_TURN = 2 * float(_turn_to(np.array(math.pi / 2)))
"""The plane change, 122.06 degrees, at which the peak radius becomes infinite."""


def _turn(along: ArrayLike, across: ArrayLike) -> Array:
    """The plane change from beta = 0 to the beta whose cotangent is `along` over `across`."""
    turned = _turn_to(np.asarray(np.arctan2(across, np.abs(along))))
    return np.where(np.less(along, 0), GREATEST_TURN - turned, turned)


@dataclass(frozen=True)
class Extremal:
    """An averaged extremal from the unit circle, which ends once it has spent `delta_v`.

    `lead` is lambda_i cot(beta0): the delta-v at which the radius peaks, and twice the initial
    costate of the radius. It stays finite where there is no plane change and lambda_i is zero.
    """

    lambda_i: float
    lead: float
    delta_v: float

    @classmethod
    def rising(cls, lambda_i: float) -> Extremal:
        """The one with this costate, up to pi/2, as far as its return to the unit radius."""
        lead = lambda_i * float(_cot_of_excess(np.array(math.pi / (2 * lambda_i) - 1)))
        return cls(lambda_i, lead, 2 * lead)

    @classmethod
    def to(cls, radius: float, turn: float) -> Extremal:
        """The one that reaches `radius` with a plane change `turn`, below `GREATEST_TURN`."""
        speed = radius**-0.5
        if turn < COPLANAR:
            return cls(0.0, 1.0 if radius >= 1 else -1.0, abs(1 - speed))
        if radius < 1:
            back = cls.to(1 / radius, turn)
            lead = back.delta_v - back.lead
            return cls(speed * back.lambda_i, speed * lead, speed * back.delta_v)
        # The turn falls as the final cot(beta) rises, over many decades of either sign.
        low, high, gain = -70.0, 70.0, math.expm1(math.log(radius) / 2)
        for _ in range(10):
            grid = np.linspace(low, high, 49)
            last = COPLANAR * np.sinh(grid)
            final = _excess(last)[0]
            excess = final + gain * (1 + final)
            first = _cot_of_excess(excess)
            k = int(np.argmin(_turn(last, 1) - _turn(first, 1) > turn))
            low, high = grid[max(k - 1, 0)], grid[k]
        lambda_i = math.pi / 2 / (1 + float(excess[k]))
        return cls(lambda_i, lambda_i * float(first[k]), lambda_i * float(first[k] - last[k]))

    def radius(self, tau: ArrayLike) -> Array:
        along = self.lead - np.asarray(tau)
        size = np.hypot(along, self.lambda_i)
        _, e, _ = elliptic(along / size, self.lambda_i / size)
        radius: Array = (math.pi / (2 * e * size)) ** 2
        return radius

    def turn(self, tau: ArrayLike) -> Array:
        """The angle through which the plane has turned."""
        return _turn(self.lead - np.asarray(tau), self.lambda_i) - _turn(self.lead, self.lambda_i)

    def lambda_a(self, tau: ArrayLike) -> Array:
        costate: Array = (self.lead - np.asarray(tau)) / (2 * self.radius(tau))
        return costate

    def pitch(self, tau: ArrayLike, angle: ArrayLike) -> Array:
        """The thrust's angle from the velocity towards the normal, at `angle` past the node (4)."""
        pitch: Array = np.arctan2(self.lambda_i * np.cos(angle), self.lead - np.asarray(tau))
        return pitch

    @property
    def peak(self) -> float:
        """The greatest radius on the way."""
        return float(self.radius(min(max(self.lead, 0), self.delta_v)))
