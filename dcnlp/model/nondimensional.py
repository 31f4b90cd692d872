"""The nondimensional problem, in working units and axes: what every method is given."""

from __future__ import annotations

import functools
import math
from typing import TYPE_CHECKING, Any

import casadi as ca
import numpy as np

from dcnlp.mechanics import rocket
from dcnlp.mechanics.chebyshev import Series
from dcnlp.mechanics.cr3bp import primaries
from dcnlp.mechanics.elements import Expr
from dcnlp.mechanics.layout import DELTA_V, POSITION, STATE, STATE_SIZE, TIME
from dcnlp.model import dynamics, ephemerides, scaling, variable_engine
from dcnlp.model import parameters as index
from dcnlp.model.bodies import ThreeBody, Zonal
from dcnlp.model.boundaries import Boundary, coasting_object
from dcnlp.model.boundaries.base import motion_rows
from dcnlp.model.boundaries.interplanetary import latest_arrival, parking_orbit_count, patched_ends
from dcnlp.model.boundaries.state import fixed_components
from dcnlp.model.conditions import (
    Condition,
    components,
    condition,
    greatest_delta_v,
    radius_violation,
)
from dcnlp.model.constraints import AfterBurn, Place, PointConstraint
from dcnlp.model.engines import Impulsive
from dcnlp.model.final_time import FinalTime, coasts_are_useless, final_time
from dcnlp.model.perturbations import Force
from dcnlp.model.piecewise_field import PiecewiseField
from dcnlp.model.tracing import Traced
from dcnlp.model.user_functions import user_condition
from dcnlp.numerics.kernels import Array

if TYPE_CHECKING:
    from dcnlp.model.problem import Problem

# With no dry mass, a flight that burns down to this share of its mass has no optimum.
MIN_MASS_SHARE = 1e-3
# The least radius is set this much too low, so that an end which lies on it leaves room to move.
MIN_RADIUS_MARGIN = 1e-10


class NondimensionalProblem:
    """A problem with mu = 1, lengths of order one, and z normal to the flight.

    Attributes:
        flight_time: The exact or the greatest time of flight, or infinity.
        deadline: The same for the final time, which differs only with windows. See `final_time`.
        departure, arrival: The ends, if they are patched conics. See `trajectory.encounters`.
        acceleration: The initial one. If the thrust varies, that of `nominal_engine`.
        field, parameters: What the equations of motion are built from, and their parameters.
        planar: Whether the flight stays in the xy plane.
        symmetric: Whether it may also be turned about z.
        time_invariant: Whether the same flight, made later, is as good.
        starts_at_ignition, ends_at_cutoff: Whether the flight has no coast along that end.
        cost, cost_unit: The Mayer cost, as a function of the final state, and its unit.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.frame = frame = scaling.choose_frame(problem)
        self.min_radius = problem.least_radius / frame.length
        self.flight_time = (problem.time or problem.max_time or math.inf) / frame.time
        self.deadline = latest_arrival(problem) / frame.time
        self.departure, self.arrival = patched_ends(problem)
        self.patched_conics = self.departure is not None or self.arrival is not None
        self.free_departure = self.departure is not None and self.departure.has_free_date
        # These count among `burns`, but are not among the arcs.
        self.parking_burns = parking_orbit_count(problem)
        self.max_burn = (problem.max_burn or math.inf) / frame.time
        self.min_coast = (problem.min_coast or 0.0) / frame.time
        self.inertial = problem.steering == "inertial"
        self._ephemerides: dict[str, Series] = {}

        self.impulsive = isinstance(problem.engine, Impulsive)
        self.nominal_engine = variable_engine.nominal_engine(self)
        acceleration, exhaust_speed = self.nominal_engine.performance(problem.body.units)
        self.acceleration = acceleration * frame.time / frame.speed
        self.inverse_exhaust_speed = frame.speed / exhaust_speed
        mass, dry_mass = problem.engine.mass, problem.engine.dry_mass
        self.max_delta_v: float | None = None
        if mass and dry_mass and self.inverse_exhaust_speed:
            self.max_delta_v = float(rocket.delta_v_of(mass / dry_mass, self.inverse_exhaust_speed))

        self.common_parameters = self._common_parameters()
        forces = [each.term(self) for each in problem.perturbations if isinstance(each, Force)]
        forces += [dynamics.user_term(f) for f in problem.perturbations if isinstance(f, Traced)]
        engine = variable_engine.engine_condition(self)
        self.field = dynamics.Field(
            three_body=isinstance(problem.body, ThreeBody),
            zonal=any(isinstance(force, Zonal) for force in problem.perturbations),
            terms=tuple(term for term, _ in forces),
            engine=None if engine is None else variable_engine.engine_term(self, engine),
        )
        parameters = [self.common_parameters, *(values for _, values in forces)]
        if engine is not None:
            parameters.append(engine.parameters[index.COMMON_COUNT :])
        self.parameters = np.concatenate(parameters)

        self.cost, self.cost_unit = self._cost()
        self.constraints = [
            (given, each)
            for given in problem.constraints
            if isinstance(given, PointConstraint)
            for each in given.conditions(self)
        ]
        functions = [each for _, each in self.constraints]
        if isinstance(problem.objective, Traced):
            functions.append(self.cost)
        if engine is not None:
            functions.append(engine)
        self.planar, self.symmetric = scaling.find_symmetry(self, functions)

        self.time_invariant = (
            problem.objective == "fuel"
            and not self.patched_conics
            and self.field.keplerian
            and self.field.autonomous
            and not any(c.place == "end" or c.depends_on_time for c in problem.constraints)
        )
        self.starts_at_ignition, self.ends_at_cutoff = coasts_are_useless(self)
        self.final_time = final_time(self)

    @functools.cached_property
    def to_user(self) -> Array:
        """The matrix that takes rows of working points to the user's units and frame."""
        return self.frame.to_user(self.cost_unit)

    @functools.cached_property
    def to_working(self) -> Array:
        return np.array(self.to_user.T / (self.to_user**2).sum(axis=1))

    # The ends.

    @property
    def fixed_time(self) -> bool:
        """Whether the methods must end the flight exactly at the deadline."""
        return self.final_time in (FinalTime.FIXED, FinalTime.FIXED_RENDEZVOUS)

    @property
    def target_is_linearised(self) -> bool:
        return self.final_time is FinalTime.FREE_LINEARISED

    @functools.cached_property
    def first_state(self) -> Array | None:
        """The position and the velocity at the start, where they are fixed."""
        return self.problem.start.fixed_motion(self)

    @functools.cached_property
    def last_state(self) -> Array | None:
        """The position and the velocity at the end, where they are fixed."""
        target = self.problem.target
        if target.moving and self.fixed_time and not target.has_free_elements:
            return target.motion_at(self, self.deadline)
        return target.fixed_motion(self)

    def at_start(
        self, planar: bool, time: float = 0.0, near: Array | None = None
    ) -> list[Condition]:
        """What must hold at the start. Delta-v and time are zero too, but for a `departure`."""
        return self._conditions(self.problem.start, planar, time, near)

    def at_target(
        self, planar: bool, time: float = 0.0, near: Array | None = None
    ) -> list[Condition]:
        """What must hold at the end.

        For a linearised target it is exact only at `time`. Where gradients are needed, give a
        point that the end is `near`, in case the target has a corner there.
        """
        if self.last_state is not None:
            return [fixed_components("state", self.last_state, motion_rows(planar))]
        time = self.deadline if self.fixed_time else time
        return self._conditions(self.problem.target, planar, time, near)

    def _conditions(
        self, end: Boundary, planar: bool, time: float, near: Array | None
    ) -> list[Condition]:
        if near is not None and (corner := end.smooth_part(self, near)) is not end:
            return corner.conditions(self, planar, time)
        time = float(time) if end.is_linearised(self) else 0.0
        return list(_cached_conditions(self, end is self.problem.start, planar, time))

    @functools.cached_property
    def limits(self) -> list[Condition]:
        """The deadline and the dry mass, which bound single components of the final state."""
        limits = []
        if self.deadline < math.inf:
            limits.append(condition("time", components, [self.deadline], [self.fixed_time], TIME))
        if self.max_delta_v is not None:
            limits.append(condition("dry_mass", components, [self.max_delta_v], [False], DELTA_V))
        return limits

    # The constraints.

    def _stated_at(self, place: Place) -> list[tuple[PointConstraint, Condition]]:
        return [(given, each) for given, each in self.constraints if given.place_in(self) == place]

    def _at(self, place: Place) -> list[Condition]:
        found = [each for _, each in self._stated_at(place)]
        for given in self.problem.constraints:
            if given.place == place and not isinstance(given, PointConstraint):
                found += given.conditions(self)
        return found

    @functools.cached_property
    def at_end(self) -> list[Condition]:
        return self._at("end")

    def after_burn(self, k: int) -> list[Condition]:
        return [each for c, each in self.constraints if isinstance(c, AfterBurn) and c.k == k]

    @property
    def constrained_burns(self) -> int:
        """The number of burns that the `AfterBurn` constraints need."""
        return max((c.k for c, _ in self.constraints if isinstance(c, AfterBurn)), default=0)

    @functools.cached_property
    def during_burns(self) -> list[Condition]:
        return self._at("burns")

    @functools.cached_property
    def user_regions(self) -> list[Condition]:
        """The rows of `DuringBurns` that mark out engine-off regions."""
        return [each for _, each in self._stated_at("engine_off")]

    @functools.cached_property
    def limits_steering(self) -> list[bool]:
        """For each of `during_burns`, whether it limits the direction."""
        return ["direction" in given.f.uses for given, _ in self._stated_at("burns")]

    @functools.cached_property
    def above_min_radius(self) -> list[Condition]:
        if not self.min_radius:
            return []
        radius = self.min_radius * (1 - MIN_RADIUS_MARGIN)
        return [condition("min_radius", radius_violation, [radius], [False])]

    @functools.cached_property
    def path(self) -> list[Condition]:
        """The path constraints, which must hold on every arc."""
        found, body = list(self.above_min_radius), self.problem.body
        if isinstance(body, ThreeBody):
            for primary, radius in zip(primaries(body.mass_ratio), body.radii):
                if radius:
                    parameters = [primary.x, radius * (1 - MIN_RADIUS_MARGIN)]
                    found.append(condition("radii", _below_primary, parameters, [False]))
        return found + self._at("path")

    @functools.cached_property
    def engine_off(self) -> list[Condition]:
        """Conditions of one row each, which is positive where the engine must be off."""
        return self._at("engine_off")

    def is_engine_off(self, states: Array) -> Array:
        """For each row of states, whether it lies in an engine-off region."""
        depths = [each.at(states)[0][:, 0] for each in self.engine_off]
        return np.asarray(np.max([np.zeros(len(states)), *depths], axis=0) > 0)

    # The propulsion.

    @property
    def delta_v_bound(self) -> float:
        """The upper bound on delta-v.

        With no dry mass and another objective than fuel, it leaves `MIN_MASS_SHARE` of the mass.
        """
        if self.max_delta_v:
            return self.max_delta_v
        if self.problem.objective == "fuel" or self.impulsive or not self.inverse_exhaust_speed:
            return math.inf
        return float(rocket.delta_v_of(1 / MIN_MASS_SHARE, self.inverse_exhaust_speed))

    def thrust(self, delta_v: Any) -> Any:
        """The acceleration of the nominal thrust, once the engine has given `delta_v`."""
        return self.acceleration * rocket.mass_ratio(delta_v, self.inverse_exhaust_speed)

    @functools.cached_property
    def available_delta_v(self) -> float:
        """The most that the dry mass and the constraints at the end allow, or infinity."""
        limits = [each for given, each in self.constraints if given.limits_delta_v]
        most = self.max_delta_v or math.inf
        return min([most, *(greatest_delta_v(each, self.delta_v_bound) for each in limits)])

    def burn_time(self, delta_v: Any, before: Any = 0.0) -> Any:
        """How long the nominal thrust takes to give `delta_v`, once it has given `before`."""
        return rocket.burn_time(delta_v, self.thrust(before), self.inverse_exhaust_speed)

    def propulsion(self, states: Array) -> tuple[Array, Array]:
        """At full thrust in each state: the acceleration, and the rate of the delta-v column."""
        size, ratio = self._engine_at(states)
        return size, size * ratio

    def flow_ratio(self, states: Array) -> Array:
        """In each state, the rate of the delta-v column for each unit of thrust acceleration."""
        return self._engine_at(states)[1]

    def _engine_at(self, states: Array) -> tuple[Array, Array]:
        shape = states.shape[:-1]
        if not self.field.variable_engine:
            return self.thrust(states[..., DELTA_V]), np.ones(shape)
        size, ratio = dynamics.propulsion(self.field)(states[..., STATE], self.parameters)
        return size.reshape(shape), ratio.reshape(shape)

    # The forces.

    @property
    def oblateness(self) -> tuple[Array, float]:
        """The pole in working axes, and J2 R^2."""
        radius = self.problem.body.radius / self.frame.length
        return self.frame.axes[:, 2], self.problem.harmonics[0] * radius**2

    @functools.cached_property
    def horizon(self) -> float:
        """The time up to which ephemerides hold: the deadline, or else a generous estimate."""
        if self.deadline < math.inf:
            return self.deadline
        last_departure = self.departure.dates(self)[1] if self.departure else 0.0
        return last_departure + ephemerides.open_horizon(self)

    def ephemeris(self, name: str) -> Series:
        """The position of the Sun, the Moon or a planet, from t = 0 to the `horizon`."""
        if name not in self._ephemerides:
            series = ephemerides.fit_position(self.problem, self.frame, name, self.horizon)
            self._ephemerides[name] = series
        return self._ephemerides[name]

    @functools.cached_property
    def piecewise(self) -> PiecewiseField:
        """The `field` and the `parameters`, in the form that is quickest to evaluate."""
        return PiecewiseField.of(self.field, self.parameters)

    def outlasts_ephemerides(self, time: float) -> bool:
        """Whether this time lies past the end of an ephemeris that the problem uses."""
        return any(time > each.middle + each.half_span for each in self._ephemerides.values())

    @functools.cached_property
    def object_path(self) -> Array:
        """The parameters of the path of the target's object, from t = 0 to the `horizon`."""
        return coasting_object.path_parameters(self)

    # The cost and the parameters.

    def cost_near(self, time: float) -> Condition:
        """The `cost` for a final time near this, with the impulse into a parking orbit."""
        if self.arrival and self.arrival.parking:
            return self.arrival.cost_with_capture(self, time)
        return self.cost

    def cost_at(self, state: Array) -> float:
        return float(self.cost_near(state[TIME]).at(state[:STATE_SIZE])[0][0, 0])

    def _cost(self) -> tuple[Condition, float]:
        """The cost at the final state, and its unit, in which the primer is of order one."""
        objective = self.problem.objective
        if isinstance(objective, Traced):
            cost, scales = user_condition(self, "objective", objective)
            return cost, float(scales[0])
        if objective == "fuel":
            return condition("cost", _multiple, [1.0], [False], DELTA_V), self.frame.speed
        rate = min(self.acceleration, 1.0)
        return condition("cost", _multiple, [rate], [False], TIME), self.frame.time / rate

    def _common_parameters(self) -> Array:
        problem, frame, parameters = self.problem, self.frame, np.zeros(index.COMMON_COUNT)
        parameters[index.ACCELERATION] = 0.0 if self.impulsive else self.acceleration
        parameters[index.INVERSE_EXHAUST_SPEED] = self.inverse_exhaust_speed
        parameters[[index.LENGTH_UNIT, index.TIME_UNIT]] = frame.length, frame.time
        parameters[index.MASS] = problem.engine.mass or 1.0
        parameters[index.MASS_RATIO] = getattr(problem.body, "mass_ratio", 0.0)
        parameters[index.RADIUS] = problem.body.radius / frame.length
        parameters[index.HARMONICS] = problem.harmonics
        parameters[index.AXES] = frame.axes.ravel()
        return parameters


@functools.lru_cache(32)
def _cached_conditions(
    scaled: NondimensionalProblem, of_start: bool, planar: bool, time: float
) -> list[Condition]:
    end = scaled.problem.start if of_start else scaled.problem.target
    return end.conditions(scaled, planar, time)


def _multiple(state: Expr, factor: Expr, component: int) -> Expr:
    return factor * state[component]


def _below_primary(state: Expr, parameters: Expr) -> Expr:
    centre, radius = ca.vertcat(parameters[0], 0, 0), parameters[1]
    return 1 - ca.norm_2(state[POSITION] - centre) / radius
