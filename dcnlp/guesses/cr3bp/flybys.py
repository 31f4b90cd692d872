"""Paths by way of a powered flyby of the smaller primary.

Coasts from the two ends seldom meet so close to it. So coasts also leave sampled periapses, forward
and backward at several speeds, and each is patched to a coast of its end. Two such legs through
one periapsis make a path, with an impulse there for the difference of their speeds.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from dcnlp.guesses.cr3bp import patching
from dcnlp.guesses.cr3bp.fans import Fan, Manoeuvres, Scales, end_fans, l1_point, propagate_fan
from dcnlp.guesses.cr3bp.patching import Matches
from dcnlp.guesses.cr3bp.sims_flanagan import Path
from dcnlp.mechanics import cr3bp
from dcnlp.mechanics.layout import VELOCITY
from dcnlp.model.bodies import ThreeBody
from dcnlp.model.boundaries import FREE, Around, Orbit
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.numerics.kernels import Array

# This many periapses are sampled, at this multiple of the primary's radius, each with these speeds.
PERIAPSES, PERIAPSIS_RADIUS, SPEEDS = 512, 1.3, 6
# Beyond the speed that just passes L1, the excess is between these shares of the typical speed.
MIN_EXCESS, MAX_EXCESS = 0.1, 0.8
# A leg takes at most this share of the flight's time.
MAX_LEG_SHARE = 0.75


def patch_flybys(
    scaled: NondimensionalProblem, time: float, seed: int, *, split: bool
) -> tuple[Scales, Iterator[Path]]:
    """Paths that take about `time` or less, the most promising first, after their scales."""
    random = np.random.default_rng(seed)
    scales, ahead, behind = end_fans(scaled, time, random, split=split)
    motions = _draw_periapses(scaled, scales, random)
    none = np.zeros(len(motions))
    coasting = Manoeuvres(none, np.zeros((len(none), 3)), none, none)
    before, after = (propagate_fan(scaled, scales, motions, coasting, sense) for sense in (-1, 1))
    inbound = _best_legs(scaled, scales, before, ahead, random)
    outbound = _best_legs(scaled, scales, after, behind, random)

    # The axes are the periapsis, the speed before it, and the speed after it.
    def summed(first: Array, second: Array) -> Array:
        return first.reshape(PERIAPSES, SPEEDS, 1) + second.reshape(PERIAPSES, 1, SPEEDS)

    speeds = np.linalg.norm(motions[:, VELOCITY], axis=1)
    late = summed(inbound.times, outbound.times) - time
    late = abs(late) if scaled.fixed_time else late.clip(0)
    costs = summed(inbound.costs, outbound.costs) + abs(summed(speeds, -speeds))
    costs = (costs + patching.GAP_PRICE * scales.lateness * late).reshape(PERIAPSES, -1)

    def path(periapsis: int) -> Path:
        i, j = periapsis * SPEEDS + np.array(divmod(costs[periapsis].argmin(), SPEEDS))
        first = patching.join(ahead, before, inbound.other[i], inbound.own[i])
        second = patching.join(after, behind, outbound.own[j], outbound.other[j])
        return patching.on_time(scaled, _end_to_end(first, second), time)

    least = costs.min(axis=1)
    return scales, (path(k) for k in np.argsort(least) if np.isfinite(least[k]))


def _draw_periapses(
    scaled: NondimensionalProblem, scales: Scales, random: np.random.Generator
) -> Array:
    """Motions at a low periapsis. Each run of SPEEDS rows differs in the speed alone."""
    assert isinstance(body := scaled.problem.body, ThreeBody)
    orbit = Orbit.from_apsides(PERIAPSIS_RADIUS * body.radii[1], FREE, FREE, FREE, FREE)
    motions = Around(2, orbit).draw(scaled, random.random((PERIAPSES, 6))).repeat(SPEEDS, axis=0)
    shares = (np.arange(len(motions)) % SPEEDS + random.random(len(motions))) / SPEEDS
    excess = scales.speed * (MIN_EXCESS + (MAX_EXCESS - MIN_EXCESS) * shares)
    at_l1 = cr3bp.jacobi_constant(l1_point(body.mass_ratio), body.mass_ratio)
    gain = cr3bp.jacobi_constant(motions, body.mass_ratio) - at_l1 + excess**2
    squared_speeds = (motions[:, VELOCITY] ** 2).sum(axis=1)
    motions[:, VELOCITY] *= np.sqrt((1 + gain / squared_speeds).clip(0))[:, None]
    return motions


def _best_legs(
    scaled: NondimensionalProblem, scales: Scales, own: Fan, end: Fan, random: np.random.Generator
) -> Matches:
    """For each coast from a periapsis, its cheapest match. The cost is infinite if it has none."""
    found = patching.match(scaled, scales, own, end, random, longest=MAX_LEG_SHARE * scales.time)
    count = PERIAPSES * SPEEDS
    places = np.zeros((2, count, 2), int)
    best = Matches(places[0], places[1], np.full(count, np.inf), np.zeros(count))
    coasts, cheapest = np.unique(found.own[:, 1], return_index=True)
    for column, values in zip(best, found):
        column[coasts] = values[cheapest]
    return best


def _end_to_end(first: Path, second: Path) -> Path:
    """One path after another, which starts at its last position."""
    return Path(
        np.append(first.times, first.times[-1] + second.times[1:]),
        np.vstack([first.positions, second.positions[1:]]),
        np.vstack([first.before, second.before[1:]]),
        np.vstack([first.after[:-1], second.after]),
    )
