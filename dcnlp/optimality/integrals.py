"""Checks from the integrals of an extremal: Lawton's (1991) and Powers' (1968).

Each measure is a share of the costates' size, or None where the condition does not apply.
"""

from __future__ import annotations

import math
from typing import Any

import casadi as ca
import numpy as np

from dcnlp.mechanics import kepler, powers, schumacher
from dcnlp.mechanics.layout import (
    DELTA_V_COSTATE,
    MOTION,
    MOTION_COSTATE,
    POINT_SIZE,
    POSITION,
    POSITION_COSTATE,
    PRIMER,
    STEERING,
    TIME,
    TIME_COSTATE,
    VELOCITY,
)
from dcnlp.model.boundaries import FREE, POLE, Boundary
from dcnlp.numerics.kernels import Array, function, kernel
from dcnlp.optimality.tolerances import ACTIVE
from dcnlp.trajectory.arcs import Arc
from dcnlp.trajectory.solution import Solution
from dcnlp.trajectory.structure import vanished
from dcnlp.trajectory.verdict import Check

REMEDIES = {
    "delta": "Lawton's delta test fails by {:.2g}: the burns around a coast should be aimed anew.",
    "lambda_t": "The coasts' time costates differ by {:.2g}: time should pass from one to another.",
    "lambda_M": "lambda_M is {:.2g} at a free end: leave or join that orbit at another point.",
    "lambda_omega": "lambda_omega is {:.2g} at an end that is free to turn: turn it.",
    "powers": "Powers' vector drifts by {:.2g}, so the costates are not exact.",
}
NAMES = tuple(REMEDIES)

# Delta has a pole at each whole revolution, and no meaning on a radial coast. These are the
# least sine of half the swept angle, and the least p/r, at which it is tested.
SINGULAR_ANGLE = 1e-3
NEARLY_RADIAL = 1e-4
# A burn of less delta-v than this is too near the solver's noise to have a direction.
LEAST_BURN = 1e-6

# The columns of `_integrals`.
_VECTOR, _SPIN, _PHASE, _SIZE, _RADIUS = slice(0, 3), 3, 4, 5, 6


@kernel
def _integrals() -> Any:
    """Powers' vector, its part along the normal, n lambda_M, the costates' size, the radius.

    n lambda_M is the costate times the Keplerian rates: on a coast, minus lambda_t.
    """
    point = ca.SX.sym("point", POINT_SIZE)
    r, v, of_r, primer = (point[k] for k in (POSITION, VELOCITY, POSITION_COSTATE, PRIMER))
    vector, h = powers.vector_integral(point[MOTION], point[MOTION_COSTATE]), ca.cross(r, v)
    radius, speed = ca.norm_2(r), ca.norm_2(v)
    spin = ca.dot(vector, h) / ca.fmax(ca.norm_2(h), np.finfo(float).tiny)
    phase = ca.dot(of_r, v) - ca.dot(primer, r) / radius**3
    size = ca.norm_2(of_r) * ca.fmax(radius, speed)
    size += ca.norm_2(primer) * ca.fmax(speed, radius**-2)
    return function([point], [ca.vertcat(vector, spin, phase, size, radius)])


@kernel
def _delta() -> Any:
    """How far two primers must move to meet delta = lambda_t K, and whether that means anything."""
    state, first, last = ca.SX.sym("state", 6), ca.SX.sym("first", 3), ca.SX.sym("last", 3)
    given = ca.SX.sym("given", 5)
    duration, first_threshold, last_threshold, lambda_t, min_radius = ca.vertsplit(given)
    chi = kepler.anomaly_of_time(state, duration)
    angle, x = kepler.angle_of_anomaly(state, chi), schumacher.from_cartesian(state)
    ends = ca.SX.sym("ends", 6)
    delta, k = schumacher.delta_test(schumacher.arc(x, chi), ends[:3], ends[3:], angle)
    # Delta is linear in the primers.
    weights = ca.substitute(ca.gradient(delta, ends), ends, ca.SX.zeros(6))
    primers = ca.vertcat(
        first_threshold * first / ca.norm_2(first), last_threshold * last / ca.norm_2(last)
    )
    reach = ca.norm_2(weights) * ca.norm_2(primers) + ca.fabs(lambda_t * k)
    miss = ca.fabs(ca.dot(weights, primers) - lambda_t * k) / reach

    e_cos, e_sin = x.h**2 * x.u - 1, -(x.h**2) * x.slope
    anomaly = ca.atan2(e_sin, e_cos)
    passes = ca.floor((anomaly + angle) / kepler.TURN) > ca.floor(anomaly / kepler.TURN)
    low = x.h**2 / (1 + ca.hypot(e_cos, e_sin)) < min_radius * (1 + ACTIVE)
    regular = ca.logic_and(ca.fabs(ca.sin(angle / 2)) > SINGULAR_ANGLE, e_cos + 1 > NEARLY_RADIAL)
    applies = ca.logic_and(regular, ca.logic_not(ca.logic_and(passes, low)))
    return function([state, first, last, given], [miss, ca.logic_and(applies, reach > 0)])


def integral_checks(
    solution: Solution, limit: float, *, binds_inside: bool, binds_end: bool, cuts_burn: bool
) -> dict[str, Check]:
    """The checks of `NAMES`, for costates that may be off by `limit`.

    A constraint that binds inside the flight breaks the integrals, and one that binds at its end
    takes away that end's freedom. Where a rule `cuts_burn` short, the primer is above the threshold
    that the delta test assumes.
    """
    limits, scaled = dict.fromkeys(NAMES, limit), solution.problem.scaled
    if not scaled.impulsive:
        # The cost is quadratic in an error of steering, so a mesh fixes only its square.
        limits["delta"] = math.sqrt(limit)
    ruled = scaled.field.variable_engine or (scaled.inertial and not scaled.impulsive)
    applies = not (binds_inside or ruled or scaled.field.three_body)
    measures = _measures(solution, binds_end) if applies else {}
    if cuts_burn:
        measures.pop("delta", None)
    return {name: Check(_worst(measures.get(name)), limit) for name, limit in limits.items()}


def _worst(values: Any) -> float | None:
    if values is None or not len(values):
        return None
    worst = float(np.abs(values).max())
    return math.inf if math.isnan(worst) else worst


def _measures(solution: Solution, binds_end: bool) -> dict[str, Any]:
    problem, scaled, arcs = solution.problem, solution.problem.scaled, solution.working.arcs
    # The ends of the segments are where a mesh's costates are most exact.
    points = np.concatenate([arc.points[:, :: arc.points.shape[1] - 1] for arc in arcs])
    (table,) = _integrals()(points)
    table[:, :_SIZE] /= max(table[:, _SIZE].max(), abs(arcs[-1].last[DELTA_V_COSTATE])) or 1.0
    pole = scaled.frame.axes @ POLE

    plain_end = isinstance(problem.objective, str) and not binds_end
    ends: list[tuple[Boundary, Array]] = [(problem.start, table[0])]
    if plain_end:
        ends.append((problem.target, table[-1]))
    free = [(end, row) for end, row in ends if row[_RADIUS] > scaled.min_radius * (1 + ACTIVE)]
    measures: dict[str, Any] = {
        "lambda_M": [row[_PHASE] for end, row in free if end.free_phase and not end.mean_elements],
        "lambda_omega": [part for end, row in ends for part in _free_turns(end, row, pole)],
    }
    if scaled.field.conservative:
        vectors = table[:, _VECTOR] @ pole if scaled.field.zonal else table[:, _VECTOR]
        measures["powers"] = vectors - vectors[0]
    if scaled.field.keplerian:
        # A coast of no length is held there by a multiplier, which shifts its Hamiltonian.
        coasting = [arc.kind == "coast" and not vanished(arc) for arc in arcs]
        phases = table[np.repeat(coasting, [2 * len(arc.points) for arc in arcs]), _PHASE]
        coasts = sum(coasting)
        measures["lambda_t"] = phases - phases[0] if coasts > 1 else None
        hurried = arcs[-1].end > scaled.deadline * (1 - ACTIVE) or problem.objective != "fuel"
        if plain_end and not hurried and not problem.target.moving:
            measures["delta"] = _delta_misses(arcs, 0.0, scaled.min_radius)
        elif coasts > 1 or not scaled.impulsive:
            # With one coast between impulses, lambda_t is whatever makes its delta test pass.
            measures["delta"] = _delta_misses(arcs, arcs[0].last[TIME_COSTATE], scaled.min_radius)
    return measures


def _free_turns(end: Boundary, row: Array, pole: Array) -> list[float]:
    """Powers' vector along each axis about which an end may turn: lambda_omega, lambda_Omega."""
    if end.unbound and end.reference_direction is None:
        return list(row[_VECTOR])
    if end.conic is None or end.mean_elements:
        return []
    turns = [] if end.conic.oriented else [row[_SPIN]]
    return [*turns, float(row[_VECTOR] @ pole)] if end.conic.raan is FREE else turns


def _direction(burn: Arc, end: int) -> Array:
    """A vector along the thrust at the first (0) or the last (-1) point of a burn."""
    if burn.kind == "impulse":
        return np.subtract(burn.last[VELOCITY], burn.first[VELOCITY])
    return burn.points[end, end, STEERING]


def _delta_misses(arcs: tuple[Arc, ...], lambda_t: float, min_radius: float) -> Array | None:
    """The delta test on each coast between two burns, where the primer's size is its threshold."""

    def steers(arc: Arc) -> bool:
        return arc.kind != "coast" and arc.delta_v > LEAST_BURN

    rows = [
        (
            coast.first[MOTION],
            _direction(before, -1),
            _direction(after, 0),
            (
                coast.last[TIME] - coast.first[TIME],
                -coast.first[DELTA_V_COSTATE],
                -coast.last[DELTA_V_COSTATE],
                lambda_t,
                min_radius,
            ),
        )
        for before, coast, after in zip(arcs, arcs[1:], arcs[2:])
        if coast.kind == "coast" and steers(before) and steers(after)
    ]
    if not rows:
        return None
    misses, applies = _delta()(*zip(*rows))
    return misses[applies > 0]
