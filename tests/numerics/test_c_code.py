"""Compiled kernels against CasADi's interpreter."""

import casadi as ca
import numpy as np
import pytest

from dcnlp.numerics import c_code, compiler


@pytest.mark.skipif(compiler.command() is None, reason="There is no compiler.")
def test_a_long_kernel_is_compiled_in_parts_and_gives_the_same_digits(tmp_path):
    x = y = ca.SX.sym("x", 4)
    for k in range(200):
        y = ca.if_else(y > 0, ca.sin(y[::-1] + k), ca.fmax(y**2, 0.1)) / (2 + x)
    function = ca.Function("kernel", [x], [y, ca.sumsqr(y)])
    code = c_code.c_code(function)
    assert code.count("noinline") >= function.n_instructions() // c_code.PART > 10
    (library := tmp_path / "kernel.so").write_bytes(
        compiler.build_library(compiler.command(), code, 60)
    )
    rows = np.random.default_rng(0).uniform(-1, 1, (4, 9))
    compiled = ca.external("kernel", str(library)).map(9)
    for found, expected in zip(compiled(rows), function.map(9)(rows)):
        assert found.full().tolist() == expected.full().tolist()
