"""The built-in perturbations that have parameters of their own: third bodies, sunlight and air."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import casadi as ca
import numpy as np

from dcnlp.mechanics import atmosphere, chebyshev, forces, solar_system
from dcnlp.mechanics.elements import Expr
from dcnlp.mechanics.layout import POSITION, TIME, VELOCITY
from dcnlp.mechanics.shadow import penumbra_edges, sunlit_fraction
from dcnlp.mechanics.solar_system import ASTRONOMICAL_UNIT, MU, SPIN_RATES
from dcnlp.model import validation as valid
from dcnlp.model.bodies import SUN, ThreeBody
from dcnlp.model.conditions import Formula
from dcnlp.model.dynamics import Term
from dcnlp.model.ephemerides import check_ephemeris
from dcnlp.model.errors import ProblemError
from dcnlp.model.parameters import COMMON_COUNT, LENGTH_UNIT, RADIUS, mass, pole
from dcnlp.model.templates import Template, split_constants
from dcnlp.model.tracing import INPUTS, Traced, trace_density
from dcnlp.numerics.kernels import Array

if TYPE_CHECKING:
    from dcnlp.model.nondimensional import NondimensionalProblem
    from dcnlp.model.problem import Problem

# The pressure of sunlight at 1 au, in N/m^2: 1367 W/m^2 over the speed of light.
SOLAR_PRESSURE = 4.56e-6
METRES_PER_KM = 1000.0


class Force(valid.Statement):
    """A perturbation that adds a term to the equations of motion."""

    def check(self, problem: Problem) -> None:
        """Raise `ProblemError` if it means nothing in this problem."""

    def term(self, scaled: NondimensionalProblem) -> tuple[Term, Array]:
        """Its acceleration in working units, and the values of that term's own parameters."""
        raise NotImplementedError


def _formula(rule: Callable[..., Expr], own: Array, *options: Hashable) -> Formula:
    return Formula(rule, options, COMMON_COUNT + len(own))


def _require_mass(problem: Problem, what: str) -> None:
    if problem.engine.mass is None:
        raise ProblemError(f"{what} needs the spacecraft's mass: give the engine one, in kg.")


@dataclass(frozen=True, repr=False)
class ThirdBody(Force):
    """The pull of another body, less its pull on the central one. The problem needs an `epoch`.

    The acceleration is mu ((s - r) / |s - r|^3 - s / |s|^3), for that body's mu and position s.

    Args:
        name: "sun", "moon", or a planet.
    """

    name: str

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or self.name.strip().lower() not in MU:
            raise ProblemError(f"name must be one of {', '.join(MU)}, not {self.name!r}.")
        self._set(name=self.name.strip().lower())

    def check(self, problem: Problem) -> None:
        if check_ephemeris(problem, repr(self)) == self.name:
            raise ProblemError(f"{self} is the central body. Its gravity already acts.")
        if problem.perturbations.count(self) > 1:
            raise ProblemError(f"perturbations holds {self} twice.")

    def term(self, scaled: NondimensionalProblem) -> tuple[Term, Array]:
        mass_ratio = MU[self.name] / scaled.problem.body.mu
        own = np.append(mass_ratio, scaled.ephemeris(self.name).parameters)
        return Term(_formula(_third_body, own), uses_time=True, ephemeris_index=1), own


def _third_body(state: Expr, parameters: Expr) -> Expr:
    mu, series = parameters[COMMON_COUNT], parameters[COMMON_COUNT + 1 :]
    return forces.third_body(state[POSITION], chebyshev.evaluate(state[TIME], series), mu)


@dataclass(frozen=True, repr=False)
class SolarPressure(Force):
    """The push of sunlight on a sphere, which is off in the central body's shadow.

    The acceleration is P cr (area / mass) (1 au / d)^2, away from the Sun at the distance d, with
    P = 4.56e-6 N/m^2 and the spacecraft's present mass. About a planet it needs an `epoch`.

    Args:
        area: The cross-section, in m^2.
        cr: The coefficient of reflectivity: 1 for a black body.
    """

    area: float
    cr: float = 1.3

    def __post_init__(self) -> None:
        self._set(area=valid.positive("area", self.area), cr=valid.positive("cr", self.cr))

    def check(self, problem: Problem) -> None:
        _require_mass(problem, "SolarPressure")
        if solar_system.name_of(problem.body.mu) != "sun":
            check_ephemeris(problem, "SolarPressure")

    def term(self, scaled: NondimensionalProblem) -> tuple[Term, Array]:
        frame = scaled.frame
        force = SOLAR_PRESSURE * self.cr * self.area / METRES_PER_KM * frame.time / frame.speed
        own = np.array([force * (ASTRONOMICAL_UNIT / frame.length) ** 2])
        if solar_system.name_of(scaled.problem.body.mu) == "sun":
            return Term(_formula(_pressure_about_sun, own), uses_mass=True), own
        own = np.concatenate([own, [SUN.radius / frame.length], scaled.ephemeris("sun").parameters])
        formula = _formula(_pressure_about_planet, own)
        term = Term(
            formula,
            uses_time=True,
            uses_mass=True,
            ephemeris_index=2,
            edges=_shadow_edges,
        )
        return term, own


def _pressure_about_sun(state: Expr, parameters: Expr) -> Expr:
    r = state[POSITION]
    return parameters[COMMON_COUNT] / mass(state, parameters) * r / ca.sumsqr(r) ** 1.5


def _shadow_edges(state: Expr, parameters: Expr) -> Expr:
    sun_radius, series = parameters[COMMON_COUNT + 1], parameters[COMMON_COUNT + 2 :]
    sun = chebyshev.evaluate(state[TIME], series)
    return penumbra_edges(state[POSITION], sun, parameters[RADIUS], sun_radius)


def _pressure_about_planet(state: Expr, parameters: Expr) -> Expr:
    own, r = parameters[COMMON_COUNT:], state[POSITION]
    strength, sun_radius, series = own[0], own[1], own[2:]
    sun = chebyshev.evaluate(state[TIME], series)
    lit = sunlit_fraction(r, sun, parameters[RADIUS], sun_radius)
    return lit * strength / mass(state, parameters) * (r - sun) / ca.sumsqr(r - sun) ** 1.5


@dataclass(frozen=True, repr=False, init=False)
class Drag(Force):
    """The drag of an atmosphere, which turns with the Earth, Mars or Venus, and else is at rest.

    The acceleration is -density cd (area / mass) |w| w / 2, for the velocity w through the air
    and the spacecraft's present mass. The body's units must be km and s.

    Args:
        area: The cross-section, in m^2.
        cd: The drag coefficient.
        density: A function of the altitude above the body's radius, in km, that gives kg/m^3.
            Write it with CasADi's operations. The default, for the Earth only, is a fit to the
            U.S. Standard Atmosphere 1976 from 100 to 1000 km.
    """

    area: float
    cd: float = 2.2
    density: Traced | None = None

    def __init__(
        self, area: float, cd: float = 2.2, density: Callable[..., Any] | None = None
    ) -> None:
        self._set(area=valid.positive("area", area), cd=valid.positive("cd", cd))
        self._set(density=None if density is None else trace_density(density))

    def check(self, problem: Problem) -> None:
        body = problem.body
        _require_mass(problem, "Drag")
        if isinstance(body, ThreeBody) or body.units is None or not body.radius:
            raise ProblemError("Drag needs one central body with a radius, in km and s.")
        if self.density is None and solar_system.name_of(body.mu) != "earth":
            raise ProblemError("Drag's default atmosphere is the Earth's: give density=.")
        for end in (problem.start, problem.target):
            altitude = max(end.radii[0] - body.radius, 0)
            if self.density is not None and end.size:
                value = float(_density(altitude, *split_constants(self.density)))
                if not 0 <= value < np.inf:
                    raise ProblemError(
                        f"density is {value:g} at an altitude of {altitude:g} km. It must be "
                        "finite and zero or more."
                    )

    def term(self, scaled: NondimensionalProblem) -> tuple[Term, Array]:
        frame, name = scaled.frame, solar_system.name_of(scaled.problem.body.mu)
        factor = self.cd * self.area / 2 * frame.length * METRES_PER_KM
        density, constants = split_constants(self.density) if self.density else (None, np.empty(0))
        own = np.array([factor, SPIN_RATES.get(name or "", 0.0) * frame.time, *constants])
        return Term(_formula(_drag, own, density), uses_mass=True), own


def _density(altitude: Expr, density: Template | None, constants: Expr) -> Expr:
    if density is None:
        return atmosphere.standard_density(altitude)
    return density(constants, **dict.fromkeys(INPUTS, 0) | {"r": ca.vertcat(altitude, 0, 0)})


def _drag(state: Expr, parameters: Expr, density: Template | None) -> Expr:
    own, r = parameters[COMMON_COUNT:], state[POSITION]
    factor, spin_rate, constants = own[0], own[1], own[2:]
    altitude = (ca.norm_2(r) - parameters[RADIUS]) * parameters[LENGTH_UNIT]
    through_air = state[VELOCITY] - spin_rate * ca.cross(pole(parameters), r)
    # The small constant keeps the derivatives finite at rest in the air.
    speed = ca.sqrt(ca.sumsqr(through_air) + 1e-20)
    air = _density(altitude, density, constants)
    return -factor * air / mass(state, parameters) * speed * through_air
