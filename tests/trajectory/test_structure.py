"""Cutting arcs."""

import numpy as np
import pytest

import dcnlp as dc
from dcnlp.mechanics.layout import TIME
from dcnlp.trajectory import structure
from dcnlp.trajectory.arcs import Trajectory


@pytest.fixture(scope="module")
def burn():
    ends = dc.Orbit.circular(1), dc.Orbit.circular(1.5)
    (arc,) = dc.solve(dc.Problem(*ends, dc.Engine(acceleration=0.1), objective="time")).working.arcs
    return arc


def outline(arcs):
    return [(arc.kind, round(arc.start, 9), round(arc.end, 9)) for arc in arcs]


def test_a_cut_leaves_no_burn_without_a_length(burn):
    found = structure.cut(burn, [(0.5, 1.0), (1.5, 1.5), (burn.end + 1, burn.end + 2)])
    assert [each for each in outline(found) if each[0] == "burn"] == [("burn", 0.5, 1.0)]


def test_pieces_meet_at_the_times_within_the_arc(burn):
    expected = [("burn", 0, 0.5), ("burn", 0.5, 1), ("burn", 1, round(burn.end, 9))]
    assert outline(structure.pieces(burn, [1.0, -1.0, 0.5, 1.0, burn.end])) == expected
    assert structure.pieces(burn, [-1.0]) == [burn]


def test_the_parts_between_times_lie_on_the_arc(burn):
    edge = burn.points[2, 0, TIME]
    times = np.array([0.1, edge + 1e-9, 1.9, 1.9001, burn.end])
    parts = structure.between(burn, times)
    assert [part.start for part in parts] + [parts[-1].end] == pytest.approx(times, abs=1e-12)
    for part in parts:
        lengths = np.diff(part.points[:, [0, -1], TIME])
        assert lengths.min() > 1e-3 * (part.end - part.start)
        middle = np.array([(part.start + 2 * part.end) / 3])
        assert Trajectory([part]).at(middle) == pytest.approx(
            Trajectory([burn]).at(middle), abs=1e-5
        )
