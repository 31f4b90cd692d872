"""`Departure` and `Arrival`, against Lambert grids, patched conics, SciPy and differences."""

import dataclasses
import datetime as dt
import functools
import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import dcnlp as dc
from dcnlp.model.boundaries import planet_motion
from tests import cases

DAY, EPOCH = 86400.0, dt.datetime(2026, 1, 1)
YEARS = 0, 1200 * DAY
LOW_ORBIT, MARS_ELLIPSE = (6578, 6578), (3800, 37000)
ION = dc.Engine(thrust=0.35, isp=3000, mass=1000)
ASTEROID = dc.Orbit(1.9e8, 0.2, 0.45, 0.1, 1).at(1, dc.SUN)


def mission(start, target, engine=None, **more):
    epoch = f"{EPOCH.isoformat()} TDB"
    return dc.Problem(start, target, engine or dc.Impulsive(), body=dc.SUN, epoch=epoch, **more)


@functools.cache
def planet(name, time):
    state = dc.planet(name, f"{(EPOCH + dt.timedelta(seconds=time)).isoformat()} TDB")
    return np.array(state.r), np.array(state.v)


def excess_velocities(name, departure, arrival):
    (r0, v0), (r1, v1) = planet("earth", departure), planet(name, arrival)
    ((leaving, arriving),) = dc.lambert(r0, r1, arrival - departure, mu=dc.SUN.mu)
    return leaving - v0, arriving - v1


def at_periapsis(mu, rp, ra, v_inf):
    return math.sqrt(v_inf @ v_inf + 2 * mu / rp) - math.sqrt(mu * (2 / rp - 2 / (rp + ra)))


@functools.cache
def parked():
    start = dc.Departure("earth", window=YEARS, parking=LOW_ORBIT)
    return dc.solve(mission(start, dc.Arrival("mars", parking=MARS_ELLIPSE), burns=2))


@functools.cache
def launched(v_inf=2.0, first=320 * DAY):
    """The launcher falls short, and the window opens after the best date."""
    start = dc.Departure("earth", window=(first, 400 * DAY), v_inf=v_inf)
    return dc.solve(mission(start, dc.Arrival("mars", v_inf=5), max_time=250 * DAY))


def test_the_series_for_the_earth_is_its_ephemeris():
    scaled = mission(dc.Departure("earth"), dc.Arrival("mars")).scaled
    meeting = scaled.at_start(False, 5.0)[0]
    reach = planet_motion.EXACT_DAYS * DAY / scaled.frame.time
    for time in 5 + reach * np.linspace(-1, 1, 9):
        motion = dc.State(*planet("earth", time * scaled.frame.time)).motion(scaled.frame)
        assert abs(meeting.at(np.append(motion, [0, time]))[0]).max() < 1e-10


def test_parking_orbits_cost_what_patched_conics_say():
    solution = parked()
    leaving, arriving = excess_velocities("mars", solution.departure.time, solution.arrival.time)
    np.testing.assert_allclose(solution.departure.v_inf, leaving, atol=1e-6)
    np.testing.assert_allclose(solution.arrival.v_inf, arriving, atol=1e-6)
    sizes = [
        at_periapsis(dc.EARTH.mu, *LOW_ORBIT, leaving),
        at_periapsis(42828.37, *MARS_ELLIPSE, arriving),
    ]
    assert [burn.delta_v for burn in solution.burns] == pytest.approx(sizes, abs=1e-6)
    assert solution.delta_v == pytest.approx(sum(sizes), abs=1e-6) == solution.cost
    assert solution.time_of_flight == solution.arrival.time - solution.departure.time
    assert solution.certificate.passed


def test_shooting_and_a_saved_file_keep_the_answer(tmp_path):
    solution = parked()
    dc.save(dc.shoot(solution), tmp_path / "mars.json")
    loaded = dc.load(tmp_path / "mars.json")
    assert loaded.problem == solution.problem and dc.certify(loaded).passed
    assert loaded.delta_v == pytest.approx(solution.delta_v, rel=1e-9)
    assert loaded.departure.time == pytest.approx(solution.departure.time, abs=60)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The solution is not certified")
@pytest.mark.parametrize(("name", "days"), [("mars", 400), ("venus", 250), ("jupiter", 1200)])
def test_a_window_costs_no_more_than_the_best_of_a_lambert_grid(name, days):
    start = dc.Departure("earth", window=YEARS)
    solution = dc.solve(mission(start, dc.Arrival(name), max_time=days * DAY, burns=2))

    def cost(dates):
        velocities = excess_velocities(name, dates[0] * DAY, sum(dates) * DAY)
        return np.linalg.norm(velocities, axis=1).sum()

    step = days // 12
    coarse = [(day, time) for day in range(0, 1201, 15) for time in range(days, days // 3, -step)]
    day, time = min(coarse, key=cost)
    times = range(time - step, min(time + step, days) + 1, days // 100)
    fine = [(d, t) for d in range(max(day - 15, 0), min(day + 15, 1200) + 1) for t in times]
    assert solution.delta_v <= min(map(cost, fine))
    found = solution.departure.time / DAY, solution.time_of_flight / DAY
    assert solution.delta_v == pytest.approx(cost(found), abs=1e-6)
    assert solution.certificate.verdict in ("optimal", "optimal_for_burns")


def test_the_costates_price_the_launchers_speed_and_the_windows_edge():
    solution = launched()
    time = solution.departure.time
    assert time == pytest.approx(320 * DAY, abs=1) and solution.certificate.passed
    faster = (launched(v_inf=2.01).cost - launched(v_inf=1.99).cost) / 0.02
    assert faster == pytest.approx(-np.linalg.norm(solution.primer(time)), rel=1e-5)
    # With the time of flight at its limit, both dates move, and both planets with them.
    assert solution.time_of_flight == pytest.approx(250 * DAY)
    slope = 0.0
    for name, date, sign in ("earth", time, -1), ("mars", solution.arrival.time, 1):
        rates = np.ravel(np.subtract(planet(name, date + 600), planet(name, date - 600))) / 1200
        slope += sign * solution.costate(date) @ rates
    later = (launched(first=time + 3600).cost - launched(first=time - 3600).cost) / 7200
    assert later == pytest.approx(slope, rel=1e-4)


@pytest.mark.parametrize(
    ("changes", "failing"),
    [
        ({"window": (300 * DAY, 400 * DAY)}, "transversality"),
        ({"v_inf": 2.5}, "transversality"),
        ({"window": (321 * DAY, 400 * DAY)}, "target"),
        ({"v_inf": 1.9}, "target"),
    ],
    ids=["the date could move", "speed is left unused", "too early", "too fast"],
)
def test_the_certificate_refuses_the_answer_to_another_departure(changes, failing):
    problem = launched().problem
    other = problem.replace(start=dataclasses.replace(problem.start, **changes))
    assert failing in dc.certify(launched().replace(problem=other)).failed


def test_the_certificate_counts_the_time_and_the_burns_of_a_parked_flight():
    solution = parked()
    problem, lower = solution.problem, dc.Departure("earth", window=YEARS, parking=(6500, 6500))
    for changes in {"max_time": 300 * DAY}, {"time": 320 * DAY}, {"start": lower}:
        assert not dc.certify(solution.replace(problem=problem.replace(**changes))).flies


def test_a_flight_that_the_launcher_pays_for_has_no_burn():
    start = dc.Departure("earth", window=YEARS, v_inf=4)
    solution = dc.solve(mission(start, dc.Arrival("mars", v_inf=5), time=280 * DAY))
    assert not solution.burns and solution.certificate.passed
    assert solution.time_of_flight == pytest.approx(280 * DAY)


@pytest.mark.slow
def test_a_low_thrust_flight_flies_from_the_earth_to_an_asteroid():
    start = dc.Departure("earth", window=YEARS, v_inf=2)
    solution = dc.solve(mission(start, dc.Arrival(ASTEROID), ION, max_time=700 * DAY))
    first, last, v_inf = solution.departure.time, solution.arrival.time, solution.departure.v_inf

    def fly(y, times, thrust):
        def rates(t, y):
            return np.append(y[3:], thrust(t) - dc.SUN.mu * y[:3] / np.linalg.norm(y[:3]) ** 3)

        return solve_ivp(rates, times, y, "DOP853", rtol=1e-11, atol=1e-9).y[:, -1]

    r, v = planet("earth", first)
    y, time = np.append(r, v + v_inf), first
    for burn in solution.burns:
        y = fly(fly(y, (time, burn.start), lambda _: 0), (burn.start, burn.end), solution.thrust)
        time = burn.end
    met = fly(np.append(ASTEROID.r, ASTEROID.v), (0, last), lambda _: 0)
    miss = fly(y, (time, last), lambda _: 0) - met
    assert np.linalg.norm(miss[:3]) < 50 and np.linalg.norm(miss[3:]) < 1e-5
    primer = solution.primer(first)
    np.testing.assert_allclose(v_inf, 2 * primer / np.linalg.norm(primer), atol=1e-4)
    assert solution.certificate.passed


def to_mars_electric(thrust, year):
    start = dc.Departure("earth", window=(0, 800 * DAY), v_inf=1.5)
    engine, more = dataclasses.replace(ION, thrust=thrust), {"max_time": 700 * DAY}
    return dc.Problem(start, dc.Arrival("mars"), engine, body=dc.SUN, epoch=f"{year}-01-01", **more)


@pytest.mark.slow
def test_a_flight_does_not_drift_beside_mars_for_a_gain_of_no_account():
    problem = to_mars_electric(0.5, 2028)
    solution = dc.solve(problem)
    assert solution.certificate.passed and solution.burns[-1].end == solution.arrival.time
    # The time is not used up, so a coast beside Mars would be allowed.
    assert solution.time_of_flight < 650 * DAY
    later = (solution.arrival.time + 30 * DAY,) * 2
    drifting = dc.solve(problem.replace(target=dc.Arrival("mars", window=later)), guess=solution)
    assert drifting.delta_v == pytest.approx(solution.delta_v, abs=5e-4)


@pytest.mark.slow
def test_a_new_burn_follows_a_flat_valley_of_dates_to_its_end():
    problem = to_mars_electric(0.5, 2026)
    three, two = dc.solve(problem), dc.solve(problem.replace(burns=2))
    assert three.certificate.passed and two.certificate.verdict == "optimal_for_burns"
    assert three.delta_v < two.delta_v - 0.005


@pytest.mark.slow
def test_a_return_from_an_eccentric_asteroid_leaves_on_the_best_of_its_dates():
    asteroid = dc.State((5.8967e7, -1.45519e8, -6.3634e7), (26.925, 13.154, 5.767))
    engine = dc.Engine(thrust=0.18, isp=2900, mass=1000)

    def cost(first, last):
        start = dc.Departure(asteroid, window=(first * DAY, last * DAY))
        more = {"body": dc.SUN, "epoch": "2030-10-01", "max_time": 820 * DAY}
        return dc.solve(dc.Problem(start, dc.Arrival("earth", v_inf=5.6), engine, **more)).cost

    parts = [cost(first, first + 110) for first in (0, 110, 220)]
    # The other local optima cost over 2 km/s.
    assert cost(0, 330) < min(1.001 * min(parts), 1.0) < 0.6 * max(parts)


@pytest.mark.slow
def test_bennu_to_the_earth_keeps_the_known_mass():
    solution = cases.solved("bennu_to_earth")
    assert 2177.27 < solution.final_mass < 2177.35 and solution.certificate.passed


def to_mars(start=None, engine=None, target=None, **more):
    return mission(start or dc.Departure("earth"), target or dc.Arrival("mars"), engine, **more)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: dc.Departure("pluto"), "one of mercury"),
        (lambda: dc.Departure("earth", window=(9, 3)), "smaller first"),
        (lambda: dc.Departure("earth", window=5), "first, last"),
        (lambda: dc.Departure("earth", window=("2030-01-01", "2031-01-01")), "number"),
        (lambda: dc.Departure("earth", parking=(200, 200)), "altitudes"),
        (lambda: dc.Departure("earth", parking=LOW_ORBIT, v_inf=1), "not both"),
        (lambda: dc.Arrival(ASTEROID, parking=LOW_ORBIT), "small body"),
        (lambda: to_mars(dc.Departure("earth", parking=LOW_ORBIT), ION), "Impulsive"),
        (lambda: to_mars(dc.Departure("earth", v_inf=3000)), "m/s"),
        (lambda: to_mars(dc.Departure("earth", window=YEARS), ION, objective="time"), "one date"),
        (lambda: to_mars(target=dc.Arrival("mars", window=(4e7, 5e7)), max_time=3e7), "be met"),
        (lambda: to_mars(dc.Arrival("earth")), "only be the target"),
        (lambda: to_mars(dc.Orbit(1.5e8)), "Departure or a State"),
        (lambda: to_mars().replace(epoch=None), "epoch"),
        (lambda: to_mars().replace(body=dc.EARTH), "about the Sun"),
    ],
)
def test_bad_input_is_refused_with_its_cause(make, cause):
    with pytest.raises(dc.ProblemError, match=cause):
        make()


def _inside_saturn(s):
    return s.radius <= 1.3e9


@pytest.mark.slow
@pytest.mark.parametrize(
    ("start", "target", "year"),
    [
        (dc.Departure("venus", window=(0, 1440 * DAY)), dc.Arrival("earth"), 2028),
        (dc.Departure("earth", window=(0, 1600 * DAY)), dc.Arrival("mars", v_inf=1.1), 2043),
        (dc.Departure("jupiter", window=(0, 2150 * DAY)), dc.Arrival("earth", v_inf=0.73), 2026),
    ],
)
@pytest.mark.parametrize("burns", [2, None])
def test_a_rule_that_does_not_bind_changes_neither_the_cost_nor_the_verdict(
    start, target, year, burns
):
    problem = mission(start, target, burns=burns).replace(epoch=f"{year}-01-01")
    free = dc.solve(problem)
    first, last = (burn.start for burn in free.burns[-2:])
    for rule in (
        {"min_coast": DAY},
        {"constraints": [dc.NoBurns(0.7 * first + 0.3 * last, 0.4 * first + 0.6 * last)]},
        {"constraints": [dc.AtEnd(_inside_saturn)]},
    ):
        ruled = dc.solve(problem.replace(**rule))
        assert ruled.certificate.verdict in ("optimal", free.certificate.verdict)
        assert ruled.cost < free.cost * (1 + 3e-4)
