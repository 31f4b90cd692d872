"""Mean elements against SciPy's integration of the zonal field, averaged over revolutions."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import dcnlp as dc

MU, RADIUS, J2 = dc.EARTH.mu, dc.EARTH.radius, dc.EARTH.j2
CRITICAL = math.acos(1 / math.sqrt(5))


def rates(t, state):
    x, y, z, *v = state
    r2 = x * x + y * y + z * z
    pull, oblate = -MU / r2**1.5, 1.5 * J2 * RADIUS**2 / r2
    across = pull * (1 + oblate * (1 - 5 * z * z / r2))
    return [*v, across * x, across * y, (across + 2 * pull * oblate) * z]


def coast(state, time):
    return solve_ivp(
        rates, (0, time), state, "DOP853", rtol=1e-11, atol=1e-9, dense_output=True
    ).sol


def averages(state, a):
    """The osculating a, and the eccentricity vector, averaged about one period after `state`."""
    period = math.tau * math.sqrt(a**3 / MU)
    times = np.linspace(0, 2 * period, 4001)
    r, v = np.split(coast(state, times[-1])(times).T, 2, axis=1)
    # The average of averages leaves nothing of a slightly different period.
    weights, radii = period - abs(times - period), np.linalg.norm(r, axis=1)
    sizes = 1 / (2 / radii - (v * v).sum(axis=1) / MU)
    vectors = np.cross(v, np.cross(r, v)) / MU - r / radii[:, None]
    return np.average(sizes, weights=weights), np.average(vectors, weights=weights, axis=0)


ORBITS = {
    "sun-synchronous": dc.MeanOrbit(6978.137, 0, math.radians(97.79), 1),
    "equatorial": dc.MeanOrbit(7000),
    "retrograde": dc.MeanOrbit(7000, 0.02, math.pi, 0, 1),
    "critical": dc.MeanOrbit(8000, 0.15, CRITICAL, 2, -1),
    "transfer": dc.MeanOrbit.from_apsides(6628, 42164, 0.5, 0, 0.7),
}


@pytest.mark.parametrize("anomaly", [0, 2])
@pytest.mark.parametrize("name", ORBITS)
def test_a_state_on_a_mean_orbit_averages_to_its_elements(name, anomaly):
    orbit = ORBITS[name]
    state = orbit.at(anomaly, dc.EARTH)
    a, e = averages([*state.r, *state.v], orbit.a)
    # What is left is of the order of J2 squared.
    assert a == pytest.approx(orbit.a, abs=0.05)
    assert math.hypot(*e) == pytest.approx(orbit.e, abs=1e-5)


@pytest.mark.parametrize("name", ORBITS)
def test_a_coast_stays_on_the_drifting_orbit(name):
    orbit, time = ORBITS[name], 40000
    state, forces = orbit.at(1, dc.EARTH), [dc.Zonal(J2)]
    scaled = dc.Problem(state, orbit, dc.Impulsive(), body=dc.EARTH, perturbations=forces).scaled
    last = [*coast([*state.r, *state.v], time)(time), 0, time]
    points = (
        np.array([[*state.r, *state.v, 0, 0], last, [*last[:7], 0]]) @ scaled.to_working[:8, :8]
    )
    (condition,) = scaled.at_target(False)
    at_first, later, with_no_drift = abs(condition.at(points)[0]).max(axis=1)
    assert at_first < 1e-13
    assert later < 2e-6
    assert with_no_drift > 5e-4 or name == "equatorial"


@pytest.mark.parametrize("degrees", [20, 53, 97.8, 140])
def test_a_low_circle_ripples_by_far_less_than_the_square_of_j2(degrees):
    orbit = dc.MeanOrbit(6878, 0, math.radians(degrees), 1)
    state, forces, times = orbit.at(0.4, dc.EARTH), [dc.Zonal(J2)], np.linspace(0, 6000, 50)
    scaled = dc.Problem(state, orbit, dc.Impulsive(), body=dc.EARTH, perturbations=forces).scaled
    states = np.column_stack([coast([*state.r, *state.v], 6000)(times).T, 0 * times, times])
    (condition,) = scaled.at_target(False)
    assert abs(condition.at(states @ scaled.to_working[:8, :8])[0]).max() < 0.05 * J2**2


def test_the_node_of_a_sun_synchronous_orbit_turns_once_a_year():
    orbit, day = ORBITS["sun-synchronous"], 86400
    problem = dc.Problem(orbit, orbit, dc.Impulsive(), body=dc.EARTH, perturbations=dc.EARTH.zonal)
    scaled = problem.scaled
    motion = orbit.conic_motion(scaled, orbit.motion_at(scaled, day / scaled.frame.time))
    h = np.cross(*motion.reshape(2, 3)) @ scaled.frame.axes
    assert math.atan2(h[0], -h[1]) - orbit.raan == pytest.approx(math.tau / 365.2422, rel=3e-3)


def test_an_open_orbit_has_no_mean_elements():
    with pytest.raises(dc.ProblemError, match="not an ellipse"):
        dc.MeanOrbit(-9000, 2)
