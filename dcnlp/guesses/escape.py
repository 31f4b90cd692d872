"""A guess for the quickest escape or capture under low thrust: the spiral of tangential thrust.

That law raises the energy fastest at each instant, and takes only a few percent longer than the
optimum. A capture is flown backward from its target.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import casadi as ca
import numpy as np

from dcnlp.guesses.estimates import MAX_REVOLUTIONS
from dcnlp.guesses.guess import Guess
from dcnlp.guesses.propagated import sweep_time
from dcnlp.guesses.rules import without_forbidden_thrust
from dcnlp.mechanics.layout import (
    DELTA_V,
    DELTA_V_COSTATE,
    MOTION,
    POINT_SIZE,
    POSITION,
    POSITION_COSTATE,
    PRIMER,
    STATE,
    STATE_SIZE,
    STEERING,
    TIME,
    TIME_COSTATE,
    VELOCITY,
)
from dcnlp.mechanics.representations import Cartesian
from dcnlp.model.boundaries import Boundary
from dcnlp.model.coasts import propagate_kepler
from dcnlp.model.conditions import Formula
from dcnlp.model.dynamics import Dynamics, Field
from dcnlp.model.errors import SolveError
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.model.problem import Problem
from dcnlp.numerics.integration import extrapolated_step
from dcnlp.numerics.kernels import Array, function, kernel
from dcnlp.trajectory import structure
from dcnlp.trajectory.arcs import SAMPLES, Arc

# Thrust is low if it is under this share of gravity at the bound orbit's semi-major axis.
# The spiral then makes about eight revolutions or more, where shapes are a poor guess.
MAX_THRUST_RATIO = 5e-3
# Segments are this many radians long, and so many are flown at a time.
SEGMENT, BATCH = 0.5, 64
# An orbit of free phase is left this many radians before its periapsis.
LEAD = 1.0
# A capture is flown this many times, each from the mass that the last one used up.
CAPTURE_PASSES = 3


def applies(problem: Problem) -> bool:
    """Whether the time is to be least, just one end is a hyperbola, and the thrust is low."""
    scaled, bound = problem.scaled, _ends(problem)[0]
    if problem.objective != "time" or problem.start.unbound == problem.target.unbound:
        return False
    inverse_size = -2 * float(_energy(bound.sample(scaled)))
    return not bound.moving and inverse_size > math.sqrt(scaled.acceleration / MAX_THRUST_RATIO)


def _ends(problem: Problem) -> tuple[Boundary, Boundary]:
    """The bound end and the hyperbola."""
    start, target = problem.start, problem.target
    return (target, start) if start.unbound else (start, target)


def tangential_spiral(problem: Problem) -> Iterator[Guess]:
    scaled, start, (bound, hyperbola) = problem.scaled, problem.start, _ends(problem)
    point, sense = np.zeros(POINT_SIZE), -1 if start.unbound else 1
    point[MOTION] = bound.sample(scaled)
    if bound.free_phase:
        point[MOTION] = propagate_kepler(point, -sense * sweep_time(point, LEAD)[0])[0, MOTION]
    energy = ((hyperbola.excess_speed or 0.0) / scaled.frame.speed) ** 2 / 2
    arc = _fly(scaled, point, energy, sense)
    for _ in range(CAPTURE_PASSES if start.unbound else 0):
        point[[DELTA_V, TIME]] -= arc.first[[DELTA_V, TIME]]
        arc = _fly(scaled, point, energy, sense)
    arc.points[..., [DELTA_V, TIME]] -= arc.first[[DELTA_V, TIME]]
    _set_steering_and_costates(scaled, arc.points, sense)
    arcs = without_forbidden_thrust(scaled, [arc]) if scaled.engine_off else [arc]
    name = f"tangential thrust over {structure.swept_angle(arc) / math.tau:.2f} revolutions"
    yield Guess(name, arcs, near=True, shoot=True)


def _energy(states: Array) -> Array:
    return np.asarray((states[..., VELOCITY] ** 2).sum(axis=-1) / 2 - 1 / structure.radius(states))


@kernel
def _tangential_step(field: Field, *regions: Formula) -> Any:
    """(state, length, sense, parameters) -> the state after a step, with no thrust in `regions`.

    Its length is in radians on a circle. Far out, it is about the share by which the radius grows.
    """
    state, length, sense = ca.SX.sym("state", STATE_SIZE), ca.SX.sym("s"), ca.SX.sym("sense")
    parameters = ca.SX.sym("parameters", field.parameter_count)
    given = [ca.SX.sym("region", each.size) for each in regions]
    dynamics = Dynamics(Cartesian(planar=False), field)

    def rates(x: Any) -> Any:
        radius, speed = ca.norm_2(x[POSITION]), ca.norm_2(x[VELOCITY])
        throttle = math.prod(each(x, own) <= 0 for each, own in zip(regions, given))
        own = dynamics.rates(x, sense * x[VELOCITY] / speed, throttle, parameters)
        return own / own[TIME] * radius / ca.sqrt((speed**2 + 1 / radius) / 2)

    reached = extrapolated_step(rates, state, sense * length, 2)[0]
    return function([state, length, sense, ca.vertcat(parameters, *given)], [reached])


def _fly(scaled: NondimensionalProblem, point: Array, energy: float, sense: int) -> Arc:
    """The burn from a point until it has this energy, forward or with a `sense` of -1 backward."""
    lengths, parts = np.tile(SEGMENT * np.diff(SAMPLES), BATCH), [point[None, STATE]]
    step = _tangential_step(scaled.field, *(each.formula for each in scaled.engine_off))
    parameters = np.hstack([scaled.parameters, *(each.parameters for each in scaled.engine_off)])
    while not (_energy(parts[-1]) > energy).any():
        if len(parts) * BATCH * SEGMENT > math.tau * MAX_REVOLUTIONS:
            raise SolveError("Tangential thrust does not reach the hyperbola.")
        parts.append(step.chain(parts[-1][-1], lengths, sense, parameters)[0])
    states, each = np.vstack(parts), len(SAMPLES) - 1
    k = int(np.argmax(_energy(states) > energy))
    reached = np.interp(energy, _energy(states[k - 1 : k + 1]), states[k - 1 : k + 1, TIME])
    points = np.zeros((math.ceil(k / each), len(SAMPLES), POINT_SIZE))
    points[..., STATE] = states[np.arange(len(points))[:, None] * each + np.arange(len(SAMPLES))]
    return structure.piece(Arc("burn", points[::sense, ::sense]), *sorted([point[TIME], reached]))


def _set_steering_and_costates(scaled: NondimensionalProblem, points: Array, sense: int) -> None:
    """Costates along the gradient of the energy, of the size at which the Hamiltonian is zero."""
    r, v = points[..., POSITION], points[..., VELOCITY]
    by_time = scaled.cost.at(points[-1, -1, STATE])[1][0, 0, TIME]
    speeds = np.linalg.norm(v, axis=2, keepdims=True)
    thrusts = scaled.propulsion(points[..., STATE])[0].reshape(speeds.shape)
    size = sense * by_time / thrusts[-1, -1] / speeds
    points[..., POSITION_COSTATE] = size * r / structure.radius(points)[..., None] ** 3
    points[..., PRIMER], points[..., STEERING] = size * v, sense * v / speeds
    points[..., DELTA_V_COSTATE] = by_time * (1 / thrusts - 1 / thrusts[-1, -1])[..., 0]
    points[..., TIME_COSTATE] = -by_time
