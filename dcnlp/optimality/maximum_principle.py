"""The checks `primer` and `hamiltonian`: the thrust's direction, and the times of its switches.

With the primer p, the acceleration a along the unit vector u, and the rate q of the delta-v
column, the Hamiltonian to maximise is (Lawden 1963)

    H = costate_r . v + p . (g + a u) + costate_dv q.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dcnlp.mechanics.layout import (
    DELTA_V_COSTATE,
    POSITION_COSTATE,
    PRIMER,
    STATE,
    STEERING,
    TIME_COSTATE,
    VELOCITY,
)
from dcnlp.model.dynamics import gravity
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.numerics import budget
from dcnlp.numerics.kernels import Array
from dcnlp.optimality.feasibility import firing_points, worst
from dcnlp.optimality.free_coasts import lasting_arcs
from dcnlp.optimality.jumps import Jump
from dcnlp.optimality.multipliers import active, fit_multipliers
from dcnlp.optimality.switching import primer_rise, switching
from dcnlp.trajectory import encounters, structure
from dcnlp.trajectory.arcs import WEIGHTS, Arc, time_rates
from dcnlp.trajectory.attitude import inertial_vectors
from dcnlp.trajectory.junctions import mode


def steering_losses(
    scaled: NondimensionalProblem, arcs: Sequence[Arc], size: float
) -> tuple[float, float] | None:
    """What is lost by not thrusting along the primer, |p| (1 - cos), or None with no burn.

    The first result leaves out what an active limit on the direction explains, for primers of
    about this `size`, and the second does not. A burn of fixed attitude is judged by the mean of
    the primer, weighted by the acceleration.
    """
    found, vanished = [], structure.which_vanished(arcs)
    for first, after in structure.burn_ranges(arcs):
        burn = arcs[first:after]
        if all(vanished[first:after]):
            continue
        points = firing_points(burn)
        primers, steering = points[:, PRIMER], points[:, STEERING]
        places = points[:, None]
        if mode(scaled, burn[0].kind).steering == "inertial":
            primers, places = _mean_primer(scaled, burn)[None], points[None]
            steering = inertial_vectors(scaled.field, points[:1], STEERING)
        losses = np.linalg.norm(primers, axis=1) - (primers * steering).sum(axis=1)
        free_loss = worst(losses)
        for k in np.flatnonzero(losses > 1e-9 * size) if any(scaled.limits_steering) else ():
            budget.check()
            rows = active(scaled.during_burns, places[k], steering=True)
            if rows.gradients.any():
                # The size of the direction is itself a constraint, whose gradient is the direction.
                gradients = np.vstack([rows.gradients, steering[k]])
                multipliers = fit_multipliers(primers[k], gradients, np.append(rows.equality, True))
                losses[k] = ((primers[k] - multipliers @ gradients) ** 2).sum() / (2 * size)
        found.append((worst(losses), free_loss))
    if not found:
        return None
    return worst([loss for loss, _ in found]), worst([loss for _, loss in found])


def _mean_primer(scaled: NondimensionalProblem, burn: Sequence[Arc]) -> Array:
    segments = np.concatenate([arc.points for arc in burn])
    weights = scaled.propulsion(segments[..., STATE])[0] * time_rates(segments) * WEIGHTS
    primers = inertial_vectors(scaled.field, segments, PRIMER)
    return np.array(np.tensordot(weights, primers, 2) / weights.sum())


def hamiltonian_error(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> float:
    """H + costate_t, which is zero on every arc that has a length, per unit of acceleration."""
    lasting = [arc for arc in lasting_arcs(arcs) if arc.kind != "impulse"]
    if not lasting:
        return 0.0
    # Along an active constraint the costates jump at each node, and the truth lies between.
    nodes = [
        (np.vstack([arc.points[:, 0], arc.last]) + np.vstack([arc.first, arc.points[:, -1]])) / 2
        for arc in lasting
    ]
    points = np.concatenate(nodes)
    burning = np.repeat([arc.kind == "burn" for arc in lasting], [len(each) for each in nodes])
    thrust, spending = np.where(burning, scaled.propulsion(points[:, STATE]), 0)
    pull, _ = gravity(scaled.field)(points[:, STATE], scaled.parameters)
    push = pull + thrust[:, None] * points[:, STEERING]
    terms = points[:, POSITION_COSTATE] * points[:, VELOCITY] + points[:, PRIMER] * push
    total = terms.sum(axis=1) + spending * points[:, DELTA_V_COSTATE] + points[:, TIME_COSTATE]
    return worst(abs(total) / np.maximum(thrust + np.linalg.norm(pull, axis=1), 1))


def switch_error(
    scaled: NondimensionalProblem, arcs: Sequence[Arc], jumps: Sequence[Jump]
) -> float:
    """The switching function at the switches that are free to move, where it is zero.

    This follows from the Hamiltonian, but there it is multiplied by a thrust that may be slight.
    """
    points, vanished = [], structure.which_vanished(arcs)
    for k, (before, after) in enumerate(zip(arcs, arcs[1:])):
        switch = {before.kind, after.kind} == {"burn", "coast"} and not jumps[k + 1].held
        if switch and not any(vanished[k : k + 2]):
            points.append(before.last if before.kind == "burn" else after.first)
    errors = abs(switching(scaled, "burn", np.array(points))).tolist() if points else []
    if scaled.min_coast and scaled.impulsive and len(arcs) > 1:
        # The primer's peak next to an impulse at an end is not judged, but it could still move.
        # At a planet its move is that of the date, which the transversality condition judges.
        first, last = arcs[0], arcs[-1]
        leaves = scaled.starts_at_ignition or encounters.leaves_at_ignition(scaled, first.start)
        arrives = scaled.ends_at_cutoff or encounters.arrives_at_cutoff(scaled, last.end)
        if first.kind == "impulse" and not (jumps[1].held or leaves):
            errors.append(primer_rise(first.last))
        if last.kind == "impulse" and not (jumps[-2].held or arrives):
            errors.append(-primer_rise(last.first))
    return worst(errors)
