"""Sparse derivatives of a large function, assembled from those of its small blocks.

Differentiating a whole program symbolically takes ten times as long as solving it. So each kind
of block is differentiated once and mapped over its instances, and the results are scattered.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from dcnlp.numerics.kernels import Array, Kernel, function, kernel

Pattern = tuple[Array, Array]
COST_ROW = -1


@dataclass(frozen=True)
class Block:
    """A small function: `build(*options)` gives its variables, its numbers and its rows."""

    build: Callable[..., tuple[Any, Any, Any]]
    options: tuple[Hashable, ...]

    def __repr__(self) -> str:
        return f"{self.build.__module__}.{self.build.__qualname__}{self.options!r}"


@kernel
def derivative(block: Block, order: int) -> Any:
    """A block's rows, their Jacobian, or the upper triangle of their weighted Hessian.

    The Hessian is followed by what comes almost free with it: the Jacobian, and then one vector
    of the weighted gradient and the rows.
    """
    variables, parameters, rows = block.build(*block.options)
    if order == 0:
        return function([variables, parameters], [rows])
    if order == 1:
        return function([variables, parameters], [ca.jacobian(rows, variables)], dense=False)
    weights = ca.SX.sym("weights", rows.numel())
    hessian, gradient = ca.hessian(ca.dot(weights, rows), variables)
    lower = ca.jacobian(rows, variables), ca.densify(ca.vertcat(gradient, rows))
    return function([variables, parameters, weights], [ca.triu(hessian), *lower], dense=False)


@functools.lru_cache(256)
def pattern(source: Kernel, output: int = 0) -> Pattern:
    """The rows and the columns of the nonzeros of a kernel's output."""
    rows, columns = source.function.sparsity_out(output).get_triplet()
    return np.array(rows, dtype=int), np.array(columns, dtype=int)


def jacobians(block: Block, variables: Array, parameters: ArrayLike) -> Array:
    """The dense Jacobian of a block's rows, for each row of `variables`."""
    source = derivative(block, 1)
    return _dense(source, source(variables, parameters)[0])


def hessians(block: Block, variables: Array, parameters: ArrayLike, weights: Array) -> Array:
    """The dense Hessian of `weights` @ rows, for each row of `variables`."""
    source = derivative(block, 2)
    entries, (rows, columns) = source(variables, parameters, weights)[0], pattern(source)
    found = _dense(source, entries)
    found[:, columns, rows] = entries
    return found


def _dense(source: Kernel, entries: Array) -> Array:
    found, (rows, columns) = np.zeros((len(entries), *_shape(source))), pattern(source)
    found[:, rows, columns] = entries
    return found


@functools.lru_cache(256)
def _shape(source: Kernel) -> tuple[int, int]:
    rows, columns = source.function.size_out(0)
    return rows, columns


@dataclass(frozen=True, eq=False)
class Group:
    """Instances of a block: for each, the indices of its variables, its numbers and its rows."""

    block: Block
    variables: Array
    parameters: Array
    rows: Array

    @property
    def is_cost(self) -> bool:
        return bool(self.rows.item(0) == COST_ROW)

    def hessian_places(self) -> tuple[Array, Array, Array]:
        """Where each nonzero of each Hessian lands in the upper triangle, and how many times."""
        own, (i, j) = self.variables, pattern(derivative(self.block, 2))
        # Where two of a block's variables are one unknown, both triangles land on the diagonal.
        twice = 1 + ((own[:, i] == own[:, j]) & (i != j))
        return np.minimum(own[:, i], own[:, j]), np.maximum(own[:, i], own[:, j]), twice

    def gradients(self, x: Array, multipliers: Array) -> Array:
        """For each instance, the gradient of its term of the Lagrangian in its own variables."""
        given = x[self.variables], self.parameters, multipliers[self.rows]
        return derivative(self.block, 2)(*given)[-1][:, : self.variables.shape[1]]


def merged(groups: Sequence[Group]) -> list[Group]:
    """One group for each block."""
    alike: dict[tuple[Block, bool], list[Group]] = {}
    for group in groups:
        alike.setdefault((group.block, group.is_cost), []).append(group)
    parts = ("variables", "parameters", "rows")
    return [
        Group(block, *(np.concatenate([getattr(each, part) for each in same]) for part in parts))
        if len(same) > 1
        else same[0]
        for (block, _), same in alike.items()
    ]


def _gather(vector: Any, indices: Array) -> Any:
    """A column for each row of `indices`."""
    return ca.reshape(vector.nz[indices.ravel().tolist()], indices.shape[1], len(indices))


def _scatter(
    pieces: list[tuple[Any, Array, Array, Any]], shape: tuple[int, int]
) -> tuple[Any, Pattern]:
    """The sparse sum of pieces, each with its nonzeros' rows, columns and weights."""
    values = ca.vertcat(*(ca.sparsity_cast(p[0], ca.Sparsity.dense(p[0].nnz())) for p in pieces))
    places = np.concatenate([(columns * shape[0] + rows).ravel() for _, rows, columns, _ in pieces])
    weights = np.concatenate([(np.ones(rows.shape) * by).ravel() for _, rows, _, by in pieces])
    used, slots = np.unique(places, return_inverse=True)
    columns, rows = np.divmod(used, shape[0])
    starts = np.searchsorted(columns, np.arange(shape[1] + 1))
    if (weights != 1).any():
        values *= ca.DM(weights.tolist())
    # The transpose of a gather adds each value into its slot.
    sums = ca.MX.sym("sums", len(used))
    total = ca.jtimes(ca.vec(sums.nz[slots.tolist()]), sums, values, True) if len(used) else sums
    sparsity = ca.Sparsity(*shape, starts.tolist(), rows.tolist())
    return ca.sparsity_cast(total, sparsity), (rows, columns)


def assemble(
    groups: Sequence[Group], unknowns: int, rows: int
) -> tuple[dict[str, Any], Pattern, Pattern]:
    """The functions that `nlpsol` needs, and the patterns of the Jacobian and the Hessian."""
    sizes = np.cumsum([0, *(group.parameters.size for group in groups)]).tolist()
    x, p = ca.MX.sym("x", unknowns), ca.MX.sym("p", sizes[-1])
    cost_weight, multipliers = ca.MX.sym("lam_f"), ca.MX.sym("lam_g", rows)
    weights = ca.vertcat(multipliers, cost_weight)
    costs, values, gradient, jacobian, hessian = [], [], [], [], []
    for group, parameters in zip(groups, ca.vertsplit(p, sizes)):
        count, own = len(group.variables), group.variables
        given = [_gather(x, own), ca.reshape(parameters, -1, count)]
        value, first, second = (derivative(group.block, k) for k in range(3))
        i, j = pattern(first)
        slopes = first.repeated(count)(*given)
        if group.is_cost:
            costs.append(ca.vec(value.repeated(count)(*given)))
            gradient.append((slopes, own[:, j], 0 * own[:, j], 1))
        else:
            values.append((value.repeated(count)(*given), group.rows, 0 * group.rows, 1))
            jacobian.append((slopes, group.rows[:, i], own[:, j], 1))
        curvature, *_ = second.repeated(count)(*given, _gather(weights, group.rows % (rows + 1)))
        hessian.append((curvature, *group.hessian_places()))
    f = ca.sum1(ca.vertcat(*costs))
    g = _scatter(values, (rows, 1))[0]
    slope = ca.densify(_scatter(gradient, (unknowns, 1))[0])
    first, first_pattern = _scatter(jacobian, (rows, unknowns))
    second, second_pattern = _scatter(hessian, (unknowns, unknowns))
    functions = {
        "nlp": ca.Function("nlp", [x, p], [f, g], ["x", "p"], ["f", "g"]),
        "grad_f": ca.Function("nlp_grad_f", [x, p], [f, slope]),
        "jac_g": ca.Function("nlp_jac_g", [x, p], [g, first]),
        "hess_lag": ca.Function("nlp_hess_l", [x, p, cost_weight, multipliers], [second]),
    }
    return functions, first_pattern, second_pattern
