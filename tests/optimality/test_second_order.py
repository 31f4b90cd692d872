"""Extremals that pass every first-order check, and yet have a cheaper neighbour."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import dcnlp as dc
from dcnlp.guesses.guess import Guess
from dcnlp.mechanics.layout import STATE, STEERING
from dcnlp.optimality.certificate import examine
from dcnlp.optimality.second_variation import expand_pieces
from dcnlp.planner.coarse import solve_fixed_structure
from dcnlp.planner.refinement import refine_mesh, solve_extremal
from dcnlp.trajectory import conversion
from dcnlp.trajectory.arcs import Trajectory
from tests.cases import solved

START, ACCELERATION = dc.Orbit.circular(1).at(0), 0.15
COSTATE = np.array([-0.5, -0.2, 0.9, -0.3, -0.4, 0.4])
ELLIPSES = dc.Problem(
    dc.Orbit.from_apsides(1, 1.1), dc.Orbit.from_apsides(2, 2.1), dc.Impulsive(), burns=2
)


def first_conjugate_time(longest):
    """Where the Jacobi fields and the rates become dependent, by SciPy and finite differences."""

    def rates(_, flat):
        r, v, of_r, primer = np.split(flat.reshape(-1, 12), 4, axis=1)
        radius = np.linalg.norm(r, axis=1, keepdims=True)
        thrust = ACCELERATION * primer / np.linalg.norm(primer, axis=1, keepdims=True)
        tide = primer / radius**3 - 3 * r * (r * primer).sum(axis=1, keepdims=True) / radius**5
        return np.hstack([v, thrust - r / radius**3, tide, -of_r]).ravel()

    costates = np.vstack([COSTATE, COSTATE + 1e-6 * np.linalg.svd(COSTATE[None])[2][1:]])
    first = np.hstack([np.tile([*START.r, *START.v], (6, 1)), costates]).ravel()
    times = np.linspace(2, longest, 200)
    flown = solve_ivp(rates, (0, longest), first, "DOP853", times, rtol=1e-9, atol=1e-9).y.T
    states = flown.reshape(-1, 6, 12)[..., :6]
    fields = states - states[:, :1]
    fields[:, 0] = [rates(0, each)[:6] for each in flown]
    return times[1:][np.diff(np.sign(np.linalg.det(fields))) != 0][0]


def minimum_time_extremal(time):
    """The extremal of `COSTATE`, as an answer to the problem of reaching its last state."""
    problem = dc.Problem(START, START, dc.Engine(acceleration=ACCELERATION), objective="time")
    hamiltonian = COSTATE[1] - COSTATE[3] + ACCELERATION * np.linalg.norm(COSTATE[3:])
    flight = dc.extremal(problem, COSTATE / hamiltonian, time, level=0)
    last = flight.state(time)
    return flight.replace(problem=problem.replace(target=dc.State(last[:3], last[3:])))


def apoapsis_to_periapsis():
    """The tangential transfer that leaves at apoapsis. That from periapsis is the optimum."""

    def speed(radius, axis):
        return math.sqrt(2 / radius - 1 / axis)

    times = math.pi * np.cumsum([1.05**1.5, 1.55**1.5])
    kicks = speed(1.1, 1.05) - speed(1.1, 1.55), speed(2, 2.05) - speed(2, 1.55)
    return dc.impulse_plan(ELLIPSES, times, [(0, kick, 0) for kick in kicks])


def cheapest_neighbour(solution):
    """The cost of the cheapest flight, down the directions of descent, that is shown to fly."""
    examination, costs = examine(solution), []
    assert examination.certificate.failed == ["second_order"]
    assert examination.certificate.verdict == "feasible"
    for arcs in examination.descents:
        try:
            found = solve_fixed_structure(solution.problem, Guess("descent", arcs, near=True))
        except dc.SolveError:
            continue
        if found.collocated and found.mesh_error:
            found = refine_mesh(found.collocated, 1e-7)
        if examine(found.solution, 1e-7).certificate.flies:
            costs.append(found.cost)
    return min(costs)


def test_a_minimum_time_extremal_fails_only_past_its_conjugate_point():
    conjugate = first_conjugate_time(13)
    assert dc.certify(minimum_time_extremal(0.98 * conjugate)).checks["second_order"].passed
    assert dc.certify(minimum_time_extremal(1.1 * conjugate)).failed == ["second_order"]


@pytest.mark.slow
def test_past_a_conjugate_point_a_neighbour_is_quicker():
    assert cheapest_neighbour(minimum_time_extremal(13.3)) < 0.999 * 13.3


def test_an_impulsive_saddle_has_a_cheaper_neighbour():
    saddle = apoapsis_to_periapsis()
    assert cheapest_neighbour(saddle) < 0.99 * saddle.cost


def test_a_bang_bang_saddle_has_a_cheaper_neighbour():
    problem = ELLIPSES.replace(engine=dc.Engine(acceleration=1))
    arcs = conversion.impulses_to_burns(problem.scaled, apoapsis_to_periapsis().arcs_for(problem))
    saddle = solve_extremal(problem, arcs).solution
    assert cheapest_neighbour(saddle) < 0.99 * saddle.cost


@pytest.mark.parametrize("name", ["two_burn", "four_impulses", "orbit_raising"])
def test_known_optima_pass_despite_their_symmetries(name):
    assert solved(name).certificate.checks["second_order"].passed


def test_a_pieces_transition_matrix_is_that_of_finite_differences():
    def drag(t, r, v):
        return -0.02 * v

    engine, ends = dc.Engine(acceleration=0.2, exhaust_speed=0.7), (START, dc.Orbit.circular(1.3))
    problem = dc.Problem(*ends, engine, objective="time", perturbations=[drag])
    scaled, (arc,) = problem.scaled, dc.shoot(dc.solve(problem)).working.arcs
    frame, flight = scaled.frame, Trajectory([arc])
    acceleration, exhaust_speed = 0.2 * frame.time / frame.speed, 0.7 / frame.speed

    def reached(y):
        def rates(t, x):
            thrust = acceleration * np.exp(x[6] / exhaust_speed)
            push = thrust * flight.at(np.array([t]))[0, STEERING] - 0.02 * frame.time * x[3:6]
            pull = -x[:3] / np.linalg.norm(x[:3]) ** 3
            return (1 + y[8]) * np.array([*x[3:6], *(pull + push), thrust, 1])

        first = arc.first[STATE] + y[:8]
        return solve_ivp(rates, (0, 0.3), first, "DOP853", rtol=1e-11, atol=1e-12).y[:, -1]

    expected = np.transpose([(reached(y) - reached(-y)) / 2e-5 for y in 1e-5 * np.eye(9)])
    (jacobian,) = expand_pieces(scaled, arc, np.array([0, 0.3]))[1]
    assert jacobian[:, :9] == pytest.approx(expected, abs=1e-6)
