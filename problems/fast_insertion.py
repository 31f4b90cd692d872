"""A capture that is not certified: the primer shows that a third burn at apoapsis would help."""

import dcnlp as dc

problem = dc.Problem(
    start=dc.Hyperbola(0.8),
    target=dc.Orbit.circular(1),
    engine=dc.Engine(acceleration=0.2, exhaust_speed=1),
    burns=2,
)
