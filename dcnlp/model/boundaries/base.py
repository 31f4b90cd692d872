"""What every start and target must answer, so that no method needs to know its type."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, ClassVar, Literal

import numpy as np

from dcnlp.model.bodies import Body
from dcnlp.model.conditions import Condition
from dcnlp.model.frame import COPLANAR, cross, unit
from dcnlp.model.validation import Statement, Vector
from dcnlp.numerics.kernels import Array

if TYPE_CHECKING:
    from dcnlp.model.boundaries.orbit import Orbit
    from dcnlp.model.boundaries.state import State
    from dcnlp.model.nondimensional import NondimensionalProblem
    from dcnlp.model.problem import Problem
    from dcnlp.model.units import Units

Role = Literal["start", "target"]
POLE = np.array([0.0, 0.0, 1.0])


class Boundary(Statement):
    """A start or a target.

    A method that takes the nondimensional problem, `scaled`, answers in its units and axes. The
    others answer in the user's. A motion is a position and a velocity: six numbers.
    """

    # Whether it is an object that moves with time, leaves the velocity free, or is any hyperbola.
    moving: ClassVar[bool] = False
    free_velocity: ClassVar[bool] = False
    unbound: ClassVar[bool] = False
    # Whether its elements are mean ones, and whether it is at rest over the turning body.
    mean_elements: ClassVar[bool] = False
    body_fixed: ClassVar[bool] = False
    # The ends of a flight that it may be, and the kinds of body about which it has a meaning.
    roles: ClassVar[tuple[Role, ...]] = ("start", "target")
    bodies: ClassVar[tuple[type, ...]] = (Body,)

    def check(self, problem: Problem, role: Role) -> None:
        """Raise `ProblemError` if it means nothing in this problem."""

    def describe(self, units: Units) -> str:
        """Its line in the summary of a solution."""
        return repr(self)

    def two_body(self, problem: Problem) -> Boundary:
        """What stands in for it in the two-body approximation of the problem."""
        return self

    def turned(self, node: float, periapsis: float) -> Boundary:
        """It with the node and the periapsis of its orbit moved by these angles, if it has one."""
        return self

    # Its geometry, from which the working units and axes are chosen.

    @property
    def size(self) -> float | None:
        """A typical radius."""
        return None

    @property
    def radii(self) -> tuple[float, float]:
        """The least and the greatest radius that it is known to reach."""
        return (self.size, self.size) if self.size is not None else (0.0, math.inf)

    @property
    def reference_direction(self) -> Array | None:
        """A direction that a turn about the normal would move, if there is one."""
        return None

    def normal(self, near: Array | None) -> Array | None:
        """The normal of its plane: of all that it allows, the closest to `near`."""
        return near

    # What it fixes, for the methods that have a closed form for it.

    @property
    def free_phase(self) -> bool:
        """Whether it is a whole path, which may be left or joined anywhere."""
        return False

    @property
    def is_coast(self) -> bool:
        """Whether it is itself a coasting path, so that a coast along it brings it no nearer."""
        return self.free_phase or (self.moving and not self.free_velocity)

    @property
    def has_free_elements(self) -> bool:
        """Whether it leaves free more than the place along one path."""
        return self.free_velocity or self.unbound

    @property
    def conic(self) -> Orbit | None:
        """Its elements at t = 0, if it is given by elements."""
        return None

    @property
    def is_fixed_conic(self) -> bool:
        """Whether it fixes five osculating elements, the same at every time."""
        return False

    @property
    def known_state(self) -> State | None:
        """The state that it fixes, or that its object has at t = 0."""
        return None

    @property
    def position(self) -> Vector | None:
        """The position that it fixes, the same at every time."""
        return None

    @property
    def excess_speed(self) -> float | None:
        """The speed at infinity, if it is given by one."""
        return None

    # Its boundary conditions.

    def conditions(
        self, scaled: NondimensionalProblem, planar: bool, time: float
    ) -> list[Condition]:
        """What must hold there, without the rows that a `planar` flight meets by itself.

        `time` is an estimate of when it is met. It matters only if `is_linearised`.
        """
        raise NotImplementedError

    def conditions_on_mean_state(
        self, scaled: NondimensionalProblem, planar: bool
    ) -> list[Condition]:
        """With `mean_elements`, its conditions on a state that has no short-periodic terms."""
        raise NotImplementedError

    def conic_motion(self, scaled: NondimensionalProblem, motion: Array) -> Array:
        """The motion on the conic that has a state's elements, of this kind."""
        return motion

    def as_circle(self) -> Boundary:
        """The boundary with a free eccentricity held at zero, if that leaves it a size."""
        return self

    def smooth_part(self, scaled: NondimensionalProblem, point: Array) -> Boundary:
        """The boundary itself, or at a corner of it, where it has no gradient, that corner."""
        return self

    def saving_off_corner(self, multipliers: Array) -> float:
        """The slope at which the cost falls along the boundary, away from its `smooth_part`.

        `multipliers` are those of that corner's condition.
        """
        return 0.0

    def is_linearised(self, scaled: NondimensionalProblem) -> bool:
        """Whether its conditions have their exact value and rate only at the `time` given."""
        return False

    def stays_met(self, scaled: NondimensionalProblem) -> bool:
        """Whether a spacecraft that has met this moving target stays with it by coasting."""
        return False

    def is_planar(self, scaled: NondimensionalProblem) -> bool:
        """Whether an optimum in the working xy plane is still one among all flights."""
        pole = scaled.frame.axes[2]
        normal = self.normal(pole)
        return normal is not None and math.dist(normal, pole) < COPLANAR

    # States on it.

    def fixed_motion(self, scaled: NondimensionalProblem) -> Array | None:
        """The motion there, if it is fixed and the same at every time."""
        return None

    def sample(self, scaled: NondimensionalProblem) -> Array:
        """A typical motion on it at t = 0. What it leaves free is taken from the other end."""
        return self.periapsis_sample(scaled, self.typical_radius(scaled), 0.0, scaled.frame.axes[0])

    def motion_at(self, scaled: NondimensionalProblem, time: float) -> Array:
        """As `sample`, at any time. For a moving target this is the motion to meet."""
        return self.sample(scaled)

    def draw(self, scaled: NondimensionalProblem, uniforms: Array) -> Array:
        """Motions spread over it: one for each row of six numbers from 0 to 1."""
        return np.tile(self.sample(scaled), (len(uniforms), 1))

    def outline(self, problem: Problem, motion: Array) -> Array | None:
        """For plots: positions round its path through a motion, if that is no conic."""
        return None

    def other_end(self, problem: Problem) -> Boundary:
        return problem.target if self is problem.start else problem.start

    def typical_radius(self, scaled: NondimensionalProblem) -> float:
        size = self.size or self.other_end(scaled.problem).size or scaled.problem.least_radius
        return size / scaled.frame.length

    def typical_normal(self, scaled: NondimensionalProblem) -> Array:
        """The normal nearest to that of the other end, in the user's axes."""
        pole = scaled.frame.axes[2]
        near = self.other_end(scaled.problem).normal(pole)
        chosen = self.normal(pole if near is None else near)
        return pole if chosen is None else chosen

    def periapsis_sample(
        self, scaled: NondimensionalProblem, radius: float, e: float, towards: Array
    ) -> Array:
        """The periapsis of a conic in its typical plane. `towards` is in the user's axes."""
        normal = scaled.frame.axes @ self.typical_normal(scaled)
        across = cross(normal, scaled.frame.axes @ towards)
        across /= math.hypot(*across)
        return np.append(radius * cross(across, normal), math.sqrt((1 + e) / radius) * across)


def perpendicular(vector: Array | None, axis: Array) -> Array | None:
    """The unit vector at right angles to `axis` that is nearest to `vector`, if there is one."""
    if vector is None:
        return None
    direction = axis / math.hypot(*axis)
    return unit(vector - (vector @ direction) * direction)


def motion_rows(planar: bool, *, velocity: bool = True) -> list[int]:
    """The components of a motion that a condition must hold."""
    position = [0, 1] if planar else [0, 1, 2]
    return position + [3 + k for k in position] if velocity else position


def format_vector(values: Sequence[float], unit: str) -> str:
    size = math.hypot(*values)
    form = ".0f" if 1e7 < size < 1e12 else ".7g"
    shown = (format(x, form) if abs(x) > 1e-14 * size else "0" for x in values)
    return f"({', '.join(shown)}) {unit}"
