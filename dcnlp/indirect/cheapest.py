"""Steps towards the least fuel over many burns: Newton's method with a proximal term.

Between low orbits the switching function S varies by only about J2. A slight error of the costates
would then move every switch far, and the cost is not convex in those moves. So each step minimises
the cost plus k / 2 times the thrust times the square of each switch's move, in radians. At a switch

    S = k * (the angle of thrust that it gains),

and all the other equations hold as they are, so that each iterate almost flies. The stiffness k
rises until the switches stay within a trust region, and fades as they come to rest.
"""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Sequence

import numpy as np

from dcnlp.indirect.costate_steps import Iterates, Linearisation
from dcnlp.indirect.free_ends import with_ends_downhill
from dcnlp.indirect.grazes import may_have_cusps, with_active_contacts
from dcnlp.indirect.switches import SwitchingProfile
from dcnlp.mechanics.layout import DELTA_V
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.numerics import budget
from dcnlp.numerics.kernels import Array
from dcnlp.numerics.newton import LEAST_DAMPING
from dcnlp.trajectory import conversion, structure
from dcnlp.trajectory.arcs import Arc

# A step moves an end by up to about this many radians, and the switches by the second number.
MAX_END_MOVE, MAX_SWITCH_MOVE = 0.2, 0.3
# The stiffness starts at the first value. A step raises it at most so many times, up to the second.
FIRST_STIFFNESS, MAX_STIFFNESS, MAX_STIFFENINGS = 1e-2, 0.1, 5
# From step to step it falls to no less than this share of itself, and than the second value.
MIN_FADING, MIN_STIFFNESS = 0.1, 1e-5
# This stiffness keeps the arcs as they are.
RIGID = 10.0
# No more than this share of the burn time goes elsewhere in a step.
MAX_RELOCATED = 0.2
# In the first so many steps, the costates are too rough to ask for new arcs.
ROUGH_STEPS = 2
# The size of a step is the share by which it changes the costates. It is also at least the first
# weight times the share of the burn time that moves, and the second times the error left in S.
RELOCATION_WEIGHT, SWITCHING_WEIGHT = 0.03, 30.0
# A flight that ends this long before its deadline is continued along the target.
MIN_SPARE_TIME = 0.5
# A step may take the flight this long past its deadline.
MAX_LATENESS = 1e-3
# After a step of this size, the eclipse seasons are near their places, and may end in contacts.
CONTACT_SIZE = 1e-2
# With time left for only so many steps, shooting needs it to make the flight arrive.
RESERVED_STEPS = 6


def iterates(scaled: NondimensionalProblem, guess: Sequence[Arc]) -> Iterates:
    arcs = SwitchingProfile(scaled, conversion.for_engine(scaled, guess)).near_own_arcs(RIGID)
    stiffness, started = FIRST_STIFFNESS, time.monotonic()
    has_cusps, least_size = may_have_cusps(scaled, arcs), math.inf
    for steps in itertools.count():
        hurried = steps * budget.remaining() < RESERVED_STEPS * (time.monotonic() - started)
        if hurried := hurried and steps >= ROUGH_STEPS:
            stiffness = max(stiffness, FIRST_STIFFNESS)
        linear = Linearisation(scaled, arcs, 1.0, proximal_switches=True, damping=LEAST_DAMPING)
        radius = MAX_END_MOVE if steps and not hurried else 0.0
        newton, stiffness = _proximal_step(linear, stiffness, radius, arcs[-1].last[DELTA_V])
        moved, change = _with_step(linear, newton)
        inserts = steps >= ROUGH_STEPS and not hurried
        arcs, relocated = _with_new_switches(scaled, moved, stiffness, inserts=inserts)
        move = linear.switch_move(newton)
        size = max(change, RELOCATION_WEIGHT * relocated, SWITCHING_WEIGHT * stiffness * move)
        least_size = min(least_size, size)
        if has_cusps and least_size < CONTACT_SIZE:
            arcs = with_active_contacts(scaled, arcs, moved)
        if hurried:
            yield arcs, 0.0
            return
        yield arcs, size
        fading = min(max(1.5 * move / MAX_SWITCH_MOVE, MIN_FADING), 1)
        stiffness = max(fading * stiffness, MIN_STIFFNESS)


def _proximal_step(
    linear: Linearisation, stiffness: float, radius: float, delta_v: float
) -> tuple[Array, float]:
    """Newton's step, and the stiffness, no less than that given, which keeps the switches near."""
    before = math.inf
    for left in reversed(range(MAX_STIFFENINGS)):
        linear.hold_switches(stiffness)
        step = _within_deadline(linear, radius, delta_v)
        move = linear.switch_move(step)
        # A move that more stiffness hardly shortens is needed to reach the target.
        needed = 0.9 * before < move < before
        if move < MAX_SWITCH_MOVE or needed or stiffness == MAX_STIFFNESS or not left:
            break
        before = move
        stiffness = min(stiffness * max(2, move / MAX_SWITCH_MOVE / 2), MAX_STIFFNESS)
    return step, stiffness


def _with_step(linear: Linearisation, newton: Array) -> tuple[list[Arc], float]:
    """The arcs after a step, with their old switches, and the share by which the costates change.

    That share is of the whole step, even if only a part of it is taken.
    """
    step = linear.at_fixed_switches(newton)
    by_ends = abs(newton[linear.places]).max() / (1.5 * MAX_END_MOVE)
    by_switches = linear.switch_move(newton) / (2 * MAX_SWITCH_MOVE)
    x = linear.moved(step, 1 / max(1, by_ends, by_switches))
    moved = linear.arcs(x)
    return [*moved, *_spare_coast(linear, x, moved[-1].end)], linear.costate_change(step)


def _with_new_switches(
    scaled: NondimensionalProblem, arcs: Sequence[Arc], stiffness: float, *, inserts: bool
) -> tuple[list[Arc], float]:
    """The arcs that the costates ask for, and the share of the burn time that has moved.

    A switch at which S slopes the wrong way would run on beyond the step, unless it is stiffer.
    """
    profile = SwitchingProfile(scaled, arcs)
    for factor in 4.0 ** np.arange(MAX_STIFFENINGS):
        found = profile.near_own_arcs(factor * stiffness, inserts=inserts)
        if (relocated := _relocated_share(arcs, found)) < MAX_RELOCATED:
            break
    return found, relocated


def _spare_coast(linear: Linearisation, x: Array, end: float) -> list[Arc]:
    """A coast on towards the deadline, in which a last burn that has vanished may come back."""
    scaled = linear.scaled
    if not scaled.problem.target.is_coast or end > scaled.deadline - MIN_SPARE_TIME:
        return []
    coast = linear.coasts_through_ends(x)[1]
    return [structure.piece(coast, end, min(coast.end, scaled.deadline))]


def _relocated_share(before: Sequence[Arc], after: Sequence[Arc]) -> float:
    """The share of one flight's burn time that the other has elsewhere."""
    old, new = (
        [time for arc in arcs if arc.kind == "burn" for time in (arc.start, arc.end)]
        for arcs in (before, after)
    )
    # From each odd switch of the two flights to the next, just one of them burns.
    return float(np.diff(sorted(old + new))[::2].sum() / 2 / np.diff(old)[::2].sum())


def _within_deadline(linear: Linearisation, radius: float, delta_v: float) -> Array:
    """Newton's step, with a price on time if it would otherwise end after the deadline.

    The equations leave out a deadline that is not yet met, however near it is.
    """
    steps = np.column_stack([linear.step, linear.by_slope])
    step, spare = with_ends_downhill(linear, steps, radius, delta_v), linear.spare_time
    if step[linear.final_time] > spare + MAX_LATENESS:
        by_price = linear.by_price_of_time
        late = steps[linear.final_time] - [spare, 0, 0]
        steps -= np.outer(by_price, late / by_price[linear.final_time])
        return with_ends_downhill(linear, steps, radius, delta_v)
    return step
