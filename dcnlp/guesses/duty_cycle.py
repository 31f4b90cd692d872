"""A guess for an engine that must rest between burns, from a weaker one that need not.

Over many cycles of `max_burn` and `min_coast`, the engine acts as one with the share

    duty cycle = max_burn / (max_burn + min_coast)

of its thrust, and with no rules. That engine's burns are turned into pulses of the same delta-v.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from dcnlp.guesses.continuation import with_more_thrust
from dcnlp.guesses.guess import Guess, NeighbourSearch
from dcnlp.guesses.rules import Interval, rescheduled
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.model.problem import Problem
from dcnlp.trajectory import structure
from dcnlp.trajectory.arcs import Arc


def applies(problem: Problem) -> bool:
    """Whether a constant engine must rest, with no limit on its burns but the time."""
    scaled = problem.scaled
    bounded = problem.objective == "time" or scaled.deadline < math.inf
    rests = bool(problem.max_burn and problem.min_coast) and not scaled.impulsive
    return rests and bounded and not (problem.burns or scaled.field.variable_engine)


def from_weaker_engine(solver: NeighbourSearch, problem: Problem) -> Iterator[Guess]:
    scaled = problem.scaled
    duty = scaled.max_burn / (scaled.max_burn + scaled.min_coast)
    weaker = with_more_thrust(problem, duty).replace(max_burn=None, min_coast=None, steering="free")
    for optimum in solver.optima(weaker, quick=True)[:1]:
        if optimum.burns:
            arcs = optimum.arcs_for(problem)
            pulsed = structure.trim_coasts(scaled, rescheduled(arcs, _pulses(scaled, arcs, duty)))
            name = f"a weaker engine's answer in {structure.burn_count(pulsed)} burns"
            yield Guess(name, pulsed, near=True, shoot=True)


def _pulses(scaled: NondimensionalProblem, arcs: Sequence[Arc], duty: float) -> list[Interval]:
    """Equal burns, each centred on an equal share of the time for which these arcs thrust."""
    burns = np.array([(arc.start, arc.end) for arc in arcs if arc.kind == "burn"])
    running = np.append(0, np.cumsum(burns[:, 1] - burns[:, 0]))
    count = math.ceil(duty * running[-1] / scaled.max_burn)
    share = running[-1] / count
    middles = np.interp(share * (np.arange(count) + 0.5), running.repeat(2)[1:-1], burns.ravel())
    return [(time - duty * share / 2, time + duty * share / 2) for time in middles.tolist()]
