"""Solve seeded random problems with no guess, and fly each certified answer independently.

python -m tests.benchmarks.random_problems --seed 1 --count 500
"""

import argparse
import time
import traceback
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import dcnlp as dc
from tests.benchmarks.families import FAMILIES, draw
from tests.flying import miss

# A certified answer is refuted if it misses by this much, or costs this share above a known plan.
REFUTED = 1e-6
OUTCOMES = ("certified", "flyable", "failed", "crashed", "refuted", "dearer")


def run(seed, time_limit, index):
    family, problem, bound = draw(seed, index)
    started, note = time.perf_counter(), ""
    try:
        with warnings.catch_warnings(action="ignore"):
            solution = dc.solve(problem, time_limit=time_limit)
    except (dc.SolveError, dc.ProblemError) as error:
        return family, "failed", time.perf_counter() - started, str(error)[:150]
    except Exception:
        return family, "crashed", time.perf_counter() - started, traceback.format_exc(-3)
    seconds = time.perf_counter() - started
    if not solution.certificate.passed:
        outcome, note = "flyable", f"fails {solution.certificate.failed}"
    elif miss(solution) > REFUTED and (missed := miss(solution, steps=300)) > REFUTED:
        outcome, note = "refuted", f"misses by {missed:.1e}"
    elif bound and solution.delta_v > bound * (1 + REFUTED):
        outcome, note = "dearer", f"{solution.delta_v:.6f} against {bound:.6f}"
    else:
        outcome = "certified"
    return family, outcome, seconds, note


def loosened(seed, time_limit, index):
    """Whether more time, or else one more burn, costs no more. None if either solve fails."""
    family, problem, _ = draw(seed, index)
    try:
        with warnings.catch_warnings(action="ignore"):
            tight = dc.solve(problem, time_limit=time_limit)
            more = (
                {"max_time": 1.3 * problem.max_time}
                if problem.max_time
                else {"burns": len(tight.burns) + 1}
            )
            loose = dc.solve(problem.replace(**more), time_limit=time_limit)
    except dc.SolveError:
        return None
    if (excess := loose.delta_v / tight.delta_v - 1) > REFUTED:
        print(f"{index:4} {family}: {more} costs {excess:.1e} more", flush=True)
    return excess <= REFUTED


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--count", type=int, default=500)
    parser.add_argument("--family", choices=[family.__name__ for family in FAMILIES])
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--time-limit", type=float, default=60)
    parser.add_argument("--pairs", action="store_true", help="compare with looser problems")
    given = parser.parse_args()
    names = [family.__name__ for family in FAMILIES]
    indices = [k for k in range(given.count) if given.family in (None, names[k % len(names)])]
    if given.pairs:
        indices = [k for k in indices if names[k % len(names)] != "least_time"]
        with ProcessPoolExecutor(given.workers) as pool:
            held = list(pool.map(partial(loosened, given.seed, given.time_limit), indices))
        print(f"{held.count(True)} of {len(held)} pairs cost no more; {held.count(None)} failed.")
        return
    rows = []
    with ProcessPoolExecutor(given.workers) as pool:
        for index, row in zip(
            indices, pool.map(partial(run, given.seed, given.time_limit), indices)
        ):
            rows.append(row)
            if row[1] != "certified":
                print(f"{index:4} {row[0]}: {row[1]} in {row[2]:.1f} s, {row[3]}", flush=True)
    print("| Family | Problems |", " | ".join(OUTCOMES), "| Median, s | 95th percentile, s |")
    print("|---" * (len(OUTCOMES) + 4) + "|")
    for name in [*names, "all"]:
        if own := [row for row in rows if name in (row[0], "all")]:
            shares = [f"{np.mean([row[1] == outcome for row in own]):.1%}" for outcome in OUTCOMES]
            times = [f"{t:.2f}" for t in np.percentile([row[2] for row in own], [50, 95])]
            print("|", " | ".join([name, str(len(own)), *shares, *times]), "|")


if __name__ == "__main__":
    main()
