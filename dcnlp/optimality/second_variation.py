"""The second variation of the cost along an extremal, as a chain of linear stages.

With H = costate . rates, the cost phi and the multipliers nu of the active conditions g, it is
(Bryson and Ho 1975, ch. 6)

    dx' phi_xx dx + sum of nu dx' g_xx dx - integral of dy' H_yy dy dt,

where y holds the state x and the controls. The controls are the stretch of each arc (of its time,
its anomaly or its impulse), and a rotation of the thrust on each piece of a burn. These span only
some of all variations, but on them the form is exact, so negative curvature is never an artefact
of the mesh.
"""

from __future__ import annotations

import math
from typing import Any

import casadi as ca
import numpy as np

from dcnlp.mechanics import kepler
from dcnlp.mechanics.elements import Expr
from dcnlp.mechanics.layout import (
    COSTATE,
    DELTA_V,
    MOTION,
    POINT_SIZE,
    POSITION,
    STATE,
    STATE_SIZE,
    STEERING,
    TIME,
    VELOCITY,
)
from dcnlp.model.conditions import Condition, Formula
from dcnlp.model.dynamics import Field, gravity
from dcnlp.model.frame import cross
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.numerics import budget
from dcnlp.numerics.kernels import Array, function, kernel
from dcnlp.optimality.repropagation import cartesian_rates
from dcnlp.trajectory import structure
from dcnlp.trajectory.arcs import Arc, interpolate

# A variation: that of the state, the arc's stretch, and the thrust's rotation vector.
STRETCH, ROTATION, VARIATION_SIZE = STATE_SIZE, slice(STATE_SIZE + 1, STATE_SIZE + 4), 12
# Pieces are linearised this many at a time, which bounds the memory.
BATCH = 128
# A piece has Lobatto's five points, which make its variations of order eight.
SHARES = (1 + np.array([-1, -math.sqrt(3 / 7), 0, math.sqrt(3 / 7), 1])) / 2
_POWERS = np.arange(len(SHARES))
# From a function's values to its integral up to each point.
_INTEGRAL = (SHARES[:, None] ** (_POWERS + 1) / (_POWERS + 1)) @ np.linalg.inv(
    SHARES[:, None] ** _POWERS
)

_UNIT = np.eye(VARIATION_SIZE)
# How the velocity at point k of a piece moves that at point i, by way of the acceleration at point
# j. The rows are (i, k). The columns are j for the gradient in position, then for that in velocity.
_COUPLING = np.hstack(
    [
        np.einsum("ij,jk->ikj", _INTEGRAL[1:], way[:, 1:]).reshape(-1, len(SHARES))
        for way in (_INTEGRAL, np.eye(len(SHARES)))
    ]
)


def _rotated(direction: Expr, rotation: Expr) -> Expr:
    """A unit vector after a small rotation, to second order."""
    turn = ca.cross(rotation, direction)
    return direction + turn + ca.cross(rotation, turn) / 2


def _expand(value: Expr, costate: Expr, y: Expr, about: Expr) -> list[Expr]:
    """The Jacobian of a value in y, and minus the Hessian of costate . value, as NumPy's rows."""
    parts = [ca.jacobian(value, y).T, -ca.hessian(ca.dot(costate, value), y)[0]]
    return list(ca.substitute(parts, [y], [about]))


@kernel
def _rates(field: Field) -> Any:
    point, throttle = ca.SX.sym("point", POINT_SIZE), ca.SX.sym("throttle")
    parameters, y = ca.SX.sym("parameters", field.parameter_count), ca.SX.sym("y", VARIATION_SIZE)
    direction = point[STEERING] / ca.sqrt(ca.sumsqr(point[STEERING]) + 1e-300)
    rates = cartesian_rates(field, y[STATE], _rotated(direction, y[ROTATION]), throttle, parameters)
    about = ca.vertcat(point[STATE], ca.SX.zeros(4))
    expansion = _expand((1 + y[STRETCH]) * rates, point[COSTATE], y, about)
    return function([point, throttle, parameters], expansion)


@kernel
def _conic() -> Any:
    first, last = ca.SX.sym("first", POINT_SIZE), ca.SX.sym("last", POINT_SIZE)
    y = ca.SX.sym("y", VARIATION_SIZE)
    motion, time = kepler.advance(y[MOTION], y[STRETCH])
    anomaly = kepler.anomaly_of_time(first[MOTION], last[TIME] - first[TIME])
    about = ca.vertcat(first[STATE], anomaly, 0, 0, 0)
    reached = ca.vertcat(motion, y[DELTA_V], y[TIME] + time)
    return function([first, last], _expand(reached, last[COSTATE], y, about))


@kernel
def _impulse() -> Any:
    first, last = ca.SX.sym("first", POINT_SIZE), ca.SX.sym("last", POINT_SIZE)
    y, change = ca.SX.sym("y", VARIATION_SIZE), last[VELOCITY] - first[VELOCITY]
    kick = ca.vertcat(0, 0, 0, _rotated(change, y[ROTATION]), ca.norm_2(change), 0)
    about = ca.vertcat(first[STATE], ca.SX.zeros(4))
    expansion = _expand(y[STATE] + (1 + y[STRETCH]) * kick, last[COSTATE], y, about)
    return function([first, last], expansion)


def expand_closed_form(arc: Arc) -> tuple[Array, Array]:
    """Across an impulse or a Keplerian coast: d(last state)/dy, and the curvature in y.

    The stretch of a coast is a change of its universal anomaly.
    """
    jacobian, curvature = (_impulse if arc.kind == "impulse" else _conic)()(arc.first, arc.last)
    return jacobian.reshape(-1, VARIATION_SIZE), curvature.reshape(-1, VARIATION_SIZE)


def _marks(arc: Arc) -> Array:
    """The ends and the middles of a meshed arc's segments."""
    return np.vstack([arc.points[:, :-1:3].reshape(-1, POINT_SIZE), arc.last])


def turned_angle(scaled: NondimensionalProblem, arc: Arc) -> Array:
    """The radians by which the orbit or the thrust has turned, up to each of the `_marks`."""
    points = _marks(arc)
    timescale = gravity(scaled.field)(points[1:, STATE], scaled.parameters)[1][:, 0]
    steps = np.diff(points, axis=0)
    changes = [
        steps[:, TIME] / timescale,
        np.linalg.norm(steps[:, POSITION], axis=1) / structure.radius(points[1:]),
        np.linalg.norm(steps[:, STEERING], axis=1),
    ]
    return np.append(0, np.cumsum(np.max(changes, axis=0)))


def cut_into_pieces(arc: Arc, angles: Array, step: float) -> Array:
    """The times that cut a meshed arc into pieces which turn by at most `step` radians."""
    count = max(math.ceil(angles[-1] / step), 1)
    shares = np.linspace(0, angles[-1], count + 1)
    return np.array(np.interp(shares, angles, _marks(arc)[:, TIME]))


def expand_pieces(
    scaled: NondimensionalProblem, arc: Arc, edges: Array
) -> tuple[Array, Array, Array]:
    """For each piece between these times: its two ends, d(last state)/dy, and the curvature in y.

    The variational equations are solved by Lobatto collocation at the piece's points. The
    engine must not be a variable one.
    """
    starts, found = arc.points[1:, 0, TIME], []
    for first in range(0, len(edges) - 1, BATCH):
        budget.check()
        own = edges[first : first + BATCH + 1]
        grid = own[:-1, None] + np.diff(own)[:, None] * SHARES
        segments = arc.points[starts.searchsorted(grid.ravel(), side="right")]
        points = interpolate(segments[..., TIME], segments, grid.ravel())
        given = float(arc.kind == "burn"), scaled.piecewise.parameters_at(points[:, TIME])
        jacobians, hessians = _rates(scaled.piecewise.field)(points, *given)
        lengths, shape = grid[:, -1] - grid[:, 0], (*grid.shape, -1, VARIATION_SIZE)
        y = _solve_variations(jacobians.reshape(shape), lengths)
        weighted = hessians.reshape(shape) @ y
        weighted *= np.outer(lengths, _INTEGRAL[-1])[..., None, None]
        stacked = len(grid), -1, VARIATION_SIZE
        curvatures = y.reshape(stacked).swapaxes(1, 2) @ weighted.reshape(stacked)
        ends = points.reshape(*grid.shape, POINT_SIZE)[:, [0, -1]]
        found.append((ends, y[:, -1, STATE].copy(), curvatures))
    ends, jacobians, curvatures = map(np.concatenate, zip(*found))
    return ends, jacobians, curvatures


def _solve_variations(jacobians: Array, lengths: Array) -> Array:
    """dy/d(first y) at each point of each piece, given there the Jacobian of the state's rates.

    The only unknowns are the changes of the velocity since the first point. Those of the position
    are their integral. The delta-v w has a rate q(w), so dw = dw0 exp(integral of dq/dw) + q t s
    for the stretch s.
    """
    count, points, lengths = len(jacobians), len(SHARES), lengths[:, None, None]
    integral = lengths * _INTEGRAL
    # First, y as it would be if the velocity did not change.
    y = np.empty((count, points, *_UNIT.shape))
    state_rows = y.reshape(count, points, -1)[..., : STATE_SIZE * VARIATION_SIZE]
    np.matmul(integral, jacobians.reshape(count, points, -1), out=state_rows)
    state_rows[..., :: VARIATION_SIZE + 1] += 1
    y[:, :, STATE_SIZE:] = _UNIT[STATE_SIZE:]
    y[:, :, VELOCITY] = _UNIT[VELOCITY]
    y[..., DELTA_V, DELTA_V] = np.exp(y[..., DELTA_V, DELTA_V] - 1)
    y[..., DELTA_V, STRETCH] = jacobians[..., DELTA_V, STRETCH] * lengths[:, 0] * SHARES

    accelerations = jacobians[:, :, VELOCITY]
    forcing = integral[:, 1:] @ (accelerations @ y).reshape(count, points, -1)
    by_position, by_velocity = accelerations[..., POSITION], accelerations[..., VELOCITY]
    slopes = np.concatenate([lengths[..., None] * by_position, by_velocity], axis=1)
    coupling = (lengths * _COUPLING) @ slopes.reshape(count, 2 * points, 9)
    coupling = coupling.reshape(count, points - 1, points - 1, 3, 3).swapaxes(2, 3)
    unknowns = 3 * (points - 1)
    changes = np.linalg.solve(
        np.eye(unknowns) - coupling.reshape(count, unknowns, unknowns),
        forcing.reshape(count, unknowns, VARIATION_SIZE),
    ).reshape(count, points - 1, -1)
    shape = y[:, 1:, VELOCITY].shape
    y[:, 1:, VELOCITY] += changes.reshape(shape)
    y[:, 1:, POSITION] += (integral[:, 1:, 1:] @ changes).reshape(shape)
    return y


def axes_across(directions: Array) -> Array:
    """For each direction, two perpendicular unit vectors across it, as columns."""
    first = cross(directions, np.eye(3)[abs(directions).argmin(axis=1)])
    axes = np.stack([first, cross(directions, first)], axis=2)
    return np.array(axes / np.linalg.norm(axes, axis=1, keepdims=True))


@kernel
def _weighted_hessian(formula: Formula, rows: int) -> Any:
    point = ca.SX.sym("point", STATE_SIZE + 3 * formula.steered)
    parameters, weights = ca.SX.sym("parameters", formula.size), ca.SX.sym("weights", rows)
    hessian = ca.hessian(ca.dot(weights, formula(point, parameters)), point[STATE])[0]
    return function([point, parameters, weights], [hessian])


def condition_curvature(given: Condition, point: Array, multipliers: Array) -> Array:
    """The sum of multiplier * Hessian in the state, over the rows of a condition."""
    own = np.append(point[STATE], point[STEERING]) if given.formula.steered else point[STATE]
    hessian = _weighted_hessian(given.formula, len(multipliers))(own, given.parameters, multipliers)
    return hessian[0].reshape(STATE_SIZE, STATE_SIZE)
