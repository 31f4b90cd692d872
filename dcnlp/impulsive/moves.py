"""Changes to the structure of an impulsive plan, after Lion and Handelsman (1968)."""

from __future__ import annotations

import math

import numpy as np

from dcnlp.impulsive.plan import Plan, coast, point
from dcnlp.mechanics.layout import MOTION
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.numerics.kernels import Array
from dcnlp.trajectory.structure import period


def _with_impulses(plan: Plan, times: Array, impulses: Array) -> Plan:
    """Other impulses, the first of which is made on the plan's first orbit."""
    order = np.argsort(times, kind="stable")
    first = times[order[0]] if len(times) else 0.0
    state = coast(point(plan.state, plan.times[0] if len(plan.times) else 0), first).last[MOTION]
    return Plan(state, times[order], impulses[order], plan.end)


def add_impulses(scaled: NondimensionalProblem, plan: Plan, times: Array, impulses: Array) -> Plan:
    """The plan with more impulses, which may lie before its start or after its end.

    A fixed state at that end is then passed a revolution earlier or later.
    """
    start, target, arcs = scaled.problem.start, scaled.problem.target, plan.arcs
    plan = _with_impulses(plan, np.append(plan.times, times), np.vstack([plan.impulses, impulses]))
    if times.max() > plan.end:
        fixed = not target.free_phase and not target.moving
        plan = plan.until(plan.end + period(arcs[-1].last) if fixed else times.max())
    if times.min() < 0:
        plan = plan.delayed(-times.min() if start.free_phase else period(arcs[0].first))
    return plan


def fit_burn_count(scaled: NondimensionalProblem, plan: Plan) -> Plan:
    """The plan with no more impulses than `burns`, and as many as any `AfterBurn` needs."""
    while len(plan.times) > (scaled.problem.burns or math.inf):
        plan = remove_impulse(plan, int(np.linalg.norm(plan.impulses, axis=1).argmin()))
    while len(plan.times) < scaled.constrained_burns:
        edges = np.concatenate([[0], plan.times, [plan.end]])
        k = np.diff(edges).argmax()
        # A small impulse is added in the middle of the longest coast.
        middle = edges[k] / 2 + edges[k + 1] / 2
        plan = add_impulses(scaled, plan, np.array([middle]), plan.impulses[:1] / 100)
    return plan


def remove_impulse(plan: Plan, k: int) -> Plan:
    return _with_impulses(plan, np.delete(plan.times, k), np.delete(plan.impulses, k, axis=0))


def prune(plan: Plan, least: float, near: float, keep: int) -> Plan:
    """The plan with impulses that are `near` made one, and those under `least` dropped.

    Nearness is in radians of a circular orbit. At least `keep` impulses are left.
    """
    while len(plan.times) > max(keep, 1):
        radii = [math.hypot(*arc.first[:3]) for arc in plan.arcs if arc.kind == "impulse"]
        gaps = np.diff(plan.times) / np.array(radii[1:]) ** 1.5
        sizes = np.linalg.norm(plan.impulses, axis=1)
        if gaps.min() < near:
            k, impulses = int(gaps.argmin()), plan.impulses.copy()
            impulses[k] += impulses[k + 1]
            plan = remove_impulse(Plan(plan.state, plan.times, impulses, plan.end), k + 1)
        elif sizes.min() < least:
            plan = remove_impulse(plan, int(sizes.argmin()))
        else:
            break
    return plan


def remove_waits(scaled: NondimensionalProblem, plan: Plan) -> Plan:
    """The same transfer with no time wasted: no idle revolution, and no coast that does nothing."""
    target = scaled.problem.target
    if scaled.fixed_time or not len(plan.times):
        return plan
    if scaled.starts_at_ignition:
        plan = plan.delayed(-plan.times[0])
    if scaled.ends_at_cutoff or target.moving:
        plan = plan.until(plan.times[-1])
    if target.moving or scaled.constraints or not scaled.field.keplerian:
        return plan
    times, end = plan.times.copy(), plan.end
    for arc in plan.arcs:
        turn, span = period(arc.first), arc.end - arc.start
        if arc.kind == "coast" and span > turn * (1 - 1e-9):
            idle = min(turn * math.floor(span / turn + 1e-9), span)
            times[plan.times >= arc.end] -= idle
            end -= idle
    return plan if end == plan.end else Plan(plan.state, times, plan.impulses, end)
