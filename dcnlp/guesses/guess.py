"""An initial guess, and what a source of guesses may give to the search and ask of it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Protocol, TypeAlias

from dcnlp.direct.mesh import COARSE_STEP
from dcnlp.mechanics.layout import STATE
from dcnlp.model.problem import Problem
from dcnlp.trajectory.arcs import Arc
from dcnlp.trajectory.manoeuvre import manoeuvre_size
from dcnlp.trajectory.solution import Solution

# States are the same if they differ by less than this, times the size of the manoeuvre.
SAME_STATE = 1e-4


@dataclass(frozen=True, eq=False)
class Guess:
    """Nondimensional arcs, with a `name` for the log. Impulses serve a finite engine too."""

    name: str
    arcs: list[Arc]
    # The arcs are almost an optimum, so the solver may start warm.
    near: bool = False
    # The length of the first mesh's segments, in radians.
    step: float = COARSE_STEP
    # The least cost that it is expected to lead to. It is skipped if the incumbent is cheaper.
    # Like `sufficient_cost`, it is in the units of `Solution.cost`.
    expected_cost: float = -math.inf
    # No other burn structure is likely, so it is solved on a fine mesh at once.
    structure_known: bool = False
    # Its costates are accurate enough to start shooting, with no collocation first.
    shoot: bool = False
    # Its ends are in their best places. Shooting holds them, and comes before other methods.
    ends_stay: bool = False
    # It is one of several revolution counts, so it is first solved only well enough to rank it.
    ranked: bool = True
    # It is almost an extremal as it stands, so it is also certified with no change or the least.
    nearly_extremal: bool = False
    # It has too few burns to reach the target, so only direct shooting can solve it.
    lacks_burns: bool = False
    # The global optimum is known to cost about this, so an optimum no dearer ends the search.
    sufficient_cost: float = -math.inf
    # The cost of the looser problem that it comes from. No far dearer answer ends the search.
    relaxed_cost: float = math.inf

    def repeats(self, other: Guess) -> bool:
        """Whether it has the same name and almost the same arcs, and so the same optimum."""
        if self.name != other.name or len(self.arcs) != len(other.arcs):
            return False
        size = SAME_STATE * manoeuvre_size(self.arcs)
        return all(
            one.kind == two.kind and abs(one.last - two.last)[STATE].max() < size
            for one, two in zip(self.arcs, other.arcs)
        )


Run: TypeAlias = Iterator[Guess]
"""Guesses a revolution or less apart. The search follows them for as long as the cost falls."""

Source: TypeAlias = Callable[[Problem], Iterable[Guess | Run | Solution]]
"""A source of guesses. A `Solution` is a flight that needs no solving, such as Hohmann's."""


class NeighbourSearch(Protocol):
    """The search, for sources that start from the answer to a neighbouring problem."""

    def optima(self, problem: Problem, *, quick: bool = False) -> list[Solution]:
        """The local optima on coarse meshes, the best first. `quick` tries fewer guesses."""

    def refined(self, problem: Problem) -> Solution | None:
        """The best answer, accurate enough to quote in a message."""

    def certified(self, problem: Problem, *, quick: bool = False) -> Solution | None:
        """The best answer, as accurate as this search's own must be."""

    def nearest(self, problem: Problem, guess: Guess) -> Solution | None:
        """The local optimum next to one guess, on a coarse mesh."""
