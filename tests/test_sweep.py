"""Sweeps: their rows, their store, and their recovery from lost workers."""

import concurrent.futures
import csv
import datetime as dt
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import warnings
from dataclasses import replace
from pathlib import Path

import distributed
import matplotlib.pyplot as plt
import numpy as np
import pytest

import dcnlp as dc
from dcnlp.numerics import quiet
from dcnlp.sweep import case as case_module
from dcnlp.sweep import executors, running
from dcnlp.sweep.case import Case, Outcome
from dcnlp.sweep.rows import Row, Sweep
from dcnlp.sweep.store import Store
from tests import cases
from tests.report.flights import flight, hohmann, hohmann_plan

GRID = {"radius": [2, 3, -1], "acceleration": [0.1, 0.2]}


def transfer(radius, acceleration=0.1):
    engine = dc.Engine(acceleration=acceleration, exhaust_speed=1.5)
    return dc.Problem(dc.Orbit.circular(1), dc.Orbit.circular(radius), engine)


def assert_same(rows, expected):
    for row, other in zip(rows, expected, strict=True):
        assert (row.parameters, row.error) == (other.parameters, other.error)
        if other.solution:
            assert row.solution.delta_v == pytest.approx(other.solution.delta_v, rel=1e-12)


@pytest.fixture(scope="module")
def serial():
    return dc.sweep(transfer, GRID, workers=1)


@pytest.fixture
def solves(monkeypatch):
    """The radii of the cases that this process solves. Ctrl-C comes in place of one of 9."""
    radii, solve_case = [], running.solve_case

    def counted(case):
        if case.problem.target.a == 9:
            raise KeyboardInterrupt
        radii.append(case.problem.target.a)
        return solve_case(case)

    monkeypatch.setattr(running, "solve_case", counted)
    return radii


class Fatal(Case):
    """A case that ends the worker that starts on it, while its folder holds a token."""

    def __getattribute__(self, name):
        if name == "problem" and os.getpid() != self.parent and self.radius == 3:
            for token in self.folder.iterdir():
                try:
                    token.unlink()
                except FileNotFoundError:
                    continue
                os._exit(9)
        return super().__getattribute__(name)


@pytest.fixture
def deaths(monkeypatch, tmp_path):
    """A function that sets how many workers will die, and gives the folder of their tokens."""

    def fatal(problem, options):
        case = Case(problem, options)
        vars(case).update(parent=os.getpid(), folder=folder, radius=problem.target.a)
        object.__setattr__(case, "__class__", Fatal)
        return case

    def arm(count):
        for k in range(count):
            (folder / str(k)).touch()
        return folder

    (folder := tmp_path / "tokens").mkdir()
    monkeypatch.setattr(running, "Case", fatal)
    return arm


def test_rows_follow_the_grid_and_a_failure_is_a_row(serial):
    assert [tuple(row.parameters.values()) for row in serial] == [
        (radius, acceleration) for radius in (2, 3, -1) for acceleration in (0.1, 0.2)
    ]
    assert serial[2].solution.delta_v == pytest.approx(0.3994878329, rel=2e-7)
    assert serial[-1].solution is None and "radius must be positive" in serial[-1].error


@pytest.mark.slow
def test_local_processes_give_the_same_answers_though_one_dies(serial, deaths, capfd):
    tokens = deaths(1)
    assert_same(dc.sweep(lambda **given: transfer(**given), GRID, workers=2), serial)
    assert not list(tokens.iterdir()) and capfd.readouterr() == ("", "")


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_answers_though_a_worker_dies(serial, deaths):
    tokens = deaths(1)
    shape = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": 0}
    loopback = {"host": "127.0.0.1", "dashboard_address": None}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(**shape, **loopback, scheduler_kwargs=scheduler) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert_same(dc.sweep(transfer, GRID, executor=client), serial)
    assert not list(tokens.iterdir())


@pytest.mark.slow
def test_a_broken_pool_loses_nothing(serial, deaths):
    deaths(1)
    with (
        concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
        pytest.warns(UserWarning, match="executor broke"),
    ):
        rows = dc.sweep(transfer, {"radius": [2, 3], "acceleration": [0.1]}, executor=pool)
    assert_same(rows, serial[:3:2])


@pytest.mark.slow
def test_a_case_that_kills_every_worker_is_a_row_and_is_not_stored(deaths, tmp_path):
    deaths(3)
    (row,) = dc.sweep(transfer, {"radius": [3]}, store=tmp_path / "store")
    assert "died" in row.error and not list((tmp_path / "store").iterdir())


def test_a_rerun_after_an_interruption_does_only_what_is_missing(serial, solves, tmp_path):
    with pytest.raises(KeyboardInterrupt):
        dc.sweep(transfer, {"radius": [2, 9, 3]}, workers=1, store=tmp_path)
    rows = dc.sweep(transfer, {"radius": [2, 3], "acceleration": [0.1]}, workers=1, store=tmp_path)
    assert solves == [2, 3]
    assert_same(rows, serial[:3:2])


def test_the_store_never_gives_a_stale_or_a_damaged_answer(solves, tmp_path):
    def run(make_problem, **options):
        return dc.sweep(make_problem, {"radius": [2]}, workers=1, store=tmp_path, **options)

    run(transfer)
    (saved,) = tmp_path.iterdir()
    os.truncate(saved, 1000)
    run(transfer), run(transfer, time_limit=500)
    assert len(solves) == 2 and dc.load(saved).certificate.passed
    run(lambda radius: transfer(radius, 0.2)), run(transfer, tol=1e-5)
    assert len(solves) == 4


def test_problems_with_functions_and_failures_are_stored_too(solves, tmp_path):
    def limited(radius):
        limit = dc.AfterBurn(1, lambda s: s.delta_v <= 1)
        return transfer(radius).replace(burns=2, constraints=[limit])

    for _ in range(2):
        (kept,) = dc.sweep(limited, {"radius": [2]}, workers=1, store=tmp_path)
        (late,) = dc.sweep(transfer, {"radius": [3]}, workers=1, store=tmp_path, time_limit=1e-9)
    assert solves == [2, 3] and kept.solution.certificate.passed and "time_limit" in late.error
    assert dc.sweep(transfer, {"radius": [3]}, workers=1, store=tmp_path)[0].solution


def test_ctrl_c_in_a_script_with_no_main_guard_keeps_results_and_leaves_no_worker(
    tmp_path, monkeypatch
):
    # The process that compiles kernels is a child too, and is meant to outlive the script.
    monkeypatch.setenv("DCNLP_COMPILE", "0")
    script = tmp_path / "script.py"
    script.write_text("""
import os, signal, threading, time, numpy, dcnlp as dc

def interrupt():
    while not [name for name in os.listdir(".") if name.endswith(".json")]:
        time.sleep(0.01)
    os.kill(os.getpid(), signal.SIGINT)

def transfer(radius):
    return dc.Problem(dc.Orbit(1), dc.Orbit(radius), dc.Engine(acceleration=0.1))

signal.signal(signal.SIGINT, signal.default_int_handler)
threading.Thread(target=interrupt, daemon=True).start()
try:
    dc.sweep(transfer, {"radius": numpy.linspace(2, 3, 500)}, workers=2, store=".")
except KeyboardInterrupt:
    try:
        os.waitpid(-1, os.WNOHANG)
    except ChildProcessError:
        print("no worker is left")
""")
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, cwd=tmp_path)
    assert (done.stdout, done.stderr) == ("no worker is left\n", "")
    kept = [dc.load(path).certificate.passed for path in tmp_path.glob("*.json")]
    assert 0 < len(kept) < 500 and all(kept)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"make_problem": transfer(2)}, "function"),
        ({"grid": {}}, "grid must"),
        ({"grid": {"radius": 2}}, "list"),
        ({"grid": {"radius": "23"}}, "list"),
        ({"grid": {"radius": []}}, "list"),
        ({"grid": {"radius": [2], "thrust": [1]}}, "thrust"),
        ({"workers": 0}, "workers"),
        ({"executor": 4}, "executor"),
        ({"tol": -1}, "tol"),
        ({"store": __file__}, "store"),
    ],
)
def test_bad_arguments_are_refused_before_any_work(change, cause):
    with pytest.raises(dc.ProblemError, match=cause):
        dc.sweep(**{"make_problem": transfer, "grid": {"radius": [2]}} | change)


def test_the_bar_counts_cases_when_asked(capsys):
    rows = dc.sweep(lambda radius: None, {"radius": [1, 2]}, progress=True)
    assert "2/2" in capsys.readouterr().err and "dcnlp.Problem" in rows[0].error


def test_tables_hold_the_figures_and_no_formula(tmp_path):
    solution, grid = flight("impulsive"), {"=name": ["@a", "b"], "burns": [2]}
    rows = [
        Row({"=name": "@a", "burns": 2}, solution, None),
        Row({"=name": "b", "burns": 2}, None, "=1\n2"),
    ]
    result = Sweep(grid, tuple(rows))
    result.to_csv(tmp_path / "rows.csv")
    with open(tmp_path / "rows.csv", newline="") as file:
        good, bad = csv.DictReader(file)
    assert good["'=name"] == "'@a" and float(good["delta_v [km/s]"]) == solution.delta_v
    assert (bad["error"], bad["certified"], bad["final_mass [kg]"]) == ("'=1 2", "False", "")
    frame = result.to_frame()
    assert frame.columns.is_unique and frame.delta_v[0] == solution.delta_v
    assert np.isnan(frame.delta_v[1]) and "1 certified, 0 not certified, 1 failed" in str(result)


def test_plots_put_each_cost_at_its_parameters(serial):
    lines = serial.plot().axes[0].lines
    assert list(lines[1].get_xdata()) == [-1, 2, 3]
    assert list(lines[1].get_ydata()[1:]) == [serial[k].solution.delta_v for k in (1, 3)]

    plans = {r: hohmann_plan(1, r, dc.Body(1), dc.Impulsive()) for r in (2, 3)}
    grid = {"day": [dt.date(2030, 1, day) for day in (1, 2, 3, 4)], "trip": [40, 30, 20, 10]}
    points = [{"day": day, "trip": trip} for day in grid["day"] for trip in grid["trip"]]
    rows = [Row(point, plans[2 if k == 9 else 3], None) for k, point in enumerate(points)]
    ax = Sweep(grid, tuple(rows)).plot().axes[0]
    (least,) = ax.lines
    assert least.get_xydata().tolist() == [[(dt.date(2030, 1, 3) - dt.date(1970, 1, 1)).days, 30]]
    assert f"{sum(hohmann(1, 2, 1)[:2]):.5g}" in least.get_label() and ax.collections
    plt.close("all")


def test_a_legend_shows_a_name_that_starts_with_an_underscore():
    grid, plan = {"x": [1, 2, 3], "_k": [1, 2]}, flight("impulsive")
    rows = [Row({"x": x, "_k": k}, plan, None) for x in grid["x"] for k in grid["_k"]]
    legend = Sweep(grid, tuple(rows)).plot().axes[0].get_legend()
    assert {"_k = 1", "_k = 2"} <= {text.get_text().strip() for text in legend.get_texts()}
    plt.close("all")


def test_a_sweep_on_threads_neither_warns_nor_changes_the_filters(monkeypatch):
    def solve(problem, **options):
        assert warnings.filters == filters
        quiet.warn("The solution is not certified.", stacklevel=1)
        return plan

    plan = flight("impulsive")
    monkeypatch.setattr(case_module, "solve", solve)
    with concurrent.futures.ThreadPoolExecutor(2) as pool, warnings.catch_warnings(action="error"):
        filters = list(warnings.filters)
        assert all(row.solution for row in dc.sweep(transfer, {"radius": [2, 3]}, executor=pool))
        with pytest.raises(UserWarning):
            solve(None)


def test_an_executor_that_is_shut_down_leaves_the_finished_rows(monkeypatch, tmp_path):
    pool, submitted = concurrent.futures.ThreadPoolExecutor(1), threading.Semaphore(0)

    class Counting:
        def submit(self, work):
            future = pool.submit(work)
            submitted.release()
            return future

    def shut_down(case):
        assert all(submitted.acquire(timeout=60) for _ in range(3))
        pool.shutdown(wait=False, cancel_futures=True)
        return Outcome(None, "finished")

    monkeypatch.setattr(executors, "solve_case", shut_down)
    with pytest.warns(UserWarning, match="shut down with 2 cases"):
        rows = dc.sweep(transfer, {"radius": [2, 3, 4]}, executor=Counting(), store=tmp_path)
    assert rows[0].error == "finished" and all("shut down" in row.error for row in rows[1:])
    assert len(list(tmp_path.iterdir())) == 1
    with pytest.raises(dc.ProblemError, match="takes no work"):
        dc.sweep(transfer, {"radius": [5]}, executor=pool)


def test_a_sweep_needs_no_stderr(monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    for progress in (None, True):
        assert dc.sweep(lambda radius: None, {"radius": [1]}, progress=progress)[0].error


class Endless(Case):
    """A case whose worker ends the sweep's process, and then never finishes."""

    def __getattribute__(self, name):
        if name == "problem":
            os.kill(os.getppid(), signal.SIGTERM)
            threading.Event().wait()
        return super().__getattribute__(name)


@pytest.mark.slow
def test_a_worker_ends_with_its_parent_in_the_middle_of_a_case():
    code = """
from dcnlp.sweep import processes
from tests.test_sweep import Endless
case = object.__new__(Endless)
list(processes.outcomes({0: case}, 1))
"""
    # The pipe closes only once the worker, which shares it, has ended too.
    done = subprocess.run([sys.executable, "-c", code], stderr=subprocess.PIPE, timeout=100)
    assert (done.returncode, done.stderr) == (-signal.SIGTERM, b"")


def test_a_store_of_the_first_release_still_serves(solves, tmp_path):
    saved = Path(__file__).with_name("report") / "two_burn_version_1.json"
    (tmp_path / "e002ddbb8ea6eb396afca809.json").write_bytes(saved.read_bytes())
    (row,) = dc.sweep(transfer, {"radius": [3]}, workers=1, store=tmp_path)
    assert row.solution.certificate.passed and not solves


@pytest.mark.slow
def test_an_answer_stored_without_the_primaries_radii_serves_if_it_clears_them(tmp_path):
    def with_radii(*radii):
        return Case(solution.problem.replace(body=replace(dc.EARTH_MOON, radii=radii)), options)

    solution, store, options = cases.solved("dro_transfer"), Store(tmp_path), {"tol": 1e-7}
    older = with_radii(0, 0)
    store.put(older, Outcome(solution.replace(problem=older.problem)))
    assert store.get(with_radii(*dc.EARTH_MOON.radii)).solution.delta_v == solution.delta_v
    positions = solution.state(np.linspace(0, solution.time_of_flight))[:, :3]
    nearest = np.linalg.norm(positions + [dc.EARTH_MOON.mass_ratio, 0, 0], axis=1).min()
    assert store.get(with_radii(1.01 * nearest, 0)) is None
