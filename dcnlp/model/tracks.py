"""A flight in a form's own variables, as collocation and shooting take their guesses."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from dcnlp.mechanics import kepler
from dcnlp.mechanics.forms import Cartesian, Equinoctial, Form
from dcnlp.mechanics.layout import MOTION, POINT_SIZE, POSITION, TIME, VELOCITY
from dcnlp.model.dynamics import NUMBERS, Dynamics
from dcnlp.model.flight import SAMPLES, Arc, Kind, carried, interpolate
from dcnlp.model.scaling import Scaled
from dcnlp.numerics.kernels import Array, function, kernel

# Equinoctial elements serve while p/r stays above this, and the inclination below 150 degrees.
LEAST_SHAPE = 0.01
LEAST_UPRIGHT = math.cos(math.radians(150))

_POWERS = np.arange(len(SAMPLES))
_FIT = np.linalg.inv(SAMPLES[:, None] ** _POWERS)
_SLOPE = (_POWERS * SAMPLES[:, None] ** np.maximum(_POWERS - 1, 0)) @ _FIT
_AREA = (SAMPLES[:, None] ** (_POWERS + 1) / (_POWERS + 1)) @ _FIT


@dataclass(frozen=True, eq=False)
class Track:
    """An arc with the form's vector, costate and steering at each point, and its clock `s`."""

    kind: Kind
    s: Array
    x: Array
    costate: Array
    steering: Array

    @property
    def meshed(self) -> bool:
        return bool(self.s.shape[1] > 2)

    @property
    def span(self) -> float:
        """Its length by the form's clock, or the size of an impulse."""
        return float(self.s[-1, -1])

    @property
    def mesh(self) -> Array:
        """The ends of its segments, from 0 to 1."""
        if self.span <= 0:
            return np.linspace(0, 1, len(self.s) + 1)
        return np.append(self.s[:, 0], self.span) / self.span

    def at(self, shares: Array) -> list[Array]:
        """The vector, the costate and the steering at these shares of a meshed arc."""
        s, size = shares * self.span, self.x.shape[-1]
        which = np.clip(np.searchsorted(self.s[:, 0], s, side="right") - 1, 0, len(self.s) - 1)
        table = np.concatenate([self.x, self.costate, self.steering], axis=2)
        return np.split(interpolate(self.s[which], table[which], s), [size, 2 * size], axis=1)


def form_for(scaled: Scaled, arcs: Sequence[Arc]) -> Form:
    """Equinoctial elements, unless the flight comes near one of their singularities."""
    points = np.concatenate([arc.points.reshape(-1, POINT_SIZE) for arc in arcs])
    r, h = points[:, POSITION], np.cross(points[:, POSITION], points[:, VELOCITY])
    p = (h**2).sum(axis=1)
    regular = (p > LEAST_SHAPE * np.linalg.norm(r, axis=1)) & (h[:, 2] > LEAST_UPRIGHT * p**0.5)
    kind = Equinoctial if regular.all() and not scaled.field.three_body else Cartesian
    return kind(scaled.planar)


@kernel
def _own(dynamics: Dynamics) -> Any:
    point, numbers = ca.SX.sym("point", POINT_SIZE), ca.SX.sym("numbers", NUMBERS)
    x, costate, steering = dynamics.own(point)
    clock = dynamics.form.clock(x, dynamics.field.bind(numbers))
    return function([point, numbers], [x, costate, steering, clock])


@kernel
def _sweep() -> Any:
    motion, time = ca.SX.sym("motion", 6), ca.SX.sym("time")
    chi = kepler.anomaly_of_time(motion, time)
    return function([motion, time], [ca.vertcat(chi, kepler.angle_of_anomaly(motion, chi))])


@kernel
def _time_of_anomaly() -> Any:
    motion, chi = ca.SX.sym("motion", 6), ca.SX.sym("chi")
    return function([motion, chi], [kepler.advance(motion, chi)[1]])


def sweep(arc: Arc) -> tuple[float, float]:
    """The universal anomaly and the angle that a Keplerian coast covers."""
    chi, angle = _sweep()(arc.first[MOTION], arc.end - arc.start)[0][0]
    return chi, angle


def sample_grid(mesh: Array) -> Array:
    """The places of the points of the segments that end at `mesh`."""
    return np.array(mesh[:-1, None] + np.diff(mesh)[:, None] * SAMPLES)


def coast_times(arc: Arc, step: float, within: Array = SAMPLES[:1]) -> Array:
    """Times along a Keplerian coast, `within` pieces of about `step` radians, and its length."""
    chi, angle = sweep(arc)
    count = math.ceil(min(abs(angle) / step, 1e6)) + 1 if math.isfinite(angle) else 1
    shares = (np.arange(count)[:, None] + within).ravel() / count
    return np.append(_time_of_anomaly()(arc.first[MOTION], chi * shares)[0], arc.end - arc.start)


def meshed_coast(arc: Arc, step: float = 0.5) -> Arc:
    """A Keplerian coast as segments of about `step` radians."""
    points = carried(arc.first, coast_times(arc, step, SAMPLES)[:-1])
    return Arc("coast", points.reshape(-1, len(SAMPLES), POINT_SIZE))


def vector(dynamics: Dynamics, motion: Array, numbers: Array) -> Array:
    """The form's variables of a position and a velocity."""
    point = np.append(motion, np.zeros(POINT_SIZE - len(motion)))
    return np.array(_own(dynamics)(point, numbers)[0][0, : dynamics.form.delta_v])


def nearest_turn(angle: Any, wanted: Any) -> Any:
    """The whole turns to add to `angle` that bring it closest to `wanted`."""
    return kepler.TURN * np.round((wanted - angle) / kepler.TURN)


def tracks(dynamics: Dynamics, numbers: Array, arcs: Sequence[Arc]) -> list[Track]:
    """The arcs in a form's variables, with its angle counted on through the revolutions.

    A coast is meshed exactly when the field is not Keplerian.
    """
    arcs = [_suited(arc, dynamics.field.keplerian) for arc in arcs]
    points = np.concatenate([arc.points.reshape(-1, POINT_SIZE) for arc in arcs])
    edges = np.cumsum([arc.points[..., 0].size for arc in arcs])[:-1]
    columns = map(
        functools.partial(np.split, indices_or_sections=edges), _own(dynamics)(points, numbers)
    )
    angle, reached, result = dynamics.form.angle, None, []
    for arc, *parts in zip(arcs, *columns):
        x, costate, steering, clock = (part.reshape(*arc.points.shape[:2], -1) for part in parts)
        if angle is not None:
            turning = np.unwrap(x[..., angle].ravel()).reshape(x.shape[:2])
            x[..., angle] = turning + (
                0 if reached is None else nearest_turn(turning[0, 0], reached)
            )
        if arc.meshed:
            s = (
                (arc.points[..., TIME] - arc.points[:, :1, TIME]) @ _SLOPE.T / clock[..., 0]
            ) @ _AREA.T
            s += (np.cumsum(s[:, -1]) - s[:, -1])[:, None]
        elif arc.kind == "impulse":
            s = np.array([[0, arc.delta_v]])
        elif angle is None:
            s = np.array([[0, sweep(arc)[0]]])
        else:
            x[0, 1, angle] += nearest_turn(x[0, 1, angle], x[0, 0, angle] + sweep(arc)[1])
            s = x[..., angle] - x[0, 0, angle]
        reached = None if angle is None else x[-1, -1, angle]
        result.append(Track(arc.kind, s, x, costate, steering))
    return result


def _suited(arc: Arc, keplerian: bool) -> Arc:
    if arc.kind != "coast" or arc.meshed != keplerian:
        return arc
    return Arc.between("coast", arc.first, arc.last) if keplerian else meshed_coast(arc)
