"""Propagation with the engine off: in closed form about one body, and else by integration."""

from __future__ import annotations

import math
from typing import Any

import casadi as ca
import numpy as np

from dcnlp.mechanics import kepler
from dcnlp.mechanics.layout import (
    DELTA_V,
    MOTION,
    MOTION_COSTATE,
    POINT_SIZE,
    POSITION,
    PRIMER,
    STATE_SIZE,
    TIME,
    TIME_COSTATE,
    VELOCITY,
)
from dcnlp.model.dynamics import Field
from dcnlp.numerics import integration
from dcnlp.numerics.kernels import Array, function, kernel


@kernel
def _kepler_step() -> Any:
    point, time, sqrt_mu = ca.SX.sym("point", POINT_SIZE), ca.SX.sym("time"), ca.SX.sym("sqrt_mu")
    state, chi = ca.SX.sym("state", 6), ca.SX.sym("chi")
    # With time multiplied by sqrt(mu), mu is 1.
    stretch = ca.vertcat(1, 1, 1, sqrt_mu, sqrt_mu, sqrt_mu)
    start = point[MOTION] / stretch
    reached = ca.vertcat(
        kepler.advance(state, chi)[0] * stretch,
        point[DELTA_V],
        point[TIME] + time,
        kepler.propagate_costate(state, point[MOTION_COSTATE] * stretch, chi) / stretch,
        point[PRIMER.stop : TIME_COSTATE + 1],
        ca.SX.zeros(3),
    )
    values = ca.vertcat(start, kepler.anomaly_of_time(start, time * sqrt_mu))
    reached = ca.substitute(reached, ca.vertcat(state, chi), values)
    return function([point, time, sqrt_mu], [reached])


def propagate_kepler(points: Array, durations: Any, mu: float = 1.0) -> Array:
    """Points, with their costates, after Keplerian coasts of `durations` of either sign."""
    return _kepler_step()(points, durations, math.sqrt(mu))[0]


@kernel
def _perturbed_step(field: Field) -> Any:
    state, step = ca.SX.sym("state", STATE_SIZE), ca.SX.sym("step")
    parameters = ca.SX.sym("parameters", field.parameter_count)
    bound = field.bind(parameters)

    def rates(x: Any) -> Any:
        return ca.vertcat(x[VELOCITY], bound.acceleration(x), 0, 1)

    reached, error = integration.extrapolated_step(rates, state, step, 5)
    return function([state, step, parameters], [reached, ca.norm_inf(error)])


def propagate(motion: Array, time: float, field: Field, parameters: Array) -> Array:
    """The working position and velocity after coasting from t = 0 to `time` in any field."""
    return np.array(propagate_through(motion, np.array([time]), field, parameters)[0])


def propagate_through(
    motion: Array, times: Array, field: Field, parameters: Array, start: float = 0.0
) -> Array:
    """As `propagate` from `start`, with a row for each of `times`, visited in the order given."""
    point = np.zeros(POINT_SIZE)
    point[MOTION], point[TIME] = motion, start
    if field.keplerian:
        return propagate_kepler(point, times - start)[:, MOTION]
    # Each interval is about a radian long, and gets steps of its own size.
    durations = np.diff(times, prepend=start)
    pieces = np.ceil(abs(durations) / math.hypot(*point[POSITION]) ** 1.5).astype(int) + 1
    lengths = np.repeat(durations / pieces, pieces)

    def integrate(owner: Array, start: Array, share: Array) -> list[Array]:
        return _perturbed_step(field).chain(point[:STATE_SIZE], share * lengths[owner], parameters)

    states = integration.adapt(integrate, np.full(len(lengths), 4), 1e-13, 9)[0]
    return states[np.cumsum(pieces) - 1, MOTION]
