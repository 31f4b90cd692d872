"""The burns that an optimum can do without, by the sensitivity of its program.

Near the optimum the program is quadratic. Holding a burn's size at zero is one more row, and that
row's multiplier is the switching function where the burn was. If it stays near zero, the other
burns can take over at almost no cost. That is so for like burns a revolution apart, and along a
primer of constant size.
"""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dcnlp.direct.shooting import junctions
from dcnlp.direct.shooting.flight import Flight
from dcnlp.direct.shooting.program import ShootingProgram
from dcnlp.mechanics.layout import DELTA_V, POSITION, VELOCITY
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.numerics.kernels import Array
from dcnlp.numerics.quadratic import NotConvex, QuadraticProgram
from dcnlp.trajectory import structure
from dcnlp.trajectory.arcs import Arc

# The first of these dampings that makes the program convex is used.
DAMPINGS = 1e-6, 1e-5, 1e-4, 1e-3, 1e-2
COMPLIANCE = 1e-9
# The quadratic program says nothing of a change of more radians than this.
MAX_CHANGE = 3.0
# The switching function that it predicts may be this many times too high.
SWITCHING_MARGIN = 3.0
# A burn is needed if the others' effects leave this share of the whole manoeuvre undone without it.
INDEPENDENT_SHARE = 0.05
# Many burns are removed in about this many groups. One by one, that would take most of a solve.
BURN_GROUPS = 8


def without_needless_burns(
    scaled: NondimensionalProblem, arcs: Sequence[Arc], max_excess: float, switching_limit: float
) -> Iterator[list[Arc]]:
    """Guesses with fewer burns, the fewest first.

    Each should cost less than a share `max_excess` more, and pass the switching function's check.
    """
    if _all_are_needed(scaled, arcs):
        return
    arcs = junctions.complete(scaled, structure.rotate_to_x_axis(scaled, arcs))
    model = _QuadraticModel(scaled, arcs)
    burns = [k for k, arc in enumerate(arcs) if arc.kind != "coast"]

    def is_cheap(removed: list[int]) -> bool:
        if len(removed) == len(burns) or (found := model.without(frozenset(removed))) is None:
            return False
        kept = [k for k in burns if k not in removed]
        high = [k for k in removed if found.switching[k] > SWITCHING_MARGIN * switching_limit]
        return found.excess < max_excess and not any(
            _is_judged(scaled, arcs, kept, k) for k in high
        )

    # Burns are taken from the end, from the start, or the smallest first.
    sets, size = list[frozenset[int]](), max(len(burns) // BURN_GROUPS, 1)
    for order in burns[::-1], burns, sorted(burns, key=lambda k: arcs[k].delta_v):
        # The burns removed after each step, from none.
        steps = [list[int]()]
        for group in (order[k : k + size] for k in range(0, len(order), size)):
            if is_cheap(steps[-1] + group):
                steps.append(steps[-1] + group)
        sets += map(frozenset, [steps[-1], steps[(len(steps) - 1) // 2], *steps[1:2]])
    for each in sorted(filter(None, dict.fromkeys(sets)), key=len, reverse=True):
        flight = model.arcs(each)
        yield _without_idle_revolutions(flight) if _may_skip_revolutions(scaled) else flight


def _all_are_needed(scaled: NondimensionalProblem, arcs: Sequence[Arc]) -> bool:
    """Whether each burn changes the orbit in a way of its own. It spares the quadratic model.

    Under perturbations, the drift makes like burns look unlike. So there it is true only of two
    burns with opposite effects.
    """
    ends = np.array([[arc.first, arc.last] for arc in arcs if arc.kind != "coast"])
    r, v = ends[..., POSITION], ends[..., VELOCITY]
    momentum = np.cross(r, v)
    eccentricity = np.cross(v, momentum) - r / np.linalg.norm(r, axis=2, keepdims=True)
    effects = np.diff(np.dstack([momentum, eccentricity]), axis=1)[:, 0]
    least = INDEPENDENT_SHARE * np.linalg.norm(effects, axis=1).sum()
    if len(effects) == 2 and effects[0] @ effects[1] < 0:
        return bool(np.linalg.norm(effects, axis=1).min() > least)
    if not scaled.field.keplerian:
        return False
    for k, effect in enumerate(effects):
        others = np.delete(effects, k, axis=0).T
        if np.linalg.norm(others @ np.linalg.lstsq(others, effect, rcond=None)[0] - effect) < least:
            return False
    return True


def _is_judged(scaled: NondimensionalProblem, arcs: list[Arc], kept: list[int], burn: int) -> bool:
    """Whether the certificate will still judge the switching function where a burn was.

    It will not if that part of the flight can be left out: at an end, or as a whole revolution.
    """
    problem = scaled.problem
    if scaled.fixed_time or scaled.impulsive:
        return True
    before = [arcs[k].end for k in kept if k < burn]
    after = [arcs[k].start for k in kept if k > burn]
    if (problem.start.free_phase and not before) or (problem.target.free_phase and not after):
        return False
    coast = min(after, default=arcs[-1].end) - max(before, default=arcs[0].start)
    return not (_may_skip_revolutions(scaled) and coast > structure.period(arcs[burn].first))


def _may_skip_revolutions(scaled: NondimensionalProblem) -> bool:
    unhurried = scaled.time_invariant and not (scaled.fixed_time or scaled.problem.target.moving)
    return unhurried and scaled.field.keplerian


def _without_idle_revolutions(arcs: Sequence[Arc]) -> list[Arc]:
    """A Keplerian flight with each coast cut to less than a period."""
    result, skipped = [], 0.0
    for arc in arcs:
        first, period = structure.delay_points(arc.first, -skipped), structure.period(arc.first)
        if arc.kind == "coast" and (length := arc.end - arc.start) > period:
            skipped += length - length % period
            result.append(Arc.between("coast", first, structure.delay_points(arc.last, -skipped)))
        else:
            result += structure.delay_arcs([arc], -skipped)
    return result


class _Removal(NamedTuple):
    """The `change` of the unknowns, the share of the cost that it adds, and S at each old burn."""

    change: Array
    excess: float
    switching: dict[int, float]


class _QuadraticModel:
    """The program to second order about these arcs, which are taken as an exact optimum."""

    def __init__(self, scaled: NondimensionalProblem, arcs: list[Arc]) -> None:
        self._arcs = arcs
        self._program = program = ShootingProgram(scaled, arcs, arcs[-1].last[DELTA_V], rough=True)
        flight, settings = Flight(program, program.guess), program.settings
        self._multipliers = program.rows.fit_multipliers()
        gradient, self._jacobian = flight.slopes()
        self._hessian = flight.hessian(self._multipliers)
        self._lower = settings.lower - program.guess
        forces = self._multipliers @ self._jacobian
        self._gradient = (self._lower == 0) * (gradient + forces).clip(0) - forces
        held = settings.equality | (self._multipliers > 0)
        self._rows = np.where(held, COMPLIANCE * self._multipliers, flight.rows.clip(max=0))
        self._metric = (settings.measures.T * settings.weights) @ settings.measures
        self.without = functools.cache(self._without)

    def _without(self, removed: frozenset[int]) -> _Removal | None:
        """How the other burns make up for these, if they can by a moderate change."""
        burns = sorted(removed)
        program, settings = self._program, self._program.settings
        spans = [program.edges[k] for k in burns]
        shares = np.array([self._arcs[k].delta_v / program.unit for k in burns])
        sizes = np.eye(len(program.guess))[spans] * (shares / program.guess[spans])[:, None]
        # To first order, a burn of no size would still act by being moved or turned.
        added = np.vstack([sizes, *map(program.place_and_direction, burns)])
        jacobian = np.vstack([self._jacobian, added])
        rows = np.concatenate([self._rows, shares, np.zeros(len(added) - len(burns))])
        equality = np.append(settings.equality, np.ones(len(added), bool))
        lower = self._lower.copy()
        lower[spans] = -np.inf
        for damping in DAMPINGS:
            hessian = self._hessian + damping * self._metric
            with contextlib.suppress(NotConvex):
                given = self._gradient, hessian, jacobian, equality, lower, COMPLIANCE
                if (step := QuadraticProgram(*given).solve_by_exchanges(rows)) is None:
                    continue
                if abs(settings.measures @ step.change).max() > MAX_CHANGE:
                    break
                switching = step.multipliers[len(self._rows) :][: len(burns)] - damping
                return _Removal(step.change, switching @ shares / 2, dict(zip(burns, switching)))
        return None

    def arcs(self, removed: frozenset[int]) -> list[Arc]:
        program, found = self._program, self.without(removed)
        assert found is not None
        x = np.maximum(program.guess + found.change, program.settings.lower)
        x[[program.edges[k] for k in removed]] = 0
        arcs = Flight(program, x).arcs(self._multipliers)
        return junctions.without_idle(
            program.scaled, arcs, x[program.edges[:-1]], keep_contacts=False
        )
