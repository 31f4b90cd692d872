"""The proximal-point method, which takes collocation downhill along a flat valley.

IPOPT has no trust region. Where the cost hardly depends on a burn's place or on a date, its steps
leave the valley, and it fails or ends at a dearer optimum. Each step here minimises

    cost + weight * (the sum of the squared changes of the arcs' lengths),

and the weight falls as the arcs come to rest.
"""

from __future__ import annotations

from collections.abc import Sequence

from dcnlp.direct.collocation import Collocated, collocate_arcs
from dcnlp.direct.options import INSERTION_START, Options
from dcnlp.model.errors import SolveError
from dcnlp.model.problem import Problem
from dcnlp.trajectory.arcs import Arc
from dcnlp.trajectory.structure import radius

# The weight starts at the first of these. It rises by the second factor after a failure, up to the
# third, and falls by at most the fourth after a success.
FIRST_WEIGHT, RISE, MAX_WEIGHT, MAX_FALL = 1e-3, 4.0, 2e-2, 100.0
# It is chosen for an arc's length to change by this many radians in a step.
STEP_ANGLE = 0.3
# The steps end once the weight times that change, a measure of the gradient, is below this.
MAX_GRADIENT = 2e-6
MAX_STEPS = 30


def collocate_downhill(
    problem: Problem, arcs: Sequence[Arc], mesh: float, options: Options = INSERTION_START
) -> Collocated:
    """The optimum that lies downhill from arcs that almost fly, or else a `SolveError`.

    The `options` are those of the first step.
    """
    weight, found = FIRST_WEIGHT, None
    for _ in range(MAX_STEPS):
        try:
            new = collocate_arcs(problem, arcs, options=options, mesh=mesh, proximal=weight)
        except SolveError:
            weight *= RISE
            if weight > MAX_WEIGHT:
                raise
            continue
        change, options = _largest_change(arcs, new.arcs), INSERTION_START
        found, arcs = new.after(found) if found else new, new.arcs
        if weight * change < MAX_GRADIENT:
            break
        weight *= min(max(change / STEP_ANGLE, 1 / MAX_FALL), 1)
    assert found is not None
    return found


def _largest_change(before: Sequence[Arc], after: Sequence[Arc]) -> float:
    if len(before) != len(after):
        return STEP_ANGLE
    return max(abs(_angle(one) - _angle(other)) for one, other in zip(before, after))


def _angle(arc: Arc) -> float:
    """Its duration, in radians of a circular orbit through its highest point."""
    return float((arc.end - arc.start) / radius(arc.points).max() ** 1.5)
