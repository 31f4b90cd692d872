"""The costates that belong to an impulsive flight on Keplerian arcs.

The necessary conditions are linear in them. Each arc's first costate is an unknown, and the
multipliers of the conditions that hold at a point are projected out.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from dcnlp.mechanics import kepler
from dcnlp.mechanics.layout import (
    COSTATE,
    DELTA_V,
    MOTION,
    POSITION,
    PRIMER,
    STATE,
    STATE_SIZE,
    STEERING,
    TIME,
    VELOCITY,
)
from dcnlp.model.boundaries import Boundary
from dcnlp.model.coasts import propagate_kepler
from dcnlp.model.conditions import Condition
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.numerics.kernels import Array, function, kernel
from dcnlp.numerics.minimax import minimax
from dcnlp.trajectory.arcs import Arc
from dcnlp.trajectory.passages import to_periapsis
from dcnlp.trajectory.structure import period

# An inequality this close to its limit may have a multiplier.
ACTIVE_TOL = 1e-7
# A combination of costates that changes the conditions by less than this is left open by them.
NULL_SINGULAR_VALUE = 1e-7
# A flight whose conditions can all be met to this is an extremal.
MAX_RESIDUAL = 1e-6
# Samples of the primer to a revolution, where its peak is lowered.
SAMPLES_PER_REVOLUTION = 96
# More lie at these shares of a coast from each end, since a peak may lie just beside an impulse.
NEAR_END_SHARES = np.array([1e-4, 1e-3, 4e-3])
# Where the conditions cannot all hold, they are met in this order.
STEERING_RANK, CONTINUITY_RANK, OTHER_RANK = range(3)
OUT_OF_PLANE = [2, 5]
IDENTITY = np.eye(STATE_SIZE)

Rows = tuple[Array, Array]
"""A matrix and the values that it should give."""


def _transition(arc: Arc) -> Array:
    """The matrix that propagates a costate along an arc."""
    if arc.kind == "impulse":
        return IDENTITY
    points = np.tile(arc.first, (STATE_SIZE, 1))
    points[:, COSTATE] = IDENTITY
    return propagate_kepler(points, arc.end - arc.start)[:, COSTATE].T


def _complement(conditions: Sequence[Condition], point: Array, free: Array = IDENTITY[:0]) -> Array:
    """Rows that vanish on the gradients of the conditions that are active at a point."""
    gradients = [free]
    for each in conditions:
        values, slopes = each.at(point[STATE])
        gradients.append(slopes[0, each.equality | (values[0] > -ACTIVE_TOL)])
    stacked = np.vstack(gradients)
    if not len(stacked):
        return IDENTITY
    _, sizes, axes = np.linalg.svd(np.nan_to_num(stacked))
    return np.asarray(axes[(sizes > 1e-10).sum() :])


def _conditions(
    scaled: NondimensionalProblem, arcs: Sequence[Arc], transitions: list[Array], jumps: bool
) -> list[Rows]:
    """The necessary conditions, as linear equations in the first costate of every arc.

    At an impulse the primer is the switching threshold times its direction. On a coast the
    Hamiltonian is zero. At a junction the costate jumps only along the gradients of the active
    conditions, and it ends as minus the gradient of the cost. They come in three ranks: steering,
    continuity, and the rest. Only with `jumps` may the active constraints have multipliers.
    """
    ranks: list[list[Rows]] = [[], [], []]

    def add(rank: int, parts: dict[int, Array], values: Array | float = 0.0) -> None:
        rows = np.zeros((len(next(iter(parts.values()))), len(arcs), STATE_SIZE))
        for k, part in parts.items():
            rows[:, k] = part
        flat = rows.reshape(len(rows), len(arcs) * STATE_SIZE)
        ranks[rank].append((flat, np.full(len(rows), values)))

    path = scaled.above_min_radius if jumps else []
    burns = 0
    start = _complement(scaled.at_start(False) + path, arcs[0].first, IDENTITY[[DELTA_V, TIME]])
    add(OTHER_RANK, {0: start})
    for k, arc in enumerate(arcs):
        held = list(path)
        if arc.kind == "impulse":
            burns += 1
            if jumps:
                held += scaled.after_burn(burns)
            add(
                STEERING_RANK,
                {k: IDENTITY[VELOCITY] + np.outer(arc.first[STEERING], IDENTITY[DELTA_V])},
            )
        elif arc.end > arc.start:
            r, v = arc.first[POSITION], arc.first[VELOCITY]
            add(OTHER_RANK, {k: np.concatenate([v, -r / (r @ r) ** 1.5, [0, 1]])[None]})
        if scaled.planar:
            add(STEERING_RANK, {k: IDENTITY[OUT_OF_PLANE]})
        is_last = k == len(arcs) - 1
        gradient = np.zeros(STATE_SIZE)
        if is_last:
            held += scaled.at_target(False)
            if jumps:
                held += scaled.at_end
            if jumps or scaled.fixed_time:
                held += scaled.limits
            gradient = scaled.cost.at(arc.last[STATE])[1][0, 0]
        rows = _complement(held, arc.last)
        # Those rows that concern only the primer and the switching threshold go with the steering.
        _, sizes, axes = np.linalg.svd(np.delete(rows, [3, 4, 5, DELTA_V], axis=1).T)
        rest, steering = np.split(axes @ rows, [(sizes > 1e-10).sum()])
        rest_rank = OTHER_RANK if is_last else CONTINUITY_RANK
        for rank, part in (STEERING_RANK, steering), (rest_rank, rest):
            following = {} if is_last else {k + 1: -part}
            add(rank, {k: part @ transitions[k], **following}, -part @ gradient)
    empty = np.empty((0, len(arcs) * STATE_SIZE)), np.empty(0)
    return [_stack([empty, *rank]) for rank in ranks]


def _stack(parts: Sequence[Rows]) -> Rows:
    return np.vstack([rows for rows, _ in parts]), np.concatenate([values for _, values in parts])


def _solve(rows: Array, values: Array, null_below: float) -> tuple[Array, Array]:
    """The shortest least-squares solution, and as columns what may be added to it."""
    left, sizes, right = np.linalg.svd(rows)
    rank = int((sizes > null_below).sum())
    return right[:rank].T @ (values @ left[:, :rank] / sizes[:rank]), right[rank:].T


def _add_costates(arcs: Sequence[Arc], transitions: list[Array], change: Array) -> list[Arc]:
    changed = []
    for arc, matrix, first in zip(arcs, transitions, change.reshape(-1, STATE_SIZE)):
        points = arc.points.copy()
        points[0, :, COSTATE] += first, matrix @ first
        changed.append(Arc(arc.kind, points))
    return changed


def fit_costates(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> list[Arc]:
    """The arcs with the costates that come closest to showing them optimal.

    For a flight that is no extremal these are Lion and Handelsman's: the primer of each coast
    joins the directions of the impulses at its ends, and the other conditions fail as they may.
    """
    arcs = [Arc(arc.kind, arc.points.copy()) for arc in arcs]
    for arc in arcs:
        arc.points[..., COSTATE] = 0
    transitions = [_transition(arc) for arc in arcs]
    ranks = _conditions(scaled, arcs, transitions, jumps=True)
    rows, values = _stack(ranks)
    costates, null_space = _solve(rows, values, NULL_SINGULAR_VALUE)
    if np.abs(rows @ costates - values).max() > MAX_RESIDUAL:
        # Each rank is met as well as it can be within the freedom that those before it leave.
        costates, null_space = np.zeros_like(costates), np.eye(len(costates))
        for rows, values in ranks:
            if len(rows) and null_space.size:
                change, remaining = _solve(rows @ null_space, values - rows @ costates, 1e-5)
                costates, null_space = costates + null_space @ change, null_space @ remaining
    arcs = _add_costates(arcs, transitions, costates)
    return minimise_primer_peak(scaled, arcs) if null_space.size else arcs


def minimise_primer_peak(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> list[Arc]:
    """Of all the costates that serve as well as the arcs' own, those of the lowest primer peak.

    There is a choice with one impulse or none, and across an arc of 180 degrees.
    """
    transitions = [_transition(arc) for arc in arcs]
    rows, values = _stack(_conditions(scaled, arcs, transitions, jumps=False))
    choices = _solve(rows, values, NULL_SINGULAR_VALUE)[1].T.reshape(-1, len(arcs), STATE_SIZE)
    if not len(choices):
        return list(arcs)
    stretches = [
        (arc.first, choices[:, k], _sample_times(arc.first, arc.end - arc.start))
        for k, arc in enumerate(arcs)
        if arc.kind == "coast" and arc.end > arc.start
    ]
    before, after = _spare_times(scaled, arcs)
    for point, changes, span in (
        (arcs[0].first, choices[:, 0], -before),
        (arcs[-1].last, choices[:, -1] @ transitions[-1].T, after),
    ):
        if span:
            stretches.append((point, changes, _sample_times(point, span)))
    primers = []
    for point, changes, times in stretches:
        variants = np.tile(point, (1 + len(choices), 1))
        variants[1:, COSTATE] = changes
        moved = propagate_kepler(np.tile(variants, (len(times), 1)), times.repeat(len(variants)))
        primers.append(moved[:, PRIMER].reshape(len(times), len(variants), 3))
    table = np.concatenate([np.zeros((0, 1 + len(choices), 3)), *primers])
    table = table[np.isfinite(table).all(axis=(1, 2))]
    if not len(table):
        return list(arcs)
    # Nothing is gained below the primer's size at the impulses, and to seek it would push the
    # costates to the edge of their range, where a peak slips between two samples.
    sizes = [math.hypot(*arc.first[PRIMER]) for arc in arcs if arc.kind == "impulse"]
    threshold = np.zeros_like(table[:1])
    threshold[0, 0, 0] = (1 + 5 * MAX_RESIDUAL) * max(sizes, default=0.0)
    table = np.concatenate([table, threshold])
    shift = minimax(table[:, 0], table[:, 1:].transpose(0, 2, 1))
    return _add_costates(arcs, transitions, np.tensordot(shift, choices, 1))


def _spare_times(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> tuple[float, float]:
    """How long before its start and after its end a flight could take in another impulse."""
    start, target = scaled.problem.start, scaled.problem.target
    slack = scaled.deadline - arcs[-1].end
    timed = scaled.problem.objective != "fuel" or target.moving
    if scaled.fixed_time or slack < ACTIVE_TOL or timed:
        return 0.0, 0.0

    def spare(end: Boundary, point: Array) -> float:
        if end.free_velocity or (not end.free_phase and period(point) >= slack):
            return 0.0
        lowest = max(scaled.min_radius * (1 - ACTIVE_TOL), 1e-9)
        if period(point) < math.inf and to_periapsis(point)[1][0] < lowest:
            return 0.0
        return min(slack, period(point), 1e4 * float(np.linalg.norm(point[POSITION]) ** 1.5))

    return spare(start, arcs[0].first), spare(target, arcs[-1].last)


@kernel
def _anomaly_grid() -> Any:
    state, span, share = ca.SX.sym("state", 6), ca.SX.sym("span"), ca.SX.sym("share")
    chi = kepler.anomaly_of_time(state, span)
    turns = ca.fabs(kepler.angle_of_anomaly(state, chi)) / math.tau
    return function([state, span, share], [kepler.advance(state, share * chi)[1], turns])


def _sample_times(point: Array, span: float) -> Array:
    """Times from a point that are spread evenly in the universal anomaly."""
    turns = _anomaly_grid()(point[MOTION], span, 1.0)[1][0, 0]
    count = (
        math.ceil(SAMPLES_PER_REVOLUTION * min(max(turns, 0.5), 20)) if math.isfinite(turns) else 0
    )
    shares = np.concatenate([np.linspace(0, 1, count), NEAR_END_SHARES, 1 - NEAR_END_SHARES])
    return _anomaly_grid()(point[MOTION], span, shares)[0][:, 0]
