"""The averaged flight that guesses start from."""

import math

import pytest

import dcnlp as dc
from dcnlp.guesses.averaging import many_revolutions


def test_a_slight_raise_between_mean_orbits_takes_the_revolutions_of_tangential_thrust():
    """The raise is a third of the ripple of the osculating semi-major axis."""
    a, e, inc, rise, acceleration = 6920.0, 2e-3, 1.04, 3.3, 8e-9
    ends = dc.MeanOrbit(a, e, inc, 1.5, 3.9), dc.MeanOrbit(a + rise, e, inc, dc.FREE, dc.FREE)
    more = {"body": dc.EARTH, "objective": "time", "perturbations": [dc.Zonal(dc.EARTH.j2)]}
    problem = dc.Problem(*ends, dc.Engine(acceleration=acceleration), **more)
    guess = next(many_revolutions.runs(problem)[0])
    time = math.sqrt(dc.EARTH.mu / a) * rise / (2 * a) / acceleration
    assert guess.arcs[-1].end * problem.scaled.frame.time == pytest.approx(time, rel=0.02)
