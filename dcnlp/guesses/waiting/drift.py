"""A coast on a mean orbit, whose node and periapsis turn at their secular rates."""

from __future__ import annotations

import math

import casadi as ca
import numpy as np

from dcnlp.mechanics import kepler, mean_elements
from dcnlp.mechanics.elements import Expr, energy, rotate
from dcnlp.mechanics.layout import DELTA_V, MOTION, POSITION, TIME, VELOCITY
from dcnlp.model import parameters as index
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.numerics.kernels import Array

# An optimizer may try open orbits. There 1 / a is held at this.
MIN_INVERSE_AXIS = 1e-3


def _inverse_axis(state: Expr) -> Expr:
    return ca.fmax(-2 * energy(state[POSITION], state[VELOCITY]), MIN_INVERSE_AXIS)


def _rates(state: Expr, parameters: Expr) -> tuple[Expr, Expr, Expr]:
    h, a = ca.cross(state[POSITION], state[VELOCITY]), 1 / _inverse_axis(state)
    elements = a, 1 - ca.sumsqr(h) / a, ca.dot(h, index.pole(parameters)) / ca.norm_2(h)
    radius, (j2, _, j4) = parameters[index.RADIUS], ca.vertsplit(parameters[index.HARMONICS])
    node, periapsis = mean_elements.secular_rates(*elements, radius, j2, j4)
    return node, periapsis, mean_elements.mean_motion_ratio(*elements, radius, j2)


def anomalistic_period(state: Expr, parameters: Expr) -> Expr:
    """The time from one periapsis to the next."""
    return math.tau * _inverse_axis(state) ** -1.5 / _rates(state, parameters)[2]


def reached(first: Expr, anomaly: Expr, wait: Expr, parameters: Expr) -> Expr:
    """The state after some eccentric `anomaly`, and a `wait` in which only the orbit turns."""
    node_rate, periapsis_rate, ratio = _rates(first, parameters)
    motion, time = kepler.advance(first[MOTION], anomaly / ca.sqrt(_inverse_axis(first)))
    h, time = ca.cross(first[POSITION], first[VELOCITY]), time / ratio + wait
    motion = rotate(motion, h / ca.norm_2(h), periapsis_rate * time)
    motion = rotate(motion, index.pole(parameters), node_rate * time)
    return ca.vertcat(motion, first[DELTA_V], first[TIME] + time)


def motion_after(
    scaled: NondimensionalProblem, state: Array, anomaly: float = 0.0, wait: float = 0.0
) -> Array:
    """The motion that is `reached`, for numbers of either sign."""
    last = reached(ca.DM(state), anomaly, wait, ca.DM(scaled.common_parameters))
    return np.array(last[MOTION]).ravel()


def anomaly_of_angle(state: Array, angle: float) -> float:
    """The eccentric anomaly in which a state sweeps this angle, of up to a revolution."""
    x = ca.DM(state)
    h = ca.cross(x[POSITION], x[VELOCITY])
    chi = kepler.anomaly_of_angle(*kepler.invariants(x), ca.sumsqr(h), angle)
    return float(chi * ca.sqrt(_inverse_axis(x)))


def rates(scaled: NondimensionalProblem, state: Array) -> Array:
    """The rates of the node and of the periapsis, and that of the mean anomaly over a^(-3/2)."""
    return np.array(ca.vertcat(*_rates(ca.DM(state), ca.DM(scaled.common_parameters)))).ravel()
