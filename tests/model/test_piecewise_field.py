"""Long ephemerides in short pieces, against the whole series."""

import numpy as np
import pytest

import dcnlp as dc
from dcnlp.model.dynamics import gravity

DAY = 86400
FORCES = dc.ThirdBody("moon"), dc.Drag(20), dc.ThirdBody("sun"), dc.SolarPressure(2000)


def scaled(days):
    ends, engine = (
        (dc.Orbit.circular(r) for r in (42164, 2e5)),
        dc.Engine(thrust=1, isp=2000, mass=900),
    )
    more = {"epoch": "2030-03-01", "max_time": days * DAY, "perturbations": FORCES}
    return dc.Problem(*ends, engine, body=dc.EARTH, **more).scaled


@pytest.mark.parametrize("days", [30, 127, 500])
def test_each_piece_gives_the_same_forces_to_half_an_interval_beyond_its_own(days):
    whole, rng = scaled(days), np.random.default_rng(days)
    pieces, states = whole.piecewise, np.zeros((400, 8))
    states[:, :3] = rng.normal(size=(400, 3))
    states[:, :3] *= 2e5 / whole.frame.length / np.linalg.norm(states[:, :3], axis=1)[:, None]
    states[:, 7] = np.linspace(0, whole.deadline, 400)
    nearby = states[:, 7] + pieces.interval * rng.uniform(-0.5, 0.5, 400)
    expected = gravity(whole.field)(states, whole.parameters)[0]
    found = gravity(pieces.field)(states, pieces.parameters_at(nearby))[0]
    assert found == pytest.approx(expected, abs=1e-10 * abs(expected).max())


def test_flights_of_any_length_share_one_short_kernel():
    assert scaled(30).piecewise.field == scaled(500).piecewise.field
    assert scaled(500).piecewise.field.parameter_count < scaled(500).field.parameter_count / 5


def test_short_ephemerides_are_left_whole():
    whole = scaled(6)
    assert whole.piecewise.field == whole.field
    assert whole.piecewise.parameters_at(np.arange(3)).tolist() == [whole.parameters.tolist()]
