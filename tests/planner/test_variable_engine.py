"""Thrust and specific impulse that vary, against SciPy's flight and finite differences."""

import functools
import math

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import dcnlp as dc
from tests.benchmarks.operations_drawn import draw

AU, DAY, G0 = 149597870.7, 86400, 9.80665


def power(distance):
    """The share of full power, which is capped inside 1.2 au."""
    return ca.fmin(1, (1.2 * AU / distance) ** 2)


OUTWARD = dc.Problem(
    dc.Orbit.circular(AU).at(0, dc.SUN),
    dc.Orbit.circular(1.524 * AU),
    dc.Engine(
        thrust=lambda s: 0.5 * power(s.sun_distance),
        isp=lambda s: 2800 + 200 * power(s.sun_distance),
        mass=1000,
    ),
    body=dc.SUN,
    max_time=330 * DAY,
)
GOALS = {"fuel": {}, "time": {"objective": "time", "max_time": None}}


@functools.cache
def solved(goal):
    return dc.solve(OUTWARD.replace(**GOALS[goal]))


def fly(solution):
    """The final state and mass. Only the directions and the times of the burns are taken over."""

    def rates(t, x, on):
        r, share = x[:3], float(power(math.hypot(*x[:3])))
        direction = solution.thrust(t) / np.linalg.norm(solution.thrust(t)) if on else np.zeros(3)
        push = 0.5e-3 * share / x[6] * direction - dc.SUN.mu * r / math.hypot(*r) ** 3
        return [*x[3:6], *push, -on * 0.5 * share / (G0 * (2800 + 200 * share))]

    x = np.concatenate([OUTWARD.start.r, OUTWARD.start.v, [1000]])
    edges = [0, *(t for burn in solution.burns for t in (burn.start, burn.end))]
    for k, span in enumerate(zip(edges, [*edges[1:], solution.time_of_flight])):
        if span[1] > span[0]:
            x = solve_ivp(rates, span, x, "DOP853", args=(k % 2,), rtol=1e-11, max_step=DAY).y[
                :, -1
            ]
    return x


@pytest.mark.parametrize("goal", GOALS)
def test_the_flight_and_its_mass_follow_the_functions(goal):
    solution = solved(goal)
    final = fly(solution)
    assert solution.certificate.passed
    assert math.hypot(*final[:3]) == pytest.approx(1.524 * AU, rel=1e-6)
    assert math.hypot(*final[3:6]) == pytest.approx(math.sqrt(dc.SUN.mu / 1.524 / AU), rel=1e-6)
    assert final[6] == pytest.approx(solution.final_mass, rel=1e-7)


@pytest.mark.parametrize("goal", GOALS)
def test_the_costates_are_the_slopes_of_the_cost(goal):
    solution, start = dc.shoot(solved(goal)), np.append(OUTWARD.start.r, OUTWARD.start.v)
    change = np.array([3e4, -2e4, 0, 4e-3, -1e-3, 0])
    moved = [dc.State(*np.split(start + sign * change, 2)) for sign in (1, -1)]
    above, below = (dc.shoot(solution, problem=solution.problem.replace(start=x)) for x in moved)
    slope = (above.cost - below.cost) / 2
    assert slope == pytest.approx(-solution.costate(0) @ change, rel=1e-4)


@pytest.mark.slow
def test_an_isp_that_falls_steeply_past_the_cap_is_certified_and_gains_from_more_time():
    engine = dc.Engine(
        thrust=OUTWARD.engine.thrust, isp=lambda s: 3000 * power(s.sun_distance), mass=1000
    )
    short, long = (dc.solve(OUTWARD.replace(engine=engine, max_time=n * DAY)) for n in (360, 400))
    assert short.certificate.passed and long.certificate.passed
    assert long.final_mass >= short.final_mass * (1 - 1e-7)


def test_constant_functions_give_the_constant_engines_answer():
    numbers = dc.Engine(thrust=0.4, isp=3000, mass=1000)
    functions = dc.Engine(thrust=lambda s: 0.4 + 0 * s.t, isp=lambda s: 3000 + 0 * s.t, mass=1000)
    plain, traced = (dc.solve(OUTWARD.replace(engine=each)) for each in (numbers, functions))
    assert traced.certificate.passed
    assert traced.final_mass == pytest.approx(plain.final_mass, rel=1e-7)
    assert traced.delta_v == pytest.approx(plain.delta_v, rel=1e-6)


def test_the_answer_for_another_power_law_is_infeasible():
    steady = OUTWARD.replace(engine=dc.Engine(thrust=0.5, isp=3000, mass=1000))
    assert dc.certify(dc.solve(steady).replace(problem=OUTWARD)).verdict == "infeasible"


@pytest.mark.slow
def test_thrust_may_fall_to_zero_far_from_the_sun():
    def thrust(s):
        return 0.5 * ca.fmax(0, 2 - (s.sun_distance / AU) ** 2)

    target = dc.Orbit.from_apsides(AU, 2 * AU, argp=dc.FREE)
    engine = dc.Engine(thrust=thrust, isp=3000, mass=1000)
    solution = dc.solve(OUTWARD.replace(target=target, engine=engine, max_time=900 * DAY))
    assert solution.certificate.passed


def test_a_negative_thrust_is_named_with_its_place():
    engine = dc.Engine(thrust=lambda s: 1.2 - s.sun_distance / AU, isp=3000, mass=1000)
    with pytest.raises(dc.ProblemError, match="thrust is -0.* at t = 0 and a radius of"):
        dc.solve(OUTWARD.replace(engine=engine))


@pytest.mark.slow
def test_shooting_reaches_its_tolerance_across_the_corner_of_a_power_cap():
    problem = draw(500, 21)[1].replace(constraints=[dc.NoBurns(37938908.5, 43688681.7)])
    solution = dc.solve(problem)
    extremal = dc.shoot(solution)
    assert extremal.residual < 1e-10
    assert extremal.cost == pytest.approx(solution.cost, rel=1e-7)
