"""Flights of many revolutions: an averaged guess, a search of the counts near it, and shooting."""

from __future__ import annotations

import math

from dcnlp.direct.averaging import Mean
from dcnlp.direct.collocation import NEAR, Collocated, solve_arcs
from dcnlp.model import structure
from dcnlp.model.boundaries import Orbit, Rendezvous, State
from dcnlp.model.errors import SolveError
from dcnlp.model.flight import Arc
from dcnlp.model.problem import Problem
from dcnlp.planner import restructuring, spirals, throttling
from dcnlp.planner.refinement import FIRST_AIM, judged
from dcnlp.planner.search import MOST_CHANGES, Search, final
from dcnlp.planner.shooting import shot
from dcnlp.planner.strategies import Start

# Averaging guides flights of more revolutions than this, unless the burns cover fewer in all.
MANY, LEAST_BURNING = 6, 2
# Up to this many revolutions, the lesser places to leave and to arrive may still be the best.
FEW = 20
# Past this many, neighbouring counts differ by less than the error of a coarse mesh.
COUNTLESS = 150
# Shooting finishes an answer whose mesh would need more segments than this.
LARGE_MESH = 2000

# A count with an optimum of its own converges soon, and one without wanders to its neighbour.
_BRIEF = NEAR | {"max_iter": 40}


def applies(problem: Problem) -> bool:
    """Whether the flight winds many times between bound orbits."""
    scaled, ends = problem.scaled, (problem.start, problem.target)
    if scaled.field.three_body or not all(isinstance(e, Orbit | State | Rendezvous) for e in ends):
        return False
    if problem.objective != "time" and scaled.deadline == math.inf:
        return False
    duty, revolutions = throttling.workload(scaled)
    if revolutions <= MANY or (problem.objective == "fuel" and duty * revolutions < LEAST_BURNING):
        return False
    return all(math.hypot(*spirals.end_elements(scaled, end)[1:3]) < 1 for end in ends)


def plan(search: Search) -> bool:
    """Search from the averaged solution where it applies, and say if that settles the matter."""
    problem = search.problem
    if not applies(problem):
        return False
    try:
        mean = spirals.by_law(problem) or spirals.by_stages(problem)
    except SolveError as error:
        search.report(str(error))
        return False
    turns = mean.span / math.tau
    search.report(f"averaged: {turns:.2f} revolutions")
    margin = 1.0 if turns < FEW else 0.1
    departures = spirals.departures(problem.scaled, mean, margin)[: 2 if turns < FEW else 1]
    arrival = spirals.arrivals(problem.scaled, mean, margin, departures[0])[0][0]
    arcs = spirals.guess(problem.scaled, mean, departures[0], arrival)
    if turns > COUNTLESS and structure.burn_count(arcs) == 1 and _shoot(search, arcs):
        return True
    found = [each for first in departures for each in _counts(search, mean, margin, first)]
    found.sort(key=lambda each: each.cost)
    starts = [Start("the best count", each.arcs, near=True) for each in found]
    for start in [*starts[:3], Start("the averaged guess", arcs)]:
        search.follow([start])
        if _finish(search):
            return True
    return False


def _counts(search: Search, mean: Mean, margin: float, departure: float) -> list[Collocated]:
    """Coarse optima, from the likeliest count of revolutions outward while the cost falls."""
    problem, found = search.problem, list[Collocated]()
    runs = spirals.arrivals(problem.scaled, mean, margin, departure)
    for run in runs[: 1 if mean.span > COUNTLESS * math.tau else None]:
        for k, arrival in enumerate(run):
            name = f"{(arrival - departure) / math.tau:.2f} revolutions"
            arcs = spirals.guess(problem.scaled, mean, departure, arrival)
            try:
                new = solve_arcs(problem, arcs, options=_BRIEF)
            except SolveError as error:
                search.report(f"{name}: {error}")
                if found or k:
                    break
                continue
            search.report(f"{name}: cost {new.cost * problem.scaled.cost_unit:.8g}")
            found.append(new)
            if any(other.cost < new.cost for other in found):
                break
    return found


def _finish(search: Search) -> bool:
    """Finish the best coarse optimum: by shooting if its mesh would be large, else by refining."""
    if not search.coarse:
        return False
    found = min(search.coarse, key=lambda each: each.cost)
    needed = found.segments * (found.error / (FIRST_AIM * search.tol)) ** 0.25
    if needed > LARGE_MESH and _shoot(search, found.arcs, found):
        search.coarse.remove(found)
        return True
    return search.finish()


def _shoot(search: Search, arcs: list[Arc], found: Collocated | None = None) -> bool:
    """Shoot from arcs with costates. If they are those of `found`, mend their sequence too."""
    for _ in range(MOST_CHANGES):
        try:
            solution, examination = judged(shot(search.problem, arcs, search.tol))
        except SolveError as error:
            search.report(f"shooting: {error}")
            return False
        failed = examination.certificate.failed
        verdict = f"fails {', '.join(failed)}" if failed else "certified"
        search.report(f"shooting: {len(solution.burns)} burns, cost {solution.cost:.8g}, {verdict}")
        search.offer(solution)
        if final(solution) or found is None or "switching" not in failed:
            break
        found = restructuring.improved(found, solution.working.arcs, examination.faults, 0.3)
        if found is None:
            break
        arcs = found.arcs
    return final(solution)
