"""An arc as a function of its first state and its own unknowns, with two derivatives.

Its unknowns are its span (the size, for an impulse) and then the turns of its steering. Derivatives
are in the first state followed by those. The `adjoint` is the gradient of the Lagrangian in the
state, which is minus the costate.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dcnlp.direct.shooting import equations
from dcnlp.direct.shooting.corners import find_corners
from dcnlp.direct.shooting.steering import SteeringPolynomial
from dcnlp.mechanics.layout import POINT_SIZE, STEERING, TIME
from dcnlp.model.dynamics import Dynamics
from dcnlp.numerics import blocks, budget
from dcnlp.numerics.blocks import Block
from dcnlp.numerics.integration import running_products, transition_matrices
from dcnlp.numerics.kernels import Array
from dcnlp.trajectory.arcs import FIT, INTEGRAL, SAMPLES, WEIGHTS, Arc, Kind
from dcnlp.trajectory.junctions import Steering

# Segments are never cut below this share of their first length, so that a singular flight ends.
MIN_STEP_SHARE = 1 / 16
# Lobatto's rule is of so high an order that one segment of a coast's variational equations may
# cover this many steps, with no loss. That is done from the second number of steps.
COAST_STRIDE, MIN_STRIDED_STEPS = 2, 30
# A corner within the first number of radians of a node gets none of its own. Second derivatives
# jump there, so those at a segment's ends are taken the second number inside it.
MIN_CORNER_STEP, INSIDE = 1e-6, 3e-6


class Grid(NamedTuple):
    """The `widths` of a phase's segments, which sum to one, and its steering's `basis` on them."""

    widths: Array
    basis: Array

    @classmethod
    def of(cls, polynomial: SteeringPolynomial, edges: Array) -> Grid:
        widths = np.diff(edges)
        return cls(widths, polynomial.basis(edges[:-1, None] + widths[:, None] * SAMPLES))


@dataclass(eq=False)
class Phase:
    """An arc, or the `share` of a long burn that one polynomial steers.

    `columns` are the indices of its unknowns among the program's. If it is meshed, it has
    segments of at most `step` and `step_error`.
    """

    dynamics: Dynamics
    parameters: Array
    kind: Kind
    steering: Steering
    polynomial: SteeringPolynomial
    share: float
    columns: Array
    step: float
    step_error: float
    rough: bool

    def __post_init__(self) -> None:
        self._least_step = MIN_STEP_SHARE * self.step
        self.equal_grid = functools.lru_cache(4)(self._equal_grid)

    def _equal_grid(self, segments: int) -> Grid:
        return Grid.of(self.polynomial, np.linspace(0, 1, segments + 1))

    def propagate(self, first: Array, x: Array) -> ClosedForm | Integrated:
        unknowns = x[self.columns]
        if self.kind == "impulse" or (self.kind == "coast" and self.dynamics.field.keplerian):
            return ClosedForm(self, first, unknowns)
        flown = Integrated(self, first, unknowns, self.step)
        if self.step_error < flown.error < math.inf and self.step > self._least_step:
            shrink = 0.8 * (self.step_error / flown.error) ** (1 / (2 * equations.STAGES - 1))
            self.step = max(shrink * min(self.step, self.share * unknowns[0]), self._least_step)
            return self.propagate(first, x)
        return flown


class ClosedForm:
    """An impulse or a Keplerian coast."""

    def __init__(self, phase: Phase, first: Array, unknowns: Array) -> None:
        rule = equations.impulse if phase.kind == "impulse" else equations.conic
        self._phase, self._block = phase, Block(rule, (phase.dynamics.representation,))
        self._basis = np.ones(len(phase.polynomial.vectors))
        self._first, self._u = first, phase.polynomial.at(self._basis, unknowns[1:])
        self._variables = np.concatenate([first, unknowns[:1], self._u])
        self.last: Array = blocks.derivative(self._block, 0)(self._variables, 0.0)[0][0]

    @functools.cached_property
    def _inner(self) -> Array:
        """The Jacobian of the block's variables."""
        slopes, size = self._phase.polynomial.slopes(self._basis), len(self._first) + 1
        inner = np.eye(size + slopes.shape[0], size + slopes.shape[1])
        inner[size:, size:] = slopes
        return inner

    @functools.cached_property
    def jacobian(self) -> Array:
        return np.asarray(blocks.jacobians(self._block, self._variables, 0.0)[0] @ self._inner)

    def hessian(self, adjoint: Array) -> Array:
        """That of `adjoint` @ last."""
        own = blocks.hessians(self._block, self._variables, 0.0, adjoint)[0]
        return np.asarray(self._inner.T @ own @ self._inner)

    def arc(self, adjoint: Array) -> Arc:
        """The arc whose last state has this adjoint."""
        costates = -np.array([adjoint @ self.jacobian[:, : len(adjoint)], adjoint])
        point = equations.point(self._phase.dynamics, self._phase.steering)
        ends = point(np.array([self._first, self.last]), costates, self._u)[0]
        ends[1, STEERING] = ends[0, STEERING]
        # Rounding must not make a coast of almost no length run backward.
        ends[1, TIME] = ends[:, TIME].max()
        return Arc(self._phase.kind, ends[None])


class Integrated:
    """A burn or a perturbed coast: dx/dtau = span f(x, u), for tau from 0 to 1.

    Its steps are equal, but that they are cut at the corners of a force, such as a shadow's edges.
    """

    def __init__(self, phase: Phase, first: Array, unknowns: Array, step: float) -> None:
        budget.check()
        self.phase, self.span, self.turns = phase, phase.share * float(unknowns[0]), unknowns[1:]
        count = max(math.ceil(self.span / step), 1)
        smooth_coast = phase.kind == "coast" and not phase.dynamics.field.may_have_corners
        self._stride = COAST_STRIDE if smooth_coast and count >= MIN_STRIDED_STEPS else 1
        self._step = equations.step(phase.dynamics, phase.steering)
        self._integrate(first, phase.equal_grid(count + -count % self._stride))
        if phase.dynamics.field.has_edges:
            corners = find_corners(phase.dynamics, phase.parameters, self._nodes, self._states_at)
            corners = corners[abs(corners - corners.round()) * self.span / count > MIN_CORNER_STEP]
            if len(corners):
                edges = np.sort(np.append(np.arange(count + 1), corners)) / count
                self._integrate(first, Grid.of(phase.polynomial, edges))

    def _integrate(self, first: Array, grid: Grid) -> None:
        self._grid = grid
        self._coefficients = FIT @ self.phase.polynomial.at(grid.basis, self.turns)
        given = self.span * grid.widths, 1.0, self._coefficients, self.phase.parameters
        ends, errors = self._step.chain(first, *given)
        self._nodes, self.error = np.vstack([first, ends]), float(errors.max())
        self.last: Array = ends[-1]

    def _states_at(self, places: Array) -> Array:
        """The state after each of these numbers of steps, which need not be whole."""
        steps = places.astype(int).clip(max=len(self._grid.widths) - 1)
        given = self.span * self._grid.widths[steps], places - steps, self._coefficients[steps]
        return self._step(self._nodes[steps], *given, self.phase.parameters)[0]

    def _variations_by(self, stride: int) -> _Variations:
        """The variational equations on segments that are so many steps long."""
        phase, nodes, count = self.phase, self._nodes, len(self._grid.widths) // stride
        places = stride * (np.arange(count)[:, None] + SAMPLES[1:-1]).ravel()
        x = self._states_at(places).reshape(count, -1, len(self.last))
        x = np.concatenate([nodes[:-1:stride, None], x, nodes[stride::stride, None]], axis=1)
        grid = self._grid if stride == 1 else phase.equal_grid(count)
        u = phase.polynomial.at(grid.basis, self.turns)
        return _Variations(phase, self.span, grid, np.concatenate([x, u], axis=2))

    @functools.cached_property
    def _variations(self) -> _Variations:
        return self._variations_by(self._stride)

    @property
    def jacobian(self) -> Array:
        return self._variations.jacobian

    def hessian(self, adjoint: Array) -> Array:
        """That of `adjoint` @ last."""
        return self._variations.hessian(adjoint)

    def arc(self, adjoint: Array) -> Arc:
        """The arc whose last state has this adjoint. Unless rough, each step is a segment."""
        reused = self._stride == 1 or self.phase.rough
        return (self._variations if reused else self._variations_by(1)).arc(adjoint)


class _Variations:
    """The variational equations along a phase, of which (x, u) are the `variables`.

    With the transition matrix Phi, a change of the span or of u moves the state at tau by
    Phi(tau) times the integral of Phi^-1 (f dspan + span f_u du). All is taken at the Lobatto
    points of each segment, so arrays have one axis for the segments and one for those points.
    """

    def __init__(self, phase: Phase, span: float, grid: Grid, variables: Array) -> None:
        self._phase, self._span, self._grid, self._variables = phase, span, grid, variables
        self._count, self._size = len(variables), phase.dynamics.representation.size
        self._block = Block(equations.rates, (phase.dynamics, phase.steering))

    @functools.cached_property
    def _rate_slopes(self) -> Array:
        slopes = blocks.jacobians(self._block, self._variables, self._phase.parameters)
        return slopes.reshape(self._count, len(SAMPLES), self._size, -1)

    @functools.cached_property
    def _transitions(self) -> Array:
        budget.check()
        lengths = self._span * self._grid.widths[:, None, None, None]
        within = transition_matrices(lengths * self._rate_slopes[..., : self._size], INTEGRAL)
        return np.asarray(within @ running_products(within[:-1, -1])[:, None])

    @functools.cached_property
    def _sensitivities(self) -> Array:
        """The Jacobian of (x, u) at each point."""
        phase, size, widths = self._phase, self._size, self._grid.widths
        found = np.zeros((*self._variables.shape, size + 1 + phase.polynomial.unknowns))
        found[:, :, :size, :size] = self._transitions
        rates = blocks.derivative(self._block, 0)(self._variables, phase.parameters)[0]
        rates = phase.share * rates.reshape(self._count, len(SAMPLES), size, 1)
        if phase.kind == "coast":
            # Phi^-1 f is constant along it, so the integral has a closed form.
            tau = np.cumsum(widths)[:, None] - np.outer(widths, 1 - SAMPLES)
            found[:, :, :size, size:] = tau[..., None, None] * rates
            return found
        steering = phase.polynomial.slopes(self._grid.basis)
        thrust = self._span * self._rate_slopes[..., size:] @ steering
        forcing = np.linalg.solve(self._transitions, np.concatenate([rates, thrust], axis=3))
        areas = widths[:, None, None] * INTEGRAL @ forcing.reshape(self._count, len(SAMPLES), -1)
        areas[1:] += np.cumsum(areas[:-1, -1:], axis=0)
        found[:, :, :size, size:] = self._transitions @ areas.reshape(forcing.shape)
        found[:, :, size:, size + 1 :] = steering
        return found

    @property
    def jacobian(self) -> Array:
        return self._sensitivities[-1, -1, : self._size]

    def _adjoints(self, last: Array) -> Array:
        first = last @ self._transitions[-1, -1]
        return np.asarray(np.linalg.solve(self._transitions.swapaxes(2, 3), first[:, None])[..., 0])

    def _off_corners(self) -> Array:
        """The variables, with the ends of each segment moved slightly towards their neighbours."""
        gaps = SAMPLES[1] * self._span * self._grid.widths[:, None, None]
        moved, ends, neighbours = self._variables.copy(), [0, -1], [1, -2]
        moved[:, ends] += INSIDE / gaps.clip(INSIDE) * (moved[:, neighbours] - moved[:, ends])
        return moved

    def hessian(self, adjoint: Array) -> Array:
        """That of `adjoint` @ last: the integral of that of the Hamiltonian, span adjoint . f."""
        weighted = self._adjoints(adjoint) * np.outer(self._grid.widths, WEIGHTS)[..., None]
        at = self._off_corners() if self._phase.dynamics.field.has_edges else self._variables
        own = blocks.hessians(self._block, at, self._phase.parameters, weighted)
        slopes = self._sensitivities.reshape(len(own), own.shape[1], -1)
        flat = slopes.reshape(-1, slopes.shape[2])
        hessian = self._span * flat.T @ (own @ slopes).reshape(flat.shape)
        by_span = self._phase.share * (weighted[:, :, None] @ self._rate_slopes).ravel() @ flat
        hessian[len(adjoint)] += by_span
        hessian[:, len(adjoint)] += by_span
        return np.asarray(hessian)

    def arc(self, adjoint: Array) -> Arc:
        """The arc whose last state has this adjoint."""
        point = equations.point(self._phase.dynamics, self._phase.steering)
        x, u = np.split(self._variables, [self._size], axis=2)
        points = point(x, -self._adjoints(adjoint), u)[0]
        return Arc(self._phase.kind, points.reshape(self._count, len(SAMPLES), POINT_SIZE))
