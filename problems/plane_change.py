"""Turn a circular orbit by 45 degrees. Three impulses do it, most of it at a raised apoapsis."""

import math

import dcnlp as dc

problem = dc.Problem(
    start=dc.Orbit.circular(1),
    target=dc.Orbit.circular(1, inc=math.radians(45)),
    engine=dc.Impulsive(),
)
