"""A problem's equations of motion in working units, with every number left as a parameter."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import casadi as ca

from dcnlp.mechanics import forces
from dcnlp.mechanics.elements import Expr
from dcnlp.mechanics.forms import Form
from dcnlp.mechanics.layout import DELTA_V, POSITION, STATE_SIZE, TIME, VELOCITY
from dcnlp.model.constraints import Traced
from dcnlp.numerics.kernels import function, kernel

# The layout of a problem's vector of numbers. Burn-off is one over the exhaust speed.
ACCELERATION, BURN_OFF, LENGTH_UNIT, TIME_UNIT, MASS, MASS_RATIO, RADIUS = range(7)
HARMONICS = slice(7, 10)
AXES = slice(10, 19)
NUMBERS = 19


def acceleration(delta_v: Expr, numbers: Expr) -> Expr:
    """The engine's acceleration once it has given `delta_v`, by the rocket equation."""
    return numbers[ACCELERATION] * ca.exp(delta_v * numbers[BURN_OFF])


def _to_user(numbers: Expr) -> Expr:
    return ca.reshape(numbers[AXES], 3, 3)


def user_value(point: Expr, numbers: Expr, traced: Traced) -> Expr:
    """A user's function at a working state, which may be followed by the thrust direction."""
    turn, length, time = _to_user(numbers), numbers[LENGTH_UNIT], numbers[TIME_UNIT]
    return traced(
        r=turn @ point[POSITION] * length,
        v=turn @ point[VELOCITY] * length / time,
        delta_v=point[DELTA_V] * length / time,
        t=point[TIME] * time,
        direction=turn @ point[STATE_SIZE:] if point.numel() > STATE_SIZE else ca.SX.zeros(3),
        mass=numbers[MASS] * ca.exp(-point[DELTA_V] * numbers[BURN_OFF]),
        mu=length**3 / time**2,
    )


def _user_force(traced: Traced, numbers: Expr, state: Expr) -> Expr:
    unit = numbers[LENGTH_UNIT] / numbers[TIME_UNIT] ** 2
    return _to_user(numbers).T @ user_value(state, numbers, traced) / unit


def _zonal_force(numbers: Expr, state: Expr) -> Expr:
    pole = _to_user(numbers)[2, :].T
    return forces.zonal(state[POSITION], pole, numbers[RADIUS], numbers[HARMONICS])


@dataclass(frozen=True)
class Field:
    """Which forces act. It names a family of kernels."""

    three_body: bool = False
    zonal: bool = False
    user: tuple[Traced, ...] = ()

    @property
    def keplerian(self) -> bool:
        return not (self.three_body or self.zonal or self.user)

    def bind(self, numbers: Expr) -> forces.Central:
        extra = [functools.partial(_user_force, traced, numbers) for traced in self.user]
        extra += [functools.partial(_zonal_force, numbers)] * self.zonal
        if self.three_body:
            return forces.Rotating(extra, numbers[MASS_RATIO])
        return forces.Central(extra)


@dataclass(frozen=True)
class Dynamics:
    """A field, in the variables of a form."""

    form: Form
    field: Field

    def rates(self, x: Expr, direction: Expr, throttle: Expr, numbers: Expr) -> Expr:
        """dx/ds at a share `throttle` of full thrust, along a unit vector in the form's axes."""
        size = throttle * acceleration(x[self.form.delta_v], numbers)
        return self.form.rates(x, size * direction, size, self.field.bind(numbers))

    def point(self, x: Expr, costate: Expr, direction: Expr) -> Expr:
        """The Cartesian state, costate and steering, as `mechanics.layout` orders them."""
        form, cartesian = self.form, ca.SX.sym("state", STATE_SIZE)
        pulled = ca.jtimes(form.from_cartesian(cartesian), cartesian, costate, True)
        state = form.to_cartesian(x)
        steering = form.axes(x)[:, : form.dimension] @ direction
        return ca.vertcat(state, ca.substitute(pulled, cartesian, state), steering)

    def own(self, point: Expr) -> tuple[Expr, Expr, Expr]:
        """The inverse of `point`, with any angle between -pi and pi."""
        form, symbol = self.form, ca.SX.sym("x", self.form.size)
        x = form.from_cartesian(point[:STATE_SIZE])
        costate, steering = point[STATE_SIZE : 2 * STATE_SIZE], point[2 * STATE_SIZE :]
        pulled = ca.jtimes(form.to_cartesian(symbol), symbol, costate, True)
        return x, ca.substitute(pulled, symbol, x), form.axes(x)[:, : form.dimension].T @ steering


@kernel
def gravity(field: Field) -> Any:
    """(state, numbers) -> the acceleration of a coast, and the field's timescale there."""
    state, numbers = ca.SX.sym("state", STATE_SIZE), ca.SX.sym("numbers", NUMBERS)
    bound = field.bind(numbers)
    return function([state, numbers], [bound.acceleration(state), bound.timescale(state)])
