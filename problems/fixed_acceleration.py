"""The two-burn transfer with no loss of mass. It also shows how to give a guess."""

import dcnlp as dc

problem = dc.Problem(
    start=dc.Orbit.circular(1),
    target=dc.Orbit.circular(3),
    engine=dc.Engine(acceleration=0.1),
)

guess = [dc.Thrust(2.5), dc.Coast(2.0), dc.Thrust(1.5)]
