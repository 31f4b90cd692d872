"""A user's objective or constraint gives the answer of the plain problem that it restates."""

from math import radians

import casadi as ca
import numpy as np
import pytest

import dcnlp as dc
from tests.flying import miss

DAY, CIRCLE = 86400, dc.Orbit.circular
LOW = CIRCLE(7000, radians(51.6))
ENGINE = dc.Engine(thrust=400, isp=310, mass=1500)
# A small phasing manoeuvre, with a local optimum for each count of revolutions.
PHASING = dc.Problem(
    LOW.at(0, dc.EARTH),
    dc.Rendezvous(CIRCLE(7010, radians(51.6)).at(0.3, dc.EARTH)),
    ENGINE,
    body=dc.EARTH,
    time=0.4 * DAY,
)


def assert_same_flight(problem, plain):
    solution = dc.solve(problem)
    assert solution.certificate.passed and miss(solution) < 1e-6
    assert solution.delta_v == pytest.approx(plain.delta_v, rel=1e-5)
    return solution


@pytest.mark.parametrize("engine", [ENGINE, dc.Impulsive(isp=310, mass=1500)])
def test_the_most_mass_is_the_least_fuel_with_costates_in_kilograms(engine):
    problem = PHASING.replace(engine=engine)
    plain = dc.solve(problem)
    solution = assert_same_flight(problem.replace(objective=lambda s: -s.mass), plain)
    exhaust_speed = 310 * 9.80665e-3
    mass = 1500 * np.exp(-plain.delta_v / exhaust_speed)
    assert solution.cost == pytest.approx(-mass, rel=1e-9)
    first, plain_first = solution.costate(0.0), plain.costate(0.0)
    np.testing.assert_allclose(first[:6], mass / exhaust_speed * plain_first[:6], rtol=1e-5)


def test_the_hours_of_flight_are_the_least_time():
    engine = dc.Engine(thrust=20, isp=1500, mass=500)
    problem = dc.Problem(LOW, CIRCLE(7600, radians(52)), engine, body=dc.EARTH, objective="time")
    plain = dc.solve(problem)
    solution = assert_same_flight(problem.replace(objective=lambda s: s.t / 3600), plain)
    assert solution.cost == pytest.approx(plain.time_of_flight / 3600, rel=1e-6)


@pytest.mark.parametrize(
    "constraint",
    [
        dc.Always(lambda s: s.radius <= 9000),
        dc.DuringBurns(lambda s: ca.dot(s.direction, s.r) <= 0.9 * s.radius),
        dc.AtEnd(lambda s: s.mass >= 1000),
    ],
)
def test_a_constraint_that_is_not_active_changes_nothing(constraint):
    assert_same_flight(PHASING.replace(constraints=[constraint]), dc.solve(PHASING))


def test_a_price_on_time_does_no_worse_than_any_deadline():
    price = 0.05 / DAY
    problem = PHASING.replace(engine=dc.Impulsive(), time=None, max_time=DAY)
    solution = dc.solve(problem.replace(objective=lambda s: s.delta_v + price * s.t))
    assert solution.certificate.passed and miss(solution) < 1e-6
    others = [dc.solve(problem.replace(max_time=share * DAY)) for share in (0.4, 0.7, 1)]
    least = min(each.delta_v + price * each.time_of_flight for each in others)
    assert solution.cost <= least * (1 + 3e-4)


def test_the_quickest_flight_to_the_far_side_skirts_the_body():
    """A straight line would pass through the centre. The reversed flight takes as long."""
    start, target = CIRCLE(9000).at(0, dc.EARTH), CIRCLE(11000, 0.2).at(3.1, dc.EARTH)
    ends = [(start, target), (dc.State(each.r, np.negative(each.v)) for each in (target, start))]
    engine = dc.Engine(acceleration=0.11)
    there, back = (
        dc.solve(dc.Problem(*each, engine, body=dc.EARTH, objective="time")) for each in ends
    )
    assert there.certificate.passed
    assert miss(there) < 1e-6
    assert there.time_of_flight == pytest.approx(back.time_of_flight, rel=1e-5)
