"""Descent from a patched path to a cheap one, by a damped Gauss-Newton method.

The merit is sum sqrt(|u|^2 + smoothing^2) over the impulses u, plus squared penalties, among them
the boundary conditions. A node's residuals depend on its two neighbours alone, so each step is one
banded Cholesky solve. The cheap paths lie along narrow curved valleys, which a step follows by
second-order corrections. On the same model IPOPT took five times as long and got less far.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from dcnlp.guesses.cr3bp.burns import allowed_times
from dcnlp.guesses.cr3bp.sims_flanagan import (
    FORBIDDEN_PRICE,
    IMPULSE,
    NODE_SIZE,
    NODE_TIME,
    RESIDUAL_COUNT,
    UNEVEN,
    NodeParameters,
    Path,
    Place,
    node_residuals,
)
from dcnlp.mechanics.layout import POSITION
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.model.parameters import MASS_RATIO
from dcnlp.numerics import budget
from dcnlp.numerics.kernels import Array

WINDOW = 3 * NODE_SIZE
# Each node has room for the rows of a boundary, and for one of the deadline.
ROWS = RESIDUAL_COUNT + 9
# Where (r, v, delta_v, t) stands among the unknowns of the first and of the last node.
_START, _END = [4, 5, 6, 0, 1, 2, 3, 7], [4, 5, 6, 8, 9, 10, 11, 7]
_PLACES: dict[Place, slice] = {"start": slice(1), "inner": slice(1, -1), "end": slice(-1, None)}
_UPPER = np.triu_indices(WINDOW)

# A norm has no curvature along its own direction, and a full Newton step overshoots. This share
# of the way from reweighted least squares to Newton's method converged soonest.
NEWTON_SHARE = 0.8
MAX_CORRECTIONS, MAX_TRIALS, MIN_DAMPING = 2, 10, 1e-3
# The weights of the boundary conditions, beside an impulse's, and of the limits on a node. Below
# the least, a path that misses its ends would rank first.
END_WEIGHT, MIN_END_WEIGHT, LIMIT_WEIGHT = 30.0, 100.0, 30.0
# A stage ends when a step gains less than this share of the delta-v.
MIN_GAIN = 2e-5
# The scales of a merit are those of at least this delta-v.
MIN_DELTA_V = 1e-5
# An impulsive engine is given this acceleration, which leaves its burns no length.
IMPULSIVE_ACCELERATION = 1e12
# Added to the diagonal, this holds an unknown.
HELD = 1e20
# Where time is the objective, it is priced at this many times the delta-v of thrust all along.
TIME_PRICE, MAX_PRICED_ACCELERATION = 3.0, 100.0


@dataclass(frozen=True)
class Stage:
    """How soft the problem is made.

    `smoothing` is in units of the mean impulse, and `uneven` prices uneven steps as a share of the
    delta-v. `overthrust` is about the share by which a burn may pass the engine's thrust.
    """

    smoothing: float
    uneven: float
    overthrust: float
    iterations: int


class _Merit:
    """The merit of a stage. Its unknowns are the nodes, between the two ends' velocities."""

    def __init__(self, scaled: NondimensionalProblem, path: Path, stage: Stage) -> None:
        count = len(path.times)
        self.scaled, self.total = scaled, max(float(path.sizes.sum()), MIN_DELTA_V)
        self.smoothing = stage.smoothing * self.total / count
        self.stiffness = max(END_WEIGHT / math.sqrt(self.smoothing), MIN_END_WEIGHT)
        self.time_price = 0.0
        if scaled.problem.objective == "time":
            self.time_price = TIME_PRICE * min(scaled.acceleration, MAX_PRICED_ACCELERATION)
        groups = scaled.path, scaled.engine_off
        self.formulas = [tuple(each.formula for each in group) for group in groups]
        own = [value for group in groups for each in group for value in each.parameters]
        columns = np.broadcast_arrays(*self._node_parameters(path, stage), *own)
        self.parameters = np.column_stack(columns)
        self.ends = [
            (0, _START, scaled.at_start(False)),
            (-1, _END, scaled.at_target(False, float(path.times[-1]))),
        ]
        self.windows = NODE_SIZE * np.arange(count)[:, None] + np.arange(WINDOW)
        held = np.zeros((count + 2, NODE_SIZE))
        held[[0, 1, -1], NODE_TIME] = HELD
        if scaled.fixed_time:
            held[-2, NODE_TIME] = HELD
        if scaled.planar:
            held[:, 2] = HELD
        self.held, self.final_time = held.ravel(), held.size - NODE_SIZE - 1

    def _node_parameters(self, path: Path, stage: Stage) -> NodeParameters:
        scaled, allowed = self.scaled, allowed_times(self.scaled, path)
        spent = (np.cumsum(path.sizes) - path.sizes / 2).clip(max=10)
        return NodeParameters(
            mass_ratio=scaled.parameters[MASS_RATIO],
            acceleration=IMPULSIVE_ACCELERATION if scaled.impulsive else scaled.thrust(spent),
            longest=np.where(allowed > 0, allowed, math.inf),
            price=np.where(allowed > 0, 1.0, FORBIDDEN_PRICE),
            overthrust_weight=stage.overthrust**-0.5,
            uneven_weight=math.sqrt(stage.uneven * self.total),
            limit_weight=LIMIT_WEIGHT * math.sqrt(self.total),
        )

    def nodes(self, z: Array, linearised: bool) -> list[Array]:
        """The outputs of `node_residuals` for every node."""
        windows = z[self.windows]
        parts = [
            node_residuals(place, linearised, *self.formulas)(windows[k], self.parameters[k])
            for place, k in _PLACES.items()
        ]
        return [np.concatenate(output) for output in zip(*parts)]

    def residuals(self, z: Array, own: Array, jacobian: Array | None = None) -> Array:
        """The nodes' `own` residuals and the ends', whose rows are filled into `jacobian`."""
        residuals = np.zeros((len(own), ROWS))
        residuals[:, :RESIDUAL_COUNT] = own
        for k, columns, conditions in self.ends:
            rows = slice(RESIDUAL_COUNT)
            for each in conditions:
                (values,), (gradients,) = each.at(z[self.windows[k, columns]])
                weights = self.stiffness * (each.equality | (values > 0))
                rows = slice(rows.stop, rows.stop + len(values))
                residuals[k, rows] = weights * values
                if jacobian is not None:
                    jacobian[k, rows, columns] = gradients.T * weights
        if (late := z[self.final_time] - self.scaled.deadline) > -1e-6:
            residuals[-1, -1] = late * self.stiffness / 10
            if jacobian is not None:
                jacobian[-1, -1, _END[-1]] = self.stiffness / 10
        return residuals

    def norms(self, residuals: Array) -> Array:
        return np.array(np.sqrt((residuals[:, IMPULSE] ** 2).sum(axis=1) + self.smoothing**2))

    def value(self, z: Array, residuals: Array) -> float:
        penalties = (residuals[:, IMPULSE.stop :] ** 2).sum() / 2
        return float(self.norms(residuals).sum() + penalties + self.time_price * z[self.final_time])

    def gather(self, vectors: Array, matrices: Array) -> Array:
        """The sum over the nodes of each vector times its matrix, as a vector of the unknowns."""
        return np.bincount(self.windows.ravel(), (vectors[:, None] @ matrices).ravel())


class _Model:
    """The quadratic model of a merit about one point."""

    def __init__(self, merit: _Merit, z: Array) -> None:
        own, slopes, before, after, curvature = merit.nodes(z, linearised=True)
        nodes = z.reshape(-1, NODE_SIZE)[1:-1]
        self.path = Path(nodes[:, NODE_TIME], nodes[:, POSITION], before, after)
        self.merit, self.z = merit, z
        self.jacobian = jacobian = np.zeros((len(own), ROWS, WINDOW))
        jacobian[:, :RESIDUAL_COUNT] = slopes.reshape(len(own), -1, WINDOW)
        self.residuals = merit.residuals(z, own, jacobian)
        self.value = merit.value(z, self.residuals)
        norms, derivatives = merit.norms(own)[:, None], self.residuals.copy()
        derivatives[:, IMPULSE] = directions = own[:, IMPULSE] / norms
        self.gradient = merit.gather(derivatives, jacobian)
        self.gradient[merit.final_time] += merit.time_price
        along = directions[:, :, None] * (directions[:, None] @ jacobian[:, IMPULSE])
        self.weighted = jacobian.copy()
        self.weighted[:, IMPULSE] = (jacobian[:, IMPULSE] - NEWTON_SHARE * along) / norms[:, None]
        blocks, (i, j) = jacobian.transpose(0, 2, 1) @ self.weighted, _UPPER
        places = (WINDOW - 1 + i - j) * len(z) + merit.windows[:, j]
        self.band = np.bincount(places.ravel(), blocks[:, i, j].ravel()).reshape(WINDOW, -1)
        self.band[-1] = (1 + 1e-14) * self.band[-1] + merit.held
        # The damping stands in for the second derivatives that Gauss-Newton leaves out.
        self.metric = np.full((len(own) + 2, NODE_SIZE), 1e-2)
        self.metric[1:-1, POSITION] = curvature

    def step(self, damping: float, share: float) -> tuple[Array, float, float]:
        """The best point along a corrected step, its gain, and the gain that its slope promised."""
        from scipy.linalg import lapack

        band, merit = self.band.copy(), self.merit
        band[-1] += damping * self.metric.ravel()
        factor, failed = lapack.dpbtrf(band)
        if failed:
            return self.z, 0.0, 0.0
        step = -share * lapack.dpbtrs(factor, self.gradient)[0]
        expected = self.residuals + (self.jacobian @ step[merit.windows, None])[..., 0]
        best, gain, promised = self.z, 0.0, float(-self.gradient @ step)
        trial = self.z + step
        for _ in range(MAX_CORRECTIONS + 1):
            residuals = merit.residuals(trial, merit.nodes(trial, linearised=False)[0])
            if (reached := self.value - merit.value(trial, residuals)) > gain:
                best, gain = trial, reached
            if not reached < promised / 2:
                break
            errors = merit.gather(residuals - expected, self.weighted)
            trial = trial - lapack.dpbtrs(factor, errors)[0]
        return best, gain, promised


def descend(scaled: NondimensionalProblem, path: Path, stage: Stage) -> tuple[Path, float]:
    """A cheaper path near this one, and an estimate of its cost in delta-v. It may be infinite."""
    merit = _Merit(scaled, path, stage)
    nodes = np.column_stack([path.positions, path.times])
    z = np.concatenate([path.before[0], [0], nodes.ravel(), path.after[-1], [0]])
    damping = 1.0
    for _ in range(stage.iterations):
        budget.check()
        model = _Model(merit, z)
        if MIN_DELTA_V < model.path.sizes.sum() < merit.total / 2:
            # The merit's scales were those of a far dearer path.
            model = _Model(merit := _Merit(scaled, model.path, stage), z)
        for trial in range(MAX_TRIALS):
            z, gain, promised = model.step(damping, 0.6**trial)
            damping = max(damping * (0.4 if gain > 0.3 * promised else 2), MIN_DAMPING)
            if gain:
                break
        if not gain or (gain < MIN_GAIN * merit.total and not trial):
            break
    model = _Model(merit, z)
    found = model.path
    # What a soft limit has saved is, to first order, twice its penalty.
    penalties = np.delete(model.residuals, UNEVEN, axis=1)[:, IMPULSE.stop :]
    priced = np.linalg.norm(model.residuals[:, IMPULSE], axis=1)
    cost = priced.sum() + (penalties**2).sum() + merit.time_price * found.times[-1]
    return found, float(cost) if np.isfinite(cost) else math.inf
