"""The sequence of burns of a long bang-bang flight, found together with its costates.

Among hundreds of burns, some are always about to appear or to vanish. The equations of any one
sequence then have no root near the guess. So after each step of Newton's method the burns are
placed anew, wherever the switching function is positive and the engine may run. That is a
semismooth Newton method on the costates, since a burn's effect tends to zero as it vanishes.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence

import numpy as np

from dcnlp.indirect import quickest, seasons
from dcnlp.indirect.costate_steps import Linearisation, has_free_switches
from dcnlp.indirect.grazes import has_vanishing_graze
from dcnlp.indirect.switches import SwitchingProfile
from dcnlp.mechanics.layout import DELTA_V, DELTA_V_COSTATE, POINT_SIZE, PRIMER
from dcnlp.model.errors import SolveError
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.numerics.kernels import Array
from dcnlp.trajectory import structure
from dcnlp.trajectory.arcs import Arc
from dcnlp.trajectory.tracks import representation_for

# The iteration is given up after so many steps, or if the second number have not halved the step.
MAX_STEPS, PATIENCE = 25, 10
# So it is after a large step that is this many times the least.
DIVERGED = 1e3
# A step moves an end by up to about this many radians.
MAX_END_MOVE = 0.2
# The iteration ends when a step keeps the number of arcs, and changes the costates by this share.
# Where the switching function is flat, a slight change of it moves the switches far. So the share
# of the burn time that moves counts too, with the second number as its weight.
CONVERGED, RELOCATION_WEIGHT = 1e-4, 0.03
# A grazing eclipse may come and go at every step. After a step this small, shooting can go on.
# The grazes of a long flight are settled first, once the second number of steps have gained little.
NEARLY_SETTLED, SEASONS_PATIENCE = 1e-2, 5
# The cost is level in an end's place if its slope is below this, and below this share of itself.
LEVEL_SLOPE, LEVEL_SHARE = 3e-6, 3e-4
# An end is free to move if the cost's curvature in its place is under this many times the thrust.
MAX_CURVATURE = 100.0
# A step is halved, up to so many times, while it moves more than this share of the burn time.
MAX_HALVINGS, MAX_RELOCATED = 5, 0.15
# One that is this many times the least so far may move only the second share.
GROWTH, CAUTIOUS_RELOCATED = 2.0, 0.03
# A flight that ends this long before its deadline is continued along the target.
MIN_SPARE_TIME = 0.5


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


def with_optimal_switches(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> list[Arc]:
    """A flight close to the extremal near these arcs, and with its burns, or a `SolveError`."""
    least, timed = [math.inf] * PATIENCE, quickest.applies(scaled, arcs[-1].last[DELTA_V])
    arcs = best = _with_new_burns(scaled, arcs)
    has_grazes = not timed and seasons.applies(scaled, arcs)
    for steps in range(1, MAX_STEPS + 1):
        count = len(arcs)
        if timed:
            arcs, change = quickest.step(scaled, arcs, math.pi / 2 ** min(max(steps - 3, 0), 4))
        else:
            arcs, change = _step(scaled, arcs, MAX_END_MOVE if steps > 1 else 0.0, least[-1])
        best = arcs if change < least[-1] else best
        least.append(min(least[-1], change))
        patience = SEASONS_PATIENCE if has_grazes and least[-1] < NEARLY_SETTLED else PATIENCE
        failing = least[-1] > least[-patience] / 2 or change > max(DIVERGED * least[-1], 0.1)
        if (change < CONVERGED and len(arcs) == count) or failing:
            break
    if unsettled := CONVERGED < least[-1] < NEARLY_SETTLED:
        arcs = best
    elif not change < 10 * CONVERGED:
        raise SolveError(f"The switches did not settle in {steps} steps of Newton's method.")
    if has_grazes and (unsettled or has_vanishing_graze(scaled, arcs)):
        with contextlib.suppress(SolveError):
            return seasons.with_settled_grazes(scaled, arcs)
    return arcs


def _with_new_burns(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> list[Arc]:
    """Burns where the switching function is positive, at a price of fuel that keeps the delta-v.

    If the function is flat, a slight error in that price would turn the engine on or off for good.
    """
    profile = SwitchingProfile(scaled, arcs)
    if scaled.problem.objective == "fuel" and (level := profile.level(arcs[-1].last[DELTA_V])):
        change = level * np.eye(POINT_SIZE)[DELTA_V_COSTATE]
        profile = SwitchingProfile(scaled, [Arc(arc.kind, arc.points - change) for arc in arcs])
    return profile.arcs(end=scaled.deadline)


def _step(
    scaled: NondimensionalProblem, arcs: Sequence[Arc], radius: float, least: float
) -> tuple[list[Arc], float]:
    """The arcs after a step, and the share by which a whole one would change the costates.

    `least` is the smallest such share of the steps before it.
    """
    linear = Linearisation(scaled, arcs, 1.0)
    newton = _with_ends_downhill(linear, radius, arcs[-1].last[DELTA_V])
    step, moves = linear.at_fixed_angles(newton), newton[linear.places]
    step[linear.ends] = newton[linear.ends]
    step[linear.by_arc[0].spans[0]] -= moves[0]
    step[linear.by_arc[-1].spans[-1]] += moves[1]
    share = 1 / max(1, abs(moves).max() / (1.5 * MAX_END_MOVE))
    change = linear.costate_change(step)
    allowed = MAX_RELOCATED if change < GROWTH * least else CAUTIOUS_RELOCATED
    for _ in range(MAX_HALVINGS):
        x = linear.moved(step, share)
        moved = linear.arcs(x)
        found = _with_new_burns(scaled, [*moved, *_spare_coast(linear, x, moved[-1].end)])
        if (relocated := _relocated_share(moved, found)) < allowed:
            break
        share = min(share, linear.largest_share(step)) / 2
    return found, max(change, RELOCATION_WEIGHT * relocated)


def _spare_coast(linear: Linearisation, x: Array, end: float) -> list[Arc]:
    """A coast on towards the deadline, in which a last burn that has vanished may come back."""
    scaled = linear.scaled
    if not scaled.problem.target.is_coast or end > scaled.deadline - MIN_SPARE_TIME:
        return []
    coast = linear.coasts_through_ends(x)[1]
    return [structure.piece(coast, end, min(coast.end, scaled.deadline))]


def _relocated_share(before: Sequence[Arc], after: Sequence[Arc]) -> float:
    """The share of one flight's burn time that the other has elsewhere."""
    old, new = (
        [time for arc in arcs if arc.kind == "burn" for time in (arc.start, arc.end)]
        for arcs in (before, after)
    )
    # From each odd switch of the two flights to the next, just one of them burns.
    return float(np.diff(sorted(old + new))[::2].sum() / 2 / np.diff(old)[::2].sum())


def _with_ends_downhill(linear: Linearisation, radius: float, delta_v: float) -> Array:
    """Newton's step, with the ends of free phase kept within a trust region.

    The cost ripples with the place of an end. Where it is concave, Newton's step would go uphill.
    Where it is level the ends stay, since the equations are far better conditioned with them held.
    """
    scaled, problem = linear.scaled, linear.scaled.problem
    free = np.array([problem.start.free_phase and not scaled.symmetric, problem.target.free_phase])
    places, responses = linear.places[free], linear.by_slope[:, free]
    # These are the inverses of the cost's principal curvatures in the places.
    inverses, axes = np.linalg.eigh(-(responses[places] + responses[places].T) / 2)
    # An end cannot move at a shadow's edge, or where the deadline fixes it.
    loose = abs(inverses) * MAX_CURVATURE * scaled.acceleration > 1
    inverses, axes = inverses[loose], axes[:, loose]
    moves = linear.step[places] @ axes
    wanted = (np.sign(inverses) * moves).clip(-radius, radius)
    wanted[abs(moves / inverses) < min(LEVEL_SLOPE, LEVEL_SHARE * delta_v)] = 0
    return np.asarray(linear.step + responses @ axes @ ((moves - wanted) / inverses))
