"""Cutting arcs where they touch a path constraint, or enter a region where the engine is off.

At a contact point of g <= 0, the arc is in two, and both g <= 0 and dg/dt = 0 hold between them
(Bryson and Ho 1975, section 3.11). The second keeps the junction on the peak of g.
"""

from __future__ import annotations

from collections.abc import Sequence

import casadi as ca
import numpy as np

from dcnlp.mechanics.elements import Expr
from dcnlp.mechanics.layout import DELTA_V, TIME, VELOCITY
from dcnlp.model.conditions import Condition, Formula, apsis, condition
from dcnlp.model.dynamics import Field
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.numerics.kernels import Array
from dcnlp.trajectory import structure
from dcnlp.trajectory.arcs import Arc
from dcnlp.trajectory.passages import Peak, crossings, is_central_radius, peaks_above

# A peak within this share of an arc's length from one of its ends belongs to that junction.
END_SHARE = 1e-4
# So does one within this share, if it is higher than the end by less than FLAT_RISE.
FLAT_END_SHARE = 0.02
FLAT_RISE = 1e-7
# In telling which row a contact point belongs to, dg/dt counts this many times as much as g.
RATE_WEIGHT = 10.0
# Contact points that are more radians apart than this lie on no one boundary arc.
MAX_SPACING = 1.0
# A burn counts as in an engine-off region once it is this deep in it.
REGION_DEPTH = 1e-8


def rate(
    scaled: NondimensionalProblem, given: Condition, row: int, sign: float, *, equality: bool
) -> Condition:
    """The condition sign * dg/dt = 0, or <= 0, on one row g, with the engine off."""
    parameters = [given.parameters, scaled.parameters, sign]
    return condition("tangency", _rate, parameters, [equality], given.formula, row, scaled.field)


def _rate(state: Expr, parameters: Expr, formula: Formula, row: int, field: Field) -> Expr:
    own, forces, sign = parameters[: formula.size], parameters[formula.size : -1], parameters[-1]
    symbol = ca.SX.sym("state", state.numel())
    flow = ca.vertcat(symbol[VELOCITY], field.bind(forces).acceleration(symbol), 0, 1)
    return sign * ca.substitute(ca.jtimes(formula(symbol, own)[row], symbol, flow), symbol, state)


def tangency(scaled: NondimensionalProblem, arc: Arc, point: Array) -> list[Condition]:
    """dg/dt = 0, for the row g that has its peak at a contact point of this arc."""
    rows = [
        (each, row)
        for each in structure.contact_conditions(scaled, arc.kind)
        for row in range(len(each.equality))
        if _has_contacts(each, row, arc)
    ]
    if not rows:
        return []
    if len(rows) > 1:
        rows.sort(key=lambda pair: _distance_from_contact(scaled, pair[0], pair[1], point))
    nearest, row = rows[0]
    if is_central_radius(nearest):
        return [condition("apsis", apsis, [0.0], [True])]
    return [rate(scaled, nearest, row, 1.0, equality=True)]


def _distance_from_contact(
    scaled: NondimensionalProblem, given: Condition, row: int, point: Array
) -> float:
    """How far a point is from g = 0 and dg/dt = 0. It does not depend on the scale of g."""
    value, gradient = (each[0, row] for each in given.along(point))
    slope = rate(scaled, given, row, 1.0, equality=True).along(point)[0][0, 0]
    return float((RATE_WEIGHT * abs(slope) - min(value, 0)) / (np.linalg.norm(gradient) + 1e-300))


def _has_contacts(given: Condition, row: int, arc: Arc) -> bool:
    """Whether the row's rate is free of thrust. If not, a burn follows its bound for a while."""
    if arc.kind == "coast" or is_central_radius(given):
        return True
    return not given.along(arc.first)[1][0, row, VELOCITY.start : DELTA_V + 1].any()


def inner_peaks(
    conditions: Sequence[Condition], arcs: Sequence[Arc], least: float
) -> list[tuple[Condition, Peak]]:
    """The peaks above `least` at which an arc could be cut."""
    found = []
    for each in conditions:
        for peak in peaks_above(each, arcs, least):
            arc = arcs[peak.arc]
            if not _is_at_end(each, peak, arc) and _has_contacts(each, peak.row, arc):
                found.append((each, peak))
    return found


def _is_at_end(given: Condition, peak: Peak, arc: Arc) -> bool:
    """Whether a peak is that of a junction. Beside a contact point, rounding can move it far."""
    end = arc.first if peak.time - arc.start < arc.end - peak.time else arc.last
    offset, length = abs(peak.time - end[TIME]), arc.end - arc.start
    if offset <= END_SHARE * length or not arc.start < peak.time < arc.end:
        return True
    rise = peak.value - given.along(end)[0][0, peak.row]
    return bool(offset < FLAT_END_SHARE * length and rise < FLAT_RISE)


def cut_at_peaks(arcs: Sequence[Arc], peaks: Sequence[tuple[Condition, Peak]]) -> list[Arc]:
    """The arcs with a junction at each peak. Those that have none are the same objects."""
    return [
        part
        for k, arc in enumerate(arcs)
        for part in structure.pieces(arc, (peak.time for _, peak in peaks if peak.arc == k))
    ]


def burns_along_bound(arcs: Sequence[Arc]) -> list[int]:
    """The indices of the burns that are alone between two near contact points."""
    found = []
    for k in range(2, len(arcs) - 2):
        if [arc.kind == "coast" for arc in arcs[k - 2 : k + 3]] == [True, True, False, True, True]:
            radian = structure.radius(arcs[k].first) ** 1.5
            if arcs[k + 1].end - arcs[k - 1].start < MAX_SPACING * radian:
                found.append(k)
    return found


def without_idle_contacts(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> list[Arc]:
    """The arcs without the contact points that have run into another junction on a coast.

    Their peak is no longer within the coast, and dg/dt = 0 would hold the flight for no reason.
    """
    if all(map(is_central_radius, scaled.path)):
        return list(arcs)
    result = list(arcs[:1])
    for arc in arcs[1:]:
        before = result[-1]
        both_coasts = before.kind == "coast" and arc.kind == "coast"
        if both_coasts and (structure.vanished(before) or structure.vanished(arc)):
            result[-1] = max(before, arc, key=lambda each: each.end - each.start)
        else:
            result.append(arc)
    return result


def forbidden_times(
    scaled: NondimensionalProblem, arcs: Sequence[Arc], depth: float = REGION_DEPTH
) -> list[list[tuple[float, float]]]:
    """For each arc, the stretches on which the engine must be off, by their first times."""
    by_region = [crossings(region, arcs, depth) for region in scaled.engine_off]
    return [sorted(pair for each in by_region for pair in each[k]) for k in range(len(arcs))]


def cut_at_regions(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> list[Arc]:
    """The arcs with a coast wherever a burn passes right through an engine-off region.

    A burn that only begins or ends in one is left to the conditions at its junctions.
    """
    if not scaled.engine_off:
        return list(arcs)
    burns = [arc for arc in arcs if arc.kind == "burn"]
    stretches, result = iter(forbidden_times(scaled, burns)), []
    for arc in arcs:
        if arc.kind != "burn":
            result.append(arc)
            continue
        margin = END_SHARE * (arc.end - arc.start)
        gaps = [
            (entry, leaving)
            for entry, leaving in next(stretches)
            if arc.start + margin < entry and leaving < arc.end - margin
        ]
        edges = [arc.start, *np.ravel(gaps).tolist(), arc.end]
        result += structure.cut(arc, list(zip(edges[::2], edges[1::2]))) if gaps else [arc]
    return result
