"""A flight in a representation's variables, as collocation and shooting take their guesses."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from dcnlp.mechanics import kepler
from dcnlp.mechanics.cr3bp import Primary, primaries, timescale
from dcnlp.mechanics.layout import DELTA_V, MOTION, POINT_SIZE, POSITION, TIME, VELOCITY
from dcnlp.mechanics.primary_centred import PrimaryCentred
from dcnlp.mechanics.representations import Cartesian, Equinoctial, Representation
from dcnlp.model.coasts import propagate_kepler
from dcnlp.model.dynamics import Dynamics
from dcnlp.model.frame import cross
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.model.parameters import MASS_RATIO
from dcnlp.numerics.kernels import Array, function, kernel
from dcnlp.trajectory.arcs import DERIVATIVE, INTEGRAL, SAMPLES, Arc, Kind, interpolate

# Equinoctial elements serve while p/r stays above this, and the inclination below 150 degrees.
MIN_P_OVER_R = 0.01
MIN_COS_INCLINATION = math.cos(math.radians(150))
# Nor do they serve if the delta-v passes this many orbital speeds, in all and for each radian.
MAX_THRUST_RATIO = 1.5
# A primary dominates a flight while the other's tide is less than this many times its own.
MAX_TIDE_RATIO = 10.0
# The angle about a primary is no measure of a flight where a radian of it lasts this many times
# the field's timescale: 2.5 at L1, and 5 at the top of a near-rectilinear halo orbit. A flight of
# more than this many revolutions still needs the elements, to keep its mesh small.
MAX_RADIAN_TIME, MAX_CARTESIAN_REVOLUTIONS = 3.5, 6


@dataclass(frozen=True, eq=False)
class Track:
    """An arc with its state, costate and steering in a representation, and Sundman's `s`."""

    kind: Kind
    s: Array
    x: Array
    costate: Array
    steering: Array
    arc: Arc

    @functools.cached_property
    def activity(self) -> Array:
        """Up to each point, the angle swept, or any change of like effect on a mesh's error."""
        points = self.arc.points.reshape(-1, POINT_SIZE)
        radius = np.linalg.norm(points[:, POSITION], axis=1)
        spent = np.diff(points[:, DELTA_V]) * np.sqrt(radius[1:])
        changes = [np.diff(self.s.ravel()), np.diff(points[:, TIME]) / radius[1:] ** 1.5]
        changes += [1.5 * np.diff(np.log(radius)), 4 * spent]
        return np.append(0, np.cumsum(np.max(np.abs(changes), axis=0)))

    @property
    def meshed(self) -> bool:
        return bool(self.s.shape[1] > 2)

    @property
    def span(self) -> float:
        """Its length in the Sundman variable, or the size of an impulse."""
        return float(self.s[-1, -1])

    @property
    def mesh(self) -> Array:
        """The ends of its segments, from 0 to 1."""
        if self.span <= 0:
            return np.linspace(0, 1, len(self.s) + 1)
        return np.append(self.s[:, 0] / self.span, 1.0)

    def at(self, shares: Array) -> list[Array]:
        """The vector, the costate and the steering at these shares of a meshed arc."""
        s, size = shares * self.span, self.x.shape[-1]
        which = self.s[1:, 0].searchsorted(s, side="right")
        table = np.concatenate([self.x, self.costate, self.steering], axis=2)
        found = interpolate(self.s[which], table[which], s)
        return [found[:, :size], found[:, size : 2 * size], found[:, 2 * size :]]


def representation_for(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> Representation:
    """Equinoctial elements, unless the flight comes near one of their singularities."""
    points = np.concatenate([arc.points.reshape(-1, POINT_SIZE) for arc in arcs])
    if scaled.field.three_body:
        elements = primary_centred(scaled, points, deep=True)
        if elements and _angle_resolves(elements, points):
            return elements
        return Cartesian(scaled.planar)
    regular = _is_regular(points[:, POSITION], points[:, VELOCITY])
    # A flight that thrusts far harder than gravity pulls is nearly a straight line.
    squares = (points[1:, POSITION] ** 2).sum(axis=1)
    spent = abs(np.diff(points[:, DELTA_V])) @ squares**0.25
    radians = abs(np.diff(points[:, TIME])) @ squares**-0.75
    gentle = scaled.impulsive or spent < MAX_THRUST_RATIO * max(radians, 1)
    return Equinoctial(scaled.planar) if regular and gentle else Cartesian(scaled.planar)


def _is_regular(r: Array, v: Array) -> bool:
    """Whether all these states are clear of the singularities of equinoctial elements."""
    h = cross(r, v)
    p = (h**2).sum(axis=1)
    upright = h[:, 2] > MIN_COS_INCLINATION * p**0.5
    return bool(((p > MIN_P_OVER_R * np.linalg.norm(r, axis=1)) & upright).all())


def _angle_resolves(elements: PrimaryCentred, points: Array) -> bool:
    """Whether segments of equal angle about this primary would resolve the whole flight."""
    own = Primary(elements.mass, elements.centre).to_inertial(points)
    r, v = own[:, POSITION], own[:, VELOCITY]
    rates = np.linalg.norm(cross(r, v), axis=1) / (r**2).sum(axis=1)
    if rates[1:] @ np.diff(points[:, TIME]) > MAX_CARTESIAN_REVOLUTIONS * math.tau:
        return True
    mass_ratio = min(elements.mass, 1 - elements.mass)
    return bool((MAX_RADIAN_TIME * rates * timescale(points, mass_ratio) > 1).all())


def primary_centred(
    scaled: NondimensionalProblem, points: Array, *, deep: bool = False
) -> PrimaryCentred | None:
    """Elements about the primary that dominates at all these points, if one does.

    With `deep`, its tide m / r^3 must also pass MAX_TIDE_RATIO times the frame's at some point.
    """
    both = primaries(float(scaled.parameters[MASS_RATIO]))
    tides = [each.mass / each.distance(points) ** 3 for each in both]
    least_tide = MAX_TIDE_RATIO if deep else 0.0
    for k in sorted(range(2), key=lambda k: -tides[k].min()):
        mass, x = both[k]
        tide, other_tide = tides[k], tides[1 - k]
        inertial = both[k].to_inertial(points)
        r, v = inertial[:, POSITION], inertial[:, VELOCITY] / math.sqrt(mass)
        sense = 1 if cross(r, v)[:, 2].sum() > 0 else -1
        dominant = (other_tide < MAX_TIDE_RATIO * tide).all() and tide.max() > least_tide
        if dominant and _is_regular(r * [1, sense, sense], v * [1, sense, sense]):
            return PrimaryCentred(scaled.planar, True, mass, x, sense)
    return None


@kernel
def _to_representation(dynamics: Dynamics) -> Any:
    point = ca.SX.sym("point", POINT_SIZE)
    parameters = ca.SX.sym("parameters", dynamics.field.parameter_count)
    x, costate, steering = dynamics.from_point(point)
    sundman_factor = dynamics.representation.sundman_factor(x, dynamics.field.bind(parameters))
    return function([point, parameters], [x, costate, steering, sundman_factor])


@kernel
def _coast_extent() -> Any:
    motion, time = ca.SX.sym("motion", 6), ca.SX.sym("time")
    chi = kepler.anomaly_of_time(motion, time)
    return function([motion, time], [ca.vertcat(chi, kepler.angle_of_anomaly(motion, chi))])


@kernel
def _time_of_anomaly() -> Any:
    motion, chi = ca.SX.sym("motion", 6), ca.SX.sym("chi")
    return function([motion, chi], [kepler.advance(motion, chi)[1]])


def coast_extent(arc: Arc) -> tuple[float, float]:
    """The universal anomaly and the angle that a Keplerian coast covers."""
    chi, angle = _coast_extent()(arc.first[MOTION], arc.end - arc.start)[0][0]
    return chi, angle


def running_integral(rates: Array) -> Array:
    """The integral up to each point, of rates given per whole segment."""
    areas = rates @ INTEGRAL.T
    return np.array(areas + (np.cumsum(areas[:, -1]) - areas[:, -1])[:, None])


def sample_grid(mesh: Array) -> Array:
    """The places of the points of the segments that end at `mesh`."""
    return np.array(mesh[:-1, None] + np.diff(mesh)[:, None] * SAMPLES)


def coast_times(arc: Arc, step: float, within: Array = SAMPLES[:1]) -> Array:
    """Times along a Keplerian coast, `within` pieces of about `step` radians, and its length."""
    chi, angle = coast_extent(arc)
    count = math.ceil(min(abs(angle) / step, 1e6)) + 1 if math.isfinite(angle) else 1
    shares = (np.arange(count)[:, None] + within).ravel() / count
    return np.append(_time_of_anomaly()(arc.first[MOTION], chi * shares)[0], arc.end - arc.start)


def meshed_coast(arc: Arc, step: float = 0.5) -> Arc:
    """A Keplerian coast as segments of about `step` radians."""
    points = propagate_kepler(arc.first, coast_times(arc, step, SAMPLES)[:-1])
    return Arc("coast", points.reshape(-1, len(SAMPLES), POINT_SIZE))


def motion_variables(dynamics: Dynamics, motion: Array, parameters: Array) -> Array:
    """The representation's variables of a position and a velocity."""
    point = np.zeros(POINT_SIZE)
    point[: len(motion)] = motion
    return _to_representation(dynamics)(point, parameters)[0][0, : dynamics.representation.delta_v]


def state_and_costate(dynamics: Dynamics, points: Array, parameters: Array) -> list[Array]:
    """The representation's vectors and their costates at nondimensional points."""
    return _to_representation(dynamics)(points, parameters)[:2]


def nearest_turn(angle: Any, wanted: Any) -> Any:
    """The whole turns to add to `angle` that bring it closest to `wanted`."""
    return kepler.TURN * np.rint((wanted - angle) / kepler.TURN)


def tracks(dynamics: Dynamics, parameters: Array, arcs: Sequence[Arc]) -> list[Track]:
    """The arcs in a representation's variables, with its angle counted on through the revolutions.

    A coast is meshed exactly when the field is not Keplerian.
    """
    arcs = [_mesh_for_field(arc, dynamics.field.keplerian) for arc in arcs]
    points = np.concatenate([arc.points.reshape(-1, POINT_SIZE) for arc in arcs])
    columns = _to_representation(dynamics)(points, parameters)
    angle = dynamics.representation.angle
    stop, reached, result = 0, None, []
    for arc in arcs:
        shape = arc.points.shape[:2]
        start, stop = stop, stop + math.prod(shape)
        x, costate, steering, sundman_factor = (
            column[start:stop].reshape(*shape, -1) for column in columns
        )
        if angle is not None:
            raw = x[..., angle].ravel()
            before = np.concatenate([raw[:1] if reached is None else [reached], raw[:-1]])
            x[..., angle] += nearest_turn(raw, before).cumsum().reshape(shape)
        if arc.meshed:
            elapsed = arc.points[..., TIME] - arc.points[:, :1, TIME]
            s = running_integral(elapsed @ DERIVATIVE.T / sundman_factor[..., 0])
        elif arc.kind == "impulse":
            s = np.array([[0, arc.delta_v]])
        elif angle is None:
            s = np.array([[0, coast_extent(arc)[0]]])
        else:
            x[0, 1, angle] += nearest_turn(x[0, 1, angle], x[0, 0, angle] + coast_extent(arc)[1])
            s = x[..., angle] - x[0, 0, angle]
        reached = None if angle is None else x[-1, -1, angle]
        result.append(Track(arc.kind, s, x, costate, steering, arc))
    return result


def _mesh_for_field(arc: Arc, keplerian: bool) -> Arc:
    if arc.kind == "coast" and keplerian and arc.meshed:
        return Arc.between("coast", arc.first, arc.last)
    if arc.kind == "coast" and not keplerian and not arc.meshed:
        return meshed_coast(arc)
    return arc
