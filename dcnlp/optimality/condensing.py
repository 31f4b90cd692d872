"""Whether a quadratic form on a chain of linear stages is positive, in time linear in the chain.

The stages pass on a short vector y. New variables are condensed into one small dense form. Those
combinations that no longer change y can affect nothing later, so they are tested and minimised
out (a Schur complement). Constraints are met exactly, in their null space. Only orthogonal
transformations and positive pivots are used, so flat directions and redundant constraints do no
harm, as they would in a Riccati recursion.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dcnlp.numerics import budget
from dcnlp.numerics.kernels import Array

# The dense form is condensed when it would have more variables than this.
CAPACITY = 56
# At most this many stages wait to be added to it, which bounds the memory on a long coast.
MAX_TERMS = 64
# Curvature and singular values below this share of the largest are rounding.
ROUNDING = 1e-13


class Stage(NamedTuple):
    """One link of the chain, which acts in this order:

    1. y += inputs @ (its new variables);
    2. constraints @ y = 0;
    3. the form gains y @ curvature @ y, and the norm that it is measured by gains weights @ y**2;
    4. y = transition @ y.
    """

    inputs: Array
    curvature: Array
    weights: Array
    transition: Array
    constraints: Array | None = None


@dataclass
class Search:
    """The `direction`, as y at step 3 of each stage, along which the form is negative, if any.

    `dependent` has the combinations of constraints on y that the variables could hardly change.
    """

    direction: Array | None = None
    dependent: list[Array] = field(default_factory=list)


def find_negative_curvature(stages: Sequence[Stage], shift: float, weak: float) -> Search:
    """A direction in which the form, plus `shift` times the norm, is negative.

    Constraints of unit length count as dependent along singular values below `weak`.
    """
    size, search = len(stages[0].weights), Search()
    form = _Form(size)
    curvatures, diagonal = np.array([stage.curvature for stage in stages]), np.arange(size)
    curvatures[:, diagonal, diagonal] += shift * np.array([stage.weights for stage in stages])
    for k, stage in enumerate(stages):
        if form.count + stage.inputs.shape[1] > CAPACITY:
            budget.check()
            if (negative := form.condense()) is not None:
                search.direction = _trace(stages, form.values(negative))
                return search
        form.extend(k, stage.inputs)
        if stage.constraints is not None:
            search.dependent += form.restrict(stage.constraints, weak)
        form.advance(curvatures[k], stage.transition)
    if (negative := _negative_direction(form.hessian())) is not None:
        search.direction = _trace(stages, form.values(negative))
    return search


def _trace(stages: Sequence[Stage], values: dict[int, Array]) -> Array:
    """y at each stage, for these values of the stages' variables."""
    y = np.zeros(len(stages[0].weights))
    found = np.zeros((len(stages), len(y)))
    for k, stage in enumerate(stages):
        found[k] = y + stage.inputs @ values[k] if k in values else y
        y = stage.transition @ found[k]
    return found


def _negative_direction(hessian: Array) -> Array | None:
    """The eigenvector of the least eigenvalue, if that is negative beyond rounding."""
    try:
        np.linalg.cholesky(hessian + _rounding(hessian))
    except np.linalg.LinAlgError:
        return np.array(np.linalg.eigh(hessian)[1][:, 0])
    return None


def _rounding(hessian: Array) -> Array:
    return np.array(np.eye(len(hessian)) * (ROUNDING * abs(hessian).max(initial=0) + 1e-300))


class _Form:
    """z @ hessian() @ z, with y = outputs @ z, in the first `count` columns of `outputs`."""

    def __init__(self, size: int) -> None:
        self.outputs, self.count = np.zeros((size, CAPACITY)), 0
        # The form is `_sum`, plus outputs.T @ curvature @ outputs for each pair in `_terms`. One
        # product of many terms is quicker than a product for each.
        self._sum, self._terms = np.zeros((0, 0)), list[tuple[Array, Array]]()
        # Each change of variables, as the matrix that undoes it, or as (stage, how many are new).
        self._history: list[Array | tuple[int, int]] = []

    def extend(self, stage: int, inputs: Array) -> None:
        if added := inputs.shape[1]:
            self.outputs[:, self.count : self.count + added] = inputs
            self.count += added
            self._history.append((stage, added))

    def advance(self, curvature: Array, transition: Array) -> None:
        self._terms.append((self.outputs, curvature))
        self.outputs = transition.dot(self.outputs)
        if len(self._terms) > MAX_TERMS:
            self._add_terms()

    def hessian(self) -> Array:
        self._add_terms()
        return self._sum

    def _add_terms(self) -> None:
        total, known = np.zeros((CAPACITY, CAPACITY)), len(self._sum)
        total[:known, :known] = self._sum
        if self._terms:
            outputs, curvatures = map(np.array, zip(*self._terms))
            total += outputs.reshape(-1, CAPACITY).T @ (curvatures @ outputs).reshape(-1, CAPACITY)
        self._sum, self._terms = total[: self.count, : self.count], []

    def restrict(self, constraints: Array, weak: float) -> list[Array]:
        """Keep the variables that meet the constraints, and return the dependent combinations."""
        lengths = np.linalg.norm(constraints, axis=1, keepdims=True)
        rows = constraints / np.where(lengths > 0, lengths, 1)
        left, sizes, right = np.linalg.svd(rows @ self.outputs[:, : self.count])
        self._substitute(right[(sizes > ROUNDING * sizes.max(initial=1)).sum() :].T)
        return list(left[:, (sizes > weak).sum() :].T @ rows)

    def condense(self) -> Array | None:
        """Minimise out the variables that leave y alone, or return a negative direction of them."""
        hessian, outputs = self.hessian(), self.outputs[self.outputs.any(axis=1), : self.count]
        basis = np.linalg.qr(outputs.T, mode="complete")[0]
        kept, free = basis[:, : len(outputs)], basis[:, len(outputs) :]
        rows = free.T @ hessian
        inner = rows @ free
        if (negative := _negative_direction(inner)) is not None:
            return np.array(free @ negative)
        response = np.linalg.solve(inner + _rounding(inner), rows @ kept)
        self._substitute(kept - free @ response)
        return None

    def _substitute(self, basis: Array) -> None:
        """Change to new variables, of which the old are `basis` @ new."""
        self._sum = basis.T @ self.hessian() @ basis
        outputs = self.outputs[:, : self.count] @ basis
        self.outputs, self.count = np.zeros(self.outputs.shape), basis.shape[1]
        self.outputs[:, : self.count] = outputs
        self._history.append(basis)

    def values(self, z: Array) -> dict[int, Array]:
        """Each stage's own variables, by its index, for these values of the present ones."""
        found = {}
        for change in reversed(self._history):
            if isinstance(change, tuple):
                stage, added = change
                z, found[stage] = z[:-added], z[-added:]
            else:
                z = change @ z
        return found
