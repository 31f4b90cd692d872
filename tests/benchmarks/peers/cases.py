"""The four benchmark problems as the peers get them: scaled, with a hand-made guess.

A phase has `rates(m, t, x, u)`, where `m` supplies the peer's own sin and cos, and a guess of
rows (t, x, u). `first` and `last` fix the states at the ends, where they are not NaN.
"""

import json
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

NAN = float("nan")


@dataclass
class Phase:
    rates: Callable
    guess: np.ndarray
    controls: int = 1
    limit: float = np.inf


@dataclass
class Case:
    phases: list
    first: list
    last: list
    durations: tuple
    answer: Callable

    @property
    def size(self):
        return len(self.first)


def _polar(m, r, up, along, thrust, angle):
    radial, transverse = along * along / r - 1 / (r * r), -1 * up * along / r
    if thrust is None:
        return [up, radial, transverse]
    return [up, radial + thrust * m.sin(angle), transverse + thrust * m.cos(angle)]


def two_burn():
    """States r, v_r, v_theta, theta and the acceleration. The cost is the time under thrust."""

    def burn(m, t, x, u):
        return [*_polar(m, *x[:3], x[4], u[0]), x[2] / x[0], x[4] * x[4] / 1.5]

    def coast(m, t, x, u):
        return [*_polar(m, *x[:3], None, None), x[2] / x[0], 0 * x[4]]

    end = 3**-0.5
    knots = np.array(
        [
            [0, 1, 0, 1, 0, 0.1, 0],
            [2, 1.2, 0.2, 1, 2, 0.1, 0],
            [9, 3, 0, 0.5, 4, 0.1, 0],
            [10, 3, 0, end, 4.3, 0.1, 0],
        ]
    )
    lines = [np.linspace(knots[k], knots[k + 1], 20) for k in range(3)]
    phases = [
        Phase(burn, lines[0], 1, 1.5),
        Phase(coast, lines[1][:, :-1], 0),
        Phase(burn, lines[2], 1, 1.5),
    ]
    return Case(
        phases,
        [1, 0, 1, 0, 0.1],
        [3, 0, end, NAN, NAN],
        (0.1, 20),
        lambda t, x: 1.5 * np.log(x[4] / 0.1),
    )


def orbit_raising():
    def rates(m, t, x, u):
        return _polar(m, *x, 0.1405 / (1 - 0.0749 * t), u[0])

    last = [1.525, 0, 1.525**-0.5]
    guess = np.linspace([0, 1, 0, 1, 0], [3, *last, 5], 50)
    return Case([Phase(rates, guess)], [1, 0, 1], last, (1, 10), lambda t, x: t)


def spiral():
    speed = np.linspace(1, 2**-0.5, 200)
    guess = np.column_stack([1000 * (1 - speed), speed**-2, 0.002 / speed**3, speed, 0 * speed])
    phase = Phase(lambda m, t, x, u: _polar(m, *x, 0.001, u[0]), guess, 1, 1.5)
    return Case([phase], [1, 0, 1], [2, 0, 2**-0.5], (100, 600), lambda t, x: t)


def earth_to_mars():
    """Position, velocity and mass. The controls are the thrust vector and a bound on its size."""
    length = 149597870.7
    speed = (132712440018 / length) ** 0.5
    duration, force, exhaust = (
        348.795 * 86400 * speed / length,
        5e-7 * length / speed**2,
        19.6133 / speed,
    )
    scale = np.repeat([length, speed], 3)
    first = [-140699693, -51614428, 980, 9.774596, -28.07828, 4.337725e-4] / scale
    last = [-172682023, 176959469, 7948912, -16.427384, -14.860506, 9.21486e-2] / scale

    def rates(m, t, x, u):
        cube = (x[0] * x[0] + x[1] * x[1] + x[2] * x[2]) ** 1.5
        return [
            *x[3:6],
            *(force * u[k] / x[6] - x[k] / cube for k in range(3)),
            -force / exhaust * u[3],
        ]

    share, (here, there) = np.linspace(0, 1, 100), (complex(*x[:2]) for x in (first, last))
    radius = abs(here) + share * (abs(there) - abs(here))
    out = here / abs(here) * np.exp(1j * share * (np.angle(there / here) % (2 * np.pi)))
    position = np.column_stack([radius * out.real, radius * out.imag, share * last[2]])
    ahead = np.column_stack([-out.imag, out.real, 0 * share])
    columns = [
        share * duration,
        position,
        ahead / radius[:, None] ** 0.5,
        1 - 0.3 * share,
        0.4 * ahead,
        0.5 + 0 * share,
    ]
    phase = Phase(rates, np.column_stack(columns), 4)
    return Case([phase], [*first, 1], [*last, NAN], (duration, duration), lambda t, x: 1000 * x[6])


def resampled(rows, count):
    places = np.linspace(0, 1, count), np.linspace(0, 1, len(rows))
    return np.column_stack([np.interp(*places, column) for column in rows.T])


def main(solve):
    """Time `solve(name, case)`, which returns the final time and state, and print the result."""
    name = sys.argv[1]
    started = time.perf_counter()
    case = globals()[name]()
    answer = case.answer(*solve(name, case))
    print(json.dumps({"answer": float(answer), "first": time.perf_counter() - started}))
