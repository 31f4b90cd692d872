"""Whether `burns=None` gives the fewest burns: one fewer must cost more, or fail the certificate.

python -m tests.benchmarks.fewest_burns --seed 1 --count 100
"""

import argparse
import math
import warnings

import numpy as np

import dcnlp as dc
from tests.benchmarks import missions_drawn

MAX_EXCESS = 2e-4


def orbit_raising(seed, index):
    """A raise between coaxial orbits with time to spare, where many plans cost almost the same."""
    rng = np.random.default_rng([seed, index])
    e, inc, rise = (
        rng.choice([0, 0, 0.001, 0.02, 0.3]),
        rng.uniform(0, 1.7),
        10 ** -rng.uniform(0.7, 3.5),
    )
    a = rng.uniform(6700, 8000) / (1 - e)
    turn = rng.choice([0, 0, 1]) * rise * rng.uniform(0.1, 2)
    start, target = dc.Orbit(a, e, inc, 0.3, 1), dc.Orbit(a * (1 + rise), e, inc + turn, 0.3, 1)
    period = math.tau * math.sqrt(a**3 / dc.EARTH.mu)
    burn_time = period * 10 ** -rng.uniform(0.4, 2.5)
    engine = dc.Engine(thrust=400 * 3700 * rise / burn_time, isp=220, mass=400)
    return dc.Problem(
        start.at(rng.uniform(0, math.tau), dc.EARTH) if rng.random() < 0.4 else start,
        target,
        dc.Impulsive() if rng.random() < 0.25 else engine,
        body=dc.EARTH,
        **{rng.choice(["time", "max_time", "max_time"]): period * rng.uniform(1.2, 6)},
    )


def mission(seed, index):
    return missions_drawn.draw(seed, index).problem


def has_needless_burn(problem):
    """True or False, or None if the question does not arise."""
    if problem.burns or problem.objective != "fuel":
        return None
    best = dc.solve(problem, time_limit=60)
    if not 2 <= len(best.burns) <= 12:
        return None
    try:
        fewer = dc.solve(problem.replace(burns=len(best.burns) - 1), time_limit=3)
    except (dc.SolveError, dc.ProblemError):
        return False
    cheapest = min(each.cost for each in (best, *best.alternatives))
    return fewer.certificate.passed and fewer.cost < (1 + MAX_EXCESS) * cheapest


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--count", type=int, default=100)
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    for draw in orbit_raising, mission:
        found = {k: has_needless_burn(draw(given.seed, k)) for k in range(given.count)}
        asked = sum(each is not None for each in found.values())
        needless = [k for k, each in found.items() if each]
        print(f"{draw.__name__}: {len(needless)} of {asked} have a needless burn {needless}")


if __name__ == "__main__":
    main()
