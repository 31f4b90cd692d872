"""The optimum of the convex program as burns and coasts, with their costates."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from dcnlp.guesses.convex.ends import residuals
from dcnlp.guesses.convex.flight import (
    ELEMENTS,
    LONGITUDE,
    Flight,
    coast_rates,
    grid_step,
    to_cartesian,
)
from dcnlp.guesses.convex.program import TINY_DELTA_V, Plan, merge_impulses
from dcnlp.guesses.convex.thrust_limits import firing_shares
from dcnlp.mechanics.layout import DELTA_V, POINT_SIZE, STATE_SIZE, STEERING, TIME
from dcnlp.model.dynamics import Dynamics, Field
from dcnlp.model.errors import SolveError
from dcnlp.numerics.kernels import Array, function, kernel
from dcnlp.trajectory import structure
from dcnlp.trajectory.arcs import SAMPLES, Arc, Kind
from dcnlp.trajectory.tracks import sample_grid

# Steps from the first point of a segment to the first point of the next.
STRIDE = len(SAMPLES) - 1
# Over a burn of fewer radians, the primer's size and direction are constant to about 1e-5.
BRIEF_ANGLE = 0.01
# A burn within this many radians of an end of the flight touches it.
SLIVER = 1e-5
# A burn over a whole flight has this many segments or more, since its primer may swing round.
MIN_SEGMENTS = 8
# Corrections end at this miss for each radian flown, or when one no longer halves the miss.
ROUNDING, MAX_CORRECTIONS = 2e-15, 6
# A correction that moves a burn or an end by this many radians is beyond the linearisation.
MAX_SHIFT = 0.5
# Burns that would take this many times the flight's angle come of a linearisation that has failed.
MAX_OVERRUN = 3.0
# Moving an end by this many times the delta-v is as large a change as doubling an impulse.
FREE_WEIGHT = 1e3


@dataclass(frozen=True, eq=False)
class Piece:
    """An arc between two angles. A burn follows the primer, or else its `vector` in local axes."""

    kind: Kind
    start: float
    end: float
    vector: Array | None = None


@kernel
def _cartesian_point() -> Any:
    given = [ca.SX.sym("z", size) for size in (STATE_SIZE, STATE_SIZE, 3)]
    return function(given, [Dynamics(ELEMENTS, Field()).point(*given)])


def to_arcs(plan: Plan) -> list[Arc]:
    """The plan flown by the problem's own engine, under the full forces."""
    flight = plan.flight
    burns = _burns(flight, pauses=None if plan.impulsive else plan.idle_angles)
    if plan.impulsive or all(burn.end - burn.start < BRIEF_ANGLE for burn in burns):
        pieces, flight = _short_burns(plan)
    else:
        pieces = _with_coasts(burns, flight.angles[-1])
        flight = _fly(plan, flight.first, pieces)
    points = _points(flight, plan.last_costate, _steering(plan, flight.angles))
    arcs, first = [], 0
    for piece in pieces:
        end = first + len(_grid(plan, piece))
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
    throttles = _directions(middles, reference.angles, primers)
    throttles *= np.interp(middles, reference.angles, firing_shares(reference))[:, None]
    flight = Flight(reference.scaled, reference.first, angles, np.zeros_like(throttles), throttles)
    steering = _directions(angles, reference.angles, primers)
    return _arc(Piece("burn", 0, last), _points(flight, last_costate, steering, 0.0), False)


def _short_burns(plan: Plan) -> tuple[list[Piece], Flight]:
    """The plan's impulses as short burns, with the least changes that take away their miss."""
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

    best: tuple[float, list[Piece], Flight] | None = None
    for _ in range(MAX_CORRECTIONS):
        sparse = Flight(
            flight.scaled, first.copy(), np.append(angles, last), np.vstack([impulses, np.zeros(3)])
        )
        pieces = _with_coasts(_burns(sparse, states=states), last)
        trial = _fly(plan, sparse.first, pieces)
        values = residuals(trial)[active]
        miss = float(abs(values).max(initial=0))
        if best and not miss < best[0] / 2:
            break
        best = miss, pieces, trial
        if miss < ROUNDING * (1 + last):
            break
        free, changes = np.split(-inverse @ values, [plan.rows.free.shape[1]])
        free, changes = free * min(FREE_WEIGHT * plan.cost, 1.0), changes.reshape(-1, 4)
        first[: len(free) - 1] += free[1:]
        last, impulses = last + free[0], impulses + sizes[:, None] * changes[:, :3]
        angles = (angles + changes[:, 3] + at_end * free[0]).clip(0, last)
        if not max(abs(free).max(), abs(changes[:, 3]).max(initial=0)) < min(MAX_SHIFT, last):
            break
        if (np.diff(angles) < 0).any():
            break
    assert best is not None
    return best[1:]


def _with_coasts(burns: list[Piece], last: float) -> list[Piece]:
    pieces, reached = [], 0.0
    for burn in burns:
        if burn.start > reached:
            pieces.append(Piece("coast", reached, burn.start))
        pieces.append(burn)
        reached = burn.end
    if last > reached + 1e-12 or not pieces:
        pieces.append(Piece("coast", reached, last))
    return pieces


def _fly(plan: Plan, first: Array, pieces: list[Piece]) -> Flight:
    """The flight through the points of every arc."""
    grids = [_grid(plan, piece) for piece in pieces]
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
            throttles[start:end] = _steering(plan, middles)
    return Flight(plan.flight.scaled, first, angles, impulses, throttles)


def _grid(plan: Plan, piece: Piece) -> Array:
    """The angles of an arc's points, without its last."""
    if piece.kind == "impulse":
        return np.array([piece.start])
    step = grid_step(plan.flight.first) * (1 if plan.cost < TINY_DELTA_V else 2)
    count = math.ceil((piece.end - piece.start) / step + 1e-9)
    return sample_grid(np.linspace(piece.start, piece.end, count + 1))[:, :-1].ravel()


def _steering(plan: Plan, angles: Array) -> Array:
    """The direction of the primer, in local axes."""
    return _directions(angles + plan.start_shift, plan.reference.angles, plan.primers)


def _directions(angles: Array, grid: Array, vectors: Array) -> Array:
    """Unit vectors at `angles`, between the `vectors` on a grid."""
    parts = [np.interp(angles, grid, part) for part in vectors.T]
    return np.asarray(np.transpose(parts) / (np.linalg.norm(parts, axis=0)[:, None] + 1e-300))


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


def _burns(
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
