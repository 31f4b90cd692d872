"""The long flights that tests/benchmarks/speed.py times. As a script, it solves the one named.

python -m tests.benchmarks.long_flights CASE [FACTOR ON THE THRUST [TOL]]

Only the public interface is used, so that an earlier release can run the cases that it can state.
"""

import dataclasses
import json
import os
import resource
import runpy
import sys
import time
from functools import partial
from math import atan, pi, radians
from pathlib import Path

import dcnlp as dc

HOUR, DAY = 3600, 86400
PROBLEMS = Path(__file__).parents[2] / "problems"
J2 = [dc.Zonal(dc.EARTH.j2)]


def module(name):
    return runpy.run_path(PROBLEMS / f"{name}.py")["problem"]


def gto(thrust, **changes):
    """The GTO to GEO of Caillau, Gergaud and Noailles (2003)."""
    engine = dc.Engine(thrust=thrust, mass=1500, exhaust_speed=1 / 0.05112)
    return module("gto_to_geo").replace(engine=engine, **changes)


def spiral(acceleration):
    ends = dc.Orbit.circular(1), dc.Orbit.circular(2)
    return dc.Problem(*ends, dc.Engine(acceleration=acceleration), objective="time")


def inclined_gto(thrust=0.31158, **changes):
    """The GTO to GEO of Leomanni and others (2021)."""
    start = dc.Orbit(11359.07 / (1 - 0.7306**2), 0.7306, radians(28.5)).at(0, dc.EARTH)
    engine = dc.Engine(thrust=thrust, isp=1800, mass=1200)
    target = dc.Orbit.circular(42165)
    return dc.Problem(start, target, engine, body=dc.EARTH, objective="time", **changes)


def eclipsed_gto(thrust, perturbations=J2):
    more = {"epoch": "2000-03-22", "constraints": [dc.Sunlit()]}
    return inclined_gto(thrust, perturbations=perturbations, **more)


def eclipsed_gto_for_fuel():
    """In 1.3 times the minimum time."""
    return eclipsed_gto(0.31158).replace(objective="fuel", max_time=1.3 * 118.69 * DAY)


def eclipsed_leo():
    """About 1,000 revolutions."""
    start, target = dc.Orbit.circular(7000, radians(28.5)), dc.Orbit.circular(42165)
    engine, rules = dc.Engine(thrust=0.4, isp=1800, mass=1000), [dc.Sunlit()]
    more = {"perturbations": J2, "epoch": "2030-03-22", "constraints": rules}
    return dc.Problem(start, target, engine, body=dc.EARTH, objective="time", **more)


def sun_synchronous():
    start = dc.Orbit.circular(6878.137, radians(97.40))
    target = dc.Orbit.circular(6978.137, radians(97.79), raan=dc.FREE)
    engine = dc.Engine(thrust=0.04, isp=1500, mass=150)
    return dc.Problem(start, target, engine, body=dc.EARTH, objective="time", perturbations=J2)


def petropoulos_e():
    start = dc.Orbit(24505.9, 0.725, radians(0.06))
    target = dc.Orbit(26500, 0.7, radians(116), radians(180), radians(270))
    engine = dc.Engine(thrust=2, isp=2000, mass=2000)
    return dc.Problem(start, target, engine, body=dc.EARTH, objective="time", min_radius=6578)


def betts():
    """The low-thrust transfer of Betts (2010), under J2, J3 and J4. It takes 86,810 s."""
    foot, e = 0.0003048, 0.73550320568829
    body, gravity = dc.Body(1.407645794e16 * foot**3, 20925662.73 * foot), 32.174 * foot
    start = dc.Orbit.circular(21837080.052835 * foot, 2 * atan(0.25396764647494), raan=pi)
    size, inclination = 40007346.015232 * foot / (1 - e * e), 2 * atan(0.61761258786099)
    acceleration = 4.446618e-3 * gravity * (1 - 0.090908)
    return dc.Problem(
        start=start.at(0, body),
        target=dc.Orbit(size, e, inclination, dc.FREE, radians(270)),
        engine=dc.Engine(acceleration=acceleration, exhaust_speed=450 * gravity),
        body=body,
        objective="time",
        perturbations=[dc.Zonal(1082.639e-6, -2.565e-6, -1.608e-6)],
    )


def station():
    chaser = dc.Orbit.from_apsides(6578.137, 6618.137, inc=radians(51.64), raan=radians(0.6))
    orbit = dc.Orbit.circular(6798.137, inc=radians(51.64))
    return dc.Problem(
        start=chaser.at(0, dc.EARTH),
        target=dc.Rendezvous(orbit.at(radians(250), dc.EARTH)),
        engine=dc.Engine(thrust=2950, isp=302, mass=7150),
        body=dc.EARTH,
        time=2 * DAY,
        perturbations=J2,
        min_radius=6528.137,
    )


def long_coast():
    """No burn is needed, so the work is the certificate's."""
    start = dc.Orbit(6878.137, 0.001, radians(51.6)).at(0, dc.EARTH)
    return dc.Problem(start, dc.Rendezvous(start), dc.Impulsive(), body=dc.EARTH, time=300 * DAY)


MODULES = (
    "bennu_to_earth close_approach constellation_plane dro_to_resonant_orbit eclipsed_gto_to_geo "
    "electric_leo_to_geo geo_slot gto_to_halo leo_to_lunar_orbit mars_window nrho_to_dro "
    "nrho_to_lunar_orbit station_rendezvous sun_synchronous_raise"
)
CASES = {
    "inclined-gto": inclined_gto,
    "inclined-gto-j2": partial(inclined_gto, perturbations=J2),
    "betts": betts,
    "sun-synchronous": sun_synchronous,
    "petropoulos-e": petropoulos_e,
    "station": station,
    "long-coast": long_coast,
    "spiral-30": partial(spiral, 1e-3),
    "spiral-298": partial(spiral, 1e-4),
    "gto-6N": partial(gto, 6),
    "gto-1N": partial(gto, 1),
    "gto-0.1N": partial(gto, 0.1),
    "fuel-10N": partial(gto, 10, objective="fuel", time=127 * HOUR),
    "fuel-1N": partial(gto, 1, objective="fuel", time=1.5 * 848.1 * HOUR),
    "eclipsed-gto-1.25N": partial(eclipsed_gto, 4 * 0.31158),
    "eclipsed-gto-1.25N-no-j2": partial(eclipsed_gto, 4 * 0.31158, ()),
    "eclipsed-gto-fuel": eclipsed_gto_for_fuel,
    "eclipsed-leo": eclipsed_leo,
} | {name: partial(module, name) for name in MODULES.split()}


def neighbour(problem, factor):
    """The problem with its thrust multiplied by `factor`, and any fixed time divided by it."""
    if factor == 1:
        return problem
    engine = problem.engine
    if isinstance(engine, dc.Engine):
        name = "thrust" if engine.thrust else "acceleration"
        engine = dataclasses.replace(engine, **{name: factor * getattr(engine, name)})
    return problem.replace(engine=engine, time=problem.time and problem.time / factor)


def processor_time():
    """That of this process and of its finished children."""
    return time.process_time() + sum(os.times()[2:4])


def measure(name, factor=1.0, tol=None):
    """The cost and the verdict, with the processor time and the peak memory of this process."""
    problem, started = neighbour(CASES[name](), factor), processor_time()
    solution = dc.solve(problem, time_limit=300, **({"tol": tol} if tol else {}))
    certificate = solution.certificate
    return {
        "cost": solution.cost,
        "verdict": getattr(certificate, "verdict", "optimal" if certificate.passed else "feasible"),
        "seconds": processor_time() - started,
        "megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
    }


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1], *map(float, sys.argv[2:]))))
