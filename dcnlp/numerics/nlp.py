"""A sparse nonlinear program made of repeated blocks, solved by IPOPT."""

from __future__ import annotations

import math
import threading
import time
from dataclasses import dataclass, field
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from dcnlp.numerics import blocks, budget
from dcnlp.numerics.blocks import COST_ROW, Block, Group, Pattern
from dcnlp.numerics.kernels import Array, Call

OPTIONS: dict[str, Any] = {
    "print_level": 0,
    "sb": "yes",
    # IPOPT would otherwise read an ipopt.opt from the working directory.
    "option_file_name": "",
    # By default bounds are relaxed, and a cost below the true optimum comes back.
    "bound_relax_factor": 0.0,
    "max_iter": 200,
    # Programs come scaled, and these save a good part of a small one's time.
    "nlp_scaling_method": "none",
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_mem_percent": 100,
    "min_refinement_steps": 0,
    # QAMD, which sets aside the dense rows that an arc's length makes.
    "mumps_pivot_order": 6,
}
# Once IPOPT has gone this far astray, MUMPS delays most pivots, and one iteration of a program of
# more unknowns than LARGE can take minutes. It is stopped instead.
LARGE, ASTRAY = 3000, {"max_hessian_perturbation": 1e2, "max_resto_iter": 3}
CONVERGED = ("Solve_Succeeded", "Solved_To_Acceptable_Level")
OVERDETERMINED = "Not_Enough_Degrees_Of_Freedom"

# Programs that differ only in their numbers share a solver, until all hold this many unknowns.
KEPT_UNKNOWNS = 20_000
# A generous time for one iteration, for each unknown.
SECONDS_EACH = 3e-5


@dataclass
class _Solver:
    call: Call
    jacobian: Pattern
    hessian: Pattern
    unknowns: int
    evaluating: float = 0.0


_solvers: dict[Any, _Solver] = {}
# MUMPS keeps global state, so threads take turns.
_turn = threading.Lock()


@dataclass(frozen=True, eq=False)
class NLP:
    """A solved program. Its Lagrangian is the cost plus `multipliers` times the constraints.

    `jacobian` and `hessian` (the upper triangle) hold the rows and the columns of the nonzeros.
    """

    x: Array = field(repr=False)
    multipliers: Array = field(repr=False)
    jacobian: Pattern = field(repr=False)
    hessian: Pattern = field(repr=False)
    cost: float = field(repr=False)
    unknowns: int
    constraints: int
    status: str
    iterations: int
    infeasibility: float = field(repr=False)
    seconds: float = field(repr=False)
    evaluation_seconds: float = field(repr=False)

    @property
    def converged(self) -> bool:
        return self.status in CONVERGED


class Program:
    """Variables and blocks, gathered one by one."""

    def __init__(self) -> None:
        self._columns: list[Array] = []
        self._fixed: list[tuple[Any, Any, Any]] = []
        self._groups: list[Group] = []
        self._floors: list[Array] = []
        self._unknowns = self._rows = 0

    def variables(self, guess: ArrayLike, lower: Any = -np.inf, upper: Any = np.inf) -> Array:
        """New unknowns, as an array of indices in the shape of `guess`."""
        values = np.empty((3, *np.shape(guess)))
        values[0], values[1], values[2] = guess, lower, upper
        self._columns.append(values.reshape(3, -1))
        first, self._unknowns = self._unknowns, self._unknowns + values[0].size
        return np.arange(first, self._unknowns).reshape(values.shape[1:])

    def bound(self, variables: Any, lower: Any, upper: Any) -> None:
        self._fixed.append((variables, lower, upper))

    def fix(self, variables: Any, values: Any) -> None:
        self.bound(variables, values, values)

    def constrain(self, block: Block, variables: Array, numbers: Any, equality: Any) -> Group:
        """Ask each instance's rows to be zero where `equality` holds, and else at most zero."""
        variables, floors = np.atleast_2d(variables), np.where(equality, 0.0, -np.inf)
        first, self._rows = self._rows, self._rows + len(variables) * len(floors)
        self._floors.append(np.tile(floors, len(variables)))
        rows = np.arange(first, self._rows).reshape(len(variables), len(floors))
        return self._add(block, variables, numbers, rows)

    def sum_to_zero(self, block: Block, variables: Array, numbers: Any, shape: Any) -> Array:
        """Ask each run of instances to sum to zero. `shape` is (runs, rows), as is the result."""
        first, self._rows = self._rows, self._rows + shape[0] * shape[1]
        self._floors.append(np.zeros(self._rows - first))
        rows = np.arange(first, self._rows).reshape(shape)
        self._add(block, variables, numbers, rows.repeat(len(variables) // len(rows), axis=0))
        return rows

    def minimise(self, block: Block, variables: Array, numbers: Any) -> None:
        """Add each instance's single row to the cost."""
        variables = np.atleast_2d(variables)
        self._add(block, variables, numbers, np.full((len(variables), 1), COST_ROW))

    def _add(self, block: Block, variables: Array, numbers: Any, rows: Array) -> Group:
        group = Group(block, variables, numbers + np.zeros((len(variables), 1)), rows)
        if len(variables):
            self._groups.append(group)
        return group

    def solve(self, **options: Any) -> NLP:
        """Run IPOPT with these of its options. It stops when the caller's budget is spent."""
        budget.check()
        options = (
            OPTIONS | (ASTRAY if self._unknowns > LARGE else {"theta_max_fact": 2.0}) | options
        )
        left = min(max(budget.remaining(), 1e-3), 1e9)
        # The limit is part of a solver, so one that is not likely to be met is rounded down.
        likely = left < SECONDS_EACH * self._unknowns * options["max_iter"]
        options["max_wall_time"] = left if likely else 2.0 ** math.floor(math.log2(left))
        guess, lower, upper = np.hstack(self._columns)
        for variables, low, high in self._fixed:
            lower[variables], upper[variables] = low, high
        groups = blocks.merged(self._groups)
        numbers = np.concatenate([group.numbers.ravel() for group in groups])
        floors, zeros = np.concatenate(self._floors), np.zeros(self._rows)
        given = (guess.clip(lower, upper), numbers, lower, upper, floors, zeros, 0 * guess, zeros)
        if (lower < upper).sum() < (floors == 0).sum():
            # IPOPT would free the fixed variables, and then crash on their bounds of no width.
            none = np.empty(0, dtype=int), np.empty(0, dtype=int)
            sizes = self._unknowns, self._rows
            return NLP(
                given[0], zeros, none, none, np.inf, *sizes, OVERDETERMINED, 0, np.inf, 0.0, 0.0
            )
        with _turn:
            solver = _solver(groups, self._unknowns, self._rows, options)
            started = time.perf_counter()
            x, cost, rows, _, multipliers, _ = (output[0] for output in solver.call(*given))
            stats = solver.call.stats()
            # CasADi's timers run on from one call to the next.
            spent = sum(value for name, value in stats.items() if name.startswith("t_wall_nlp"))
            evaluating, solver.evaluating = spent - solver.evaluating, spent
        return NLP(
            x,
            multipliers,
            solver.jacobian,
            solver.hessian,
            float(cost[0]),
            self._unknowns,
            self._rows,
            stats["return_status"],
            stats.get("iter_count", 0),
            float(np.max(np.maximum(rows, floors - rows), initial=0)),
            time.perf_counter() - started,
            evaluating,
        )


def _solver(groups: list[Group], unknowns: int, rows: int, options: dict[str, Any]) -> _Solver:
    structure = [(each.block, each.variables.tobytes(), each.rows.tobytes()) for each in groups]
    compiled = [blocks.derivative(each.block, k).ready() for each in groups for k in range(3)]
    key = (*structure, *compiled, unknowns, *options.items())
    if (found := _solvers.pop(key, None)) is None:
        functions, jacobian, hessian = blocks.assemble(groups, unknowns, rows)
        settings = {
            "ipopt": options,
            "print_time": False,
            "record_time": True,
            "show_eval_warnings": False,
            "inputs_check": False,
            "no_nlp_grad": True,
            "calc_lam_p": False,
        }
        solver = ca.nlpsol("solver", "ipopt", functions.pop("nlp"), settings | functions)
        found = _Solver(Call(solver), jacobian, hessian, unknowns)
    _solvers[key] = found
    while sum(each.unknowns + 100 for each in _solvers.values()) > KEPT_UNKNOWNS:
        del _solvers[next(iter(_solvers))]
    return found
