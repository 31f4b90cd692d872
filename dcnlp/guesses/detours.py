"""Guesses that go round a keep-out zone, by further burns at waypoints on its surface.

A coast between two fixed points has no freedom, so the program alone could not move it out.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dcnlp.guesses.guess import Guess, NeighbourSearch
from dcnlp.guesses.impulses import with_impulses
from dcnlp.mechanics.layout import DELTA_V, MOTION, POINT_SIZE, POSITION, TIME, VELOCITY
from dcnlp.model.coasts import propagate_kepler
from dcnlp.model.conditions import Condition
from dcnlp.model.frame import cross, unit
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.model.problem import Problem
from dcnlp.numerics.kernels import Array
from dcnlp.trajectory import contacts, structure
from dcnlp.trajectory.arcs import Arc, Trajectory
from dcnlp.trajectory.passages import is_central_radius

# This many optima of the problem without the zones are followed, with up to this many waypoints.
MAX_OPTIMA, MAX_WAYPOINTS = 3, 2
# Another way round is followed if it saves this share.
MIN_SAVING = 1e-4
# The waypoint is sought at these distances from the old path.
DISTANCES = np.geomspace(1e-9, 1, 400)
# Newton's steps for a coast to the waypoint, and the change of velocity that gives their slopes.
AIMING_STEPS, VELOCITY_STEP = 4, 1e-7


def keep_out_zones(scaled: NondimensionalProblem) -> list[Condition]:
    return [each for each in scaled.path if not is_central_radius(each)]


def from_impulsive_detours(solver: NeighbourSearch, problem: Problem) -> Iterator[Guess]:
    """For a finite engine, each way that impulses find round the zones, if it is the best yet."""
    if problem.scaled.impulsive or problem.objective != "fuel":
        return
    given = [each for each, _ in problem.scaled.constraints if each.place == "path"]
    zones = [each for each in given if "mass" not in each.f.uses]
    impulsive = with_impulses(problem).replace(target=problem.target, constraints=zones)
    least = math.inf
    for guess in from_detours(solver, impulsive):
        found = solver.nearest(impulsive, guess)
        if found and found.cost < (1 - MIN_SAVING) * least:
            least = found.cost
            yield Guess("the impulses round the zone", found.arcs_for(problem), near=True)


def from_detours(solver: NeighbourSearch, problem: Problem) -> Iterator[Guess]:
    """The optima with no zones: with detours on every side of one that they enter, or as is."""
    scaled = problem.scaled
    no_zones = problem.replace(constraints=[c for c in problem.constraints if c.place != "path"])
    for optimum in solver.optima(no_zones)[:MAX_OPTIMA]:
        arcs = structure.trim_coasts(scaled, optimum.arcs_for(problem))
        spare = int(min((problem.burns or math.inf) - len(optimum.burns), MAX_WAYPOINTS))
        guesses = [
            Guess(f"the answer with no zone, by {count} waypoints", detour, near=True)
            for count in range(1, spare + 1)
            for detour in _detours(scaled, arcs, count)
        ]
        for guess in guesses or [Guess("the answer with no zone", arcs, near=True)]:
            yield replace(guess, expected_cost=optimum.cost)


def _detours(scaled: NondimensionalProblem, arcs: list[Arc], count: int) -> Iterator[list[Arc]]:
    """Flights with `count` waypoints, spread over the deepest passage of a coast through a zone."""
    peaks = contacts.inner_peaks(keep_out_zones(scaled), arcs, 0.0)
    peaks = [(zone, peak) for zone, peak in peaks if arcs[peak.arc].kind == "coast"]
    if not peaks:
        return
    zone, peak = max(peaks, key=lambda pair: pair[1].value)
    coast, flight = arcs[peak.arc], Trajectory([arcs[peak.arc]])
    times = np.linspace(coast.start, coast.end, 400)
    clear = times[zone.along(flight.at(times))[0][:, peak.row] < 0]
    entry = clear[clear < peak.time].max(initial=coast.start)
    leaving = clear[clear > peak.time].min(initial=coast.end)
    shares = np.arange(1, count + 1) / (count + 1)
    points = flight.at(np.interp(shares, [0, 0.5, 1], [entry, peak.time, leaving]))
    for direction in _sides(scaled, zone, peak.row, flight.at(np.array([peak.time]))[0]):
        moves = np.array([_way_out(zone, peak.row, point, direction) for point in points])
        if np.isfinite(moves).all():
            detour = _through(coast, points[:, TIME], moves)
            yield [*arcs[: peak.arc], *detour, *arcs[peak.arc + 1 :]]


def _sides(scaled: NondimensionalProblem, zone: Condition, row: int, point: Array) -> list[Array]:
    """The directions out of a zone: the nearest way, the opposite one, and across the orbit."""
    inward = unit(np.nan_to_num(zone.along(point)[1][0, row, POSITION]))
    if inward is None:
        inward = point[POSITION] / structure.radius(point)
    normal = None if scaled.planar else unit(cross(point[POSITION], point[VELOCITY]))
    return [-inward, inward] if normal is None else [-inward, inward, normal]


def _way_out(zone: Condition, row: int, point: Array, direction: Array) -> Array:
    """The least move along a direction that takes the point out of the zone, or else NaN."""
    trials = np.tile(point, (len(DISTANCES), 1))
    trials[:, POSITION] += DISTANCES[:, None] * direction
    outside = DISTANCES[zone.along(trials)[0][:, row] < 0]
    return np.array(direction * (outside[0] if len(outside) else math.nan))


def _through(coast: Arc, times: Array, moves: Array) -> list[Arc]:
    """The coast with its position moved at these times, and an impulse at each."""
    stops = [(coast.start, np.zeros(3)), *zip(times, moves), (coast.end, np.zeros(3))]
    result = list[Arc]()
    for (start, first_move), (end, last_move) in itertools.pairwise(stops):
        part = _moved(structure.piece(coast, start, end), first_move, last_move)
        if result:
            before = result[-1].last
            change = math.dist(before[VELOCITY], part.first[VELOCITY])
            part.points[..., DELTA_V] = before[DELTA_V] + change
            result.append(structure.impulse(before, part.first))
        result.append(part)
    return result


def _moved(coast: Arc, first_move: Array, last_move: Array) -> Arc:
    """A coast with the positions of its ends moved. The change is that of a Keplerian coast."""
    points = coast.points.reshape(-1, POINT_SIZE).copy()
    elapsed, origin = points[:, TIME] - coast.start, coast.first.copy()
    reference = propagate_kepler(origin, elapsed)
    origin[POSITION] += first_move
    for _ in range(AIMING_STEPS):
        trials = np.tile(origin, (4, 1))
        trials[1:, VELOCITY] += VELOCITY_STEP * np.eye(3)
        reached = propagate_kepler(trials, elapsed[-1])[:, POSITION]
        slopes = (reached[1:] - reached[0]).T / VELOCITY_STEP
        miss = reference[-1, POSITION] + last_move - reached[0]
        origin[VELOCITY] += np.linalg.lstsq(slopes, miss, rcond=1e-3)[0]
    points[:, MOTION] += (propagate_kepler(origin, elapsed) - reference)[:, MOTION]
    return Arc("coast", points.reshape(coast.points.shape))
