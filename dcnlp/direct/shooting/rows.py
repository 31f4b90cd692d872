"""The rows and the cost of direct shooting, as functions of the states at the junctions.

The rows are the conditions of the junctions, and then the limits on durations.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dcnlp.direct import defects
from dcnlp.mechanics.representations import Representation
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.numerics import blocks
from dcnlp.numerics.blocks import Block, Group
from dcnlp.numerics.kernels import Array
from dcnlp.numerics.program import Program
from dcnlp.trajectory.arcs import Arc
from dcnlp.trajectory.contacts import burns_along_bound
from dcnlp.trajectory.junctions import Junction, durations, junctions
from dcnlp.trajectory.tracks import Track

# A row whose gradient is less than this is scaled as if it were this.
MIN_GRADIENT = 0.1
# A contact point would slide off its peak to escape the penalty, unless it were held more stiffly.
TANGENCY_STIFFNESS = 100.0
# An inequality may have a multiplier in the guess if its scaled row is within this of zero.
NEAR_ACTIVE = 0.1
# From this many burns, a boundary arc is held at its contact points alone.
MANY_BURNS_ALONG_BOUND = 8
# A trial that ends this much later than the guess has gone astray, and its target is not followed.
MAX_DELAY = 1e3


def _junctions(scaled: NondimensionalProblem, arcs: Sequence[Arc], planar: bool) -> list[Junction]:
    """The junctions, without the path constraints of the many burns along a boundary arc.

    The contact points on either side hold those, and so many nearly equal rows would stall a step.
    """
    found, burns = junctions(scaled, arcs, planar), burns_along_bound(arcs)
    for k in burns if len(burns) >= MANY_BURNS_ALONG_BOUND else ():
        found[k : k + 2] = (replace(each, path=[]) for each in found[k : k + 2])
    return found


class Rows:
    """The rows for a guess. `scaling` turns them into about the delta-v that would remove them.

    `slopes` are the sizes of their gradients in the guess, or one if that is more.
    """

    def __init__(
        self,
        scaled: NondimensionalProblem,
        representation: Representation,
        guess: Sequence[Track],
        unit: float,
        cost_weight: float,
    ) -> None:
        self._scaled, self._representation = scaled, representation
        self._guess, self._unit = guess, unit
        self._states = np.array([guess[0].x[0, 0], *(track.x[-1, -1] for track in guess)])
        arcs, program, tangencies = [track.arc for track in guess], Program(), list[int]()
        nodes = program.variables(self._states)
        for junction, node in zip(_junctions(scaled, arcs, representation.planar), nodes):
            for each in junction.conditions + junction.gauge:
                block = Block(defects.at_node, (representation, each.formula, 0))
                rows = program.constrain(block, node, each.parameters, each.equality).rows
                if each in junction.gauge and junction.kind != "start":
                    tangencies += rows[0].tolist()
        limits = durations(scaled, arcs)
        for limit in limits:
            times, parameters = nodes[[limit.first, limit.last], -1], [limit.sign, limit.limit]
            program.constrain(Block(defects.duration, ()), times, parameters, [limit.equality])
        block = Block(defects.at_node, (representation, scaled.cost.formula, 0))
        program.minimise(block, nodes[-1], cost_weight * scaled.cost.parameters)
        posed = program.posed()
        self._groups, self.equality = posed.groups, posed.equality

        self._first_gradients = np.nan_to_num(self.gradients(self._states))
        self.slopes = np.linalg.norm(self._first_gradients[:-1], axis=1).clip(1)
        self.scaling = self._whitening(representation)
        self.scaling[:, tangencies] *= TANGENCY_STIFFNESS
        for row, limit in enumerate(limits, len(self.equality) - len(limits)):
            self.scaling[row, row] = max(unit / limit.limit, 1.0)

    def _groups_at(self, states: Array) -> list[Group]:
        """The groups, with a linearised target made exact at the final time of these states."""
        time, scaled = states[-1, -1], self._scaled
        if not (scaled.target_is_linearised and 0 < time < self._states[-1, -1] + MAX_DELAY):
            return self._groups
        target = scaled.at_target(self._representation.planar, time)[0]
        block = Block(defects.at_node, (self._representation, target.formula, 0))
        return [
            replace(group, parameters=target.parameters[None]) if group.block == block else group
            for group in self._groups
        ]

    def values(self, states: Array) -> Array:
        """The rows before their scaling, and then the cost."""
        found, flat = np.empty(len(self.equality) + 1), states.ravel()
        for group in self._groups_at(states):
            value = blocks.derivative(group.block, 0)
            found[group.rows] = value(flat[group.variables], group.parameters)[0]
        return found

    def gradients(self, states: Array) -> Array:
        """The Jacobian of the `values`."""
        found, flat = np.zeros((len(self.equality) + 1, states.size)), states.ravel()
        for group in self._groups_at(states):
            own = blocks.jacobians(group.block, flat[group.variables], group.parameters)
            found[group.rows[:, :, None], group.variables[:, None]] = own
        return found

    def hessians(self, states: Array, weights: Array) -> Array:
        """The Hessian of `weights` @ `values` in each state. The limits on durations are linear."""
        size = states.shape[1]
        found = np.zeros((len(states), size, size))
        for group in self._groups_at(states):
            if group.block.build is defects.at_node:
                at, own = group.variables[:, 0] // size, weights[group.rows]
                np.add.at(
                    found, at, blocks.hessians(group.block, states[at], group.parameters, own)
                )
        return found

    def _whitening(self, representation: Representation) -> Array:
        """Each inequality over its gradient, and the equalities with orthonormal gradients.

        A change of speed moves the time and the angle in proportion to the angle flown since, so
        their errors count for less.
        """
        spans = [0 if track.kind == "impulse" else track.span for track in self._guess]
        sizes = np.ones(self._states.shape)
        phase = [-1] if representation.angle is None else [representation.angle, -1]
        sizes[:, phase] = np.cumsum([1, *spans]).clip(1, max(1 / self._unit, 1))[:, None]
        gradients = self._first_gradients[:-1] * sizes.ravel()
        scaling = np.diag(1 / np.linalg.norm(gradients, axis=1).clip(MIN_GRADIENT))
        squares, axes = np.linalg.eigh(gradients[self.equality] @ gradients[self.equality].T)
        whitening = axes / np.sqrt(squares.clip(MIN_GRADIENT**2))
        scaling[np.ix_(self.equality, self.equality)] = whitening.T
        return scaling

    def fit_multipliers(self) -> Array:
        """The multipliers of the scaled rows that best explain the jumps of the guess's costate."""
        nothing = np.zeros(self._states.shape[1])
        before = [nothing, *(track.costate[-1, -1] for track in self._guess)]
        after = [*(track.costate[0, 0] for track in self._guess), nothing]
        jumps = np.nan_to_num(np.subtract(after, before).ravel()) - self._first_gradients[-1]
        rows = self.scaling @ self.values(self._states)[:-1] / self._unit
        held, found = self.equality | (rows > -NEAR_ACTIVE), np.zeros(len(rows))
        # The solution of least norm then leaves to inequalities only what equalities cannot do.
        scales = np.where(self.equality, 1, 1e-5)[held]
        matrix = (self.scaling[held] @ self._first_gradients[:-1]).T * scales
        found[held] = scales * np.linalg.lstsq(matrix, jumps, rcond=1e-12)[0]
        return np.where(self.equality, found, found.clip(0))
