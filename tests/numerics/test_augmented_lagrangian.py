import numpy as np
import pytest

from dcnlp.numerics.augmented_lagrangian import Settings, minimise


class OnCircle:
    """Minimise x + y on the unit circle, whose row is multiplied by a `slope`."""

    def __init__(self, x, slope):
        self.x, self.slope = x, slope
        self.cost, self.rows = x.sum(), slope * np.array([x @ x - 1]) / 2

    def slopes(self):
        return np.ones(2), self.slope * self.x[None]

    def hessian(self, multipliers):
        return multipliers[0] * self.slope * np.eye(2)

    def moved(self, x):
        return OnCircle(x, self.slope)


def settings(lower=(-np.inf, -np.inf)):
    return Settings(np.array(lower), np.array([True]), np.eye(2), np.ones(2), 1e-16)


def test_a_narrow_curved_valley_is_followed_to_its_lowest_point():
    found = minimise(OnCircle(np.array([1.0, 0.0]), 1e5), settings(), np.zeros(1), 1e-2, 1e-14)
    assert found.converged
    assert found.point.x == pytest.approx([-(0.5**0.5)] * 2, abs=1e-6)
    assert found.multipliers[0] * 1e5 == pytest.approx(2**0.5, rel=1e-6)


def test_the_true_multiplier_takes_the_penaltys_miss_away():
    start = OnCircle(np.array([0.0, -1.0]), 1.0)
    without, exact = (
        minimise(start, settings(), np.array([y]), 0.01, 1e-15) for y in (0.0, 2**0.5)
    )
    assert without.point.rows[0] == pytest.approx(0.01 * 2**0.5, rel=0.03)
    assert abs(exact.point.rows[0]) < 1e-8


def test_a_row_with_no_root_leaves_its_least_miss_over_the_compliance():
    found = minimise(OnCircle(np.array([3.0, 2.5]), 1.0), settings((2, 2)), np.zeros(1), 1e-3, 1e-9)
    assert found.point.x == pytest.approx([2, 2])
    assert found.multipliers[0] == pytest.approx(3.5e3)
