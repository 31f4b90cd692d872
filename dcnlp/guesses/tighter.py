"""Guesses from tighter problems, whose answers also fly the problem itself and bound its cost."""

from __future__ import annotations

from collections.abc import Iterator

from dcnlp.guesses.convex import coasts, linearised, minimum_time, starts
from dcnlp.guesses.guess import Guess, NeighbourSearch
from dcnlp.model.boundaries import Boundary
from dcnlp.model.problem import Problem
from dcnlp.trajectory import structure
from dcnlp.trajectory.arcs import Arc
from dcnlp.trajectory.solution import Solution

# An ellipse with this ratio of its apsides is clear of the circle.
APSIS_RATIO = 1.05


def ends_on_circle(problem: Problem) -> bool:
    """Whether the other orbit lies wholly beyond an end's fixed apsis. A circle is then likely."""

    def crosses(end: Boundary, other: Boundary) -> bool:
        conic, (lowest, highest) = end.conic, other.radii
        if conic is None or not conic.apsis or not lowest:
            return False
        return highest < conic.apsis if conic.rp else lowest > conic.apsis

    ends = problem.start, problem.target
    return problem.objective == "fuel" and (crosses(*ends) or crosses(*ends[::-1]))


def from_circles(solver: NeighbourSearch, problem: Problem) -> Iterator[Guess]:
    """The answer with each free eccentricity held at zero.

    Impulses use a free eccentricity to graze the body, where no finite engine can follow them. And
    with one apsis fixed, the circle is a corner, which no linearisation finds.
    """
    start, target = problem.start.as_circle(), problem.target.as_circle()
    if (start, target) != (problem.start, problem.target):
        for optimum in solver.optima(problem.replace(start=start, target=target))[:1]:
            arcs = structure.trim_coasts(problem.scaled, optimum.arcs_for(problem))
            is_extremal = optimum.residual is not None
            yield Guess("the answer with circular ends", arcs, near=True, shoot=is_extremal)
            if problem.objective == "time":
                yield from _off_circle(solver, problem, optimum)


def _off_circle(solver: NeighbourSearch, problem: Problem, circular: Solution) -> Iterator[Guess]:
    """The nearest answer with the target's free apsis moved out, as no solver leaves a corner."""
    target = problem.target.conic
    if target is not problem.target or target is None or not target.apsis:
        return
    rp, ra = target.rp or target.apsis / APSIS_RATIO, target.ra or target.apsis * APSIS_RATIO
    ellipse = problem.replace(target=target.with_elements(rp=rp, ra=ra))
    name = "the answer with an eccentric target"
    if found := solver.nearest(ellipse, Guess(name, circular.arcs_for(ellipse), near=True)):
        yield Guess(name, found.arcs_for(problem), near=True)


def from_fixed_starts(problem: Problem) -> Iterator[Guess]:
    """The quickest small manoeuvres from several places on the first orbit, the best first."""
    if problem.objective != "time" or not problem.start.free_phase:
        return
    if not starts.is_small_manoeuvre(problem):
        return
    for revolutions in minimum_time.HORIZONS:
        if flights := _quickest_from_fixed_starts(problem, revolutions):
            for arcs in sorted(flights, key=lambda arcs: arcs[-1].end)[: linearised.MAX_FOLLOWED]:
                yield Guess("the reachable set from a fixed start", arcs, near=True, shoot=True)
            return
        if problem.scaled.field.keplerian:
            # The best places are then the same for a flight of any length.
            return


def _quickest_from_fixed_starts(problem: Problem, revolutions: float) -> list[list[Arc]]:
    """The flights from the places that suit a pass within so many revolutions."""
    scaled, flights = problem.scaled, []
    for coast in coasts.likeliest(scaled, revolutions):
        start = starts.as_state(scaled, coast.first)
        if start.size < problem.least_radius:
            continue
        fixed = problem.replace(start=start)
        for guess in minimum_time.quickest(fixed):
            flights.append(Solution.assemble(fixed, guess.arcs, guess.name).arcs_for(problem))
    return flights
