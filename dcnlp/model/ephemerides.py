"""Where the Sun, the Moon and the planets are during a flight, in working units and axes."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from dcnlp.mechanics import solar_system
from dcnlp.mechanics.chebyshev import TERM_COUNTS, Series
from dcnlp.mechanics.solar_system import DAY, PERIODS
from dcnlp.model.axes import icrf_to_body, require_known_body, require_known_date
from dcnlp.model.errors import ProblemError
from dcnlp.model.frame import Frame, cross
from dcnlp.numerics.kernels import Array

if TYPE_CHECKING:
    from dcnlp.model.nondimensional import NondimensionalProblem
    from dcnlp.model.problem import Problem

# A series resolves this many harmonics of the shorter period, and has some terms to spare.
HARMONICS, SPARE_TERMS = 6, 7
# With open time, ephemerides hold for this many times the burn time, and revolutions more.
BURN_TIME_MARGIN, SPARE_REVOLUTIONS = 3, 20


def check_ephemeris(problem: Problem, what: str) -> str:
    """Refuse `what` if the problem has no place and date. Return the central body's name."""
    centre = require_known_body(problem.body, what)
    require_known_date(problem.require_epoch(what), what)
    return centre


def body_motion(problem: Problem, frame: Frame, name: str, times: Any) -> Array:
    """A body's position and velocity about the central one: a row for each working time."""
    what = f"The position of {name!r}"
    centre, epoch = check_ephemeris(problem, what), problem.require_epoch(what)
    tdb = epoch.tdb + np.atleast_1d(times) * frame.time
    motion = solar_system.heliocentric(name, tdb) - solar_system.heliocentric(centre, tdb)
    rotation = frame.axes @ icrf_to_body(problem.body, epoch)
    return np.hstack(
        [motion[:, :3] @ rotation.T / frame.length, motion[:, 3:] @ rotation.T / frame.speed]
    )


def fit_position(problem: Problem, frame: Frame, name: str, horizon: float) -> Series:
    """A body's position from t = 0 to `horizon`.

    The number of terms depends on the span alone, so a new date builds no new kernel.
    """
    centre = check_ephemeris(problem, f"The position of {name!r}")
    days = horizon * frame.time / DAY
    terms_per_day = math.pi * HARMONICS / min(PERIODS[name], PERIODS[centre])
    enough = [count for count in TERM_COUNTS if count >= SPARE_TERMS + terms_per_day * days]
    if not enough:
        longest = (TERM_COUNTS[-1] - SPARE_TERMS) / terms_per_day
        raise ProblemError(
            f"The position of {name!r} can be followed for {longest:.0f} days, and this flight "
            f"may last {days:.0f}. Give a shorter time or max_time."
        )
    return Series.fit(lambda t: body_motion(problem, frame, name, t)[:, :3], 0, horizon, enough[0])


def open_horizon(scaled: NondimensionalProblem) -> float:
    """A time that a flight with no deadline should not need."""
    problem = scaled.problem
    ends = np.array([end.sample(scaled) for end in (problem.start, problem.target)])
    burning = scaled.burn_time(_low_thrust_delta_v(ends))
    end_sizes = [(end.size or 0) / scaled.frame.length for end in (problem.start, problem.target)]
    largest = max(np.linalg.norm(ends[:, :3], axis=1).max(), *end_sizes)
    if problem.target.moving and not scaled.impulsive:
        # Tangential thrust a, reversed half way, moves the phase by 3 a T^2 / 4 r in a time T.
        burning += math.sqrt(4 * math.pi * largest / (3 * scaled.acceleration))
    burns = max(problem.burns or 0, burning / scaled.max_burn)
    waiting = (SPARE_REVOLUTIONS + burns) * math.tau * largest**1.5 + burns * scaled.min_coast
    return float(BURN_TIME_MARGIN * burning + waiting)


def _low_thrust_delta_v(ends: Array) -> float:
    """About the delta-v between two motions' conics, from the change of two vectors.

    For the unit normal n and the eccentricity vector e, they are v n and v e. The speed v is 1 / h,
    or between ellipses that of the circle of the same period, where Edelbaum's factors hold.
    """
    r, v = ends[:, :3], ends[:, 3:]
    radii, momenta = np.linalg.norm(r, axis=1, keepdims=True), cross(r, v)
    sizes = np.maximum(np.linalg.norm(momenta, axis=1, keepdims=True), 0.1)
    normals, apses = momenta / sizes, cross(v, momenta) - r / radii
    energies = (v**2).sum(axis=1, keepdims=True) / 2 - 1 / radii
    if energies.max() >= 0:
        return math.pi / 2 * math.dist(*np.hstack([normals, apses]) / sizes)
    speeds = np.sqrt(-2 * energies)
    return math.hypot(
        math.pi / 2 * math.dist(*speeds * normals), 2 / 3 * math.dist(*speeds * apses)
    )
