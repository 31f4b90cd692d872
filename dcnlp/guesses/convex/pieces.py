"""A plan's burns and coasts as pieces between swept angles, and the flight along them."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from dcnlp.guesses.convex.flight import Flight, coast_rates, grid_step, to_cartesian
from dcnlp.guesses.convex.program import TINY_DELTA_V, Plan
from dcnlp.mechanics.layout import TIME
from dcnlp.model.errors import SolveError
from dcnlp.numerics.kernels import Array
from dcnlp.trajectory.arcs import Kind
from dcnlp.trajectory.tracks import sample_grid

# A burn within this many radians of an end of the flight touches it.
SLIVER = 1e-5
# Burns that would take this many times the flight's angle come of a linearisation that has failed.
MAX_OVERRUN = 3.0


@dataclass(frozen=True, eq=False)
class Piece:
    """An arc between two angles. A burn follows the primer, or else its `vector` in local axes."""

    kind: Kind
    start: float
    end: float
    vector: Array | None = None


def burns_of(
    flight: Flight, *, pauses: Array | None = None, states: Array | None = None
) -> list[Piece]:
    """A flight's impulses, or for a finite engine burns of the same delta-v and centre.

    Impulses that are spread over the grid come with the angles of the `pauses` among them. Each
    run of them is then one burn along the primer.
    """
    scaled, used = flight.scaled, np.flatnonzero(flight.impulses.any(axis=1))
    angles, impulses = flight.angles[used], flight.impulses[used]
    if scaled.impulsive:
        return [Piece("impulse", angle, angle, vector) for angle, vector in zip(angles, impulses)]
    x = flight.states[used] if states is None else states
    per_radian = scaled.propulsion(to_cartesian(scaled, x))[0] * coast_rates(scaled, x)[:, TIME]
    spans = np.linalg.norm(impulses, axis=1) / per_radian
    if not spans.sum() < MAX_OVERRUN * (flight.angles[-1] + 1):
        raise SolveError("The burns of the linearised optimum would outlast its flight.")
    vectors: list[Array | None] = list(impulses)
    if pauses is not None and len(spans):
        on_ends = angles[0] < SLIVER, angles[-1] > flight.angles[-1] - SLIVER
        firsts = [0, *_divisions(angles, spans, pauses)]
        moments, spans = np.add.reduceat(angles * spans, firsts), np.add.reduceat(spans, firsts)
        angles, vectors = moments / spans, [None] * len(spans)
        # A burn that touches an end of the flight leaves no sliver of a coast there.
        if on_ends[1]:
            angles[-1] = flight.angles[-1] - spans[-1] / 2
        if on_ends[0]:
            angles[0] = spans[0] / 2
    # Burns keep within the flight, and out of each other's way.
    starts, limit = angles - spans / 2, flight.angles[-1]
    for k in reversed(range(len(starts))):
        limit = starts[k] = min(starts[k], limit - spans[k])
    burns = list[Piece]()
    for start, span, vector in zip(starts, spans, vectors):
        if burns and start < burns[-1].end + 1e-9:
            burns[-1] = Piece("burn", burns[-1].start, burns[-1].end + span)
        else:
            burns.append(Piece("burn", max(start, 0.0), max(start, 0.0) + span, vector))
    return burns


def _divisions(angles: Array, lengths: Array, pauses: Array) -> list[int]:
    """Where one burn ends and the next begins, among impulses that would take these angles.

    A primer of constant size leaves the throttle partly open, which becomes a burn each half turn.
    """
    divisions, first, pauses_before = [], 0, np.searchsorted(pauses, angles)
    for k in range(1, len(angles)):
        extent = angles[k] - angles[first]
        partly_open = extent > math.pi and lengths[first:k].sum() < 0.9 * extent
        if pauses_before[k] > pauses_before[k - 1] or partly_open:
            divisions.append(first := k)
    return divisions


def with_coasts(burns: list[Piece], last: float) -> list[Piece]:
    pieces, reached = [], 0.0
    for burn in burns:
        if burn.start > reached:
            pieces.append(Piece("coast", reached, burn.start))
        pieces.append(burn)
        reached = burn.end
    if last > reached + 1e-12 or not pieces:
        pieces.append(Piece("coast", reached, last))
    return pieces


def fly(plan: Plan, first: Array, pieces: list[Piece]) -> Flight:
    """The flight through the points of every arc."""
    grids = [piece_grid(plan, piece) for piece in pieces]
    edges = np.cumsum([0, *map(len, grids)])
    angles = np.append(np.concatenate(grids), pieces[-1].end)
    impulses, throttles = np.zeros((2, len(angles), 3))
    for piece, start, end in zip(pieces, edges, edges[1:]):
        if piece.kind == "impulse":
            impulses[start] = piece.vector
        elif piece.vector is not None:
            throttles[start:end] = piece.vector / math.hypot(*piece.vector)
        elif piece.kind == "burn":
            middles = (angles[start:end] + angles[start + 1 : end + 1]) / 2
            throttles[start:end] = primer_steering(plan, middles)
    return Flight(plan.flight.scaled, first, angles, impulses, throttles)


def piece_grid(plan: Plan, piece: Piece) -> Array:
    """The angles of an arc's points, without its last."""
    if piece.kind == "impulse":
        return np.array([piece.start])
    step = grid_step(plan.flight.first) * (1 if plan.cost < TINY_DELTA_V else 2)
    count = math.ceil((piece.end - piece.start) / step + 1e-9)
    return sample_grid(np.linspace(piece.start, piece.end, count + 1))[:, :-1].ravel()


def primer_steering(plan: Plan, angles: Array) -> Array:
    """The direction of the primer, in local axes."""
    return directions(angles + plan.start_shift, plan.reference.angles, plan.primers)


def directions(angles: Array, grid: Array, vectors: Array) -> Array:
    """Unit vectors at `angles`, between the `vectors` on a grid."""
    parts = [np.interp(angles, grid, part) for part in vectors.T]
    return np.asarray(np.transpose(parts) / (np.linalg.norm(parts, axis=0)[:, None] + 1e-300))
