import numpy as np
import pytest

from dcnlp.optimality.riccati import is_positive
from tests.optimality.test_condensing import least_eigenvalue, random_chain


@pytest.mark.parametrize("seed", range(3))
def test_a_form_is_proved_positive_exactly_when_the_dense_one_is(seed):
    stages = random_chain(np.random.default_rng(seed), 100)
    least = least_eigenvalue(stages)
    assert is_positive(stages, -1.001 * least, 1e8)
    assert not is_positive(stages, -0.999 * least, 1e8)
