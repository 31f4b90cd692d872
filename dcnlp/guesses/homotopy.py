"""Energy-to-fuel homotopy: from a shape-based guess to burns and coasts, in two solves.

The first minimises the integral of |a|^2 with no limit on the thrust, which is nearly a linear
problem. The second minimises the true cost, with the throttle free and thrust above the limit
penalised but not forbidden. Burns and coasts are then read off the throttle.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from dcnlp.direct import defects
from dcnlp.direct.mesh import even_mesh
from dcnlp.direct.options import COLD_START, LOOSE, NEAR_START
from dcnlp.direct.recovery import recover
from dcnlp.direct.transcription import Transcription
from dcnlp.mechanics.layout import DELTA_V, STEERING, TIME
from dcnlp.model.dynamics import Dynamics
from dcnlp.model.errors import SolveError
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.model.parameters import ACCELERATION
from dcnlp.numerics.blocks import Block
from dcnlp.numerics.kernels import Array
from dcnlp.trajectory import structure
from dcnlp.trajectory.arcs import Arc
from dcnlp.trajectory.passages import greatest_violation, peaks_above
from dcnlp.trajectory.tracks import representation_for, tracks

# Segments are about this many radians long. Their count is rounded up to a multiple of GRAIN,
# so that solvers can be used again.
STEP, GRAIN = 0.4, 8
# Minimum energy is nearly linear only with its departure and span held. The penalised throttle may
# move them by this many radians.
TRUST_REGION = 1.5
# Delta-v beyond the engine's limit costs this many times more.
EXCESS_PENALTY = 30.0
# A burn shorter than this share of the longest is left out.
MIN_BURN_SHARE = 0.004
# Below this share of the greatest throttle, the engine counts as off. Above the second it is on.
MIN_THROTTLE, FULL_THROTTLE = 0.02, 0.99
# The mesh cannot show burns that take much less than this share of the time.
MIN_DUTY_CYCLE = 1 / 12

_ENERGY_OPTIONS = COLD_START | LOOSE | {"max_iter": 40, "newton": LOOSE["tol"]}
_THROTTLE_OPTIONS = NEAR_START | LOOSE | {"max_iter": 80, "bound_push": 1e-2}


@dataclass(frozen=True, eq=False)
class ThrottledArc:
    """A flight as one arc, with a throttle for each segment, and the `cost` of its own program."""

    arc: Arc
    throttle: Array
    cost: float
    converged: bool = True

    @property
    def excess(self) -> float:
        """The share of the delta-v that the engine could not give."""
        lengths = np.diff(self.arc.points[:, [0, -1], TIME])[:, 0]
        return float(np.maximum(self.throttle - 1, 0) @ lengths / (self.throttle @ lengths + 1e-30))


def _linear(size: int) -> defects.Rows:
    x, weights = ca.SX.sym("x", size), ca.SX.sym("weights", size)
    return x, weights, ca.dot(weights, x)


class _OneArcProgram:
    """A program of one arc, with `arc` as its guess."""

    def __init__(
        self,
        scaled: NondimensionalProblem,
        arc: Arc,
        parameters: Array,
        mesh: Array | None,
        path: bool,
    ) -> None:
        dynamics = Dynamics(representation_for(scaled, [arc]), scaled.field)
        (arc,) = structure.rotate_to_x_axis(scaled, [arc])
        (track,) = tracks(dynamics, parameters, [arc])
        self.mesh = even_mesh(track, STEP, 12, GRAIN) if mesh is None else mesh
        self.x = track.at(self.mesh)[0]
        self.steering = track.at((self.mesh[1:] + self.mesh[:-1]) / 2)[2]
        if not (np.isfinite(self.x).all() and track.span > 0):
            raise SolveError("The guess is singular in the variables of the collocation.")
        self.built = built = Transcription(scaled, dynamics, self.x[0], path=path)
        built.parameters, self.span = parameters, track.span
        self.nodes, self.variables = built.chain(self.x[1:], [track.span])
        built.require(built.path, self.nodes[1:])

    def limit_angles(self, trust_region: float) -> None:
        """Keep a free departure and a free span within `trust_region` radians of the guess."""
        scaled, program, angle = (
            self.built.scaled,
            self.built.program,
            self.built.representation.angle,
        )
        if angle is None and not scaled.field.three_body:
            return
        if angle and scaled.first_state is None and not (scaled.symmetric or scaled.departure):
            program.bound(
                self.nodes[0, angle],
                self.x[0, angle] - trust_region,
                self.x[0, angle] + trust_region,
            )
        if scaled.last_state is None and not (
            scaled.problem.target.free_velocity or scaled.arrival
        ):
            program.bound(
                self.variables[0, -1],
                max(self.span - trust_region, self.span / 2),
                self.span + trust_region,
            )

    def add_linear_cost(self, variables: Array, weights: Any) -> None:
        self.built.program.minimise(
            Block(_linear, (1,)), variables.reshape(-1, 1), np.reshape(weights, (-1, 1))
        )

    def solve(
        self, steering: defects.Steering, controls: Array, options: dict[str, Any]
    ) -> tuple[Arc, Array, bool]:
        self.built.collocate("burn", steering, np.hstack([self.variables, controls]), self.mesh)
        solved = self.built.program.solve(**options)
        (arc,), _ = recover(self.built, solved)
        lengths = np.diff(arc.points[:, [0, -1], TIME])
        if (
            not (np.isfinite(arc.points).all() and (lengths > 0).all())
            or solved.infeasibility > 1e-2
        ):
            raise SolveError(f"IPOPT ended with {solved.status}.")
        return arc, solved.x[controls], solved.converged


def solve_minimum_energy(
    scaled: NondimensionalProblem, guess: Arc, acceleration: float, *, path: bool = False
) -> ThrottledArc:
    """The minimum-energy flight. `acceleration` is typical, and the unit of the steering.

    Any objective but fuel is added to the cost, in a weight that asks for about full thrust.
    """
    parameters = scaled.parameters.copy()
    parameters[ACCELERATION] = acceleration
    one_arc = _OneArcProgram(scaled, guess, parameters, None, path)
    built, weight = one_arc.built, len(one_arc.mesh) / 10
    controls = built.program.variables(one_arc.steering)
    one_arc.limit_angles(0.0)
    built.arrive()
    built.require(
        [
            each
            for given, each in scaled.constraints
            if each in scaled.at_end and not given.f.uses & {"mass", "delta_v"}
        ],
        built.node,
    )
    one_arc.add_linear_cost(built.node[built.representation.delta_v], weight)
    if scaled.problem.objective != "fuel":
        built.minimise(
            scaled.cost,
            weight * (max(acceleration, 1) if scaled.problem.objective == "time" else 2),
        )
    if scaled.deadline == math.inf and scaled.problem.objective != "time":
        one_arc.add_linear_cost(built.node[-1], weight * acceleration)
    built.weight = weight
    arc, thrusts, converged = one_arc.solve("push", controls, _ENERGY_OPTIONS)
    if not path and greatest_violation(scaled.path, [arc]) > 0:
        return solve_minimum_energy(scaled, guess, acceleration, path=True)
    cost, sizes = arc.delta_v * acceleration, np.linalg.norm(thrusts, axis=1) * acceleration
    if scaled.problem.objective != "fuel":
        cost = cost / acceleration + scaled.cost_at(arc.last)
    # The place of delta-v held the squared thrust.
    times = arc.points[..., TIME] - arc.points[:, :1, TIME]
    spent = sizes * times[:, -1]
    arc.points[..., DELTA_V] = (np.cumsum(spent) - spent)[:, None] + sizes[:, None] * times
    arc.points[..., STEERING] /= (
        np.linalg.norm(arc.points[..., STEERING], axis=2, keepdims=True) + 1e-30
    )
    return ThrottledArc(
        arc, sizes / scaled.thrust(arc.points[:, 0, DELTA_V].clip(0, 3)), cost, converged
    )


def solve_penalised_throttle(scaled: NondimensionalProblem, first: ThrottledArc) -> ThrottledArc:
    """The true cost with a penalised throttle, from the minimum-energy flight."""
    # An engine far stronger than the flight needs is weakened to what the mesh can show.
    weaker = min(1.0, float(np.mean(first.throttle)) / MIN_DUTY_CYCLE)
    parameters = scaled.parameters.copy()
    parameters[ACCELERATION] *= weaker
    dynamics = Dynamics(representation_for(scaled, [first.arc]), scaled.field)
    mesh = tracks(dynamics, parameters, [first.arc])[0].mesh
    near_path = any(peaks_above(each, [first.arc], -0.3) for each in scaled.path)
    one_arc = _OneArcProgram(scaled, first.arc, parameters, mesh, near_path)
    built, throttle = one_arc.built, first.throttle / weaker
    weight = (
        len(mesh) / 10 / (max(first.arc.delta_v, 1e-6) if scaled.problem.objective == "fuel" else 1)
    )
    within = built.program.variables(throttle.clip(0, 1)[:, None], 0.0, 1.0)
    beyond = built.program.variables((throttle - 1).clip(0)[:, None], 0.0)
    weights = EXCESS_PENALTY * parameters[ACCELERATION] * np.diff(one_arc.x[:, -1])
    one_arc.add_linear_cost(beyond, weight * weights)
    one_arc.limit_angles(TRUST_REGION)
    built.close(weight)
    controls = np.hstack([built.directions(one_arc.steering), within, beyond])
    arc, found, converged = one_arc.solve("throttle", controls, _THROTTLE_OPTIONS)
    cost = scaled.cost_at(arc.last) + float(weights @ found[:, -1])
    return ThrottledArc(arc, found[:, -2:].sum(axis=1) * weaker, cost, converged)


def burns_and_coasts(
    scaled: NondimensionalProblem, flight: ThrottledArc, most: int | None
) -> list[Arc]:
    """Arcs at full thrust or none that give the same delta-v in the same places."""
    arc, on = flight.arc, flight.throttle.clip(0, 1)
    starts, ends = arc.points[:, [0, -1], TIME].T
    lengths, full = ends - starts, on.max()
    # Within its segment, each burn is drawn towards its busier neighbour.
    before, after = np.append(on[0], on[:-1]) + 1e-12, np.append(on[1:], on[-1]) + 1e-12
    ignitions = starts + (1 - on) * lengths * after / (before + after)
    burns, halves = list[list[float]](), _partial_half_revolutions(arc, on)
    for k in np.flatnonzero(on > MIN_THROTTLE * full).tolist():
        trough = k and before[k] < 0.5 * full and before[k] < min(on[k], before[k - 1])
        if burns and before[k] > MIN_THROTTLE * full and not (trough or halves[k]):
            burns[-1][1:] = ignitions[k] + on[k] * lengths[k], burns[-1][2] + on[k] * lengths[k]
        else:
            burns.append([ignitions[k], ignitions[k] + on[k] * lengths[k], on[k] * lengths[k]])
    longest = max((length for *_, length in burns), default=0.0)
    burns = [burn for burn in burns if burn[2] > MIN_BURN_SHARE * longest]
    while most and len(burns) > most:
        gaps = [later[0] - earlier[1] for earlier, later in zip(burns, burns[1:])]
        k, shortest = int(np.argmin(gaps)), min(burns, key=lambda burn: burn[2])
        if gaps[k] < shortest[2]:
            burns[k : k + 2] = [[burns[k][0], burns[k + 1][1], burns[k][2] + burns[k + 1][2]]]
        else:
            burns.remove(shortest)
    spans = [((a + b - length) / 2, (a + b + length) / 2) for a, b, length in burns]
    return structure.cut(arc, spans)


def _partial_half_revolutions(arc: Arc, throttle: Array) -> Array:
    """Which segments begin a half revolution, where the throttle is partial for whole ones.

    Two burns to a revolution then stand for it, since those leave the eccentricity alone.
    """
    firsts = arc.points[:, 0]
    lengths = arc.points[:, -1, TIME] - firsts[:, TIME]
    halves = np.cumsum(2 * lengths / [structure.period(each) for each in firsts]).astype(int)
    begins = np.flatnonzero(np.diff(halves, prepend=-1))
    least = np.minimum.reduceat(throttle, begins)
    running = np.pad(least > MIN_THROTTLE, 1)
    partial = np.add.reduceat(throttle, begins) < FULL_THROTTLE * np.diff(
        begins, append=len(halves)
    )
    found = np.zeros(len(halves), bool)
    found[begins] = partial & running[:-2] & running[1:-1] & running[2:]
    return found
