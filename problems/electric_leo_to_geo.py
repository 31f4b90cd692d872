"""Edelbaum's case: from 7000 km at 28.5 degrees to GEO in least time, over 1,044 revolutions."""

import math

import dcnlp as dc

problem = dc.Problem(
    start=dc.Orbit.circular(7000, inc=math.radians(28.5)),
    target=dc.Orbit.circular(42166),
    engine=dc.Engine(acceleration=3.5e-7),
    body=dc.EARTH,
    objective="time",
)
