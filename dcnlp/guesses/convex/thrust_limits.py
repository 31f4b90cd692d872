"""The delta-v that the engine can give at each angle of a flight's grid."""

from __future__ import annotations

import math

import numpy as np

from dcnlp.guesses.convex.flight import (
    Flight,
    to_cartesian,
)
from dcnlp.numerics.kernels import Array

# A burn of fewer radians loses under 1e-5 against an impulse, so splitting it gains nothing.
IMPULSIVE_ANGLE = 5e-3


def engine_limits(flight: Flight) -> Array:
    """The delta-v that a finite engine gives in the time that belongs to each angle."""
    states = to_cartesian(flight.scaled, flight.states[:-1])
    return np.asarray(flight.scaled.propulsion(states)[0] * flight.durations)


def impulse_limits(flight: Flight, delta_v: float) -> Array:
    """The most delta-v that the engine gives at each angle, in a plan of about `delta_v`."""
    scaled, limits = flight.scaled, np.full(len(flight.angles), math.inf)
    if not scaled.impulsive:
        finite = engine_limits(flight)
        # With open time, ever more burns would save ever less, so they are not split.
        brief = delta_v * flight.angles[-1] < IMPULSIVE_ANGLE * finite.sum()
        limits = limits if brief or scaled.deadline == math.inf else finite
    if limits.max() == math.inf:
        return np.where(_depth_in_regions(flight) <= 0, limits, 0.0)
    return np.asarray(limits * firing_shares(flight))


def _depth_in_regions(flight: Flight) -> Array:
    """At each angle, the greatest residual of the regions where the engine must be off."""
    depth = np.full(len(flight.angles), -1.0)
    for region in flight.scaled.engine_off:
        values = region.at(to_cartesian(flight.scaled, flight.states[:-1]))[0].max(axis=1)
        depth = np.maximum(depth, np.minimum(values, 1.0))
    return depth


def firing_shares(flight: Flight) -> Array:
    """Of the time that belongs to each angle, the share in which the engine may be on."""
    depth, steps = _depth_in_regions(flight), np.diff(flight.times)
    middles = (depth[1:] + depth[:-1]) / 2

    def allowed(one: Array, other: Array) -> Array:
        low, high = np.minimum(one, other), np.maximum(one, other)
        return np.asarray(steps / 2 * np.clip(-low / (high - low + 1e-300), 0, 1))

    times = np.append(allowed(depth[:-1], middles), 0) + np.append(0, allowed(middles, depth[1:]))
    return np.asarray(times / (flight.durations + 1e-300))
