"""The residuals and the sparse Jacobian of a closed system of multiple shooting."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from dcnlp.indirect import pontryagin
from dcnlp.indirect.segments import Segments
from dcnlp.indirect.system import System
from dcnlp.mechanics.layout import TIME
from dcnlp.numerics import blocks
from dcnlp.numerics.kernels import Array
from dcnlp.numerics.newton import Triplets
from dcnlp.trajectory.arcs import Arc
from dcnlp.trajectory.junctions import Steering

# An equation with a term beyond this size, as time is on a long flight, is taken relatively.
LARGE = 1e3
# A step of the integration may err by this share of the residual, up to the second number.
RESIDUAL_SHARE, MAX_STEP_ERROR = 1e-3, 1e-6
# Below this error, the steps of a trial point are also cut where the rates have corners.
CORNER_ERROR = 1e-8
# An eclipse is held with this many times the stiffness that would just cancel its concavity. With
# that alone, the cost may be so flat in the depth of a season that Newton's step is far too long.
ECLIPSE_STIFFENING = 4.0
# It counts as at least this many radians long.
MIN_ECLIPSE = 1e-3


class Equations:
    """A closed system, as Newton's method calls it.

    Given the `size` of the manoeuvre, it integrates only as accurately as the residual calls for.

    A `switch_stiffness` k adds a proximal term to the cost, which holds each switch near its guess.
    The switching function S is then not zero there, but k times the angle that the burn has gained.
    """

    def __init__(self, system: System, step_error: float, size: float = 0.0) -> None:
        self.dynamics, self.by_arc = system.dynamics, system.by_arc
        self._error_share, self._rough_error = RESIDUAL_SHARE * size, MAX_STEP_ERROR * size
        self.guess = np.concatenate(system.guesses)
        self._groups = blocks.merged(system.groups)
        self._ties = stack(system.ties)
        self.switch_stiffness, angle = 0.0, self.dynamics.representation.angle
        switches = [] if angle is None else system.switches
        table = [(each.row, each.node[angle], each.sign, each.free) for each in switches]
        *self._switches, self._free_switches = np.array(table, int).reshape(-1, 4).T
        self._at_edges = np.array([0 if each.free else each.switching for each in switches])
        self._inequalities, self._factors = map(np.concatenate, zip(*system.inequalities))
        rows, columns, entries = stack(self._slopes(self.guess))
        sizes = np.full(len(self.guess), LARGE)
        np.fmax.at(sizes, rows, abs(entries) * np.maximum(abs(self.guess[columns]), 1))
        self._weights = LARGE / sizes
        # For each steering: its meshed segments, with their first nodes, spans and last nodes.
        self._meshed: dict[Steering, tuple[Segments, Array, Array, Array]] = {}
        for steering in dict.fromkeys(arc.steering for arc in self.by_arc if arc.meshed):
            alike = [arc for arc in self.by_arc if arc.meshed and arc.steering == steering]
            firsts, spans, lasts = stack(
                [(arc.nodes[:-1], arc.spans, arc.nodes[1:]) for arc in alike]
            )
            forces = self.dynamics.representation, system.piecewise
            segments = Segments(*forces, steering, len(spans), step_error)
            self._meshed[steering] = segments, firsts, spans, lasts

    def _costate_rows(self) -> Array:
        """The equations of the costates and of the switches."""
        size = self.dynamics.representation.size
        rows = [np.append(arc.nodes[:, size : 2 * size], arc.spans[0]) for arc in self.by_arc]
        return np.concatenate([self.by_arc[0].nodes[0, :size], *rows])

    def relax_costates(self, weight: float) -> None:
        self._weights[self._costate_rows()] *= weight

    def state_residual(self, x: Array) -> float:
        """The largest residual of the equations that make the flight fly."""
        return float(abs(np.delete(self(x, False)[0], self._costate_rows())).max())

    def release_switches(self) -> None:
        """Drop the equations for the arcs' lengths, which leaves those lengths to meet the ends."""
        self._weights[[arc.spans[0] for arc in self.by_arc if not arc.held]] = 0

    def burn_gains(self, step: Array) -> Array:
        """The angle of thrust that a step of the unknowns adds at each switch."""
        _, angles, signs = self._switches
        return np.asarray(-signs * step[angles])

    def switching_errors(self, values: Array) -> Array:
        """The residuals of the free switches, from those of all the equations."""
        return np.asarray((values / self._weights)[self._switches[0][self._free_switches > 0]])

    def proximal_slopes(self, stiffness: float) -> Triplets:
        rows, angles, signs = self._switches
        return rows, angles, stiffness * signs * self._weights[rows]

    def eclipse_slopes(self) -> Triplets:
        """The slopes of a proximal term on the length of each eclipse that interrupts a burn.

        An eclipse lasts as the square root of its depth, so the cost is concave in that. With a
        half-width w, a stiffness of S cot w would make it linear.
        """
        rows, angles, signs = self._switches
        switching = np.minimum(self._at_edges[:-1], self._at_edges[1:])
        pairs = np.flatnonzero((switching > 0) & (np.diff(signs) > 0))[:, None] + [0, 1]
        half_widths = np.diff(self.guess[angles[pairs]])[:, 0].clip(MIN_ECLIPSE, np.pi) / 2
        stiffness = switching[pairs[:, 0]] * ECLIPSE_STIFFENING / np.tan(half_widths)
        i, j = pairs.repeat(2, axis=1).ravel(), np.tile(pairs, 2).ravel()
        return rows[i], angles[j], stiffness.repeat(4) / 2 * signs[j] * self._weights[rows[i]]

    def __call__(self, x: Array, accepted: bool) -> tuple[Array, Callable[[], Triplets]]:
        # A trial moves a corner out of the short steps made for it, which near a root matters.
        moves_corner = self.dynamics.field.may_have_corners and self._rough_error < CORNER_ERROR
        values, jacobian = self._evaluate(x, accepted or moves_corner)
        while accepted and (error := self._error_share * abs(values).max()) < self._rough_error / 2:
            if all(self._rough_error <= each[0].step_error for each in self._meshed.values()):
                break
            self._rough_error = error
            values, jacobian = self._evaluate(x, accepted)
        return values, jacobian

    def _evaluate(self, x: Array, refine: bool) -> tuple[Array, Callable[[], Triplets]]:
        rows, columns, factors = self._ties
        values, starts = np.bincount(rows, factors * x[columns], len(x)), []
        np.add.at(
            values, self._switches[0], -self.switch_stiffness * self.burn_gains(x - self.guess)
        )
        for group in self._groups:
            terms = blocks.derivative(group.block, 0)(x[group.variables], group.parameters)[0]
            np.add.at(values, group.rows, terms)
        for segments, firsts, spans, lasts in self._meshed.values():
            reached, steps = segments.propagate(
                x[firsts], x[spans], refine=refine, error=self._rough_error
            )
            values[lasts] -= reached
            starts.append(steps)
        # An inequality and its multiplier are complementary: max(g, -factor * multiplier) = 0.
        own = self._inequalities
        slack = own[values[own] < -self._factors * x[own]]
        values[slack] = -x[slack]
        return values * self._weights, lambda: self._jacobian(x, starts, slack)

    def _slopes(self, x: Array) -> list[Triplets]:
        """The Jacobian of the terms that are in closed form."""
        parts = [self._ties]
        for group in self._groups:
            source = blocks.derivative(group.block, 1)
            i, j = blocks.pattern(source)
            entries = source(x[group.variables], group.parameters)[0]
            parts.append((group.rows[:, i].ravel(), group.variables[:, j].ravel(), entries.ravel()))
        return parts

    def _jacobian(self, x: Array, starts: list[Array], slack: Array) -> Triplets:
        parts = self._slopes(x)
        for (segments, firsts, spans, lasts), steps in zip(self._meshed.values(), starts):
            slopes = segments.slopes(steps, x[spans])
            k, i, j = np.nonzero(slopes)
            parts.append((lasts[k, i], np.column_stack([firsts, spans])[k, j], -slopes[k, i, j]))
        rows, columns, entries = stack(parts)
        entries[np.isin(rows, slack)] = 0
        parts = [(rows, columns, entries), (slack, slack, -np.ones(len(slack)))]
        rows, columns, entries = stack(parts)
        weighted = rows, columns, entries * self._weights[rows]
        return stack([weighted, self.proximal_slopes(self.switch_stiffness)])

    def spans(self, x: Array) -> Array:
        """The length of each arc in the Sundman variable, or the size of an impulse."""
        return np.array([x[arc.spans].sum() for arc in self.by_arc])

    def arcs(self, x: Array, error: float) -> list[Arc]:
        """The flight, with polynomials that are within `error` of it."""
        pieces = {}
        for steering, (segments, firsts, spans, _) in self._meshed.items():
            points = segments.sampled(x[firsts], x[spans], error)
            counts = [
                len(arc.spans) for arc in self.by_arc if arc.meshed and arc.steering == steering
            ]
            edges = np.searchsorted(segments.owner, np.cumsum(counts))
            pieces[steering] = iter(np.split(points, edges))
        size = 2 * self.dynamics.representation.size
        nodes = np.array([arc.nodes[[0, -1], :size] for arc in self.by_arc])
        ends = pontryagin.point(self.dynamics, "free")(x[nodes])[0]
        ends = ends.reshape(len(self.by_arc), 2, -1)
        # Rounding must not make an arc of no length run backward.
        ends[:, 1, TIME] = ends[..., TIME].max(axis=1)
        return [
            Arc(arc.kind, next(pieces[arc.steering])) if arc.meshed else Arc.between(arc.kind, *own)
            for arc, own in zip(self.by_arc, ends)
        ]


def stack(parts: Sequence[Triplets]) -> Triplets:
    first, second, third = map(np.concatenate, zip(*parts))
    return first, second, third
