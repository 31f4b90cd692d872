import pytest

import dcnlp as dc
from tests.flying import miss
from tests.guesses.test_propellant import EARTH, LEAD, ORBIT, PERIOD, phasing


@pytest.mark.parametrize("max_time", [None, pytest.param(30 * PERIOD, marks=pytest.mark.slow)])
@pytest.mark.parametrize("forces", [[], pytest.param([dc.Zonal(1e-7)], marks=pytest.mark.slow)])
def test_a_price_on_time_chooses_the_number_of_phasing_revolutions(forces, max_time):
    price = 0.015 / PERIOD
    cost, time = min((dv + price * t, t) for dv, t in map(phasing, range(1, 30)))
    ends = ORBIT.at(0, EARTH), dc.Rendezvous(ORBIT.at(LEAD, EARTH))
    more = {"body": EARTH, "max_time": max_time, "perturbations": forces}
    problem = dc.Problem(*ends, dc.Impulsive(), objective=lambda s: s.delta_v + price * s.t, **more)
    solution = dc.solve(problem)
    assert 0.98 * cost < solution.cost < (1 + 1e-4) * cost
    assert solution.time_of_flight == pytest.approx(time, abs=0.5 * PERIOD)
    assert miss(solution) < 1e-6
