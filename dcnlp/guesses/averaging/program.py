"""The averaged optimal control problem as a nonlinear program, by Radau collocation.

The slow elements x follow dx/ds = <f(x, L, u(L))>, where s is the swept angle and < > the mean
over evenly spaced longitudes L, each with its own control u. The program's size does not depend
on the number of revolutions. Its time and longitude are in units of `gain`, and so of order one.
"""

from __future__ import annotations

import math
from typing import Any

import casadi as ca
import numpy as np

from dcnlp.direct.defects import Rows
from dcnlp.guesses.averaging import regions, short_periodic
from dcnlp.guesses.averaging.ends import Ends
from dcnlp.guesses.averaging.flight import (
    ELAPSED,
    LONGITUDE,
    RADAU_NODES,
    RADAU_WEIGHTS,
    SLOW,
    SPENT,
    STAGES,
    cubic_nodes,
    equinoctial_dynamics,
)
from dcnlp.mechanics.elements import Expr
from dcnlp.mechanics.representations import Equinoctial
from dcnlp.model.conditions import Condition, Formula
from dcnlp.model.dynamics import Dynamics
from dcnlp.model.errors import SolveError
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.numerics import budget
from dcnlp.numerics.blocks import Block
from dcnlp.numerics.kernels import Array
from dcnlp.numerics.nlp import NLP
from dcnlp.numerics.program import Program

LONGITUDES = np.arange(24) * math.tau / 24
# A path constraint is imposed at these. Between them, an apoapsis may pass its bound by 0.1%.
PATH_LONGITUDES = np.arange(72) * math.tau / 72
# Past this eccentricity the longitudes miss the apoapsis, and the optimizer would exploit that.
MAX_ECCENTRICITY = 0.92
# A guess is of use with defects up to this size, unless its cost is to rank it.
MAX_INFEASIBILITY = 1e-2
# The defects of a smaller manoeuvre are scaled up to those of this one.
LARGE_DELTA_V = 0.3

_POWERS = np.arange(STAGES + 1)
# From the values of an interval's cubic to its slope at each node, times the node's weight.
_SLOPES = (
    RADAU_WEIGHTS[:, None] * _POWERS * RADAU_NODES[:, None] ** (_POWERS - 1)
) @ np.linalg.inv(np.append(0, RADAU_NODES)[:, None] ** _POWERS)


def _at_longitude(x: Expr, longitude: Expr, gain: Expr) -> Expr:
    """The equinoctial vector of the program's variables, at a longitude and with its true time."""
    return ca.vertcat(x[SLOW], longitude, x[SPENT], gain * x[ELAPSED])


def _defect(dynamics: Dynamics, region_size: int, formulas: tuple[Formula, ...]) -> Rows:
    """One longitude's share of a node's defect, w (dx/ds - <f>) times the interval's length.

    Delta-v grows with the square of the steering, so that it serves for minimum energy too.
    """
    representation = dynamics.representation
    size, count = representation.size, dynamics.field.parameter_count
    sizes = np.cumsum([0, 1, 1, 1, 1, size, STAGES + 1, region_size, count])
    given = ca.SX.sym("parameters", int(sizes[-1]))
    longitude, weight, longitude_rate, gain, scales, slopes, of_regions, parameters = ca.vertsplit(
        given, sizes.tolist()
    )
    cubic, x = ca.SX.sym("cubic", size, STAGES + 1), ca.SX.sym("x", size)
    span, u, throttle = ca.SX.sym("s"), ca.SX.sym("u", representation.dimension), ca.SX.sym("k")
    point = _at_longitude(x, longitude, gain)
    share = regions.thrust_share(representation, point, of_regions, formulas)
    rates = dynamics.rates(point, u, share * throttle, parameters)
    spent = rates[SPENT] * ca.sumsqr(u)
    rates = ca.vertcat(
        gain * rates[SLOW], longitude_rate * rates[LONGITUDE], gain * spent, rates[ELAPSED]
    )
    change = cubic @ slopes
    # Written for the circular speed, p's defect is exact between circles. Its error would
    # otherwise pass for a saving of fuel, and a greater one than the true ones.
    change[0], rates[0] = -2 * cubic[0, :] ** -0.5 @ slopes, rates[0] * x[0] ** -1.5
    rows = scales * (change - span * weight * rates) / len(LONGITUDES)
    return ca.vertcat(ca.vec(cubic), x, span, u, throttle), given, rows


def _osculating(size: int) -> Rows:
    """An end's osculating vector, less the mean one and the ripple at its longitude."""
    osculating, mean = ca.SX.sym("osculating", size), ca.SX.sym("mean", size)
    terms = short_periodic.harmonics(osculating[LONGITUDE])
    series = ca.SX.sym("series", terms.numel(), size)
    rows = osculating - mean - series.T @ terms
    return ca.vertcat(osculating, mean), ca.vec(series), ca.vertcat(rows[SLOW], rows[SPENT:])


def _time_share() -> Rows:
    """An interval's time, less its share of the whole flight's."""
    times, share = ca.SX.sym("times", 4), ca.SX.sym("share")
    return times, share, times[1] - times[0] - share * (times[3] - times[2])


def _count() -> Rows:
    """The longitude that the mean flight covers, less that from departure to arrival."""
    x, gain = ca.SX.sym("longitudes", 3), ca.SX.sym("gain")
    return x, gain, x[0] - (x[2] - x[1]) / gain


def _at_end(representation: Equinoctial, formula: Formula) -> Rows:
    """A condition on an end's osculating vector, times a weight."""
    x, given = ca.SX.sym("x", representation.size), ca.SX.sym("parameters", 2 + formula.size)
    weight, gain = given[0], given[1]
    point = _at_longitude(x, x[LONGITUDE], gain)
    return x, given, weight * formula(representation.to_cartesian(point), given[2:])


def _on_orbit(representation: Equinoctial, formula: Formula) -> Rows:
    """A path constraint on a mean vector's orbit, at a longitude."""
    x, given = ca.SX.sym("x", representation.size), ca.SX.sym("parameters", 2 + formula.size)
    longitude, gain = given[0], given[1]
    point = _at_longitude(x, longitude, gain)
    return x, given, formula(representation.to_cartesian(point), given[2:])


def _drifting(size: int) -> Rows:
    """The slow elements of a vector, less a quadratic in time."""
    x, gain, time = ca.SX.sym("x", size), ca.SX.sym("gain"), ca.SX.sym("t")
    taylor, since = ca.SX.sym("taylor", x[SLOW].numel(), 3), gain * x[ELAPSED] - time
    rows = x[SLOW] - taylor @ ca.vertcat(1, since, since**2)
    return x, ca.vertcat(gain, time, ca.vec(taylor)), rows


def _shape() -> Rows:
    """The periapsis stays above a radius, and the eccentricity below a limit."""
    x, given = ca.SX.sym("x", 3), ca.SX.sym("limits", 2)
    e = ca.sqrt(ca.sumsqr(x[1:]) + 1e-8)
    return x, given, ca.vertcat(given[0] * (1 + e) - x[0], ca.sumsqr(x[1:]) - given[1] ** 2)


class AveragedProgram:
    """The program of a flight between two `ends`, with the vectors `x` as its guess.

    `nodes` are the variables of the mean vectors, and `first` and `last` those of the osculating
    ends, whose longitudes are in radians. A `counted` flight covers the angle between these.
    """

    def __init__(
        self, scaled: NondimensionalProblem, x: Array, ends: Ends, *, counted: bool = False
    ) -> None:
        self.scaled, self.dynamics, self.guess = scaled, equinoctial_dynamics(scaled), x
        self.program, self.gain, self.ends = Program(), float(x[-1, LONGITUDE]), ends
        self.counted = counted
        self.units = np.ones(x.shape[1])
        self.units[[LONGITUDE, ELAPSED]] = self.gain
        self.nodes = self.program.variables(x / self.units)
        self.spans = self._add_spans()
        self.program.bound(self.nodes[:, 0], x[:, 0].min() / 20, np.inf)
        self.first, self.last = self._add_end(0), self._add_end(-1)
        self.program.fix([self.nodes[0, LONGITUDE], *self.first[SPENT:]], 0.0)
        if counted:
            longitudes = np.array([self.nodes[-1], self.first, self.last])[:, LONGITUDE]
            self.program.constrain(Block(_count, ()), longitudes, self.gain, [True])
        e = np.hypot(*x[[0, -1], 1:3].T)
        limits = [scaled.min_radius, max(MAX_ECCENTRICITY, 1.01 * e.max())]
        self.program.constrain(Block(_shape, ()), self.nodes[1:-1, :3], limits, [False] * 2)
        for given, each in scaled.constraints:
            if given.place == "path" and "relative" not in given.f.uses:
                self._require_on_orbits(each)

    @property
    def control_count(self) -> int:
        return (len(self.nodes) - 1) * len(LONGITUDES)

    def _add_spans(self) -> Array:
        """The factors on the intervals' angles, by which each keeps its share of the time.

        With shares of the angle instead, a slow stretch far out would fall in one interval, and the
        optimizer would exploit its error.
        """
        edges, times = self.nodes[::STAGES, ELAPSED], self.guess[::STAGES, ELAPSED]
        pairs = np.column_stack(
            [edges[:-1], edges[1:], np.tile(edges[[0, -1]], (len(edges) - 1, 1))]
        )
        shares = np.diff(times)[:, None] / (times[-1] - times[0])
        # The last interval has the time that is left.
        self.program.constrain(Block(_time_share, ()), pairs[:-1], shares[:-1], [True])
        return self.program.variables(np.ones(len(pairs)), 0.0)

    def _add_end(self, k: int) -> Array:
        """The variables of the osculating vector at the end `k`, which meets its boundary."""
        program, end = self.program, self.ends[k]
        guess = (self.guess[k] + short_periodic.ripple_at(end.ripple, end.longitude)) / self.units
        guess[LONGITUDE] = end.longitude
        vector, series = program.variables(guess), end.ripple / self.units[:, None]
        program.bound(vector[LONGITUDE], end.longitude - end.window, end.longitude + end.window)
        both, size = np.append(vector, self.nodes[k]), len(vector)
        program.constrain(Block(_osculating, (size,)), both, series.ravel(), [True] * (size - 1))
        if end.elements is None:
            for each in self._conditions(k):
                program.constrain(*self._term(each, vector, 1.0), each.equality)
        elif end.elements[1:].any():
            parameters = [self.gain, end.time, *end.elements.ravel()]
            program.constrain(
                Block(_drifting, (size,)), vector, parameters, [True] * len(vector[SLOW])
            )
        else:
            program.fix(vector[SLOW], end.elements[0])
        return vector

    def _require_on_orbits(self, each: Condition) -> None:
        """Impose a path constraint all round each mean orbit between the ends."""
        inner = self.nodes[1:-1]
        longitudes = np.tile(PATH_LONGITUDES, len(inner))
        others = np.tile([self.gain, *each.parameters], (len(longitudes), 1))
        block = Block(_on_orbit, (self.dynamics.representation, each.formula))
        nodes = inner.repeat(len(PATH_LONGITUDES), axis=0)
        self.program.constrain(block, nodes, np.column_stack([longitudes, others]), each.equality)

    def _conditions(self, k: int) -> list[Condition]:
        scaled, end = self.scaled, self.ends[k]
        if end.boundary.mean_elements:
            return end.boundary.conditions_on_mean_state(scaled, scaled.planar)
        return scaled.at_target(scaled.planar, end.time) if k else scaled.at_start(scaled.planar)

    def _term(self, each: Condition, vector: Array, weight: float) -> tuple[Block, Array, Any]:
        block = Block(_at_end, (self.dynamics.representation, each.formula))
        return block, vector, [weight, self.gain, *each.parameters]

    def require_at_end(self, each: Condition) -> None:
        self.program.constrain(*self._term(each, self.last, 1.0), each.equality)

    def minimise(self, cost: Condition, weight: float) -> None:
        self.program.minimise(*self._term(cost, self.last, weight))

    def _defect_scales(self) -> Array:
        """Factors that make the defects of a small manoeuvre as large as those of its steering."""
        delta_v = self.guess[-1, SPENT]
        scales = np.full(len(self.units), max(LARGE_DELTA_V / delta_v, 1) if delta_v else 1.0)
        scales[[LONGITUDE, ELAPSED]] = 1
        return scales

    def solve(
        self, steering: Array, throttle: Array, parameters: Array, options: dict[str, Any]
    ) -> tuple[NLP, Array, Array]:
        """The solved program, the mean vectors and their costates.

        `steering` and `throttle` are the program's variables. The costates are the defects'
        multipliers (Garg and others 2010), continued to the start, and scale with the cost.
        """
        count, stages = len(self.nodes) - 1, np.arange(len(self.nodes) - 1) % STAGES
        cubics = self.nodes[cubic_nodes(np.arange(count) // STAGES)].reshape(count, -1)
        by_node = np.hstack([cubics, self.nodes[1:], self.spans.repeat(STAGES)[:, None]])
        variables = np.column_stack([by_node.repeat(len(LONGITUDES), axis=0), steering, throttle])
        shadow = regions.shadow_parameters(self.scaled, self.guess[1:])
        formulas, own = regions.user_formulas(self.scaled)
        of_regions = np.hstack([np.tile(own, (count, 1)), shadow])
        weights, scales = node_weights(self.guess[:, LONGITUDE] / self.gain), self._defect_scales()
        given = np.column_stack(
            [
                weights,
                short_periodic.longitude_rates(self.scaled, self.guess[1:]),
                np.full(count, self.gain),
                np.tile(scales, (count, 1)),
                _SLOPES[stages],
                of_regions,
                np.tile(parameters, (count, 1)),
            ]
        )
        given = np.column_stack([np.tile(LONGITUDES, count), given.repeat(len(LONGITUDES), axis=0)])
        block = Block(_defect, (self.dynamics, of_regions.shape[1], formulas))
        rows = self.program.sum_to_zero(block, variables, given, self.nodes[1:].shape)
        solved = self.program.solve(**options)
        budget.check()
        usable = solved.iterations and solved.infeasibility < MAX_INFEASIBILITY
        if not (solved.converged or (usable and not self.counted and np.isfinite(solved.x).all())):
            raise SolveError(f"On the averaged equations, IPOPT ended with {solved.status}.")
        x, multipliers = solved.x[self.nodes] * self.units, solved.multipliers[rows] * scales
        first = np.polynomial.polynomial.polyfit(RADAU_NODES, multipliers[:STAGES], STAGES - 1)[0]
        costate = np.vstack([first, multipliers]) / self.units
        costate[:, 0] *= x[:, 0] ** -1.5
        return solved, x, costate


def node_weights(values: Array) -> Array:
    """The weight of each node in an integral over a variable, given at the start and the nodes."""
    return np.outer(np.diff(values[::STAGES]), RADAU_WEIGHTS).ravel()
