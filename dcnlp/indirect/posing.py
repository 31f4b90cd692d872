"""Which of a problem's conditions and limits multiple shooting imposes on a sequence of arcs."""

from __future__ import annotations

import math
from collections.abc import Sequence

import casadi as ca
import numpy as np

from dcnlp.indirect.system import ACTIVE, NEAR_BOUND, System
from dcnlp.mechanics.elements import Expr
from dcnlp.mechanics.layout import DELTA_V, POSITION, PRIMER, VELOCITY
from dcnlp.model.boundaries.base import Boundary, Role
from dcnlp.model.conditions import Condition, Formula, condition
from dcnlp.model.dynamics import Dynamics
from dcnlp.model.errors import SolveError
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.numerics.kernels import Array
from dcnlp.trajectory import proximal
from dcnlp.trajectory.arcs import Arc, Kind
from dcnlp.trajectory.junctions import Junction, durations, junction_times, junctions, mode
from dcnlp.trajectory.manoeuvre import manoeuvre_size
from dcnlp.trajectory.passages import is_central_radius
from dcnlp.trajectory.tracks import representation_for, tracks

# An arc of a smaller span, in radians or delta-v, could shrink onto the false root of no length.
BRIEF_SPAN = 0.5
# The stiffness that keeps an end in its place.
END_STIFFNESS = 1e-2
# Switches that are held stay as near to their heights as those of a manoeuvre of this size.
PROXIMAL_SIZE = 0.02
# A point is at the edge of a region if its residual is within this of zero.
AT_EDGE = 1e-3
# The parts of the state that an impulse changes.
IMPULSE_CHANGES = slice(VELOCITY.start, DELTA_V + 1)


def pose(
    scaled: NondimensionalProblem,
    arcs: Sequence[Arc],
    held: Sequence[bool],
    weight: float,
    *,
    ends_may_enter_regions: bool = False,
    ends_stay: bool = False,
    proximal_switches: bool = False,
) -> System:
    """The closed system with these arcs as its guess, for `weight` times the cost.

    A `held` arc keeps no length, and an end on a mean orbit is drawn to its guess. If the
    `ends_stay`, so is any end of free phase, and far more strongly. With `proximal_switches`, each
    switch keeps an equation of its own, to which `Equations` can add a proximal term.
    """
    dynamics = Dynamics(representation_for(scaled, arcs), scaled.field)
    guess = tracks(dynamics, scaled.parameters, arcs)
    if not all(np.isfinite(track.x).all() and np.isfinite(track.span) for track in guess):
        raise SolveError("The guess is singular in the variables of the shooting.")
    if not all(arc.first[PRIMER].any() for arc in arcs if arc.kind != "coast"):
        raise SolveError("The guess has a burn with no primer to steer by.")
    system = System(scaled, dynamics, sum(track.span for track in guess))
    *joints, end = junctions(scaled, arcs, dynamics.representation.planar)
    size, times = manoeuvre_size(arcs), junction_times(arcs)
    size = min(size, PROXIMAL_SIZE) if proximal_switches else size
    conditions = [
        _conditions(each, arcs[k - 1].kind if k else None, size) for k, each in enumerate(joints)
    ]
    at_end = _conditions(end, arcs[-1].kind, size)
    for own, point in (conditions[0], arcs[0].first), (at_end, arcs[-1].last):
        # An end that stays clear of a region must not be drawn to its edge.
        if ends_may_enter_regions or (ends_stay and not is_at_region(scaled, point)):
            own[:] = [each for each in own if each not in scaled.engine_off]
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
        and not (scaled.impulsive and conditions[k])
        and all(each in scaled.engine_off + joints[k].gauge for each in conditions[k])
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
            after_brief_arc=brief and not proximal_switches,
        )
    system.close(at_end, scaled.cost_near(arcs[-1].end), weight)
    stiffness = END_STIFFNESS if ends_stay else proximal.stiffness(scaled)
    for role in _free_ends(scaled, arcs) if ends_stay else proximal.held_ends(scaled):
        distance = condition("proximal", _half_square_distance, _position(arcs, role), [False])
        system.add_cost(distance, stiffness * weight, at_start=role == "start")
    for duration in limits:
        system.limit(duration)
    return system


def _free_ends(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> list[Role]:
    """The ends of free phase that no region holds. In minimum time, one must follow the thrust."""
    ends: dict[Role, tuple[Boundary, Array]] = {
        "start": (scaled.problem.start, arcs[0].first),
        "target": (scaled.problem.target, arcs[-1].last),
    }
    timed = scaled.problem.objective == "time"
    free = [
        role
        for role, (end, point) in ends.items()
        if end.free_phase and not (timed and is_at_region(scaled, point))
    ]
    return free[:-1] if timed else free


def is_at_region(scaled: NondimensionalProblem, point: Array) -> bool:
    """Whether a point is in an engine-off region, or at its edge."""
    return any(region.along(point)[0].max() > -AT_EDGE for region in scaled.engine_off)


def cost_weight(arcs: Sequence[Arc]) -> float:
    """The power of 100 on the cost that brings the primer nearest to order one.

    It is far smaller where thrust can hardly change the cost, as in minimum time to a fixed place.
    """
    size = max(abs(arc.points[..., PRIMER]).max() for arc in arcs)
    return float(100.0 ** -np.round(np.log10(size) / 2)) if 0 < size < np.inf else 1.0


def proximal_force(
    scaled: NondimensionalProblem, guess: Sequence[Arc], found: Sequence[Arc]
) -> float:
    """The error that the pull on the ends leaves in the transversality conditions."""
    shifts = [
        math.dist(_position(guess, end), _position(found, end))
        for end in proximal.held_ends(scaled)
    ]
    return proximal.stiffness(scaled) * max(shifts, default=0.0)


def breaks_inequality(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> bool:
    """Whether a junction breaks a rule or a path constraint, as it may if that was left out."""
    times = junction_times(arcs)
    values = [each.residual(times) for each in durations(scaled, arcs)]
    switches = [point for arc in arcs if arc.kind != "coast" for point in (arc.first, arc.last)]
    for each in scaled.path + scaled.engine_off if switches else ():
        values.append(each.along(np.array(switches))[0].max())
    return max(values, default=0.0) > ACTIVE


def _position(arcs: Sequence[Arc], end: Role) -> Array:
    return (arcs[0].first if end == "start" else arcs[-1].last)[POSITION]


def _half_square_distance(state: Expr, position: Expr) -> Expr:
    return ca.sumsqr(state[POSITION] - position) / 2


def _conditions(junction: Junction, before: Kind | None, size: float) -> list[Condition]:
    """A junction's conditions on the state alone, without inequalities that are far off.

    A small manoeuvre, of this `size`, can come only so much nearer to `min_radius`.
    """

    def within(each: Condition, margin: float) -> bool:
        return bool(each.along(junction.point)[0].max() > -margin)

    scaled, near_min_radius = junction.scaled, max(NEAR_BOUND * size, ACTIVE)
    interior = [c for c in junction.interior if c not in scaled.engine_off or within(c, NEAR_BOUND)]
    conditions = junction.boundary + interior + junction.gauge
    # An impulse does not move, so a limit on position was imposed before it.
    for each in junction.path:
        if before == "impulse" and not each.along(junction.point)[1][..., IMPULSE_CHANGES].any():
            continue
        if each in scaled.during_burns:
            if not scaled.limits_steering[scaled.during_burns.index(each)] and before != "impulse":
                conditions.append(_without_direction(each))
        elif within(each, near_min_radius if is_central_radius(each) else NEAR_BOUND):
            conditions.append(each)
    return conditions


def _without_direction(each: Condition) -> Condition:
    return condition(each.name, _with_no_direction, each.parameters, each.equality, each.formula)


def _with_no_direction(state: Expr, parameters: Expr, formula: Formula) -> Expr:
    return formula(ca.vertcat(state, 0, 0, 0), parameters)
