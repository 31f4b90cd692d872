import math

import casadi as ca
import numpy as np
import pytest

import dcnlp as dc
from tests import cases, flying

circle, Thrust, Coast = dc.Orbit.circular, dc.Thrust, dc.Coast
ENGINE = dc.Engine(acceleration=0.1, exhaust_speed=1.5)
TWO_BURN = dc.Problem(circle(1), circle(3), ENGINE)
BACK = (0, -1, 0)


def rough(problem=TWO_BURN, guess=cases.TWO_BURN_GUESS):
    return dc.collocate(problem, guess, tol=1e-4)


def assert_exact(solution):
    assert solution.method == "shooting"
    assert solution.residual <= 1e-10
    assert solution.certificate.passed
    assert flying.miss(solution) < 1e-8


def test_two_burns_have_the_cost_and_the_costate_of_an_independent_shooting():
    exact = dc.shoot(rough())
    assert_exact(exact)
    assert exact.delta_v == pytest.approx(cases.TWO_BURN_COST, abs=1e-10)
    assert exact.costate(0) == pytest.approx(cases.TWO_BURN_COSTATE, abs=1e-8)


@pytest.mark.parametrize(
    ("name", "guess", "cost"),
    [
        ("three_burn", [Thrust(1), Coast(5.2), Thrust(1), Coast(2.6), Thrust(1.3)], 0.3954942896),
        ("rendezvous", [Thrust(1.1), Coast(2.4), Thrust(0.9), Coast(0.2)], 0.2151993491),
        ("insertion", [Thrust(0.8, BACK), Coast(5.4), Thrust(0.7, BACK)], 0.5235346887),
        ("leo_to_geo", [Thrust(1700), Coast(2.3), Thrust(600, (0, 1, -1))], 4.35697355),
        ("orbit_raising", [Thrust(3.3)], 3.31922027783),
        ("greatest_radius", [Thrust(3.3)], -1.5252777),
    ],
)
def test_collocation_leads_to_the_known_cost_in_four_steps(name, guess, cost):
    exact = dc.shoot(rough(cases.problem(name), guess))
    assert exact.residual <= 1e-10
    assert exact.iterations <= 4
    assert exact.certificate.passed
    assert exact.cost == pytest.approx(cost, rel=1e-9)


@pytest.mark.filterwarnings("ignore:The solution is not certified")
def test_an_impulse_is_continued_to_a_burn_of_over_a_revolution():
    instant = dc.Problem(circle(1), dc.Hyperbola(0.3), dc.Impulsive())
    weak = instant.replace(engine=dc.Engine(acceleration=0.05, exhaust_speed=2))
    exact = dc.shoot(dc.solve(instant), problem=weak)
    assert exact.time_of_flight > math.tau
    assert flying.miss(exact) < 1e-8
    assert exact.delta_v == pytest.approx(dc.collocate(weak, exact).delta_v, rel=1e-7)


def test_impulses_are_moved_to_hohmanns_for_a_neighbouring_orbit():
    near = dc.Problem(circle(1), circle(3), dc.Impulsive())
    exact = dc.shoot(dc.solve(near), problem=near.replace(target=circle(4)))
    assert_exact(exact)
    assert exact.delta_v == pytest.approx(1.6**0.5 - 1 + 0.5 - 0.1**0.5, abs=1e-11)


@pytest.mark.parametrize(("max_time", "binding"), [(10.0, True), (12.0, False)])
def test_a_deadline_binds_only_when_it_must(max_time, binding):
    exact = dc.shoot(rough(), problem=TWO_BURN.replace(max_time=max_time))
    assert_exact(exact)
    assert (exact.time_of_flight == max_time) == binding
    assert (exact.hamiltonian(1.0) > 1e-4) == binding


def test_the_hamiltonian_is_what_more_time_saves():
    exact = dc.shoot(rough(), problem=TWO_BURN.replace(max_time=10))
    less, more = (dc.shoot(exact, problem=TWO_BURN.replace(max_time=t)) for t in (9.999, 10.001))
    assert exact.hamiltonian(1.0) == pytest.approx((less.delta_v - more.delta_v) / 0.002, abs=1e-7)


def test_least_time_uses_all_the_propellant_above_the_dry_mass():
    engine = dc.Engine(acceleration=0.1, exhaust_speed=1.5, mass=1, dry_mass=0.85)
    problem = dc.Problem(circle(1), circle(1.5), engine, objective="time")
    exact = dc.shoot(rough(problem, [Thrust(1.2), Coast(1.6), Thrust(1)]))
    assert_exact(exact)
    assert exact.final_mass == pytest.approx(0.85, abs=1e-10)


@pytest.mark.filterwarnings("ignore:The solution is not certified")
def test_a_constraint_after_a_burn_is_held():
    guess = [Thrust(1.5, BACK), Coast(5), Thrust(0.9, BACK)]
    exact = dc.shoot(rough(cases.problem("constrained_insertion"), guess))
    state = exact.state(exact.burns[0].end)
    energy = state[3:] @ state[3:] / 2 - 1 / np.linalg.norm(state[:3])
    assert energy == pytest.approx(-1 / 6, abs=1e-10)
    assert exact.delta_v == pytest.approx(0.6452667512, rel=1e-8)


def test_a_touch_of_the_floor_is_found_within_a_burn():
    ends = circle(1.3).at(0), circle(1.3).at(3)
    free = dc.Problem(*ends, dc.Engine(acceleration=0.5), objective="time")
    quickest = dc.solve(free, tol=1e-4)
    floor = 1.03 * flying.fly(quickest)[1]
    exact = dc.shoot(quickest, problem=free.replace(min_radius=floor))
    assert_exact(exact)
    assert flying.fly(exact)[1] == pytest.approx(floor, abs=1e-9)


@pytest.mark.filterwarnings("ignore:The solution is not certified")
def test_a_touch_of_the_floor_is_found_within_a_coast():
    ends = circle(1.3).at(0), circle(1.3).at(3)
    free = dc.Problem(*ends, dc.Engine(acceleration=2), time=3)
    cheapest = dc.solve(free)
    floor = 1.002 * flying.fly(cheapest)[1]
    exact = dc.shoot(cheapest, problem=free.replace(min_radius=floor))
    assert flying.miss(exact) < 1e-8
    assert flying.fly(exact)[1] == pytest.approx(floor, abs=1e-9)


def test_a_spiral_of_thirty_revolutions_is_solved_sparsely():
    problem = dc.Problem(circle(1), circle(2), dc.Engine(acceleration=1e-3), objective="time")
    exact = dc.shoot(rough(problem, [Thrust(293)]))
    assert exact.certificate.passed
    assert exact.time_of_flight == pytest.approx(293.071072547, rel=1e-11)


def test_a_constraint_along_a_burn_is_refused_by_name():
    level = dc.DuringBurns(lambda s: ca.dot(s.direction, s.r) <= 0.05 * s.radius)
    steered = dc.collocate(TWO_BURN.replace(constraints=[level]), cases.TWO_BURN_GUESS)
    with pytest.raises(dc.SolveError, match="DuringBurns constraint is active along a burn"):
        dc.shoot(steered)


def test_a_problem_out_of_reach_raises_and_keeps_the_start():
    start = rough()
    with pytest.raises(dc.SolveError, match="did not converge") as caught:
        dc.shoot(start, problem=TWO_BURN.replace(max_time=2))
    assert caught.value.best is start


def test_the_time_limit_is_named_when_it_runs_out():
    with pytest.raises(dc.SolveError, match="time_limit"):
        dc.shoot(rough(), time_limit=1e-9)


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ({"solution": TWO_BURN}, "solution"),
        ({"problem": "two burns"}, "problem"),
        ({"problem": TWO_BURN.replace(engine=dc.Impulsive())}, "Impulsive"),
        ({"problem": TWO_BURN.replace(burns=1)}, "burns=1"),
        ({"tol": 0}, "tol"),
        ({"time_limit": -1}, "time_limit"),
    ],
)
def test_bad_arguments_are_named(arguments, named):
    with pytest.raises(dc.ProblemError, match=named):
        dc.shoot(**({"solution": rough()} | arguments))
