"""The ends of an averaged flight: what a boundary asks of the mean elements.

A perturbation makes the osculating elements ripple about the mean ones. In low orbit J2 moves
them by 10 km, which is much of a small raise, so the ripple at each end is allowed for.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TypeAlias

import casadi as ca
import numpy as np

from dcnlp.guesses.averaging import line as averaged_line
from dcnlp.guesses.averaging import short_periodic
from dcnlp.guesses.averaging.flight import (
    ELAPSED,
    LONGITUDE,
    SLOW,
    AveragedFlight,
    Longitudes,
    equinoctial_dynamics,
)
from dcnlp.mechanics.layout import MOTION
from dcnlp.model.boundaries import Boundary
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.numerics.kernels import Array
from dcnlp.trajectory.tracks import motion_variables

# A moving target's drift is differenced over this many radians of it.
DRIFT_STEP = 0.05
# A free phase may move by this many radians, which keeps it within its count of revolutions.
PHASE_WINDOW = 1.5


@dataclass(frozen=True, eq=False)
class End:
    """A boundary that is met within `window` of `longitude`, and at about `time`.

    `ripple` is the Fourier series of the osculating less the mean vector. If the boundary fixes
    all the osculating elements, `elements` holds their Taylor coefficients in t - `time`, as three
    rows. Otherwise its own conditions are imposed. One that is given by mean elements takes them
    in place of the osculating vector.
    """

    boundary: Boundary
    longitude: float
    window: float
    ripple: Array
    time: float
    elements: Array | None


Ends: TypeAlias = tuple[End, End]


def ends_near(
    scaled: NondimensionalProblem, x: Array, longitudes: Longitudes = (None, None)
) -> Ends:
    """The ends of a flight near the vectors `x`. Free phases are at `longitudes`, once chosen."""
    start, target = scaled.problem.start, scaled.problem.target
    return _end(scaled, start, x[0], longitudes[0]), _end(scaled, target, x[-1], longitudes[1])


def counted_ends(mean: AveragedFlight, departure: float, arrival: float) -> Ends:
    """The ends near these longitudes, with the thrust's ripple too. Free phases may then move."""
    ends = []
    for k, end, longitude in zip(
        (0, -1), ends_near(mean.scaled, mean.x, (departure, arrival)), (departure, arrival)
    ):
        thrust = short_periodic.whole_ripple(mean, k) - short_periodic.force_ripple(
            mean.scaled, mean.x[k]
        )
        window = PHASE_WINDOW if end.boundary.free_phase else 0.0
        ends.append(replace(end, longitude=longitude, window=window, ripple=end.ripple + thrust))
    return ends[0], ends[1]


def _end(
    scaled: NondimensionalProblem, boundary: Boundary, mean: Array, longitude: float | None
) -> End:
    time = float(mean[ELAPSED])
    point = averaged_line.end_vector(scaled, boundary, time)
    fixes_all = not (boundary.has_free_elements or boundary.mean_elements)
    ripple = short_periodic.force_ripple(scaled, point if fixes_all else mean)
    undecided = boundary.free_phase and longitude is None
    if longitude is None or not boundary.free_phase:
        longitude = float(point[LONGITUDE])
    if boundary.mean_elements:
        ripple[:, 0], ripple[:, 1:] = _mean_element_offset(scaled, boundary, mean, ripple), 0
    elif undecided:
        ripple[:] = 0
    elements = _taylor(scaled, boundary, point, ripple) if fixes_all else None
    return End(boundary, longitude, 0.0, ripple, time, elements)


def _mean_element_offset(
    scaled: NondimensionalProblem, boundary: Boundary, mean: Array, ripple: Array
) -> Array:
    """A boundary's mean elements, less those of an averaged vector. It is of the order of J2 e."""
    dynamics, offset = equinoctial_dynamics(scaled), np.zeros(len(mean))
    osculating = mean + short_periodic.ripple_at(ripple, mean[LONGITUDE])
    motion = dynamics.representation.to_cartesian(ca.SX(osculating))
    motion = ca.evalf(motion).full()[MOTION, 0]
    own = motion_variables(dynamics, boundary.conic_motion(scaled, motion), scaled.parameters)
    offset[SLOW] = own[:-1] - mean[SLOW]
    return offset


def _taylor(
    scaled: NondimensionalProblem, boundary: Boundary, point: Array, ripple: Array
) -> Array:
    """The slow elements of a boundary at the vector `point`, and the terms of their drift."""
    elements = np.zeros((3, len(point[SLOW])))
    elements[0] = point[SLOW]
    mean = point - short_periodic.ripple_at(ripple, point[LONGITUDE])
    rates = averaged_line.drift_rates(scaled, mean[None])
    if boundary.moving and rates.any() and not scaled.fixed_time:
        step = DRIFT_STEP / abs(rates).max()
        before, after = averaged_line.turn(scaled, mean, np.outer([-step, step], rates))[:, SLOW]
        elements[1] = (after - before) / (2 * step)
        elements[2] = (after + before - 2 * mean[SLOW]) / (2 * step**2)
    return elements


def mismatch(used: End, better: End) -> float:
    """By how much the mean elements that were asked for differ from the `better` ones."""

    def asked(end: End) -> Array:
        ripple = short_periodic.ripple_at(end.ripple, end.longitude)[SLOW]
        if end.elements is None:
            return -ripple
        return np.asarray((better.time - end.time) ** np.arange(3) @ end.elements - ripple)

    return float(abs(asked(better) - asked(used)).max())
