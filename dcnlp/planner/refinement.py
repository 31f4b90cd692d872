"""Making an optimum accurate, by mesh refinement or by shooting, until its certificate agrees."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial

from dcnlp.direct.collocation import Collocated, refine_meshes
from dcnlp.indirect.multiple_shooting import shoot_arcs
from dcnlp.mechanics.layout import COSTATE, DELTA_V, DELTA_V_COSTATE
from dcnlp.model.errors import SolveError
from dcnlp.model.problem import Problem
from dcnlp.numerics import budget
from dcnlp.optimality.certificate import examine
from dcnlp.planner.candidate import Candidate
from dcnlp.planner.log import Log
from dcnlp.trajectory.arcs import Arc
from dcnlp.trajectory.manoeuvre import manoeuvre_size
from dcnlp.trajectory.solution import DEFAULT_TOL, Solution

# Long coasts enlarge an error many times, so a first mesh aims this far below the tolerance.
FIRST_AIM, ONE_ARC_AIM = 0.15, 0.5
# An answer within this factor of the aim is worth a certificate.
NEAR_AIM = 4.0
MAX_ROUNDS = 7
# A round aims to cut the error by at most the first factor, and is the last below the second.
MAX_GAIN, MIN_GAIN = 200.0, 1.3
MAX_SEGMENTS = 120_000
# Shooting is quicker than a mesh of more segments than this, at ARC_SEGMENTS or more for each arc.
LARGE_MESH, ARC_SEGMENTS = 2000, 50
# Shooting's residual is at most this. It and the error of the polynomials are also held these
# shares below the miss allowed, as far as rounding lets them.
SHOOTING_RESIDUAL, RESIDUAL_SHARE, POLYNOMIAL_SHARE, MIN_POLYNOMIAL_ERROR = 1e-10, 1e-3, 1e-2, 1e-12
# Where the cost is almost flat, Newton's method may stall. Below this residual, the certificate
# is left to judge the result.
STALLED_RESIDUAL = 1e-7
# Along a valley the residual is the slope of the cost. Below this times `tol` times the delta-v,
# a tenth of a radian changes the cost by less than `tol`.
SUFFICIENT_RESIDUAL = 10.0
# A long flight enlarges small errors. If it misses, it is shot again this many times tighter.
RESHOOT_FACTOR = 100
# A violation of the switching function below this may be the barrier's, which shooting removes.
BARRIER_VIOLATION = 1e-4
# A quickest flight of less than this time starts on its target.
INSTANT = 1e-11
# The checks that more accuracy can mend, whatever the structure.
ACCURACY_CHECKS = ("target", "constraints", "dynamics", "adjoint", "primer", "hamiltonian")


def refine(found: Candidate, tol: float, log: Log) -> Iterator[Candidate]:
    """What the quicker method makes of an optimum, and if need be the other: those that fly.

    Each is given at once, so that it is kept if the time runs out during the next.
    """
    if found.examination and found.optimal and found.burns and found.solution.tol <= tol:
        yield found
        return
    if not found.burns and found.problem.objective == "fuel":
        found = _without_primer(found.problem, found.arcs)
    elif found.problem.objective == "time" and _starts_on_target(found):
        first = found.arcs[0].first
        found = _without_primer(found.problem, [Arc.between("coast", first, first)])
    methods: dict[str, Callable[[Candidate], Candidate]]
    methods = {"shooting": lambda each: refine_by_shooting(each, tol)}
    if collocated := found.collocated:
        by_mesh = {"mesh refinement": lambda _: refine_mesh(collocated, tol)}
        methods = methods | by_mesh if shooting_is_quicker(collocated, tol) else by_mesh | methods
    elif found.solution.residual is None:
        as_given = found.solution.replace(tol=tol)
        methods = {"certificate": lambda _: with_certificate(as_given), **methods}
    any_flies, burns = False, found.burns
    for name, method in methods.items():
        lost_burn = found.burns < burns and not found.optimal
        if any_flies and not (lost_burn or _shooting_may_mend(found)):
            break
        if result := log.attempt(name, partial(method, found)):
            found = result
            if result.flies:
                any_flies = True
                yield result
            else:
                log.closest = result.solution


def _starts_on_target(found: Candidate) -> bool:
    has_impulse = any(arc.kind == "impulse" for arc in found.arcs)
    return found.arcs[-1].end < INSTANT and not has_impulse


def _without_primer(problem: Problem, coast: Sequence[Arc]) -> Candidate:
    """A coast with no costates but the price of fuel. A solver leaves them arbitrary."""
    arcs = [Arc(arc.kind, arc.points.copy()) for arc in coast]
    for arc in arcs:
        arc.points[..., COSTATE] = arc.points[..., DELTA_V] = 0
        arc.points[..., DELTA_V_COSTATE] = -1
    return Candidate(Solution.assemble(problem, arcs, "coast"))


def _shooting_may_mend(found: Candidate) -> bool:
    """Whether it may fail by IPOPT's barrier, or by the steering polynomials of direct shooting."""
    assert found.examination is not None
    if found.descended and _excess_error(found) > 1:
        return True
    check = found.examination.certificate.checks["switching"]
    return not found.optimal and (check.value or 0) < BARRIER_VIOLATION


def with_certificate(solution: Solution, collocated: Collocated | None = None) -> Candidate:
    examination = examine(solution)
    return Candidate(solution.replace(certificate=examination.certificate), collocated, examination)


def _excess_error(found: Candidate) -> float:
    """The factor by which the worst check of accuracy passes its limit."""
    assert found.examination is not None
    checks = found.examination.certificate.checks
    return max((checks[name].value or 0) / checks[name].limit for name in ACCURACY_CHECKS)


def shooting_is_quicker(found: Collocated, tol: float) -> bool:
    """Whether the mesh would have to be large, as it is on perturbed coasts or many revolutions."""
    if not found.problem.scaled.field.keplerian or manoeuvre_size(found.arcs) < 1:
        return True
    needed = found.segments * (found.error / (FIRST_AIM * tol)) ** 0.25
    return max(needed, ARC_SEGMENTS * len(found.arcs)) > LARGE_MESH


def refine_mesh(found: Collocated, tol: float, *, drop_vanished: bool = True) -> Candidate:
    """The same arcs on a mesh fine enough for `tol`, or as near to it as refinement gets."""
    aim, before = (FIRST_AIM if len(found.arcs) > 1 else ONE_ARC_AIM) * tol, math.inf
    checked: Candidate | None = None
    for rounds_left in reversed(range(MAX_ROUNDS)):
        try:
            if found.error > aim * (1 if checked else NEAR_AIM) or found.has_inner_contact:
                found = refine_meshes(found, aim)
                found = found.without_vanished() if drop_vanished else found
        except SolveError:
            if checked is None:
                raise
            break
        unfinished = found.error > NEAR_AIM * aim or found.has_inner_contact
        if unfinished and rounds_left and found.segments < MAX_SEGMENTS:
            continue
        checked = with_certificate(found.solution(tol), found)
        excess = _excess_error(checked)
        if excess <= 1 or excess > before / MIN_GAIN or not 0 < found.segments < MAX_SEGMENTS:
            break
        # The checks of optimality are of second order at a corner of the steering.
        gain = 4 * excess ** (3 if checked.flies else 1)
        aim, before = min(aim, found.error) / min(gain, MAX_GAIN), excess
    assert checked is not None
    return checked


def solve_extremal(
    problem: Problem,
    arcs: Sequence[Arc],
    tol: float = DEFAULT_TOL,
    residual: float = SHOOTING_RESIDUAL,
    acceptable: float = STALLED_RESIDUAL,
    *,
    ends_stay: bool = False,
) -> Candidate:
    """The extremal near these arcs by shooting, for a miss below `tol`, with no certificate.

    With no `acceptable` residual, all its equations must hold to `residual`.
    """
    error = max(POLYNOMIAL_SHARE * tol, MIN_POLYNOMIAL_ERROR)
    residual = min(residual, RESIDUAL_SHARE * tol)
    sufficient = SUFFICIENT_RESIDUAL * tol * arcs[-1].last[DELTA_V] if acceptable else 0.0
    found = shoot_arcs(
        problem.scaled,
        arcs,
        residual,
        error,
        acceptable,
        sufficient=sufficient,
        ends_stay=ends_stay,
    )
    more = {"iterations": found.steps, "residual": found.residual, "tol": tol}
    return Candidate(Solution.assemble(problem, found.arcs, "shooting", **more))


def refine_by_shooting(found: Candidate, tol: float) -> Candidate:
    """The extremal next to an optimum, or the optimum itself if it is one, with a certificate."""
    exact = found.solution
    if exact.residual is None or exact.tol > tol:
        exact = solve_extremal(found.problem, found.arcs, tol).solution
    checked = with_certificate(exact)
    if _excess_error(checked) > 1:
        with contextlib.suppress(SolveError, budget.OutOfTime):
            tighter = solve_extremal(found.problem, checked.arcs, tol / RESHOOT_FACTOR)
            again = with_certificate(tighter.solution.replace(tol=tol))
            return min(again, checked, key=lambda each: (not each.flies, _excess_error(each)))
    return checked
