"""What holds where arcs meet, along each arc, and between two junctions.

Collocation imposes these conditions, shooting gives them multipliers, and the certificate checks
them. All is derived from the problem and the arcs, so a guess or a saved flight needs no labels.

Across a junction the state is continuous, and the costate jumps (Bryson and Ho 1975, ch. 3):

    costate after - costate before = sum of multiplier * gradient of its condition,

where an inequality's multiplier is positive only if it is active. The costate is zero before the
start, and minus the gradient of the cost after the end.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import casadi as ca
import numpy as np

from dcnlp.mechanics.elements import Expr
from dcnlp.mechanics.layout import DELTA_V, POSITION, TIME
from dcnlp.model.conditions import Condition, components, condition
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.numerics.kernels import Array
from dcnlp.trajectory import contacts, structure
from dcnlp.trajectory.arcs import Arc, Kind

Steering: TypeAlias = Literal["off", "free", "inertial"]
JunctionKind: TypeAlias = Literal["start", "ignition", "cutoff", "contact", "end"]

# With no `min_coast`, burns are still kept apart by this share of `max_burn`, or of the unit of
# time. A coast of no length would make one burn of two, and so defeat the rule.
PAUSE_SHARE = 1e-3
# A coast across an engine-off region is a graze if it lasts less than this, in local timescales,
# and both its ends are within GRAZE_DEPTH of the edge.
GRAZE_TIME = 0.15
GRAZE_DEPTH = 1e-3


@dataclass(frozen=True, eq=False)
class Mode:
    """How an arc is flown: its `steering`, and the inequalities that hold all along it.

    Those of `path` may be active over a stretch. Those of `engine_off` end the arc instead.
    """

    kind: Kind
    steering: Steering
    path: list[Condition]
    engine_off: list[Condition]


def mode(scaled: NondimensionalProblem, kind: Kind) -> Mode:
    """How this problem flies an arc of this kind."""
    if kind == "coast":
        return Mode(kind, "off", scaled.path, [])
    path = scaled.path + scaled.during_burns
    if kind == "burn" and scaled.inertial:
        return Mode(kind, "inertial", path, scaled.engine_off)
    return Mode(kind, "free", path, scaled.engine_off)


@dataclass(frozen=True, eq=False)
class Junction:
    """The place between two arcs, or an end of the flight, with the conditions that hold there.

    `point` has the steering of the side that fires. `interior` holds the interior-point
    constraints: `AfterBurn`, `AtEnd`, and the edges of the engine-off regions. `path` holds the
    path constraints of both sides. `gauge` picks one of many equal ways to describe the flight,
    such as where an arc is cut, so its multipliers are zero at an optimum.
    """

    scaled: NondimensionalProblem
    planar: bool
    kind: JunctionKind
    point: Array
    interior: list[Condition]
    path: list[Condition]
    gauge: list[Condition]

    @functools.cached_property
    def boundary(self) -> list[Condition]:
        """The conditions of the start or of the target, with those on time and delta-v."""
        if self.kind == "start" and self.scaled.departure:
            return self.scaled.at_start(self.planar, self.point[TIME])
        if self.kind == "start":
            origin = condition("zero", components, [0, 0], [True] * 2, DELTA_V, TIME)
            return [origin, *self.scaled.at_start(self.planar, near=self.point)]
        if self.kind == "end":
            target = self.scaled.at_target(self.planar, self.point[TIME], self.point)
            return target + self.scaled.limits
        return []

    @property
    def conditions(self) -> list[Condition]:
        """All that may make the costate jump."""
        return self.boundary + self.interior + self.path


def junctions(
    scaled: NondimensionalProblem, arcs: Sequence[Arc], planar: bool = False
) -> list[Junction]:
    """The junction before each arc, and the one after the last."""
    burns = structure.burn_ranges(arcs)[: scaled.constrained_burns]
    after_burn = {cutoff: scaled.after_burn(k) for k, (_, cutoff) in enumerate(burns, 1)}
    grazes, found = _graze_conditions(scaled, arcs), []
    for k, (before, after) in enumerate(zip([None, *arcs], [*arcs, None])):
        sides = [arc.kind for arc in (before, after) if arc]
        fires_after = after is not None and after.kind != "coast"
        point = arcs[k].first if fires_after or not before else before.last
        kind = _kind(before, after)
        interior = after_burn.get(k, []) + (scaled.at_end if kind == "end" else [])
        # An impulse changes neither position nor time, so one of its ends serves for both.
        if fires_after or "burn" in sides:
            interior = interior + scaled.engine_off
        firing = [side for side in sides if side != "coast"]
        path = mode(scaled, firing[0] if firing else "coast").path
        gauge = grazes.get(k, [])
        if kind == "contact":
            gauge = contacts.tangency(scaled, arcs[k], point)
        elif kind == "start" and scaled.symmetric:
            # Turning the whole flight would change nothing, so its start keeps its bearing.
            bearing = point[POSITION] / structure.radius(point)
            gauge = [condition("bearing", _across, bearing, [True])]
        found.append(Junction(scaled, planar, kind, point, interior, path, gauge))
    return found


def junction_times(arcs: Sequence[Arc]) -> list[float]:
    return [arc.start for arc in arcs] + [arcs[-1].end]


def _kind(before: Arc | None, after: Arc | None) -> JunctionKind:
    if before is None:
        return "start"
    if after is None:
        return "end"
    if before.kind == after.kind and after.kind != "impulse":
        return "contact"
    return "cutoff" if after.kind == "coast" else "ignition"


def _across(state: Expr, bearing: Expr) -> Expr:
    return ca.cross(bearing, state[POSITION])[2]


def _graze_conditions(
    scaled: NondimensionalProblem, arcs: Sequence[Arc]
) -> dict[int, list[Condition]]:
    """By junction, the conditions that keep a brief coast astride the region that it crosses.

    Without them, both its ends could slide to one side, and leave a burn in the region.
    """
    gauges: dict[int, list[Condition]] = {}
    if not scaled.engine_off:
        return gauges
    for k in range(1, len(arcs) - 1):
        if [arc.kind for arc in arcs[k - 1 : k + 2]] != ["burn", "coast", "burn"]:
            continue
        coast = arcs[k]
        if coast.end - coast.start > GRAZE_TIME * structure.radius(coast.first) ** 1.5:
            continue
        for region in scaled.engine_off:
            if (region.along(np.array([coast.first, coast.last]))[0] > -GRAZE_DEPTH).all():
                gauges[k] = [contacts.rate(scaled, region, 0, -1.0, equality=False)]
                gauges[k + 1] = [contacts.rate(scaled, region, 0, 1.0, equality=False)]
    return gauges


@dataclass(frozen=True)
class Duration:
    """sign * (t_last - t_first - limit) <= 0, between the junctions `first` and `last`.

    Its multiplier makes the costate of time jump by sign * multiplier at `last`, and by the
    opposite at `first`. So the switching function is not zero where a limit ends a burn.
    """

    name: Literal["max_burn", "min_coast", "pause", "time", "max_time"]
    first: int
    last: int
    sign: float
    limit: float

    @property
    def equality(self) -> bool:
        """Whether it is an exact time, whose multiplier may have either sign."""
        return self.name == "time"

    def residual(self, times: Sequence[float] | Array) -> float:
        """Its value, given the time of every junction."""
        return float(self.sign * (times[self.last] - times[self.first] - self.limit))


def least_coast(scaled: NondimensionalProblem) -> float:
    """The shortest coast that may lie between two burns."""
    if scaled.min_coast or scaled.impulsive:
        return scaled.min_coast
    if scaled.max_burn < math.inf:
        return PAUSE_SHARE * scaled.max_burn
    return PAUSE_SHARE if scaled.inertial else 0.0


def durations(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> list[Duration]:
    """The limits on the length of each burn, each coast between two, and a flight from a window."""
    found, least = [], least_coast(scaled)
    burns = structure.burn_ranges(arcs)
    if scaled.max_burn < math.inf and not scaled.impulsive:
        found += [Duration("max_burn", *burn, 1.0, scaled.max_burn) for burn in burns]
    if least:
        name: Literal["min_coast", "pause"] = "min_coast" if scaled.min_coast else "pause"
        for (_, cutoff), (ignition, _) in itertools.pairwise(burns):
            found.append(Duration(name, cutoff, ignition, -1.0, least))
    if scaled.free_departure and scaled.flight_time < math.inf:
        limit: Literal["time", "max_time"] = "time" if scaled.problem.time else "max_time"
        found.append(Duration(limit, 0, len(arcs), 1.0, scaled.flight_time))
    return found
