"""The two-burn transfer with its first burn split over two passes, which saves 1%."""

import dcnlp as dc

problem = dc.Problem(
    start=dc.Orbit.circular(1),
    target=dc.Orbit.circular(3),
    engine=dc.Engine(acceleration=0.1, exhaust_speed=1.5),
    burns=3,
)
