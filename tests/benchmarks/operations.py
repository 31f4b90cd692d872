"""Solve random jobs of an analyst: mean orbits, slots, approaches, eclipses and solar power.

python -m tests.benchmarks.operations --seed 1 --count 110
python -m tests.benchmarks.operations --seed 1 --only 17 --verbose
python -m tests.benchmarks.operations --seed 1 --count 30 --long sunlit --time-limit 200

No plan bounds their cost, so the certificate alone judges them.
"""

import argparse
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import dcnlp as dc
from tests.benchmarks.operations_drawn import LONG_KINDS, draw

OUTCOMES = ("certified", "flyable", "failed")


def run(seed, time_limit, verbose, index, long=None):
    """The kind, its outcome, the seconds of its solve, and a note."""
    kind, problem = draw(seed, index, long)
    started = time.perf_counter()

    def progress(line):
        print(f"{time.perf_counter() - started:5.1f} {line}", flush=True)

    if verbose:
        print(problem)
    try:
        with warnings.catch_warnings(action="ignore"):
            solution = dc.solve(
                problem, time_limit=time_limit, progress=progress if verbose else None
            )
    except (dc.SolveError, dc.ProblemError) as error:
        return kind, "failed", time.perf_counter() - started, str(error)[:150]
    certificate = solution.certificate
    certified = certificate.passed or (certificate.verdict == "optimal_for_burns" and problem.burns)
    note = f"{len(solution.burns)} burns, cost {solution.cost:.7g} {' '.join(certificate.failed)}"
    return kind, "certified" if certified else "flyable", time.perf_counter() - started, note


def print_table(rows):
    print("| Kind | Problems |", " | ".join(OUTCOMES), "| Median, s | Longest, s |")
    print("|---" * (len(OUTCOMES) + 4) + "|")
    for name in [*dict.fromkeys(row[0] for row in rows), "total"]:
        if own := [row for row in rows if name in (row[0], "total")]:
            counts = [str(sum(row[1] == outcome for row in own)) for outcome in OUTCOMES]
            times = [f"{t:.1f}" for t in np.percentile([row[2] for row in own], [50, 100])]
            print("|", " | ".join([name, str(len(own)), *counts, *times]), "|")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--count", type=int, default=110)
    parser.add_argument("--only", type=int, nargs="+", help="these indices")
    parser.add_argument("--long", choices=LONG_KINDS, help="this kind of long flight alone")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--time-limit", type=float, default=60)
    parser.add_argument("--verbose", action="store_true", help="show each problem and its search")
    given = parser.parse_args()
    indices, rows = given.only or range(given.count), []
    one = partial(run, given.seed, given.time_limit, given.verbose, long=given.long)
    with ProcessPoolExecutor(given.workers) as pool:
        for index, row in zip(indices, (pool.map if given.workers > 1 else map)(one, indices)):
            rows.append(row)
            print("{:4} {} {} in {:.1f} s: {}".format(index, *row), flush=True)
    print_table(rows)


if __name__ == "__main__":
    main()
