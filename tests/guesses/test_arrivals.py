"""Targets that may be met anywhere. A tighter problem's answer bounds the cost from above."""

import dataclasses
import math

import numpy as np
import pytest

import dcnlp as dc
from dcnlp.guesses.convex import arrivals, coasts
from dcnlp.guesses.convex.program import solve_linearised
from tests.flying import miss

EARTH, J2 = dc.EARTH, [dc.Zonal(dc.EARTH.j2)]
RADIUS = 12_000
PERIOD, SPEED = math.tau * math.sqrt(RADIUS**3 / EARTH.mu), math.sqrt(EARTH.mu / RADIUS)
# The short-periodic terms of the elements are of about this size.
RIPPLE = EARTH.j2 * (EARTH.radius / RADIUS) ** 2


def manoeuvre(seed, size=3 * RIPPLE, eccentricity=0.05):
    """Every element of an orbit changes by about `size`. The engine is finite for odd seeds."""
    rng = np.random.default_rng(seed)
    first = dc.Orbit(RADIUS, eccentricity, rng.uniform(0.3, 1.4), *rng.uniform(1, 5, 2))
    a, e, inc, raan, argp = size * rng.normal(size=5)
    target = dc.Orbit(
        RADIUS * (1 + a), first.e + abs(e), first.inc + inc, first.raan + raan, first.argp + argp
    )
    engine = dc.Engine(acceleration=40 * size * SPEED / PERIOD) if seed % 2 else dc.Impulsive()
    start = first.at(rng.uniform(0, math.tau), EARTH)
    return dc.Problem(start, target, engine, body=EARTH, max_time=2 * PERIOD, perturbations=J2)


def assert_no_dearer(problem, tighter, max_miss=1e-8):
    solution = dc.solve(problem)
    assert solution.certificate.passed and miss(solution) < max_miss
    assert solution.delta_v < 1.0003 * min(dc.solve(each).delta_v for each in tighter)


@pytest.mark.parametrize("seed", range(4))
def test_the_estimated_minima_are_those_of_the_convex_program(seed):
    (coast,) = coasts.likeliest(manoeuvre(seed).scaled)

    def cost(angle):
        return solve_linearised(coast.until(angle), 1e-4, stiffness=1e4).cost

    best = min(arrivals.cheapest_arrivals(coast), key=lambda each: each.cost)
    assert best.cost == pytest.approx(cost(best.angle), rel=0.03)
    assert cost(best.angle) < 1.01 * min(map(cost, np.linspace(3, 12, 16)))


@pytest.mark.parametrize("seed", range(5))
def test_an_osculating_orbit_is_met_where_that_is_cheapest(seed):
    problem = manoeuvre(seed)
    assert_no_dearer(problem, [problem.replace(max_time=k * PERIOD) for k in (0.4, 0.8, 1.2)])


@pytest.mark.parametrize("seed", range(5))
def test_a_moving_object_is_intercepted_where_that_is_cheapest(seed):
    problem = manoeuvre(seed).replace(perturbations=J2 if seed % 4 < 2 else [])
    offsets = 1e-3 * np.random.default_rng(seed).normal(size=(2, 3)) * [[RADIUS], [SPEED]]
    other = dc.State(problem.start.r + offsets[0], problem.start.v + offsets[1])
    problem = problem.replace(target=dc.Intercept(other))
    times = PERIOD * np.array([0.4, 0.7, 1.0, 1.3, 1.6])
    assert_no_dearer(problem, [problem.replace(max_time=None, time=time) for time in times])


def test_an_object_that_starts_far_off_is_intercepted_when_it_comes_near():
    start = dc.State((1915.6, -2234.6, 6898.3), (0.0036, 6.9357, 2.2457))
    other = dc.State((1106.6, 3601.6, 8907.6), (-0.5991, 5.9274, -2.3528))
    engine = dc.Engine(acceleration=7e-4)
    problem = dc.Problem(start, dc.Intercept(other), engine, body=EARTH, max_time=24_700)
    assert_no_dearer(problem, [problem.replace(max_time=None, time=24_700)], max_miss=1e-7)


@pytest.mark.parametrize("seed", range(5))
def test_a_free_periapsis_is_put_on_the_best_side_of_a_near_circle(seed):
    problem = manoeuvre(seed, eccentricity=RIPPLE / 2)

    def with_argp(argp):
        return problem.replace(target=dataclasses.replace(problem.target, argp=argp))

    assert_no_dearer(with_argp(dc.FREE), map(with_argp, range(6)))


def test_a_free_node_is_tried_on_both_sides_of_a_point():
    """A coast arrives, from the node whose conic passes the point less near."""
    start = dc.Orbit(6773.647587, 7.0777e-4, 0.3480095, dc.FREE, 3.1294648)
    point = dc.Intercept((-1795.2843, 6523.8893, 226.0298))
    more = {"body": EARTH, "max_time": 32800, "perturbations": J2}
    solution = dc.solve(dc.Problem(start, point, dc.Impulsive(), **more))
    assert solution.delta_v < 1e-6
    assert miss(solution) < 1e-7
