"""What a transfer costs in the limit of unbounded time."""

from __future__ import annotations

import math

from dcnlp.model.boundaries import FREE, Boundary, Hyperbola, Intercept, Orbit, Rendezvous, State
from dcnlp.model.frame import cross
from dcnlp.model.problem import Problem


def biparabolic(problem: Problem) -> float:
    """The delta-v of escaping on one parabola and falling back on another, in the user's units.

    Far enough out, any change is free. The cost is infinite if the limit is not known.
    """
    if problem.constraints or problem.perturbations or problem.objective != "fuel":
        return math.inf
    ends = problem.start, problem.target
    needed = sum(not isinstance(end, Intercept) for end in ends) + 1
    if (problem.burns or needed) < needed:
        return math.inf
    return sum(_escape(problem, end, sign) for end, sign in zip(ends, (1, -1)))


def _escape(problem: Problem, end: Boundary, sign: int) -> float:
    """The impulse between an end and a parabola, made as low as the end can coast to."""
    mu, end = problem.body.mu, end.state if isinstance(end, Rendezvous) else end
    if isinstance(end, Intercept):
        return 0.0
    if isinstance(end, Hyperbola):
        energy, radius = end.v_inf**2 / 2, problem.floor
    elif isinstance(end, State):
        energy, p = math.hypot(*end.v) ** 2 / 2 - mu / end.size, sum(cross(end.r, end.v) ** 2) / mu
        radius = p / (1 + math.sqrt(max(1 + 2 * energy * p / mu, 0)))
        if energy >= 0 and sign * sum(r * v for r, v in zip(end.r, end.v)) > 0:
            radius = end.size
    elif isinstance(end, Orbit) and end.a is not FREE and end.e is not FREE:
        energy, radius = -mu / (2 * end.a), end.a * (1 - end.e)
    else:
        return math.inf
    if not (radius := max(radius, problem.floor)):
        return 0.0
    return abs(math.sqrt(2 * mu / radius) - math.sqrt(max(2 * energy + 2 * mu / radius, 0)))
