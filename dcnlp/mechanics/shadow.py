"""The shadow of a spherical body, from the apparent discs of the body and of the Sun.

Seen from the spacecraft, the body has the angular radius b, the Sun has s, and their centres are
an angle c apart. The penumbra is c < b + s, and the umbra c < b - s (the conical model of
Montenbruck and Gill, Satellite Orbits). Positions are from the body's centre, in any one unit.
"""

from __future__ import annotations

import casadi as ca

from dcnlp.mechanics.elements import Expr

# For each kind of shadow, the share of s by which its edge lies outside the body's limb.
SHADOWS = {"penumbra": 1, "umbra": -1, "cylinder": 0}
# An optimizer may try points below the surface. There the cosine of b is held at this.
MIN_COSINE = 1e-4


def _cosine(sine: Expr) -> Expr:
    return ca.sqrt(ca.fmax(1 - sine**2, MIN_COSINE**2))


def shadow_depth(r: Expr, sun: Expr, radius: Expr, sun_radius: Expr, shadow: str) -> Expr:
    """A smooth function that is positive in the shadow, zero on its edge, and negative outside.

    It is (cos c - cos(b + s)) / sin b for the penumbra, with -s for the umbra. Near the edge that
    is about the angle inside it, in radians. The cylinder has a point Sun at infinity.
    """
    distance = ca.norm_2(r)
    to_sun = sun if shadow == "cylinder" else sun - r
    sin_b, sin_s = radius / distance, SHADOWS[shadow] * sun_radius / ca.norm_2(to_sun)
    cos_c = -ca.dot(r, to_sun) / (distance * ca.norm_2(to_sun))
    cos_edge = _cosine(sin_b) * ca.sqrt(1 - sin_s**2) - sin_b * sin_s
    return (cos_c - cos_edge) / sin_b


def penumbra_edges(r: Expr, sun: Expr, radius: Expr, sun_radius: Expr) -> Expr:
    """The depths inside the penumbra's outer edge, and inside its inner one."""
    depths = (shadow_depth(r, sun, radius, sun_radius, each) for each in ("penumbra", "umbra"))
    return ca.vertcat(*depths)


def sunlit_fraction(r: Expr, sun: Expr, radius: Expr, sun_radius: Expr) -> Expr:
    """The share of the Sun's light that arrives: 0 in the umbra, and 1 outside the penumbra.

    Between them it follows 3 x^2 - 2 x^3, where x runs from 0 to 1 across the penumbra. Unlike
    the area of the visible disc, this has finite second derivatives.
    """
    outer, inner = ca.vertsplit(penumbra_edges(r, sun, radius, sun_radius))
    x = ca.fmin(ca.fmax(inner / (inner - outer), 0), 1)
    return x**2 * (3 - 2 * x)
