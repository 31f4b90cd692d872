"""From a circle to one three times as large, in canonical units (Enright and Conway 1991)."""

import dcnlp as dc

problem = dc.Problem(
    start=dc.Orbit.circular(1),
    target=dc.Orbit.circular(3),
    engine=dc.Engine(acceleration=0.1, exhaust_speed=1.5),
)
