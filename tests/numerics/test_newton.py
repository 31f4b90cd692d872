import numpy as np
import pytest
import scipy.sparse.linalg
from scipy.optimize import fsolve

from dcnlp.numerics import budget
from dcnlp.numerics.newton import MOST_DENSE, damped_inverses, newton


def equations(values, jacobian):
    def evaluate(x, accepted):
        matrix = np.atleast_2d(jacobian(x))
        rows, columns = np.nonzero(matrix)
        return np.atleast_1d(values(x)), lambda: (rows, columns, matrix[rows, columns])

    return evaluate


def bratu(size):
    """u'' + exp(u) = 0 with both ends at zero, by central differences."""
    second = np.eye(size, k=1) + np.eye(size, k=-1) - 2 * np.eye(size)
    square = (size + 1.0) ** -2
    return (
        lambda u: second @ u + square * np.exp(u),
        lambda u: second + np.diag(square * np.exp(u)),
    )


@pytest.mark.parametrize("size", [20, MOST_DENSE + 50])
def test_dense_and_sparse_roots_agree_with_minpack(size):
    values, jacobian = bratu(size)
    root = newton(equations(values, jacobian), np.zeros(size), 1e-15)
    assert root.steps <= 5
    assert root.x == pytest.approx(fsolve(values, np.zeros(size), fprime=jacobian), abs=1e-8)


def test_damping_finds_the_root_from_which_whole_steps_diverge():
    root = newton(equations(np.arctan, lambda x: 1 / (1 + x**2)), np.array([8.0]), 1e-12)
    assert abs(root.x[0]) < 1e-12


@pytest.mark.parametrize("pairs", [1, MOST_DENSE])
def test_a_circle_of_roots_is_met_at_the_nearest_point(pairs):
    def values(x):
        return np.repeat((x.reshape(-1, 2) ** 2).sum(axis=1) - 1, 2)

    def jacobian(x):
        return np.kron(np.eye(pairs), np.ones((2, 2))) * 2 * x

    root = newton(equations(values, jacobian), np.tile([0.9, 1.2], pairs), 1e-13)
    assert root.x == pytest.approx(np.tile([0.6, 0.8], pairs), abs=1e-8)


def test_with_no_root_the_best_point_is_returned():
    root = newton(equations(lambda x: x**2 + 1, lambda x: 2 * x), np.array([3.0]), 1e-10)
    assert 1 <= root.residual < 2
    assert root.residual == root.x[0] ** 2 + 1


def test_a_step_into_nan_is_shortened():
    root = newton(equations(np.log, lambda x: 1 / x), np.array([5.0]), 1e-12)
    assert root.x == pytest.approx([1], abs=1e-12)


def test_a_spent_budget_stops_it():
    with budget.limit(0), pytest.raises(budget.OutOfTime):
        newton(equations(*bratu(5)), np.zeros(5), 1e-12)


def test_superlu_is_never_given_a_singular_matrix(monkeypatch):
    """It reads memory that it has not set after a pivot of zero, and may end the process."""
    size, rng, refusals = 400, np.random.default_rng(1), []
    matrix = np.diag(rng.uniform(1, 2, size)) + np.diag(rng.uniform(0, 0.5, size - 1), 1)
    # No row or column is empty, but two rows hold the same one unknown.
    matrix[[5, 6]] = np.eye(size)[6]
    matrix[0, 7] = 1
    factorise = scipy.sparse.linalg.splu

    def watched(*given, **options):
        try:
            return factorise(*given, **options)
        except RuntimeError as error:
            refusals.append(error)
            raise

    monkeypatch.setattr(scipy.sparse.linalg, "splu", watched)
    rows, columns = matrix.nonzero()
    inverse = damped_inverses((rows, columns, matrix[rows, columns]), size, size)(1e-7)
    right = matrix @ rng.normal(size=size)
    assert inverse(right) == pytest.approx(np.linalg.lstsq(matrix, right)[0], abs=1e-6)
    assert not refusals


def test_next_to_a_sparse_root_the_last_jacobian_serves_again():
    values, jacobian = bratu(size := MOST_DENSE + 50)
    plain, asked = equations(values, jacobian), []

    def counted(x, accepted):
        residuals, slopes = plain(x, accepted)
        return residuals, lambda: asked.append(x) or slopes()

    root = newton(counted, np.zeros(size), 1e-15)
    assert abs(values(root.x)).max() <= 1e-15
    assert len(asked) < root.steps
