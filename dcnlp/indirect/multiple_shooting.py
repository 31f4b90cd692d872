"""Multiple shooting on Pontryagin's boundary-value problem, from a flight with costates."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import casadi as ca
import numpy as np

from dcnlp.indirect.segments import STEP_ERROR
from dcnlp.indirect.system import ACTIVE, LARGE, NEAR_BOUND, Equations, System
from dcnlp.mechanics.elements import Expr
from dcnlp.mechanics.layout import COSTATE, DELTA_V, POINT_SIZE, POSITION, PRIMER, STATE, VELOCITY
from dcnlp.model.conditions import Condition, Formula, condition
from dcnlp.model.dynamics import Dynamics
from dcnlp.model.errors import SolveError
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.numerics.kernels import Array
from dcnlp.numerics.newton import LEAST_DAMPING, Root, newton
from dcnlp.trajectory import contacts, encounters, structure
from dcnlp.trajectory.arcs import Arc, Kind
from dcnlp.trajectory.eclipses import graze_to_contact
from dcnlp.trajectory.junctions import Junction, durations, junction_times, junctions, mode
from dcnlp.trajectory.manoeuvre import manoeuvre_size
from dcnlp.trajectory.passages import is_central_radius
from dcnlp.trajectory.tracks import representation_for, tracks

# Rounding leaves about this residual, so no smaller one is asked for.
MIN_RESIDUAL = 1e-12
# A step of the integration may err by this share of what a polynomial of the answer may.
STEP_ERROR_SHARE = 1e-2
# Newton's method may reach this residual, times the largest variable.
ROUNDING = 1e-15
# A burn follows a bound if the middles of several segments are within this of it.
ON_BOUND = 1e-8
# A flight may break a constraint between junctions by this much.
SLACK = 1e-8
# A linearised target is placed anew until the arrival moves by less than this.
MAX_ARRIVAL_SHIFT = 1e-7
# The sequence of arcs is mended this often: arcs that vanish go, and contact points come.
MAX_ROUNDS = 6
# With more arcs than this, all that run backward are dropped in one round.
MANY_ARCS = 30
# Such a flight is given up if Newton's method has not converged after this many mendings.
DIVERGED_ROUNDS = 2
# An arc of a smaller span, in radians or delta-v, could shrink onto the false root of no length.
BRIEF_SPAN = 0.5
# A proximal solve takes this many steps, with a damping of this share of the delta-v.
PROXIMAL_STEPS, PROXIMAL_DAMPING = 4, 1e-4
# Where Newton's method stalls below this residual, the flight is at least made to arrive.
MAX_RELEASED_RESIDUAL = 1e-5
# Along a mean orbit the cost ripples by the square of J2, which would draw Newton's method far. A
# proximal term of this stiffness holds such an end. In the first rounds it is centred anew, while
# it pulls harder than the last number.
MEAN_END_STIFFNESS, RECENTRINGS, MAX_HOLDING_FORCE = 3e-5, 3, 4e-6
# The parts of the state that an impulse changes.
IMPULSE_CHANGES = slice(VELOCITY.start, DELTA_V + 1)


class ActiveAlongArc(SolveError):
    """A constraint holds as an equality along an arc, where shooting has no equation for it."""

    def __init__(self, name: str) -> None:
        super().__init__(
            f"Shooting cannot serve here: {name} is active along a burn, and shooting takes "
            "constraints only at points. Keep the answer of dcnlp.solve, with a smaller tol."
        )


@dataclass(frozen=True, eq=False)
class Shot:
    """A nondimensional extremal, its largest scaled residual and the Newton steps taken."""

    arcs: list[Arc]
    residual: float
    steps: int


def shoot_arcs(
    scaled: NondimensionalProblem,
    arcs: Sequence[Arc],
    tol: float,
    error: float,
    acceptable: float = 0.0,
    *,
    proximal: bool = False,
    sufficient: float = 0.0,
) -> Shot:
    """The extremal near these arcs, to a residual of `tol`, or else a `SolveError`.

    `error` bounds that of the polynomials in which it is returned. Where Newton's method stalls,
    a residual of up to `acceptable`, or less for a small manoeuvre, will do. Below the `sufficient`
    residual, it is not followed along a valley. A `proximal` solve leaves the guess as it is in the
    directions that barely change the residuals.
    """
    weight = _cost_weight(arcs)
    arcs, steps, tol = _scale_costates(arcs, weight), 0, max(tol, MIN_RESIDUAL)
    arcs = _cut(scaled, _drop_vanished(scaled, arcs), -structure.TOUCHING)
    _check_burns(scaled, arcs, -ACTIVE / 100)
    held, acceptable = structure.which_vanished(arcs), max(acceptable * manoeuvre_size(arcs), tol)
    hold = MEAN_END_STIFFNESS if sufficient and not scaled.field.keplerian else 0.0
    for count in range(MAX_ROUNDS):
        step_error = STEP_ERROR_SHARE * error
        step_error = min(step_error, max(step_error * max(manoeuvre_size(arcs), 1e-2), STEP_ERROR))
        equations = _equations(scaled, arcs, held, step_error, weight, hold)
        root = _find_root(equations, arcs, tol, min(sufficient, acceptable), proximal)
        steps, spans = steps + root.steps, equations.spans(root.x)
        backward = (spans < 0) & ~np.array(held)
        if root.residual > acceptable and not backward.any():
            if (skirting := graze_to_contact(scaled, arcs)) is None:
                break
            arcs, held = skirting, [structure.vanished(arc) for arc in skirting]
            continue
        if backward.any():
            if root.residual > acceptable and len(arcs) > MANY_ARCS and count >= DIVERGED_ROUNDS:
                break
            # An arc that would run backward has no place in the answer.
            # Among many arcs, whole runs of them vanish together, as when an eclipse season ends.
            worst = np.where(backward, spans, 0).argmin()
            for k in np.flatnonzero(backward) if len(arcs) > MANY_ARCS else [worst]:
                held[k] = True
            continue
        with np.errstate(all="ignore"):
            found = _drop_vanished(scaled, equations.arcs(root.x, error))
        moved = (
            scaled.target_is_linearised and abs(found[-1].end - arcs[-1].end) > MAX_ARRIVAL_SHIFT
        )
        moved |= encounters.dates_moved(scaled, arcs, found)
        shifts = map(
            math.dist, _mean_ends(scaled, arcs).values(), _mean_ends(scaled, found).values()
        )
        moved |= count < RECENTRINGS and hold * max(shifts, default=0.0) > MAX_HOLDING_FORCE
        arcs = _cut(scaled, found, SLACK)
        if len(arcs) == len(found) and not (moved or _breaks_inequality(scaled, found)):
            _check_burns(scaled, found, SLACK)
            return Shot(_scale_costates(found, 1 / weight), root.residual, steps)
        held = structure.which_vanished(arcs)
    if root.residual <= acceptable and not backward.any() and not moved:
        raise ActiveAlongArc(
            " or ".join({each.name: 0 for each in scaled.path + scaled.engine_off})
        )
    ending = "an arc of negative length" if backward.any() else f"a residual of {root.residual:.1e}"
    raise SolveError(f"Newton's method ended with {ending} after {steps} steps.")


def _cost_weight(arcs: Sequence[Arc]) -> float:
    """The power of 100 on the cost that brings the primer nearest to order one.

    It is far smaller where thrust can hardly change the cost, as in minimum time to a fixed place.
    """
    size = max(abs(arc.points[..., PRIMER]).max() for arc in arcs)
    return float(100.0 ** -np.round(np.log10(size) / 2)) if 0 < size < np.inf else 1.0


def _scale_costates(arcs: Sequence[Arc], factor: float) -> list[Arc]:
    factors = np.ones(POINT_SIZE)
    factors[COSTATE] = factor
    return [Arc(arc.kind, arc.points * factors) for arc in arcs]


def _find_root(
    equations: Equations, arcs: Sequence[Arc], tol: float, sufficient: float, proximal: bool
) -> Root:
    """Newton's method, which for a small manoeuvre goes on below `tol` while rounding lets it."""
    size = manoeuvre_size(arcs)
    rounding = ROUNDING * min(10 + arcs[-1].end, LARGE)
    aim = min(max(tol * size, rounding), tol)
    solve = partial(newton, equations, tol=aim, least_damping=LEAST_DAMPING * size)
    if proximal:
        # An error of the state counts against the delta-v, and one of the costates against one.
        delta_v = arcs[-1].last[DELTA_V]
        equations.relax_costates(min(delta_v, 1.0))
        root = newton(equations, equations.guess, aim, PROXIMAL_STEPS, PROXIMAL_DAMPING * delta_v)
    else:
        root = solve(equations.guess, sufficient=sufficient)
    near = proximal or root.residual < MAX_RELEASED_RESIDUAL * size
    if sufficient and near and root.residual > max(tol * size, rounding):
        # The flight must arrive. The certificate will judge where that leaves the switches.
        equations.release_switches()
        arriving = solve(root.x, most_steps=PROXIMAL_STEPS, sufficient=math.inf)
        return replace(arriving, steps=root.steps + arriving.steps)
    return root


def _drop_vanished(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> list[Arc]:
    kept = structure.trim_coasts(scaled, structure.without_vanished(scaled, arcs))
    return structure.merge_arcs(scaled, kept, keep_contacts=True)


def _cut(scaled: NondimensionalProblem, arcs: list[Arc], least: float) -> list[Arc]:
    """The arcs, cut at engine-off regions and where a path constraint peaks above `least`."""
    arcs = contacts.cut_at_regions(scaled, arcs)
    peaks = []
    for each, peak in contacts.inner_peaks(scaled.path, arcs, least):
        arc = arcs[peak.arc]
        ends = each.along(np.array([arc.first, arc.last]))[0][:, peak.row]
        if peak.value > ends.max() + SLACK or not is_central_radius(each):
            peaks.append((each, peak))
    return contacts.cut_at_peaks(arcs, peaks)


def _breaks_inequality(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> bool:
    """Whether a junction breaks a rule or a path constraint, as it may if that was left out."""
    times = junction_times(arcs)
    values = [each.residual(times) for each in durations(scaled, arcs)]
    switches = [
        point for arc in arcs if arc.kind != "coast" for point in (arc.first, arc.last)
    ] or [arcs[0].first]
    for each in scaled.path + scaled.engine_off:
        values.append(each.along(np.array(switches))[0].max())
    return max(values, default=0.0) > ACTIVE


def _check_burns(scaled: NondimensionalProblem, arcs: Sequence[Arc], limit: float) -> None:
    """Refuse burns within which a constraint passes `limit`, or that follow a bound."""
    for arc in arcs:
        if arc.kind == "coast" or structure.vanished(arc):
            continue
        inner = arc.points[:, 3] if arc.meshed else arc.points[0, :0]
        for each, steered in zip(scaled.during_burns, scaled.limits_steering):
            points = arc.points.reshape(-1, POINT_SIZE) if steered else inner
            given = np.delete(points, np.s_[STATE.stop : -3], axis=1)
            if len(points) and (each.equality.any() or each.at(given)[0].max() > limit):
                raise ActiveAlongArc("a DuringBurns constraint")
        for each in scaled.path if len(inner) else ():
            values = each.along(inner)[0]
            if ((abs(values) < ON_BOUND).sum(axis=0) > 2).any():
                raise ActiveAlongArc(each.name)


def _equations(
    scaled: NondimensionalProblem,
    arcs: Sequence[Arc],
    held: Sequence[bool],
    step_error: float,
    weight: float,
    hold: float,
) -> Equations:
    dynamics = Dynamics(representation_for(scaled, arcs), scaled.field)
    guess = tracks(dynamics, scaled.parameters, arcs)
    if not all(np.isfinite(track.x).all() and np.isfinite(track.span) for track in guess):
        raise SolveError("The guess is singular in the variables of the shooting.")
    if not all(arc.first[PRIMER].any() for arc in arcs if arc.kind != "coast"):
        raise SolveError("The guess has a burn with no primer to steer by.")
    system = System(scaled, dynamics, sum(track.span for track in guess))
    *joints, end = junctions(scaled, arcs, dynamics.representation.planar)
    size, times = manoeuvre_size(arcs), junction_times(arcs)
    conditions = [
        _conditions(each, arcs[k - 1].kind if k else None, size) for k, each in enumerate(joints)
    ]
    limits = [
        each
        for each in durations(scaled, arcs)
        if each.equality or each.residual(times) > -NEAR_BOUND * each.limit
    ]
    timed = {k for each in limits for k in (each.first, each.last)}
    # The equation of a switch keeps its accuracy with a weak engine, and that of a free one with a
    # brief arc. That is why distant limits are left out.
    switch = [
        k > 0
        and arcs[k].kind != arcs[k - 1].kind
        and not (held[k] or held[k - 1] or k in timed or scaled.inertial)
        and all(each in scaled.engine_off and not scaled.impulsive for each in conditions[k])
        for k in range(len(arcs))
    ]
    free = [switch[k] and not conditions[k] for k in range(len(arcs))]
    for k, track in enumerate(guess):
        brief = free[k] and free[k - 1] and 0 < guess[k - 1].span < BRIEF_SPAN
        steering = mode(scaled, track.kind).steering
        system.add(
            track,
            steering,
            conditions[k],
            held=held[k],
            after_switch=switch[k],
            after_brief_arc=brief,
        )
    system.close(_conditions(end, arcs[-1].kind, size), scaled.cost_near(arcs[-1].end), weight)
    for at_start, position in _mean_ends(scaled, arcs).items() if hold else ():
        distance = condition("proximal", _half_square_distance, position, [False])
        system.add_cost(distance, hold * weight, at_start=at_start)
    for duration in limits:
        system.limit(duration)
    return Equations(system, step_error, size)


def _mean_ends(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> dict[bool, Array]:
    """The position at each end that is a mean orbit, by whether it is the start."""
    ends = (
        (True, scaled.problem.start, arcs[0].first),
        (False, scaled.problem.target, arcs[-1].last),
    )
    return {first: point[POSITION] for first, end, point in ends if end.mean_elements}


def _half_square_distance(state: Expr, position: Expr) -> Expr:
    return ca.sumsqr(state[POSITION] - position) / 2


def _conditions(junction: Junction, before: Kind | None, size: float) -> list[Condition]:
    """A junction's conditions on the state alone, without inequalities that are far off.

    A small manoeuvre, of this `size`, can come only so much nearer to `min_radius`.
    """

    def within(each: Condition, margin: float) -> bool:
        return bool(each.along(junction.point)[0].max() > -margin)

    scaled = junction.scaled
    interior = [c for c in junction.interior if c not in scaled.engine_off or within(c, NEAR_BOUND)]
    conditions = junction.boundary + interior + junction.gauge
    # An impulse does not move, so a limit on position was imposed before it.
    for each in junction.path:
        if before == "impulse" and not each.along(junction.point)[1][..., IMPULSE_CHANGES].any():
            continue
        if each in scaled.during_burns:
            if not scaled.limits_steering[scaled.during_burns.index(each)] and before != "impulse":
                conditions.append(_without_direction(each))
        elif within(
            each, max(NEAR_BOUND * size, ACTIVE) if is_central_radius(each) else NEAR_BOUND
        ):
            conditions.append(each)
    return conditions


def _without_direction(each: Condition) -> Condition:
    return condition(each.name, _with_no_direction, each.parameters, each.equality, each.formula)


def _with_no_direction(state: Expr, parameters: Expr, formula: Formula) -> Expr:
    return formula(ca.vertcat(state, 0, 0, 0), parameters)
