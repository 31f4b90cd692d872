"""Seeded random problems in five families, each feasible by a wide margin or by construction."""

import math

import numpy as np

import dcnlp as dc
from tests.flying import coast


def _log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _engine(rng, low=0.005, high=10.0):
    """Thrust from `low` to `high` times the gravity at radius 1."""
    return dc.Engine(
        acceleration=_log_uniform(rng, low, high), exhaust_speed=_log_uniform(rng, 1, 10)
    )


def _orbit(rng, a, normal, e=0.8):
    inc, raan = math.acos(normal[2]), math.atan2(normal[0], -normal[1])
    return dc.Orbit(
        a, rng.uniform(0, e) * (rng.random() < 0.75), inc, raan, rng.uniform(0, math.tau)
    )


def _orbits(rng, turn, reach=1.0):
    """Two orbits, with the size of their difference, and the delta-v of a slow transfer."""
    first, other = np.linalg.qr(rng.normal(size=(3, 2)))[0].T
    angle = reach * math.radians(turn) * rng.random() * (rng.random() < 0.8)
    start = _orbit(rng, 1.0, first, 0.8 * reach)
    a = _log_uniform(rng, 0.2, 10) ** reach
    target = _orbit(rng, a, math.cos(angle) * first + math.sin(angle) * other, 0.8 * reach)
    speed = a**-0.5
    edelbaum = math.sqrt(1 + speed**2 - 2 * speed * math.cos(math.pi / 2 * angle))
    return start, target, math.hypot(edelbaum, 0.7 * speed**0.5 * (start.e + target.e))


def _burn_time(engine, delta_v):
    c = engine.exhaust_speed
    return -c * math.expm1(-delta_v / c) / engine.acceleration


def _pair(rng, turn, margin):
    """Orbits and an engine that joins them in five revolutions with this margin of time."""
    engine, reach = _engine(rng), 1.0
    while True:
        start, target, delta_v = _orbits(rng, turn, reach)
        period = math.tau * math.sqrt(target.a) ** 1.5
        needed = margin * _burn_time(engine, delta_v)
        if needed < 5 * period:
            return start, target, engine, needed, period
        reach *= 0.9


def limited_time(rng):
    start, target, engine, needed, period = _pair(rng, 60, 1.8)
    least = max(needed, 0.6 * math.tau * ((1 + target.a) / 2) ** 1.5)
    return dc.Problem(
        start, target, engine, max_time=rng.uniform(least, max(least, 5 * period))
    ), None


def open_time(rng):
    start, target, delta_v = _orbits(rng, 30)
    # Even the whole delta-v, given at the lowest periapsis, takes under a radian.
    lowest = min(orbit.a * (1 - orbit.e) for orbit in (start, target))
    least = min(delta_v / lowest**1.5, 5.0)
    return dc.Problem(start, target, _engine(rng, least)), None


def rendezvous(rng):
    """The target is where a random plan ends, so that plan's delta-v bounds the answer."""
    while True:
        engine, time = _engine(rng), rng.uniform(0.3, 5) * math.tau
        start = _orbit(rng, 1.0, np.linalg.qr(rng.normal(size=(3, 1)))[0][:, 0], 0.6).at(
            rng.uniform(-3, 3)
        )
        count = rng.integers(1, 5)
        on = min(_burn_time(engine, rng.uniform(0.05, 0.5)), 0.6 * time)
        burns, waits = (
            on * rng.dirichlet([2] * count),
            (time - on) * rng.dirichlet([1] * (count + 1)),
        )
        state, burnt, rate = (
            np.append(start.r, start.v),
            0.0,
            engine.acceleration / engine.exhaust_speed,
        )
        lowest = 1.0
        for wait, burn in zip(waits, [*burns, 0.0]):
            push = (
                engine.acceleration
                * np.linalg.qr(rng.normal(size=(3, 1)))[0][:, 0]
                * rng.choice([-1, 1])
            )
            state, low = coast(state, wait)
            state, lower = coast(
                state, burn, 1.0, lambda t, push=push, rate=rate: push / (1 - rate * t), burnt
            )
            burnt, lowest = burnt + burn, min(lowest, low, lower)
        r, v = state[:3], state[3:]
        if lowest > 0.2 and v @ v / 2 - 1 / np.linalg.norm(r) < -0.1:
            target = dc.Rendezvous(
                dc.State(*np.split(coast(np.append(r, -v), time)[0] * np.repeat([1, -1], 3), 2))
            )
            bound = -engine.exhaust_speed * math.log1p(-rate * burnt)
            return dc.Problem(start, target, engine, time=time), bound


def open_orbit(rng):
    """An insertion or an escape."""
    while True:
        engine, v_inf = _engine(rng), rng.uniform(0.05, 1.0)
        orbit = _orbit(rng, 1.0, np.linalg.qr(rng.normal(size=(3, 1)))[0][:, 0])
        least = max(1.5 * _burn_time(engine, 0.9 + v_inf), 3.0)
        if least < 10 * math.tau:
            break
    ends = (dc.Hyperbola(v_inf), orbit)[:: rng.choice([-1, 1])]
    limits = {
        "max_time": rng.uniform(least, max(least, 5 * math.tau)),
        "min_radius": (1 - orbit.e) * rng.uniform(0.5, 0.98),
    }
    return dc.Problem(*ends, engine, **limits), None


def least_time(rng):
    start, target, engine, _, _ = _pair(rng, 60, 1.0)
    # A least time exists only if the flight ends well before the mass does.
    far = target.a * (1 + target.e) + 1 + start.e
    spent = 2 * math.sqrt(far * engine.acceleration) + 2 * min(target.a, 1) ** -0.5
    engine = dc.Engine(
        acceleration=engine.acceleration, exhaust_speed=max(engine.exhaust_speed, spent)
    )
    if rng.random() < 0.5:
        start = start.at(rng.uniform(-3, 3))
    return dc.Problem(start, target, engine, objective="time"), None


FAMILIES = (limited_time, open_time, rendezvous, open_orbit, least_time)


def draw(seed, index):
    """The family's name, the problem, and a delta-v that is known to be enough, or None."""
    family = FAMILIES[index % len(FAMILIES)]
    return family.__name__, *family(np.random.default_rng([seed, index]))
