import io
import re

import matplotlib.pyplot as plt
import numpy as np
import pytest

import dcnlp as dc
from dcnlp.report.plotting import PANELS
from tests.report.flights import GEO, LEO, flight


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


def curve(kind, panel, label=None):
    ax = plt.figure().add_subplot()
    assert dc.plot(flight(kind), panel=panel, ax=ax) is ax.figure
    line = next(line for line in ax.lines if label in (None, line.get_label()))
    points = line.get_xydata()
    return points[np.isfinite(points).all(axis=1)].T


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ["leo_to_geo", "impulsive", "no_time", "insertion", "rotating"])
def test_every_kind_draws_with_units_on_its_axes(kind):
    figure = dc.plot(flight(kind))
    figure.set_layout_engine("none")
    figure.savefig(io.BytesIO(), dpi=30)
    assert len(figure.axes) >= len(PANELS)
    assert (figure.axes[0].name == "3d") == (kind == "leo_to_geo")
    labels = [ax.get_ylabel() for ax in figure.axes] + [figure.axes[k].get_xlabel() for k in (0, 4)]
    assert all(re.search(r"\(.+\)$|Jacobi", label) for label in labels)


def test_a_hohmann_coast_is_drawn_as_its_ellipse():
    x, y = 1000 * curve("impulsive", "trajectory", "coast")
    assert np.hypot(x, y) + np.hypot(x + GEO - LEO, y) == pytest.approx(LEO + GEO)
    assert 1000 * np.hypot(*curve("impulsive", "trajectory", "final orbit")) == pytest.approx(GEO)


def test_pitch_is_measured_from_the_transverse_towards_the_radial():
    t, pitch = curve("canonical", "steering", "pitch")
    solution = flight("canonical")
    r, push = solution.state(t)[:, :3], solution.thrust(t)
    outward = (r * push).sum(axis=1) / np.linalg.norm(r, axis=1) / np.linalg.norm(push, axis=1)
    assert np.sin(np.radians(pitch)) == pytest.approx(outward, abs=1e-9)


def test_the_primer_is_above_its_level_only_on_burns():
    t, primer = curve("canonical", "primer", "primer")
    excess = primer - curve("canonical", "primer", "switching level")[1]
    first, second = flight("canonical").burns
    coasting = (t > first.end) & (t < second.start)
    assert excess[coasting].max() < 1e-6 and excess[~coasting].min() > -1e-6


def test_mass_steps_at_an_impulse():
    t, mass = curve("impulsive", "mass")
    assert t[0] == t[1] and mass[0] == 2000 and mass[1] == pytest.approx(923.2641)


def test_hundreds_of_revolutions_stay_smooth_and_bounded():
    x, y = curve("many_burns", "trajectory", "coast")
    turns = np.diff(np.unwrap(np.arctan2(y, x)))
    assert len(x) < 100_000 and turns.max() < 0.1
    assert turns.sum() == pytest.approx(299 * 2 * np.pi)


def test_bad_arguments_are_named():
    solid = plt.figure().add_subplot(projection="3d")
    for match, arguments in {
        "panel must": {"panel": "orbit"},
        "ax must": {"ax": plt.subplots(2)[1]},
        "three-dimensional": {"panel": "mass", "ax": solid},
    }.items():
        with pytest.raises(dc.ProblemError, match=match):
            dc.plot(flight("canonical"), **arguments)
    with pytest.raises(dc.ProblemError, match="solution"):
        dc.plot(flight("canonical").problem)
