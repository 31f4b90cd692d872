"""The switching function, and where it has the wrong sign.

It is S = p . u + costate_dv q / a, the gain in the Hamiltonian from a unit of acceleration a
along u, where p is the primer and q the rate of the delta-v column. The engine is on where S > 0.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dcnlp.mechanics.layout import (
    AUGMENTED_STATE,
    DELTA_V_COSTATE,
    POINT_SIZE,
    POSITION,
    POSITION_COSTATE,
    PRIMER,
    STATE,
    STATE_SIZE,
    STEERING,
    TIME,
    VELOCITY,
)
from dcnlp.model.conditions import Condition
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.numerics import budget
from dcnlp.numerics.kernels import Array
from dcnlp.optimality import free_coasts
from dcnlp.optimality.jumps import active_durations
from dcnlp.optimality.primer import coast_peaks
from dcnlp.optimality.tolerances import ACTIVE
from dcnlp.trajectory import encounters, structure
from dcnlp.trajectory.arcs import Arc, Trajectory
from dcnlp.trajectory.manoeuvre import manoeuvre_size
from dcnlp.trajectory.passages import peaks
from dcnlp.trajectory.tracks import meshed_coast

# Where its peaks have no closed form, a Keplerian coast is cut into segments of this many radians.
COAST_STEP = 0.1
# A direction is moved onto its limits in this many steps of Newton's method, to the second number.
PROJECTIONS, ALLOWED = 12, 1e-9
# The sign is compared at this many times between a peak and an end of its arc.
STRETCH_SAMPLES = 32
# Times that differ by less than this are those of one junction.
SAME_TIME = 1e-8
# IPOPT leaves a burn that it does not want with less than this share of a vanished one's delta-v.
NOISE_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Violation:
    """A peak of the switching function on a coast, or a trough on a burn, and its `size`.

    `arc` may be a coast along an end orbit, outside the flight. A violation that is not
    `required` shows a saving that the certificate does not ask for.
    """

    arc: Arc
    time: float
    size: float
    required: bool = True

    @property
    def point(self) -> Array:
        return np.array(Trajectory([self.arc]).at(np.array([self.time]))[0])


def switching(scaled: NondimensionalProblem, kind: str, points: Array) -> Array:
    """S at points of an arc of this kind. On a coast, u is the best direction that is allowed."""
    primer = points[..., PRIMER]
    if kind == "coast" and scaled.during_burns:
        gain = _best_gain(scaled, points.reshape(-1, POINT_SIZE)).reshape(points.shape[:-1])
    elif kind != "coast" and (scaled.during_burns or (scaled.inertial and kind == "burn")):
        gain = (primer * points[..., STEERING]).sum(axis=-1)
    else:
        gain = np.linalg.norm(primer, axis=-1)
    if not scaled.field.variable_engine:
        return np.array(gain + points[..., DELTA_V_COSTATE])
    # Where the engine gives no thrust, it makes no difference whether it is on.
    idle = scaled.propulsion(points[..., STATE])[0] == 0
    return np.where(idle, 0, gain + scaled.flow_ratio(points) * points[..., DELTA_V_COSTATE])


def primer_size(arcs: Sequence[Arc]) -> float:
    """What errors of the costates count against: the largest primer on a burn, or its threshold."""
    firing = [arc.points[..., PRIMER] for arc in arcs if arc.kind != "coast"]
    sizes = [np.linalg.norm(primer, axis=2).max() for primer in firing]
    return float(np.max([abs(arcs[-1].last[DELTA_V_COSTATE]), *sizes])) or 1.0


def primer_rise(point: Array) -> float:
    """Half the rate of the primer's size squared."""
    return float(-point[POSITION_COSTATE] @ point[PRIMER])


def _best_gain(scaled: NondimensionalProblem, points: Array) -> Array:
    """The primer's component along the nearest direction that `DuringBurns` allows, or else 0."""
    points = points.copy()
    u = points[:, STEERING]
    u[:] = points[:, PRIMER] + 1e-9 * points[:, VELOCITY]
    rows = [
        (each, row, steered)
        for each, steered in zip(scaled.during_burns, scaled.limits_steering)
        for row in range(len(each.equality))
    ]
    for _ in range(PROJECTIONS):
        budget.check()
        for each, row, steered in rows:
            u /= np.linalg.norm(u, axis=1, keepdims=True)
            excess, slope = _excess(each, row, steered, points)
            slope -= u * (slope * u).sum(axis=1, keepdims=True)
            u -= slope * (excess / ((slope**2).sum(axis=1) + 1e-6 * abs(excess) + 1e-30))[:, None]
    u /= np.linalg.norm(u, axis=1, keepdims=True)
    allowed = np.all([abs(_excess(*row, points)[0]) < ALLOWED for row in rows], axis=0)
    return np.where(allowed, (u * points[:, PRIMER]).sum(axis=1), 0)


def _excess(given: Condition, row: int, steered: bool, points: Array) -> tuple[Array, Array]:
    """By how much the steering at each point breaks one row, and the gradient in the steering.

    A row of the state alone is broken if it is past its bound. At its bound, it is broken by
    thrust that would take it past, through the velocity or else through the position.
    """
    values, slopes = (part[:, row] for part in given.along(points))
    equality = given.equality[row]
    if steered:
        return values if equality else np.maximum(values, 0), slopes[:, STATE_SIZE:]
    direct = slopes[:, VELOCITY].any(axis=1, keepdims=True)
    slope = np.where(direct, slopes[:, VELOCITY], slopes[:, POSITION])
    at_bound = abs(values) <= 2 * ACTIVE
    # A coast that only crosses the bound leaves no time for a burn on it.
    rate = (slopes[:, POSITION] * points[:, VELOCITY]).sum(axis=1) + slopes[:, TIME]
    rate -= (slopes[:, VELOCITY] * points[:, POSITION]).sum(axis=1) / structure.radius(points) ** 3
    follows = at_bound & (abs(rate) < 2 * ACTIVE)
    push = (slope * points[:, STEERING]).sum(axis=1)
    inside = ~at_bound & (values < 0) & (not equality)
    excess = np.where(follows, push if equality else np.maximum(push, 0), np.where(inside, 0, 1))
    return excess, np.where(follows[:, None], slope, 0)


def violations(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> list[Violation]:
    """Every violation of positive size, the largest first. One that is NaN has infinite size."""
    found = _on_burns(scaled, arcs) + _on_coasts(scaled, arcs)
    # The wrong sign may reach a time at which the other kind of arc is not allowed.
    closed = _closed_times(scaled, arcs)
    found = [each for each in found if not each.size <= 0 and not _reaches(scaled, each, closed)]
    if scaled.patched_conics:
        test = encounters.is_ephemeris_ripple if scaled.impulsive else encounters.is_slight_drift
        ripple = functools.partial(test, scaled, arcs)
        found = [each for each in found if not ripple(each.time, each.size)]
    found = [
        Violation(each.arc, each.arc.start, math.inf) if math.isnan(each.size) else each
        for each in found
    ]
    return sorted(found, key=lambda each: -each.size)


def _on_burns(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> list[Violation]:
    # A burn that has vanished is still judged, unless an AfterBurn needs it or it is only noise.
    least = structure.VANISHED * manoeuvre_size(arcs)
    found, least = [], least if scaled.constrained_burns else NOISE_SHARE * least
    for first, after in structure.burn_ranges(arcs):
        opening, closing = arcs[first], arcs[after - 1]
        if all(arc.delta_v <= least for arc in arcs[first:after]):
            continue
        if opening.kind == "impulse":
            size = abs(float(switching(scaled, "impulse", opening.first)))
            found.append(Violation(opening, opening.start, size))
        elif scaled.min_coast:
            # No brief coast is allowed, so the burn can only be cut short at an end.
            for arc, point in (opening, opening.first), (closing, closing.last):
                found.append(Violation(arc, point[TIME], -float(switching(scaled, "burn", point))))
        else:
            for arc in arcs[first:after]:
                found += [Violation(arc, *trough) for trough in _sampled_peaks(scaled, arc)]
    return found


def _on_coasts(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> list[Violation]:
    firing = [k for k, arc in enumerate(arcs) if arc.kind != "coast"]
    judged = range(len(arcs))
    if firing and not scaled.impulsive and scaled.problem.objective == "fuel":
        # With open time, one more finite burn a revolution away always saves a little.
        judged = range(firing[0], firing[-1] + 1) if scaled.deadline == math.inf else judged
    coasts = [(arc, k in judged) for k, arc in enumerate(arcs) if arc.kind == "coast"]
    coasts += [(arc, scaled.impulsive) for arc in free_coasts.end_orbits(scaled, arcs)]
    parts = free_coasts.free_parts(scaled, arcs, [arc for arc, _ in coasts])
    closed_form = not (scaled.during_burns or scaled.field.variable_engine)
    found, conics = [], []
    for (arc, required), own in zip(coasts, parts):
        for part in own:
            if closed_form and not part.meshed:
                conics += [(each, arc, required) for each in free_coasts.where_primer_peaks(part)]
            else:
                found += [Violation(arc, *peak, required) for peak in _sampled_peaks(scaled, part)]
    if conics:
        ends = np.array([part.points[0, :, AUGMENTED_STATE] for part, _, _ in conics])
        for k, time, size in zip(*coast_peaks(ends[:, 0], ends[:, 1])):
            part, arc, required = conics[k]
            size += part.first[DELTA_V_COSTATE]
            time = min(max(float(time), arc.start), arc.end)
            found.append(Violation(arc, time, float(size), required))
    return found


def _sampled_peaks(scaled: NondimensionalProblem, arc: Arc) -> list[tuple[float, float]]:
    """The time and the size of the worst point of each stretch on which the sign is wrong."""
    budget.check()
    points = arc.points if arc.meshed else meshed_coast(arc, COAST_STEP).points
    wrong = switching(scaled, arc.kind, points)
    wrong = wrong if arc.kind == "coast" else -wrong
    if np.isnan(wrong).any():
        return [(arc.start, math.nan)]
    if scaled.during_burns or scaled.field.variable_engine:
        # S may have corners, which a polynomial would overshoot.
        times, sizes = points[np.arange(len(points)), wrong.argmax(axis=1), TIME], wrong.max(axis=1)
    else:
        times, sizes = peaks(points[..., TIME], wrong)
    padded = np.concatenate([[-np.inf], sizes, [-np.inf]])
    tops = (sizes > 0) & (sizes >= padded[:-2]) & (sizes > padded[2:])
    return list(zip(times[tops].clip(arc.start, arc.end).tolist(), sizes[tops].tolist()))


def _closed_times(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> dict[str, set[float]]:
    """For each kind of arc, the times of its ends next to which the wrong sign is no fault.

    Under perturbations, an end with no clock allows no wait. With no `min_coast`, a burn just
    after a capped burn or one of fixed attitude would be the same burn, and break its rule.
    """
    ends = set()
    if not scaled.field.keplerian and scaled.starts_at_ignition and arcs[0].kind != "coast":
        ends.add(arcs[0].start)
    if not scaled.field.keplerian and scaled.ends_at_cutoff and arcs[-1].kind != "coast":
        ends.add(arcs[-1].end)
    ruled = []
    if scaled.inertial and not (scaled.min_coast or scaled.impulsive):
        ruled = structure.burn_ranges(arcs)
    elif not scaled.min_coast:
        capped = [each for each in active_durations(scaled, arcs) if each.name == "max_burn"]
        ruled = [(each.first, each.last) for each in capped]
    switches = {time for first, after in ruled for time in (arcs[first].start, arcs[after - 1].end)}
    return {"burn": ends, "coast": ends | switches, "impulse": set()}


def _reaches(
    scaled: NondimensionalProblem, violation: Violation, closed: dict[str, set[float]]
) -> bool:
    """Whether the sign stays wrong from a violation to an end of its arc at a `closed` time."""
    arc = violation.arc
    for end in arc.start, arc.end:
        # The two sides of a junction agree only to the solver's residual.
        if all(abs(end - time) > SAME_TIME for time in closed[arc.kind]):
            continue
        times = np.linspace(violation.time, end, STRETCH_SAMPLES, endpoint=False)
        values = switching(scaled, arc.kind, Trajectory([arc]).at(times))
        if (values > 0 if arc.kind == "coast" else values < 0).all():
            return True
    return False


def end_moves(
    scaled: NondimensionalProblem, arcs: Sequence[Arc], limit: float
) -> tuple[bool, bool]:
    """Whether an impulse at the start should be later, and whether one at the end should be sooner.

    It should if the primer rises away from it (Lion and Handelsman 1968).
    """
    lasting = free_coasts.lasting_arcs(arcs)
    if len(lasting) < 2:
        return False, False
    later = lasting[0].kind == "impulse" and primer_rise(lasting[1].first) > limit
    sooner = lasting[-1].kind == "impulse" and primer_rise(lasting[-2].last) < -limit
    # An impulse at a planet moves with its date, which the transversality conditions judge.
    later = later and not encounters.leaves_at_ignition(scaled, arcs[0].start)
    sooner = sooner and not encounters.arrives_at_cutoff(scaled, arcs[-1].end)
    return later, sooner


def only_asks_for_burns(
    scaled: NondimensionalProblem, arcs: Sequence[Arc], found: Sequence[Violation], limit: float
) -> bool:
    """Whether only a further burn could mend these violations, and no change of those there are.

    A coast within a burn makes two of it. A coast at its end does not.
    """
    required = [each for each in found if each.required]
    if any(each.arc.kind == "impulse" or each.size == math.inf for each in required):
        return False
    violated = [each.arc for each in required]
    for first, after in structure.burn_ranges(arcs):
        opening, closing = arcs[first], arcs[after - 1]
        for arc, point in (opening, opening.first), (closing, closing.last):
            if arc in violated and switching(scaled, "burn", point) < -limit:
                return False
    return not (required and any(end_moves(scaled, arcs, limit)))
