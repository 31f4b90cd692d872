"""The ends of a flight that has a `Departure` or an `Arrival`.

The arcs hold only the flight about the Sun. An impulse from a parking orbit is the delta-v that
the first point already has, and one into a parking orbit is a term of the cost.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dcnlp.mechanics.layout import MOTION_COSTATE, POSITION, STATE, TIME, VELOCITY
from dcnlp.mechanics.solar_system import PLANETS
from dcnlp.model.boundaries.interplanetary import PatchedConic
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.model.validation import Vector
from dcnlp.numerics.kernels import Array
from dcnlp.trajectory.arcs import Arc

# A date is inside its window if it is further than this from the edge, in working units.
WINDOW_MARGIN = 1e-6
# A planet's drift can raise the primer for this many radians of its orbit: half a month for the
# Earth, after which the Moon pulls the other way.
MAX_RIPPLE_ANGLE = 0.25
# Each of these is the barycentre of its system, so it drifts from its conic only slowly.
BARYCENTRES = [name for name in PLANETS if name != "earth"]
# The switching function may be this many times what a planet's drift explains.
DRIFT_MARGIN = 1.2
DIFFERENCE_STEP = 1e-4


@dataclass(frozen=True)
class Encounter:
    """A departure or an arrival, in the problem's units and axes.

    Attributes:
        time: From t = 0.
        v_inf: The velocity relative to the body. It is that of the flight between the bodies, so
            it includes an impulse made at that time.
    """

    time: float
    v_inf: Vector


def departure(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> Encounter | None:
    point = arcs[0].last if arcs[0].kind == "impulse" else arcs[0].first
    return _encounter(scaled, scaled.departure, point) if scaled.departure else None


def arrival(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> Encounter | None:
    point = arcs[-1].first if arcs[-1].kind == "impulse" else arcs[-1].last
    return _encounter(scaled, scaled.arrival, point) if scaled.arrival else None


def _encounter(scaled: NondimensionalProblem, end: PatchedConic, point: Array) -> Encounter:
    frame = scaled.frame
    x, y, z = (relative_velocity(scaled, end, point) @ frame.axes * frame.speed).tolist()
    # A date on the edge of its window may be outside it by rounding.
    first, last = end.window or (0.0, math.inf)
    return Encounter(min(max(first, float(point[TIME]) * frame.time), last), (x, y, z))


def relative_velocity(scaled: NondimensionalProblem, end: PatchedConic, point: Array) -> Array:
    return point[VELOCITY] - end.motion_at(scaled, point[TIME])[VELOCITY]


def capture_impulse(scaled: NondimensionalProblem, last: Array) -> float:
    """The working delta-v into the parking orbit after this last point, or 0 if there is none."""
    if not (scaled.arrival and scaled.arrival.parking):
        return 0.0
    speed = math.hypot(*relative_velocity(scaled, scaled.arrival, last))
    return float(scaled.arrival.parking_impulse(scaled, speed))


def dates_moved(scaled: NondimensionalProblem, guess: Sequence[Arc], found: Sequence[Arc]) -> bool:
    """Whether a date has moved so far from the guess's that its body was no longer exact."""
    shifts = found[0].start - guess[0].start, found[-1].end - guess[-1].end
    ends = zip((scaled.departure, scaled.arrival), shifts)
    return any(end is not None and abs(shift) > end.exact_within(scaled) for end, shift in ends)


def leaves_at_ignition(scaled: NondimensionalProblem, ignition: float) -> bool:
    """Whether a coast up to this first ignition would only be a wait on the body left."""
    end = scaled.departure
    return (
        end is not None
        and _may_wait_on(scaled, end)
        and ignition < end.dates(scaled)[1] - WINDOW_MARGIN
    )


def arrives_at_cutoff(scaled: NondimensionalProblem, cutoff: float) -> bool:
    """Whether a coast from this last cut-off would only be a wait on the body met."""
    end = scaled.arrival
    return end is not None and follows_target_body(scaled, cutoff) and _may_wait_on(scaled, end)


def follows_target_body(scaled: NondimensionalProblem, cutoff: float) -> bool:
    """Whether a coast from this last cut-off would keep beside the body met, inside its window."""
    end = scaled.arrival
    return (
        end is not None
        and _coast_follows(scaled, end)
        and cutoff > end.dates(scaled)[0] + WINDOW_MARGIN
    )


def is_ephemeris_ripple(
    scaled: NondimensionalProblem, arcs: Sequence[Arc], time: float, excess: float
) -> bool:
    """Whether this peak of the primer above its threshold is only the planet's own drift.

    On the best date, the primer's slope at an impulse on a conic is zero. On a planet it is

        costate . (the planet's rates - those of its conic) / delta-v.

    A peak soon after, and below that tangent, asks only to leave the planet without an impulse and
    to drift beside it. Patched conics mean nothing there. The same holds before an arrival.
    """
    ends = [
        (scaled.departure, arcs[0], leaves_at_ignition(scaled, arcs[0].start)),
        (scaled.arrival, arcs[-1], arrives_at_cutoff(scaled, arcs[-1].end)),
    ]
    for end, arc, on_the_body in ends:
        since = abs(time - arc.start) / math.hypot(*arc.first[POSITION]) ** 1.5
        if end and on_the_body and arc.kind == "impulse" and since < MAX_RIPPLE_ANGLE:
            slope = abs(arc.first[MOTION_COSTATE] @ _drift(scaled, end, arc.start))
            if excess * arc.delta_v <= slope * abs(time - arc.start):
                return True
    return False


def is_slight_drift(
    scaled: NondimensionalProblem, arcs: Sequence[Arc], time: float, deficit: float
) -> bool:
    """Whether a switching function this far below zero, on a burn at a planet, is only its drift.

    On the best date, the switching function at a body on a conic is zero. At a planet it is

        costate . (the planet's rates - those of its conic) / the thrust acceleration.

    Where that is negative, a coast beside the planet gains. The Moon's pull makes that worth some
    m/s within days beside the Earth. Beside another planet it would take months to gain 1 m/s.
    """
    ends = (scaled.departure, arcs[0], arcs[0].first), (scaled.arrival, arcs[-1], arcs[-1].last)
    for end, arc, point in ends:
        at_the_body = arc.kind == "burn" and abs(time - point[TIME]) < WINDOW_MARGIN
        if end and end.body in BARYCENTRES and at_the_body and _coast_follows(scaled, end):
            drift = abs(point[MOTION_COSTATE] @ _drift(scaled, end, time))
            if deficit * scaled.propulsion(point[STATE])[0] < DRIFT_MARGIN * drift:
                return True
    return False


def _drift(scaled: NondimensionalProblem, end: PatchedConic, time: float) -> Array:
    """The rates of a body's motion less Kepler's, by central differences."""
    before, now, after = (end.motion_at(scaled, time + k * DIFFERENCE_STEP) for k in (-1, 0, 1))
    kepler = np.append(now[VELOCITY], -now[POSITION] / math.hypot(*now[POSITION]) ** 3)
    return np.array((after - before) / (2 * DIFFERENCE_STEP) - kepler)


def _may_wait_on(scaled: NondimensionalProblem, end: PatchedConic) -> bool:
    """Whether a coast beside the body is the same as another date.

    It is for a small body. A planet is on no conic, so a coast from its centre drifts away by some
    m/s. An impulse is still made at the planet, since that is what its excess speed means.
    """
    return _coast_follows(scaled, end) and (scaled.impulsive or not end.is_linearised(scaled))


def _coast_follows(scaled: NondimensionalProblem, end: PatchedConic) -> bool:
    """Whether a coast at this end follows the body, and nothing else in the problem needs it."""
    problem = scaled.problem
    reads_final_point = bool(scaled.at_end) or not isinstance(problem.objective, str)
    needed = problem.time or (end is scaled.arrival and reads_final_point)
    return end.matches_velocity and not needed
