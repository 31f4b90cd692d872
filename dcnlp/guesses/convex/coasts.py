"""The coasts about which a small manoeuvre is linearised."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from dcnlp.guesses.convex.arrivals import may_end_anywhere
from dcnlp.guesses.convex.ends import ripple_curvature
from dcnlp.guesses.convex.flight import (
    LONGITUDE,
    Flight,
    coasting_flight,
    linearise_conditions,
    orbit_period,
    to_cartesian,
)
from dcnlp.guesses.convex.passes import ESTIMATE_SPREAD, Pass, is_periodic, passes_of
from dcnlp.guesses.convex.program import Plan
from dcnlp.guesses.convex.starts import (
    MAX_STEP,
    START_PHASES,
    first_elements,
    onto_start,
)
from dcnlp.mechanics.layout import MOTION, STATE_SIZE
from dcnlp.model.boundaries import FREE
from dcnlp.model.boundaries.elements import NEGLIGIBLE_ELEMENT
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.numerics.kernels import Array
from dcnlp.trajectory import osculating, structure

# With no deadline, or where waiting longer changes nothing, this many revolutions are looked at.
OPEN_REVOLUTIONS = 2
# The starts' spacing is cut into at most so many parts, or the second number over the angle flown.
MAX_SUBDIVISION, SLIDING_ANGLE = 4, 100.0
# A start slides along its orbit in at most so many steps, each of which must save this share.
MAX_SLIDES, MIN_SAVING = 8, 0.1
# A step is made at most this many times longer than the linearisation asks for.
MAX_LENGTHENING = 20.0
# Starts that are within this many radians are one.
SAME_PHASE = 0.05
# A coast is well inside a circle of elements at this share of its radius.
INSIDE = 0.7
# A lower orbit, such as the target's, makes more revolutions than the coast does in the same time.
# A factor between these is allowed for. Beyond the second, the manoeuvre is not small.
MIN_SPEEDUP, MAX_SPEEDUP = 1.15, 1.6


def likeliest(scaled: NondimensionalProblem, revolutions: float = OPEN_REVOLUTIONS) -> list[Flight]:
    """Flights with no burn from the likeliest places on the start.

    They run past the deadline, or with open time past so many `revolutions`.
    """
    firsts = first_elements(scaled)
    flights = [coasting_flight(scaled, x, _horizon(scaled, x, revolutions)) for x in firsts]
    if scaled.field.keplerian or scaled.problem.start.mean_elements or len(flights) <= 1:
        return flights
    last_angle = flights[0].angles[-1]
    slid = sorted(filter(None, map(_slide, flights)), key=_effort)
    if slid and slid[0].cost < ripple_curvature(slid[0].flight):
        # The cost has many narrow minima, so a short flight gets more starts between the first.
        parts = min(int(SLIDING_ANGLE / last_angle), MAX_SUBDIVISION)
        turn = math.tau / START_PHASES * np.eye(STATE_SIZE)[LONGITUDE]
        more = [each.first + turn * k / parts for each in flights for k in range(1, parts)]
        slid += filter(None, (_slide(coasting_flight(scaled, first, last_angle)) for first in more))
    slid.sort(key=_effort)
    distinct: list[Flight] = []
    for each in slid:
        promising = _effort(each) <= ESTIMATE_SPREAD * _effort(slid[0])
        if promising and all(_phase_between(each.flight, other) > SAME_PHASE for other in distinct):
            distinct.append(each.flight)
    distinct = distinct[:START_PHASES]
    if scaled.problem.objective == "fuel" and may_end_anywhere(flights[0]):
        # The estimate ranks those starts too roughly to leave out the rest of the orbit.
        for coast in flights:
            if all(_phase_between(coast, other) > math.pi / START_PHASES for other in distinct):
                distinct.append(coast)
    return distinct or flights


def _effort(found: Pass) -> float:
    """Its delta-v, times the factor by which that is more than the engine can give by then."""
    flight, delta_v = found.flight, found.cost
    time = float(np.interp(found.angle, flight.angles, flight.times))
    return delta_v * max(delta_v / (flight.scaled.acceleration * max(time, 1e-9)), 1.0)


def _phase_between(one: Flight, other: Flight) -> float:
    return abs(math.remainder(one.first[LONGITUDE] - other.first[LONGITUDE], math.tau))


def _slide(flight: Flight) -> Pass | None:
    """The cheapest pass of a neighbouring coast, by Gauss-Newton steps on the place of its start.

    Under perturbations, each place on an osculating orbit starts another mean orbit. A manoeuvre
    that is smaller than their differences is cheap only from a narrow range of places.
    """
    if (best := _best_pass(flight)) is None:
        return None
    factor = 1.0
    for _ in range(MAX_SLIDES):
        if best.cost > ripple_curvature(flight):
            break
        moved = best.flight.first.copy()
        moved[MOTION] += best.move * min(factor, MAX_STEP / abs(best.move).max())
        if (first := onto_start(flight.scaled, moved)) is None:
            break
        trial = _best_pass(coasting_flight(flight.scaled, first, flight.angles[-1]))
        if trial is None or not _effort(trial) < _effort(best):
            break
        # A safe curvature holds each move back. The share of it that is left shows by how much.
        left = trial.move @ best.move / (best.move @ best.move)
        best, saving = trial, 1 - trial.cost / best.cost
        if saving < MIN_SAVING and (left < 0.5 or factor > 1):
            break
        factor = min(max(factor / max(1 - left, 1 / MAX_LENGTHENING), 1), MAX_LENGTHENING)
    return best


def from_ignition(plan: Plan) -> Flight | None:
    """The coast from where a weak engine first fires on a mean orbit, if it waits for that.

    Leaving from there makes room for more thrust at the end, which the program cannot see.
    """
    flight, scaled = plan.flight, plan.flight.scaled
    wait = flight.angles[flight.impulses.any(axis=1).argmax()]
    if plan.impulsive or not (scaled.problem.start.mean_elements and 0 < wait < math.tau):
        return None
    first = onto_start(scaled, flight.first + wait * np.eye(STATE_SIZE)[LONGITUDE])
    return None if first is None else coasting_flight(scaled, first, flight.angles[-1])


def _best_pass(flight: Flight) -> Pass | None:
    """The cheapest pass, or in minimum time the earliest of those that may be the cheapest."""
    passes = sorted(passes_of(flight) if flight.is_bound else [], key=_effort)
    if passes and flight.scaled.problem.objective == "time":
        promising = [
            each for each in passes if _effort(each) <= ESTIMATE_SPREAD * _effort(passes[0])
        ]
        return min(promising, key=lambda each: each.angle)
    return passes[0] if passes else None


def off_centre_impulse(flight: Flight) -> Array:
    """A radial and normal impulse that aims for one side of the target, or zero if none is needed.

    With `argp` free, a target's eccentricity vector lies on a circle, and so does its pole with
    `raan` free. From well inside such a circle, each side of it may be a local optimum.
    """
    scaled, target, impulse = flight.scaled, flight.scaled.problem.target, np.zeros(3)
    if (conic := target.conic) is None or not conic.has_free_elements:
        return impulse
    states = to_cartesian(scaled, flight.states[:: 1 + len(flight.angles) // 40])
    motions = np.array([target.conic_motion(scaled, each[MOTION]) for each in states])
    own = osculating.elements((motions.reshape(-1, 3) @ scaled.frame.axes).reshape(-1, 6), 1.0)
    if conic.e is not FREE and conic.e > NEGLIGIBLE_ELEMENT and not conic.oriented:
        impulse[0] = conic.e if own.e.min() < INSIDE * conic.e else 0
    if conic.inc is not FREE and conic.raan is FREE and not conic.equatorial:
        wanted = math.sin(conic.inc)
        impulse[2] = wanted if np.sin(own.inc).min() < INSIDE * wanted else 0
    return impulse


def off_centre(flights: list[Flight]) -> list[Flight]:
    """The coasts, with flights to each side for the first if it needs an `off_centre_impulse`."""
    if not flights or not (impulse := off_centre_impulse(flights[0])[None]).any():
        return flights
    flight, scaled = flights[0], flights[0].scaled
    conditions = scaled.at_target(False)
    sides = np.arange(START_PHASES) * math.tau / START_PHASES

    def nudged(side: float, last: float) -> Flight:
        """The opposite impulse half a revolution earlier has the same effect."""
        angle, sign = min(side % math.pi, flight.angles[-1]), 1 - 2 * (side // math.pi % 2)
        alone = replace(flight, angles=np.array([angle]), impulses=sign * impulse)
        return alone.on_grid(np.append(flight.angles[flight.angles <= last], angle))

    def miss(side: float) -> float:
        last = nudged(side, side % math.pi).states[-1]
        return float(np.linalg.norm(linearise_conditions(scaled, conditions, last)[0]))

    if (conic := scaled.problem.target.conic) and conic.oriented and conic.raan is FREE:
        from scipy.optimize import minimize_scalar

        # The periapsis is counted from the node, so one node is far better than its neighbours.
        best, spacing = min(sides, key=miss), sides[1]
        found = minimize_scalar(miss, bounds=(best - spacing, best + spacing), method="bounded")
        sides = np.append(sides, found.x)
    # Perturbations may carry the coast itself from inside the circle to the target.
    kept = flights[1:] if scaled.field.keplerian else flights
    return [*(nudged(each, math.inf) for each in sides), *kept]


def _horizon(scaled: NondimensionalProblem, first: Array, open_revolutions: float) -> float:
    """The angle of a coast that holds every pass at which a flight might end."""
    period, target, speedup = orbit_period(first), scaled.problem.target, MIN_SPEEDUP
    if not target.free_velocity and (own := structure.period(target.sample(scaled))) < period:
        speedup = min(max(speedup, 1.05 * period / own), MAX_SPEEDUP)
    revolutions = speedup * scaled.deadline / period + 1
    if is_periodic(scaled) or scaled.deadline == math.inf:
        revolutions = min(revolutions, open_revolutions + 0.1)
    return math.tau * revolutions
