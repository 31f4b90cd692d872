"""The junctions that a round of direct shooting needs, and those that it leaves idle.

Path constraints and engine-off regions are imposed only at junctions.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from dcnlp.mechanics.layout import COSTATE, DELTA_V
from dcnlp.model.conditions import Condition
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.numerics.kernels import Array
from dcnlp.trajectory import contacts, structure
from dcnlp.trajectory.arcs import Arc
from dcnlp.trajectory.passages import is_central_radius

# A peak of a path constraint gets a contact point within this of its bound. One of `min_radius`
# gets it within the flight's delta-v, which is about how far the flight can move.
NEAR_ZONE = 0.3
# A smaller jump of the costate at a junction is rounding.
MIN_JUMP = 1e-8


def complete(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> list[Arc]:
    """The arcs with coasts at the ends and across engine-off regions, and with contact points."""
    arcs = contacts.cut_at_regions(scaled, structure.with_end_coasts(scaled, _merged(scaled, arcs)))
    peaks = []
    for each in scaled.path:
        peaks += contacts.inner_peaks([each], arcs, -_margin(scaled, each, arcs))
    arcs, cut = contacts.cut_at_peaks(arcs, peaks), list[Arc]()
    for k, arc in enumerate(arcs):
        is_new = arc.kind != "coast" and not arc.delta_v and 0 < k < len(arcs) - 1
        if is_new and _binds(arcs[k - 1], arcs[k + 1], scaled.path):
            # A new burn at a contact point splits its peak in two.
            pause = Arc.between("coast", arc.first, arc.first)
            cut += [pause, arc, pause]
        else:
            cut.append(arc)
    # A coast of no length between two others would make one contact point into two.
    return [
        arc
        for k, arc in enumerate(cut)
        if _coasts_beside(cut, k) < 2 or not structure.vanished(arc)
    ]


def without_idle(
    scaled: NondimensionalProblem, arcs: Sequence[Arc], spans: Array, *, keep_contacts: bool
) -> list[Arc]:
    """The arcs that have a span, with no junction between two of a kind where nothing binds.

    A contact point that has run into a burn goes too, unless `keep_contacts`.
    """
    kept = [
        arc
        for k, arc in enumerate(arcs)
        if spans[k] > 0 or (keep_contacts and _coasts_beside(arcs, k))
    ]
    return _merged(scaled, kept or arcs[:1])


def _coasts_beside(arcs: Sequence[Arc], k: int) -> int:
    """How many of a coast's two neighbours are coasts too. It is zero for any other arc."""
    around = arcs[max(k - 1, 0) : k + 2]
    return sum(arc.kind == "coast" for arc in around) - 1 if arcs[k].kind == "coast" else 0


def _margin(scaled: NondimensionalProblem, path: Condition, arcs: Sequence[Arc]) -> float:
    """How near to its bound a path constraint may come before it gets a contact point."""
    if not is_central_radius(path):
        return NEAR_ZONE
    # Left to itself, a flight to or from a hyperbola dives for the centre.
    unbound = scaled.problem.start.unbound or scaled.problem.target.unbound
    return math.inf if unbound else float(arcs[-1].last[DELTA_V])


def _merged(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> list[Arc]:
    """Neighbours of one kind as one arc, unless a constraint makes the costate jump there."""
    result = list(arcs[:1])
    for arc in arcs[1:]:
        before, conditions = result[-1], structure.contact_conditions(scaled, arc.kind)
        is_contact = arc.kind != "impulse" and _binds(before, arc, conditions)
        if arc.kind == before.kind and not is_contact:
            result[-1] = structure.joined(before, arc)
        else:
            result.append(arc)
    return structure.trim_coasts(scaled, result)


def _binds(before: Arc, after: Arc, conditions: Sequence[Condition]) -> bool:
    """Whether the costate jumps between two arcs, near the bound of one of these conditions."""
    if abs(after.first[COSTATE] - before.last[COSTATE]).max() < MIN_JUMP:
        return False
    return any(each.along(after.first)[0].max() > -NEAR_ZONE for each in conditions)
