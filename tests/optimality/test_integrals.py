import functools
import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import dcnlp as dc
from dcnlp.direct.collocation import collocate_arcs, refine_meshes
from dcnlp.direct.options import NEAR_START
from dcnlp.impulsive.given import given_plan
from dcnlp.mechanics.layout import POSITION, POSITION_COSTATE, STEERING, VELOCITY
from dcnlp.optimality.integrals import NAMES, integral_checks
from dcnlp.planner.log import Log
from dcnlp.planner.search import Neighbours
from dcnlp.trajectory import conversion, structure
from dcnlp.trajectory.arcs import Arc
from dcnlp.trajectory.solution import DEFAULT_TOL, Solution

circle = dc.Orbit.circular
ENGINE = dc.Engine(acceleration=0.1, exhaust_speed=1.5)
TWO_BURNS = dc.Problem(circle(1), circle(3), ENGINE)
PROBLEMS = {
    "circles": TWO_BURNS,
    "ellipses": dc.Problem(dc.Orbit(1, 0.2, 0.3), dc.Orbit(2, 0.3, 0.1, dc.FREE, dc.FREE), ENGINE),
    "rendezvous": dc.Problem(circle(1).at(0), dc.Rendezvous(circle(1.6).at(1)), ENGINE, time=6),
    "hurried": dc.Problem(circle(1), circle(2), dc.Engine(acceleration=0.5), max_time=4.5),
    "zonal": dc.Problem(
        circle(1, 0.3), circle(2), ENGINE, body=dc.Body(1, 0.8), perturbations=[dc.Zonal(1e-2)]
    ),
    "idle": TWO_BURNS.replace(burns=2, constraints=[dc.AfterBurn(1, lambda s: s.radius <= 9)]),
    "active": TWO_BURNS.replace(
        burns=2, constraints=[dc.AfterBurn(1, lambda s: s.energy >= -0.24)]
    ),
}


@functools.cache
def solved(name):
    problem = PROBLEMS[name]
    simple = problem.replace(engine=dc.Impulsive(), perturbations=(), constraints=())
    arcs = conversion.impulses_to_burns(
        problem.scaled, Neighbours(Log()).optima(simple, quick=True)[0].arcs_for(problem)
    )
    arcs = collocate_arcs(problem, structure.with_end_coasts(problem.scaled, arcs)).arcs
    found = collocate_arcs(
        problem, structure.without_vanished(problem.scaled, arcs), options=NEAR_START
    )
    return refine_meshes(found, DEFAULT_TOL / 3).solution()


def verdicts(solution):
    checks = dc.certify(solution).checks
    return {name: checks[name].passed for name in NAMES}


def spoiled(name, k, spoil):
    solution = solved(name)
    arcs = [Arc(arc.kind, arc.points.copy()) for arc in solution.working.arcs]
    spoil(arcs[k].points)
    return Solution.assemble(solution.problem, arcs, solution.method)


def restated(name, **changes):
    return solved(name).replace(problem=PROBLEMS[name].replace(**changes))


@pytest.mark.parametrize(
    ("name", "skipped"),
    [
        ("circles", {"lambda_t"}),
        ("ellipses", {"lambda_t"}),
        ("hurried", {"lambda_t"}),
        ("idle", {"lambda_t"}),
        ("rendezvous", {"lambda_M", "lambda_omega"}),
        ("zonal", {"delta", "lambda_t"}),
        ("active", set(NAMES)),
    ],
)
def test_an_optimum_passes_every_check_that_applies(name, skipped):
    assert verdicts(solved(name)) == {each: None if each in skipped else True for each in NAMES}


def test_a_certified_collocation_includes_the_checks():
    certificate = dc.collocate(TWO_BURNS, [dc.Thrust(2.2), dc.Coast(2), dc.Thrust(1.3)]).certificate
    assert certificate.passed
    assert [name for name in NAMES if not certificate.checks[name].passed] == ["lambda_t"]


@pytest.mark.parametrize("name", ["circles", "rendezvous"])
def test_a_misaimed_burn_fails_the_delta_test_alone(name):
    def misaim(points):
        points[..., STEERING] = points[..., STEERING] @ Rotation.from_euler("z", 0.02).as_matrix()

    found = verdicts(spoiled(name, 0, misaim))
    assert [check for check, passed in found.items() if passed is False] == ["delta"]


def test_a_coast_with_its_own_time_costate_fails():
    def shift(points):
        points[..., POSITION_COSTATE] += 1e-3 * points[..., VELOCITY]

    assert verdicts(spoiled("rendezvous", 1, shift))["lambda_t"] is False


def test_a_twisted_costate_fails_powers_integral_alone():
    def twist(points):
        points[..., POSITION_COSTATE] += 1e-3 * np.cross(
            points[..., POSITION], points[..., VELOCITY]
        )

    found = verdicts(spoiled("ellipses", 1, twist))
    assert [check for check, passed in found.items() if passed is False] == ["powers"]


def test_a_rendezvous_is_not_the_best_way_onto_the_targets_orbit():
    found = verdicts(restated("rendezvous", target=circle(1.6)))
    assert (found["lambda_M"], found["powers"]) == (False, True)


def test_a_fixed_periapsis_is_not_the_best_of_free_ones():
    problem = dc.Problem(dc.Orbit(1, 0.2), dc.Orbit(2, 0.3, argp=1), dc.Impulsive())
    solution = Neighbours(Log()).optima(problem, quick=True)[0]
    assert verdicts(solution)["lambda_omega"] is None
    freed = solution.replace(problem=problem.replace(target=dc.Orbit(2, 0.3, argp=dc.FREE)))
    assert (verdicts(freed)["lambda_omega"], verdicts(freed)["lambda_M"]) == (False, True)


def test_a_hurried_transfer_fails_the_delta_test_once_time_is_open():
    assert verdicts(restated("hurried", max_time=None))["delta"] is False


def test_the_delta_test_is_regular_at_half_a_revolution():
    hohmann = Neighbours(Log()).optima(TWO_BURNS.replace(engine=dc.Impulsive()))[0]
    assert dc.certify(hohmann).checks["delta"].value < 1e-12


def test_the_delta_test_does_not_apply_to_a_whole_revolution():
    start, kick = circle(1).at(0), [0, 0.1, 0]
    problem = dc.Problem(start, dc.State(start.r, [0, 1.2, 0]), dc.Impulsive())
    plan = given_plan(problem, [0, math.tau / (2 - 1.1**2) ** 1.5], [kick, kick])
    assert verdicts(plan)["delta"] is None


def test_a_users_force_leaves_only_the_checks_at_the_ends():
    found = verdicts(restated("circles", perturbations=[lambda t, r, v: -1e-9 * v]))
    assert [name for name in NAMES if found[name] is not None] == ["lambda_M", "lambda_omega"]


def test_nothing_applies_about_two_primaries():
    ends = {"start": circle(1).at(0), "target": circle(3).at(1)}
    solution = restated("circles", body=dc.ThreeBody(0.01), **ends)
    checks = integral_checks(solution, 1e-5, binds_inside=False, binds_end=False, cuts_burn=False)
    assert {check.passed for check in checks.values()} == {None}
