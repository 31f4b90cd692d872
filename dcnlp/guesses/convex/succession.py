"""Successive linearisation: the convex program is posed again about each of its optima.

The impulses settle in a few rounds. The ends do not, where they are free to slide: the program
holds them back by a safe curvature, and the cost is often far flatter than that. So each move of
the ends is read as the slope of the cost, and a quasi-Newton method (BFGS) takes longer steps.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dcnlp.guesses.convex.ends import has_secular_end
from dcnlp.guesses.convex.flight import LONGITUDE, Flight, grid_step
from dcnlp.guesses.convex.program import RANKING_TOL, TOL, Plan, solve_linearised
from dcnlp.guesses.convex.starts import onto_start
from dcnlp.mechanics.layout import MOTION
from dcnlp.numerics.kernels import Array

# The cost has converged once a round changes it by less than this share, or by rounding.
CONVERGED, ROUNDING = 1e-5, 1e-16
# From this many switches, the grid's error is the second share, and shooting finishes far sooner.
# The ends then take only the third number of steps.
MANY_SWITCHES, ROUGHLY_CONVERGED, ROUGH_STEPS = 80, 5e-4, 2
# The impulses get this many rounds from the first plan, and this many after a step of the ends.
FIRST_ROUNDS, LATER_ROUNDS = 3, 2
# They get at most this many more, each with four times the inertia.
MAX_UNSETTLED = 6
# The grid is cut finer at the switches in at most so many further rounds.
MAX_REFINEMENTS = 7
# This inertia is too little for the certificate to see.
INERTIA = 3e-6
# The ends take at most this many steps, of at most the second number of radians.
MAX_STEPS, MAX_SLIDE = 16, 0.5
# Where the cost is concave or straight, each step is this many times longer than the last.
GROWTH = 5.0
# The ends are held this much more stiffly while a step is judged. The program leaves out the
# product of their move and the change of the impulses, and would find a false saving in it.
STIFFNESS = 100.0
# The grid stays fine where the primer is within this of one.
NEAR_SWITCH = 1e-3
# The end of a long flight to a mean orbit is moved by revolutions at most so many times, until
# it moves by less than this share of the flight.
MAX_SECULAR_MOVES, SECULAR_ERROR = 4, 1e-3
# A rough plan is checked in that way if the move of its ends seems to save this share.
MAX_DOUBTFUL_GAIN = 0.01


def rough_plan(flight: Flight) -> Plan | None:
    """The optimum about a flight, well enough to rank it. It counts on no long move of an end."""
    for _ in range(MAX_SECULAR_MOVES if has_secular_end(flight) else 0):
        if (plan := solve_linearised(flight, RANKING_TOL, secular=True)) is None:
            break
        if abs(plan.optimum.free[0]) < max(SECULAR_ERROR * flight.angles[-1], MAX_SLIDE):
            return plan
        flight = plan.flight
    plan = solve_linearised(flight, RANKING_TOL)
    if plan and _gain(plan, plan.optimum.free) > MAX_DOUBTFUL_GAIN * plan.cost:
        return solve_linearised(plan.flight, RANKING_TOL, stiffness=STIFFNESS) or plan
    return plan


def held_plan(flight: Flight) -> Plan | None:
    """The optimum about a flight whose ends hardly move, well enough to rank it."""
    plan = solve_linearised(flight, RANKING_TOL, stiffness=STIFFNESS)
    return plan and replace(plan, held=True)


def converge(plan: Plan) -> tuple[Plan, bool]:
    """The best optimum that the rounds reach from a rough one, and whether its impulses settled."""
    best, settled = _settle(plan.flight, FIRST_ROUNDS, STIFFNESS if plan.held else 1.0)
    if best is None or not settled:
        return best or plan, False
    if plan.held:
        return _slide_ends(best), True
    step = best.optimum.free
    if best.reference.scaled.problem.start.mean_elements:
        # The ripple holds back the move of a mean orbit's ends, but it is no part of their cost.
        step = step * best.curvatures / (best.cost + ROUNDING)
    if _gain(best, step) < _tolerance(best) or has_secular_end(best.flight):
        return best, True
    held, settled = _settle(best.flight, LATER_ROUNDS, STIFFNESS)
    return (_slide_ends(held), True) if held and settled else (best, False)


def with_exact_switches(plan: Plan) -> Plan:
    """The same optimum after the rounds that a tiny manoeuvre needs to resolve its switches."""
    for _ in range(MAX_REFINEMENTS):
        if not plan.coarse_switches.any():
            break
        plan = solve_linearised(plan.flight, TOL, INERTIA, STIFFNESS) or plan
    return plan


def _slide_ends(best: Plan) -> Plan:
    """Steps of the ends within a trust region, each judged with the ends held where it led."""
    inverse, radius = GROWTH * STIFFNESS * np.eye(len(best.curvatures)), MAX_SLIDE
    for _ in range(ROUGH_STEPS if _has_many_switches(best) else MAX_STEPS):
        step = inverse @ best.optimum.free
        step *= radius / max(abs(step).max(), radius)
        if _gain(best, step) < _tolerance(best):
            break
        trial, settled = _settle(_with_ends_moved(best, step), LATER_ROUNDS, STIFFNESS)
        trial = trial if settled else None
        if trial and (moved := (_places(trial) - _places(best))[: len(step)]).any():
            inverse = _updated(inverse, moved, best.optimum.free - trial.optimum.free)
        if trial and trial.expected_cost < best.expected_cost:
            best, radius = trial, min(2 * radius, MAX_SLIDE)
        else:
            radius = abs(step).max() / 4
    return best


def _settle(flight: Flight, least_rounds: int, stiffness: float) -> tuple[Plan | None, bool]:
    """Rounds until only the ends' move changes the cost: the last and True, or else the best."""
    plans = list[Plan]()
    for count in range(1, least_rounds + MAX_UNSETTLED + 1):
        inertia = INERTIA * 4 ** max(count - least_rounds - 1, 0)
        if (plan := solve_linearised(flight, TOL, inertia, stiffness)) is None:
            break
        if count >= least_rounds:
            allowed = _tolerance(plan) + 2 * _gain(plan, plan.optimum.free)
            if abs(plan.expected_cost - plans[-1].expected_cost) <= allowed:
                return plan, True
        plans.append(plan)
        flight = plan.flight
    return min(plans, key=lambda each: each.penalised_cost, default=None), False


def _has_many_switches(plan: Plan) -> bool:
    return bool(np.count_nonzero(np.diff(plan.used)) >= MANY_SWITCHES)


def _tolerance(plan: Plan) -> float:
    return (ROUGHLY_CONVERGED if _has_many_switches(plan) else CONVERGED) * plan.cost + ROUNDING


def _gain(plan: Plan, step: Array) -> float:
    """What a step of the ends saves, to first order."""
    return float(plan.curvatures * plan.optimum.free @ step)


def _places(plan: Plan) -> Array:
    """The unknowns that may cost nothing: the final angle and the first elements."""
    return np.append(plan.reference.angles[-1], plan.reference.first[MOTION])


def _with_ends_moved(plan: Plan, step: Array) -> Flight:
    flight = replace(plan, optimum=replace(plan.optimum, free=step)).flight
    flight = _thinned(flight, plan)
    # A straight step leaves the start, whose elements ripple along its orbit.
    first = onto_start(flight.scaled, flight.first) if len(step) > 1 else None
    return flight if first is None else replace(flight, first=first)


def _thinned(flight: Flight, plan: Plan) -> Flight:
    """The flight without the fine steps that earlier switches have left on its grid."""
    excess = np.linalg.norm(plan.primers, axis=1) - 1
    shift = flight.first[LONGITUDE] - plan.reference.first[LONGITUDE]
    kept = abs(np.interp(flight.angles + shift, plan.reference.angles, excess)) < NEAR_SWITCH
    cells = flight.angles // (grid_step(flight.first) / 4)
    kept |= np.diff(cells, prepend=-1) > 0
    kept[-1] = True
    return flight.on_grid(flight.angles[kept])


def _updated(inverse: Array, step: Array, change: Array) -> Array:
    """The BFGS update of the inverse Hessian, after a `step` that made this `change` of slope."""
    flattest = np.linalg.solve(inverse, step) / GROWTH
    change = change if step @ change > step @ flattest else flattest
    product = step @ change
    projection = np.eye(len(step)) - np.outer(step, change) / product
    return np.asarray(projection @ inverse @ projection.T + np.outer(step, step) / product)
