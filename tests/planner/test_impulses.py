"""The search for impulsive optima, against recomputed optima, closed forms and integration."""

import math

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import dcnlp as dc
from dcnlp.planner.log import Log
from dcnlp.planner.search import Neighbours
from tests.impulsive.draws import FAMILIES, draw, fly
from tests.impulsive.examples import CASES, CIRCLE, TO_CIRCLE_25, TO_NEEDLE

INSTANT = dc.Impulsive()
search = Neighbours(Log()).optima
circular = dc.Orbit.circular
uncertified = pytest.mark.filterwarnings("ignore:.*certif")


def chase(radius, lead, turns, **options):
    """Prussing's problems: meet an object on a circle, `lead` degrees ahead."""
    target = dc.Rendezvous(circular(radius).at(math.radians(lead)))
    return dc.Problem(CIRCLE, target, INSTANT, time=turns and turns * math.tau, **options)


def reflown(solution):
    """The last state and the least radius, by numerical integration."""
    times, vectors = zip(*((burn.start, burn.vector) for burn in solution.burns))
    return fly(solution.arcs[0].first[:6], times, vectors, solution.time_of_flight)


def apsis_speed(here, other):
    return math.sqrt(2 * other / (here * (here + other)))


def bielliptic(low, high, far):
    impulses = [(low, low, far), (far, low, high), (high, far, high)]
    return sum(abs(apsis_speed(r, a) - apsis_speed(r, b)) for r, a, b in impulses)


@pytest.mark.parametrize("name", CASES)
def test_lawtons_cases_cost_no_more_than_the_best_known(name):
    case = CASES[name]
    solution = dc.solve(case.problem)
    assert solution.certificate.passed
    assert solution.delta_v <= case.best + 1e-7
    assert reflown(solution)[0] == pytest.approx([*case.target.r, *case.target.v], abs=1e-7)
    assert solution.time_of_flight <= (case.max_time or math.inf)


@uncertified
@pytest.mark.parametrize(
    ("case", "bound"), [(TO_NEEDLE, "0.41821276"), (TO_CIRCLE_25, "0.49705627")]
)
def test_an_optimum_at_infinity_is_given_as_advice(case, bound):
    solution = dc.solve(case.problem)
    assert solution.delta_v == pytest.approx(case.best, abs=1e-9)
    assert any("bi-parabolic" in line and bound in line for line in solution.certificate.advice)


def test_a_time_limit_gives_the_bielliptic_transfer_that_uses_it():
    time = math.pi * (50.5**1.5 + 62.5**1.5)
    solution = dc.solve(dc.Problem(circular(1), circular(25), INSTANT, max_time=time))
    assert solution.certificate.passed
    assert (len(solution.burns), solution.time_of_flight) == (3, pytest.approx(time))
    assert 1.2 * (math.sqrt(2) - 1) < solution.delta_v <= bielliptic(1, 25, 100)
    assert np.linalg.norm(reflown(solution)[0][:3]) == pytest.approx(25, rel=1e-7)


@pytest.mark.parametrize(("ratio", "advised"), [(11.9387, False), (12.7, False), (13, True)])
def test_a_biparabolic_transfer_is_named_once_it_saves_a_hundredth(ratio, advised):
    solution = dc.solve(dc.Problem(circular(1), circular(ratio), INSTANT))
    assert solution.certificate.passed
    assert solution.delta_v == pytest.approx(bielliptic(1, ratio, ratio), abs=1e-12)
    assert any("bi-parabolic" in line for line in solution.certificate.advice) == advised


@pytest.mark.parametrize(("ratio", "passed"), [(15.58, True), (15.59, False)])
def test_the_primer_on_the_outer_circle_shows_where_every_bielliptic_is_cheaper(ratio, passed):
    hohmann = dc.solve(dc.Problem(circular(1), circular(ratio), INSTANT, burns=2))
    assert dc.certify(hohmann).passed == passed


def test_a_first_coast_is_added():
    solution = dc.solve(chase(1.6, 90, 0.9))
    assert solution.certificate.passed
    assert solution.delta_v == pytest.approx(0.214588, abs=1e-6)
    assert solution.burns[0].start / math.tau == pytest.approx(0.22068, abs=1e-5)


def test_the_plain_lambert_plan_fails_with_the_advice_to_coast_first():
    problem = chase(1.6, 90, 0.9)
    goal = circular(1.6).at(math.pi / 2 + problem.time / 1.6**1.5)
    [(v0, v1)] = dc.lambert(CIRCLE.r, goal.r, problem.time, mu=1)
    plan = dc.impulse_plan(problem, [0, problem.time], [v0 - CIRCLE.v, goal.v - v1])
    certificate = dc.certify(plan)
    assert plan.delta_v == pytest.approx(0.374659, abs=1e-6)
    assert certificate.flies and not certificate.passed
    assert "coast first" in certificate.advice[0]
    assert dc.solve(problem, guess=plan).delta_v == pytest.approx(0.214588, abs=1e-6)


def test_a_plan_that_misses_does_not_fly_and_an_optimal_one_passes():
    problem = dc.Problem(circular(1), circular(2), INSTANT)
    kicks = np.outer([apsis_speed(1, 2) - 1, apsis_speed(2, 1) - 0.5**0.5], [0, 1, 0])
    times = [0, math.pi * 1.5**1.5]
    assert dc.impulse_plan(problem, times, kicks).certificate.passed
    assert "target" in dc.certify(dc.impulse_plan(problem, times, 1.001 * kicks)).failed


@pytest.mark.parametrize("turns", [1.8077, None])
def test_it_waits_for_hohmanns_transfer(turns):
    solution = dc.solve(chase(2, 270, turns))
    assert solution.certificate.passed
    assert solution.delta_v == pytest.approx(0.28446, abs=1e-5)


def test_prussing_and_chius_four_impulses_are_found_and_then_beaten():
    problem = chase(1, 180, 2.3)
    solution = dc.solve(problem)
    [theirs] = [x for x in solution.alternatives if abs(x.delta_v - 0.18914) < 1e-5]
    times = [burn.start / math.tau for burn in theirs.burns]
    assert times == pytest.approx([0, 0.794, 1.506, 2.3], abs=1e-3)
    assert theirs.certificate.passed and solution.certificate.passed
    assert len(solution.burns) == 4 and solution.delta_v < 0.164
    goal = circular(1).at((math.pi + problem.time) % math.tau)
    assert reflown(solution)[0] == pytest.approx([*goal.r, *goal.v], abs=1e-8)


def test_burns_limits_the_impulses():
    found = search(chase(1, 180, 2.3, burns=2))
    assert {len(each.burns) for each in found} == {2}
    assert any(each.delta_v == pytest.approx(0.224, abs=5e-4) for each in found)


def test_the_plane_change_is_split():
    ends = circular(6671.53, math.radians(10)), circular(42163.95)
    solution = dc.solve(dc.Problem(*ends, INSTANT, body=dc.Body(398600.4415)))
    assert solution.certificate.passed
    assert solution.delta_v == pytest.approx(3.940899, abs=1e-6)


def test_an_impulse_that_is_not_needed_is_dropped():
    ends = circular(6600), dc.Orbit.from_apsides(6600, 15000)
    solution = dc.solve(dc.Problem(*ends, INSTANT, body=dc.EARTH, burns=2))
    wanted = math.sqrt(dc.EARTH.mu) * (apsis_speed(6600, 15000) - apsis_speed(6600, 6600))
    assert solution.certificate.passed
    assert [burn.delta_v for burn in solution.burns] == pytest.approx([wanted], abs=1e-9)


def test_one_impulse_is_made_where_the_orbits_cross():
    found = search(dc.Problem(circular(1), circular(1, 0.5), INSTANT, burns=1))
    assert found[0].delta_v == pytest.approx(2 * math.sin(0.25), abs=1e-10)
    with pytest.raises(dc.SolveError):
        dc.solve(dc.Problem(circular(1), circular(2), INSTANT, burns=1))


def test_nothing_to_do_is_certified():
    orbit = dc.Orbit(9000, 0.1, 1, 2, 3)
    solution = dc.solve(dc.Problem(orbit, orbit, INSTANT, body=dc.EARTH))
    assert (solution.delta_v, solution.burns, solution.certificate.passed) == (0, (), True)


@pytest.mark.parametrize("short", [0, 1e-12])
def test_the_plane_between_opposite_points_is_found(short):
    target = dc.State((-2, 2 * short, 0), np.array([0, -math.cos(0.3), -math.sin(0.3)]) / 2**0.5)
    solution = dc.solve(dc.Problem(CIRCLE, target, INSTANT, time=math.pi * 1.5**1.5))

    def cost(turn):
        first = abs(apsis_speed(1, 2) * np.exp(1j * turn) - 1)
        return first + abs(apsis_speed(2, 1) * np.exp(1j * (0.3 - turn)) - 0.5**0.5)

    assert solution.certificate.passed
    assert solution.delta_v == pytest.approx(minimize_scalar(cost, (0, 0.1)).fun, abs=1e-9)


@pytest.mark.parametrize("inc", [math.pi, math.pi / 2])
@pytest.mark.parametrize("order", [1, -1])
def test_retrograde_polar_and_inward_transfers_cost_the_same(inc, order):
    ends = circular(7000, inc), dc.Orbit.from_apsides(9000, 12000, inc, argp=1)
    solution = dc.solve(dc.Problem(*ends[::order], INSTANT, body=dc.EARTH))
    wanted = apsis_speed(7000, 12000) - apsis_speed(7000, 7000)
    wanted += apsis_speed(12000, 9000) - apsis_speed(12000, 7000)
    assert solution.certificate.passed
    assert solution.delta_v == pytest.approx(wanted * math.sqrt(dc.EARTH.mu), rel=1e-9)


@pytest.mark.parametrize("e", [1 - 1e-9, 1 + 1e-9, 0.9995])
def test_a_nearly_parabolic_target_takes_one_impulse(e):
    target = dc.State((1, 0, 0), (0, math.sqrt(1 + e), 0))
    solution = dc.solve(dc.Problem(circular(1), target, INSTANT, max_time=10))
    assert solution.certificate.passed
    assert solution.delta_v == pytest.approx(math.sqrt(1 + e) - 1, abs=1e-9)


def test_free_elements_are_optimised():
    target = dc.Orbit(3, 0.5, dc.FREE, dc.FREE, dc.FREE)
    solution = dc.solve(dc.Problem(circular(1, 0.4), target, INSTANT))
    wanted = apsis_speed(1, 4.5) - 1 + apsis_speed(4.5, 1.5) - apsis_speed(4.5, 1)
    assert solution.certificate.passed
    assert solution.delta_v == pytest.approx(wanted, abs=1e-9)


def test_a_target_at_rest_is_reached():
    target = dc.State((1.1, 0, 0), (0, 0, 0))
    solution = dc.solve(dc.Problem(circular(2), target, INSTANT, max_time=20, min_radius=1))
    reached, lowest = reflown(solution)
    assert solution.certificate.passed
    assert reached == pytest.approx([*target.r, *target.v], abs=1e-7)
    assert lowest > 1 - 1e-7


def test_a_fast_escape_dives_to_the_floor():
    problem = dc.Problem(circular(1), dc.Hyperbola(2), INSTANT, min_radius=0.3, burns=2)
    wanted = 1 - apsis_speed(1, 0.3) + math.sqrt(4 + 2 / 0.3) - apsis_speed(0.3, 1)
    assert search(problem)[0].delta_v == pytest.approx(wanted, abs=1e-9)


def test_a_limit_on_the_first_impulse_splits_it_at_no_cost():
    limit = dc.AfterBurn(1, lambda s: s.delta_v <= 0.1)
    solution = dc.solve(dc.Problem(circular(1), circular(3), INSTANT, burns=3, constraints=[limit]))
    assert solution.certificate.passed
    assert solution.burns[0].delta_v <= 0.1 + 1e-9
    assert solution.delta_v == pytest.approx(bielliptic(1, 3, 3), abs=1e-9)


def test_a_constraint_alone_can_be_the_target():
    anywhere, bound = dc.Orbit(*[dc.FREE] * 5), dc.AtEnd(lambda s: s.energy >= -0.2)
    solution = dc.solve(dc.Problem(CIRCLE, anywhere, INSTANT, constraints=[bound]))
    assert solution.delta_v == pytest.approx(math.sqrt(1.6) - 1, abs=1e-9)


def test_a_limit_on_the_direction_is_kept_and_certified():
    inwards = dc.DuringBurns(lambda s: s.direction.T @ s.r <= 0)
    problem = dc.Problem(circular(1), circular(2), INSTANT, max_time=4, constraints=[inwards])
    solution = dc.solve(problem)
    assert solution.certificate.passed
    assert all(solution.state(b.start)[:3] @ b.vector < 1e-9 for b in solution.burns)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_random_problem_of_each_kind_is_certified_and_flies(family):
    problem = draw(family, 100)
    solution = dc.solve(problem)
    reached, lowest = reflown(solution)
    assert solution.certificate.passed
    assert reached == pytest.approx(solution.state(solution.time_of_flight), abs=1e-6)
    assert lowest >= problem.least_radius * (1 - 1e-7)


def test_a_perturbed_transfer_starts_from_the_keplerian_one():
    ends = circular(7000, 0.5), circular(42164)
    plain = dc.Problem(*ends, INSTANT, body=dc.EARTH)
    solution = dc.solve(plain.replace(perturbations=[dc.EARTH.zonal]))
    assert solution.certificate.passed
    assert 0 < abs(solution.delta_v / dc.solve(plain).delta_v - 1) < dc.EARTH.j2


def test_the_result_is_the_same_on_every_run():
    first, second = (search(draw(FAMILIES[3], 3), quick=True)[0] for _ in range(2))
    assert first.burns == second.burns


def test_one_impulse_reaches_a_nearly_parabolic_orbit():
    radius, e = 7000, 0.9995
    ends = dc.Orbit.circular(radius), dc.Orbit(radius / (1 - e), e)
    found = dc.solve(dc.Problem(*ends, dc.Impulsive(), body=dc.EARTH))
    vis_viva = math.sqrt(dc.EARTH.mu / radius) * (math.sqrt(1 + e) - 1)
    assert found.delta_v == pytest.approx(vis_viva, rel=1e-9)


def test_an_equality_after_a_burn_costs_what_its_active_side_does():
    problem = dc.Problem(dc.Orbit.circular(1), dc.Orbit.circular(2), dc.Impulsive(), burns=2)
    equal, above = (
        dc.solve(problem.replace(constraints=[dc.AfterBurn(1, f)]))
        for f in (lambda s: s.energy == -0.3, lambda s: s.energy >= -0.3)
    )
    assert equal.delta_v == pytest.approx(above.delta_v, rel=1e-7)
    assert equal.certificate.failed == above.certificate.failed == ["switching"]


@pytest.mark.parametrize("argp", [0.0, 2.0])
def test_on_the_equator_a_free_node_meets_any_argument_of_periapsis(argp):
    start = dc.Orbit(1, 0.2, argp=1)
    any_apse = dc.Problem(start, dc.Orbit(1.6, 0.3, dc.FREE, dc.FREE, dc.FREE), dc.Impulsive())
    solution = dc.solve(any_apse.replace(target=dc.Orbit(1.6, 0.3, dc.FREE, dc.FREE, argp)))
    assert solution.certificate.passed
    assert solution.delta_v == pytest.approx(dc.solve(any_apse).delta_v, rel=1e-6)


@pytest.mark.parametrize("raan", [0.5, dc.FREE])
def test_a_slight_tilt_from_the_retrograde_equator_is_paid_for(raan):
    target = dc.Orbit.circular(1, math.pi - 5e-8, raan)
    solution = dc.solve(dc.Problem(dc.Orbit.circular(1, math.pi), target, dc.Impulsive()))
    assert solution.certificate.passed and solution.delta_v == pytest.approx(5e-8, rel=1e-5)


def test_an_inclination_of_pi_to_seven_decimals_is_the_equator():
    start, target = dc.Orbit.circular(1, math.pi), dc.Orbit.circular(1, 3.1415926)
    assert dc.solve(dc.Problem(start, target, dc.Impulsive())).delta_v == 0
