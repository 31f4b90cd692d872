"""Parking orbits about either primary."""

import math

import numpy as np
import pytest

import dcnlp as dc
from tests import cr3bp

BODY = dc.EARTH_MOON
MU, FREE = BODY.mass_ratio, dc.FREE
ELSEWHERE = dc.State((0.5, 0.5, 0.1), (0, 0, 0))
ORBITS = [
    dc.Orbit.circular(0.02, math.pi),
    dc.Orbit.circular(0.02, 1.0, FREE),
    dc.Orbit(0.06, 0.6, 0.5, 1.0, 2.0),
    dc.Orbit(FREE, 0, FREE, FREE),
    dc.Orbit(0.05, FREE, 0.3, 0.2, FREE),
    dc.Orbit(-0.05, 1.5, 0.3, 0.2, 0.1),
    dc.Orbit.from_apsides(0.02, FREE, 1.0, FREE, FREE),
    dc.Orbit.from_apsides(FREE, 0.08, 1.0, FREE, FREE),
]


def scaled_from(end):
    return dc.Problem(end, ELSEWHERE, dc.Impulsive(), body=BODY).scaled


def test_a_two_body_state_about_the_moon_meets_its_orbit_only_once_the_frame_is_allowed_for():
    orbit = ORBITS[2]
    (condition,) = scaled_from(dc.Around(2, orbit)).at_start(False)
    state = orbit.at(0.7, dc.Body(MU))
    r = np.add(state.r, (1 - MU, 0, 0))
    assert abs(condition.at([*r, *(state.v - np.cross((0, 0, 1), state.r)), 0, 0])[0]).max() < 1e-12
    assert abs(condition.at([*r, *state.v, 0, 0])[0]).max() > 1e-2


@pytest.mark.parametrize("primary", [1, 2])
@pytest.mark.parametrize("orbit", ORBITS, ids=repr)
def test_drawn_states_lie_on_the_orbit(primary, orbit):
    scaled = scaled_from(end := dc.Around(primary, orbit))
    states = end.draw(scaled, np.random.default_rng(0).random((20, 6)))
    points = np.pad(states, [(0, 0), (0, 2)])
    assert max(each.violation(each.at(points)[0]).max() for each in scaled.at_start(False)) < 1e-9
    if orbit.rp or FREE not in (orbit.a, orbit.e):
        assert max(cr3bp.miss(MU, end, state) for state in states) < 1e-9


def test_the_outline_runs_from_periapsis_to_apoapsis():
    scaled = scaled_from(end := dc.Around(2, ORBITS[2]))
    radii = np.linalg.norm(end.outline(scaled.problem, end.sample(scaled)) - (1 - MU, 0, 0), axis=1)
    assert (radii.min(), radii.max()) == pytest.approx((0.024, 0.096))


@pytest.mark.parametrize(
    ("primary", "orbit", "cause"),
    [
        (0, ORBITS[0], "primary must be 1"),
        ("moon", ORBITS[0], "primary must be 1"),
        (2, 0.02, "must be a dcnlp.Orbit"),
        (2, dc.Orbit.circular(1838), "If these are km"),
        (2, dc.Orbit.circular(100 / BODY.length), "if this is an altitude"),
    ],
)
def test_bad_input_is_refused_with_its_cause(primary, orbit, cause):
    with pytest.raises(dc.ProblemError, match=cause):
        scaled_from(dc.Around(primary, orbit))
