"""The user's own guess: an earlier solution, or a list of `Thrust` and `Coast` steps."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import TypeAlias

from dcnlp.guesses.guess import Guess
from dcnlp.guesses.propagated import propagate_steps
from dcnlp.model.errors import SolveError
from dcnlp.model.problem import Problem
from dcnlp.model.steps import Coast, Thrust
from dcnlp.trajectory import conversion, structure
from dcnlp.trajectory.arcs import Arc
from dcnlp.trajectory.solution import Solution

UserGuess: TypeAlias = Solution | Sequence[Thrust | Coast]

# Steps that fail as written are varied: by a factor on the burns' lengths, an angle added to each
# coast, and another angle of departure.
VARIANTS = [(1.0, 0.0, 0.0), (0.7, -0.4, 0.0), (1.4, 0.4, 0.0), (0.7, 0.4, 0.0), (1.4, -0.4, 0.0)]
VARIANTS += [(1.0, 0.0, angle) for angle in (3.14, 1.57, -1.57)]


def variants(problem: Problem, guess: UserGuess) -> Iterator[list[Arc]]:
    """The guess as arcs of this problem, and then variants of it."""
    scaled = problem.scaled
    if isinstance(guess, Solution):
        arcs = conversion.for_engine(scaled, guess.arcs_for(problem))
        yield structure.merge_arcs(scaled, structure.trim_coasts(scaled, arcs))
        return
    free_departure = scaled.first_state is None and not scaled.symmetric
    for factor, longer, departure in VARIANTS:
        if free_departure or not departure:
            steps = [Coast(max(s.angle + longer, 0)) if isinstance(s, Coast) else s for s in guess]
            arcs = propagate_steps(scaled, steps, factor, departure)
            yield structure.merge_arcs(scaled, structure.trim_coasts(scaled, arcs))


def from_user(guess: UserGuess, problem: Problem) -> Iterator[Guess]:
    """The guess as it is written, and its first variant."""
    for arcs in itertools.islice(variants(problem, guess), 2):
        if not allows(problem, burns := structure.burn_count(arcs)):
            raise SolveError(f"The guess is not used: the problem does not allow {burns} burns.")
        yield Guess("the guess", arcs, near=isinstance(guess, Solution))


def allows(problem: Problem, burns: int) -> bool:
    """Whether the problem allows a flight of this many burns."""
    return problem.scaled.constrained_burns <= burns <= (problem.burns or burns)


def restate(guess: UserGuess, problem: Problem) -> Solution | None:
    """The guess as an answer to this problem, if it has the same engine and few enough burns."""
    if not isinstance(guess, Solution) or guess.problem.engine != problem.engine:
        return None
    if len(guess.burns) > (problem.burns or math.inf):
        return None
    arcs = structure.trim_coasts(problem.scaled, guess.arcs_for(problem))
    return Solution.assemble(problem, arcs, guess.method)
