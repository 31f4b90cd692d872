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
from dcnlp.guesses.waiting.phasing import in_phase
from dcnlp.guesses.waiting.program import ends_at_deadline, optimise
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
# A wait of fewer revolutions than this is none.
NO_WAIT = 0.02
# A coast along an osculating end is tried with lengths that differ by these revolutions.
END_PLACES = np.array([0, 0.25, 0.5, 0.75])


def from_waits(solver: NeighbourSearch, problem: Problem) -> Iterator[Guess]:
    """Guesses that wait for the drift: on the start, on the target or between burns."""
    if not (applies(problem) and (optima := _distinct(_optima(seeds(solver, problem))))):
        return
    unit, most = problem.scaled.cost_unit, (1 + MAX_COST_EXCESS) * optima[0].delta_v
    optima = _distinct(_with_splits(each) for each in optima[:MAX_FOLLOWED] if each.delta_v < most)
    # To make the revolutions whole only adds to the cost.
    sufficient = (1 + COST_ERROR) * optima[0].delta_v * unit if _has_orbits(problem) else -math.inf
    flyable = [each for each in optima if each.burn_angles.max() < LONG_BURN_ANGLE]
    whole = in_phase if _has_fixed_phase(problem) else _with_whole_revolutions
    transfers = _distinct(filter(None, map(whole, flyable)))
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


def _has_fixed_phase(problem: Problem) -> bool:
    """Whether the time and both places are fixed."""
    free = problem.start.free_phase or problem.target.free_phase
    return ends_at_deadline(problem.scaled) and not free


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


def _with_whole_revolutions(transfer: Transfer) -> Transfer:
    """The best transfer with anomaly in place of its waits, but for that on a mean start.

    The waits are rounded one by one. The longest period comes first, as a shorter one can make up
    for it.
    """
    periods, pending = transfer.periods, []
    for k in np.flatnonzero(transfer.may_wait).tolist():
        if not (_is_on_free_end(transfer, k) or transfer.waits[k] > NO_WAIT * periods[k]):
            transfer = transfer.with_revolutions(k, 0)
        elif k or not transfer.scaled.problem.start.mean_elements:
            pending.append(k)
    for k in sorted(pending, key=lambda k: -periods[k]):
        rounded = _roundings(transfer, k)
        optima = filter(None, map(optimise, rounded))
        transfer = min(optima, key=lambda each: each.delta_v, default=rounded[0])
    return transfer


def _is_on_free_end(transfer: Transfer, k: int) -> bool:
    problem = transfer.scaled.problem
    return (
        problem.target.free_phase
        if k == len(transfer.sizes)
        else not k and problem.start.free_phase
    )


def _roundings(transfer: Transfer, k: int) -> list[Transfer]:
    """Transfers with about as many revolutions in place of the wait on coast k, the fewest first.

    An osculating orbit may be left or joined anywhere, and each place has its own mean elements.
    """
    turns = transfer.waits[k] / transfer.periods[k]
    if not _is_on_free_end(transfer, k):
        counts = sorted({math.floor(turns + NO_WAIT), math.ceil(turns - NO_WAIT)})
        return [transfer.with_revolutions(k, count) for count in counts]
    lengths = max(turns - 0.5, 0) + END_PLACES
    return [transfer.extended(k, each % 1 * math.tau).with_revolutions(k, each) for each in lengths]
