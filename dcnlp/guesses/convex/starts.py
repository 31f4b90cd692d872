"""The coasts about which a small manoeuvre is linearised, and where on the start they begin."""

from __future__ import annotations

import functools
import math
from dataclasses import replace

import numpy as np

from dcnlp.guesses.convex.ends import LONG_REVOLUTIONS, ripple_curvature, start_conditions
from dcnlp.guesses.convex.flight import (
    ECCENTRICITY,
    ELEMENTS,
    LONGITUDE,
    Flight,
    coast_backward,
    coasting_flight,
    grid_step,
    linearise_conditions,
    orbit_period,
    to_cartesian,
)
from dcnlp.guesses.convex.passes import (
    ESTIMATE_SPREAD,
    MAX_RESIDUAL,
    Pass,
    is_periodic,
    minima,
    passes_of,
)
from dcnlp.guesses.convex.program import Plan
from dcnlp.mechanics.layout import MOTION, POSITION, STATE_SIZE, TIME, VELOCITY
from dcnlp.model.boundaries import FREE
from dcnlp.model.coasts import propagate_through
from dcnlp.model.conditions import equalities
from dcnlp.model.dynamics import Dynamics
from dcnlp.model.frame import cross
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.model.problem import Problem
from dcnlp.numerics.kernels import Array
from dcnlp.trajectory.tracks import motion_variables

# Beyond these, the equations are far from linear, or the averaged ones are quicker.
MAX_ECCENTRICITY, MAX_REVOLUTIONS = 0.95, 1600
# With no deadline, or where waiting longer changes nothing, this many revolutions are looked at.
OPEN_REVOLUTIONS = 2
# A start on an orbit is tried at this many longitudes, and may be at so many of its periapsis.
START_PHASES, PERIAPSES = 8, 3
# Where it is free at both ends, the inclination is also tried at these degrees.
INCLINATIONS = (45, 90)
# The longitudes' spacing is cut into at most so many parts, or the second over a flight's angle.
MAX_SUBDIVISION, SLIDING_ANGLE = 4, 100.0
# Elements are moved onto the start in at most so many steps, to this residual.
MAX_PROJECTIONS, ON_START = 8, 1e-10
# No step of the start changes an element by more than this.
MAX_STEP = 0.5
# A start slides along its orbit in at most so many steps, each of which must save this share.
MAX_SLIDES, MIN_SAVING = 8, 0.1
# A step is made at most this many times longer than the linearisation asks for.
MAX_LENGTHENING = 20.0
# A coast back from the target is sampled this many times finer, and gives so many starts.
BACKWARD_SUBDIVISION, MAX_AIMED = 4, 4
# Starts that are within this many radians are one.
SAME_PHASE = 0.05
# Residuals or elements that differ by less than this are alike, for the choice among starts.
AS_NEAR = 1e-4
# A condition's gradient is of order one, unless it is near a point where it has none.
MIN_SLOPE = 0.1


def coasts(scaled: NondimensionalProblem, revolutions: float = OPEN_REVOLUTIONS) -> list[Flight]:
    """Flights with no burn from the likeliest places on the start.

    They run past the deadline, or with open time past so many `revolutions`.
    """
    firsts = first_elements(scaled)
    flights = [coasting_flight(scaled, x, _horizon(scaled, x, revolutions)) for x in firsts]
    if scaled.field.keplerian or scaled.problem.start.mean_elements or len(flights) <= 1:
        return flights
    last_angle = flights[0].angles[-1]
    aimed = [coasting_flight(scaled, x, last_angle) for x in _before_target(scaled, last_angle)]
    slid = sorted(filter(None, map(_slide, flights + aimed)), key=_effort)
    if slid and slid[0].cost < ripple_curvature(slid[0].flight):
        # The cost has many narrow minima, so a short flight gets more starts between the first.
        parts = min(int(SLIDING_ANGLE / last_angle), MAX_SUBDIVISION)
        turn = math.tau / START_PHASES * np.eye(STATE_SIZE)[LONGITUDE]
        more = [each.first + turn * k / parts for each in flights for k in range(1, parts)]
        slid += filter(None, (_slide(coasting_flight(scaled, first, last_angle)) for first in more))
    slid.sort(key=_effort)
    distinct: list[Flight] = []
    for each in slid:
        hopeful = _effort(each) <= ESTIMATE_SPREAD * _effort(slid[0])
        if hopeful and all(_phase_between(each.flight, other) > SAME_PHASE for other in distinct):
            distinct.append(each.flight)
    return distinct[:START_PHASES] or flights


def _before_target(scaled: NondimensionalProblem, angle: float) -> list[Array]:
    """The places on the start that come nearest to a coast back from a fixed final state."""
    if scaled.last_state is None:
        return []
    last = _elements(scaled, scaled.last_state)
    last[TIME] = scaled.deadline if scaled.deadline < math.inf else 0.0
    step = grid_step(last) / BACKWARD_SUBDIVISION
    x = coast_backward(scaled, last, step, math.ceil(angle / step))
    if not np.isfinite(x).all():
        return []
    flown, conditions = last[TIME] - x[:, TIME], scaled.at_start(False)
    if scaled.fixed_time:
        nearest = [abs(flown - scaled.deadline).argmin()]
    else:
        equality = equalities(conditions)
        values = linearise_conditions(scaled, conditions, x)[0][:, equality]
        # The least residual along the chord between each two points.
        chords = np.diff(values, axis=0)
        shares = -(values[:-1] * chords).sum(axis=1) / ((chords**2).sum(axis=1) + 1e-300)
        sizes = np.linalg.norm(values[:-1] + shares.clip(0, 1)[:, None] * chords, axis=1)
        within = minima(sizes)[flown[minima(sizes)] <= scaled.deadline]
        nearest = sorted(within, key=lambda k: _with_shortfall(scaled, sizes[k], flown[k]))
    x[:, TIME] = 0
    return [each for k in nearest[:MAX_AIMED] if (each := onto_start(scaled, x[k])) is not None]


def _effort(found: Pass) -> float:
    time = np.interp(found.angle, found.flight.angles, found.flight.times)
    return _with_shortfall(found.flight.scaled, found.cost, float(time))


def _with_shortfall(scaled: NondimensionalProblem, delta_v: float, time: float) -> float:
    """A delta-v, times the factor by which it is more than the engine can give in this time."""
    return delta_v * max(delta_v / (scaled.acceleration * max(time, 1e-9)), 1.0)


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
        hopeful = [each for each in passes if _effort(each) <= ESTIMATE_SPREAD * _effort(passes[0])]
        return min(hopeful, key=lambda each: each.angle)
    return passes[0] if passes else None


def off_centre_impulse(flight: Flight) -> Array:
    """An impulse that gives the target's conditions a gradient. It is zero if they have one.

    With `argp` free, a target's eccentricity is a circle in the elements, and so is its inclination
    with `raan` free. They have no gradient at the centre.
    """
    samples = flight.states[:: 1 + len(flight.angles) // 100]
    conditions = flight.scaled.at_target(False)
    values, slopes = linearise_conditions(flight.scaled, conditions, samples)
    flat = np.linalg.norm(slopes, axis=2).max(axis=0) < MIN_SLOPE
    unmet = flat & (equalities(conditions) | (values[0] > 0))
    return np.asarray(abs(values[0, unmet]).max(initial=0) * np.array([0.0, 1.0, 2.0]))


def off_centre(flights: list[Flight]) -> list[Flight]:
    """The coasts, or flights to each side of the first if it needs an `off_centre_impulse`."""
    if not flights or not (impulse := off_centre_impulse(flights[0])[None]).any():
        return flights
    flight, scaled = flights[0], flights[0].scaled
    conditions = scaled.at_target(False)
    angles = np.arange(START_PHASES) * min(math.tau, flight.angles[-1]) / START_PHASES

    def nudged(angle: float, last: float) -> Flight:
        alone = replace(flight, angles=np.array([angle]), impulses=impulse)
        return alone.on_grid(np.append(flight.angles[flight.angles <= last], angle))

    def miss(angle: float) -> float:
        last = nudged(angle % math.tau, angle % math.tau).states[-1]
        return float(np.linalg.norm(linearise_conditions(scaled, conditions, last)[0]))

    if (conic := scaled.problem.target.conic) and conic.oriented and conic.raan is FREE:
        from scipy.optimize import minimize_scalar

        # The periapsis is counted from the node, so one node is far better than its neighbours.
        best, spacing = min(angles, key=miss), angles[1]
        found = minimize_scalar(miss, bounds=(best - spacing, best + spacing), method="bounded")
        angles = np.append(angles, min(found.x % math.tau, flight.angles[-1]))
    return [nudged(each, math.inf) for each in angles]


def has_linear_ends(problem: Problem) -> bool:
    """Whether the flight is between ellipses about one body, with no condition after a burn."""
    scaled, start, target = problem.scaled, problem.start, problem.target
    if scaled.field.three_body or scaled.patched_conics or scaled.constrained_burns:
        return False
    return not (start.unbound or target.unbound or start.moving)


def is_small_manoeuvre(problem: Problem) -> bool:
    """Whether the ends can be linearised, and the start's conic passes near the target."""
    return has_linear_ends(problem) and conic_residual(problem.scaled) < MAX_RESIDUAL


def conic_residual(scaled: NondimensionalProblem) -> float:
    """The size of the target's residuals where the start's conic passes it."""
    start, last = scaled.problem.start, scaled.last_state
    first = start.sample(scaled)
    if start.has_free_elements:
        first = to_cartesian(scaled, _nearest_starts(scaled)[0])[0]
    r, v = first[POSITION], first[VELOCITY]
    goal = (scaled.problem.target.sample(scaled) if last is None else last)[POSITION]
    h = cross(r, v)
    with np.errstate(all="ignore"):
        apse, radial = cross(v, h) - r / math.hypot(*r), cross(h, cross(goal, h))
        radial /= math.hypot(*radial)
        state = np.zeros(STATE_SIZE)
        state[POSITION] = radial * (h @ h) / (1 + apse @ radial)
        state[VELOCITY] = cross(h, apse + radial) / (h @ h)
    values = [each.violation(each.at(state)[0]) for each in scaled.at_target(False)]
    return float(np.linalg.norm(np.nan_to_num(np.concatenate([[0], *values], axis=None))))


def _elements(scaled: NondimensionalProblem, motion: Array) -> Array:
    dynamics = Dynamics(ELEMENTS, scaled.field)
    return np.append(motion_variables(dynamics, motion, scaled.parameters), [0, 0])


@functools.lru_cache(4)
def _nearest_starts(scaled: NondimensionalProblem) -> list[Array]:
    """Elements on the start, the likeliest first. Any that it leaves free are the target's."""
    start, target = scaled.problem.start, scaled.problem.target
    if start.has_free_elements:
        there = target.sample(scaled)
        if scaled.fixed_time and not (scaled.field.keplerian or target.free_velocity):
            # The free elements are those that drift into the target's.
            given = scaled.field, scaled.parameters, scaled.deadline
            there = propagate_through(there, np.zeros(1), *given)[0]
        if target.free_velocity:
            nearest = _through(scaled, there)
        else:
            x = _elements(scaled, there)
            x_on = onto_start(scaled, _on_both(scaled, x) if target.has_free_elements else x)
            nearest = [] if x_on is None else [x_on]
        if nearest:
            return nearest
    return [_elements(scaled, start.sample(scaled))]


def _on_both(scaled: NondimensionalProblem, elements: Array) -> Array:
    """The nearest elements that best meet the conditions of both ends, by Gauss-Newton steps."""
    x, conditions = elements.copy(), start_conditions(scaled) + scaled.at_target(False)
    equality = equalities(conditions)
    for _ in range(MAX_PROJECTIONS):
        values, slopes = (each[0] for each in linearise_conditions(scaled, conditions, x))
        held = (equality | (values > 0)) & np.isfinite(slopes).all(axis=1)
        step = np.linalg.lstsq(slopes[held, MOTION], values[held], rcond=1e-3)[0]
        x[MOTION] -= step * MAX_STEP / max(abs(step).max(), MAX_STEP)
    return x


def _through(scaled: NondimensionalProblem, motion: Array) -> list[Array]:
    """The orbit on the start that passes nearest to a position, and the least like it that does.

    A point may be met on the way out or in, and on the way north or south.
    The search starts from conics through it, in several planes. At an apsis it would not move.
    """
    target = scaled.at_target(False)
    r, v, found = motion[POSITION], motion[VELOCITY], []
    eccentricity = math.hypot(*_elements(scaled, scaled.problem.start.sample(scaled))[ECCENTRICITY])
    outward = eccentricity * math.hypot(*v) * r / math.hypot(*r)
    for turn in np.linspace(0, math.tau, START_PHASES, endpoint=False) + 0.1:
        velocity = math.cos(turn) * v + math.sin(turn) * cross(r, v) / math.hypot(*r)
        x = _on_both(scaled, _elements(scaled, np.append(r, velocity + outward)))
        if (x_on := onto_start(scaled, x)) is not None and abs(x_on[3:5]).max() < 3:
            found.append((np.linalg.norm(linearise_conditions(scaled, target, x_on)[0]), x_on))
    if not found:
        return []
    least, nearest = min(found, key=lambda each: each[0])
    as_near = np.array([x for miss, x in found if miss < least + AS_NEAR])
    differences = abs(as_near - nearest)[:, :LONGITUDE].max(axis=1)
    return [nearest, as_near[differences.argmax()]] if differences.max() > AS_NEAR else [nearest]


def onto_start(scaled: NondimensionalProblem, elements: Array) -> Array | None:
    """The nearest elements on the start at the same longitude, by Gauss-Newton steps."""
    x, conditions = elements.copy(), start_conditions(scaled)
    equality = equalities(conditions)
    for _ in range(MAX_PROJECTIONS):
        values, slopes = (each[0] for each in linearise_conditions(scaled, conditions, x))
        if not np.isfinite(slopes).all():
            break
        held = equality | (values > 0)
        if abs(values[held]).max(initial=0) < ON_START:
            return x
        x[:LONGITUDE] -= np.linalg.lstsq(slopes[held, :LONGITUDE], values[held], rcond=1e-6)[0]
    return None


def first_elements(scaled: NondimensionalProblem) -> list[Array]:
    """The elements at the start, at several longitudes if it is an orbit and they matter."""
    firsts = _nearest_starts(scaled)
    if not (scaled.field.keplerian or scaled.problem.start.mean_elements):
        firsts = _with_other_periapses(scaled, firsts[0]) or firsts
        firsts = firsts + _with_other_inclinations(scaled, firsts[0])
    return [x for first in firsts for x in _along_start(scaled, first)]


def _with_other_periapses(scaled: NondimensionalProblem, first: Array) -> list[Array]:
    """These elements with a free periapsis turned, if short-periodic terms are as large as e."""
    conic, eccentricity = scaled.problem.start.conic, complex(*first[ECCENTRICITY])
    if not conic or conic.oriented:
        return []
    if not AS_NEAR < abs(eccentricity) < ripple_curvature(coasting_flight(scaled, first, math.tau)):
        return []
    turned = np.tile(first, (PERIAPSES, 1))
    vectors = eccentricity * np.exp(1j * math.tau * np.arange(PERIAPSES) / PERIAPSES)
    turned[:, ECCENTRICITY] = np.column_stack([vectors.real, vectors.imag])
    return list(turned)


def _with_other_inclinations(scaled: NondimensionalProblem, first: Array) -> list[Array]:
    """These elements tilted, if neither end fixes the inclination. The equator is a saddle."""
    conics = scaled.problem.start.conic, scaled.problem.target.conic
    if not all(conic and conic.inc is FREE for conic in conics):
        return []
    tilted = np.tile(first, (len(INCLINATIONS), 1))
    tilted[:, 3] = np.tan(np.radians(INCLINATIONS) / 2)
    return [x for each in tilted if (x := onto_start(scaled, each)) is not None]


def _along_start(scaled: NondimensionalProblem, first: Array) -> list[Array]:
    if not (math.hypot(*first[ECCENTRICITY]) < MAX_ECCENTRICITY and abs(first[3:5]).max() < 3):
        return []
    revolutions = scaled.deadline / orbit_period(first)
    if scaled.deadline < math.inf and revolutions > MAX_REVOLUTIONS and not is_periodic(scaled):
        return []
    if not scaled.problem.start.free_phase or (is_periodic(scaled) and revolutions > 1.5):
        return [first]
    if scaled.problem.start.mean_elements and LONG_REVOLUTIONS < revolutions < math.inf:
        # Every place on a mean orbit starts the same drift, and a brief wait reaches any other.
        return [first]
    turn = math.tau * np.eye(STATE_SIZE)[LONGITUDE]
    turned = [first + turn * k / START_PHASES for k in range(START_PHASES)]
    if not scaled.problem.start.mean_elements:
        return turned
    # Along a mean orbit, the other elements ripple with the longitude.
    return [each for x in turned if (each := onto_start(scaled, x)) is not None]


def _horizon(scaled: NondimensionalProblem, first: Array, open_revolutions: float) -> float:
    """The angle of a coast that holds every pass at which a flight might end."""
    # A lower orbit makes more revolutions than the coast does in the same time.
    revolutions = 1.15 * scaled.deadline / orbit_period(first) + 1
    if is_periodic(scaled) or scaled.deadline == math.inf:
        revolutions = min(revolutions, open_revolutions + 0.1)
    return math.tau * revolutions
