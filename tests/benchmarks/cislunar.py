"""Random transfers among Earth-Moon periodic and parking orbits, each with a plan that flies.

The plan has two burns, and is made by SciPy alone. Odd seeds have a finite engine. A transfer
passes if it is certified, meets both ends when SciPy flies it, and is no dearer than the plan.

Run it from the top of the checkout: python -m tests.benchmarks.cislunar [FIRST LAST]
"""

import math
import sys
import time
import warnings

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial import KDTree

import dcnlp as dc
from tests import cr3bp

BODY = dc.EARTH_MOON
MU = BODY.mass_ratio
CENTRES = np.array([[-MU, 0, 0], [1 - MU, 0, 0]])
EXHAUST_SPEED, MAX_MISS = 10.0, 1e-6
FAMILIES = {
    "L1 halo": lambda u, south: dc.PeriodicOrbit.halo(BODY, 1, 1.9 + 0.88 * u, south),
    "L2 halo": lambda u, south: dc.PeriodicOrbit.halo(BODY, 2, 2.2 + 1.2 * u, south),
    "NRHO": lambda u, south: dc.PeriodicOrbit.halo(BODY, 2, 1.45 + 0.7 * u, south),
    "L1 Lyapunov": lambda u, _: dc.PeriodicOrbit.lyapunov(BODY, 1, 2.72 + 1.3 * u),
    "L2 Lyapunov": lambda u, _: dc.PeriodicOrbit.lyapunov(BODY, 2, 3.39 + 0.8 * u),
    "DRO": lambda u, _: dc.PeriodicOrbit.dro(BODY, 0.8 + 3.2 * u),
}


class Periodic:
    """A random periodic orbit, with its motion at any time."""

    def __init__(self, rng):
        self.name = str(rng.choice(list(FAMILIES)))
        self.end = FAMILIES[self.name](rng.random(), bool(rng.integers(2)))
        self.period, first = self.end.period, cr3bp.motion(self.end.state)
        self.path = cr3bp.propagate(MU, first, (0, self.period), dense_output=True).sol
        self.longest_burn = math.inf

    def at(self, t):
        return self.path(t % self.period)

    def kick(self, rng, motion):
        return rng.normal(size=3) * rng.uniform(0.02, 0.15) * [1, 1, motion[2] != 0]


class Parking:
    """A random circle about the Earth or the Moon, with its node left free."""

    def __init__(self, rng):
        self.k = int(rng.integers(2))
        self.name, self.mass = ("Earth orbit", "lunar orbit")[self.k], (1 - MU, MU)[self.k]
        self.radius = BODY.radii[self.k] * 1.05 * 4 ** rng.random()
        self.inc = float(rng.choice([0, rng.uniform(0.1, 1.6)]))
        self.end = dc.Around(self.k + 1, dc.Orbit.circular(self.radius, self.inc, dc.FREE))
        self.rate = math.sqrt(self.mass / self.radius**3)
        # The node turns back with the frame, so one turn of the frame passes every place.
        self.period, self.longest_burn = math.tau, 0.5 / self.rate

    def at(self, t):
        node = np.array([math.cos(t), -math.sin(t), 0])
        beyond = math.cos(self.inc) * np.cross((0, 0, 1), node) + (0, 0, math.sin(self.inc))
        cos, sin = math.cos(self.rate * t), math.sin(self.rate * t)
        r = self.radius * (cos * node + sin * beyond)
        v = self.radius * self.rate * (cos * beyond - sin * node)
        return np.append(CENTRES[self.k] + r, v - np.cross((0, 0, 1), r))

    def kick(self, rng, motion):
        apoapsis = rng.uniform(0.9, 1.3) if self.k == 0 else rng.uniform(0.2, 5)
        gain = math.sqrt(2 * apoapsis / (apoapsis + self.radius)) - 1
        return motion[3:] / np.linalg.norm(motion[3:]) * gain * self.radius * self.rate


def clear(flight):
    distances = np.linalg.norm(flight.y[:3].T[:, None] - CENTRES, axis=2)
    return flight.success and (distances > 1.03 * np.array(BODY.radii)).all()


def rough_plan(rng, one, other, sense):
    """The phases, time and impulses of the random coast from `one` that best meets `other`."""
    phases = np.linspace(0, other.period, 400)
    places = np.array([other.at(t) for t in phases])
    tree, best = KDTree(places[:, :3]), (math.inf,)
    for _ in range(25):
        first = one.at(phase := rng.uniform(0, one.period))
        kick = one.kick(rng, first)
        start = first + np.append(np.zeros(3), kick)
        flight = cr3bp.propagate(MU, start, (0, sense * rng.uniform(1, 3)), tol=1e-8)
        gaps, nearest = tree.query(flight.y[:3].T)
        changes = places[nearest, 3:] - flight.y[3:].T
        scores = 10 * gaps + np.linalg.norm(changes, axis=1) + np.linalg.norm(kick)
        k = np.where(abs(flight.t) > 0.5, scores, math.inf).argmin()
        if clear(flight) and scores[k] < best[0]:
            best = scores[k], (phase, phases[nearest[k]]), abs(flight.t[k]), (kick, changes[k])
    if best[0] == math.inf:
        return None
    _, phases, duration, kicks = best
    return phases[::sense], duration, sense * np.concatenate(kicks[::sense])


def close_plan(start, target, phases, duration, kicks, acceleration):
    """The delta-v and the whole time of two fixed-direction burns, shot from both ends."""

    def halves(kicks):
        sizes = np.linalg.norm(kicks.reshape(2, 3), axis=1)
        masses = np.exp(-np.append(0, np.cumsum(sizes)) / EXHAUST_SPEED)
        lengths, flights = -np.diff(masses) * EXHAUST_SPEED / acceleration, []
        for k, (end, sense) in enumerate([(start, 1), (target, -1)]):
            state, kick = end.at(phases[k] - sense * lengths[k] / 2), kicks[3 * k : 3 * k + 3]

            def thrust(t, k=k, kick=kick):
                mass = masses[2 * k] - acceleration * t / EXHAUST_SPEED
                return kick / sizes[k] * acceleration / mass

            if lengths[k]:
                flights.append(cr3bp.propagate(MU, state, (0, sense * lengths[k]), thrust, 1e-10))
                state = flights[-1].y[:, -1]
            else:
                state = state + np.append(np.zeros(3), sense * kick)
            span = 0, sense * (duration - lengths[k]) / 2
            flights.append(cr3bp.propagate(MU, state, span, tol=1e-10))
        gap = flights[len(flights) // 2 - 1].y[:, -1] - flights[-1].y[:, -1]
        flies = all(map(clear, flights)) and lengths.max() < duration
        return gap, flies, sizes.sum(), duration + lengths.sum() / 2

    found = least_squares(lambda kicks: halves(kicks)[0], kicks, x_scale=0.05, max_nfev=15)
    gap, flies, delta_v, whole = halves(found.x)
    return (delta_v, whole) if flies and abs(gap).max() < 1e-7 else None


def draw(seed):
    """A name, a problem, and the delta-v of a plan for it."""
    rng = np.random.default_rng(seed)
    one, other = Parking(rng) if rng.random() < 0.25 else Periodic(rng), Periodic(rng)
    sense = int(rng.choice([1, -1]))
    start, target = (one, other)[::sense]
    while True:
        if (rough := rough_plan(rng, one, other, sense)) is None:
            continue
        engine, acceleration = dc.Impulsive(), math.inf
        if seed % 2:
            sizes = np.linalg.norm(rough[2].reshape(2, 3), axis=1)
            least = max(sizes / [start.longest_burn, target.longest_burn])
            acceleration = max(sizes.sum() / rough[1] / 10 ** rng.uniform(-1.5, -0.3), least)
            engine = dc.Engine(acceleration=acceleration, exhaust_speed=EXHAUST_SPEED)
        if plan := close_plan(start, target, *rough, acceleration):
            limit = plan[1] * rng.uniform(1, 1.5)
            problem = dc.Problem(start.end, target.end, engine, body=BODY, max_time=limit)
            return f"{start.name} to {target.name}", problem, plan[0]


def run(seed):
    """Print a line for one transfer, and say whether it passes."""
    name, problem, planned = draw(seed)
    started = time.perf_counter()
    try:
        solution = dc.solve(problem, time_limit=120)
    except dc.SolveError as error:
        print(f"{seed:3} FAIL {name}: {str(error)[:100]}", flush=True)
        return False
    seconds, (miss, height) = time.perf_counter() - started, cr3bp.worst_miss(solution)
    flies = miss < MAX_MISS and height > -1e-8
    passes = solution.certificate.passed and flies and solution.delta_v <= planned
    print(
        f"{seed:3} {'ok  ' if passes else 'FAIL'} {name}: {solution.delta_v:.6f} against "
        f"{planned:.4f}, {len(solution.burns)} burns, miss {miss:.0e}, {seconds:.1f} s",
        *solution.certificate.failed,
        flush=True,
    )
    return passes


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    seeds = range(*map(int, sys.argv[1:3])) if sys.argv[1:] else range(200)
    print(f"{sum(map(run, seeds))} of {len(seeds)} pass")
