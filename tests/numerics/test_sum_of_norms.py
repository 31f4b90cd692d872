import numpy as np
import pytest
from scipy.optimize import linprog

from dcnlp.numerics.sum_of_norms import Conditions, minimise, sparsest


def scalar_rows(seed, equality, count=40):
    """Rows in which only each vector's first component counts, so that the program is linear."""
    rng = np.random.default_rng(seed)
    effects = np.zeros((count, len(equality), 3))
    effects[..., 0] = rng.normal(size=(count, len(equality))) * 10.0 ** np.arange(len(equality))
    gap = effects[..., 0].T @ rng.normal(size=count) / 10
    return Conditions(effects, np.zeros((len(equality), 1)), gap, np.array(equality))


def by_simplex(rows, limit):
    matrix, equal = np.hstack([rows.effects[..., 0].T, -rows.effects[..., 0].T]), rows.equality
    given = matrix[~equal], rows.gap[~equal], matrix[equal], rows.gap[equal]
    return linprog(np.ones(matrix.shape[1]), *given, bounds=(0, limit)).fun


@pytest.mark.parametrize("limit", [np.inf, 0.08])
@pytest.mark.parametrize("seed", range(3))
def test_the_least_sum_is_that_of_a_linear_program(seed, limit):
    rows = scalar_rows(seed, [True, True, False, False])
    found = minimise(rows, np.full(40, limit), 1.0, 1e-9)
    assert found.cost == pytest.approx(by_simplex(rows, limit), rel=1e-7)


@pytest.mark.parametrize("limit", [np.inf, 0.01])
def test_leaving_out_most_of_many_vectors_does_not_change_the_optimum(limit):
    rows = scalar_rows(0, [True, True, True, False], count=4000)
    found = minimise(rows, np.full(4000, limit), 1.0, 1e-9)
    assert found.cost == pytest.approx(by_simplex(rows, limit), rel=1e-7)
    assert found.vectors[:, 0] @ rows.effects[:, :3, 0] == pytest.approx(rows.gap[:3], rel=1e-6)


def test_a_tiny_gap_is_closed_as_accurately():
    rows = scalar_rows(0, [True] * 4)
    tiny = Conditions(rows.effects, rows.free, 1e-9 * rows.gap, rows.equality)
    found = minimise(tiny, np.full(40, np.inf), 1.0, 1e-9)
    assert 1e9 * found.cost == pytest.approx(by_simplex(rows, np.inf), rel=1e-7)


def test_a_gap_beyond_the_limits_has_no_optimum():
    assert minimise(scalar_rows(0, [True] * 4), np.full(40, 1e-3), 1.0, 1e-9) is None


@pytest.mark.parametrize("count", [30, 5000])
def test_the_sparsest_weights_keep_the_sum_of_columns(count):
    rng = np.random.default_rng(0)
    columns, weights = rng.normal(size=(count, 4)), rng.random(count)
    found = sparsest(columns, weights)
    assert np.count_nonzero(found) <= 4 and found.sum() <= weights.sum()
    assert found @ columns == pytest.approx(weights @ columns, abs=1e-13 * count / 3)


def test_many_columns_of_no_effect_all_lose_their_weights():
    assert not sparsest(np.zeros((500, 2)), np.ones(500)).any()
