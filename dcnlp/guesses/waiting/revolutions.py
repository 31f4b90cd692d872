"""Whole revolutions in place of a transfer's waits.

If the time and both places are fixed, to round a wait leaves an error in phase of up to half a
revolution. A phasing orbit removes it at no cost. Without a burn to spare for one, revolutions are
moved to an orbit of another period until little of the error is left.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np

from dcnlp.guesses.splitting import MIN_SAVING
from dcnlp.guesses.waiting.program import optimise
from dcnlp.guesses.waiting.transfer import Transfer

# A wait of fewer revolutions than this is none.
NO_WAIT = 0.02
# A coast along an osculating end is tried with lengths that differ by these revolutions.
END_PLACES = np.array([0, 0.25, 0.5, 0.75])
# At most so many phasing orbits are tried, and so many moves of revolutions to each other orbit.
MAX_PHASING_ORBITS, MAX_MOVES = 3, 3


def with_phasing(transfer: Transfer) -> Transfer:
    """The cheapest transfer in whole revolutions that is found near this one."""
    best = _with_whole_revolutions(transfer)
    for other in itertools.chain(_with_phasing_orbits(transfer), _with_moved_waits(transfer)):
        if best.delta_v < (1 + MIN_SAVING) * transfer.delta_v:
            break
        found = optimise(_with_whole_revolutions(other))
        if found and found.delta_v < (1 - MIN_SAVING) * best.delta_v:
            best = found
    return best


def _with_phasing_orbits(transfer: Transfer) -> Iterator[Transfer]:
    """Transfers that wait between two parts of an impulse, whose shares then set the period.

    The impulses that change the period most come first.
    """
    changes = abs(np.diff(np.log(transfer.periods)))
    if transfer.may_split:
        yield from filter(None, map(transfer.split, np.argsort(-changes)[:MAX_PHASING_ORBITS]))


def _with_moved_waits(transfer: Transfer) -> Iterator[Transfer]:
    """Transfers with revolutions on another orbit in place of a part of the longest wait.

    What is left of that wait is nearer to whole revolutions than after any shorter move.
    """
    longest, periods = int(transfer.waits.argmax()), transfer.anomalistic_periods
    for k in np.flatnonzero(transfer.may_wait).tolist():
        if k == longest:
            continue
        shared = transfer.waits[k] + transfer.waits[longest]
        counts = np.arange(round(transfer.waits[k] / periods[k]), shared / periods[k] + NO_WAIT)
        left = (shared - counts * periods[k]) / periods[longest]
        errors = abs(left - left.round())
        records = np.flatnonzero(errors == np.minimum.accumulate(errors))
        for n in records[records > 0][::-1][:MAX_MOVES]:
            change = max(left[n], 0) * periods[longest] - transfer.waits[longest]
            yield transfer.delayed(longest, change).with_revolutions(k, counts[n])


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
    turns = transfer.waits[k] / transfer.anomalistic_periods[k]
    if not _is_on_free_end(transfer, k):
        counts = sorted({math.floor(turns + NO_WAIT), math.ceil(turns - NO_WAIT)})
        return [transfer.with_revolutions(k, count) for count in counts]
    lengths = max(turns - 0.5, 0) + END_PLACES
    return [transfer.extended(k, each % 1 * math.tau).with_revolutions(k, each) for each in lengths]
