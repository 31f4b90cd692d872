"""Flights of many revolutions, against published figures, closed forms and a second integrator."""

import functools
import math

import numpy as np
import pytest

import dcnlp as dc
from dcnlp.guesses.averaging import many_revolutions
from dcnlp.guesses.averaging import optimum as averaged_optimum
from problems import electric_leo_to_geo, gto_to_geo
from tests import flying
from tests.benchmarks.long_flights import petropoulos_e

HOUR = 3600
circle = dc.Orbit.circular


def gto(thrust, **changes):
    engine = dc.Engine(thrust=thrust, mass=1500, exhaust_speed=1 / 0.05112)
    return gto_to_geo.problem.replace(engine=engine, **changes)


def spiral(start, target, acceleration, **changes):
    engine = dc.Engine(acceleration=acceleration)
    return dc.Problem(start, target, engine, **(changes or {"objective": "time"}))


@functools.cache
def solved(problem):
    solution = dc.solve(problem)
    assert solution.certificate.passed
    return solution


@pytest.mark.parametrize(
    ("acceleration", "time", "digits"), [(1e-3, 293.071072547, 1e-7), (1e-4, 2928.96, 2e-6)]
)
def test_spirals_take_the_known_times(acceleration, time, digits):
    solution = solved(spiral(circle(1), circle(2), acceleration))
    assert solution.time_of_flight == pytest.approx(time, rel=digits)


@pytest.mark.parametrize(("thrust", "hours"), [(60, 14.80036), (6, 141.22696), (1, 848.0965)])
@pytest.mark.slow
def test_gto_to_geo_is_as_quick_as_the_best_known(thrust, hours):
    """At 1 N, Caillau and others (2003) give 857.075 h. This flight is certified in less."""
    assert solved(gto(thrust)).time_of_flight / HOUR == pytest.approx(hours, rel=1e-6)


@pytest.mark.slow
def test_gto_to_geo_on_least_fuel_leaves_the_known_mass_and_flies():
    solution = solved(gto(10, objective="fuel", time=127 * HOUR))
    assert 1377.5 < solution.final_mass < 1379
    assert flying.miss(solution) < 1e-6


@pytest.mark.parametrize(
    "problem",
    [
        spiral(circle(2.5, 0.3), circle(1), 4e-3),
        spiral(circle(1, 0.2).at(1), circle(1.8).at(2), 3e-3),
        spiral(dc.Orbit(1.5, 0.3, 0.2, 0.5, 1), dc.Orbit(2.5, 0.5, 0.4, 1, 2), 2e-3),
        spiral(circle(1).at(0), dc.Rendezvous(circle(1.5, 0.05).at(2)), 3e-3, time=100),
    ],
    ids=["inward", "states", "ellipses", "rendezvous"],
)
@pytest.mark.slow
def test_many_revolutions_fly_in_a_second_integrator(problem):
    assert flying.miss(solved(problem)) < 1e-6


@pytest.mark.slow
def test_coasts_bring_a_spiral_from_edelbaums_cost_towards_hohmanns():
    solution = solved(spiral(circle(1), circle(3), 5e-3, max_time=600))
    hohmann = (math.sqrt(1.5) - 1) + (1 - math.sqrt(0.5)) / math.sqrt(3)
    assert hohmann < solution.delta_v < 1.01 * hohmann < 1 - 1 / math.sqrt(3)
    assert len(solution.burns) > 40
    assert len(str(solution).splitlines()) <= 40


@pytest.mark.slow
def test_a_periapsis_that_would_sink_stays_on_the_floor():
    ends = (dc.Orbit.from_apsides(1, 3, inc) for inc in (0, 1.2))
    solution = solved(spiral(*ends, 4e-3, max_time=500, min_radius=0.99))
    assert flying.fly(solution)[1] == pytest.approx(0.99, abs=1e-6)


def test_a_solution_of_many_burns_is_a_guess_for_its_neighbour():
    solution = solved(spiral(circle(1), circle(3), 5e-3, max_time=600))
    later = dc.solve(solution.problem.replace(max_time=601), guess=solution)
    assert later.certificate.passed
    assert later.delta_v == pytest.approx(solution.delta_v, rel=1e-4)
    assert later.delta_v < solution.delta_v


@pytest.mark.slow
def test_the_full_equations_approach_the_averaged_law():
    problem = electric_leo_to_geo.problem.replace(engine=dc.Engine(acceleration=7e-6))
    assert solved(problem).delta_v == pytest.approx(5.63530, rel=5e-3)


def test_the_averaged_stages_agree_with_wiesel_and_alfano():
    engine = dc.Engine(acceleration=1e-4, exhaust_speed=2)
    problem = dc.Problem(circle(1, 0.3), circle(2), engine, objective="time")
    shares = np.linspace(0, 1, 9)
    law = many_revolutions.wiesel_alfano_flight(problem).at(shares)
    stages = averaged_optimum.optimum(problem.scaled).flight.at(shares)
    np.testing.assert_allclose(stages[0], law[0], rtol=5e-3, atol=2e-3)
    np.testing.assert_allclose(stages[1], law[1], rtol=2e-2, atol=1e-2)


def test_the_greatest_radius_is_that_of_a_tangential_spiral():
    problem = spiral(circle(1), circle(dc.FREE), 2e-3, time=100, objective=lambda s: -s.radius)
    assert -solved(problem).cost == pytest.approx(1 / (1 - 0.2) ** 2, rel=3e-3)


@pytest.mark.slow
def test_too_little_time_is_answered_with_the_least():
    with pytest.raises(dc.SolveError, match=r"quickest transfer found takes 293\.07"):
        dc.solve(spiral(circle(1), circle(2), 1e-3, max_time=250))


@pytest.mark.parametrize(
    "problem",
    [spiral(circle(1), circle(2), 1e-6), spiral(circle(1), circle(2), 1e-4, max_time=1e6)],
    ids=["burning", "coasting"],
)
def test_past_the_limit_on_size_solve_points_to_averaged(problem):
    with pytest.raises(dc.ProblemError, match="averaged"):
        dc.solve(problem)


def test_the_time_limit_ends_a_long_solve():
    with pytest.raises(dc.SolveError, match="time_limit"):
        dc.solve(electric_leo_to_geo.problem, time_limit=0.05)


@pytest.mark.slow
def test_a_large_plane_change_by_way_of_a_high_orbit_flies():
    """Petropoulos' case E, on which a coarse mesh of the averaged path can be exploited."""
    solution = dc.solve(petropoulos_e())
    assert solution.certificate.passed
    assert solution.time_of_flight < 59.15 * 86400
    assert flying.miss(solution, steps=6000) < 1e-5
