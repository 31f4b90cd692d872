import functools
import itertools
import math

import casadi as ca
import numpy as np
import pytest

import dcnlp as dc
from dcnlp.trajectory import contacts
from dcnlp.trajectory.junctions import junctions
from tests.benchmarks import missions
from tests.flying import miss

APOGEE_BURNS = dc.Problem(
    dc.Orbit.from_apsides(6628.137, 42164.137, inc=math.radians(6), argp=math.pi),
    dc.Orbit.circular(42164.17),
    dc.Engine(thrust=450, isp=320, mass=4500),
    body=dc.EARTH,
)
RAISE = dc.Problem(
    dc.Orbit(1, 0.2).at(-0.6),
    dc.Orbit.circular(1.6),
    dc.Engine(acceleration=0.2, exhaust_speed=2),
    max_time=7,
    burns=2,
)
# Without rules the burns run from 0.24 to 0.56, and from 4.18 to 4.86.
RULES = {
    "max_burn": {"max_burn": 0.66},
    "min_coast": {"min_coast": 3.9},
    "inertial": {"steering": "inertial"},
    "NoBurns": {"constraints": [dc.NoBurns(4.7, 7)]},
    "impulses apart": {"engine": dc.Impulsive(), "min_coast": 4.4},
    "impulses early": {"engine": dc.Impulsive(), "constraints": [dc.NoBurns(4.3, 7)]},
}
STATION = dc.Orbit.circular(6778, inc=0.9).at(0, dc.EARTH)
APPROACH = dc.Problem(
    STATION.offset((0, -1, 0)),
    dc.Rendezvous(STATION, offset=(0, 1, 0)),
    dc.Impulsive(),
    body=dc.EARTH,
    time=1500,
    constraints=[dc.Always(lambda s: ca.norm_2(s.relative) >= 0.8)],
)


@functools.cache
def under(rule):
    return dc.shoot(dc.solve(RAISE.replace(**RULES[rule])))


def lengths(solution):
    return [burn.end - burn.start for burn in solution.burns]


def coasts(solution):
    return [b.start - a.end for a, b in itertools.pairwise(solution.burns)]


def slope(solution, changes, step=1e-5):
    """The central difference of the optimal cost. `changes(h)` gives the problem's arguments."""
    problems = [solution.problem.replace(**changes(h)) for h in (step, -step)]
    above, below = (dc.shoot(solution, problem=each).cost for each in problems)
    return (above - below) / (2 * step)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rules", "delta_v"),
    [
        ({"burns": 3, "steering": "inertial"}, 1.4954458),
        ({"burns": 4, "max_burn": 3100}, 1.4931544),
        ({"burns": 4, "max_burn": 3100, "steering": "inertial"}, 1.4931642),
    ],
)
def test_apogee_burns_cost_what_an_independent_shooting_finds(rules, delta_v):
    solution = dc.solve(APOGEE_BURNS.replace(**rules))
    assert solution.delta_v == pytest.approx(delta_v, rel=2e-7)
    assert solution.certificate.verdict in ("optimal", "optimal_for_burns")
    assert max(lengths(solution)) < rules.get("max_burn", math.inf) + 1e-3
    assert miss(solution) < 1e-6


@pytest.mark.slow
def test_the_number_of_burns_follows_from_max_burn():
    solution = dc.solve(APOGEE_BURNS.replace(max_burn=3100, min_coast=3600))
    assert max(lengths(solution)) < 3100 + 1e-3
    # A few seconds at perigee are cheaper than the four apogee burns alone.
    assert sum(length > 60 for length in lengths(solution)) == 4
    assert solution.delta_v < 1.4931544
    assert solution.certificate.passed


@pytest.mark.parametrize(
    ("rules", "remedy"),
    [
        ({"burns": 3, "max_burn": 3100}, "at least 4 burns"),
        ({"burns": 1, "steering": "inertial"}, "burns=2 or more"),
        ({"max_burn": 3100, "min_coast": 72000, "max_time": 2e5}, "takes over 227864"),
        ({"max_time": 1e5, "constraints": [dc.NoBurns(0, 9e4)]}, "NoBurns leaves 10000"),
    ],
)
def test_rules_that_cannot_be_met_are_refused_with_what_would_do(rules, remedy):
    with pytest.raises(dc.SolveError, match=remedy):
        dc.solve(APOGEE_BURNS.replace(**rules))


def test_each_limit_on_time_is_active_and_kept():
    assert max(lengths(under("max_burn"))) == pytest.approx(0.66, abs=1e-9)
    assert coasts(under("min_coast")) == pytest.approx([3.9], abs=1e-9)
    assert coasts(under("impulses apart")) == pytest.approx([4.4], abs=1e-9)
    assert under("NoBurns").burns[-1].end == pytest.approx(4.7, abs=1e-9)
    assert under("impulses early").burns[-1].end == pytest.approx(4.3, abs=1e-9)


def test_an_inertial_burn_keeps_its_direction():
    solution = under("inertial")
    for burn in solution.burns:
        thrust = solution.thrust(np.linspace(burn.start, burn.end, 50))
        directions = thrust / np.linalg.norm(thrust, axis=1, keepdims=True)
        assert np.ptp(directions, axis=0).max() < 1e-8


@pytest.mark.parametrize("rule", RULES)
def test_an_optimum_under_a_rule_flies_and_its_costates_are_the_slopes_of_its_cost(rule):
    solution, change = under(rule), np.array([0.3, 0.2, 0, -0.4, 0.5, 0])
    assert solution.certificate.verdict in ("optimal", "optimal_for_burns")
    assert miss(solution) < 1e-8

    def moved(h):
        return {
            "start": dc.State(*np.split(np.append(RAISE.start.r, RAISE.start.v) + h * change, 2))
        }

    assert slope(solution, moved) == pytest.approx(-solution.costate(0) @ change, abs=1e-6)


def test_the_hamiltonian_jumps_by_the_price_of_a_limit_on_a_duration():
    solution = under("max_burn")
    first, second = solution.burns
    middle = (first.end + second.start) / 2
    jump = solution.hamiltonian((second.start + second.end) / 2) - solution.hamiltonian(middle)
    assert jump > 1e-4
    assert slope(solution, lambda h: {"max_burn": 0.66 + h}) == pytest.approx(-jump, abs=1e-6)


@pytest.mark.parametrize("rule", ["max_burn", "min_coast", "inertial", "NoBurns"])
def test_the_optimum_without_a_rule_is_infeasible_under_it(rule):
    stated = RAISE.replace(**RULES[rule])
    free = dc.solve(RAISE)
    assert dc.certify(free.replace(problem=stated)).verdict == "infeasible"


def test_a_saved_solution_keeps_its_rules(tmp_path):
    dc.save(under("NoBurns"), tmp_path / "rules.json")
    loaded = dc.load(tmp_path / "rules.json")
    assert loaded.problem == under("NoBurns").problem
    assert dc.certify(loaded).verdict == under("NoBurns").certificate.verdict


@pytest.mark.slow
def test_a_burn_waits_a_revolution_for_the_end_of_a_window():
    stated = RAISE.replace(
        start=dc.Orbit(1, 0.3).at(-1), max_time=20, constraints=[dc.NoBurns(0, 4)]
    )
    solution = dc.solve(stated)
    assert solution.burns[0].start > 6
    assert solution.delta_v == pytest.approx(dc.solve(stated.replace(constraints=[])).delta_v)


@pytest.mark.slow
@pytest.mark.parametrize("engine", [dc.Impulsive(), dc.Engine(thrust=20, isp=220, mass=500)])
def test_an_approach_touches_a_keep_out_sphere(engine):
    solution = dc.solve(APPROACH.replace(engine=engine, burns=3))
    times = np.linspace(0, 1500, 3001)
    station = dc.solve(
        dc.Problem(STATION, dc.Rendezvous(STATION), engine, body=dc.EARTH, time=1500)
    )
    distances = np.linalg.norm((solution.state(times) - station.state(times))[:, :3], axis=1)
    assert distances.min() == pytest.approx(0.8, abs=1e-5)
    assert solution.certificate.verdict in ("optimal", "optimal_for_burns")


@pytest.mark.slow
def test_impulses_along_a_zone_are_halved_until_the_primer_allows_them():
    stated = APPROACH.replace(time=2400)
    solution, capped = dc.solve(stated), dc.solve(stated.replace(burns=3))
    assert solution.certificate.passed
    assert capped.certificate.verdict == "optimal_for_burns"
    assert len(solution.burns) > 10
    assert 0.98 * capped.delta_v < solution.delta_v < capped.delta_v
    station = dc.solve(stated.replace(start=STATION, target=dc.Rendezvous(STATION), constraints=[]))
    times = np.linspace(0, 2400, 4001)
    distances = np.linalg.norm((solution.state(times) - station.state(times))[:, :3], axis=1)
    assert distances.min() == pytest.approx(0.8, abs=1e-5)
    assert miss(solution) < 1e-9


@pytest.mark.slow
def test_a_spiral_of_many_revolutions_keeps_below_a_greatest_radius():
    start = dc.Orbit.from_apsides(6800, 42164, inc=0.4, argp=np.pi).at(0, dc.EARTH)
    engine = dc.Engine(thrust=1.2, isp=1800, mass=1000)
    free = dc.Problem(start, dc.Orbit.circular(42164), engine, body=dc.EARTH, objective="time")
    plain = dc.solve(free)
    capped = dc.solve(free.replace(constraints=[dc.Always(lambda s: s.radius <= 48000)]))
    plain_radius, capped_radius = (
        np.linalg.norm(each.state(np.linspace(0, each.cost, 100_000))[:, :3], axis=1).max()
        for each in (plain, capped)
    )
    assert plain_radius > 55000
    assert capped_radius == pytest.approx(48000, abs=0.5)
    assert capped.certificate.passed
    assert plain.cost < capped.cost < 1.1 * plain.cost


def test_the_engine_stays_off_in_each_region_of_during_burns(tmp_path):
    lit = dc.DuringBurns(lambda s: [s.r[0] <= 0.9 * s.radius, s.r[0] >= -0.8 * s.radius])
    start = dc.Orbit.circular(1).at(1)
    free = dc.Problem(start, dc.Orbit.circular(1.2), dc.Engine(acceleration=3e-3), objective="time")
    solution = dc.shoot(dc.solve(free.replace(constraints=[lit])))
    assert solution.certificate.passed
    assert miss(solution) < 1e-7
    r = solution.state(np.concatenate([np.linspace(b.start, b.end) for b in solution.burns]))
    cosines = r[:, 0] / np.linalg.norm(r[:, :3], axis=1)
    assert (cosines.min(), cosines.max()) == pytest.approx((-0.8, 0.9), abs=1e-7)
    # The engine may run for this share of each revolution.
    share = 1 - (np.arccos(0.9) + np.arccos(0.8)) / np.pi
    assert solution.cost == pytest.approx((1 - 1.2**-0.5) / 3e-3 / share, rel=0.05)
    dc.save(solution, tmp_path / "flight.json")
    assert dc.certify(dc.load(tmp_path / "flight.json", problem=solution.problem)).passed


def test_a_bound_of_during_burns_on_which_an_end_lies_is_no_region():
    below = dc.DuringBurns(lambda s: s.radius <= 2)
    ends = dc.Orbit.circular(1).at(0), dc.Orbit.circular(2, 0.6)
    stated = dc.Problem(*ends, dc.Engine(acceleration=0.04), max_time=41, constraints=[below])
    assert not stated.scaled.engine_off
    assert stated.replace(target=dc.Orbit.circular(1.9)).scaled.engine_off


def test_a_contact_point_is_held_on_the_peak_of_its_own_constraint():
    """As a share of its bound, the flight is nearer to the surface than to the zone."""
    zone = dc.Always(lambda s: ca.norm_2(s.relative) >= 0.2)
    wide = dc.solve(APPROACH.replace(constraints=[], burns=2))
    scaled = APPROACH.replace(constraints=[zone]).scaled
    peaks = contacts.inner_peaks(scaled.path[-1:], wide.working.arcs, -10)
    arcs = contacts.cut_at_peaks(wide.working.arcs, peaks)
    (contact,) = [each for each in junctions(scaled, arcs) if each.kind == "contact"]
    surface, own = (each.along(contact.point)[0].item() for each in scaled.path)
    assert own < surface < 0
    assert contact.gauge[0].along(contact.point)[0].item() == pytest.approx(0, abs=1e-5)
    assert contact.gauge[0].name == "tangency"


@pytest.mark.slow
def test_always_holds_on_a_keplerian_coast_as_min_radius_does():
    stated = dc.Problem(
        dc.Orbit.circular(1).at(0),
        dc.Rendezvous(dc.Orbit.circular(1).at(1)),
        dc.Impulsive(),
        time=5,
    ).replace(burns=4)
    by_radius = dc.solve(stated.replace(min_radius=0.85))
    by_always = dc.solve(stated.replace(constraints=[dc.Always(lambda s: s.radius >= 0.85)]))
    assert by_radius.delta_v > dc.solve(stated).delta_v * 1.001
    assert by_always.delta_v == pytest.approx(by_radius.delta_v, rel=1e-7)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: dc.NoBurns(5, 2), "later than"),
        (lambda: dc.NoBurns(-1, 2), "zero or more"),
        (lambda: dc.Always(lambda s: s.radius == 1), "no control"),
        (lambda: RAISE.replace(constraints=dc.Always(lambda s: s.direction[0] <= 0)), "direction"),
    ],
)
def test_a_bad_rule_is_named(make, cause):
    with pytest.raises(dc.ProblemError, match=cause):
        make()


def test_a_weak_burn_that_a_window_cuts_short_is_certified():
    assert missions.run(117, 60, False, True, 144)[1] == "certified"
