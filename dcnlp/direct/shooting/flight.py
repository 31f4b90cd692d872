"""The flight that the unknowns of direct shooting give, with the derivatives of its rows.

First derivatives are carried forward through the phases, and the adjoint backward. The Hessian of
the Lagrangian is the sum over the phases of that of adjoint . last state, and over the junctions of
that of their rows.
"""

from __future__ import annotations

import functools
import itertools
import math

import numpy as np

from dcnlp.direct.shooting.phases import ClosedForm, Integrated
from dcnlp.direct.shooting.program import ShootingProgram
from dcnlp.numerics.kernels import Array
from dcnlp.trajectory import structure
from dcnlp.trajectory.arcs import Arc


class Flight:
    """The program at the unknowns `x`: an `augmented_lagrangian.Iterate`."""

    def __init__(self, program: ShootingProgram, x: Array) -> None:
        self._program, self.x, self._phases = program, x, list[ClosedForm | Integrated]()
        unknowns = x * program.scales
        states = [np.append(unknowns[: program.free], program.first[program.free :])]
        for phase in program.phases:
            self._phases.append(phase.propagate(states[-1], unknowns))
            states.append(self._phases[-1].last)
        self._junctions = np.array(states)[program.starts]
        values = program.rows.values(self._junctions)
        self.residuals, self.rows = values[:-1], program.rows.scaling @ values[:-1] / program.unit
        # Beyond the asymptote of a hyperbola, time would run backward.
        forward = (np.diff(self._junctions[:, -1]) > -1e-9).all()
        self._moves = program.proximal @ (x - program.guess)
        cost = values[-1] / program.unit + self._moves @ self._moves / 2
        self.cost = float(cost) if forward else math.inf

    def moved(self, x: Array) -> Flight:
        return Flight(self._program, x)

    @functools.cached_property
    def _gradients(self) -> Array:
        return self._program.rows.gradients(self._junctions)

    @functools.cached_property
    def _sensitivities(self) -> Array:
        """The Jacobian of the state before each phase, and after the last."""
        program, size = self._program, len(self._program.first)
        found = np.zeros((len(self._phases) + 1, size, len(self.x)))
        found[0, :, : program.free] = np.eye(size, program.free)
        for k, (flown, phase) in enumerate(zip(self._phases, program.phases)):
            found[k + 1] = flown.jacobian[:, :size] @ found[k]
            found[k + 1][:, phase.columns] += flown.jacobian[:, size:]
        return found

    def slopes(self) -> tuple[Array, Array]:
        at_junctions = self._sensitivities[self._program.starts].reshape(-1, len(self.x))
        found = self._gradients @ at_junctions * self._program.scales / self._program.unit
        gradient = found[-1] + self._moves @ self._program.proximal
        return gradient, self._program.rows.scaling @ found[:-1]

    def _weights(self, multipliers: Array) -> Array:
        return np.append(multipliers @ self._program.rows.scaling, 1.0)

    def _adjoints(self, multipliers: Array) -> Array:
        """The gradient of the Lagrangian in the last state of each phase."""
        size = len(self._program.first)
        adjoints = np.zeros((len(self._phases) + 1, size))
        jumps = self._weights(multipliers) @ self._gradients
        adjoints[self._program.starts] = jumps.reshape(-1, size)
        for k in reversed(range(len(self._phases))):
            adjoints[k] += adjoints[k + 1] @ self._phases[k].jacobian[:, :size]
        return adjoints[1:]

    def hessian(self, multipliers: Array) -> Array:
        program, size, slopes = self._program, len(self._program.first), self._sensitivities
        by_state = np.zeros((len(slopes), size, size))
        by_state[program.starts] = program.rows.hessians(
            self._junctions, self._weights(multipliers)
        )
        # Half of it, which its transpose completes.
        half = np.zeros((len(self.x), len(self.x)))
        for k, adjoint in enumerate(self._adjoints(multipliers)):
            own, columns = self._phases[k].hessian(adjoint), program.phases[k].columns
            by_state[k] += own[:size, :size]
            rows = own[size:, :size] @ slopes[k]
            rows[:, columns] += own[size:, size:] / 2
            half[columns] += rows
        flat = slopes.reshape(-1, len(self.x))
        half += flat.T @ (by_state / 2 @ slopes).reshape(flat.shape)
        half *= np.outer(program.scales, program.scales / program.unit)
        return np.asarray(half + half.T + program.proximal.T @ program.proximal)

    def arcs(self, multipliers: Array) -> list[Arc]:
        """The flight with the costates of these multipliers."""
        parts = [flown.arc(each) for flown, each in zip(self._phases, self._adjoints(multipliers))]
        return [
            functools.reduce(structure.joined, parts[first:end])
            for first, end in itertools.pairwise(self._program.starts)
        ]
