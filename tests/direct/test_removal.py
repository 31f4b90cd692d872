"""With `burns=None`, no burn is split for nothing, and none that gains is removed."""

import math

import pytest

import dcnlp as dc
from tests.flying import miss

MU = dc.EARTH.mu


def apsidal_delta_v(start, target):
    """Two impulses between coaxial orbits: the apoapsis moves, and then the periapsis."""

    def speed(r, opposite):
        return math.sqrt(2 * MU * opposite / (r * (r + opposite)))

    (low, high), (new_low, new_high) = ((o.a * (1 - o.e), o.a * (1 + o.e)) for o in (start, target))
    first = speed(low, new_high) - speed(low, high)
    return first + speed(new_high, new_low) - speed(new_high, low)


def raising(a, e, rise, thrust, *, anomaly=None, **time):
    start, target = (dc.Orbit(size, e, 0.9, 0.3, 1) for size in (a, a + rise))
    first = start if anomaly is None else start.at(anomaly, dc.EARTH)
    engine = dc.Engine(thrust=thrust, isp=220, mass=400)
    return dc.Problem(first, target, engine, body=dc.EARTH, **time), apsidal_delta_v(start, target)


@pytest.mark.parametrize(
    ("problem", "least"),
    [
        raising(6778, 0, 100, 22, max_time=20000),
        raising(7600, 0, 460, 100, max_time=32600),
        raising(7760, 0, 5, 9, anomaly=2.0, time=31000),
        raising(7280, 0.02, 6.2, 4, max_time=34000),
        raising(7900, 0.02, 420, 72, anomaly=-1.0, max_time=21500),
    ],
    ids=["circles", "high thrust", "fixed time", "ellipses", "from a state"],
)
def test_a_raise_with_time_to_spare_has_two_burns(problem, least):
    solution = dc.solve(problem)
    assert solution.certificate.passed
    assert len(solution.burns) == 2
    assert least < solution.cost * (1 + 1e-6) < least * (1 + 4e-4)
    assert miss(solution) < 1e-6


def test_burns_stay_split_where_that_saves_fuel():
    problem, _ = raising(9600, 0.3, 6.3, 0.2, max_time=27500)
    solution = dc.solve(problem)
    assert solution.certificate.passed
    assert solution.cost < dc.solve(problem.replace(burns=2)).cost * (1 - 1e-3)
