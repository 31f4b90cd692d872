"""A flight as impulses on a grid of swept angles, and its linearisation under the full forces.

The variables are modified equinoctial elements, the clock is the swept angle, and impulses are in
local axes. A drift along track then changes only the time, so the equations stay nearly linear
over many revolutions. In Cartesian variables, or with time as the clock, they do not.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from dcnlp.mechanics.elements import Expr
from dcnlp.mechanics.layout import DELTA_V, STATE, STATE_SIZE, TIME
from dcnlp.mechanics.representations import Equinoctial
from dcnlp.model.conditions import Condition
from dcnlp.model.dynamics import Dynamics, Field
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.numerics import budget
from dcnlp.numerics.integration import extrapolated_step, running_products
from dcnlp.numerics.kernels import Array, function, kernel

ELEMENTS = Equinoctial(planar=False)
LONGITUDE, ECCENTRICITY = 5, slice(1, 3)
# With this many steps to a revolution, one of a low orbit with J2 errs by about 1e-13.
STEPS_PER_REVOLUTION = 32


def _advance(field: Field, stages: int) -> tuple[list[Expr], Expr]:
    """An impulse, and then a step of order 2 * `stages` at a constant throttle in local axes."""
    x, impulse, throttle = ca.SX.sym("x", STATE_SIZE), ca.SX.sym("u", 3), ca.SX.sym("throttle", 3)
    step, parameters = ca.SX.sym("step"), ca.SX.sym("parameters", field.parameter_count)
    dynamics, share = Dynamics(ELEMENTS, field), ca.norm_2(throttle)

    def rates(y: Expr) -> Expr:
        return dynamics.rates(y, throttle / ca.fmax(share, 1e-300), share, parameters)

    reached = extrapolated_step(rates, ELEMENTS.after_impulse(x, impulse), step, stages)[0]
    return [x, impulse, step, throttle, parameters], reached


@kernel
def _step(field: Field) -> Any:
    given, reached = _advance(field, 4)
    reached[DELTA_V] += ca.norm_2(given[1])
    return function(given, [reached])


@kernel
def _step_jacobian(field: Field) -> Any:
    """The Jacobians, by rows, of a coasting step in its first state and in its impulse."""
    (x, impulse, step, throttle, parameters), reached = _advance(field, 2)
    reached = ca.substitute(reached, throttle, ca.SX.zeros(3))
    jacobian = ca.jacobian(reached, ca.vertcat(x, impulse))
    return function(
        [x, impulse, step, parameters], [jacobian[:, :STATE_SIZE].T, jacobian[:, STATE_SIZE:].T]
    )


@kernel
def _local(field: Field) -> Any:
    """The Cartesian state, its Jacobian by rows, and the rates of a coast."""
    x, parameters = ca.SX.sym("x", STATE_SIZE), ca.SX.sym("parameters", field.parameter_count)
    state = ELEMENTS.to_cartesian(x)
    rates = Dynamics(ELEMENTS, field).rates(x, ca.SX.zeros(3), 0, parameters)
    return function([x, parameters], [state, ca.jacobian(state, x).T, rates])


def to_cartesian(scaled: NondimensionalProblem, x: Array) -> Array:
    return _local(scaled.field)(x, scaled.parameters)[0][:, STATE]


def coast_rates(scaled: NondimensionalProblem, x: Array) -> Array:
    """The rates of the elements by the swept angle, with the engine off."""
    return _local(scaled.field)(x, scaled.parameters)[2]


def coast(scaled: NondimensionalProblem, x: Array, angles: Array) -> Array:
    """The elements after coasts of no more than about a step, of either sign."""
    return _step(scaled.field)(x, np.zeros(3), angles, np.zeros(3), scaled.parameters)[0]


def linearise_conditions(
    scaled: NondimensionalProblem, conditions: list[Condition], x: Array
) -> tuple[Array, Array]:
    """The residuals at each of some vectors of elements, and their gradients in the elements."""
    states, jacobians, _ = _local(scaled.field)(x, scaled.parameters)
    parts = [each.at(states) for each in conditions]
    values = np.hstack([np.empty((len(states), 0)), *(part[0] for part in parts)])
    slopes = np.hstack([np.empty((len(states), 0, STATE_SIZE)), *(part[1] for part in parts)])
    return values, slopes @ jacobians.reshape(-1, STATE_SIZE, STATE_SIZE)


def orbit_period(x: Array) -> float:
    return float(math.tau * (x[0] / (1 - x[ECCENTRICITY] @ x[ECCENTRICITY])) ** 1.5)


def grid_step(x: Array) -> float:
    """A step that divides a revolution, and resolves the slow passage of an apoapsis."""
    eccentricity = min(math.hypot(*x[ECCENTRICITY]), 0.99)
    # The rate of time has a pole at this imaginary distance from apoapsis.
    distance = math.acosh(1 / max(eccentricity, 1e-3))
    return math.tau / (2 * math.ceil(STEPS_PER_REVOLUTION / 2 * max(1.0, 1.5 / distance)))


@dataclass(frozen=True, eq=False)
class Flight:
    """From the elements `first`: `impulses` at the rising `angles`, of which the first is 0.

    `throttles` are vectors in local axes that act from each angle until the next.
    """

    scaled: NondimensionalProblem
    first: Array
    angles: Array
    impulses: Array
    throttles: Array | None = None

    @functools.cached_property
    def _steps(self) -> Array:
        return np.diff(self.angles, append=self.angles[-1])

    @functools.cached_property
    def states(self) -> Array:
        """The elements before each impulse, and then after the last."""
        budget.check()
        throttles = np.zeros(3) if self.throttles is None else self.throttles
        given = self.impulses, self._steps, throttles, self.scaled.parameters
        return np.vstack([self.first, _step(self.scaled.field).chain(self.first, *given)[0]])

    @property
    def times(self) -> Array:
        return self.states[:-1, TIME]

    @property
    def delta_v(self) -> float:
        return float(self.states[-1, DELTA_V])

    @property
    def is_bound(self) -> bool:
        """Whether it keeps to ellipses, on which alone these variables serve."""
        states = self.states
        squares = (states[:, ECCENTRICITY] ** 2).sum(axis=1)
        return bool(np.isfinite(states).all() and squares.max() < 0.98)

    @functools.cached_property
    def sensitivities(self) -> tuple[Array, Array]:
        """The transition matrix from the start to each of `states`, and for each impulse the
        change at the start that has the same effect.

        So impulse k changes state n > k by transitions[n] @ equivalents[k].
        """
        budget.check()
        impulses = self.impulses
        if self.throttles is not None:
            # The thrust of a step bends the flight about as an impulse of its delta-v does.
            impulses = impulses + self.throttles * np.diff(self.states[:, DELTA_V])[:, None]
        piecewise = self.scaled.piecewise
        parameters = piecewise.parameters_at((self.states[1:, TIME] + self.times) / 2)
        given = self.states[:-1], impulses, self._steps, parameters
        by_state, by_impulse = _step_jacobian(piecewise.field)(*given)
        transitions = running_products(by_state.reshape(-1, STATE_SIZE, STATE_SIZE))
        return transitions, np.linalg.solve(transitions[1:], by_impulse.reshape(-1, STATE_SIZE, 3))

    def on_grid(self, angles: Array) -> Flight:
        """The same impulses on another grid. Each goes to the nearest of its `angles`."""
        angles = np.unique(angles)
        angles = angles[np.diff(angles, append=math.inf) > 1e-12]
        impulses = np.zeros((len(angles), 3))
        nearest = np.searchsorted((angles[1:] + angles[:-1]) / 2, self.angles)
        np.add.at(impulses, nearest, self.impulses)
        return Flight(self.scaled, self.first, angles, impulses)

    def until(self, angle: float) -> Flight:
        """The flight cut short, or made longer by a coast."""
        beyond = np.arange(0, angle, grid_step(self.first))
        kept = np.concatenate([self.angles, beyond[beyond > self.angles[-1]]])
        return self.on_grid(np.append(kept[kept < angle], [0.0, angle]))

    @functools.cached_property
    def durations(self) -> Array:
        """The time that belongs to each angle: half of the steps on either side."""
        times = self.times
        return np.diff(np.concatenate([times[:1], (times[1:] + times[:-1]) / 2, times[-1:]]))


def coasting_flight(scaled: NondimensionalProblem, first: Array, angle: float) -> Flight:
    return Flight(scaled, first, np.zeros(1), np.zeros((1, 3))).until(angle)
