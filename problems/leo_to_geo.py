"""A 2000 N stage from a 300 km orbit at 28.5 degrees to the geostationary orbit."""

import math

import dcnlp as dc

problem = dc.Problem(
    start=dc.Orbit.circular(6678.137, inc=math.radians(28.5)),
    target=dc.Orbit.circular(42164.17),
    engine=dc.Engine(thrust=2000, isp=320, mass=2000),
    body=dc.EARTH,
)
