"""The burns and coasts of a path that has an impulse at every node."""

from __future__ import annotations

import math

import numpy as np

from dcnlp.guesses.cr3bp.sims_flanagan import Path
from dcnlp.guesses.rules import MIN_COAST_SHARE
from dcnlp.mechanics import cr3bp
from dcnlp.mechanics.layout import DELTA_V, MOTION, POINT_SIZE, STEERING, TIME, VELOCITY
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.model.parameters import MASS_RATIO
from dcnlp.model.periodic_correction import coast_step
from dcnlp.numerics.kernels import Array
from dcnlp.trajectory import structure
from dcnlp.trajectory.arcs import SAMPLES, Arc

# A node fires if its impulse is this many times the mean one, or uses this much of the thrust.
# The smoothing leaves every other node a little.
MIN_SIZE, MIN_THROTTLE = 0.1, 0.4
# A smaller share of the delta-v is not counted as a burn.
MIN_BURN_SHARE = 0.02
# The nodes of a burn must be able to give this many times its delta-v, so that it can grow.
ROOM_TO_GROW = 1.3


def longest_burn(scaled: NondimensionalProblem) -> float:
    """`max_burn`, unless with no `min_coast` a longer burn can be parted where it stands."""
    return scaled.max_burn if scaled.min_coast else math.inf


def allowed_times(scaled: NondimensionalProblem, path: Path) -> Array:
    """For how long the engine may run about each node, if the path keeps its largest burns.

    That is zero within `min_coast` of those burns, and everywhere else if no other is allowed.
    """
    most, longest, cells = _most_burns(scaled, path), longest_burn(scaled), path.cells
    allowed, free, count = np.zeros(len(cells)), np.ones(len(cells), dtype=bool), 0
    for middle, delta_v in _largest_burns(path):
        if not free[middle]:
            continue
        needed = 0.0 if scaled.impulsive else ROOM_TO_GROW * scaled.burn_time(delta_v)
        length, distances = min(needed, longest), abs(path.times - path.times[middle])
        nearest = np.argsort(distances)
        own = nearest[: 1 + np.cumsum(cells[nearest]).searchsorted(length)]
        allowed[own], free[own] = longest * cells[own] / cells[own].sum(), False
        if scaled.min_coast:
            free &= distances > length / 2 + MIN_COAST_SHARE * scaled.min_coast
        if (count := count + 1) == most:
            return allowed
    return np.where(free, longest, allowed)


def _largest_burns(path: Path) -> list[tuple[int, float]]:
    """The middle node and the delta-v of each burn, the largest first.

    Smoothing leaves some thrust at every node, so burns are parted where it has a minimum.
    """
    sizes, burns = path.sizes, []
    thrust = sizes / path.cells
    minima = 1 + np.flatnonzero((thrust[1:-1] < thrust[:-2]) & (thrust[1:-1] <= thrust[2:]))
    for run in np.split(np.arange(len(sizes)), minima):
        if (delta_v := float(sizes[run].sum())) > MIN_BURN_SHARE * sizes.sum():
            burns.append((int(run[np.cumsum(sizes[run]).searchsorted(delta_v / 2)]), delta_v))
    return sorted(burns, key=lambda burn: -burn[1])


def _most_burns(scaled: NondimensionalProblem, path: Path) -> float:
    """The number of burns that both `burns` and `min_coast` allow."""
    most = scaled.problem.burns or math.inf
    if not scaled.min_coast or scaled.deadline == math.inf:
        return most
    burning = 0.0 if scaled.impulsive else scaled.burn_time(path.sizes.sum())
    return float(min(most, 1 + max(scaled.deadline - burning, 0) // scaled.min_coast))


def to_arcs(scaled: NondimensionalProblem, path: Path) -> list[Arc]:
    """The path as coasts, with an impulse or a burn for each run of nodes that fire."""
    coasts, end = _coasts(path, float(scaled.parameters[MASS_RATIO])), float(path.times[-1])
    arcs, time = list[Arc](), 0.0
    for run in _firing_runs(scaled, path):
        if scaled.impulsive:
            burn = _impulse(path, run)
        elif (spread := _burn(scaled, path, coasts, run, time)) is None:
            break
        else:
            burn = spread
        if burn.start > time + 1e-9:
            arcs.append(structure.piece(coasts, time, burn.start))
        arcs.append(burn)
        time = burn.end
    if end > time + 1e-9:
        arcs.append(structure.piece(coasts, time, end))
    for before, arc in zip(arcs, arcs[1:]):
        arc.points[..., DELTA_V] += before.last[DELTA_V]
    return arcs


def _coasts(path: Path, mass_ratio: float) -> Arc:
    """The coasts between the nodes, as one arc whose velocity jumps between its segments."""
    firsts = np.column_stack([path.positions, path.after, path.times])[:-1]
    lasts = np.column_stack([path.positions, path.before, path.times])[1:]
    rates = 1 / cr3bp.timescale(path.positions, mass_ratio)
    steps = np.outer(np.diff(path.times) * (rates[1:] + rates[:-1]) / 2, SAMPLES)
    found = coast_step(3)(firsts.repeat(len(SAMPLES), axis=0), steps, mass_ratio)[0]
    found = found.reshape(*steps.shape, -1)
    found += SAMPLES[:, None] * (lasts - found[:, -1])[:, None]
    points = np.zeros((*steps.shape, POINT_SIZE))
    points[..., MOTION], points[..., TIME] = found[..., MOTION], found[..., -1]
    return Arc("coast", points)


def _firing_runs(scaled: NondimensionalProblem, path: Path) -> list[Array]:
    """The runs of nodes that fire: as many of the largest as the problem allows."""
    sizes = path.sizes
    least = np.minimum(MIN_SIZE * sizes.mean(), MIN_THROTTLE * scaled.acceleration * path.cells)
    nodes = np.flatnonzero((sizes > least) & ~_deep_in_regions(scaled, path))
    runs = np.split(nodes, np.flatnonzero(np.diff(nodes) > 1) + 1) if len(nodes) else []
    if scaled.impulsive:
        runs = [part for run in runs for part in _halves(run, sizes[run])]
    count = int(min(_most_burns(scaled, path), len(runs)))
    largest = sorted(runs, key=lambda run: -sizes[run].sum())[:count]
    return sorted(largest, key=lambda run: int(run[0]))


def _deep_in_regions(scaled: NondimensionalProblem, path: Path) -> Array:
    """Which nodes lie where the engine must be off, along with their neighbours."""
    states = np.column_stack([path.positions, path.after, np.zeros(len(path.times)), path.times])
    inside = np.pad(scaled.is_engine_off(states), 1, mode="edge")
    return np.asarray(inside[:-2] & inside[1:-1] & inside[2:])


def _halves(run: Array, sizes: Array) -> list[Array]:
    """A run as one impulse, or as two if it is too long to be one that falls between two nodes."""
    if len(run) < 3:
        return [run]
    return np.split(run, [1 + int(abs(np.cumsum(sizes)[:-1] - sizes.sum() / 2).argmin())])


def _impulse(path: Path, run: Array) -> Arc:
    """The delta-v of a run, at its largest node."""
    node, size = run[path.sizes[run].argmax()], path.sizes[run].sum()
    points = np.zeros((2, POINT_SIZE))
    points[:, MOTION] = np.append(path.positions[node], path.before[node])
    points[:, TIME] = path.times[node]
    points[1, VELOCITY] += (path.after - path.before)[node] * size / path.sizes[node]
    points[1, DELTA_V] = size
    return structure.impulse(*points)


def _burn(
    scaled: NondimensionalProblem, path: Path, coasts: Arc, run: Array, earliest: float
) -> Arc | None:
    """The burn that gives a run's impulses one after another, or None if no time is left."""
    sizes, kicks, end = path.sizes[run], (path.after - path.before)[run], coasts.end
    lengths = np.minimum(
        scaled.burn_time(sizes, np.cumsum(path.sizes)[run] - sizes), path.cells[run]
    )
    offsets, length = np.cumsum(lengths) - lengths, float(lengths.sum())
    start = float(np.average(path.times[run] - offsets - lengths / 2, weights=lengths))
    if (start := max(min(start, end - length), earliest)) > end - 1e-9:
        return None
    points = structure.piece(coasts, start, min(start + length, end)).points
    # Each impulse's step in velocity becomes a ramp over its part of the burn.
    ramps = ((points[..., TIME, None] - start - offsets) / lengths).clip(0, 1)
    passed = points[:, [len(SAMPLES) // 2], TIME, None] > path.times[run]
    points[..., VELOCITY] += (ramps - passed) @ kicks
    points[..., DELTA_V] = ramps @ sizes
    middles = start + offsets + lengths / 2
    steering = [np.interp(points[..., TIME], middles, column / sizes) for column in kicks.T]
    points[..., STEERING] = np.stack(steering, axis=-1)
    return Arc("burn", points)
