"""From the Earth's orbit to that of Mars in the least time, in canonical units."""

import dcnlp as dc

problem = dc.Problem(
    start=dc.Orbit.circular(1),
    target=dc.Orbit.circular(1.525),
    engine=dc.Engine(acceleration=0.1405, exhaust_speed=0.1405 / 0.0749),
    objective="time",
)
