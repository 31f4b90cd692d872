"""Which sources of guesses suit a problem about two primaries, and in what order."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from dcnlp.guesses.cr3bp.burns import longest_burn
from dcnlp.guesses.cr3bp.fans import in_one_well
from dcnlp.guesses.cr3bp.shapes import from_shapes, nearest_ends
from dcnlp.guesses.cr3bp.transfers import from_patched_coasts
from dcnlp.guesses.guess import Source
from dcnlp.mechanics.cr3bp import hill_radius, primaries
from dcnlp.mechanics.layout import VELOCITY
from dcnlp.model.bodies import ThreeBody
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.model.parameters import MASS_RATIO
from dcnlp.model.problem import Problem
from dcnlp.numerics.kernels import Array

# If leaving either end's primary takes a spiral of more radians than the first, shapes are tried
# at once. Patched coasts are too short for one of more than the second.
LONG_SPIRAL, LONGEST_PATCHED_SPIRAL = 15.0, 60.0
# The gravity loss of a burn matters where the spiral would take more radians than this.
SHORT_SPIRAL = 0.3
# A flight that may last longer than this has so many local optima that two samples of coasts are
# ranked before any answer is accepted.
LONG_FLIGHT = 5.0
# A flyby pays where an end is over this many Hill radii from the smaller primary. Between nearer
# orbits it seldom does, and seeking one doubles the time.
FAR_END = 3.0


def rounds(problem: Problem) -> list[list[Source]]:
    """Groups of sources, each to be tried while no answer is optimal."""
    patched: list[Source] = [partial(from_patched_coasts, seed=seed) for seed in range(4)]
    count = 2 if LONG_FLIGHT < problem.scaled.deadline < math.inf else 1
    first, second = patched[:count], [patched[count]]
    ends = nearest_ends(problem.scaled)
    if split := _may_split(problem.scaled, ends):
        first.append(partial(from_patched_coasts, split=True))
    assert isinstance(problem.body, ThreeBody)
    if problem.body.radii[1]:
        flybys = [
            partial(from_patched_coasts, seed=seed, flyby=True, split=split)
            for seed in range(count)
        ]
        (first if _flyby_is_likely(problem.scaled, ends) else second).extend(flybys)
    if problem.scaled.impulsive:
        return [first, second, [patched[count + 1]]]
    shapes: list[Source] = [from_shapes, partial(from_shapes, wide=True)]
    angle = _spiral_angle(problem.scaled, ends)
    if angle > LONGEST_PATCHED_SPIRAL:
        return [[source] for source in (*shapes, patched[0])]
    if angle > LONG_SPIRAL or problem.objective != "fuel":
        return [[shapes[0], patched[0]], [shapes[1]], [patched[1]]]
    return [first, second, shapes]


def _may_split(scaled: NondimensionalProblem, ends: Array) -> bool:
    """Whether a long burn in a parking orbit must be split, or gains by it within a deadline."""
    mass_ratio = float(scaled.parameters[MASS_RATIO])
    if scaled.impulsive or not any(in_one_well(mass_ratio, end, end) for end in ends[:, None]):
        return False
    if longest_burn(scaled) < math.inf:
        return True
    bounded = scaled.deadline < math.inf and not scaled.problem.burns
    return bounded and _spiral_angle(scaled, ends) > SHORT_SPIRAL


def _flyby_is_likely(scaled: NondimensionalProblem, ends: Array) -> bool:
    """Whether an end is far from the smaller primary, and neither is parked about it."""
    mass_ratio = float(scaled.parameters[MASS_RATIO])
    distances = primaries(mass_ratio)[1].distance(ends) / hill_radius(mass_ratio)
    nearer = ends[[distances.argmin()]]
    parked = distances.min() < 1 and in_one_well(mass_ratio, nearer, nearer)
    return bool(distances.max() > FAR_END) and not (
        parked or in_one_well(mass_ratio, *ends[:, None])
    )


def _spiral_angle(scaled: NondimensionalProblem, ends: Array) -> float:
    """The angle m / (4 a^2 f) of an escape at the acceleration f, from the deeper end."""
    angle = 0.0
    for primary in primaries(float(scaled.parameters[MASS_RATIO])):
        speeds = np.linalg.norm(primary.to_inertial(ends)[:, VELOCITY], axis=1)
        inverse_axis = max(0.0, *(2 / primary.distance(ends) - speeds**2 / primary.mass))
        angle = max(angle, primary.mass * inverse_axis**2 / (4 * scaled.acceleration))
    return angle
