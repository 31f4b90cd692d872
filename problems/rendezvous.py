"""Meet an object on a higher circle that leads by a radian, in a fixed time."""

import dcnlp as dc

problem = dc.Problem(
    start=dc.Orbit.circular(1).at(0),
    target=dc.Rendezvous(dc.Orbit.circular(1.6).at(1)),
    engine=dc.Engine(acceleration=0.1, exhaust_speed=1.5),
    time=6,
)
