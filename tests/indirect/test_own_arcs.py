"""The proximal term on the switches, against its closed form on a burn from 2 to 5 radians."""

import numpy as np
import pytest

from dcnlp.indirect.own_arcs import MAX_NEW_SHARE, OwnArcs

ANGLES = np.linspace(0, 10, 10001)
FLIGHT = OwnArcs(np.where((ANGLES >= 2) & (ANGLES < 5), 1, -1), ANGLES)


def switches(values):
    return ANGLES[np.flatnonzero(np.diff(values > 0))].tolist()


@pytest.mark.parametrize("stiffness", [0.1, 1.0])
def test_a_switch_moves_until_the_function_equals_the_stiffness_times_its_move(stiffness):
    # This falls from 0.05 at each switch, with a slope of 0.1.
    switching = 0.2 - 0.1 * abs(ANGLES - 3.5)
    move = 0.05 / (0.1 + stiffness)
    assert switches(FLIGHT.held(switching, stiffness)) == pytest.approx(
        [2 - move, 5 + move], abs=2e-3
    )


def test_a_peak_far_from_any_switch_gets_a_brief_burn_only_when_asked():
    switching = np.maximum(0.15 - 0.1 * abs(ANGLES - 3.5), 0.05 - 0.1 * abs(ANGLES - 8))
    held = FLIGHT.held(switching, 1e-3)
    assert switches(held) == pytest.approx([2, 5], abs=2e-3)
    *_, start, end = switches(FLIGHT.with_new_arcs(held, switching, 1e-3))
    assert start < 8 < end < start + 3 * MAX_NEW_SHARE + 2e-3
    barred = np.where(ANGLES > 7, -np.inf, switching)
    assert switches(FLIGHT.with_new_arcs(held, barred, 1e-3)) == switches(held)
