"""Seeds: initial guesses of one to four impulses, from the problem alone.

They take account of everything but the engine's thrust and perturbations.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from dcnlp.impulsive import shapes
from dcnlp.impulsive.chord import Chord
from dcnlp.impulsive.costates import fit_costates
from dcnlp.impulsive.given import is_feasible
from dcnlp.impulsive.hohmann import hohmann, is_global_optimum
from dcnlp.impulsive.leg import TransferArc
from dcnlp.impulsive.plan import Plan
from dcnlp.impulsive.scatter import Effort, scatter
from dcnlp.impulsive.shapes import Flights, Setting
from dcnlp.impulsive.sites import aim_at_min_radius, count_choices, ends, has_fixed_time
from dcnlp.mechanics.kepler import TURN
from dcnlp.mechanics.layout import POSITION, VELOCITY
from dcnlp.model.frame import cross, unit
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.model.problem import Problem
from dcnlp.numerics import budget
from dcnlp.numerics.kernels import Array
from dcnlp.trajectory.solution import Solution

Shape = Callable[[Setting, Iterator[Array]], Flights]

QUICK = Effort(samples=600, basins=4, rounds=6, trials=32)
THOROUGH = Effort(samples=3000, basins=8, rounds=12, trials=40)
# With open time, a rendezvous is sought within one synodic period, but within no more than this
# many revolutions of the slower orbit.
MAX_WAIT_REVOLUTIONS = 20
# Seeds are the same if their costs, and the times and places of their impulses, are this close.
SAME_COST, SAME_PLACE = 0.04, 0.25


def generate_seeds(problem: Problem, *, quick: bool = False) -> list[Solution]:
    """Distinct impulsive flights, the most promising first. They are the same on every run.

    They arrive, but are not optimised and have no costates. One that cannot keep to `burns`,
    `min_radius` or a constraint comes as close as it can. Where Hohmann's transfer is the optimum,
    it is the only seed, with its costates and "hohmann" as its method.
    """
    scaled, found = problem.scaled, []
    if problem.burns != 1 and (transfer := hohmann(scaled)) is not None:
        if not (problem.constraints or problem.perturbations or problem.objective != "fuel"):
            arcs = fit_costates(scaled, transfer.arcs)
            if is_global_optimum(scaled, arcs):
                return [Solution.assemble(problem, arcs, "hohmann")]
        found.append((transfer.delta_v, transfer))
    # A dive to `min_radius` before an escape is cheap only in a narrow range.
    quick &= not (problem.start.unbound or problem.target.unbound)
    with np.errstate(all="ignore"):
        found += _intercepts(scaled) + _sample_transfers(scaled, QUICK if quick else THOROUGH)
    kept: list[tuple[Plan, Array]] = []
    for _, plan in sorted(found, key=lambda pair: pair[0]):
        if all(np.isfinite(arc.points).all() for arc in plan.arcs):
            signature = _signature(scaled, plan)
            if not any(_is_duplicate(signature, other) for _, other in kept):
                kept.append((plan, signature))
    return [
        Solution.assemble(problem, _with_final_time(scaled, plan).arcs, "seed") for plan, _ in kept
    ]


def _signature(scaled: NondimensionalProblem, plan: Plan) -> Array:
    """The cost, and the radius, direction and time of each impulse that stands out."""
    places: list[Array] = []
    for arc in plan.arcs:
        if arc.delta_v > SAME_COST * plan.delta_v:
            radius = math.hypot(*arc.first[POSITION])
            direction = np.zeros(3) if scaled.symmetric else arc.first[POSITION] / radius
            place = np.array([math.log(radius), *direction, 2 * math.log(TURN + arc.start)])
            if not places or not _is_duplicate(place, places[-1]):
                places.append(place)
    return np.append(places, math.log(plan.delta_v + 1e-300) * SAME_PLACE / SAME_COST)


def _is_duplicate(one: Array, other: Array) -> bool:
    return one.shape == other.shape and bool(np.abs(one - other).max() < SAME_PLACE)


def _intercepts(scaled: NondimensionalProblem) -> list[tuple[float, Plan]]:
    """Each stationary intercept by one impulse at t = 0, either way round: Lawton's quartic."""
    state, target = scaled.first_state, scaled.problem.target
    if state is None or not target.free_velocity or scaled.fixed_time or scaled.constraints:
        return []
    if target.position is None:
        return []
    r, v, goal = state[POSITION], state[VELOCITY], scaled.frame.axes @ target.position
    if (normal := unit(cross(r, goal), 1e4 * math.hypot(*goal))) is None:
        return []
    plans = []
    for pole in normal, -normal:
        chord = Chord(*(vector[:, None] for vector in (r, goal / scaled.frame.length, pole)))
        arc = TransferArc(chord, v[:, None], None)
        for logit in arc.intercepts()[:, None]:
            time, leaving = arc.family.time(logit)[0][0], chord.velocities(arc.family, logit)[0]
            plans.append(Plan(state, np.zeros(1), leaving.T - v, time))
    return [(plan.delta_v, plan) for plan in plans if is_feasible(scaled, plan.arcs, 1e-6)]


def _sample_transfers(scaled: NondimensionalProblem, effort: Effort) -> list[tuple[float, Plan]]:
    horizon = _horizon(scaled)
    setting = Setting(*ends(scaled, horizon), horizon, has_fixed_time(scaled), scaled.min_radius)
    # An intercept has the same shapes as any other flight, less their last impulse.
    max_impulses = scaled.problem.burns or math.inf
    if setting.target.intercept:
        max_impulses += 1
    # The problem's own cost and constraints can be judged only with time running forwards.
    plain = not scaled.constraints and scaled.problem.objective == "fuel"
    reversible = not setting.target.intercept

    def forwards(shape: Shape) -> list[tuple[float, Plan]]:
        return _search(shape, setting, effort, None if plain else scaled)

    found = []
    has_free_end = setting.start.choices or setting.target.choices
    if reversible and (max_impulses < 2 or has_free_end or effort is THOROUGH):
        if setting.start.excess is None:
            found += forwards(partial(shapes.one_impulse, steered=not plain))
        else:
            found += _reverse(_search(shapes.one_impulse, setting.reversed(), effort, None))
    if max_impulses >= 2:
        found += forwards(shapes.two_impulses)
    if max_impulses >= 3:
        found += forwards(shapes.three_impulses)
    if max_impulses >= 3 and plain and reversible:
        found += _reverse(_search(shapes.three_impulses, setting.reversed(), effort, None))
        found += _low_captures(setting, effort, max_impulses)
        found += _reverse(_low_captures(setting.reversed(), effort, max_impulses))
    return found


def _reverse(found: list[tuple[float, Plan]]) -> list[tuple[float, Plan]]:
    return [(cost, shapes.reverse_plan(plan)) for cost, plan in found]


def _low_captures(
    setting: Setting, effort: Effort, max_impulses: float
) -> list[tuple[float, Plan]]:
    """Captures that begin by lowering the periapsis, and may go on by way of a high ellipse."""
    if (aimed := aim_at_min_radius(setting.start, setting.min_radius, setting.horizon)) is None:
        return []
    impulse, start = aimed
    state = setting.start.conic(np.empty((0, 1))).state[:, 0]
    shape = shapes.three_impulses if max_impulses > 3 else shapes.two_impulses
    found = []
    for cost, rest in _search(shape, replace(setting, start=start), effort, None):
        times, impulses = np.append(0, rest.times), np.vstack([impulse, rest.impulses])
        found.append((cost + math.hypot(*impulse), Plan(state, times, impulses, rest.end)))
    return found


def _search(
    shape: Shape, setting: Setting, effort: Effort, scaled: NondimensionalProblem | None
) -> list[tuple[float, Plan]]:
    """The cheapest plans of one shape, with their costs: the delta-v, or else `scaled`'s own."""
    dimension = count_choices(partial(shape, setting))

    def evaluate(points: Array) -> tuple[Array, Array]:
        budget.check()
        flights = shape(setting, iter(points))
        return flights.cost(scaled), np.vstack(flights.features)

    if not (points := scatter(evaluate, dimension, effort)).size:
        return []
    flights = shape(setting, iter(points))
    return [(cost, shapes.plan(flights, k)) for k, cost in enumerate(flights.cost(scaled))]


def _horizon(scaled: NondimensionalProblem) -> float:
    """The longest flight to look at."""
    target, first = scaled.problem.target, scaled.first_state
    if scaled.deadline < math.inf or not target.moving or first is None:
        return scaled.deadline
    states = first, target.sample(scaled)
    radii = [math.hypot(*state[:3]) for state in states]
    # An orbit that is open, or nearly so, is timed as an ellipse of ten times its radius.
    rates = [max(2 / r - x[3:] @ x[3:], 0.1 / r) ** 1.5 for r, x in zip(radii, states)]
    synodic = TURN / max(abs(rates[0] - rates[1]), min(rates) / MAX_WAIT_REVOLUTIONS)
    return float(synodic + 2 * TURN / min(rates))


def _with_final_time(scaled: NondimensionalProblem, plan: Plan) -> Plan:
    """The plan with the length that the methods expect."""
    if not scaled.fixed_time:
        ends_early = scaled.problem.target.stays_met(scaled)
        return plan.until(plan.times[-1]) if ends_early else plan
    if scaled.problem.start.free_phase and not scaled.problem.target.free_phase:
        plan = plan.delayed(max(scaled.deadline - plan.end, 0))
    return plan.until(max(scaled.deadline, plan.times[-1]))
