"""Time the impulsive search on the known cases, and on seeded random problems of every kind.

Run `python -m tests.benchmarks.impulsive [problems of each kind] [first seed]`.
"""

import math
import statistics
import sys
import time
import warnings

import dcnlp as dc
from tests.impulsive.draws import FAMILIES, draw
from tests.impulsive.examples import CASES, CIRCLE, TO_CIRCLE_25, TO_NEEDLE


def known():
    problems = {name: case.problem for name, case in CASES.items()}
    problems |= {"needle": TO_NEEDLE.problem, "circle_25": TO_CIRCLE_25.problem}
    for radius, lead, turns in (1.6, 90, 0.9), (2, 270, 1.8077), (1, 180, 2.3):
        target = dc.Rendezvous(dc.Orbit.circular(radius).at(math.radians(lead)))
        problems[f"chase_{lead}"] = dc.Problem(
            CIRCLE, target, dc.Impulsive(), time=turns * math.tau
        )
    return problems


def timed(problem):
    """The solution, or None, and the seconds that it took."""
    started = time.perf_counter()
    try:
        solution = dc.solve(problem)
    except dc.SolveError:
        solution = None
    return solution, time.perf_counter() - started


def verdict(solution):
    if solution is None:
        return "failed"
    if solution.certificate.passed:
        return "certified"
    at_infinity = any("at infinity" in line for line in solution.certificate.advice)
    return "at infinity" if at_infinity else "flyable"


def main(count=20, first=1000):
    warnings.simplefilter("ignore")
    seconds = []
    for name, problem in known().items():
        solution, taken = timed(problem)
        seconds.append(taken)
        print(f"{name:26} {solution.delta_v:.9f} {verdict(solution):12} {taken:5.2f} s")
    print(f"median {statistics.median(seconds):.2f} s, longest {max(seconds):.2f} s\n")
    for family in FAMILIES if count else ():
        runs = {seed: timed(draw(family, seed)) for seed in range(first, first + count)}
        seconds = [taken for _, taken in runs.values()]
        others = [f"{k}: {verdict(s)}" for k, (s, _) in runs.items() if verdict(s) != "certified"]
        print(
            f"{family.__name__:12} {count - len(others)} of {count} certified, "
            f"median {statistics.median(seconds):.2f} s, longest {max(seconds):.2f} s",
            *others,
            sep="; ",
            flush=True,
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
