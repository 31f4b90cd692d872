"""Flights beyond two bodies, flown again by SciPy with forces that are typed here afresh."""

import itertools
import math

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import dcnlp as dc
from tests import cases

circle = dc.Orbit.circular
ENGINE = dc.Engine(acceleration=0.1, exhaust_speed=1.5)
OBLATE = dc.Body(1, 0.5, j2=4e-3)
MU = dc.EARTH_MOON.mass_ratio
START, OBJECT = circle(1, 0.3).at(0), circle(1.6, 0.35).at(1)
# So small a primer never lights the engine.
UNLIT = (0, 0, 0, 1e-12, 0, 0)


def j2(t, r, v):
    square = r[0] ** 2 + r[1] ** 2 + r[2] ** 2
    size, polar = -1.5 * OBLATE.j2 * OBLATE.radius**2 / square**2.5, 5 * r[2] ** 2 / square
    return [size * r[k] * (n - polar) for k, n in enumerate((1, 1, 3))]


def wind(t, r, v):
    return [2e-3 * (ca.cos(0.3 * t) - v[0]), 2e-3 * (ca.sin(0.3 * t) - v[1]), -2e-3 * v[2]]


def central(force):
    return lambda t, r, v: np.array(force(t, r, v), dtype=float) - r / np.linalg.norm(r) ** 3


def earth_moon(t, r, v):
    earth, moon = r - [-MU, 0, 0], r - [1 - MU, 0, 0]
    pull = (1 - MU) * earth / np.linalg.norm(earth) ** 3 + MU * moon / np.linalg.norm(moon) ** 3
    return np.array([r[0] + 2 * v[1], r[1] - 2 * v[0], 0]) - pull


def propagated(field, state, span, thrust=lambda t: 0):
    def rates(t, x):
        return np.append(x[3:], field(t, x[:3], x[3:]) + thrust(t))

    return solve_ivp(rates, span, state, "DOP853", rtol=1e-11, atol=1e-12).y[:, -1]


def flown(field, solution):
    state = motion(solution.problem.start)
    for burn, then in itertools.pairwise([None, *solution.burns, None]):
        if burn and burn.vector:
            state = state + np.append(np.zeros(3), burn.vector)
        elif burn:
            state = propagated(field, state, (burn.start, burn.end), solution.thrust)
        span = burn.end if burn else 0, then.start if then else solution.time_of_flight
        state = propagated(field, state, span)
    return state


def motion(state):
    return np.append(state.r, state.v)


def test_a_perturbation_of_zero_gives_the_two_body_cost():
    problem = dc.Problem(circle(1), circle(3), ENGINE, body=OBLATE, perturbations=[dc.Zonal(0)])
    solution = dc.solve(problem)
    assert solution.delta_v == pytest.approx(cases.TWO_BURN_COST, rel=1e-7)
    assert dc.shoot(solution).delta_v == pytest.approx(cases.TWO_BURN_COST, abs=1e-10)


@pytest.mark.slow
def test_betts_transfer_is_found_with_no_guess():
    solution = cases.solved("oblate_leo_to_geo")
    assert solution.certificate.passed
    assert solution.final_mass == pytest.approx(0.2367249, abs=1e-7)
    times = [t for burn in solution.burns for t in (burn.start, burn.end)]
    assert times == pytest.approx([2609.96, 2751.43, 21634.15, 21683.51], abs=0.1)
    assert solution.time_of_flight == times[-1]


@pytest.mark.parametrize(
    "changes",
    [{"time": 6}, {"max_time": 7}, {"objective": "time"}, {"time": 6, "engine": dc.Impulsive()}],
    ids=str,
)
def test_a_rendezvous_target_feels_the_same_forces(changes):
    problem = dc.Problem(START, dc.Rendezvous(OBJECT), ENGINE, body=OBLATE)
    solution = dc.solve(problem.replace(perturbations=[OBLATE.zonal], **changes))
    for each, miss in (solution, 1e-6), (dc.shoot(solution), 1e-8):
        assert each.certificate.passed
        met = propagated(central(j2), motion(OBJECT), (0, each.time_of_flight))
        assert flown(central(j2), each) == pytest.approx(met, abs=miss)


def test_j2_as_a_users_function_gives_what_zonal_gives():
    problem = dc.Problem(START, circle(2), ENGINE, body=OBLATE, perturbations=[OBLATE.zonal])
    zonal = dc.shoot(dc.solve(problem, tol=1e-4))
    own = dc.shoot(zonal, problem=problem.replace(perturbations=[j2]))
    assert own.delta_v == pytest.approx(zonal.delta_v, abs=1e-11)
    assert own.costate(0) == pytest.approx(zonal.costate(0), abs=1e-8)


def test_a_force_of_time_and_velocity_has_the_costates_of_finite_differences():
    start, target = circle(1).at(0), circle(2).at(4.4)
    problem = dc.Problem(start, target, ENGINE, time=7, perturbations=[wind])
    solution = dc.solve(problem)
    assert solution.certificate.passed
    assert flown(central(wind), solution) == pytest.approx(motion(target), abs=1e-6)
    for k in 0, 1, 3, 4:
        moved = (motion(start) + step * np.eye(6)[k] for step in (-1e-5, 1e-5))
        nearby = (problem.replace(start=dc.State(x[:3], x[3:])) for x in moved)
        below, above = (dc.shoot(solution, problem=each).delta_v for each in nearby)
        assert solution.costate(0)[k] == pytest.approx((below - above) / 2e-5, abs=1e-5)


def test_the_node_of_a_coast_drifts_at_the_known_rate():
    radius, inc = 7000.0, 0.9
    engine, forces = dc.Engine(acceleration=1e-6), [dc.Zonal(dc.EARTH.j2)]
    start = circle(radius, inc).at(math.pi / 4, dc.EARTH)
    problem = dc.Problem(start, circle(8000), engine, body=dc.EARTH, perturbations=forces)
    rate = math.sqrt(dc.EARTH.mu / radius**3)
    state = dc.extremal(problem, UNLIT, time := 5 * math.tau / rate).state(time)
    h = np.cross(state[:3], state[3:])
    drift = -1.5 * rate * dc.EARTH.j2 * (dc.EARTH.radius / radius) ** 2 * math.cos(inc)
    assert math.atan2(h[0], -h[1]) == pytest.approx(drift * time, rel=0.01)


def test_the_transfer_between_retrograde_orbits_flies_and_its_coasts_hold_jacobis_constant():
    solution = cases.solved("dro_transfer")
    assert solution.certificate.passed
    assert solution.certificate.checks["powers"].passed is None
    assert flown(earth_moon, solution) == pytest.approx(motion(solution.problem.target), abs=1e-6)
    states = solution.state(np.linspace(solution.burns[0].end, solution.burns[1].start, 50))
    r, v = states[:, :3], states[:, 3:]
    earth, moon = (np.linalg.norm(r - [x, 0, 0], axis=1) for x in (-MU, 1 - MU))
    jacobi = (r[:, :2] ** 2).sum(1) + 2 * (1 - MU) / earth + 2 * MU / moon - (v**2).sum(1)
    assert np.ptp(jacobi) < 1e-7


@pytest.mark.slow
def test_least_time_between_retrograde_orbits_is_one_burn():
    problem = cases.problem("dro_transfer").replace(time=None, objective="time")
    solution = dc.solve(problem)
    assert solution.certificate.passed
    assert [(burn.start, burn.end) for burn in solution.burns] == [(0, solution.time_of_flight)]
    assert flown(earth_moon, solution) == pytest.approx(motion(problem.target), abs=1e-6)


def test_a_target_on_the_coast_needs_no_burn():
    problem = cases.problem("dro_transfer")
    end = dc.extremal(problem, UNLIT, problem.time).state(problem.time)
    assert end == pytest.approx(
        propagated(earth_moon, motion(problem.start), (0, problem.time)), abs=1e-9
    )
    solution = dc.solve(problem.replace(target=dc.State(end[:3], end[3:])))
    assert solution.burns == ()
    assert solution.certificate.passed


@pytest.mark.slow
def test_l1_to_l2_flies_at_the_least_cost_known():
    l1, l2 = (dc.State((x, 0, 0), (0, 0, 0)) for x in (0.8369151, 1.1556821))
    solution = dc.solve(dc.Problem(l1, l2, dc.Engine(acceleration=0.5), body=dc.EARTH_MOON, time=3))
    assert flown(earth_moon, solution) == pytest.approx(motion(l2), abs=1e-5)
    assert solution.certificate.passed and solution.delta_v == pytest.approx(0.220450, abs=1e-6)


@pytest.mark.slow
def test_a_retrograde_spiral_about_the_moon_flies():
    start = dc.State((1 - MU + 0.02, 0, 0), (0, -0.8, 0))
    target = dc.State((1 - MU - 0.03, 0, 0), (0, 0.66, 0))
    problem = dc.Problem(start, target, dc.Engine(acceleration=1), body=dc.EARTH_MOON, time=0.5)
    solution = dc.solve(problem)
    assert solution.certificate.passed
    assert flown(earth_moon, solution) == pytest.approx(motion(target), abs=1e-6)


@pytest.mark.parametrize("target", [circle(1), dc.Hyperbola(1), dc.Rendezvous(OBJECT)], ids=repr)
def test_two_body_boundaries_are_refused_about_two_primaries(target):
    with pytest.raises(dc.ProblemError, match="means nothing about two primaries"):
        dc.Problem(START, target, ENGINE, body=dc.EARTH_MOON)


def test_a_force_that_is_not_finite_at_an_end_is_named():
    rooted = [lambda t, r, v: r * ca.sqrt(1.2 - ca.norm_2(r))]
    with pytest.raises(dc.ProblemError, match="not finite at target"):
        dc.solve(dc.Problem(circle(1), circle(2), ENGINE, perturbations=rooted))


def test_a_polar_spiral_between_mean_orbits_stays_in_its_plane():
    """J2 does not turn a polar plane, so the delta-v is near the difference of circular speeds."""
    vesta = dc.Body(17.29, 262.7, j2=0.032)
    high, low = (dc.MeanOrbit(a, 0, math.pi / 2, 0.3) for a in (950, 700))
    engine = dc.Engine(acceleration=3.3e-8)
    problem = dc.Problem(
        high, low, engine, body=vesta, perturbations=[vesta.zonal], objective="time"
    )
    solution = dc.solve(problem)
    assert solution.certificate.passed
    circular = math.sqrt(vesta.mu / 700) - math.sqrt(vesta.mu / 950)
    assert solution.delta_v == pytest.approx(circular, rel=0.02)
