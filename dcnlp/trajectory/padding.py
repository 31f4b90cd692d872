"""Making a flight last exactly its time: by a coast along one end, and by rounding."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from dcnlp.mechanics.layout import MOTION, MOTION_COSTATE, POSITION, STATE, TIME, TIME_COSTATE
from dcnlp.model.coasts import propagate_kepler
from dcnlp.model.conditions import Condition, equalities
from dcnlp.model.final_time import FinalTime
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.numerics.kernels import Array
from dcnlp.trajectory import structure
from dcnlp.trajectory.arcs import Arc
from dcnlp.trajectory.manoeuvre import manoeuvre_size

# The gradient of the radius is one of an end's own if it has less than this share outside them.
INDEPENDENT = 1e-3


def ends_at(arcs: Sequence[Arc], time: float) -> bool:
    """Whether the flight ends so near `time` that the distance flown between them is negligible."""
    return math.isclose(arcs[-1].end, time, rel_tol=1e-12, abs_tol=1e-9 * manoeuvre_size(arcs))


def round_end(arcs: Sequence[Arc], time: float) -> list[Arc]:
    """The arcs with `time` in place of their final time, and the same states."""
    rounded = [Arc(arc.kind, arc.points.copy()) for arc in arcs[-3:]]
    for arc in rounded:
        times = arc.points[..., TIME]
        times[times == arcs[-1].end] = time
    return [*arcs[:-3], *rounded]


def padded(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> Sequence[Arc]:
    """The arcs with any coast along an end that the flight needs to last until the deadline."""
    slack = scaled.deadline - arcs[-1].end
    if not slack > 0 or ends_at(arcs, scaled.deadline):
        return arcs
    if scaled.final_time is FinalTime.PADDED_END:
        end = _on_end(scaled, arcs[-1].last, scaled.at_target(False))
        return [*arcs, Arc.between("coast", end, propagate_kepler(end, slack)[0])]
    end = _on_end(scaled, arcs[0].first, scaled.at_start(False))
    wait = Arc.between("coast", propagate_kepler(end, -slack)[0], end)
    return structure.delay_arcs([wait, *arcs], slack)


def _on_end(scaled: NondimensionalProblem, point: Array, conditions: list[Condition]) -> Array:
    """A burn's outer point, with the costate of the coast beyond it along an end's `conditions`.

    That lacks the multipliers of whatever holds the burn's edge: a rule that gives time a price,
    or `min_radius`.
    """
    point = point.copy()
    point[TIME_COSTATE] = 0
    if conditions and structure.at_min_radius(scaled, point):
        slopes = np.vstack([each.at(point[STATE])[1][0] for each in conditions])
        own = slopes[equalities(conditions), MOTION]
        radial = np.append(point[POSITION], np.zeros(3)) / structure.radius(point)
        across = radial - np.linalg.lstsq(own.T, radial, rcond=1e-9)[0] @ own
        if across @ across > INDEPENDENT**2:
            point[MOTION_COSTATE] -= radial * (across @ point[MOTION_COSTATE]) / (across @ across)
    return point
