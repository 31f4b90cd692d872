"""The check `second_order`: no neighbouring flight with the same arcs is cheaper.

The second variation must not be negative on the variations that keep every active condition
(Maurer and Osmolovskii 2004 state it with moving switches). It is measured against the norm

    |primer| * (sum of delta_v * (rotation^2 + stretch^2) + STATE_WEIGHT * integral of |dx|^2).

The second term allows for the error of the costates, so symmetries and other flat directions pass.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from dcnlp.mechanics.layout import (
    DELTA_V,
    POINT_SIZE,
    POSITION,
    STATE,
    STATE_SIZE,
    STEERING,
    TIME,
    VELOCITY,
)
from dcnlp.model import dynamics
from dcnlp.model.conditions import Condition
from dcnlp.model.frame import cross
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.numerics.kernels import Array
from dcnlp.optimality import riccati
from dcnlp.optimality import second_variation as variation
from dcnlp.optimality.condensing import Stage, find_negative_curvature
from dcnlp.optimality.jumps import Jump, active_durations
from dcnlp.optimality.multipliers import active
from dcnlp.optimality.riccati import Stages
from dcnlp.optimality.second_variation import ROTATION, STRETCH, VARIATION_SIZE
from dcnlp.optimality.tolerances import ACTIVE
from dcnlp.trajectory import passages, structure
from dcnlp.trajectory.arcs import Arc
from dcnlp.trajectory.junctions import Duration, mode

# The limit on negative curvature is this many times the costates' own.
LIMIT_FACTOR = 100.0
STATE_WEIGHT = 1e-2
# The burns are cut into pieces that turn by FINE_STEP radians, but into at least and at most these
# many in all, and never into pieces of over MAX_STEP. With pieces of one radian, two conjugate
# points of four were missed 15% beyond them.
MIN_PIECES, MAX_PIECES, FINE_STEP, MAX_STEP = 12, 200, 0.3, 1.0
# A failure is confirmed with pieces of this share of those lengths.
CONFIRMING_SHARE = 0.5
# Constraints are dependent if the controls move them by less than this share of the delta-v.
DEPENDENT = 1e-5
# The quick test's penalty is this many times a stage's share of the limit, which rounding allows.
PENALTY = 1e9
# The largest change, in radians or relative, of a flight to solve again from, and of one that
# only tests whether a direction keeps the path constraints.
DESCENT_STEP, TRIAL_STEP = 0.2, 1e-3

# After a variation, the chain carries the change of the time at which a limited duration began:
# that of a burn or a coast, and that of the whole flight.
_ARC_START, _FLIGHT_START, _SIZE = range(VARIATION_SIZE, VARIATION_SIZE + 3)
_UNIT, _NO_INPUTS = np.eye(_SIZE), np.zeros((_SIZE, 0))
_OUT_OF_PLANE = [2, 5]


@dataclass(frozen=True)
class Curvature:
    """How negative the second variation is, or None where the theory does not apply.

    The `value` is 0 if no direction passes the limit. `descents` are flights along one that does.
    """

    value: float | None
    descents: list[list[Arc]] = field(default_factory=list)


def applies(
    scaled: NondimensionalProblem, arcs: Sequence[Arc], jumps: Sequence[Jump], negligible: float
) -> bool:
    """Whether the theory covers this problem, and these multipliers at its junctions.

    A variable engine may have corners, whose curvature no derivative shows. That of solar pressure
    at a shadow's edge is too brief for the quadrature. A path constraint may have a multiplier only
    at a contact point, where the junction follows its peak.
    """
    if scaled.field.variable_engine or (scaled.inertial and scaled.field.three_body):
        return False
    if scaled.field.has_edges and _crosses_edge(scaled, arcs):
        return False
    return not any(
        given in jump.junction.path and abs(multiplier) > negligible
        for jump in jumps
        if jump.junction.kind != "contact"
        for (given, _), multiplier in zip(jump.rows.sources, jump.multipliers)
    )


def _crosses_edge(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> bool:
    points = np.concatenate([arc.points.reshape(-1, POINT_SIZE) for arc in arcs])
    (values,) = dynamics.edges(scaled.field)(points[:, STATE], scaled.parameters)
    return bool((values.min(axis=0) * values.max(axis=0) < 0).any())


def negative_curvature(
    scaled: NondimensionalProblem,
    arcs: Sequence[Arc],
    jumps: Sequence[Jump],
    primer_size: float,
    limit: float,
) -> Curvature:
    """The curvature of an extremal that follows no path constraint, with these `jumps`."""
    found = _curvature(_Chain(scaled, arcs, jumps, 1.0), primer_size, limit)
    if found.descents and any(arc.meshed for arc in arcs):
        # Over many eccentric revolutions, the error of the pieces may pass the limit.
        return _curvature(_Chain(scaled, arcs, jumps, CONFIRMING_SHARE), primer_size, limit)
    return found


def _curvature(chain: _Chain, primer_size: float, limit: float) -> Curvature:
    scaled, arcs = chain.scaled, chain.arcs
    shift, delta_v = limit * primer_size, min(arcs[-1].last[DELTA_V], 1)
    if riccati.is_positive(chain.runs, shift, PENALTY * shift * delta_v / chain.count, chain.used):
        return Curvature(0.0)
    search = find_negative_curvature(chain.stages, shift, DEPENDENT * delta_v)
    if (y := search.direction) is None:
        return Curvature(0.0)
    form = sum(own @ stage.curvature @ own for stage, own in zip(chain.stages, y))
    norm = sum(stage.weights @ own**2 for stage, own in zip(chain.stages, y))
    value = float(-form / (primer_size * norm))
    if not value > limit:
        return Curvature(math.nan if math.isnan(value) else max(value, 0.0))
    if any(_frees_multipliers(scaled, row) for row in search.dependent):
        return Curvature(None)
    signs = [sign for sign in (1, -1) if _keeps_path(scaled, chain.moved(y, sign * TRIAL_STEP))]
    if not signs:
        return Curvature(None)
    return Curvature(value, [chain.moved(y, sign * DESCENT_STEP) for sign in signs])


def _frees_multipliers(scaled: NondimensionalProblem, dependent: Array) -> bool:
    """Whether other multipliers would do as well, so that these prove nothing.

    By symmetry, a planar flight's own multipliers decide, whatever is free out of its plane.
    """
    own = np.delete(dependent, _OUT_OF_PLANE) if scaled.planar else dependent
    return bool(np.linalg.norm(own) > 1e-4)


def _keeps_path(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> bool:
    violations = [passages.greatest_violation(scaled.path, arcs)]
    for arc in arcs:
        for each in scaled.during_burns if arc.kind != "coast" else ():
            violations.append(each.violation(each.along(arc.points)[0]).max())
    return bool(np.max(violations) < ACTIVE)


def _state_weights(points: Array) -> Array:
    """The norm's weights for the state, which make its changes relative."""
    weights, radius = np.zeros((len(points), _SIZE)), structure.radius(points)[:, None]
    weights[:, POSITION], weights[:, VELOCITY], weights[:, DELTA_V] = radius**-2, radius, 1
    return np.array(STATE_WEIGHT * weights / np.minimum(np.sqrt(radius), 1))


def _burn_step(angle: float) -> float:
    """The length of the pieces of burns that turn by this angle in all."""
    return min(angle / MIN_PIECES, max(FINE_STEP, angle / MAX_PIECES), MAX_STEP)


def _slot(duration: Duration) -> int:
    return _ARC_START if duration.name in ("max_burn", "min_coast", "pause") else _FLIGHT_START


class _Chain:
    """The `stages` of a flight: one for each junction, closed-form arc and piece of a mesh."""

    def __init__(
        self,
        scaled: NondimensionalProblem,
        arcs: Sequence[Arc],
        jumps: Sequence[Jump],
        step_share: float,
    ) -> None:
        self.scaled, self.arcs, self.runs, self.count = scaled, arcs, list[Stages](), 0
        # For each arc, its first stage and the times at which its stages begin and end.
        self._places: list[tuple[int, Array]] = []
        angles = [variation.turned_angle(scaled, arc) if arc.meshed else None for arc in arcs]
        burning = sum(
            own[-1] for arc, own in zip(arcs, angles) if own is not None and arc.kind == "burn"
        )
        tied, self._vanished = active_durations(scaled, arcs), structure.which_vanished(arcs)
        self.used = _SIZE if tied else VARIATION_SIZE
        weights = _state_weights(np.array([jump.junction.point[STATE] for jump in jumps]))
        for k, arc in enumerate(arcs):
            self._add_junction(k, jumps[k], tied, weights[k])
            if self._vanished[k]:
                self._places.append((self.count, np.array([arc.start])))
            elif (own := angles[k]) is None:
                self._add_closed_form(arc)
            else:
                step = step_share * (_burn_step(burning) if arc.kind == "burn" else MAX_STEP)
                self._add_pieces(arc, own, step, continues=jumps[k].junction.kind == "contact")
        self._add_junction(len(arcs), jumps[-1], tied, weights[-1])

    @functools.cached_property
    def stages(self) -> list[Stage]:
        return [stage for run in self.runs for stage in run.each()]

    def _add(self, run: Stages) -> None:
        self.runs.append(run)
        self.count += len(run.weights)

    def _add_junction(
        self, index: int, jump: Jump, tied: Sequence[Duration], weights: Array
    ) -> None:
        junction, curvature = jump.junction, np.zeros((_SIZE, _SIZE))
        multipliers: dict[Condition, Array] = {}
        for (given, row), multiplier in zip(jump.rows.sources, jump.multipliers):
            multipliers.setdefault(given, np.zeros(len(given.equality)))[row] = multiplier
        if junction.kind == "end":
            multipliers[self.scaled.cost_near(junction.point[TIME])] = np.ones(1)
        for given, own in multipliers.items():
            curvature[STATE, STATE] += variation.condition_curvature(given, junction.point, own)
        rows = [jump.rows.gradients @ _UNIT[STATE]]
        if gauge := [each for each in junction.gauge if each.equality.all()]:
            rows.append(active(gauge, junction.point).gradients @ _UNIT[STATE])
        rows += [_UNIT[[TIME]] - _UNIT[[_slot(each)]] for each in tied if each.last == index]
        ends = {"start": self.scaled.problem.start, "end": self.scaled.problem.target}
        if junction.kind in ends and ends[junction.kind].is_linearised(self.scaled):
            # Its conditions have no true second derivative in time.
            rows.append(_UNIT[[TIME]])
        transition = _UNIT.copy()
        transition[STRETCH] = 0
        if junction.kind != "contact" or not self.scaled.inertial:
            transition[ROTATION] = 0
        transition[[_slot(each) for each in tied if each.first == index]] = _UNIT[TIME]
        inputs = _UNIT[:, STATE] if junction.kind == "start" else _NO_INPUTS
        constraints = np.concatenate(rows)
        self._add(
            Stages.of(
                Stage(
                    inputs,
                    curvature,
                    weights,
                    transition,
                    constraints if len(constraints) else None,
                )
            )
        )

    def _add_closed_form(self, arc: Arc) -> None:
        self._places.append((self.count, np.array([arc.start, arc.end])))
        curvature, transition = np.zeros((_SIZE, _SIZE)), _UNIT.copy()
        own = slice(VARIATION_SIZE)
        transition[STATE, own], curvature[own, own] = variation.expand_closed_form(arc)
        inputs, weights = _UNIT[:, [STRETCH]], np.zeros(_SIZE)
        if arc.kind == "impulse":
            axes = variation.axes_across((arc.last - arc.first)[None, VELOCITY])[0]
            inputs = np.hstack([inputs, _UNIT[:, ROTATION] @ axes])
            weights[STRETCH] = weights[ROTATION] = arc.delta_v
        self._add(Stages.of(Stage(inputs, curvature, weights, transition)))

    def _add_pieces(self, arc: Arc, angles: Array, step: float, *, continues: bool) -> None:
        edges = variation.cut_into_pieces(arc, angles, step)
        self._places.append((self.count, edges))
        count, own = len(edges) - 1, slice(VARIATION_SIZE)
        curvatures, transitions = (
            np.zeros((count, _SIZE, _SIZE)),
            np.full((count, _SIZE, _SIZE), _UNIT),
        )
        points, transitions[:, STATE, own], curvatures[:, own, own] = variation.expand_pieces(
            self.scaled, arc, edges
        )
        weights = _state_weights(points[:, 0]) * angles[-1] / count
        weights[:, STRETCH : ROTATION.stop] = (points[:, -1] - points[:, 0])[:, [DELTA_V]]
        inputs, steering = np.zeros((count, _SIZE, 3)), mode(self.scaled, arc.kind).steering
        if steering != "off":
            axes = variation.axes_across(points[:, 0, STEERING] + points[:, 1, STEERING])
            if steering == "free":
                inputs[:, ROTATION, :2], transitions[:, ROTATION] = axes, 0
            elif not continues:
                inputs[0, ROTATION, :2] = axes[0]
        inputs[0, STRETCH, 2] = 1 / max(angles[-1], 1)
        self._add(Stages(inputs, curvatures, weights, transitions))

    def moved(self, y: Array, step: float) -> list[Arc]:
        """The flight moved along the direction `y` until its largest change is `step`."""
        changes = []
        for arc, (first, times) in zip(self.arcs, self._places):
            own, when = y[first : first + len(times)], arc.points[..., TIME]
            change = np.zeros_like(arc.points)
            if arc.meshed:
                for k in range(STATE_SIZE):
                    change[..., k] = np.interp(when, times, own[:, k])
            else:
                change[0, :, STATE] = own[[0, -1], STATE]
            piece = np.maximum(times[:-1].searchsorted(when[:, 1], side="right") - 1, 0)
            change[..., STEERING] = cross(own[piece, None, ROTATION], arc.points[..., STEERING])
            changes.append(change)
        largest = max(map(_relative_change, self.arcs, changes, self._vanished))
        moved = [Arc(a.kind, a.points + step / largest * d) for a, d in zip(self.arcs, changes)]
        for arc in moved:
            lengths = np.linalg.norm(arc.points[..., STEERING], axis=2, keepdims=True)
            arc.points[..., STEERING] /= np.where(lengths > 0, lengths, 1)
        return moved


def _relative_change(arc: Arc, change: Array, vanished: bool) -> float:
    """The largest change of an arc's position, steering, length or delta-v, relative to each."""
    shift = np.linalg.norm(change[..., POSITION], axis=2) / structure.radius(arc.points)
    sizes = [shift.max(), abs(change[..., STEERING]).max()]
    if not vanished:
        column = TIME if arc.kind == "coast" else DELTA_V
        length = arc.last[column] - arc.first[column]
        sizes.append(abs(change[-1, -1, column] - change[0, 0, column]) / length)
    return float(max(sizes))
