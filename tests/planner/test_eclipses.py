"""`Sunlit`, against a shadow that is drawn here from ERFA's Sun, and against finite differences."""

import functools
import math

import erfa
import numpy as np
import pytest

import dcnlp as dc
from tests import cases
from tests.flying import miss

DAY, SUN_RADIUS, AU = 86400, 695700, 149597870.7
RAISE = dc.Problem(
    dc.Orbit(9000, 0.1, math.radians(10)).at(0, dc.EARTH),
    dc.Orbit.circular(11000, math.radians(8)),
    dc.Engine(thrust=25, isp=1800, mass=1000),
    body=dc.EARTH,
    epoch="2030-03-20",
    objective="time",
    constraints=[dc.Sunlit()],
)
GOALS = {"time": {}, "fuel": {"objective": "fuel", "max_time": 0.8 * DAY}}


@functools.cache
def solved(goal):
    return dc.solve(RAISE.replace(**GOALS[goal]))


def depth_in_penumbra(solution, times, date):
    """The angle by which the discs of the Earth and the Sun overlap. `date` is the epoch."""
    # Terrestrial time has been 64 to 70 s ahead of UTC since 2000.
    day, share = np.add(erfa.cal2jd(*date), [0, 67 / DAY])
    sun = -AU * erfa.epv00(day, share + times / DAY)[0]["p"] @ erfa.pnm06a(day, share).T
    r = solution.state(times)[:, :3]
    to_sun, radii = sun - r, np.linalg.norm(r, axis=1)
    distances = np.linalg.norm(to_sun, axis=1)
    apart = np.arccos(-(to_sun * r).sum(axis=1) / distances / radii)
    return np.arcsin(dc.EARTH.radius / radii) + np.arcsin(SUN_RADIUS / distances) - apart


def deepest_thrust(solution, date):
    times = np.concatenate([np.linspace(b.start, b.end, 400) for b in solution.burns])
    return depth_in_penumbra(solution, times, date).max()


@pytest.mark.parametrize("goal", GOALS)
def test_the_engine_runs_up_to_the_penumbra_and_not_into_it(goal):
    solution = solved(goal)
    assert solution.certificate.passed and miss(solution, steps=100) < 1e-6
    assert abs(deepest_thrust(solution, (2030, 3, 20))) < 2e-4
    edges = np.ravel(solution.eclipses)
    edges = edges[(edges > 0) & (edges < solution.time_of_flight)]
    assert len(edges) >= 6
    assert depth_in_penumbra(solution, edges, (2030, 3, 20)) == pytest.approx(0, abs=2e-4)


@pytest.mark.parametrize("goal", GOALS)
def test_the_costates_are_the_slopes_of_the_cost_across_the_shadows(goal):
    solution, start = dc.shoot(solved(goal)), np.append(RAISE.start.r, RAISE.start.v)
    change = np.array([0.3, -0.2, 0.1, 1e-4, -2e-4, 1e-4])
    moved = [dc.State(*np.split(start + sign * change, 2)) for sign in (1, -1)]
    above, below = (dc.shoot(solution, problem=solution.problem.replace(start=x)) for x in moved)
    slope = (above.cost - below.cost) / 2
    assert slope == pytest.approx(-solution.costate(0) @ change, rel=1e-4)


def test_a_narrower_shadow_takes_less_time():
    shadows = [RAISE.replace(constraints=[dc.Sunlit(name)]) for name in ("cylinder", "umbra")]
    cylinder, umbra = (dc.solve(each, guess=solved("time")).cost for each in shadows)
    assert dc.solve(RAISE.replace(constraints=[])).cost < umbra < cylinder < solved("time").cost


def test_with_no_eclipse_the_answer_is_that_without_the_rule():
    """At the solstice, the shadow passes well to the south of these orbits."""
    ends = dc.Orbit.circular(30000).at(0, dc.EARTH), dc.Orbit.circular(33000)
    engine = dc.Engine(thrust=1, isp=1800, mass=1000)
    problem = RAISE.replace(start=ends[0], target=ends[1], engine=engine, epoch="2030-06-21")
    solution = dc.solve(problem)
    assert solution.certificate.passed and not solution.eclipses
    assert solution.cost == pytest.approx(dc.solve(problem.replace(constraints=[])).cost, rel=1e-6)


def test_thrust_in_the_shadow_is_infeasible():
    free = dc.solve(RAISE.replace(constraints=[]))
    assert dc.certify(free.replace(problem=RAISE)).verdict == "infeasible"


def test_a_coast_that_is_longer_than_the_shadow_is_not_optimal():
    umbra = RAISE.replace(constraints=[dc.Sunlit("umbra")])
    assert dc.certify(solved("time").replace(problem=umbra)).verdict == "feasible"


def test_a_saved_solution_keeps_its_eclipses(tmp_path):
    dc.save(solved("fuel"), tmp_path / "raise.json")
    loaded = dc.load(tmp_path / "raise.json")
    assert dc.certify(loaded).passed
    assert np.ravel(loaded.eclipses) == pytest.approx(np.ravel(solved("fuel").eclipses))


@pytest.mark.slow
def test_gto_to_geo_takes_the_published_time():
    """Leomanni and others (2021) give 118.74 days, with a smoothed shadow."""
    solution = cases.solved("eclipsed_gto_to_geo")
    assert solution.certificate.passed
    assert 118.0 < solution.time_of_flight / DAY < 118.9
    assert deepest_thrust(solution, (2000, 3, 22)) < 2e-4


@pytest.mark.slow
def test_a_long_flight_passes_the_grazing_ends_of_three_seasons():
    engine = dc.Engine(thrust=0.1, isp=1800, mass=1200)
    problem = cases.solved("eclipsed_gto_to_geo").problem.replace(engine=engine, epoch="2029-01-11")
    solution = dc.solve(problem, time_limit=200)
    assert solution.certificate.passed and len(solution.eclipses) > 300
    assert (np.diff(np.array(solution.eclipses)[:, 0]) > 5 * DAY).sum() == 2
    assert abs(deepest_thrust(solution, (2029, 1, 11))) < 2e-4


@pytest.mark.slow
def test_the_least_fuel_through_the_end_of_a_season():
    """Its last eclipse is about to vanish."""
    problem = dc.Problem(
        dc.Orbit.circular(7964, 0.8532, 2.5087),
        dc.Orbit.circular(23645, 0.4266, dc.FREE),
        dc.Engine(thrust=0.6117, mass=190, isp=1580),
        body=dc.EARTH,
        epoch="2031-08-31",
        max_time=23.272 * DAY,
        perturbations=[dc.Zonal(dc.EARTH.j2)],
        constraints=[dc.Sunlit()],
    )
    solution = dc.solve(problem, time_limit=200)
    assert solution.certificate.passed and solution.eclipses[-1][1] < 0.7 * problem.max_time
    assert deepest_thrust(solution, (2031, 8, 31)) < 2e-4


@pytest.mark.slow
def test_a_move_between_slots_stops_for_each_brief_eclipse_of_the_equinox():
    problem = dc.Problem(
        dc.Orbit.circular(42164.2).at(0, dc.EARTH),
        dc.Geostationary(math.radians(50)),
        dc.Engine(thrust=0.16, isp=1600, mass=2200),
        body=dc.EARTH,
        epoch="2029-03-15",
        max_time=20 * 86400,
        perturbations=[dc.Zonal(dc.EARTH.j2)],
    )
    lit, unlimited = dc.solve(problem.replace(constraints=[dc.Sunlit()])), dc.solve(problem)
    assert lit.certificate.passed and len(lit.burns) > len(unlimited.burns)
    # The engine is off for a twentieth of the time, so the drift starts a little later.
    assert unlimited.delta_v < lit.delta_v < 1.05 * unlimited.delta_v
