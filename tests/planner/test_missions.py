"""One random mission of each hard kind: certified, flown by SciPy, and no dearer than its plan."""

import pytest

import dcnlp as dc
from tests.benchmarks import laws, missions_drawn, operations_drawn
from tests.benchmarks.missions import judge
from tests.flying import miss

SLOW = pytest.mark.slow
# The seed and the index of each.
MISSIONS = [
    pytest.param(101, 139, id="one burn nearly does it all"),
    pytest.param(101, 272, id="a third of a mm/s in two burns"),
    pytest.param(102, 556, id="a later pass is cheaper"),
    pytest.param(103, 67, id="the target orbit dips below min_radius"),
    pytest.param(103, 183, id="free elements make the manoeuvre small"),
    pytest.param(103, 367, id="every seed passes too low"),
    pytest.param(104, 8, id="the least time is zero"),
    pytest.param(104, 520, id="long pieces would show a false curvature"),
    pytest.param(145, 323, id="the thrust swings round within a burn of 7 micrometres a second"),
    pytest.param(113, 623, id="a free periapsis puts a point on the coast", marks=SLOW),
    pytest.param(101, 273, id="a free node to reach a point", marks=SLOW),
    pytest.param(101, 546, id="off the equator to any node", marks=SLOW),
    pytest.param(101, 630, id="minimum time set by the propellant", marks=SLOW),
    pytest.param(102, 41, id="the plane of symmetry is a saddle", marks=SLOW),
    pytest.param(102, 483, id="a narrow minimum with two impulses", marks=SLOW),
    pytest.param(102, 555, id="another revolution count is cheaper", marks=SLOW),
    pytest.param(102, 942, id="an intercept the long way", marks=SLOW),
    pytest.param(103, 42, id="a weak engine from an osculating orbit", marks=SLOW),
    pytest.param(106, 457, id="the quickest way waits for the node to drift", marks=SLOW),
    pytest.param(103, 272, id="a free node that must drift", marks=SLOW),
    pytest.param(120, 460, id="a quickest intercept on the first pass", marks=SLOW),
    pytest.param(120, 760, id="planes 1e-11 apart, for 0.1 mm/s", marks=SLOW),
]


@pytest.mark.parametrize(("seed", "index"), MISSIONS)
def test_a_hard_mission_is_certified(seed, index):
    mission = missions_drawn.draw(seed, index)
    outcome, note = judge(mission, dc.solve(mission.problem))
    assert outcome == "certified", note


@pytest.mark.parametrize(
    ("seed", "index"),
    [
        pytest.param(105, 5, id="one apsis, a few metres from a circle"),
        pytest.param(105, 9, id="tiny impulses that must keep min_coast"),
        pytest.param(119, 77, id="one apsis, quicker off the circle"),
    ],
)
@SLOW
def test_a_hard_mission_with_a_rule_or_a_rarer_end_is_certified(seed, index):
    mission = missions_drawn.draw(seed, index, operations=True)
    outcome, note = judge(mission, dc.solve(mission.problem))
    assert outcome == "certified", note


@SLOW
@pytest.mark.parametrize("index", [19, 41])
def test_the_quickest_sunlit_raise_between_mean_circles_is_certified(index):
    """The first ends at a shadow's edge. In the second, the engine is as weak as J2 squared."""
    solution = dc.solve(operations_drawn.draw(104, index)[1])
    assert solution.certificate.passed


@SLOW
@pytest.mark.parametrize("index", [28, 39])
def test_an_impulse_lies_between_two_contacts_with_a_keep_out_zone(index):
    problem = operations_drawn.draw(101, index)[1]
    solution = dc.solve(problem)
    assert solution.certificate.verdict == "optimal_for_burns" and miss(solution) < 1e-8


@SLOW
def test_a_linearisation_that_fails_under_a_limit_on_burns_is_dropped():
    """Its one burn would last millions of radians, on a grid that fills all memory."""
    mission, (problem, _) = laws.pair("limited", 15, 123)
    outcome, note = judge(mission, dc.solve(problem))
    assert outcome == "certified", note


def test_a_finite_escape_dives_to_min_radius_as_the_reversed_capture_does():
    _, (escape, capture) = laws.pair("backwards", 18, 181)
    solution = dc.solve(escape)
    assert solution.certificate.passed and miss(solution) < 1e-6
    assert solution.delta_v == pytest.approx(dc.solve(capture).delta_v, rel=1e-5)


@SLOW
def test_a_free_periapsis_is_not_ranked_by_a_tangent_to_its_circle():
    """The change of size alone would leave more eccentricity than is wanted."""
    _, (shorter, longer) = laws.pair("more_time", 18, 17)
    assert dc.solve(longer).delta_v < dc.solve(shorter).delta_v
