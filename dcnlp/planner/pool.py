"""The pool in which all of a search's optima are ranked, and how the answer is chosen."""

from __future__ import annotations

import math
from collections.abc import Sequence

from dcnlp.model.problem import Problem
from dcnlp.planner.candidate import Candidate
from dcnlp.trajectory.solution import Solution

# With `burns=None`, a plan of fewer burns is preferred if it costs at most this share more.
FEWER_BURNS_EXCESS = 2e-4
# A certified plan is preferred if it costs at most this share more. With `burns` the share is only
# the second, which a tiny manoeuvre may gain by its slight miss.
CERTIFIED_EXCESS, CERTIFIED_EXCESS_WITH_BURNS = 2e-3, 2e-4
# An optimum is far dearer than another if it costs this share more.
FAR_EXCESS = 0.5


class Pool:
    """The `coarse` optima, which wait for refinement, and the `refined` ones.

    Those have a certificate, and fly: they are feasible when propagated again.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.coarse, self.refined = problem, list[Candidate](), list[Candidate]()
        # No answer may cost more than a user's guess that already flies.
        self.max_cost = math.inf
        # With open time the least fuel may lie at infinity, and then no flight attains it.
        self._attained = problem.scaled.deadline < math.inf or problem.objective == "time"
        self._prefers_fewer_burns = not problem.burns and problem.objective == "fuel"

    @property
    def incumbent_cost(self) -> float:
        optima = [each.cost for each in self.coarse + self.refined if each.optimal]
        return min(optima, default=math.inf)

    def has_optimum_within(self, cost: float) -> bool:
        """Whether the incumbent costs at most this. No dearer candidate has to be judged."""
        return any(each.cost <= cost and each.optimal for each in self.coarse + self.refined)

    def is_out_of_reach(self, found: Candidate, saving: float) -> bool:
        """Whether it is far dearer than another optimum, even after this further saving."""
        least = min(each.cost for each in [found, *self.coarse, *self.refined])
        return found.cost - abs(saving) > least + FAR_EXCESS * abs(least)

    def choose(self, candidates: Sequence[Candidate]) -> Candidate | None:
        """The answer among these: nearly the cheapest, then optimal, then simple, then quick."""
        problem = self.problem
        if not (candidates := [each for each in candidates if each.cost <= self.max_cost]):
            return None
        if len(candidates) == 1:
            return candidates[0]
        if self._attained:
            candidates = _cheapest(
                candidates, CERTIFIED_EXCESS_WITH_BURNS if problem.burns else CERTIFIED_EXCESS
            )
        candidates = [each for each in candidates if each.optimal] or candidates
        candidates = _cheapest(candidates, FEWER_BURNS_EXCESS if self._prefers_fewer_burns else 0.0)
        fewest = min(each.burns for each in candidates)
        candidates = _cheapest([each for each in candidates if each.burns == fewest], 0.0)
        return min(candidates, key=lambda each: (round(each.arcs[-1].end, 3), each.cost))

    def next_to_refine(self) -> Candidate | None:
        """The likeliest coarse optimum among those that could become the answer."""
        if (best := self.choose(self.refined)) is None:
            return self.choose(self.coarse)
        return self.choose([each for each in self.coarse if self._may_replace(each, best)])

    def may_become_answer(self, found: Candidate) -> bool:
        best = self.choose(self.refined)
        return best is None or not best.optimal or self._may_replace(found, best)

    def _may_replace(self, found: Candidate, best: Candidate) -> bool:
        if not best.optimal:
            excess = CERTIFIED_EXCESS * abs(best.cost) + best.uncertainty
            return not self._attained or found.cost < best.cost + excess
        if found.burns < best.burns and self._prefers_fewer_burns and found.optimal:
            return found.cost < (1 + FEWER_BURNS_EXCESS) * best.cost
        more_burns = found.burns > best.burns and not self.problem.burns
        saving = FEWER_BURNS_EXCESS if more_burns else 1e-6
        return found.cost < best.cost - max(found.uncertainty, saving * abs(best.cost))

    def alternatives(self, best: Candidate, tol: float) -> list[Solution]:
        """The other local optima, cheapest first. Those left on a coarse mesh say so by `tol`."""
        optima = [
            each for each in self.refined + self.coarse if each.optimal or not each.examination
        ]
        kept = [best]
        for each in sorted(optima, key=lambda each: each.cost):
            if not any(math.isclose(each.cost, other.cost, rel_tol=tol) for other in kept):
                kept.append(each)
        return [each.solution for each in kept[1:]]


def _cheapest(candidates: Sequence[Candidate], excess: float) -> list[Candidate]:
    """Those that cost at most the share `excess` more than the cheapest, or within their error."""
    least = min(candidates, key=lambda each: each.cost)
    limit = least.cost + excess * abs(least.cost)
    return [each for each in candidates if each.cost <= limit or not least.beats(each)]
