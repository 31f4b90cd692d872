import functools

import numpy as np
import pytest
from scipy.linalg import expm

from dcnlp.numerics.integration import running_products, transition_matrices
from dcnlp.trajectory.arcs import INTEGRAL, SAMPLES


@pytest.mark.parametrize("count", [0, 1, 8, 9, 30])
def test_running_products_are_those_taken_one_by_one(count):
    matrices = np.random.default_rng(count).normal(size=(count, 3, 3))
    expected = [
        functools.reduce(lambda product, each: each @ product, matrices[:k], np.eye(3))
        for k in range(count + 1)
    ]
    np.testing.assert_allclose(running_products(matrices), expected, rtol=1e-9)


def test_the_transition_matrices_of_constant_slopes_are_exponentials():
    slopes = 0.2 * np.random.default_rng(0).normal(size=(2, 1, 4, 4))
    found = transition_matrices(slopes.repeat(len(SAMPLES), axis=1), INTEGRAL)
    np.testing.assert_allclose(found, expm(slopes * SAMPLES[:, None, None]), atol=1e-7)
