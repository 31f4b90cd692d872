"""Arcs, costates and error estimates from a solved program.

The costate at a node is the gradient, in that node, of one neighbouring segment's term of the
Lagrangian. It is of fourth order, and the same rule serves coasts and impulses.
"""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from dcnlp.direct.defects import Segment, Steering, hermite
from dcnlp.direct.mesh import Errors
from dcnlp.direct.transcription import ArcRows, Transcription
from dcnlp.mechanics.layout import COSTATE, DELTA_V, MOTION, POINT_SIZE, PRIMER, STEERING, TIME
from dcnlp.mechanics.representations import Equinoctial
from dcnlp.model.coasts import propagate_kepler
from dcnlp.model.dynamics import Dynamics
from dcnlp.numerics.kernels import Array, function, kernel
from dcnlp.numerics.nlp import NLP
from dcnlp.trajectory.arcs import SAMPLES, WEIGHTS, Arc
from dcnlp.trajectory.passages import to_periapsis
from dcnlp.trajectory.structure import at_min_radius
from dcnlp.trajectory.tracks import motion_variables


@kernel
def _point(dynamics: Dynamics) -> Any:
    representation = dynamics.representation
    given = [
        ca.SX.sym("z", size)
        for size in (representation.size, representation.size, representation.dimension)
    ]
    return function(given, [dynamics.point(*given)])


@kernel
def _samples(dynamics: Dynamics, steering: Steering) -> Any:
    """A segment's own variables at the sample points, and the error of its defect.

    The error is what a quadrature of much higher order makes of the same cubic.
    """
    s, size = Segment.symbolic(dynamics, steering), dynamics.representation.size
    ends, rises = ([ca.SX.sym(name, size) for _ in range(2)] for name in ("costate", "rise"))
    slopes = [
        rise - s.step * ca.jtimes(s.rates(x, share), x, costate, True)
        for x, share, costate, rise in zip((s.first, s.last), (0, 1), ends, rises)
    ]
    shares = SAMPLES.tolist()
    states = [s.state(share) for share in shares]
    costates = [hermite(ends[0], ends[1], slopes[0], slopes[1], share) for share in shares]
    mean = sum(w * s.rates(x, share) for w, x, share in zip(WEIGHTS.tolist(), states, shares))
    directions = map(s.direction, states, shares)
    columns = [ca.horzcat(*rows) for rows in (states, costates, directions)]
    return function(
        [s.variables, s.parameters, *ends, *rises], [*columns, s.last - s.first - s.step * mean]
    )


def recover(
    built: Transcription, solved: NLP, manoeuvre: float = 1.0
) -> tuple[list[Arc], list[Errors | None]]:
    """The arcs of a solved program, and the errors of meshed ones over the `manoeuvre`'s size."""
    arcs: list[Arc] = []
    errors: list[Errors | None] = []
    size, dynamics = built.representation.size, built.dynamics
    multipliers = solved.multipliers / built.weight
    cost = max(abs(solved.cost) / built.weight, 1e-3 * manoeuvre)
    for rows in built.arcs:
        own, terms = solved.x[rows.defects.variables], (rows.defects, *rows.midpoints)
        gradients: Any = sum(term.gradients(solved.x, multipliers) for term in terms)
        costates = -gradients[:, :size], gradients[:, size : 2 * size]
        if rows.steering:
            rises = _rises_by_direction_limits(rows, solved.x, multipliers, size)
            costates = costates[0] - rises[0] / 6, costates[1] + rises[1] / 6
            *samples, local = _samples(dynamics, rows.steering)(
                own, rows.defects.parameters, *costates, *rises
            )
            arc = Arc(rows.kind, _point(dynamics)(*samples)[0].reshape(len(own), -1, POINT_SIZE))
            error = _errors(built, arc, _weight_time_error(built, own, local) / manoeuvre, cost)
        else:
            steering = (
                own[0, 2 * size + 1 :]
                if rows.kind == "impulse"
                else np.zeros(built.representation.dimension)
            )
            ends = _point(dynamics)(own[0, : 2 * size], np.vstack(costates), steering)[0]
            ends[1, STEERING] = ends[0, STEERING]
            if rows.kind == "impulse":
                # A constraint on its direction makes the costates jump just before an impulse.
                ends[0, COSTATE] = ends[1, COSTATE]
            arc, error = Arc(rows.kind, ends[None]), None
        if not built.representation.timed:
            _add_times(arc, rows, own, arcs[-1].end if arcs else 0.0, built)
        pieces = [arc]
        if rows.min_radius is not None:
            jump = rows.min_radius.gradients(solved.x, multipliers)[0, :size]
            before = _point(dynamics)(own[0, :size], costates[0] - jump, steering)[0][0]
            pieces = _split_at_min_radius(arc, before, built)
        arcs += pieces
        errors += [error] * len(pieces)
    return arcs, errors


def _rises_by_direction_limits(
    rows: ArcRows, x: Array, multipliers: Array, size: int
) -> tuple[Array, Array]:
    """What limits on the direction add to the costate's slope, at each segment's two ends.

    Such a limit g adds mu dg/dx to the costate's rate. The program has that as a jump at each node,
    with Simpson's weight: a sixth of the segment on either side.
    """
    widths = rows.defects.parameters[:, :1]
    jumps = np.zeros((len(widths) + 1, size))
    for each in rows.direction_limits:
        jumps += each.gradients(x, multipliers)[:, :size]
    rates = 6 * jumps / np.convolve(widths[:, 0], [1, 1])[:, None]
    return widths * rates[:-1], widths * rates[1:]


def _weight_time_error(built: Transcription, own: Array, local: Array) -> Array:
    """The local errors, with that of time counted for no more than the harm that it does.

    Where no time is to be met, it only misplaces the thrust and changes the length of the burn.
    """
    scaled, size = built.scaled, built.representation.size
    if built.representation.timed and scaled.field.keplerian and scaled.problem.target.free_phase:
        length = own[-1, 2 * size - 1] - own[0, size - 1]
        local[:, -1] *= min(max(built.guess[built.representation.delta_v], 1 / max(length, 1)), 1)
    return local


def _errors(built: Transcription, arc: Arc, local: Array, cost: float) -> Errors:
    primer, steering = arc.points[..., PRIMER], arc.points[..., STEERING]
    loss = abs(np.linalg.norm(primer, axis=2) - (primer * steering).sum(axis=2)) @ WEIGHTS
    loss *= abs(arc.points[:, -1, DELTA_V] - arc.points[:, 0, DELTA_V]) / cost
    violation, path = np.zeros(len(local)), built.path
    if arc.kind == "burn":
        path = path + built.scaled.during_burns
    if built.scaled.inertial:
        loss[:] = 0
    for each in path:
        values = each.along(arc.points)[0]
        violation = np.maximum(
            violation, each.violation(values).reshape(len(local), -1).max(axis=1)
        )
        if each.formula.steered:
            # Where a constraint holds it, the thrust is not meant to be along the primer.
            loss[(values > -1e-4).reshape(len(local), -1).any(axis=1)] = 0
    return Errors(local, loss, violation)


def _split_at_min_radius(arc: Arc, before: Array, built: Transcription) -> list[Arc]:
    """A coast in two, if its periapsis touches `min_radius`. `before` has the first costates."""
    before[TIME], length = arc.start, arc.end - arc.start
    wait = to_periapsis(arc.first)[0][0]
    if abs(wait - length) < 1e-6 * length and at_min_radius(built.scaled, arc.last):
        # Rounding decides whether the periapsis counts as passed. The jump is at the end anyway.
        last = arc.last.copy()
        last[COSTATE] = propagate_kepler(before, length)[0, COSTATE]
        return [Arc.between("coast", before, last)]
    if not 0 < wait < length or not at_min_radius(
        built.scaled, touch := propagate_kepler(before, wait)[0]
    ):
        return [arc]
    after = propagate_kepler(arc.first, wait)[0]
    return [Arc.between("coast", before, touch), Arc.between("coast", after, arc.last)]


@kernel
def _coast_time() -> Any:
    x, angle = ca.SX.sym("x", 4), ca.SX.sym("angle")
    return function([x, angle], [Equinoctial(planar=True).coast(ca.vertcat(x, 0, 0), angle)[-1]])


def _add_times(arc: Arc, rows: ArcRows, own: Array, start: float, built: Transcription) -> None:
    """Fill in the times, which the paper's variables leave out when nothing depends on them."""
    size = built.representation.size
    if rows.steering:
        steps = own[0, 2 * size] * rows.defects.parameters[:, :1]
        arc.points[..., TIME] = start + np.cumsum(steps)[:, None] + steps * (SAMPLES - 1)
    else:
        conic = Dynamics(Equinoctial(planar=True), built.dynamics.field)
        elements = motion_variables(conic, arc.first[MOTION], built.scaled.parameters)
        length = _coast_time()(elements, own[0, size + 1] - own[0, 1])[0][0, 0]
        arc.points[0, :, TIME] = start, start + length
