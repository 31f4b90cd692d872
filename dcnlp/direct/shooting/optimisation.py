"""One round of direct shooting: the optimum of a sequence of arcs, under a penalty on the miss."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dcnlp.direct.shooting import junctions
from dcnlp.direct.shooting.flight import Flight
from dcnlp.direct.shooting.program import ShootingProgram
from dcnlp.direct.shooting.steering import DEGREE_PER_RADIAN
from dcnlp.model.errors import SolveError
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.numerics.augmented_lagrangian import minimise
from dcnlp.trajectory import passages, structure
from dcnlp.trajectory.arcs import Arc

# The derivatives of a whole flight are kept, so its meshed arcs may cover this many radians.
MAX_ANGLE = 4000.0
# A smaller violation between junctions may be the error of the polynomials.
MIN_VIOLATION = 1e-8
# The first compliance is no less than this.
NEAR_COMPLIANCE = 1e-4
# A penalty lowers the cost by about its compliance times the squared multipliers. In minimum time
# that is kept below this share, down to the second compliance.
MAX_RELIEF, MIN_ROUGH_COMPLIANCE = 0.03, 1e-6
# The arcs' own costates are ignored if they would shift the target by this share of the delta-v.
MAX_OFFSET = 0.05
# A final round ends when a step would save less than this share of the delta-v.
FINAL_GAIN = 1e-14


@dataclass(frozen=True, eq=False)
class Round:
    """The `arcs` that have a length, and their `miss` of any condition or path constraint.

    It has not `converged` if it ran out of steps, or broke a constraint where it had no junction.
    """

    arcs: list[Arc]
    compliance: float
    cost: float
    miss: float
    # About the share of the delta-v that would take the miss away.
    shortfall: float
    steps: int
    converged: bool


def unknowns(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> float:
    """About how many unknowns a flight has, or infinity if direct shooting cannot pose it."""
    if scaled.field.three_body or scaled.patched_conics:
        return math.inf
    if scaled.during_burns or scaled.constrained_burns:
        return math.inf
    angles = [(arc.kind, structure.swept_angle(arc)) for arc in arcs if arc.meshed]
    if sum(angle for _, angle in angles) > MAX_ANGLE:
        return math.inf
    nodes = float(structure.burn_count(arcs))
    if not scaled.inertial:
        nodes += sum(1 + DEGREE_PER_RADIAN * angle for kind, angle in angles if kind == "burn")
    return len(arcs) + nodes * (1 if scaled.planar else 2)


def optimise(
    scaled: NondimensionalProblem,
    arcs: Sequence[Arc],
    unit: float,
    compliance: float,
    *,
    final: bool,
    held: bool = False,
) -> Round:
    """The optimum near these arcs, to about the `compliance`, or if `final` as well as can be.

    Its miss is about the compliance times the `unit` of delta-v times the change of the primer.
    A rough compliance is lowered to suit arcs that miss by little. If they are `held`, they move
    little more than the miss asks for.
    """
    arcs = junctions.complete(scaled, structure.rotate_to_x_axis(scaled, arcs))
    weight = _cost_weight(scaled, arcs)
    arcs = structure.scale_costates(arcs, weight)
    program = ShootingProgram(scaled, arcs, unit, rough=not final, held=held, cost_weight=weight)
    flight = Flight(program, program.guess)
    if not (flight.cost < math.inf and np.isfinite(flight.rows).all()):
        raise SolveError("The guess cannot be propagated.")
    first_miss = np.where(program.rows.equality, abs(flight.rows), flight.rows).max()
    estimates = program.rows.fit_multipliers()
    if not final:
        compliance = min(compliance, max(first_miss / 10, NEAR_COMPLIANCE))
    if not final and scaled.problem.objective == "time":
        # A hurried flight spends far more than its net change, so a soft penalty would drop it all.
        stiff = MAX_RELIEF / (estimates @ estimates + 1)
        compliance = min(compliance, max(stiff, MIN_ROUGH_COMPLIANCE))
    if compliance * abs(estimates).max() > MAX_OFFSET:
        estimates[:] = 0
    gain = FINAL_GAIN if final else (compliance / 10) ** 2
    found = minimise(flight, program.settings, estimates, compliance, gain)
    flight = found.point
    arcs = structure.scale_costates(flight.arcs(found.multipliers), 1 / weight)
    if not (found.steps or found.converged) or not all(np.isfinite(a.points).all() for a in arcs):
        raise SolveError("The flight has met a singularity.")
    active = program.rows.equality | (found.multipliers > 0)
    residuals, violation = abs(flight.residuals[active]), _greatest_violation(scaled, arcs)
    unseen = violation > max(2 * residuals.max(), MIN_VIOLATION)
    miss = violation if unseen else float((residuals / program.rows.slopes[active]).max())
    arcs = junctions.without_idle(scaled, arcs, flight.x[program.edges[:-1]], keep_contacts=unseen)
    share = compliance * abs(found.multipliers - estimates).max()
    converged = (found.converged or found.gain < 100 * gain) and not unseen
    return Round(arcs, compliance, flight.cost * unit / weight, miss, share, found.steps, converged)


def _cost_weight(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> float:
    """The factor on a time that keeps the primer of order one if the propellant runs out.

    It brings the cost down to the delta-v that is available.
    """
    if scaled.problem.objective != "time":
        return 1.0
    return 1 / max(scaled.cost_at(arcs[-1].last) / scaled.available_delta_v, 1.0)


def _greatest_violation(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> float:
    burns = [arc for arc in arcs if arc.kind == "burn"]
    return max(
        passages.greatest_violation(scaled.path, arcs),
        passages.greatest_violation(scaled.engine_off, burns),
    )
