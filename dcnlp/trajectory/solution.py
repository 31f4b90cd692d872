"""The one kind of result that every method returns."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dcnlp.mechanics import layout
from dcnlp.mechanics.layout import MOTION, MOTION_COSTATE, PRIMER, STEERING, TIME, VELOCITY
from dcnlp.mechanics.rocket import mass_ratio
from dcnlp.model import dynamics
from dcnlp.model.errors import ProblemError
from dcnlp.model.final_time import FinalTime
from dcnlp.model.problem import Problem
from dcnlp.model.readings import relative_motions
from dcnlp.model.validation import Vector
from dcnlp.numerics.kernels import Array
from dcnlp.numerics.nlp import NLP
from dcnlp.trajectory import encounters, structure, verdict
from dcnlp.trajectory.arcs import FIT, POWERS, SAMPLES, WEIGHTS, Arc, Trajectory
from dcnlp.trajectory.eclipses import eclipse_times
from dcnlp.trajectory.encounters import Encounter
from dcnlp.trajectory.padding import ends_at, padded, round_end
from dcnlp.trajectory.verdict import Certificate

DEFAULT_TOL = verdict.DEFAULT_TOL
# A time may miss the flight by this share of its length, as a rounded one does.
TIME_SLACK = 1e-6
# A flight is no guess, as it stands, for one that is this many times larger or smaller.
MAX_SIZE_RATIO = 3.0


@dataclass(frozen=True)
class Burn:
    """A burn, in the problem's units and axes.

    Attributes:
        start: The time of ignition.
        end: The time of cut-off, which for an impulse is `start`.
        delta_v: The integral of the thrust acceleration, or the size of the impulse.
        vector: An impulse's change of velocity, or None for a finite burn. For an impulse in a
            parking orbit, it is the change of the velocity about the Sun.
    """

    start: float
    end: float
    delta_v: float
    vector: Vector | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """A trajectory with its costates, in the problem's units and frame.

    Its functions take a time `t` or an array of times, which adds a first axis. They raise
    `ProblemError` for a time outside the flight. Costates are minus the gradient of the cost still
    to pay. `arcs`, `working` and `assemble` are not public.

    Attributes:
        problem: The problem that it answers.
        method: The name of the method that found it.
        iterations: How many iterations the solvers took to reach it.
        tol: The tolerance that it was solved to.
        certificate: The checks of feasibility and optimality, if they were made.
        alternatives: The other local optima that the search found, cheapest first.
        nlp: The nonlinear program, if collocation found it.
        residual: The greatest scaled residual of Pontryagin's equations, if shooting found it.
    """

    problem: Problem
    arcs: tuple[Arc, ...]
    method: str
    _: KW_ONLY
    iterations: int = 0
    tol: float = DEFAULT_TOL
    certificate: Certificate | None = None
    alternatives: tuple[Solution, ...] = ()
    nlp: NLP | None = None
    residual: float | None = None

    @classmethod
    def assemble(cls, problem: Problem, arcs: Sequence[Arc], method: str, **more: Any) -> Solution:
        """A solution from arcs in working units, padded with a coast if its time is exact."""
        scaled = problem.scaled
        if arcs[-1].end < arcs[0].start:
            # Rounding has made a flight of no length run backward.
            arcs = [Arc(arc.kind, arc.points.copy()) for arc in arcs]
            for arc in arcs:
                arc.points[..., layout.TIME] = arcs[0].start
        if scaled.final_time in (FinalTime.PADDED_START, FinalTime.PADDED_END):
            arcs = padded(scaled, arcs)
        own = structure.transformed(arcs, scaled.to_user)
        deadline = problem.time or problem.max_time
        if deadline and ends_at(arcs, deadline / scaled.frame.time):
            # The certificate judges the working arcs, so they are rounded just as the user's are.
            arcs, own = round_end(arcs, deadline / scaled.frame.time), round_end(own, deadline)
        solution = cls(problem, tuple(own), method, **more)
        vars(solution)["working"] = Trajectory(arcs)
        return solution

    def replace(self, **changes: Any) -> Solution:
        changed = dataclasses.replace(self, **changes)
        if "working" in vars(self) and not changes.keys() & {"problem", "arcs"}:
            vars(changed)["working"] = self.working
        return changed

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    @functools.cached_property
    def working(self) -> Trajectory:
        """The flight in working units and axes."""
        return Trajectory(self.arcs_for(self.problem))

    def arcs_for(self, problem: Problem) -> list[Arc]:
        """The arcs in the working units and axes of any problem.

        About another body, at quite another size, or the other way round, only the shape of the
        flight carries over.
        """
        own, other = self.problem.scaled.frame, problem.scaled.frame
        near = 1 / MAX_SIZE_RATIO < own.length / other.length < MAX_SIZE_RATIO
        if problem.body.mu != self.problem.body.mu or not near or own.axes[2] @ other.axes[2] < 0:
            problem = self.problem
        return structure.transformed(self.arcs, problem.scaled.to_working)

    @functools.cached_property
    def cost(self) -> float:
        """The value of the objective."""
        scaled = self.problem.scaled
        return scaled.cost_at(self.working.arcs[-1].last) * scaled.cost_unit

    @property
    def delta_v(self) -> float:
        """The integral of the thrust acceleration, and the sizes of the impulses."""
        if "isp" in self.problem.engine.functions:
            return math.fsum(burn.delta_v for burn in self.burns)
        return float(self._final_point[layout.DELTA_V])

    @property
    def time_of_flight(self) -> float:
        """The time from start to end. A rendezvous under `max_time` ends with its last burn."""
        start = self.arcs[0].start
        if self.problem.scaled.final_time is FinalTime.FIXED_RENDEZVOUS:
            return self.burns[-1].end - start if self.burns else 0.0
        return self.arcs[-1].end - start

    @functools.cached_property
    def departure(self) -> Encounter | None:
        """The `time` and the `v_inf` of a `Departure`, or None for any other start."""
        return encounters.departure(self.problem.scaled, self.working.arcs)

    @functools.cached_property
    def arrival(self) -> Encounter | None:
        """The `time` and the `v_inf` of an `Arrival`, or None for any other target."""
        return encounters.arrival(self.problem.scaled, self.working.arcs)

    @functools.cached_property
    def _final_point(self) -> Array:
        """The last point, with the delta-v of an impulse into a parking orbit added."""
        scaled, point = self.problem.scaled, self.arcs[-1].last.copy()
        capture = encounters.capture_impulse(scaled, point @ scaled.to_working)
        point[layout.DELTA_V] += capture * scaled.frame.speed
        return point

    @property
    def final_mass(self) -> float | None:
        """The mass at the end in kg, or None if the engine states no mass."""
        return None if self.problem.engine.mass is None else float(self._mass(self._final_point))

    @functools.cached_property
    def burns(self) -> tuple[Burn, ...]:
        """The burns or the impulses, in order."""
        burns: list[Burn] = []
        for first, stop in structure.burn_ranges(self.arcs):
            arc, parts = self.arcs[first], self.arcs[first:stop]
            if arc.kind == "impulse":
                x, y, z = (arc.last[VELOCITY] - arc.first[VELOCITY]).tolist()
                burns.append(Burn(arc.start, arc.start, arc.delta_v, (x, y, z)))
            else:
                burns.append(Burn(arc.start, parts[-1].end, sum(map(self._delta_v_of, parts))))
        scaled = self.problem.scaled
        if scaled.departure and scaled.departure.parking and (left := self.departure):
            launch = float(self.arcs[0].first[layout.DELTA_V])
            burns.insert(0, Burn(left.time, left.time, launch, left.v_inf))
        if scaled.arrival and scaled.arrival.parking and (met := self.arrival):
            capture = float((self._final_point - self.arcs[-1].last)[layout.DELTA_V])
            x, y, z = met.v_inf
            burns.append(Burn(met.time, met.time, capture, (-x, -y, -z)))
        return tuple(burns)

    @functools.cached_property
    def eclipses(self) -> list[tuple[float, float]]:
        """The start and the end of each eclipse: in `Sunlit`'s shadow, or else in the penumbra."""
        scaled = self.problem.scaled
        times = eclipse_times(scaled, self.working.arcs)
        return [(start * scaled.frame.time, end * scaled.frame.time) for start, end in times]

    def state(self, t: ArrayLike, coords: str = "cartesian") -> Array:
        """The position and the velocity, or the named coordinates. An impulse at `t` is past.

        Args:
            t: A time, or an array of times.
            coords: A coordinate set, named as for `transform`.

        Raises:
            ProblemError: If a time is outside the flight, or the set is unknown or singular there.
        """
        return self._in_coordinates(coords, self._at(t))[0]

    def costate(self, t: ArrayLike, coords: str = "cartesian") -> Array:
        """The costate of the position and the velocity, or of the named coordinates.

        Args:
            t: A time, or an array of times.
            coords: A coordinate set, named as for `transform`.

        Raises:
            ProblemError: If a time is outside the flight, or the set is unknown or singular there.
        """
        return self._in_coordinates(coords, self._at(t))[1]

    def relative(self, t: ArrayLike) -> Array:
        """The position and the velocity in the rotating axes of the object that is met.

        The axes are radial, transverse and normal, as in `State.offset`.

        Raises:
            ProblemError: If the target is not a `Rendezvous` or the `Intercept` of a `State`.
        """
        points = self._at(t)
        rows = points.reshape(-1, layout.POINT_SIZE)
        motions = relative_motions(self.problem, rows[:, MOTION], rows[:, TIME])
        return motions.reshape(*points.shape[:-1], 6)

    def thrust(self, t: ArrayLike) -> Array:
        """The engine's acceleration vector, which is zero on coasts and for impulses."""
        return self._thrust(self._at(t))

    def mass(self, t: ArrayLike) -> Any:
        """The mass in kg, or its share of the initial mass if the engine states none."""
        return self._mass(self._at(t))

    def primer(self, t: ArrayLike) -> Array:
        """The velocity costate, along which the engine should point."""
        return self._at(t)[..., PRIMER]

    def switching(self, t: ArrayLike) -> Any:
        """The primer's size less the switching threshold: positive on burns, negative on coasts."""
        points = self._at(t)
        return np.linalg.norm(points[..., PRIMER], axis=-1) - self._threshold(points)

    def hamiltonian(self, t: ArrayLike) -> Any:
        """The Hamiltonian: the cost that one more unit of time would save.

        H = position costate . v + primer . (gravity + thrust) - |thrust| threshold, with the
        threshold of `switching`.
        """
        points, scaled = self._at(t), self.problem.scaled
        states = (points @ scaled.to_working)[..., layout.STATE]
        gravity = dynamics.gravity(scaled.field)(states, scaled.parameters)[0]
        gravity = gravity @ scaled.to_user[VELOCITY, VELOCITY] / scaled.frame.time
        thrust = self._thrust(points)
        acceleration = gravity.reshape(thrust.shape) + thrust
        rates = np.concatenate([points[..., VELOCITY], acceleration], axis=-1)
        spending = np.linalg.norm(thrust, axis=-1) * self._threshold(points)
        return (points[..., MOTION_COSTATE] * rates).sum(axis=-1) - spending

    def __str__(self) -> str:
        from dcnlp.trajectory.summary import text

        return text(self)

    def _repr_html_(self) -> str:
        from dcnlp.trajectory.summary import html

        return html(self)

    def __repr__(self) -> str:
        figures = f"delta_v={self.delta_v:.9g}, time_of_flight={self.time_of_flight:.9g}"
        return f"<Solution by {self.method}: {len(self.burns)} burns, {figures}>"

    @functools.cached_property
    def _flight(self) -> Trajectory:
        return Trajectory(self.arcs, self.problem.body.mu)

    def _at(self, t: ArrayLike) -> Array:
        try:
            times = np.asarray(t, dtype=float)
        except (TypeError, ValueError):
            raise ProblemError(f"t must be a time or an array of times, not {t!r}.") from None
        start, end = self.arcs[0].start, self.arcs[-1].end
        inside = (times >= start - TIME_SLACK * end) & (times <= end + TIME_SLACK * end)
        if not inside.all():
            raise ProblemError(
                f"t={times[~inside].flat[0]} is outside the flight, {start or 0} to {end}."
            )
        points = self._flight.at(times.ravel().clip(start, end))
        return points.reshape(*times.shape, layout.POINT_SIZE)

    def _in_coordinates(self, coords: str, points: Array) -> tuple[Array, Array]:
        state, costate = points[..., MOTION], points[..., MOTION_COSTATE]
        if coords == "cartesian":
            return state, costate
        from dcnlp.model.transform import transform

        return transform(state, costate, "cartesian", coords, mu=self.problem.body.mu)

    def _mass(self, points: Array) -> Any:
        scaled = self.problem.scaled
        spent = points[..., layout.DELTA_V] / scaled.frame.speed
        return (self.problem.engine.mass or 1.0) / mass_ratio(spent, scaled.inverse_exhaust_speed)

    def _threshold(self, points: Array) -> Any:
        """The size of the primer above which thrust is worth its propellant."""
        scaled = self.problem.scaled
        return -points[..., layout.DELTA_V_COSTATE] * scaled.flow_ratio(points @ scaled.to_working)

    def _delta_v_of(self, burn: Arc) -> float:
        """If isp varies, the integral of (c / c0) dw over the delta-v column w, by segments."""
        if "isp" not in self.problem.engine.functions:
            return burn.delta_v
        scaled, w = self.problem.scaled, burn.points[..., layout.DELTA_V]
        slopes = (w - w[:, :1]) @ FIT.T @ (POWERS * SAMPLES[:, None] ** (POWERS - 1).clip(0)).T
        return float(np.sum(slopes / scaled.flow_ratio(burn.points @ scaled.to_working) @ WEIGHTS))

    def _thrust(self, points: Array) -> Array:
        scaled = self.problem.scaled
        if scaled.impulsive:
            return np.zeros_like(points[..., STEERING])
        unit = scaled.frame.speed / scaled.frame.time
        size = unit * np.asarray(scaled.propulsion(points @ scaled.to_working)[0])[..., None]
        length = np.linalg.norm(points[..., STEERING], axis=-1, keepdims=True)
        return np.array(size * points[..., STEERING] / np.where(length > 0, length, 1))
