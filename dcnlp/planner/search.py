"""The search loop, for every kind of problem.

Each guess is solved on a coarse mesh, its burn structure is optimised, and it joins one pool.
After each round of sources the cheapest are refined and certified. The search ends when the best
answer is optimal, the sources run out, or the time does.
"""

from __future__ import annotations

import math
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

from dcnlp.guesses import sources
from dcnlp.guesses.guess import Guess, Run, Source
from dcnlp.guesses.impulses import NoOptimum
from dcnlp.model.problem import Problem
from dcnlp.numerics import budget
from dcnlp.planner import refinement, restructuring
from dcnlp.planner.candidate import Candidate
from dcnlp.planner.coarse import solve_guess, solve_revolution_count
from dcnlp.planner.log import Log
from dcnlp.planner.pool import FEWER_BURNS_EXCESS, Pool
from dcnlp.trajectory.solution import Solution

# A guess of known structure goes straight to segments of this many radians, times the fourth root
# of the tolerance. For short burns that is mostly fine enough.
KNOWN_STRUCTURE_STEP = 4.0
# In each round, this many of the cheapest optima try further revolutions, and this many may be
# refined. Each has its structure changed at most MAX_INSERTIONS times on one kind of mesh.
MAX_REVOLUTION_TRIALS, MAX_REFINED, MAX_INSERTIONS = 2, 4, 12
# Guesses stop after this share of the time limit, or after the second if an optimum still waits
# for its refinement.
GUESSING_SHARE, GUESSING_SHARE_UNREFINED = 0.85, 0.5
# An optimum that costs this share more than a looser problem's is likely to be a poor local one,
# so this many further rounds of sources are followed.
MAX_RELAXATION_GAP, FURTHER_ROUNDS = 0.25, 2
# A neighbouring problem only has to give a guess or a figure.
NEIGHBOUR_TOL = 1e-5


class Search:
    """The search for one problem's optima. Unless it `certifies`, they stay on coarse meshes."""

    def __init__(self, problem: Problem, tol: float, log: Log, *, certifies: bool = True) -> None:
        self.problem, self.tol, self.log, self.certifies = problem, tol, log, certifies
        self.pool, self.timed_out = Pool(problem), False
        # All the optima that have been met, and those that have tried further revolutions.
        self._visited, self._tried_revolutions = list[Candidate](), list[Candidate]()
        self._guesses, self._superseded = list[Guess](), list[Candidate]()
        self._started, self._seconds = time.monotonic(), budget.remaining()
        # An optimum that costs no more than this ends the search, as one with no burn always does.
        self._sufficient_cost = 0.0 if problem.objective == "fuel" else -math.inf
        self._relaxed_cost = math.inf

    @property
    def best(self) -> Candidate | None:
        return self.pool.choose(self.pool.refined if self.certifies else self.pool.coarse)

    @property
    def closest(self) -> Solution | None:
        """The cheapest optimum that is not refined, or else an attempt that came near."""
        cheapest = min(self.pool.coarse, key=_cost, default=None)
        return cheapest.solution if cheapest else self.log.closest

    def run(
        self, rounds: Callable[[], Sequence[Sequence[Source]]], *, until_feasible: bool = False
    ) -> None:
        """Follow rounds of sources until the best answer is optimal, or merely flies."""
        skipped, further_rounds = list[Source](), FURTHER_ROUNDS
        try:
            # The empty round at the end runs any sources that the one before it skipped.
            for group in [*rounds(), []]:
                if self.timed_out or self.log.is_infeasible:
                    break
                skipped = self._explore([*skipped, *group])
                if not self.pool.has_optimum_within(self._sufficient_cost):
                    self._add_revolutions()
                if self.certifies:
                    self._refine_cheapest()
                if (best := self.best) and (best.optimal or (until_feasible and best.flies)):
                    likely_best = best.cost <= (1 + MAX_RELAXATION_GAP) * self._relaxed_cost
                    if likely_best or not further_rounds:
                        return
                    further_rounds -= 1
            if self.certifies and not (self.best or self.log.is_infeasible):
                self._refine_discarded()
        except budget.OutOfTime:
            self.timed_out = True

    def add_incumbent(self, solution: Solution) -> bool:
        """Keep a given flight if it flies and beats the best, and say whether it was kept."""
        if self.best and self.best.cost <= solution.cost + self.tol * abs(solution.cost):
            return False
        if (given := self._certify("the guess as it stands", solution)) and given.flies:
            self.pool.refined.append(given)
            self.pool.max_cost = given.cost
        return given in self.pool.refined

    def _explore(self, group: list[Source]) -> list[Source]:
        """Solve the guesses of these sources, and return any left once the cost was sufficient."""
        try:
            for k, source in enumerate(group):
                if self.pool.has_optimum_within(self._sufficient_cost) or self.log.is_infeasible:
                    return group[k:]
                self._follow_source(source)
        except budget.OutOfTime:
            self.timed_out = True
        except NoOptimum:
            # That is judged on two bodies, and perturbations may leave a far smaller manoeuvre.
            if self.problem.scaled.field.keplerian or self.pool.incumbent_cost == math.inf:
                raise
        return []

    def _follow_source(self, source: Source) -> None:
        def items() -> Iterator[Guess | Run | Solution]:
            yield from source(self.problem)

        pending, counts, failed_runs = items(), list[Candidate](), deque[Run]()
        while not self.pool.has_optimum_within(self._sufficient_cost):
            with budget.limit(self._time_for_guesses()):
                item = self.log.next_guess(pending)
                if item is None and not failed_runs:
                    break
                item = item or failed_runs.popleft()
                if isinstance(item, Solution):
                    self.pool.coarse.append(Candidate(item.replace(tol=self.tol)))
                elif isinstance(item, Guess):
                    self._follow_guess(item)
                elif self._follow_run(item, counts):
                    failed_runs.append(item)
        if counts:
            cheapest = min(counts, key=_cost)
            if trimmed := self.log.attempt("the best revolution count", cheapest.without_vanished):
                self.pool.coarse.remove(cheapest)
                self._optimise_structure(trimmed)

    def _time_for_guesses(self) -> float:
        unrefined = self.certifies and self.pool.coarse and not self.pool.refined
        share = GUESSING_SHARE_UNREFINED if unrefined else GUESSING_SHARE
        return self._started + share * self._seconds - time.monotonic()

    def _follow_guess(self, guess: Guess) -> None:
        self._sufficient_cost = max(self._sufficient_cost, guess.sufficient_cost)
        if guess.expected_cost > self.pool.incumbent_cost or any(map(guess.repeats, self._guesses)):
            return
        self._guesses.append(guess)
        self._relaxed_cost = min(self._relaxed_cost, guess.relaxed_cost)
        if guess.nearly_extremal and self._is_optimal_as_it_stands(guess):
            return
        if guess.structure_known and self.certifies:
            guess = replace(guess, step=min(guess.step, KNOWN_STRUCTURE_STEP * self.tol**0.25))
        found = solve_guess(self.problem, guess, self.tol, self.log, self.pool.incumbent_cost)
        if found and guess.structure_known:
            self.pool.coarse.append(found)
        elif found:
            self._optimise_structure(found)

    def _is_optimal_as_it_stands(self, guess: Guess) -> bool:
        """Certify a guess with no change, and keep it if it flies."""
        solution = Solution.assemble(self.problem, guess.arcs, "convex program")
        found = self._certify(guess.name, solution)
        if not (found and found.flies):
            return False
        if self.certifies:
            self.pool.refined.append(found)
            if not found.optimal:
                # It is refined in its turn, should its solve end at a dearer optimum.
                self.pool.coarse.append(found)
        elif found.optimal:
            self.pool.coarse.append(found)
        return found.optimal

    def _follow_run(self, run: Run, counts: list[Candidate]) -> bool:
        """Solve guesses over successive revolution counts, for as long as the cost falls.

        It is True if it stops at a failure with no count solved, so that the runs take turns.
        """
        while guess := self.log.next_guess(run):
            found = solve_revolution_count(self.problem, guess, self.tol, counts, self.log)
            cheapest = min((each.cost for each in counts), default=math.inf)
            if found:
                counts.append(found)
                self.pool.coarse.append(found)
            if not found or cheapest < found.cost + self.tol * abs(found.cost):
                return not counts
        return False

    def _certify(self, name: str, solution: Solution) -> Candidate | None:
        certify = partial(refinement.with_certificate, solution.replace(tol=self.tol))
        return self.log.attempt(name, certify)

    def _optimise_structure(self, found: Candidate) -> None:
        """Insert arcs until none helps or the descent joins an earlier one, and keep the result."""
        earlier = list(self._visited)
        for step in range(MAX_INSERTIONS):
            if step:
                self._superseded.append(self.pool.coarse.pop())
            if any(found.duplicates(other) for other in earlier):
                return
            self._visited.append(found)
            self.pool.coarse.append(found)
            with budget.limit(self._time_for_guesses()):
                if (better := restructuring.insert_arcs(found, self.log)) is None:
                    return
            if self.pool.is_out_of_reach(better, MAX_INSERTIONS * (found.cost - better.cost)):
                self.pool.coarse[-1] = better
                return
            found = better

    def _add_revolutions(self) -> None:
        coarse = self.pool.coarse
        coarse.sort(key=_cost)
        for k, found in enumerate(coarse[:MAX_REVOLUTION_TRIALS]):
            if found not in self._tried_revolutions and not self.timed_out:
                coarse[k] = restructuring.add_revolutions(found, self.log)
                self._tried_revolutions.append(coarse[k])

    def _refine_cheapest(self) -> None:
        # An optimum with no mesh needs only its certificate, so all of those get one.
        for meshless in [each for each in self.pool.coarse if not each.meshed]:
            self._refine(meshless)
        for _ in range(MAX_REFINED):
            if found := self.pool.next_to_refine():
                self._refine(found)
        self._remove_burns(Counter())

    def _refine_discarded(self) -> None:
        """No optimum flies, but one that a further arc improved on may, or a stalled descent."""
        closest = [Candidate(self.log.closest)] if self.log.closest else []
        self.pool.coarse += self._superseded + [each for each in closest if each.descended]
        self._superseded.clear()
        self._refine_cheapest()

    def _remove_burns(self, tried: Counter[int]) -> None:
        """Take burns from the answer for as long as that costs almost nothing."""
        if (best := self.best) and best.optimal and not self.timed_out:
            least = min(each.cost for each in self.pool.refined if each.optimal)
            max_cost = (1 + FEWER_BURNS_EXCESS) * least
            for simpler in restructuring.remove_burns(best, max_cost, self.log, tried):
                self._keep_refined(simpler)
                if self.best is not best:
                    self._remove_burns(tried)
                    break

    def _keep_refined(self, found: Candidate) -> list[Candidate]:
        count = len(self.pool.refined)
        for flight in refinement.refine(found, self.tol, self.log):
            self.pool.refined.append(flight)
        return self.pool.refined[count:]

    def _refine(self, coarse: Candidate) -> None:
        """Make an optimum accurate, with the small changes that only an accurate one asks for."""
        found: Candidate | None = coarse
        before: Candidate | None = None
        for _ in range(MAX_INSERTIONS):
            if found is None:
                break
            flights = self._keep_refined(found)
            if flights and not flights[-1].optimal and coarse in self._visited:
                # Its mesh's error must not hide a slightly cheaper optimum that is found later.
                self._visited[self._visited.index(coarse)] = min(flights, key=_cost)
            if not flights or flights[-1].optimal or (before and flights[0].repeats(before)):
                break
            before, waiting = flights[0], [each for each in self.pool.coarse if each is not coarse]
            if any(each.burns > before.burns and each.cost < before.cost for each in waiting):
                # That optimum may already have the arcs which this one would gain one by one.
                break
            if before.errs_along_bound and not self.pool.may_become_answer(before):
                # Finer burns would take long, and save almost nothing.
                break
            found = restructuring.insert_arcs(flights[0], self.log)
            found = found or restructuring.leave_saddle(flights[0], self.log)
        self.pool.coarse.remove(coarse)


def _cost(found: Candidate) -> float:
    return found.cost


class Neighbours:
    """Searches of neighbouring problems, for the sources that start from their answers."""

    def __init__(self, log: Log, tol: float = NEIGHBOUR_TOL) -> None:
        self._log, self._tol = log, tol

    def optima(self, problem: Problem, *, quick: bool = False) -> list[Solution]:
        search = Search(problem, NEIGHBOUR_TOL, self._log.nested(), certifies=False)
        best = self._run(search, quick=quick or not problem.scaled.impulsive)
        return [best.solution, *search.pool.alternatives(best, search.tol)] if best else []

    def refined(self, problem: Problem) -> Solution | None:
        search = Search(problem, NEIGHBOUR_TOL, self._log.nested())
        best = self._run(search, quick=True, until_feasible=True)
        return best.solution if best else None

    def certified(self, problem: Problem, *, quick: bool = False) -> Solution | None:
        best = self._run(Search(problem, self._tol, self._log.nested()), quick=quick)
        return best.solution if best else None

    def nearest(self, problem: Problem, guess: Guess) -> Solution | None:
        search = Search(problem, NEIGHBOUR_TOL, self._log.nested(), certifies=False)
        search.run(lambda: [[lambda _: [guess]]])
        return search.best.solution if search.best else None

    def _run(
        self, search: Search, *, quick: bool, until_feasible: bool = False
    ) -> Candidate | None:
        solver = Neighbours(search.log, search.tol)
        rounds = partial(sources.rounds, search.problem, solver, quick=quick)
        search.run(rounds, until_feasible=until_feasible)
        if search.timed_out:
            self._log.closest = self._log.closest or search.closest
        return search.best
