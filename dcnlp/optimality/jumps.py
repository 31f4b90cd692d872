"""The costate's jumps: the checks `adjoint` and `transversality`.

At each junction (Bryson and Ho 1975, ch. 3),

    costate after - costate before = sum of multiplier * gradient of an active condition.

The costate is zero before the start and minus the gradient of the cost after the end, which makes
these the transversality conditions. A limit on a duration has one multiplier at both its ends.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dcnlp.mechanics.layout import COSTATE, POSITION, STATE, STATE_SIZE, TIME
from dcnlp.model.conditions import Condition
from dcnlp.model.dynamics import gravity
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.numerics import budget
from dcnlp.numerics.kernels import Array
from dcnlp.optimality.multipliers import (
    ActiveRows,
    active,
    active_on_segment,
    fit_multipliers,
    unexplained,
)
from dcnlp.optimality.tolerances import ACTIVE
from dcnlp.trajectory.arcs import Arc
from dcnlp.trajectory.junctions import Duration, Junction, durations, junction_times, mode
from dcnlp.trajectory.passages import is_central_radius


@dataclass(frozen=True, eq=False)
class Jump:
    """The costate's jump at a junction, with the active `rows` and their `multipliers`.

    `residual` is the size of what they leave unexplained. `binding` is how much more that would
    be with only the ends' own conditions and `min_radius`. The junction is `timed` if an active
    limit on a duration begins or ends there.
    """

    junction: Junction
    rows: ActiveRows
    multipliers: Array
    residual: float
    binding: float
    timed: bool

    @property
    def held(self) -> bool:
        """Whether an active condition may keep this junction from moving in time."""
        return self.timed or len(self.rows) > 0


def saving_off_corners(
    scaled: NondimensionalProblem, arcs: Sequence[Arc], jumps: Sequence[Jump]
) -> float:
    """The slope at which the cost falls if an end leaves a corner of its boundary.

    One impulse leaves the multipliers free within a range, so they then show nothing.
    """
    if [arc.kind for arc in arcs if arc.kind != "coast"] in ([], ["impulse"]):
        return 0.0
    saving = 0.0
    for end, jump in (scaled.problem.start, jumps[0]), (scaled.problem.target, jumps[-1]):
        if end.smooth_part(scaled, jump.junction.point) is not end:
            own = [each.name == "orbit" for each, _ in jump.rows.sources]
            saving = max(saving, end.saving_off_corner(jump.multipliers[own]))
    return saving


def active_durations(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> list[Duration]:
    times = junction_times(arcs)
    return [
        each for each in durations(scaled, arcs) if each.equality or each.residual(times) > -ACTIVE
    ]


def fit_jumps(
    scaled: NondimensionalProblem, arcs: Sequence[Arc], junctions: Sequence[Junction]
) -> list[Jump]:
    """The jump at each junction. Those that a duration ties together are fitted as one."""
    cost_gradient = scaled.cost_near(arcs[-1].end).at(arcs[-1].last[STATE])[1][0, 0]
    before = np.array([np.zeros(STATE_SIZE), *(arc.last[COSTATE] for arc in arcs)])
    after = np.array([*(arc.first[COSTATE] for arc in arcs), -cost_gradient])
    tied = active_durations(scaled, arcs)
    inside = {k for each in tied for k in range(each.first + 1, each.last + 1)}
    starts = [k for k in range(len(junctions)) if k not in inside]
    jumps = []
    for first, stop in zip(starts, [*starts[1:], len(junctions)]):
        budget.check()
        own = [each for each in tied if first <= each.first < stop]
        vectors = after[first:stop] - before[first:stop]
        jumps += _fit_group(scaled, junctions[first:stop], vectors, own, first)
    return jumps


def _fit_group(
    scaled: NondimensionalProblem,
    junctions: Sequence[Junction],
    vectors: Array,
    tied: Sequence[Duration],
    offset: int,
) -> list[Jump]:
    """The jumps `vectors` of consecutive junctions, of which the first has the index `offset`."""
    plain, rows = zip(*map(_active_rows, junctions))
    edges = np.cumsum([0, *map(len, rows)])
    gradients = np.zeros((edges[-1] + len(tied), *vectors.shape))
    for k, own in enumerate(rows):
        gradients[edges[k] : edges[k + 1], k] = own.gradients
    for row, each in zip(gradients[edges[-1] :], tied):
        row[each.last - offset, TIME] += each.sign
        row[each.first - offset, TIME] -= each.sign
    equality = np.concatenate(
        [*(own.equality for own in rows), np.array([each.equality for each in tied], dtype=bool)]
    )
    gradients = gradients.reshape(len(gradients), vectors.size)
    multipliers = fit_multipliers(vectors.ravel(), gradients, equality)
    errors = vectors - (multipliers @ gradients).reshape(vectors.shape)
    # The position's costate is the primer's rate, so deep in the well it counts per local radian.
    points = np.array([junction.point[STATE] for junction in junctions])
    errors[:, POSITION] *= np.minimum(gravity(scaled.field)(points, scaled.parameters)[1], 1)
    residuals = np.linalg.norm(errors, axis=1)
    timed = {k - offset for each in tied for k in (each.first, each.last)}
    jumps = []
    for k, (junction, residual) in enumerate(zip(junctions, residuals.tolist())):
        binding = 0.0
        if k in timed or len(rows[k]) > len(plain[k]):
            binding = unexplained(vectors[k], plain[k]) - residual
        own = multipliers[edges[k] : edges[k + 1]]
        jumps.append(Jump(junction, rows[k], own, residual, binding, k in timed))
    return jumps


def _active_rows(junction: Junction) -> tuple[ActiveRows, ActiveRows]:
    """The active rows of the ends and `min_radius`, and those of all the conditions."""
    radius, others = _split_off_radius(junction.interior + junction.path)
    plain = active(junction.boundary + radius, junction.point)
    return plain, plain + active(others, junction.point) if others else plain


def _split_off_radius(conditions: Sequence[Condition]) -> tuple[list[Condition], list[Condition]]:
    radius = [each for each in conditions if is_central_radius(each)]
    return radius, [each for each in conditions if each not in radius]


@dataclass(frozen=True)
class WithinArcs:
    """The costate's worst `error` over a segment or between two, apart from what is `explained`.

    Along an active path constraint, collocation makes the costate jump at every node and midpoint.
    `explained` sums those jumps, and `binding` those of constraints other than `min_radius`.
    """

    error: float
    explained: float
    binding: float


def errors_within_arcs(
    scaled: NondimensionalProblem, arcs: Sequence[Arc], stepped: Array, negligible: float
) -> WithinArcs:
    """The costate's errors, given the propagated end of each segment in `stepped`.

    An arc whose errors add up to less than `negligible` needs no explanation.
    """
    errors, explained, binding, first = [], 0.0, 0.0, 0
    for arc in arcs:
        firsts, lasts = arc.points[:, 0, COSTATE], arc.points[:, -1, COSTATE]
        slips = lasts - stepped[first : first + len(lasts), COSTATE]
        jumps = firsts - np.vstack([firsts[0], lasts[:-1]])
        first += len(lasts)
        sizes = np.linalg.norm(np.stack([slips, jumps], axis=1), axis=2)
        path = mode(scaled, arc.kind).path if arc.meshed else []
        if arc.kind == "burn":
            # A saved flight may follow the edge of such a region, as it would a path constraint.
            path = path + scaled.user_regions
        if path and sizes.sum() > negligible:
            radius, others = _split_off_radius(path)
            constrained = segments_at_bound(others, arc)
            for k in np.flatnonzero(constrained | segments_at_bound(radius, arc)):
                budget.check()
                before = sizes[k].sum()
                sizes[k, 0] = unexplained(slips[k], active_on_segment(path, arc.points[k, ::3]))
                sizes[k, 1] = unexplained(jumps[k], active(path, arc.points[k, 0]))
                explained += before - sizes[k].sum()
                binding += before - sizes[k].sum() if constrained[k] else 0.0
        errors.append(sizes)
    return WithinArcs(float(np.concatenate(errors).max()), explained, binding)


def segments_at_bound(conditions: Sequence[Condition], arc: Arc) -> Array:
    """Whether any of the conditions is active at an end or the middle of each segment."""
    found = np.zeros(len(arc.points), dtype=bool)
    for each in conditions:
        values = each.along(arc.points[:, ::3])[0]
        found |= (each.equality | (values > -ACTIVE)).reshape(len(found), -1).any(axis=1)
    return found
