"""Small manoeuvres, against Gauss's and Clohessy and Wiltshire's equations and SciPy's flights."""

import math

import numpy as np
import pytest
from scipy.linalg import expm

import dcnlp as dc
from dcnlp.guesses.convex import linearised as convex
from tests.benchmarks.laws import pair
from tests.benchmarks.missions import judge
from tests.benchmarks.missions_drawn import draw
from tests.flying import coast, forces, miss

EARTH, J2 = dc.EARTH, [dc.Zonal(dc.EARTH.j2)]
LOW = dc.Orbit(7000, 0.001, math.radians(51.6))


def first_guess(problem):
    guess = next(convex.linearised(problem))
    return dc.Solution.assemble(problem, guess.arcs, "guess"), guess


def after_impulse(size, time):
    """A start in low orbit, and where one prograde impulse at once leads under J2."""
    start = LOW.at(0, EARTH)
    state = np.append(start.r, np.multiply(start.v, 1 + size / math.hypot(*start.v)))
    end = coast(state, time, EARTH.mu, pushes=forces(EARTH, J2))[0]
    return start, dc.State(end[:3], end[3:])


@pytest.mark.parametrize("size", [1e-3, 1e-7])
def test_one_impulse_under_j2_is_recovered_at_any_size(size):
    ends = after_impulse(size, 6000)
    problem = dc.Problem(*ends, dc.Impulsive(), body=EARTH, time=6000, perturbations=J2)
    solution = dc.solve(problem)
    assert solution.certificate.passed
    assert solution.delta_v == pytest.approx(size, rel=1e-4)
    assert miss(solution) < 1e-3 * size / 7.5


@pytest.mark.parametrize("change", [1e-4, 1e-7])
def test_a_change_of_eccentricity_costs_half_of_it(change):
    problem = dc.Problem(dc.Orbit.circular(1).at(0.3), dc.Orbit(1, change), dc.Impulsive())
    solution = dc.solve(problem)
    assert solution.certificate.passed
    assert solution.delta_v == pytest.approx(change / 2, rel=1e-4)


def test_a_hop_along_track_costs_about_the_drift_that_makes_it():
    """Starting and stopping a drift of 3 dv per unit time takes 2 d / (3 T) over whole turns."""
    circle, hop, time = dc.Orbit.circular(1), 1e-5, 5 * math.tau
    problem = dc.Problem(circle.at(0), dc.Rendezvous(circle.at(hop)), dc.Impulsive(), time=time)
    solution, guess = first_guess(problem)
    assert 0.95 < solution.delta_v / (2 * hop / (3 * time)) < 1.0001
    assert solution.delta_v <= guess.sufficient_cost
    assert miss(solution) < 1e-3 * solution.delta_v


def test_a_weak_engine_turns_the_plane_in_burns_about_the_nodes():
    """Burns of half-width w at each of n nodes turn the plane by 2 n a sin(w), for 2 n a w."""
    acceleration, width, nodes = 1e-6, 0.5, 4
    target = dc.Orbit.circular(1, inc=2 * nodes * acceleration * math.sin(width))
    engine, start = dc.Engine(acceleration=acceleration), dc.Orbit.circular(1).at(-math.pi / 2)
    problem = dc.Problem(start, target, engine, max_time=nodes * math.pi)
    solution, cost = first_guess(problem)[0], 2 * nodes * acceleration * width
    # The guess sums impulses on a grid of step h = 0.2, which errs by h^2 / 12.
    assert solution.delta_v == pytest.approx(cost, rel=0.2**2 / 12)
    assert dc.solve(problem).delta_v == pytest.approx(cost, rel=1e-7)
    middles = [(burn.start + burn.end) / 2 for burn in solution.burns]
    assert middles == pytest.approx((np.arange(nodes) + 0.5) * math.pi, abs=1e-2)


def test_the_guess_keeps_out_of_a_window_with_no_burns():
    start, target = dc.Orbit.circular(1).at(-math.pi / 2), dc.Orbit.circular(1, inc=1e-5)
    rule = dc.NoBurns(0.5, 3.0)
    problem = dc.Problem(start, target, dc.Impulsive(), time=6.0, constraints=[rule])
    solution, _ = first_guess(problem)
    assert [burn.start for burn in solution.burns] == pytest.approx([1.5 * math.pi], abs=1e-3)
    assert solution.delta_v == pytest.approx(1e-5, rel=1e-5)


def test_a_large_transfer_gets_no_guess():
    problem = dc.Problem(dc.Orbit(1, 0.1), dc.Orbit(3, 0.2), dc.Engine(acceleration=1), max_time=60)
    assert not list(convex.linearised(problem))


@pytest.mark.slow
def test_a_station_is_met_in_two_days_under_j2():
    inc = math.radians(51.64)
    chaser = dc.Orbit.from_apsides(6578.137, 6618.137, inc, math.radians(0.6)).at(0, EARTH)
    station = dc.Rendezvous(dc.Orbit.circular(6798.137, inc).at(math.radians(250), EARTH))
    limits = {"time": 2 * 86400, "min_radius": 6528.137}
    problem = dc.Problem(chaser, station, dc.Impulsive(), body=EARTH, perturbations=J2, **limits)
    solution = dc.solve(problem)
    assert solution.certificate.passed and miss(solution) < 1e-7
    # Hohmann's transfer between the two semi-major axes is a lower bound, to within J2's ripple.
    assert 0.11 < solution.delta_v < 0.12188


def test_two_impulses_cost_the_least_over_a_grid_of_clohessy_wiltshire_transfers():
    """The optimum with no limit has more, so the two come from the search over windows."""
    radius, time, first = 1.0, 9.0, np.array([2e-5, -9e-5, 3e-5, 1e-5, -2e-5, 2e-5])
    station = dc.Orbit.circular(radius).at(0)
    start = station.offset(first[:3], first[3:])
    problem = dc.Problem(start, dc.Rendezvous(station), dc.Impulsive(), time=time, burns=2)
    assert len(dc.solve(problem.replace(burns=None)).burns) > 2
    guess = next(convex.linearised(problem))
    assert "in 2 burns" in guess.name

    rates = np.eye(6, k=3)
    rates[3, 0], rates[3, 4], rates[4, 3], rates[5, 2] = 3, 2, -2, -1
    times = np.linspace(0, time, 361)
    flows = np.array([expm(rates * t) for t in times])
    costs = []
    for k, before in enumerate(flows[:-1] @ first):
        onward = flows[1 : len(times) - k]
        v = -np.linalg.solve(onward[:, :3, 3:], onward[:, :3, :3] @ before[:3, None])[..., 0]
        arrival = onward[:, 3:, :3] @ before[:3] + np.einsum("kij,kj->ki", onward[:, 3:, 3:], v)
        costs += [(np.linalg.norm(v - before[3:], axis=1) + np.linalg.norm(arrival, axis=1)).min()]
    solution = dc.Solution.assemble(problem, guess.arcs, "guess")
    assert solution.delta_v == pytest.approx(min(costs), rel=1e-2)
    assert dc.solve(problem).delta_v == pytest.approx(min(costs), rel=1e-3)


def test_a_target_that_the_oblate_coast_crosses_needs_no_burn():
    start = dc.Orbit(7000, 0.01, 0.9).at(0, EARTH)
    target = dc.Orbit(6997, dc.FREE, dc.FREE, dc.FREE, dc.FREE)
    problem = dc.Problem(start, target, dc.Impulsive(), body=EARTH, max_time=3000, perturbations=J2)
    solution = dc.solve(problem)
    assert solution.burns == () and solution.certificate.passed and miss(solution) < 1e-9


def test_the_quickest_short_hop_is_that_of_a_double_integrator():
    """Over a brief time gravity hardly acts, so a distance d takes 2 sqrt(d / a)."""
    station, acceleration = dc.Orbit.circular(42164).at(0, dc.EARTH), 1e-5
    hop = dc.Problem(
        station.offset((0, -0.1, 0)),
        dc.Rendezvous(station),
        dc.Engine(acceleration=acceleration),
        body=dc.EARTH,
        objective="time",
    )
    solution = dc.solve(hop)
    assert solution.certificate.passed
    assert solution.time_of_flight == pytest.approx(2 * math.sqrt(0.1 / acceleration), rel=1e-3)


@pytest.mark.parametrize(("seed", "index"), [(2, 26), (2, 79), (2, 98), (2, 185), (2, 225)])
def test_a_manoeuvre_of_millimetres_a_second_is_certified_and_flies(seed, index):
    """These have minimum time, a very weak engine, or a free angle from its circle's centre."""
    mission = draw(seed, index)
    assert judge(mission, dc.solve(mission.problem))[0] == "certified"


@pytest.mark.slow
def test_a_program_with_many_peaks_of_almost_equal_height_is_solved_to_the_end():
    mission = draw(9001, 58)
    assert judge(mission, dc.solve(mission.problem))[0] == "certified"


def test_an_inclination_of_a_few_centimetres_is_reached():
    target = dc.Orbit(7000.0002, 0.001, inc=2e-8, raan=1.0, argp=-1.0)
    problem = dc.Problem(dc.Orbit(7000, 0.001).at(0, EARTH), target, dc.Impulsive(), body=EARTH)
    solution = dc.solve(problem)
    normal = np.cross(*solution.state(solution.time_of_flight)[:6].reshape(2, 3))
    assert math.hypot(*normal[:2]) / normal[2] == pytest.approx(2e-8, rel=1e-3)


HARD_MISSIONS = {
    "a burn limit at 0.1 mm/s": (11, 367, False),
    "a narrow best place on an osculating start": (11, 595, False),
    "many such places": (13, 101, False),
    "minimum time with a free size": (11, 21, False),
    "a free node next to the equator": (11, 6, False),
    "a weak engine near min_radius": (11, 257, False),
    "a burn on every revolution": (11, 248, False),
    "one impulse under J2, with costates to choose": (21, 176, False),
    "an impulse that should leave the start, with no further burn allowed": (31, 6, False),
    "a weak engine that needs all the time, from anywhere on an orbit": (31, 150, False),
    "a periapsis that is counted from a free node next to the equator": (31, 375, False),
    "finite burns of 0.1 mm/s in all": (31, 451, False),
    "impulses of 0.2 mm/s on an ellipse": (31, 573, False),
    "burns that touch both ends": (31, 542, False),
    "a target that the coast meets, at no cost": (41, 186, False),
    "minimum time from a circle to an ellipse with a free periapsis": (41, 255, False),
    "minimum time that the propellant limits": (41, 272, False),
    "a tiny burn that shooting loses and a mesh keeps": (41, 449, False),
    "errors of the stored times that would add up to a miss": (31, 128, False),
    "a free eccentricity at one end, and a free size at the other": (140, 362, False),
    "free eccentricities that would take the coast below the surface": (140, 457, False),
    "a wait before a burn on min_radius": (141, 492, False),
    "a free periapsis among short-periodic terms of its size": (141, 608, False),
    "a free node that is placed from the periapsis": (141, 935, False),
    "the same in minimum time, from a free eccentricity": (141, 865, False),
    "a cheapest plan that does not settle": (143, 70, False),
    "a free eccentricity that would be best at 1": (143, 80, False),
    "an inclination that is free at both ends, under J2": (143, 154, False),
    "NoBurns before a padded end": (12, 144, True),
    "min_coast with a weak engine": (12, 169, True),
    "max_burn": (12, 10, True),
    "a fixed attitude under J2": (12, 67, True),
    "a moving intercept under J2": (12, 31, True),
    "a coast that intercepts": (12, 151, True),
    "an eccentricity that is a rounded zero": (12, 220, True),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", HARD_MISSIONS)
def test_a_hard_random_mission_is_certified_flies_and_beats_its_plan(name):
    seed, index, operations = HARD_MISSIONS[name]
    mission = draw(seed, index, operations=operations)
    assert judge(mission, dc.solve(mission.problem))[0] == "certified"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The solution is not certified")
def test_windows_whose_matrix_is_singular_still_lead_to_a_flight():
    assert dc.solve(draw(51, 28).problem, time_limit=60).certificate.flies


def test_a_polar_orbit_with_a_free_inclination_is_linearised():
    """The inequality that tells its ascending node from its descending one has no slope there."""
    start = dc.Orbit.circular(7000, math.pi / 2).at(0, EARTH)
    target = dc.Orbit.circular(7000.1, dc.FREE)
    problem = dc.Problem(start, target, dc.Impulsive(), body=EARTH, time=20000)
    speed = math.sqrt(EARTH.mu / 7000)
    assert first_guess(problem)[0].delta_v == pytest.approx(speed * 0.1 / 7000 / 2, rel=2e-3)


def test_an_electric_manoeuvre_of_a_fraction_of_a_millimetre_a_second_is_made_in_full():
    """Its 124 burns would cost less than impulses if any part of it were left undone."""
    burns, impulses = (dc.solve(problem) for problem in pair("impulses", 15, 146)[1])
    assert burns.certificate.passed
    assert burns.delta_v == pytest.approx(impulses.delta_v, rel=1e-5)


@pytest.mark.slow
def test_a_limit_on_the_time_costs_no_more_than_that_exact_time_under_j2():
    exact, limited = (dc.solve(problem) for problem in pair("limited", 15, 36)[1])
    assert limited.delta_v < 1.0003 * exact.delta_v


@pytest.mark.slow
def test_a_wait_on_a_far_lower_target_orbit_is_found_as_it_is_backwards():
    forward, backward = (dc.solve(problem) for problem in pair("backwards", 21, 155)[1])
    assert backward.delta_v == pytest.approx(forward.delta_v, rel=3e-4)


@pytest.mark.slow
def test_a_burn_that_would_be_long_without_j2_does_not_refuse_a_short_one():
    mission = draw(153, 234)
    solution = dc.solve(mission.problem)
    assert solution.certificate.passed
    assert solution.cost < mission.cost


@pytest.mark.slow
def test_a_coast_whose_eccentricity_ripples_out_to_the_target_is_linearised():
    mission = draw(154, 872)
    assert dc.solve(mission.problem).cost < mission.cost
