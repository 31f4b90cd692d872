"""State representations: the variables in which the equations of motion are solved, with mu = 1.

A representation's vector x holds the motion, then delta-v and, if it is `timed`, the time. The
independent variable is Sundman's s, with dt/ds = `sundman_factor`, so that equal steps are spread
evenly along an orbit. Thrust is given along the representation's own `axes`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import casadi as ca

from dcnlp.mechanics import elements, kepler
from dcnlp.mechanics.elements import Expr
from dcnlp.mechanics.forces import Central
from dcnlp.mechanics.layout import DELTA_V, MOTION, POSITION, TIME, VELOCITY


@dataclass(frozen=True)
class Representation(ABC):
    """A choice of variables. A `planar` one leaves out those of motion normal to the xy plane."""

    planar: bool
    timed: bool = True

    @property
    def dimension(self) -> int:
        return 2 if self.planar else 3

    @property
    def delta_v(self) -> int:
        """The index of delta-v, which is also the number of variables of the motion."""
        return 2 * self.dimension

    @property
    def size(self) -> int:
        return self.delta_v + (2 if self.timed else 1)

    @property
    def angle(self) -> int | None:
        """The index of the variable that gains 2 pi in each revolution, if there is one."""
        return None

    def to_cartesian(self, x: Expr) -> Expr:
        """The state (r, v, delta_v, t)."""
        time = x[-1] if self.timed else 0
        return ca.vertcat(self._to_cartesian(x[: self.delta_v]), x[self.delta_v], time)

    def from_cartesian(self, state: Expr) -> Expr:
        """The inverse of `to_cartesian`."""
        motion = self._from_cartesian(state[MOTION])
        return ca.vertcat(motion, state[DELTA_V], state[TIME])[: self.size]

    def rates(self, x: Expr, thrust: Expr, delta_v_rate: Expr, field: Central) -> Expr:
        """dx/ds = (dx/dt) (dt/ds), under a `thrust` acceleration along the axes."""
        time_rate = self.sundman_factor(x, field)
        spatial_thrust = thrust if thrust.numel() == 3 else ca.vertcat(thrust, 0)
        motion_rates = self._rates(x, spatial_thrust, field)
        return ca.vertcat(motion_rates, time_rate * delta_v_rate, time_rate)[: self.size]

    def coast_defect(self, first: Expr, last: Expr, span: Expr) -> Expr:
        """The generalized defects of a Keplerian coast (Enright and Conway 1991)."""
        return last - self.coast(first, span)

    def after_impulse(self, x: Expr, impulse: Expr) -> Expr:
        """The vector after an `impulse` along the axes, with the delta-v column as it was."""
        before = self.to_cartesian(x)
        kick = self.axes(x)[:, : self.dimension] @ impulse
        # As a difference, the change is exactly zero for no impulse, and keeps the whole turns.
        change = self.from_cartesian(before + ca.vertcat(0, 0, 0, kick, 0, 0))
        change -= self.from_cartesian(before)
        if self.angle is not None:
            change[self.angle] = ca.atan2(ca.sin(change[self.angle]), ca.cos(change[self.angle]))
        return x + change

    def _perturbation(self, x: Expr, field: Central) -> Expr:
        return self.axes(x).T @ field.perturbation(self.to_cartesian(x))

    @abstractmethod
    def axes(self, x: Expr) -> Expr:
        """The inertial directions of the components of thrust, as columns."""

    @abstractmethod
    def sundman_factor(self, x: Expr, field: Central) -> Expr:
        """dt/ds."""

    @abstractmethod
    def coast(self, x: Expr, span: Expr) -> Expr:
        """The vector after a Keplerian coast: of an angle, or else of a universal anomaly."""

    @abstractmethod
    def _to_cartesian(self, motion: Expr) -> Expr: ...

    @abstractmethod
    def _from_cartesian(self, motion: Expr) -> Expr: ...

    @abstractmethod
    def _rates(self, x: Expr, thrust: Expr, field: Central) -> Expr: ...


class Equinoctial(Representation):
    """Modified equinoctial elements, with thrust in local axes and s the swept angle.

    With w = 1 + f cos L + g sin L = p / r, the Sundman factor is dt/ds = p^(3/2) / w^2. For the
    acceleration (a_r, a_t, a_n), put (R, T, N) = r^2 (a_r, a_t / w, a_n / w) and
    q = (h sin L - k cos L) N. Gauss's variational equations are then

        dp/ds = 2 p T
        df/ds = R sin L + ((w + 1) cos L + f) T - g q
        dg/ds = -R cos L + ((w + 1) sin L + g) T + f q
        (dh/ds, dk/ds) = (1 + h^2 + k^2) N (cos L, sin L) / 2
        dL/ds = 1 + q
    """

    @property
    def angle(self) -> int:
        return self.delta_v - 1

    def _elements(self, x: Expr) -> list[Expr]:
        """All of (p, f, g, h, k, L). In the plane, h and k are zero."""
        held = ca.vertsplit(x[: self.delta_v])
        return [*held[:3], ca.SX(0), ca.SX(0), held[3]] if self.planar else list(held)

    def _components(self, six: Expr) -> Expr:
        return six[[0, 1, 2, 5]] if self.planar else six

    def _shape(self, x: Expr) -> tuple[Expr, Expr]:
        """p/r, and e sin(true anomaly)."""
        _, f, g, _, _, longitude = self._elements(x)
        cos, sin = ca.cos(longitude), ca.sin(longitude)
        return 1 + f * cos + g * sin, f * sin - g * cos

    def _to_cartesian(self, motion: Expr) -> Expr:
        return elements.equinoctial_to_cartesian(ca.vertcat(*self._elements(motion)))

    def _from_cartesian(self, motion: Expr) -> Expr:
        return self._components(elements.cartesian_to_equinoctial(motion))

    def axes(self, x: Expr) -> Expr:
        _, _, _, h, k, longitude = self._elements(x)
        first, second, normal = elements.equinoctial_axes(h, k)
        cos, sin = ca.cos(longitude), ca.sin(longitude)
        return ca.horzcat(cos * first + sin * second, cos * second - sin * first, normal)

    def sundman_factor(self, x: Expr, field: Central) -> Expr:
        return x[0] * ca.sqrt(x[0]) / self._shape(x)[0] ** 2

    def _rates(self, x: Expr, thrust: Expr, field: Central) -> Expr:
        p, f, g, h, k, longitude = self._elements(x)
        w, _ = self._shape(x)
        cos, sin = ca.cos(longitude), ca.sin(longitude)
        acceleration = (thrust + self._perturbation(x, field)) * (p / w) ** 2
        radial, transverse, normal = acceleration[0], acceleration[1] / w, acceleration[2] / w
        twist, tilt = (h * sin - k * cos) * normal, (1 + h**2 + k**2) / 2 * normal
        six = ca.vertcat(
            2 * p * transverse,
            radial * sin + ((w + 1) * cos + f) * transverse - g * twist,
            ((w + 1) * sin + g) * transverse - radial * cos + f * twist,
            tilt * cos,
            tilt * sin,
            1 + twist,
        )
        return self._components(six)

    def coast(self, x: Expr, span: Expr) -> Expr:
        p = x[0]
        w, e_sin = self._shape(x)
        alpha = (1 - ca.sumsqr(x[1:3])) / p
        time = kepler.time_of_angle(p / w, ca.sqrt(p) * e_sin / w, alpha, p, span)
        return x + ca.vertcat(ca.SX.zeros(self.angle), span, 0, time)


class Cartesian(Representation):
    """Position and velocity: for three bodies, and where the angular momentum vanishes.

    dr/dt = v and dv/dt = gravity + thrust. The Sundman factor is the field's `timescale`.
    """

    def _components(self, six: Expr) -> Expr:
        return six[[0, 1, 3, 4]] if self.planar else six

    def _to_cartesian(self, motion: Expr) -> Expr:
        return ca.vertcat(motion[:2], 0, motion[2:], 0) if self.planar else motion

    def _from_cartesian(self, motion: Expr) -> Expr:
        return self._components(motion)

    def axes(self, x: Expr) -> Expr:
        return ca.SX.eye(3)

    def sundman_factor(self, x: Expr, field: Central) -> Expr:
        return field.timescale(self.to_cartesian(x))

    def _rates(self, x: Expr, thrust: Expr, field: Central) -> Expr:
        state = self.to_cartesian(x)
        rates = ca.vertcat(state[VELOCITY], field.acceleration(state) + thrust)
        return self._components(rates) * self.sundman_factor(x, field)

    def coast(self, x: Expr, span: Expr) -> Expr:
        reached, time = kepler.advance(self.to_cartesian(x), span)
        return ca.vertcat(self._components(reached), x[self.delta_v], x[-1] + time)


class Polar(Representation):
    """Enright and Conway's (r, theta, v_r, v_theta), in the plane, with s the time.

    The rates are v_r, v_theta / r, v_theta^2 / r - 1 / r^2 + a_r and a_theta - v_r v_theta / r.
    """

    @property
    def angle(self) -> int:
        return 1

    def _to_cartesian(self, motion: Expr) -> Expr:
        axes = self.axes(motion)
        return ca.vertcat(motion[0] * axes[:, 0], axes[:, :2] @ motion[2:])

    def _from_cartesian(self, motion: Expr) -> Expr:
        r, v = motion[POSITION], motion[VELOCITY]
        radius = ca.norm_2(r)
        speeds = ca.vertcat(ca.dot(r, v), ca.cross(r, v)[2]) / radius
        return ca.vertcat(radius, ca.atan2(r[1], r[0]), speeds)

    def axes(self, x: Expr) -> Expr:
        cos, sin = ca.cos(x[1]), ca.sin(x[1])
        return ca.blockcat([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])

    def sundman_factor(self, x: Expr, field: Central) -> Expr:
        return ca.SX(1)

    def _rates(self, x: Expr, thrust: Expr, field: Central) -> Expr:
        r, _, radial, transverse = ca.vertsplit(x[:4])
        acceleration = thrust + self._perturbation(x, field)
        return ca.vertcat(
            radial,
            transverse / r,
            transverse**2 / r - 1 / r**2 + acceleration[0],
            acceleration[1] - radial * transverse / r,
        )

    def _conic(self, x: Expr) -> Expr:
        """The equinoctial vector, with the whole revolutions of the polar angle kept."""
        state = self.to_cartesian(x)
        e = elements.eccentricity_vector(state[POSITION], state[VELOCITY])
        return ca.vertcat((x[0] * x[3]) ** 2, e[:2], x[1], state[DELTA_V], state[TIME])

    def coast(self, x: Expr, span: Expr) -> Expr:
        conic = Equinoctial(planar=True)
        reached = self.from_cartesian(conic.to_cartesian(conic.coast(self._conic(x), span)))
        return ca.vertcat(reached[0], x[1] + span, reached[2:])

    def coast_defect(self, first: Expr, last: Expr, span: Expr) -> Expr:
        """The paper's four integrals, and the time where it counts. The angles give the span."""
        conic = Equinoctial(planar=True)
        defect = conic.coast_defect(self._conic(first), self._conic(last), last[1] - first[1])
        return defect[[0, 1, 2, 4, 5][: self.size - 1]]
