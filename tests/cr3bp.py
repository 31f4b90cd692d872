"""The CR3BP by SciPy's integrator, written apart from the package, to check its answers by."""

import itertools
import math

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import minimize_scalar

import dcnlp as dc


def propagate(mu, state, span, thrust=None, tol=1e-12, **options):
    """SciPy's solution over a `span` of time, under a `thrust` acceleration that depends on it."""

    def rates(t, motion):
        x, y, z, vx, vy, vz = motion.tolist()
        larger = (1 - mu) / math.hypot(x + mu, y, z) ** 3
        smaller = mu / math.hypot(x - 1 + mu, y, z) ** 3
        fx, fy, fz = (0, 0, 0) if thrust is None else thrust(t)
        ax = x + 2 * vy - larger * (x + mu) - smaller * (x - 1 + mu) + fx
        ay = y - 2 * vx - (larger + smaller) * y + fy
        return vx, vy, vz, ax, ay, fz - (larger + smaller) * z

    return solve_ivp(rates, span, state, "DOP853", rtol=tol, atol=tol / 100, **options)


def motion(state):
    return np.append(state.r, state.v)


def first_motion(solution):
    """The motion at t = 0, before any impulse there."""
    state = solution.state(0.0)
    for burn in solution.burns:
        if burn.vector and burn.start == 0:
            state[3:] -= burn.vector
    return state


def fly(solution):
    """The last motion under a solution's burns, and the least distance from each primary."""
    mu, state = solution.problem.body.mass_ratio, first_motion(solution)
    closest = np.full(2, np.inf)

    def advance(state, start, end, thrust=None):
        if end <= start:
            return state
        flight = propagate(mu, state, (start, end), thrust, 1e-13, dense_output=True)
        times = np.interp(np.arange(0, len(flight.t) - 0.99, 0.05), range(len(flight.t)), flight.t)
        for k, x in enumerate((-mu, 1 - mu)):
            distances = np.linalg.norm(flight.sol(times)[:3].T - (x, 0, 0), axis=1)
            closest[k] = min(closest[k], distances.min())
        return flight.y[:, -1]

    for burn, then in itertools.pairwise([None, *solution.burns, None]):
        if burn and burn.vector:
            state = state + np.append(np.zeros(3), burn.vector)
        elif burn:
            state = advance(state, burn.start, burn.end, solution.thrust)
        end = then.start if then else solution.time_of_flight
        state = advance(state, burn.end if burn else 0, end)
    return state, closest


def miss(mu, end, state):
    """How far a motion is from an end. For an `Around`, it is a share of that orbit."""
    if isinstance(end, dc.State):
        return math.dist(state, motion(end))
    if isinstance(end, dc.PeriodicOrbit):
        return _off_periodic_orbit(mu, end, state)
    mass, x = ((1 - mu, -mu), (mu, 1 - mu))[end.primary - 1]
    r = state[:3] - (x, 0, 0)
    v = state[3:] + np.cross((0, 0, 1), r)
    h = np.cross(r, v)
    e = np.linalg.norm(np.cross(v, h) / mass - r / np.linalg.norm(r))
    inc = math.atan2(math.hypot(*h[:2]), h[2])
    if end.orbit.rp:
        off_inc = 0 if end.orbit.inc is dc.FREE else inc - end.orbit.inc
        climb = r @ v / np.linalg.norm(h)
        return max(abs(np.linalg.norm(r) / end.orbit.rp - 1), abs(climb), abs(off_inc))
    size = h @ h / mass / (1 - e**2) / end.orbit.a - 1
    return max(abs(size), abs(e - end.orbit.e), abs(inc - end.orbit.inc))


def _off_periodic_orbit(mu, orbit, state):
    distances = []
    for half in (0.51 * orbit.period, -0.51 * orbit.period):
        path = propagate(mu, motion(orbit.state), (0, half), tol=1e-13, dense_output=True)
        k = np.linalg.norm(path.y.T - state, axis=1).argmin()
        around = sorted(path.t[[max(k - 1, 0), min(k + 1, len(path.t) - 1)]] - path.t[k])
        time = path.t[k]
        for bounds in around, (-1e-6, 1e-6):
            found = minimize_scalar(
                lambda t, path=path, time=time: math.dist(path.sol(time + t), state) ** 2,
                bounds=bounds,
                options={"xatol": 1e-14},
            )
            time += found.x
        distances.append(math.sqrt(found.fun))
    return min(distances)


def worst_miss(solution):
    """The larger miss of the two ends, and the least height above a surface."""
    problem, (last, closest) = solution.problem, fly(solution)
    ends = (problem.start, first_motion(solution)), (problem.target, last)
    worst = max(miss(problem.body.mass_ratio, *end) for end in ends)
    return worst, (closest - problem.body.radii).min()
