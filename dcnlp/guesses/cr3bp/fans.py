"""Fans of coasts about two primaries, from the two ends of a flight.

Many coasts leave each end, at sampled phases and after a sampled manoeuvre. A slight one leads
onto an unstable orbit's invariant manifold, or stacks revolutions of a stable orbit. A large one
along the velocity in a parking orbit gives the legs of a patched conic.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dcnlp.guesses.cr3bp.burns import longest_burn
from dcnlp.guesses.cr3bp.sims_flanagan import STEP
from dcnlp.mechanics import cr3bp
from dcnlp.mechanics.layout import MOTION, POSITION, STATE_SIZE, VELOCITY
from dcnlp.model.bodies import ThreeBody
from dcnlp.model.boundaries import Boundary
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.model.parameters import MASS_RATIO
from dcnlp.model.periodic_correction import coast_step
from dcnlp.numerics import budget
from dcnlp.numerics.kernels import Array

# This many coasts leave each end, for at most this many steps and this share of the flight.
COASTS, MAX_STEPS, MAX_TIME_SHARE = 1536, 260, 0.8
# The shortest flight has about this many steps.
MIN_STEPS = 14
# A wait before the manoeuvre lasts at most this many radians of the orbit at that end.
MAX_WAIT = 25.0
# A burn of over so many radians at an end may be split, on this share of the coasts. The engine
# then stops once the local time scale has grown by up to the last share.
LONG_BURN, SPLIT_SHARE, MAX_RISE = 0.5, 0.6, 0.3


@dataclass(frozen=True)
class Scales:
    """The time of flight to aim for, and the distance and the speed that are typical of it.

    `step` is the length of each step of a coast, in radians.
    """

    time: float
    distance: float
    speed: float
    step: float

    @property
    def lateness(self) -> float:
        """About the delta-v that makes up for a unit of time."""
        return 0.5 * self.speed / self.time


@dataclass(frozen=True, eq=False)
class Fan:
    """Coasts from one end, by step and by coast. Times count away from that end.

    `states` holds (r, v, delta_v, t) on reaching each step, and NaN once a coast has ended.
    `kicks` is the change of velocity that is made there.
    """

    states: Array
    kicks: Array


class Manoeuvres(NamedTuple):
    """For each coast: a change of the squared speed, its offset from the tangent, and its time.

    A finite engine runs only where the local time scale is below `slowest`. That splits a long burn
    among several periapses.
    """

    change: Array
    aside: Array
    waits: Array
    slowest: Array


def end_fans(
    scaled: NondimensionalProblem, time: float, random: np.random.Generator, *, split: bool
) -> tuple[Scales, Fan, Fan]:
    """The scales of a flight of this time, its coasts from the start, and those from the target.

    With `split`, some coasts make a long burn in parts, at successive periapses.
    """
    ends = scaled.problem.start, scaled.problem.target
    firsts, lasts = (end.draw(scaled, random.random((COASTS, 6))) for end in ends)
    scales = _scales(scaled, firsts, lasts, time)

    def fan(end: Boundary, motions: Array, others: Array, sense: int) -> Fan:
        manoeuvres = _draw_manoeuvres(scaled, scales, end, motions, others, random)
        if split:
            manoeuvres = _split(scaled, motions, manoeuvres, random)
        return propagate_fan(scaled, scales, motions, manoeuvres, sense)

    return scales, fan(ends[0], firsts, lasts, 1), fan(ends[1], lasts, firsts, -1)


def propagate_fan(
    scaled: NondimensionalProblem,
    scales: Scales,
    motions: Array,
    manoeuvres: Manoeuvres,
    sense: int,
) -> Fan:
    """Coasts from `motions`, backward in time for a `sense` of -1.

    A finite engine makes the manoeuvre as a kick at each step, until the change has been made. It
    keeps the rules, as far as the length of a step allows.
    """
    mass_ratio, count = float(scaled.parameters[MASS_RATIO]), len(motions)
    change, aside, waits = manoeuvres.change.copy(), manoeuvres.aside, manoeuvres.waits.copy()
    x, spent, alive = np.pad(motions, [(0, 0), (0, 1)]), np.zeros(count), np.arange(count)
    states = np.full((MAX_STEPS, count, STATE_SIZE), np.nan)
    kicks, burnt = np.zeros((MAX_STEPS, count, 3)), np.zeros(count)
    for step in range(MAX_STEPS):
        budget.check()
        states[step, alive] = np.column_stack([x[:, MOTION], spent[alive], sense * x[:, -1]])
        speed = np.linalg.norm(x[:, VELOCITY], axis=1) + 1e-12
        size = np.sqrt(np.maximum(speed**2 + change[alive], 0)) - speed
        timescale = cr3bp.timescale(x, mass_ratio)
        time_left = longest_burn(scaled) - burnt[alive]
        limit = scaled.acceleration * np.minimum(scales.step * timescale, time_left)
        idle = (sense * x[:, -1] < waits[alive]) | (timescale > manoeuvres.slowest[alive])
        # A backward coast is taken to end the flight at the time aimed for.
        dates = x[:, -1] if sense > 0 else scales.time + x[:, -1]
        idle |= scaled.is_engine_off(np.column_stack([x[:, MOTION], spent[alive], dates]))
        size = np.where(idle, 0, size.clip(-limit, limit))
        direction = x[:, VELOCITY] / speed[:, None] + aside[alive]
        kicks[step, alive] = direction * (size / np.linalg.norm(direction, axis=1))[:, None]
        change[alive] -= size * (2 * speed + size)
        change[alive[speed + size < 1e-9]] = 0
        spent[alive] += abs(size)
        lengths = abs(size) / scaled.acceleration
        cut_off = (idle & (burnt[alive] > 0)) | (lengths > (1 - 1e-9) * time_left)
        burnt[alive] = np.where(cut_off, 0, burnt[alive] + lengths)
        waits[alive[cut_off]] = sense * x[cut_off, -1] + scaled.min_coast
        x[:, VELOCITY] += kicks[step, alive]
        x = coast_step(3)(x, sense * scales.step, mass_ratio)[0]
        going = (sense * x[:, -1] < MAX_TIME_SHARE * scales.time) & _above_surfaces(scaled, x)
        x, alive = x[going], alive[going]
        if not len(alive):
            break
    return Fan(states, kicks)


def in_one_well(mass_ratio: float, firsts: Array, lasts: Array) -> bool:
    """Whether both ends are held by one primary, with too little energy to pass L1."""
    both, gate = np.vstack([firsts, lasts]), l1_point(mass_ratio)
    near_smaller = cr3bp.primaries(mass_ratio)[1].distance(both) < 1 - mass_ratio - gate[0]
    held = cr3bp.jacobi_constant(both, mass_ratio) > cr3bp.jacobi_constant(gate, mass_ratio)
    return bool(held.all() and near_smaller.all() == near_smaller.any())


def l1_point(mass_ratio: float) -> Array:
    return np.append(cr3bp.libration_points(mass_ratio)[0], np.zeros(3))


def _scales(scaled: NondimensionalProblem, firsts: Array, lasts: Array, time: float) -> Scales:
    mass_ratio = float(scaled.parameters[MASS_RATIO])
    distance = float(np.linalg.norm((firsts - lasts)[:, POSITION], axis=1).max())
    if in_one_well(mass_ratio, firsts, lasts):
        both = np.vstack([firsts, lasts])
        distance = max(distance, min(p.distance(both).max() for p in cr3bp.primaries(mass_ratio)))
        speed = float(np.linalg.norm(both[:, VELOCITY], axis=1).mean())
    else:
        distance = max(distance, cr3bp.hill_radius(mass_ratio))
        speed = 1.5 * distance
    radians = time / cr3bp.timescale(np.vstack([firsts, lasts]), mass_ratio).min()
    return Scales(time, distance, max(speed, 2 * distance / time), min(STEP, radians / MIN_STEPS))


def _draw_manoeuvres(
    scaled: NondimensionalProblem,
    scales: Scales,
    end: Boundary,
    motions: Array,
    others: Array,
    random: np.random.Generator,
) -> Manoeuvres:
    """Manoeuvres from these motions on an end, towards `others` on the other end.

    The change aims near the Jacobi constant of either end or one between them, and low enough to
    pass L1 where that is needed. Deep in a well, only a manoeuvre near the tangent is cheap.
    """
    mass_ratio, count = float(scaled.parameters[MASS_RATIO]), len(motions)
    own, other = (cr3bp.jacobi_constant(each, mass_ratio) for each in (motions, others))
    aim = own + random.uniform(-1, 1.5, count).clip(0, 1) * (other - own)
    if not in_one_well(mass_ratio, motions, others):
        aim = np.minimum(aim, cr3bp.jacobi_constant(l1_point(mass_ratio), mass_ratio))
    excess = scales.speed * random.random(count) ** random.choice([1, 2], count)
    change = own - aim + random.choice([1, 1, -1], count) * excess**2
    speed = np.linalg.norm(motions[:, VELOCITY], axis=1)
    spread = random.integers(2, size=count) * 10 ** random.uniform(-1, 1, count)
    spread = (spread + 1e-6) * (scales.speed / np.maximum(speed, scales.speed)) ** 2
    aside, waits = spread[:, None] * random.normal(size=(count, 3)), np.zeros(count)
    if scaled.planar:
        aside[:, 2] = 0
    if scaled.fixed_time or not end.free_phase:
        longest = np.minimum(scales.time / 2, MAX_WAIT * cr3bp.timescale(motions, mass_ratio))
        waits = longest * random.uniform(-1, 1, count)
    return Manoeuvres(change, aside, waits, np.full(count, np.inf))


def _split(
    scaled: NondimensionalProblem, motions: Array, whole: Manoeuvres, random: np.random.Generator
) -> Manoeuvres:
    """The manoeuvres with a share of them split, unless they are brief, and any that must be."""
    timescales = cr3bp.timescale(motions, float(scaled.parameters[MASS_RATIO]))
    speed = np.linalg.norm(motions[:, VELOCITY], axis=1)
    delta_v = abs(np.sqrt((speed**2 + whole.change).clip(0)) - speed)
    lengths = delta_v / scaled.acceleration
    chosen = lengths > longest_burn(scaled)
    if np.median(lengths / timescales) > LONG_BURN:
        chosen |= random.random(len(motions)) < SPLIT_SHARE
    elif not chosen.any():
        return whole
    slowest = timescales * (1 + MAX_RISE * random.random(len(motions)) ** 2)
    return whole._replace(slowest=np.where(chosen, slowest, np.inf))


def _above_surfaces(scaled: NondimensionalProblem, points: Array) -> Array:
    assert isinstance(body := scaled.problem.body, ThreeBody)
    pairs = zip(cr3bp.primaries(body.mass_ratio), body.radii)
    # A flyby that is a little too low is easily lifted.
    return np.array(np.all([each.distance(points) > 0.7 * radius for each, radius in pairs], 0))
