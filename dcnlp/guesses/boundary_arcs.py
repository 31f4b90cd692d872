"""Finer sequences of burns along a boundary arc, on which the flight follows a path constraint.

Such an arc needs partial thrust. An engine that is on or off makes short burns instead, with a
contact point between each two. The switching function is positive at those points, by an amount
that falls as the square of their spacing.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from dcnlp.mechanics.layout import DELTA_V, POSITION, PRIMER, STEERING, TIME, VELOCITY
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.optimality.switching import SAME_TIME, Violation
from dcnlp.trajectory import structure
from dcnlp.trajectory.arcs import SAMPLES, Arc, Kind, Trajectory

# Contact points that are more radians apart than this lie on no one boundary arc.
MAX_SPACING = 1.0


def burns_to_halve(
    scaled: NondimensionalProblem, arcs: Sequence[Arc], violations: Sequence[Violation]
) -> list[int]:
    """The indices of the burns along a bound that have a violation beside them.

    There are none unless the first violation is one of those, and the rules allow more burns.
    """
    found = [k for k in _along_bound(arcs) if any(_is_beside(arcs, k, v) for v in violations)]
    room = (scaled.problem.burns or math.inf) - structure.burn_count(arcs)
    allowed = len(found) <= room and not scaled.min_coast
    return found if allowed and any(_is_beside(arcs, k, violations[0]) for k in found) else []


def _along_bound(arcs: Sequence[Arc]) -> Iterator[int]:
    """The indices of the burns that are alone between two near contact points."""
    for k in range(2, len(arcs) - 2):
        coasts = [arc.kind == "coast" for arc in arcs[k - 2 : k + 3]]
        spacing = (arcs[k + 1].end - arcs[k - 1].start) / structure.radius(arcs[k].first) ** 1.5
        if coasts == [True, True, False, True, True] and spacing < MAX_SPACING:
            yield k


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
