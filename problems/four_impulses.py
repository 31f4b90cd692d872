"""Meet an object half a revolution ahead on the same circle, in 2.3 periods.

Prussing and Chiu's four impulses, at 0.18914, are among the alternatives. Four others cost less.
"""

import math

import dcnlp as dc

circle = dc.Orbit.circular(1)
problem = dc.Problem(
    start=circle.at(0),
    target=dc.Rendezvous(circle.at(math.pi)),
    engine=dc.Impulsive(),
    time=2.3 * math.tau,
)
