"""Capture from a hyperbola into a circle, with a free aim point and two burns."""

import dcnlp as dc

problem = dc.Problem(
    start=dc.Hyperbola(0.55),
    target=dc.Orbit.circular(1),
    engine=dc.Engine(acceleration=0.3, exhaust_speed=1.4),
    burns=2,
)
