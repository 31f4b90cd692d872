"""Kernels on more rows than one call takes, against NumPy."""

import casadi as ca
import numpy as np
import pytest

from dcnlp.numerics.kernels import LINKS, LONGEST_CALL, MANY_ROWS, PART, function, kernel

COUNTS = [1, LINKS - 1, LINKS, LINKS + 1, LONGEST_CALL, LONGEST_CALL + 1, 5 * PART, 5 * PART + 1]
COUNTS += [MANY_ROWS + 1]


@kernel
def _add():
    total, term, factor = ca.SX.sym("total", 2), ca.SX.sym("term", 2), ca.SX.sym("factor")
    return function([total, term, factor], [total + factor * term, ca.sum1(term)])


@pytest.mark.parametrize("count", COUNTS)
def test_a_call_gives_a_row_for_each_row(count):
    totals, terms = np.random.default_rng(count).normal(size=(2, count, 2))
    added, sums = _add()(totals, terms, 3.0)
    np.testing.assert_allclose(added, totals + 3 * terms)
    np.testing.assert_allclose(sums, terms.sum(axis=1, keepdims=True))


@pytest.mark.parametrize("count", COUNTS)
def test_a_chain_hands_each_result_on(count):
    terms = np.random.default_rng(count).normal(size=(count, 2))
    running, _ = _add().chain([1.0, 2.0], terms, 3.0)
    np.testing.assert_allclose(running, [1, 2] + 3 * terms.cumsum(axis=0), atol=1e-11)
