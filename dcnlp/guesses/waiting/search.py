"""The search for the orbits to wait on, and for how long.

J2 turns a low orbit by degrees a day, so a wait may save a large plane change. A two-body optimum
knows nothing of that, and from it the true problem would move the burns by under a revolution at a
time. So the waits are first optimised between mean orbits, and then made whole revolutions.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

import numpy as np

from dcnlp.guesses.guess import Guess, NeighbourSearch
from dcnlp.guesses.impulses import LONG_BURN_ANGLE
from dcnlp.guesses.splitting import MIN_SAVING
from dcnlp.guesses.waiting.arcs import to_arcs
from dcnlp.guesses.waiting.program import optimise
from dcnlp.guesses.waiting.revolutions import with_phasing
from dcnlp.guesses.waiting.seeds import seeds
from dcnlp.guesses.waiting.transfer import Transfer
from dcnlp.model.problem import Problem

# Waits are not sought unless an end may turn by this many radians in the time allowed.
MIN_DRIFT = 0.01
# At most so many optima are followed, if they cost under this share more than the best.
MAX_FOLLOWED, MAX_COST_EXCESS = 2, 0.1
# The cost between mean orbits errs by less than this share.
COST_ERROR = 5e-3
# An impulse below this share of the delta-v is dropped.
NEGLIGIBLE_IMPULSE = 5e-3
# Each time that an impulse is split, at most so many of them are tried.
MAX_SPLITS = 3


def from_waits(solver: NeighbourSearch, problem: Problem) -> Iterator[Guess]:
    """Guesses that wait for the drift: on the start, on the target or between burns."""
    if not (applies(problem) and (optima := _distinct(_optima(seeds(solver, problem))))):
        return
    unit, most = problem.scaled.cost_unit, (1 + MAX_COST_EXCESS) * optima[0].delta_v
    optima = _distinct(_with_splits(each) for each in optima[:MAX_FOLLOWED] if each.delta_v < most)
    # To make the revolutions whole only adds to the cost.
    sufficient = (1 + COST_ERROR) * optima[0].delta_v * unit if _has_orbits(problem) else -math.inf
    flyable = [each for each in optima if each.burn_angles.max() < LONG_BURN_ANGLE]
    transfers = _distinct(map(with_phasing, flyable))
    for each in transfers:
        yield Guess(
            f"{len(each.sizes)} impulses between drifting orbits",
            to_arcs(each),
            near=True,
            expected_cost=(1 - COST_ERROR) * each.sizes.sum() * unit,
            sufficient_cost=sufficient if each is transfers[-1] else -math.inf,
        )


def applies(problem: Problem) -> bool:
    """Whether the least fuel is sought under J2, with time enough for an end to drift."""
    scaled, ends = problem.scaled, (problem.start, problem.target)
    if problem.objective != "fuel" or scaled.deadline == math.inf or not problem.harmonics[0]:
        return False
    if scaled.patched_conics or (problem.target.moving and problem.target.free_velocity):
        return False
    lowest = min(end.size or math.inf for end in ends) / scaled.frame.length
    return bool(abs(1.5 * scaled.oblateness[1] * lowest**-3.5 * scaled.deadline) > MIN_DRIFT)


def _has_orbits(problem: Problem) -> bool:
    """Whether both ends are on ellipses. Others have more kinds of optimum than the seeds cover."""
    return not (problem.start.unbound or problem.target.unbound or problem.target.free_velocity)


def _optima(guesses: Iterable[Transfer | None]) -> Iterator[Transfer]:
    """The optima of those guesses that lead to one, without negligible impulses."""
    for found in filter(None, map(optimise, filter(None, guesses))):
        while len(found.sizes) > 1 and found.sizes.min() < NEGLIGIBLE_IMPULSE * found.delta_v:
            if (fewer := optimise(found.without(int(found.sizes.argmin())))) is None:
                break
            found = fewer
        yield found


def _distinct(transfers: Iterable[Transfer]) -> list[Transfer]:
    """Those of different costs, the cheapest first."""
    kept = list[Transfer]()
    for each in sorted(transfers, key=lambda each: each.delta_v):
        if not kept or each.delta_v > (1 + MIN_SAVING) * kept[-1].delta_v:
            kept.append(each)
    return kept


def _with_splits(transfer: Transfer) -> Transfer:
    """The transfer with impulses split over revolutions, one at a time, while that saves.

    It does if the burns are long, or if the orbit between two parts is a better one to wait on.
    """
    while transfer.may_split:
        losses = transfer.sizes * transfer.burn_angles**2
        order, most = np.lexsort([-transfer.sizes, -losses]), (1 - MIN_SAVING) * transfer.delta_v
        if transfer.burn_times.max() > transfer.scaled.max_burn:
            order, most = np.argsort(-transfer.burn_times), math.inf
        splits = _optima(map(transfer.split, order[:MAX_SPLITS]))
        more = (each for each in splits if len(each.sizes) > len(transfer.sizes))
        if (better := next((each for each in more if each.delta_v < most), None)) is None:
            break
        transfer = better
    return transfer
