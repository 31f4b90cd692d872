"""Orbital elements, any of which may be free: what osculating and mean orbits share."""

from __future__ import annotations

import enum
import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from dcnlp.mechanics.layout import DELTA_V, MOTION
from dcnlp.model import validation as valid
from dcnlp.model.boundaries.base import POLE, Boundary
from dcnlp.model.errors import ProblemError
from dcnlp.model.frame import COPLANAR, cross, unit
from dcnlp.numerics.kernels import Array

if TYPE_CHECKING:
    from dcnlp.model.nondimensional import NondimensionalProblem
    from dcnlp.model.units import Units

# A state this near to a circle, in eccentricity and relative radius, is taken to be on it.
CIRCLE_TOLERANCE = 1e-5
# After a small manoeuvre, it must also be within this share of the delta-v.
CIRCLE_SHARE = 1e-3
# A smaller inclination or eccentricity counts as zero if its direction is free: the vectors of
# that size form too tight a circle for a solver to follow.
NEGLIGIBLE_ELEMENT = 1e-9
# Pi cut off after seven decimals or more. As an inclination, each means the equator.
TYPED_PI = frozenset(float(str(math.pi)[:length]) for length in range(9, 17))


class Free(enum.Enum):
    """The type of `FREE`, which stands for an element that the optimizer chooses."""

    FREE = "FREE"

    def __repr__(self) -> str:
        return "FREE"


FREE = Free.FREE
Element = float | Free


def or_default(element: Element, default: float = 0.0) -> float:
    return default if element is FREE else element


@dataclass(frozen=True, repr=False)
class ElementSet(Boundary):
    """Classical elements. `rp` or `ra` is set by `from_apsides`, when the other apsis is free."""

    a: Element
    e: Element = 0.0
    inc: Element = 0.0
    raan: Element = 0.0
    argp: Element = 0.0
    rp: float | None = valid.added_field(None, init=False)
    ra: float | None = valid.added_field(None, init=False)

    def __post_init__(self) -> None:
        if self.a is not FREE:
            self._set(a=valid.number("a", self.a))
        if self.e is not FREE:
            self._set(e=valid.positive("e", self.e, zero=True))
        if self.inc is not FREE:
            self._set(inc=valid.angle("inc", self.inc, low=0, high=math.pi))
        if self.raan is not FREE:
            self._set(raan=valid.angle("raan", self.raan))
        if self.argp is not FREE:
            self._set(argp=valid.angle("argp", self.argp))
        if self.a == 0:
            raise ProblemError("a must not be 0: it is the semi-major axis.")
        if self.a is not FREE and self.e is not FREE and self.a * (1 - self.e) <= 0:
            raise ProblemError(
                f"a={self.a} and e={self.e} make no conic: an ellipse has a > 0 and e < 1, and a "
                "hyperbola a < 0 and e > 1. For a parabola, give a State or Hyperbola(0)."
            )

    @classmethod
    def circular(cls, radius: Element, inc: Element = 0.0, raan: Element = 0.0) -> Self:
        """A circular orbit. Any argument may be `FREE`.

        Args:
            radius: From the body's centre, not an altitude.
            inc: The inclination, in radians.
            raan: The right ascension of the ascending node, in radians.
        """
        return cls(radius if radius is FREE else valid.positive("radius", radius), 0.0, inc, raan)

    @classmethod
    def from_apsides(
        cls, rp: Element, ra: Element, inc: Element = 0.0, raan: Element = 0.0, argp: Element = 0.0
    ) -> Self:
        """An ellipse from the radii of its apsides. Any argument may be `FREE`.

        Args:
            rp: The least radius, from the body's centre: not an altitude.
            ra: The greatest radius.
            inc: The inclination, in radians.
            raan: The right ascension of the ascending node, in radians.
            argp: The argument of periapsis, in radians.

        Raises:
            ProblemError: If `ra` is below `rp`.
        """
        if rp is FREE or ra is FREE:
            low = None if rp is FREE else valid.positive("rp", rp)
            high = None if ra is FREE else valid.positive("ra", ra)
            orbit = cls(FREE, FREE, inc, raan, argp)
            orbit._set(rp=low, ra=high)
            return orbit
        low, high = valid.positive("rp", rp), valid.positive("ra", ra)
        if high < low:
            raise ProblemError(f"ra={ra} is below rp={rp}: give the periapsis first.")
        return cls((low + high) / 2, (high - low) / (high + low), inc, raan, argp)

    def turned(self, node: float, periapsis: float) -> Self:
        angles = {"raan": (self.raan, node), "argp": (self.argp, periapsis)}
        moved = {
            name: (old + by) % math.tau for name, (old, by) in angles.items() if old is not FREE
        }
        return self.from_saved_fields(self.saved_fields() | moved)

    @classmethod
    def from_saved_fields(cls, fields: dict[str, Any]) -> Self:
        if "rp" not in fields and "ra" not in fields:
            return cls(**fields)
        others = {name: value for name, value in fields.items() if name not in ("a", "e")}
        return cls.from_apsides(**{"rp": FREE, "ra": FREE} | others)

    def __repr__(self) -> str:
        if not self.apsis:
            return super().__repr__()
        given = {"rp": self.rp or FREE, "ra": self.ra or FREE}
        given |= {name: getattr(self, name) for name in ("inc", "raan", "argp")}
        arguments = ", ".join(f"{name}={value!r}" for name, value in given.items() if value != 0)
        return f"{type(self).__name__}.from_apsides({arguments})"

    def describe(self, units: Units) -> str:
        shown = {"a": self.a, "e": self.e}
        if self.apsis:
            shown = {"rp": self.rp or FREE, "ra": self.ra or FREE}
        shown["inc"] = self.inc
        # A circle has no periapsis, and one on the equator no node either.
        if self.e != 0 or not self.equatorial:
            shown["raan"] = self.raan
        if self.e != 0:
            shown["argp"] = self.argp

        def text(name: str, value: float) -> str:
            if name in ("inc", "raan", "argp"):
                return f"{name} = {math.degrees(value):.6g} deg"
            return f"e = {value:.9g}" if name == "e" else f"{name} = {value:.9g} {units.length}"

        fixed = ", ".join(text(name, value) for name, value in shown.items() if value is not FREE)
        free = ", ".join(name for name, value in shown.items() if value is FREE)
        if fixed and free:
            return f"orbit with {fixed}; {free} free"
        return f"orbit with {fixed}" if fixed else f"orbit with {free} free"

    @property
    def free_phase(self) -> bool:
        return True

    @property
    def free_elements(self) -> list[str]:
        return [name for name, value in self.__getstate__().items() if value is FREE]

    @property
    def has_free_elements(self) -> bool:
        return bool(self.free_elements)

    @property
    def apsis(self) -> float | None:
        """The radius of the one apsis that is fixed, if the other is free."""
        return self.rp or self.ra

    @property
    def equatorial(self) -> bool:
        if self.inc is FREE:
            return False
        least = NEGLIGIBLE_ELEMENT if self.raan is FREE else 1e-13
        return math.sin(self.inc) < least or self.inc in TYPED_PI

    @property
    def oriented(self) -> bool:
        """Whether the direction of its periapsis is fixed."""
        free = self.argp is FREE or (self.raan is FREE and self.equatorial)
        return self.e != 0 and not free

    @property
    def size(self) -> float | None:
        if self.a is FREE:
            return self.apsis
        return self.a if self.a > 0 else self.a * (1 - or_default(self.e, 2))

    @property
    def reference_direction(self) -> Array | None:
        return self.apse_axes()[0] if self.oriented else None

    @property
    def radii(self) -> tuple[float, float]:
        size = self.size
        if size is None:
            return 0.0, math.inf
        if self.a is FREE:
            return size, self.ra or math.inf
        least = size if self.e is FREE else self.a * (1 - self.e)
        return least, math.inf if self.a < 0 else self.a * (1 + or_default(self.e, 1))

    def plane_axes(self) -> Array:
        """The node, the direction a right angle on, and the normal. FREE angles count as 0."""
        inc, raan = or_default(self.inc), or_default(self.raan)
        cos, sin = math.cos(raan), math.sin(raan)
        cos_i, sin_i = math.cos(inc), math.sin(inc)
        if self.equatorial:
            cos_i, sin_i = round(cos_i), 0
        return np.array(
            [[cos, sin, 0], [-cos_i * sin, cos_i * cos, sin_i], [sin_i * sin, -sin_i * cos, cos_i]]
        )

    def apse_axes(self) -> Array:
        """The direction of periapsis, and the one a right angle on."""
        cos, sin = math.cos(or_default(self.argp)), math.sin(or_default(self.argp))
        return np.array(np.dot([[cos, sin], [-sin, cos]], self.plane_axes()[:2]))

    def normal(self, near: Array | None) -> Array | None:
        node, _, normal = self.plane_axes()
        if self.inc is not FREE and (self.raan is not FREE or self.equatorial):
            return np.array(normal)
        if near is None or (self.inc is FREE and self.raan is FREE):
            return near
        if self.inc is not FREE:
            raan = math.atan2(near[0], -near[1]) if math.hypot(*near[:2]) > 1e-12 else 0.0
            return _normal(self.inc, raan)
        tilt = math.atan2(max(float(near @ cross(node, POLE)), 0), near[2])
        return _normal(tilt, or_default(self.raan))

    def with_elements(self, **changes: Element) -> Self:
        """The orbit with other angles. One that is given by an apsis may also get other apsides."""
        return self.from_saved_fields(self.saved_fields() | changes)

    def is_planar(self, scaled: NondimensionalProblem) -> bool:
        # Moving a free node moves the periapsis with it, which may be worth leaving the plane.
        # On the equator any node will do, with no need to leave.
        on_equator = math.hypot(*scaled.frame.axes[2, :2]) < COPLANAR
        turns_periapsis = self.oriented and self.raan is FREE and not on_equator
        return super().is_planar(scaled) and not turns_periapsis

    def binding_elements(self, scaled: NondimensionalProblem) -> Self:
        """The orbit without an `argp` that every flight meets, on the equator with a free node."""
        needless = scaled.planar and self.oriented and self.raan is FREE
        return self.with_elements(argp=FREE) if needless else self

    def as_circle(self) -> Boundary:
        if "e" not in self.free_elements or self.unbound:
            return self
        if self.apsis:
            return self.circular(self.apsis, self.inc, self.raan)
        return replace(self, e=0.0) if self.size and self.a == self.size else self

    def smooth_part(self, scaled: NondimensionalProblem, point: Array) -> Boundary:
        """The orbits of one apsis, in any direction, form a cone whose tip is the circle."""
        if not self.apsis or self.oriented:
            return self
        r, v = self.conic_motion(scaled, point[MOTION]).reshape(2, 3)
        radius = math.hypot(*r)
        eccentricity = math.hypot(*(cross(v, cross(r, v)) - r / radius))
        tolerance = min(CIRCLE_TOLERANCE, CIRCLE_SHARE * point[DELTA_V] or math.inf)
        if max(eccentricity, abs(radius * scaled.frame.length / self.apsis - 1)) > tolerance:
            return self
        return self.as_circle()

    def saving_off_corner(self, multipliers: Array) -> float:
        """On the cone, p / rp - 1 = e, or p / ra - 1 = -e. The last rows are e's two, and p's."""
        *_, across, along, size = multipliers
        return max(math.hypot(across, along) + float(size if self.rp else -size), 0.0)

    def conic_sample(self, scaled: NondimensionalProblem, *, at_argp: bool = False) -> Array:
        """The periapsis of a conic with these elements.

        Where its direction is free, it is near the working x axis, or with `at_argp` at true
        anomaly 0.
        """
        e = or_default(self.e, 2.0 if or_default(self.a) < 0 else 0.0)
        if self.e is FREE and self.oriented and (conic := self.other_end(scaled.problem).conic):
            # A circle would not show where the periapsis lies.
            e = e or min(or_default(conic.e), 0.9)
        radius = max(self.typical_radius(scaled), scaled.min_radius)
        if self.a is not FREE:
            radius = self.a * (1 - e) / scaled.frame.length
        elif self.apsis:
            # The free apsis is taken from the other end, if it lies on that side.
            other = self.other_end(scaled.problem).size or self.apsis
            low, high = self.rp or min(other, self.apsis), self.ra or max(other, self.apsis)
            radius, e = low / scaled.frame.length, (high - low) / (high + low)
        towards = scaled.frame.axes[0]
        if self.oriented or at_argp:
            normal, argp = self.typical_normal(scaled), or_default(self.argp)
            node = unit(cross(POLE, normal)) if self.raan is FREE else None
            node = self.plane_axes()[0] if node is None else node
            towards = math.cos(argp) * node + math.sin(argp) * cross(normal, node)
        return self.periapsis_sample(scaled, radius, e, towards)


def _normal(inc: float, raan: float) -> Array:
    return np.array(ElementSet(1, 0, inc, raan).plane_axes()[2])
