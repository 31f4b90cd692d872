"""Flights that join the two ends with no regard for the engine: where the stages start."""

from __future__ import annotations

import math
from typing import Any

import casadi as ca
import numpy as np

from dcnlp.mechanics.forces import Central
from dcnlp.mechanics.forms import Equinoctial
from dcnlp.mechanics.layout import DELTA_V, POINT_SIZE, STATE, TIME
from dcnlp.model.dynamics import Dynamics, Field
from dcnlp.model.flight import WEIGHTS, Arc
from dcnlp.model.scaling import Scaled
from dcnlp.model.tracks import running_integral, sample_grid, vector
from dcnlp.numerics.kernels import Array, function, kernel

_FORM = Equinoctial(planar=False)
# A sketch keeps p/r above this, and so stays within the asymptotes of any hyperbola.
LEAST_SHAPE = 0.03


@kernel
def _cartesian() -> Any:
    x = ca.SX.sym("x", 6)
    whole = ca.vertcat(x, 0, 0)
    return function([x], [_FORM.to_cartesian(whole), _FORM.clock(whole, Central())])


def elements_of(scaled: Scaled, motion: Array) -> Array:
    """The equinoctial elements of a working position and velocity."""
    return vector(Dynamics(_FORM, Field()), motion, scaled.numbers)


def distance(first: Array, last: Array) -> float:
    """About the delta-v between two sets of elements, in Edelbaum's manner."""
    energies = [(1 - x[1] ** 2 - x[2] ** 2) / x[0] for x in (first, last)]
    speeds = [math.copysign(abs(energy) ** 0.5, energy) for energy in energies]
    typical = (first[0] * last[0]) ** -0.25
    shape, tilt = math.dist(first[1:3], last[1:3]), 2 * math.dist(first[3:5], last[3:5])
    return math.hypot(speeds[0] - speeds[1], 0.6 * typical * shape, 1.2 * typical * tilt)


def line(first: Array, last: Array) -> Arc:
    """The straight line between two sets of elements, timed as a coast along it would be."""
    span = last[5] - first[5]
    segments = max(math.ceil(span / 0.5), 6)
    shares = sample_grid(np.linspace(0, 1, segments + 1)).reshape(-1, 1)
    x = first + shares * (last - first)
    x[:, 0] = first[0] * (last[0] / first[0]) ** shares[:, 0]
    dip = -x[:, 1] * np.cos(x[:, 5]) - x[:, 2] * np.sin(x[:, 5])
    x[:, 1:3] *= ((1 - LEAST_SHAPE) / np.maximum(dip, 1 - LEAST_SHAPE))[:, None]
    states, clock = _cartesian()(x)
    points = np.zeros((segments, len(WEIGHTS), POINT_SIZE))
    points[..., STATE] = states.reshape(*points.shape[:2], -1)
    points[..., TIME] = running_integral(clock.reshape(segments, -1) * span / segments)
    points[..., DELTA_V] = 0
    return Arc("burn", points)
