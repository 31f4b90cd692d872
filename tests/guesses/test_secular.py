import math

import pytest

import dcnlp as dc
from dcnlp.guesses.convex import secular
from problems import constellation_plane
from tests.flying import miss

EARTH, DAY, RADIUS, INC = dc.EARTH, 86400.0, 7178.137, math.radians(53)


def node_rate(radius):
    return -1.5 * EARTH.j2 * EARTH.radius**2 * math.sqrt(EARTH.mu) * math.cos(INC) / radius**3.5


def by_way_of(radius, days):
    """The change of node that a wait at this radius gives, and the cost of going there and back."""
    start, time = dc.Orbit.circular(RADIUS, INC), days * DAY
    target = dc.Orbit.circular(RADIUS, INC, node_rate(radius) * time % math.tau)
    forces = [dc.Zonal(EARTH.j2)]
    problem = dc.Problem(
        start.at(0, EARTH), target, dc.Impulsive(), body=EARTH, time=time, perturbations=forces
    )
    return problem, 2 * abs(math.sqrt(EARTH.mu / radius) - math.sqrt(EARTH.mu / RADIUS))


def cheapest_drift(problem):
    scaled = problem.scaled
    motions = scaled.first_state, problem.target.motion_at(scaled, scaled.deadline)
    return secular.cheapest_drift(scaled, *(secular.MeanConic.of(scaled, x) for x in motions))


@pytest.mark.parametrize("radius", [6850, 7600])
def test_the_drift_orbit_is_a_little_cheaper_than_a_change_of_height_alone(radius):
    problem, cost = by_way_of(radius, 40)
    drift, frame = cheapest_drift(problem), problem.scaled.frame
    assert 0.85 * cost < drift.delta_v * frame.speed < cost
    assert (drift.a * frame.length < RADIUS) == (radius < RADIUS) == (drift.inc < INC)


def test_a_node_that_the_coast_reaches_needs_no_drift_orbit():
    assert cheapest_drift(by_way_of(RADIUS, 40)[0]) is None


@pytest.mark.slow
def test_the_node_is_turned_by_drifting():
    problem, cost = by_way_of(6650, 6)
    solution = dc.solve(problem)
    assert solution.certificate.passed and miss(solution) < 1e-6
    secular_cost = cheapest_drift(problem).delta_v * problem.scaled.frame.speed
    assert solution.delta_v < min(cost, secular_cost)


@pytest.mark.slow
def test_a_month_of_drift_is_a_little_cheaper_than_by_a_change_of_height_alone():
    problem = constellation_plane.problem
    a, turn = problem.start.a, problem.target.raan
    rate = node_rate(a) * math.cos(problem.start.inc) / math.cos(INC)
    lower = a * (1 + turn / (rate * problem.max_time)) ** (-1 / 3.5)
    cost = 2 * (math.sqrt(EARTH.mu / lower) - math.sqrt(EARTH.mu / a))
    solution = dc.solve(problem)
    assert solution.certificate.passed and 0.95 * cost < solution.delta_v < cost
    assert len(solution.burns) == 2


@pytest.mark.slow
def test_a_drift_that_makes_many_more_revolutions_than_the_coast_uses_all_its_time():
    inc, days = math.radians(97.8), 20
    ends = dc.MeanOrbit.circular(6978, inc).at(0, EARTH), dc.MeanOrbit.circular(6978, inc, 0.035)
    engine, forces = dc.Engine(acceleration=2e-4), [dc.Zonal(EARTH.j2)]
    problem = dc.Problem(*ends, engine, body=EARTH, max_time=days * 86400, perturbations=forces)
    solution = dc.solve(problem)
    assert solution.certificate.passed and solution.burns[-1].end > 0.995 * problem.max_time
    # The rate of the node goes as a^-3.5 cos(i), and each change is made twice.
    share = 0.035 / abs(node_rate(6978) * math.cos(inc) / math.cos(INC) * problem.max_time)
    by_drift = 2 * math.sqrt(EARTH.mu / 6978) * share / math.hypot(7, math.tan(inc))
    # The last burns also turn the node a little by themselves, at almost no cost.
    assert 0.8 * by_drift < solution.delta_v < by_drift
