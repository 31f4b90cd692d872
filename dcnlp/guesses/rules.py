"""Fitting a guess to the rules: engine-off regions, `max_burn` and `min_coast`.

Collocation moves the ends of burns, but it cannot part a burn, or carry one across a shadow or a
revolution. So a guess must already have the right burns in the right places.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from dcnlp.mechanics.layout import POINT_SIZE, STEERING, TIME
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.trajectory import contacts, structure
from dcnlp.trajectory.arcs import SAMPLES, Arc, Trajectory
from dcnlp.trajectory.attitude import inertial_vectors
from dcnlp.trajectory.junctions import least_coast
from dcnlp.trajectory.tracks import sample_grid

Interval: TypeAlias = tuple[float, float]

# A burn is parted once it is longer than `max_burn` by this share of it. Below that, the program
# can mostly hand the excess to another burn.
MAX_EXCESS = 0.05
# One inertial direction stands in for a steering that turns by up to this many radians.
MAX_TURN = 1.2
# A burn is moved once it is this deep in an engine-off region.
MAX_DEPTH = 1e-5
# A coast gains revolutions once it is shorter than this share of `min_coast`.
MIN_COAST_SHARE = 0.8
# A part of a burn that is shorter than this share of it is left out.
MIN_PART = 1e-3
# What a shadow leaves of a burn is dropped if it is shorter than this, in nondimensional time.
MIN_BURN = 1e-4
# The segments of a moved burn cover about this many local timescales.
SEGMENT_TIME = 0.5


def conform(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> list[Arc]:
    """A guess with its burns parted, moved and spaced as the rules ask. It need not fly."""
    arcs = list(arcs)
    if not (scaled.engine_off or least_coast(scaled)):
        return arcs
    arcs = parted = structure.merge_arcs(scaled, arcs)
    if may_wait(scaled):
        parted = _parted_by_revolutions(scaled, arcs)
    if not scaled.impulsive:
        parted = parted_by_pauses(scaled, _out_of_regions(scaled, parted))
    # With no burn to spare, the program must shorten or move those that there are.
    if structure.burn_count(parted) <= (scaled.problem.burns or math.inf):
        arcs = parted
    return _with_waits(scaled, arcs) if may_wait(scaled) else arcs


def without_forbidden_thrust(scaled: NondimensionalProblem, arcs: list[Arc]) -> list[Arc]:
    """The arcs with coasts for the parts of burns that lie where the engine must be off."""
    result = []
    for arc, forbidden in zip(arcs, contacts.forbidden_times(scaled, arcs)):
        edges = [arc.start, *np.ravel(forbidden).tolist(), arc.end]
        allowed = [pair for pair in zip(edges[::2], edges[1::2]) if pair[1] - pair[0] > MIN_BURN]
        result += structure.cut(arc, allowed) if arc.kind == "burn" else [arc]
    return result


def may_wait(scaled: NondimensionalProblem) -> bool:
    """Whether a flight stays near an answer when whole revolutions are added to a coast."""
    target = scaled.problem.target
    hurried = scaled.fixed_time or scaled.problem.objective != "fuel"
    return not (hurried or scaled.field.three_body or target.moving)


def _parts(scaled: NondimensionalProblem, arc: Arc) -> int:
    """How many burns this arc must become."""
    if arc.kind != "burn":
        return 1
    return max(math.ceil((arc.end - arc.start) / scaled.max_burn - MAX_EXCESS), 1)


def _attitudes(scaled: NondimensionalProblem, arc: Arc) -> int:
    """How many burns of one inertial direction can stand in for this arc, if the rules ask that."""
    if arc.kind != "burn" or not scaled.inertial:
        return 1
    steering = inertial_vectors(scaled.field, arc.points, STEERING).reshape(-1, 3)
    cosines = (steering[1:] * steering[:-1]).sum(axis=1).clip(-1, 1)
    return max(math.ceil(np.nansum(np.arccos(cosines)) / MAX_TURN), 1)


def _parted_by_revolutions(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> list[Arc]:
    """The arcs with each long burn in equal parts a revolution apart, while there is time."""
    result, delay = list[Arc](), 0.0
    for arc in arcs:
        start = arc.start
        for time in np.linspace(arc.start, arc.end, _parts(scaled, arc) + 1)[1:-1]:
            part = structure.piece(arc, start, time)
            wait = structure.period(part.last)
            if arcs[-1].end + delay + wait < scaled.deadline:
                coast = Arc.between("coast", part.last, structure.delay_points(part.last, wait))
                result += structure.delay_arcs([part, coast], delay)
                start, delay = time, delay + wait
        rest = structure.piece(arc, start, arc.end) if start > arc.start else arc
        result += structure.delay_arcs([rest], delay) if delay else [rest]
    return result


def _with_waits(scaled: NondimensionalProblem, arcs: list[Arc]) -> list[Arc]:
    """The arcs with whole revolutions added to the coasts that are far shorter than `min_coast`."""
    for k in range(1, len(arcs) - 1):
        coast = arcs[k]
        lack = MIN_COAST_SHARE * scaled.min_coast - (coast.end - coast.start)
        if (
            coast.kind == "coast"
            and lack > 0
            and (turn := structure.period(coast.first)) < math.inf
        ):
            wait = turn * math.ceil(lack / turn)
            if arcs[-1].end + wait < scaled.deadline:
                longer = Arc.between("coast", coast.first, structure.delay_points(coast.last, wait))
                arcs = [*arcs[:k], longer, *structure.delay_arcs(arcs[k + 1 :], wait)]
    return arcs


def _out_of_regions(scaled: NondimensionalProblem, arcs: list[Arc]) -> list[Arc]:
    """The arcs with the time that burns spend in engine-off regions moved to the nearer edge."""
    burns = [arc for arc in arcs if arc.kind == "burn"]
    if not any(contacts.forbidden_times(scaled, burns, MAX_DEPTH)):
        return arcs
    regions = _union([pair for each in contacts.forbidden_times(scaled, arcs) for pair in each])
    first, last, wanted = arcs[0].start, arcs[-1].end, list[Interval]()
    for burn in burns:
        wanted.append((burn.start, burn.end))
        for entry, leaving in regions:
            # A region that holds an end of the flight has only one edge.
            middle = entry if entry <= first else leaving if leaving >= last else None
            middle = (entry + leaving) / 2 if middle is None else middle
            early = min(burn.end, middle) - max(burn.start, entry)
            late = min(burn.end, leaving) - max(burn.start, middle)
            if early > 0:
                wanted.append((min(burn.start, entry) - early, entry))
            if late > 0:
                wanted.append((leaving, max(burn.end, leaving) + late))
    edges = [first, *np.ravel(regions).tolist(), last]
    least = MIN_PART * min(burn.end - burn.start for burn in burns)
    allowed = [
        (max(start, opening), min(end, closing))
        for opening, closing in zip(edges[::2], edges[1::2])
        for start, end in _union(
            [pair for pair in wanted if opening < pair[1] and pair[0] < closing]
        )
    ]
    return rescheduled(arcs, [(start, end) for start, end in allowed if end - start > least])


def parted_by_pauses(scaled: NondimensionalProblem, arcs: list[Arc]) -> list[Arc]:
    """The arcs with each long burn in equal parts, where it stands."""
    result = []
    for arc in arcs:
        count = max(_parts(scaled, arc), _attitudes(scaled, arc))
        if count == 1:
            result.append(arc)
            continue
        # The coasts are left short, for the program to lengthen.
        pitch = (arc.end - arc.start) / count
        pause = min(least_coast(scaled), pitch / 2)
        starts = arc.start + np.arange(count) * (pitch + pause / count)
        length = pitch - pause + pause / count
        result += structure.cut(
            arc, [(start, start + length) for start in starts[:-1]] + [(starts[-1], arc.end)]
        )
    return result


def _union(intervals: Sequence[Interval]) -> list[Interval]:
    merged: list[Interval] = []
    for start, end in sorted(intervals):
        if merged and start <= merged[-1][1] + 1e-9:
            merged[-1] = merged[-1][0], max(end, merged[-1][1])
        else:
            merged.append((start, end))
    return merged


def rescheduled(arcs: Sequence[Arc], burns: Sequence[Interval]) -> list[Arc]:
    """The same path with the engine on at these times, steered as at the nearest old ones."""
    flight = Trajectory(arcs)
    old = np.concatenate([a.points.reshape(-1, POINT_SIZE) for a in arcs if a.kind == "burn"])
    steering = (structure.local_axes(old) @ old[:, STEERING, None])[..., 0]
    moved = []
    for start, end in burns:
        timescale = float(structure.radius(flight.at(np.array([start])))[0]) ** 1.5
        inner = old[:: len(SAMPLES), TIME]
        count = max(math.ceil((end - start) / timescale / SEGMENT_TIME), 1)
        inner = inner[(inner > start + 1e-3 * (end - start)) & (inner < end - 1e-3 * (end - start))]
        edges = (
            np.concatenate([[start], inner, [end]])
            if len(inner)
            else np.linspace(start, end, count + 1)
        )
        times = sample_grid(edges)
        points = flight.at(times.ravel())
        nearest = np.interp(times.ravel(), old[:, TIME], np.arange(len(old))).round().astype(int)
        points[:, STEERING] = (steering[nearest, None] @ structure.local_axes(points))[:, 0]
        moved.append(Arc("burn", points.reshape(*times.shape, POINT_SIZE)))
    return structure.with_new_burns(arcs, moved)
