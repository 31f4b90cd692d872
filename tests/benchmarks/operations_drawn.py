"""Seeded random jobs of an analyst, in km and s.

They have the ends, rules and forces for which `missions_drawn` has no independent plan. Each has
time and thrust to spare, by a rough closed form.
"""

import math
from datetime import datetime, timedelta

import casadi as ca
import erfa
import numpy as np

import dcnlp as dc

EARTH, DAY, AU, GEO = dc.EARTH, 86400.0, 1.495978707e8, 42164.17
J2 = dc.Zonal(EARTH.j2)
SUN_AND_MOON = [dc.ThirdBody("sun"), dc.ThirdBody("moon")]


def _log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _date(rng):
    return datetime(2027, 1, 1) + timedelta(minutes=int(rng.integers(8 * 365 * 1440)))


def _some(rng, *choices):
    """Each choice with a chance of one half."""
    return [each for each in choices if rng.random() < 0.5]


def _period(radius):
    return math.tau * math.sqrt(radius**3 / EARTH.mu)


def _engine(rng, delta_v, seconds, isp):
    """An engine that gives the delta-v in about these seconds."""
    mass = _log_uniform(rng, 100, 5000)
    return dc.Engine(thrust=1000 * mass * delta_v / seconds, isp=rng.uniform(*isp), mass=mass)


def _chemical(rng, delta_v, period):
    if rng.random() < 0.5:
        return dc.Impulsive(isp=rng.uniform(220, 320), mass=_log_uniform(rng, 100, 5000))
    return _engine(rng, delta_v, _log_uniform(rng, 2e-3, 0.1) * period, (220, 320))


def _electric(rng, delta_v, seconds):
    return _engine(rng, delta_v, seconds, (1500, 3000))


def _drag(rng, engine):
    return dc.Drag(area=engine.mass * _log_uniform(rng, 2e-3, 2e-2))


def _mean_orbits(rng):
    """Two low mean orbits, the delta-v between them by Edelbaum's formula, and the period."""
    radius, inc = EARTH.radius + rng.uniform(450, 1100), math.radians(rng.uniform(20, 100))
    rise = _log_uniform(rng, 2, 150) * rng.choice([1, -0.5])
    tilt = math.radians(rng.uniform(-0.3, 0.3)) * rng.integers(2)
    e = rng.uniform(5e-4, 5e-3) * rng.integers(2)
    start = dc.MeanOrbit(radius, e, inc, *rng.uniform(0, math.tau, 2))
    target = dc.MeanOrbit(radius + rise, e, inc + tilt, dc.FREE, dc.FREE)
    delta_v = math.sqrt(EARTH.mu / radius) * math.hypot(rise / radius / 2, math.pi / 2 * tilt)
    return start, target, delta_v, _period(radius)


def chemical_raise(rng):
    start, target, delta_v, period = _mean_orbits(rng)
    engine = _chemical(rng, delta_v, period)
    forces = [rng.choice([J2, EARTH.zonal]), *_some(rng, _drag(rng, engine))]
    limit = period * _log_uniform(rng, 1.5, 15)
    return dc.Problem(start, target, engine, body=EARTH, max_time=limit, perturbations=forces)


def electric_raise(rng, constraints=()):
    start, target, delta_v, period = _mean_orbits(rng)
    seconds = period * _log_uniform(rng, 3, 40)
    engine = _electric(rng, delta_v, seconds)
    # A low orbit is in shadow for up to two fifths of the time, and to keep its eccentricity the
    # engine must then rest on the other side too.
    limit = (seconds + period) * rng.uniform(1.2, 2) / (0.4 if constraints else 1)
    goal = {"objective": "time"} if rng.random() < 0.5 else {"max_time": limit}
    forces, epoch = [J2, *_some(rng, _drag(rng, engine))], _date(rng)
    more = {"perturbations": forces, "epoch": epoch, "constraints": constraints}
    return dc.Problem(start, target, engine, body=EARTH, **goal, **more)


def sunlit_raise(rng):
    return electric_raise(rng, [dc.Sunlit(str(rng.choice(["penumbra", "umbra", "cylinder"])))])


def plane_drift(rng):
    radius, inc = EARTH.radius + rng.uniform(500, 1000), math.radians(rng.uniform(30, 70))
    days = _log_uniform(rng, 2, 15)
    # The node drifts about 0.2 degrees a day faster for each 100 km lower.
    node = math.radians(days * rng.uniform(-0.1, 0.2))
    ends = (dc.MeanOrbit.circular(radius, inc, raan) for raan in (0.0, node))
    engine = _chemical(rng, 0.05, _period(radius))
    return dc.Problem(*ends, engine, body=EARTH, max_time=days * DAY, perturbations=[J2])


def relocation(rng):
    date, days = _date(rng), rng.uniform(3, 15)
    day, share = erfa.dtf2d("UT1", *date.timetuple()[:6])
    longitude, move = rng.uniform(-3, 3), math.radians(rng.uniform(-1, 1) * days)
    angle = (erfa.gst06a(day, share, day, share) + longitude) % math.tau
    start = dc.Orbit.circular(GEO, math.radians(rng.uniform(0, 0.05))).at(angle, EARTH)
    engine = _chemical(rng, 0.01, DAY / 10)
    if rng.random() < 0.3:
        engine = _electric(rng, 0.015, days * DAY * rng.uniform(0.1, 0.5))
    forces = [
        *_some(rng, J2, dc.SolarPressure(area=engine.mass / 50)),
        *SUN_AND_MOON[: rng.integers(3)],
    ]
    more = {"epoch": date, "max_time": days * DAY, "perturbations": forces}
    return dc.Problem(start, dc.Geostationary(longitude + move), engine, body=EARTH, **more)


def _transfer_orbit(rng):
    periapsis, inc = EARTH.radius + rng.uniform(250, 600), math.radians(rng.uniform(0, 28))
    node = rng.uniform(0, math.tau)
    return dc.Orbit.from_apsides(periapsis, GEO * rng.uniform(0.95, 1.1), inc, node, math.pi)


def apogee_burns(rng):
    # The rules leave room for all the burns, with a revolution to spare for each.
    burns, start = int(rng.integers(2, 6)), _transfer_orbit(rng).at(0, EARTH)
    seconds = rng.uniform(0.7, 1.4) * 3600 * burns
    engine = _engine(rng, 1.4, seconds, (300, 325))
    rules = {"max_burn": 1.2 * seconds / burns, "min_coast": rng.uniform(6, 22) * 3600}
    rules |= dict(_some(rng, ("steering", "inertial")))
    slot = dc.Geostationary(rng.uniform(-3, 3))
    target = slot if rng.random() < 0.5 else dc.Orbit.circular(GEO)
    more = {"epoch": _date(rng), "max_time": (1.5 * burns + 2) * DAY}
    forces = [*_some(rng, J2), *SUN_AND_MOON * int(rng.random() < 0.3)]
    return dc.Problem(start, target, engine, body=EARTH, perturbations=forces, **rules, **more)


def sunlit_transfer(rng):
    start, target = _transfer_orbit(rng), dc.Orbit.circular(GEO)
    seconds = _log_uniform(rng, 8, 50) * DAY
    # At most 2.6 km/s is needed, and the shadow takes at most a fifth of the time.
    goal = {"objective": "time"} if rng.random() < 0.6 else {"max_time": 1.3 * seconds}
    engine, start = _electric(rng, 2.6, seconds), start.at(0, EARTH) if rng.integers(2) else start
    more = {"epoch": _date(rng), "perturbations": _some(rng, J2), "constraints": [dc.Sunlit()]}
    return dc.Problem(start, target, engine, body=EARTH, **goal, **more)


def _station(rng):
    inc, angles = math.radians(rng.uniform(20, 100)), rng.uniform(0, math.tau, 3)
    orbit = dc.Orbit(EARTH.radius + rng.uniform(400, 800), rng.uniform(0, 2e-3), inc, *angles[:2])
    return orbit.at(angles[2], EARTH), _period(orbit.a)


def approach(rng):
    station, period = _station(rng)
    far, time = _log_uniform(rng, 1, 300), period * _log_uniform(rng, 1, 12)
    start = station.offset(far * np.array([rng.uniform(-0.05, 0), -1, rng.uniform(-0.02, 0.02)]))
    target = dc.Rendezvous(station, offset=(0, -rng.uniform(0.05, 0.5), 0))
    engine = _chemical(rng, 1e-4 * far, period)
    quiet = dc.NoBurns(time * rng.uniform(0.1, 0.4), time * rng.uniform(0.5, 0.8))
    more = {"constraints": _some(rng, quiet), str(rng.choice(["time", "max_time"])): time}
    forces = _some(rng, J2, _drag(rng, engine))
    return dc.Problem(start, target, engine, body=EARTH, perturbations=forces, **more)


def keep_out(rng):
    station, period = _station(rng)
    far, share = _log_uniform(rng, 0.3, 5), rng.uniform(0.3, 0.8)
    start, target = station.offset((0, -far, 0)), dc.Rendezvous(station, offset=(0, far, 0))
    zone = dc.Always(lambda s: ca.norm_2(s.relative) >= share * far)
    more = {"time": period * rng.uniform(0.25, 1.5), "burns": int(rng.integers(3, 5))}
    engine = _chemical(rng, 3e-3 * far, period / 3)
    return dc.Problem(start, target, engine, body=EARTH, constraints=[zone], **more)


def disposal(rng):
    start, _, _, period = _mean_orbits(rng)
    start, periapsis = start.at(rng.uniform(-3, 3), EARTH), EARTH.radius + rng.uniform(50, 300)
    target = dc.Orbit.from_apsides(periapsis, dc.FREE, dc.FREE, dc.FREE, dc.FREE)
    engine = _engine(rng, 0.2, period * _log_uniform(rng, 0.02, 1), (220, 320))
    more = {"max_time": period * rng.uniform(5, 15), "perturbations": _some(rng, J2)}
    return dc.Problem(start, target, engine, body=EARTH, **more)


def solar_electric(rng):
    radius, cap = rng.choice([rng.uniform(0.7, 0.85), rng.uniform(1.2, 2)]), rng.uniform(0.8, 1.3)
    shape = rng.uniform(0, 0.15), math.radians(rng.uniform(0, 6)), *rng.uniform(0, math.tau, 2)
    time, isp = rng.uniform(1, 2.5) * 365 * DAY * max(radius, 1), rng.uniform(2000, 3500)
    # At the farther end, the engine would give 16 to 40 km/s in that time.
    newtons = rng.uniform(16e6, 40e6) / time * max(radius / cap, 1) ** 2

    def power(s):
        return ca.fmin(1, (cap * AU / s.sun_distance) ** 2)

    varying_isp = _some(rng, lambda s: isp * (0.7 + 0.3 * power(s)))
    engine = dc.Engine(thrust=lambda s: newtons * power(s), isp=[*varying_isp, isp][0], mass=1000)
    goal = {"objective": "time"} if rng.random() < 0.3 else {"max_time": time}
    start = dc.Orbit(AU, 0.0167).at(rng.uniform(-3, 3), dc.SUN)
    return dc.Problem(start, dc.Orbit(radius * AU, *shape), engine, body=dc.SUN, **goal)


def long_sunlit(rng):
    """From a transfer orbit or a low circle to a high one, in about 100 to 700 revolutions."""
    inc, node = math.radians(rng.uniform(0, 50)), rng.uniform(0, math.tau)
    if rng.integers(2):
        start, radius, delta_v, period = _transfer_orbit(rng).at(0, EARTH), GEO, 2.6, 0.7 * DAY
    else:
        low, radius = rng.uniform(7000, 8000), rng.uniform(15000, GEO)
        start, period = dc.Orbit.circular(low, inc, node), _period(1.6 * low)
        speeds = np.sqrt(EARTH.mu / np.array([low, radius]))
        # Edelbaum's formula, for a plane change of half the inclination.
        delta_v = math.sqrt(speeds @ speeds - 2 * speeds.prod() * math.cos(math.pi / 4 * inc))
    target = dc.Orbit.circular(radius, *([] if radius == GEO else [inc / 2, dc.FREE]))
    seconds = period * _log_uniform(rng, 100, 700)
    goal = {"objective": "time"} if rng.random() < 0.6 else {"max_time": 1.4 * seconds}
    shadow = dc.Sunlit(str(rng.choice(["penumbra", "umbra", "cylinder"])))
    more = {"epoch": _date(rng), "perturbations": _some(rng, J2), "constraints": [shadow]}
    return dc.Problem(start, target, _electric(rng, delta_v, seconds), body=EARTH, **goal, **more)


def long_low(rng):
    """The least fuel between low mean orbits, in two to seven weeks of 200 to 750 revolutions."""
    radius, inc = EARTH.radius + rng.uniform(400, 900), math.radians(rng.uniform(30, 100))
    rise = rng.uniform(50, 600) * rng.choice([1, 1, -0.2])
    tilt = math.radians(rng.uniform(-1, 1)) * rng.integers(2)
    e, final_e = rng.uniform(5e-4, 5e-3, 2) * rng.integers(2, size=2)
    start = dc.MeanOrbit(radius, e, inc, *rng.uniform(0, math.tau, 2))
    target = dc.MeanOrbit(radius + rise, final_e, inc + tilt, dc.FREE, dc.FREE)
    change = math.hypot(rise / radius / 2, math.pi / 2 * tilt, 2 / 3 * (e - final_e))
    limit = rng.uniform(14, 50) * DAY
    engine = _electric(rng, math.sqrt(EARTH.mu / radius) * change, limit * rng.uniform(0.3, 0.85))
    return dc.Problem(start, target, engine, body=EARTH, max_time=limit, perturbations=[J2])


LONG_KINDS = {"sunlit": long_sunlit, "low": long_low}
KINDS = [
    *(chemical_raise, electric_raise, plane_drift, relocation, apogee_burns, approach, keep_out),
    *(disposal, sunlit_raise, sunlit_transfer, solar_electric),
]


def draw(seed, index, long=None):
    """The kind's name and the problem. The kinds take turns, unless a `long` one is named."""
    kind = LONG_KINDS[long] if long else KINDS[index % len(KINDS)]
    return kind.__name__, kind(np.random.default_rng([seed, index]))
