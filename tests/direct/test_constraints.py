import math

import casadi as ca
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import dcnlp as dc
from tests.cases import TWO_BURN_COST, problem, solved
from tests.flying import fly, miss


def burning(solution):
    return np.concatenate([np.linspace(burn.start, burn.end, 200) for burn in solution.burns])


@pytest.mark.parametrize(
    "changes",
    [
        {"constraints": [dc.AtEnd(lambda s: s.radius <= 10)]},
        {"constraints": [dc.AfterBurn(1, lambda s: s.energy <= 0)], "burns": 2},
        {"constraints": [dc.DuringBurns(lambda s: [s.radius >= 0.5, s.direction[2] <= 0.5])]},
        {"min_radius": 0.995},
        {"engine": dc.Engine(acceleration=0.1, exhaust_speed=1.5, mass=1, dry_mass=0.1)},
    ],
)
def test_an_idle_constraint_changes_neither_cost_nor_costates(changes):
    free, held = solved("two_burn"), dc.solve(problem("two_burn").replace(**changes))
    assert held.certificate.passed
    assert held.delta_v == pytest.approx(TWO_BURN_COST, rel=1e-7)
    np.testing.assert_allclose(held.costate(0, "polar"), free.costate(0, "polar"), atol=1e-5)


def test_a_limit_on_the_direction_holds_all_along_the_burns():
    level = dc.DuringBurns(lambda s: ca.dot(s.direction, s.r) <= 0.05 * s.radius)
    solution = dc.solve(problem("two_burn").replace(constraints=[level]))
    times = burning(solution)
    thrust, r = solution.thrust(times), solution.state(times)[:, :3]
    climb = (thrust * r).sum(axis=1) / np.linalg.norm(thrust, axis=1) / np.linalg.norm(r, axis=1)
    assert climb.max() == pytest.approx(0.05, abs=2e-5)
    assert solution.certificate.passed
    assert solution.delta_v > TWO_BURN_COST
    assert miss(solution) < 3e-7


def test_a_limit_on_the_inertial_direction_leaves_the_costates_continuous():
    """It does not depend on the state, so it adds nothing to the costates' equations."""
    plain = solved("two_burn")
    last = plain.burns[-1]
    ahead = plain.thrust((last.start + last.end) / 2)
    sun = ca.DM(Rotation.from_euler("z", 0.1).apply(ahead / np.linalg.norm(ahead)))
    unblinded = dc.DuringBurns(lambda s: ca.dot(s.direction, sun) <= math.cos(0.3))
    start = dc.State(*plain.state(0.0)[:6].reshape(2, 3))
    limits = {"burns": 2, "max_time": plain.time_of_flight + 0.1, "constraints": [unblinded]}
    solution = dc.solve(plain.problem.replace(start=start, **limits))
    assert solution.delta_v > (1 + 1e-5) * TWO_BURN_COST
    assert solution.certificate.checks["adjoint"].passed
    # With costates of first order, that takes thousands of segments.
    assert sum(len(arc.points) for arc in solution.arcs) < 500
    assert miss(solution) < 3e-7


def test_a_final_constraint_can_stand_for_a_free_element():
    stated = problem("two_burn").replace(
        target=dc.Orbit.circular(dc.FREE), constraints=[dc.AtEnd(lambda s: s.radius >= 3)]
    )
    solution = dc.solve(stated)
    assert solution.delta_v == pytest.approx(TWO_BURN_COST, rel=2e-7)
    assert solution.certificate.passed


def test_a_burn_touches_the_floor_at_one_point():
    stated = dc.Problem(
        dc.Hyperbola(0.6),
        dc.Orbit(3, dc.FREE, argp=dc.FREE),
        dc.Engine(acceleration=0.3),
        min_radius=1,
        burns=1,
    )
    solution = dc.solve(stated)
    assert solution.certificate.passed
    assert fly(solution)[1] == pytest.approx(1, abs=1e-7)
    assert solution.delta_v > np.sqrt(2.36) - np.sqrt(2 - 1 / 3)
    assert dc.shoot(solution).delta_v == pytest.approx(solution.delta_v, rel=1e-7)


def test_a_coast_touches_the_floor_at_periapsis():
    circle = dc.Orbit.circular(1)
    free = dc.Problem(circle.at(0), circle.at(3.0), dc.Engine(acceleration=5), time=2.4)
    low = fly(dc.solve(free))[1]
    held = dc.solve(free.replace(min_radius=low + 0.003))
    assert fly(held)[1] == pytest.approx(low + 0.003, abs=1e-7)
    assert held.certificate.passed


def test_a_dry_mass_makes_the_quickest_flight_coast():
    engine = dc.Engine(acceleration=0.1405, exhaust_speed=1.9, mass=1, dry_mass=0.85)
    solution = dc.solve(problem("orbit_raising").replace(engine=engine))
    assert solution.final_mass == pytest.approx(0.85, abs=1e-8)
    assert len(solution.burns) == 2
    assert solution.certificate.passed


def test_free_elements_are_optimised():
    start = dc.Orbit(1, 0.2, inc=0.4, raan=1.0, argp=2.0)
    engine = dc.Engine(acceleration=0.5)
    loose = dc.solve(dc.Problem(start, dc.Orbit(2, 0.3, dc.FREE, dc.FREE, dc.FREE), engine))
    aligned = dc.solve(dc.Problem(start, dc.Orbit(2, 0.3, 0.4, 1.0, 2.0), engine))
    assert loose.certificate.passed
    assert loose.delta_v == pytest.approx(aligned.delta_v, rel=2e-7)


@pytest.mark.parametrize(
    "stated",
    [
        problem("two_burn").replace(min_radius=1),
        dc.Problem(
            dc.Hyperbola(0.5), dc.Orbit(1), dc.Engine(acceleration=0.2), min_radius=1, max_time=30
        ),
        dc.Problem(
            dc.Orbit(1).at(0),
            dc.Orbit(1).at(2.8),
            dc.Engine(acceleration=0.5),
            objective="time",
            min_radius=0.98,
        ),
    ],
    ids=["from the floor", "to the floor", "along the floor"],
)
@pytest.mark.slow
def test_a_flight_may_lie_on_the_floor(stated):
    solution = dc.solve(stated)
    assert solution.certificate.passed
    assert fly(solution)[1] == pytest.approx(stated.min_radius, abs=1e-6)
    assert miss(solution) < 1e-6
