"""A long flight through eclipse seasons, by Newton's method with a trust region.

An eclipse lasts as the square root of its depth. So the cost is concave in the depth of a graze,
the first or last eclipse of a season, and has a cusp where that eclipse vanishes. On a long flight
such a depth is cheap to change, and so is the place of an end. Newton's method would wander among
saddle points. Here the cost is reduced to those few variables, and each step takes them downhill.

At a cusp the flight touches the shadow under thrust. So a graze that nearly vanishes becomes a
contact point, and the revolution outside each graze has one that may become active.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dcnlp.indirect import posing
from dcnlp.indirect.costate_steps import Linearisation
from dcnlp.indirect.posing import AT_EDGE
from dcnlp.mechanics.layout import PRIMER
from dcnlp.model.errors import SolveError
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.model.shadow import sunlit_constraint
from dcnlp.numerics.kernels import Array
from dcnlp.numerics.newton import LEAST_DAMPING
from dcnlp.trajectory import contacts, structure
from dcnlp.trajectory.arcs import Arc
from dcnlp.trajectory.tracks import meshed_coast, representation_for

# A flight of fewer revolutions is stiff enough for Newton's method, and a contact may cost it dear.
MIN_REVOLUTIONS = 100
MAX_STEPS = 40
# A step changes a graze by up to this share of its span, and moves an end by so many radians.
GRAZE_RADIUS, END_RADIUS = 0.4, 0.4
# A variable is left to Newton's method if a move by its radius costs this many times the thrust in
# that move. No step moves by more than the second number of radii.
MAX_STIFFNESS, MAX_MOVE = 30.0, 1.5
# Where the cost is concave, it is taken as convex with this share of the curvature.
CONCAVE_SHARE = 1e-2
# A thrust of more radians than this lies between seasons.
BETWEEN_SEASONS = 1.5 * math.tau
# A graze vanishes below the first share of the next eclipse's length. At a steady change of depth,
# another appears beside it at 0.71. A step takes it no further than the second share, or than the
# third share of its radius.
MIN_RATIO, MAX_RATIO, MIN_ROOM = 0.36, 0.78, 0.2
# A longer one ends a run for another reason than its depth, as when the burns move off the shadow.
MAX_GRAZE_RATIO = 0.93
# An end moves by no more radians than this in all, and by no more than this share of its arc.
MAX_TRAVEL, MAX_TRAVEL_SHARE = 1.5, 0.8
# A step that changes the costates by more than this share has left the range of its model.
MAX_COSTATE_CHANGE = 0.5
# The first step on a sequence of arcs only fits the multipliers, and has this damping.
FIRST_DAMPING = 1e-4
# The iteration ends when two steps move by less than this share of the radii, at a residual
# below the second number. It has failed at one above the third.
CONVERGED, MAX_SETTLED_RESIDUAL, DIVERGED = 0.2, 3e-3, 1e3


class Graze(NamedTuple):
    """The indices of its `coast`, and of the `deeper` eclipse a revolution from it."""

    coast: int
    deeper: int

    def ratio(self, durations: Array) -> float:
        return float(durations[self.coast] / durations[self.deeper])


def applies(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> bool:
    """Whether a long flight has something to settle: a graze, or in minimum time an end."""
    if scaled.impulsive or sunlit_constraint(scaled.problem) is None:
        return False
    if sum(map(_angle, arcs)) < MIN_REVOLUTIONS * math.tau:
        return False
    unsettled = scaled.problem.objective == "time" or bool(_grazes(scaled, arcs))
    return unsettled and representation_for(scaled, arcs).angle is not None


def is_near_cusp(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> bool:
    return bool(_vanishing(_durations(arcs), _grazes(scaled, arcs)))


def with_settled_grazes(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> list[Arc]:
    """A flight close to a local minimum near these arcs, or a `SolveError`."""
    weight = 1 / max(abs(arc.points[..., PRIMER]).max() for arc in arcs)
    arcs, steps = posing.scale_costates(arcs, weight), iter(range(MAX_STEPS))
    for _ in steps:
        arcs = _with_contacts(scaled, arcs)
        linear = Linearisation(scaled, arcs, weight, damping=LEAST_DAMPING)
        x, grazes = linear.x + linear.damped_step(FIRST_DAMPING), _grazes(scaled, arcs)
        travel, moves, settled = _travel(linear), [math.inf], False
        while not (settled or _vanishing(linear.durations(x), grazes)) and next(steps, 0):
            linear.move_to(x)
            step, move = _downhill(linear, grazes, travel)
            if linear.residual > DIVERGED or linear.costate_change(step) > MAX_COSTATE_CHANGE:
                raise SolveError("The grazing eclipses cannot be moved as their model asks.")
            x, moves = x + step, [*moves, move]
            settled = sum(moves[-2:]) < CONVERGED and linear.residual < MAX_SETTLED_RESIDUAL
            if not settled and sum(moves[-4:]) < 2 * CONVERGED:
                raise SolveError("The grazing eclipses have settled, but other switches have not.")
        arcs = linear.arcs(x)
        if settled and len(arcs := contacts.cut_at_regions(scaled, arcs)) == len(linear.by_arc):
            return posing.scale_costates(arcs, 1 / weight)
    raise SolveError(f"The grazing eclipses did not settle in {MAX_STEPS} steps.")


def _grazes(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> list[Graze]:
    """The first and the last of each run of revolutions in which an eclipse interrupts a burn."""
    (shadow,) = (each for each in scaled.engine_off if each.name == "Sunlit")
    ends = np.array([(arc.first, arc.last) for arc in arcs])
    on_edge = abs(shadow.along(ends.reshape(2 * len(arcs), -1))[0].reshape(-1, 2)) < AT_EDGE
    eclipses = [k for k in range(1, len(arcs) - 1) if arcs[k].kind == "coast" and on_edge[k].all()]
    angles = np.cumsum([0, *map(_angle, arcs)])
    is_long = (np.diff([0, *angles[eclipses], angles[-1]]) > BETWEEN_SEASONS).tolist()
    found = []
    for n, (before, after) in enumerate(itertools.pairwise(is_long)):
        if before != after and 0 <= (deeper := n + before - after) < len(eclipses):
            found.append(Graze(eclipses[n], eclipses[deeper]))
    return [each for each in found if each.ratio(_durations(arcs)) < MAX_GRAZE_RATIO]


def _angle(arc: Arc) -> float:
    return structure.swept_angle(arc if arc.meshed else meshed_coast(arc))


def _durations(arcs: Sequence[Arc]) -> Array:
    return np.array([arc.end - arc.start for arc in arcs])


def _vanishing(durations: Array, grazes: Sequence[Graze]) -> list[int]:
    return [each.coast for each in grazes if each.ratio(durations) < MIN_RATIO]


def _with_contacts(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> list[Arc]:
    """The arcs with a contact point in place of each graze that vanishes, and outside the rest."""
    arcs = structure.merge_arcs(scaled, structure.without_vanished(scaled, arcs))
    grazes, durations = _grazes(scaled, arcs), _durations(arcs)
    middles = np.array([arc.start for arc in arcs]) + durations / 2
    vanishing, times = _vanishing(durations, grazes), list[float]()
    for coast, deeper in grazes:
        outside = 2 * middles[coast] - middles[deeper]
        if coast in vanishing:
            times.append(middles[coast])
        elif all(abs(arc.start - outside) > durations[deeper] for arc in arcs):
            times.append(outside)
    for k in reversed(vanishing):
        parts = [arc if arc.meshed else meshed_coast(arc) for arc in arcs[k - 1 : k + 2]]
        arcs[k - 1 : k + 2] = [Arc("burn", np.concatenate([arc.points for arc in parts]))]
    cuts = [structure.pieces(arc, times) if arc.kind == "burn" else [arc] for arc in arcs]
    return list(itertools.chain(*cuts))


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
    rooms = [(MAX_RATIO / each.ratio(durations) - 1) / GRAZE_RADIUS for each in grazes]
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
    # In minimum fuel they have been placed together with the switches.
    moves *= linear.scaled.problem.objective == "time"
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
