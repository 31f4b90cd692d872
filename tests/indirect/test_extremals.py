import math

import numpy as np
import pytest

import dcnlp as dc
from tests import cases, flying

START = dc.Orbit.circular(1).at(0)
PROBLEM = dc.Problem(START, dc.Orbit.circular(3), dc.Engine(acceleration=0.1, exhaust_speed=1.5))
# With open time the Hamiltonian is zero, so the first burn starts at a switch.
LEVEL = math.hypot(*cases.TWO_BURN_COSTATE[3:]) - 1e-12
DURATIONS = 2.234797, 7.378579, 1.272355


def test_the_known_costate_gives_the_known_switches():
    flown = dc.extremal(PROBLEM, cases.TWO_BURN_COSTATE, sum(DURATIONS), level=LEVEL)
    first, second = flown.burns
    assert [first.end, second.start] == pytest.approx(np.cumsum(DURATIONS)[:2], abs=1e-4)
    assert flown.switching([first.end, second.start]) == pytest.approx([0, 0], abs=1e-9)
    assert flown.state(flown.time_of_flight) == pytest.approx(flying.fly(flown)[0], abs=1e-9)


def test_shooting_recovers_from_a_costate_of_another_scale_that_misses():
    costate = 5 * np.round(cases.TWO_BURN_COSTATE, 3)
    flown = dc.extremal(PROBLEM, costate, 10.8, level=5 * 0.993)
    assert flown.costate(0) == pytest.approx(costate)
    assert not flown.certificate.flies
    assert dc.shoot(flown).delta_v == pytest.approx(cases.TWO_BURN_COST, abs=1e-10)


def test_with_no_level_the_engine_never_stops():
    (burn,) = dc.extremal(PROBLEM, cases.TWO_BURN_COSTATE, 5, level=0).burns
    assert (burn.start, burn.end) == (0, 5)
    assert burn.delta_v == pytest.approx(-1.5 * math.log(1 - 0.5 / 1.5), abs=1e-11)


def test_published_costates_lead_to_the_halo_orbit_with_twelve_switches():
    problem = cases.problem("gto_to_halo")
    # Zhang and others pay in mass ratio, and thrust against the velocity costate.
    published = np.array([15.616017, 32.875896, -0.094522, -0.101606, 0.044791, -0.000150])
    exhaust_speed = 3000 * 9.80665e-3 * problem.body.time / problem.body.length
    flown = dc.extremal(problem, -exhaust_speed * published, problem.time, level=1 - 0.133266)
    exact = dc.shoot(flown)
    assert exact.certificate.passed
    assert exact.final_mass / 1500 == pytest.approx(0.910561, abs=1e-6)
    assert sum(0 < t < problem.time for b in exact.burns for t in (b.start, b.end)) == 12


def test_a_flight_that_burns_all_its_mass_raises():
    with pytest.raises(dc.SolveError, match="cannot be followed past t = 15"):
        dc.extremal(PROBLEM, cases.TWO_BURN_COSTATE, 20, level=0)


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ({"problem": PROBLEM.replace(start=dc.Orbit.circular(1))}, "State"),
        ({"problem": PROBLEM.replace(engine=dc.Impulsive())}, "Impulsive"),
        ({"costate": (1, 2, 3)}, "six"),
        ({"costate": (1, 0, 0, math.nan, 1, 0)}, r"costate\[3\]"),
        ({"costate": (1, 0, 0, 0, 0, 0)}, "primer"),
        ({"time": -1}, "time"),
        ({"level": -1}, "level"),
    ],
)
def test_bad_arguments_are_named(arguments, named):
    given = {"problem": PROBLEM, "costate": cases.TWO_BURN_COSTATE, "time": 1}
    with pytest.raises(dc.ProblemError, match=named):
        dc.extremal(**(given | arguments))
