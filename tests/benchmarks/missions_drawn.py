"""Seeded random problems across the whole interface, in km and s.

Each is made from a random plan that SciPy flies. Its ends are read off that flight, so it is
feasible, and the plan's cost bounds the answer.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

import dcnlp as dc
from tests.flying import coast, elements, excess_velocity, forces

AU = 1.495978707e8
BODIES = {dc.EARTH: 0.5, dc.MARS: 0.15, dc.MOON: 0.15, dc.VENUS: 0.1, dc.SUN: 0.1}
ORBITS = {"low": 0.45, "eccentric": 0.3, "high": 0.25}
ENGINES = {"impulsive": 0.4, "chemical": 0.35, "electric": 0.25}
STARTS = {"State": 0.62, "Orbit": 0.33, "Hyperbola": 0.05}
TARGETS = {"State": 0.22, "Rendezvous": 0.25, "Orbit": 0.36, "Intercept": 0.12, "Hyperbola": 0.05}
TIMES = {"exact": 0.35, "limited": 0.4, "open": 0.13, "least": 0.12}
FREE_ELEMENTS = [(), (), (), ("argp",), ("raan",), ("raan", "argp"), ("e", "argp"), ("a",)]
FREE_ELEMENTS += [("inc", "raan", "argp"), ("e", "inc", "raan", "argp")]
# With `operations`, each mission also has one of these, if its labels allow it.
OPERATIONS = {
    "NoBurns": lambda labels: labels["start"] == "State" and labels["time"] != "open",
    "min_coast": lambda labels: labels["start"] != "Hyperbola",
    "max_burn": lambda labels: labels["engine"] == "chemical" and labels["time"] != "least",
    "inertial": lambda labels: labels["engine"] == "chemical" and labels["limit"] != "burns",
    "J3 and J4": lambda labels: labels["forces"] == "J2",
    "one apsis": lambda labels: labels["target"] == "Orbit" and labels["start"] != "Hyperbola",
    "asymptote": lambda labels: labels["target"] == "Hyperbola" and labels["forces"] != "J2",
    "moving intercept": lambda labels: labels["target"] == "Rendezvous",
}
REVOLUTIONS, DELTA_V = (0.3, 60), (1e-7, 5.0)


@dataclass(frozen=True)
class Mission:
    """A problem, the cost of the plan that made it, and `labels` by which results are grouped."""

    problem: dc.Problem
    cost: float
    labels: dict
    revolutions: float
    # The plan's delta-v, and the circular speed at its start.
    delta_v: float
    speed: float

    def __str__(self):
        sizes = f"{self.revolutions:.1f} revolutions, {self.delta_v * 1e3:.3g} m/s"
        return f"{', '.join(self.labels.values())}, {sizes}"


@dataclass(frozen=True)
class Flown:
    first: np.ndarray
    last: np.ndarray
    lowest: float
    # The times at which each burn starts and ends.
    burns: list


def _pick(rng, shares):
    return list(shares)[rng.choice(len(shares), p=list(shares.values()))]


def _log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _first_orbit(rng, body, kind):
    lowest = {"low": (1.05, 1.3), "eccentric": (1.1, 1.6), "high": (3, 10)}[kind]
    periapsis = AU * rng.uniform(0.7, 1.6) if body is dc.SUN else body.radius * rng.uniform(*lowest)
    e = rng.uniform(0.1, 0.75) if kind == "eccentric" else _log_uniform(rng, 1e-4, 0.03)
    e *= kind == "eccentric" or rng.random() < 0.7
    inc = math.radians(rng.uniform(1, 110)) if rng.random() < 0.85 else 0.0
    return dc.Orbit(periapsis / (1 - e), e, inc, *rng.uniform(0, math.tau, 2))


def _engine(rng, kind, delta_v, time, period):
    """An engine, and how long it takes to give the delta-v."""
    if kind == "impulsive":
        return dc.Impulsive(), 0.0
    if kind == "chemical":
        isp, on = rng.uniform(220, 450), _log_uniform(rng, 2e-4, 0.15) * min(period, time)
    else:
        isp, on = rng.uniform(1500, 3500), rng.uniform(0.05, 0.6) * time
    c, mass = isp * 9.80665e-3, _log_uniform(rng, 50, 5000)
    thrust = -1000 * mass * c * math.expm1(-delta_v / c) / on
    return dc.Engine(thrust=thrust, isp=isp, mass=mass), on


def _local_axes(r, v):
    radial = r / math.hypot(*r)
    along = v - (v @ radial) * radial
    along /= math.hypot(*along)
    x, y = radial[[1, 2, 0]] * along[[2, 0, 1]], radial[[2, 0, 1]] * along[[1, 2, 0]]
    return np.array([radial, along, x - y])


class _Radial(Exception):
    """A plan has almost no angular momentum, so its local axes would flip at every step."""


def _fly(rng, state, body, pushes, engine, sizes, *, escaping, backwards, inertial):
    """One to four burns at random times, each in a fixed direction of the local or inertial axes.

    `sizes` are the delta-v, the time and the time that the engine is on. A flight `backwards` gains
    mass, so that its reverse is one that the engine can fly.
    """
    (delta_v, time, on), count = sizes, int(rng.integers(1, 5))
    shares, waits = rng.dirichlet([2] * count), (time - on) * rng.dirichlet([1] * (count + 1))
    first, now, burnt, lowest, burns = state, 0.0, 0.0, math.inf, []
    for wait, share in zip(waits, [*shares, None]):
        state, low = coast(state, wait, body.mu, start=now, pushes=pushes)
        now, lowest = now + wait, min(lowest, low)
        if share is None or lowest < body.radius:
            break
        direction = rng.normal(size=3) * [0.5, 1, 0.7] + [0, 5 * escaping, 0]
        direction /= np.linalg.norm(direction)
        held = _local_axes(state[:3], state[3:])
        burns.append((now, now + share * on))
        if not on:
            kick = share * delta_v * direction @ held
            state = state + np.append(np.zeros(3), kick)
            continue

        def push(t, r, v, direction=direction, held=held, since=now - burnt):
            if np.linalg.norm(np.cross(r, v)) < 0.1 * math.sqrt(body.mu * body.radius):
                raise _Radial
            spent = on - (t - since) if backwards else t - since
            mass = engine.mass - engine.thrust * spent / (engine.isp * 9.80665)
            return (
                engine.thrust / mass / 1000 * direction @ (held if inertial else _local_axes(r, v))
            )

        try:
            state, low = coast(state, share * on, body.mu, start=now, pushes=[*pushes, push])
        except _Radial:
            return Flown(first, state, 0.0, burns)
        now, burnt, lowest = now + share * on, burnt + share * on, min(lowest, low)
    return Flown(first, state, lowest, burns)


def _reverse(state):
    return state * np.repeat([1, -1], 3)


def _boundary(rng, kind, state, body, exact=None):
    if kind == "State":
        return dc.State(state[:3], state[3:])
    if kind == "Intercept":
        return dc.Intercept(state[:3])
    own = elements(state, body.mu)
    if kind == "Hyperbola":
        return dc.Hyperbola(math.sqrt(-body.mu / own["a"]))
    stated = {name: getattr(exact, name) for name in own} if exact else own
    free = FREE_ELEMENTS[rng.integers(len(FREE_ELEMENTS))]
    # A start mostly states all its elements, and always its size.
    if exact and ("a" in free or rng.random() < 0.6):
        free = ()
    return dc.Orbit(**(stated | dict.fromkeys(free, dc.FREE)))


def _other_target(rng, operation, target, last, body):
    """A target that the same final state meets, of one of the rarer kinds."""
    own = elements(last, body.mu)
    if operation == "moving intercept":
        return dc.Intercept(target.state)
    if operation == "one apsis":
        periapsis, apoapsis = own["a"] * (1 - own["e"]), own["a"] * (1 + own["e"])
        apsides = (periapsis, dc.FREE) if rng.random() < 0.5 else (dc.FREE, apoapsis)
        return dc.Orbit.from_apsides(*apsides, own["inc"], own["raan"], dc.FREE)
    if operation == "asymptote":
        return dc.Hyperbola(tuple(excess_velocity(last, body.mu)))
    return target


def _rule(rng, operation, burns, time):
    """Arguments of a problem that state a rule which the plan keeps."""
    edges = np.concatenate([[0], np.ravel(burns), [time]]).reshape(-1, 2)
    coasts = edges[:, 1] - edges[:, 0]
    if operation == "NoBurns":
        first, length = edges[coasts.argmax(), 0], coasts.max()
        shares = rng.uniform([0.01, 0.6], [0.4, 0.99])
        return {"constraints": [dc.NoBurns(*(first + shares * length))]}
    if operation == "min_coast":
        return {"min_coast": rng.uniform(0.5, 0.99) * min(coasts[1:-1], default=time / 4)}
    if operation == "max_burn":
        return {"max_burn": rng.uniform(1.01, 1.3) * np.diff(burns).max()}
    return {"steering": "inertial"} if operation == "inertial" else {}


def _is_sensible(labels):
    """Whether an optimum exists. With open time, several kinds only approach their least cost."""
    start, target, time = labels["start"], labels["target"], labels["time"]
    if target == "Rendezvous" and (start != "State" or time == "open"):
        return False
    if start == "Hyperbola" and target != "Orbit":
        return False
    if time == "least":
        return labels["engine"] != "impulsive"
    return time != "open" or labels["engine"] != "electric"


def _attempt(rng, labels, body, revolutions, delta_v):
    """The mission with these labels and sizes, or None if its plan hits the body or escapes."""
    orbit = _first_orbit(rng, body, labels["orbit"])
    at = orbit.at(rng.uniform(-math.pi, math.pi), body)
    period, speed = math.tau * math.sqrt(orbit.a**3 / body.mu), math.sqrt(body.mu / orbit.a)
    capture, escape = labels["start"] == "Hyperbola", labels["target"] == "Hyperbola"
    delta_v = speed * rng.uniform(0.5, 1.1) if capture or escape else min(delta_v, 0.5 * speed)
    if delta_v > DELTA_V[1]:
        return None
    time = revolutions * period
    engine, on = _engine(rng, labels["engine"], delta_v, time, period)
    perturbations = [dc.Zonal(body.j2)] if labels["forces"] == "J2" else []
    operation = labels.get("operation")
    perturbations = [body.zonal] if operation == "J3 and J4" else perturbations
    pushes, sizes = forces(body, perturbations), (delta_v, time, on)
    how = {"escaping": capture or escape, "backwards": capture, "inertial": operation == "inertial"}
    flown = _fly(rng, np.append(at.r, at.v), body, pushes, engine, sizes, **how)
    final = elements(flown.last, body.mu)
    lowest = min(flown.lowest, final["a"] * (1 - final["e"]))
    bound = final["e"] < 0.9
    if lowest < 1.01 * body.radius or not (final["e"] > 1 if capture or escape else bound):
        return None

    first, last = (_reverse(flown.last), _reverse(flown.first)) if capture else (at, flown.last)
    first = first if capture else flown.first
    start = _boundary(rng, labels["start"], first, body, exact=orbit)
    if labels["target"] == "Rendezvous":
        earlier = _reverse(coast(_reverse(last), time, body.mu, pushes=pushes)[0])
        target = dc.Rendezvous(dc.State(earlier[:3], earlier[3:]))
    else:
        target = _boundary(rng, labels["target"], last, body)
    options = {
        "exact": {"time": time},
        "limited": {"max_time": time * rng.choice([1, rng.uniform(1, 1.3)])},
        "open": {},
        "least": {"objective": "time"},
    }[labels["time"]]
    if labels["limit"] == "burns":
        options["burns"] = max(len(flown.burns), 2)
    elif labels["limit"] == "min_radius":
        options["min_radius"] = body.radius + rng.uniform(0.7, 0.999) * (lowest - body.radius)
    if labels["time"] == "least" and labels["engine"] == "chemical":
        # With no dry mass, the quickest flight may be one that burns the whole spacecraft.
        spent = math.exp(-rng.uniform(1.1, 3) * delta_v / (engine.isp * 9.80665e-3))
        engine = replace(engine, dry_mass=engine.mass * min(spent, rng.uniform(0.3, 0.9)))
    target = _other_target(rng, operation, target, last, body)
    options |= _rule(rng, operation, flown.burns, time)
    problem = dc.Problem(start, target, engine, body=body, perturbations=perturbations, **options)
    cost = time if labels["time"] == "least" else delta_v
    return Mission(problem, cost, labels, revolutions, delta_v, speed)


def draw(seed, index, *, operations=False):
    """The mission with this index. It does not depend on how many others are drawn."""
    rng = np.random.default_rng([seed, index])
    operation = list(OPERATIONS)[index % len(OPERATIONS)]
    while True:
        body = _pick(rng, BODIES)
        labels = {
            "body": body.name,
            "orbit": _pick(rng, ORBITS),
            "start": _pick(rng, STARTS),
            "target": _pick(rng, TARGETS),
            "time": _pick(rng, TIMES),
            "engine": _pick(rng, ENGINES),
            "forces": "J2" if body is not dc.SUN and rng.random() < 0.45 else "two bodies",
            "limit": _pick(rng, {"no limit": 0.65, "burns": 0.17, "min_radius": 0.18}),
        }
        if not _is_sensible(labels) or (operations and not OPERATIONS[operation](labels)):
            continue
        if operations:
            labels["operation"] = operation
        # A plan bounds the answer to open time only if it gains little from its own length.
        brief = labels["time"] == "open" or "Hyperbola" in labels.values()
        most = 1.5 if brief else 4 if body is dc.SUN else REVOLUTIONS[1]
        revolutions, delta_v = _log_uniform(rng, REVOLUTIONS[0], most), _log_uniform(rng, *DELTA_V)
        for _ in range(8):
            if mission := _attempt(rng, labels, body, revolutions, delta_v):
                return mission
