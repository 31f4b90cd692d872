"""A long flight as ASSET gets it: scaled, with the optimum for a little more thrust as guess."""

import math

import numpy as np

import dcnlp as dc
from dcnlp.mechanics.layout import TIME
from tests.benchmarks.long_flights import neighbour

# So little more thrust leaves the count of revolutions as it is.
THRUST_FACTOR = 1.001


def write(problem, path):
    near, body = dc.solve(neighbour(problem, THRUST_FACTOR), tol=1e-6), problem.body
    engine, target = problem.engine, problem.target
    length = target.a * (1 - target.e**2)
    speed = math.sqrt(body.mu / length)
    times = np.append([arc.points[:, :-1, TIME] for arc in near.arcs], near.time_of_flight)
    elements, (r, v) = near.state(times, "equinoctial"), np.hsplit(near.state(times), 2)
    axes = np.stack([r, np.cross(np.cross(r, v), r), np.cross(r, v)], axis=1)
    thrust = (axes @ near.thrust(times)[..., None])[..., 0] / np.linalg.norm(axes, axis=2)
    columns = [
        elements[:, :5] / [length, 1, 1, 1, 1],
        times * speed / length,
        np.unwrap(elements[:, 5]),
        thrust / np.linalg.norm(thrust, axis=1, keepdims=True),
    ]
    acceleration = engine.acceleration or engine.thrust / engine.mass / 1000
    np.savez(
        path,
        guess=np.column_stack(columns),
        target=[1, target.e, math.tan(target.inc / 2)],
        acceleration=acceleration * length / speed**2,
        exhaust=(engine.isp * 9.80665e-3 if engine.isp else engine.exhaust_speed) / speed,
        harmonics=np.trim_zeros(np.array(problem.harmonics), "b"),
        radius=body.radius / length,
        time=length / speed,
    )
