"""Guesses from the answers to approximations: with a smooth engine, or with no forces or rules."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dcnlp.guesses.estimates import time_per_radian
from dcnlp.guesses.guess import Guess, NeighbourSearch
from dcnlp.mechanics.layout import POINT_SIZE, POSITION, VECTORS, VELOCITY
from dcnlp.model.approximation import smooth_approximation, two_body_approximation
from dcnlp.model.coasts import propagate_kepler
from dcnlp.model.problem import Problem
from dcnlp.numerics.kernels import Array
from dcnlp.trajectory import structure
from dcnlp.trajectory.arcs import Arc
from dcnlp.trajectory.solution import Solution

# Perturbations may change the order of optima that are within this share of the best one.
MAX_COST_EXCESS, MAX_OPTIMA = 0.02, 4
# An orbit of less eccentricity than this looks much the same from the other side of the body.
MAX_ECCENTRICITY = 0.02
# A guess waits on an end orbit for this many radians.
WAIT = 0.5
# An engine's corners are spread over these shares of the distance, or of whatever they lie in.
CORNER_WIDTHS = (2e-2, 5e-3, 1e-3, 2e-4)

_OPPOSITE = np.ones(POINT_SIZE)
_OPPOSITE[np.r_[VECTORS]] = -1


def from_smooth_engine(solver: NeighbourSearch, problem: Problem) -> Iterator[Guess]:
    """The answer with the engine's corners rounded, and then made ever sharper.

    Each step is shot, since an integrator resolves a corner that a mesh does not.
    """

    def guess(solution: Solution, following: Problem) -> Guess:
        arcs = solution.arcs_for(following)
        return Guess("the answer with a smooth engine", arcs, near=True, shoot=True)

    widest, *sharper = (smooth_approximation(problem, width) for width in CORNER_WIDTHS)
    if (found := solver.refined(widest)) and found.burns:
        for each in sharper:
            found = solver.nearest(each, guess(found, each)) or found
        yield guess(found, problem)


def from_two_bodies(solver: NeighbourSearch, problem: Problem) -> Iterator[Guess]:
    optima = solver.optima(two_body_approximation(problem))
    # Without its rules a problem is looser, but a force may help or hinder.
    looser = problem.scaled.field.keplerian and problem.objective == "fuel"
    for optimum in optima[:MAX_OPTIMA]:
        if optimum.burns and optimum.cost <= optima[0].cost + MAX_COST_EXCESS * abs(optima[0].cost):
            arcs = structure.trim_coasts(problem.scaled, optimum.arcs_for(problem))
            for guess in _with_and_without_waits("the two-body answer", problem, arcs):
                yield replace(guess, relaxed_cost=optimum.cost) if looser else guess
            if opposite := _on_the_opposite_side(problem, arcs):
                name = "the two-body answer, half a revolution on"
                yield from _with_and_without_waits(name, problem, opposite)


def _with_and_without_waits(name: str, problem: Problem, arcs: list[Arc]) -> Iterator[Guess]:
    """Along an osculating orbit the cost has several minima, and each may lead to the least."""
    yield Guess(name, arcs, near=True)
    if (waiting := _with_waits(problem, arcs)) is not arcs:
        yield Guess(f"{name}, with waits", waiting, near=True)


def _with_waits(problem: Problem, arcs: list[Arc]) -> list[Arc]:
    """The flight with a coast along each osculating orbit at which it burns, if there is time.

    At a node or an apsis, a coast changes the elements only to second order. A solver would leave
    it with no length there, though a longer one may gain.
    """
    scaled = problem.scaled
    wait = min(WAIT * time_per_radian(scaled), (scaled.deadline - arcs[-1].end) / 2)
    if scaled.field.keplerian or scaled.deadline == math.inf or wait <= 0:
        return arcs
    if arcs[-1].kind != "coast" and problem.target.free_phase and not problem.target.mean_elements:
        last = arcs[-1].last
        arcs = [*arcs, Arc.between("coast", last, propagate_kepler(last, wait)[0])]
    if arcs[0].kind != "coast" and problem.start.free_phase and not problem.start.mean_elements:
        first = arcs[0].first
        before = Arc.between("coast", propagate_kepler(first, -wait)[0], first)
        arcs = structure.delay_arcs([before, *arcs], wait)
    return arcs


def _on_the_opposite_side(problem: Problem, arcs: list[Arc]) -> list[Arc] | None:
    """Between circles, the same transfer across the body. Only a perturbation sets it apart."""
    scaled, first, last = problem.scaled, arcs[0].first, arcs[-1].last
    if scaled.fixed_time or not (
        problem.target.free_phase and _circular(first) and _circular(last)
    ):
        return None
    opposite = [Arc(arc.kind, arc.points * _OPPOSITE) for arc in arcs]
    if scaled.first_state is not None:
        half, wait = structure.period(first) / 2, 0.0
        if arcs[0].kind == "coast":
            wait = opposite.pop(0).end
        opposite = structure.delay_arcs(opposite, -half if wait > half else half)
        ignition = opposite[0].first
        start = propagate_kepler(ignition, -opposite[0].start)[0]
        opposite.insert(0, Arc.between("coast", start, ignition))
    return opposite if opposite[-1].end <= scaled.deadline else None


def _circular(point: Array) -> bool:
    r, v = point[POSITION], point[VELOCITY]
    return math.hypot(v @ v * math.hypot(*r) - 1, r @ v) < MAX_ECCENTRICITY
