"""An independent flight of a solution: SciPy's integrator, fed only by the public interface."""

import math

import numpy as np
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

import dcnlp as dc


def zonal(body, force):
    """The acceleration (t, r, v) -> a of J2 to J4, from Legendre's polynomials written out."""

    def acceleration(t, r, v):
        distance = math.hypot(*r)
        s, ratio = r[2] / distance, body.radius / distance
        j2, j3, j4 = force.j2 * ratio**2, force.j3 * ratio**3, force.j4 * ratio**4
        # The slopes of P2 to P5.
        p2, p3, p4 = 3 * s, 7.5 * s * s - 1.5, (17.5 * s * s - 7.5) * s
        p5 = (39.375 * s * s - 26.25) * s * s + 1.875
        result = r * (body.mu * (j2 * p3 + j3 * p4 + j4 * p5) / distance**3)
        result[2] -= body.mu * (j2 * p2 + j3 * p3 + j4 * p4) / distance**2
        return result

    return acceleration


def forces(body, perturbations):
    """The perturbations as functions (t, r, v) -> a that share no code with the library."""
    if unknown := [each for each in perturbations if not isinstance(each, dc.Zonal)]:
        raise NotImplementedError(f"There is no independent model of {unknown[0]}.")
    return [zonal(body, each) for each in perturbations]


def coast(state, duration, mu=1.0, thrust=None, start=0.0, steps=1, pushes=()):
    """The state after `duration`, and the least radius on the way.

    `thrust` is an acceleration as a function of time, and `pushes` are others, of (t, r, v).
    """
    length = np.linalg.norm(state[:3])
    scale = np.repeat([length, math.sqrt(mu / length)], 3)

    def rates(t, x):
        r, v = x[:3], x[3:]
        total = r * (-mu / math.hypot(*r) ** 3)
        for push in pushes:
            total += push(t, r, v)
        return np.concatenate([v, total + thrust(t) if thrust else total])

    def periapsis(t, x):
        return x[:3] @ x[3:]

    periapsis.direction = 1
    if duration <= 0:
        return np.array(state), length
    span = (start, start + duration)
    accuracy = {"rtol": 5e-14, "atol": 2e-14 * scale, "max_step": duration / steps}
    if thrust:
        # A solution's steering is only piecewise smooth, so more would be spent on its corners.
        accuracy |= {"rtol": 1e-12, "atol": 1e-13 * scale}
    flown = solve_ivp(rates, span, state, "DOP853", events=periapsis, **accuracy)
    points = np.vstack([flown.y.T, flown.y_events[0].reshape(-1, 6)])
    return flown.y[:, -1], np.linalg.norm(points[:, :3], axis=1).min()


def first_state(solution):
    """The state at t = 0, before any impulse."""
    first = solution.burns[0] if solution.burns else None
    kick = first.vector if first and first.vector and first.start == 0 else np.zeros(3)
    return solution.state(0) - np.append(np.zeros(3), kick)


def _until(end, thrust):
    """The last stage of a step may be a rounding past the cutoff, where the thrust is zero."""
    return lambda t: thrust(min(t, end))


def fly(solution, steps=1):
    """The final state and the least radius, flown from the first state with `solution.thrust`."""
    problem = solution.problem
    mu, pushes = problem.body.mu, forces(problem.body, problem.perturbations)
    state, time, lowest = first_state(solution), 0.0, math.inf
    for burn in solution.burns:
        state, low = coast(state, burn.start - time, mu, start=time, pushes=pushes)
        if burn.vector is None:
            length, thrust = burn.end - burn.start, _until(burn.end, solution.thrust)
            state, lower = coast(state, length, mu, thrust, burn.start, steps, pushes)
            low = min(low, lower)
        else:
            state = state + np.append(np.zeros(3), burn.vector)
        time, lowest = burn.end, min(lowest, low)
    state, low = coast(state, solution.time_of_flight - time, mu, start=time, pushes=pushes)
    return state, min(lowest, low)


def _vectors(state, mu):
    r, v = state[:3], state[3:]
    h = np.cross(r, v)
    return h, np.cross(v, h) / mu - r / np.linalg.norm(r)


def elements(state, mu):
    """The osculating a, e, inc, raan and argp, by name."""
    (h, e), r, v = _vectors(state, mu), state[:3], state[3:]
    inc = math.atan2(math.hypot(*h[:2]), h[2])
    raan = math.atan2(h[0], -h[1]) if math.sin(inc) > 1e-12 else 0.0
    node = np.array([math.cos(raan), math.sin(raan), 0])
    argp = math.atan2(np.cross(node, e) @ h / np.linalg.norm(h), node @ e)
    a = 1 / (2 / np.linalg.norm(r) - v @ v / mu)
    angles = {"inc": inc, "raan": raan % math.tau, "argp": argp % math.tau}
    return {"a": float(a), "e": float(np.linalg.norm(e))} | angles


def excess_velocity(state, mu):
    """The velocity at infinity, outbound, of the hyperbola through a state."""
    h, e = _vectors(state, mu)
    speed = math.sqrt(state[3:] @ state[3:] - 2 * mu / np.linalg.norm(state[:3]))
    return speed * (speed * np.cross(h, e) / mu - e) / (e @ e)


def _orbit_distance(state, orbit, body):
    """From the orbit whose FREE elements are the state's own."""
    own = elements(state, body.mu)
    stated = {name: value for name in own if (value := getattr(orbit, name)) is not dc.FREE}
    near_equator = orbit.inc in (0, math.pi) or math.sin(own["inc"]) < 1e-3 * own["e"]
    if orbit.argp is dc.FREE and orbit.raan is not dc.FREE:
        # On an equatorial orbit, the argument counts from the stated node.
        own["argp"] += (own["raan"] - orbit.raan) * math.cos(own["inc"])
    elif orbit.raan is dc.FREE and orbit.argp is not dc.FREE and near_equator:
        # There, the periapsis shows a free node better than the plane does.
        own["raan"] += (own["argp"] - orbit.argp) * round(math.cos(own["inc"]))
    if orbit.rp or orbit.ra:
        stated["a"] = orbit.rp / (1 - own["e"]) if orbit.rp else orbit.ra / (1 + own["e"])
    wanted = own | stated
    axes = Rotation.from_euler(
        "ZXZ", [wanted[name] for name in ("raan", "inc", "argp")]
    ).as_matrix()
    wanted_h = math.sqrt(body.mu * wanted["a"] * (1 - wanted["e"]) * (1 + wanted["e"])) * axes[:, 2]
    wanted_e, (h, e) = wanted["e"] * axes[:, 0], _vectors(state, body.mu)
    # On a slender ellipse, a slight error of e is a large one of h.
    slenderness = max(1, 1 / max(abs(1 - own["e"] ** 2), 1e-6)) if len(stated) < len(own) else 1
    misses = np.linalg.norm(h - wanted_h) / np.linalg.norm(h), np.linalg.norm(e - wanted_e)
    return max(misses[0] / slenderness, misses[1])


def _held_at(state, offset):
    """The state at rest at an offset in the radial, transverse and normal axes of a conic."""
    r, h = state[:3], np.cross(state[:3], state[3:])
    axes = np.array([each / np.linalg.norm(each) for each in (r, np.cross(h, r), h)])
    shift = np.asarray(offset) @ axes
    return state + np.append(shift, np.cross(h / (r @ r), shift))


def distance(state, end, time, body, pushes=(), *, inbound=False):
    """How far a state is from a boundary, in the local units."""
    radius = np.linalg.norm(state[:3])
    speed = math.sqrt(body.mu / radius)
    if isinstance(end, dc.Hyperbola) and np.ndim(end.v_inf):
        sense = -1 if inbound else 1
        own = sense * excess_velocity(state * np.repeat([1, sense], 3), body.mu)
        return math.dist(own, end.v_inf) * math.hypot(*own) / max(speed, math.hypot(*own)) ** 2
    if isinstance(end, dc.Hyperbola):
        energy = state[3:] @ state[3:] / 2 - body.mu / radius
        return abs(energy - end.v_inf**2 / 2) / max(speed, end.v_inf) ** 2
    if isinstance(end, dc.Orbit):
        return _orbit_distance(state, end, body)
    if isinstance(moving := getattr(end, "state", None) or end.r, dc.State):
        wanted = coast(np.append(moving.r, moving.v), time, body.mu, pushes=pushes)[0]
        if np.any(offset := getattr(end, "offset", None)):
            wanted = _held_at(wanted, offset)
    else:
        wanted = np.append(end.r, getattr(end, "v", state[3:]))
    misses = np.abs(state - wanted) / np.repeat([radius, speed], 3)
    return misses[:3].max() if isinstance(end, dc.Intercept) else misses.max()


def _delta_v_error(solution):
    """How far the stated delta-v is from what the impulses or the burns' lengths give."""
    problem, burns = solution.problem, solution.burns
    engine, speed = problem.engine, math.sqrt(problem.body.mu / math.hypot(*solution.state(0)[:3]))
    if isinstance(engine, dc.Impulsive):
        return abs(sum(math.hypot(*burn.vector) for burn in burns) - solution.delta_v) / speed
    if problem.body.units not in (None, (1.0, 1.0)) and engine.physical:
        return 0.0
    acceleration = engine.acceleration or engine.thrust / engine.mass / 1000
    c = engine.isp * 9.80665e-3 if engine.isp else engine.exhaust_speed
    spent = acceleration * sum(burn.end - burn.start for burn in burns)
    return abs((spent if c == math.inf else -c * math.log1p(-spent / c)) - solution.delta_v) / speed


def _rule_violation(solution):
    """By what share of the flight's time the burns break max_burn, min_coast or NoBurns."""
    problem, burns, excesses = solution.problem, solution.burns, [0.0]
    for burn, later in zip(burns, [*burns[1:], None]):
        excesses.append(burn.end - burn.start - (problem.max_burn or math.inf))
        if later:
            excesses.append((problem.min_coast or 0) - (later.start - burn.end))
        for rule in problem.constraints:
            if isinstance(rule, dc.NoBurns):
                excesses.append(min(burn.end - rule.first, rule.last - burn.start))
    return max(excesses) / (solution.time_of_flight or 1)


def miss(solution, steps=1):
    """The worst of the misses of the start, the target, min_radius, the deadline and the delta-v.

    The steering has slight corners, which DOP853's error estimate overlooks. Taking at least
    `steps` in each burn makes up for that.
    """
    problem, time = solution.problem, solution.time_of_flight
    state, lowest = fly(solution, steps)
    min_radius = problem.body.radius if problem.min_radius is None else problem.min_radius
    pushes = forces(problem.body, problem.perturbations)
    return max(
        distance(first_state(solution), problem.start, 0, problem.body, inbound=True),
        distance(state, problem.target, time, problem.body, pushes),
        1 - lowest / min_radius if min_radius else 0,
        abs(time / problem.time - 1) if problem.time else time / (problem.max_time or math.inf) - 1,
        _delta_v_error(solution),
        _rule_violation(solution),
    )
