"""The steering propagated again in Cartesian coordinates, by adaptive extrapolation in time.

Coasts are integrated too, so that nothing is taken on trust from the method that is judged. Only
the whole periods of a Keplerian coast are left out: they bring it back to where it was.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from dcnlp.mechanics import kepler
from dcnlp.mechanics.elements import Expr
from dcnlp.mechanics.layout import (
    AUGMENTED_STATE,
    COSTATE,
    MOTION,
    POINT_SIZE,
    PRIMER,
    STATE,
    STATE_SIZE,
    STEERING,
    TIME,
    VELOCITY,
)
from dcnlp.model.dynamics import Field
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.numerics import budget, integration
from dcnlp.numerics.kernels import Array, function, kernel
from dcnlp.trajectory import structure
from dcnlp.trajectory.arcs import INTEGRAL, SAMPLES, Arc, time_rates
from dcnlp.trajectory.tracks import coast_times

# Stages of extrapolation. On long flights five take two thirds of the time that four do.
STAGES = 5
ORDER = 2 * STAGES - 1
# The integrator's error in a step is held this far below the miss that it must resolve.
MARGIN = 1e-3
# The checks on single segments have limits a hundred times as large.
SEGMENT_MARGIN = 0.1
# An error of the costate counts this much beside one of the motion, since its limit is larger.
CORNER_WEIGHT = 1e-2
ROUNDING = 3e-15
# A Keplerian coast is first cut into intervals of this many radians.
COAST_STEP = 0.3
# Stored points are compared this many segments at a time, which bounds the memory.
BATCH = 2048

# An interval's row: its length, how many whole periods that holds, its throttle, an impulse at
# its start, and its steering table.
_LENGTH, _PERIODS, _THROTTLE, _IMPULSE = 0, 1, 2, slice(3, 6)
_NODES = slice(6, 6 + len(SAMPLES))
_TABLE = slice(_NODES.stop, _NODES.stop + 3 * len(SAMPLES))


@dataclass(frozen=True)
class Repropagation:
    """`ends` has the state after each arc, propagated from the start with no correction.

    `stepped` has the state and the costate after each segment, from its own first point.
    """

    ends: Array
    stepped: Array


def cartesian_rates(field: Field, state: Expr, thrust: Expr, throttle: Expr, given: Expr) -> Expr:
    """d(r, v, delta_v, t)/dt along the unit vector `thrust`, with the parameters `given`."""
    acceleration, spending = field.thrust(state, given)
    push = field.bind(given).acceleration(state) + throttle * acceleration * thrust
    return ca.vertcat(state[VELOCITY], push, throttle * spending, 1)


def _adjoint_rates(rates: Expr, z: Expr, push: Expr | None) -> Expr:
    """-dH/dx at the augmented state z, for these rates of the state.

    A thrust acceleration `push` of fixed inertial direction turns in the rotating frame, at the
    rate -k x push about its axis k. That adds p . (k x push) to the rate of the costate of time.
    """
    adjoint = -ca.jtimes(rates, z[STATE], z[COSTATE], True)
    if push is not None:
        adjoint[TIME] += ca.cross(push, z[PRIMER])[2]
    return adjoint


def _thrust_turns(scaled: NondimensionalProblem) -> bool:
    return scaled.inertial and scaled.field.three_body


def _unit(vector: Expr) -> Expr:
    return vector / ca.sqrt(ca.sumsqr(vector) + 1e-300)


def _direction(interval: Expr, share: Expr) -> Expr:
    """The steering polynomial, by Newton's divided differences."""
    nodes, table = ca.vertsplit(interval[_NODES]), ca.vertsplit(interval[_TABLE], 3)
    for order in range(1, len(nodes)):
        for k in reversed(range(order, len(nodes))):
            table[k] = (table[k] - table[k - 1]) / (nodes[k] - nodes[k - order])
    u = table[-1]
    for node, coefficient in zip(nodes[-2::-1], table[-2::-1]):
        u = coefficient + (share - node) * u
    return _unit(u)


def _interval_rates(field: Field, state: Expr, share: Expr, interval: Expr, given: Expr) -> Expr:
    """The state's rate with respect to the share of an interval.

    Over n periods T(x), the motion is that of the time length - n T(x). Since T depends on the
    state, the adjoint of these rates has the costate's secular growth, n H dT/dx.
    """
    length, periods = interval[_LENGTH], interval[_PERIODS]
    rates = cartesian_rates(field, state, _direction(interval, share), interval[_THROTTLE], given)
    if not field.keplerian:
        return length * rates
    alpha = ca.if_else(periods > 0, kepler.invariants(state)[2], 1)
    return ca.vertcat(
        (length - periods * math.tau / (alpha * ca.sqrt(alpha))) * rates[:TIME], length
    )


@kernel
def _step(field: Field, adjoint: bool, turns: bool = False) -> Any:
    """One step within an interval. With the `adjoint`, it may first restart from a stored point."""
    size = AUGMENTED_STATE.stop if adjoint else STATE_SIZE
    previous, place = ca.SX.sym("x", size), ca.SX.sym("place", 2)
    interval = ca.SX.sym("interval", _TABLE.stop)
    parameters = ca.SX.sym("parameters", field.parameter_count)
    z, share = ca.SX.sym("z", size), ca.SX.sym("share")
    slope = _interval_rates(field, z[STATE], share, interval, parameters)
    x, inputs = previous, [previous, place, interval, parameters]
    if adjoint:
        restart = ca.SX.sym("restart", 1 + size)
        gain = interval[_LENGTH] * interval[_THROTTLE] * field.thrust(z[STATE], parameters)[0]
        push = gain * _direction(interval, share) if turns else None
        slope = ca.vertcat(slope, _adjoint_rates(slope, z, push))
        x, inputs = ca.if_else(restart[0], restart[1:], previous), [*inputs, restart]
    kick = ca.vertcat(0, 0, 0, interval[_IMPULSE], ca.norm_2(interval[_IMPULSE]))
    reached, error = integration.extrapolated_step(
        lambda y: ca.substitute(ca.vertcat(slope, 1), ca.vertcat(z, share), y),
        ca.vertcat(x + ca.vertcat(kick, ca.SX.zeros(size - kick.numel())), place[0]),
        place[1],
        STAGES,
        corners=field.may_have_corners,
    )
    measured = error[MOTION]
    if adjoint and field.may_have_corners:
        # At a corner the costate's rate jumps, while the motion stays smooth.
        measured = ca.vertcat(measured, CORNER_WEIGHT * error[COSTATE])
    return function(inputs, [reached[:size], ca.norm_2(measured)])


def _intervals(arc: Arc, end: float) -> Array:
    """A row for each segment of an arc, or for each piece of a Keplerian coast.

    Each lasts until the next starts, and the last until `end`, as they would for a user who flies
    by the clock. Their own last times may be off by errors that add up over a long flight.
    """
    times, periods = arc.points[..., TIME], 0.0
    lengths = times[:, -1] - times[:, 0]
    if arc.kind == "coast" and not arc.meshed:
        lengths, periods = _coast_lengths(arc)
    rows = np.zeros((len(lengths), _TABLE.stop))
    rows[:, _LENGTH], rows[:, _NODES], rows[0, _PERIODS] = lengths, SAMPLES, periods
    if arc.kind == "impulse":
        rows[:, _IMPULSE] = arc.last[VELOCITY] - arc.first[VELOCITY]
    elif arc.kind == "burn":
        distinct = (np.diff(times) > 0).all(axis=1)
        rows[distinct, _NODES] = (times - times[:, :1])[distinct] / lengths[distinct, None]
        rows[:, _THROTTLE], rows[:, _TABLE] = 1, arc.points[..., STEERING].reshape(len(rows), -1)
    rows[-len(times) :, _LENGTH] += np.append(times[1:, 0], end) - times[:, -1]
    return rows


def _coast_lengths(arc: Arc) -> tuple[Array, float]:
    """The lengths of a Keplerian coast's pieces, and the whole periods that make up the first."""
    periods, rest = divmod(arc.end - arc.start, structure.period(arc.first))
    if not periods >= 1:
        return np.diff(coast_times(arc, COAST_STEP)), 0.0
    remainder = Arc.between("coast", arc.first, structure.delay_points(arc.first, rest))
    lengths = np.diff(coast_times(remainder, COAST_STEP))
    return np.append(arc.end - arc.start - lengths.sum(), lengths), periods


def repropagate(scaled: NondimensionalProblem, arcs: Sequence[Arc], miss: float) -> Repropagation:
    """The flight and each of its segments, accurately enough to tell an error of `miss`.

    What the integrator could not resolve is NaN.
    """
    ends = [*(arc.start for arc in arcs[1:]), arcs[-1].end]
    by_arc = [_intervals(arc, end) for arc, end in zip(arcs, ends)]
    intervals = np.concatenate(by_arc)
    # How many intervals each segment has: one, but for a Keplerian coast.
    sizes = np.repeat(
        [len(rows) // len(arc.points) for arc, rows in zip(arcs, by_arc)],
        [len(arc.points) for arc in arcs],
    )
    lasts, restarts = np.cumsum(sizes) - 1, np.zeros((len(intervals), 1 + AUGMENTED_STATE.stop))
    restarts[lasts + 1 - sizes, 0] = 1
    restarts[lasts + 1 - sizes, 1:] = np.concatenate(
        [arc.points[:, 0, AUGMENTED_STATE] for arc in arcs]
    )

    piecewise, lengths = scaled.piecewise, intervals[:, _LENGTH]
    times = arcs[0].start + np.cumsum(lengths) - lengths

    def steps(owner: Array, start: Array, share: Array) -> tuple[Array, Array, Array]:
        budget.check()
        parameters = piecewise.parameters_at(times[owner] + (start + share / 2) * lengths[owner])
        return np.column_stack([start, share]), intervals[owner], parameters

    def by_segment(owner: Array, start: Array, share: Array) -> list[Array]:
        restart = np.where(start[:, None], 0, restarts[owner])
        step = _step(piecewise.field, True, _thrust_turns(scaled))
        return step.chain(restarts[0, 1:], *steps(owner, start, share), restart)

    def whole(owner: Array, start: Array, share: Array) -> list[Array]:
        step = _step(piecewise.field, False)
        return step.chain(arcs[0].first[STATE], *steps(owner, start, share))

    # No step may outlast the ephemerides that it is given.
    counts = (
        np.nan_to_num(lengths / piecewise.interval).clip(0, len(piecewise.table)).astype(int) + 1
    )
    # Errors add up over the whole flight, and its segments' errors tell what steps that needs.
    loose = np.maximum(SEGMENT_MARGIN * miss / sizes.repeat(sizes), ROUNDING)
    tight = max(MARGIN * miss / len(intervals), ROUNDING)
    stepped, counts, errors = integration.adapt(by_segment, counts, loose, ORDER)
    counts = integration.finer(counts, errors, tight, ORDER, most=16)
    states, _, errors = integration.adapt(whole, counts, tight, ORDER)
    states[np.maximum.accumulate(errors) > miss] = np.nan
    return Repropagation(states[np.cumsum([len(rows) for rows in by_arc]) - 1], stepped[lasts])


@kernel
def _augmented_rates(field: Field, turns: bool) -> Any:
    point, throttle = ca.SX.sym("point", POINT_SIZE), ca.SX.sym("throttle")
    parameters = ca.SX.sym("parameters", field.parameter_count)
    direction = _unit(point[STEERING])
    rates = cartesian_rates(field, point[STATE], direction, throttle, parameters)
    push = throttle * field.thrust(point[STATE], parameters)[0] * direction
    adjoint = _adjoint_rates(rates, point, push if turns else None)
    return function([point, throttle, parameters], [ca.vertcat(rates, adjoint)])


def quadrature_errors(scaled: NondimensionalProblem, segments: Array, throttles: Array) -> Array:
    """At each stored point, z - z_first - the integral of the rates at the stored points.

    Here z is the state with its costate. This is the error of the point, to first order in the
    length of its segment, at the cost of one evaluation of the rates.
    """
    errors = np.empty((*segments.shape[:2], AUGMENTED_STATE.stop))
    augmented_rates = _augmented_rates(scaled.piecewise.field, _thrust_turns(scaled))
    for first in range(0, len(segments), BATCH):
        budget.check()
        some = slice(first, first + BATCH)
        points, throttle = segments[some], throttles[some].repeat(len(SAMPLES))
        parameters = scaled.piecewise.parameters_at(points[..., TIME])
        (rates,) = augmented_rates(points, throttle, parameters)
        rates = rates.reshape(errors[some].shape) * time_rates(points)[..., None]
        errors[some] = (points - points[:, :1])[..., AUGMENTED_STATE] - INTEGRAL @ rates
    return errors
