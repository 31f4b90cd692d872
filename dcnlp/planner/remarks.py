"""Advice on what the user may not have meant by the problem, however good its answer is."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Iterator

import casadi as ca
import numpy as np

from dcnlp.impulsive.biparabolic import biparabolic
from dcnlp.mechanics.elements import eccentricity_vector
from dcnlp.mechanics.layout import MOTION, POSITION, VELOCITY
from dcnlp.model import readings
from dcnlp.model.boundaries import Hyperbola
from dcnlp.model.engines import Impulsive
from dcnlp.model.errors import ProblemError
from dcnlp.model.problem import Problem
from dcnlp.model.units import Display
from dcnlp.numerics import budget
from dcnlp.numerics.kernels import Array
from dcnlp.optimality.advice import describe_speed
from dcnlp.planner.further_burn import with_saving
from dcnlp.planner.log import Log
from dcnlp.planner.search import Neighbours
from dcnlp.trajectory import passages, structure
from dcnlp.trajectory.solution import Solution

# A limit at infinity is named if it saves this share of the delta-v.
MIN_SAVING = 0.01
# An osculating end is named if its mean orbit is this share of the delta-v away.
MIN_MEAN_SHARE = 0.05
# The searches of neighbouring problems get this many seconds in all.
MAX_SECONDS = 10.0
# A periapsis or a final point is on the surface within this share of the body's radius.
ON_SURFACE = 1e-4


def with_advice(solution: Solution) -> Solution:
    """The solution with its `saving`, and with these remarks after its certificate's advice."""
    solution = with_saving(solution)
    if (certificate := solution.certificate) is None or not certificate.flies:
        return solution
    sentences = list(certificate.advice)
    with np.errstate(all="ignore"):
        with budget.unlimited():
            sentences += [*_below_the_surface(solution), *_osculating_ends(solution)]
        with contextlib.suppress(budget.OutOfTime), budget.limit(MAX_SECONDS):
            sentences += _limit_at_infinity(solution)
    return solution.replace(certificate=dataclasses.replace(certificate, advice=tuple(sentences)))


def _limit_at_infinity(solution: Solution) -> list[str]:
    """What unbounded time would save on a minimum-fuel transfer in open time."""
    problem, scaled = solution.problem, solution.problem.scaled
    plain = problem.objective == "fuel" and scaled.field.keplerian and not scaled.patched_conics
    if not plain or scaled.deadline < math.inf or not solution.burns:
        return []
    # The flight by way of infinity has other burns, times and masses, but the same final orbit.
    if any(each.place != "end" for each in problem.constraints):
        return []
    if any(each.f.uses & {"t", "delta_v", "mass"} for each, _ in scaled.constraints):
        return []
    worthwhile = (1 - MIN_SAVING) * solution.delta_v
    impulsive = problem.replace(engine=Impulsive(), max_burn=None, steering="free")
    way, cost = _by_way_of_infinity(impulsive, worthwhile)
    if cost < worthwhile and not scaled.impulsive:
        # It may only be ahead by the gravity loss, which shorter burns would save as well.
        cost = cost if cost < (1 - MIN_SAVING) * _least_delta_v(impulsive) else math.inf
    if problem.target.moving and problem.target.stays_met(scaled):
        unphased = _least_delta_v(impulsive.replace(target=problem.target.known_state))
        if unphased < min(cost, worthwhile):
            way, cost = "phasing ever more slowly", unphased
    if not cost < worthwhile:
        return []
    size, unit = Display.of(problem).speed(solution.delta_v)
    return [
        f"The least cost lies at infinity: {way} brings the delta-v down towards "
        f"{cost / size:.9g} {unit}. Give max_time to find the cheapest transfer that fits in it."
    ]


def _by_way_of_infinity(problem: Problem, worthwhile: float) -> tuple[str, float]:
    """The name and the delta-v of escaping on a parabola, and falling back on another.

    Far enough out, any change is free. Where the way back has no closed form, it is solved for.
    """
    start, target = problem.start, problem.target
    open_end = start.unbound or target.unbound or target.free_velocity
    way = "going ever farther out first" if open_end else "a bi-parabolic transfer"
    if (cost := biparabolic(problem)) < math.inf or (problem.burns or 3) < 3:
        return way, cost
    try:
        way_out = problem.replace(target=Hyperbola(0.0), burns=None, constraints=())
        way_back = problem.replace(start=Hyperbola(0.0), burns=None)
    except ProblemError:
        return way, math.inf
    if not (escape := biparabolic(way_out)) < worthwhile:
        return way, math.inf
    return "going ever farther out first", escape + _least_delta_v(way_back)


def _least_delta_v(problem: Problem) -> float:
    optima = Neighbours(Log()).optima(problem, quick=True)
    return optima[0].delta_v if optima else math.inf


def _below_the_surface(solution: Solution) -> Iterator[str]:
    """That the final orbit strikes the body, unless the user gave that orbit or meant to land."""
    problem, scaled, last = (
        solution.problem,
        solution.problem.scaled,
        solution.working.arcs[-1].last,
    )
    if scaled.field.three_body or not problem.target.has_free_elements:
        return
    surface = problem.body.radius / scaled.frame.length
    wait, periapsis = (float(each[0]) for each in passages.to_periapsis(last))
    landed = structure.radius(last) < surface * (1 + ON_SURFACE)
    if wait < math.inf and periapsis < surface * (1 - ON_SURFACE) and not landed:
        size, unit = Display.of(problem).length()
        yield (
            f"The final orbit passes {(surface - periapsis) * scaled.frame.length / size:.4g} "
            f"{unit} below the surface, since min_radius holds only until the flight ends. If that "
            "is not meant, add AtEnd(lambda s: s.periapsis >= ...)."
        )


def _osculating_ends(solution: Solution) -> Iterator[str]:
    """That under J2 an end's mean orbit is far from its osculating elements."""
    problem, arcs = solution.problem, solution.arcs
    if not problem.harmonics[0] or not solution.burns:
        return
    ends = ("start", problem.start, arcs[0].first), ("target", problem.target, arcs[-1].last)
    for name, end, point in ends:
        if end.conic is None or end.mean_elements or end.conic.size is None:
            continue
        own = _axis(problem, point)
        eccentricity = eccentricity_vector(point[POSITION], point[VELOCITY], problem.body.mu)
        if own * (1 - float(ca.norm_2(eccentricity))) < problem.body.radius:
            # An orbit that passes through the body has no mean elements.
            continue
        mean = _axis(problem, readings.mean_motions(problem, point[None, MOTION])[0])
        # An impulse along the velocity changes the energy, -mu / (2 a), by the speed times itself.
        speed = problem.body.mu / 2 * abs(1 / own - 1 / mean) / math.hypot(*point[VELOCITY])
        if own > 0 and speed > MIN_MEAN_SHARE * solution.delta_v:
            size, unit = Display.of(problem).length()
            yield (
                f"The {name}'s elements are osculating. Under J2 its mean semi-major axis is "
                f"{abs(mean - own) / size:.3g} {unit} {'higher' if mean > own else 'lower'}, which "
                f"is worth {describe_speed(problem, speed)}. For mean elements, give a MeanOrbit."
            )


def _axis(problem: Problem, motion: Array) -> float:
    """The semi-major axis."""
    squared_speed = motion[VELOCITY] @ motion[VELOCITY]
    return float(1 / (2 / math.hypot(*motion[POSITION]) - squared_speed / problem.body.mu))
