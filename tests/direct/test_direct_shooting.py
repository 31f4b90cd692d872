"""Direct shooting: its derivatives against differences, and its optima against closed forms."""

import math

import numpy as np
import pytest

import dcnlp as dc
from dcnlp.direct.shooting.flight import Flight
from dcnlp.direct.shooting.program import ShootingProgram
from dcnlp.guesses.coasting import from_coast
from dcnlp.planner.descent import descend
from dcnlp.planner.refinement import with_certificate
from dcnlp.trajectory.conversion import for_engine
from tests.cases import TWO_BURN_COST, problem
from tests.flying import miss

CIRCLE, OBLATE = dc.Orbit.circular, dc.Body(1, 0.5, j2=4e-3)
ENDS = CIRCLE(1, 0.3), dc.Orbit(1.3, 0.1, 0.35, 0.1, dc.FREE)
ENGINE = dc.Engine(acceleration=0.05, exhaust_speed=1.5)
J2 = {"body": OBLATE, "perturbations": [dc.Zonal(OBLATE.j2)]}
GEO = CIRCLE(42164, 0.01)
KINDS = {
    "impulses and conics": dc.Problem(*ENDS, dc.Impulsive(), max_time=7),
    "burns under J2": dc.Problem(*ENDS, ENGINE, max_time=7, **J2),
    "a long coast under J2": dc.Problem(
        CIRCLE(1, 0.3).at(0), dc.Rendezvous(CIRCLE(1, 0.3).at(0.3)), dc.Impulsive(), time=30, **J2
    ),
    "burns with rules": dc.Problem(*ENDS, ENGINE, max_time=12, steering="inertial", max_burn=1.5),
    "solar pressure through eclipses": dc.Problem(
        GEO.at(1, dc.EARTH),
        dc.Orbit(42600, 0.005, 0.01, 0, 1),
        dc.Engine(thrust=10, isp=300, mass=2000),
        body=dc.EARTH,
        epoch="2030-03-15",
        time=150_000,
        perturbations=[dc.SolarPressure(area=400)],
    ),
    "a burn in several pieces": dc.Problem(
        ENDS[0].at(0), ENDS[1], dc.Engine(acceleration=0.01), objective="time"
    ),
}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * ("eclipse" in name)) for name in KINDS]
)
def test_the_derivatives_are_those_of_central_differences(name):
    stated, rng = KINDS[name], np.random.default_rng(0)
    program = ShootingProgram(stated.scaled, dc.solve(stated).working.arcs, 0.1, rough=False)
    x = program.guess + 0.003 * rng.random(len(program.guess))
    flight, step = Flight(program, x), 1e-5 * rng.normal(size=len(x))
    ahead, behind = flight.moved(x + step), flight.moved(x - step)
    (gradient, jacobian), weights = flight.slopes(), rng.normal(size=len(flight.rows))

    def lagrangian_slope(each):
        return each.slopes()[0] + weights @ each.slopes()[1]

    for exact, difference in [
        (gradient @ step, ahead.cost - behind.cost),
        (jacobian @ step, ahead.rows - behind.rows),
        (flight.hessian(weights) @ step, lagrangian_slope(ahead) - lagrangian_slope(behind)),
    ]:
        assert exact == pytest.approx(difference / 2, abs=1e-5 * np.abs(exact).max())


def from_its_coast(stated):
    arcs = for_engine(stated.scaled, next(from_coast(stated)).arcs)
    return with_certificate(descend(stated, arcs, 1e-7).solution).solution


@pytest.mark.parametrize("rise", [0.5, 1e-3, 1e-7])
def test_a_coast_becomes_hohmanns_transfer_at_any_size(rise):
    radius = 1 + rise
    ends = CIRCLE(1).at(0), CIRCLE(radius)
    found = from_its_coast(dc.Problem(*ends, dc.Impulsive(), max_time=5, burns=2))
    speeds = math.sqrt(2 * radius / (1 + radius)), math.sqrt(2 / radius / (1 + radius))
    assert found.certificate.passed
    assert found.delta_v == pytest.approx(speeds[0] - 1 + radius**-0.5 - speeds[1], rel=1e-6)


def test_a_coast_becomes_enright_and_conways_two_burns():
    found = from_its_coast(problem("two_burn").replace(start=CIRCLE(1).at(0), max_time=13, burns=2))
    assert found.certificate.verdict != "feasible" and miss(found) < 1e-7
    assert found.delta_v == pytest.approx(TWO_BURN_COST, rel=2e-7)


def test_too_few_burns_are_an_error_that_gives_the_miss():
    stated = dc.Problem(CIRCLE(1).at(0), CIRCLE(1.5), dc.Impulsive(), max_time=5, burns=2)
    with pytest.raises(dc.SolveError, match="miss"):
        descend(stated, next(from_coast(stated)).arcs, 1e-7, inserts=False)
