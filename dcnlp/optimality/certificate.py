"""Whether a solution flies and meets Pontryagin's conditions, in Cartesian coordinates.

Nothing in the solution is trusted but its problem: not its method, its residual, or the
certificate that it came with.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from dcnlp.mechanics.layout import COSTATE, STATE
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.numerics.kernels import Array
from dcnlp.optimality import (
    advice,
    feasibility,
    integrals,
    jumps,
    maximum_principle,
    second_order,
    switching,
)
from dcnlp.optimality.feasibility import worst
from dcnlp.optimality.repropagation import Repropagation, quadrature_errors, repropagate
from dcnlp.optimality.tolerances import Tolerances
from dcnlp.trajectory.arcs import Arc
from dcnlp.trajectory.junctions import Junction, junctions
from dcnlp.trajectory.passages import is_central_radius
from dcnlp.trajectory.solution import Solution
from dcnlp.trajectory.structure import period
from dcnlp.trajectory.verdict import FLIGHT_CHECKS, Certificate, Check

COSTATE_CHECKS = ("adjoint", "primer", "switching", "hamiltonian", "transversality")
# Stored points with a larger error than this are no flight. Nothing more is computed from them,
# since that could take without end.
MAX_STATE_ERROR = 0.5
# Nor is a constraint followed along Keplerian coasts of more periods than this.
MAX_SAMPLED_PERIODS = 1e4
# Between nodes, collocation's costates are of a lower order. Of 239 optima, the worst was off by
# 50 `tol` there, so they are given this many times the limit of the nodes.
INNER_COSTATE_FACTOR = 10


@dataclass(frozen=True)
class Examination:
    """A certificate, with what the planner needs to improve the solution.

    `violations` are those of the switching function that pass its limit. If `second_order` fails,
    `descents` are neighbouring flights, nondimensional, from which to solve again.
    """

    certificate: Certificate
    violations: list[switching.Violation] = field(default_factory=list)
    descents: list[list[Arc]] = field(default_factory=list)


def examine(solution: Solution, tol: float | None = None) -> Examination:
    """Check a solution by `tol`, or else by its own tolerance. What cannot be computed fails.

    In order: the flight (target, constraints, dynamics); Pontryagin's conditions (adjoint, primer,
    switching, hamiltonian, transversality); the first integrals; and the second-order condition.
    """
    tol = tol or solution.tol
    try:
        with np.errstate(all="ignore"):
            return _examine(solution, Tolerances.of(tol, solution.working.arcs))
    except (ArithmeticError, np.linalg.LinAlgError):
        return _no_flight(Tolerances.of(tol))


def _examine(solution: Solution, limits: Tolerances) -> Examination:
    scaled, arcs = solution.problem.scaled, solution.working.arcs
    if statement := feasibility.wrong_engine(scaled, arcs):
        return _no_flight(limits, statement)
    if _too_long_to_sample(scaled, arcs):
        return _no_flight(limits, "The coasts are too long to check the constraints along them.")
    state_error, inner_error = _stored_point_errors(scaled, arcs)
    if not state_error < MAX_STATE_ERROR:
        return _no_flight(limits)
    propagated = repropagate(scaled, arcs, limits.miss)
    state_error = worst([state_error, _segment_error(arcs, propagated)])
    if not state_error < MAX_STATE_ERROR:
        return _no_flight(limits)

    all_junctions = junctions(scaled, arcs)
    if scaled.outlasts_ephemerides(arcs[-1].end):
        return _no_flight(limits, "The flight outlasts its ephemerides. Give max_time.")
    broken = feasibility.constraint_violations(scaled, arcs, all_junctions, propagated)
    checks = {
        "target": _check(feasibility.miss(scaled, arcs, all_junctions, propagated), limits.miss),
        "constraints": _check(worst([*broken.values()]) if broken else None, limits.state),
        "dynamics": _check(state_error, limits.state),
    }
    costates = _Costates(scaled, arcs, all_junctions, propagated, limits)
    checks |= costates.checks(inner_error)
    checks |= integrals.integral_checks(
        solution,
        limits.costate,
        binds_inside=costates.binds_inside,
        binds_end=costates.binds_end,
        cuts_burn=costates.cuts_burn,
    )
    violations = [each for each in costates.violations if each.size > costates.limit]
    at_burn_limit = feasibility.burn_count(arcs) + scaled.parking_burns == scaled.problem.burns
    limited = at_burn_limit and switching.only_asks_for_burns(
        scaled, arcs, violations, costates.limit
    )

    failed = {name for name, check in checks.items() if check.passed is False}
    curvature = second_order.Curvature(None)
    curvature_limit = second_order.LIMIT_FACTOR * limits.costate
    if not failed or (limited and failed == {"switching"}):
        curvature = costates.curvature(curvature_limit)
    checks["second_order"] = _check(curvature.value, curvature_limit)

    sentences = advice.describe_violations(solution, violations, limits.costate)
    sentences += advice.describe_checks(solution, checks, broken)
    certificate = Certificate(checks, tuple(sentences), tol=limits.tol, limited_by_burns=limited)
    return Examination(certificate, violations, curvature.descents)


def _check(value: float | None, limit: float) -> Check:
    if value is None:
        return Check(None, limit)
    return Check(math.inf if math.isnan(value) else float(value), limit)


def _no_flight(limits: Tolerances, reason: str = advice.NO_FLIGHT) -> Examination:
    """The outcome when no check can be computed, so that all fail."""
    names = (*FLIGHT_CHECKS, *COSTATE_CHECKS, *integrals.NAMES, "second_order")
    checks = {name: Check(math.inf, limits.costate) for name in names}
    checks["target"] = Check(math.inf, limits.miss)
    return Examination(Certificate(checks, (reason,), tol=limits.tol))


def _too_long_to_sample(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> bool:
    conditions = scaled.path + scaled.engine_off + scaled.during_burns
    if all(map(is_central_radius, conditions)) and not scaled.field.variable_engine:
        return False
    coasts = [arc for arc in arcs if arc.kind == "coast" and not arc.meshed]
    return sum((arc.end - arc.start) / period(arc.first) for arc in coasts) > MAX_SAMPLED_PERIODS


def _stored_point_errors(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> tuple[float, Array]:
    """The worst error of a stored state, and each meshed point's error of the costate."""
    # The integrator would find a conic's error too, but slowly if it falls into the centre.
    state_error = worst([feasibility.layout_error(arcs), feasibility.conic_error(arcs)])
    meshed = [arc for arc in arcs if arc.meshed]
    if not meshed or math.isnan(state_error):
        return state_error, np.zeros((0, 1))
    segments = np.concatenate([arc.points for arc in meshed])
    throttles = np.repeat([arc.kind == "burn" for arc in meshed], [len(a.points) for a in meshed])
    errors = quadrature_errors(scaled, segments, throttles.astype(float))
    state_error = worst([state_error, feasibility.state_error(errors, segments)])
    return state_error, np.linalg.norm(errors[..., COSTATE], axis=2)


def _segment_error(arcs: Sequence[Arc], propagated: Repropagation) -> float:
    """The worst error of the state at the end of a segment, or between one and the next."""
    firsts = np.concatenate([arc.points[:, 0, STATE] for arc in arcs])
    lasts = np.concatenate([arc.points[:, -1, STATE] for arc in arcs])
    defect = feasibility.state_error(lasts - propagated.stepped[:, STATE], lasts)
    return worst([defect, feasibility.state_error(firsts[1:] - lasts[:-1], lasts[:-1])])


class _Costates:
    """The first-order conditions. Errors count against the `size` of the primer on the burns."""

    def __init__(
        self,
        scaled: NondimensionalProblem,
        arcs: Sequence[Arc],
        all_junctions: Sequence[Junction],
        propagated: Repropagation,
        limits: Tolerances,
    ) -> None:
        self.scaled, self.arcs, self.limits = scaled, arcs, limits
        self.size = switching.primer_size(arcs)
        self.limit = limits.costate * self.size
        negligible = self.limit / 10
        self.jumps = jumps.fit_jumps(scaled, arcs, all_junctions)
        self.within = jumps.errors_within_arcs(scaled, arcs, propagated.stepped, negligible)
        self.losses = maximum_principle.steering_losses(scaled, arcs, self.size)
        self.violations = switching.violations(scaled, arcs)
        # Whether a constraint, min_radius aside, shapes the flight. To be active is not enough.
        self.binds_steering = self.losses is not None and self.losses[1] > self.losses[0] + 1e-9
        inside = self.within.binding + sum(jump.binding for jump in self.jumps[:-1])
        self.binds_inside = self.binds_steering or inside > negligible
        self.binds_end = self.jumps[-1].binding > negligible
        # With a weak engine, the costate's jump at such a cut is too small to count as binding.
        self.cuts_burn = any(
            jump.timed or any(each in scaled.engine_off for each, _ in jump.rows.sources)
            for jump in self.jumps[1:-1]
        )

    def checks(self, inner_errors: Array) -> dict[str, Check]:
        scaled, arcs = self.scaled, self.arcs
        start, *between, end = (jump.residual for jump in self.jumps)
        # The error at a segment's end is judged apart, since a path constraint may explain it.
        inner = worst(inner_errors - 2 * inner_errors[:, -1:]) / INNER_COSTATE_FACTOR
        # No flight is shorter than one of no length, and that bound's multiplier balances the cost.
        instant = scaled.problem.objective == "time" and arcs[-1].end == arcs[0].start
        switches = maximum_principle.switch_error(scaled, arcs, self.jumps)
        corners = jumps.saving_off_corners(scaled, arcs, self.jumps)
        values = {
            "adjoint": worst([self.within.error, inner, *between]),
            "primer": None if self.losses is None else self.losses[0],
            "switching": worst([each.size for each in self.violations if each.required]),
            "hamiltonian": worst([maximum_principle.hamiltonian_error(scaled, arcs), switches]),
            "transversality": 0.0 if instant else worst([start, end, corners]),
        }
        limit = self.limits.costate
        return {name: _check(x and x / self.size, limit) for name, x in values.items()}

    def curvature(self, limit: float) -> second_order.Curvature:
        """The second-order check, unless the flight follows a path constraint for a while."""
        follows = self.binds_steering or self.within.explained > self.limit
        if follows or not second_order.applies(self.scaled, self.arcs, self.jumps, self.limit):
            return second_order.Curvature(None)
        return second_order.negative_curvature(self.scaled, self.arcs, self.jumps, self.size, limit)
