"""Guesses from tighter problems, whose answers also fly the problem itself and bound its cost."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

from dcnlp.guesses.convex import linearised, minimum_time, starts
from dcnlp.guesses.convex.flight import to_cartesian
from dcnlp.guesses.guess import Guess, NeighbourSearch
from dcnlp.mechanics.layout import MOTION
from dcnlp.model.boundaries import Boundary, State
from dcnlp.model.problem import Problem
from dcnlp.trajectory import structure


def from_circles(solver: NeighbourSearch, problem: Problem) -> Iterator[Guess]:
    """The answer with each free eccentricity held at zero.

    Impulses use a free eccentricity to graze the body, where no finite engine can follow them. And
    with one apsis fixed, the circle is a corner, which no linearisation finds.
    """
    start, target = _circular(problem.start), _circular(problem.target)
    if (start, target) != (problem.start, problem.target):
        for optimum in solver.optima(problem.replace(start=start, target=target))[:1]:
            arcs = structure.trim_coasts(problem.scaled, optimum.arcs_for(problem))
            yield Guess("the answer with circular ends", arcs, near=True)


def from_fixed_starts(solver: NeighbourSearch, problem: Problem) -> Iterator[Guess]:
    """The quickest small manoeuvres from several places on the first orbit, the best first."""
    scaled, frame = problem.scaled, problem.scaled.frame
    if problem.objective != "time" or not problem.start.free_phase:
        return
    if not starts.is_small_manoeuvre(problem):
        return
    optima = []
    for coast in starts.coasts(scaled):
        r, v = to_cartesian(scaled, coast.first)[0, MOTION].reshape(2, 3) @ frame.axes
        fixed = problem.replace(start=State(r * frame.length, v * frame.speed))
        optima += [solver.nearest(fixed, guess) for guess in minimum_time.quickest(fixed)]
    ranked = sorted(filter(None, optima), key=lambda each: each.cost)
    for optimum in ranked[: linearised.MAX_FOLLOWED]:
        yield Guess(
            "the answer from a fixed start", optimum.arcs_for(problem), near=True, shoot=True
        )


def _circular(end: Boundary) -> Boundary:
    conic = end.conic
    if conic is not end or conic is None or "e" not in conic.free_elements or conic.unbound:
        return end
    if conic.apsis:
        return conic.circular(conic.apsis, conic.inc, conic.raan)
    return dataclasses.replace(conic, e=0.0) if conic.size and conic.a == conic.size else end
