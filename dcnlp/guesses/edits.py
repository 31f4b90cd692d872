"""Guesses next to a known optimum: the same flight with an arc inserted or a burn removed.

Where the switching function is positive on a coast, a burn or an impulse there lowers the cost
(Lion and Handelsman 1968). Where it is negative on a burn, a coast does.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from dcnlp.mechanics.layout import DELTA_V, POINT_SIZE, PRIMER, STEERING, TIME, VELOCITY
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.optimality.switching import SAME_TIME, Violation, end_moves, switching
from dcnlp.trajectory import structure
from dcnlp.trajectory.arcs import Arc, Trajectory
from dcnlp.trajectory.tracks import sample_grid

# A new arc starts with this share of the stretch on which the switching function's sign is wrong.
NEW_ARC_SHARE = 0.3
# A new burn starts with at most the first share of the delta-v, and a new impulse with the second.
NEW_BURN_DELTA_V, NEW_IMPULSE_DELTA_V = 0.03, 3e-3
# A slight new arc is this many times the usual length.
SLIGHT_SIZE = 1e-3
# No optimum needs more impulses than the six elements that it must match, and a few for limits.
MAX_IMPULSES = 8
# A burn below one of these shares of the delta-v may be needless.
SMALL_BURN_SHARES = 1e-3, 2e-2
# A burn over fewer radians than the first loses under 0.02% to gravity, and the second 1%.
IMPULSIVE_BURN_ANGLE, SHORT_BURN_ANGLE = 0.07, 0.5
# Impulses that are fewer radians apart than this may be one.
BRIEF_COAST = 1e-2
# A burn at a fixed end would gain from more room if its switching function is above this there.
MAX_END_SWITCHING = 2e-4
# An impulse is moved in from an end by this many radians.
END_COAST = 0.05


def insertions(
    scaled: NondimensionalProblem,
    arcs: Sequence[Arc],
    violations: Sequence[Violation],
    size: float = 1.0,
) -> Iterator[list[Arc]]:
    """Flights with arcs inserted at the violations, largest first, in the order to try them in.

    With a `size` below one, only the largest gets an arc, of that many times the usual length.
    """
    violations = violations[:1] if size < 1 else violations
    limit = scaled.problem.burns or (MAX_IMPULSES if scaled.impulsive else math.inf)
    room = limit - structure.burn_count(arcs) - scaled.parking_burns
    if scaled.impulsive:
        peaks = [each for each in violations if each.arc.kind == "coast"]
        trials = [(peaks[:1], 1.0), (peaks[1:2], 1.0)]
        if len(peaks) > 1:
            trials.append((peaks[:2], 1.0))
        if not room and scaled.problem.burns and not scaled.patched_conics:
            # The new impulse may be better than an old one, which the solve then drops.
            room = 1
        elif scaled.deadline < math.inf:
            # From one size of impulse, IPOPT may stray to a dearer optimum.
            trials += [(peaks[:1], 1 / 30), (peaks[:1], 10.0)]
    elif scaled.constrained_burns or room < 1 or not violations:
        return
    else:
        large = [each for each in violations if each.size > violations[0].size / 10]
        large = large[: int(min(room, len(large)))]
        # Short burns are like impulses, of which few serve, however many peaks there are.
        few = _are_short(arcs, SHORT_BURN_ANGLE) and structure.burn_count(arcs) <= MAX_IMPULSES
        trials = [(large, 1.0)] if len(large) > 1 and not few else []
        trials += [(large[:1], 1.0), (large[:1], 0.1)]
    for chosen, factor in trials:
        if 0 < len(chosen) <= room:
            yield insert_arcs(scaled, arcs, chosen, factor * size)


def end_coasts(
    scaled: NondimensionalProblem, arcs: Sequence[Arc], violations: Sequence[Violation]
) -> Iterator[list[Arc]]:
    """The flight with a burn moved in from an end, if the switching function is higher inside."""
    if not violations:
        return
    if not scaled.impulsive:
        ends = arcs[0].start, arcs[-1].end
        burns = [each for each in violations if each.arc.kind == "burn"]
        if chosen := [each for each in burns if min(abs(each.time - t) for t in ends) < SAME_TIME]:
            yield insert_arcs(scaled, arcs, chosen, 1.0)
        return
    later, sooner = end_moves(scaled, arcs, MAX_END_SWITCHING)
    if later and [arc.kind for arc in arcs[:2]] == ["impulse", "coast"]:
        yield [*_impulse_moved_into(arcs[1], arcs[0], 1), *arcs[2:]]
    elif sooner and [arc.kind for arc in arcs[-2:]] == ["coast", "impulse"]:
        yield [*arcs[:-2], *_impulse_moved_into(arcs[-2], arcs[-1], -1)]


def _impulse_moved_into(coast: Arc, impulse: Arc, direction: int) -> list[Arc]:
    """A coast that is cut near one end, by the impulse that was at that end."""
    radian = float(structure.radius(impulse.first)) ** 1.5
    shift = min(END_COAST * radian, (coast.end - coast.start) / 2)
    time = impulse.start + direction * shift
    before, after = (
        structure.piece(coast, coast.start, time),
        structure.piece(coast, time, coast.end),
    )
    return [before, _new_impulse(Violation(coast, time, 0.0), impulse.delta_v), after]


def exchanges(
    scaled: NondimensionalProblem, arcs: Sequence[Arc], violations: Sequence[Violation]
) -> Iterator[list[Arc]]:
    """The flight with its smallest burn moved to the highest peak of the switching function.

    The cost may be concave in the share that is moved, and then no part of it stays behind.
    """
    burns = [arc for arc in arcs if arc.kind != "coast"]
    peaks = [each for each in violations if each.arc.kind == "coast"]
    if burns and peaks and not scaled.constrained_burns:
        smallest = min(range(len(burns)), key=lambda k: burns[k].delta_v)
        more = insert_arcs(scaled, arcs, peaks[:1], 1.0)
        moved = smallest + int(peaks[0].time < burns[smallest].start)
        if len(new_burns := [arc for arc in more if arc.kind != "coast"]) > len(burns):
            yield _without(scaled, more, [new_burns[moved]])


def _are_short(arcs: Sequence[Arc], angle: float) -> bool:
    """Whether each burn covers less than this angle of a circular orbit."""
    burns = [arc for arc in arcs if arc.kind != "coast"]
    return all(arc.end - arc.start < angle * structure.radius(arc.first) ** 1.5 for arc in burns)


def insert_arcs(
    scaled: NondimensionalProblem, arcs: Sequence[Arc], chosen: Sequence[Violation], size: float
) -> list[Arc]:
    """The flight with a new arc at each violation, of `size` times the usual length."""
    delta_v, result = arcs[-1].last[DELTA_V] or 1.0, []
    for arc in _with_outer_coasts(scaled, arcs, chosen):
        time = arc.start
        own = [each for each in chosen if each.arc is arc]
        for violation in sorted(own, key=lambda each: each.time):
            if scaled.impulsive:
                new = _new_impulse(violation, size * NEW_IMPULSE_DELTA_V * delta_v)
            else:
                new = _new_arc(scaled, violation, size, size * NEW_BURN_DELTA_V * delta_v)
            if time <= new.start and new.end <= arc.end:
                if new.start > time:
                    result.append(structure.piece(arc, time, new.start))
                result.append(new)
                time = new.end
        if time == arc.start:
            result.append(arc)
        elif time < arc.end:
            result.append(structure.piece(arc, time, arc.end))
    return structure.trim_coasts(scaled, result)


def _with_outer_coasts(
    scaled: NondimensionalProblem, arcs: Sequence[Arc], chosen: Sequence[Violation]
) -> list[Arc]:
    """The arcs, with the coasts along the end orbits on which a violation lies."""
    outside = [each.arc for each in chosen if each.arc not in arcs]
    before = [arc for arc in outside if arc.start < arcs[0].start]
    after = [arc for arc in outside if arc.end > arcs[-1].end]
    return [*before[:1], *arcs, *after[:1]]


def _new_impulse(violation: Violation, size: float) -> Arc:
    before = violation.point
    before[TIME] = violation.time
    before[STEERING] = before[PRIMER] / math.hypot(*before[PRIMER])
    after = before.copy()
    after[VELOCITY] += size * before[STEERING]
    after[DELTA_V] += size
    return Arc.between("impulse", before, after)


def _new_arc(
    scaled: NondimensionalProblem, violation: Violation, size: float, max_delta_v: float
) -> Arc:
    """A burn along the primer in place of part of a coast, or the reverse."""
    arc, point, trajectory = violation.arc, violation.point, Trajectory([violation.arc])
    offsets = np.geomspace(1e-3, 3, 24) * structure.radius(point) ** 1.5
    times = np.clip(violation.time + np.outer([-1, 1], offsets), arc.start, arc.end)
    values = switching(scaled, arc.kind, trajectory.at(times.ravel())).reshape(2, -1)
    wrong_count = np.cumprod(values > 0 if arc.kind == "coast" else values < 0, axis=1).sum(axis=1)
    sides = (times[[0, 1], np.maximum(wrong_count - 1, 0)] - violation.time) * NEW_ARC_SHARE * size
    if arc.kind == "coast" and (width := sides[1] - sides[0]) > 0:
        sides *= min(1, scaled.burn_time(max_delta_v, point[DELTA_V]) / width)
    grid = sample_grid(violation.time + np.linspace(sides[0], sides[1], 3))
    points = trajectory.at(grid.ravel()).reshape(*grid.shape, POINT_SIZE)
    points[..., TIME], points[..., STEERING] = grid, points[..., PRIMER]
    if arc.kind == "burn":
        return Arc("coast", points)
    points[..., DELTA_V] += scaled.thrust(point[DELTA_V]) * (grid - grid[0, 0])
    return Arc("burn", points)


def with_end_revolutions(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> Iterator[list[Arc]]:
    """Flights with a revolution added at a fixed end that cuts a burn short, if there is time."""
    first, last = arcs[0].first, arcs[-1].last
    ends = (scaled.first_state, arcs[0], first), (scaled.last_state, arcs[-1], last)
    for fixed, arc, point in ends:
        wait = structure.period(point)
        if fixed is None or arc.kind != "burn" or arcs[-1].end + wait >= scaled.deadline:
            continue
        if switching(scaled, "burn", point) > MAX_END_SWITCHING:
            coast = Arc.between("coast", point, structure.delay_points(point, wait))
            yield [coast, *structure.delay_arcs(arcs, wait)] if point is first else [*arcs, coast]


def removals(
    scaled: NondimensionalProblem, arcs: Sequence[Arc], switching_limit: float
) -> Iterator[list[Arc]]:
    """Flights without the burns that may be needless, the fewest first.

    Those are impulses at almost the same time as another, the tiny ones, and any beyond the
    number of end conditions where all burns are nearly impulsive (Neustadt 1964). Removing burns
    raises the switching function where they were, so they stay if it is already above its limit.
    """
    arcs = structure.merge_arcs(scaled, arcs)
    apart = [arc for arc in arcs if not _is_brief_coast(arc)] if scaled.impulsive else arcs
    if structure.burn_count(merged := structure.merge_arcs(scaled, apart)) < structure.burn_count(
        arcs
    ):
        yield merged
    burns = sorted((arc for arc in arcs if arc.kind != "coast"), key=lambda arc: -arc.delta_v)
    total = arcs[-1].last[DELTA_V]
    counts = {sum(arc.delta_v > share * total for arc in burns) for share in SMALL_BURN_SHARES}
    if _are_short(arcs, IMPULSIVE_BURN_ANGLE):
        counts.add(4 if scaled.planar else 6)
    for count in sorted(counts):
        removed = burns[count:]
        if count and removed and _mean_switching(scaled, removed) < 2 * switching_limit:
            yield _without(scaled, arcs, removed)


def _mean_switching(scaled: NondimensionalProblem, burns: Sequence[Arc]) -> float:
    """The mean of the switching function over the delta-v of these burns."""
    means = [switching(scaled, arc.kind, arc.points).mean() for arc in burns]
    return float(np.average(means, weights=[arc.delta_v + 1e-300 for arc in burns]))


def _is_brief_coast(arc: Arc) -> bool:
    longest = BRIEF_COAST * structure.radius(arc.first) ** 1.5
    return arc.kind == "coast" and bool(arc.end - arc.start < longest)


def _without(scaled: NondimensionalProblem, arcs: list[Arc], burns: list[Arc]) -> list[Arc]:
    result = []
    for arc in arcs:
        if arc not in burns:
            result.append(arc)
        elif arc.meshed:
            result.append(Arc("coast", arc.points))
    return structure.trim_coasts(scaled, structure.merge_arcs(scaled, result))
