"""Meeting a coasting object, or coming to rest beside it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import casadi as ca
import numpy as np

from dcnlp.mechanics import relative
from dcnlp.mechanics.elements import Expr
from dcnlp.mechanics.layout import MOTION, TIME
from dcnlp.model import validation as valid
from dcnlp.model.boundaries.base import Boundary, Role, format_vector, motion_rows
from dcnlp.model.boundaries.coasting_object import (
    object_expression,
    object_motion,
    object_parameters,
)
from dcnlp.model.boundaries.state import State, propagate_state
from dcnlp.model.conditions import Condition, condition
from dcnlp.model.errors import ProblemError
from dcnlp.model.validation import Vector
from dcnlp.numerics.kernels import Array

if TYPE_CHECKING:
    from dcnlp.model.nondimensional import NondimensionalProblem
    from dcnlp.model.problem import Problem
    from dcnlp.model.units import Units

# An offset beyond this share of the object's radius was probably given in metres.
MAX_OFFSET_SHARE = 0.5


@dataclass(frozen=True, repr=False)
class Rendezvous(Boundary):
    """Meet the coasting object that has this `State` at t = 0. The start must be a `State`.

    Args:
        state: The object at t = 0. It moves under the problem's perturbations.
        offset: Where to come to rest, along its rotating radial, transverse and normal axes.
    """

    state: State
    offset: Vector = valid.added_field((0.0, 0.0, 0.0))
    moving: ClassVar[bool] = True
    roles: ClassVar[tuple[Role, ...]] = ("target",)

    def __post_init__(self) -> None:
        valid.one_of("state", self.state, State)
        self._set(offset=valid.vector("offset", self.offset))
        if any(self.offset):
            self.state.require_local_axes("offset")
            if math.hypot(*self.offset) > MAX_OFFSET_SHARE * self.size:
                raise ProblemError(
                    f"offset={self.offset} is over half the object's distance from the centre. "
                    "It is in the units of the state: are these metres, not km?"
                )

    def check(self, problem: Problem, role: Role) -> None:
        if problem.start.free_phase:
            raise ProblemError(
                "A Rendezvous needs a State as its start: try orbit.at(anomaly, body)."
            )

    def describe(self, units: Units) -> str:
        what = f"the object that starts at {self.state.describe(units)}"
        if any(self.offset):
            return f"rest at {format_vector(self.offset, units.length)} in the RTN axes of {what}"
        return f"meet {what}"

    def two_body(self, problem: Problem) -> Rendezvous:
        """A rendezvous with the object that passes through the offset at the deadline."""
        if not any(self.offset):
            return self
        time, mu = problem.time or problem.max_time or 0.0, problem.body.mu
        beside = propagate_state(self.state, time, mu).offset(self.offset)
        return Rendezvous(propagate_state(beside, -time, mu))

    @property
    def size(self) -> float:
        return self.state.size

    @property
    def reference_direction(self) -> Array:
        return self.state.reference_direction

    def normal(self, near: Array | None) -> Array | None:
        return self.state.normal(near)

    @property
    def is_coast(self) -> bool:
        return not any(self.offset)

    @property
    def known_state(self) -> State:
        return self.state

    def conditions(
        self, scaled: NondimensionalProblem, planar: bool, time: float
    ) -> list[Condition]:
        rows, own = motion_rows(planar), object_parameters(scaled, self.state, time)
        if not self.state.has_local_axes:
            return [condition("rendezvous", meeting, own, [True] * len(rows), *rows)]
        parameters = [np.divide(self.offset, scaled.frame.length), own]
        return [condition("rendezvous", _from_offset, parameters, [True] * len(rows), *rows)]

    def is_linearised(self, scaled: NondimensionalProblem) -> bool:
        return not scaled.field.keplerian

    def stays_met(self, scaled: NondimensionalProblem) -> bool:
        # The object keeps the spacecraft's initial mass, so a force that uses it parts the two.
        parted = scaled.field.depends_on_mass and scaled.inverse_exhaust_speed > 0
        return not any(self.offset) and not parted

    def is_planar(self, scaled: NondimensionalProblem) -> bool:
        return self.offset[2] == 0 and super().is_planar(scaled)

    def sample(self, scaled: NondimensionalProblem) -> Array:
        return self._with_offset(scaled, self.state.motion(scaled.frame))

    def motion_at(self, scaled: NondimensionalProblem, time: float) -> Array:
        return self._with_offset(scaled, object_motion(scaled, self.state, time))

    def _with_offset(self, scaled: NondimensionalProblem, motion: Array) -> Array:
        if not any(self.offset):
            return motion
        at_rest = np.append(np.divide(self.offset, scaled.frame.length), np.zeros(3))
        return np.array(relative.absolute_motion(motion, at_rest)).ravel()


def meeting(state: Expr, parameters: Expr, *rows: int) -> Expr:
    """Some components of the motion, less those of the object."""
    return (state[MOTION] - object_expression(state[TIME], parameters))[list(rows)]


def _from_offset(state: Expr, parameters: Expr, *rows: int) -> Expr:
    """Some components of the motion, less those of a point at rest beside the object."""
    origin = object_expression(state[TIME], parameters[3:])
    wanted = relative.absolute_motion(origin, ca.vertcat(parameters[:3], 0, 0, 0))
    return relative.cylindrical_difference(wanted, state[MOTION])[list(rows)]
