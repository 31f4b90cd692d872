"""The sequence of burns of a long bang-bang flight, found together with its costates.

Among hundreds of burns, some are always about to appear or to vanish. The equations of any one
sequence then have no root near the guess. So after each step of Newton's method the burns are
placed anew, wherever the switching function is positive and the engine may run. That is a
semismooth Newton method on the costates, since a burn's effect tends to zero as it vanishes.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from dcnlp.indirect import quickest
from dcnlp.indirect.costate_steps import Linearisation
from dcnlp.indirect.switches import SwitchingProfile
from dcnlp.mechanics.layout import PRIMER
from dcnlp.model.errors import SolveError
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.numerics.kernels import Array
from dcnlp.trajectory.arcs import Arc
from dcnlp.trajectory.junctions import least_coast
from dcnlp.trajectory.tracks import representation_for

# The iteration is given up after so many steps, or if the second number have not halved the step.
MAX_STEPS, PATIENCE = 25, 10
# A step moves an end by up to about this many radians.
MAX_END_MOVE = 0.2
# The iteration ends when a step keeps the number of arcs, and changes the costates by this share.
CONVERGED = 1e-4
# An end is free to move if the cost's curvature in its place is under this many times the thrust.
MAX_CURVATURE = 100.0


def applies(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> bool:
    """Whether the sign of the switching function alone decides where the engine runs."""
    problem = scaled.problem
    ruled = problem.burns or least_coast(scaled) or scaled.during_burns or scaled.constrained_burns
    if ruled or scaled.impulsive or scaled.field.three_body or scaled.patched_conics:
        return False
    timed = scaled.engine_off and quickest.applies(scaled, arcs)
    if not (timed or (problem.objective == "fuel" and scaled.deadline < math.inf)):
        return False
    steered = all(arc.first[PRIMER].any() and np.isfinite(arc.points).all() for arc in arcs)
    return steered and representation_for(scaled, arcs).angle is not None


def with_optimal_switches(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> list[Arc]:
    """A flight close to the extremal near these arcs, and with its burns, or a `SolveError`."""
    least, timed = [math.inf] * PATIENCE, quickest.applies(scaled, arcs)
    arcs = SwitchingProfile(scaled, arcs).arcs()
    for steps in range(1, MAX_STEPS + 1):
        count = len(arcs)
        if timed:
            arcs, change = quickest.step(scaled, arcs, math.pi / 2 ** max(steps - 3, 0))
        else:
            arcs, change = _step(scaled, arcs)
        least.append(min(least[-1], change))
        if (change < CONVERGED and len(arcs) == count) or least[-1] > least[-PATIENCE] / 2:
            break
    if not change < 10 * CONVERGED:
        raise SolveError(f"The switches did not settle in {steps} steps of Newton's method.")
    return arcs


def _step(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> tuple[list[Arc], float]:
    """The arcs after a step, and the share by which a whole one would change the costates."""
    linear = Linearisation(scaled, arcs, 1.0)
    newton = _with_ends_downhill(linear)
    step, moves = linear.at_fixed_angles(newton), newton[linear.places]
    step[linear.ends] = newton[linear.ends]
    step[linear.by_arc[0].spans[0]] -= moves[0]
    step[linear.by_arc[-1].spans[-1]] += moves[1]
    x = linear.moved(step, 1 / max(1, abs(moves).max() / (1.5 * MAX_END_MOVE)))
    return SwitchingProfile(scaled, linear.arcs(x)).arcs(), linear.costate_change(step)


def _with_ends_downhill(linear: Linearisation) -> Array:
    """Newton's step, with the ends of free phase kept within a trust region.

    The cost ripples with the place of an end. Where it is concave, Newton's step would go uphill.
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
    wanted = (np.sign(inverses) * moves).clip(-MAX_END_MOVE, MAX_END_MOVE)
    return np.asarray(linear.step + responses @ axes @ ((moves - wanted) / inverses))
