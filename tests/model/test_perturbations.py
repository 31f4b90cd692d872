"""Each force against its textbook formula, with the Sun and the Moon from JPL's DE421."""

import math

import casadi as ca
import de421
import jplephem
import numpy as np
import pytest

import dcnlp as dc
from dcnlp.mechanics.atmosphere import standard_density
from dcnlp.model.dates import Epoch
from dcnlp.model.dynamics import gravity

DATE, DAY, AU = "2030-03-01T10:00:00", 86400, 149597870.7
DE421 = jplephem.Ephemeris(de421)
ENGINE = dc.Engine(thrust=400, isp=320, mass=2000)
CIRCLE = dc.Orbit.circular


def transfer(*forces, **changes):
    given = {"engine": ENGINE, "body": dc.EARTH, "epoch": DATE, "max_time": 6 * DAY} | changes
    return dc.Problem(CIRCLE(7000, 0.5, 1), CIRCLE(42164), perturbations=forces, **given)


def perturbation(problem, r, v=(0, 0, 0), t=0.0, delta_v=0.0):
    scaled = problem.scaled
    state = np.array([*r, *v, delta_v, t]) @ scaled.to_working[:8, :8]
    total = gravity(scaled.field)(state, scaled.parameters)[0][0]
    extra = total + state[:3] / math.hypot(*state[:3]) ** 3
    return extra @ scaled.to_user[3:6, 3:6] / scaled.frame.time


def geocentric(name, t):
    day = 2451545 + (Epoch.parse("date", DATE).tdb + t) / DAY
    r = moon = DE421.position("moon", day).ravel()
    if name == "sun":
        earth = DE421.position("earthmoon", day).ravel() - moon * DE421.earth_share
        r = DE421.position("sun", day).ravel() - earth
    return np.array(dc.State.from_icrf(r, (0, 0, 0), dc.EARTH, DATE).r)


@pytest.mark.parametrize("days", [6, 120])
@pytest.mark.parametrize(("name", "body"), [("moon", dc.MOON), ("sun", dc.SUN)])
def test_a_third_body_pulls_as_in_de421(name, body, days):
    problem, r = transfer(dc.ThirdBody(name), max_time=days * DAY), np.array([3e4, -2e4, 1e4])
    for t in np.linspace(0, days * DAY, 9):
        s = geocentric(name, t)
        expected = body.mu * ((s - r) / math.dist(s, r) ** 3 - s / math.hypot(*s) ** 3)
        assert math.dist(perturbation(problem, r, t=t), expected) < 2e-4 * math.hypot(*expected)


def test_a_new_date_builds_no_new_kernel():
    forces = dc.ThirdBody("moon"), dc.SolarPressure(20)
    one, other = (transfer(*forces, epoch=date).scaled for date in (DATE, "2041-11-20"))
    assert one.field == other.field
    assert not np.array_equal(one.parameters, other.parameters)


def test_sunlight_pushes_on_the_present_mass_and_not_in_shadow():
    problem, sun = transfer(dc.SolarPressure(2000, cr=1.5)), geocentric("sun", DAY)
    r, mass = 42164 * sun / math.hypot(*sun), 2000 * math.exp(-1 / (320 * 9.80665e-3))
    expected = 4.56e-9 * 1.5 * 2000 / mass * AU**2 * (r - sun) / math.dist(r, sun) ** 3
    assert perturbation(problem, r, t=DAY, delta_v=1) == pytest.approx(expected, rel=1e-5)
    assert math.hypot(*perturbation(problem, -r, t=DAY)) < 1e-18


def test_sunlight_about_the_sun_needs_no_date():
    forces = [dc.SolarPressure(2000, cr=2)]
    problem = dc.Problem(CIRCLE(AU), CIRCLE(2 * AU), ENGINE, body=dc.SUN, perturbations=forces)
    assert perturbation(problem, (2 * AU, 0, 0))[0] == pytest.approx(2 * 4.56e-9 / 4)


def test_drag_acts_against_the_turning_air():
    problem = transfer(dc.Drag(10, density=lambda h: 3e-12 * ca.exp((400 - h) / 60)))
    r, v = np.array([4000, 5000, 2000.0]), np.array([-5, 2, 5.0])
    wind = (v - np.cross([0, 0, 7.292115e-5], r)) * 1000
    density = 3e-12 * math.exp((400 - math.hypot(*r) + 6378.137) / 60)
    expected = -density * 2.2 * 10 / 2000 * math.hypot(*wind) * wind / 2 / 1000
    assert perturbation(problem, r, v) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("altitude", "density"),
    [(100, 5.604e-7), (115, 4.289e-8), (160, 1.233e-9), (175, 6.339e-10), (400, 2.803e-12)],
)
def test_the_default_atmosphere_is_the_1976_standard(altitude, density):
    assert float(standard_density(altitude)) == pytest.approx(density, rel=0.04, abs=0)


def test_a_force_may_take_the_mass():
    with_mass = transfer(lambda t, r, v, mass: [2 / mass, 0, 0])
    with_default = transfer(lambda t, r, v, size=1e-3: [size, 0, 0])
    ratio = math.exp(1 / (320 * 9.80665e-3))
    assert perturbation(with_mass, (7000, 0, 0), delta_v=1)[0] == pytest.approx(1e-3 * ratio)
    assert perturbation(with_default, (7000, 0, 0), delta_v=1)[0] == pytest.approx(1e-3)


REFUSED = {
    "needs a date": lambda: transfer(dc.ThirdBody("moon"), epoch=None),
    "is the central body": lambda: transfer(dc.ThirdBody("Earth")),
    "twice": lambda: transfer(dc.ThirdBody("moon"), dc.ThirdBody("Moon")),
    "one of sun": lambda: dc.ThirdBody("luna"),
    "a planet or the Moon": lambda: transfer(dc.ThirdBody("sun"), body=dc.Body(5e5, 6000)),
    "years 1000": lambda: transfer(dc.ThirdBody("sun"), epoch="0203-01-01"),
    "shorter time": lambda: transfer(dc.ThirdBody("moon"), max_time=4000 * DAY).scaled,
    "spacecraft's mass": lambda: transfer(dc.Drag(1), engine=dc.Impulsive()),
    "engine has none": lambda: transfer(lambda t, r, v, m: v / m, engine=dc.Impulsive()),
    "give density": lambda: transfer(dc.Drag(1), body=dc.MARS),
    "density is -1": lambda: transfer(dc.Drag(1, density=lambda h: -1)),
    "area must be positive": lambda: dc.SolarPressure(0),
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_force_that_cannot_act_is_refused(message):
    with pytest.raises(dc.ProblemError, match=message):
        REFUSED[message]()


def test_a_flight_that_outlasts_its_ephemerides_is_infeasible():
    start = CIRCLE(42164).at(0, dc.EARTH)
    given = {"body": dc.EARTH, "epoch": DATE, "perturbations": [dc.ThirdBody("sun")]}
    anywhere = dc.Orbit(*[dc.FREE] * 5)
    problem = dc.Problem(start, anywhere, ENGINE, time=40 * DAY, **given)
    coast = dc.solve(problem)
    assert coast.certificate.passed
    certificate = dc.certify(coast.replace(problem=problem.replace(time=None)))
    assert certificate.verdict == "infeasible" and "ephemerides" in certificate.advice[0]
