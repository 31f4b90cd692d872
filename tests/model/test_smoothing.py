"""Rounded corners, against the functions themselves and finite differences."""

import casadi as ca
import numpy as np
import pytest

from dcnlp.model.smoothing import has_corners, smoothed
from dcnlp.model.tracing import INPUTS, trace_number

# Each has its one corner at a distance of 2, where its slope changes by about 1.
CORNERED = {
    "cap": lambda s: ca.fmin(1, (2 / s.sun_distance) ** 2),
    "cut-off": lambda s: ca.fmax(2 - s.sun_distance, 0),
    "absolute value": lambda s: ca.fabs(s.sun_distance - 2) / 2,
    "branch": lambda s: ca.if_else(s.sun_distance < 2, 2, s.sun_distance),
    "table": lambda s: ca.pw_lin(s.sun_distance, ca.SX([0, 2, 5]), ca.SX([1, 1, 4])),
}
DISTANCES = np.linspace(1, 3, 2001)


def values(traced):
    return traced(**dict.fromkeys(INPUTS, 1), sun_distance=DISTANCES[None]).full().ravel()


@pytest.mark.parametrize("share", [0.02, 0.005])
@pytest.mark.parametrize("name", CORNERED)
def test_a_corner_is_spread_over_its_share_and_the_rest_is_kept(name, share):
    traced = trace_number("thrust", CORNERED[name], "")
    exact, rounded, width = values(traced), values(smoothed(traced, share)), 2 * share
    far = abs(DISTANCES - 2) > 12 * width
    assert rounded[far] == pytest.approx(exact[far], abs=1e-6)
    assert abs(rounded - exact).max() < width
    curvatures = np.diff([exact, rounded], 2) / 1e-3**2
    assert abs(curvatures[1]).max() < 2 / width < abs(curvatures[0]).max()
    assert not has_corners(smoothed(traced, share))


def test_a_smooth_function_or_an_interpolant_is_left_as_it_is():
    table = ca.interpolant("table", "linear", [[0, 1, 9]], [1, 3, 2])
    for given in lambda s: s.sun_distance**-2, lambda s: ca.fmin(table(s.sun_distance), 2):
        traced = trace_number("thrust", given, "")
        assert smoothed(traced, 0.02) is traced
