"""Motion relative to an object, in its rotating radial, transverse and normal (RTN) axes.

With C the matrix whose columns are those axes, and w = (r x v) / r^2 their angular velocity,

    r' = r + C p,    v' = v + C q + w x C p

for a relative position p and velocity q. A motion is a position and a velocity: six numbers.
"""

from __future__ import annotations

import casadi as ca

from dcnlp.mechanics.elements import Expr, local_axes


def _axes(origin: Expr) -> tuple[Expr, Expr]:
    r, v = origin[:3], origin[3:6]
    return local_axes(r, v), ca.cross(r, v) / ca.sumsqr(r)


def absolute_motion(origin: Expr, relative: Expr) -> Expr:
    """The inertial motion of what has the `relative` motion in the axes of `origin`."""
    axes, spin = _axes(origin)
    apart = axes @ relative[:3]
    return origin + ca.vertcat(apart, axes @ relative[3:6] + ca.cross(spin, apart))


def relative_motion(origin: Expr, motion: Expr) -> Expr:
    """The inverse of `absolute_motion`."""
    axes, spin = _axes(origin)
    apart, faster = motion[:3] - origin[:3], motion[3:6] - origin[3:6]
    return ca.vertcat(axes.T @ apart, axes.T @ (faster - ca.cross(spin, apart)))


def cylindrical_difference(origin: Expr, motion: Expr) -> Expr:
    """A motion less the origin's, in cylindrical coordinates about the origin's orbit normal.

    Position and velocity are each radial, transverse and normal. On a circle, an error of phase is
    then the second row alone, however large it is and wherever the origin is.
    """
    axes, radius = local_axes(origin[:3], origin[3:6]), ca.norm_2(origin[:3])
    (x, y, z), (u, v, w) = ca.vertsplit(axes.T @ motion[:3]), ca.vertsplit(axes.T @ motion[3:6])
    rho = ca.sqrt(x**2 + y**2)
    velocity = ca.vertcat((x * u + y * v) / rho, (x * v - y * u) / rho, w)
    return ca.vertcat(rho - radius, radius * ca.atan2(y, x), z, velocity - axes.T @ origin[3:6])
