"""Guesses from the problem with time running backward.

A linearised flight is propagated once from a fixed start, and may then end anywhere. From a start
on an orbit it needs a propagation for each place. So a flight from an orbit to a fixed state is
better found from its end. Under gravity alone, at constant acceleration, the two are the same.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dcnlp.guesses.guess import Guess
from dcnlp.mechanics.layout import DELTA_V, POSITION_COSTATE, TIME, VELOCITY
from dcnlp.model.boundaries import FREE, Orbit, State
from dcnlp.model.engines import Engine
from dcnlp.model.problem import Problem
from dcnlp.numerics import quiet
from dcnlp.trajectory import structure
from dcnlp.trajectory.arcs import Arc


def reversed_problem(problem: Problem) -> Problem | None:
    """The flight from a fixed target back to the start, at the initial acceleration.

    It is None unless the places on the start differ by more than a wait, and time can be reversed.
    """
    scaled, orbit, frame = problem.scaled, problem.start.conic, problem.scaled.frame
    if orbit is None or orbit is not problem.start or scaled.last_state is None:
        return None
    if scaled.field.keplerian and not orbit.has_free_elements:
        return None
    if problem.constraints or problem.engine.functions or not scaled.field.conservative:
        return None
    if problem.objective not in ("fuel", "time") or scaled.field.three_body:
        return None
    r, v = frame.user_motion(scaled.last_state)
    start, engine = State(r, -v), problem.engine
    if not scaled.impulsive:
        engine = Engine(acceleration=scaled.acceleration * frame.speed / frame.time)
    with quiet.silenced():
        return problem.replace(start=start, target=_reversed_orbit(orbit), engine=engine)


def _reversed_orbit(orbit: Orbit) -> Orbit:
    """The same conic flown the other way round, whose ascending node is the descending one."""
    return orbit.with_elements(
        inc=FREE if orbit.inc is FREE else math.pi - orbit.inc,
        raan=FREE if orbit.raan is FREE else (orbit.raan + math.pi) % math.tau,
        argp=FREE if orbit.argp is FREE else (math.pi - orbit.argp) % math.tau,
    )


def reversed_guess(guess: Guess, backward: Problem, problem: Problem) -> Guess:
    """A guess for a problem, from one for its `backward` one."""
    in_user_units = _reversed_arcs(structure.transformed(guess.arcs, backward.scaled.to_user))
    arcs = structure.transformed(in_user_units, problem.scaled.to_working)
    arcs = structure.trim_coasts(problem.scaled, arcs)
    return replace(guess, name=f"{guess.name}, backward", arcs=arcs)


def _reversed_arcs(arcs: Sequence[Arc]) -> list[Arc]:
    """The flight from its end to its start. The thrust and the primer keep their directions."""
    last, flown = arcs[-1].last, []
    for arc in reversed(arcs):
        points = np.flip(arc.points, axis=(0, 1)).copy()
        points[..., np.r_[VELOCITY, POSITION_COSTATE]] *= -1
        points[..., [DELTA_V, TIME]] = last[[DELTA_V, TIME]] - points[..., [DELTA_V, TIME]]
        flown.append(Arc(arc.kind, points))
    return flown
