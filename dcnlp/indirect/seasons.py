"""The quickest flight through eclipse seasons, by Newton's method with a trust region.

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
# An end moves by no more radians than this in all, and by no more than this share of its arc.
MAX_TRAVEL, MAX_TRAVEL_SHARE = 1.5, 0.8
# A step that changes the costates by more than this share has left the range of its model.
MAX_COSTATE_CHANGE = 0.5
# The first step on a sequence of arcs only fits the multipliers, and has this damping.
FIRST_DAMPING = 1e-4
# The iteration ends when two steps move by less than this share of the radii, or at this residual.
CONVERGED, DIVERGED = 0.2, 1e3


class Graze(NamedTuple):
    """The indices of its `coast`, of the `deeper` one next to it, and of the burn `outside`."""

    coast: int
    deeper: int
    outside: int

    def ratio(self, durations: Array) -> float:
        return float(durations[self.coast] / durations[self.deeper])


def applies(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> bool:
    if scaled.problem.objective != "time" or sunlit_constraint(scaled.problem) is None:
        return False
    angle = sum(structure.swept_angle(arc) for arc in arcs)
    return angle > MIN_REVOLUTIONS * math.tau and representation_for(scaled, arcs).angle is not None


def with_settled_grazes(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> list[Arc]:
    """A flight close to a local minimum near these arcs, or a `SolveError`."""
    weight = 1 / max(abs(arc.points[..., PRIMER]).max() for arc in arcs)
    arcs, steps = posing.scale_costates(arcs, weight), iter(range(MAX_STEPS))
    for _ in steps:
        arcs = _with_contacts(arcs)
        linear = Linearisation(scaled, arcs, weight, damping=LEAST_DAMPING)
        x, grazes = linear.x + linear.damped_step(FIRST_DAMPING), _grazes(arcs)
        travel, moves, settled = _travel(linear), [math.inf], False
        while not (settled or _vanishing(linear.durations(x), grazes)) and next(steps, 0):
            linear.move_to(x)
            step, move = _downhill(linear, grazes, travel)
            if linear.residual > DIVERGED or linear.costate_change(step) > MAX_COSTATE_CHANGE:
                raise SolveError("The grazing eclipses cannot be moved as their model asks.")
            x, moves = x + step, [*moves, move]
            settled = sum(moves[-2:]) < CONVERGED
        arcs = linear.arcs(x)
        if settled and len(arcs := contacts.cut_at_regions(scaled, arcs)) == len(linear.by_arc):
            return posing.scale_costates(arcs, 1 / weight)
    raise SolveError(f"The grazing eclipses did not settle in {MAX_STEPS} steps.")


def _grazes(arcs: Sequence[Arc]) -> list[Graze]:
    """The eclipses at the ends of the seasons."""
    edges = [-1, *(k for k in range(1, len(arcs) - 1) if arcs[k].kind == "coast"), len(arcs)]
    is_long = [
        sum(map(structure.swept_angle, arcs[first + 1 : end])) > BETWEEN_SEASONS
        for first, end in itertools.pairwise(edges)
    ]
    found = []
    for n, (before, after) in enumerate(itertools.pairwise(is_long), 1):
        side = after - before
        coast, deeper = edges[n], edges[n - side]
        if side and 0 <= deeper < len(arcs):
            found.append(Graze(coast, deeper, coast + side))
    return found


def _durations(arcs: Sequence[Arc]) -> Array:
    return np.array([arc.end - arc.start for arc in arcs])


def _vanishing(durations: Array, grazes: Sequence[Graze]) -> list[int]:
    return [each.coast for each in grazes if each.ratio(durations) < MIN_RATIO]


def _with_contacts(arcs: Sequence[Arc]) -> list[Arc]:
    """The arcs with a contact point in place of each graze that vanishes, and outside the rest."""
    grazes, middles = _grazes(arcs), [(arc.start + arc.end) / 2 for arc in arcs]
    vanishing = _vanishing(_durations(arcs), grazes)
    times = [middles[k] for k in vanishing] + [
        2 * middles[each.coast] - middles[each.deeper]
        for each in grazes
        if each.coast not in vanishing
        and structure.swept_angle(arcs[each.outside]) > BETWEEN_SEASONS
    ]
    joined = list(arcs)
    for k in reversed(vanishing):
        parts = [arc if arc.meshed else meshed_coast(arc) for arc in joined[k - 1 : k + 2]]
        joined[k - 1 : k + 2] = [Arc("burn", np.concatenate([arc.points for arc in parts]))]
    return [part for arc in joined for part in structure.pieces(arc, times)]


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
    first, last = (MAX_TRAVEL_SHARE * linear.x[linear.by_arc[k].spans].sum() for k in (0, -1))
    moves = np.array([[-math.inf, first], [-last, math.inf]]).clip(-MAX_TRAVEL, MAX_TRAVEL)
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
