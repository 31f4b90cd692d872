"""The sequence of burns of a long bang-bang flight, found together with its costates.

Among hundreds of burns, some are always about to appear or to vanish. The equations of any one
sequence then have no root near the guess. So after each step of Newton's method the burns are
placed anew, wherever the switching function is positive and the engine may run. That is a
semismooth Newton method on the costates, since a burn's effect tends to zero as it vanishes.

The steps are in `cheapest` for minimum fuel, and in `quickest` for minimum time.
"""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Sequence

import numpy as np

from dcnlp.indirect import cheapest, quickest, seasons
from dcnlp.indirect.costate_steps import has_free_switches
from dcnlp.indirect.grazes import has_vanishing_graze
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
# The iteration ends when a step of this size keeps the number of arcs.
CONVERGED = 1e-4
# A grazing eclipse may come and go at every step. After a step this small, shooting can go on.
# The grazes of a long flight are settled first, once the second number of steps have gained little.
NEARLY_SETTLED, SEASONS_PATIENCE = 1e-2, 5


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
    has_grazes = not timed and seasons.applies(scaled, guess)
    best, count, least = list(guess), len(guess), list[float]()
    for arcs, size in itertools.islice(iterates(scaled, guess), factor * MAX_STEPS):
        if size < CONVERGED and len(arcs) == count:
            best, least = arcs, [size]
            break
        if size < min(least, default=math.inf):
            best = arcs
        count, least = len(arcs), [*least, min([size, *least])]
        nearly = has_grazes and least[-1] < NEARLY_SETTLED
        patience = SEASONS_PATIENCE if nearly else factor * PATIENCE
        stalled = len(least) >= patience and least[-1] > least[-patience] / 2
        if stalled or size > max(DIVERGED * least[-1], 0.1):
            break
    if not least[-1] < NEARLY_SETTLED:
        raise SolveError(f"The switches did not settle in {len(least)} steps of Newton's method.")
    if has_grazes and (least[-1] > CONVERGED or has_vanishing_graze(scaled, best)):
        with contextlib.suppress(SolveError):
            return seasons.with_settled_grazes(scaled, best)
    return best
