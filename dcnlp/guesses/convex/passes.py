"""The passes of a flight near its target: the places at which it might end."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from dcnlp.guesses.convex.ends import Ends, has_secular_end, ripple_curvature
from dcnlp.guesses.convex.flight import Flight, coast, grid_step, linearise_conditions, to_cartesian
from dcnlp.mechanics.layout import MOTION, POSITION, TIME
from dcnlp.model.coasts import propagate_through
from dcnlp.model.conditions import equalities
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.numerics.kernels import Array
from dcnlp.numerics.sum_of_norms import least_energy

# A coast that never brings the target's residuals below this is too far from any answer.
MAX_RESIDUAL = 0.25
# Beyond this, the equations are far from linear.
MAX_DELTA_V = 0.15
# Up to this, the linearised optimum is taken for the global one. At 0.075 and at 0.13, other
# sources found optima 1% cheaper.
MAX_LINEAR_DELTA_V = 0.03
# An estimate errs by a factor of two at most, so none that is this many times another can win.
ESTIMATE_SPREAD = 3.0


@dataclass(frozen=True, eq=False)
class Pass:
    """An `angle` at which a `flight` might end, with an estimate of the `cost`.

    That estimate counts on a `move` of the first elements, which is empty if they are fixed.
    """

    flight: Flight
    angle: float
    cost: float
    move: Array
    # Whether the cost itself is least at this angle, and not only the residuals.
    is_minimum: bool = False


def passes_of(flight: Flight) -> list[Pass]:
    """The passes that are near enough for the linearisation to hold."""
    angles = final_angles(flight)
    if not len(angles):
        return []
    flight = flight.on_grid(np.append(flight.angles, angles))
    lasts = np.searchsorted(flight.angles, angles - 1e-11)
    ends, gaps, gramians = linear_conditions(flight, lasts)
    found, curvature = [], ripple_curvature(flight)
    for angle, gap, gramian, free in zip(angles, gaps, gramians, ends.free):
        held = ends.equality | (gap < 0)
        rows = gramian[np.ix_(held, held)], free[held], gap[held]
        size = least_energy(*rows)[0]
        cost, moves = least_energy(*rows, size * (size + curvature))
        found.append(Pass(flight, float(angle), cost, moves[1:]))
    return [each for each in found if each.cost < 4 * MAX_DELTA_V]


def linear_conditions(flight: Flight, lasts: Array) -> tuple[Ends, Array, Array]:
    """For flights that end at these states: the ends, the gaps to close, and the mean Gramians."""
    ends, equivalents = Ends.of(flight, list(lasts)), flight.sensitivities[1]
    sums = np.cumsum(equivalents @ equivalents.transpose(0, 2, 1), axis=0)[lasts]
    made = np.cumsum(np.einsum("kij,kj->ki", equivalents, flight.impulses), axis=0)[lasts - 1]
    gaps = np.einsum("kij,kj->ki", ends.pulled, made) - ends.values
    gramians = ends.pulled @ sums @ ends.pulled.transpose(0, 2, 1)
    return ends, gaps, gramians / (lasts + 1)[:, None, None]


def final_angles(flight: Flight) -> Array:
    """The angles at which the target's residuals are least, and for an orbit the deadline's."""
    scaled, x = flight.scaled, flight.states[:-1].copy()
    times, step = x[:, TIME].copy(), grid_step(flight.first)
    at_deadline = np.array([np.interp(scaled.deadline, times, flight.angles)])
    if scaled.target_is_linearised:
        return np.append(_closest_approaches(flight), at_deadline)
    if has_secular_end(flight):
        return at_deadline
    conditions = scaled.at_target(False, min(times[-1], scaled.deadline))

    def residuals(states: Array) -> Array:
        if scaled.fixed_time:
            states[:, TIME] = scaled.deadline
        values = linearise_conditions(scaled, conditions, states)[0]
        equality = equalities(conditions)
        return np.where(equality, values, np.maximum(values, 0))

    values = residuals(x.copy())
    sizes = np.linalg.norm(values, axis=1)
    if scaled.problem.target.free_phase and scaled.field.keplerian:
        return at_deadline
    inner = minima(sizes)
    inner = inner[sizes[inner] < MAX_RESIDUAL + step]
    # Gauss-Newton steps, with the slope of the chord across each minimum.
    slopes = (values[inner + 1] - values[inner - 1]) / (2 * step)
    shifts, values = np.zeros(len(inner)), values[inner]
    for _ in range(6 if len(inner) else 0):
        shifts -= (values * slopes).sum(axis=1) / ((slopes**2).sum(axis=1) + 1e-300)
        shifts = shifts.clip(-step, step)
        values = residuals(coast(scaled, x[inner], shifts))
    angles = (flight.angles[inner] + shifts)[np.linalg.norm(values, axis=1) < MAX_RESIDUAL]
    angles = angles[angles > 1e-3]
    may_wait = scaled.problem.start.free_phase and scaled.field.keplerian and scaled.time_invariant
    if may_wait and not is_periodic(scaled):
        # A wait on the first orbit turns any shorter flight into one of the last revolution.
        angles = angles[angles > at_deadline - 1.1 * math.tau]
    # An orbit may be met at any time. So may an object, as a gap along its path is one of time.
    target = scaled.problem.target
    phased = target.moving and not scaled.fixed_time and scaled.deadline < math.inf
    if phased or (target.free_phase and sizes.min() < MAX_RESIDUAL):
        return np.append(angles, at_deadline)
    return np.asarray(angles)


def _closest_approaches(flight: Flight) -> Array:
    """The angles of the grid, before the deadline, at which a moving target's object is nearest."""
    scaled, state = flight.scaled, flight.scaled.problem.target.known_state
    assert state is not None
    x = flight.states[:-1][flight.times <= scaled.deadline]
    first = state.motion(scaled.frame)
    path = propagate_through(first, x[:, TIME], scaled.field, scaled.parameters)
    distances = np.linalg.norm((to_cartesian(scaled, x)[:, MOTION] - path)[:, POSITION], axis=1)
    nearest = minima(distances)
    return np.asarray(flight.angles[nearest[distances[nearest] < MAX_RESIDUAL]])


def minima(values: Array) -> Array:
    return 1 + np.flatnonzero((values[1:-1] <= values[:-2]) & (values[1:-1] < values[2:]))


def is_periodic(scaled: NondimensionalProblem) -> bool:
    """Whether every revolution offers the same burns as the first."""
    unhurried = scaled.time_invariant and not (scaled.fixed_time or scaled.problem.target.moving)
    return unhurried and (scaled.impulsive or scaled.deadline == math.inf)
