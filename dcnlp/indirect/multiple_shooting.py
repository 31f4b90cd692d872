"""Multiple shooting on Pontryagin's boundary-value problem, from a flight with costates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dcnlp.indirect import posing
from dcnlp.indirect.equations import LARGE, Equations
from dcnlp.indirect.segments import STEP_ERROR
from dcnlp.indirect.system import ACTIVE
from dcnlp.mechanics.layout import DELTA_V, POINT_SIZE, STATE
from dcnlp.model.errors import SolveError
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.numerics.newton import LEAST_DAMPING, Root, newton
from dcnlp.trajectory import contacts, encounters, structure
from dcnlp.trajectory.arcs import Arc
from dcnlp.trajectory.eclipses import graze_to_contact
from dcnlp.trajectory.manoeuvre import manoeuvre_size
from dcnlp.trajectory.passages import is_central_radius

# Rounding leaves about this residual, so no smaller one is asked for.
MIN_RESIDUAL = 1e-12
# A step of the integration may err by this share of what a polynomial of the answer may.
STEP_ERROR_SHARE = 1e-2
# Across a corner of the rates, it may err by this share of the residual that must be reached.
CORNER_ERROR_SHARE = 1e-3
# Newton's method may reach this residual, times the largest variable. A `LARGE` one is taken
# relatively, but then sums the roundings of several steps.
ROUNDING, MAX_ROUNDING_SIZE = 1e-15, 5 * LARGE
# A burn follows a bound if the middles of several segments are within this of it.
ON_BOUND = 1e-8
# A flight may break a constraint between junctions by this much.
SLACK = 1e-8
# A linearised target is placed anew until the arrival moves by less than this.
MAX_ARRIVAL_SHIFT = 1e-7
# The sequence of arcs is mended this often: arcs that vanish go, and contact points come.
MAX_ROUNDS = 6
# With more arcs than this, all that run backward are dropped in one round.
MANY_ARCS = 30
# Such a flight is given up if Newton's method has not converged after this many mendings.
DIVERGED_ROUNDS = 2
# In minimum fuel with many arcs, Newton's method goes on below this residual only while it
# converges quickly. Otherwise many switches would move far for almost no gain.
MANY_ARCS_RESIDUAL = 1e-6
# After a stall, it takes this many steps, with a damping of this share of the delta-v.
PROXIMAL_STEPS, PROXIMAL_DAMPING = 4, 1e-4
# After a stall, the equations of the costates count at most this much.
MAX_COSTATE_WEIGHT = 1e-3
# Where Newton's method stalls below this residual, the flight is at least made to arrive.
MAX_RELEASED_RESIDUAL = 1e-5
# In so many rounds, an end on a mean orbit is centred anew while it is pulled harder than this.
RECENTRINGS, MAX_PROXIMAL_FORCE = 3, 4e-6
# Switches that are held move by about this many radians at most, and have at least this stiffness.
SWITCH_MOVE, MIN_SWITCH_STIFFNESS = 0.005, 1e-4


class ActiveAlongArc(SolveError):
    """A constraint holds as an equality along an arc, where shooting has no equation for it."""

    def __init__(self, name: str) -> None:
        super().__init__(
            f"Shooting cannot serve here: {name} is active along a burn, and shooting takes "
            "constraints only at points. Keep the answer of dcnlp.solve, with a smaller tol."
        )


@dataclass(frozen=True, eq=False)
class Shot:
    """A nondimensional extremal, its largest scaled residual and the Newton steps taken."""

    arcs: list[Arc]
    residual: float
    steps: int


def shoot_arcs(
    scaled: NondimensionalProblem,
    arcs: Sequence[Arc],
    tol: float,
    error: float,
    acceptable: float = 0.0,
    *,
    sufficient: float = 0.0,
    ends_stay: bool = False,
) -> Shot:
    """The extremal near these arcs, to a residual of `tol`, or else a `SolveError`.

    `error` bounds that of the polynomials in which it is returned. Where Newton's method stalls,
    a residual of up to `acceptable`, or less for a small manoeuvre, will do. With a `sufficient`
    residual, a flight that a certificate may accept will do: no valley is followed below that
    residual, and a stalled one is made to arrive.
    """
    weight = posing.cost_weight(arcs)
    arcs, steps, tol = structure.scale_costates(arcs, weight), 0, max(tol, MIN_RESIDUAL)
    arcs = _cut(scaled, _drop_vanished(scaled, arcs), -structure.TOUCHING)
    _check_burns(scaled, arcs, -ACTIVE / 100)
    held, acceptable = structure.which_vanished(arcs), max(acceptable * manoeuvre_size(arcs), tol)
    sufficient = min(sufficient, acceptable)
    if sufficient and len(arcs) > MANY_ARCS and scaled.problem.objective == "fuel":
        sufficient = min(MANY_ARCS_RESIDUAL, MAX_RELEASED_RESIDUAL * manoeuvre_size(arcs))
    for count in range(MAX_ROUNDS):
        step_error = STEP_ERROR_SHARE * error
        # With no perturbation all of a step's error is the thrust's, so it shrinks with the burns.
        least = 0.0 if scaled.field.keplerian else STEP_ERROR
        step_error = min(step_error, max(step_error * max(manoeuvre_size(arcs), 1e-2), least))
        if scaled.field.may_have_corners and not sufficient:
            # The residual jumps by a multiple of this error whenever a corner passes a stage.
            step_error = min(step_error, CORNER_ERROR_SHARE * tol)
        proximal = ends_stay and scaled.problem.objective == "fuel"
        system = posing.pose(
            scaled, arcs, held, weight, ends_stay=ends_stay, proximal_switches=proximal
        )
        equations = Equations(system, step_error, manoeuvre_size(arcs))
        if proximal:
            equations.switch_stiffness = _switch_stiffness(equations)
        root, residual = _find_root(equations, arcs, tol, sufficient)
        steps, spans = steps + root.steps, equations.spans(root.x)
        backward = (spans < 0) & ~np.array(held)
        if root.residual > acceptable and not backward.any():
            if (skirting := graze_to_contact(scaled, arcs)) is None:
                break
            arcs, held = skirting, [structure.vanished(arc) for arc in skirting]
            continue
        if backward.any():
            if root.residual > acceptable and len(arcs) > MANY_ARCS and count >= DIVERGED_ROUNDS:
                break
            # An arc that would run backward has no place in the answer.
            # Among many arcs, whole runs of them vanish together, as when an eclipse season ends.
            worst = np.where(backward, spans, 0).argmin()
            for k in np.flatnonzero(backward) if len(arcs) > MANY_ARCS else [worst]:
                held[k] = True
            continue
        with np.errstate(all="ignore"):
            found = _drop_vanished(scaled, equations.arcs(root.x, error))
        moved = (
            scaled.target_is_linearised and abs(found[-1].end - arcs[-1].end) > MAX_ARRIVAL_SHIFT
        )
        moved |= encounters.dates_moved(scaled, arcs, found)
        if count < RECENTRINGS:
            moved |= posing.proximal_force(scaled, arcs, found) > MAX_PROXIMAL_FORCE
        # Where the cost is flat the ends may never come to rest, so a certificate is left to judge.
        moved &= not (sufficient and count == MAX_ROUNDS - 1)
        arcs = _cut(scaled, found, SLACK)
        if len(arcs) == len(found) and not (moved or posing.breaks_inequality(scaled, found)):
            _check_burns(scaled, found, SLACK)
            return Shot(structure.scale_costates(found, 1 / weight), residual, steps)
        held = structure.which_vanished(arcs)
    if root.residual <= acceptable and not backward.any() and not moved:
        raise ActiveAlongArc(
            " or ".join({each.name: 0 for each in scaled.path + scaled.engine_off})
        )
    ending = "an arc of negative length" if backward.any() else f"a residual of {root.residual:.1e}"
    raise SolveError(f"Newton's method ended with {ending} after {steps} steps.")


def _switch_stiffness(equations: Equations) -> float:
    """Enough to keep the switches near their guess, even where the switching function is flat."""
    errors = equations.switching_errors(equations(equations.guess, False)[0])
    return max(
        MIN_SWITCH_STIFFNESS, float(np.median(abs(errors))) / SWITCH_MOVE if len(errors) else 0
    )


def _find_root(
    equations: Equations, arcs: Sequence[Arc], tol: float, sufficient: float
) -> tuple[Root, float]:
    """Newton's method, which for a small manoeuvre goes on below `tol` while rounding lets it.

    The second result is the residual before a stall made it relax any equations.
    """
    size = manoeuvre_size(arcs)
    rounding = ROUNDING * min(10 + arcs[-1].end, MAX_ROUNDING_SIZE)
    aim = max(tol * size, rounding if sufficient else min(rounding, tol))
    solve = partial(newton, equations, tol=aim, least_damping=LEAST_DAMPING * size)
    first = solve(equations.guess, sufficient=sufficient)
    stalled = max(tol * size, rounding) < first.residual < MAX_RELEASED_RESIDUAL * size
    if not (sufficient and stalled):
        return first, first.residual
    # The flight must arrive, and the certificate will judge its costates. An error of the state
    # counts against the delta-v, and one of the costates against one.
    weight = min(arcs[-1].last[DELTA_V], MAX_COSTATE_WEIGHT)
    equations.relax_costates(weight)
    root = solve(
        first.x,
        most_steps=PROXIMAL_STEPS,
        least_damping=PROXIMAL_DAMPING * weight,
        sufficient=MAX_RELEASED_RESIDUAL * size,
    )
    steps = first.steps + root.steps
    if equations.state_residual(root.x) > max(tol * size, rounding):
        equations.release_switches()
        root = solve(root.x, most_steps=2 * PROXIMAL_STEPS)
        steps += root.steps
    return replace(root, steps=steps), first.residual


def _drop_vanished(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> list[Arc]:
    kept = structure.trim_coasts(scaled, structure.without_vanished(scaled, arcs))
    return structure.merge_arcs(scaled, kept, keep_contacts=True)


def _cut(scaled: NondimensionalProblem, arcs: list[Arc], least: float) -> list[Arc]:
    """The arcs, cut at engine-off regions and where a path constraint peaks above `least`."""
    arcs = contacts.cut_at_regions(scaled, arcs)
    peaks = []
    for each, peak in contacts.inner_peaks(scaled.path, arcs, least):
        arc = arcs[peak.arc]
        ends = each.along(np.array([arc.first, arc.last]))[0][:, peak.row]
        if peak.value > ends.max() + SLACK or not is_central_radius(each):
            peaks.append((each, peak))
    return contacts.cut_at_peaks(arcs, peaks)


def _check_burns(scaled: NondimensionalProblem, arcs: Sequence[Arc], limit: float) -> None:
    """Refuse burns within which a constraint passes `limit`, or that follow a bound."""
    for arc in arcs:
        if arc.kind == "coast" or structure.vanished(arc):
            continue
        inner = arc.points[:, 3] if arc.meshed else arc.points[0, :0]
        for each, steered in zip(scaled.during_burns, scaled.limits_steering):
            points = arc.points.reshape(-1, POINT_SIZE) if steered else inner
            given = np.delete(points, np.s_[STATE.stop : -3], axis=1)
            if len(points) and (each.equality.any() or each.at(given)[0].max() > limit):
                raise ActiveAlongArc("a DuringBurns constraint")
        for each in scaled.path if len(inner) else ():
            values = each.along(inner)[0]
            if ((abs(values) < ON_BOUND).sum(axis=0) > 2).any():
                raise ActiveAlongArc(each.name)
