"""Impulses as finite burns, and burns as impulses: a guess for another kind of engine."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from dcnlp.mechanics.layout import DELTA_V, MOTION, POINT_SIZE, STEERING, TIME
from dcnlp.model.coasts import propagate_kepler, propagate_through
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.numerics.kernels import Array
from dcnlp.trajectory import structure
from dcnlp.trajectory.arcs import Arc
from dcnlp.trajectory.tracks import sample_grid


def for_engine(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> list[Arc]:
    """A guess from any engine, with the kind of burn that this problem's engine makes."""
    return _as_impulses(scaled, arcs) if scaled.impulsive else impulses_to_burns(scaled, arcs)


def _as_impulses(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> list[Arc]:
    """The arcs with an impulse at the middle of each burn."""
    if not any(arc.kind == "burn" for arc in arcs):
        return list(arcs)
    result, last = [], arcs[0].first
    for arc in structure.merge_arcs(scaled, arcs):
        if arc.kind == "burn":
            half = np.array([arc.end - arc.start]) / 2
            before = _after_coasts(scaled, arc.first, half)[0]
            made = structure.impulse(before, _after_coasts(scaled, arc.last, -half)[0])
            result += [structure.coast_between(arcs, last, made.first), made]
            last = made.last
    result.append(structure.coast_between(arcs, last, arcs[-1].last))
    return structure.trim_coasts(scaled, result)


def impulses_to_burns(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> list[Arc]:
    """A guess for a finite engine, with a burn centred on each impulse (Lawton 1991, ch. 9).

    Along each burn, the point passes from the coast before the impulse to the coast after it.
    """
    impulses = [arc for arc in arcs if arc.kind == "impulse"]
    if scaled.impulsive or not impulses:
        return list(arcs)
    lengths = [scaled.burn_time(arc.delta_v, arc.first[DELTA_V]) for arc in impulses]
    starts = [arc.start - length / 2 for arc, length in zip(impulses, lengths)]
    # Burns keep within the flight where an end has a fixed phase, and out of each other's way.
    limit = math.inf if scaled.problem.target.free_phase else arcs[-1].end
    for k in reversed(range(len(starts))):
        starts[k] = min(starts[k], limit - lengths[k])
        limit = starts[k]
    limit = -math.inf if scaled.problem.start.free_phase else arcs[0].start
    for k in range(len(starts)):
        starts[k] = max(starts[k], limit)
        limit = starts[k] + lengths[k]
    burns = [_burn(scaled, *each) for each in zip(impulses, starts, lengths)]
    return structure.from_start_time(scaled, structure.with_new_burns(arcs, burns))


def _burn(scaled: NondimensionalProblem, arc: Arc, start: float, length: float) -> Arc:
    """The burn that stands for an impulse, with its direction held in the local axes."""
    segments = min(math.ceil(length / structure.radius(arc.first) ** 1.5) + 1, 200)
    shares = sample_grid(np.linspace(0, 1, segments + 1)).reshape(-1, 1)
    offsets = start - arc.start + length * shares
    before, after = (_after_coasts(scaled, end, offsets) for end in (arc.first, arc.last))
    points = (1 - shares) * before + shares * after
    local_steering = structure.local_axes((arc.first + arc.last) / 2) @ arc.first[STEERING]
    points[:, STEERING] = local_steering @ structure.local_axes(points)
    return Arc("burn", points.reshape(segments, -1, POINT_SIZE))


def _after_coasts(scaled: NondimensionalProblem, point: Array, durations: Array) -> Array:
    """A point after brief coasts along its conic. About two primaries its motion is integrated."""
    points = propagate_kepler(point, durations)
    if scaled.field.three_body:
        forces, start = (scaled.field, scaled.parameters), float(point[TIME])
        points[:, MOTION] = propagate_through(point[MOTION], points[:, TIME], *forces, start)
    return points
