"""A position and a velocity."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from dcnlp.mechanics import relative
from dcnlp.mechanics.elements import rotate
from dcnlp.mechanics.layout import MOTION, POINT_SIZE, POSITION, VELOCITY
from dcnlp.model import validation as valid
from dcnlp.model.axes import icrf_to_body
from dcnlp.model.bodies import Body, ThreeBody
from dcnlp.model.boundaries.base import POLE, Boundary, format_vector, motion_rows, perpendicular
from dcnlp.model.coasts import propagate_kepler
from dcnlp.model.conditions import Condition, components, condition
from dcnlp.model.dates import Date, Epoch
from dcnlp.model.errors import ProblemError
from dcnlp.model.frame import Frame, cross, unit
from dcnlp.model.validation import Vector
from dcnlp.numerics.kernels import Array

if TYPE_CHECKING:
    from dcnlp.model.nondimensional import NondimensionalProblem
    from dcnlp.model.units import Units


@dataclass(frozen=True, repr=False, init=False)
class State(Boundary):
    """A position and a velocity: at t = 0 as a start, and at the end as a target.

    Args:
        r: The position from the body's centre, in the units of its `mu`.
        v: The velocity. About two primaries, both are in the rotating frame.
    """

    r: Vector
    v: Vector
    bodies: ClassVar[tuple[type, ...]] = (Body, ThreeBody)

    def __init__(self, r: ArrayLike, v: ArrayLike) -> None:
        self._set(r=valid.vector("r", r), v=valid.vector("v", v))

    @classmethod
    def from_icrf(cls, r: ArrayLike, v: ArrayLike, body: Body, date: Date) -> State:
        """An ICRF (EME2000) state, in the axes of a problem about `body` with `epoch=date`.

        Args:
            r: The position from the body's centre, in km.
            v: The velocity, in km/s.
            body: The Sun, a planet or the Moon.
            date: The problem's epoch.

        Raises:
            ProblemError: If the body is none of those, or the date cannot be read.
        """
        valid.one_of("body", body, Body)
        given, rotation = cls(r, v), icrf_to_body(body, Epoch.parse("date", date))
        return cls(rotation @ given.r, rotation @ given.v)

    def offset(self, r: ArrayLike, v: ArrayLike = (0, 0, 0)) -> State:
        """A neighbouring state, from offsets along this one's radial, transverse and normal axes.

        Args:
            r: The offset of the position. The axes are straight, not curved along the orbit.
            v: The velocity as seen in those axes, which turn at the rate h / r^2.

        Raises:
            ProblemError: If this state has no angular momentum, and so no such axes.
        """
        self.require_local_axes("offset")
        offsets = np.append(valid.vector("r", r), valid.vector("v", v))
        motion = relative.absolute_motion(np.append(self.r, self.v), offsets).full().ravel()
        return State(motion[:3], motion[3:])

    @property
    def has_local_axes(self) -> bool:
        return self._orbit_normal() is not None

    def require_local_axes(self, what: str) -> None:
        if not self.has_local_axes:
            raise ProblemError(
                f"{what} needs radial, transverse and normal axes, but {self} has no angular "
                "momentum."
            )

    def turned(self, node: float, periapsis: float) -> State:
        if (normal := self._orbit_normal()) is None:
            return self
        motion = rotate(ca.DM([*self.r, *self.v]), ca.DM(normal), periapsis)
        return State(*np.array(rotate(motion, ca.DM(POLE), node)).reshape(2, 3))

    def motion(self, frame: Frame) -> Array:
        """The position and the velocity in working units."""
        return np.append(frame.axes @ self.r / frame.length, frame.axes @ self.v / frame.speed)

    def describe(self, units: Units) -> str:
        r, v = format_vector(self.r, units.length), format_vector(self.v, units.speed)
        return f"r = {r}, v = {v}"

    @property
    def size(self) -> float:
        return math.hypot(*self.r)

    @property
    def position(self) -> Vector:
        return self.r

    @property
    def reference_direction(self) -> Array:
        return np.array(self.r)

    @property
    def known_state(self) -> State:
        return self

    def _orbit_normal(self) -> Array | None:
        return unit(cross(self.r, self.v), self.size * math.hypot(*self.v))

    def normal(self, near: Array | None) -> Array | None:
        own = self._orbit_normal()
        return perpendicular(near, self.reference_direction) if own is None else own

    def is_planar(self, scaled: NondimensionalProblem) -> bool:
        if isinstance(scaled.problem.body, ThreeBody):
            return self.r[2] == 0 and self.v[2] == 0
        return super().is_planar(scaled)

    def conditions(
        self, scaled: NondimensionalProblem, planar: bool, time: float
    ) -> list[Condition]:
        return [fixed_components("state", self.motion(scaled.frame), motion_rows(planar))]

    def fixed_motion(self, scaled: NondimensionalProblem) -> Array:
        return self.motion(scaled.frame)

    def sample(self, scaled: NondimensionalProblem) -> Array:
        return self.motion(scaled.frame)


def fixed_components(name: str, motion: Array, rows: list[int]) -> Condition:
    """The condition that these components of the state are those of `motion`."""
    return condition(name, components, motion[rows], [True] * len(rows), *rows)


def propagate_state(state: State, time: float, mu: float) -> State:
    """A state after a Keplerian coast, in the user's units."""
    point = np.zeros(POINT_SIZE)
    point[MOTION] = *state.r, *state.v
    reached = propagate_kepler(point, time, mu)[0]
    return State(reached[POSITION], reached[VELOCITY])
