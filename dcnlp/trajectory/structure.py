"""Operations on a sequence of arcs: trimming, merging and cutting it, and changing its engine."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence

import numpy as np

from dcnlp.mechanics.layout import COSTATE, POINT_SIZE, POSITION, STEERING, TIME, VELOCITY
from dcnlp.model.boundaries import Boundary
from dcnlp.model.conditions import Condition
from dcnlp.model.frame import Frame, cross
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.numerics import budget
from dcnlp.numerics.kernels import Array
from dcnlp.trajectory import encounters
from dcnlp.trajectory.arcs import Arc, Kind, Trajectory, primer_excess
from dcnlp.trajectory.manoeuvre import manoeuvre_size
from dcnlp.trajectory.passages import is_central_radius
from dcnlp.trajectory.tracks import sample_grid

# A point touches a path constraint if the residual is within this of zero.
TOUCHING = 1e-6
# A contact point with any constraint but `min_radius` is kept within this. Dropping a vanished
# coast shifts the times, which moves a small keep-out zone by up to about 1e-5 of its size.
NEAR_CONTACT = 1e-4
# An arc has vanished when it gives less delta-v than this, or lasts less in local time.
VANISHED = 1e-7
# A burn has not vanished if a limit ends it while the switching function is above this.
CUT_SWITCHING = 3e-6
# So many segments are interpolated at once, which fits in the processor's cache.
BATCH = 256


def radius(points: Array) -> Array:
    return np.array(np.sqrt((points[..., POSITION] ** 2).sum(axis=-1)))


def period(point: Array) -> float:
    """The period 2 pi a^(3/2) of the conic through a point. Infinite if it is open."""
    alpha = 2 / math.hypot(*point[POSITION]) - point[VELOCITY] @ point[VELOCITY]
    return float(math.tau * alpha**-1.5) if alpha > 1e-12 else math.inf


def at_min_radius(scaled: NondimensionalProblem, points: Array) -> Array:
    return radius(points) < scaled.min_radius * (1 + TOUCHING)


def contact_conditions(scaled: NondimensionalProblem, kind: Kind) -> list[Condition]:
    """The inequalities with which an arc of this kind may have a contact point."""
    return scaled.path + scaled.engine_off if kind == "burn" else scaled.path


def touches(conditions: Sequence[Condition], point: Array) -> bool:
    """Whether any of these inequalities is active at a point."""
    return any(
        each.along(point)[0].max() > -(TOUCHING if is_central_radius(each) else NEAR_CONTACT)
        for each in conditions
    )


def swept_angle(arc: Arc) -> float:
    """The angle that a meshed arc covers."""
    points = arc.points.reshape(-1, POINT_SIZE)
    directions = points[:, POSITION] / radius(points)[:, None]
    return float(np.linalg.norm(np.diff(directions, axis=0), axis=1).sum())


def has_radial_burn(arcs: Sequence[Arc]) -> bool:
    """Whether a burn has p < r / 4 somewhere, where its angle is a poor Sundman variable."""
    burns = [arc.points.reshape(-1, POINT_SIZE) for arc in arcs if arc.kind == "burn"]
    momenta = [(cross(b[:, POSITION], b[:, VELOCITY]) ** 2).sum(axis=1) for b in burns]
    return any((p < 0.25 * radius(points)).any() for p, points in zip(momenta, burns))


def delay_points(points: Array, delay: float) -> Array:
    return np.array(points + delay * np.eye(POINT_SIZE)[TIME])


def delay_arcs(arcs: Sequence[Arc], delay: float) -> list[Arc]:
    return [Arc(arc.kind, delay_points(arc.points, delay)) for arc in arcs]


def trim_coasts(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> list[Arc]:
    """The arcs without coasts along ends of free phase, where those gain nothing."""
    firing = [k for k, arc in enumerate(arcs) if arc.kind != "coast"] or [0, len(arcs) - 1]
    starts_at_ignition = scaled.starts_at_ignition or (
        scaled.problem.start.free_phase and _wait_is_useless(scaled)
    )
    ends_at_cutoff = scaled.ends_at_cutoff or _last_coast_is_useless(
        scaled, arcs[firing[-1]].last, arcs[-1].last
    )
    problem = scaled.problem
    starts_at_ignition &= not _end_coasts_needed(scaled, problem.start, arcs[: firing[0]])
    ends_at_cutoff &= not _end_coasts_needed(scaled, problem.target, arcs[firing[-1] + 1 :])
    starts_at_ignition |= encounters.leaves_at_ignition(scaled, arcs[firing[0]].start)
    ends_at_cutoff |= encounters.arrives_at_cutoff(scaled, arcs[firing[-1]].end)
    first = firing[0] if starts_at_ignition else 0
    stop = firing[-1] + 1 if ends_at_cutoff else len(arcs)
    return from_start_time(scaled, arcs[first:stop])


def _end_coasts_needed(scaled: NondimensionalProblem, end: Boundary, coasts: Sequence[Arc]) -> bool:
    """Whether these coasts at an end are needed, since they change its osculating elements.

    In open time none is added there. But one is left where the outermost burn has vanished.
    """
    drifts = not (scaled.field.keplerian or scaled.field.three_body or end.mean_elements)
    return drifts and not all(map(vanished, coasts))


def from_start_time(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> list[Arc]:
    """The arcs, moved in time to start at t = 0, unless they start with a `Departure`."""
    return (
        delay_arcs(arcs, -arcs[0].start) if arcs[0].start and not scaled.departure else list(arcs)
    )


def _last_coast_is_useless(scaled: NondimensionalProblem, cut_off: Array, last: Array) -> bool:
    """Whether the coast along a target orbit, from the last `cut_off`, serves no purpose."""
    idle = scaled.problem.target.free_phase and scaled.field.keplerian and not scaled.fixed_time
    if not idle or vanished(Arc.between("coast", cut_off, last)):
        return False
    broken = max([0, *(each.violation(each.along(cut_off)[0]).max() for each in scaled.at_end)])
    return bool(broken < 1e-9 and scaled.cost_at(cut_off) < scaled.cost_at(last) + 1e-9)


def _wait_is_useless(scaled: NondimensionalProblem) -> bool:
    """Whether a wait before the first burn can gain nothing."""
    timed = any(given.depends_on_time for given in scaled.problem.constraints)
    return scaled.field.keplerian and not scaled.fixed_time and not timed


def with_end_coasts(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> list[Arc]:
    """The arcs with a coast, of no length if need be, at each end where one could help."""
    arcs = list(arcs)
    if arcs[0].kind != "coast":
        arcs.insert(0, Arc.between("coast", arcs[0].first, arcs[0].first))
    # A coast along the target's own path keeps it met, so only a fixed time can call for one.
    needless = (
        scaled.problem.target.is_coast
        and (_wait_is_useless(scaled) or scaled.target_is_linearised)
        and not scaled.at_end
        and isinstance(scaled.problem.objective, str)
    )
    # Beside a planet the cost hardly depends on a coast's length, and IPOPT would wander. The
    # switching function asks for one where it gains.
    needless |= encounters.follows_target_body(scaled, arcs[-1].end)
    if arcs[-1].kind != "coast" and not needless:
        arcs.append(Arc.between("coast", arcs[-1].last, arcs[-1].last))
    return trim_coasts(scaled, arcs)


def vanished(arc: Arc, least: float = VANISHED) -> bool:
    """Whether a coast has no length to speak of, or a burn gives less delta-v than `least`."""
    if arc.kind == "coast":
        return bool(arc.end - arc.start < VANISHED * radius(arc.first) ** 1.5)
    return arc.delta_v < least and not _is_cut_short(arc)


def _is_cut_short(burn: Arc) -> bool:
    """Whether a burn runs from a switch to a limit, such as a shadow's edge, while S is positive.

    A weak engine then gives almost no delta-v, but a certificate would see the burn's absence.
    """
    at_switch, at_limit = sorted(primer_excess(np.array([burn.first, burn.last])))
    return bool(abs(at_switch) < CUT_SWITCHING / 3 and at_limit > CUT_SWITCHING)


def which_vanished(arcs: Sequence[Arc]) -> list[bool]:
    """For each arc of a flight, whether it has vanished beside the size of the manoeuvre."""
    least = VANISHED * manoeuvre_size(arcs)
    return [vanished(arc, least) for arc in arcs]


def without_vanished(
    scaled: NondimensionalProblem, arcs: Sequence[Arc], least: float = VANISHED
) -> list[Arc]:
    """The arcs that have a length, and the burns that an `AfterBurn` needs.

    In a small manoeuvre, `least` shrinks with its size.
    """
    least *= manoeuvre_size(arcs)
    counted = bool(scaled.constrained_burns)
    firing = [k for k, arc in enumerate(arcs) if arc.kind != "coast"] or [0]
    kept = [
        arc
        for k, arc in enumerate(arcs)
        if not vanished(arc, least) or (counted and firing[0] <= k <= firing[-1])
    ]
    return kept or list(arcs[:1])


def merge_arcs(
    scaled: NondimensionalProblem, arcs: Sequence[Arc], *, keep_contacts: bool = False
) -> list[Arc]:
    """Neighbours of one kind as one arc, but for those that meet at a contact point.

    Keplerian coasts need no junction at `min_radius`, and keep one only with `keep_contacts`.
    """
    result: list[Arc] = []
    for arc in arcs:
        before = result[-1] if result and result[-1].kind == arc.kind else None
        if before is None or _is_contact(scaled, arc, keep_contacts):
            result.append(arc)
        else:
            result[-1] = joined(before, arc)
    return result


def joined(before: Arc, after: Arc) -> Arc:
    """Two consecutive arcs of one kind as one."""
    if before.meshed and after.meshed:
        return Arc(after.kind, np.concatenate([before.points, after.points]))
    if after.kind == "impulse":
        return impulse(before.first, after.last)
    for kept, other in (before, after), (after, before):
        if kept.meshed and other.end == other.start:
            return kept
    return Arc.between(after.kind, before.first, after.last)


def _is_contact(scaled: NondimensionalProblem, after: Arc, keep_contacts: bool) -> bool:
    conditions = contact_conditions(scaled, after.kind)
    if not (after.meshed or keep_contacts):
        conditions = [each for each in conditions if not is_central_radius(each)]
    return after.kind != "impulse" and touches(conditions, after.first)


def burn_ranges(arcs: Sequence[Arc]) -> list[tuple[int, int]]:
    """For each burn, the index of its first arc and that of the arc after its last."""
    ranges: list[tuple[int, int]] = []
    for k, arc in enumerate(arcs):
        if k and arc.kind == arcs[k - 1].kind == "burn":
            ranges[-1] = ranges[-1][0], k + 1
        elif arc.kind != "coast":
            ranges.append((k, k + 1))
    return ranges


def burn_count(arcs: Sequence[Arc]) -> int:
    return len(burn_ranges(arcs))


def rotate_to_x_axis(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> list[Arc]:
    """The arcs, turned about z to start on the x axis if the problem is symmetric."""
    if not scaled.symmetric or not (angle := -math.atan2(arcs[0].first[1], arcs[0].first[0])):
        return list(arcs)
    cos, sin = math.cos(angle), math.sin(angle)
    matrix = Frame(1.0, 1.0, np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])).to_user(1.0)
    return transformed(arcs, matrix)


def scale_costates(arcs: Sequence[Arc], factor: float) -> list[Arc]:
    factors = np.ones(POINT_SIZE)
    factors[COSTATE] = factor
    return [Arc(arc.kind, arc.points * factors) for arc in arcs]


def transformed(arcs: Sequence[Arc], matrix: Array) -> list[Arc]:
    """The arcs with each point times a matrix, as for other units or axes."""
    return [Arc(arc.kind, arc.points @ matrix) for arc in arcs]


def piece(arc: Arc, start: float, end: float) -> Arc:
    """The part of an arc between two times."""
    return between(arc, np.array([start, end]))[0]


def between(arc: Arc, times: Array) -> list[Arc]:
    """The parts of an arc between each two of these rising times."""
    if not arc.meshed:
        return [
            Arc.between(arc.kind, *ends) for ends in itertools.pairwise(Trajectory([arc]).at(times))
        ]
    edges = arc.points[1:, 0, TIME]
    first, last = edges.searchsorted(times[[0, -1]])
    near, edges = Trajectory([Arc(arc.kind, arc.points[first : last + 1])]), edges[first:last]
    # An edge of the mesh is dropped where it would leave a sliver of a segment.
    part = times[1:-1].searchsorted(edges)
    clearances = np.minimum(edges - times[part], times[part + 1] - edges)
    kept = clearances > 1e-3 * np.diff(times)[part]
    grid = sample_grid(np.insert(times, part[kept] + 1, edges[kept]))
    points = np.empty((*grid.shape, POINT_SIZE))
    for k in range(0, len(grid), BATCH):
        budget.check(budget.GRACE_SECONDS)
        points[k : k + BATCH] = near.at(grid[k : k + BATCH].ravel()).reshape(-1, *points.shape[1:])
    counts = 1 + np.bincount(part[kept], minlength=len(times) - 1)
    return [Arc(arc.kind, table) for table in np.split(points, np.cumsum(counts)[:-1])]


def coast_between(arcs: Sequence[Arc], first: Array, last: Array) -> Arc:
    """A coast along the meshed arcs that span these points' times, or else along their conic."""
    start, end = first[TIME], last[TIME]
    near = [arc for arc in arcs if arc.start < end and start < arc.end]
    if near and all(arc.meshed for arc in near) and arcs[0].start <= start and end <= arcs[-1].end:
        return piece(Arc("coast", np.concatenate([arc.points for arc in near])), start, end)
    return Arc.between("coast", first, last)


def with_new_burns(arcs: Sequence[Arc], burns: Iterable[Arc]) -> list[Arc]:
    """These burns in place of a flight's own, with coasts along it for the rest of its time."""
    result, last = [], arcs[0].first
    for burn in burns:
        if burn.start > last[TIME]:
            result.append(coast_between(arcs, last, burn.first))
        result.append(burn)
        last = burn.last
    if arcs[-1].end > last[TIME]:
        result.append(coast_between(arcs, last, arcs[-1].last))
    return result


def pieces(arc: Arc, times: Iterable[float]) -> list[Arc]:
    """The arc with a junction at each of these times that lies within it, or else itself."""
    edges = [arc.start, *sorted({each for each in times if arc.start < each < arc.end}), arc.end]
    return between(arc, np.array(edges)) if len(edges) > 2 else [arc]


def cut(arc: Arc, burns: Sequence[tuple[float, float]]) -> list[Arc]:
    """A meshed arc as burns between these pairs of times, and coasts elsewhere."""
    edges = np.maximum.accumulate([arc.start, *itertools.chain(*burns), arc.end]).clip(max=arc.end)
    if not len(lasting := np.flatnonzero(np.diff(edges) > 0)):
        return []
    parts = between(arc, np.append(edges[lasting], arc.end))
    return [part if k % 2 else Arc("coast", part.points) for k, part in zip(lasting, parts)]


def impulse(before: Array, after: Array) -> Arc:
    """The impulse between two points, steered along their difference of velocity."""
    arc, change = Arc.between("impulse", before, after), after[VELOCITY] - before[VELOCITY]
    if change.any():
        arc.points[..., STEERING] = change / math.hypot(*change)
    return arc


def local_axes(points: Array) -> Array:
    """The radial, transverse and normal directions at points, as rows."""
    radial = points[..., POSITION] / radius(points)[..., None]
    # The small term picks a plane for a radial flight.
    normal = cross(radial, points[..., VELOCITY]) + [0, 0, 1e-12]
    normal /= np.linalg.norm(normal, axis=-1, keepdims=True)
    return np.stack([radial, cross(normal, radial), normal], axis=-2)
