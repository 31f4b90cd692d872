"""A quick proof that a quadratic form on a chain of linear stages is positive.

The constraints are replaced by a penalty on their squares. A form that is then positive is also
positive where they hold, and it is so if every pivot of Riccati's backward recursion is:

    M = curvature + transition' P transition,    P <- M - M b b' M / (b' M b) for each input b.

A pivot that is not positive proves nothing, since the penalty is finite.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from dcnlp.numerics.kernels import Array, function, kernel
from dcnlp.optimality.condensing import Stage

# Only the first stage may have more inputs than this.
MAX_INPUTS = 3


class Stages(NamedTuple):
    """Consecutive stages, with a first axis over them. Columns of zeros may pad the `inputs`.

    Only a single stage has `constraints`.
    """

    inputs: Array
    curvatures: Array
    weights: Array
    transitions: Array
    constraints: Array | None = None

    @classmethod
    def of(cls, stage: Stage) -> Stages:
        inputs, curvature, weights, transition, constraints = stage
        return cls(inputs[None], curvature[None], weights[None], transition[None], constraints)

    def each(self) -> list[Stage]:
        return [
            Stage(inputs[:, inputs.any(axis=0)], curvature, weights, transition, self.constraints)
            for inputs, curvature, weights, transition in zip(*self[:4])
        ]


@kernel
def _step(size: int) -> Any:
    """(P, transition', curvature, inputs') -> the P before a stage, and its least pivot."""
    after, transposed, curvature = (ca.SX.sym("matrix", size, size) for _ in range(3))
    inputs, pivots = ca.SX.sym("inputs", MAX_INPUTS, size), []
    form = ca.triu2symm(ca.triu(curvature + transposed @ after @ transposed.T))
    for b in ca.horzsplit(inputs.T):
        row = form @ b
        # An input of zeros only fills the table.
        pivots.append(ca.dot(b, row) + (ca.sumsqr(b) == 0))
        form = ca.triu2symm(ca.triu(form - row @ (row.T / pivots[-1])))
    return function([after, transposed, curvature, inputs], [form, ca.mmin(ca.vertcat(*pivots))])


def is_positive(runs: Sequence[Stages], shift: float, penalty: float, used: int) -> bool:
    """Whether the form, plus `shift` times the norm and the `penalty`, is positive definite.

    Only the first components of y are `used` by the stages, which saves time.
    """
    curvatures = np.concatenate([run.curvatures for run in runs])
    count, size, _ = curvatures.shape
    np.einsum("kii->ki", curvatures)[:] += shift * np.concatenate([run.weights for run in runs])
    inputs, k = np.zeros((count, size, MAX_INPUTS)), 0
    for run in runs:
        if run.constraints is not None:
            lengths = np.linalg.norm(run.constraints, axis=1, keepdims=True)
            rows = run.constraints / np.where(lengths > 0, lengths, 1)
            curvatures[k] += penalty * rows.T @ rows
        if k:
            inputs[k : k + len(run.inputs), :, : run.inputs.shape[2]] = run.inputs
        k += len(run.inputs)
    transitions = np.concatenate([run.transitions for run in runs])
    matrices = (each[::-1, :used, :used] for each in (transitions, curvatures))
    forms, pivots = _step(used).chain(np.zeros((used, used)), *matrices, inputs[::-1, :used])
    start = runs[0].inputs[0, :used]
    first = start.T @ forms[-1].reshape(used, used) @ start
    if not ((pivots > 0).all() and np.isfinite(first).all()):
        return False
    return bool(np.linalg.eigvalsh(first)[0] > 0)
