"""A step towards the quickest flight to an orbit, in which the ends find their places by a search.

The time of flight jumps as an end crosses a shadow, and along a mean orbit it is almost flat, so
Newton's method cannot place the ends. Its step is therefore taken with both held. Moving them then
adds or removes thrust, which changes the elements by some d at each end (Neustadt 1960). The
steering can also trade progress for time, as the price of time goes from p to q. To second order,

    margin = costate . d - d' M d / 2 + p b . d - k (q^2 - p^2) / 2,
    time of flight = final time - start time + b . d - k (q - p),

where M = -d(costate)/dd, b = d(time)/dd and k = -d(time)/dp, all between the held places. The
flight reaches the target if the margin is zero, and the search finds the quickest that does.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dcnlp.indirect.costate_steps import MARGIN, Iterates, Linearisation
from dcnlp.indirect.held_ends import HeldStep, element_indices, step_with_held_ends, thrust_effects
from dcnlp.indirect.switches import SwitchingProfile, along_flight
from dcnlp.mechanics.layout import COSTATE, PRIMER, STATE, TIME, TIME_COSTATE
from dcnlp.model.conditions import Condition
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.numerics.kernels import Array
from dcnlp.trajectory import structure
from dcnlp.trajectory.arcs import Arc
from dcnlp.trajectory.structure import scale_costates
from dcnlp.trajectory.tracks import state_and_costate

# A larger manoeuvre changes its costates too much with the places of its ends.
MAX_DELTA_V = 0.1
# The price of time stays within this factor of the greatest rate of progress.
PRICE_RANGE = 100.0
# A lack of one unit of time of thrust counts as this change of the costates.
LACK_WEIGHT = 1e-2


def applies(scaled: NondimensionalProblem, delta_v: float) -> bool:
    timed = scaled.problem.objective == "time" and scaled.problem.target.free_phase
    hard_to_place = scaled.engine_off or scaled.problem.target.mean_elements
    return bool(timed and hard_to_place and delta_v < MAX_DELTA_V)


def iterates(scaled: NondimensionalProblem, guess: Sequence[Arc]) -> Iterates:
    """Steps in which the ends first move freely, and then ever less."""
    arcs = SwitchingProfile(scaled, guess).arcs(end=scaled.deadline)
    for steps in itertools.count():
        arcs, size = _step(scaled, arcs, math.pi / 2 ** min(max(steps - 2, 0), 4))
        yield arcs, size


def _step(
    scaled: NondimensionalProblem, arcs: Sequence[Arc], radius: float
) -> tuple[list[Arc], float]:
    """The arcs after one step, in which the ends may move by `radius` radians, and its size."""
    weight = 1 / max(abs(arc.points[..., PRIMER]).max() for arc in arcs)
    arcs = scale_costates(arcs, weight)
    linear = Linearisation(scaled, arcs, weight, ends_may_enter_regions=True)
    held = step_with_held_ends(linear, arcs)
    found = _with_best_ends(linear, held, weight, radius)
    return found, max(linear.costate_change(held.step), LACK_WEIGHT * abs(held.lacks))


def _with_best_ends(
    linear: Linearisation, held: HeldStep, weight: float, radius: float
) -> list[Arc]:
    """The shortest flight on the path of the step, and on the coasts beyond it, that will do."""
    scaled, x = linear.scaled, linear.moved(held.step)
    arcs, coasts = linear.arcs(x), linear.coasts_through_ends(x)
    first, last = arcs[0].first, arcs[-1].last
    before = structure.piece(coasts[0], coasts[0].start, first[TIME])
    after = structure.piece(coasts[1], last[TIME], coasts[1].end)
    profile = SwitchingProfile(scaled, [before, *arcs, after])
    conditions = scaled.at_start(False), scaled.at_target(False, last[TIME])
    # A flight starts at t = 0 wherever it starts, so the start's conditions keep that time.
    starts, given_up = _changes(linear, profile, conditions[0], first, coasts[0], timed=False)
    finals, gained = _changes(linear, profile, conditions[1], last, coasts[1], timed=True)
    gained -= held.missing

    moves = abs(starts - first[TIME]) * MARGIN / (first[TIME] - before.start)
    near = moves <= max(radius if scaled.problem.start.free_phase else 0.0, moves.min())
    starts, given_up = starts[near], given_up[near]

    # The margin and the time of flight of each pair of a start and a final time, for q = p.
    size, count = linear.dynamics.representation.size, len(held.missing)
    costates, m = x[linear.ends[:, size + element_indices(linear)]], held.curvature
    by_time = scaled.cost.at(last[STATE])[1][0, 0, TIME]
    price = weight * by_time
    # A later start also meets the Sun, and the target's drift, that much earlier on its path.
    by_date = -(first[TIME_COSTATE] + price) * (starts - first[TIME])
    leaving = by_date - _progress(given_up, costates[0], -m[:count, :count])
    arriving = _progress(gained, costates[1], m[count:, count:])
    delays = gained @ held.delays[count:] - (given_up @ held.delays[:count])[:, None]
    margins = leaving[:, None] + arriving + given_up @ m[:count, count:] @ gained.T + price * delays
    ends = np.array(np.broadcast_arrays(starts[:, None], finals))
    # The end moves as far as it must, but beyond the radius only for a large gain.
    radian = (after.end - last[TIME]) / MARGIN
    penalties = (abs(ends[1] - last[TIME]) - radius * radian).clip(0)
    table = np.array([margins, ends[1] - ends[0] + delays, *ends, penalties])

    # Either end may be the one that lies between two of its times.
    best = min(_quickest(each, price, held.flexibility) for each in (table, table.swapaxes(1, 2)))
    if best.time == math.inf:
        best = _Ends(math.inf, first[TIME], finals[-1], price)
    rate = abs(np.diff(arriving) / np.diff(finals)).max()
    price = np.clip(best.price, rate / PRICE_RANGE, rate * PRICE_RANGE)
    found = scale_costates(profile.arcs(best.start, best.final), by_time / price)
    for arc in found:
        arc.points[..., TIME_COSTATE] = -by_time
    return found


def _progress(changes: Array, costate: Array, curvature: Array) -> Array:
    return np.asarray(changes @ costate - (changes @ curvature * changes).sum(axis=1) / 2)


def _changes(
    linear: Linearisation,
    profile: SwitchingProfile,
    conditions: Sequence[Condition],
    end: Array,
    coast: Arc,
    *,
    timed: bool,
) -> tuple[Array, Array]:
    """Times about an end, and how far the flight has moved off that end's boundary by each.

    That is a change of the elements, by the thrust and by a perturbed `coast` through the end.
    """
    times = profile.times[(coast.start <= profile.times) & (profile.times <= coast.end)]
    times = times[np.diff(times, prepend=-math.inf) > structure.VANISHED]
    middles = (times[1:] + times[:-1]) / 2
    lengths = np.diff(times) * profile.fires(times)
    steps = thrust_effects(linear, profile.at(middles)) * lengths[:, None]
    changes = np.cumsum(np.vstack([0 * steps[0], steps]), axis=0)

    path, rows = coast.points, np.vstack([each.at(end[STATE])[1][0] for each in conditions])
    states = path[..., STATE].copy()
    states[..., TIME] = path[..., TIME] if timed else end[TIME]
    residuals = np.hstack([each.at(states)[0] for each in conditions])
    # A gradient goes into the elements as a costate does.
    points = np.tile(end, (len(rows), 1))
    points[:, COSTATE] = rows
    gradients = state_and_costate(linear.dynamics, points, linear.scaled.parameters)[1]
    drifts = np.linalg.lstsq(gradients[:, element_indices(linear)], residuals.T, rcond=1e-8)[0]
    grid = along_flight(path, path[..., TIME])
    for change, drift in zip(changes.T, drifts):
        change += np.interp(times, grid, along_flight(path, drift.reshape(len(path), -1)))
    return times, changes - changes[abs(times - end[TIME]).argmin()]


class _Ends(NamedTuple):
    """A `time` of flight, with the times on the path at which it lies, and its `price` of time."""

    time: float
    start: float
    final: float
    price: float


def _quickest(table: Array, price: float, flexibility: float) -> _Ends:
    """The best flight between neighbours in the rows of a table.

    That holds margins, times of flight, start times, final times, and penalties on the time.
    Between two neighbours, it is best where the new price of time is the margin's rate.
    """
    if table.shape[2] < 2:
        return _Ends(math.inf, 0.0, 0.0, price)
    left, steps = table[..., :-1], np.diff(table)
    steps[:2][steps[:2] == 0] = 1e-300
    with np.errstate(all="ignore"):
        rates = (steps[0] / steps[1]).clip(0)
        shares = (flexibility * (rates**2 - price**2) / 2 - left[0]) / steps[0]
        margins, times, starts, finals, penalties = left + shares.clip(0, 1) * steps
        squares = np.where(
            (shares > 0) & (shares < 1), rates**2, price**2 + 2 * margins / flexibility
        )
        times += penalties - flexibility * (squares**0.5 - price)
        times[~((squares > 0) & (finals > starts))] = math.inf
    k = np.unravel_index(times.argmin(), times.shape)
    return _Ends(times[k], starts[k], finals[k], abs(squares[k]) ** 0.5)
