"""Where a flight crosses a corner of a force, such as the edge of a shadow.

No step or quadrature keeps its order across a corner, so direct shooting puts a node on each.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from dcnlp.direct.shooting import equations
from dcnlp.model.dynamics import Dynamics
from dcnlp.numerics.kernels import Array

# A change of sign is sought at so many places in each step, and placed by Newton's method.
SAMPLES_PER_STEP, NEWTON_STEPS = 16, 3


def find_corners(
    dynamics: Dynamics, parameters: Array, nodes: Array, states_at: Callable[[Array], Array]
) -> Array:
    """The place of each corner, counted in steps from the first of the equally spaced `nodes`.

    `states_at` integrates to such places. Orbital elements change so slowly that a line between the
    nodes serves for a first search, and for the slopes.
    """
    edges, count = equations.edges(dynamics), len(nodes) - 1
    shares = np.arange(SAMPLES_PER_STEP)[:, None] / SAMPLES_PER_STEP
    between = nodes[:-1, None] + shares * np.diff(nodes, axis=0)[:, None]
    (values,) = edges(np.vstack([*between, nodes[-1]]), parameters)
    at, which = np.nonzero(values[:-1] * values[1:] < 0)
    slopes = (values[at + 1, which] - values[at, which]) * SAMPLES_PER_STEP
    places = at / SAMPLES_PER_STEP - values[at, which] / slopes
    for _ in range(NEWTON_STEPS):
        errors = edges(states_at(places), parameters)[0][np.arange(len(at)), which]
        # At a grazing corner the slope is almost zero.
        moves = np.nan_to_num(errors / slopes).clip(-1 / SAMPLES_PER_STEP, 1 / SAMPLES_PER_STEP)
        places = (places - moves).clip(0, count)
    return np.unique(places)
