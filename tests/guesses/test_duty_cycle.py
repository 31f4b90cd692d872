"""An engine that must rest between many burns, against Hohmann's delta-v and SciPy's flight."""

import math

import pytest

import dcnlp as dc
from tests.flying import miss

LOW, THRUST, MASS, SPEED = 6878.0, 1.0, 150.0, 220 * 9.80665
MAX_BURN, MIN_COAST = 600, 2400


def raise_to(radius, **more):
    engine, rules = dc.Engine(thrust=THRUST, isp=220, mass=MASS), {"max_burn": MAX_BURN}
    ends = dc.Orbit.circular(LOW), dc.Orbit.circular(radius)
    return dc.Problem(*ends, engine, body=dc.EARTH, min_coast=MIN_COAST, **rules, **more)


def hohmann(radius):
    speeds, ratio = [math.sqrt(dc.EARTH.mu / r) for r in (LOW, radius)], radius / LOW
    first, second = math.sqrt(2 * ratio / (1 + ratio)) - 1, 1 - math.sqrt(2 / (1 + ratio))
    return speeds[0] * first + speeds[1] * second


@pytest.mark.parametrize("radius", [6950, 6978])
def test_the_quickest_raise_takes_little_more_than_its_burns_and_their_rests(radius):
    solution = dc.solve(raise_to(radius, objective="time"))
    running = MASS * SPEED * -math.expm1(-1e3 * hohmann(radius) / SPEED) / THRUST
    least = running + (math.ceil(running / MAX_BURN) - 1) * MIN_COAST
    assert least < solution.time_of_flight < 1.01 * least
    assert solution.certificate.passed and miss(solution) < 1e-6


@pytest.mark.slow
def test_the_cheapest_raise_in_a_dozen_burns_costs_hohmanns_delta_v():
    solution = dc.solve(raise_to(6960, max_time=86400))
    assert solution.delta_v == pytest.approx(hohmann(6960), rel=2e-4)
    assert solution.certificate.passed and miss(solution) < 1e-6
