"""What the search promises of any problem: its choice of answer, its log and its time limit."""

import math
from math import radians

import numpy as np
import pytest

import dcnlp as dc
from dcnlp.guesses import sources
from dcnlp.numerics import budget
from dcnlp.planner import descent, refinement
from tests.cases import TWO_BURN_COST, problem
from tests.flying import miss

EARTH, CIRCLE = dc.EARTH, dc.Orbit.circular


def with_first_round(monkeypatch, make_round):
    """Make the search of a finite engine start with this round of sources."""
    rounds = sources.rounds

    def changed(stated, solver, **options):
        usual = rounds(stated, solver, **options)
        return usual if stated.scaled.impulsive else [make_round(usual), *usual]

    monkeypatch.setattr(sources, "rounds", changed)


def test_a_numerical_fault_ends_one_attempt_and_is_logged(monkeypatch):
    with_first_round(monkeypatch, lambda _: [lambda _: [int(math.nan)]])
    lines = []
    solution = dc.solve(problem("two_burn"), progress=lines.append)
    assert solution.delta_v == pytest.approx(TWO_BURN_COST, rel=2e-7)
    assert "numerical fault" in lines[0]


def run_out_of_time(*_, **__):
    raise budget.OutOfTime


def test_the_optimum_in_hand_is_finished_when_time_runs_out(monkeypatch):
    with_first_round(monkeypatch, lambda usual: [*usual[1], run_out_of_time])
    solution = dc.solve(problem("orbit_raising"))
    assert solution.certificate.passed
    assert solution.time_of_flight == pytest.approx(3.31922, abs=1e-4)
    assert "time limit" in solution.certificate.advice[-1]


def test_an_optimum_that_cannot_be_finished_in_time_is_the_errors_best(monkeypatch):
    monkeypatch.setattr(refinement, "refine_mesh", run_out_of_time)
    with pytest.raises(dc.SolveError, match="time_limit") as caught:
        dc.solve(problem("orbit_raising"))
    assert caught.value.best.time_of_flight == pytest.approx(3.31922, rel=3e-3)


def test_an_intercept_behind_the_surface_names_min_radius():
    start = CIRCLE(6578).at(0, EARTH)
    blocked = dc.Problem(
        start, dc.Intercept((-6578, 100, 0)), dc.Impulsive(), body=EARTH, time=600, burns=1
    )
    with pytest.raises(dc.SolveError, match="min_radius"):
        dc.solve(blocked)


def test_a_lander_brakes_to_rest_in_minimum_time():
    site = 1765.1 * np.array([math.cos(radians(19)), math.sin(radians(19)), 0])
    ends = dc.State((1745.1, 0, 0), (0, 2.026813, 0)), dc.State(site, (0, 0, 0))
    engine = dc.Engine(thrust=200, mass=70, exhaust_speed=2.943)
    solution = dc.solve(dc.Problem(*ends, engine, body=dc.Body(4904.87, 1737.1), objective="time"))
    assert solution.certificate.passed and miss(solution) < 1e-6
    assert solution.time_of_flight < 518.7


def test_a_small_electric_raise_takes_about_its_delta_v_over_its_acceleration():
    low, high = 6828.137, 6833.137
    engine = dc.Engine(thrust=0.012, isp=1200, mass=100)
    solution = dc.solve(dc.Problem(CIRCLE(low), CIRCLE(high), engine, body=EARTH, objective="time"))
    spiral = math.sqrt(EARTH.mu) * (low**-0.5 - high**-0.5) / 1.2e-7
    assert solution.certificate.passed
    assert spiral < solution.time_of_flight < 1.01 * spiral


def test_scarce_burns_go_to_the_long_one_and_not_to_a_trim():
    start = dc.Orbit.from_apsides(6628.137, 42164.137, inc=radians(6), argp=radians(178))
    engine = dc.Engine(thrust=450, isp=320, mass=4500)
    solution = dc.solve(dc.Problem(start, CIRCLE(42164.17), engine, body=EARTH, burns=3))
    assert solution.delta_v < 1.49822 and miss(solution) < 1e-6
    assert all(np.linalg.norm(solution.state(burn.start)[:3]) > 41000 for burn in solution.burns)


@pytest.mark.slow
def test_a_plain_rendezvous_takes_two_burns_at_hohmanns_cost():
    low, high = 6645.137, 6799.137
    chaser = CIRCLE(low, inc=radians(51.6)).at(0, EARTH)
    station = dc.Rendezvous(CIRCLE(high, inc=radians(51.6)).at(radians(300), EARTH))
    engine = dc.Engine(thrust=400, isp=300, mass=7000)
    solution = dc.solve(dc.Problem(chaser, station, engine, body=EARTH, max_time=2 * 86400))
    hohmann = dc.solve(dc.Problem(CIRCLE(low), CIRCLE(high), dc.Impulsive(), body=EARTH))
    assert len(solution.burns) == 2 and solution.certificate.passed
    assert solution.delta_v == pytest.approx(hohmann.delta_v, rel=2e-5)


@pytest.mark.slow
def test_a_rendezvous_at_constant_acceleration_costs_the_same_backwards():
    first = dc.State((-0.974, -0.7481, -0.2164), (0.4769, -0.5543, 0.2629))
    last = dc.State((-0.9888, -0.5562, -0.4265), (0.5795, -0.8965, -0.0756))
    back = [dc.State(end.r, -np.array(end.v)) for end in (last, first)]
    engine, limits = dc.Engine(acceleration=1.0703), {"time": 18.6047, "min_radius": 0.3}
    forward, backward = (dc.solve(dc.Problem(*p, engine, **limits)) for p in ((first, last), back))
    assert forward.delta_v == pytest.approx(backward.delta_v, rel=1e-6)


@pytest.mark.slow
def test_far_too_little_time_is_found_before_any_other_guess():
    start, engine = CIRCLE(6678, inc=radians(28.5)), dc.Engine(thrust=2000, isp=320, mass=2000)
    lines = []
    with pytest.raises(dc.SolveError, match="too little time") as caught:
        dc.solve(
            dc.Problem(start, CIRCLE(42164), engine, body=EARTH, max_time=1200),
            progress=lines.append,
        )
    assert caught.value.best.time_of_flight > 1200
    assert all(line.startswith(" ") for line in lines[:-1])


def test_too_little_time_for_phasing_is_found_before_any_other_guess():
    ends = CIRCLE(1).at(0), dc.Rendezvous(CIRCLE(1).at(1))
    least, lines = math.sqrt(4 / (3 * 1e-4)), []
    stated = dc.Problem(*ends, dc.Engine(acceleration=1e-4), max_time=0.7 * least)
    with pytest.raises(dc.SolveError, match="too little time") as caught:
        dc.solve(stated, progress=lines.append)
    assert caught.value.best.time_of_flight == pytest.approx(least, rel=0.03)
    assert all(line.startswith(" ") for line in lines[:-1])


def test_a_descent_that_is_cut_short_still_gives_a_flight(monkeypatch):
    """Time is short from the first round, and runs out in the second."""
    stated = dc.Problem(
        CIRCLE(7000, 0.9).at(0, EARTH),
        CIRCLE(9000, 0.8),
        dc.Impulsive(),
        body=EARTH,
        perturbations=[dc.Zonal(EARTH.j2)],
    )
    arcs = dc.solve(stated.replace(perturbations=())).arcs_for(stated)
    rounds = descent._rounds

    def one_round(*arguments):
        first = next(rounds(*arguments))
        assert first[0].miss > 1e-6
        yield first
        raise budget.OutOfTime

    monkeypatch.setattr(descent, "_rounds", one_round)
    monkeypatch.setattr(descent, "UNHURRIED_SHARE", 0.0)
    with budget.limit(1000):
        found = descent.descend(stated, arcs, 1e-7)
    assert miss(found.solution) < 1e-6
