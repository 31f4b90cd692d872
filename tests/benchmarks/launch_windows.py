"""Random flights between planets and small bodies, with windows of up to six years.

    python -m tests.benchmarks.launch_windows [COUNT] [--first K] [--parts N] [--solar]

At least 98% must be certified. With `--parts`, each window is also solved in that many parts, and
an answer that one of them undercuts by more than 1% is counted as having missed the best date.
With `--solar`, every engine is solar electric, and some are off for a month.
"""

import argparse
import dataclasses
import math
import sys
import time
import warnings

import casadi as ca
import numpy as np

import dcnlp as dc

DAY, AU = 86400.0, 1.495978707e8
RADII_AU = {"mercury": 0.39, "venus": 0.72, "earth": 1.0, "mars": 1.52, "jupiter": 5.2}
PARKING = {"venus": 6500, "earth": 6600, "mars": 3800, "jupiter": 3e5}


def draw(seed):
    rng = np.random.default_rng([18, seed])
    impulsive = seed % 2 == 0
    names = [*RADII_AU] if impulsive else ["venus", "mars"]
    other = str(rng.choice([name for name in names if name != "earth"]))
    radius = RADII_AU[other]
    if rng.random() < 0.35:
        radius, angles = rng.uniform(1.1, 2.0), rng.uniform(0, math.tau, 2)
        shape = rng.uniform(0, 0.3), math.radians(23.4 + rng.uniform(-6, 6)), rng.uniform(-0.2, 0.2)
        other = dc.Orbit(radius * AU, *shape, angles[0]).at(angles[1], dc.SUN)
    bodies = ["earth", other] if rng.random() < 0.7 else [other, "earth"]

    def options(body):
        kind = rng.integers(3)
        if kind == 2 and impulsive and isinstance(body, str) and body in PARKING:
            return {"parking": (PARKING[body], PARKING[body] * rng.uniform(1, 15))}
        return {"v_inf": rng.uniform(0.3, 2.5)} if kind else {}

    hohmann = 182.6 * DAY * ((1 + radius) / 2) ** 1.5
    longest = hohmann * (rng.uniform(0.8, 1.8) if impulsive else rng.uniform(1.4, 3.0))
    engine = dc.Impulsive()
    if not impulsive:
        # The engine gives 12 to 60 km/s in the longest time.
        acceleration = 12e3 * 5 ** rng.random() / longest
        engine = dc.Engine(thrust=1000 * acceleration, isp=3000, mass=1000)
    limit = [{"max_time": longest}, {"max_time": longest}, {"time": longest}, {}][rng.integers(4)]
    return dc.Problem(
        dc.Departure(bodies[0], window=(0, rng.uniform(800, 2200) * DAY), **options(bodies[0])),
        dc.Arrival(bodies[1], **options(bodies[1])),
        engine,
        body=dc.SUN,
        epoch=f"{rng.integers(2026, 2045)}-01-01",
        **limit,
    )


def draw_solar(seed):
    """A finite engine's problem, with a thrust that falls with the distance beyond a power cap."""
    rng, problem = np.random.default_rng([19, seed]), draw(2 * seed + 1)
    radii = [end.size / AU for end in (problem.start, problem.target)]
    cap = rng.uniform(0.85 * min(radii), max(radii))
    newtons = problem.engine.thrust * (max(radii) / cap) ** 2 * rng.uniform(0.4, 0.8)

    def power(s):
        return ca.fmin(1, (cap * AU / s.sun_distance) ** 2)

    isp = (lambda s: 2100 + 900 * power(s)) if rng.random() < 0.4 else 3000
    engine = dc.Engine(thrust=lambda s: newtons * power(s), isp=isp, mass=1000)
    if rng.random() < 0.25:
        first = rng.uniform(*problem.start.window)
        problem = problem.replace(constraints=[dc.NoBurns(first, first + 30 * DAY)])
    return problem.replace(engine=engine)


def solve(problem):
    try:
        return dc.solve(problem, time_limit=60)
    except dc.SolveError:
        return None


def least_cost_of_parts(problem, count):
    edges = np.linspace(*problem.start.window, count + 1)
    parts = [dataclasses.replace(problem.start, window=pair) for pair in zip(edges, edges[1:])]
    solutions = [solve(problem.replace(start=part)) for part in parts]
    return min((each.cost for each in solutions if each), default=math.inf)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", nargs="?", type=int, default=100)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--parts", type=int, default=0)
    parser.add_argument("--solar", action="store_true")
    flags = parser.parse_args()
    warnings.simplefilter("ignore")
    certified, missed, seconds = 0, 0, []
    for seed in range(flags.first, flags.first + flags.count):
        problem, started = (draw_solar if flags.solar else draw)(seed), time.perf_counter()
        solution = solve(problem)
        seconds.append(time.perf_counter() - started)
        line = "no answer"
        if solution:
            certified += solution.certificate.passed
            line = f"{solution.cost:9.5f} km/s {' '.join(solution.certificate.failed)}"
        if solution and flags.parts:
            least = least_cost_of_parts(problem, flags.parts)
            if solution.cost > 1.01 * least + 1e-6:
                missed, line = missed + 1, f"{line} but a part gives {least:.5f}"
        print(f"{seed:4} {seconds[-1]:5.1f} s {line}", flush=True)
    print(f"{certified} of {flags.count} certified, in a median of {np.median(seconds):.2f} s")
    if flags.parts:
        print(f"{missed} missed the best date")
    return certified < 0.98 * flags.count


if __name__ == "__main__":
    sys.exit(main())
