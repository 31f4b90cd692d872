"""Anywhere on an orbit that is given by its mean elements, and drifts with them."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import casadi as ca
import numpy as np

from dcnlp.mechanics import mean_elements
from dcnlp.mechanics.elements import Expr, eccentricity_vector, energy, rotate
from dcnlp.mechanics.layout import MOTION, POSITION, TIME, VELOCITY
from dcnlp.model.bodies import CANONICAL, Body
from dcnlp.model.boundaries.base import POLE
from dcnlp.model.boundaries.elements import FREE, ElementSet, or_default
from dcnlp.model.boundaries.orbit import Orbit
from dcnlp.model.boundaries.state import State
from dcnlp.model.conditions import Condition, Formula, condition
from dcnlp.model.errors import ProblemError
from dcnlp.numerics.kernels import Array

if TYPE_CHECKING:
    from dcnlp.model.nondimensional import NondimensionalProblem
    from dcnlp.model.problem import Problem
    from dcnlp.model.units import Units

# The parameters of the condition: the pole; the radius, J2 and J4; a, e^2 and cos(inc); and 1 for
# each of those three that is fixed. Those of the conic follow.
_POLE, _BODY, _STATED, _FIXED = (slice(k, k + 3) for k in range(0, 12, 3))


@dataclass(frozen=True, repr=False)
class MeanOrbit(ElementSet):
    """Anywhere on the orbit that has these mean elements at t = 0.

    The arguments and the constructors are those of `Orbit`. The elements are Brouwer's, without
    the short-periodic terms of the J2 in the problem's `Zonal`. The node and the periapsis drift
    at its secular rates. With no `Zonal`, it is the same as an `Orbit`.
    """

    mean_elements: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if or_default(self.a) < 0 or or_default(self.e) >= 1:
            raise ProblemError(f"{self} is not an ellipse, so it has no mean elements: use Orbit.")

    def at(
        self,
        true_anomaly: float | None = None,
        body: Body = CANONICAL,
        *,
        mean_anomaly: float | None = None,
    ) -> State:
        """The osculating `State` at one point of the mean orbit.

        Args:
            true_anomaly: In radians, on the mean orbit.
            body: The central body, whose J2 gives the short-periodic terms.
            mean_anomaly: In place of the true anomaly.

        Raises:
            ProblemError: If an element is `FREE`.
        """
        mean = self.conic.at(true_anomaly, body, mean_anomaly=mean_anomaly)
        root = math.sqrt(body.mu)
        motion = mean_elements.mean_to_osculating(
            np.append(mean.r, np.divide(mean.v, root)), POLE, body.j2 * body.radius**2
        )
        return State(motion[POSITION], motion[VELOCITY] * root)

    def describe(self, units: Units) -> str:
        return f"mean {super().describe(units)}"

    def two_body(self, problem: Problem) -> Orbit:
        return self.conic

    @property
    def conic(self) -> Orbit:
        return Orbit.from_saved_fields(self.saved_fields())

    def conditions(
        self, scaled: NondimensionalProblem, planar: bool, time: float
    ) -> list[Condition]:
        return self.binding_elements(scaled)._conditions(scaled, planar, _on_mean_orbit)

    def conditions_on_mean_state(
        self, scaled: NondimensionalProblem, planar: bool
    ) -> list[Condition]:
        return self.binding_elements(scaled)._conditions(scaled, planar, _on_drifting_conic)

    def _conditions(
        self, scaled: NondimensionalProblem, planar: bool, residuals: Callable[..., Expr]
    ) -> list[Condition]:
        on_conic = self.conic.residuals(scaled.frame, planar)
        if on_conic is None:
            return []
        if not any(scaled.problem.harmonics):
            return [on_conic]
        node_counts = self.raan is not FREE and (self.oriented or not self.equatorial)
        parameters = [self._parameters(scaled), on_conic.parameters]
        options = on_conic.formula, node_counts, self.oriented
        return [condition("orbit", residuals, parameters, on_conic.equality, *options)]

    def sample(self, scaled: NondimensionalProblem) -> Array:
        return self.motion_at(scaled, 0.0)

    def motion_at(self, scaled: NondimensionalProblem, time: float) -> Array:
        parameters = ca.DM(self._parameters(scaled))
        mean = _drift(ca.DM(self.conic_sample(scaled)), time, parameters, node=True, periapsis=True)
        found = mean_elements.mean_to_osculating(mean, parameters[_POLE], _strength(parameters))
        return np.array(found)

    def conic_motion(self, scaled: NondimensionalProblem, motion: Array) -> Array:
        parameters = ca.DM(self._parameters(scaled))
        mean = mean_elements.osculating_to_mean(
            ca.DM(motion), parameters[_POLE], _strength(parameters)
        )
        return np.array(mean).ravel()

    def _parameters(self, scaled: NondimensionalProblem) -> Array:
        frame, (j2, _, j4) = scaled.frame, scaled.problem.harmonics
        body = scaled.problem.body.radius / frame.length, j2, j4
        a, e, inc = (or_default(each) for each in (self.a, self.e, self.inc))
        fixed = [each is not FREE for each in (self.a, self.e, self.inc)]
        return np.concatenate(
            [frame.axes @ POLE, body, [a / frame.length, e**2, math.cos(inc)], fixed]
        )


def _strength(parameters: Expr) -> Expr:
    radius, j2, _ = ca.vertsplit(parameters[_BODY])
    return j2 * radius**2


def _drift(mean: Expr, time: Expr, parameters: Expr, node: bool, periapsis: bool) -> Expr:
    """A motion on a mean orbit, turned as its `node` and its `periapsis` drift in `time`."""
    r, v, pole = mean[POSITION], mean[VELOCITY], parameters[_POLE]
    normal = ca.cross(r, v) / ca.norm_2(ca.cross(r, v))
    a = -0.5 / ca.fmin(energy(r, v), -1e-6)
    own = ca.vertcat(a, ca.sumsqr(eccentricity_vector(r, v)), ca.dot(normal, pole))
    # The rates are those of the stated elements where they are fixed, and else of the motion's own.
    elements = parameters[_FIXED] * parameters[_STATED] + (1 - parameters[_FIXED]) * own
    node_rate, periapsis_rate = mean_elements.secular_rates(
        *ca.vertsplit(elements), *ca.vertsplit(parameters[_BODY])
    )
    if periapsis:
        mean = rotate(mean, normal, periapsis_rate * time)
    return rotate(mean, pole, node_rate * time) if node else mean


def _on_mean_orbit(
    state: Expr, parameters: Expr, on_conic: Formula, node: bool, periapsis: bool
) -> Expr:
    """The conic's residuals, for the state's mean orbit as it was at t = 0."""
    mean = mean_elements.osculating_to_mean(state[MOTION], parameters[_POLE], _strength(parameters))
    state = ca.vertcat(mean, state[MOTION.stop :])
    return _on_drifting_conic(state, parameters, on_conic, node, periapsis)


def _on_drifting_conic(
    state: Expr, parameters: Expr, on_conic: Formula, node: bool, periapsis: bool
) -> Expr:
    initial = _drift(state[MOTION], -state[TIME], parameters, node, periapsis)
    return on_conic(ca.vertcat(initial, state[MOTION.stop :]), parameters[_FIXED.stop :])
