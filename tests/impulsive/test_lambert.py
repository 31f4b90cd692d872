"""Lambert's problem, against lamberthub, published figures and numerical integration."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from dcnlp.impulsive.lambert import lambert
from dcnlp.model.errors import ProblemError

MU = 398600.4418


def fly(r, v, time, mu=MU):
    def rates(_, x):
        return [*x[3:], *(-mu * x[:3] / np.linalg.norm(x[:3]) ** 3)]

    return solve_ivp(rates, (0, time), [*r, *v], "DOP853", rtol=1e-12, atol=1e-12).y[:, -1]


@pytest.fixture
def izzo2015(monkeypatch):
    # Compiling lamberthub takes several times as long as running these cases in Python.
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    from lamberthub import izzo2015

    return izzo2015


def izzo(izzo2015, r0, r1, time, revolutions, prograde):
    found = []
    for low in (True, False)[: 1 + bool(revolutions)]:
        try:
            found.append(izzo2015(1.0, r0, r1, time, revolutions, prograde, low, 100, 1e-13, 1e-13))
        except ValueError:
            return []
    return sorted(found, key=lambda pair: -pair[0] @ r0 / np.linalg.norm(np.cross(r0, pair[0])))


def test_agrees_with_lamberthub_on_every_conic_sense_and_revolution_count(izzo2015):
    rng = np.random.default_rng(4)
    counts = {0: 0, 1: 0, 2: 0}
    for _ in range(2500):
        r0, r1 = rng.normal(size=(2, 3)) * 10 ** rng.uniform(-0.5, 0.7, (2, 1))
        revolutions, prograde = int(rng.choice([0, 0, 0, 1, 2, 3, 7])), bool(rng.integers(2))
        time = 10 ** rng.uniform(-1.5, 2.5) * (1 + 20 * revolutions)
        ours = lambert(r0, r1, time, mu=1, revolutions=revolutions, prograde=prograde)
        theirs = izzo(izzo2015, r0, r1, time, revolutions, prograde)
        assert len(ours) == len(theirs)
        counts[len(ours)] += 1
        if ours:
            assert np.abs(np.subtract(ours, theirs)).max() < 1e-9 * np.abs(theirs).max()
    assert min(counts.values()) > 300


def test_gives_the_velocities_of_der():
    ends = (22592.145603, -1599.915239, -19783.950506), (1922.067697, 4054.157051, -8925.727465)
    [(direct, _)] = lambert(*ends, 36000, mu=MU)
    assert direct == pytest.approx([2.000652697, 0.387688615, -2.666947760], abs=1e-8)
    steep, shallow = lambert(*ends, 36000, mu=MU, revolutions=1)
    assert steep[0] == pytest.approx([0.50335770, 0.61869408, -1.57176904], abs=1e-7)
    assert shallow[0] == pytest.approx([-2.45759553, 1.16945801, 0.43161258], abs=1e-7)
    assert lambert(*ends, 18000, mu=MU, revolutions=1) == []


@pytest.mark.parametrize(
    ("r1", "time", "options"),
    [
        pytest.param((7500, -4500, 0), 7000, {}, id="the long way round"),
        pytest.param((-12000, 0, 0), 5000, {"normal": (0, 1, 1)}, id="opposite"),
        pytest.param((-12000, 1.2e-8, 0), 5000, {"normal": (0, 0, 1)}, id="nearly opposite"),
        pytest.param((0, 0, 9000), 2000, {}, id="polar"),
        pytest.param((12000, 0, 0), 3000, {}, id="straight up"),
        pytest.param((9000, 0.01, 0), 0.0015, {}, id="a short hop"),
        pytest.param((9000, -0.01, 0), 17000, {"revolutions": 1}, id="nearly two turns"),
    ],
)
def test_awkward_arcs_arrive(r1, time, options):
    v0, v1 = lambert((9000, 0, 0), r1, time, mu=MU, **options)[0]
    assert fly((9000, 0, 0), v0, time) == pytest.approx([*r1, *v1], abs=1e-5)


@pytest.mark.parametrize("e", [1 - 1e-9, 1, 1 + 1e-9, 0.9995])
def test_recovers_a_nearly_parabolic_orbit(e):
    v0 = [0, math.sqrt(1 + e), 0]
    [(found, _)] = lambert([1, 0, 0], fly([1, 0, 0], v0, 5, mu=1)[:3], 5, mu=1)
    assert found == pytest.approx(v0, abs=1e-10)


def test_the_normal_sets_the_sense():
    [(v0, _)] = lambert([1, 0, 0], [0, 1, 0], 1.5 * math.pi, mu=1, normal=[0, 0, -1])
    assert v0 == pytest.approx([0, -1, 0], abs=1e-12)


@pytest.mark.parametrize("short", [0, 1e-12])
def test_opposite_points_need_a_plane(short):
    with pytest.raises(ProblemError, match="plane .* is undefined"):
        lambert([1, 0, 0], [-2, 2 * short, 0], 5, mu=1)


@pytest.mark.parametrize(
    "bad",
    [
        {"r0": [1, 0]},
        {"r0": [0, 0, 0]},
        {"r1": [1, math.nan, 0]},
        {"r1": "up"},
        {"r1": [1, 0, 0]},
        {"time": -1},
        {"time": math.inf},
        {"time": 1e-200},
        {"mu": 0},
        {"revolutions": 1.5},
        {"revolutions": -1},
        {"prograde": "no"},
        {"normal": [1, 0, 0], "r1": [-1, 0, 0]},
    ],
)
def test_bad_input_is_named(bad):
    with pytest.raises(ProblemError, match=next(iter(bad))):
        lambert(**{"r0": [1, 0, 0], "r1": [0, 2, 0], "time": 3, "mu": 1, **bad})


def test_ordinary_numbers_give_what_floats_give():
    odd = lambert((1, 0, 0), np.float32([0, 2, 0]), np.int8(30), mu=1, revolutions=np.int64(1))
    assert np.array_equal(odd, lambert([1.0, 0, 0], [0, 2.0, 0], 30.0, mu=1.0, revolutions=1))
