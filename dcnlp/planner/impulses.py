"""The search for the best impulsive transfer: how many impulses, when, and in which direction.

Each seed is polished by the nonlinear program, which is always free to coast at either end. Then,
after Lion and Handelsman (1968), impulses that vanish are dropped, and others are added where the
primer passes its level, until it passes it nowhere.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from dcnlp.direct.collocation import NEAR, solve_arcs
from dcnlp.impulsive import moves
from dcnlp.impulsive.costates import lowest_peak, spare_times
from dcnlp.impulsive.given import nothing_to_do
from dcnlp.impulsive.infinity import biparabolic
from dcnlp.impulsive.plan import Plan, coast
from dcnlp.impulsive.seeds import seeds
from dcnlp.impulsive.single import single, tangential
from dcnlp.mechanics.layout import DELTA_V_COSTATE, PHASE, PRIMER, TIME
from dcnlp.model import structure
from dcnlp.model.errors import SolveError
from dcnlp.model.flight import Arc, carried
from dcnlp.model.problem import Problem
from dcnlp.model.scaling import Scaled
from dcnlp.model.solution import DEFAULT_TOL, Solution
from dcnlp.numerics import budget
from dcnlp.numerics.kernels import Array
from dcnlp.numerics.nlp import NLP
from dcnlp.optimality.primer import coast_peaks

# Costs that differ by less than this share are the same.
SAME = 2e-9
# A primer that passes its level by more than this share calls for an impulse.
EXCESS = 2e-6
# The share of the delta-v that a new impulse starts with, and below which one may be needless.
NEW, SLIGHT = 3e-3, 1e-3
# An end coast shorter than this, in radians of a circular orbit, may be needless.
BRIEF = 1e-3
# No optimum needs more impulses than the six elements it must match (Neustadt 1964). A floor or
# a constraint may add to that.
MOST_IMPULSES = 8
MOST_MOVES = 10
# With open time, a flight that climbs this many times higher than its ends is bound for infinity.
ESCAPING = 200.0


@dataclass(frozen=True)
class Patience:
    """The `fewest` and `most` seeds to polish, and how much dearer than the best they may be."""

    fewest: int
    most: int
    margin: float


QUICK, THOROUGH = Patience(1, 3, 0.05), Patience(3, 10, 0.25)


@dataclass(frozen=True, eq=False)
class Optimum:
    """A polished flight in working units. It is `settled` if the primer asks for nothing more."""

    arcs: list[Arc]
    cost: float
    nlp: NLP | None
    settled: bool = False

    @property
    def plan(self) -> Plan:
        return Plan.of(self.arcs)

    @property
    def count(self) -> int:
        return sum(arc.kind == "impulse" for arc in self.arcs)

    def beats(self, other: Optimum) -> bool:
        return self.cost < other.cost - SAME * max(abs(other.cost), 0.1)


def search(
    problem: Problem,
    *,
    quick: bool = False,
    guess: Solution | None = None,
    tol: float = DEFAULT_TOL,
) -> list[Solution]:
    """The distinct local optima of a Keplerian, impulsive problem, best first, uncertified.

    The list is empty if nothing flyable was found. `quick` follows only the best few seeds, for a
    first guess. An impulsive `guess` is followed before them. With open time, a flight whose
    primer asks for nothing more comes before a cheaper one that is on its way to infinity. When
    the budget runs out, what has been found is returned.
    """
    if (idle := nothing_to_do(problem)) is not None:
        return [idle.replace(tol=tol)]
    patience, descent = QUICK if quick else THOROUGH, _Descent(problem)
    with contextlib.suppress(budget.OutOfTime), np.errstate(all="ignore"):
        starts = seeds(problem, quick=quick)
        if starts and starts[0].method == "hohmann":
            return [starts[0].replace(tol=tol)]
        if guess is not None and guess.burns:
            descent.follow(Plan.of(guess.arcs_for(problem)))
        for k, seed in enumerate(starts):
            plan = Plan.of(structure.essential(problem.scaled, seed.working.arcs))
            least = min((each.cost for each in descent.found if each.settled), default=math.inf)
            plain = problem.objective == "fuel" and not problem.constraints
            dear = plain and plan.delta_v > (1 + patience.margin) * least
            if descent.found and (k >= patience.most or (dear and k >= patience.fewest)):
                break
            descent.follow(plan)
    more = {"iterations": descent.iterations, "tol": tol}
    return [
        Solution.assemble(problem, each.arcs, "impulse search", nlp=each.nlp, **more)
        for each in _ranked(problem.scaled, descent.found)
    ]


def advice(solution: Solution) -> tuple[str, ...]:
    """What unbounded time would save on an open-time transfer, as sentences."""
    problem = solution.problem
    if problem.scaled.deadline < math.inf or (bound := biparabolic(problem)) >= solution.delta_v:
        return ()
    return (
        f"The least cost lies at infinity: a bi-parabolic transfer needs a delta-v of {bound:.9g}, "
        "but unbounded time. Give max_time to find the cheapest transfer that fits in it.",
    )


def _ranked(scaled: Scaled, found: Sequence[Optimum]) -> list[Optimum]:
    """One flight for each cost: of equals, the settled one of fewest impulses and least time."""
    groups: list[list[Optimum]] = []
    for each in sorted(found, key=lambda each: each.cost):
        if not groups or groups[-1][0].beats(each):
            groups.append([])
        groups[-1].append(each)
    kept = [
        min(g, key=lambda x: (not x.settled, x.count, round(x.arcs[-1].end, 6))) for g in groups
    ]
    return sorted(kept, key=lambda each: scaled.deadline == math.inf and not each.settled)


@dataclass
class _Descent:
    """The optima `found` from several starts, and the costs at which any descent has stood."""

    problem: Problem
    found: list[Optimum] = field(default_factory=list)
    visited: list[Optimum] = field(default_factory=list)
    iterations: int = 0

    def follow(self, plan: Plan) -> None:
        scaled = self.problem.scaled
        here = self._settle(moves.counted(scaled, plan))
        for _ in range(MOST_MOVES):
            if here is None:
                return
            known = [x for x in self.visited if not (x.beats(here) or here.beats(x))]
            if any(
                x.count <= here.count and x.arcs[-1].end < here.arcs[-1].end + 1e-6 for x in known
            ):
                return
            self.visited.append(here)
            calls = _calls(scaled, here.arcs)
            full = here.count >= (self.problem.burns or math.inf)
            self.found.append(replace(here, settled=full or not calls))
            tried = map(self._settle, _changes(scaled, here.plan, calls))
            here = next((each for each in tried if each and each.beats(here)), None)
            if here is not None and (scaled.deadline < math.inf or not full):
                self.found.pop()
        if here is not None:
            self.found.append(here)

    def _settle(self, plan: Plan) -> Optimum | None:
        """The optimum next to a plan, with no impulse and no revolution that it can do without."""
        scaled = self.problem.scaled
        best = self._polish(moves.prompt(scaled, plan))
        while best is not None:
            plan = best.plan
            fewer = moves.prompt(scaled, plan)
            fewer = moves.pruned(fewer, SLIGHT * plan.delta_v, scaled.kept_burns)
            fewer = moves.prompt(scaled, fewer)
            if len(fewer.times) == best.count and fewer.end > plan.end - 1e-3:
                break
            if (simpler := self._polish(fewer, close=True)) is None or best.beats(simpler):
                break
            best = simpler
        if best is None or best.count > (self.problem.burns or MOST_IMPULSES):
            return None
        best = self._sharpened(best)
        return replace(best, arcs=lowest_peak(scaled, best.arcs))

    def _sharpened(self, found: Optimum) -> Optimum:
        """An optimum without the errors, near 1e-5, that a barrier leaves where it is degenerate."""
        scaled, plan, sharper = self.problem.scaled, found.plan, None
        if tangential(plan):
            sharper = self._single(plan, touching=True)
        elif found.count and (_vague(found.arcs[0]) or _vague(found.arcs[-1])):
            arcs = found.arcs[_vague(found.arcs[0]) : -1 if _vague(found.arcs[-1]) else None]
            sharper = self._solve(structure.delayed(arcs, -arcs[0].start), 1e-9)
            if sharper is None and found.count == 1:
                sharper = self._single(plan)
        return found if sharper is None or found.beats(sharper) else sharper

    def _single(self, plan: Plan, *, touching: bool = False) -> Optimum | None:
        arcs = single(self.problem.scaled, plan, touching=touching)
        return Optimum(arcs, self.problem.scaled.cost_at(arcs[-1].last), None) if arcs else None

    def _polish(self, plan: Plan, *, close: bool = False) -> Optimum | None:
        arcs = structure.with_end_coasts(self.problem.scaled, plan.arcs)
        # The barrier must be slight beside the cost, or it spreads the impulses over the flight.
        found = self._solve(arcs, 1e-7 if close or plan.delta_v < 0.03 else 1e-5)
        return self._single(plan) if found is None and len(plan.times) == 1 else found

    def _solve(self, arcs: Sequence[Arc], barrier: float) -> Optimum | None:
        scaled = self.problem.scaled
        if not all(np.isfinite(arc.points).all() for arc in arcs):
            return None
        try:
            options = NEAR | {"mu_init": barrier, "bound_push": 1e-5}
            solved = solve_arcs(self.problem, arcs, options=options)
        except SolveError as error:
            self.iterations += error.best.nlp.iterations if error.best else 0
            return None
        self.iterations += solved.iterations
        arcs = structure.without_vanished(scaled, solved.arcs)
        arcs = structure.essential(scaled, structure.joined(scaled, arcs, keep_touches=True))
        if (
            scaled.deadline == math.inf
            and arcs[-1].end > math.tau * (ESCAPING * _size(arcs)) ** 1.5
        ):
            return None
        return Optimum(arcs, solved.cost, solved.nlp)


def _vague(arc: Arc) -> bool:
    """Whether an arc is a coast so short that it may be meant to have no length."""
    pace = float(structure.radius(arc.first)) ** 1.5
    return arc.kind == "coast" and arc.end - arc.start < BRIEF * pace


def _size(arcs: Sequence[Arc]) -> float:
    return max(1.0, *structure.radius(np.array([arcs[0].first, arcs[-1].last])))


def _calls(scaled: Scaled, arcs: Sequence[Arc]) -> list[tuple[float, Array]]:
    """The times and directions of the primer's peaks above its level, the highest first."""
    before, after = spare_times(scaled, arcs)
    first, last = arcs[0].first, arcs[-1].last
    spans = [(arc.first, arc.last) for arc in arcs if arc.kind == "coast"]
    spans += [(coast(first, -before).last, first)] if before else []
    spans += [(last, coast(last, arcs[-1].end + after).last)] if after else []
    if not spans:
        return []
    firsts, lasts = np.array(spans).transpose(1, 0, 2)
    which, times, sizes = coast_peaks(firsts[:, PHASE], lasts[:, PHASE])
    points = carried(firsts[which], times - firsts[which, TIME])
    excess = sizes / np.maximum(-points[:, DELTA_V_COSTATE], 1e-12) - 1
    above = (excess > EXCESS) & np.isfinite(sizes)
    above &= structure.radius(points) > scaled.floor * (1 - structure.TOUCHING)
    order = np.flatnonzero(above)[np.argsort(-excess[above], kind="stable")]
    return [(float(times[k]), points[k, PRIMER] / sizes[k]) for k in order]


def _changes(scaled: Scaled, plan: Plan, calls: list[tuple[float, Array]]) -> Iterator[Plan]:
    """Plans with impulses where the primer calls for them, in the order to try them in."""
    room = (scaled.problem.burns or MOST_IMPULSES) - len(plan.times)
    size = NEW * plan.delta_v
    for chosen in calls[:1], calls[1:2], calls[:2] * (len(calls) > 1):
        # With no room, one impulse too many is still tried: another may vanish in its favour.
        if chosen and len(chosen) <= max(room, 1):
            times, directions = map(np.array, zip(*chosen))
            yield moves.added(scaled, plan, times, size * directions)
