"""The nonlinear program of a sequence of arcs (Enright and Conway 1991)."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dcnlp.direct import defects
from dcnlp.mechanics.forms import Equinoctial, Polar
from dcnlp.model import structure
from dcnlp.model.boundaries import FREE, Orbit
from dcnlp.model.conditions import Condition, apsis, condition
from dcnlp.model.dynamics import Dynamics
from dcnlp.model.ends import reference_state
from dcnlp.model.flight import Kind
from dcnlp.model.scaling import Scaled
from dcnlp.model.tracks import Track, nearest_turn, vector
from dcnlp.numerics.blocks import Block, Group
from dcnlp.numerics.kernels import Array
from dcnlp.numerics.program import Program

MOST_STRETCH = 5.0


@dataclass(frozen=True, eq=False)
class Leg:
    """An arc's place in the program: its defects, and the floor's row on a Keplerian coast."""

    kind: Kind
    steering: defects.Steering | None
    defects: Group
    depth: Group | None = None
    midpoints: Sequence[Group] = ()


class Transcription:
    """A program that grows arc by arc from the start, and is then closed at the target.

    `floor` says whether `min_radius` is imposed. The cost is multiplied by `weight`. A coast may
    grow by at most `leash` radians.
    """

    def __init__(
        self,
        scaled: Scaled,
        dynamics: Dynamics,
        first: Array,
        *,
        floor: bool,
        leash: float = np.inf,
    ) -> None:
        self.scaled, self.dynamics, self.form = scaled, dynamics, dynamics.form
        self.program, self.legs, self.weight = Program(), list[Leg](), 1.0
        self.numbers, self.leash = scaled.numbers, leash
        self.spans = list[tuple[int, float]]()
        self.floor = scaled.above_floor if floor else []
        self.node, self.guess = self.program.variables(first), first
        self.program.fix(self.node[self.form.delta_v :], 0.0)
        if not self._pin(arriving=False):
            self.require(scaled.at_start(self.form.planar), self.node)
        if scaled.first_state is None:
            self.require(self.floor, self.node)
        if scaled.symmetric:
            # Turning the whole flight would change nothing, so its start is held on the x axis.
            self.program.fix(self.node[self.form.angle or 1], 0.0)

    def require(self, conditions: list[Condition], nodes: Array, controls: Any = None) -> None:
        for each in conditions:
            steered = controls is not None and each.formula.steered
            block = Block(
                defects.at_node, (self.form, each.formula, controls.shape[-1] if steered else 0)
            )
            variables = np.hstack([nodes, controls]) if steered else nodes
            self.program.constrain(block, variables, each.numbers, each.equality)

    def add(self, track: Track, mesh: Array | None) -> None:
        """Append an arc, with the track as its guess. `mesh` holds its nodes, from 0 to 1."""
        if self.legs and self.legs[-1].kind == track.kind and self.legs[-1].steering:
            # Two arcs of one kind meet where they touch the floor.
            self.require([condition("touch", apsis, [0.0], [True])], self.node)
        if mesh is not None:
            self._segments(track, mesh)
        elif track.kind == "impulse":
            self._impulse(track)
        else:
            self._coast(track)

    def chain(self, guesses: Array, span: Any, longest: float | None = None) -> tuple[Array, Array]:
        """New nodes after the last one: all the nodes, and each segment's nodes and span."""
        nodes = np.vstack([self.node, self.program.variables(guesses)])
        self.node, self.guess = nodes[-1], guesses[-1]
        # A mesh means nothing on an arc far longer than it was made for.
        longest = MOST_STRETCH * (sum(span) + 2) if longest is None else longest
        spans = self.program.variables(span, 0.0, longest)
        self.spans += zip(spans, span)
        return nodes, _beside(nodes[:-1], nodes[1:], spans)

    def directions(self, guesses: Array) -> Array:
        """New unit vectors."""
        size = np.linalg.norm(guesses, axis=1, keepdims=True)
        units = np.where(
            size > 0, guesses / np.where(size > 0, size, 1), np.eye(guesses.shape[1])[1]
        )
        controls = self.program.variables(units)
        self.program.constrain(
            Block(defects.unit_length, (guesses.shape[1],)), controls, 1.0, [True]
        )
        return controls

    def collocate(
        self,
        kind: Kind,
        steering: defects.Steering,
        variables: Array,
        mesh: Array,
        path: Sequence[Condition] = (),
    ) -> None:
        """Impose the segments' defects, and the `path` conditions at their midpoints."""
        numbers = _beside((mesh[1:] - mesh[:-1])[:, None], self.numbers)
        block = Block(defects.hermite_simpson, (self.dynamics, steering))
        group = self.program.constrain(block, variables, numbers, [True] * self.form.size)
        midpoints = []
        for each in path:
            block = Block(defects.at_midpoint, (self.dynamics, steering, each.formula))
            both = _beside(numbers, each.numbers)
            midpoints.append(self.program.constrain(block, variables, both, each.equality))
        self.legs.append(Leg(kind, steering, group, midpoints=midpoints))

    def _segments(self, track: Track, mesh: Array) -> None:
        halves = np.interp(np.arange(2 * len(mesh) - 1) / 2, np.arange(len(mesh)), mesh)
        x, _, u = track.at(halves)
        nodes, variables = self.chain(x[2::2], [track.span])
        # At the midpoints too, the floor would have more rows than the steering can meet.
        self.require(self.floor, nodes[1:])
        if track.kind == "coast":
            self.collocate("coast", "off", variables, mesh)
            return
        steering: defects.Steering = "angle" if isinstance(self.form, Polar) else "vector"
        if steering == "angle":
            controls = self.program.variables(np.unwrap(np.arctan2(*u[::2].T))[:, None])
            at_nodes, own = controls, [controls[:-1], controls[1:]]
        else:
            controls = self.directions(u)
            at_nodes, own = controls[::2], [controls[:-1:2], controls[1::2], controls[2::2]]
        self.require(self.scaled.during_burns, nodes, at_nodes)
        self.collocate(
            "burn", steering, np.hstack([variables, *own]), mesh, self.scaled.during_burns
        )

    def _impulse(self, track: Track) -> None:
        nodes, variables = self.chain(track.x[0, 1:], [track.span])
        control = self.directions(track.steering[0, :1])
        self.require(self.scaled.during_burns, nodes[:1], control)
        block, rows = Block(defects.impulse, (self.form,)), [True] * self.form.size
        group = self.program.constrain(block, np.hstack([variables, control]), 0.0, rows)
        self.legs.append(Leg("impulse", None, group))

    def _coast(self, track: Track) -> None:
        polar, longest = isinstance(self.form, Polar), track.span + self.leash
        _, variables = self.chain(track.x[0, 1:], [] if polar else [track.span], longest)
        rows = [True] * (self.form.size - polar)
        group, depth = (
            self.program.constrain(Block(defects.coast, (self.form,)), variables, 0.0, rows),
            None,
        )
        for each in self.floor:
            block = Block(defects.coast_depth, (self.form,))
            depth = self.program.constrain(block, variables, each.numbers, each.equality)
        self.legs.append(Leg("coast", None, group, depth))

    def arrive(self) -> None:
        """Impose the target and the deadline at the last node."""
        scaled = self.scaled
        if not self._pin(arriving=True):
            self.require(scaled.at_target(self.form.planar, self.guess[-1]), self.node)
        if self.form.timed:
            self.program.bound(
                self.node[-1], scaled.deadline if scaled.exact else -np.inf, scaled.deadline
            )

    def close(self, weight: float) -> None:
        """Impose all that holds at the end, and set the cost."""
        self.arrive()
        self.require(self.scaled.at_end, self.node)
        self.program.bound(self.node[self.form.delta_v], -np.inf, self.scaled.most_delta_v)
        self.minimise(self.scaled.cost, weight)

    def minimise(self, cost: Condition, weight: float) -> None:
        self.weight = weight
        block = Block(defects.weighted, (self.form, cost.formula))
        self.program.minimise(block, self.node, np.append(cost.numbers, weight))

    def tether(self, price: float) -> None:
        """Add to the cost a `price` on the square of each span's change from its guess."""
        numbers = np.array([[guess, price * self.weight] for _, guess in self.spans])
        spans = np.array([[span] for span, _ in self.spans])
        self.program.minimise(Block(defects.squared_change, ()), spans, numbers)

    def _pin(self, *, arriving: bool) -> bool:
        """Hold the last node on a boundary by bounds alone, if the form's variables allow it."""
        held, values = _pinned(self.scaled, self.dynamics, arriving)
        if (angle := self.form.angle) in held:
            values = values.copy()
            values[angle] += nearest_turn(values[angle], self.guess[angle])
        self.program.fix(self.node[held], values[held])
        return bool(held)


def _beside(*parts: Array) -> Array:
    """Tables side by side. The last part is one row, which is repeated."""
    *tables, row = parts
    return np.concatenate([*tables, row[None].repeat(len(tables[0]), axis=0)], axis=1)


@functools.lru_cache(8)
def _pinned(scaled: Scaled, dynamics: Dynamics, arriving: bool) -> tuple[list[int], Array]:
    """The variables that fix an end, if any do, and a vector with their values."""
    problem, form = scaled.problem, dynamics.form
    end = problem.target if arriving else problem.start
    state, held = scaled.last_state if arriving else scaled.first_state, [*range(form.delta_v)]
    if isinstance(end, Orbit) and FREE not in (end.a, end.e, end.inc, end.raan, end.argp):
        slow = isinstance(form, Equinoctial) or (form.angle and end.e == 0)
        state = reference_state(scaled, end) if slow else None
        held = [k for k in held if k != form.angle]
    return ([], np.empty(0)) if state is None else (held, vector(dynamics, state, scaled.numbers))


def transcribed(
    scaled: Scaled,
    dynamics: Dynamics,
    guess: Sequence[Track],
    meshes: Sequence[Array | None],
    *,
    floor: bool,
    leash: float,
) -> Transcription:
    """The whole program of these arcs, on these meshes."""
    built = Transcription(scaled, dynamics, guess[0].x[0, 0], floor=floor, leash=leash)
    burn_ends = structure.burn_ends([track.arc for track in guess])[: scaled.kept_burns]
    for k, (track, nodes) in enumerate(zip(guess, meshes)):
        built.add(track, nodes)
        if k in burn_ends:
            built.require(scaled.after_burn(burn_ends.index(k) + 1), built.node)
    # With this weight, each control's curvature is of the order of IPOPT's own constants.
    segments = sum(len(nodes) - 1 for nodes in meshes if nodes is not None)
    built.close(max(1.0, segments / 10))
    return built
