"""Where on the start a linearised flight begins, and what its free elements are."""

from __future__ import annotations

import functools
import math

import numpy as np

from dcnlp.guesses.convex.ends import LONG_REVOLUTIONS, ripple_curvature, start_conditions
from dcnlp.guesses.convex.flight import (
    ECCENTRICITY,
    ELEMENTS,
    LONGITUDE,
    coasting_flight,
    linearise_conditions,
    orbit_period,
    to_cartesian,
)
from dcnlp.guesses.convex.passes import MAX_RESIDUAL, is_periodic
from dcnlp.mechanics.layout import MOTION, POSITION, STATE_SIZE, VELOCITY
from dcnlp.model.boundaries import FREE, State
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
# A start on an orbit is tried at so many longitudes, and directions of a free periapsis.
START_PHASES, PERIAPSES = 8, 3
# Where it is free at both ends, the inclination is also tried at these degrees.
INCLINATIONS = (45, 90)
# Elements are moved onto the start in at most so many steps, to this residual.
MAX_PROJECTIONS, ON_START = 8, 1e-10
# No step of the start changes an element by more than this.
MAX_STEP = 0.5
# Residuals or elements that differ by less than this are alike, for the choice among starts.
AS_NEAR = 1e-4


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


def elements_of(scaled: NondimensionalProblem, motion: Array) -> Array:
    dynamics = Dynamics(ELEMENTS, scaled.field)
    return np.append(motion_variables(dynamics, motion, scaled.parameters), [0, 0])


def as_state(scaled: NondimensionalProblem, elements: Array) -> State:
    return State(*scaled.frame.user_motion(to_cartesian(scaled, elements)[0]))


@functools.lru_cache(4)
def _nearest_starts(scaled: NondimensionalProblem) -> list[Array]:
    """Elements on the start, the likeliest first. Any that it leaves free are the target's."""
    start, target = scaled.problem.start, scaled.problem.target
    if start.has_free_elements:
        there = target.sample(scaled)
        if target.free_velocity:
            nearest = _through(scaled, there)
        else:
            x = elements_of(scaled, there)
            x = _on_both(scaled, x) if target.has_free_elements else x
            if scaled.fixed_time and not scaled.field.keplerian:
                # The free elements are those that drift into the target's.
                given = scaled.field, scaled.parameters, scaled.deadline
                there = to_cartesian(scaled, x)[0, MOTION]
                x = elements_of(scaled, propagate_through(there, np.zeros(1), *given)[0])
            x_on = onto_start(scaled, x)
            nearest = [] if x_on is None else [x_on]
        if nearest:
            return nearest
    return [elements_of(scaled, start.sample(scaled))]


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
    eccentricity = math.hypot(
        *elements_of(scaled, scaled.problem.start.sample(scaled))[ECCENTRICITY]
    )
    outward = eccentricity * math.hypot(*v) * r / math.hypot(*r)
    for turn in np.linspace(0, math.tau, START_PHASES, endpoint=False) + 0.1:
        velocity = math.cos(turn) * v + math.sin(turn) * cross(r, v) / math.hypot(*r)
        x = _on_both(scaled, elements_of(scaled, np.append(r, velocity + outward)))
        if (x_on := onto_start(scaled, x)) is not None and abs(x_on[3:5]).max() < 3:
            found.append((np.linalg.norm(linearise_conditions(scaled, target, x_on)[0]), x_on))
    if not found:
        return []
    least, nearest = min(found, key=lambda each: each[0])
    margin = AS_NEAR
    if not scaled.field.keplerian and math.hypot(*nearest[ECCENTRICITY]) < MAX_ECCENTRICITY:
        # Short-periodic terms may bring either one nearer than its conic passes.
        margin += np.nan_to_num(ripple_curvature(coasting_flight(scaled, nearest, math.tau)))
    as_near = np.array([x for miss, x in found if miss < least + margin])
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
    return [x for each in tilted if (x := onto_start(scaled, _on_both(scaled, each))) is not None]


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
