"""Shooting segments: Pontryagin's equations integrated from many nodes at once."""

from __future__ import annotations

import numpy as np

from dcnlp.indirect import pontryagin
from dcnlp.mechanics.layout import POINT_SIZE, TIME, VECTORS
from dcnlp.mechanics.representations import Representation
from dcnlp.model.dynamics import Dynamics
from dcnlp.model.piecewise_field import PiecewiseField
from dcnlp.numerics import budget
from dcnlp.numerics.integration import extrapolated_step, subdivide
from dcnlp.numerics.kernels import Array
from dcnlp.trajectory.arcs import FIT, POWERS, SAMPLES, interpolate
from dcnlp.trajectory.junctions import Steering

# Stages of extrapolation, each of two orders. Newton's method needs fewer digits of the
# variations than of the flight, and three stages take 10 evaluations where five take 26.
STAGES, VARIATION_STAGES = 5, 3
# A step's error is estimated two orders below its own, so the true one is far smaller than these.
STEP_ERROR, MIN_STEP_ERROR = 1e-11, 5e-16
# An error of energy grows into one of phase, so more radians than this share that error out.
SHARING_SPAN = 60.0
# An error of time is one of phase, which matters no less late in a long flight than at this time.
MAX_TIME_SIZE = 10.0
# No segment takes more steps than this, so that a singular flight ends.
MAX_STEPS = 400
MAX_ROUNDS = 8
# A smaller jump of the rates may be the error of the variations.
MIN_JUMP = 1e-6
# The variations of this many steps fit in the processor's cache, and the samples of this many.
BATCH, SAMPLE_BATCH = 256, 1024
# The polynomial through a step's points is tested at this share, near its largest error.
PROBE = 0.385
# Picard's iteration ends at a change below this share of the polynomials' error.
PICARD_SHARE, MAX_PICARD_ITERATIONS = 1e-3, 30

# From the rates at a step's samples to their integrals up to each sample, and up to the probe.
_INTEGRALS = (np.append(SAMPLES, PROBE)[:, None] ** (POWERS + 1) / (POWERS + 1)) @ FIT


class Segments:
    """The segments of all arcs that are steered alike. Each is cut into steps of its own."""

    def __init__(
        self,
        representation: Representation,
        piecewise: PiecewiseField,
        steering: Steering,
        count: int,
        step_error: float = STEP_ERROR,
    ) -> None:
        self.dynamics, self.steering = Dynamics(representation, piecewise.field), steering
        self._piecewise = piecewise
        self.owner, self.share = np.arange(count), np.ones(count)
        self.step_error = step_error
        # The last propagation, since Newton's method asks again for the trial that it accepts.
        self._last: tuple[Array, Array, Array, Array] | None = None

    def _parameters(self, states: Array) -> Array:
        return self._piecewise.parameters_at(states[..., self.dynamics.representation.size - 1])

    def _rates(self, states: Array) -> Array:
        rates = pontryagin.rates(self.dynamics, self.steering)
        return rates(states, self._parameters(states))[0].reshape(states.shape)

    def _sizes(self, states: Array) -> Array:
        """The size against which each variable's error is taken. The costates share one."""
        sizes, costates = np.maximum(abs(states), 1), slice(self.dynamics.representation.size, None)
        sizes[:, costates] = sizes[:, costates].max(axis=1, keepdims=True)
        return np.asarray(sizes)

    def step(self, states: Array, lengths: Array) -> tuple[Array, Array]:
        """Each augmented state after one step, and the step's error."""
        budget.check()
        if len(parameters := self._piecewise.table) == 1:
            whole_step = pontryagin.step(self.dynamics, self.steering, STAGES)
            reached, error = whole_step(states, lengths, parameters)
        else:
            # The parameters change with the time, and a kernel cannot look them up.
            corners = self.dynamics.field.may_have_corners
            reached, error = extrapolated_step(
                self._rates, states, lengths[:, None], STAGES, corners=corners
            )
        sizes, time = self._sizes(states), self.dynamics.representation.size - 1
        elapsed = abs(reached[:, time] - states[:, time])
        sizes[:, time] = np.fmax(np.minimum(sizes[:, time], MAX_TIME_SIZE), elapsed)
        return reached, (abs(error) / sizes).max(axis=1)

    def _ranks(self) -> list[Array]:
        """The first step of every segment, then the second of those that have one, and so on."""
        rank = np.arange(len(self.owner)) - np.searchsorted(self.owner, self.owner)
        return np.split(np.argsort(rank, kind="stable"), np.cumsum(np.bincount(rank))[:-1])

    def _cut(self, excess: Array, order: int) -> tuple[Array, Array]:
        """Cut the steps whose error is too large by the factor `excess`.

        Returns for each new step the old one that it lies in, and the share of that before it.
        """
        pieces = np.where(excess > 1, np.ceil(1.2 * excess ** (1 / order)).clip(2, 6), 1)
        pieces[(np.bincount(self.owner, pieces) > MAX_STEPS)[self.owner]] = 1
        old, before, part = subdivide(pieces.astype(int))
        if len(old) > len(pieces):
            self.owner, self.share, self._last = self.owner[old], self.share[old] * part, None
        return old, before

    def _integrate(self, firsts: Array, spans: Array) -> tuple[Array, Array, Array]:
        """The end of each segment, and the start and the error of each step."""
        given = np.column_stack([firsts, spans])
        if self._last is None or not np.array_equal(self._last[0], given):
            states, starts = firsts.copy(), np.empty((len(self.owner), firsts.shape[1]))
            errors = np.zeros(len(self.owner))
            for steps in self._ranks():
                own = self.owner[steps]
                starts[steps] = states[own]
                states[own], errors[steps] = self.step(states[own], spans[own] * self.share[steps])
            errors[np.isnan(errors) & np.isfinite(starts).all(axis=1)] = np.inf
            self._last = given, states, starts, errors
        return self._last[1:]

    def propagate(
        self, firsts: Array, spans: Array, *, refine: bool = False, error: float = 0.0
    ) -> tuple[Array, Array]:
        """The augmented state at the end of each segment, and at the start of each step.

        With `refine`, steps are first cut until they are within `step_error`, or a greater `error`.
        """
        share = SHARING_SPAN / max(abs(spans).sum(), SHARING_SPAN)
        allowed = max(share * max(self.step_error, error), MIN_STEP_ERROR)
        ends, starts, errors = self._integrate(firsts, spans)
        for _ in range(MAX_ROUNDS if refine else 0):
            if len(self._cut(errors / allowed, 2 * STAGES - 1)[0]) == len(errors):
                break
            ends, starts, errors = self._integrate(firsts, spans)
        return ends, starts

    def slopes(self, starts: Array, spans: Array) -> Array:
        """The Jacobian of each segment's end, in its start and then in its span."""
        size, lengths = starts.shape[1], spans[self.owner] * self.share
        batches = [slice(k, k + BATCH) for k in range(0, len(starts), BATCH)]
        each = np.concatenate([self._transitions(starts[k], lengths[k]) for k in batches])
        total = np.tile(np.eye(size, size + 1), (len(spans), 1, 1))
        for steps in self._ranks():
            own = self.owner[steps]
            total[own] = each[steps, :, :-1] @ total[own]
            total[own, :, -1] += each[steps, :, -1] * self.share[steps, None]
        return total

    def _transitions(self, states: Array, lengths: Array) -> Array:
        """The Jacobian of each step's end in its start and its length."""
        budget.check()
        variations, (count, size) = (
            pontryagin.variations(self.dynamics, self.steering),
            states.shape,
        )

        def rates(table: Array) -> Array:
            slope, jacobian = variations(table[..., 0], self._parameters(table[..., 0]))
            result = jacobian.reshape(count, size, size) @ table
            result[..., 0] = slope
            result *= lengths[:, None, None]
            result[..., -1] += slope
            return np.array(result)

        table = np.tile(np.eye(size, size + 2, 1), (count, 1, 1))
        table[..., 0] = states
        table = extrapolated_step(rates, table, 1.0, VARIATION_STAGES)[0]
        if self.dynamics.field.variable_engine:
            self._add_saltation(table, states)
        return np.array(table[..., 1:])

    def _add_saltation(self, table: Array, starts: Array) -> None:
        """Allow for corners of the rates, which the variational equations do not see.

        A true transition matrix carries the rates f at a step's start to those at its end. What is
        missing is their jump J at a corner, and the saltation matrix is I + J n' / (n . f). The
        corner's normal n is the jump in the costate's rate, since the Hamiltonian is continuous.
        """
        size, first = self.dynamics.representation.size, self._rates(starts)
        transitions = table[..., 1:-1]
        jumps = self._rates(table[..., 0]) - np.einsum("kij,kj->ki", transitions, first)
        normals = jumps[:, size : 2 * size]
        crossing = (normals * first[:, :size]).sum(axis=1)
        at = np.flatnonzero(abs(crossing) > MIN_JUMP)
        transitions[at, :, :size] += (
            jumps[at, :, None] * (normals[at] / crossing[at, None])[:, None]
        )

    def sampled(self, firsts: Array, spans: Array, error: float) -> Array:
        """The points of each step, with steps cut until their polynomials are within `error`."""
        starts, lengths = self.propagate(firsts, spans)[1], spans[self.owner] * self.share
        points, errors = self.points(starts, lengths, error)
        for _ in range(MAX_ROUNDS):
            old, before = self._cut(errors / error, len(SAMPLES))
            if len(old) == len(errors):
                break
            changed, inner = np.bincount(old)[old] > 1, before > 0
            starts, points, errors = starts[old], points[old], errors[old]
            starts[inner] = self.step(starts[inner], (before * lengths[old])[inner])[0]
            lengths = spans[self.owner] * self.share
            renewed = np.flatnonzero(changed)
            for some in np.array_split(renewed, len(renewed) // SAMPLE_BATCH + 1):
                points[some], errors[some] = self.points(starts[some], lengths[some], error)
        return points

    def points(self, starts: Array, lengths: Array, error: float = 0.0) -> tuple[Array, Array]:
        """The Cartesian points of steps, and the relative error of the polynomial through them.

        `error` is the size of error that matters to the caller.
        """
        states, unsettled = self._lobatto(starts, lengths, max(PICARD_SHARE * error, 1e-15))
        point = pontryagin.point(self.dynamics, self.steering)
        table = point(states)[0].reshape(len(starts), -1, POINT_SIZE)
        points, probe = table[:, :-1], table[:, -1]
        wrong = interpolate(points[..., TIME], points, probe[:, TIME]) - probe
        errors = [abs(wrong[:, k]).max(1) / abs(probe[:, k]).max(1, initial=1) for k in VECTORS]
        return points, np.nan_to_num(np.max([*errors, unsettled], axis=0), nan=np.inf)

    def _lobatto(self, starts: Array, lengths: Array, tol: float) -> tuple[Array, Array]:
        """The augmented states at each step's samples and probe, and their last relative change.

        They solve the Lobatto IIIA equations z_i = z_0 + h sum_j a_ij f(z_j), of order 12, by
        Picard's iteration. Under low thrust each iteration gains several digits.
        """
        rates = self._rates(starts)[:, None].repeat(len(SAMPLES), axis=1)
        steps, sizes = lengths[:, None, None], self._sizes(starts)
        gains, changes = steps * (_INTEGRALS @ rates), np.zeros(len(starts))
        active = np.arange(len(starts))
        for _ in range(MAX_PICARD_ITERATIONS):
            budget.check()
            rates[active, 1:] = self._rates(starts[active, None] + gains[active, 1:-1])
            better = steps[active] * (_INTEGRALS @ rates[active])
            changes[active] = (abs(better - gains[active]).max(axis=1) / sizes[active]).max(axis=1)
            gains[active] = better
            active = active[changes[active] > tol]
            if not len(active):
                break
        return starts[:, None] + gains, changes
