"""The lowest points of a flight."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from dcnlp.mechanics import kepler
from dcnlp.mechanics.layout import MOTION, POSITION, TIME, VELOCITY
from dcnlp.model.flight import Arc, interpolate
from dcnlp.numerics.kernels import Array, function, kernel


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


def lowest(arcs: Sequence[Arc]) -> tuple[Array, Array]:
    """The time and the radius of each arc's lowest point."""
    firsts, lasts = np.array([arc.first for arc in arcs]), np.array([arc.last for arc in arcs])
    ends = np.stack([firsts, lasts], axis=1)
    sizes = np.linalg.norm(ends[..., POSITION], axis=2)
    times, radii = ends[np.arange(len(arcs)), sizes.argmin(axis=1), TIME], sizes.min(axis=1)
    wait, periapsis = to_periapsis(firsts)
    passed = wait < lasts[:, TIME] - firsts[:, TIME]
    times, radii = (
        np.where(passed, firsts[:, TIME] + wait, times),
        np.where(passed, periapsis, radii),
    )
    for k, arc in enumerate(arcs):
        if arc.meshed:
            heights = np.linalg.norm(arc.points[..., POSITION], axis=2, keepdims=True)
            times[k], depth = peak(arc.points[..., TIME], -heights[..., 0])
            radii[k] = -depth
    return times, radii


def peak(times: Array, values: Array) -> tuple[float, float]:
    """The time and the value of the true maximum of polynomials, each given at its `times`."""
    when, heights = peaks(times, values, np.argsort(values.max(axis=1))[-3:])
    return float(when[heights.argmax()]), float(heights.max())


def peaks(times: Array, values: Array, which: Any = slice(None)) -> tuple[Array, Array]:
    """The maximum of each chosen segment's polynomial: a parabola about its best point, twice."""
    times, values = times[which], values[which]
    rows = np.arange(len(times))
    best = values.argmax(axis=1)
    when, height = times[rows, best], values[rows, best]
    width = (times[:, -1] - times[:, 0]) / 8
    nodes, table = times.repeat(3, axis=0), values.repeat(3, axis=0)[..., None]
    for _ in range(3):
        trial = when[:, None] + width[:, None] * [-1, 0, 1]
        left, middle, right = interpolate(nodes, table, trial.ravel()).reshape(-1, 3).T
        height, bend = np.maximum(height, middle), 2 * middle - left - right
        move = width * (right - left) / (2 * np.where(bend > 0, bend, np.inf))
        when, width = np.clip(when + move, times[:, 0], times[:, -1]), width / 8
    return when, height
