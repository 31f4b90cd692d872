"""Targets that are within reach only now and then. A flight of least fuel bounds the least time."""

import pytest

import dcnlp as dc
from tests.flying import miss

EARTH = dc.EARTH


def assert_no_slower_than_least_fuel(problem, deadline):
    known = dc.solve(problem.replace(objective="fuel", max_time=deadline))
    solution = dc.solve(problem)
    assert solution.certificate.verdict == "optimal"
    assert miss(solution, steps=100) < 1e-6
    assert solution.cost < known.time_of_flight


def test_an_object_in_another_plane_is_intercepted_at_the_first_node_within_reach():
    start = dc.State((2200.2015, 6437.9625, -4739.4113), (-1.1582832, -3.7915853, -5.6881622))
    there = dc.State((1775.3338, 5079.5466, -6339.0807), (-1.5836899, -5.0283941, -4.4852724))
    engine = dc.Engine(thrust=0.04127, isp=1800, mass=1000)
    problem = dc.Problem(start, dc.Intercept(there), engine, body=EARTH, objective="time")
    assert_no_slower_than_least_fuel(problem, 1e5)


def test_a_free_periapsis_is_put_where_it_is_soonest_reached():
    start = dc.State((7643.8789, 18600.698, -6123.3089), (-2.8028509, 2.018099, 2.648241))
    target = dc.Orbit(20926.694, 0.00879164, 0.7438094, 1.5208495, dc.FREE)
    more = {"body": EARTH, "objective": "time", "perturbations": [dc.Zonal(EARTH.j2)]}
    problem = dc.Problem(start, target, dc.Engine(acceleration=8.55e-6), **more)
    assert_no_slower_than_least_fuel(problem, 4500)


@pytest.mark.slow
def test_an_engine_too_weak_to_turn_the_periapsis_lets_it_drift():
    start = dc.Orbit(8345.47999949, 0.149768933343, 0.444292604104, 3.34364306184, 1.70248610839)
    target = dc.Orbit(8345.70970381, 0.150461230564, 0.444098121711, dc.FREE, 2.16448598751)
    more = {"body": EARTH, "objective": "time", "perturbations": [dc.Zonal(EARTH.j2)]}
    problem = dc.Problem(start, target, dc.Engine(acceleration=8.5e-13), **more)
    assert_no_slower_than_least_fuel(problem, 3.7e5)
