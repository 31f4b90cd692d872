"""Burns that are placed anew at each Newton step, on raises in low orbit with eclipses."""

import math

import numpy as np
import pytest

import dcnlp as dc
from dcnlp.indirect import bang_bang
from dcnlp.indirect.switches import SwitchingProfile
from dcnlp.mechanics.layout import DELTA_V, DELTA_V_COSTATE
from dcnlp.trajectory.arcs import Arc
from tests.flying import fly
from tests.planner.test_eclipses import deepest_thrust

DATE = (2029, 4, 12)


def sunlit_raise(rise, turn, thrust, **goal):
    """From 600 km at 53 degrees, by `rise` km and `turn` degrees."""
    radius, inc = dc.EARTH.radius + 600, math.radians(53)
    return dc.Problem(
        dc.MeanOrbit.circular(radius, inc, 1.0),
        dc.MeanOrbit.circular(radius + rise, inc + math.radians(turn), dc.FREE),
        dc.Engine(thrust=thrust, isp=1600, mass=300),
        body=dc.EARTH,
        epoch="{}-{:02}-{:02}".format(*DATE),
        perturbations=[dc.Zonal(dc.EARTH.j2)],
        constraints=[dc.Sunlit()],
        **goal,
    )


def least_delta_v(rise, turn):
    """That of impulses at the nodes, to first order."""
    radius = dc.EARTH.radius + 600 + rise / 2
    return math.sqrt(dc.EARTH.mu / radius) * math.hypot(rise / radius / 2, math.radians(turn))


def solved_by_shooting(problem):
    """The answer, after checks that it is right and that no slower method was needed."""
    lines = []
    solution = dc.solve(problem, progress=lines.append, time_limit=300)
    assert solution.certificate.passed
    assert math.dist(fly(solution, 10)[0][:3], solution.state(solution.time_of_flight)[:3]) < 0.02
    assert abs(deepest_thrust(solution, DATE)) < 2e-4
    assert not [line for line in lines if "direct shooting" in line or "IPOPT" in line]
    return solution


@pytest.mark.slow
@pytest.mark.parametrize(("rise", "turn"), [(40, 0.1), (-30, 0)])
def test_minimum_fuel_with_a_hundred_burns(rise, turn):
    solution = solved_by_shooting(sunlit_raise(rise, turn, 0.06, max_time=4 * 86400))
    assert len(solution.burns) > 80
    # A turn of the plane is dearer than by impulses, since the shadow may cover a node.
    assert 0.997 < solution.cost / least_delta_v(rise, turn) < (1.5 if turn else 1.15)


@pytest.mark.slow
def test_minimum_fuel_over_weeks_with_no_eclipse():
    """The switching function varies only by J2's ripple."""
    problem = sunlit_raise(250, 0.3, 0.05, max_time=16 * 86400).replace(constraints=[])
    solution = dc.solve(problem, time_limit=300)
    assert solution.certificate.passed and len(solution.burns) > 300
    assert math.dist(fly(solution, 10)[0][:3], solution.state(solution.time_of_flight)[:3]) < 0.1
    # Edelbaum's steady thrust pays pi / 2 times as much for the turn as impulses do.
    assert least_delta_v(250, 0.3) < solution.cost < least_delta_v(250, 0.3 * math.pi / 2)


@pytest.mark.slow
@pytest.mark.parametrize(("rise", "turn"), [(25, 0), (10, 0.05)])
def test_the_quickest_flight_starts_where_no_other_place_is_better(rise, turn):
    problem = sunlit_raise(rise, turn, 0.08, objective="time")
    solution = solved_by_shooting(problem)
    for anomaly in np.linspace(0, math.tau, 4, endpoint=False):
        fixed = dc.solve(problem.replace(start=problem.start.at(anomaly, dc.EARTH)))
        assert solution.cost < fixed.cost * (1 + 3e-4)


@pytest.mark.slow
def test_the_quickest_raise_of_two_hundred_revolutions():
    solution = solved_by_shooting(sunlit_raise(300, 0, 0.07, objective="time"))
    assert len(solution.burns) > 200 and 1 < solution.delta_v / least_delta_v(300, 0) < 1.5


@pytest.mark.slow
def test_a_raise_that_keeps_its_eccentricity_starts_where_it_can_thrust_along_the_track():
    """Half a revolution of spare thrust turns the eccentricity vector, if it starts there."""
    a, e, inc, acceleration = 7240.0, 1.3e-3, 1.2, 1e-7
    speed, period = math.sqrt(dc.EARTH.mu / a), math.tau * math.sqrt(a**3 / dc.EARTH.mu)
    rise = 2 * a * acceleration * 3.5 * period / speed
    ends = dc.MeanOrbit(a, e, inc, 2.4, 5), dc.MeanOrbit(a + rise, e, inc, dc.FREE, dc.FREE)
    more = {"body": dc.EARTH, "objective": "time", "perturbations": [dc.Zonal(dc.EARTH.j2)]}
    solution = dc.solve(dc.Problem(*ends, dc.Engine(acceleration=acceleration), **more))
    assert solution.certificate.passed
    assert solution.cost == pytest.approx(3.5 * period, rel=3e-3)


@pytest.mark.slow
def test_the_burns_come_back_after_a_wrong_price_of_fuel():
    ends = dc.Orbit(1, 0.1).at(0), dc.Orbit(1.15, 0.02, 0.05)
    problem = dc.Problem(*ends, dc.Engine(acceleration=3e-3), time=80)
    optimum = dc.solve(problem).working.arcs
    spoiled = [Arc(arc.kind, arc.points.copy()) for arc in optimum]
    for arc in spoiled:
        arc.points[..., DELTA_V_COSTATE] *= 1.006
    wrong = SwitchingProfile(problem.scaled, spoiled).arcs()
    assert len(wrong) < len(optimum)
    assert wrong[-1].last[DELTA_V] < 0.97 * optimum[-1].last[DELTA_V]
    found = bang_bang.with_optimal_switches(problem.scaled, wrong)
    assert [arc.kind for arc in found] == [arc.kind for arc in optimum]
    assert [arc.end for arc in found] == pytest.approx([arc.end for arc in optimum], abs=1e-2)
