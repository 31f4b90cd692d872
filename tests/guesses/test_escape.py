"""Electric spirals to and from a hyperbola."""

import math

import pytest

import dcnlp as dc
from tests.flying import miss


@pytest.mark.parametrize("thrust_ratio", [2e-3, 4e-4])
@pytest.mark.slow
def test_an_escape_is_a_little_quicker_than_under_tangential_thrust(thrust_ratio):
    engine = dc.Engine(acceleration=thrust_ratio)
    solution = dc.solve(dc.Problem(dc.Orbit.circular(1), dc.Hyperbola(0), engine, objective="time"))
    assert solution.certificate.passed and miss(solution, steps=300) < 1e-6
    # Tangential thrust needs this share of the circular speed, as the ratio tends to zero.
    tangential = 1 - 0.8082 * thrust_ratio**0.25
    assert 0.98 * tangential < solution.delta_v < tangential


def test_a_capture_is_an_escape_backward():
    ends, engine = (dc.Orbit.circular(1), dc.Hyperbola(0.1)), dc.Engine(acceleration=1.5e-3)
    escape, capture = (dc.solve(dc.Problem(*ends[::k], engine, objective="time")) for k in (1, -1))
    assert capture.certificate.passed
    assert capture.cost == pytest.approx(escape.cost, rel=1e-6)


@pytest.mark.slow
def test_an_escape_from_a_transfer_orbit_flies():
    start = dc.Orbit.from_apsides(6678, 42164, math.radians(7)).at(0, dc.EARTH)
    engine = dc.Engine(thrust=1, isp=2000, mass=800)
    problem = dc.Problem(start, dc.Hyperbola(0.5), engine, body=dc.EARTH, objective="time")
    solution = dc.solve(problem)
    assert solution.certificate.passed and miss(solution, steps=300) < 1e-5
