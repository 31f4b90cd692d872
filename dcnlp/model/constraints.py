"""What every constraint must answer, and those that are a user's comparisons at a point."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np

from dcnlp.model.conditions import Condition
from dcnlp.model.errors import ProblemError
from dcnlp.model.tracing import Traced, check_inputs, trace_constraint
from dcnlp.model.user_functions import user_condition
from dcnlp.model.validation import Statement, count

if TYPE_CHECKING:
    from dcnlp.model.nondimensional import NondimensionalProblem
    from dcnlp.model.problem import Problem

Place = Literal["end", "after_burn", "burns", "path", "engine_off"]

# An end of the flight lies on a bound if its residual is within this of zero.
ON_BOUND = 1e-5


class Constraint(Statement):
    """Anything in a problem's `constraints`."""

    # Where its conditions hold. "path" is every arc. An "engine_off" condition has one row, of the
    # position and the time, which is positive where the engine must be off.
    place: ClassVar[Place]
    # Whether an optimum stays one when it is turned about its normal, and stays in its plane.
    # A `PointConstraint` is probed for both.
    keeps_symmetry: ClassVar[bool] = True

    @property
    def depends_on_time(self) -> bool:
        """Whether the same flight, made later, could break it."""
        return False

    @property
    def limits_delta_v(self) -> bool:
        """Whether it only bounds the whole delta-v, or the final mass."""
        return False

    def check(self, problem: Problem) -> None:
        """Raise `ProblemError` if it means nothing in this problem."""

    def place_in(self, scaled: NondimensionalProblem) -> Place:
        """Where its conditions hold in this problem."""
        return self.place

    def conditions(self, scaled: NondimensionalProblem) -> list[Condition]:
        """Its residuals, in working units."""
        raise NotImplementedError


class PointConstraint(Constraint):
    """A user's comparisons `f` at some points of the flight."""

    f: Traced
    # Whether the points have a thrust direction.
    steered: ClassVar[bool] = False

    @property
    def depends_on_time(self) -> bool:
        return not self.f.uses.isdisjoint({"t", "relative", "sun_distance"})

    def check(self, problem: Problem) -> None:
        check_inputs(type(self).__name__, self.f, problem, steered=self.steered)

    def conditions(self, scaled: NondimensionalProblem) -> list[Condition]:
        return [user_condition(scaled, type(self).__name__, self.f, steered=self.steered)[0]]


@dataclass(frozen=True, repr=False, init=False)
class AtEnd(PointConstraint):
    """A comparison, or a list of them, that must hold at the final point.

    Args:
        f: A function of the point, written with CasADi's operations: `lambda s: s.radius >= 3`.
    """

    f: Traced
    place: ClassVar[Place] = "end"

    def __init__(self, f: Callable[..., Any]) -> None:
        self._set(f=trace_constraint("AtEnd", f))

    @property
    def limits_delta_v(self) -> bool:
        return self.f.uses <= {"delta_v", "mass"} and not any(self.f.equality)


@dataclass(frozen=True, repr=False, init=False)
class AfterBurn(PointConstraint):
    """A comparison, or a list of them, that must hold as one burn ends.

    Args:
        k: Which burn, counting from 1. The problem needs `burns` of at least this.
        f: A function of the point, as for `AtEnd`.
    """

    k: int
    f: Traced
    place: ClassVar[Place] = "after_burn"

    def __init__(self, k: int, f: Callable[..., Any]) -> None:
        self._set(k=count("k", k), f=trace_constraint("AfterBurn", f))

    def check(self, problem: Problem) -> None:
        super().check(problem)
        if self.k > (problem.burns or 0):
            raise ProblemError(
                f"AfterBurn({self.k}, ...) needs burns={self.k} or more, "
                f"but burns is {problem.burns}."
            )


@dataclass(frozen=True, repr=False, init=False)
class DuringBurns(PointConstraint):
    """A comparison, or a list of them, that must hold whenever the engine is on.

    Args:
        f: A function of the point, as for `AtEnd`. The point also has the thrust's `direction`.
    """

    f: Traced
    place: ClassVar[Place] = "burns"
    steered: ClassVar[bool] = True

    def __init__(self, f: Callable[..., Any]) -> None:
        self._set(f=trace_constraint("DuringBurns", f))

    def place_in(self, scaled: NondimensionalProblem) -> Place:
        """Inequalities in the position and the time mark out engine-off regions, as a shadow does.

        But where an end of the flight lies on a bound, a burn may have to follow that, and cannot
        stop at it.
        """
        if not self.f.uses <= {"r", "t", "relative", "sun_distance"} or any(self.f.equality):
            return "burns"
        ends = [end.sample(scaled) for end in (scaled.problem.start, scaled.problem.target)]
        residuals = self._without_direction(scaled).at(np.pad(ends, [(0, 0), (0, 2)]))[0]
        return "engine_off" if abs(residuals).min() > ON_BOUND else "burns"

    def conditions(self, scaled: NondimensionalProblem) -> list[Condition]:
        if self.place_in(scaled) == "engine_off":
            return self._without_direction(scaled).rows()
        return super().conditions(scaled)

    def _without_direction(self, scaled: NondimensionalProblem) -> Condition:
        return user_condition(scaled, type(self).__name__, self.f)[0]
