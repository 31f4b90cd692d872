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


def test_a_slot_is_reached_the_shorter_way_round():
    start, epoch = dc.Orbit.circular(42164.17).at(0, dc.EARTH), "2029-04-10T06:00:00"
    # At that date the Earth has turned by 288.8 degrees, so the slot is 131.2 degrees behind.
    target, gap = dc.Geostationary(math.radians(-60)), math.radians(131.2)
    engine = dc.Engine(acceleration=7.3e-8)
    solution = dc.solve(
        dc.Problem(start, target, engine, body=dc.EARTH, objective="time", epoch=epoch)
    )
    assert solution.certificate.passed
    assert solution.cost == pytest.approx(math.sqrt(4 * gap * 42164 / (3 * 7.3e-8)), rel=0.03)


def test_a_spiral_that_gains_turns_on_its_object_is_almost_as_quick_as_with_no_phase():
    start, orbit = dc.Orbit.circular(1).at(0), dc.Orbit.circular(1.1)
    problem = dc.Problem(start, dc.Rendezvous(orbit.at(-1)), dc.Engine(acceleration=1.2e-4))
    solution = dc.solve(problem.replace(objective="time"))
    assert solution.certificate.passed
    # A wait of one synodic period would give any phase.
    spiral, synodic = (1 - 1.1**-0.5) / 1.2e-4, math.tau / (1 - 1.1**-1.5)
    assert spiral < solution.cost < spiral + synodic


@pytest.mark.slow
def test_with_j2_the_node_decides_how_many_turns_are_gained():
    low, inc, node = dc.EARTH.radius + 350, math.radians(53), math.radians(-1.5)
    start = dc.MeanOrbit.circular(low, inc).at(0, dc.EARTH)
    slot = dc.MeanOrbit.circular(low + 200, inc, node).at(math.radians(100), dc.EARTH)
    engine, forces = dc.Engine(acceleration=2.1e-7), [dc.Zonal(dc.EARTH.j2)]
    problem = dc.Problem(start, dc.Rendezvous(slot), engine, body=dc.EARTH, perturbations=forces)
    solution = dc.solve(problem.replace(objective="time"), time_limit=200)
    assert solution.certificate.passed
    change = math.sqrt(dc.EARTH.mu / low) - math.sqrt(dc.EARTH.mu / (low + 200))
    assert change < solution.delta_v < 1.1 * change
