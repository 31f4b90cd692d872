"""A transfer between mean orbits, flown under the full forces."""

from __future__ import annotations

import math

import numpy as np

from dcnlp.guesses.convex.flight import ELEMENTS, Flight, grid_step, to_cartesian
from dcnlp.guesses.waiting.drift import rates
from dcnlp.guesses.waiting.transfer import Transfer
from dcnlp.impulsive.plan import coast, point
from dcnlp.mechanics import mean_elements
from dcnlp.mechanics.layout import DELTA_V_COSTATE, MOTION, POINT_SIZE, STATE, TIME
from dcnlp.model.dynamics import Dynamics
from dcnlp.model.errors import SolveError
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.numerics.kernels import Array
from dcnlp.trajectory import structure
from dcnlp.trajectory.arcs import SAMPLES, Arc
from dcnlp.trajectory.tracks import coast_extent, motion_variables, sample_grid

# A segment of a coast covers this many steps of a flight's own grid.
SEGMENT_STEPS = 3


def to_arcs(transfer: Transfer) -> list[Arc]:
    """The flight that sweeps the same angles, with the same impulses in local axes."""
    scaled, durations = transfer.scaled, (transfer.lasts - transfer.firsts)[:, TIME]
    if scaled.fixed_time:
        durations[-1] += transfer.spare_time
    elif scaled.problem.target.moving:
        durations[-1] = 0
    impulses = np.vstack([transfer.impulses, np.zeros(3)])
    motion = _first_motion(scaled, transfer.firsts[0], transfer.waits[0])
    dynamics = Dynamics(ELEMENTS, scaled.field)
    x = np.append(motion_variables(dynamics, motion, scaled.parameters), [0, 0])
    arcs = list[Arc]()
    for mean, duration, impulse in zip(transfer.firsts, durations, impulses):
        flown, x = _fly(scaled, x, _swept_angle(scaled, mean, max(duration, 0)), impulse)
        arcs += [structure.impulse(arcs[-1].last, flown.first), flown] if arcs else [flown]
    if not all(np.isfinite(arc.points).all() for arc in arcs):
        raise SolveError("The transfer between mean orbits cannot be flown.")
    return [arc for arc in arcs if arc.kind == "impulse" or not structure.vanished(arc)]


def _first_motion(scaled: NondimensionalProblem, mean: Array, wait: float) -> Array:
    """The osculating motion at t = 0. An orbit is left from so far back as the `wait` takes."""
    if scaled.first_state is not None:
        return scaled.first_state
    if scaled.problem.start.unbound:
        return mean[MOTION]
    motion = coast(point(mean[MOTION]), -wait * rates(scaled, mean)[2]).last[MOTION]
    return np.array(mean_elements.mean_to_osculating(motion, *scaled.oblateness))


def _swept_angle(scaled: NondimensionalProblem, mean: Array, duration: float) -> float:
    """The change of the true anomaly, and the part of the orbit's turn that is in its plane."""
    node_rate, periapsis_rate, ratio = rates(scaled, mean)
    cos_inc = structure.local_axes(mean)[2] @ scaled.oblateness[0]
    anomaly = coast_extent(coast(point(mean[MOTION]), duration * ratio))[1]
    return float(anomaly + (periapsis_rate + node_rate * cos_inc) * duration)


def _fly(
    scaled: NondimensionalProblem, x: Array, angle: float, impulse: Array
) -> tuple[Arc, Array]:
    """A coast from these elements, and the elements after the impulse that ends it."""
    segments = max(math.ceil(angle / (SEGMENT_STEPS * grid_step(x))), 1)
    angles = sample_grid(np.linspace(0, angle, segments + 1)).ravel()
    impulses = np.zeros((len(angles), 3))
    impulses[-1] = impulse
    states = Flight(scaled, x, angles, impulses).states
    points = np.zeros((len(angles), POINT_SIZE))
    points[:, STATE], points[:, DELTA_V_COSTATE] = to_cartesian(scaled, states[:-1]), -1
    return Arc("coast", points.reshape(segments, len(SAMPLES), POINT_SIZE)), states[-1]
