"""The nonlinear program of a sequence of arcs (Enright and Conway 1991).

The unknowns are the state at each node, the steering, and the span of each arc. The constraints are
the defects, the conditions of the junctions and the limits on durations. The cost is the problem's
own, at the last node.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dcnlp.direct import defects
from dcnlp.mechanics.layout import STEERING
from dcnlp.mechanics.representations import Equinoctial, Polar
from dcnlp.model.conditions import Condition, apsis
from dcnlp.model.dynamics import Dynamics
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.numerics.blocks import Block, Group
from dcnlp.numerics.kernels import Array
from dcnlp.numerics.program import Program
from dcnlp.trajectory.arcs import Kind
from dcnlp.trajectory.attitude import mean_vector
from dcnlp.trajectory.junctions import Duration, Junction, durations, junctions, mode
from dcnlp.trajectory.manoeuvre import manoeuvre_size
from dcnlp.trajectory.passages import is_central_radius
from dcnlp.trajectory.tracks import Track, motion_variables, nearest_turn

# A mesh means nothing on an arc that has grown to more than this many times its guess.
MAX_STRETCH = 5.0


@dataclass(frozen=True, eq=False)
class ArcRows:
    """An arc's rows: its defects, that of `min_radius` on a conic, and those at midpoints.

    `direction_limits` are the rows at its nodes that limit the direction of thrust.
    """

    kind: Kind
    steering: defects.Steering | None
    defects: Group
    min_radius: Group | None = None
    midpoints: Sequence[Group] = ()
    direction_limits: Sequence[Group] = ()


class Transcription:
    """A program that grows arc by arc from the start, and is then closed at the target.

    `path` says whether the path constraints of all arcs are imposed. The cost is multiplied by
    `weight`. A Keplerian coast may grow by at most `trust_region` radians.
    """

    def __init__(
        self,
        scaled: NondimensionalProblem,
        dynamics: Dynamics,
        first: Array,
        *,
        path: bool = False,
        trust_region: float = np.inf,
        ends: tuple[Array | None, Array | None] = (None, None),
    ) -> None:
        self.scaled, self.dynamics, self.representation = scaled, dynamics, dynamics.representation
        self.program, self.arcs, self.weight = Program(), list[ArcRows](), 1.0
        self.parameters, self.trust_region = scaled.parameters, trust_region
        self.spans = list[tuple[int, float]]()
        self.path = scaled.path if path else []
        self._attitude: Array | None = None
        # The guess's first and last points, by which a boundary tells if it is met at a corner.
        self._ends = ends
        self.node, self.guess = self.program.variables(first), first
        if not scaled.departure:
            self.program.fix(self.node[self.representation.delta_v :], 0.0)
        if not self._fix_end(arriving=False):
            conditions = scaled.at_start(self.representation.planar, first[-1], near=ends[0])
            self.require(conditions, self.node)
        if scaled.first_state is None:
            self.require(self.path, self.node)
        if scaled.symmetric:
            # Turning the whole flight would change nothing, so its start is held on the x axis.
            self.program.fix(self.node[self.representation.angle or 1], 0.0)

    def require(
        self, conditions: list[Condition], nodes: Array, controls: Any = None
    ) -> list[Group]:
        groups = []
        for each in conditions:
            steered = controls is not None and each.formula.steered
            block = Block(
                defects.at_node,
                (self.representation, each.formula, controls.shape[-1] if steered else 0),
            )
            variables = np.hstack([nodes, controls]) if steered else nodes
            groups.append(self.program.constrain(block, variables, each.parameters, each.equality))
        return groups

    def add(self, track: Track, mesh: Array | None) -> None:
        """Append an arc, with the track as its guess. `mesh` holds its nodes, from 0 to 1."""
        if track.kind != "burn":
            self._attitude = None
        if mesh is not None:
            self._segments(track, mesh)
        elif track.kind == "impulse":
            self._impulse(track)
        else:
            self._coast(track)

    def join(self, junction: Junction, *, conic: bool = False) -> None:
        """Impose a junction at the last node. Its path constraints come with the arcs.

        The start is held by bounds instead. A `conic` has its own row for its periapsis.
        """
        gauge = [] if junction.kind == "start" else junction.gauge
        gauge = [each for each in gauge if not (conic and each.formula.rule is apsis)]
        self.require(junction.interior + gauge, self.node)

    def limit(self, duration: Duration, nodes: Sequence[Array]) -> None:
        """Impose a limit on the time between two of the junctions, whose nodes these are."""
        times = np.array([nodes[duration.first][-1], nodes[duration.last][-1]])
        parameters = np.array([duration.sign, duration.limit])
        self.program.constrain(Block(defects.duration, ()), times, parameters, [duration.equality])

    def chain(self, guesses: Array, span: Any, longest: float | None = None) -> tuple[Array, Array]:
        """New nodes after the last one: all the nodes, and each segment's nodes and span."""
        nodes = np.vstack([self.node, self.program.variables(guesses)])
        self.node, self.guess = nodes[-1], guesses[-1]
        longest = MAX_STRETCH * (sum(span) + 2) if longest is None else longest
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
        direction_limits: Sequence[Group] = (),
    ) -> None:
        """Impose the segments' defects, and the `path` conditions at their midpoints."""
        parameters = _beside((mesh[1:] - mesh[:-1])[:, None], self.parameters)
        block = Block(defects.hermite_simpson, (self.dynamics, steering))
        group = self.program.constrain(
            block, variables, parameters, [True] * self.representation.size
        )
        midpoints = []
        for each in path:
            block = Block(defects.at_midpoint, (self.dynamics, steering, each.formula))
            both = _beside(parameters, each.parameters)
            midpoints.append(self.program.constrain(block, variables, both, each.equality))
        self.arcs.append(ArcRows(kind, steering, group, None, midpoints, direction_limits))

    def _segments(self, track: Track, mesh: Array) -> None:
        halves = np.interp(np.arange(2 * len(mesh) - 1) / 2, np.arange(len(mesh)), mesh)
        x, _, u = track.at(halves)
        nodes, variables = self.chain(x[2::2], [track.span])
        # At the midpoints too, a path constraint would have more rows than the steering can meet.
        self.require(self.path, nodes[1:])
        if track.kind == "coast":
            self.collocate("coast", "off", variables, mesh)
            return
        if mode(self.scaled, "burn").steering == "inertial":
            self._inertial_burn(track, nodes, variables, mesh)
            return
        steering: defects.Steering = "angle" if isinstance(self.representation, Polar) else "vector"
        if steering == "angle":
            controls = self.program.variables(np.unwrap(np.arctan2(*u[::2].T))[:, None])
            at_nodes, own = controls, [controls[:-1], controls[1:]]
        else:
            controls = self.directions(u)
            at_nodes, own = controls[::2], [controls[:-1:2], controls[1::2], controls[2::2]]
        groups = self.require(self.scaled.during_burns, nodes, at_nodes)
        limits = list(itertools.compress(groups, self.scaled.limits_steering))
        variables = np.hstack([variables, *own])
        self.collocate("burn", steering, variables, mesh, self.scaled.during_burns, limits)

    def _inertial_burn(self, track: Track, nodes: Array, variables: Array, mesh: Array) -> None:
        # The parts of a burn on either side of a contact point share one direction.
        if self._attitude is None:
            guess = mean_vector(self.dynamics.field, track.arc, STEERING)
            self._attitude = self.directions(guess[None, : self.representation.dimension])[0]
        for each in self.scaled.during_burns:
            block = Block(defects.at_inertial_node, (self.dynamics, each.formula))
            both = _beside(nodes, self._attitude)
            self.program.constrain(block, both, each.parameters, each.equality)
        both = _beside(variables, self._attitude)
        self.collocate("burn", "inertial", both, mesh, self.scaled.during_burns)

    def _impulse(self, track: Track) -> None:
        nodes, variables = self.chain(track.x[0, 1:], [track.span])
        control = self.directions(track.steering[0, :1])
        self.require(self.scaled.during_burns, nodes[:1], control)
        block, rows = (
            Block(defects.impulse, (self.representation,)),
            [True] * self.representation.size,
        )
        group = self.program.constrain(block, np.hstack([variables, control]), 0.0, rows)
        self.arcs.append(ArcRows("impulse", None, group))
        self.require([each for each in self.path if not is_central_radius(each)], self.node)

    def _coast(self, track: Track) -> None:
        polar, longest = isinstance(self.representation, Polar), track.span + self.trust_region
        _, variables = self.chain(track.x[0, 1:], [] if polar else [track.span], longest)
        rows = [True] * (self.representation.size - 1 if polar else self.representation.size)
        block = Block(defects.coast, (self.representation,))
        group, min_radius = self.program.constrain(block, variables, 0.0, rows), None
        for each in self.path:
            if is_central_radius(each):
                block = Block(defects.coast_radius_violation, (self.representation,))
                min_radius = self.program.constrain(block, variables, each.parameters, [False])
            else:
                self.require([each], self.node)
        self.arcs.append(ArcRows("coast", None, group, min_radius))

    def arrive(self) -> None:
        """Impose the target and the deadline at the last node."""
        scaled = self.scaled
        if not self._fix_end(arriving=True):
            target = scaled.at_target(self.representation.planar, self.guess[-1], self._ends[1])
            self.require(target, self.node)
        if self.representation.timed:
            self.program.bound(
                self.node[-1], scaled.deadline if scaled.fixed_time else -np.inf, scaled.deadline
            )

    def close(self, weight: float) -> None:
        """Impose the target and the limits at the end, and set the cost."""
        self.arrive()
        self.program.bound(
            self.node[self.representation.delta_v], -np.inf, self.scaled.delta_v_bound
        )
        self.minimise(self.scaled.cost_near(self.guess[-1]), weight)

    def minimise(self, cost: Condition, weight: float) -> None:
        self.weight = weight
        block = Block(defects.weighted, (self.representation, cost.formula))
        self.program.minimise(block, self.node, np.append(cost.parameters, weight))

    def add_proximal_term(self, weight: float) -> None:
        """Add to the cost a `weight` on the square of each span's change from its guess."""
        parameters = np.array([[guess, weight * self.weight] for _, guess in self.spans])
        spans = np.array([[span] for span, _ in self.spans])
        self.program.minimise(Block(defects.squared_change, ()), spans, parameters)

    def _fix_end(self, *, arriving: bool) -> bool:
        """Hold the last node on a boundary by bounds alone, if the variables allow it."""
        held, values = _fixed_variables(self.scaled, self.dynamics, arriving)
        if (angle := self.representation.angle) in held:
            values = values.copy()
            values[angle] += nearest_turn(values[angle], self.guess[angle])
        self.program.fix(self.node[held], values[held])
        return bool(held)


def _beside(*parts: Array) -> Array:
    """Tables side by side. The last part is one row, which is repeated."""
    *tables, row = parts
    return np.concatenate([*tables, row[None].repeat(len(tables[0]), axis=0)], axis=1)


@functools.lru_cache(8)
def _fixed_variables(
    scaled: NondimensionalProblem, dynamics: Dynamics, arriving: bool
) -> tuple[list[int], Array]:
    """The variables that fix an end, if any do, and a vector with their values."""
    problem, representation = scaled.problem, dynamics.representation
    end = problem.target if arriving else problem.start
    state, held = (
        scaled.last_state if arriving else scaled.first_state,
        [*range(representation.delta_v)],
    )
    if end.is_fixed_conic and end.conic is not None:
        slow = isinstance(representation, Equinoctial) or (
            representation.angle and end.conic.e == 0
        )
        state = end.sample(scaled) if slow else None
        held = [k for k in held if k != representation.angle]
    return (
        ([], np.empty(0))
        if state is None
        else (held, motion_variables(dynamics, state, scaled.parameters))
    )


def transcribe(
    scaled: NondimensionalProblem,
    dynamics: Dynamics,
    guess: Sequence[Track],
    meshes: Sequence[Array | None],
    *,
    path: bool,
    trust_region: float,
) -> Transcription:
    """The whole program of these arcs, on these meshes."""
    ends = guess[0].arc.first, guess[-1].arc.last
    built = Transcription(
        scaled, dynamics, guess[0].x[0, 0], path=path, trust_region=trust_region, ends=ends
    )
    arcs, nodes = [track.arc for track in guess], [built.node]
    *joints, end = junctions(scaled, arcs, dynamics.representation.planar)
    for junction, track, mesh in zip(joints, guess, meshes):
        built.join(junction, conic=mesh is None)
        built.add(track, mesh)
        nodes.append(built.node)
    built.join(end)
    for duration in durations(scaled, arcs):
        built.limit(duration, nodes)
    # With this weight, each control's curvature is of the order of IPOPT's own constants.
    segments = sum(len(mesh) - 1 for mesh in meshes if mesh is not None)
    built.close(max(1.0, segments / 10) / manoeuvre_size(arcs))
    return built
