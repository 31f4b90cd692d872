import itertools
from dataclasses import replace

import numpy as np
import pytest

from dcnlp.numerics.quadratic import NotConvex, QuadraticProgram


def objective(program, residuals, d):
    rows = residuals + program.jacobian @ d
    rows = np.where(program.equality, rows, rows.clip(0))
    return program.gradient @ d + d @ program.hessian @ d / 2 + rows @ rows / 2 / program.compliance


def by_enumeration(program, residuals):
    """The best of the minima with each set of bounds and inequalities held."""
    found = []
    for choice in itertools.product([False, True], repeat=5):
        free = np.append(choice[:3], [True] * 3)
        held = np.append([True], choice[3:])
        rows, d = program.jacobian[held], np.where(free, 0, program.lower)
        matrix = program.hessian + rows.T @ rows / program.compliance
        slope = program.gradient + matrix @ d + residuals[held] @ rows / program.compliance
        d[free] = -np.linalg.solve(matrix[free][:, free], slope[free])
        if (d >= program.lower).all():
            found.append(d)
    return min(found, key=lambda d: objective(program, residuals, d))


@pytest.mark.parametrize("seed", range(30))
def test_the_minimum_is_the_best_of_all_active_sets(seed):
    rng = np.random.default_rng(seed)
    root, lower = rng.normal(size=(6, 6)), np.array([0, -0.1, -0.5, -np.inf, -np.inf, -np.inf])
    given = rng.normal(size=6), root @ root.T / 30, rng.normal(size=(3, 6))
    program = QuadraticProgram(*given, np.array([True, False, False]), lower, 1e-3)
    residuals = rng.normal(size=3)
    step, expected = program.solve(residuals), by_enumeration(program, residuals)
    assert step.change == pytest.approx(expected, abs=1e-7)
    assert step.value == pytest.approx(objective(program, residuals, expected), abs=1e-8)
    misled = program.solve(residuals, likely=rng.random(3) < 0.5)
    assert misled.change == pytest.approx(expected, abs=1e-7)


def one_row(hessian, row, compliance):
    given = np.array([1.0, -1.0]), np.array(hessian), np.array([row])
    return QuadraticProgram(*given, np.array([True]), np.full(2, -np.inf), compliance)


def test_a_row_too_steep_for_the_normal_equations_leaves_the_rest_accurate():
    # Along x + y = 0 the cost is 2 x + x^2, and the row's force is zero at its minimum.
    step = one_row(np.eye(2), [1e9, 1e9], 1e-6).solve(np.zeros(1))
    assert step.change == pytest.approx([-1, 1], abs=1e-12)
    assert abs(step.multipliers[0]) < 1e-20


def test_negative_curvature_is_refused_only_where_the_rows_leave_it_free():
    saddle = np.diag([1.0, -1.0])
    assert one_row(saddle, [0, 1], 1e-9).solve(np.zeros(1)).change == pytest.approx(
        [-1, 0], abs=1e-8
    )
    with pytest.raises(NotConvex):
        one_row(saddle, [1, 0], 1e-9).solve(np.zeros(1))


def test_a_likely_row_leads_to_a_minimum_that_exists_only_with_that_row_held():
    # The cost x - y + (x^2 - y^2) / 2 falls for ever in y, until the row y <= 1e-9 stops it.
    program = replace(one_row(np.diag([1.0, -1.0]), [0, 1], 1e-9), equality=np.array([False]))
    residuals = np.array([-1e-9])
    with pytest.raises(NotConvex):
        program.solve(residuals)
    step = program.solve(residuals, likely=np.array([True]))
    assert step.change == pytest.approx([-1, 0], abs=1e-8)
    assert step.multipliers == pytest.approx([1])
