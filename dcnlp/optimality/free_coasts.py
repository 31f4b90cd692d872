"""The coasts, and the parts of them, on which the problem would allow one more burn."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from dcnlp.model.coasts import propagate_kepler
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.optimality.tolerances import ACTIVE
from dcnlp.trajectory import contacts, passages, structure
from dcnlp.trajectory.arcs import Arc, Trajectory
from dcnlp.trajectory.junctions import least_coast

# An open conic is searched this many local timescales beyond the flight.
OPEN_SEARCH = 200.0
# Of a Keplerian coast of more periods than the first number, the second are searched at each end.
MANY_PERIODS, END_PERIODS = 200, 2


def lasting_arcs(arcs: Sequence[Arc]) -> list[Arc]:
    """The arcs of a flight that have not vanished beside the size of its manoeuvre."""
    return [arc for arc, gone in zip(arcs, structure.which_vanished(arcs)) if not gone]


def end_orbits(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> list[Arc]:
    """The coasts along the end orbits, outside the flight, for which there would be time."""
    problem, slack = scaled.problem, scaled.deadline - arcs[-1].end
    if not scaled.time_invariant or slack <= 1e-6 * arcs[-1].end or problem.target.moving:
        return []
    if scaled.constrained_burns:
        # A burn before the others would change the one that an `AfterBurn` means.
        return []
    coasts = []
    for end, point, sign in (problem.start, arcs[0].first, -1), (problem.target, arcs[-1].last, 1):
        radius, lap = float(structure.radius(point)), structure.period(point)
        lap = lap if lap < math.tau * 1e9 else math.inf
        # A fixed state comes round again only after a whole period.
        reachable = end.free_phase or (lap < slack and not end.free_velocity)
        # Nor can an orbit be followed round if it passes below min_radius, or through the centre.
        lowest = max(scaled.min_radius * (1 - structure.TOUCHING), 1e-9 * radius)
        reachable &= lap == math.inf or passages.to_periapsis(point)[1][0] > lowest
        # On a path constraint, the costate may jump by any amount as the coast begins.
        if reachable and not structure.touches(scaled.path, point):
            length = min(slack, lap if lap < math.inf else OPEN_SEARCH * radius**1.5)
            ends = [point, propagate_kepler(point, sign * length)[0]]
            coasts.append(Arc.between("coast", *ends[::sign]))
    others = [each for each in scaled.path if not passages.is_central_radius(each)]
    return [arc for arc in coasts if passages.greatest_violation(others, [arc]) < ACTIVE]


def free_parts(
    scaled: NondimensionalProblem, arcs: Sequence[Arc], coasts: Sequence[Arc]
) -> list[list[Arc]]:
    """For each coast, its parts outside the engine-off regions and clear of the burns of `arcs`."""
    least = least_coast(scaled)
    if not (least or scaled.engine_off):
        return [[coast] for coast in coasts]
    lasting = [arc for arc in lasting_arcs(arcs) if arc.kind != "coast"]
    margins = [(arc.start - least, arc.end + least) for arc in lasting] if least else []
    found = []
    for coast, closed in zip(coasts, contacts.forbidden_times(scaled, coasts)):
        parts, time = [], coast.start
        for first, last in [*sorted(closed + margins), (coast.end, coast.end)]:
            if _is_free(scaled, coast, time, min(first, coast.end)):
                parts.append(structure.piece(coast, time, min(first, coast.end)))
            time = max(time, last)
        found.append(parts)
    return found


def _is_free(scaled: NondimensionalProblem, coast: Arc, first: float, last: float) -> bool:
    """Whether there is more between these times than the slack of an active rule."""
    if last - first < ACTIVE:
        return False
    middle = Trajectory([coast]).at(np.array([(first + last) / 2]))
    return all(region.along(middle)[0].max() < -ACTIVE for region in scaled.engine_off)


def where_primer_peaks(coast: Arc) -> list[Arc]:
    """The parts of a Keplerian coast that hold the primer's highest peak.

    At one place on the orbit, the primer is linear in the number of periods that have passed. So
    its size is convex in that number, and is greatest in the first period or in the last.
    """
    lap = structure.period(coast.first)
    if not coast.end - coast.start > MANY_PERIODS * lap:
        return [coast]
    length = END_PERIODS * lap
    spans = (coast.start, coast.start + length), (coast.end - length, coast.end)
    return [structure.piece(coast, *span) for span in spans]
