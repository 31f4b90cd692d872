"""Whole revolutions for a transfer whose time and both places are fixed: an integer program.

To round a wait would leave an error in phase of up to half a revolution. A phasing orbit between
two parts of an impulse removes it at no cost. With no burn to spare, only some counts of the
revolutions on each orbit arrive nearly in phase, and branch and bound finds them.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from dcnlp.guesses.splitting import MIN_SAVING
from dcnlp.guesses.waiting.program import optimise
from dcnlp.guesses.waiting.transfer import Transfer
from dcnlp.numerics.kernels import Array

# A count this near to a whole number is whole.
COUNT_ERROR = 1e-4
# At most so many phasing orbits are tried, and so many nodes are branched on.
MAX_PHASING_ORBITS, MAX_BRANCHINGS = 3, 60


@dataclass(frozen=True, eq=False)
class _Node:
    """The optimal `transfer` whose counts of revolutions lie between the two rows of `bounds`."""

    transfer: Transfer
    bounds: Array

    @classmethod
    def unbounded(cls, transfer: Transfer) -> _Node:
        return cls(transfer, np.outer([0, math.inf], np.ones(len(transfer.waits))))

    @property
    def cost(self) -> float:
        return self.transfer.delta_v

    @property
    def fractional(self) -> int | None:
        """Which count is the next to be made whole. The total comes first, as it sets the phase."""
        counts = self.transfer.counts
        errors = abs(counts - counts.round())
        if errors[-1] > COUNT_ERROR:
            return len(errors) - 1
        return int(errors.argmax()) if errors.max() > COUNT_ERROR else None

    def children(self, *, fixed: bool = False) -> list[_Node]:
        """The optima with that count below and above its value, or `fixed` at the nearest there."""
        k, found = self.fractional, []
        for side, rounded in (1, math.floor), (0, math.ceil):
            bounds = self.bounds.copy()
            bounds[[0, 1] if fixed else side, k] = rounded(self.transfer.counts[k])
            if transfer := optimise(self.transfer, bounds):
                found.append(_Node(transfer, bounds))
        return found


def in_phase(transfer: Transfer) -> Transfer | None:
    """The cheapest transfer in whole revolutions that is found near this one."""
    root = _Node.unbounded(transfer)
    relaxed = [root] if root.fractional is None else root.children()
    if (least := _cheapest(relaxed)) is None:
        return None
    best = _rounded(least)
    for split in _with_phasing_orbits(least.transfer):
        if _may_beat(least, best) and (joined := optimise(split, _Node.unbounded(split).bounds)):
            best = _cheapest([best, _rounded(_Node.unbounded(joined))])
    if (best := _branch_and_bound(relaxed, best)) is None:
        return None
    transfer = best.transfer
    for k, turns in enumerate(transfer.turns):
        transfer = transfer.with_revolutions(k, round(turns))
    return transfer


def _cheapest(nodes: Iterable[_Node | None]) -> _Node | None:
    return min(filter(None, nodes), key=lambda node: node.cost, default=None)


def _may_beat(node: _Node, best: _Node | None) -> bool:
    return best is None or node.cost < (1 - MIN_SAVING) * best.cost


def _rounded(node: _Node) -> _Node | None:
    """The counts fixed one by one, each at the cheaper of the whole numbers beside it."""
    for _ in range(len(node.transfer.waits) + 1):
        if node.fractional is None:
            return node
        if (child := _cheapest(node.children(fixed=True))) is None:
            break
        node = child
    return None


def _with_phasing_orbits(transfer: Transfer) -> list[Transfer]:
    """Transfers that wait between two parts of an impulse, whose shares then set the period.

    The impulses that change the period most come first.
    """
    if not transfer.may_split:
        return []
    changes = abs(np.diff(np.log(transfer.periods)))
    return list(filter(None, map(transfer.split, np.argsort(-changes)[:MAX_PHASING_ORBITS])))


def _branch_and_bound(nodes: list[_Node], best: _Node | None) -> _Node | None:
    """The best whole counts within these nodes, cheapest node first, or else the incumbent."""
    nodes = list(nodes)
    for _ in range(MAX_BRANCHINGS):
        if (node := _cheapest(nodes)) is None or not _may_beat(node, best):
            break
        nodes.remove(node)
        nodes += node.children() if node.fractional is not None else []
        best = _cheapest([best, *(each for each in [node, *nodes] if each.fractional is None)])
    return best
