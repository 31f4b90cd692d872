"""From impulses to finite burns (Lawton 1991, chapter 9), against independently computed costs."""

import numpy as np
import pytest

import dcnlp as dc
from dcnlp.impulsive.lawton import extremal
from tests.impulsive.examples import CASES

# The exact time, the delta-v and the Hamiltonian, at a constant acceleration of 10. The costs
# are good to 1e-8, from another program's mesh, but for the out-of-plane one, which is Lawton's.
BURNS = {
    "hohmann": (5.771474, 0.2843672638, -0.00093098),
    "hohmann_5tu": (5, 0.3305137932, 0.13364837),
    "planar_open": (10.80436, 0.2774054187, 0.00046761),
    "planar_3tu": (3, 0.5651317137, 0.37671286),
    "out_of_plane_3tu": (3, 2.230903, 1.09118),
    "plane_change_45_20tu": (20, 0.7411786336, -0.00291736),
    "plane_change_45_19tu": (19, 0.7381566594, -0.00312930),
}
OPEN = {"plane_change_45_open": (None, 0.7026973164, 0.0)}


def lawtons(name):
    """His impulses, and the problem with finite burns."""
    case = CASES[name]
    plan, _ = extremal(case.guess, np.array([*case.target.r, *case.target.v]), case.max_time)
    instant = dc.Problem(case.start, case.target, dc.Impulsive(), time=plan.end)
    finite = instant.replace(engine=dc.Engine(acceleration=10), time=(BURNS | OPEN)[name][0])
    return dc.impulse_plan(instant, plan.times, plan.impulses), finite


@pytest.mark.filterwarnings("ignore:.*certif")
@pytest.mark.parametrize("name", BURNS | OPEN)
def test_collocation_of_lawtons_structures_gives_their_costs(name):
    impulses, finite = lawtons(name)
    solution = dc.collocate(finite, impulses)
    assert solution.delta_v == pytest.approx((BURNS | OPEN)[name][1], rel=2e-7)


@pytest.mark.parametrize("name", BURNS | OPEN)
def test_with_no_guess_the_cost_is_no_more_than_lawtons(name):
    solution = dc.solve(lawtons(name)[1])
    assert solution.delta_v < (BURNS | OPEN)[name][1] * (1 + 2e-7)
    assert solution.certificate.passed


@pytest.mark.filterwarnings("ignore:.*certif")
@pytest.mark.parametrize("name", BURNS)
def test_shooting_starts_from_lawtons_impulses_and_their_adjoints(name):
    (impulses, finite), (time, delta_v, hamiltonian) = lawtons(name), BURNS[name]
    solution = dc.shoot(impulses, problem=finite)
    rounded = name == "out_of_plane_3tu"
    assert solution.iterations <= 10
    assert solution.delta_v == pytest.approx(delta_v, abs=5e-7 if rounded else 2e-8)
    assert solution.hamiltonian(time / 2) == pytest.approx(
        hamiltonian, abs=1e-5 if rounded else 1e-7
    )
