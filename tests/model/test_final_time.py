import math

import pytest

import dcnlp as dc
from tests.flying import miss

EARTH, FREE = dc.EARTH, dc.FREE


@pytest.mark.parametrize("engine", [dc.Impulsive(), dc.Engine(acceleration=0.01)])
def test_the_coast_that_makes_up_the_time_keeps_a_free_periapsis_above_the_surface(engine):
    v_inf, a = 4.85, 20930.0
    ends = dc.Hyperbola(v_inf), dc.Orbit(a, FREE, FREE, FREE, FREE)
    solution = dc.solve(dc.Problem(*ends, engine, body=EARTH, time=31850))
    escape = 2 * EARTH.mu / EARTH.radius
    at_surface = math.sqrt(escape + v_inf**2) - math.sqrt(escape - EARTH.mu / a)
    assert solution.certificate.verdict == "optimal"
    assert solution.delta_v == pytest.approx(at_surface, rel=3e-3)
    assert miss(solution, steps=100) < 1e-6
