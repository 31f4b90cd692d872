import math

import numpy as np
import pytest

import dcnlp as dc
from dcnlp.guesses.waiting import drift
from dcnlp.guesses.waiting.search import from_waits
from dcnlp.mechanics import mean_elements
from dcnlp.mechanics.layout import DELTA_V
from dcnlp.planner.log import Log
from dcnlp.planner.search import Neighbours
from tests.flying import coast, forces, miss

EARTH, DAY, INC = dc.EARTH, 86400.0, math.radians(50)
J2, LOW, HIGH = [dc.Zonal(EARTH.j2)], 6700.0, 16000.0


def node_rate(radius):
    return -1.5 * EARTH.j2 * EARTH.radius**2 * math.sqrt(EARTH.mu) * math.cos(INC) / radius**3.5


def hohmann(low=LOW, high=HIGH):
    def speed(r, a):
        return math.sqrt(EARTH.mu * (2 / r - 1 / a))

    a = (low + high) / 2
    return speed(low, a) - speed(low, low) + speed(high, high) - speed(high, a)


def circle(kind, radius, node):
    return kind.circular(radius, INC, node % math.tau)


def problem(start, target, days, engine=None, **more):
    more |= {"body": EARTH, "max_time": days * DAY, "perturbations": J2}
    return dc.Problem(start, target, engine or dc.Impulsive(), **more)


def assert_coplanar_cost(solution, allowed):
    """Osculating ends are some 10 km from mean ones, which is worth a few m/s."""
    assert solution.certificate.verdict in ("optimal", "optimal_for_burns")
    assert solution.delta_v == pytest.approx(hohmann(), rel=allowed)


@pytest.mark.parametrize("e", [0.0, 0.1, 0.6])
def test_a_coast_on_a_mean_orbit_follows_the_integrated_one(e):
    orbit = dc.MeanOrbit(7000 / (1 - e), e, INC, 1.0, 2.0)
    scaled, start = problem(orbit, dc.Orbit.circular(42000), 1).scaled, orbit.at(0.7, EARTH)
    mean = np.append(orbit.conic.at(0.7, EARTH).motion(scaled.frame), [0, 0])
    last = drift.reached(mean, 20.3 * math.tau, 0, scaled.common_parameters).full().ravel()
    time = last[-1] * scaled.frame.time
    flown = coast(np.append(start.r, start.v), time, EARTH.mu, pushes=forces(EARTH, J2))[0]
    osculating = mean_elements.mean_to_osculating(last[:6], *scaled.oblateness)
    assert osculating == pytest.approx(
        dc.State(*flown.reshape(2, 3)).motion(scaled.frame), abs=1e-3
    )


@pytest.mark.parametrize("end", [dc.Orbit(9000, 0.2, 1, 6, 5), dc.Orbit(9000, 0.2, 2, 0, 0)])
def test_a_state_turns_with_its_orbit(end):
    turned, wanted = end.at(1, EARTH).turned(0.5, -2), end.turned(0.5, -2).at(1, EARTH)
    assert [*turned.r, *turned.v] == pytest.approx([*wanted.r, *wanted.v])


def test_a_free_element_stays_free_when_an_orbit_turns():
    turned = dc.Orbit.from_apsides(7000, dc.FREE, 1, 6, dc.FREE).turned(1, 1)
    assert turned == dc.Orbit.from_apsides(7000, dc.FREE, 1, 7 - math.tau, dc.FREE)


def test_the_transfer_waits_in_the_parking_orbit_until_the_planes_meet():
    gap = (node_rate(LOW) - node_rate(HIGH)) * 1.5 * DAY
    solution = dc.solve(
        problem(circle(dc.MeanOrbit, LOW, 0), circle(dc.MeanOrbit, HIGH, gap), 2, burns=2)
    )
    assert_coplanar_cost(solution, 1e-3)
    assert solution.burns[0].start == pytest.approx(1.5 * DAY, abs=0.1 * DAY)


@pytest.mark.slow
def test_a_descent_is_made_early_so_that_the_low_orbit_drifts_into_the_target():
    start = circle(dc.Orbit, HIGH, 0).at(1, EARTH)
    solution = dc.solve(problem(start, circle(dc.Orbit, LOW, node_rate(LOW) * 2 * DAY), 3, burns=2))
    assert_coplanar_cost(solution, 5e-3)
    assert miss(solution) < 1e-6


@pytest.mark.slow
def test_a_quarter_turn_of_the_node_is_waited_for_and_not_flown_by_a_high_apoapsis():
    start = circle(dc.Orbit, LOW, 0).at(1, EARTH)
    solution = dc.solve(problem(start, circle(dc.Orbit, HIGH, -math.pi / 2), 18, burns=2))
    assert_coplanar_cost(solution, 5e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "rules", [{"burns": 4}, {"max_burn": 700}, {"burns": 4, "steering": "inertial"}]
)
def test_finite_burns_wait_too(rules):
    start, engine = (
        circle(dc.Orbit, LOW, 0).at(1, EARTH),
        dc.Engine(thrust=6000, isp=320, mass=3000),
    )
    solution = dc.solve(problem(start, circle(dc.Orbit, HIGH, -0.17), 2, engine, **rules))
    assert_coplanar_cost(solution, 1e-2)
    assert miss(solution, steps=100) < 1e-6


@pytest.mark.slow
def test_a_rendezvous_waits_for_both_the_plane_and_the_phase():
    start, there = circle(dc.Orbit, LOW, 0).at(1, EARTH), circle(dc.Orbit, HIGH, -0.2).at(3, EARTH)
    solution = dc.solve(problem(start, dc.Rendezvous(there), 3, burns=3))
    assert_coplanar_cost(solution, 1e-2)
    assert miss(solution) < 1e-6


@pytest.mark.parametrize(("burns", "allowed"), [(2, 1e-2), (3, 3e-3)])
@pytest.mark.parametrize("anomaly", [0.5, 2.5, 4.5])
def test_the_phase_of_a_polar_rendezvous_costs_next_to_nothing(burns, allowed, anomaly):
    """Polar planes do not drift, and among so many revolutions some are nearly in phase."""
    start, orbit = (dc.MeanOrbit.circular(radius, math.pi / 2) for radius in (8000.0, 9000.0))
    meeting = problem(start.at(1, EARTH), dc.Rendezvous(orbit.at(anomaly, EARTH)), 2, burns=burns)
    guess = next(from_waits(Neighbours(Log(None)), meeting))
    delta_v = guess.arcs[-1].last[DELTA_V] * meeting.scaled.frame.speed
    assert delta_v == pytest.approx(hohmann(8000.0, 9000.0), rel=allowed)
    assert sum(arc.kind == "impulse" for arc in guess.arcs) <= burns
