"""Schedules of burns under the rules, made from an impulsive transfer.

Each impulse is parted over successive passages of its place, so that no burn exceeds `max_burn`.
A passage is skipped while `min_coast` or a `NoBurns` window forbids it. The sizes of the parts
set the periods between them, which is also how a moving target is met at no first-order cost.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dcnlp.guesses.splitting import MAX_AXIS_RATIO, MAX_BURNS, MIN_SAVING
from dcnlp.mechanics import rocket
from dcnlp.mechanics.layout import DELTA_V, MOTION, POINT_SIZE, POSITION, TIME, VELOCITY
from dcnlp.model.coasts import propagate_kepler
from dcnlp.model.frame import cross
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.model.rules import no_burn_windows
from dcnlp.numerics.kernels import Array
from dcnlp.trajectory import structure
from dcnlp.trajectory.arcs import Arc

# The parts of an impulse differ linearly. The last exceeds their mean by one of these shares.
TILTS = np.array([0, *np.outer([0.03, 0.06, 0.1, 0.15, 0.22, 0.3, 0.45, 0.7], [-1, 1]).ravel()])
# To meet a moving target, up to this many more burns are tried, this many revolutions before the
# first, and this many more before the last.
MAX_PHASING_BURNS, MAX_PHASING_REVOLUTIONS, MAX_LINGERING = 3, 3, 1
# The program can mostly mend a guess that has a coast this share shorter than `min_coast`.
LEEWAY = 0.03


@dataclass(frozen=True, eq=False)
class Schedule:
    """For each burn: the points `before` and `after` its impulse, its time, and its length."""

    before: Array
    after: Array
    times: Array
    lengths: Array
    # The time at which the flight ends.
    end: float

    @property
    def loss(self) -> float:
        """The share of the delta-v lost by burning over an angle: its square over 24."""
        sizes = self.after[:, DELTA_V] - self.before[:, DELTA_V]
        angles = self.lengths / structure.radius(self.before) ** 1.5
        return float(sizes @ angles**2 / 24 / sizes.sum())

    def fits(self, scaled: NondimensionalProblem) -> bool:
        in_time = max(self.end, self.times[-1] + self.lengths[-1] / 2) <= scaled.deadline
        return bool(in_time and self.lengths.max() <= scaled.max_burn)

    def arcs(self, first: Array, last: Array) -> list[Arc]:
        """The impulsive flight from the point `first` to the point `last`."""
        result, point = [], first
        for before, after, time in zip(self.before, self.after, self.times):
            kick = structure.impulse(*_at(np.array([before, after]), time))
            if time > point[TIME]:
                result.append(Arc.between("coast", point, kick.first))
            result.append(kick)
            point = kick.last
        if self.end > point[TIME]:
            result.append(Arc.between("coast", point, _at(last, self.end)))
        return result


def _at(points: Array, time: float) -> Array:
    moved = points.copy()
    moved[..., TIME] = time
    return moved


def burn_lengths(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> Array:
    """How long the engine takes to give each impulse."""
    kicks = [arc for arc in arcs if arc.kind == "impulse"]
    if scaled.impulsive:
        return np.zeros(len(kicks))
    return np.array([scaled.burn_time(arc.delta_v, arc.first[DELTA_V]) for arc in kicks])


def fewest_parts(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> tuple[int, ...]:
    return tuple(max(math.ceil(each / scaled.max_burn), 1) for each in burn_lengths(scaled, arcs))


def allotments(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> Iterator[tuple[int, ...]]:
    """Parts for each impulse: the fewest, and then each time one more, where it saves most."""
    parts, kicks = np.array(fewest_parts(scaled, arcs)), [a for a in arcs if a.kind == "impulse"]
    angles = burn_lengths(scaled, arcs) / [structure.radius(a.first) ** 1.5 for a in kicks]
    losses = angles**2 * [arc.delta_v for arc in kicks]
    while parts.sum() <= (scaled.problem.burns or MAX_BURNS):
        yield tuple(parts.tolist())
        if scaled.impulsive:
            losses = np.array([arc.delta_v for arc in kicks])
        parts[(losses * (parts**-2.0 - (parts + 1) ** -2.0)).argmax()] += 1


def schedule(
    scaled: NondimensionalProblem,
    arcs: Sequence[Arc],
    parts: Sequence[int],
    tilt: float = 0.0,
    wait: float = 0.0,
    lingering: int = 0,
) -> Schedule | None:
    """The soonest times that the rules allow for these parts, after a `wait` at the start.

    The last burn skips `lingering` further passages. There is no schedule if a passage would
    have to be skipped on an open orbit.
    """
    kicks = [arc for arc in arcs if arc.kind == "impulse"]
    points = [_part_ends(scaled, arc, count, tilt) for arc, count in zip(kicks, parts)]
    before, after = (np.concatenate([each[k] for each in points]) for k in np.s_[:-1, 1:])
    sizes = after[:, DELTA_V] - before[:, DELTA_V]
    lengths = 0 * sizes if scaled.impulsive else scaled.burn_time(sizes, before[:, DELTA_V])
    windows = np.array(no_burn_windows(scaled.problem.constraints)) / scaled.frame.time
    times, free, delay = list[float](), -math.inf, wait
    for point, length in zip(before, lengths):
        # A part that follows another of the same impulse waits for the next passage at least.
        time, turn = point[TIME] + delay, structure.period(point)
        any_time = not times and scaled.problem.start.free_phase
        earliest = max(free + length / 2, length / 2 if any_time else -math.inf)
        while (earliest := _clear_of(windows, max(time, earliest), length)) > time:
            if any_time:
                time = earliest
            elif turn < math.tau * (MAX_AXIS_RATIO * structure.radius(point)) ** 1.5:
                time += turn * math.ceil((earliest - time) / turn)
            else:
                return None
        if lingering and len(times) == len(lengths) - 1:
            time = _clear_of(windows, time + lingering * turn, length)
        times.append(time)
        delay = time - point[TIME]
        free = time + length / 2 + (1 - LEEWAY) * scaled.min_coast + 1e-9
    return Schedule(before, after, np.array(times), lengths, arcs[-1].end + delay)


def _part_ends(scaled: NondimensionalProblem, kick: Arc, count: int, tilt: float) -> Array:
    """The points before, between and after the parts of an impulse."""
    weights = 1 + tilt * np.linspace(-1, 1, count)
    shares = np.append(0, np.cumsum(weights / weights.sum()))
    # Shares of the burn's time are shares of its propellant.
    if spent := scaled.inverse_exhaust_speed * kick.delta_v:
        left = 1 - shares * (1 - 1 / rocket.mass_ratio(spent, 1.0))
        shares = rocket.delta_v_of(1 / left, 1.0) / spent
    return np.array(kick.first + shares[:, None] * (kick.last - kick.first))


def _clear_of(windows: Array, time: float, length: float) -> float:
    """The first time from `time` on about which a burn of this length misses every window."""
    for first, last in windows:
        if first <= time + length / 2 and time - length / 2 < last:
            time = last + length / 2 + 1e-9
    return time


def best_schedules(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> list[Schedule]:
    """The schedules to try for a target that waits, the likeliest first."""
    problem, fitting = scaled.problem, list[Schedule]()
    # With open time and no limit on the burns, no more are made than the rules need.
    frugal = scaled.impulsive or not (problem.burns or scaled.deadline < math.inf)
    for parts in itertools.islice(allotments(scaled, arcs), 3 if frugal else None):
        trials = (schedule(scaled, arcs, parts, tilt) for tilt in TILTS)
        found = next((each for each in trials if each and each.fits(scaled)), None)
        if found is None:
            break
        saving = fitting[-1].loss - found.loss if fitting else math.inf
        if saving < MIN_SAVING and not (frugal or problem.burns):
            break
        fitting.append(found)
    return fitting if frugal else fitting[::-1]


def phased_schedules(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> list[Schedule]:
    """The schedules for a moving target, by their loss and the cost of the phase that is left.

    To make up an angle a over an arc of s radians takes about 2 a / (3 s) orbital speeds.
    """
    target, found = np.zeros(POINT_SIZE), list[tuple[float, Schedule]]()
    target[MOTION] = scaled.problem.target.motion_at(scaled, 0.0)
    turn, target_turn = structure.period(arcs[0].first), structure.period(target)
    waits = [k * turn for k in range(1, MAX_PHASING_REVOLUTIONS + 1) if k * turn < scaled.deadline]
    if scaled.problem.start.free_phase and target_turn < math.inf:
        waits = (target_turn * np.arange(1, 8) / 8).tolist()
    price = math.hypot(*target[VELOCITY]) / arcs[-1].last[DELTA_V] / (3 * math.pi)
    for parts in itertools.islice(allotments(scaled, arcs), MAX_PHASING_BURNS + 1):
        for wait, lingering in itertools.product([0.0, *waits], range(MAX_LINGERING + 1)):
            trials = [schedule(scaled, arcs, parts, tilt, wait, lingering) for tilt in TILTS]
            fitting = [each for each in trials if each and each.fits(scaled)]
            scores = [
                each.loss
                + MIN_SAVING * len(each.times)
                + price * lag / max(each.end / target_turn, 1)
                for each, lag in zip(fitting, _lags(target, fitting))
            ]
            if fitting:
                found.append((min(scores), fitting[int(np.argmin(scores))]))
    return [each for _, each in sorted(found, key=lambda pair: pair[0])]


def _lags(target: Array, schedules: Sequence[Schedule]) -> Array:
    """The angle between the target and the spacecraft at each schedule's last burn."""
    if not schedules:
        return np.empty(0)
    there = propagate_kepler(target, np.array([each.times[-1] for each in schedules]))[:, POSITION]
    here = schedules[0].after[-1, POSITION]
    return np.array(np.arctan2(np.linalg.norm(cross(here, there), axis=1), there @ here))
