"""Lawton's impulsive examples (1991, chapter 10), with mu = 1 and his misprints repaired.

The figures were recomputed by an independent program. `extremal` is the cost of his own
structure, whose `times` and `vectors` are rounded to make a guess. `best` is the least cost
found from many random starts, with no final coast.
"""

from typing import NamedTuple

import numpy as np

from dcnlp.impulsive.plan import Plan, coast, point
from dcnlp.model.boundaries import State
from dcnlp.model.engines import Impulsive
from dcnlp.model.problem import Problem


class Case(NamedTuple):
    start: State
    target: State
    max_time: float | None
    best: float
    extremal: float | None = None
    lambda_t: float = 0.0
    times: tuple = ()
    vectors: tuple = ()

    @property
    def problem(self):
        return Problem(self.start, self.target, Impulsive(), max_time=self.max_time)

    @property
    def guess(self):
        state = coast(point([*self.start.r, *self.start.v]), self.times[0]).last[:6]
        return Plan(state, np.array(self.times, float), np.array(self.vectors), self.times[-1])


CIRCLE = State((1, 0, 0), (0, 1, 0))
TILTED = State(
    (-0.829126544392, 1.81167455118, -0.174311485495),
    (-0.63182730093, -0.275975876995, 0.120969157708),
)
ALMOST_CIRCLE_2 = State((-2, 0, 0), (0, -0.707, 0))
CIRCLE_2 = State((-2, 0, 0), (0, -0.707106781187, 0))
PLANAR = State((-0.832293673094, 1.81859485365, 0), (-0.64233425449, -0.278572621607, 0))
OUT_OF_PLANE = State(
    (-1.37989403756, -2.39004658211, -0.739482986007),
    (0.448460733358, -0.269247657621, 0.044974098121),
)
NEEDLE = State((0, -25, 0), (0.008, 0, 0))
CIRCLE_25 = State((0, -25, 0), (0.2, 0, 0))
TURNED_45 = State((1, 0, 0), (0, 0.707106781187, 0.707106781187))
GENERAL = State(
    (1.02004365431, -0.714242256054, -0.108944678435),
    (0.392358907309, 0.484899166631, 0.620844816405),
)

# fmt: off
CASES = {
    "hohmann": Case(
        CIRCLE, ALMOST_CIRCLE_2, None, 0.2843502692, 0.2843502692, 0.0,
        (0, 5.77), ((0, 0.15, 0), (0, -0.13, 0)),
    ),
    "hohmann_exact_circle": Case(
        CIRCLE, CIRCLE_2, None, 0.2844570504, 0.2844570504, 0.0,
        (0, 5.77), ((0, 0.15, 0), (0, -0.13, 0)),
    ),
    "hohmann_5tu": Case(
        CIRCLE, ALMOST_CIRCLE_2, 5.0, 0.3297925528, 0.3297925528, -0.131951102,
        (0.33, 5), ((-0.07, 0.15, 0), (0.11, -0.13, 0)),
    ),
    "hohmann_5tu_exact_circle": Case(
        CIRCLE, CIRCLE_2, 5.0, 0.3298729426, 0.3298729426, -0.131892432,
        (0.33, 5), ((-0.07, 0.15, 0), (0.11, -0.13, 0)),
    ),
    "planar_open": Case(
        CIRCLE, PLANAR, None, 0.2774031072, 0.2774031072, 0.0,
        (5.19, 10.8), ((0.14, 0.07, 0), (-0.11, -0.05, 0)),
    ),
    "planar_3tu": Case(
        CIRCLE, PLANAR, 3.0, 0.5589377463, 0.5589377463, -0.367921926,
        (0, 3), ((0.05, 0.22, 0), (0.05, -0.33, 0)),
    ),
    "out_of_plane_3tu": Case(
        TILTED, OUT_OF_PLANE, 3.0, 2.1502203565, 2.1502203565, -0.97991607,
        (0, 3), ((0.04, -0.97, -0.46), (0.32, 1.03, 0.1)),
    ),
    "out_of_plane_4p65tu": Case(
        TILTED, OUT_OF_PLANE, 4.65, 1.1258037207, 1.1258037207, -0.381725202,
        (0, 4.65), ((0.01, -0.42, -0.42), (0.18, 0.5, 0)),
    ),
    "plane_change_45_open": Case(
        CIRCLE, TURNED_45, None, 0.7026795213, 0.7026795213, 0.0,
        (0, 4.62, 9.25), ((0, 0.1, 0.09), (0, 0.16, -0.39), (0, -0.14, -0.01)),
    ),
    "plane_change_45_20tu": Case(
        CIRCLE, TURNED_45, 20.0, 0.7026795213, 0.7409760227, 0.002910975,
        (0, 10, 20), ((0, 0.24, 0.09), (-0.01, 0.09, -0.22), (0, -0.23, -0.1)),
    ),
    "plane_change_45_19tu": Case(
        CIRCLE, TURNED_45, 19.0, 0.7026795213, 0.7379609083, 0.003121926,
        (0, 9.5, 19), ((0, 0.23, 0.09), (-0.01, 0.09, -0.23), (0, -0.23, -0.1)),
    ),
    "general_three_impulse": Case(
        CIRCLE, GENERAL, None, 0.6823338388, 0.7277800904, 0.0,
        (0, 3.05, 6.36), ((0, 0.01, 0.03), (-0.03, -0.03, -0.17), (-0.11, -0.19, 0.48)),
    ),
}
# fmt: on

# His bi-elliptic example as printed, and as he meant it. Both have their least cost at infinity.
TO_NEEDLE = Case(CIRCLE, NEEDLE, None, 0.4342205102)
TO_CIRCLE_25 = Case(CIRCLE, CIRCLE_25, None, 0.5312804709)
