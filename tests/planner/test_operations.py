"""Mean orbits, slots and the built-in forces, against SciPy's flights and finite differences."""

import math

import numpy as np
import pytest

import dcnlp as dc
from tests.benchmarks import operations
from tests.benchmarks.operations_drawn import draw
from tests.flying import coast, first_state, fly, forces, miss

EARTH, DAY, J2 = dc.EARTH, 86400, dc.Zonal(dc.EARTH.j2)
LOW = dc.Orbit(6778, 0.002, math.radians(51.6)).at(0.3, EARTH)
HIGH = dc.Orbit(42164, 0.01, math.radians(2)).at(0.3, EARTH)
FORCES = {
    "drag": (LOW, [dc.Drag(area=200)]),
    "sunlight": (HIGH, [dc.SolarPressure(area=2000)]),
    "moon and sun": (HIGH, [dc.ThirdBody("moon"), dc.ThirdBody("sun")]),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", FORCES)
def test_under_each_force_the_costates_are_the_slopes_of_the_cost(name):
    start, perturbations = FORCES[name]
    motion, radius = np.append(start.r, start.v), math.hypot(*start.r)
    period = math.tau * math.sqrt(radius**3 / EARTH.mu)
    target = dc.Orbit.from_apsides(1.01 * radius, 1.04 * radius, dc.FREE, dc.FREE, dc.FREE)
    engine = dc.Engine(thrust=1e6 / period, isp=300, mass=1000)
    more = {"epoch": "2030-05-01", "time": 1.2 * period, "perturbations": perturbations}
    solution = dc.shoot(dc.solve(dc.Problem(start, target, engine, body=EARTH, **more)))
    assert solution.certificate.passed

    change = 1e-6 * motion * [1, -2, 1, 2, 1, -1]
    moved = [dc.State(*np.split(motion + sign * change, 2)) for sign in (1, -1)]
    above, below = (dc.shoot(solution, problem=solution.problem.replace(start=x)) for x in moved)
    slope = (above.cost - below.cost) / 2
    assert slope == pytest.approx(-solution.costate(0) @ change, rel=1e-5)
    unforced = solution.replace(problem=solution.problem.replace(perturbations=[]))
    assert dc.certify(unforced).verdict == "infeasible"


def mean_axis(state, revolutions=4, samples=64):
    """The osculating semi-major axis, averaged over a coast under J2."""
    period, axes = math.tau * math.sqrt(math.hypot(*state[:3]) ** 3 / EARTH.mu), []
    for _ in range(revolutions * samples):
        state = coast(state, period / samples, EARTH.mu, pushes=forces(EARTH, [J2]))[0]
        axes.append(1 / (2 / math.hypot(*state[:3]) - state[3:] @ state[3:] / EARTH.mu))
    return np.mean(axes)


@pytest.mark.slow
@pytest.mark.parametrize("constraints", [[], [dc.Sunlit()]], ids=["always on", "sunlit"])
def test_a_weak_engine_raises_a_mean_orbit_for_the_difference_of_speeds(constraints):
    """Tangential thrust between circles costs the same wherever it runs: it is nearly singular."""
    inc, radii = math.radians(63), (7100, 7103)
    problem = dc.Problem(
        dc.MeanOrbit.circular(radii[0], inc),
        dc.MeanOrbit.circular(radii[1], inc, dc.FREE),
        dc.Engine(thrust=0.02, isp=1500, mass=500),
        body=EARTH,
        epoch="2030-03-20",
        max_time=2 * DAY,
        perturbations=[J2],
        constraints=constraints,
    )
    solution = dc.solve(problem)
    assert solution.certificate.passed
    speeds = np.sqrt(EARTH.mu / np.array(radii))
    assert solution.delta_v == pytest.approx(speeds[0] - speeds[1], rel=0.01)
    assert dc.shoot(solution).delta_v == pytest.approx(solution.delta_v, rel=1e-4)
    assert mean_axis(first_state(solution)) == pytest.approx(radii[0], abs=0.1)
    assert mean_axis(fly(solution)[0]) == pytest.approx(radii[1], abs=0.1)


def test_a_slot_is_reached_for_the_drift_that_closes_the_gap():
    """Starting and stopping a drift of 3 dv / v radians a radian takes 2 v d / (3 n T)."""
    radius, days, slot = 42164.17, 10, dc.Geostationary(0.3)
    problem = dc.Problem(HIGH, slot, dc.Impulsive(), body=EARTH, epoch="2030-03-01", time=DAY)
    there = dc.solve(problem).state(DAY)
    # A day is a sidereal day and 3 min 56 s, in which the Earth turns by 0.9856 degrees.
    angle = math.atan2(there[1], there[0]) - math.radians(0.9856) - 0.1
    start = dc.Orbit.circular(radius).at(angle, EARTH)
    solution = dc.solve(problem.replace(start=start, time=days * DAY))
    drift_cost = 2 * radius * 0.1 / (3 * days * DAY)
    assert solution.certificate.passed
    assert solution.delta_v == pytest.approx(drift_cost, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("index", [12, 13, 19, 24])
def test_a_job_whose_cost_is_nearly_flat_is_certified(index):
    """Electric raises, in and out of shadow, and drifts of the node, all between mean orbits."""
    assert operations.run(1, None, False, index)[1] == "certified"


HARD_JOBS = {
    "minimum time between mean orbits, with a thrust as small as the ripple": (3, 12),
    "minimum time in shadow, with the eccentricity fixed": (2, 8),
    "a slot whose date of arrival must slide to the deadline": (3, 25),
    "an approach whose cost hardly depends on its date of arrival": (3, 38),
    "a slot that is twelve degrees away": (6, 102),
    "a slight drift of the node": (3, 35),
    "burns across a power cap": (3, 32),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", HARD_JOBS)
def test_a_hard_job_is_certified(name):
    seed, index = HARD_JOBS[name]
    assert operations.run(seed, None, False, index)[1] == "certified"


@pytest.mark.slow
def test_a_slot_costs_no_more_within_a_time_than_in_exactly_that_time():
    problem = draw(2, 47)[1]
    exact = dc.solve(problem.replace(time=problem.max_time, max_time=None))
    assert dc.solve(problem).delta_v < exact.delta_v * (1 + 2e-4)


@pytest.mark.slow
def test_a_hold_point_whose_date_must_slide_by_a_revolution_costs_about_hohmanns():
    inc, body = math.radians(51.6), dc.EARTH
    chaser = dc.MeanOrbit.from_apsides(6578, 6618, inc, math.radians(0.3)).at(0, body)
    station = dc.MeanOrbit.circular(6793, inc).at(math.pi, body)
    problem = dc.Problem(
        chaser,
        dc.Rendezvous(station, offset=(-2.5, -10, 0)),
        dc.Engine(thrust=400, isp=300, mass=12000),
        body=body,
        max_time=2 * 86400,
        min_coast=1800,
        perturbations=[body.zonal],
        constraints=[dc.NoBurns(0, 3 * 3600)],
    )
    solution = dc.solve(problem, time_limit=300)
    assert solution.certificate.passed
    change = math.sqrt(body.mu / 6598) - math.sqrt(body.mu / 6790.5)
    assert solution.delta_v == pytest.approx(change, rel=0.05)


@pytest.mark.slow
def test_a_hold_point_with_a_time_limit_costs_no_more_than_at_that_time():
    """The orbits drift into phase after 11 revolutions, but to arrive then costs 5% more."""
    debris = dc.MeanOrbit(7150, 0.002, math.radians(98.4), math.radians(1), 1).at(2, EARTH)
    problem = dc.Problem(
        dc.MeanOrbit.circular(6950, math.radians(98)).at(0, EARTH),
        dc.Rendezvous(debris, offset=(0, -5, 0)),
        dc.Engine(thrust=88, isp=220, mass=600),
        body=EARTH,
        max_time=2 * DAY,
        perturbations=[J2],
    )
    limited, exact = dc.solve(problem), dc.solve(problem.replace(max_time=None, time=2 * DAY))
    assert limited.certificate.passed and miss(limited, steps=100) < 1e-6
    assert limited.delta_v < 1.0002 * exact.delta_v


@pytest.mark.slow
def test_a_weak_engine_removes_an_inclination_in_forty_days_under_the_moon():
    """Burns to an angle b on either side of each node cost b / sin(b) times the impulse."""
    inc, radius = math.radians(1), 42164.7
    problem = dc.Problem(
        dc.Orbit.circular(radius, inc, math.radians(85)).at(0, EARTH),
        dc.Orbit.circular(radius),
        dc.Engine(thrust=0.16, isp=1600, mass=3500),
        body=EARTH,
        epoch="2030-09-01",
        max_time=40 * DAY,
        perturbations=[dc.ThirdBody("moon"), dc.ThirdBody("sun")],
    )
    solution = dc.solve(problem)
    assert solution.certificate.passed
    burning = sum(burn.end - burn.start for burn in solution.burns)
    half_angle = math.pi / 2 * burning / (40 * DAY)
    # The Moon and the Sun add about 0.8 degrees a year, along this node.
    impulse = math.sqrt(EARTH.mu / radius) * (inc + math.radians(0.8) * 40 / 365)
    assert solution.delta_v == pytest.approx(impulse * half_angle / math.sin(half_angle), rel=0.03)


@pytest.mark.slow
def test_solar_pressure_through_eclipses_leaves_a_slight_raise_its_certificate():
    radii = 42164, 42464
    problem = dc.Problem(
        dc.Orbit.circular(radii[0]).at(1, EARTH),
        dc.Orbit.circular(radii[1], dc.FREE, dc.FREE),
        dc.Engine(thrust=0.08, isp=1600, mass=2000),
        body=EARTH,
        epoch="2030-03-15",
        max_time=6 * DAY,
        perturbations=[dc.SolarPressure(area=40)],
        constraints=[dc.Sunlit()],
    )
    solution = dc.solve(problem)
    assert solution.certificate.passed and len(solution.eclipses) >= 5
    assert solution.certificate.checks["second_order"].value is None
    speeds = np.sqrt(EARTH.mu / np.array(radii))
    assert solution.delta_v == pytest.approx(speeds[0] - speeds[1], rel=0.01)


@pytest.mark.slow
def test_a_quickest_approach_with_fixed_attitudes_takes_little_longer_than_with_free_steering():
    engine = dc.Engine(thrust=0.18, isp=250, mass=600)
    ends = LOW.offset((0.01, -0.13, 0.02)), dc.Rendezvous(LOW)
    free = dc.Problem(*ends, engine, body=EARTH, objective="time")
    fixed, least = dc.solve(free.replace(steering="inertial")), dc.solve(free).time_of_flight
    assert fixed.certificate.passed and miss(fixed, steps=100) < 1e-8
    assert least < fixed.time_of_flight < 1.05 * least
