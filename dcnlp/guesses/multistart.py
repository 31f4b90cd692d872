"""Multi-start over departure points and revolution counts, by energy-to-fuel homotopy.

Each shape-based guess starts a minimum-energy solve. The cheapest distinct results go on to the
penalised throttle, and burns and coasts are read off the cheapest of those.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dcnlp.direct.mesh import COARSE_STEP
from dcnlp.guesses import estimates, homotopy, shape_based
from dcnlp.guesses.guess import Guess
from dcnlp.guesses.homotopy import ThrottledArc
from dcnlp.guesses.propagated import spiral_guesses
from dcnlp.mechanics.layout import MOTION
from dcnlp.model.boundaries import FREE
from dcnlp.model.errors import SolveError
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.model.problem import Problem
from dcnlp.trajectory import structure
from dcnlp.trajectory.arcs import Arc


@dataclass(frozen=True)
class Selection:
    """At most `count` flights go on, which cost at most `factor` times the cheapest."""

    factor: float
    count: int


# The selections after the minimum-energy solve and after the penalised throttle. Minimum time has
# more local optima, which these solves rank less surely.
USUAL = Selection(1.6, 4), Selection(1.05, 3)
MINIMUM_TIME = Selection(1.6, 6), Selection(1.15, 5)
WIDE = Selection(6.0, 4), Selection(math.inf, 3)
# A flight of fewer radians than this is guessed as a cubic, as if gravity were slight.
CUBIC_ANGLE = 2.0
# A minimum-energy flight is too short if its mean thrust is this many times the engine's.
MAX_MEAN_THROTTLE = 1.2
MAX_STRETCHES = 3
# Phasing sets the duration of a quickest rendezvous if it takes this many times the first estimate.
PHASING_FACTOR = 2.0
# Over more radians than this, a slight change of height lets a shape meet a moving target on time.
PHASING_ANGLE = 4 * math.tau
# A flight that may leave its plane starts tilted by this, since the plane may be a saddle.
INITIAL_TILT = 0.05
# A flight that needs more than the first share of its delta-v above the thrust limit cannot be
# flown. Above the second, it may want another revolution.
MAX_EXCESS_THRUST, NEGLIGIBLE_EXCESS_THRUST = 0.2, 1e-3


def from_shapes(problem: Problem, *, wide: bool = False) -> Iterator[Guess]:
    """Guesses, the most promising first. `wide` tries the less likely shapes instead."""
    scaled = problem.scaled
    minimum_time = problem.objective == "time" and not wide
    first_selection, second_selection = WIDE if wide else MINIMUM_TIME if minimum_time else USUAL
    flights, stretch = _solve_shapes(scaled, wide, 1.0), 1.0
    if not flights:
        raise SolveError("The minimum-energy solve converged from no shape-based guess.")
    if minimum_time:
        flights, stretch = _adjust_durations(scaled, flights)
    flights = _select(flights, first_selection)
    # Full thrust is far from minimum energy. For minimum time, only a lone flight risks that step.
    if problem.objective != "fuel" and not (minimum_time and len(flights) > 1):
        yield from (_guess("full thrust", problem, flight, [flight.arc]) for flight in flights)
        if not wide and scaled.max_delta_v is None:
            return
    throttled = _throttle(scaled, flights)
    for _ in range(MAX_STRETCHES if minimum_time and throttled else 0):
        best = min(throttled, key=lambda flight: flight.cost)
        if (
            best.excess < NEGLIGIBLE_EXCESS_THRUST
            or (angle := structure.swept_angle(best.arc)) < math.tau
        ):
            break
        stretch *= 1 + math.tau / angle
        throttled += _throttle(scaled, _select(_solve_shapes(scaled, wide, stretch), USUAL[0]))
    # Where the penalised throttle fails for all, minimum energy may still show where to burn.
    flights = _select(throttled or flights, second_selection)
    if not (flights := [each for each in flights if each.excess < MAX_EXCESS_THRUST]):
        raise SolveError("From every shape-based guess, the flight needs more thrust.")
    for flight in flights:
        arcs = homotopy.burns_and_coasts(scaled, flight, problem.burns)
        yield _guess("free throttle", problem, flight, arcs)


def _guess(kind: str, problem: Problem, flight: ThrottledArc, arcs: list[Arc]) -> Guess:
    name = f"{kind} over {structure.swept_angle(flight.arc) / math.tau:.2f} revolutions"
    if problem.objective == "fuel":
        return Guess(name, arcs, near=True)
    # At full thrust the primer may swing round quickly.
    return Guess(name, arcs, step=COARSE_STEP / 2)


def _solve_shapes(scaled: NondimensionalProblem, wide: bool, stretch: float) -> list[ThrottledArc]:
    """The minimum-energy flights that the shapes lead to."""
    flights = []
    for shape, acceleration in _shapes(scaled, wide, stretch):
        # Without the path constraint, a shape that skirts the body would be drawn to its centre.
        skirts = bool(structure.at_min_radius(scaled, shape.points[1:-1]).any())
        try:
            flights.append(homotopy.solve_minimum_energy(scaled, shape, acceleration, path=skirts))
        except SolveError:
            continue
    return flights


def _throttle(scaled: NondimensionalProblem, flights: list[ThrottledArc]) -> list[ThrottledArc]:
    """The flights with a penalised throttle that the minimum-energy ones lead to."""
    throttled = []
    for flight in flights:
        try:
            throttled.append(homotopy.solve_penalised_throttle(scaled, flight))
        except SolveError:
            continue
    return throttled


def _select(flights: list[ThrottledArc], selection: Selection) -> list[ThrottledArc]:
    kept: list[ThrottledArc] = []
    for flight in sorted(flights, key=lambda flight: flight.cost):
        if kept and flight.cost > kept[0].cost + (selection.factor - 1) * abs(kept[0].cost):
            break
        if not any(_same_route(flight.arc, other.arc) for other in kept):
            kept.append(flight)
    return kept[: selection.count]


def _same_route(one: Arc, other: Arc) -> bool:
    ends = np.array([one.first - other.first, one.last - other.last])[:, MOTION]
    return bool(
        abs(ends).max() < 0.15
        and abs(structure.swept_angle(one) - structure.swept_angle(other)) < 2
    )


def _adjust_durations(
    scaled: NondimensionalProblem, flights: list[ThrottledArc]
) -> tuple[list[ThrottledArc], float]:
    """The flights, with longer or shorter ones while those are cheaper, and the last stretch."""
    stretch = 1.0
    for _ in range(MAX_STRETCHES):
        best = min(flights, key=lambda flight: flight.cost)
        if (factor := _stretch_factor(scaled, best, flights)) == 1:
            break
        stretch *= factor
        flights = flights + _solve_shapes(scaled, False, stretch)
        if not any(flight.cost < best.cost for flight in flights):
            break
    return flights, stretch


def _stretch_factor(
    scaled: NondimensionalProblem, best: ThrottledArc, flights: list[ThrottledArc]
) -> float:
    """The factor on the duration of the next shapes, or 1 if none are called for."""
    throttle = best.arc.delta_v / scaled.acceleration / best.arc.end
    if (angle := structure.swept_angle(best.arc)) > math.tau:
        # By time alone, the slow turns of a wide orbit would hide the want of thrust on the others.
        throttle = max(throttle, float(best.throttle.mean()))
    if throttle > MAX_MEAN_THROTTLE:
        return min(throttle, 2.0)
    longer_by = [structure.swept_angle(flight.arc) - angle for flight in flights]
    best_is_shortest = min(longer_by) > -1 and max(longer_by) > 1
    return 1 - math.pi / angle if best_is_shortest and angle > math.tau and throttle < 1 else 1


def _shapes(
    scaled: NondimensionalProblem, wide: bool, stretch: float
) -> Iterator[tuple[Arc, float]]:
    """Shape-based guesses, each with the acceleration that it would need."""
    problem, start, target = scaled.problem, scaled.problem.start, scaled.problem.target
    delta_v, radian = estimates.estimate_delta_v(scaled), estimates.time_per_radian(scaled)
    durations = [stretch * time for time in _durations(scaled, delta_v, radian, wide)]
    minimum_time, regular = problem.objective == "time", estimates.has_elements(scaled)
    # Cubics also serve longer flights, by showing where to leave and to arrive.
    longest_cubic = CUBIC_ANGLE * (3 if wide or (minimum_time and not scaled.symmetric) else 1)
    if not (start.unbound or target.unbound) and (
        durations[0] < longest_cubic * radian or not regular
    ):
        free_time = scaled.deadline == math.inf or minimum_time
        times = durations[0] * (np.geomspace(0.05, 4, 20) if free_time else np.ones(1))
        for cubic in shape_based.cubic_guesses(scaled, times, 4):
            yield (
                cubic,
                scaled.acceleration if free_time else max(cubic.delta_v, delta_v) / cubic.end,
            )
        if not regular or (not wide and durations[0] < CUBIC_ANGLE * radian / 2):
            return
    first = estimates.end_elements(scaled)[0]
    for time in durations:
        if time / radian > math.tau * estimates.MAX_REVOLUTIONS:
            continue
        if start.unbound != target.unbound:
            yield from spiral_guesses(scaled, time, wide)
            if not wide:
                continue
        last = estimates.target_elements(scaled, time)
        if not scaled.planar and getattr(target, "inc", None) is FREE:
            last = last + INITIAL_TILT * np.eye(6)[3]
        acceleration = delta_v / time if problem.objective == "fuel" else scaled.acceleration
        for departure, span in _longitudes(scaled, first[5], last[5], time / radian, wide):
            ends = np.append(first[:5], departure), np.append(last[:5], departure + span)
            phases = target.moving and time / radian > PHASING_ANGLE
            shape = shape_based.phasing_line(*ends, time) if phases else shape_based.line(*ends)
            yield shape, acceleration


def _durations(
    scaled: NondimensionalProblem, delta_v: float, radian: float, wide: bool
) -> list[float]:
    if scaled.deadline < math.inf and scaled.problem.objective != "time":
        return [scaled.deadline]
    # A strong engine is limited by the distance to cover, not by the delta-v.
    distance_time = min(2 / scaled.acceleration**0.5, math.pi * radian)
    time = max(scaled.burn_time(delta_v), distance_time)
    time *= 2 if scaled.problem.objective == "fuel" else 1
    if scaled.problem.target.moving:
        phasing = estimates.phasing_time(scaled) if scaled.problem.objective == "time" else 0.0
        # Between like orbits, closing the gap in phase may take far longer than the delta-v does.
        time = phasing if phasing > PHASING_FACTOR * time else time
        return [time * k for k in ((0.6, 2.2, 3.5, 6) if wide else (1, 1.5))]
    return [time * k for k in ((0.6, 1.7) if wide else (1,))]


def _longitudes(
    scaled: NondimensionalProblem, first: float, last: float, natural: float, wide: bool
) -> list[tuple[float, float]]:
    """Longitudes of departure, and angles to sweep. A coast would sweep the `natural` one."""
    departures = [first]
    if scaled.first_state is None and not scaled.symmetric:
        quarters = [0.5, 1.5, 2.5, 3.5] if wide else [0, 2] if natural > 30 else [0, 1, 2, 3]
        departures = [first + k * math.pi / 2 - min(natural / 2, 0.5) for k in quarters]
    if scaled.problem.target.free_phase:
        steps = [0.0] if scaled.symmetric or natural < 3 else [0, -math.pi, math.pi]
        if wide:
            steps = [-math.tau, math.tau]
        spans = [
            max(natural + step, natural / 2) if natural > 3 else natural * 1.1**step
            for step in steps
        ]
        return [(departure, span) for departure in departures for span in spans]
    pairs = []
    for departure in departures:
        counts = round((natural - (last - departure)) / math.tau) + np.arange(-2, 3)
        spans = [span for span in last - departure + math.tau * counts if span > 1e-3]
        spans.sort(key=lambda span: abs(math.log(span / natural)))
        likely = max(sum(abs(math.log(span / natural)) < 0.5 for span in spans[:3]), 1)
        pairs += [(departure, span) for span in (spans[likely:][:3] if wide else spans[:likely])]
    return pairs
