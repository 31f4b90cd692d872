"""How the final time is found, and whether the flight may coast along its ends."""

from __future__ import annotations

import enum
import math
from typing import TYPE_CHECKING

from dcnlp.model.boundaries import FREE, Boundary

if TYPE_CHECKING:
    from dcnlp.model.nondimensional import NondimensionalProblem


class FinalTime(enum.Enum):
    """The kinds of final time. The deadline is `time`, `max_time` or infinity."""

    # An unknown, which the deadline bounds.
    FREE = enum.auto()
    # The same, but the target's conditions are exact only at an estimate of it.
    FREE_LINEARISED = enum.auto()
    # Equal to the deadline, as the user asked.
    FIXED = enum.auto()
    # Equal to the deadline, since to meet an object early and to stay with it is to meet it then.
    # The time of flight that is reported ends with the last burn.
    FIXED_RENDEZVOUS = enum.auto()
    # Solved as FREE. A coast along an end of free phase then makes up the exact time.
    PADDED_START = enum.auto()
    PADDED_END = enum.auto()


def coasts_are_useless(scaled: NondimensionalProblem) -> tuple[bool, bool]:
    """Whether a coast along the start can gain nothing, and whether one along the target can't.

    The flight then starts at its first ignition, or ends at its last cut-off.
    """
    problem, field = scaled.problem, scaled.field
    if not _only_fuel_counts(scaled) or (scaled.free_departure and problem.time):
        return False, False
    # Under perturbations a wait changes the elements, and only a deadline bounds its gain.
    useless = field.keplerian or scaled.deadline == math.inf
    if field.three_body and not (problem.perturbations or problem.time):
        useless = True
    # A wait before the first burn also moves the burns in time.
    timed = any(each.depends_on_time for each in problem.constraints)
    timed |= field.engine is not None and field.engine.uses_time
    starts_at_ignition = useless and problem.start.free_phase and not timed
    ends_at_cutoff = useless and problem.target.free_phase
    padded = problem.target if ends_at_cutoff else problem.start
    if problem.time and _may_pass_below(padded, problem.least_radius):
        # A coast along that end could not make up the time without passing too low.
        return False, False
    return starts_at_ignition, ends_at_cutoff


def _may_pass_below(end: Boundary, radius: float) -> bool:
    """Whether the periapsis of a closed end is below this radius, or is free to be."""
    if end.unbound or not radius:
        return False
    conic = end.conic
    free = conic is not None and FREE in (conic.a, conic.e) and not conic.rp
    return free or 0 < end.radii[0] < radius


def final_time(scaled: NondimensionalProblem) -> FinalTime:
    problem, target = scaled.problem, scaled.problem.target
    # From a free date, the time of flight is a limit between the two ends.
    if problem.time and not scaled.free_departure:
        if scaled.ends_at_cutoff:
            return FinalTime.PADDED_END
        return FinalTime.PADDED_START if scaled.starts_at_ignition else FinalTime.FIXED
    may_stay = _only_fuel_counts(scaled) and target.stays_met(scaled)
    if problem.max_time and may_stay and not scaled.free_departure:
        return FinalTime.FIXED_RENDEZVOUS
    return FinalTime.FREE_LINEARISED if target.is_linearised(scaled) else FinalTime.FREE


def _only_fuel_counts(scaled: NondimensionalProblem) -> bool:
    """Whether neither the cost nor a constraint could gain from a coast after the last burn."""
    constraints = scaled.problem.constraints
    return scaled.problem.objective == "fuel" and not any(
        each.place == "end" or (each.depends_on_time and each.place != "engine_off")
        for each in constraints
    )
