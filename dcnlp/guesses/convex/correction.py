"""Differential correction of a plan's burns, which takes away the miss that its grid leaves.

Each step is Newton's, with the effects of the plan's own linearisation.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dcnlp.guesses.convex.ends import residuals
from dcnlp.guesses.convex.flight import LONGITUDE, Flight
from dcnlp.guesses.convex.pieces import SLIVER, Piece, burns_of, fly, with_coasts
from dcnlp.guesses.convex.program import Plan, merge_impulses
from dcnlp.guesses.convex.thrust_limits import engine_limits
from dcnlp.numerics.kernels import Array

# Over a burn of fewer radians, the primer's size and direction are constant to about 1e-5.
BRIEF_ANGLE = 0.01
# Corrections end at this miss for each radian flown, or when so many in a row have not halved it.
ROUNDING, MAX_STALLS, MAX_CORRECTIONS = 2e-15, 2, 6
# A correction that moves a burn or an end by this many radians is beyond the linearisation.
MAX_SHIFT = 0.5
# Moving an end by this many times the delta-v is as large a change as doubling an impulse.
FREE_WEIGHT = 1e3
# The switching function's slope, per radian, counts as at least this. A switch at which its size
# is above the second number is held by something else, such as a shadow.
MIN_SLOPE, MAX_SWITCHING_ERROR = 1e-6, 1e-2


class Trial(NamedTuple):
    """Burns and coasts, the flight along them, and the plan whose primer steers it."""

    plan: Plan
    pieces: list[Piece]
    flight: Flight

    @property
    def residuals(self) -> Array:
        return np.asarray(residuals(self.flight)[self.plan.optimum.active])


def corrected(plan: Plan) -> Trial:
    """The plan flown by the problem's own engine, with the least miss that the steps reach."""
    burns = burns_of(plan.flight, pauses=None if plan.impulsive else plan.idle_angles)
    brief = plan.impulsive or all(burn.end - burn.start < BRIEF_ANGLE for burn in burns)
    trials = _with_impulses_changed(plan) if brief else _with_primer_changed(plan, burns)
    best = next(trials)
    least, stalls = abs(best.residuals).max(initial=0), 0
    for trial in itertools.islice(trials, MAX_CORRECTIONS - 1):
        miss = abs(trial.residuals).max()
        stalls = 0 if miss < least / 2 else stalls + 1
        if miss < least:
            best, least = trial, miss
        if stalls == MAX_STALLS:
            break
    return best


def _with_impulses_changed(plan: Plan) -> Iterator[Trial]:
    """The plan's impulses as short burns, after each least change of their vectors and places."""
    flight, reference = plan.flight, plan.reference
    used = flight.impulses.any(axis=1)
    angles, impulses = merge_impulses(flight.angles[used], flight.impulses[used])
    states = flight.states[np.searchsorted(flight.angles, angles - 1e-12)]
    first, last, active = flight.first.copy(), flight.angles[-1], plan.optimum.active
    at_end = angles > last - BRIEF_ANGLE / 2
    inner = (angles > BRIEF_ANGLE / 2) & ~at_end

    # The effect of an impulse, and its change with the angle, by a parabola through three angles.
    places = angles + first[LONGITUDE] - reference.first[LONGITUDE]
    nearby = np.searchsorted(reference.angles, places).clip(1, len(reference.angles) - 2)
    columns, sizes = [plan.rows.free], np.linalg.norm(impulses, axis=1)
    for k, near in enumerate(nearby[:, None] + [-1, 0, 1]):
        basis = np.vander(reference.angles[near] - places[k], 3, increasing=True)
        effect, slope, _ = np.tensordot(np.linalg.inv(basis), plan.rows.effects[near], 1)
        columns.append(
            sizes[k] * np.column_stack([effect, inner[k] * slope @ impulses[k] / sizes[k]])
        )
    # The changes are in radians or as shares of each impulse, and those of the ends are free.
    columns[0] = columns[0] * min(FREE_WEIGHT * plan.cost, 1.0)
    inverse = np.linalg.pinv(np.hstack(columns)[active], rcond=1e-11)

    while True:
        sparse = Flight(
            flight.scaled, first.copy(), np.append(angles, last), np.vstack([impulses, np.zeros(3)])
        )
        pieces = with_coasts(burns_of(sparse, states=states), last)
        yield (trial := Trial(plan, pieces, fly(plan, sparse.first, pieces)))
        if _arrives(trial):
            return
        free, changes = np.split(-inverse @ trial.residuals, [plan.rows.free.shape[1]])
        free, changes = free * min(FREE_WEIGHT * plan.cost, 1.0), changes.reshape(-1, 4)
        first[: len(free) - 1] += free[1:]
        last, impulses = last + free[0], impulses + sizes[:, None] * changes[:, :3]
        angles = (angles + changes[:, 3] + at_end * free[0]).clip(0, last)
        if not max(abs(free).max(), abs(changes[:, 3]).max(initial=0)) < min(MAX_SHIFT, last):
            return
        if (np.diff(angles) < 0).any():
            return


def _with_primer_changed(plan: Plan, burns: list[Piece]) -> Iterator[Trial]:
    """The burns after each step of the multipliers y, which leaves them those of an extremal.

    A step dy turns the primer p = B'y, and moves a switch by -u.B'dy / S', where u = p / |p| and
    S = |p| - 1. The ends move by F'dy / curvature, where F is their effect on the residuals.
    """
    switches = np.array([[burn.start, burn.end] for burn in burns]).ravel()
    active, last = plan.optimum.active, plan.flight.angles[-1]
    moves, by_switches = _switch_moves(plan, switches)
    free_moves = plan.rows.free[active].T / plan.curvatures[:, None]
    hessian = by_switches + _steering_effect(plan) + plan.rows.free[active] @ free_moves
    scale = np.sqrt(hessian.diagonal()) + 1e-300
    inverse = np.linalg.pinv(hessian / np.outer(scale, scale), 1e-14) / np.outer(scale, scale)
    at_end = switches > last - SLIVER
    while True:
        burns = [Piece("burn", start, end) for start, end in switches.reshape(-1, 2)]
        pieces = with_coasts(burns, last)
        yield (trial := Trial(plan, pieces, fly(plan, plan.flight.first, pieces)))
        if _arrives(trial):
            return
        step, multipliers = -inverse @ trial.residuals, plan.optimum.multipliers.copy()
        multipliers[active] += step
        free, shifts = free_moves @ step, moves @ step
        last, switches = last + free[0], switches + shifts + at_end * free[0]
        if not abs(np.append(free, shifts)).max() < MAX_SHIFT:
            return
        if (np.diff(switches) <= 0).any() or switches[0] < 0 or switches[-1] > last + 1e-12:
            return
        optimum = replace(plan.optimum, multipliers=multipliers, free=plan.optimum.free + free)
        plan = replace(plan, optimum=optimum)


def _switch_moves(plan: Plan, switches: Array) -> tuple[Array, Array]:
    """The derivatives by the multipliers of the switches, and through them of the residuals."""
    angles, places = plan.reference.angles, switches + plan.start_shift
    sizes = np.linalg.norm(plan.primers, axis=1)
    along = np.einsum("kij,kj->ki", plan.rows.effects[:, plan.optimum.active], plan.primers)
    effects = np.transpose([np.interp(places, angles, row / sizes) for row in along.T])
    steps = np.searchsorted(angles, places).clip(1, len(angles) - 1) - 1
    slopes = np.maximum(abs(np.diff(sizes) / np.diff(angles))[steps], MIN_SLOPE)
    movable = abs(np.interp(places, angles, sizes) - 1) < MAX_SWITCHING_ERROR
    movable &= (switches > SLIVER) & (switches < plan.flight.angles[-1] - SLIVER)
    gains = effects * (movable / slopes)[:, None]
    per_radian = np.interp(places, angles, engine_limits(plan.reference) / np.gradient(angles))
    # A burn gains by an earlier start and by a later end.
    return gains * np.resize([-1, 1], len(places))[:, None], (effects.T * per_radian) @ gains


def _steering_effect(plan: Plan) -> Array:
    """The derivative of the residuals by the multipliers, through the direction of thrust."""
    used = plan.used
    effects, primers = plan.rows.effects[used][:, plan.optimum.active], plan.primers[used]
    sizes = np.linalg.norm(primers, axis=1)
    units = primers / sizes[:, None]
    across = effects - np.einsum("kij,kj,kl->kil", effects, units, units)
    weights = np.linalg.norm(plan.optimum.vectors[used], axis=1) / sizes
    return np.asarray(np.einsum("k,kij,klj->il", weights, across, across))


def _arrives(trial: Trial) -> bool:
    return bool(abs(trial.residuals).max(initial=0) < ROUNDING * (1 + trial.flight.angles[-1]))
