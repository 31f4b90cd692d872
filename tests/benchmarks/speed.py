"""Time dcnlp beside its peers, each run in a new process on one thread, in turn.

python -m tests.benchmarks.speed [--peers asset yapss]
python -m tests.benchmarks.speed --long [CASE ...] [--beside CHECKOUT | --neighbours | --tenfold]
python -m tests.benchmarks.speed --long --peers asset

Each peer named is installed into its own environment under --environments. The CasADi script
always runs, as it needs nothing more than dcnlp does. With --long, the flights of long_flights.py
are timed instead: beside another checkout of dcnlp, among ten neighbouring problems, at a tenth of
the thrust, or beside ASSET.
"""

import argparse
import compileall
import json
import math
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from functools import partial
from operator import itemgetter
from pathlib import Path
from statistics import median
from unittest import mock

import dcnlp as dc
from dcnlp.numerics import cache
from dcnlp.numerics.program import Program
from dcnlp.optimality import second_order
from dcnlp.planner import refinement
from tests.benchmarks import long_flights
from tests.benchmarks.peers import long_guess, with_dcnlp

SCRIPTS = Path(__file__).parent / "peers"
PACKAGES = {"asset": "asset-asrl", "yapss": "yapss"}
KNOWN = {
    "two_burn": 0.399487832877,
    "orbit_raising": 3.31922027783,
    "earth_to_mars": 603.940156065,
    "spiral": 293.071072547,
}
CHECKOUT = Path(dc.__file__).parents[1]
MAIN_FLIGHTS = (
    "inclined-gto",
    "inclined-gto-j2",
    "sun-synchronous",
    "petropoulos-e",
    "station",
    "electric_leo_to_geo",
    "long-coast",
)
TENFOLD_FLIGHTS = (
    "inclined-gto",
    "inclined-gto-j2",
    "eclipsed-gto-1.25N-no-j2",
    "eclipsed-gto-1.25N",
)
# The factors on the thrust of ten neighbouring problems.
NEIGHBOURS = [0.91 + 0.02 * k for k in range(10)]
# About the fewest segments with which ASSET has the cost to 1e-6.
ASSET_SEGMENTS = {"inclined-gto": 1350, "betts": 110}
LONG_HEADING = ["Cost", "Verdict", "CPU, s", "Peak, MB"]
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def environment(folder, peer):
    python = folder / f"peer_{peer}" / "bin" / "python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", python.parents[1]], check=True)
        subprocess.run([python, "-m", "pip", "install", "-q", PACKAGES[peer]], check=True)
    return python


def run(*command, **variables):
    """The last line that a process prints, as JSON, with the time of the whole process."""
    started = time.perf_counter()
    done = subprocess.run(
        command, env=os.environ | ONE_THREAD | variables, capture_output=True, text=True, check=True
    )
    return json.loads(done.stdout.splitlines()[-1]) | {"process": time.perf_counter() - started}


def table(heading, rows):
    print("\n|", " | ".join(heading), "|\n" + "|---" * len(heading) + "|")
    for row in rows:
        texts = (f"{cell:.3g}" if isinstance(cell, float) else cell for cell in row)
        print("|", " | ".join(texts), "|", flush=True)


def compare(pythons, repeats):
    ours = (sys.executable, SCRIPTS / "with_dcnlp.py")
    # As pip leaves the peers, and an installed dcnlp.
    compileall.compile_dir(Path(dc.__file__).parent, quiet=1)
    for name in KNOWN:
        run(*ours, name, "next")
    cache.compile_pending(cache.folder())
    times, ratios = [], []
    for name, known in KNOWN.items():
        commands = {
            peer: (python, SCRIPTS / f"with_{peer}.py", name) for peer, python in pythons.items()
        }
        commands |= {
            "dcnlp": (*ours, name),
            "next": (*ours, name, "next"),
            "interpreted": (*ours, name),
        }
        with tempfile.TemporaryDirectory() as empty:
            settings = {"interpreted": {"CC": "", "DCNLP_CACHE": empty}}
            cold = run(*ours, name, **settings["interpreted"])["first"]
            rounds = [
                {k: run(*c, **settings.get(k, {})) for k, c in commands.items()}
                for _ in range(repeats)
            ]

        def middle(tool, figure="first", rounds=rounds):
            return median(each[tool][figure] for each in rounds)

        for tool in ("dcnlp", *pythons):
            error = f"{rounds[0][tool]['answer'] / known - 1:+.1e}"
            more = (
                [middle("next", "next"), middle("interpreted"), cold]
                if tool == "dcnlp"
                else [""] * 3
            )
            times.append([name, tool, error, middle(tool), middle(tool, "process"), *more])
        for peer in pythons:
            shares = [middle("dcnlp") / middle(peer), middle("next", "next") / middle(peer)]
            ratios.append(
                [name, peer, *shares, middle("dcnlp", "process") / middle(peer, "process")]
            )
    table(
        [
            "Problem",
            "Tool",
            "Error",
            "First solve, s",
            "Process, s",
            "Next solve, s",
            "No compiler, s",
            "Empty cache, s",
        ],
        times,
    )
    table(
        [
            "Problem",
            "Peer",
            "Our first solve / peer",
            "Our next solve / peer",
            "Our process / peer",
        ],
        ratios,
    )


def solvers(repeats):
    """What Newton's method gains over IPOPT alone, on later solves in this process."""
    solve, spent = Program.solve, []

    def timed(name, newton):
        def clocked(program, **options):
            started = time.perf_counter()
            solved = solve(program, **options | ({} if newton else {"newton": None}))
            spent.append(time.perf_counter() - started)
            return solved

        with mock.patch.object(Program, "solve", clocked):
            with_dcnlp.timed(name, 1.0)
            spent.clear()
            return with_dcnlp.timed(name, 1.0)[1], sum(spent)

    rows = []
    for name in KNOWN:
        timed(name, False)
        cache.compile_pending(cache.folder())
        time.sleep(1.1)
        pairs = [(timed(name, False), timed(name, True)) for _ in range(repeats)]
        gains = [median(alone[k] / both[k] for alone, both in pairs) for k in (1, 0)]
        rows.append([name, *gains, median(both[1] / both[0] for _, both in pairs)])
    table(["Problem", "Programs, IPOPT alone / as is", "Whole solve", "Programs' share"], rows)


def certificate_shares(repeats):
    """What the certificate takes of a later solve, and what the second-order check adds to it."""
    spent = Counter()

    def clocked(module, name):
        function = getattr(module, name)

        def timed(*arguments):
            started = time.perf_counter()
            result = function(*arguments)
            spent[name] += time.perf_counter() - started
            return result

        return mock.patch.object(module, name, timed)

    def shares(name):
        spent.clear()
        with clocked(refinement, "examine"), clocked(second_order, "negative_curvature"):
            whole = with_dcnlp.timed(name, 1.0)[1]
        check = spent["negative_curvature"]
        return spent["examine"] / whole, check / (whole - check)

    rows = [[name, *map(median, zip(*(shares(name) for _ in range(repeats))))] for name in KNOWN]
    table(["Problem", "Certificate's share", "Second-order check adds"], rows)


def overheads(repeats):
    def timed(setup, statement, **variables):
        lines = ["import json, time", setup, "started = time.perf_counter()", statement]
        code = "; ".join([*lines, "print(json.dumps({'s': time.perf_counter() - started}))"])
        return run(sys.executable, "-c", code, **variables)["s"]

    importing = median(timed("import casadi, numpy", "import dcnlp") for _ in range(repeats))
    spiral = dc.Problem(
        dc.Orbit.circular(1),
        dc.Orbit.circular(2, 0.1),
        dc.Engine(acceleration=0.002),
        objective="time",
    )
    guess = dc.collocate(spiral, [dc.Thrust(160)], tol=1e-3)
    cache.compile_pending(cache.folder())
    time.sleep(1.1)
    nlp = dc.collocate(spiral, guess, segments=1200, tol=1e-3).nlp
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as empty:
        first = timed(
            "import dcnlp, problems.leo_to_geo as geo",
            "dcnlp.solve(geo.problem)",
            DCNLP_CACHE=empty,
        )
    rows = [
        ["`import dcnlp`, beyond casadi and numpy, s", importing],
        ["LEO to GEO with an empty cache, s", first],
        ["Evaluation's share of IPOPT's time, 1200 segments", nlp.evaluation_seconds / nlp.seconds],
    ]
    table(["Figure", "Measured"], rows)


def long_flight(name, *arguments, checkout=CHECKOUT):
    """The figures of one solve by the dcnlp in `checkout`, or None if it cannot solve it."""
    command = sys.executable, long_flights.__file__, name, *map(str, arguments)
    try:
        return run(*command, PYTHONPATH=str(checkout))
    except subprocess.CalledProcessError:
        return None


def compile_kernels(name, *arguments, checkout=CHECKOUT):
    compiling = "from dcnlp.numerics import cache; cache.compile_pending(cache.folder()); print({})"
    long_flight(name, *arguments, checkout=checkout)
    run(sys.executable, "-P", "-c", compiling, PYTHONPATH=str(checkout))


def in_turn(solves, repeats):
    """The median run of each solve, or None. They take turns, since the machine's speed drifts."""
    rounds = [[solve() for solve in solves] for _ in range(repeats)]
    return [
        sorted(runs, key=itemgetter("seconds"))[repeats // 2] if all(runs) else None
        for runs in zip(*rounds)
    ]


def cells(found):
    if found is None:
        return ["no answer", "", "", ""]
    return [f"{found['cost']:.7g}", found["verdict"], found["seconds"], f"{found['megabytes']:.0f}"]


def ratio(above, below, figure="seconds"):
    return above[figure] / below[figure] if above and below else ""


def compare_long_flights(names, other, repeats):
    checkouts = [CHECKOUT, other] if other else [CHECKOUT]

    def row(name):
        for each in checkouts:
            compile_kernels(name, checkout=each)
        found = in_turn([partial(long_flight, name, checkout=each) for each in checkouts], repeats)
        beside = [*cells(found[1]), ratio(found[1], found[0])] if other else []
        return [name, *cells(found[0]), *beside]

    beside = [*(f"Other: {cell}" for cell in LONG_HEADING), "Times faster"] if other else []
    table(["Case", *LONG_HEADING, *beside], map(row, names))


def compare_neighbours(names, repeats):
    def row(name):
        compile_kernels(name)
        found = in_turn([partial(long_flight, name, factor) for factor in NEIGHBOURS], repeats)
        certified = sum(each["verdict"] == "optimal" for each in found if each)
        times = [each["seconds"] if each else math.inf for each in found]
        figures = min(times), median(times), max(times), max(times) / min(times)
        return [name, f"{certified} of {len(found)}", *figures]

    table(["Case", "Certified", "Least, s", "Median, s", "Most, s", "Spread"], map(row, names))


def compare_tenfold(names, repeats):
    """A tenth of the thrust takes ten times the revolutions."""

    def row(name):
        compile_kernels(name)
        if long_flights.CASES[name]().epoch:
            # A longer flight has a longer series for the Sun's position, and so other kernels.
            compile_kernels(name, 0.1)
        short, long = in_turn([partial(long_flight, name, factor) for factor in (1, 0.1)], repeats)
        growth = [ratio(long, short, figure) for figure in ("seconds", "megabytes")]
        return [name, *cells(short), *cells(long), *growth]

    longer = [f"Tenfold: {cell}" for cell in LONG_HEADING]
    table(["Case", *LONG_HEADING, *longer, "Time ratio", "Memory ratio"], map(row, names))


def compare_long_flights_with_asset(python, repeats):
    def row(name):
        compile_kernels(name, 1, with_dcnlp.TOL)
        with tempfile.TemporaryDirectory() as folder:
            long_guess.write(long_flights.CASES[name](), path := Path(folder, "guess.npz"))
            peer = python, SCRIPTS / "long_with_asset.py", path, str(ASSET_SEGMENTS[name])
            solves = partial(long_flight, name, 1, with_dcnlp.TOL), partial(run, *peer)
            ours, theirs = in_turn(solves, repeats)
        error = f"{theirs['cost'] / ours['cost'] - 1:+.1e}" if theirs["converged"] else "failed"
        return [name, *cells(ours)[:-1], error, theirs["seconds"], ratio(ours, theirs)]

    beside = ["ASSET: error", "ASSET: CPU, s", "Ours / ASSET"]
    table(["Case", *LONG_HEADING[:-1], *beside], map(row, ASSET_SEGMENTS))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", nargs="*", choices=PACKAGES, default=[])
    parser.add_argument("--environments", type=Path, default=Path("build"))
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--long", nargs="*", choices=long_flights.CASES, metavar="CASE")
    ways = parser.add_mutually_exclusive_group()
    ways.add_argument("--beside", type=Path, help="another checkout, for the long flights")
    ways.add_argument("--neighbours", action="store_true", help="ten neighbours of each")
    ways.add_argument("--tenfold", action="store_true", help="ten times the revolutions")
    given = parser.parse_args()
    others = {peer: environment(given.environments, peer) for peer in given.peers}
    if given.long is None:
        compare({"casadi": sys.executable} | others, given.repeats)
        solvers(given.repeats)
        certificate_shares(5 * given.repeats)
        overheads(given.repeats)
    elif "asset" in others:
        compare_long_flights_with_asset(others["asset"], given.repeats)
    elif given.neighbours:
        compare_neighbours(given.long or MAIN_FLIGHTS, given.repeats)
    elif given.tenfold:
        compare_tenfold(given.long or TENFOLD_FLIGHTS, given.repeats)
    else:
        compare_long_flights(given.long or MAIN_FLIGHTS, given.beside, given.repeats)


if __name__ == "__main__":
    main()
