import math

import numpy as np
import pytest

import dcnlp as dc
from dcnlp.guesses.convex.linearised import linearised
from dcnlp.guesses.convex.reversal import reversed_problem
from tests.flying import miss

EARTH, J2 = dc.EARTH, [dc.Zonal(dc.EARTH.j2)]
ORBIT = dc.Orbit(8000, 0.1, 0.9, 5.0, 1.0)
THERE = dc.Orbit(8020, 0.101, 0.901, 4.99, 1.0).at(2, EARTH)
ENGINE = dc.Engine(thrust=20, isp=300, mass=1000)


def problem(start=ORBIT, engine=ENGINE, **more):
    more = {"max_time": 30000, "perturbations": J2} | more
    return dc.Problem(start, THERE, engine, body=EARTH, **more)


@pytest.mark.parametrize("inc", [0.0, 0.9, 2.5, math.pi])
def test_the_reversed_orbit_has_the_same_places_with_the_opposite_velocities(inc):
    orbit = dc.Orbit(8000, 0.1, inc, 5.0, 1.0)
    one, other = orbit.at(0.7, EARTH), reversed_problem(problem(orbit)).target.at(-0.7, EARTH)
    assert [*other.r, *other.v] == pytest.approx([*one.r, *-np.array(one.v)], abs=1e-9)


def test_free_elements_stay_free_and_apsides_stay_fixed():
    start = dc.Orbit.from_apsides(7200, dc.FREE, 0.9, dc.FREE, dc.FREE)
    wanted = dc.Orbit.from_apsides(7200, dc.FREE, math.pi - 0.9, dc.FREE, dc.FREE)
    assert reversed_problem(problem(start)).target == wanted


def test_drag_cannot_be_reversed():
    assert reversed_problem(problem(perturbations=[lambda t, r, v: -1e-9 * v])) is None


@pytest.mark.parametrize("engine", [dc.Impulsive(), ENGINE])
def test_a_guess_from_the_end_leads_to_an_optimum_that_flies(engine):
    guess = next(linearised(problem(engine=engine)))
    solution = dc.solve(problem(engine=engine))
    assert guess.name.endswith("backward")
    assert guess.expected_cost == pytest.approx(solution.cost, rel=3e-3)
    assert solution.certificate.verdict == "optimal"
    assert miss(solution, steps=100) < 1e-6


def test_the_revolution_counts_of_a_tiny_manoeuvre_are_all_seen():
    """Each has its own narrow range of starts, and those lie within 1e-4 radians of each other."""
    r = 5105.989588767232, -4923.533917404809, 0.00014543715527192796
    v = np.array([5.2096813310118515, 5.403847702441366, 1.5060410918021162e-07])
    a, more = 7111.668816144396, {"body": EARTH, "max_time": 14827.5, "perturbations": J2}
    onward = dc.Problem(dc.Orbit(a), dc.State(r, v), dc.Impulsive(), **more)
    back = dc.Problem(dc.State(r, -v), dc.Orbit(a, inc=math.pi), dc.Impulsive(), **more)
    assert dc.solve(onward).cost == pytest.approx(dc.solve(back).cost, rel=3e-4)
