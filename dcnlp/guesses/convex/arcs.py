"""The optimum of the convex program as burns and coasts, with their costates."""

from __future__ import annotations

import math
from typing import Any

import casadi as ca
import numpy as np

from dcnlp.guesses.convex.correction import corrected
from dcnlp.guesses.convex.flight import ELEMENTS, Flight, grid_step
from dcnlp.guesses.convex.pieces import Piece, directions, piece_grid, primer_steering
from dcnlp.guesses.convex.program import Plan
from dcnlp.guesses.convex.thrust_limits import firing_shares
from dcnlp.mechanics.layout import DELTA_V, POINT_SIZE, STATE_SIZE, STEERING
from dcnlp.model.dynamics import Dynamics, Field
from dcnlp.numerics.kernels import Array, function, kernel
from dcnlp.trajectory import structure
from dcnlp.trajectory.arcs import SAMPLES, Arc
from dcnlp.trajectory.tracks import sample_grid

# Steps from the first point of a segment to the first point of the next.
STRIDE = len(SAMPLES) - 1
# A burn over a whole flight has this many segments or more, since its primer may swing round.
MIN_SEGMENTS = 8


@kernel
def _cartesian_point() -> Any:
    given = [ca.SX.sym("z", size) for size in (STATE_SIZE, STATE_SIZE, 3)]
    return function(given, [Dynamics(ELEMENTS, Field()).point(*given)])


def to_arcs(plan: Plan) -> list[Arc]:
    """The plan flown by the problem's own engine, under the full forces."""
    plan, pieces, flight = corrected(plan)
    points = _points(flight, plan.last_costate, primer_steering(plan, flight.angles))
    arcs, first = [], 0
    for piece in pieces:
        end = first + len(piece_grid(plan, piece))
        arcs.append(_arc(piece, points[first : end + 1], flight.scaled.field.keplerian))
        first = end
    return structure.trim_coasts(flight.scaled, arcs)


def one_burn(reference: Flight, last_costate: Array) -> Arc:
    """The burn over a whole flight, along the primer of a final costate that prices no delta-v."""
    transitions, equivalents = reference.sensitivities
    primers, last = last_costate @ transitions[-1] @ equivalents, reference.angles[-1]
    count = max(math.ceil(last / (2 * grid_step(reference.first))), MIN_SEGMENTS)
    angles = np.append(sample_grid(np.linspace(0, last, count + 1))[:, :-1], last)
    middles = np.append(angles[1:] + angles[:-1], 2 * last) / 2
    throttles = directions(middles, reference.angles, primers)
    throttles *= np.interp(middles, reference.angles, firing_shares(reference))[:, None]
    flight = Flight(reference.scaled, reference.first, angles, np.zeros_like(throttles), throttles)
    steering = directions(angles, reference.angles, primers)
    return _arc(Piece("burn", 0, last), _points(flight, last_costate, steering, 0.0), False)


def _points(flight: Flight, last_costate: Array, steering: Array, price: float = 1.0) -> Array:
    """The Cartesian points before each impulse of the grid, where delta-v costs `price`."""
    transitions = flight.sensitivities[0]
    first_costate = last_costate @ transitions[-1]
    right = np.broadcast_to(first_costate[:, None], (len(steering), STATE_SIZE, 1))
    costates = np.linalg.solve(transitions[:-1].transpose(0, 2, 1), right)[..., 0]
    costates[:, DELTA_V] = -price
    return _cartesian_point()(flight.states[:-1], costates, steering)[0]


def _arc(piece: Piece, points: Array, keplerian: bool) -> Arc:
    kind = piece.kind
    if kind == "impulse":
        return structure.impulse(points[0], points[1])
    if kind == "coast" and keplerian:
        return Arc.between(kind, points[0], points[-1])
    rows = np.arange(0, len(points) - 1, STRIDE)[:, None] + np.arange(STRIDE + 1)
    segments = points[rows].reshape(-1, STRIDE + 1, POINT_SIZE)
    if kind == "coast":
        segments[..., STEERING] = 0
    elif piece.vector is not None:
        direction = piece.vector / math.hypot(*piece.vector)
        segments[..., STEERING] = direction @ structure.local_axes(segments)
    return Arc(kind, segments)
