"""The largest circle that can be reached in a fixed time (Bryson and Ho)."""

import dcnlp as dc

problem = dc.Problem(
    start=dc.Orbit.circular(1),
    target=dc.Orbit.circular(dc.FREE),
    engine=dc.Engine(acceleration=0.1405, exhaust_speed=0.1405 / 0.0749),
    time=3.32,
    objective=lambda s: -s.radius,
)
