"""Brouwer's (1959) mean orbit under zonal harmonics, with mu = 1.

The short-periodic terms of J2 are the Poisson brackets of the state with his generating function.
That function is written here in the Cartesian state, so there is no singularity on a circle or on
the equator. Long-periodic terms are left in the mean elements, so there is none at the critical
inclination either. The terms in the square of J2 are those of a circular orbit.
"""

from __future__ import annotations

import functools
from typing import Any

import casadi as ca

from dcnlp.mechanics.elements import Expr, energy

# An optimizer may try open orbits, which have no mean elements. There 1 - e^2 is held at this.
MIN_ETA_SQUARED = 1e-4
# Each round of the inversion gains a factor of about J2.
INVERSION_ROUNDS = 6


def _generator(motion: Expr, pole: Expr) -> Expr:
    """The generating function over J2 R^2, for the true anomaly f and the argument of latitude u.

    W = -((3 cos^2 i - 1) (f - M + e sin f)
          + sin^2 i (3/2 sin 2u + 3/2 e sin(2u - f) + 1/2 e sin(2u + f))) / (4 h^3)
    """
    r, v = motion[:3], motion[3:]
    momentum, radius = ca.cross(r, v), ca.norm_2(r)
    h = ca.norm_2(momentum)
    e_cos, e_sin = h**2 / radius - 1, h * ca.dot(r, v) / radius
    eta = ca.sqrt(ca.fmax(1 - e_cos**2 - e_sin**2, MIN_ETA_SQUARED))
    centre = 2 * ca.atan2(e_sin, 1 + eta + e_cos) + eta * e_sin / (1 + e_cos)
    # These are sin i sin u and sin i cos u.
    sin, cos = ca.dot(r, pole) / radius, ca.dot(ca.cross(momentum, r), pole) / (h * radius)
    secular = (2 - 3 * (sin**2 + cos**2)) * (centre + e_sin)
    periodic = sin * cos * (3 + 4 * e_cos) - (cos**2 - sin**2) * e_sin
    return -(secular + periodic) / (4 * h**3)


@functools.cache
def _bracket() -> Any:
    motion, pole = ca.SX.sym("motion", 6), ca.SX.sym("pole", 3)
    gradient = ca.gradient(_generator(motion, pole), motion)
    return ca.Function("bracket", [motion, pole], [ca.vertcat(gradient[3:], -gradient[:3])])


def short_periodic(motion: Expr, pole: Expr, strength: Expr) -> Expr:
    """The osculating motion less the mean one, to first order in `strength`, which is J2 R^2."""
    return strength * _bracket()(motion, pole)


def _second_order(mean: Expr, pole: Expr, strength: Expr) -> Expr:
    """What the first-order terms leave of the ripple, to order J2^2 and for e = 0.

    In low orbit it is ten metres, and its rate rivals the thrust of an electric engine. The
    coefficients were identified from the harmonics of propagated orbits, as J2 tends to zero.
    """
    r, v = mean[:3], mean[3:]
    momentum, radius = ca.cross(r, v), ca.norm_2(r)
    h = ca.norm_2(momentum)
    radial, normal = r / radius, momentum / h
    transverse = ca.cross(normal, radial)
    # These are sin i sin u, sin i cos u and cos i.
    s, c, cos_inc = (ca.dot(axis, pole) for axis in (radial, transverse, normal))
    e_cos = 36 - 331 * s**2 + 202 * c**2 + 335 * s**4 + 58 * s**2 * c**2 - 308 * c**4
    e_sin = s * c * (190 - 216 * s**2 - 244 * c**2)
    turn_about_radial = cos_inc * c * (-48 - 9 * s**2 + 57 * c**2)
    turn_about_transverse = cos_inc * s * (-48 + 45 * s**2 + 27 * c**2)
    position = -radius * (e_cos * radial + turn_about_transverse * normal)
    velocity = h / radius * (e_sin * radial + e_cos * transverse + turn_about_radial * normal)
    return strength**2 / (32 * h**8) * ca.vertcat(position, velocity)


def osculating_to_mean(motion: Expr, pole: Expr, strength: Expr) -> Expr:
    """The position and the velocity on the conic of the mean elements.

    The speed is then set so that the mean energy, with the mean potential, equals the true energy.
    That makes the mean a the same all round the orbit. Otherwise it varies by 200 m on a GTO.
    """
    mean = motion - short_periodic(motion, pole, strength)
    mean -= _second_order(mean, pole, strength)
    r, v, radius = mean[:3], mean[3:], ca.norm_2(motion[:3])
    potential = strength * (3 * (ca.dot(motion[:3], pole) / radius) ** 2 - 1) / (2 * radius**3)
    h2, mean_motion = ca.sumsqr(ca.cross(r, v)), ca.fmax(-2 * energy(r, v), 1e-6) ** 1.5
    cos2_inc = ca.dot(ca.cross(r, v), pole) ** 2 / h2
    mean_potential = strength * (1 - 3 * cos2_inc) * mean_motion / (4 * h2**1.5)
    missing = energy(motion[:3], motion[3:]) + potential - mean_potential - energy(r, v)
    return ca.vertcat(r, v * (1 + missing / ca.sumsqr(v)))


def mean_to_osculating(mean: Any, pole: Any, strength: float) -> Any:
    """The inverse of `osculating_to_mean`, for numbers."""
    motion = mean = ca.DM(mean)
    for _ in range(INVERSION_ROUNDS):
        motion = motion + mean - osculating_to_mean(motion, pole, strength)
    return motion.full().ravel()


def secular_rates(
    a: Expr, e_squared: Expr, cos_inc: Expr, radius: Expr, j2: Expr, j4: Expr
) -> tuple[Expr, Expr]:
    """The rates of the node and of the argument of periapsis, from J2, its square and J4."""
    eta2, c2 = ca.fmax(1 - e_squared, MIN_ETA_SQUARED), cos_inc**2
    eta, n, ratio = ca.sqrt(eta2), a**-1.5, radius / (a * eta2)
    g2, g4 = j2 / 2 * ratio**2, -3 / 8 * j4 * ratio**4
    node = (
        -3 * g2
        + 3 / 8 * g2**2 * (-5 + 12 * eta + 9 * eta2 - (35 + 36 * eta + 5 * eta2) * c2)
        + 5 / 4 * g4 * (5 - 3 * eta2) * (3 - 7 * c2)
    )
    second_order = (
        (-35 + 24 * eta + 25 * eta2)
        + (90 - 192 * eta - 126 * eta2) * c2
        + (385 + 360 * eta + 45 * eta2) * c2**2
    )
    of_j4 = 21 - 9 * eta2 + (126 * eta2 - 270) * c2 + (385 - 189 * eta2) * c2**2
    periapsis = 3 / 2 * g2 * (5 * c2 - 1) + 3 / 32 * g2**2 * second_order + 5 / 16 * g4 * of_j4
    return n * cos_inc * node, n * periapsis


def mean_motion_ratio(a: Expr, e_squared: Expr, cos_inc: Expr, radius: Expr, j2: Expr) -> Expr:
    """The rate of the mean anomaly over a^(-3/2): 1 + 3/4 J2 (R/p)^2 eta (3 cos^2 i - 1)."""
    eta2 = ca.fmax(1 - e_squared, MIN_ETA_SQUARED)
    return 1 + 3 / 4 * j2 * (radius / (a * eta2)) ** 2 * ca.sqrt(eta2) * (3 * cos_inc**2 - 1)
