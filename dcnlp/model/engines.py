"""Engines of constant thrust, and of instant burns."""

from __future__ import annotations

import math
from dataclasses import dataclass

from dcnlp.model.errors import ProblemError
from dcnlp.model.validation import Statement, optional, positive

STANDARD_GRAVITY = 9.80665e-3  # km/s^2

Units = tuple[float, float] | None


def _speed(km_per_s: float, units: Units) -> float:
    return km_per_s * units[1] / units[0] if units else km_per_s


@dataclass(frozen=True, repr=False, kw_only=True)
class Engine(Statement):
    """An engine of constant thrust.

    Give `thrust` (N), `mass` (kg), and `isp` (s) or `exhaust_speed` (km/s). Or give the initial
    `acceleration` and `exhaust_speed` in the body's units; with no exhaust speed the
    acceleration stays constant. The mass never falls below `dry_mass`.
    """

    thrust: float | None = None
    mass: float | None = None
    isp: float | None = None
    exhaust_speed: float = math.inf
    dry_mass: float = 0.0
    acceleration: float | None = None

    def __post_init__(self) -> None:
        for name in ("thrust", "mass", "isp", "acceleration"):
            self._set(**{name: optional(name, getattr(self, name))})
        self._set(
            exhaust_speed=positive("exhaust_speed", self.exhaust_speed, infinite=True),
            dry_mass=positive("dry_mass", self.dry_mass, zero=True),
        )
        if (self.thrust is None) == (self.acceleration is None):
            raise ProblemError("Give an Engine either thrust (N) with a mass, or acceleration.")
        if self.isp and self.exhaust_speed < math.inf:
            raise ProblemError("Give an Engine either isp or exhaust_speed, not both.")
        if self.thrust and not self.mass:
            raise ProblemError(f"thrust={self.thrust} needs the initial mass, in kg.")
        if self.thrust and not self.isp and self.exhaust_speed == math.inf:
            raise ProblemError(f"thrust={self.thrust} needs isp (s) or exhaust_speed (km/s).")
        if self.dry_mass and self.dry_mass >= (self.mass or 0):
            raise ProblemError(
                f"dry_mass={self.dry_mass} must be below mass, which is {self.mass}."
            )

    @property
    def physical(self) -> bool:
        """Whether its figures imply km and s."""
        return bool(self.thrust or self.isp)

    def performance(self, units: Units) -> tuple[float, float]:
        """The initial acceleration and the exhaust speed, in a body's units."""
        exhaust = self.isp * STANDARD_GRAVITY if self.isp else self.exhaust_speed
        if self.physical:
            exhaust = _speed(exhaust, units)
        if self.thrust and self.mass and units:
            return _speed(self.thrust / self.mass / 1000, units) * units[1], exhaust
        return self.acceleration or math.inf, exhaust


@dataclass(frozen=True, repr=False)
class Impulsive(Statement):
    """Instant burns. With `isp` (s) and the initial `mass` (kg), masses are reported too."""

    isp: float | None = None
    mass: float | None = None

    def __post_init__(self) -> None:
        self._set(isp=optional("isp", self.isp), mass=optional("mass", self.mass))
        if self.mass and not self.isp:
            raise ProblemError(f"mass={self.mass} needs isp, in s, to give the propellant used.")

    @property
    def dry_mass(self) -> float:
        return 0.0

    @property
    def physical(self) -> bool:
        return self.isp is not None

    def performance(self, units: Units) -> tuple[float, float]:
        return math.inf, _speed(self.isp * STANDARD_GRAVITY, units) if self.isp else math.inf
