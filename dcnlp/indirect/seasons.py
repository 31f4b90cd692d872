"""The quickest long flight through eclipse seasons, by Newton's method with a trust region.

The cost is concave in the depth of a graze, the first or last eclipse of a season. On a long flight
such a depth is cheap to change, and so is the place of an end. Newton's method would wander among
saddle points. Here the cost is reduced to those few variables, and each step takes them downhill.

A graze that nearly vanishes becomes a contact point, and the revolution outside each graze has one
that may become active.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from dcnlp.indirect.costate_steps import Linearisation, has_free_switches
from dcnlp.indirect.free_ends import with_ends_downhill
from dcnlp.indirect.grazes import Graze, find_grazes, may_have_cusps, with_contacts
from dcnlp.indirect.switches import SwitchingProfile
from dcnlp.mechanics.layout import PRIMER
from dcnlp.model.errors import SolveError
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.numerics.kernels import Array
from dcnlp.numerics.newton import LEAST_DAMPING
from dcnlp.trajectory import contacts, structure
from dcnlp.trajectory.arcs import Arc
from dcnlp.trajectory.tracks import representation_for

# The seasons are in place once a step changes the costates by less than this share. They get at
# most the second number of steps.
IN_PLACE, MAX_PLACING_STEPS = 0.02, 6
# So many sequences of arcs are tried, each with at most so many steps.
MAX_ROUNDS, MAX_STEPS = 10, 15
# A step changes a graze by up to this share of its span, and moves an end by so many radians.
GRAZE_RADIUS, END_RADIUS = 0.4, 0.4
# A variable is left to Newton's method if a move by its radius costs this many times the thrust in
# that move. No step moves by more than the second number of radii.
MAX_STIFFNESS, MAX_MOVE = 30.0, 1.5
# Where the cost is concave, it is taken as convex with this share of the curvature.
CONCAVE_SHARE = 1e-2
# At a steady change of depth, another eclipse appears when a graze is 0.71 as long as the next. So
# a step takes it no further than the first share, or than the second share of its radius.
FULL_RATIO, MIN_ROOM = 0.78, 0.2
# An end moves by no more radians than this in a round, and by no more than this share of its arc.
MAX_TRAVEL, MAX_TRAVEL_SHARE = 1.5, 0.8
# A step that changes the costates by more than their size has left the range of its model.
MAX_COSTATE_CHANGE = 1.0
# The first step on a sequence of arcs only fits the multipliers, and has this damping. Up to so
# many more follow it.
FIRST_DAMPING, CONFIRMING_STEPS = 1e-4, 2
# The iteration ends when two steps move by less than this share of the radii, at a residual
# below the second number. It has failed at one above the third.
CONVERGED, MAX_SETTLED_RESIDUAL, DIVERGED = 0.2, 3e-3, 1e3


def applies(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> bool:
    timed = scaled.problem.objective == "time" and has_free_switches(scaled)
    if not (timed and may_have_cusps(scaled, arcs)):
        return False
    return representation_for(scaled, arcs).angle is not None


def with_settled_grazes(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> list[Arc]:
    """A flight close to a local minimum near these arcs, or a `SolveError`."""
    weight = 1 / max(abs(arc.points[..., PRIMER]).max() for arc in arcs)
    arcs = _with_seasons_in_place(scaled, structure.scale_costates(arcs, weight), weight)
    for _ in range(MAX_ROUNDS):
        arcs = with_contacts(scaled, arcs)
        linear = Linearisation(scaled, arcs, weight, damping=LEAST_DAMPING)
        x, settled = _descend(linear, grazes := find_grazes(scaled, arcs))
        arcs = linear.arcs(x)
        if _any_outlasts(linear, x, grazes):
            arcs = SwitchingProfile(scaled, arcs).arcs()
            continue
        if settled and len(arcs := contacts.cut_at_regions(scaled, arcs)) == len(linear.by_arc):
            return structure.scale_costates(arcs, 1 / weight)
    raise SolveError(f"Grazing eclipses still came and went after {MAX_ROUNDS} rounds.")


def _with_seasons_in_place(
    scaled: NondimensionalProblem, arcs: list[Arc], weight: float
) -> list[Arc]:
    """The flight after steps that find its eclipses anew, until those steps are small.

    A guess may have the end of a season several revolutions off. No step on fixed arcs mends that.
    """
    for _ in range(MAX_PLACING_STEPS):
        linear = Linearisation(scaled, arcs, weight, proximal_switches=True, damping=LEAST_DAMPING)
        linear.hold_switches(0.0)
        steps = np.column_stack([linear.step, linear.by_slope])
        step = linear.at_fixed_switches(with_ends_downhill(linear, steps, 0.0, 0.0))
        arcs = SwitchingProfile(scaled, linear.arcs(linear.moved(step))).arcs()
        if linear.costate_change(step) < IN_PLACE:
            break
    return arcs


def _descend(linear: Linearisation, grazes: Sequence[Graze]) -> tuple[Array, bool]:
    """The unknowns once they have settled and True, or once a graze vanishes and False."""
    travel, moves = _travel(linear), [math.inf]
    x = _fitted(linear, grazes)
    for _ in range(MAX_STEPS):
        if _any_vanishes(linear, x, grazes) or _any_outlasts(linear, x, grazes):
            return x, False
        before = linear.residual
        linear.move_to(x)
        step, move = _downhill(linear, grazes, travel)
        if linear.residual > DIVERGED or linear.costate_change(step) > MAX_COSTATE_CHANGE:
            break
        x, moves = x + step, [*moves, move]
        if sum(moves[-2:]) < CONVERGED and linear.residual < MAX_SETTLED_RESIDUAL:
            return x, True
        if sum(moves[-4:]) < 2 * CONVERGED and linear.residual > before / 2:
            # The grazes are at rest, but other switches are not.
            break
    raise SolveError("The grazing eclipses did not settle.")


def _fitted(linear: Linearisation, grazes: Sequence[Graze]) -> Array:
    """The unknowns after a damped step. One step may overshoot, so more confirm a vanishing."""
    x = linear.x + linear.damped_step(FIRST_DAMPING)
    for _ in range(CONFIRMING_STEPS):
        if _any_vanishes(linear, x, grazes):
            linear.move_to(x)
            x = x + linear.damped_step(FIRST_DAMPING)
    return x


def _any_vanishes(linear: Linearisation, x: Array, grazes: Sequence[Graze]) -> bool:
    durations = linear.durations(x)
    return any(each.vanishes(durations) for each in grazes)


def _any_outlasts(linear: Linearisation, x: Array, grazes: Sequence[Graze]) -> bool:
    """Whether a graze is longer than the deeper eclipse, so that they no longer fit the shadow."""
    durations = linear.durations(x)
    return any(durations[each.coast] > durations[each.deeper] for each in grazes)


def _downhill(linear: Linearisation, grazes: Sequence[Graze], travel: Array) -> tuple[Array, float]:
    """Newton's step within the trust region, and its largest move as a share of the radius."""
    problem, coasts = linear.scaled.problem, [each.coast for each in grazes]
    free = np.array([problem.start.free_phase, problem.target.free_phase])
    spans = [linear.by_arc[k].spans for k in coasts]
    radii = np.array(
        [END_RADIUS] * free.sum() + [GRAZE_RADIUS * linear.x[each].sum() for each in spans]
    )

    def moves(step: Array) -> Array:
        changes = [*step[linear.places[free]], *(step[each].sum() for each in spans)]
        return np.asarray(changes / radii)

    # For a unit slope of the cost in each variable, the change of the step, and of the moves.
    by_slope = np.column_stack([linear.by_slope[:, free], *map(linear.by_span_slope, coasts)])
    by_slope /= radii
    compliance = -np.array([moves(each) for each in by_slope.T]).reshape(len(radii), len(radii))
    at_ends = np.array([linear.delta_v_rates(0)[0], linear.delta_v_rates(-1)[1]])
    thrusts = radii * [*at_ends[free], *(linear.delta_v_rates(k).mean() for k in coasts)]
    durations, step = linear.durations(linear.x), linear.step
    rooms = [(FULL_RATIO / each.ratio(durations) - 1) / GRAZE_RADIUS for each in grazes]
    of_ends = ((travel - linear.x[linear.places, None]) / END_RADIUS)[free]
    bounds = np.array([*of_ends, *((-1, max(each, MIN_ROOM)) for each in rooms)]).clip(-1, 1)
    if (loose := MAX_STIFFNESS * thrusts * abs(compliance.diagonal()) > 1).any():
        hessian = np.linalg.pinv((compliance + compliance.T)[np.ix_(loose, loose)] / 2)
        newton = moves(step)[loose]
        wanted = _minimum_in_box(-hessian @ newton, hessian, bounds[loose].T)
        step += by_slope[:, loose] @ hessian @ (newton - wanted)
    move = float(abs(moves(step)).max(initial=0))
    return step / max(move / MAX_MOVE, 1), move


def _travel(linear: Linearisation) -> Array:
    """For the start and for the end, the least angle and the greatest that it may move to."""
    spans = np.array([linear.x[arc.spans].sum() for arc in linear.by_arc])
    own, next_but_one = spans[[0, -1]], spans[[2, -3]] if len(spans) > 2 else math.inf
    # In a season, an end's burn meets the shadow once it is as long as the burn next to it.
    outward = np.where(own < math.tau, np.maximum(next_but_one - own, 0), math.inf)
    inward = MAX_TRAVEL_SHARE * own
    moves = np.array([[-outward[0], inward[0]], [-inward[1], outward[1]]])
    moves = moves.clip(-MAX_TRAVEL, MAX_TRAVEL)
    return np.asarray(linear.x[linear.places, None] + moves)


def _minimum_in_box(gradient: Array, hessian: Array, bounds: Array) -> Array:
    """The minimum of a quadratic between a row of lower `bounds` and one of upper ones."""
    from scipy.optimize import lsq_linear

    curvatures, axes = np.linalg.eigh(hessian)
    size = abs(curvatures).max()
    roots = np.sqrt(np.maximum(curvatures, -CONCAVE_SHARE * curvatures) / size)
    right = -gradient @ axes / (roots * size)
    return np.asarray(
        lsq_linear((axes * roots).T, right, (bounds[0] - 1e-9, bounds[1]), method="bvls").x
    )
