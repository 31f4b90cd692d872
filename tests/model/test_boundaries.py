"""The kinds of end, against closed forms and SciPy's integration of what was solved."""

import math
import pickle

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import minimize_scalar

import dcnlp as dc
from dcnlp.mechanics.layout import POINT_SIZE

CIRCLE, FREE = dc.Orbit.circular, dc.FREE
IMPULSES = dc.Impulsive()


def coast(state, time):
    def rates(t, x):
        return np.append(x[3:], -x[:3] / math.hypot(*x[:3]) ** 3)

    return solve_ivp(rates, (0, time), state, "DOP853", rtol=1e-12, atol=1e-13).y[:, -1]


def motion(state):
    return np.append(state.r, state.v)


def speed(radius, other_apsis):
    return math.sqrt(2 / radius - 2 / (radius + other_apsis))


def optimum(*arguments, **options):
    solution = dc.solve(dc.Problem(*arguments, **options))
    assert solution.certificate.passed
    return solution


def test_a_mean_anomaly_obeys_keplers_equation():
    orbit, eccentric = dc.Orbit(2, 0.7, 1, 2, 3), 2.0
    true = 2 * math.atan(math.sqrt(1.7 / 0.3) * math.tan(eccentric / 2))
    state = orbit.at(mean_anomaly=eccentric - 0.7 * math.sin(eccentric), body=dc.Body(3))
    assert motion(state) == pytest.approx(motion(orbit.at(true, dc.Body(3))), abs=1e-13)


def test_a_free_periapsis_stays_where_it_is():
    solution = optimum(CIRCLE(1), dc.Orbit.from_apsides(FREE, 3, argp=FREE), IMPULSES)
    assert solution.delta_v == pytest.approx(speed(1, 3) - 1, rel=1e-7)


def test_a_nearly_radial_orbit_does_not_meet_an_apoapsis_that_it_lacks():
    start, target = dc.Orbit.from_apsides(1e-5, 2), dc.Orbit.from_apsides(FREE, 3, argp=FREE)
    scaled = dc.Problem(start.at(math.pi), target, IMPULSES).scaled
    point = np.zeros(POINT_SIZE)
    point[:6] = scaled.first_state
    (shape,) = target.conditions(scaled, True, 0.0)
    assert abs(shape.along(point)[0]).max() > 0.5


def test_a_free_apoapsis_stays_where_it_is():
    start, target = dc.Orbit.from_apsides(1, 3), dc.Orbit.from_apsides(1.5, FREE, argp=FREE)
    solution = optimum(start, target, IMPULSES)
    assert solution.delta_v == pytest.approx(speed(3, 1.5) - speed(3, 1), rel=1e-7)


@pytest.mark.parametrize("argp", [0, FREE])
def test_raising_a_circles_periapsis_ends_on_a_circle(argp):
    target = dc.Orbit.from_apsides(1.2, FREE, argp=argp)
    solution = optimum(CIRCLE(1), target, dc.Engine(acceleration=1))
    hohmann = speed(1, 1.2) - 1 + speed(1.2, 1.2) - speed(1.2, 1)
    assert solution.delta_v == pytest.approx(hohmann, rel=1e-4)


@pytest.mark.parametrize("forward", [True, False])
@pytest.mark.parametrize(("radius", "certified"), [(1.5, True), (6.3, False)])
def test_a_circle_is_no_optimum_where_a_higher_free_apoapsis_is_cheaper(radius, certified, forward):
    def hohmann(apoapsis):
        return speed(1, apoapsis) - 1 + speed(apoapsis, radius) - speed(apoapsis, 1)

    assert (hohmann(1.001 * radius) > hohmann(radius)) == certified
    order = 1 if forward else -1
    on_circle = optimum(*[CIRCLE(1), CIRCLE(radius)][::order], IMPULSES)
    ends = [CIRCLE(1), dc.Orbit.from_apsides(radius, FREE, argp=FREE)][::order]
    certificate = dc.certify(on_circle.replace(problem=dc.Problem(*ends, IMPULSES)))
    assert list(certificate.failed) == ([] if certified else ["transversality"])


def test_a_graveyard_orbit_is_reached_in_capped_burns_for_hohmanns_cost():
    start, target = CIRCLE(1).at(1), dc.Orbit.from_apsides(1.007, FREE, FREE, FREE, FREE)
    solution = optimum(start, target, dc.Engine(acceleration=0.025), max_time=19, max_burn=0.03)
    assert len(solution.burns) == 6
    assert solution.delta_v == pytest.approx(1 - 1.007**-0.5, rel=1e-4)


@pytest.mark.parametrize("escape", [True, False])
def test_a_hyperbola_has_the_velocity_given_far_away(escape):
    v_inf = np.array([0.3, 0.3, 0.2])
    ends = [CIRCLE(1, 0.3), dc.Hyperbola(v_inf)][:: 1 if escape else -1]
    solution = dc.solve(dc.Problem(*ends, IMPULSES, burns=1))
    state = solution.state(0)
    if not escape:
        state[3:] -= solution.burns[0].vector
    assert coast(state, 1e8 if escape else -1e8)[3:] == pytest.approx(v_inf, abs=1e-6)


def test_an_asymptote_in_the_plane_costs_no_more_than_any_other():
    solution = optimum(CIRCLE(1), dc.Hyperbola((0.3, -0.4, 0)), IMPULSES, burns=1)
    assert solution.delta_v == pytest.approx(math.sqrt(2.25) - 1, rel=1e-7)


def test_a_moving_object_is_intercepted_at_the_best_time():
    start, target = CIRCLE(1).at(0), CIRCLE(1.5, 0.3, 2.2).at(-1)
    solution = dc.solve(dc.Problem(start, dc.Intercept(target), IMPULSES, max_time=4, burns=1))
    end = solution.time_of_flight
    assert solution.state(end)[:3] == pytest.approx(coast(motion(target), end)[:3], abs=1e-6)

    def at_once(time):
        leaving, _ = dc.lambert(start.r, coast(motion(target), time)[:3], time, mu=1)[0][:2]
        return math.dist(leaving, start.v)

    assert solution.delta_v <= minimize_scalar(at_once, bounds=(1, 4)).fun + 1e-7


def test_an_offset_moves_as_clohessy_and_wiltshire_say():
    station, x, time = CIRCLE(1, 0.9, 2).at(1), 1e-6, 2.0
    chaser = station.offset((x, 0, x), (0, -2 * x, 0))
    solution = dc.impulse_plan(dc.Problem(chaser, dc.Rendezvous(station), IMPULSES, time=2), [], [])
    cos, sin = math.cos(time), math.sin(time)
    expected = x * np.array([cos, -2 * sin, cos, -sin, -2 * cos, -sin])
    assert solution.relative(time) == pytest.approx(expected, abs=1e-10)
    assert solution.relative([[0, 1, 2]]).shape == (1, 3, 6)


def test_a_rendezvous_comes_to_rest_at_its_offset():
    station, offset = dc.Orbit(1, 0.1, 0.9).at(1), (-1e-3, -2e-3, 5e-4)
    target = dc.Rendezvous(station, offset)
    solution = dc.shoot(optimum(station.offset((-0.01, -0.05, 0)), target, IMPULSES, time=5))
    there = coast(motion(station), 5)
    assert solution.state(5) == pytest.approx(
        motion(dc.State(there[:3], there[3:]).offset(offset)), abs=1e-8
    )
    assert solution.relative(5) == pytest.approx([*offset, 0, 0, 0], abs=1e-8)


START = CIRCLE(7000).at(0, dc.EARTH)
TARGETS = [
    dc.MeanOrbit.from_apsides(8000, FREE, 0.5, FREE),
    dc.Orbit.from_apsides(FREE, 9000),
    dc.Geostationary(-1),
    dc.Hyperbola((1, 2, 3)),
    dc.Intercept(CIRCLE(8000).at(1, dc.EARTH)),
    dc.Rendezvous(CIRCLE(8000).at(1, dc.EARTH), (0, -1, 0)),
]


def transfer(target, start=START, **changes):
    given = {"body": dc.EARTH, "epoch": "2030-03-01T10:00:00 TDB"} | changes
    return dc.Problem(start, target, dc.Impulsive(320, 1000), **given)


@pytest.mark.parametrize("target", TARGETS, ids=lambda target: type(target).__name__)
def test_an_end_prints_pickles_and_is_saved_as_it_was_made(target):
    from dcnlp.report import statements

    problem = transfer(target, perturbations=[dc.ThirdBody("moon"), dc.Drag(2)])
    assert eval(repr(problem), vars(dc).copy()) == problem
    assert pickle.loads(pickle.dumps(problem)) == problem
    assert statements.decoded(statements.encoded(problem)) == problem
    other = problem.replace(perturbations=[dc.ThirdBody("sun"), dc.Drag(2)])
    assert list(statements.differences(statements.encoded(problem), other)) == ["perturbations"]


REFUSED = {
    "Geostationary needs a date": lambda: transfer(dc.Geostationary(0), epoch=None),
    "needs body=dcnlp.EARTH": lambda: transfer(dc.Geostationary(0), body=dc.MARS),
    "Geostationary needs a State": lambda: transfer(dc.Geostationary(0), CIRCLE(7000)),
    r"math.radians\(19.2\)": lambda: dc.Geostationary(19.2),
    "moving object needs a State": lambda: transfer(dc.Intercept(START), CIRCLE(7000)),
    "either true_anomaly or mean_anomaly": lambda: CIRCLE(1).at(0, mean_anomaly=0),
    "has no single state": lambda: dc.Orbit.from_apsides(1, FREE).at(0),
    "altitude": lambda: transfer(dc.Orbit.from_apsides(400, FREE)),
    "has no direction": lambda: dc.Hyperbola((0, 0, 0)),
    "three components": lambda: dc.Hyperbola((1, 2)),
    "no angular momentum": lambda: dc.State((1, 0, 0), (1, 0, 0)).offset((0, 1, 0)),
    "metres": lambda: dc.Rendezvous(START, (0, -5000, 0)),
    "needs a Rendezvous": lambda: transfer(START, constraints=dc.AtEnd(lambda s: s.relative <= 1)),
}


@pytest.mark.parametrize("message", REFUSED)
def test_an_end_that_cannot_be_meant_is_refused(message):
    with pytest.raises(dc.ProblemError, match=message):
        REFUSED[message]()
