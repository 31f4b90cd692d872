"""The grazes of a flight: the first and the last eclipse of each season that interrupt a burn.

An eclipse lasts as the square root of its depth. So the cost is concave in the depth of a graze,
and has a cusp where it vanishes. That is a local minimum, at which the flight touches the shadow
under thrust: a contact point.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from dcnlp.mechanics.layout import COSTATE
from dcnlp.model.conditions import Condition
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.model.shadow import sunlit_constraint
from dcnlp.numerics.kernels import Array
from dcnlp.trajectory import structure
from dcnlp.trajectory.arcs import Arc
from dcnlp.trajectory.tracks import meshed_coast

# A flight of fewer revolutions is stiff enough for Newton's method, and a contact may cost it dear.
MIN_REVOLUTIONS = 100
# A coast is an eclipse if both its ends are within this many radians of the shadow. Between the
# steps of Newton's method they are not on its edge.
NEAR_EDGE = 0.02
# Eclipses that are more radians apart than this are in different seasons.
BETWEEN_SEASONS = 1.5 * math.tau
# A graze is about to vanish below the first share of the next eclipse's length. Above the second,
# it ends its season for another reason than its depth, as when the burns move off the shadow.
MIN_RATIO, MAX_RATIO = 0.36, 0.93


class Graze(NamedTuple):
    """The indices of its `coast`, and of the `deeper` eclipse a revolution from it."""

    coast: int
    deeper: int

    def ratio(self, durations: Array) -> float:
        return float(durations[self.coast] / durations[self.deeper])

    def vanishes(self, durations: Array) -> bool:
        return self.ratio(durations) < MIN_RATIO


def may_have_cusps(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> bool:
    """Whether a flight through eclipses is so long that the depth of a graze is cheap to change."""
    sunlit = sunlit_constraint(scaled.problem) is not None
    return sunlit and junction_angles(arcs)[-1] >= MIN_REVOLUTIONS * math.tau


def find_grazes(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> list[Graze]:
    shadow = _shadow(scaled)
    ends = np.array([(arc.first, arc.last) for arc in arcs])
    on_edge = shadow.along(ends.reshape(2 * len(arcs), -1))[0].reshape(-1, 2) > -NEAR_EDGE
    eclipses = [k for k in range(1, len(arcs) - 1) if arcs[k].kind == "coast" and on_edge[k].all()]
    angles, found = junction_angles(arcs), []
    is_long = (np.diff([0, *angles[eclipses], angles[-1]]) > BETWEEN_SEASONS).tolist()
    for n, (before, after) in enumerate(itertools.pairwise(is_long)):
        if before != after and 0 <= (deeper := n + 1 if before else n - 1) < len(eclipses):
            found.append(Graze(eclipses[n], eclipses[deeper]))
    durations = _durations(arcs)
    return [each for each in found if each.ratio(durations) < MAX_RATIO]


def with_contacts(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> list[Arc]:
    """The arcs with a contact point in place of each graze that vanishes, and outside the rest."""
    arcs = structure.merge_arcs(scaled, structure.without_vanished(scaled, arcs))
    starts, durations = np.array([arc.start for arc in arcs]), _durations(arcs)
    middles, vanishing, times = starts + durations / 2, list[int](), list[float]()
    for graze in find_grazes(scaled, arcs):
        outside = 2 * middles[graze.coast] - middles[graze.deeper]
        if graze.vanishes(durations):
            vanishing.append(graze.coast)
            times.append(middles[graze.coast])
        elif abs(starts - outside).min() > durations[graze.deeper]:
            times.append(outside)
    return _cut_burns(_burning_through(arcs, vanishing), times)


def with_active_contacts(
    scaled: NondimensionalProblem, arcs: Sequence[Arc], before: Sequence[Arc]
) -> list[Arc]:
    """The arcs with a contact point in place of each graze that vanishes, or that is new.

    Such a graze would come and go at every step. `before` is the same path with its earlier arcs,
    whose active contacts are kept, with the jumps of their costates.
    """
    durations, starts = _durations(arcs), np.array([arc.start for arc in before])
    removed, jumps = list[int](), dict[float, Array | float]()
    for graze in find_grazes(scaled, arcs):
        middle = (arcs[graze.coast].start + arcs[graze.coast].end) / 2
        is_new = before[int(starts.searchsorted(middle)) - 1].kind == "burn"
        if is_new or graze.vanishes(durations):
            removed.append(graze.coast)
            jumps[middle] = 0.0
    for left, right in _contacts(before):
        jump, time = (right.first - left.last)[COSTATE], right.start
        if jump @ _shadow(scaled).along(right.first)[1][0, 0] > 0:
            near = [each for each in jumps if abs(each - time) < structure.period(right.first) / 2]
            jumps[near[0] if near else time] = jump
    found = _cut_burns(_burning_through(arcs, removed), jumps)
    for left, right in _contacts(found):
        nearest = list(jumps)[abs(np.array(list(jumps)) - right.start).argmin()]
        right.points[0, 0, COSTATE] = left.last[COSTATE] + jumps[nearest]
    return found


def _contacts(arcs: Sequence[Arc]) -> list[tuple[Arc, Arc]]:
    return [pair for pair in itertools.pairwise(arcs) if pair[0].kind == pair[1].kind == "burn"]


def _burning_through(arcs: Sequence[Arc], coasts: Iterable[int]) -> list[Arc]:
    """The arcs with each of these coasts, and the burns on either side of it, as one burn."""
    arcs = list(arcs)
    for k in sorted(coasts, reverse=True):
        points = [_meshed(arc).points for arc in arcs[k - 1 : k + 2]]
        arcs[k - 1 : k + 2] = [Arc("burn", np.concatenate(points))]
    return arcs


def _cut_burns(arcs: Sequence[Arc], times: Collection[float]) -> list[Arc]:
    cuts = [structure.pieces(arc, times) if arc.kind == "burn" else [arc] for arc in arcs]
    return list(itertools.chain(*cuts))


def _shadow(scaled: NondimensionalProblem) -> Condition:
    (shadow,) = (each for each in scaled.engine_off if each.name == "Sunlit")
    return shadow


def junction_angles(arcs: Sequence[Arc]) -> Array:
    """The angle that the flight has swept at its start, and after each arc."""
    return np.cumsum([0, *(structure.swept_angle(_meshed(arc)) for arc in arcs)])


def _meshed(arc: Arc) -> Arc:
    return arc if arc.meshed else meshed_coast(arc)


def _durations(arcs: Sequence[Arc]) -> Array:
    return np.array([arc.end - arc.start for arc in arcs])
