"""Seeds for transfers that wait: the two-body optima, between the ends as they will have turned."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from dcnlp.guesses.guess import NeighbourSearch
from dcnlp.guesses.impulses import impulsive_transfer
from dcnlp.guesses.waiting import drift
from dcnlp.guesses.waiting.transfer import Transfer
from dcnlp.mechanics.layout import POSITION
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.model.problem import Problem
from dcnlp.numerics.kernels import Array
from dcnlp.trajectory import structure

MAX_OPTIMA = 4
# A two-body optimum is followed while the ends turn by this many radians. Then another is sought.
TURN_STEP = 0.8
# A transfer after a wait is allowed at least this share of the time.
MIN_TIME_SHARE = 0.1


def seeds(solver: NeighbourSearch, problem: Problem) -> Iterator[Transfer]:
    """The two-body optima with the spare time on each orbit in turn, and those after long waits."""
    plain = impulsive_transfer(problem).replace(burns=problem.burns)
    optima = _two_body_optima(solver, problem.scaled, plain)
    for each in optima[:MAX_OPTIMA]:
        yield each
        for k in np.flatnonzero(each.may_wait).tolist():
            yield each.delayed(k, each.spare_time)
    if optima:
        yield from _after_long_waits(solver, plain, optima[0])


def _two_body_optima(
    solver: NeighbourSearch, scaled: NondimensionalProblem, plain: Problem
) -> list[Transfer]:
    # Between near-circular orbits the cost is so flat that the quick search may stall.
    optima = solver.optima(plain, quick=True) or solver.optima(plain)
    flights = [structure.transformed(each.arcs, scaled.to_working) for each in optima if each.burns]
    transfers = [Transfer.of(scaled, arcs) for arcs in flights]
    if not (target := scaled.problem.target).moving:
        return transfers
    # They join the object's orbit anywhere. A solver would drag their last impulse to the object.
    place = target.motion_at(scaled, scaled.deadline)[POSITION]
    return [each.coasted_to(place) for each in transfers]


def _after_long_waits(
    solver: NeighbourSearch, plain: Problem, at_once: Transfer
) -> Iterator[Transfer]:
    """The best transfer after each of some waits on the start, and before some on the target.

    A mean orbit or an object drifts meanwhile. Any other target is reached on an orbit that will
    drift into it.
    """
    scaled, still = at_once.scaled, np.zeros(2)
    start, target = scaled.problem.start, scaled.problem.target
    leaving = still if start.unbound else drift.rates(scaled, at_once.firsts[0])[:2]
    joining = drift.rates(scaled, at_once.lasts[-1])[:2]
    joining = still if target.unbound or target.free_velocity else joining
    cases = [(0, leaving, still), (-1, still, -joining)]
    if target.mean_elements or target.moving:
        cases = [(0, leaving, joining)]
    for k, start_rates, target_rates in cases:
        for wait in _waits(scaled, start_rates - target_rates):
            turned = plain.replace(
                start=plain.start.turned(*start_rates * wait),
                target=plain.target.turned(*target_rates * wait),
                max_time=max(scaled.deadline - wait, MIN_TIME_SHARE * scaled.deadline)
                * scaled.frame.time,
            )
            for each in _two_body_optima(solver, scaled, turned)[:1]:
                yield each.extended(k % len(each.waits), wait=wait)


def _waits(scaled: NondimensionalProblem, rates: Array) -> Array:
    """The times at which the orbits have turned by each step, for up to one turn.

    The periapsis matters about half as much as the node.
    """
    fastest = float(max(abs(rates[0]), abs(rates[1]) / 2))
    return np.arange(TURN_STEP, min(fastest * scaled.deadline, math.tau), TURN_STEP) / fastest
