"""Newton's method on programs, against closed forms and against IPOPT."""

import casadi as ca
import numpy as np
import pytest

import dcnlp as dc
from dcnlp.numerics import budget, kkt
from dcnlp.numerics.blocks import Block
from dcnlp.numerics.program import Program
from tests.numerics.test_program import _circle, _product


def _distance():
    z, k = ca.SX.sym("z", 2), ca.SX.sym("k", 2)
    return z, k, ca.sumsqr(z - k)


def _link():
    z, k = ca.SX.sym("z", 3), ca.SX.sym("k")
    return z, k, z[1] - z[0] - k * ca.sin(z[0] + z[2])


def on_a_circle(guess):
    program = Program()
    z = program.variables(guess)
    program.constrain(Block(_circle, ()), z, 2.0, [True])
    program.minimise(Block(_product, ()), z, 3.0)
    return program


def nearest(point, guess, upper=np.inf):
    """The nearest point of the unit disc."""
    program = Program()
    z = program.variables(guess, upper=upper)
    program.constrain(Block(_circle, ()), z, 1.0, [False])
    program.minimise(Block(_distance, ()), z, point)
    return kkt.solve(program.posed(), 1e-12)


def test_a_minimum_has_the_multiplier_of_the_lagrangian():
    solved = kkt.solve(on_a_circle([0.8, -1.1]).posed(), 1e-12)
    np.testing.assert_allclose([*solved.x, *solved.multipliers, solved.cost], [1, -1, 1.5, -3])


def test_a_maximum_is_refused_and_ipopt_goes_on_to_a_minimum():
    program = on_a_circle([1.02, 0.97])
    assert kkt.solve(program.posed(), 1e-10) is None
    solved = program.solve(newton=1e-10, tol=1e-10)
    assert (solved.status, solved.cost) == ("Solve_Succeeded", pytest.approx(-3))


@pytest.mark.parametrize("guess", [[0.6, 0.8], [0.3, 0.2]], ids=["touching", "inside"])
@pytest.mark.parametrize(
    ("point", "x", "multiplier"), [([1.2, 0.9], [0.8, 0.6], 0.5), ([0.4, 0.5], [0.4, 0.5], 0)]
)
def test_an_inequality_is_taken_up_and_let_go(guess, point, x, multiplier):
    solved = nearest(point, guess)
    np.testing.assert_allclose([*solved.x, *solved.multipliers], [*x, multiplier], atol=1e-10)


@pytest.mark.parametrize("guess", [[0.5, 0.1], [0.1, 0.1]], ids=["touching", "inside"])
@pytest.mark.parametrize("wanted", [0.3, 0.7])
def test_a_bound_is_taken_up_and_let_go(guess, wanted):
    solved = nearest([wanted, 0.2], guess, upper=0.5)
    np.testing.assert_allclose(solved.x, [min(wanted, 0.5), 0.2], atol=1e-10)


@pytest.mark.parametrize("seed", range(5))
def test_a_random_chain_has_the_answer_and_the_patterns_of_ipopt(seed):
    rng, program = np.random.default_rng(seed), Program()
    x, u = program.variables(np.zeros(21)), program.variables(np.zeros(20), -0.3, 0.3)
    program.fix(x[0], 0.1)
    links = np.column_stack([x[:-1], x[1:], u])
    program.constrain(Block(_link, ()), links, rng.uniform(0.02, 0.1, (20, 1)), [True])
    program.minimise(Block(_distance, ()), links[:, 1:], rng.uniform(-0.4, 0.4, (20, 2)))
    ours, ipopt = kkt.solve(program.posed(), 1e-11), program.solve(tol=1e-11)
    assert (abs(ours.x[u]) == 0.3).any()
    np.testing.assert_allclose(ours.x, ipopt.x, atol=1e-7)
    np.testing.assert_allclose(ours.multipliers, ipopt.multipliers, atol=1e-7)
    for own, other in (ours.jacobian, ipopt.jacobian), (ours.hessian, ipopt.hessian):
        assert set(zip(*own)) == set(zip(*other))


def test_a_guess_that_is_not_finite_gives_nothing(capfd):
    assert kkt.solve(on_a_circle([np.nan, 1.0]).posed(), 1e-10) is None
    assert capfd.readouterr() == ("", "")


def test_a_spent_budget_stops_it():
    posed = on_a_circle([0.8, -1.1]).posed()
    with budget.limit(0), pytest.raises(budget.OutOfTime):
        kkt.solve(posed, 1e-10)


def test_a_transfer_is_the_same_by_ipopt_alone(monkeypatch):
    ends = dc.Orbit.circular(1), dc.Orbit.circular(2.5, inc=0.2)
    problem = dc.Problem(*ends, dc.Engine(acceleration=0.2, exhaust_speed=2))
    quick = dc.solve(problem)
    monkeypatch.setattr(kkt, "solve", lambda *_: None)
    plain = dc.solve(problem)
    assert (quick.nlp.status, plain.nlp.status) == ("Newton_Converged", "Solve_Succeeded")
    assert quick.delta_v == pytest.approx(plain.delta_v, rel=1e-9)
    np.testing.assert_allclose(quick.costate(0.1), plain.costate(0.1), atol=1e-6)
