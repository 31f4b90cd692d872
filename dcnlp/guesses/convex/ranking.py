"""Which passes near the target get a convex program, and which optima are worth more work."""

from __future__ import annotations

import math

import numpy as np

from dcnlp.guesses.convex.arrivals import may_end_anywhere
from dcnlp.guesses.convex.flight import LONGITUDE
from dcnlp.guesses.convex.passes import ESTIMATE_SPREAD, MAX_LINEAR_DELTA_V, Pass
from dcnlp.guesses.convex.program import RANKING_TOL, Plan
from dcnlp.guesses.convex.succession import held_plan, rough_plan
from dcnlp.mechanics.layout import MOTION

# Programs are solved for this many passes. So they are for more, while their estimates are within
# the second factor of the best and their flights sum to fewer revolutions than the third number.
MIN_RANKED, CLOSE_ESTIMATE, RANKED_REVOLUTIONS = 4, 1.4, 50
# A plan that costs this share more than the best may yet turn out cheaper.
COST_MARGIN = 0.03
# The search among passes first steps by this share of the most revolutions.
FIRST_STRIDE = 0.25
# A plan towards one side of the target is linearised again at most so often, while it misses.
MAX_TANGENTS = 2
# An end that is free on its orbit may slide down the cost's slope for about this many radians.
LIKELY_SLIDE = 0.15
# Two ends are alike within this many radians, and this share of the delta-v in the other elements.
SAME_PLACE, SAME_ORBIT = 0.2, 0.2


def rough_plans(passes: list[Pass]) -> list[Plan]:
    """The optima at the most promising passes and at their neighbours."""
    plans: dict[int, Plan | None] = {}

    def cost(k: int) -> float:
        if k not in plans:
            plans[k] = _plan_at(passes[k])
        return plan.expected_cost if (plan := plans[k]) else math.inf

    def neighbours(k: int, turns: int) -> set[int]:
        """The passes about so many `turns` before and after it, and for one turn the nearest."""
        own = [j for j in promising if passes[j].flight.first is passes[k].flight.first]
        angles = passes[k].angle - turns * math.tau, passes[k].angle + turns * math.tau
        turned = {min(own, key=lambda j: abs(passes[j].angle - angle)) for angle in angles}
        nearest = set(promising) & {k - 1, k + 1} if turns == 1 else set()
        return (turned | nearest) - {k}

    order = sorted(range(len(passes)), key=lambda k: passes[k].cost)
    promising = [k for k in order if passes[k].cost < ESTIMATE_SPREAD * passes[order[0]].cost]
    if not promising:
        return []
    latest = max(promising, key=lambda k: passes[k].angle)
    close = [k for k in order if passes[k].cost < CLOSE_ESTIMATE * passes[order[0]].cost]
    lengths = np.cumsum([passes[k].angle + math.tau for k in close])
    count = max(MIN_RANKED, int(np.searchsorted(lengths, RANKED_REVOLUTIONS * math.tau)))
    # The estimates for different sides of a target err too unequally to leave a side out.
    sides = {passes[k].flight: k for k in reversed(promising) if passes[k].flight.delta_v}
    best = min([*promising[:count], latest, *sides.values()], key=cost)
    if cost(best) == math.inf:
        # The estimates know no limit on thrust. A weak engine does best with all the time allowed.
        best = min(order, key=lambda k: _time_from_deadline(passes[k]))
        promising += [] if best in promising else [best]
    # A pattern search over the revolutions, since the cost may change very little with each.
    turns = max(round(FIRST_STRIDE * passes[latest].angle / math.tau), 1)
    while turns:
        other = min(neighbours(best, turns), key=cost, default=best)
        if cost(other) < (1 - RANKING_TOL) * cost(best):
            best = other
        else:
            is_flat = cost(other) < (1 + COST_MARGIN) * cost(best)
            turns = turns // 2 if is_flat or turns == 1 else 1
    return list(filter(None, plans.values()))


def _plan_at(place: Pass) -> Plan | None:
    """The optimum at a pass. One side of a target is a tangent, which it may follow too far."""
    solve = held_plan if place.is_minimum else rough_plan
    plan = solve(place.flight.until(place.angle))
    for _ in range(MAX_TANGENTS if place.flight.delta_v else 0):
        if not (plan and (1 + COST_MARGIN) * plan.cost < plan.penalised_cost < math.inf):
            break
        plan = solve(plan.flight) or plan
    return plan


def _time_from_deadline(each: Pass) -> float:
    flight = each.flight
    return abs(float(np.interp(each.angle, flight.angles, flight.times)) - flight.scaled.deadline)


def most_promising(plans: list[Plan]) -> list[Plan]:
    """The first of each set of plans with the same ends, in the order of what they may yet cost."""
    if plans and plans[0].cost > MAX_LINEAR_DELTA_V:
        # A large manoeuvre may have several optima between the same ends.
        return plans
    distinct = list[Plan]()
    for plan in plans:
        if not any(have_same_ends(plan, other) for other in distinct):
            distinct.append(plan)
    return sorted(distinct, key=lambda plan: plan.expected_cost - likely_saving(plan))


def likely_saving(plan: Plan) -> float:
    """What its ends may save by sliding along their orbits."""
    if not may_end_anywhere(plan.reference):
        return 0.0
    return LIKELY_SLIDE * float(np.linalg.norm(plan.curvatures * plan.optimum.free))


def have_same_ends(one: Plan, other: Plan) -> bool:
    """Whether they start and end at nearly the same places, and on nearly the same final orbit."""
    first, last = one.flight.states[[0, -1], MOTION] - other.flight.states[[0, -1], MOTION]
    turns = math.tau * round(first[LONGITUDE] / math.tau)
    apart = max(abs(first[LONGITUDE] - turns), abs(last[LONGITUDE] - turns))
    return bool(apart < SAME_PLACE and abs(last[:LONGITUDE]).max() < SAME_ORBIT * one.cost)
