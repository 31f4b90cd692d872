"""An independent flight of a solution: SciPy's integrator, fed only by the public interface."""

import math

import numpy as np
from scipy.integrate import solve_ivp

import dcnlp as dc


def coast(state, duration, mu=1.0, thrust=lambda t: 0.0, start=0.0, steps=1):
    """The state after `duration`, and the least radius on the way."""
    length = np.linalg.norm(state[:3])
    scale = np.repeat([length, math.sqrt(mu / length)], 3)

    def rates(t, x):
        return np.append(x[3:], thrust(t) - mu * x[:3] / np.linalg.norm(x[:3]) ** 3)

    def apsis(t, x):
        return x[:3] @ x[3:]

    if duration <= 0:
        return np.array(state), length
    span = (start, start + duration)
    accuracy = {"rtol": 1e-12, "atol": 1e-13 * scale, "max_step": duration / steps}
    flown = solve_ivp(rates, span, state, "DOP853", events=apsis, **accuracy)
    points = np.vstack([flown.y.T, flown.y_events[0].reshape(-1, 6)])
    return flown.y[:, -1], np.linalg.norm(points[:, :3], axis=1).min()


def fly(solution, steps=1):
    """The final state and the least radius, flown from the first state with `solution.thrust`."""
    mu, state, time, lowest = solution.problem.body.mu, solution.state(0), 0.0, math.inf
    for burn in solution.burns:
        state, low = coast(state, burn.start - time, mu)
        if burn.vector is None:
            state, lower = coast(
                state, burn.end - burn.start, mu, solution.thrust, burn.start, steps
            )
            low = min(low, lower)
        elif burn.start > 0:
            state = state + np.append(np.zeros(3), burn.vector)
        time, lowest = burn.end, min(lowest, low)
    state, low = coast(state, solution.time_of_flight - time, mu)
    return state, min(lowest, low)


def _conic(state, mu):
    r, v = state[:3], state[3:]
    h = np.cross(r, v)
    return h, np.cross(v, h) / mu - r / np.linalg.norm(r)


def distance(state, end, time, body):
    """How far a state is from a fully stated boundary, in the local units."""
    radius = np.linalg.norm(state[:3])
    speed = math.sqrt(body.mu / radius)
    if isinstance(end, dc.Hyperbola):
        energy = state[3:] @ state[3:] / 2 - body.mu / radius
        return abs(energy - end.v_inf**2 / 2) / max(speed, end.v_inf) ** 2
    if isinstance(end, dc.Intercept):
        return np.linalg.norm(state[:3] - end.r) / radius
    if isinstance(end, dc.Orbit):
        on = end.at(0, body)
        (h, e), (wanted_h, wanted_e) = (
            _conic(state, body.mu),
            _conic(np.append(on.r, on.v), body.mu),
        )
        return max(
            np.linalg.norm(h - wanted_h) / np.linalg.norm(wanted_h), np.linalg.norm(e - wanted_e)
        )
    given = end.state if isinstance(end, dc.Rendezvous) else end
    wanted = coast(np.append(given.r, given.v), time * (given is not end), body.mu)[0]
    return np.abs((state - wanted) / np.repeat([radius, speed], 3)).max()


def miss(solution, steps=1):
    """The worst of the misses of the start, the target, the floor, the deadline and the delta-v.

    The steering has slight corners, which DOP853's error estimate overlooks. Taking at least
    `steps` in each burn makes up for that.
    """
    problem, time = solution.problem, solution.time_of_flight
    state, lowest = fly(solution, steps)
    first = solution.state(0)
    if solution.burns and solution.burns[0].vector and solution.burns[0].start == 0:
        first = first - np.append(np.zeros(3), solution.burns[0].vector)
    misses = [
        distance(first, problem.start, 0, problem.body),
        distance(state, problem.target, time, problem.body),
        1 - lowest / problem.floor if problem.floor else 0,
        abs(time / problem.time - 1) if problem.time else time / (problem.max_time or math.inf) - 1,
    ]
    engine = problem.engine
    if getattr(engine, "acceleration", None):
        spent = engine.acceleration * sum(burn.end - burn.start for burn in solution.burns)
        c = engine.exhaust_speed
        misses.append(
            abs((spent if c == math.inf else -c * math.log1p(-spent / c)) - solution.delta_v)
        )
    return max(misses)
