"""The nonlinear program of a transfer between mean orbits.

Its nodes are the ends of the coasts. They hold equinoctial elements, in which a move along an orbit
is a straight line, and the time as a share of the deadline.
"""

from __future__ import annotations

import math
from typing import TypeAlias

import casadi as ca
import numpy as np

from dcnlp.direct.options import NEAR_START
from dcnlp.guesses.convex.flight import ELEMENTS, LONGITUDE, to_cartesian
from dcnlp.guesses.waiting import drift
from dcnlp.guesses.waiting.transfer import Transfer
from dcnlp.mechanics import mean_elements, rocket
from dcnlp.mechanics.elements import (
    Expr,
    cartesian_to_equinoctial,
    energy,
    equinoctial_to_cartesian,
)
from dcnlp.mechanics.layout import DELTA_V, MOTION, POINT_SIZE, POSITION, STATE_SIZE, TIME
from dcnlp.model.boundaries import Boundary
from dcnlp.model.boundaries.base import motion_rows
from dcnlp.model.boundaries.state import fixed_components
from dcnlp.model.conditions import Condition, Formula
from dcnlp.model.dynamics import Dynamics
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.model.parameters import COMMON_COUNT
from dcnlp.numerics.blocks import Block
from dcnlp.numerics.kernels import Array
from dcnlp.numerics.program import Program
from dcnlp.trajectory.tracks import state_and_costate

# A block's variables, its parameters and its rows.
Rows: TypeAlias = tuple[Expr, Expr, Expr]

# The corner of an impulse's size is rounded over this share of the delta-v.
ROUNDING = 2e-3
# To use all the time costs this share of the delta-v, so that no wait is made for nothing.
TIME_PRICE = 5e-5
# A coast that may wait covers at most this much anomaly besides.
MAX_ANOMALY = 2 * math.tau
# A periapsis keeps this factor above `min_radius`, for its short-periodic terms.
CLEARANCE = 1.001
# Along a flat valley IPOPT may run out of iterations. Its last point serves if it is this feasible.
MAX_INFEASIBILITY = 1e-4
OPTIONS = NEAR_START | {"tol": 1e-7, "acceptable_tol": 1e-5, "max_iter": 80}


def _state(node: Expr, deadline: Expr) -> Expr:
    return ca.vertcat(equinoctial_to_cartesian(node[MOTION]), node[DELTA_V], deadline * node[TIME])


def _difference(node: Expr, other: Expr) -> Expr:
    """That of two nodes, less whole turns of the longitude."""
    rows = node - other
    rows[LONGITUDE] = ca.atan2(ca.sin(rows[LONGITUDE]), ca.cos(rows[LONGITUDE]))
    return rows


def _coast() -> Rows:
    first, last = ca.SX.sym("first", STATE_SIZE), ca.SX.sym("last", STATE_SIZE)
    anomaly, wait, deadline = ca.SX.sym("anomaly"), ca.SX.sym("wait"), ca.SX.sym("deadline")
    parameters = ca.SX.sym("parameters", COMMON_COUNT)
    state = drift.reached(_state(first, deadline), anomaly, deadline * wait, parameters)
    node = ca.vertcat(cartesian_to_equinoctial(state), state[DELTA_V], state[TIME] / deadline)
    variables = ca.vertcat(first, last, anomaly, wait)
    return variables, ca.vertcat(parameters, deadline), _difference(last, node)


def _tally() -> Rows:
    """The count of the revolutions that have been waited, before and after a coast."""
    first, wait, counts = ca.SX.sym("first", STATE_SIZE), ca.SX.sym("wait"), ca.SX.sym("counts", 2)
    parameters, deadline = ca.SX.sym("parameters", COMMON_COUNT), ca.SX.sym("deadline")
    period = drift.anomalistic_period(_state(first, deadline), parameters)
    row = counts[1] - counts[0] - deadline * wait / period
    return ca.vertcat(first, wait, counts), ca.vertcat(parameters, deadline), row


def _impulse() -> Rows:
    """A burn that lasts a time t at the radius r loses at most the share t^2 / (24 r^3).

    That is Robbins' (1966) bound. Half of it is counted, as suits a burn along the velocity.
    """
    before, after = ca.SX.sym("before", STATE_SIZE), ca.SX.sym("after", STATE_SIZE)
    impulse, parameters = ca.SX.sym("impulse", 3), ca.SX.sym("parameters", 3)
    rounding, inverse_acceleration, inverse_exhaust_speed = ca.vertsplit(parameters)
    size = ca.sqrt(ca.sumsqr(impulse) + rounding**2)
    mass_ratio = rocket.mass_ratio(before[DELTA_V] + size / 2, inverse_exhaust_speed)
    duration = size * inverse_acceleration / mass_ratio
    loss = duration**2 / (48 * ca.norm_2(_state(before, 1)[POSITION]) ** 3)
    node = ELEMENTS.after_impulse(before, impulse)
    node[DELTA_V] += size * (1 + loss)
    return ca.vertcat(before, after, impulse), parameters, _difference(after, node)


def _clearance() -> Rows:
    """An orbit has too much angular momentum to reach a radius, lies above it, and is closed."""
    elements, radius = ca.SX.sym("elements", 6), ca.SX.sym("radius")
    r, v = ca.vertsplit(equinoctial_to_cartesian(elements), 3)
    too_low = 2 * (1 + radius * energy(r, v)) - elements[0] / radius
    rows = too_low, 1 - ca.norm_2(r) / radius, 2 * energy(r, v) + drift.MIN_INVERSE_AXIS
    return elements, radius, ca.vertcat(*rows)


def _end(formula: Formula, osculating: bool) -> Rows:
    """A condition on a mean state, or on the `osculating` one that it stands for."""
    node, deadline = ca.SX.sym("node", STATE_SIZE), ca.SX.sym("deadline")
    own, pole, strength = ca.SX.sym("own", formula.size), ca.SX.sym("pole", 3), ca.SX.sym("J2R2")
    state = _state(node, deadline)
    if osculating:
        state[MOTION] += mean_elements.short_periodic(state[MOTION], pole, strength)
    return node, ca.vertcat(own, deadline, pole, strength), formula(state, own)


def _cost() -> Rows:
    spent, time, unit = ca.SX.sym("spent"), ca.SX.sym("time"), ca.SX.sym("unit")
    return ca.vertcat(spent, time), unit, spent / unit + TIME_PRICE * time


def optimise(guess: Transfer, count_bounds: Array | None = None) -> Transfer | None:
    """The local optimum with the same number of impulses, if IPOPT finds one.

    The rows of `count_bounds` are the least and the most for its `counts` of revolutions.
    """
    scaled, program, equalities = guess.scaled, Program(), [True] * STATE_SIZE
    units = np.append(np.ones(TIME), scaled.deadline)
    firsts, lasts = (
        program.variables(_elements(scaled, each) / units) for each in (guess.firsts, guess.lasts)
    )
    anomalies = program.variables(guess.anomalies, 0, np.where(guess.may_wait, MAX_ANOMALY, np.inf))
    waits = program.variables(guess.waits / scaled.deadline, 0, np.where(guess.may_wait, np.inf, 0))

    coasts = np.column_stack([firsts, lasts, anomalies, waits])
    parameters = np.append(scaled.common_parameters, scaled.deadline)
    program.constrain(Block(_coast, ()), coasts, parameters, equalities)
    if count_bounds is not None:
        lower, upper = np.pad(count_bounds, [(0, 0), (1, 0)])
        counts = program.variables(np.append(0, guess.counts).clip(lower, upper), lower, upper)
        tallies = np.column_stack([firsts, waits, counts[:-1], counts[1:]])
        program.constrain(Block(_tally, ()), tallies, parameters, [True])
    impulses = np.column_stack([lasts[:-1], firsts[1:], program.variables(guess.impulses)])
    engine = [ROUNDING * guess.delta_v, 1 / scaled.acceleration, scaled.inverse_exhaust_speed]
    program.constrain(Block(_impulse, ()), impulses, np.array(engine), equalities)
    program.constrain(
        Block(_clearance, ()), firsts[1:-1, MOTION], _least_radius(scaled), [False] * 3
    )

    problem = scaled.problem
    for end, node, k in (problem.start, firsts[0], 0), (problem.target, lasts[-1], -1):
        osculating = not (end.mean_elements or end.unbound)
        for each in _conditions(scaled, end):
            given = np.hstack([each.parameters, scaled.deadline, *scaled.oblateness])
            program.constrain(Block(_end, (each.formula, osculating)), node, given, each.equality)
        if not osculating or (end.free_phase and guess.may_wait[k]):
            program.fix(anomalies[k], 0)
    program.fix(firsts[0, [DELTA_V, TIME]], 0)
    program.bound(lasts[1:, DELTA_V], 0, np.inf)
    program.bound(lasts[-1, TIME], float(ends_at_deadline(scaled)), 1)
    program.minimise(Block(_cost, ()), lasts[-1, [DELTA_V, TIME]], guess.delta_v)

    found = program.solve(**OPTIONS)
    if not found.infeasibility < MAX_INFEASIBILITY:
        return None
    x = found.x
    first, last = (to_cartesian(scaled, x[each] * units) for each in (firsts, lasts))
    times = x[waits] * scaled.deadline
    optimum = Transfer(scaled, first, last, x[anomalies], times, guess.may_wait)
    # A failed solve may end with impulses that are far larger than the delta-v it has counted.
    return optimum if optimum.sizes.sum() < 1.1 * optimum.delta_v else None


def _elements(scaled: NondimensionalProblem, states: Array) -> Array:
    points = np.pad(states, [(0, 0), (0, POINT_SIZE - STATE_SIZE)])
    return state_and_costate(Dynamics(ELEMENTS, scaled.field), points, scaled.parameters)[0]


def _least_radius(scaled: NondimensionalProblem) -> float:
    """It is no higher than an end's own, and with no `min_radius` keeps clear of the centre."""
    ends = scaled.problem.start, scaled.problem.target
    lowest = min(end.radii[0] or math.inf for end in ends) / scaled.frame.length
    return min(CLEARANCE * scaled.min_radius or 0.1, lowest)


def ends_at_deadline(scaled: NondimensionalProblem) -> bool:
    """An object is met then, or earlier and followed. A mean orbit is as good at any later time."""
    target = scaled.problem.target
    return target.moving or (scaled.fixed_time and not target.mean_elements)


def _conditions(scaled: NondimensionalProblem, end: Boundary) -> list[Condition]:
    if end.mean_elements:
        return end.conditions_on_mean_state(scaled, False)
    if end.moving:
        motion = end.motion_at(scaled, scaled.deadline)
        return [fixed_components("state", motion, motion_rows(False))]
    return end.conditions(scaled, False, 0.0)
