"""Paths about two primaries, patched from coasts out of the start and back from the target.

Many coasts leave each end, at sampled phases and after a sampled manoeuvre. A slight one leads
onto an unstable orbit's invariant manifold, or stacks revolutions of a stable orbit. A large one
along the velocity in a parking orbit gives the legs of a patched conic. Where a forward and a
backward coast come close in position, velocity and time, the two make a path.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dcnlp.guesses.cr3bp.sims_flanagan import STEP, Path
from dcnlp.mechanics import cr3bp
from dcnlp.mechanics.layout import DELTA_V, MOTION, POSITION, STATE_SIZE, TIME, VELOCITY
from dcnlp.model.bodies import ThreeBody
from dcnlp.model.boundaries import Boundary
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.model.parameters import MASS_RATIO
from dcnlp.model.periodic_correction import coast_step
from dcnlp.numerics import budget
from dcnlp.numerics.kernels import Array

# This many coasts leave each end, for at most this many steps and this share of the flight.
COASTS, MAX_STEPS, MAX_TIME_SHARE = 1536, 260, 0.8
# The shortest flight has about this many steps.
MIN_STEPS = 14
# This many points of each side are matched.
POINTS = 30_000
# A gap between two coasts is priced at this many times the delta-v that would close it.
GAP_PRICE = 1.5
BLENDED_NODES = 3
# A wait before the manoeuvre lasts at most this many radians of the orbit at that end.
MAX_WAIT = 25.0
# A burn of between so many radians at an end is split, on this share of the coasts. The engine then
# stops once the local time scale has grown by up to the last share.
LONG_BURN, LONGEST_SPLIT_BURN, SPLIT_SHARE, MAX_RISE = 0.5, 20.0, 0.6, 0.3
# Two paths are alike if they are this close all along, in units of the distance between the ends,
# and turn about each primary within this many radians of each other.
ALIKE_DISTANCE, ALIKE_ANGLE = 0.2, 3.0


@dataclass(frozen=True)
class Scales:
    """The time of flight to aim for, and the distance and the speed that are typical of it.

    `step` is the length of each step of a coast, in radians.
    """

    time: float
    distance: float
    speed: float
    step: float

    @property
    def lateness(self) -> float:
        """About the delta-v that makes up for a unit of time."""
        return 0.5 * self.speed / self.time


@dataclass(frozen=True, eq=False)
class Fan:
    """Coasts from one end, by step and by coast. Times count away from that end.

    `states` holds (r, v, delta_v, t) on reaching each step, and NaN once a coast has ended.
    `kicks` is the change of velocity that is made there.
    """

    states: Array
    kicks: Array


class Manoeuvres(NamedTuple):
    """For each coast: a change of the squared speed, its offset from the tangent, and its time.

    A finite engine runs only where the local time scale is below `slowest`. That splits a long burn
    among several periapses.
    """

    change: Array
    aside: Array
    waits: Array
    slowest: Array


class Matches(NamedTuple):
    """Pairs of points of two fans, each as its step and its coast, with the path's estimates."""

    own: Array
    other: Array
    costs: Array
    times: Array


def patch_coasts(
    scaled: NondimensionalProblem, time: float, seed: int
) -> tuple[Scales, Iterator[Path]]:
    """Paths that take about `time` or less, the most promising first, after their scales."""
    random = np.random.default_rng(seed)
    scales, ahead, behind = end_fans(scaled, time, random)
    found = match(scaled, scales, ahead, behind, random, longest=time, exact=scaled.fixed_time)
    # A coast is used once, since its other points mostly give the same path.
    pairs, used = [], (set[int](), set[int]())
    for k, out, back in zip(
        itertools.count(), found.own[:, 1].tolist(), found.other[:, 1].tolist()
    ):
        if out not in used[0] and back not in used[1]:
            pairs.append((found.own[k], found.other[k]))
            used[0].add(out)
            used[1].add(back)
    return scales, (on_time(scaled, join(ahead, behind, *pair), time) for pair in pairs)


def end_fans(
    scaled: NondimensionalProblem, time: float, random: np.random.Generator
) -> tuple[Scales, Fan, Fan]:
    """The scales of a flight of this time, its coasts from the start, and those from the target."""
    ends = scaled.problem.start, scaled.problem.target
    firsts, lasts = (end.draw(scaled, random.random((COASTS, 6))) for end in ends)
    scales = _scales(scaled, firsts, lasts, time)

    def fan(end: Boundary, motions: Array, others: Array, sense: int) -> Fan:
        manoeuvres = _draw_manoeuvres(scaled, scales, end, motions, others, random)
        return propagate_fan(scaled, scales, motions, manoeuvres, sense)

    return scales, fan(ends[0], firsts, lasts, 1), fan(ends[1], lasts, firsts, -1)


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


def in_one_well(mass_ratio: float, firsts: Array, lasts: Array) -> bool:
    """Whether both ends are held by one primary, with too little energy to pass L1."""
    both, gate = np.vstack([firsts, lasts]), l1_point(mass_ratio)
    near_smaller = cr3bp.primaries(mass_ratio)[1].distance(both) < 1 - mass_ratio - gate[0]
    held = cr3bp.jacobi_constant(both, mass_ratio) > cr3bp.jacobi_constant(gate, mass_ratio)
    return bool(held.all() and near_smaller.all() == near_smaller.any())


def l1_point(mass_ratio: float) -> Array:
    return np.append(cr3bp.libration_points(mass_ratio)[0], np.zeros(3))


def _scales(scaled: NondimensionalProblem, firsts: Array, lasts: Array, time: float) -> Scales:
    mass_ratio = float(scaled.parameters[MASS_RATIO])
    distance = float(np.linalg.norm((firsts - lasts)[:, POSITION], axis=1).max())
    if in_one_well(mass_ratio, firsts, lasts):
        both = np.vstack([firsts, lasts])
        distance = max(distance, min(p.distance(both).max() for p in cr3bp.primaries(mass_ratio)))
        speed = float(np.linalg.norm(both[:, VELOCITY], axis=1).mean())
    else:
        distance = max(distance, cr3bp.hill_radius(mass_ratio))
        speed = 1.5 * distance
    radians = time / cr3bp.timescale(np.vstack([firsts, lasts]), mass_ratio).min()
    return Scales(time, distance, max(speed, 2 * distance / time), min(STEP, radians / MIN_STEPS))


def _draw_manoeuvres(
    scaled: NondimensionalProblem,
    scales: Scales,
    end: Boundary,
    motions: Array,
    others: Array,
    random: np.random.Generator,
) -> Manoeuvres:
    """Manoeuvres from these motions on an end, towards `others` on the other end.

    The change aims near the Jacobi constant of either end or one between them, and low enough to
    pass L1 where that is needed. Deep in a well, only a manoeuvre near the tangent is cheap.
    """
    mass_ratio, count = float(scaled.parameters[MASS_RATIO]), len(motions)
    own, other = (cr3bp.jacobi_constant(each, mass_ratio) for each in (motions, others))
    aim = own + random.uniform(-1, 1.5, count).clip(0, 1) * (other - own)
    if not in_one_well(mass_ratio, motions, others):
        aim = np.minimum(aim, cr3bp.jacobi_constant(l1_point(mass_ratio), mass_ratio))
    excess = scales.speed * random.random(count) ** random.choice([1, 2], count)
    change = own - aim + random.choice([1, 1, -1], count) * excess**2
    speed = np.linalg.norm(motions[:, VELOCITY], axis=1)
    spread = random.integers(2, size=count) * 10 ** random.uniform(-1, 1, count)
    spread = (spread + 1e-6) * (scales.speed / np.maximum(speed, scales.speed)) ** 2
    aside, waits = spread[:, None] * random.normal(size=(count, 3)), np.zeros(count)
    if scaled.planar:
        aside[:, 2] = 0
    if scaled.fixed_time or not end.free_phase:
        longest = np.minimum(scales.time / 2, MAX_WAIT * cr3bp.timescale(motions, mass_ratio))
        waits = longest * random.uniform(-1, 1, count)
    timescales, slowest = cr3bp.timescale(motions, mass_ratio), np.full(count, np.inf)
    delta_v = abs(np.sqrt((speed**2 + change).clip(0)) - speed)
    if _may_split(scaled, float(np.median(delta_v / scaled.acceleration / timescales))):
        split = random.random(count) < SPLIT_SHARE
        slowest[split] = (timescales * (1 + MAX_RISE * random.random(count) ** 2))[split]
    return Manoeuvres(change, aside, waits, slowest)


def _may_split(scaled: NondimensionalProblem, burn_angle: float) -> bool:
    """Whether a burn of this many radians is worth splitting, as the problem allows and bounds."""
    problem = scaled.problem
    unlimited = problem.objective == "fuel" and problem.burns is None
    return unlimited and scaled.deadline < np.inf and LONG_BURN < burn_angle < LONGEST_SPLIT_BURN


def propagate_fan(
    scaled: NondimensionalProblem,
    scales: Scales,
    motions: Array,
    manoeuvres: Manoeuvres,
    sense: int,
) -> Fan:
    """Coasts from `motions`, backward in time for a `sense` of -1.

    A finite engine makes the manoeuvre as a kick at each step, until the change has been made.
    """
    mass_ratio, count = float(scaled.parameters[MASS_RATIO]), len(motions)
    change, aside, waits = manoeuvres.change.copy(), manoeuvres.aside, manoeuvres.waits
    x, spent, alive = np.pad(motions, [(0, 0), (0, 1)]), np.zeros(count), np.arange(count)
    states = np.full((MAX_STEPS, count, STATE_SIZE), np.nan)
    kicks = np.zeros((MAX_STEPS, count, 3))
    for step in range(MAX_STEPS):
        budget.check()
        states[step, alive] = np.column_stack([x[:, MOTION], spent[alive], sense * x[:, -1]])
        speed = np.linalg.norm(x[:, VELOCITY], axis=1) + 1e-12
        size = np.sqrt(np.maximum(speed**2 + change[alive], 0)) - speed
        timescale = cr3bp.timescale(x, mass_ratio)
        limit = scaled.acceleration * scales.step * timescale
        idle = (sense * x[:, -1] < waits[alive]) | (timescale > manoeuvres.slowest[alive])
        size = np.where(idle, 0, size.clip(-limit, limit))
        direction = x[:, VELOCITY] / speed[:, None] + aside[alive]
        kicks[step, alive] = direction * (size / np.linalg.norm(direction, axis=1))[:, None]
        change[alive] -= size * (2 * speed + size)
        change[alive[speed + size < 1e-9]] = 0
        spent[alive] += abs(size)
        x[:, VELOCITY] += kicks[step, alive]
        x = coast_step(3)(x, sense * scales.step, mass_ratio)[0]
        going = (sense * x[:, -1] < MAX_TIME_SHARE * scales.time) & _above_surfaces(scaled, x)
        x, alive = x[going], alive[going]
        if not len(alive):
            break
    return Fan(states, kicks)


def _above_surfaces(scaled: NondimensionalProblem, points: Array) -> Array:
    assert isinstance(body := scaled.problem.body, ThreeBody)
    pairs = zip(cr3bp.primaries(body.mass_ratio), body.radii)
    # A flyby that is a little too low is easily lifted.
    return np.array(np.all([each.distance(points) > 0.7 * radius for each, radius in pairs], 0))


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


def join(ahead: Fan, behind: Fan, forward: Array, backward: Array) -> Path:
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
