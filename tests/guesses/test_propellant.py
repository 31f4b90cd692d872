import math
import warnings

import pytest

import dcnlp as dc
from tests.flying import miss

EARTH, RADIUS, LEAD, ISP = dc.EARTH, 7500.0, 0.3, 300.0
ORBIT = dc.Orbit.circular(RADIUS, 0.9)
PERIOD = math.tau * math.sqrt(RADIUS**3 / EARTH.mu)


def phasing(revolutions):
    """The delta-v and the time of two tangential impulses that catch up with the object."""
    time = (revolutions - LEAD / math.tau) * PERIOD
    a = RADIUS * (time / revolutions / PERIOD) ** (2 / 3)
    speed = math.sqrt(EARTH.mu * (2 / RADIUS - 1 / a))
    return 2 * (math.sqrt(EARTH.mu / RADIUS) - speed), time


def engine(thrust, delta_v):
    dry_mass = 1000 * math.exp(-delta_v / (ISP * 9.80665e-3))
    return dc.Engine(thrust=thrust, isp=ISP, mass=1000, dry_mass=dry_mass)


def chase(engine, **more):
    ends = ORBIT.at(0, EARTH), dc.Rendezvous(ORBIT.at(LEAD, EARTH))
    return dc.Problem(*ends, engine, body=EARTH, objective="time", **more)


def assert_uses_all(solution, delta_v):
    assert solution.certificate.verdict == "optimal"
    assert solution.delta_v == pytest.approx(delta_v, rel=1e-5)
    assert miss(solution, steps=100) < 1e-6


@pytest.mark.parametrize("revolutions", [3, pytest.param(12, marks=pytest.mark.slow)])
def test_the_propellant_of_a_phasing_orbit_buys_its_number_of_revolutions(revolutions):
    delta_v, time = phasing(revolutions)
    solution = dc.solve(chase(engine(2000, 1.01 * delta_v)))
    assert_uses_all(solution, 1.01 * delta_v)
    assert time - 0.5 * PERIOD < solution.cost < time + 0.01 * PERIOD


def test_a_constraint_on_the_delta_v_limits_impulses_in_the_same_way():
    delta_v, time = phasing(4)
    solution = dc.solve(
        chase(dc.Impulsive(), constraints=[dc.AtEnd(lambda s: s.delta_v <= 1.01 * delta_v)])
    )
    assert_uses_all(solution, 1.01 * delta_v)
    assert time - 0.5 * PERIOD < solution.cost < time


@pytest.mark.slow
@pytest.mark.parametrize("forces", [[], [dc.Zonal(EARTH.j2)]])
@pytest.mark.parametrize("thrust", [3.0, 100.0])
def test_the_least_fuel_by_the_minimum_time_is_the_propellant(thrust, forces):
    problem = chase(engine(thrust, 0.04), perturbations=forces)
    solution = dc.solve(problem)
    assert_uses_all(solution, 0.04)
    earlier = problem.replace(objective="fuel", max_time=0.99 * solution.cost)
    assert dc.solve(earlier.replace(engine=engine(thrust, 1.0))).delta_v > 0.04


def test_a_long_burn_with_propellant_to_spare_is_as_with_no_dry_mass():
    log = []
    limited = dc.solve(chase(engine(5, 0.5)), progress=log.append)
    assert not any("deadline" in line for line in log)
    unlimited = dc.solve(chase(dc.Engine(thrust=5, isp=ISP, mass=1000)))
    assert limited.certificate.verdict == "optimal"
    assert limited.problem.engine.dry_mass
    assert limited.cost == pytest.approx(unlimited.cost, rel=1e-6)


def test_too_little_propellant_for_the_time_allowed_is_named_with_the_need():
    delta_v, time = phasing(3)
    with pytest.raises(dc.SolveError, match="too little propellant") as caught:
        dc.solve(chase(engine(2000, delta_v / 2), max_time=time))
    assert caught.value.best.delta_v == pytest.approx(delta_v, rel=0.01)


def test_one_impulse_at_the_start_takes_no_time():
    ends = ORBIT, dc.Orbit.circular(RADIUS, 0.91)
    limit = dc.AtEnd(lambda s: s.delta_v <= 0.1)
    problem = dc.Problem(*ends, dc.Impulsive(), body=EARTH, objective="time", constraints=[limit])
    with warnings.catch_warnings(action="ignore"):
        solution = dc.solve(problem)
    assert solution.cost == pytest.approx(0, abs=1e-6)
    assert solution.delta_v == pytest.approx(2 * math.sqrt(EARTH.mu / RADIUS) * math.sin(0.005))
