"""Transfers about two primaries with no guess, each flown again by SciPy."""

import numpy as np
import pytest

import dcnlp as dc
from dcnlp.guesses.cr3bp.descent import Stage, descend
from dcnlp.guesses.cr3bp.sims_flanagan import Path
from tests import cases, cr3bp

BODY = dc.EARTH_MOON
MU, DAY = BODY.mass_ratio, 86400 / BODY.time


def metres_per_second(solution):
    body = solution.problem.body
    return solution.delta_v * 1000 * body.length / body.time


def assert_certified_and_flies(solution):
    miss, height = cr3bp.worst_miss(solution)
    assert solution.certificate.passed
    assert miss < 1e-6
    assert height > -1e-8


def test_the_descent_finds_the_two_impulses_that_made_a_flight():
    first, kick = np.array([0.8, 0, 0.02, 0, 0.5, 0]), np.array([0, 0, 0, 0.01, 0.02, 0])
    times = np.linspace(0, 0.8, 13)
    flight = cr3bp.propagate(MU, first + kick, (0, 0.8), t_eval=times).y.T
    last = flight[-1] + kick
    ends = (dc.State(end[:3], end[3:]) for end in (first, last))
    scaled = dc.Problem(*ends, dc.Impulsive(), body=BODY, time=0.8).scaled
    bent = flight[:, :3] + 0.01 * np.sin(np.linspace(0, np.pi, 13))[:, None]
    path = Path(
        times, bent, np.vstack([first, flight[1:]])[:, 3:], np.vstack([flight[:-1], last])[:, 3:]
    )
    path, cost = descend(scaled, path, Stage(0.001, 0.01, 1, 100))
    assert cost == pytest.approx(2 * np.linalg.norm(kick), rel=5e-3)
    assert (path.after - path.before)[[0, -1]] == pytest.approx(np.tile(kick[3:], (2, 1)), abs=1e-3)


@pytest.mark.slow
def test_the_resonant_orbit_costs_less_than_the_published_two_impulses():
    solution = cases.solved("dro_to_resonant_orbit")
    assert_certified_and_flies(solution)
    assert metres_per_second(solution) < 224.1


@pytest.mark.slow
def test_low_lunar_orbit_costs_topputos_delta_v_by_impulses_and_a_little_more_by_burns():
    impulsive = cases.solved("leo_to_lunar_orbit")
    assert_certified_and_flies(impulsive)
    assert 3946.8 < metres_per_second(impulsive) < 3946.93
    half_g = dc.Engine(thrust=4903.3, isp=450, mass=1000)
    finite = dc.solve(impulsive.problem.replace(engine=half_g))
    assert_certified_and_flies(finite)
    assert 0 < metres_per_second(finite) - metres_per_second(impulsive) < 20


@pytest.mark.slow
@pytest.mark.parametrize(("name", "most"), [("nrho_to_lunar_orbit", 692.1), ("nrho_to_dro", 356)])
def test_transfers_from_the_near_rectilinear_halo_orbit_fly(name, most):
    solution = cases.solved(name)
    assert_certified_and_flies(solution)
    assert metres_per_second(solution) < most


@pytest.mark.slow
def test_the_best_known_flight_from_gto_to_a_halo_orbit_is_found_with_no_guess():
    solution = dc.solve(cases.problem("gto_to_halo"), time_limit=600)
    assert solution.certificate.passed
    assert solution.final_mass / 1500 > 0.910561 - 1e-6


@pytest.mark.slow
def test_one_halo_orbit_is_reached_from_another_for_less_than_multiple_shooting_spends():
    start = dc.State((1.160797311, 0, -0.122696968), (0, -0.207683265, 0))
    target = dc.State((0.848710153, 0, 0.173889985), (0, 0.263500939, 0))
    engine = dc.Engine(thrust=0.5, isp=2000, mass=1000)
    solution = dc.solve(dc.Problem(start, target, engine, body=BODY, time=20 * DAY))
    assert_certified_and_flies(solution)
    assert solution.final_mass > 981.4


@pytest.mark.slow
def test_a_flyby_grazes_the_moon_and_would_go_lower_without_its_radius():
    l1, l2 = (dc.State((x, 0, 0), (0, 0, 0)) for x in (0.8369151, 1.1556821))
    body = dc.ThreeBody(MU, radii=(0, 0.08))
    solution = dc.solve(dc.Problem(l1, l2, dc.Impulsive(), body=body, time=1.5))
    assert_certified_and_flies(solution)
    assert cr3bp.fly(solution)[1][1] == pytest.approx(0.08, abs=1e-6)
    lower = dc.solve(solution.problem.replace(body=dc.ThreeBody(MU, radii=(0, 0.075))))
    assert lower.delta_v < solution.delta_v


@pytest.mark.slow
def test_a_transfer_between_periodic_orbits_is_saved_and_certified_again(tmp_path):
    inner, outer = (dc.PeriodicOrbit.dro(BODY, period) for period in (2.0, 2.4))
    solution = dc.solve(dc.Problem(inner, outer, dc.Impulsive(), body=BODY, max_time=1.0))
    assert_certified_and_flies(solution)
    dc.save(solution, tmp_path / "transfer.json")
    loaded = dc.load(tmp_path / "transfer.json")
    assert loaded.problem == solution.problem
    assert dc.certify(loaded).passed


def at_perigee(kilometres):
    return dc.Around(1, dc.Orbit.from_apsides(kilometres / BODY.length, dc.FREE, argp=dc.FREE))


def test_a_return_from_lunar_orbit_ends_at_its_perigee(tmp_path):
    start = dc.Around(2, dc.Orbit.circular(1838 / BODY.length))
    problem = dc.Problem(start, at_perigee(6450), dc.Impulsive(), body=BODY, max_time=4 * DAY)
    solution = dc.solve(problem)
    assert_certified_and_flies(solution)
    # By patched conics: leave the Moon with its own speed, less that at the ellipse's apogee.
    moon, orbit = 1.0183, 1.6332
    v_inf = moon * (1 - np.sqrt(2 * 6450 / (6450 + 384400)))
    patched = np.sqrt(v_inf**2 + 2 * orbit**2) - orbit
    assert metres_per_second(solution) == pytest.approx(1000 * patched, rel=0.02)
    dc.save(solution, tmp_path / "return.json")
    assert dc.certify(dc.load(tmp_path / "return.json")).passed


@pytest.mark.slow
@pytest.mark.parametrize("homeward", [True, False])
def test_a_distant_retrograde_orbit_is_cheapest_by_way_of_a_powered_flyby(homeward):
    """By the problem's symmetry in time, both ways cost the same. With no flyby it is 550 m/s."""
    ends = [dc.PeriodicOrbit.dro(BODY, 3.2), at_perigee(6450)][:: 1 if homeward else -1]
    solution = dc.solve(dc.Problem(*ends, dc.Impulsive(), body=BODY, max_time=11 * DAY))
    assert_certified_and_flies(solution)
    assert cr3bp.fly(solution)[1][1] < 2 * BODY.radii[1]
    assert metres_per_second(solution) == pytest.approx(251.6, abs=0.2)


@pytest.mark.slow
def test_a_long_departure_burn_is_split_until_it_costs_almost_what_impulses_do():
    """As one burn of 25 minutes, it would lose some 100 m/s to gravity."""
    ends = (dc.Around(k, dc.Orbit.circular(r / BODY.length)) for k, r in ((1, 6678), (2, 1838)))
    problem = dc.Problem(*ends, dc.Impulsive(), body=BODY, max_time=6 * DAY)
    solution = dc.solve(problem.replace(engine=dc.Engine(thrust=26000, isp=316, mass=20000)))
    assert_certified_and_flies(solution)
    assert 0 < metres_per_second(solution) - metres_per_second(dc.solve(problem)) < 15


@pytest.mark.slow
def test_finite_burns_are_a_guess_for_impulses():
    ends = (dc.PeriodicOrbit.lyapunov(BODY, 1, period) for period in (3.81, 2.975))
    finite = dc.Problem(*ends, dc.Engine(acceleration=1.6), body=BODY, max_time=2.1)
    impulsive = finite.replace(engine=dc.Impulsive())
    solution = dc.collocate(impulsive, dc.solve(finite))
    assert_certified_and_flies(solution)
    assert solution.cost == pytest.approx(dc.solve(impulsive).cost, rel=1e-6)
