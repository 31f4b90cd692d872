"""The working (nondimensional) units and axes, in which mu is 1 and all is of order one."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from dcnlp.mechanics.layout import POSITION, VECTORS, VELOCITY
from dcnlp.numerics.kernels import Array

# Directions that differ by less than this many radians count as one.
PARALLEL = 1e-10
# Planes are one if they differ by less than the least miss that is asked of a tiny manoeuvre.
COPLANAR = 3e-14

_NEXT, _LAST = np.array([[1, 2, 0], [2, 0, 1]])


def cross(a: Any, b: Any) -> Array:
    """The cross product along the last axis, several times quicker than NumPy's."""
    a, b = np.asarray(a), np.asarray(b)
    product: Array = a.take(_NEXT, -1) * b.take(_LAST, -1) - a.take(_LAST, -1) * b.take(_NEXT, -1)
    return product


def unit(vector: Array, scale: float = 1.0) -> Array | None:
    """The direction of a vector, or None if it is negligible beside `scale`."""
    size = math.hypot(*vector)
    return vector / size if size > PARALLEL * scale else None


@dataclass(frozen=True, eq=False)
class Frame:
    """The working units in the user's, and the working axes as rows in the user's frame."""

    length: float
    time: float
    axes: Array

    @property
    def speed(self) -> float:
        return self.length / self.time

    def user_motion(self, motion: Array) -> tuple[Array, Array]:
        """A working position and velocity, in the user's units and axes."""
        r, v = motion[POSITION] @ self.axes, motion[VELOCITY] @ self.axes
        return r * self.length, v * self.speed

    def to_user(self, cost: float) -> Array:
        """The matrix that takes rows of working points to the user's, given the unit of cost."""
        state = np.array([self.length] * 3 + [self.speed] * 4 + [self.time])
        matrix = np.diag(np.concatenate([state, cost / state, np.ones(3)]))
        for part in VECTORS:
            matrix[part, part] = matrix[part.start, part.start] * self.axes
        return matrix
