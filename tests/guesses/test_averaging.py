"""The averaged flight that guesses start from."""

import math

import numpy as np
import pytest

import dcnlp as dc
from dcnlp.guesses.averaging import many_revolutions, short_periodic
from dcnlp.guesses.averaging.optimum import optimum


def test_a_slight_raise_between_mean_orbits_takes_the_revolutions_of_tangential_thrust():
    """The raise is a third of the ripple of the osculating semi-major axis."""
    a, e, inc, rise, acceleration = 6920.0, 2e-3, 1.04, 3.3, 8e-9
    ends = dc.MeanOrbit(a, e, inc, 1.5, 3.9), dc.MeanOrbit(a + rise, e, inc, dc.FREE, dc.FREE)
    more = {"body": dc.EARTH, "objective": "time", "perturbations": [dc.Zonal(dc.EARTH.j2)]}
    problem = dc.Problem(*ends, dc.Engine(acceleration=acceleration), **more)
    guess = next(many_revolutions.runs(problem)[0])
    time = math.sqrt(dc.EARTH.mu / a) * rise / (2 * a) / acceleration
    assert guess.arcs[-1].end * problem.scaled.frame.time == pytest.approx(time, rel=0.02)


def test_the_longitude_gains_three_times_j2_on_an_equatorial_circle():
    """With k = J2 (R / r)^2, its rate is n (1 + 3 k / 4) and its mean p is r (1 + 3 k / 2)."""
    ends = dc.MeanOrbit.circular(7000), dc.MeanOrbit.circular(7100)
    more = {"body": dc.EARTH, "objective": "time", "perturbations": [dc.Zonal(dc.EARTH.j2)]}
    scaled = dc.Problem(*ends, dc.Engine(acceleration=1e-7), **more).scaled
    x = np.zeros((1, 6 if scaled.planar else 8))
    x[0, 0] = 7000 / scaled.frame.length
    expected = 3 * dc.EARTH.j2 * (dc.EARTH.radius / 7000) ** 2
    assert short_periodic.longitude_rates(scaled, x) - 1 == pytest.approx(expected, rel=0.01)


def test_an_orbit_that_stays_just_clear_of_the_shadow_loses_no_time_to_it():
    ends = dc.MeanOrbit.circular(6828, 1.5254, 1.0), dc.MeanOrbit.circular(7278, 1.5341, dc.FREE)
    more = {"body": dc.EARTH, "objective": "time", "perturbations": [dc.Zonal(dc.EARTH.j2)]}
    free = dc.Problem(*ends, dc.Engine(acceleration=3e-7), epoch="2027-03-01", **more)
    lit = free.replace(constraints=[dc.Sunlit()])
    with_rule, without = (optimum(each.scaled).cost for each in (lit, free))
    assert with_rule == pytest.approx(without, rel=2e-3)
