"""The optimum of the averaged equations: minimum energy first, and then the true cost."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dcnlp.direct import defects
from dcnlp.direct.options import COLD_START, NEAR_START
from dcnlp.guesses.averaging import line as averaged_line
from dcnlp.guesses.averaging import short_periodic
from dcnlp.guesses.averaging.ends import Ends, ends_near
from dcnlp.guesses.averaging.flight import ELAPSED, LONGITUDE, SLOW, SPENT, AveragedFlight
from dcnlp.guesses.averaging.program import LONGITUDES, AveragedProgram, node_weights
from dcnlp.mechanics.layout import DELTA_V
from dcnlp.model.boundaries import FREE
from dcnlp.model.conditions import components, condition
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.model.parameters import ACCELERATION, INVERSE_EXHAUST_SPEED
from dcnlp.numerics.blocks import Block
from dcnlp.numerics.kernels import Array

# A path of circles is bent by up to this eccentricity before the true cost is minimised.
BULGE = 0.1
# The cost is weighted by this times the number of controls, for a curvature of order one in each.
WEIGHT = 0.1
# Any step that turns the steering also lengthens it. At full weight, hundreds of these errors would
# outweigh the defects that the step mends, and IPOPT's filter would reject it.
UNIT_LENGTH_WEIGHT = 0.02
# J2's ripple in the switching function, which averaging leaves out, decides where the engine runs
# wherever the mean is level. Past so many revolutions the barrier stands in for it, at this weight.
LONG_FLIGHT, RIPPLE_WEIGHT = 100, 0.1
# A minimum-energy flight is stretched to the minimum time, unless that changes its drift by more
# than this many radians. Then it is solved again, at most MAX_PASSES times.
MAX_DRIFT_ERROR, MAX_PASSES = 0.1, 4

_LOOSE = {"tol": 1e-5, "compl_inf_tol": 1e-5, "acceptable_tol": 1e-4, "acceptable_iter": 8}
# IPOPT would accept defects far larger than the flight itself, and not come back from them.
_COMMON = _LOOSE | {"mu_init": 1e-3, "theta_max_fact": 3.0}
_ENERGY = COLD_START | _COMMON | {"max_iter": 60}
_TRUE_COST = NEAR_START | _COMMON | {"max_iter": 150, "bound_push": 1e-2}
# A count of revolutions that the engine cannot fly is given up early.
_NEIGHBOUR = {"max_iter": 60, "max_resto_iter": 0}


@dataclass(frozen=True, eq=False)
class _Iterate:
    """Vectors, with a unit steering vector and a throttle for each node and longitude."""

    x: Array
    steering: Array
    throttle: Array


@dataclass(frozen=True, eq=False)
class Optimum:
    """An averaged flight, with what is needed to solve its neighbours from it.

    `cost` is nondimensional, and the program minimised `weight` times it.
    """

    flight: AveragedFlight
    steering: Array
    ends: Ends
    weight: float
    cost: float

    def between(self, ends: Ends, *, counted: bool = False) -> Optimum:
        """The optimum for nearby ends, or else a `SolveError`."""
        flight = self.flight
        guess = _Iterate(flight.x, self.steering, flight.throttle[1:].ravel())
        stage = AveragedProgram(flight.scaled, flight.x, ends, counted=counted)
        found = _true_cost(stage, guess, self.weight, _TRUE_COST | _NEIGHBOUR)
        return replace(found, flight=replace(found.flight, counted=counted))


def optimum(scaled: NondimensionalProblem) -> Optimum:
    """The best averaged flight between any bound orbits, or else a `SolveError`."""
    objective = scaled.problem.objective
    iterate = (
        _quickest_energy(scaled) if objective == "time" else _energy(scaled, scaled.deadline)[0]
    )
    x, sizes = iterate.x, iterate.throttle
    delta_v = x[-1, SPENT]
    if not isinstance(objective, str):
        delta_v = max(delta_v, scaled.acceleration * scaled.deadline)
    duty = _duty_cycle(scaled, x, delta_v)
    # Between near circles it hardly matters where the engine runs, and the barrier would decide.
    contrast = (sizes.std() / sizes.mean() + delta_v**2) * max(1 - duty, 0.02)
    weight = WEIGHT * len(sizes) / delta_v
    if objective == "fuel" and scaled.field.zonal and x[-1, LONGITUDE] > LONG_FLIGHT * math.tau:
        weight *= RIPPLE_WEIGHT
    elif objective == "fuel":
        weight /= np.clip(6 * contrast, 1e-4, 1)
    throttle = duty * _bulge(x) * sizes / sizes.mean()
    stage = AveragedProgram(scaled, x, ends_near(scaled, x))
    return _true_cost(stage, _Iterate(x, iterate.steering, throttle), weight, _TRUE_COST)


def _duty_cycle(scaled: NondimensionalProblem, x: Array, delta_v: float) -> float:
    """The share of the sunlit time along `x` in which the engine gives `delta_v`."""
    sunlit = node_weights(x[:, LONGITUDE]) @ short_periodic.sunlit_pace(scaled, x[1:]).mean(axis=1)
    return float(scaled.burn_time(delta_v) / sunlit)


def _quickest_energy(scaled: NondimensionalProblem) -> _Iterate:
    """The minimum-energy flight, in the time that the engine would take to give its delta-v."""
    time = scaled.burn_time(averaged_line.line(scaled, 1.0).delta_v)
    # The duty cycle falls as 1 / time, or faster where more time lets the drift do the work.
    power, before = 1.0, None
    for _ in range(MAX_PASSES):
        iterate, drift = _energy(scaled, time)
        duty = _duty_cycle(scaled, iterate.x, iterate.x[-1, SPENT])
        if drift * abs(duty - 1) < MAX_DRIFT_ERROR:
            break
        if before:
            power = np.clip(math.log(before[1] / duty) / math.log(time / before[0]), 0.5, 3)
        before, time = (time, duty), time * duty ** (1 / power)
    iterate.x[:, [LONGITUDE, ELAPSED]] *= duty
    return iterate


def _energy(scaled: NondimensionalProblem, time: float) -> tuple[_Iterate, float]:
    """The flight of least squared thrust in `time`, with no limit on the thrust, and its drift."""
    line = averaged_line.line(scaled, time)
    delta_v = line.delta_v
    if not isinstance(scaled.problem.objective, str) or not delta_v:
        delta_v = max(delta_v, scaled.acceleration * time)
    stage = AveragedProgram(scaled, line.x, ends_near(scaled, line.x))
    program, count, parameters = stage.program, stage.control_count, scaled.parameters.copy()
    parameters[[ACCELERATION, INVERSE_EXHAUST_SPEED]] = delta_v / time, 0
    program.fix(stage.last[ELAPSED], time / stage.gain)
    stage.minimise(
        condition("energy", components, [0.0], [False], DELTA_V), WEIGHT * count / delta_v
    )
    thrusts = program.variables(np.zeros((count, stage.dynamics.representation.dimension)))
    solved, x, _ = stage.solve(
        thrusts, program.variables(np.ones(count), 1, 1), parameters, _ENERGY
    )
    thrusts = solved.x[thrusts]
    # Where the ends ask for no thrust, it is taken to be forward.
    thrusts[:, 1] += 1e-6
    sizes = np.linalg.norm(thrusts, axis=1)
    rates = (sizes.reshape(len(x) - 1, -1) * short_periodic.sunlit_pace(scaled, x[1:])).mean(axis=1)
    x[1:, SPENT] = np.cumsum(rates * node_weights(x[:, LONGITUDE])) * parameters[ACCELERATION]
    return _Iterate(x, thrusts / sizes[:, None], sizes), line.drift


def _bulge(x: Array) -> Array:
    """Give the path a little eccentricity, and return the throttles' pattern that would do so.

    A path of circles is stationary even where it is not the best. The apsides lie on the line
    about which the plane turns, with burns at periapsis first on the way out, as in Hohmann's.
    """
    change, shares = (x[-1] - x[0])[SLOW], x[:, ELAPSED] / x[-1, ELAPSED]
    line = math.atan2(change[4], change[3]) if len(change) > 3 else 0.0
    roundness = max(1 - np.hypot(*x[:, 1:3].T).max() / BULGE, 0)
    # The change may be mostly the drift of the node, and the engine must be able to follow.
    size = BULGE * roundness * min(abs(change).max(), 3 * x[-1, SPENT], 1)
    x[:, 1:3] += size * np.outer(np.sin(math.pi * shares), [math.cos(line), math.sin(line)])
    side = np.cos(math.pi * shares[1:]) * (1 if change[0] >= 0 else -1)
    return np.array(1 + 0.5 * roundness * np.outer(side, np.cos(LONGITUDES - line)).ravel())


def _may_wait(scaled: NondimensionalProblem) -> bool:
    """Whether no drift takes a coast off the target, so that spare time costs nothing."""
    target, field = scaled.problem.target, scaled.field
    if field.keplerian or not field.conservative:
        return field.keplerian
    if target.mean_elements or (orbit := target.conic) is None:
        return target.mean_elements
    return (orbit.equatorial or orbit.raan is FREE) and not orbit.oriented


def _true_cost(
    stage: AveragedProgram, guess: _Iterate, weight: float, options: dict[str, Any]
) -> Optimum:
    """The optimum of the problem's own cost, with the throttle between zero and one."""
    scaled, program, last = stage.scaled, stage.program, stage.last
    quickest, deadline = scaled.problem.objective == "time", scaled.deadline / stage.gain
    if not quickest:
        # Shorter burns always save fuel, though the longitudes may be too few to show it.
        unhurried = scaled.problem.objective == "fuel" and _may_wait(scaled)
        whole_time = scaled.fixed_time or (unhurried and not scaled.at_end)
        program.bound(last[ELAPSED], deadline if whole_time else 0, deadline)
        program.bound(last[SPENT], 0, scaled.max_delta_v or np.inf)
    for each in scaled.at_end:
        stage.require_at_end(each)
    stage.minimise(scaled.cost, weight)
    steering = program.variables(guess.steering)
    unit_length = Block(defects.unit_length, (steering.shape[1],))
    program.constrain(unit_length, steering, UNIT_LENGTH_WEIGHT, [True])
    throttle = program.variables(guess.throttle, 1 if quickest else 0, 1)
    solved, x, costate = stage.solve(steering, throttle, scaled.parameters, options)
    table = solved.x[throttle].reshape(len(x) - 1, -1)
    flight = AveragedFlight(scaled, x, costate / weight, np.vstack([table[0], table]))
    start, end = (
        replace(each, longitude=float(solved.x[vector[LONGITUDE]]))
        for each, vector in zip(stage.ends, (stage.first, last))
    )
    return Optimum(flight, solved.x[steering], (start, end), weight, solved.cost / weight)
