"""Approximations of a problem, whose answers are initial guesses for it."""

from __future__ import annotations

import dataclasses
from typing import Any

from dcnlp.model.constraints import PointConstraint
from dcnlp.model.problem import Problem
from dcnlp.model.smoothing import smoothed
from dcnlp.numerics import quiet


def two_body_approximation(problem: Problem) -> Problem:
    """A problem about one body, without its perturbations, burn rules and path constraints.

    Its ends are their two-body stand-ins, and its engine is constant. Constraints at the end and
    on burns are kept, but for engine-off regions. If nothing changes, the result is `problem`.
    """
    scaled = problem.scaled
    regions = [given for given, each in scaled.constraints if each in scaled.user_regions]
    kept = tuple(
        each
        for each in problem.constraints
        if isinstance(each, PointConstraint)
        and each.place != "path"
        and each not in regions
        and "relative" not in each.f.uses
    )
    target = problem.target.two_body(problem)
    if "relative" in getattr(problem.objective, "uses", ()):
        target = problem.target
    plain: dict[str, Any] = {
        "start": problem.start.two_body(problem),
        "target": target,
        "engine": scaled.nominal_engine,
        "constraints": kept,
        "perturbations": (),
        "max_burn": None,
        "min_coast": None,
        "steering": "free",
    }
    changes = {name: value for name, value in plain.items() if value != getattr(problem, name)}
    with quiet.silenced():
        return problem.replace(**changes) if changes else problem


def smooth_approximation(problem: Problem, width: float) -> Problem:
    """The problem with its engine's corners spread over the share `width` of their place."""
    functions = problem.engine.functions
    rounded: dict[str, Any] = {name: smoothed(f, width) for name, f in functions.items()}
    with quiet.silenced():
        return problem.replace(engine=dataclasses.replace(problem.engine, **rounded))
