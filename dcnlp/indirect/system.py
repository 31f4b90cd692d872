"""The equations of multiple shooting, for a given sequence of arcs.

The unknowns are the augmented state at each node, the span of each segment, and the multipliers of
the conditions. Each unknown has one equation, which takes its index, and each equation is a sum of
terms. No term reaches past the next junction, so the work grows linearly with the flight.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dcnlp.indirect import pontryagin
from dcnlp.mechanics.layout import PRIMER, STATE
from dcnlp.model.conditions import Condition, equalities
from dcnlp.model.dynamics import Dynamics
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.numerics import blocks
from dcnlp.numerics.blocks import Block, Group
from dcnlp.numerics.kernels import Array
from dcnlp.numerics.newton import Triplets
from dcnlp.trajectory.arcs import Kind, primer_excess
from dcnlp.trajectory.attitude import mean_vector
from dcnlp.trajectory.junctions import Duration, Steering
from dcnlp.trajectory.tracks import Track

# A segment covers at most this much of the Sundman variable, which counts in radians.
LONGEST_SEGMENT = 1.2
# Over many revolutions the elements change slowly. Segments then grow up to a revolution, to keep
# their number near this, which makes the linear algebra five times smaller.
LONG_FLIGHT_SEGMENTS = 100
# An inequality is first taken as active within this of its bound.
ACTIVE = 1e-5
# An active limit on a duration starts with at least this multiplier, so that it stays active.
MIN_MULTIPLIER = 1e-4
# An inequality is imposed at a junction where its residual is within this of zero.
NEAR_BOUND = 0.05
# A burn is taken to reach an engine-off region from this many times its switching function away.
EDGE_FACTOR = 10.0
# A region that is entered more slowly than this is only grazed.
MIN_EDGE_RATE = 1e-2
# The multiplier of a graze is guessed as if its rate were at least this.
MIN_GRAZE_RATE = 1e-3


@dataclass(frozen=True, eq=False)
class ArcUnknowns:
    """An arc's unknowns: the augmented state at each node, and the span of each segment."""

    kind: Kind
    steering: Steering
    meshed: bool
    held: bool
    nodes: Array
    spans: Array


class Multipliers(NamedTuple):
    """The `indices` of a condition's multipliers, and the `unit` in which they are counted."""

    indices: Array
    unit: float


class Switch(NamedTuple):
    """The `row` that sets the switching function to zero, and the unknowns of its `node`.

    The `sign` is 1 at an ignition and -1 at a cut-off. No engine-off region is near a `free` one.
    `switching` is the function's value in the guess.
    """

    row: int
    node: Array
    sign: int
    free: bool
    switching: float


@dataclass(frozen=True)
class _JunctionTime:
    """The index of a junction's time and of the equation of its costate, and their guesses."""

    unknown: int
    row: int
    time: float
    jump: float


class System:
    """Equations that grow arc by arc, and are closed at the target after about `span`."""

    def __init__(self, scaled: NondimensionalProblem, dynamics: Dynamics, span: float) -> None:
        self.segment_span = LONGEST_SEGMENT
        if dynamics.representation.angle is not None:
            self.segment_span = min(max(span / LONG_FLIGHT_SEGMENTS, LONGEST_SEGMENT), math.tau)
        self.dynamics, self.parameters = dynamics, scaled.parameters
        self.piecewise = scaled.piecewise
        self.size, self._thrust = dynamics.representation.size, scaled.acceleration
        deadline = [each for each in scaled.limits if each.name == "time" and not scaled.fixed_time]
        # What may cut a burn short, and the guess's point on the burn at the switch in hand.
        self._cutting = scaled.engine_off + deadline
        self._switch: Array | None = None
        self._propulsion = scaled.propulsion
        self.by_arc, self.guesses, self._count = list[ArcUnknowns](), list[Array](), 0
        self.groups, self.ties = list[Group](), list[Triplets]()
        self.switches = list[Switch]()
        # The multiplier of each inequality, and the factor on it where it is weighed against it.
        self.inequalities = [(np.empty(0, dtype=int), np.empty(0))]
        self._last: tuple[Array, Array] | None = None
        self._last_segment_span = 0.0
        # For each junction: its time, and the equation for the jump in the costate of time.
        self._times = list[_JunctionTime]()

    def _unknowns(self, guess: Any) -> Array:
        self.guesses.append(np.ravel(guess))
        first, self._count = self._count, self._count + np.size(guess)
        return np.arange(first, self._count).reshape(np.shape(guess))

    def _tie(self, rows: Array, columns: Array, factor: float) -> None:
        self.ties.append((rows.ravel(), columns.ravel(), np.full(rows.size, factor)))

    def _term(self, block: Block, variables: Any, parameters: Array, rows: Array) -> None:
        self.groups.append(Group(block, np.hstack(variables)[None], parameters[None], rows[None]))

    def add(
        self,
        track: Track,
        steering: Steering,
        conditions: Sequence[Condition],
        *,
        held: bool,
        after_switch: bool,
        after_brief_arc: bool,
    ) -> None:
        """Append an arc, with the conditions at its start. A `held` arc keeps no length.

        `after_switch` says that it starts at a switch where nothing holds but engine-off regions.
        `after_brief_arc` says that the arc before it is short, with a free switch at each end.
        """
        if track.kind == "burn":
            at_contact = self.by_arc and self.by_arc[-1].kind == "burn"
            self._switch = None if at_contact else track.arc.first
        count = max(math.ceil(track.span / self.segment_span), 1) if track.meshed else 1
        guess = np.hstack([track.x[[0, -1], [0, -1]], track.costate[[0, -1], [0, -1]]])
        if count > 1:
            inner = np.hstack(track.at(np.arange(1, count) / count)[:2])
            guess = np.vstack([guess[0], inner, guess[1]])
        # A burn of no length has no integral to give it a direction.
        steering = "free" if held and steering == "inertial" else steering
        columns = [guess, *self._attitude_guess(track, steering, count)]
        table = self._unknowns(np.column_stack([*columns, np.full(count + 1, track.span / count)]))
        nodes, spans, augmented = table[:, :-1], table[:, -1], slice(2 * self.size)
        multipliers = self._join(nodes[0, augmented], guess[0], conditions)
        self._switch = track.arc.last if track.kind == "burn" else None
        if steering == "inertial":
            self._hold_attitude(nodes[:, augmented.stop :])
        self._tie(spans[1:], spans[1:], 1.0)
        self._tie(spans[1:], spans[:-1], -1.0)
        if held:
            self._tie(spans[:1], spans[:1], 1.0)
        elif track.kind == "impulse":
            block = Block(pontryagin.switching, (self.dynamics,))
            self._term(block, [nodes[0]], self.parameters, spans[:1])
        elif after_brief_arc:
            before = self.by_arc[-1]
            block = Block(pontryagin.brief_arc, (self.dynamics, before.kind == "impulse"))
            parameters = np.append(self.parameters, self._last_segment_span)
            self._term(block, [before.nodes[0], nodes[0], before.spans[0]], parameters, spans[:1])
        elif after_switch and self.by_arc[-1].kind != "impulse":
            block = Block(pontryagin.switch, (self.dynamics,))
            self._term(block, [nodes[0]], self.parameters, spans[:1])
            sign = 1 if track.kind == "burn" else -1
            switching = float(primer_excess(track.arc.first))
            self.switches.append(Switch(spans[0], nodes[0], sign, not conditions, switching))
            for each, (own, unit) in zip(conditions, multipliers):
                block = Block(pontryagin.region_edge, (self.dynamics, each.formula))
                parameters = np.concatenate([[sign * unit], each.parameters, self.parameters])
                self._term(block, [nodes[0], own], parameters, spans[:1])
        elif self._follows_switch(track.kind):
            before = self.by_arc[-1]
            block = Block(pontryagin.hamiltonian_jump, (self.dynamics, before.steering, steering))
            parameters = np.append(self.parameters, self._thrust)
            self._term(block, [before.nodes[-1], nodes[0]], parameters, spans[:1])
        else:
            block = Block(pontryagin.hamiltonian, (self.dynamics, steering))
            self._term(block, [nodes[0]], self.parameters, spans[:1])
        if track.meshed:
            self._tie(nodes[1:], nodes[1:], 1.0)
        else:
            rule = pontryagin.impulse if track.kind == "impulse" else pontryagin.coast
            self._term(
                Block(rule, (self.dynamics,)), [table[0], nodes[1]], self.parameters, nodes[1]
            )
        self.by_arc.append(ArcUnknowns(track.kind, steering, track.meshed, held, nodes, spans[:-1]))
        self._last, self._last_segment_span = (nodes[-1, augmented], guess[-1]), track.span / count

    def _follows_switch(self, kind: Kind) -> bool:
        """Whether a finite engine starts or stops after the last arc, on which H is zero."""
        before = self.by_arc[-1] if self.by_arc else None
        return before is not None and not before.held and {before.kind, kind} == {"burn", "coast"}

    def _attitude_guess(self, track: Track, steering: Steering, count: int) -> list[Array]:
        """The direction u and the integral w at each node, if the steering is inertial."""
        if steering != "inertial":
            return []
        primer = mean_vector(self.dynamics.field, track.arc, PRIMER)
        primer = primer[: self.dynamics.representation.dimension]
        spent = np.linspace(0, track.arc.delta_v, count + 1)
        return [np.tile(primer / np.linalg.norm(primer), (count + 1, 1)), np.outer(spent, primer)]

    def _hold_attitude(self, nodes: Array) -> None:
        """w starts from zero, and u lies along its last value. `nodes` hold (u, w)."""
        dimension, first = self.dynamics.representation.dimension, nodes[0]
        self._tie(first[dimension:], first[dimension:], 1.0)
        rows = first[:dimension]
        if self.by_arc and self.by_arc[-1].steering == "inertial":
            # The burn goes on past a contact point: u and w are continuous, and the condition on
            # u moves from the end of the last part to the end of this one.
            before = self.by_arc[-1].nodes[-1, 2 * self.size :]
            self._tie(rows, rows, 1.0)
            self._tie(first, before, -1.0)
            self.groups.remove(self._attitude)
            rows = self._attitude.rows[0]
        self._term(Block(pontryagin.attitude, (dimension,)), [nodes[-1]], np.zeros(1), rows)
        self._attitude: Group = self.groups[-1]

    def _join(
        self, node: Array, guess: Array, conditions: Sequence[Condition]
    ) -> list[Multipliers]:
        """The state is continuous, and the costate jumps by multipliers times gradients."""
        size, jump = self.size, guess[self.size :]
        self._tie(node[size:], node[size:], 1.0)
        # Nothing comes before the start, so the equations in the state's place are for `close`.
        if self._last is not None:
            self._tie(node[:size], node[:size], 1.0)
            self._tie(node, self._last[0], -1.0)
            jump = jump - self._last[1][size:]
        return self._jump(node[:size], guess[:size], conditions, node[size:], jump)

    def _jump(
        self, x: Array, guess: Array, conditions: Sequence[Condition], rows: Array, jump: Array
    ) -> list[Multipliers]:
        """Impose conditions at `x`, and give the multipliers of each.

        Their guesses are those that best explain the guess's `jump`. With a weak engine it does not
        show those of a region or a deadline that cuts a burn short. Each of those, times the rate
        of its condition, is the thrust times the switching function S. Its unit makes it about S.
        """
        self._times.append(_JunctionTime(x[-1], rows[-1], guess[-1], jump[-1]))
        if not conditions:
            return []
        values, gradients = map(np.concatenate, zip(*(self._at(c, guess) for c in conditions)))
        equality = equalities(conditions)
        held, shares = equality | (values > -ACTIVE), np.zeros(len(values))
        shares[held] = np.linalg.lstsq(np.nan_to_num(gradients[held].T), jump, rcond=1e-10)[0]
        counts = [len(each.equality) for each in conditions]
        cuts = np.repeat([each in self._cutting for each in conditions], counts)
        units = np.where(cuts, min(self._thrust / MIN_EDGE_RATE, 1), 1.0)
        burning = self._switch if cuts.any() else None
        switching = 0.0 if burning is None else float(primer_excess(burning))
        cuts &= (values > -min(EDGE_FACTOR * switching, NEAR_BOUND)) & (switching > 0)
        if burning is not None and cuts.any():
            rates = gradients @ self._coasting_rates(guess)
            # A burn is not cut by a region that it has just left, or that it starts just before.
            ends_burn = bool(self.by_arc) and self.by_arc[-1].kind == "burn"
            cuts &= (rates if ends_burn else -rates) > -MIN_EDGE_RATE
            thrust, rates = self._propulsion(burning[STATE])[0], abs(rates[cuts])
            units[cuts] = np.minimum(thrust / rates.clip(MIN_EDGE_RATE), 1)
            if self.by_arc and cuts.sum() == 1 and not equality.any():
                shares[cuts] = switching * thrust / rates.clip(MIN_GRAZE_RATE)
        shares /= units
        shares[cuts & (shares < switching / EDGE_FACTOR)] = switching
        multipliers = self._unknowns(np.where(equality, shares, np.maximum(shares, 0)))
        self.inequalities.append(
            (multipliers[~equality], np.where(cuts, EDGE_FACTOR, 1)[~equality])
        )
        firsts = np.cumsum([0, *counts[:-1]])
        found = list(map(Multipliers, np.split(multipliers, firsts[1:]), units[firsts]))
        for each, (own, unit) in zip(conditions, found):
            parameters = np.append(unit, each.parameters)
            self._term(self._block(each), [x, own], parameters, np.append(own, rows))
        return found

    def _coasting_rates(self, x: Array) -> Array:
        """The rates in time of the representation's variables, with the engine off."""
        no_costate = np.pad(x, (0, self.size))
        rates = pontryagin.rates(self.dynamics, "off")(no_costate, self.parameters)[0][0]
        return np.asarray(rates[: self.size] / rates[self.size - 1])

    def _block(self, each: Condition) -> Block:
        return Block(pontryagin.jump, (self.dynamics.representation, each.formula))

    def _at(self, each: Condition, x: Array) -> tuple[Array, Array]:
        """A condition's residuals, and their gradients in the representation's variables."""
        count = len(each.equality)
        given = np.hstack([np.tile(x, (count, 1)), np.eye(count)])
        rows = blocks.derivative(self._block(each), 0)(given, np.append(1, each.parameters))[0]
        return rows[0, :count], -rows[:, count:]

    def close(self, conditions: Sequence[Condition], cost: Condition, weight: float) -> None:
        """End with a jump of the costate to minus the gradient of `weight` times the cost."""
        assert self._last is not None
        (node, guess), size, representation = self._last, self.size, self.dynamics.representation
        rows, block = (
            self.by_arc[0].nodes[0, :size],
            Block(pontryagin.terminal_costate, (representation, cost.formula)),
        )
        self._tie(rows, node[size:], -1.0)
        parameters = np.append(weight, cost.parameters)
        self._term(block, [node[:size]], parameters, rows)
        after = blocks.derivative(block, 0)(guess[:size], parameters)[0][0]
        self._jump(node[:size], guess[:size], conditions, rows, after - guess[size:])

    def add_cost(self, cost: Condition, weight: float, *, at_start: bool) -> None:
        """Add to the closed system's cost `weight` times a function of the first or last state."""
        first, size = self.by_arc[0].nodes[0], self.size
        x, rows = (first, first[size:]) if at_start else (self.by_arc[-1].nodes[-1], first)
        block = Block(pontryagin.terminal_costate, (self.dynamics.representation, cost.formula))
        self._term(block, [x[:size]], np.append(weight, cost.parameters), rows[:size])

    def limit(self, duration: Duration) -> None:
        """Impose a limit on the time between two junctions of the closed system."""
        first, last = self._times[duration.first], self._times[duration.last]
        active = duration.sign * (last.time - first.time - duration.limit) > -ACTIVE
        guess = max(-duration.sign * first.jump, MIN_MULTIPLIER) if active else 0.0
        multiplier = self._unknowns([guess])
        if not duration.equality:
            self.inequalities.append((multiplier, np.ones(1)))
        self._term(
            Block(pontryagin.duration, ()),
            [first.unknown, last.unknown, multiplier],
            np.array([duration.sign, duration.limit]),
            np.append(multiplier, [first.row, last.row]),
        )
