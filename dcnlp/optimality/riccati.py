"""A quick proof that a quadratic form on a chain of linear stages is positive.

The constraints are replaced by a penalty on their squares. A form that is then positive is also
positive where they hold, and it is so if every pivot of Riccati's backward recursion is:

    M = curvature + transition' P transition,    P <- M - M b b' M / (b' M b) for each input b.

A pivot that is not positive proves nothing, since the penalty is finite.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from dcnlp.numerics.kernels import function, kernel
from dcnlp.optimality.condensing import Stage

# Only the first stage may have more inputs than this.
MAX_INPUTS = 3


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


def is_positive(stages: Sequence[Stage], shift: float, penalty: float) -> bool:
    """Whether the form, plus `shift` times the norm and the `penalty`, is positive definite."""
    size, backward = len(stages[0].weights), stages[::-1]
    curvatures, diagonal = np.array([stage.curvature for stage in backward]), np.arange(size)
    curvatures[:, diagonal, diagonal] += shift * np.array([stage.weights for stage in backward])
    inputs = np.zeros((len(stages), size, MAX_INPUTS))
    for k, stage in enumerate(backward):
        if stage.constraints is not None:
            lengths = np.linalg.norm(stage.constraints, axis=1, keepdims=True)
            rows = stage.constraints / np.where(lengths > 0, lengths, 1)
            curvatures[k] += penalty * rows.T @ rows
        if stage is not stages[0]:
            inputs[k, :, : stage.inputs.shape[1]] = stage.inputs
    transitions = np.array([stage.transition for stage in backward])
    forms, pivots = _step(size).chain(np.zeros((size, size)), transitions, curvatures, inputs)
    first = stages[0].inputs.T @ forms[-1].reshape(size, size) @ stages[0].inputs
    return bool(
        (pivots > 0).all() and np.isfinite(first).all() and np.linalg.eigvalsh(first)[0] > 0
    )
