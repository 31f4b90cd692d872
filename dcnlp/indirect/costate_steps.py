"""Newton's step for the states and costates along a flight, with its switches left where they are.

The step of multiple shooting also moves each node along the flight. A brief burn's nodes may move
by far more than its length. Those moves are taken out, which leaves the change at a fixed angle.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np

from dcnlp.indirect import pontryagin, posing
from dcnlp.indirect.equations import Equations, stack
from dcnlp.indirect.segments import Segments
from dcnlp.model.errors import SolveError
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.numerics.kernels import Array
from dcnlp.numerics.newton import damped_inverses
from dcnlp.trajectory.arcs import Arc
from dcnlp.trajectory.junctions import Steering, least_coast
from dcnlp.trajectory.manoeuvre import manoeuvre_size

# The errors allowed in a step of the integration, and in the polynomials that place the switches.
STEP_ERROR, POLYNOMIAL_ERROR = 1e-9, 1e-6
DAMPING = 1e-9
# No step changes the costates by more than this share.
MAX_COSTATE_CHANGE = 0.2
# The path is continued by this many radians beyond each end.
MARGIN = 1.25 * math.tau
# The elements f and g. Below this size, they and their costates have no direction to speak of.
ECCENTRICITY, MIN_ECCENTRICITY = (1, 2), 1e-2

Iterates: TypeAlias = Iterator[tuple[list[Arc], float]]
"""The flight after each step of an iteration, and the size of that step."""


def has_free_switches(scaled: NondimensionalProblem) -> bool:
    """Whether a finite engine flies about one body, and only regions limit where it may run."""
    rules = scaled.problem.burns, least_coast(scaled), scaled.during_burns, scaled.constrained_burns
    return not (any(rules) or scaled.impulsive or scaled.field.three_body or scaled.patched_conics)


class Linearisation:
    """The equations of multiple shooting about a flight, for `weight` times the cost.

    `step` is Newton's. The columns of `by_slope` are what it gains from a unit slope of the cost
    in the angle of the start, and of the end. `places` are the indices of those two angles.
    """

    def __init__(
        self,
        scaled: NondimensionalProblem,
        arcs: Sequence[Arc],
        weight: float,
        *,
        ends_may_enter_regions: bool = False,
        proximal_switches: bool = False,
        damping: float = DAMPING,
    ) -> None:
        held = [False] * len(arcs)
        system = posing.pose(
            scaled,
            arcs,
            held,
            weight,
            ends_may_enter_regions=ends_may_enter_regions,
            proximal_switches=proximal_switches,
        )
        self.scaled, self.dynamics, self.by_arc = scaled, system.dynamics, system.by_arc
        self._equations = Equations(system, STEP_ERROR * manoeuvre_size(arcs))
        if (angle := self.dynamics.representation.angle) is None:
            raise SolveError("The flight has met a singularity.")
        self.angle, self._size, self._damping = angle, system.size, damping
        self.ends = np.array([self.by_arc[0].nodes[0], self.by_arc[-1].nodes[-1]])
        self.places, self.final_time = self.ends[:, angle], self.ends[1, system.size - 1]
        self.costates = np.vstack([arc.nodes[:, system.size :] for arc in self.by_arc])
        self.move_to(self._equations.guess)

    def move_to(self, x: Array) -> None:
        """Linearise the same equations about other unknowns."""
        self.x, (self._values, jacobian) = x, self._equations(x, True)
        self._slopes, self.residual = jacobian(), float(abs(self._values).max())
        if not (math.isfinite(self.residual) and np.isfinite(self._slopes[2]).all()):
            raise SolveError("The flight has met a singularity.")
        self._inverses = damped_inverses(self._slopes, len(x), len(x))

    def hold_switches(self, stiffness: float) -> None:
        """Take further steps with a proximal term on each eclipse, and this one on each switch."""
        held = self._equations.proximal_slopes(stiffness), self._equations.eclipse_slopes()
        self._inverses = damped_inverses(stack([self._slopes, *held]), len(self.x), len(self.x))

    def switch_move(self, step: Array) -> float:
        """The root mean square of the angles by which a step moves the switches."""
        gains = self._equations.burn_gains(step)
        return math.sqrt(gains @ gains / max(len(gains), 1))

    @property
    def step(self) -> Array:
        return self.damped_step(self._damping)

    @property
    def by_slope(self) -> Array:
        # The first node's indices are also those of the transversality conditions at both ends.
        rows = self.ends[0, [self._size + self.angle, self.angle]]
        return np.column_stack([self.response(row, 1.0) for row in rows])

    @property
    def by_price_of_time(self) -> Array:
        """As a column of `by_slope`, for the final time."""
        # The first node's index of time is also that of the condition on its costate at the end.
        return self.response(self.ends[0, self._size - 1], 1.0)

    @property
    def spare_time(self) -> float:
        return float(self.scaled.deadline - self.x[self.final_time])

    def response(self, rows: Array, values: Array | float) -> Array:
        """What the step gains if these rows are to take these values, and not zero."""
        right = np.zeros(len(self.x))
        right[rows] = values
        return self._inverses(self._damping)(right)

    def damped_step(self, damping: float) -> Array:
        return -self._inverses(damping)(self._values)

    def by_span_slope(self, coast: int) -> Array:
        """As a column of `by_slope`, for the span of a coast between two burns.

        Such a slope acts on the coast's switches as a change in the price of delta-v does.
        """
        delta_v, (rows, columns, entries) = self.dynamics.representation.delta_v, self._slopes
        switches = np.array([self.by_arc[k].spans[0] for k in (coast, coast + 1)])
        own = np.isin(rows, switches)
        own[own] = np.isin(columns[own], self.costates[:, delta_v])
        by_price = (rows[own] == switches[:, None]) @ entries[own]
        return self.response(switches, -by_price / self.delta_v_rates(coast))

    def delta_v_rates(self, arc: int) -> Array:
        """The delta-v that a radian of thrust would give at each end of an arc."""
        rates = self.rates("free", self.by_arc[arc].nodes[[0, -1]])
        return rates[:, self.dynamics.representation.delta_v]

    def durations(self, x: Array) -> Array:
        """The time that each arc takes."""
        return np.diff(x[[arc.nodes[[0, -1], self._size - 1] for arc in self.by_arc]])[:, 0]

    def rates(self, steering: Steering, nodes: Array) -> Array:
        return pontryagin.rates(self.dynamics, steering)(self.x[nodes], self.scaled.parameters)[0]

    def at_fixed_angles(self, step: Array) -> Array:
        step = step.copy()
        for steering in {arc.steering for arc in self.by_arc}:
            nodes = np.vstack([arc.nodes for arc in self.by_arc if arc.steering == steering])
            rates = self.rates(steering, nodes)
            step[nodes] -= rates * (step[nodes[:, self.angle]] / rates[:, self.angle])[:, None]
        step[np.concatenate([arc.spans for arc in self.by_arc])] = 0
        return step

    def at_fixed_switches(self, step: Array) -> Array:
        """As `at_fixed_angles`, but the two ends keep their moves."""
        fixed = self.at_fixed_angles(step)
        fixed[self.ends] = step[self.ends]
        fixed[self.by_arc[0].spans[0]] -= step[self.places[0]]
        fixed[self.by_arc[-1].spans[-1]] += step[self.places[1]]
        return fixed

    def costate_change(self, step: Array) -> float:
        """As a share. It is the median, as a few nodes may lie on the wrong side of a jump."""
        own = self.costates
        return float(np.median(abs(step[own]).max(axis=1)) / abs(self.x[own]).max())

    def largest_share(self, step: Array) -> float:
        return MAX_COSTATE_CHANGE / (self.costate_change(step) + 1e-300)

    def moved(self, step: Array, share: float = 1.0) -> Array:
        """The unknowns after a share of a step, or less if that would change them too much."""
        x = self.x + step * min(share, self.largest_share(step))
        self._turn_apsides(x)
        for arc in self.by_arc[0], self.by_arc[-1]:
            x[arc.spans] = x[arc.spans].clip(0)
        return np.asarray(x)

    def _turn_apsides(self, x: Array) -> None:
        """Bend a straight step, so that its turn of the eccentricity vector keeps that one's size.

        From a circle to a free periapsis, the flight may turn in its plane at almost no cost. With
        a weak engine, a straight step would leave that valley by far more than it gains.
        """
        nodes = np.vstack([arc.nodes for arc in self.by_arc])
        f, g = (nodes[:, [k, self._size + k]] for k in ECCENTRICITY)
        before, after = self.x[f] + 1j * self.x[g], x[f] + 1j * x[g]
        turn = np.vdot(before, after).imag / (
            np.vdot(before, before).real + MIN_ECCENTRICITY**2 * len(f)
        )
        after = (after - 1j * turn * before) * np.exp(1j * turn)
        x[f], x[g] = after.real, after.imag

    def arcs(self, x: Array) -> list[Arc]:
        return self._equations.arcs(x, POLYNOMIAL_ERROR)

    def coasts_through_ends(self, x: Array) -> list[Arc]:
        """For each end, the coast from MARGIN radians before it to as many after it."""
        nodes, spans = x[self.ends].repeat(2, axis=0), np.tile([-MARGIN, MARGIN], 2)
        segments = Segments(
            self.dynamics.representation, self.scaled.piecewise, "off", 4, STEP_ERROR
        )
        segments.propagate(nodes, spans, refine=True)
        points = segments.sampled(nodes, spans, POLYNOMIAL_ERROR)
        halves = [points[segments.owner == k] for k in range(4)]
        return [Arc("coast", np.vstack([halves[k][::-1, ::-1], halves[k + 1]])) for k in (0, 2)]
