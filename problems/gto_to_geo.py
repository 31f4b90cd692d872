"""GTO to GEO in least time at 1 N: 45 revolutions (Caillau, Gergaud and Noailles 2003)."""

import math

import dcnlp as dc

earth = dc.Body(398600.47)
transfer = dc.Orbit(a=11625 / (1 - 0.75**2), e=0.75, inc=2 * math.atan(0.0612))

problem = dc.Problem(
    start=transfer.at(math.pi, earth),
    target=dc.Orbit.circular(42165),
    engine=dc.Engine(thrust=1, mass=1500, exhaust_speed=1 / 0.05112),
    body=earth,
    objective="time",
)
