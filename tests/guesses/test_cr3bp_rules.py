"""Transfers about two primaries under the rules of flight, each flown again by SciPy."""

import functools
import itertools

import casadi as ca
import numpy as np
import pytest

import dcnlp as dc
from tests import cr3bp

BODY = dc.EARTH_MOON
KM, HOUR = 1 / BODY.length, 3600 / BODY.time
HALOS = dc.Problem(
    dc.PeriodicOrbit.halo(BODY, 2, 2.77),
    dc.PeriodicOrbit.halo(BODY, 1, 2.3, south=True),
    dc.Engine(acceleration=0.75, exhaust_speed=10),
    body=BODY,
    max_time=2.02,
)

pytestmark = pytest.mark.slow


@functools.cache
def without_rules():
    return solved(HALOS)


def solved(problem):
    solution = dc.solve(problem, time_limit=120)
    miss, height = cr3bp.worst_miss(solution)
    assert solution.certificate.verdict in ("optimal", "optimal_for_burns")
    assert miss < 1e-6
    assert height > -1e-8
    return solution


def coasts(solution):
    return [later.start - burn.end for burn, later in itertools.pairwise(solution.burns)]


def test_a_window_over_a_burn_costs_little():
    burn = without_rules().burns[1]
    solution = solved(HALOS.replace(constraints=[dc.NoBurns(burn.start, burn.end)]))
    assert all(b.end < burn.start + 1e-7 or b.start > burn.end - 1e-7 for b in solution.burns)
    assert 1 < solution.cost / without_rules().cost < 1.05


def test_an_early_window_is_the_same_as_a_later_start():
    first, wait = without_rules().arcs[0].first[:6], 0.25
    later = cr3bp.propagate(BODY.mass_ratio, first, (0, wait)).y[:, -1]
    held = HALOS.replace(start=dc.State(first[:3], first[3:]), constraints=[dc.NoBurns(0, wait)])
    delayed = HALOS.replace(start=dc.State(later[:3], later[3:]), max_time=HALOS.max_time - wait)
    assert solved(held).cost == pytest.approx(solved(delayed).cost, rel=1e-6)


def test_a_min_coast_with_room_for_two_burns_gives_the_best_two():
    problem = HALOS.replace(engine=dc.Impulsive())
    assert len(solved(problem).burns) > 2
    spaced, two = solved(problem.replace(min_coast=1.1)), solved(problem.replace(burns=2))
    assert min(coasts(two)) > 1.1
    assert spaced.cost == pytest.approx(two.cost, rel=1e-6)


def test_two_burns_cost_no_more_with_more_time():
    hurried = solved(HALOS.replace(burns=2, max_time=1.85))
    assert solved(HALOS.replace(burns=2)).cost < hurried.cost * (1 + 1e-6)


def test_long_burns_of_fixed_attitude_are_certified():
    ends = (dc.PeriodicOrbit.lyapunov(BODY, 1, period) for period in (3.81, 2.975))
    problem = dc.Problem(*ends, dc.Engine(acceleration=1.6), body=BODY, max_time=2.1)
    solution = solved(problem.replace(steering="inertial"))
    assert solution.cost > solved(problem).cost
    for burn in solution.burns:
        times = np.linspace(burn.start, burn.end, 5)
        x, y, _ = solution.thrust(times).T
        assert np.ptp(np.unwrap(np.arctan2(y, x) + times)) < 1e-7


def test_an_injection_that_is_longer_than_max_burn_is_made_at_several_perigees():
    problem = dc.Problem(
        dc.Around(1, dc.Orbit.from_apsides(6628 * KM, 42164 * KM, argp=dc.FREE)),
        dc.Around(2, dc.Orbit.circular(1838 * KM)),
        dc.Engine(thrust=450, isp=320, mass=600),
        body=BODY,
        max_time=216 * HOUR,
        max_burn=HOUR / 9,
        min_coast=4 * HOUR,
    )
    solution = solved(problem)
    assert max(burn.end - burn.start for burn in solution.burns) < problem.max_burn + 1e-9
    assert min(coasts(solution)) > problem.min_coast - 1e-9
    impulses = problem.replace(engine=dc.Impulsive(), max_burn=None, min_coast=None)
    assert solution.cost == pytest.approx(solved(impulses).cost, rel=0.02)


def test_an_engine_off_region_goes_with_a_parking_orbit():
    moon, radius = np.array([1 - BODY.mass_ratio, 0, 0]), 40000 * KM
    problem = dc.Problem(
        dc.Around(1, dc.Orbit.circular(42164 * KM)),
        dc.PeriodicOrbit.dro(BODY, 3.0),
        dc.Impulsive(),
        body=BODY,
        max_time=2.5,
        constraints=[dc.DuringBurns(lambda s: ca.norm_2(s.r - moon) >= radius)],
    )
    solution = solved(problem)
    places = solution.state([burn.start for burn in solution.burns])[:, :3]
    assert np.linalg.norm(places - moon, axis=1).min() > radius * (1 - 1e-6)
