"""Finer sequences of burns along a boundary arc, on which the flight follows a path constraint.

Such an arc needs partial thrust. An engine that is on or off makes short burns instead, with a
contact point between each two. The switching function is positive at those points, by an amount
that falls as the square of their spacing.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np

from dcnlp.mechanics.layout import DELTA_V, POSITION, PRIMER, STEERING, TIME, VELOCITY
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.optimality.switching import SAME_TIME, Violation, primer_size
from dcnlp.trajectory.arcs import SAMPLES, Arc, Kind, Trajectory
from dcnlp.trajectory.contacts import burns_along_bound

# Burns are halved while that may save this share of the delta-v, or until they err by the second
# share of a certificate's limit.
MIN_SAVING, LIMIT_SHARE = 5e-4, 0.95
# With more burns along bounds than this, one round of direct shooting may take 20 s.
MAX_BURNS = 72


def along_bound(
    scaled: NondimensionalProblem, arcs: Sequence[Arc], violations: Sequence[Violation]
) -> list[Violation]:
    """The violations that lie on a boundary arc, if no rule limits the burns."""
    burns = [] if scaled.problem.burns or scaled.min_coast else burns_along_bound(arcs)
    return [each for each in violations if any(_is_beside(arcs, k, each) for k in burns)]


def burns_to_halve(
    arcs: Sequence[Arc], violations: Sequence[Violation], limit: float = math.inf
) -> list[int]:
    """The indices of the burns beside these violations, if halving them is worth while.

    It is if it may save much, or if few enough burns bring the violations within the `limit`.
    """
    if not violations:
        return []
    along = burns_along_bound(arcs)
    found = [k for k in along if any(_is_beside(arcs, k, each) for each in violations)]
    excess = violations[0].size / primer_size(arcs)
    halvings = math.ceil(math.log(max(excess / (LIMIT_SHARE * limit), 1), 4))
    if excess * sum(arcs[k].delta_v for k in found) > MIN_SAVING * arcs[-1].last[DELTA_V]:
        halvings = 1
    return found if 0 < len(found) * (2**halvings - 1) <= MAX_BURNS - len(along) else []


def _is_beside(arcs: Sequence[Arc], burn: int, violation: Violation) -> bool:
    return arcs[burn - 1].start - SAME_TIME < violation.time < arcs[burn + 1].end + SAME_TIME


def with_burns_halved(arcs: Sequence[Arc], indices: Sequence[int]) -> list[Arc]:
    """The flight with each of these burns as two, amid the coasts on either side of it."""
    result = list(arcs)
    for k in sorted(indices, reverse=True):
        result[k - 1 : k + 2] = _halved(*arcs[k - 1 : k + 2])
    return result


def _halved(before: Arc, burn: Arc, after: Arc) -> list[Arc]:
    """Five arcs in place of three. Over so short a time, gravity is left out of the change."""
    old, middle = Trajectory([before, burn, after]), (burn.start + burn.end) / 2
    centres = np.array([before.start + middle, middle + after.end]) / 2
    switches = centres[:, None] + np.array([-1, 1]) * (burn.end - burn.start) / 4
    edges = [before.start, *switches.ravel(), after.end]
    spent = burn.first[DELTA_V] + burn.delta_v * np.array([0, 0, 0.5, 0.5, 1, 1])
    direction = burn.first[STEERING] + burn.last[STEERING]
    direction /= math.hypot(*direction)
    kinds: list[Kind] = ["coast", burn.kind, "coast", burn.kind, "coast"]
    result = []
    for kind, times, sums in zip(kinds, itertools.pairwise(edges), itertools.pairwise(spent)):
        shares = SAMPLES if (before if kind == "coast" else burn).meshed else np.array([0.0, 1.0])
        times, sums = np.interp(shares, [0, 1], times), np.interp(shares, [0, 1], sums)
        points = old.at(times)
        lead = (times[:, None] - centres).clip(0).mean(axis=1) - (times - middle).clip(0)
        points[:, POSITION] += np.outer(burn.delta_v * lead, direction)
        points[:, VELOCITY] += np.outer(sums - points[:, DELTA_V], direction)
        points[:, TIME], points[:, DELTA_V] = times, sums
        primers = points[:, PRIMER] / np.linalg.norm(points[:, PRIMER], axis=1, keepdims=True)
        points[:, STEERING] = 0 if kind == "coast" else primers
        result.append(Arc(kind, points[None]))
    return result
