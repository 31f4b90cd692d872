"""The program of direct shooting, for a given sequence of arcs (Betts 2010, section 3.2).

The unknowns are the span and the steering of each arc, and the first state if it is free. The
flight is propagated from them, so a long coast adds no unknowns and no error of a mesh.

The cost and the rows are in a `unit` of about the delta-v, so small manoeuvres are like large ones.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from dcnlp.direct.shooting import equations
from dcnlp.direct.shooting.phases import Phase
from dcnlp.direct.shooting.rows import Rows
from dcnlp.direct.shooting.steering import fit_polynomials
from dcnlp.model.dynamics import Dynamics
from dcnlp.model.errors import SolveError
from dcnlp.model.nondimensional import NondimensionalProblem
from dcnlp.numerics import blocks
from dcnlp.numerics.augmented_lagrangian import Settings
from dcnlp.numerics.blocks import Block
from dcnlp.numerics.kernels import Array
from dcnlp.trajectory import proximal
from dcnlp.trajectory.arcs import Arc
from dcnlp.trajectory.junctions import mode
from dcnlp.trajectory.tracks import (
    Track,
    motion_variables,
    nearest_turn,
    representation_for,
    tracks,
)

# Segments cover at most this many radians, or the second number for a manoeuvre below TINY_DELTA_V.
STEP, TINY_STEP, TINY_DELTA_V = 0.4, 0.25, 1e-6
# A step's estimated error is two orders below its own. It is this share of the delta-v, in limits.
STEP_ERROR_SHARE, MIN_STEP_ERROR, MAX_STEP_ERROR = 1e-7, 1e-13, 1e-10
# A rough program allows this many times as much.
ROUGH_FACTOR = 100.0
# A burn is damped as if it had at least this share of the delta-v.
MIN_SHARE = 1e-2
# The damping of a burn's size, which acts almost linearly, and that of an end of the flight.
SIZE_WEIGHT, END_WEIGHT = 0.1, 0.1
# Beside an object the cost hardly depends on the time of arrival, and a soft penalty would draw
# it far. So a rough program holds it, at this share of the delta-v for each squared radian.
ARRIVAL_STIFFNESS = 1e-3
# A flight that is held has a proximal term of this many times the damping's own measure.
HOLD_STIFFNESS = 10.0
# A flight is planar if its position and velocity keep within this of the plane.
OUT_OF_PLANE, MAX_TILT = [2, 5], 1e-3


class ShootingProgram:
    """The program with these arcs as its `guess`. Its first `free` unknowns are a state's."""

    def __init__(
        self,
        scaled: NondimensionalProblem,
        arcs: Sequence[Arc],
        unit: float,
        *,
        rough: bool,
        held: bool = False,
        cost_weight: float = 1.0,
    ) -> None:
        self.scaled, self.unit = scaled, unit
        self._step_error = min(max(STEP_ERROR_SHARE * unit, MIN_STEP_ERROR), MAX_STEP_ERROR)
        self._step_error *= ROUGH_FACTOR if rough else 1
        representation = representation_for(scaled, arcs)
        if max(abs(arc.points[..., OUT_OF_PLANE]).max() for arc in arcs) > MAX_TILT:
            # The way down from a saddle point may leave the plane of a planar problem.
            representation = dataclasses.replace(representation, planar=False)
        self.dynamics = Dynamics(representation, scaled.field)
        guess = tracks(self.dynamics, scaled.parameters, arcs)
        if not all(np.isfinite(track.x).all() and math.isfinite(track.span) for track in guess):
            raise SolveError("The guess is singular in the variables of the shooting.")
        self.first, self.free = self._first_state(guess[0].x[0, 0])
        # For each arc and for the end: its first phase, and its first unknown.
        self.phases, self.starts, self.edges = list[Phase](), [0], [self.free]
        for track in guess:
            self._add_phases(track, rough)
        self.guess = np.zeros(self.edges[-1])
        self.guess[: self.free] = self.first[: self.free]
        self.guess[self.edges[:-1]] = [max(track.span, 0.0) for track in guess]
        self.rows = Rows(scaled, representation, guess, unit, cost_weight)
        self._places = self._junction_places(guess)
        measures, weights = self._measures(guess)
        # Each unknown has a scale in which its damping is one, or rounding would hide the least.
        self.scales = 1 / np.sqrt(weights @ measures**2)
        self.guess /= self.scales
        # The cost has a term of half the squares of these rows times the change of the unknowns.
        self.proximal = self._proximal_rows(rough) * self.scales
        if held:
            holds = np.sqrt(HOLD_STIFFNESS * weights)[:, None] * measures * self.scales
            self.proximal = np.vstack([self.proximal, holds])
        lower = np.full(len(self.guess), -math.inf)
        lower[self.edges[:-1]] = 0
        steps = abs(sum(track.span for track in guess)) / STEP
        rounding = np.finfo(float).eps * (3 + math.sqrt(steps)) / min(unit, 1)
        self.settings = Settings(
            lower, self.rows.equality, measures * self.scales, weights, rounding
        )

    def _add_phases(self, track: Track, rough: bool) -> None:
        steering = mode(self.scaled, track.kind).steering
        polynomials = fit_polynomials(track, steering, self.scaled.field, rough=rough)
        step = TINY_STEP if self.unit < TINY_DELTA_V else STEP
        accuracy = step, self._step_error, rough
        given = self.dynamics, self.scaled.parameters, track.kind, steering
        span, first = self.edges[-1], self.edges[-1] + 1
        for each in polynomials:
            end = first + each.unknowns
            columns = np.append(span, np.arange(first, end))
            self.phases.append(Phase(*given, each, 1 / len(polynomials), columns, *accuracy))
            first = end - each.axes.shape[2]
        self.starts.append(len(self.phases))
        self.edges.append(end)

    def _first_state(self, guess: Array) -> tuple[Array, int]:
        """The first state, and how many of its variables are unknowns."""
        representation, fixed = self.dynamics.representation, self.scaled.first_state
        if fixed is None:
            return np.append(guess[: representation.delta_v], [0, 0]), representation.delta_v
        motion = motion_variables(self.dynamics, fixed, self.scaled.parameters)
        if (angle := representation.angle) is not None:
            motion[angle] += nearest_turn(motion[angle], guess[angle])
        return np.append(motion, [0, 0]), 0

    def _junction_places(self, guess: Sequence[Track]) -> Array:
        """For each junction and both ends, the gradient of its angle in the unknowns."""
        places, angle = (
            np.zeros((len(guess) + 1, len(self.guess))),
            self.dynamics.representation.angle,
        )
        if self.free and angle is not None:
            places[:, angle] = 1
        for k, (track, span) in enumerate(zip(guess, self.edges)):
            places[k + 1 :, span] = track.kind != "impulse"
        return places

    def _proximal_rows(self, rough: bool) -> Array:
        """The places of the ends that are held near the guess, times the roots of their weights."""
        scaled = self.scaled
        ends = [0 if role == "start" else -1 for role in proximal.held_ends(scaled)]
        rows = self._places[ends] * math.sqrt(proximal.stiffness(scaled) / self.unit)
        free_arrival = scaled.problem.target.moving and not scaled.fixed_time
        if rough and free_arrival and scaled.problem.objective == "fuel":
            return np.vstack([rows, math.sqrt(ARRIVAL_STIFFNESS) * self._places[-1]])
        return np.asarray(rows)

    def place_and_direction(self, burn: int) -> Array:
        """The gradients of the angle at the middle of a burn, and of its mean direction."""
        phases = self.phases[self.starts[burn] : self.starts[burn + 1]]
        turns = np.zeros((phases[0].polynomial.axes.shape[2], len(self.guess)))
        for each in phases:
            turns[:, each.columns[1:]] += each.polynomial.mean_turn()
        # A symmetric problem has a row that holds the start already.
        held = burn == 0 and self.scaled.symmetric
        places = [] if held else [self._places[burn : burn + 2].mean(axis=0)]
        return np.asarray(np.vstack([*places, turns]) * self.scales)

    def _measures(self, guess: Sequence[Track]) -> tuple[Array, Array]:
        """A step is measured by how far it moves each junction and turns or resizes each burn."""
        unit = np.eye(len(self.guess))
        measures, weights = [*unit[: self.free]], [END_WEIGHT] * self.free
        for k, track in enumerate(guess):
            (first, end), (start, place) = self.edges[k : k + 2], self._places[k : k + 2]
            if track.kind == "coast":
                measures.append(place)
                weights.append(END_WEIGHT if track is guess[-1] else MIN_SHARE)
                continue
            rate = 1.0 if track.kind == "impulse" else self._delta_v_rate(track)
            share, turns = max(rate * track.span / self.unit, MIN_SHARE), unit[first + 1 : end]
            measures += [start, place, rate / self.unit * unit[first], *turns]
            weights += [share / max(track.span, 1) / 2] * 2 + [SIZE_WEIGHT]
            weights += [share / len(turns)] * len(turns)
        return np.array(measures), np.array(weights)

    def _delta_v_rate(self, burn: Track) -> float:
        """The delta-v for each unit of a burn's span."""
        representation, steering = self.dynamics.representation, mode(self.scaled, "burn").steering
        starts = np.pad(burn.x[:, 0], [(0, 0), (0, representation.dimension)], constant_values=1)
        rates = blocks.derivative(Block(equations.rates, (self.dynamics, steering)), 0)
        return float(rates(starts, self.scaled.parameters)[0][:, representation.delta_v].mean())
