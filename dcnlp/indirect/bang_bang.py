"""The sequence of burns of a long bang-bang flight, found together with its costates.

Among hundreds of burns, some are always about to appear or to vanish. The equations of any one
sequence then have no root near the guess. So after each step of Newton's method the burns are
placed anew, wherever the switching function is positive and the engine may run. That is a
semismooth Newton method on the costates, since a burn's effect tends to zero as it vanishes.

The steps are in `cheapest` for minimum fuel, and in `quickest` for minimum time.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np

from dcnlp.indirect import cheapest, quickest
from dcnlp.indirect.costate_steps import has_free_switches
from dcnlp.mechanics.layout import DELTA_V, PRIMER
from dcnlp.model.errors import SolveError
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.trajectory import structure
from dcnlp.trajectory.arcs import Arc
from dcnlp.trajectory.tracks import representation_for

# The iteration is given up after so many steps, or if the second number have not halved the step.
# Steps towards the least fuel go downhill, so they get twice as many.
MAX_STEPS, PATIENCE = 20, 10
# So it is after a large step that is this many times the least.
DIVERGED = 1e3
# The iteration ends when a step of this size gives as many arcs as either of the two before it.
CONVERGED = 1e-4
# A grazing eclipse may come and go at every step. After a step this small, shooting can go on.
NEARLY_SETTLED = 1e-2


def applies(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> bool:
    """Whether the sign of the switching function alone decides where the engine runs."""
    problem = scaled.problem
    if not has_free_switches(scaled):
        return False
    timed = quickest.applies(scaled, arcs[-1].last[DELTA_V])
    if not (timed or (problem.objective == "fuel" and scaled.deadline < math.inf)):
        return False
    steered = all(arc.first[PRIMER].any() and np.isfinite(arc.points).all() for arc in arcs)
    steered &= structure.burn_count(arcs) > 0
    return steered and representation_for(scaled, arcs).angle is not None


def with_optimal_switches(scaled: NondimensionalProblem, guess: Sequence[Arc]) -> list[Arc]:
    """A flight close to the extremal near these arcs, and with its burns, or a `SolveError`."""
    timed = quickest.applies(scaled, guess[-1].last[DELTA_V])
    iterates, factor = (quickest.iterates, 1) if timed else (cheapest.iterates, 2)
    best, counts, sizes = list(guess), [len(guess)], list[float]()
    for arcs, size in itertools.islice(iterates(scaled, guess), factor * MAX_STEPS):
        if size < CONVERGED and len(arcs) in counts[-2:]:
            return arcs
        if size < min(sizes, default=math.inf):
            best = arcs
        counts, sizes = [*counts, len(arcs)], [*sizes, size]
        if _is_failing(sizes, factor * PATIENCE):
            break
    if not min(sizes) < NEARLY_SETTLED:
        raise SolveError(f"The switches did not settle in {len(sizes)} steps of Newton's method.")
    return best


def _is_failing(sizes: list[float], patience: int) -> bool:
    """Whether steps of these sizes have diverged, or the last `patience` have gained little."""
    if sizes[-1] > max(DIVERGED * min(sizes), 0.1):
        return True
    if len(sizes) < patience or min(sizes) < min(sizes[: 1 - patience]) / 2:
        return False
    # The first steps are held short, so the least may be one of those.
    earlier, later = np.array_split(sizes[-patience:], 2)
    return bool(np.median(later) > np.median(earlier) / 2)
