"""The least minima of a cheap function with many narrow ones, by independent random searches.

Each search keeps its own best point, so they settle in different minima. The members of one
population, as in differential evolution, gather in the widest minimum and miss a narrow one.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from dcnlp.numerics.kernels import Array

# The searches start from the best of this many points, and each generation tries about the second.
SAMPLES, TRIALS, GENERATIONS = 8000, 600, 70
# This share of the searches survives each generation, down to the second number.
SURVIVAL, MIN_SEARCHES = 0.93, 20
# A trial changes each unknown with this probability.
MUTATION = 0.6


def minimise(
    costs: Callable[[Array], Array], low: Array, high: Array, finest: Array
) -> tuple[Array, Array]:
    """Points between `low` and `high` as columns, and their costs, the cheapest first.

    `costs` takes such columns. A trial's step has a random scale, from `finest` to one.
    """
    rng, size = np.random.default_rng(0), len(low)
    low, high = low[:, None], high[:, None]
    points = rng.uniform(low, high, (size, SAMPLES))
    values = np.nan_to_num(costs(points), nan=math.inf)
    for generation in range(GENERATIONS):
        count = max(int(TRIALS * SURVIVAL**generation), MIN_SEARCHES)
        kept = np.argsort(values)[:count]
        points, values, shape = points[:, kept], values[kept], (size, TRIALS // count, count)
        scales = finest[:, None, None] ** rng.random(shape[1:])
        steps = scales * rng.normal(size=shape) * (rng.random(shape) < MUTATION)
        trials = (points[:, None] + steps).clip(low[:, None], high[:, None])
        found = np.nan_to_num(costs(trials.reshape(size, -1)), nan=math.inf).reshape(shape[1:])
        best = found.argmin(axis=0), np.arange(count)
        better = found[best] < values
        points[:, better], values[better] = trials[:, *best][:, better], found[best][better]
    order = np.argsort(values)
    return points[:, order], values[order]
