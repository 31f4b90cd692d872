"""Perturbed and three-body problems with no guess, each then shot. It prints a Markdown table.

Run it from the top of the checkout: python -m tests.benchmarks.beyond_two_bodies [NAME ...]
"""

import math
import sys
import time
import warnings

import dcnlp as dc
from tests import cases

circle, EARTH, MU = dc.Orbit.circular, dc.EARTH, dc.EARTH_MOON.mass_ratio
L1, L2, L4 = (
    dc.State(r, (0, 0, 0))
    for r in ((0.8369151, 0, 0), (1.1556821, 0, 0), (0.5 - MU, math.sqrt(0.75), 0))
)
OBLATE = {"body": EARTH, "perturbations": [EARTH.zonal]}
PHASING = dc.Problem(
    circle(6700, 0.9, 0.1).at(0, EARTH),
    dc.Rendezvous(circle(6778, 0.9, 0.1).at(0.3, EARTH)),
    dc.Engine(thrust=400, isp=300, mass=7000),
    time=20000,
    **OBLATE,
)
PROBLEMS = {
    "oblate_leo_to_geo": cases.problem("oblate_leo_to_geo"),
    "oblate_phasing": PHASING,
    "oblate_phasing_impulsive": PHASING.replace(engine=dc.Impulsive()),
    "oblate_spiral": dc.Problem(
        circle(7000, 0.9),
        circle(7500, 0.9, dc.FREE),
        dc.Engine(thrust=1, isp=1800, mass=500),
        objective="time",
        **OBLATE,
    ),
    "dro_transfer": cases.problem("dro_transfer"),
    "l1_to_l2": dc.Problem(L1, L2, dc.Engine(acceleration=0.5), body=dc.EARTH_MOON, time=3),
    "l1_to_l4": dc.Problem(L1, L4, dc.Engine(acceleration=0.5), body=dc.EARTH_MOON, time=5),
    "geo_to_moon": dc.Problem(
        dc.State((0.0975, 0, 0), (0, 2.89, 0)),
        dc.State((1.03785, 0, 0), (0, 0.44, 0)),
        dc.Engine(acceleration=2),
        body=dc.EARTH_MOON,
        time=4,
    ),
    "gto_to_halo": cases.problem("gto_to_halo"),
}


def row(name):
    started = time.perf_counter()
    solution = dc.solve(PROBLEMS[name])
    solved = time.perf_counter()
    exact = dc.shoot(solution)
    return (
        f"| {name} | {exact.cost:.8g} | {len(exact.burns)} | {solution.certificate.passed} "
        f"| {solved - started:.1f} | {exact.iterations} | {time.perf_counter() - solved:.1f} |"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print("| Problem | Cost | Burns | Certified | Solve, s | Newton steps | Shoot, s |")
    print("|---|---|---|---|---|---|---|")
    for name in sys.argv[1:] or PROBLEMS:
        try:
            print(row(name), flush=True)
        except dc.SolveError as error:
            print(f"| {name} | {error} |", flush=True)
