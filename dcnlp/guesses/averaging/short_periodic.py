"""The short-periodic terms that averaging leaves out, to first order.

The osculating elements are the mean ones plus the integral over the longitude of f - <f>, where f
is their rate. With that ripple put back, an averaged flight is a guess for the full equations.
"""

from __future__ import annotations

import math
from typing import Any

import casadi as ca
import numpy as np

from dcnlp.guesses.averaging import regions
from dcnlp.guesses.averaging.flight import (
    ELAPSED,
    LONGITUDE,
    SLOW,
    SPENT,
    AveragedFlight,
    equinoctial_dynamics,
)
from dcnlp.guesses.homotopy import ThrottledArc
from dcnlp.mechanics.elements import Expr
from dcnlp.mechanics.layout import POINT_SIZE, STEERING
from dcnlp.model.dynamics import Dynamics
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.numerics.kernels import Array, function, kernel
from dcnlp.trajectory.arcs import SAMPLES, Arc
from dcnlp.trajectory.tracks import running_integral, sample_grid, state_and_costate

# One orbit is sampled at this many longitudes.
ORBIT_SAMPLES = 96
# A ripple is a Fourier series of this many harmonics: to 4e-5 at the eccentricity of a GTO.
HARMONICS = 12
# A Hamiltonian that varies by less than this share of its terms favours no longitude.
FLAT = 1e-4


def _along_primer(dynamics: Dynamics, throttle: Expr) -> tuple[list[Expr], Expr, Expr]:
    """Symbols for a vector, its costate and the parameters, and their steering and rates."""
    representation = dynamics.representation
    parameters = ca.SX.sym("parameters", dynamics.field.parameter_count)
    x, costate = ca.SX.sym("x", representation.size), ca.SX.sym("costate", representation.size)
    u = ca.SX.sym("u", representation.dimension)
    primer = ca.gradient(ca.dot(costate, dynamics.rates(x, u, 1, parameters)), u)
    steering = primer / ca.sqrt(ca.sumsqr(primer) + 1e-300)
    rates = dynamics.rates(x, steering, throttle, parameters)
    return [x, costate, parameters], steering, rates / rates[LONGITUDE]


@kernel
def _rates(dynamics: Dynamics) -> Any:
    """(vector, costate, parameters, throttle) -> the rates by the longitude."""
    throttle = ca.SX.sym("throttle")
    inputs, _, rates = _along_primer(dynamics, throttle)
    return function([*inputs, throttle], [rates])


@kernel
def _point(dynamics: Dynamics) -> Any:
    """(vector, costate, parameters, throttle) -> the Cartesian point."""
    throttle = ca.SX.sym("throttle")
    (x, costate, parameters), steering, rates = _along_primer(dynamics, throttle)
    # The longitude's costate is zero only on average: it keeps the Hamiltonian at zero.
    whole = ca.SX(costate)
    whole[LONGITUDE] -= ca.dot(costate, rates)
    return function([x, costate, parameters, throttle], [dynamics.point(x, whole, steering)])


def _burn_rates(scaled: NondimensionalProblem, x: Array, costate: Array, throttle: Array) -> Array:
    throttle = throttle * regions.thrust_shares(scaled, x)
    return _rates(equinoctial_dynamics(scaled))(x, costate, scaled.parameters, throttle)[0]


def _coast_rates(scaled: NondimensionalProblem, x: Array) -> Array:
    return _rates(equinoctial_dynamics(scaled))(x, np.ones(x.shape[1]), scaled.parameters, 0.0)[0]


def _orbits(x: Array, count: int) -> Array:
    """Each vector at `count` evenly spaced longitudes."""
    rows = np.atleast_2d(x).repeat(count, axis=0)
    rows[:, LONGITUDE] = np.arange(len(rows)) % count * math.tau / count
    return rows


def sunlit_pace(scaled: NondimensionalProblem, x: Array, count: int = 24) -> Array:
    """The time in sunlight for each radian: a row for each vector, with `count` longitudes."""
    orbits = _orbits(x, count)
    pace = _coast_rates(scaled, orbits)[:, ELAPSED] * regions.thrust_shares(scaled, orbits)
    return np.reshape(pace, (len(x), count))


def _series(rates: Array) -> Array:
    """The Fourier coefficients of the integral of f - <f>, from one orbit of rates f."""
    orders = np.arange(1, HARMONICS + 1)
    # The integral of c exp(i k L) is c exp(i k L) / (i k).
    integrals = 2 * np.fft.rfft(rates, axis=0)[orders] / (1j * orders[:, None] * len(rates))
    return np.vstack([np.zeros(rates.shape[1]), integrals.real, -integrals.imag]).T


def harmonics(longitude: Expr) -> Expr:
    """The terms that the rows of a ripple's series multiply: 1, each cos kL, and each sin kL."""
    angles = longitude * ca.DM(np.arange(1, HARMONICS + 1))
    return ca.vertcat(1, ca.cos(angles), ca.sin(angles))


def ripple_at(series: Array, longitude: float) -> Array:
    return np.asarray(series @ harmonics(float(longitude)).full().ravel())


def force_ripple(scaled: NondimensionalProblem, mean: Array) -> Array:
    """The series of the osculating less the mean vector, from the perturbations alone."""
    if scaled.field.keplerian:
        return np.zeros((len(mean), 1 + 2 * HARMONICS))
    series = _series(_coast_rates(scaled, _orbits(mean, ORBIT_SAMPLES)))
    series[LONGITUDE:] = 0
    return series


def longitude_rates(scaled: NondimensionalProblem, x: Array) -> Array:
    """For each mean vector, the true mean rate of the longitude over that of its averaged orbit.

    The ripple of the eccentricity is in step with the longitude, so it changes the period at first
    order. Under J2 in low orbit that comes to a revolution in 600.
    """
    if scaled.field.keplerian:
        return np.ones(len(x))
    orbits = _orbits(x, ORBIT_SAMPLES)
    terms = np.hstack([harmonics(each).full() for each in orbits[:ORBIT_SAMPLES, LONGITUDE]])
    ripples = np.vstack([(force_ripple(scaled, each) @ terms).T for each in x])
    averaged, true = (
        _coast_rates(scaled, each)[:, ELAPSED].reshape(len(x), -1).sum(axis=1)
        for each in (orbits, orbits + ripples)
    )
    return np.asarray(averaged / true)


def whole_ripple(mean: AveragedFlight, k: int) -> Array:
    """As `force_ripple` at the vector `k`, with that of the thrust, delta-v and time too."""
    x, columns = _orbits(mean.x[k], ORBIT_SAMPLES), mean.throttle.shape[1]
    throttle = mean.throttle[
        k, np.round(x[:, LONGITUDE] / math.tau * columns).astype(int) % columns
    ]
    return _series(_burn_rates(mean.scaled, x, mean.costate[k], throttle))


def _osculating_end(mean: AveragedFlight, k: int, longitude: float) -> Array:
    series = whole_ripple(mean, k) if mean.counted else force_ripple(mean.scaled, mean.x[k])
    return np.asarray(mean.x[k] + ripple_at(series, longitude))


def mean_to_osculating(mean: AveragedFlight, first: float, last: float) -> ThrottledArc:
    """The flight between two longitudes, with the ripple that averaging left out put back.

    It has a segment for each of the mean's longitudes, and is steered along the mean's primer.
    """
    scaled, columns = mean.scaled, mean.throttle.shape[1]
    width = math.tau / columns
    inner = np.arange(math.ceil(first / width - 0.4), math.floor(last / width - 0.6) + 1) + 0.5
    grid = sample_grid(np.concatenate([[first], inner * width, [last]]))
    shares, middles = (grid.ravel() - first) / (last - first), grid[:, len(SAMPLES) // 2]
    throttle = mean.throttle_at(
        (middles - first) / (last - first), np.round(middles / width).astype(int) % columns
    )
    x, costate = mean.at(shares)
    x[:, LONGITUDE], throttles = grid.ravel(), throttle.repeat(len(SAMPLES))

    def integrals(rates: Array) -> Array:
        by_segment = rates.reshape(*grid.shape, -1).T * np.ptp(grid, axis=1)
        return np.column_stack([running_integral(each.T).ravel() for each in by_segment])

    changes = integrals(_burn_rates(scaled, x, costate, throttles))
    start, end = _osculating_end(mean, 0, first), _osculating_end(mean, -1, last)
    x[:, SLOW] = (start + changes + np.outer(shares, end - start - changes[-1]))[:, SLOW]
    x[:, SPENT] = changes[:, SPENT]
    # More revolutions in the mean's time call for lower orbits on the way, within the delta-v.
    times, hump = _coast_rates(scaled, x)[:, ELAPSED], np.sin(math.pi * shares)
    (time, humped), spent = integrals(np.column_stack([times, times * hump]))[-1], x[-1, SPENT]
    x[:, 0] *= np.exp(hump * np.clip((end[ELAPSED] - time) / (1.5 * humped), -spent, spent))
    x[:, ELAPSED] = integrals(_coast_rates(scaled, x)[:, ELAPSED])[:, 0]
    (points,) = _point(equinoctial_dynamics(scaled))(x, costate, scaled.parameters, throttles)
    return ThrottledArc(Arc("burn", points.reshape(*grid.shape, POINT_SIZE)), throttle, 0.0)


def with_costate_jumps(scaled: NondimensionalProblem, arcs: list[Arc]) -> list[Arc]:
    """The arcs with the Hamiltonian at zero on each, by a jump in the longitude's costate.

    Where a shadow stops the engine, that jump tells shooting that the edge is active.
    """
    dynamics, tables = equinoctial_dynamics(scaled), [arc.points for arc in arcs]
    sizes = [table[..., 0].size for table in tables]
    points = np.concatenate([table.reshape(-1, POINT_SIZE) for table in tables])
    x, costate = state_and_costate(dynamics, points, scaled.parameters)
    throttle = np.repeat([float(arc.kind == "burn") for arc in arcs], sizes)
    (points,) = _point(dynamics)(x, costate, scaled.parameters, throttle)
    points[:, STEERING] *= throttle[:, None]
    parts = np.split(points, np.cumsum(sizes))
    return [Arc(arc.kind, part.reshape(arc.points.shape)) for arc, part in zip(arcs, parts)]


def best_longitudes(mean: AveragedFlight, margin: float, *, arriving: bool) -> list[float]:
    """The longitudes at which it pays to leave or to arrive, the best first.

    The Hamiltonian of the slow elements is zero on average. To first order in the thrust, a
    flight gains its integral over the longitudes that it covers. Peaks of that gain count if they
    are within the share `margin` of its range of the highest. Where it is flat, there are none.
    """
    scaled = mean.scaled
    boundary, k = (scaled.problem.target, -1) if arriving else (scaled.problem.start, 0)
    if (chosen := mean.longitudes[k]) is not None:
        return [chosen]
    x, costate = _orbits(mean.x[k], ORBIT_SAMPLES), mean.costate[k]
    on = _burn_rates(scaled, x, costate, np.ones(len(x))) * costate
    off = _coast_rates(scaled, x) * costate
    # Mean elements do not ripple, so an end that is given by them gains nothing from J2's.
    coast = off[:, ELAPSED] if boundary.mean_elements else off.sum(axis=1)
    hamiltonian = coast + np.maximum((on - off).sum(axis=1), 0)
    if np.ptp(hamiltonian) < FLAT * abs(on - off).max():
        return []
    gain = np.cumsum(hamiltonian - hamiltonian.mean()) * (1 if arriving else -1)
    peaks = np.flatnonzero((gain > np.roll(gain, 1)) & (gain >= np.roll(gain, -1)))
    peaks = peaks[gain[peaks] >= gain.max() - margin * np.ptp(gain)]
    best_first = x[peaks[np.argsort(-gain[peaks])], LONGITUDE]
    return [float(longitude) + math.pi / ORBIT_SAMPLES for longitude in best_first]
