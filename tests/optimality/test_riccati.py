import numpy as np
import pytest

from dcnlp.optimality.riccati import Stages, is_positive
from tests.optimality.test_condensing import SIZE, least_eigenvalue, random_chain


@pytest.mark.parametrize("seed", range(3))
def test_a_form_is_proved_positive_exactly_when_the_dense_one_is(seed):
    stages = random_chain(np.random.default_rng(seed), 100)
    least, runs = least_eigenvalue(stages), [Stages.of(stage) for stage in stages]
    assert is_positive(runs, -1.001 * least, 1e8, SIZE)
    assert not is_positive(runs, -0.999 * least, 1e8, SIZE)
