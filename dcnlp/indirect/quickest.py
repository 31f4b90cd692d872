"""A step towards the quickest flight to an orbit, in which the ends find their places by a search.

For given costates, thrust brings the target nearer at the rate a S, and not at all in shadow
(Neustadt 1960). The quickest flight is the shortest stretch of time over which that rate has the
integral that is needed. Its length jumps as an end crosses a shadow, and along a mean orbit it is
almost flat, so Newton's method cannot find it. Newton's step is therefore taken with both ends
held, and a search then moves them.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dcnlp.indirect.costate_steps import MARGIN, Linearisation
from dcnlp.indirect.posing import is_at_region, scale_costates
from dcnlp.indirect.switches import SwitchingProfile, along_flight
from dcnlp.mechanics.layout import (
    MOTION,
    MOTION_COSTATE,
    PRIMER,
    STATE,
    TIME,
    TIME_COSTATE,
)
from dcnlp.model.conditions import Condition
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.numerics.kernels import Array
from dcnlp.trajectory import structure
from dcnlp.trajectory.arcs import Arc

# A larger manoeuvre changes its costates too much with the places of its ends.
MAX_DELTA_V = 0.1
# However small the search's radius, the start may move this far to let the end keep out of shadow.
EDGE_RADIUS = 0.5
# A rate at an end is taken over this many radians.
RATE_ANGLE = 5e-3
# A lack of one radian of thrust counts as this change of the costates.
LACK_WEIGHT = 1e-2


def applies(scaled: NondimensionalProblem, delta_v: float) -> bool:
    timed = scaled.problem.objective == "time" and scaled.problem.target.free_phase
    hard_to_place = scaled.engine_off or scaled.problem.target.mean_elements
    return bool(timed and hard_to_place and delta_v < MAX_DELTA_V)


def step(
    scaled: NondimensionalProblem, arcs: Sequence[Arc], radius: float
) -> tuple[list[Arc], float]:
    """The arcs after one step, in which the start may move by `radius` radians, and its size."""
    weight = 1 / max(abs(arc.points[..., PRIMER]).max() for arc in arcs)
    arcs = scale_costates(arcs, weight)
    linear = Linearisation(scaled, arcs, weight, ends_may_enter_regions=True)
    # The end makes up for any lack of thrust, unless a shadow holds it.
    side = 0 if is_at_region(scaled, arcs[-1].last) and scaled.problem.start.free_phase else 1
    newton, lack = _between_fixed_places(linear, side)
    newton = linear.at_fixed_angles(newton)
    found = _with_best_ends(linear, linear.moved(newton), side, lack, radius)
    return found, max(linear.costate_change(newton), LACK_WEIGHT * abs(lack))


def _between_fixed_places(linear: Linearisation, side: int) -> tuple[Array, float]:
    """The step with both ends held, and the radians of thrust that one `side` then lacks.

    The size of the costates is held too. It does not affect the flight.
    """
    node, slow = linear.ends[side], slice(linear.angle)
    thrust = (linear.rates("free", node) - linear.rates("off", node))[0, slow]
    rows = linear.by_arc[0].nodes[1] if side == 0 else node
    held = np.array([linear.scaled.problem.start.free_phase, True])
    columns = np.column_stack([linear.by_slope[:, held], linear.response(rows[slow], thrust)])
    own, steps = linear.costates[:, slow].ravel(), np.column_stack([linear.step, columns])
    table = np.vstack([steps[linear.places[held]], linear.x[own] @ steps[own]])
    amounts = np.linalg.solve(table[:, 1:], -table[:, 0])
    return linear.step + columns @ amounts, float(amounts[-1])


def _with_best_ends(
    linear: Linearisation, x: Array, side: int, lack: float, radius: float
) -> list[Arc]:
    """The shortest flight that does as much as the one of `x` would, with the thrust it lacks."""
    scaled, arcs = linear.scaled, linear.arcs(x)
    ends, coasts = np.array([arcs[0].first, arcs[-1].last]), linear.coasts_through_ends(x)
    before = structure.piece(coasts[0], coasts[0].start, arcs[0].start)
    after = structure.piece(coasts[1], arcs[-1].end, coasts[1].end)
    profile = SwitchingProfile(scaled, [before, *arcs, after])
    times, thrusts = profile.times, scaled.propulsion(ends[:, STATE])[0]
    rates = profile.values.clip(0) * np.interp(times[1:], ends[:, TIME], thrusts)
    by_thrust = np.append(0, np.cumsum(rates * np.diff(times)))
    # The progress up to each time, if the flight were to start there, and if it were to end there.
    conditions = scaled.at_start(False), scaled.at_target(False, arcs[-1].end)
    leaving, arriving = (
        by_thrust + _progress_by_coasting(*each, times) for each in zip(conditions, ends, coasts)
    )
    node = linear.ends[side]
    radian = linear.rates("off", node)[0, linear.dynamics.representation.size - 1]
    needed = np.diff(np.interp(ends[:, TIME], times, by_thrust))[0]
    needed += lack * radian * thrusts[side] * np.linalg.norm(ends[side, PRIMER])

    # If no flight on this path will do, the longest is taken.
    starts, finals = ends[:1, TIME], np.empty(0)
    if scaled.problem.start.free_phase:
        reach = (arcs[0].start - before.start) / MARGIN
        starts = np.append(starts, times[abs(times - starts) < radius * reach])
        finals = times[1:-1][(rates[:-1] > 0) & (rates[1:] == 0)]
        latest = -_first_time(
            -times[::-1], -leaving[::-1], needed - np.interp(finals, times, arriving)
        )
        near = abs(latest - ends[0, TIME]) < max(radius, EDGE_RADIUS) * reach
        finals, held_starts = finals[near], latest[near]
    else:
        held_starts = finals
    earliest = _first_time(times, arriving, np.interp(starts, times, leaving) + needed)
    starts, finals = np.append(starts, held_starts), np.append(earliest, finals)
    best = np.argmin(finals - starts)
    start, final = starts[best], min(finals[best], times[-1])

    # The Hamiltonian is zero at the end that is free to move.
    span = RATE_ANGLE * radian
    if best < len(earliest):
        gain = np.diff(np.interp([final - span, final], times, arriving))[0]
    else:
        gain = np.diff(np.interp([start, start + span], times, leaving))[0]
    by_time = scaled.cost.at(ends[1, STATE])[1][0, 0, TIME]
    found = scale_costates(
        profile.arcs(start, final), by_time / max(gain / span, 1e-2 * rates.max())
    )
    for arc in found:
        arc.points[..., TIME_COSTATE] = -by_time
    return found


def _progress_by_coasting(
    conditions: Sequence[Condition], end: Array, coast: Arc, times: Array
) -> Array:
    """The multipliers of an end's conditions, times their change along a perturbed coast."""
    slopes = np.vstack([each.at(end[STATE])[1][0] for each in conditions])
    multipliers = np.linalg.lstsq(slopes[:, MOTION].T, end[MOTION_COSTATE], rcond=1e-10)[0]
    path = coast.points
    values = np.hstack([each.at(path[..., STATE])[0] for each in conditions]) @ multipliers
    grid, values = (
        along_flight(path, path[..., TIME]),
        along_flight(path, values.reshape(len(path), -1)),
    )
    return np.asarray(np.interp(times, grid, values) - np.interp(end[TIME], grid, values))


def _first_time(times: Array, values: Array, wanted: Array) -> Array:
    """When the values first reach each of the `wanted` ones, or infinity."""
    k = np.maximum.accumulate(values).searchsorted(wanted)
    inner = k.clip(1, len(times) - 1)
    share = (wanted - values[inner - 1]) / (np.diff(values)[inner - 1] + 1e-300)
    found = times[inner - 1] + share.clip(0, 1) * np.diff(times)[inner - 1]
    return np.where(k < len(times), found, np.inf)
