"""Where a step of Newton's method may take an end of free phase."""

from __future__ import annotations

import numpy as np

from dcnlp.indirect.costate_steps import Linearisation
from dcnlp.numerics.kernels import Array

# The cost is level in an end's place if its slope is below this, and below this share of itself.
LEVEL_SLOPE, LEVEL_SHARE = 3e-6, 3e-4
# An end is free to move if the cost's curvature in its place is under this many times the thrust.
MAX_CURVATURE = 100.0


def with_ends_downhill(linear: Linearisation, steps: Array, radius: float, delta_v: float) -> Array:
    """Newton's step, with the ends of free phase kept within a trust region.

    The columns of `steps` are that step, and its responses to a slope in the place of each end.
    The cost ripples with the place of an end. Where it is concave, Newton's step would go uphill.
    Where it is level the ends stay, since the equations are far better conditioned with them held.
    """
    scaled, problem = linear.scaled, linear.scaled.problem
    free = np.array([problem.start.free_phase and not scaled.symmetric, problem.target.free_phase])
    places, responses = linear.places[free], steps[:, 1:][:, free]
    # These are the inverses of the cost's principal curvatures in the places.
    inverses, axes = np.linalg.eigh(-(responses[places] + responses[places].T) / 2)
    # An end cannot move at a shadow's edge, or where the deadline fixes it.
    loose = abs(inverses) * MAX_CURVATURE * scaled.acceleration > 1
    inverses, axes = inverses[loose], axes[:, loose]
    moves = steps[places, 0] @ axes
    wanted = (np.sign(inverses) * moves).clip(-radius, radius)
    wanted[abs(moves / inverses) < min(LEVEL_SLOPE, LEVEL_SHARE * delta_v)] = 0
    # Far from an extremal, the responses are not quite symmetric.
    slopes = np.linalg.solve(axes.T @ responses[places] @ axes, wanted - moves)
    return np.asarray(steps[:, 0] + responses @ axes @ slopes)
