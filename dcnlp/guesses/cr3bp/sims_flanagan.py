"""A flight about two primaries as short coasts with an impulse at every node.

This is the model of Sims and Flanagan (1999), which needs no sequence of burns: useless impulses
shrink to nothing, and a finite engine limits each to what it could give around its node. Here the
unknowns are the nodes' positions and times. Each coast's velocities follow from its ends, so any
nodes make a whole flight, with no defect. An impulse that the rules forbid is given a high price.
Perturbations are left to the collocation.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import casadi as ca
import numpy as np

from dcnlp.mechanics.elements import Expr
from dcnlp.mechanics.forces import Rotating
from dcnlp.mechanics.layout import POSITION
from dcnlp.model.conditions import Formula
from dcnlp.numerics.kernels import Array, function, kernel

# Nodes start at most this many radians apart, and are pushed back from the second distance.
STEP, MAX_STEP = 0.35, 0.5
# A node is (r, t).
NODE_TIME, NODE_SIZE = 3, 4
# A node's residuals are its impulse times its price, and then four penalties.
IMPULSE, UNEVEN, RESIDUAL_COUNT = slice(0, 3), 4, 7
# The price of a forbidden impulse. The primer is seldom larger, so such an impulse vanishes. At 10
# a path no longer moves its burns to other nodes, and one answer in ten was dearer.
FORBIDDEN_PRICE = 4.0

Place = Literal["start", "inner", "end"]


class NodeParameters(NamedTuple):
    """The parameters of a node, before those of its constraints."""

    mass_ratio: Any
    acceleration: Any
    # The longest time for which the engine may run about it, and the factor on its delta-v.
    longest: Any
    price: Any
    # The weights of thrust beyond the engine's, of uneven steps, and of a broken limit.
    overthrust_weight: Any
    uneven_weight: Any
    limit_weight: Any


@dataclass(frozen=True, eq=False)
class Path:
    """The times and positions of nodes, with the velocity before and after each."""

    times: Array
    positions: Array
    before: Array
    after: Array

    @property
    def sizes(self) -> Array:
        """The delta-v at each node."""
        return np.array(np.linalg.norm(self.after - self.before, axis=1))

    @property
    def cells(self) -> Array:
        """The time that belongs to each node: half of the coast on either side."""
        return np.array(np.convolve(np.diff(self.times), [0.5, 0.5]))


def _turn(vector: Expr, angle: Expr) -> Expr:
    cos, sin = ca.cos(angle), ca.sin(angle)
    x, y, z = ca.vertsplit(vector)
    return ca.vertcat(cos * x - sin * y, sin * x + cos * y, z)


def _short_coast(first: Expr, last: Expr, mass_ratio: Expr) -> tuple[Expr, Expr, Expr]:
    """The velocities at both ends of the coast between two nodes, and its length in radians.

    In the inertial axes of its middle time, with g the gravity and d the duration, Simpson's rule
    gives v0 = (r1 - r0)/d - d (g0 + 2 gm)/6 and v1 = (r1 - r0)/d + d (2 gm + g1)/6. The midpoint
    is rm = (r0 + r1)/2 - d^2 (g0 + 10 gm + g1)/96, as in Numerov's method.
    """
    field, duration = Rotating((), mass_ratio), last[NODE_TIME] - first[NODE_TIME]

    def gravity(r: Expr) -> Expr:
        return field.acceleration(ca.vertcat(r, 0, 0, 0)) - ca.vertcat(r[:2], 0)

    ends = [(first[POSITION], -duration / 2), (last[POSITION], duration / 2)]
    r0, r1 = (_turn(r, angle) for r, angle in ends)
    g0, g1 = (_turn(gravity(r), angle) for r, angle in ends)
    middle = (g0 + g1) / 2
    for _ in range(2):
        middle = gravity((r0 + r1) / 2 - duration**2 * (g0 + 10 * middle + g1) / 96)
    chord = (r1 - r0) / duration
    inertial = chord - duration * (g0 + 2 * middle) / 6, chord + duration * (2 * middle + g1) / 6
    v0, v1 = (_turn(v, -a) - ca.vertcat(-r[1], r[0], 0) for v, (r, a) in zip(inertial, ends))
    return v0, v1, duration * (1 / field.timescale(first) + 1 / field.timescale(last)) / 2


def _region_price(depths: list[Expr], throttle: Expr) -> Expr:
    """The factor on an impulse, from an engine-off region's row at its node and its neighbours.

    It rises from one, where the burn about the node reaches the edge, over about one step.
    """
    own, *neighbours = depths
    spread = ca.sqrt(ca.sumsqr(ca.vertcat(*neighbours) - own) / len(neighbours) + 1e-20)
    steps_inside = ca.fmax(own / spread + ca.fmin(throttle, 1) / 2, 0)
    return 1 + (FORBIDDEN_PRICE - 1) * ca.tanh(steps_inside) ** 2


@kernel
def node_residuals(
    place: Place, linearised: bool, path: tuple[Formula, ...], regions: tuple[Formula, ...]
) -> Any:
    """(three nodes, parameters) -> the residuals of the middle one.

    At the "start" and the "end", that boundary's velocity stands in for the missing neighbour.
    The `NodeParameters` are followed by those of the `path` constraints and engine-off `regions`.
    The penalties are for thrust beyond the engine's, uneven steps, a long step, and a broken path
    constraint. If `linearised`, there follow their Jacobian, the velocities before and after the
    node, and the gravity's second derivative times the node's share of the time.
    """
    nodes = ca.SX.sym("nodes", 3 * NODE_SIZE)
    given = NodeParameters(*map(ca.SX.sym, NodeParameters._fields))
    of_path, of_regions = ([ca.SX.sym("own", f.size) for f in group] for group in (path, regions))
    parameters = ca.vertcat(*given, *of_path, *of_regions)
    earlier, node, later = ca.vertsplit(nodes, NODE_SIZE)
    mass_ratio, price = given.mass_ratio, given.price
    before, after, cell, steps, neighbours = earlier[POSITION], later[POSITION], 0, [], []
    if place != "start":
        _, before, step = _short_coast(earlier, node, mass_ratio)
        cell += (node[NODE_TIME] - earlier[NODE_TIME]) / 2
        steps.append(step)
        neighbours.append(earlier)
    if place != "end":
        after, _, step = _short_coast(node, later, mass_ratio)
        cell += (later[NODE_TIME] - node[NODE_TIME]) / 2
        steps.append(step)
        neighbours.append(later)
    size = ca.sqrt(ca.sumsqr(after - before) + 1e-20)
    limit = given.acceleration * ca.fmin(cell, given.longest)
    states = [ca.vertcat(each[POSITION], after, 0, each[NODE_TIME]) for each in (node, *neighbours)]
    for formula, own in zip(regions, of_regions):
        price *= _region_price([formula(each, own) for each in states], size / limit)
    violations = [formula(states[0], own) for formula, own in zip(path, of_path)]
    residuals = ca.vertcat(
        price * (after - before),
        given.overthrust_weight * ca.fmax(size - limit, 0) / ca.sqrt(limit),
        given.uneven_weight * (ca.log(steps[-1]) - ca.log(steps[0])),
        given.limit_weight * (ca.fmax(steps[-1] - MAX_STEP, 0) / 5),
        given.limit_weight * ca.mmax(ca.vertcat(0, *violations)),
    )
    if not linearised:
        return function([nodes, parameters], [residuals])
    far, near = (
        ca.norm_2(node[POSITION] - ca.vertcat(x, 0, 0)) for x in (-mass_ratio, 1 - mass_ratio)
    )
    curvature = cell * (1 + (1 - mass_ratio) / far**4 + mass_ratio / near**4)
    outputs = [residuals, ca.jacobian(residuals, nodes).T, before, after, curvature]
    return function([nodes, parameters], outputs)
