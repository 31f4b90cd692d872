"""Paths about two primaries, patched from coasts out of the start and back from the target.

Where a forward and a backward coast come close in position, velocity and time, the two make a path.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dcnlp.guesses.cr3bp.fans import Fan, Scales, end_fans
from dcnlp.guesses.cr3bp.sims_flanagan import Path
from dcnlp.mechanics import cr3bp
from dcnlp.mechanics.layout import DELTA_V, MOTION, POSITION, TIME, VELOCITY
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.model.parameters import MASS_RATIO
from dcnlp.numerics.kernels import Array

# This many points of each side are matched.
POINTS = 30_000
# A gap between two coasts is priced at this many times the delta-v that would close it.
GAP_PRICE = 1.5
BLENDED_NODES = 3
# Two paths are alike if they are this close all along, in units of the distance between the ends,
# and turn about each primary within this many radians of each other.
ALIKE_DISTANCE, ALIKE_ANGLE = 0.2, 3.0


class Matches(NamedTuple):
    """Pairs of points of two fans, each as its step and its coast, with the path's estimates."""

    own: Array
    other: Array
    costs: Array
    times: Array


def patch_coasts(
    scaled: NondimensionalProblem, time: float, seed: int, *, split: bool
) -> tuple[Scales, Iterator[Path]]:
    """Paths that take about `time` or less, the most promising first, after their scales."""
    random = np.random.default_rng(seed)
    scales, ahead, behind = end_fans(scaled, time, random, split=split)
    found = match(scaled, scales, ahead, behind, random, longest=time, exact=scaled.fixed_time)
    # A coast is used once, since its other points mostly give the same path.
    pairs, used = [], (set[int](), set[int]())
    for forward, backward in zip(found.own.tolist(), found.other.tolist()):
        if (out := forward[1]) not in used[0] and (back := backward[1]) not in used[1]:
            pairs.append((forward, backward))
            used[0].add(out)
            used[1].add(back)
    return scales, (on_time(scaled, join(ahead, behind, *pair), time) for pair in pairs)


def on_time(scaled: NondimensionalProblem, path: Path, time: float) -> Path:
    """The path with its times stretched to end by `time`, or just then if that is fixed."""
    end = time if scaled.fixed_time else min(time, path.times[-1])
    return replace(path, times=path.times * end / path.times[-1])


def drop_alike(mass_ratio: float, scales: Scales, paths: Iterable[Path]) -> Iterator[Path]:
    """The paths that are unlike every earlier one."""
    outlines = list[Array]()
    for path in paths:
        outline = _outline(mass_ratio, scales, path)
        if not outlines or (abs(outline - outlines).max(axis=1) > 1).all():
            outlines.append(outline)
            yield path


def _draw_points(fan: Fan, mass_ratio: float, random: np.random.Generator) -> Array:
    """The step and the coast of some points, spread evenly in time. None is an end itself."""
    places = np.argwhere(fan.states[..., TIME] > 0)
    weights = cr3bp.timescale(fan.states[tuple(places.T)], mass_ratio)
    return np.array(places[random.random(len(places)) < POINTS * weights / weights.sum()])


def match(
    scaled: NondimensionalProblem,
    scales: Scales,
    own: Fan,
    other: Fan,
    random: np.random.Generator,
    *,
    longest: float,
    exact: bool = False,
) -> Matches:
    """Points of a fan, each with the nearest of one that runs the other way, the cheapest first.

    The two should take at most the time `longest`, or just that if it is `exact`.
    """
    from scipy.spatial import KDTree

    mass_ratio = float(scaled.parameters[MASS_RATIO])
    places, others = (_draw_points(fan, mass_ratio, random) for fan in (own, other))
    if not (len(places) and len(others)):
        return Matches(places[:0], others[:0], np.zeros(0), np.zeros(0))
    first, second = own.states[tuple(places.T)], other.states[tuple(others.T)]
    # A gap in position takes about this long to close.
    closing = np.minimum(cr3bp.timescale(first, mass_ratio), scales.time / 4)
    lateness = scales.lateness
    arrivals = np.full(len(second), longest)
    if not exact:
        arrivals *= random.uniform(0.1, 1.5, len(second)).clip(max=1)
    weights = np.repeat([1 / np.quantile(closing, 0.75), 1, lateness], [3, 3, 1])
    tree = KDTree(np.column_stack([second[:, MOTION], arrivals - second[:, TIME]]) * weights)
    _, nearest = tree.query(first[:, [*range(6), TIME]] * weights, eps=1.0)
    second, others = second[nearest], others[nearest]
    gaps, time = first - second, first[:, TIME] + second[:, TIME]
    late = abs(time - longest) if exact else (time - longest).clip(0)
    gap = np.linalg.norm(gaps[:, VELOCITY], axis=1) + lateness * late
    gap += np.linalg.norm(gaps[:, POSITION], axis=1) / closing
    costs = first[:, DELTA_V] + second[:, DELTA_V] + GAP_PRICE * gap
    if scaled.problem.objective == "time":
        costs = time + GAP_PRICE * gap / min(scaled.acceleration, scales.speed / scales.time * 10)
    order = np.argsort(costs)
    return Matches(places[order], others[order], costs[order], time[order])


def join(ahead: Fan, behind: Fan, forward: Iterable[int], backward: Iterable[int]) -> Path:
    """The path along two coasts, which meet at these points."""
    (i, first), (j, second) = forward, backward
    out, back = ahead.states[: i + 1, first], behind.states[j::-1, second]
    before = np.vstack([out[:, VELOCITY], (back[:, VELOCITY] + behind.kicks[j::-1, second])[1:]])
    after = np.vstack([out[:-1, VELOCITY] + ahead.kicks[:i, first], back[:, VELOCITY]])
    time = out[-1, TIME] + back[0, TIME]
    times = np.append(out[:, TIME], time - back[1:, TIME])
    positions = np.vstack([out[:, POSITION], back[1:, POSITION]])
    # The gap in position is closed evenly over a few nodes on either side of the patch point.
    low, high = max(i - BLENDED_NODES, 0), min(i + BLENDED_NODES, i + j)
    closed = np.interp(times, times[[low, high]], [0, 1]) - (np.arange(len(times)) > i)
    positions += np.outer(closed, back[0, POSITION] - out[-1, POSITION])
    return Path(times, positions, before, after)


def _outline(mass_ratio: float, scales: Scales, path: Path) -> Array:
    """Numbers that differ by more than 1 between unlike paths."""
    times = np.linspace(0, path.times[-1], 9)
    places = [np.interp(times, path.times, column) for column in path.positions.T]
    angles = [
        np.diff(np.unwrap(np.arctan2(path.positions[:, 1], path.positions[:, 0] - each.x))).sum()
        for each in cr3bp.primaries(mass_ratio)
    ]
    shape = np.append(np.ravel(places) / scales.distance, path.times[-1] / scales.time)
    return np.append(shape / ALIKE_DISTANCE, np.array(angles) / ALIKE_ANGLE)
