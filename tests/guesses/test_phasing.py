"""The quickest rendezvous with an object on the same circle, under low thrust."""

import math

import pytest

import dcnlp as dc
from tests.flying import miss


@pytest.mark.parametrize(
    ("gap", "acceleration"),
    [(2.97, 5.3e-4), (-1.75, 6.5e-4), pytest.param(2.1, 6.5e-5, marks=pytest.mark.slow)],
)
def test_it_takes_about_the_time_of_thrust_that_reverses_half_way(gap, acceleration):
    orbit = dc.Orbit.circular(1, 0.5)
    ends, engine = (orbit.at(0), dc.Rendezvous(orbit.at(gap))), dc.Engine(acceleration=acceleration)
    solution = dc.solve(dc.Problem(*ends, engine, objective="time"), time_limit=200)
    assert solution.certificate.passed and miss(solution, steps=1000) < 1e-5
    assert solution.cost == pytest.approx(math.sqrt(4 * abs(gap) / (3 * acceleration)), rel=0.03)
