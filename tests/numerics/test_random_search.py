import numpy as np
import pytest

from dcnlp.numerics.random_search import minimise


@pytest.mark.parametrize("seed", range(5))
def test_a_narrow_minimum_is_found_beside_a_wide_one(seed):
    narrow, wide = np.random.default_rng(seed).uniform(0.1, 0.9, (2, 2, 1))

    def costs(x):
        return np.minimum(1e3 * ((x - narrow) ** 2).sum(0), 0.1 + 30 * ((x - wide) ** 2).sum(0))

    points, values = minimise(costs, np.zeros(2), np.ones(2), np.full(2, 1e-4))
    assert points[:, 0] == pytest.approx(narrow[:, 0], abs=1e-3)
    assert values == pytest.approx(np.sort(costs(points)))
