import numpy as np
import pytest

import dcnlp as dc
from dcnlp.mechanics.layout import TIME
from dcnlp.trajectory.arcs import Arc
from tests.cases import solved
from tests.flying import coast, miss


def test_an_array_of_times_adds_a_first_axis():
    solution, times = solved("leo_to_geo"), [0, 900.0, 5000.0, 20500]
    shapes = {
        "state": (6,),
        "costate": (6,),
        "thrust": (3,),
        "primer": (3,),
        "mass": (),
        "switching": (),
        "hamiltonian": (),
    }
    for name, shape in shapes.items():
        each = [getattr(solution, name)(t) for t in times]
        assert np.shape(each[0]) == shape
        # The switching function is a difference of terms of order one, and rounds as they do.
        atol = 2 * np.finfo(float).eps if name == "switching" else 1e-18
        np.testing.assert_allclose(getattr(solution, name)(times), each, rtol=1e-12, atol=atol)


def test_thrust_and_mass_follow_the_engine():
    solution = solved("leo_to_geo")
    first, last = solution.burns
    times = np.linspace(first.start, first.end, 50)
    np.testing.assert_allclose(
        solution.mass(times), 2000 - times * 2000 / (320 * 9.80665), rtol=1e-7
    )
    newtons = 1000 * np.linalg.norm(solution.thrust(times), axis=1) * solution.mass(times)
    np.testing.assert_allclose(newtons, 2000, rtol=1e-12)
    assert not solution.thrust((first.end + last.start) / 2).any()
    assert solution.final_mass == pytest.approx(498.94882, abs=1e-4)


def test_the_switching_function_is_positive_exactly_on_burns():
    solution = solved("earth_to_mars")
    times = np.linspace(0, solution.time_of_flight, 300)
    assert ((solution.switching(times) > 0) == solution.thrust(times).any(axis=1)).all()


def test_the_state_between_nodes_is_the_flown_one():
    solution = solved("two_burn")
    for time in (0.777, 2.001):
        flown, _ = coast(solution.state(0), time, thrust=solution.thrust)
        np.testing.assert_allclose(solution.state(time), flown, atol=1e-7)


def test_costates_on_a_coast_obey_the_adjoint_equations():
    solution, time = solved("leo_to_geo"), 9000.0
    rate = (solution.costate(time + 1) - solution.costate(time - 1)) / 2
    r, costate = solution.state(time)[:3], solution.costate(time)
    gradient = (
        solution.problem.body.mu * (3 * np.outer(r, r) / (r @ r) - np.eye(3)) / (r @ r) ** 1.5
    )
    np.testing.assert_allclose(rate, np.append(-gradient @ costate[3:], -costate[:3]), rtol=1e-6)


@pytest.mark.parametrize("slack", [-5e-10, 1e-13, 5e-10])
def test_a_flight_that_ends_near_max_time_arrives_when_it_says(slack):
    start = dc.State(r=(1, 0, 0), v=(0, 1, 0))
    target = dc.Intercept(r=(1.0001 * np.cos(20), 1.0001 * np.sin(20), 0))
    problem = dc.Problem(start, target, dc.Impulsive(), body=dc.Body(mu=1), time=20)
    found = dc.solve(problem)
    limited = problem.replace(time=None, max_time=20 * (1 + slack))
    solution = dc.Solution.assemble(limited, found.working.arcs, found.method)
    assert miss(solution) < 1e-9
    assert solution.time_of_flight == (limited.max_time if slack == 1e-13 else 20)
    judged = solution.working.arcs[-1].end * limited.scaled.frame.time
    assert judged == pytest.approx(solution.time_of_flight, rel=1e-15, abs=0)


def test_a_flight_that_rounding_makes_run_backward_has_no_length():
    here = dc.Orbit.circular(1).at(0)
    problem = dc.Problem(here, here, dc.Impulsive())
    first = dc.solve(problem).working.arcs[0].first
    last = first.copy()
    last[TIME] = -3e-17
    solution = dc.Solution.assemble(problem, [Arc.between("coast", first, last)], "coast")
    assert solution.time_of_flight == 0
    assert solution.state(0)[:3] == pytest.approx(here.r)
