"""Solve random problems from the whole interface, and fly each certified answer independently.

python -m tests.benchmarks.missions --seed 1 --count 1000
python -m tests.benchmarks.missions --seed 1 --count 200 --operations
python -m tests.benchmarks.missions --seed 1 --only 17 42 --verbose
"""

import argparse
import math
import time
import traceback
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import dcnlp as dc
from tests.benchmarks.missions_drawn import draw
from tests.flying import miss

OUTCOMES = ("certified", "flyable", "failed", "crashed", "refuted", "dearer")
# An answer is refuted if it misses by the first figure, or by the second times its delta-v.
MAX_MISS, MAX_RELATIVE_MISS = 1e-6, 1e-3
# It is dearer than its plan beyond this share, which allows for preferring fewer burns.
MAX_EXCESS = 3e-4


def integration_error(mission):
    """What SciPy's own flight may miss by, in orbital units. It grows as an error of phase does."""
    return 5e-12 * (1 + mission.revolutions) ** 2


def judge(mission, solution):
    """The outcome of an answer, and a note."""
    certificate = solution.certificate
    # With no limit on burns, "optimal_for_burns" is an answer that gave up a slight saving.
    limited = certificate.verdict == "optimal_for_burns" and mission.problem.burns
    if not (certificate.passed or limited):
        return "flyable", f"{certificate.verdict}, fails {certificate.failed}"
    # The quickest flight may spend far more than its plan does.
    delta_v = max(mission.delta_v, solution.delta_v)
    allowed = min(MAX_MISS, MAX_RELATIVE_MISS * delta_v / mission.speed)
    allowed += integration_error(mission)
    # SciPy may step over a brief reversal of the thrust, unless it visits every segment.
    steps = max([100, *(2 * len(arc.points) for arc in solution.arcs if arc.kind == "burn")])
    if miss(solution) > allowed and (missed := miss(solution, steps)) > allowed:
        return "refuted", f"misses by {missed:.1e}"
    noise = integration_error(mission) * mission.speed / mission.delta_v
    if solution.cost > mission.cost * (1 + MAX_EXCESS + noise):
        return "dearer", f"{solution.cost:.6g} against {mission.cost:.6g}"
    return (
        "certified",
        f"{len(solution.burns)} burns, {solution.cost / mission.cost:.3f} of the plan",
    )


def run(seed, time_limit, verbose, operations, index):
    """The mission, its outcome, the seconds that its solve took, and a note."""
    mission = draw(seed, index, operations=operations)
    if verbose:
        print(f"{index}: {mission}\n{mission.problem}", flush=True)
    started = time.perf_counter()
    try:
        with warnings.catch_warnings(action="ignore"):
            progress = print if verbose else None
            solution = dc.solve(mission.problem, time_limit=time_limit, progress=progress)
    except (dc.SolveError, dc.ProblemError) as error:
        return mission, "failed", time.perf_counter() - started, str(error)[:150]
    except Exception:
        return mission, "crashed", time.perf_counter() - started, traceback.format_exc(-3)
    seconds = time.perf_counter() - started
    outcome, note = judge(mission, solution)
    return mission, outcome, seconds, note


def _groups(mission):
    decade = 3 * math.floor(math.log10(mission.delta_v) / 3)
    size = {-9: "under 1 mm/s", -6: "1 mm/s to 1 m/s", -3: "1 m/s to 1 km/s", 0: "over 1 km/s"}
    labels = [f"{name}: {value}" for name, value in mission.labels.items()]
    return [*labels, f"delta-v: {size[decade]}", "total"]


def print_table(rows):
    print("| Kind | Problems |", " | ".join(OUTCOMES), "| Median, s | 95th percentile, s |")
    print("|---" * (len(OUTCOMES) + 4) + "|")
    names = {name for row in rows for name in _groups(row[0])}
    for name in sorted(names, key=lambda name: (name == "total", name)):
        own = [row for row in rows if name in _groups(row[0])]
        counts = [str(sum(row[1] == outcome for row in own)) for outcome in OUTCOMES]
        times = [f"{t:.2f}" for t in np.percentile([row[2] for row in own], [50, 95])]
        print("|", " | ".join([name, str(len(own)), *counts, *times]), "|")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--only", type=int, nargs="+", help="these indices, each with its outcome")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--time-limit", type=float, default=60)
    parser.add_argument("--slow", type=float, default=8, help="also list solves that take longer")
    parser.add_argument("--verbose", action="store_true", help="show each problem and its search")
    parser.add_argument("--operations", action="store_true", help="add a rule or a rarer end")
    given = parser.parse_args()
    indices = given.only or range(given.first, given.first + given.count)
    one, rows = partial(run, given.seed, given.time_limit, given.verbose, given.operations), []
    with ProcessPoolExecutor(given.workers) as pool:
        for index, row in zip(indices, (pool.map if given.workers > 1 else map)(one, indices)):
            rows.append(row)
            mission, outcome, seconds, note = row
            if outcome != "certified" or seconds > given.slow or given.only:
                print(f"{index:4} {outcome} in {seconds:.1f} s ({mission}): {note}", flush=True)
    if not given.only:
        print_table(rows)


if __name__ == "__main__":
    main()
